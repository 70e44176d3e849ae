"""Maps out: the input's rows with their groups, or a shape for each group."""

import json
import math
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io.building.points import Points
from cbopt.io.formats.features import Collection, geometry_of
from cbopt.io.formats.maps import require_geopandas
from cbopt.io.inference.schema import Role
from cbopt.io.vocabulary import unused_name
from cbopt.io.writers.geopackages import Attributes, as_text, write_geopackage
from cbopt.io.writers.tables import Columns, label_column, typed_column
from cbopt.problem.crs import DEGREES, may_be_degrees
from cbopt.problem.shapes import repaired
from cbopt.result import Result

MAP_SUFFIXES = (".geojson", ".gpkg")


def is_map_path(path: PathLike | None) -> bool:
    return path is not None and Path(path).suffix.lower() in MAP_SUFFIXES


def check_map_path(path: PathLike, points: Points | None, *, merges: bool = False) -> None:
    """Fail before the solve on what writing a map would fail on after it."""
    if points is None or not (_has_geometry(points) or points.coordinates.shape[1] == 2):
        raise InputError(f"{path} would be a map, and the rows are no places; write a table.")
    if merges or not _is_geojson(path):
        require_geopandas(f"Writing {path}")
    crs = _own_crs(points)
    is_nowhere = crs is None or (not isinstance(crs, str) and crs.is_engineering)
    if _is_geojson(path) and is_nowhere and (merges or not _is_copied(points)):
        raise InputError(
            f"GeoJSON must say where on Earth it is, and {points.table.source} does not; pass "
            "--crs, or write .gpkg."
        )


def write_map(path: PathLike, points: Points, added: Columns) -> None:
    """Every row with its attributes and geometry, and labels that are empty in dropped rows."""
    table = points.table
    columns = {name: label_column(points.kept, labels).tolist() for name, labels in added.items()}
    if _is_geojson(path) and table.collection and _is_copied(points):
        labels = (dict(zip(columns, it, strict=True)) for it in zip(*columns.values(), strict=True))
        features = [
            feature | {"properties": (feature.get("properties") or {}) | own}
            for feature, own in zip(table.collection["features"], labels, strict=True)
        ]
        _save(path, table.collection | {"features": features})
        return
    attributes = _attributes(points) | columns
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
    unions = [shapely.union_all(group) if len(group) else None for group in groups]
    merged = geopandas.GeoSeries(shapely.orient_polygons(unions), crs=geometry.crs)
    frame = result.to_frame()
    if "site" not in frame:  # by the names that the labelled rows have
        frame = frame.drop(columns=["name"] * ("group_names" in result.details))
        frame.insert(0, unused_name("cluster", list(frame.columns)), list(result.names))
    attributes = {name: _values(column) for name, column in frame.items()}
    _write(path, attributes, merged)


def _is_geojson(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".geojson"


def _is_copied(points: Points) -> bool:
    """Whether the input is GeoJSON whose features can go out as they came."""
    return points.table.collection is not None and not points.table.options.crs


def _has_geometry(points: Points) -> bool:
    return points.geometry is not None or points.table.collection is not None


def _own_crs(points: Points) -> Any:
    """That of the geometry which is written."""
    table = points.table
    if points.geometry:
        return points.geometry.given.crs or points.geometry.places.crs
    # GeoJSON is in degrees, unless its own numbers say otherwise.
    is_of_geometry = {table.names[at] for at in points.axes.columns} == {"geometry"}
    if table.collection and (not is_of_geometry or may_be_degrees(_xy(points))):
        return DEGREES
    return points.located.reference


def _xy(points: Points) -> Any:
    xy = points.coordinates[:, points.axes.xy_order].astype(np.float64)
    if points.metric == "haversine":
        xy[:, 0] -= 360 * np.sign(xy[:, 0]) * (abs(xy[:, 0]) > 180)
    return xy


def _geometry(points: Points) -> Any:
    """A GeoSeries with a row for each of the table's."""
    import geopandas

    table, crs = points.table, _own_crs(points)
    if points.geometry:
        geometry = points.geometry.given
    elif table.collection is not None:
        geometry = geometry_of(table.collection, table.source)
    else:
        geometry = geopandas.GeoSeries.from_xy(*_xy(points).T, index=np.flatnonzero(points.kept))
        geometry = geometry.reindex(range(len(table)))
    return geometry if crs is None else geometry.set_crs(crs)


def _attributes(points: Points) -> Attributes:
    table, attributes = points.table, Attributes()
    for at, name in enumerate(table.names):
        is_shape = at in points.schema.of(Role.SHAPES)
        if is_shape or (not points.geometry and table.collection and name == "geometry"):
            continue
        name = name if table.has_header and name.strip() else f"column_{at + 1}"
        if name.casefold() in map(str.casefold, attributes):  # GeoPackage ignores case
            name = unused_name(name, [*table.names, *attributes])
        attributes[name] = _values(typed_column(table, at, at in points.like.numeric_columns))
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
        write_geopackage(path, attributes, geometry)
        return
    import shapely

    code = geometry.crs.to_epsg()
    geometry = geometry if code else geometry.to_crs(DEGREES)  # only a code can be stated
    texts = shapely.to_geojson(geometry.to_numpy())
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


def _wound(shape: Any) -> Any:
    """A geometry with outer rings counterclockwise and holes clockwise, as RFC 7946 asks."""

    def polygon(rings: list[Any]) -> list[Any]:
        return [
            it if _is_counterclockwise(it) == (at == 0) else it[::-1] for at, it in enumerate(rings)
        ]

    match shape:
        case {"type": "Polygon", "coordinates": list(rings)}:
            return shape | {"coordinates": polygon(rings)}
        case {"type": "MultiPolygon", "coordinates": list(polygons)}:
            return shape | {"coordinates": list(map(polygon, polygons))}
        case {"type": "GeometryCollection", "geometries": list(parts)}:
            return shape | {"geometries": list(map(_wound, parts))}
    return shape


def _is_counterclockwise(ring: list[Any]) -> bool:
    xy = np.array([vertex[:2] for vertex in ring], float).reshape(-1, 2)
    x, y = (xy - xy[:1]).T
    return bool(x[:-1] @ y[1:] > x[1:] @ y[:-1])


def _save(path: PathLike, collection: Collection) -> None:
    def plain(value: Any) -> Any:
        return float(value) if isinstance(value, Decimal) else as_text(value)

    features = [it | {"geometry": _wound(it.get("geometry"))} for it in collection["features"]]
    with atomic_path(path) as draft:
        text = json.dumps(collection | {"features": features}, ensure_ascii=False, default=plain)
        draft.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
