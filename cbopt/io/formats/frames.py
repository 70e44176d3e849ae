"""Formats that have types of their own, as tables: frames, NumPy arrays, Parquet and GeoParquet."""

import io
from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.maps import has_geopandas, map_column
from cbopt.io.formats.table import Table
from cbopt.io.source import Source
from cbopt.io.vocabulary import unused_name


def frame_table(frame: Any, source: Source, geometry: Any = None, **more: Any) -> Table:
    """Anything but complete columns of numbers is also kept as text. `geometry` makes it a map."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    columns = [
        Column(
            str(name),
            column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
            if column.dtype.kind in "iuf" and not column.isna().any()
            else np.where(column.isna(), "", np.array(list(map(_text, column)), object)),
            column,
        )
        for name, column in frame.items()
    ]
    if geometry is not None:
        name = unused_name("geometry", [column.name for column in columns])
        columns.append(map_column(name, geometry))
    return Table.of_records(source, columns, **more)


def read_npy(content: bytes, source: Source) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"Cannot read {source}: {error}.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"{source} must hold rows of real numbers, not {array.dtype} of shape {array.shape}."
        )
    columns = [Column(str(n), it) for n, it in enumerate(array.reshape(len(array), -1).T, 1)]
    return Table.of_records(source, columns, has_header=False)


def read_parquet(content: bytes, source: Source) -> Table:
    import pandas as pd

    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow: pip install pyarrow (cbopt's parquet extra)."
        ) from None
    try:
        # Arrow's types, since NumPy's would turn whole numbers beside a null into floats.
        frame, geometry = pd.read_parquet(io.BytesIO(content), dtype_backend="pyarrow"), None
        is_map = b"geo" in (parquet.read_schema(io.BytesIO(content)).metadata or {})
        if is_map and has_geopandas() and not source.options.as_released:
            import geopandas

            geometry = geopandas.read_parquet(io.BytesIO(content)).geometry
            frame, geometry = frame.drop(columns=geometry.name), geometry.reset_index(drop=True)
    except (OSError, ValueError, LookupError, ArrowException) as error:
        raise InputError(f"Cannot read {source} as Parquet: {error}") from None
    return frame_table(frame, source, geometry)


def _text(cell: Any) -> str:
    return cell.hex() if isinstance(cell, bytes) else str(cell)
