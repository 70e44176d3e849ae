"""The one way in. A file is known by its content, so that standard input works like any other."""

import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.formats import layers, text
from cbopt.io.formats.frames import frame_table, read_npy, read_parquet
from cbopt.io.formats.grid import tabulate
from cbopt.io.formats.instances import may_be_instance, read_instance
from cbopt.io.formats.records import is_json, read_json
from cbopt.io.formats.regular import regular_table
from cbopt.io.formats.table import Table
from cbopt.io.formats.tsplib import Instance
from cbopt.io.formats.weights import read_weights
from cbopt.io.formats.workbooks import read_workbook
from cbopt.io.source import Source
from cbopt.problem.maps import is_map

_LONG_FILE = 1_000_000  # bytes, from which a regular text is parsed in blocks
_ZIP, _OLD_EXCEL, _NPY, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"PAR1"
_BINARY = (_ZIP, _OLD_EXCEL, _NPY, _PARQUET, layers.SQLITE_START, layers.SHAPEFILE_START)


def read(source: Source) -> Table | Instance:
    """A table, or the costs of a benchmark instance.

    Raises:
        InputError: The file cannot be read, or could be read in two ways.
    """
    try:
        with _opened(source.path) as file:
            if (table := _long_text(file, source)) is not None:
                return table
            file.seek(0)
            content = file.read()
        table = _layer(content, source)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {source.path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    if table is not None:
        return table
    if source.options.layer:
        raise InputError(f"{source} has no layers, as a GeoPackage has.")
    if content.startswith(_NPY):
        return read_npy(content, source)
    if content.startswith(_PARQUET):
        return read_parquet(content, source)
    if content.startswith(_ZIP):
        return read_workbook(content, source)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is an old .xls or a locked workbook; save it as .xlsx or CSV.")
    return _text(*text.decode(content, source), source)


def read_table(source: Source) -> Table:
    if isinstance(table := read(source), Instance):
        raise InputError(
            f"{source.path} holds costs, not coordinates; use cbopt locate or cbopt assign."
        )
    return table


def holds_shapefile(path: PathLike) -> bool:
    return Path(path).is_dir() and bool(layers.shapefiles(layers.files_in(Path(path))))


@contextmanager
def _opened(path: PathLike) -> Iterator[IO[bytes]]:
    """The content, unzipped. Unlike a pipe, it can be read twice."""
    with ExitStack() as stack:
        if path == "-":
            file: Any = io.BytesIO(sys.stdin.buffer.read())
        elif Path(path).is_file():
            file = stack.enter_context(Path(path).open("rb"))
        else:
            file = io.BytesIO(b"" if Path(path).is_dir() else Path(path).read_bytes())
        is_zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if is_zipped:
            file = stack.enter_context(gzip.open(file))
        yield file


def _long_text(file: IO[bytes], source: Source) -> Table | None:
    start = file.read(_LONG_FILE)
    is_part = Path(source.path).suffix.lower() in layers.SHAPEFILE_PARTS
    if len(start) < _LONG_FILE or start.startswith(_BINARY) or is_part or source.options.layer:
        return None
    head, encoding = text.decode(start, source, is_whole=False)
    if is_json(head) or may_be_instance(head) or source.named_by == "neighbours":
        return None
    file.seek(0)
    return regular_table(file, encoding, source)


def _text(content: str, encoding: str, source: Source) -> Table | Instance:
    if is_json(content):
        return read_json(content, source)
    read_known = read_weights if source.named_by == "neighbours" else read_instance
    known = read_known(content, source)
    if known is not None:
        return known
    rows, delimiter, ledger = text.split(content, source)
    table = tabulate(rows, ledger, delimiter)
    table.encoding = encoding
    return table


def _layer(content: bytes, source: Source) -> Table | None:
    """The table of a GeoPackage or a shapefile, if the file is one."""
    file = Path(source.path)
    if content.startswith(layers.SQLITE_START):
        log = Path(f"{source.path}-wal")
        frame = layers.read_geopackage(content, log.read_bytes() if log.is_file() else b"", source)
    elif layers.shapefiles(files := _bundle(file, content)):
        frame = layers.read_shapefile(files, source)
    elif content.startswith(layers.SHAPEFILE_START):
        raise InputError(
            f"{source} is one part of a shapefile; give the .shp among them, or a zip."
        )
    elif file.is_dir():
        raise InputError(f"Cannot read {source.path}: it is a folder, and holds no shapefile.")
    elif packed := [name for name in files if name.lower().endswith((".gpkg", ".geojson"))]:
        raise InputError(f"{source} holds {packed[0]}; unpack it first.")
    else:
        return None
    if not is_map(frame):
        return frame_table(frame, source)
    return frame_table(frame.drop(columns="geometry"), source, frame.geometry)


def _bundle(file: Path, content: bytes) -> layers.Files:
    """The files of a folder or a zip, or those that belong with a part of a shapefile."""
    if file.is_dir():
        return layers.files_in(file)
    if content.startswith(_ZIP):
        return layers.zipped_files(content)
    if file.suffix.lower() not in layers.SHAPEFILE_PARTS:
        return {}
    return {name: it for name, it in layers.files_in(file.parent).items() if name[:-4] == file.stem}
