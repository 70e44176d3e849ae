"""Labels of rows and columns, from pandas, xarray, Arrow and Polars.

Where both sides have them they decide the pairing, and positions never do.
"""

import numbers
import warnings
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import InputError
from cbopt.problem.axes import globe_axis, meanings, place_pairs
from cbopt.problem.maps import is_map


def is_xarray(values: Any) -> bool:
    """Whether it is a DataArray. Other libraries are known by their attributes, never imported."""
    return hasattr(type(values), "coords") and hasattr(type(values), "to_series")


def _is_arrow_table(values: Any) -> bool:
    return hasattr(type(values), "column_names") and hasattr(type(values), "schema")


def _is_polars_frame(values: Any) -> bool:
    return hasattr(type(values), "get_columns")


def as_pandas(values: Any) -> Any:
    """An Arrow, Polars or xarray table as pandas holds it, or as an array if it has no labels.

    Anything else stays as it is. pandas numbers unlabelled rows, so ask `row_labels` of the
    original.
    """
    if _is_arrow_table(values):
        return values.to_pandas(split_blocks=True)
    if _is_polars_frame(values):
        import pandas as pd  # Polars' own conversion would need pyarrow

        return pd.DataFrame({it.name: it.to_numpy() for it in values.get_columns()}, copy=False)
    if is_xarray(values):
        return values.to_pandas() if values.indexes and values.ndim <= 2 else values.to_numpy()
    return values


def row_labels(values: Any) -> Any:
    """A pandas index of the rows' labels, or None if they have none."""
    if is_xarray(values):
        return values.indexes.get(values.dims[0]) if values.ndim else None
    if _is_arrow_table(values):
        # pandas stores an index as columns. A mere range is not kept up when the rows are sorted.
        stored = (values.schema.pandas_metadata or {}).get("index_columns", ())
        kept = [name for name in stored if name in values.column_names]
        return as_pandas(values.select(kept)).index if kept else None
    return values.index if hasattr(values, "iloc") and not hasattr(values, "dask") else None


def column_labels(values: Any) -> Any:
    """The columns' names, or None. A map's columns are attributes, and name no axes."""
    if is_xarray(values):
        return values.indexes.get(values.dims[1]) if values.ndim == 2 else None
    if _is_arrow_table(values) or _is_polars_frame(values):
        values = as_pandas(values.slice(0, 0))
    return None if is_map(values) else getattr(values, "columns", None)


def is_default(labels: Any) -> bool:
    """Whether labels are absent, or the 0, 1, 2, ... that pandas makes up."""
    if labels is None:
        return True
    numbers = labels if hasattr(labels, "dtype") else np.asarray(labels)
    return numbers.dtype.kind in "iu" and np.array_equal(numbers, np.arange(len(numbers)))


def positions_of(
    wanted: Any, given: Any, name: str, error: type[Exception] = InputError
) -> Ints | None:
    """Where each `wanted` label is among the `given` ones, or None if they pair as they stand."""
    if wanted is None or given is None or wanted.equals(given):
        return None
    if is_default(wanted) != is_default(given) and not wanted.dtype.kind == given.dtype.kind == "i":
        if len(wanted) == len(given):
            warnings.warn(
                f"Only one side has labels, so {name} is paired by position; pass an array to say "
                "that this is meant.",
                stacklevel=2,
            )
        return None
    if not (wanted.is_unique and given.is_unique):
        raise error(
            f"The labels of {name} repeat and are in another order, so they cannot be matched; "
            "pass an array to pair by position."
        )
    positions = given.get_indexer(wanted)
    if (positions < 0).any() or len(given) != len(wanted):
        is_absent = (positions < 0).any()
        label = (wanted[positions < 0] if is_absent else given[~given.isin(wanted)]).tolist()[0]
        fault = f"lacks the label {label!r}" if is_absent else f"has the extra label {label!r}"
        raise error(
            f"{name} {fault}; give it the same labels, or pass an array to pair by position."
        )
    return np.asarray(positions)


def aligned(values: Any, labels: Any, name: str) -> Any:
    """Labelled values with their rows in the order of `labels`; anything else as it is."""
    positions, values = positions_of(labels, row_labels(values), name), as_pandas(values)
    return values if positions is None else values.iloc[positions]


def aligned_table(values: Any, rows: Any, columns: Any, name: str) -> Any:
    """`aligned`, and for a frame with a column per centre, in the order of `columns` too."""
    row_name, column_name = (getattr(labels, "name", None) for labels in (rows, columns))
    if is_xarray(values) and values.dims[1:] == (row_name,) != (column_name,):
        values = values.transpose()  # in xarray, a dimension is known by its name
    header, values = column_labels(values), aligned(values, rows, name)
    if header is None or len(header) == 1:
        return values
    wanted = columns if hasattr(columns, "equals") else None
    positions = positions_of(wanted, header, f"{name}'s header")
    return values if positions is None else values.iloc[:, positions]


def located(keys: list[Any], labels: Any, count: int, name: str) -> list[int]:
    """Where each key is. It is a label, or a position if no label could be mistaken for one."""
    known = [] if is_default(labels) else list(labels)
    places: dict[Any, int | None] = {}
    for at, label in enumerate(known):
        places[label] = None if label in places else at
    takes_positions = not any(isinstance(label, numbers.Real) for label in known)
    found = []
    for key in keys:
        is_number = isinstance(key, numbers.Real) and not isinstance(key, bool)
        if is_number and takes_positions:
            if not (0 <= key < count and key == int(key)):
                raise InputError(f"A {name} must be a number from 0 to {count - 1}, not {key!r}.")
            found.append(int(key))
        elif (place := places.get(key) if key.__hash__ else None) is not None:
            found.append(place)
        elif not known:
            raise InputError(f"A {name} must be a number from 0 to {count - 1}, not {key!r}.")
        else:
            fault = "repeats among" if key in known else "is not among"
            raise InputError(f"The {name} {key!r} {fault} the labels, which are like {known[0]!r}.")
    return found


def column_order(values: Any, like: Any, name: str) -> list[int] | None:
    """The columns of the frame `values` that hold the axes of the frame `like`, if they differ."""
    ours, theirs = column_labels(values), column_labels(like)
    if ours is None or theirs is None or list(ours) == list(theirs):
        return None
    for naming in (list, meanings):
        own, wanted = naming(list(ours)), naming(list(theirs))
        if len(set(own)) == len(own) == len(wanted) and set(own) == set(wanted):
            return [own.index(axis) for axis in wanted]
    on_globe = {"longitude": "x", "latitude": "y"}
    own, wanted = ([on_globe.get(axis, axis) for axis in each] for each in (own, wanted))
    if any(axis in own and own.index(axis) != at for at, axis in enumerate(wanted)):
        raise InputError(
            f"{name} has the columns {list(ours)}, and the points have {list(theirs)}; give both "
            "the same names, or pass an array to pair by position."
        )
    return None


def is_longitude_first(values: Any, name: str) -> bool:
    """Whether a frame of places says by its column names that longitude comes first."""
    names = column_labels(values)
    if names is None or len(names := list(names)) != 2:
        return False
    if meanings(names) == ["x", "y"]:
        raise InputError(
            f"It is unclear whether {names[0]!r} of {name} is the longitude, as on a map, or the "
            "latitude, which comes first; name the columns lat and lon."
        )
    first, second = map(globe_axis, names)
    return place_pairs(names) == [(1, 0)] or first == "longitude" or second == "latitude"


def squared_up(distances: Any) -> Any:
    """A frame of distances between the same places, with its columns in the order of its rows."""
    rows, columns = row_labels(distances), column_labels(distances)
    if rows is None or columns is None or not rows.is_unique or set(rows) != set(columns):
        return distances
    return distances if rows.equals(columns) else as_pandas(distances).loc[:, rows]
