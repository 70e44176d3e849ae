"""The one place where a caller's numbers and their labels enter a model."""

import warnings
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import ModelError
from cbopt.modeling.alignment import Aligner, Purpose
from cbopt.modeling.axes import Axes, Axis, Layout, plain_index
from cbopt.modeling.placement import Alignment
from cbopt.problem.labels import as_pandas, column_labels, is_default, is_xarray, row_labels
from cbopt.rationals import first_rounded

EXACT_BELOW = 1e15  # a float stands for any smaller whole number, so those need no check


def as_array(value: Any, where: str, dtype: type = float) -> tuple[Floats, Axes]:
    """The numbers in `value`, with NaN or false for missing ones, and the labels of their axes.

    It warns of a number that its float does not stand for, and names it as part of `where`.
    """
    if hasattr(type(value), "npartitions"):
        value = value.compute()  # a Dask frame has labels, which NumPy would drop
    if isinstance(value, list | tuple) and value and not all(map(is_default, _indexes(value[0]))):
        warnings.warn(
            f"{where} is a list of labelled rows, which are paired by position; pass a frame to "
            "match them by label, or an array to say that this is meant.",
            stacklevel=1,
        )
    indexes, missing = _indexes(value), np.nan if dtype is float else 0
    value = value.to_numpy() if is_xarray(value) else as_pandas(value) if indexes else value
    try:
        if hasattr(value, "iloc"):
            array = value.to_numpy(dtype=float, na_value=missing)
        elif isinstance(value, np.ma.MaskedArray):
            array = np.ma.filled(value.astype(float), missing)
        else:
            array = np.asarray(value)
        if array.dtype.kind == "c":
            raise ModelError(f"{where} must be real numbers.")
        converted = array.astype(dtype, copy=False)
    except OverflowError:
        raise ModelError(f"{where} has a number that is too large for a float.") from None
    # Most operands are one small number, for which the full check would be slow.
    is_small = array.size == 1 and abs(converted.item()) < EXACT_BELOW and array.dtype != object
    if dtype is float and array.dtype != bool and not is_small:
        warn_of_rounding(first_rounded(value), where)
    axes = tuple([Axis.of(plain_index(it)) for it in indexes]) or (None,) * array.ndim
    return converted, axes


def warn_of_rounding(number: Any, where: str) -> None:
    """Tell the caller that a float does not stand for `number`, unless that is None."""
    if number is not None:
        warnings.warn(
            f"{where} has the number {number}, which is rounded to {float(number):.17g}, since a "
            "model holds floats.",
            stacklevel=1,
        )


def fit(value: Any, layout: Layout, dtype: type, what: str) -> tuple[Floats, Alignment]:
    """A copy of bounds, a mask or the like, with an entry for each entry of `layout`."""
    try:
        array, axes = as_array(value, f"The {what}", dtype)
        array = array.copy()
        if not any(it is not None for it in axes):
            array = array if array.shape == layout.shape else np.broadcast_to(array, layout.shape)
            return array, Alignment(layout)
    except ModelError:
        raise
    except (TypeError, ValueError):
        raise ModelError(
            f"The {what} must be numbers that broadcast to shape {layout.shape}."
        ) from None
    alignment = Aligner(Purpose.FIT, f"The {what}").align(layout, Layout(array.shape, axes))
    array = alignment.operand.take(array, np.nan if dtype is float else 0)
    return np.broadcast_to(array, layout.shape), alignment


def is_labelled(value: Any) -> bool:
    return bool(_indexes(value))


def describe(value: Any) -> str:
    """What an error calls a labelled operand."""
    is_series = len(value.shape) == 1
    kind = "DataArray" if is_xarray(value) else "Series" if is_series else "frame"
    name = getattr(value, "name", None) if is_series else None
    return f"The {kind}" if name is None else f"The {kind} {name!r}"


def _indexes(value: Any) -> list[Any]:
    """A pandas index for each axis, or none at all if the value has neither labels nor names."""
    if isinstance(value, np.ndarray | float | int | list | slice):
        return []
    if hasattr(value, "iloc"):
        return list(value.axes)
    if is_xarray(value):
        is_named = value.indexes or not all(str(it).startswith("dim_") for it in value.dims)
        return [value.get_index(it) for it in value.dims] if is_named else []
    if (columns := column_labels(value)) is None:
        return []
    import pandas as pd

    return [pd.RangeIndex(len(value)) if (rows := row_labels(value)) is None else rows, columns]
