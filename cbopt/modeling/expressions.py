"""Expressions as users hold them: their methods and operators, and what each one means."""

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

    def mean(self, axis: Any = None, keepdims: bool = False) -> "Expression":
        return self._numpy(np.mean, axis, keepdims=keepdims)

    def cumsum(self, axis: int | None = None) -> "Expression":
        return self._numpy(np.cumsum, axis)

    def dot(self, other: Any) -> "Expression":
        return self._numpy(np.dot, other)

    def ravel(self) -> "Expression":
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
        raise NotImplementedError

    def _numpy(self, function: Any, *arguments: Any, **options: Any) -> "Expression":
        result: Expression = interop.call(self, function, (self, *arguments), options)
        return result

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
        try:  # one label for each axis, as in a loop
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
