"""Expressions as users hold them: the operators, on arrays and on single entries."""

import math
import sys
from collections.abc import Iterator
from typing import Any, Literal, NoReturn

import numpy as np
from scipy import sparse

from cbopt.arrays import Floats
from cbopt.errors import ModelError
from cbopt.modeling import algebra, interop
from cbopt.modeling.algebra import Data
from cbopt.modeling.constraints import Constraint, Sense, compared
from cbopt.modeling.linear import Linear
from cbopt.modeling.naming import Family
from cbopt.modeling.terms import Terms

_WHOLES = frozenset({int, np.int64, np.int32})
_NUMBERS = _WHOLES | {float, np.float64, np.float32}
_LISTED_TERMS = 64  # beyond this, turning a list into arrays or back is worth avoiding


class ReadOnlyError(ModelError, AttributeError):
    """Variables are shared among a model's copies, so only a model can change their bounds."""


class Expression:
    """An array of linear expressions that follows NumPy's rules of shape, and pandas' of labels."""

    __slots__ = ("_owner",)
    __array_priority__ = __pandas_priority__ = 5000  # so that `frame * expression` is ours

    _owner: Family

    @property
    def _linear(self) -> Linear:
        raise NotImplementedError

    @property
    def _constant(self) -> Floats:
        return self._parts()[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._linear.constant.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> "Expression":
        return self._derived(self._linear.transposed())

    @property
    def loc(self) -> "_Locator":
        """Selects by label, as in pandas. Plain brackets always select by position."""
        return _Locator(self)

    def reshape(self, *shape: Any) -> "Expression":
        return self._derived(self._linear.reshaped(*shape))

    def sum(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        """Sum over axes or levels, by number or by name.

        A Series that gives a group for each label of an axis sums within those groups.
        """
        return self._derived(self._linear.summed(axis, keepdims))

    def __getitem__(self, key: Any) -> "Expression":
        return self._derived(self._linear.indexed(key))

    def __len__(self) -> int:
        return len(self._linear.constant)

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(len(self)))

    def __add__(self, other: Any) -> "Expression":
        return self._combine(other, "+")

    def __sub__(self, other: Any) -> "Expression":
        return self._combine(other, "-")

    def __radd__(self, other: Any) -> "Expression":
        if isinstance(other, int) and other == 0:
            return self
        return self._combine(other, "+", flip=True)

    def __rsub__(self, other: Any) -> "Expression":
        return self._combine(other, "-", flip=True)

    def __neg__(self) -> "Expression":
        return self * -1

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Any) -> "Expression":
        if (
            type(other) in _NUMBERS
            and math.isfinite(other)
            and (single := self._single()) is not None
        ):
            return single * other
        return self._derived(algebra.multiplied(self._linear, self._factor(other)))

    def __rmul__(self, other: Any) -> "Expression":
        if isinstance(other, sparse.spmatrix):
            raise ModelError("A sparse matrix's * is a matrix product; write matrix @ x for that.")
        return self * other

    def __truediv__(self, other: Any) -> "Expression":
        if type(other) in _NUMBERS and math.isfinite(other):
            if other == 0:
                raise ModelError(f"Cannot divide {self!r} by zero.")
            return self * (1 / float(other))
        return self._derived(algebra.divided(self._linear, self._factor(other)))

    def __matmul__(self, other: Any) -> "Expression":
        return self._derived(algebra.matrix_product(self._linear, _numeric(other), is_left=False))

    def __rmatmul__(self, other: Any) -> "Expression":
        return self._derived(algebra.matrix_product(self._linear, _numeric(other), is_left=True))

    def __le__(self, other: Any) -> Constraint:
        return self._compare(other, "<=")

    def __ge__(self, other: Any) -> Constraint:
        return self._compare(other, ">=")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compare(other, "==")

    def __hash__(self) -> int:
        return id(self)

    def _refuse_strict(self, other: Any) -> NoReturn:
        raise ModelError("A linear model has no <, > or !=; use <=, >= or ==.")

    def _refuse_nonlinear(self, *other: Any) -> NoReturn:
        raise ModelError("A power, absolute value or reciprocal of a variable is not linear.")

    def _refuse_bound(self, *value: Any) -> NoReturn:
        raise ReadOnlyError(
            "Bounds belong to the model: use model.set_bounds(x, lower=..., upper=...) or "
            "model.fix(x, values)."
        )

    __lt__ = __gt__ = __ne__ = _refuse_strict
    __pow__ = __rtruediv__ = __abs__ = _refuse_nonlinear
    __setitem__ = _refuse_bound
    lower = upper = property(_refuse_bound, _refuse_bound)

    def __bool__(self) -> NoReturn:
        raise ModelError("An expression has no truth value; read it from a solution: solution[x].")

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return interop.call(self, function, arguments, options)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return interop.operate(ufunc, method, operands, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if dtype is not None and np.dtype(dtype) != object:
            _numeric(self)
        return interop.as_array(self, sys._getframe(1).f_globals.get("__name__", ""))

    def __repr__(self) -> str:
        return repr(self._linear)

    def _repr_latex_(self) -> str:
        return f"${self._linear.notation.latex()}$"

    def _parts(self) -> tuple[Terms, Floats]:
        """The terms and constants, for those who need no notation."""
        return self._linear.terms, self._linear.constant

    def _derived(self, linear: Linear) -> "Expression":
        return _Derived(self._owner, linear)

    def _single(self) -> "Scalar | None":
        """This as a list of terms, if it is one entry that has no formula to show."""
        return None

    def _operand(self, other: Any) -> Linear:
        if isinstance(other, Expression):
            if other._owner is not self._owner:
                raise ModelError(f"{self!r} and {other!r} belong to different models.")
            return other._linear
        is_objects = isinstance(other, np.ndarray) and other.dtype == object
        entries = other.flat if is_objects else other if isinstance(other, list | tuple) else ()
        if any(isinstance(each, Expression) for each in entries):
            return interop.gathered(self, other)
        return Data.of(other, "b", self._linear)

    def _factor(self, other: Any) -> Data:
        return Data.of(_numeric(other), "c", self._linear)

    def _singles(self, other: Any) -> "tuple[Scalar, Scalar] | None":
        """Both operands as lists, unless that would lose a formula that is still worth showing."""
        if type(other) in _NUMBERS and math.isfinite(other):
            right: Scalar | None = Scalar(self._owner, [], 0, float(other))
        elif isinstance(other, Expression) and other._owner is self._owner:
            right = other._single()
        else:
            return None
        left = self._single()
        if left is None and right is not None and right._is_long and not self.shape:
            left = Scalar.of(self, 0)
        elif right is None and left is not None and left._is_long and not other.shape:
            right = Scalar.of(other, 0)
        return None if left is None or right is None else (left, right)

    def _combine(self, other: Any, sign: Literal["+", "-"], *, flip: bool = False) -> "Expression":
        if singles := self._singles(other):
            left, right = singles[::-1] if flip else singles
            return left + (right if sign == "+" else right * -1.0)
        return self._derived(algebra.combined(self._linear, self._operand(other), sign, flip=flip))

    def _compare(self, other: Any, sense: Sense) -> Constraint:
        if singles := self._singles(other):
            return singles[0]._row(singles[1], sense)
        return compared(self._owner, self._linear, self._operand(other), sense)


class ExpressionArray(Expression):
    """An expression that is kept in arrays. Its single entries come out as `Scalar`s."""

    __slots__ = ("_rows",)

    _rows: dict[Any, Expression]  # so that x[i][j] in a loop makes each x[i] once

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
            return Scalar(self._owner, entry, 2, linear.constant.item(position))
        return (
            super().__getitem__(key) if end - first > _LISTED_TERMS else Scalar.of(self, position)
        )


class _Derived(ExpressionArray):
    """The result of an operation. It is a sibling of `Variables`, because Python would turn
    `base <= subclass` around, and with it the sign of the constraint's dual."""

    __slots__ = ("_linear",)

    _linear: Linear

    def __init__(self, owner: Family, linear: Linear) -> None:
        self._owner, self._linear, self._rows = owner, linear, {}

    def _single(self) -> "Scalar | None":
        linear = self._linear
        is_bare = not linear.axes and (linear.notation.is_opaque or not len(linear.terms.columns))
        return Scalar.of(self, 0) if is_bare else None


class Scalar(Expression):
    """One expression as a plain list, for models that are written in loops.

    The list alternates columns and coefficients, and only its first `_used` items are ours. A sum
    appends to the list of its longer side and shares it, so n additions take n steps.
    """

    __slots__ = ("_offset", "_terms", "_used")

    shape = ()
    __array_ufunc__ = None  # type: ignore[assignment]  # NumPy's numbers then defer at once

    def __init__(self, owner: Family, terms: list[float], used: int, constant: float) -> None:
        self._owner = owner
        self._terms = terms
        self._used = used
        self._offset = constant

    @classmethod
    def of(cls, array: Expression, position: int) -> "Scalar":
        (coefficients, columns, starts), constant = array._parts()
        span = slice(starts[position], starts[position + 1])
        terms = [0.0] * (2 * (span.stop - span.start))
        terms[::2], terms[1::2] = columns[span].tolist(), coefficients[span].tolist()
        return cls(array._owner, terms, len(terms), constant.item(position))

    @property
    def _is_long(self) -> bool:
        return self._used > 2 * _LISTED_TERMS

    @property
    def _linear(self) -> Linear:
        terms = self._terms[: self._used]
        notation = self._owner.spelled(terms[::2], terms[1::2], self._offset)
        return Linear(*self._parts(), (), notation)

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
        if not is_last or len(terms) != used:  # another sum, perhaps another thread's, came first
            terms = terms[: self._used] + added
        return Scalar(self._owner, terms, used, self._offset + other._offset)

    def __mul__(self, other: Any) -> Expression:
        if type(other) not in _NUMBERS or not math.isfinite(other):
            return self._derived(algebra.multiplied(self._linear, self._factor(other)))
        factor, terms = float(other), self._terms
        if self._used == 2:
            terms = [terms[0], factor * terms[1]]
        else:
            terms = terms[: self._used]
            terms[1::2] = [factor * coefficient for coefficient in terms[1::2]]
        return Scalar(self._owner, terms, self._used, factor * self._offset)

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
        return Constraint(self._owner, terms, lower, upper, None, (), sense, self._offset)


class _Locator:
    __slots__ = ("_expression",)

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    def __getitem__(self, key: Any) -> Expression:
        expression = self._expression
        axes: Any = expression._linear.axes
        try:  # one label for each axis, as in a loop
            if len(axes) == 1:
                return expression[axes[0].directory[key]]
            if type(key) is tuple and len(key) == len(axes):
                return expression[tuple([axes[at].directory[it] for at, it in enumerate(key)])]
        except (AttributeError, KeyError, TypeError):
            pass
        return expression._derived(expression._linear.located(key))


def constant_expression(owner: Family, value: float) -> Expression:
    return Scalar(owner, [], 0, value)


def _one_row(terms: list[float]) -> Terms:
    starts = np.array([0, len(terms) // 2])
    return Terms(np.array(terms[1::2], float), np.array(terms[::2], np.int32), starts)


def _numeric(value: Any) -> Any:
    if isinstance(value, Expression):
        raise ModelError("A product or quotient of two expressions with variables is not linear.")
    return value
