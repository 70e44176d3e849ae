"""Arrays of linear expressions.

An expression is one sparse matrix with a row per array entry and a column per variable, plus an
array of constants. Indexing and broadcasting select rows, and a sum merges them, so no operation
loops over entries in Python.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import sparse

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import ModelError
from cbopt.modeling.notation import Notation

Sense = Literal["<=", ">=", "=="]
Kind = Literal["continuous", "integer", "binary"]

# Every expression's matrix is this wide, so one made earlier adds to one made later as it is.
MAX_VARIABLES = 2**31 - 2


class Expression:
    """An array of linear expressions that follows NumPy's rules of shape."""

    __array_ufunc__ = None  # makes `array * expression` call our __rmul__
    __pandas_priority__ = 5000  # and likewise for a frame

    def __init__(
        self, owner: object, terms: sparse.csr_array, constant: Floats, notation: Notation
    ):
        self._owner = owner
        self._terms = terms
        self._constant = constant
        self._notation = notation

    @property
    def shape(self) -> tuple[int, ...]:
        return self._constant.shape

    @property
    def ndim(self) -> int:
        return self._constant.ndim

    @property
    def size(self) -> int:
        return self._constant.size

    @property
    def T(self) -> "Expression":
        return self._select(self._positions().T, self._notation.transposed())

    def reshape(self, *shape: Any) -> "Expression":
        try:
            constant = self._constant.reshape(*shape)
        except ValueError as error:
            raise ModelError(f"Cannot reshape {self!r}: {error}.") from None
        return _Derived(self._owner, self._terms, constant, self._notation.opaque(constant.ndim))

    def sum(
        self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False
    ) -> "Expression":
        try:
            axes = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        except ValueError:
            raise ModelError(f"Cannot sum {self!r} over axis {axis}.") from None
        constant = np.asarray(self._constant.sum(axis=axes, keepdims=keepdims))
        # With the summed axes last, the rows of each sum are adjacent and merge without a copy.
        order = [each for each in range(self.ndim) if each not in axes] + list(axes)
        terms = self._terms
        if order != sorted(order):
            terms = terms[self._positions().transpose(order).ravel()]
        group = math.prod(self.shape[each] for each in axes)
        starts = terms.indptr[np.arange(constant.size + 1) * group]
        merged = term_matrix(terms.data, terms.indices, starts)
        return _Derived(self._owner, merged, constant, self._notation.summed(axes, keepdims))

    def __getitem__(self, key: Any) -> "Expression":
        try:
            positions = np.asarray(self._positions()[key])
        except IndexError as error:
            raise ModelError(f"Cannot index {self!r}: {error}.") from None
        return self._select(positions, self._notation.indexed(key, positions.ndim))

    def __len__(self) -> int:
        return len(self._constant)

    def __iter__(self) -> Any:
        return (self[position] for position in range(len(self)))

    def __add__(self, other: Any) -> "Expression":
        return self._combine(other, "+")

    def __sub__(self, other: Any) -> "Expression":
        return self._combine(other, "-")

    def __radd__(self, other: Any) -> "Expression":
        return self if isinstance(other, int) and other == 0 else self._lift(other) + self

    def __rsub__(self, other: Any) -> "Expression":
        return self._lift(other) - self

    def __neg__(self) -> "Expression":
        return self * -1

    def __mul__(self, other: Any) -> "Expression":
        factor = _as_constant(other)
        shape = _common_shape(self.shape, factor.shape)
        terms = self._broadcast_terms(shape)
        data = terms.data * np.repeat(np.broadcast_to(factor, shape).ravel(), np.diff(terms.indptr))
        # An infinite cost may stand at a pair that the variables' mask leaves out.
        constant = np.multiply(
            self._constant, factor, out=np.zeros(shape), where=self._constant != 0
        )
        if not (np.isfinite(data).all() and np.isfinite(constant).all()):
            raise ModelError(
                f"A coefficient of {self!r} is infinite; leave such pairs out with mask=."
            )
        scaled = term_matrix(data, terms.indices, terms.indptr)
        return _Derived(self._owner, scaled, constant, self._notation.scaled(factor))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Expression":
        divisor = _as_constant(other)
        if not divisor.all():
            raise ModelError(f"Cannot divide {self!r} by zero.")
        return self * (1 / divisor)

    def __matmul__(self, other: Any) -> "Expression":
        return _matrix_product(self, _as_constant(other))

    def __rmatmul__(self, other: Any) -> "Expression":
        return _matrix_product(_as_constant(other), self)

    def __le__(self, other: Any) -> "Constraint":
        return self._compare(other, "<=")

    def __ge__(self, other: Any) -> "Constraint":
        return self._compare(other, ">=")

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return self._compare(other, "==")

    def __hash__(self) -> int:
        return id(self)

    def _refuse_strict(self, other: Any) -> NoReturn:
        raise ModelError("A linear model has no <, > or !=; use <=, >= or ==.")

    def _refuse_nonlinear(self, *other: Any) -> NoReturn:
        raise ModelError("A power, absolute value or reciprocal of a variable is not linear.")

    __lt__ = __gt__ = __ne__ = _refuse_strict
    __pow__ = __rtruediv__ = __abs__ = _refuse_nonlinear

    def __bool__(self) -> NoReturn:
        raise ModelError("An expression has no truth value; read it from a solution: solution[x].")

    def __repr__(self) -> str:
        return f"<{self._notation.text()}, shape {self.shape}>"

    def _repr_latex_(self) -> str:
        return f"${self._notation.latex()}$"

    def _positions(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    def _select(self, positions: Ints, notation: Notation) -> "Expression":
        constant = np.asarray(self._constant.ravel()[positions])
        return _Derived(self._owner, self._terms[positions.ravel()], constant, notation)

    def _broadcast_terms(self, shape: tuple[int, ...]) -> sparse.csr_array:
        if shape == self.shape:
            return self._terms
        return self._terms[np.broadcast_to(self._positions(), shape).ravel()]

    def _lift(self, other: Any, *, allow_infinite: bool = False) -> "Expression":
        if isinstance(other, Expression):
            if other._owner is not self._owner:
                raise ModelError(f"{self!r} and {other!r} belong to different models.")
            return other
        constant = _as_constant(other)
        if not allow_infinite and np.isinf(constant).any():
            raise ModelError(f"Cannot add an infinite constant to {self!r}.")
        return constant_expression(self._owner, constant)

    def _combine(self, other: Any, sign: Literal["+", "-"]) -> "Expression":
        other = self._lift(other)
        shape = _common_shape(self.shape, other.shape)
        left, right = self._broadcast_terms(shape), other._broadcast_terms(shape)
        factor = 1.0 if sign == "+" else -1.0
        constant = np.asarray(self._constant + factor * other._constant)
        terms = _concatenated_rows(left, right, factor)
        return _Derived(self._owner, terms, constant, self._notation.joined(sign, other._notation))

    def _compare(self, other: Any, sense: Sense) -> "Constraint":
        other = self._lift(other, allow_infinite=True)
        if np.isin(
            other._constant, {"<=": [-np.inf], ">=": [np.inf]}.get(sense, [np.inf, -np.inf])
        ).any():
            raise ModelError(f"No value of {self!r} is {sense} that infinite limit.")
        difference = self - other
        limit = 0.0 - difference._constant
        free = np.full(limit.shape, np.inf)
        lower, upper = -free if sense == "<=" else limit, free if sense == ">=" else limit
        notation = self._notation.joined(sense, other._notation)
        return Constraint(self._owner, difference._terms, lower, upper, notation)


class _Derived(Expression):
    """The result of an operation. It is a sibling of `Variables`, because Python would turn
    `base <= subclass` around, and with it the sign of the constraint's dual."""


class Variables(Expression):
    """A named block of variables. Entries outside its mask do not exist, and count as 0."""

    def __init__(
        self, owner: object, name: str, kind: Kind, mask: Bools, first_column: int, indices: str
    ):
        count = int(mask.sum())
        self.name, self.kind, self.mask = name, kind, mask
        self._columns = slice(first_column, first_column + count)
        starts = np.concatenate([[0], np.cumsum(mask.ravel())])
        terms = term_matrix(np.ones(count), np.arange(first_column, first_column + count), starts)
        super().__init__(
            owner, terms, np.zeros(mask.shape), Notation.symbol(name, mask.ndim, letters=indices)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """An array of rows, lower <= terms <= upper, made by comparing expressions."""

    _owner: object
    _terms: sparse.csr_array
    _lower: Floats
    _upper: Floats
    _notation: Notation

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self._lower)

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A constraint has no truth value. Write a chained comparison such as 0 <= x <= 1 as "
            "two constraints, and pass each to model.add."
        )

    def __repr__(self) -> str:
        return f"<{self._notation.text()}, shape {self.shape}>"

    def _repr_latex_(self) -> str:
        return f"${self._notation.latex()}$"


def term_matrix(coefficients: Floats, columns: Ints, starts: Ints) -> sparse.csr_array:
    parts = (coefficients, *(each.astype(np.int32, copy=False) for each in (columns, starts)))
    return sparse.csr_array(parts, shape=(len(starts) - 1, MAX_VARIABLES))


def constant_expression(owner: object, value: Any) -> Expression:
    constant = _as_constant(value)
    nothing = term_matrix(np.zeros(0), np.zeros(0), np.zeros(constant.size + 1))
    return _Derived(owner, nothing, constant.copy(), Notation.constant(constant))


def _concatenated_rows(
    left: sparse.csr_array, right: sparse.csr_array, factor: float
) -> sparse.csr_array:
    """left + factor * right with repeats unmerged. SciPy's sum needs scratch space per column."""
    if right.nnz == 0:
        return left
    starts = left.indptr + right.indptr
    coefficients, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.int32)
    for part, offsets, scale in ((left, right.indptr[:-1], 1.0), (right, left.indptr[1:], factor)):
        places = np.arange(part.nnz) + np.repeat(offsets, np.diff(part.indptr))
        coefficients[places], columns[places] = scale * part.data, part.indices
    return term_matrix(coefficients, columns, starts)


def _matrix_product(left: Any, right: Any) -> Expression:
    if not (1 <= left.ndim <= 2 and 1 <= right.ndim <= 2) or left.shape[-1] != right.shape[0]:
        raise ModelError(f"Shapes {left.shape} and {right.shape} do not fit a matrix product.")
    product: Expression = (left if right.ndim == 1 else left[..., None]) * right
    return product.sum(axis=left.ndim - 1)


def _as_constant(value: Any) -> Floats:
    if isinstance(value, Expression):
        raise ModelError("A product or quotient of two expressions with variables is not linear.")
    try:
        constant = np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            f"Expected numbers or an expression, not {type(value).__name__}."
        ) from None
    if np.isnan(constant).any():
        raise ModelError("A coefficient or constant is NaN.")
    return constant


def _common_shape(left: tuple[int, ...], right: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(left, right)
    except ValueError:
        raise ModelError(f"Shapes {left} and {right} do not broadcast together.") from None
