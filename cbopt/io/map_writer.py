"""Maps out: the input's rows with their groups, or a shape for each group."""

import json
import math
import re
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io.features import Collection, geometry_of
from cbopt.io.layers import require_geopandas
from cbopt.io.points import Points
from cbopt.io.table import unused_name
from cbopt.io.writer import typed_column
from cbopt.problem.crs import DEGREES
from cbopt.problem.shapes import repaired
from cbopt.result import Result

MAP_SUFFIXES = (".geojson", ".gpkg")

Attributes = dict[str, list[Any]]  # None where a value is missing

_FIELD_TYPES = {
    "integer": "int64",
    "floating": "float64",
    "mixed-integer-float": "float64",
    "decimal": "float64",
    "boolean": "bool",
    "date": "datetime64[D]",
    "datetime": "datetime64[ms]",
}


def is_map_path(path: PathLike | None) -> bool:
    return path is not None and Path(path).suffix.lower() in MAP_SUFFIXES


def check_map_path(path: PathLike, points: Points | None, *, merges: bool = False) -> None:
    """Fail before the solve on what writing a map would fail on after it."""
    if points is None or not (_has_geometry(points) or points.coordinates.shape[1] == 2):
        raise InputError(f"{path} would be a map, and the rows are no places; write a table.")
    if merges or not _is_geojson(path):
        require_geopandas(f"Writing {path}")
    if _is_geojson(path) and points.table.collection is None and _own_crs(points) is None:
        raise InputError(
            f"GeoJSON must say where on Earth it is, and {points.table.source} does not; pass "
            "--crs, or write .gpkg."
        )


def write_map(path: PathLike, points: Points, name: str, labels: Sequence[Any]) -> None:
    """Every row with its attributes and geometry, and a label that is empty in dropped rows."""
    table, column = points.table, np.full(len(points.table), None, object)
    column[points.kept] = labels
    if _is_geojson(path) and table.collection is not None and not table.options.crs:
        features = [
            feature | {"properties": {**(feature.get("properties") or {}), name: label}}
            for feature, label in zip(table.collection["features"], column, strict=True)
        ]
        _save(path, table.collection | {"features": features})
        return
    attributes = _attributes(points) | {name: column.tolist()}
    if _is_geojson(path) and not _has_geometry(points) and points.metric == "haversine":
        places = np.full(len(table), None, object)
        places[points.kept] = [{"type": "Point", "coordinates": xy} for xy in _xy(points).tolist()]
        _save(path, _collection(attributes, places))
    else:
        _write(path, attributes, _geometry(points))


def write_territories(path: PathLike, points: Points, result: Result) -> None:
    """Each group's shapes as one, with its row of `result.to_frame()`."""
    import geopandas
    import shapely

    geometry = _geometry(points)[points.kept]
    shapes = repaired(geometry.to_numpy())
    groups = [shapes[result.labels == group] for group in range(len(result.loads))]
    merged = geopandas.GeoSeries([shapely.union_all(it) if len(it) else None for it in groups])
    frame = result.to_frame()
    if "site" not in frame:
        frame = frame.reset_index(names=unused_name("cluster", list(frame.columns)))
    attributes = {name: _values(column) for name, column in frame.items()}
    _write(path, attributes, merged if geometry.crs is None else merged.set_crs(geometry.crs))


def _is_geojson(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".geojson"


def _has_geometry(points: Points) -> bool:
    return points.table.geometry is not None or points.table.collection is not None


def _own_crs(points: Points) -> Any:
    """That of the geometry which is written."""
    table = points.table
    if table.geometry is None:
        return DEGREES if table.collection is not None else points.reference
    return points.reference if table.geometry.crs is None else table.geometry.crs


def _xy(points: Points) -> Any:
    xy = points.coordinates[:, points.axes.xy_order].astype(np.float64)
    if points.metric == "haversine":
        xy[:, 0] -= 360 * np.sign(xy[:, 0]) * (abs(xy[:, 0]) > 180)
    return xy


def _geometry(points: Points) -> Any:
    """A GeoSeries with a row for each of the table's."""
    import geopandas

    table, crs = points.table, _own_crs(points)
    if table.geometry is not None:
        geometry = table.geometry
    elif table.collection is not None:
        geometry = geometry_of(table.collection, table.source)
    else:
        geometry = geopandas.GeoSeries.from_xy(*_xy(points).T, index=np.flatnonzero(points.kept))
        geometry = geometry.reindex(range(len(table)))
    return geometry if crs is None else geometry.set_crs(crs)


def _attributes(points: Points) -> Attributes:
    table, attributes = points.table, Attributes()
    for at, name in enumerate(table.names):
        is_last = table.geometry is not None and at == len(table.names) - 1
        if is_last or (table.geometry is None and table.collection and name == "geometry"):
            continue
        name = name if table.has_header and name.strip() else f"column_{at + 1}"
        if name.casefold() in map(str.casefold, attributes):  # GeoPackage ignores case
            name = unused_name(name, [*table.names, *attributes])
        attributes[name] = _values(typed_column(table, at, at in points.numeric_columns))
    ids = [feature.get("id") for feature in (table.collection or {}).get("features", ())]
    if "id" not in map(str.casefold, attributes) and any(each is not None for each in ids):
        attributes["id"] = ids
    return attributes


def _values(column: Any) -> list[Any]:
    import pandas as pd

    cells = column.tolist() if hasattr(column, "tolist") else column
    return [None if pd.api.types.is_scalar(it) and pd.isna(it) else it for it in cells]


def _write(path: PathLike, attributes: Attributes, geometry: Any) -> None:
    if not _is_geojson(path):
        _write_geopackage(path, attributes, geometry)
        return
    import shapely

    code = geometry.crs.to_epsg()
    geometry = geometry if code else geometry.to_crs(DEGREES)  # only a code can be stated
    texts = shapely.to_geojson(shapely.orient_polygons(geometry.to_numpy()))
    collection = _collection(attributes, [text and json.loads(text) for text in texts])
    if code not in (None, 4326):
        system = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
        collection = {"type": collection["type"], "crs": system} | collection
    _save(path, collection)


def _collection(attributes: Attributes, shapes: Any) -> Collection:
    def finite(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = zip(*attributes.values(), strict=True)
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(attributes, map(finite, row), strict=True)),
            "geometry": shape,
        }
        for row, shape in zip(rows, shapes, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def _save(path: PathLike, collection: Collection) -> None:
    def plain(value: Any) -> Any:
        return float(value) if isinstance(value, Decimal) else _text(value)

    with atomic_path(path) as draft:
        text = json.dumps(collection, ensure_ascii=False, default=plain)
        draft.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _text(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


def _write_geopackage(path: PathLike, attributes: Attributes, geometry: Any) -> None:

    from pyogrio import raw

    names, keys = list(attributes), attributes.get("fid", [None])
    is_key = all(type(key) is int and key >= 0 for key in keys) and keys == sorted(set(keys))
    kinds = set(geometry.geom_type.dropna())
    kind = kinds.pop() if len(kinds) == 1 else "Unknown"
    columns = {
        "FID": "fid" if is_key else unused_name("fid", names),
        "GEOMETRY_NAME": unused_name("geom", names),
    }
    # Written aside, since GDAL reads more into a path than the name of a file.
    with atomic_path(path) as draft, tempfile.TemporaryDirectory() as folder:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of having no CRS
            raw.write(
                str(package := Path(folder, "map.gpkg")),
                geometry.to_wkb().to_numpy(object, na_value=None),
                [_field(values) for values in attributes.values()],
                names,
                [np.array([value is None for value in values]) for values in attributes.values()],
                layer=re.sub(
                    r"^(gpkg|sqlite|rtree)|^\W", r"map_\g<0>", Path(path).stem, flags=re.I
                ),
                driver="GPKG",
                geometry_type=kind + " Z" * (kind != "Unknown" and bool(geometry.has_z.any())),
                crs=geometry.crs and geometry.crs.to_wkt(),
                layer_options=columns,
            )
        shutil.copyfile(package, draft)


def _field(values: list[Any]) -> Any:
    """An array in the type that all the values have, or else of text. Gaps hold any value."""
    import pandas as pd

    present = [value for value in values if value is not None]
    kind = _FIELD_TYPES.get(pd.api.types.infer_dtype(present))
    if kind and not any(getattr(value, "tzinfo", None) for value in present):
        with suppress(OverflowError):
            return np.array([present[0] if value is None else value for value in values], kind)
    return np.array([None if value is None else _text(value) for value in values], object)
