"""NumPy's functions on expressions, and products with other libraries' objects on the left."""

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.errors import ModelError
from cbopt.modeling import algebra
from cbopt.modeling.axes import Axis, Origin, check_one_order, labels_of, lost, origin_of
from cbopt.modeling.expressions import Expression
from cbopt.modeling.operands import is_labelled
from cbopt.problem.labels import is_default


def call(expression: Expression, function: Any, arguments: Any, options: Any) -> Any:
    """Do a NumPy function among whose arguments is `expression`."""
    name = f"np.{function.__name__}"
    if function in _JOINS:
        own: Callable[..., Any] = functools.partial(_JOINS[function], expression)
    elif function in _FUNCTIONS:
        own = _FUNCTIONS[function]
    else:
        return _entry_by_entry(expression, function, arguments, options)
    if unknown := [key for key in ("out", "dtype", "where", "order") if key in options]:
        raise ModelError(f"{name} of an expression takes no {unknown[0]}=.")
    return own(*arguments, **options)


def operate(ufunc: Any, method: str, operands: Any, options: Any) -> Any:
    """Do a ufunc such as np.multiply. NumPy also turns `array * x` into such a call."""
    if "out" in options:
        raise ModelError("An array of numbers cannot hold variables; write a = a + x, not a += x.")
    if ufunc not in _OPERATORS or method != "__call__" or options:
        raise ModelError(f"np.{ufunc.__name__} of an expression is not linear, or not offered.")
    direct, reflected = _OPERATORS[ufunc]
    first, *rest = operands
    is_ours = isinstance(first, Expression)
    return getattr(first, direct)(*rest) if is_ours else getattr(rest[0], reflected)(first)


def refuse_xarray(caller: str) -> None:
    """With a DataArray on the left, xarray passes us its numbers without their labels."""
    if caller.startswith("xarray."):
        raise ModelError(
            "xarray would pair its labels with variables by position; put the variables first, as "
            "in x * array or x <= array, or pass array.to_pandas()."
        )


def as_objects(expression: Expression, dtype: Any, caller: str) -> Any:
    """An array of objects, one for each entry, as the module `caller` has asked for."""
    refuse_xarray(caller)
    if dtype is not None and np.dtype(dtype) != object:
        raise ModelError("A product or quotient of two expressions with variables is not linear.")
    if caller.startswith("scipy.sparse") or expression.ndim == 0:
        # SciPy leaves a product to the other operand only if that looks like a single object.
        box = np.empty((), object)
        box[()] = expression
        return box
    if caller.startswith("numpy.ma"):
        raise ModelError(
            "A masked array cannot take variables; fill it, and give its mask as mask=."
        )
    if caller in ("pandas.core.frame", "pandas.core.series") and _wrap_pandas_dot():
        raise ModelError("Import pandas before making variables that a frame is to multiply.")
    if caller.startswith("pandas."):
        _guard_labels(expression)
    entries = (expression[index] for index in np.ndindex(expression.shape))
    return np.fromiter(entries, object, expression.size).reshape(expression.shape)


def _guard_labels(expression: Expression) -> None:
    """In frame.mul(x) or pd.Series(x, index), pandas takes an expression for a plain list."""
    axes = expression._linear.axes
    advice = "use an operator, as in frame * x, or pass np.asarray(x) if positions are meant"
    if origin_of(axes) is Origin.DECLARED:
        raise ModelError(f"pandas would drop the labels of {expression!r}; {advice}.")
    if any(it is not None and not is_default(it) for it in map(labels_of, axes)):
        warnings.warn(f"pandas pairs {expression!r} by position; {advice}.", stacklevel=1)


def prepare_pandas() -> None:
    """Make `frame @ x` work, unless it is cbopt itself that is building this model.

    Solving for `assign` or `locate` must not change pandas, so this looks at who has called.
    """
    frame: Any = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cbopt.modeling."):
        frame = frame.f_back
    if not frame.f_globals.get("__name__", "").startswith("cbopt."):
        _wrap_pandas_dot()


def _wrap_pandas_dot() -> bool:
    """Have pandas leave `frame @ x` to the expression, and say if that was arranged just now.

    pandas honours `__pandas_priority__` in every operator but this one, where it would drop the
    labels. The wrapper changes nothing for other operands.
    """
    pandas: Any = sys.modules.get("pandas")
    if not hasattr(pandas, "DataFrame") or hasattr(pandas.DataFrame.dot, "yields_to_cbopt"):
        return False
    for kind in (pandas.DataFrame, pandas.Series):
        kind.dot = _yielding(kind.dot)
    return True


def _yielding(dot: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @functools.wraps(dot)
    def yielding(self: Any, other: Any) -> Any:
        return other.__rmatmul__(self) if isinstance(other, Expression) else dot(self, other)

    vars(yielding)["yields_to_cbopt"] = True
    return yielding


def _entry_by_entry(expression: Expression, function: Any, arguments: Any, options: Any) -> Any:
    """Any other function sees arrays of single expressions, which have no labels."""
    sources: list[Axis | None] = []

    def unpacked(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(unpacked, value))
        if not isinstance(value, Expression):
            if is_labelled(value):
                raise ModelError(f"np.{function.__name__} would drop pandas labels; pass an array.")
            return value
        check_one_order(sources, value._linear.axes)
        sources.extend(value._linear.axes)
        return np.asarray(value)

    result = function(*unpacked(arguments), **{key: unpacked(it) for key, it in options.items()})
    is_array = isinstance(result, np.ndarray) and result.dtype == object and result.size > 0
    if not is_array:
        return result
    return expression._derived(
        replace(expression._gathered(result), axes=lost(result.shape, sources))
    )


def _concatenate(like: Expression, arrays: Sequence[Any], axis: int | None = 0) -> Expression:
    parts = [like._operand(each) for each in arrays]
    if axis is None:
        parts, axis = [part.reshaped(-1) for part in parts], 0
    return like._derived(algebra.concatenated(parts, axis))


def _stack(like: Expression, arrays: Sequence[Any], axis: int = 0) -> Expression:
    parts = [like._operand(each) for each in arrays]
    if not -len(parts[0].shape) - 1 <= axis <= len(parts[0].shape):
        raise ModelError(f"Cannot stack shape {parts[0].shape} along axis {axis}.")
    return like._derived(algebra.concatenated([it.widened(axis) for it in parts], axis))


def _stacking(ndim: int, new_axis: int, axis: int) -> Callable[..., Expression]:
    """Like np.vstack: arrays first gain axes at `new_axis`, until they have `ndim`."""

    def join(like: Expression, tup: Sequence[Any]) -> Expression:
        parts = [like._operand(each) for each in tup]
        for _ in range(ndim):
            parts = [it.widened(new_axis) if len(it.shape) < ndim else it for it in parts]
        return like._derived(algebra.concatenated(parts, min(axis, len(parts[0].shape) - 1)))

    return join


def _dot(a: Any, b: Any) -> Any:
    if isinstance(a, Expression):
        return a.dot(b)
    return b * a if np.ndim(a) == 0 or b.ndim == 0 else b.__rmatmul__(a)


def _roll(a: Expression, shift: int, axis: int | None = None) -> Any:
    if axis is None and a.ndim != 1:
        return a._derived(_roll(a.reshape(-1), shift)._linear.reshaped(a.shape))
    position = a._position(axis or 0)
    return a[(slice(None),) * position + (np.roll(np.arange(a.shape[position]), shift),)]


def _diff(a: Expression, n: int = 1, axis: int = -1) -> Any:
    lead = (slice(None),) * a._position(axis)
    for _ in range(n):
        a = a[(*lead, slice(1, None))] - a[(*lead, slice(-1))]
    return a


def _refuse_nonlinear(*arguments: Any, **options: Any) -> Any:
    raise ModelError(
        "A maximum, minimum or product of variables is not linear; see model.maximum and "
        "model.minimum."
    )


_OPERATORS = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", "__rtruediv__"),
    np.matmul: ("__matmul__", "__rmatmul__"),
    np.negative: ("__neg__", ""),
    np.less_equal: ("__le__", "__ge__"),
    np.greater_equal: ("__ge__", "__le__"),
    np.equal: ("__eq__", "__eq__"),
    np.less: ("__lt__", "__gt__"),
    np.greater: ("__gt__", "__lt__"),
    np.not_equal: ("__ne__", "__ne__"),
}
_JOINS: dict[Any, Callable[..., Any]] = {
    np.concatenate: _concatenate,
    np.stack: _stack,
    np.hstack: _stacking(1, 0, 1),
    np.vstack: _stacking(2, 0, 0),
    np.column_stack: _stacking(2, -1, 1),
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: lambda a, axis=None, *, keepdims=False: a.sum(axis, keepdims),
    **dict.fromkeys([np.max, np.min, np.prod], _refuse_nonlinear),
    np.mean: lambda a, axis=None, *, keepdims=False: a.mean(axis, keepdims),
    np.cumsum: lambda a, axis=None: a.cumsum(axis),
    np.diff: _diff,
    np.dot: _dot,
    np.roll: _roll,
    np.transpose: lambda a, axes=None: a._derived(a._linear.transposed(axes)),
    np.reshape: lambda a, shape: a.reshape(shape),
    np.ravel: lambda a: a.reshape(-1),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: a.size if axis is None else a.shape[axis],
}
