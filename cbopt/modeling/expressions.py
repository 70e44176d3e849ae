"""Expressions as users hold them: their methods and operators, and what each one means."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NoReturn

import numpy as np
from scipy import sparse

from cbopt.arrays import Floats
from cbopt.errors import ModelError
from cbopt.modeling import algebra
from cbopt.modeling.algebra import Data
from cbopt.modeling.constraints import Constraint, Sense, compared
from cbopt.modeling.linear import Linear
from cbopt.modeling.links import Links
from cbopt.modeling.naming import Family
from cbopt.modeling.terms import Terms


class ReadOnlyError(ModelError, AttributeError):
    """Variables are shared among a model's copies, so only a model can change their bounds."""


class Expression:
    """An array of linear expressions, with the `shape`, `ndim`, `size` and `T` of a NumPy array.

    Expressions add to each other and to numbers, and take `*`, `/` and `@` with numbers. Comparing
    two gives a `Constraint`. Arrays pair by position, and pandas, xarray and Arrow objects by
    label. An operation raises `ModelError` if it is not linear, or if shapes or labels do not fit.

    >>> x = Model().continuous("x", (2, 3))
    >>> (2 * x + 1).T
    <2 x[i,j] + 1, shape (3, 2)>
    """

    __slots__ = ("_owner",)
    __array_priority__ = __pandas_priority__ = 5000  # so that `frame * x` calls our operator

    _owner: Family
    _links: Links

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
        """Select by label, as in pandas. Plain brackets always select by position.

        A key is a label, a list, a slice or a mask for each axis or level. A Series from labels to
        labels looks up one entry for each of its index. An unknown label raises `ModelError`.

        >>> stock = Model().continuous("stock", pd.Index(["wet", "dry"], name="season"))
        >>> stock.loc["dry"]
        <stock[dry], shape ()>
        >>> before = pd.Series({"wet": "dry", "dry": "wet"})
        >>> (stock - stock.loc[before]).loc["wet"]
        <stock[wet] - stock[dry], shape ()>
        """
        return _Locator(self)

    def reshape(self, *shape: Any) -> "Expression":
        """The same entries in a new `shape`. It raises `ModelError` if their number differs.

        Labels are lost, unless the result has one axis, or differs only by axes of length 1.

        >>> Model().continuous("x", 6).reshape(2, -1).shape
        (2, 3)
        """
        return self._derived(self._linear.reshaped(*shape))

    def sum(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        """The sums over some axes or levels. It raises `ModelError` for one that does not exist.

        Args:
            axis: A number, a name, a tuple of those, or None for all. A Series that gives a group
                for each label of an axis sums within those groups.
            keepdims: Whether each summed axis stays, with length 1.

        >>> Model().continuous("x", [pd.Index(["a", "b"], name="plant"), 3]).sum("plant")
        <sum(plant) x[plant,j], shape (3,)>
        """
        return self._derived(self._linear.summed(axis, keepdims))

    def mean(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        """Each `sum` over the number of its entries, with the same arguments and errors.

        >>> Model().continuous("x", 4).mean()
        <0.25 sum(i) x[i], shape ()>
        """
        counts = replace(self._linear, constant=np.ones(self.shape)).summed(axis, keepdims)
        return self.sum(axis, keepdims) / counts.constant

    def cumsum(self, axis: int | None = None) -> "Expression":
        """Running sums along `axis`, or over all entries. An unknown axis raises `ModelError`.

        >>> Model().continuous("x", 3).cumsum()[1]
        <x[0] + x[1], shape ()>
        """
        array = self.reshape(-1) if axis is None else self
        return self._derived(array._linear.accumulated(array._position(axis or 0)))

    def dot(self, other: Any) -> "Expression":
        """The product with the numbers `other`, as in np.dot. A misfit raises `ModelError`.

        >>> Model().continuous("x", 2).dot([3, 4])
        <sum(i) c[i] x[i], shape ()>
        """
        return self * other if self.ndim == 0 or np.ndim(other) == 0 else self @ other

    def ravel(self) -> "Expression":
        """All entries along one axis, labelled by tuples if each axis had labels.

        >>> Model().continuous("x", (2, 3)).ravel().shape
        (6,)
        """
        return self.reshape(-1)

    flatten = ravel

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
        return self._derived(algebra.multiplied(self._linear, self._factor(other)))

    def __rmul__(self, other: Any) -> "Expression":
        if isinstance(other, sparse.spmatrix):
            raise ModelError("A sparse matrix's * is a matrix product; write matrix @ x for that.")
        return self * other

    def __truediv__(self, other: Any) -> "Expression":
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
        raise ModelError("A power, reciprocal or absolute value is not linear; see model.abs.")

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

    def __repr__(self) -> str:
        return repr(self._linear)

    def _repr_latex_(self) -> str:
        return f"${self._linear.notation.latex()}$"

    def _parts(self) -> tuple[Terms, Floats]:
        """The terms and constants. A single entry can give them without making its notation."""
        return self._linear.terms, self._linear.constant

    def _derived(self, linear: Linear) -> "Expression":
        raise NotImplementedError

    def _position(self, axis: int) -> int:
        if not (isinstance(axis, int | np.integer) and -self.ndim <= axis < self.ndim):
            raise ModelError(f"{self!r} has no axis number {axis!r}.")
        return int(axis) % self.ndim

    def _operand(self, other: Any) -> Linear:
        if isinstance(other, Expression):
            if other._owner is not self._owner:
                raise ModelError(f"{self!r} and {other!r} belong to different models.")
            return other._linear
        is_objects = isinstance(other, np.ndarray) and other.dtype == object
        entries = other.flat if is_objects else other if isinstance(other, list | tuple) else ()
        if any(isinstance(each, Expression) for each in entries):
            return self._gathered(other)
        return Data.of(other, "b", self._linear)

    def _gathered(self, entries: Any) -> Linear:
        """One array from a list, or an array of objects, that holds expressions."""
        is_array = isinstance(entries, np.ndarray)
        parts = [self._operand(it).widened(0) for it in (entries.flat if is_array else entries)]
        stack = algebra.concatenated(parts, 0)
        return stack.reshaped(entries.shape + stack.shape[1:]) if is_array else stack

    def _factor(self, other: Any) -> Data:
        return Data.of(_numeric(other), "c", self._linear)

    def _combine(self, other: Any, sign: Literal["+", "-"], *, flip: bool = False) -> "Expression":
        return self._derived(algebra.combined(self._linear, self._operand(other), sign, flip=flip))

    def _compare(self, other: Any, sense: Sense) -> Constraint:
        return compared(self._owner, self._linear, self._operand(other), sense)


class _Locator:
    __slots__ = ("_expression",)

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    def __getitem__(self, key: Any) -> Expression:
        expression = self._expression
        axes: Any = expression._linear.axes
        # A loop gives one label for each axis, which a dictionary finds much sooner than pandas.
        try:
            if len(axes) == 1:
                return expression[axes[0].directory[key]]
            if type(key) is tuple and len(key) == len(axes):
                return expression[tuple([axes[at].directory[it] for at, it in enumerate(key)])]
        except (AttributeError, KeyError, TypeError):
            pass
        return expression._derived(expression._linear.located(key))


def _numeric(value: Any) -> Any:
    if isinstance(value, Expression):
        raise ModelError("A product or quotient of two expressions with variables is not linear.")
    return value
