"""A layer of a GeoPackage, or a shapefile: loose, zipped or in a folder.

GDAL takes some paths for addresses, and some files for lists of them. So it never sees the user's
path: it gets copies under fixed names, whose first bytes have shown what they are.
"""

import io
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from cbopt.errors import InputError
from cbopt.io.formats.maps import require_geopandas
from cbopt.io.source import Source

SHAPEFILE_START = b"\x00\x00\x27\x0a"
SQLITE_START = b"SQLite format 3\x00"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")

_NULLABLE = {"bool": "boolean", "int16": "Int16", "int32": "Int32", "int64": "Int64"}

Files = dict[str, Callable[[], bytes]]  # how to read each, by name


def files_in(folder: Path) -> Files:
    return {file.name: file.read_bytes for file in folder.iterdir()}


def zipped_files(content: bytes) -> Files:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except zipfile.BadZipFile:
        return {}
    return {name: zipfile.Path(archive, name).read_bytes for name in archive.namelist()}


def shapefiles(files: Iterable[str]) -> list[str]:
    """The names that end in .shp, without the hidden twins that macOS adds."""
    paths = map(PurePosixPath, sorted(files))
    return [str(it) for it in paths if it.suffix.lower() == ".shp" and not it.name.startswith(".")]


def read_shapefile(files: Files, source: Source) -> Any:
    require_geopandas(f"Reading {source}")
    stems = [name[:-4] for name in shapefiles(files)]
    stem = _chosen(stems, source)
    try:
        parts = {
            name[-4:].lower(): read()
            for name, read in files.items()
            if name[:-4] == stem and name[-4:].lower() in SHAPEFILE_PARTS
        }
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"Cannot unpack {source}: {error}.") from None
    if missing := [stem + suffix for suffix in SHAPEFILE_PARTS[:3] if suffix not in parts]:
        raise InputError(f"{source} lacks {missing[0]}; a shapefile needs its .shx and .dbf too.")
    shapes, count = parts[".shp"], (len(parts[".shx"]) - 100) // 8
    is_whole = len(shapes) >= 2 * int.from_bytes(shapes[24:28])  # as its header gives its length
    if not (shapes.startswith(SHAPEFILE_START) and is_whole):
        raise InputError(f"{stem}.shp is cut short, or is no shapefile.")
    if (rows := int.from_bytes(parts[".dbf"][4:8], "little")) != count:
        raise InputError(f"{stem}.dbf has {rows:,} rows for {count:,} shapes; they do not match.")
    encoding = source.options.encoding or (None if ".cpg" in parts else _encoding(parts, source))
    with tempfile.TemporaryDirectory() as folder:
        for suffix, content in parts.items():
            Path(folder, f"map{suffix}").write_bytes(content)
        return _frame(Path(folder, "map.shp"), source, encoding=encoding)


def read_geopackage(content: bytes, log: bytes, source: Source) -> Any:
    """`log` is the -wal file, which holds the latest edits while a GIS has the package open."""
    if not content[68:72].startswith(b"GP"):
        raise InputError(f"{source} is an SQLite database but no GeoPackage; export it as one.")
    require_geopandas(f"Reading {source}")
    import pyogrio

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "map.gpkg")).write_bytes(content)
        Path(folder, "map.gpkg-wal").write_bytes(log)
        layers = _through_gdal(pyogrio.list_layers, path, source)
        return _frame(path, source, layer=_chosen(_candidates(dict(layers), source), source))


def _candidates(kinds: dict[str, str | None], source: Source) -> list[str]:
    """Unless a flag names a layer: lines for roads, and points or polygons for any other table."""
    wants_lines = source.named_by == "network"
    fitting = [name for name, kind in kinds.items() if kind and ("Line" in kind) == wants_lines]
    if source.options.layer or not fitting:
        return list(kinds)
    if len(fitting) == 1 < len(kinds):
        source.note(f"Read the layer {fitting[0]} of {source}; {source.flag('layer')} chooses.")
    return fitting


def _chosen(names: list[str], source: Source) -> str:
    wanted, flag = source.options.layer, source.flag("layer")
    if not names:
        raise InputError(f"{source} has no layer.")
    found = [
        name
        for name in names
        if wanted is None or wanted.casefold() in (name.casefold(), name.casefold().split("/")[-1])
    ]
    if len(found) != 1:
        fault = "has several layers" if found else f"has no layer {wanted!r}"
        raise InputError(f"{source} {fault}; choose among {', '.join(names)} with {flag}.")
    return found[0]


def _encoding(parts: dict[str, bytes], source: Source) -> str | None:
    """Without a .cpg file: UTF-8 if the text is that, or else what the table's header says."""
    table = parts[".dbf"]
    try:
        table[int.from_bytes(table[8:10], "little") :].decode()
    except UnicodeError:
        flag = source.flag("encoding")
        source.note(f"{source} has no .cpg file; if its text looks wrong, pass {flag}.")
        return None
    return "utf-8"


def _frame(path: Path, source: Source, **arguments: Any) -> Any:
    """A GeoDataFrame with the layer's own types, and its key as a column."""
    import pyogrio

    def read(**only: Any) -> Any:
        reader = partial(pyogrio.read_dataframe, fid_as_index=True, on_invalid="fix", **only)
        return _through_gdal(reader, path, source, **arguments)

    frame, info = read(), _through_gdal(pyogrio.read_info, path, source, **arguments)
    for name, kind in zip(info["fields"], info["dtypes"], strict=True):
        if kind == "int64" and frame[name].hasnans and frame[name].abs().max() >= 2**53:
            # Beside a null, whole numbers are read as floats, which round such as these.
            filled = '"{}" IS NOT NULL'.format(name.replace('"', '""'))
            frame[name] = read(columns=[name], where=filled)[name].astype("Int64")
        elif kind in _NULLABLE:
            frame[name] = frame[name].astype(_NULLABLE[kind])
        elif kind == "datetime64[D]":
            frame[name] = frame[name].dt.date
    if key := info["fid_column"]:
        frame.insert(0, key, frame.index)
    return frame.reset_index(drop=True)


def _through_gdal(read: Any, path: Path, source: Source, **arguments: Any) -> Any:
    """GDAL's errors and warnings, in the user's own name for the file."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = read(path, **arguments)
    except (RuntimeError, ValueError, LookupError) as error:
        cause = str(error).replace(str(path), str(source)).split("; It might help")[0].rstrip(".")
        raise InputError(f"Cannot read {source}: {cause}.") from None
    said = (str(it.message) for it in caught if it.category in (RuntimeWarning, UserWarning))
    for text in list(dict.fromkeys(said))[:3]:
        source.warn(text.replace(str(path), str(source)))
    return found
