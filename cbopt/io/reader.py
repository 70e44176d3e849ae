"""The one way in. A file is known by its content, so that standard input works like any other."""

import gzip
import io
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io import delimited, features, layers
from cbopt.io.instances import read_instance
from cbopt.io.maps import attach, parsed_crs
from cbopt.io.matrix import Matrix
from cbopt.io.options import ReadOptions
from cbopt.io.records import is_json, parsed_json, records_of
from cbopt.io.table import Table
from cbopt.io.workbooks import read_workbook
from cbopt.problem.crs import DEGREES, may_be_degrees
from cbopt.problem.maps import is_map


def read(path: PathLike, options: ReadOptions, sheet_flag: str = "--sheet") -> Table | Matrix:
    source = "standard input" if path == "-" else Path(path).name or str(path)
    try:
        content = b"" if Path(path).is_dir() else _content(path)
        table = _layer(path, content, source, options, sheet_flag.replace("sheet", "layer"))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    if table is not None:
        return table
    if options.layer:
        raise InputError(f"{source} has no layers, as a GeoPackage has.")
    if content.startswith(b"\x93NUMPY"):
        return _npy(content, source, options)
    if content.startswith(b"PAR1"):
        return _parquet(content, source, options)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, source, options, sheet_flag)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old .xls or a locked workbook; save it as .xlsx or CSV.")
    notes: list[str] = []
    text, encoding = delimited.decode(content, source, options, notes)
    if is_json(text):
        return _json(text, source, options, notes)
    if (instance := read_instance(text, source, options)) is not None:
        return instance
    rows, delimiter = delimited.split(text, source, options)
    table = delimited.tabulate(rows, source, options, notes, delimiter)
    table.encoding = encoding
    return table


def frame_table(frame: Any, source: str, options: ReadOptions) -> Table:
    """A pandas frame as a table. Anything but complete columns of numbers is also kept as text."""
    if len(frame) == 0:
        raise InputError(f"{source} has no rows.")
    frame = frame.reset_index() if any(frame.index.names) else frame
    typed = [column for _, column in frame.items()]
    columns = [
        column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
        if column.dtype.kind in "iuf" and not column.isna().any()
        else np.where(column.isna(), "", np.array(list(map(str, column)), object))
        for column in typed
    ]
    names, lines = list(map(str, frame.columns)), np.arange(1, len(frame) + 1)
    return Table(source, names, columns, lines, True, options, typed=typed)


def holds_shapefile(path: PathLike) -> bool:
    return Path(path).is_dir() and bool(layers.shapefiles(layers.files_in(Path(path))))


def _content(path: PathLike) -> bytes:
    content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def _layer(
    path: PathLike, content: bytes, source: str, options: ReadOptions, flag: str
) -> Table | None:
    """The table of a GeoPackage or a shapefile, if the file is one."""
    file, notes = Path(path), list[str]()
    if content.startswith(layers.SQLITE_START):
        log = Path(f"{path}-wal")
        edits = log.read_bytes() if log.is_file() else b""
        frame = layers.read_geopackage(content, edits, source, options, flag, notes)
    elif layers.shapefiles(files := _bundle(file, content)):
        frame = layers.read_shapefile(files, source, options, flag, notes)
    elif content.startswith(layers.SHAPEFILE_START):
        raise InputError(
            f"{source} is one part of a shapefile; give the .shp among them, or a zip."
        )
    elif file.is_dir():
        raise InputError(f"Cannot read {path}: it is a folder, and holds no shapefile.")
    elif packed := [name for name in files if name.lower().endswith((".gpkg", ".geojson"))]:
        raise InputError(f"{source} holds {packed[0]}; unpack it first.")
    else:
        return None
    table = frame_table(frame.drop(columns="geometry", errors="ignore"), source, options)
    table.notes = notes
    return attach(table, frame.geometry) if is_map(frame) else table


def _bundle(file: Path, content: bytes) -> layers.Files:
    """The files of a folder or a zip, or those that belong with a part of a shapefile."""
    if file.is_dir():
        return layers.files_in(file)
    if content.startswith(b"PK\x03\x04"):
        return layers.zipped_files(content)
    if file.suffix.lower() not in layers.SHAPEFILE_PARTS:
        return {}
    return {name: it for name, it in layers.files_in(file.parent).items() if name[:-4] == file.stem}


def _json(text: str, source: str, options: ReadOptions, notes: list[str]) -> Table:
    rows = parsed_json(text, source)
    collection = features.collection_of(rows)
    is_records = collection is None or features.is_plain(collection, options)
    if collection is not None:
        rows = collection["features"] if is_records else features.attributes_of(collection)
    frame, has_names = records_of(rows, source)
    table = frame_table(frame, source, options)
    table.has_header, table.notes, table.collection = has_names, notes, collection
    if collection is None or is_records:
        return table
    geometry, code = features.geometry_of(collection, source), features.stated_crs(collection)
    if code is None and may_be_degrees(geometry.total_bounds.reshape(2, 2)):
        code = DEGREES
    if code is None or (options.crs and not code):
        return attach(table, geometry)
    return attach(table, geometry.set_crs(parsed_crs(code, source)))


def _npy(content: bytes, source: str, options: ReadOptions) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"Cannot read {source}: {error}.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"{source} must hold rows of real numbers, not {array.dtype} of shape {array.shape}."
        )
    columns = list(array.reshape(len(array), -1).T)
    names = [str(at + 1) for at in range(len(columns))]
    return Table(source, names, columns, np.arange(1, len(array) + 1), False, options)


def _parquet(content: bytes, source: str, options: ReadOptions) -> Table:
    import pandas as pd

    try:
        # Arrow's types, since NumPy's would turn whole numbers beside a null into floats.
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="pyarrow")
        return frame_table(frame, source, options)
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow: pip install pyarrow (cbopt's parquet extra)."
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source} as Parquet: {error}") from None
