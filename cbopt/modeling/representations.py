"""The two ways to keep an expression: in arrays for blocks, and in a plain list for loops."""

import math
import sys
from typing import Any, Literal

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import ModelError
from cbopt.modeling import interop
from cbopt.modeling.constraints import Constraint, Sense
from cbopt.modeling.expressions import Expression
from cbopt.modeling.linear import Linear
from cbopt.modeling.links import NO_LINKS, Links
from cbopt.modeling.naming import Family
from cbopt.modeling.operands import EXACT_BELOW
from cbopt.modeling.terms import Terms

_WHOLES = frozenset({int, np.int64, np.int32})
_NUMBERS = _WHOLES | {float, np.float64, np.float32}
_LISTED_TERMS = 64  # an entry with more terms is not converted between a list and arrays


class _Stored(Expression):
    """Operators work on lists where both operands are single entries, and otherwise on arrays."""

    __slots__ = ()

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return interop.call(self, function, arguments, options)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        interop.refuse_xarray(sys._getframe(1).f_globals.get("__name__", ""))
        return interop.operate(ufunc, method, operands, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return interop.as_objects(self, dtype, sys._getframe(1).f_globals.get("__name__", ""))

    def __mul__(self, other: Any) -> Expression:
        if _is_number(other) and (single := self._single()) is not None:
            return single * other
        return super().__mul__(other)

    def __truediv__(self, other: Any) -> Expression:
        if not _is_number(other):
            return super().__truediv__(other)
        if other == 0:
            raise ModelError(f"Cannot divide {self!r} by zero.")
        return self * (1 / float(other))

    def _derived(self, linear: Linear) -> Expression:
        return _Derived(self._owner, linear)

    def _single(self) -> "Scalar | None":
        """This as a list of terms, if it is one entry that has no formula to show."""
        return None

    def _singles(self, other: Any) -> "tuple[Scalar, Scalar] | None":
        """Both operands as lists, unless that would lose a formula that is still worth showing."""
        if _is_number(other):
            right: Scalar | None = Scalar(self._owner, [], 0, float(other), NO_LINKS)
        elif isinstance(other, _Stored) and other._owner is self._owner:
            right = other._single()
        else:
            return None
        left = self._single()
        if left is None and right is not None and right._is_long and not self.shape:
            left = Scalar.of(self, 0)
        elif right is None and left is not None and left._is_long and not other.shape:
            right = Scalar.of(other, 0)
        return None if left is None or right is None else (left, right)

    def _combine(self, other: Any, sign: Literal["+", "-"], *, flip: bool = False) -> Expression:
        if singles := self._singles(other):
            left, right = singles[::-1] if flip else singles
            return left + (right if sign == "+" else right * -1.0)
        return super()._combine(other, sign, flip=flip)

    def _compare(self, other: Any, sense: Sense) -> Constraint:
        if singles := self._singles(other):
            return singles[0]._row(singles[1], sense)
        return super()._compare(other, sense)


class ExpressionArray(_Stored):
    """An expression that is kept in arrays. Its single entries come out as `Scalar`s."""

    __slots__ = ("_rows",)

    _rows: dict[Any, Expression]  # so that x[i][j] in a loop makes each x[i] once

    @property
    def _links(self) -> Links:  # type: ignore[override]
        return self._linear.links

    def __getitem__(self, key: Any) -> Expression:
        linear = self._linear
        if type(key) is tuple:
            if len(key) != len(linear.axes):
                return super().__getitem__(key)
        elif type(key) not in _WHOLES:
            return super().__getitem__(key)
        elif len(linear.axes) != 1:
            if key not in self._rows:
                self._rows[key] = super().__getitem__(key)
            return self._rows[key]
        try:
            position = linear.positions.item(key)
        except (TypeError, IndexError):
            return super().__getitem__(key)
        coefficients, columns, starts = linear.terms
        first, end = starts.item(position), starts.item(position + 1)
        if end - first == 1:
            entry = [columns.item(first), coefficients.item(first)]
            return Scalar(self._owner, entry, 2, linear.constant.item(position), linear.links)
        return (
            super().__getitem__(key) if end - first > _LISTED_TERMS else Scalar.of(self, position)
        )


class _Derived(ExpressionArray):
    """The result of an operation.

    `Variables` must not inherit from it. Python evaluates `base <= subclass` as `subclass >= base`,
    which would change the sign of the constraint's dual.
    """

    __slots__ = ("_linear",)

    _linear: Linear

    def __init__(self, owner: Family, linear: Linear) -> None:
        self._owner, self._linear, self._rows = owner, linear, {}

    def _single(self) -> "Scalar | None":
        linear = self._linear
        is_bare = not linear.axes and (linear.notation.is_opaque or not len(linear.terms.columns))
        return Scalar.of(self, 0) if is_bare else None


class Scalar(_Stored):
    """One expression as a plain list, for models that are written in loops.

    The list alternates columns and coefficients, and only its first `_used` items belong to this
    expression. A sum appends to the list of its longer side and shares it, so n additions take n
    steps.
    """

    __slots__ = ("_links", "_offset", "_terms", "_used")

    shape = ()
    __array_ufunc__ = None  # type: ignore[assignment]  # so NumPy's numbers call our operators

    def __init__(
        self, owner: Family, terms: list[float], used: int, constant: float, links: Links
    ) -> None:
        self._owner = owner
        self._terms = terms
        self._used = used
        self._offset = constant
        self._links = links

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        for name, value in ({"_links": NO_LINKS} | state[1]).items():  # old pickles have no links
            setattr(self, name, value)

    @classmethod
    def of(cls, array: Expression, position: int) -> "Scalar":
        (coefficients, columns, starts), constant = array._parts()
        span = slice(starts[position], starts[position + 1])
        terms = [0.0] * (2 * (span.stop - span.start))
        terms[::2], terms[1::2] = columns[span].tolist(), coefficients[span].tolist()
        return cls(array._owner, terms, len(terms), constant.item(position), array._links)

    @property
    def _is_long(self) -> bool:
        return self._used > 2 * _LISTED_TERMS

    @property
    def _linear(self) -> Linear:
        terms = self._terms[: self._used]
        notation = self._owner.spelled(terms[::2], terms[1::2], self._offset)
        return Linear(*self._parts(), (), notation, self._links)

    def __add__(self, other: Any) -> Expression:
        if type(other) is not Scalar or other._owner is not self._owner:
            return self._combine(other, "+")
        if other._used > self._used:
            self, other = other, self
        terms, added = self._terms, other._terms[: other._used]
        used = self._used + other._used
        is_last = len(terms) == self._used
        if is_last:
            terms += added
        if not is_last or len(terms) != used:
            # Another sum, perhaps in another thread, has appended to this list, so make a new one.
            terms = terms[: self._used] + added
        links = self._links | other._links if other._links else self._links
        return Scalar(self._owner, terms, used, self._offset + other._offset, links)

    def __mul__(self, other: Any) -> Expression:
        if type(other) not in _NUMBERS or not abs(other) < EXACT_BELOW:
            return Expression.__mul__(self, other)
        factor, terms = float(other), self._terms
        if self._used == 2:
            terms = [terms[0], factor * terms[1]]
        else:
            terms = terms[: self._used]
            terms[1::2] = [factor * coefficient for coefficient in terms[1::2]]
        return Scalar(self._owner, terms, self._used, factor * self._offset, self._links)

    __rmul__ = __mul__

    def _parts(self) -> tuple[Terms, Floats]:
        return _one_row(self._terms[: self._used]), np.array(self._offset)

    def _single(self) -> "Scalar":
        return self

    def _row(self, right: "Scalar", sense: Sense) -> Constraint:
        moved = right._terms[: right._used]
        moved[1::2] = [-coefficient for coefficient in moved[1::2]]
        side = right._offset - self._offset + 0.0
        lower = np.array(-math.inf if sense == "<=" else side)
        upper = np.array(math.inf if sense == ">=" else side)
        terms = _one_row(self._terms[: self._used] + moved)
        links = self._links | right._links
        return Constraint(
            self._owner, terms, lower, upper, None, (), sense, self._offset, _links=links
        )


def constant_expression(owner: Family, value: float) -> Expression:
    return Scalar(owner, [], 0, value, NO_LINKS)


def _one_row(terms: list[float]) -> Terms:
    starts = np.array([0, len(terms) // 2])
    return Terms(np.array(terms[1::2], float), np.array(terms[::2], np.int32), starts)


def _is_number(value: Any) -> bool:
    """Whether it needs no check. Any other number is made an array, and checked there."""
    return type(value) in _NUMBERS and abs(value) < EXACT_BELOW
