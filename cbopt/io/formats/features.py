"""GeoJSON. It is parsed here, so that points need no GeoPandas and features go out as they came."""

import re
from typing import Any

from cbopt.errors import InputError
from cbopt.io.formats.maps import has_geopandas, require_geopandas
from cbopt.io.options import ReadOptions
from cbopt.io.source import Source

Collection = dict[str, Any]


def collection_of(parsed: Any) -> Collection | None:
    """JSON as a FeatureCollection, if it is one, or one feature, or a list of them."""
    collection = {"type": "FeatureCollection", "features": parsed}
    if _is(parsed, "FeatureCollection"):
        collection = parsed
    elif _is(parsed, "Feature"):
        collection["features"] = [parsed]
    features = collection.get("features")
    is_sound = isinstance(features, list) and all(map(_is_feature, features))
    return collection if is_sound else None


def is_plain(collection: Collection, options: ReadOptions) -> bool:
    """Whether the features can be read as records: points in degrees, or columns by their flags."""
    if options.crs or stated_crs(collection) is not None:
        return False
    shapes = [shape for each in collection["features"] if (shape := each.get("geometry"))]
    if options.columns or options.lat:
        are_polygons = all(_is(it, "Polygon") or _is(it, "MultiPolygon") for it in shapes)
        return not (shapes and are_polygons and has_geopandas())
    points = sum(map(_is_point, shapes))
    return points == len(shapes) or (options.drop_missing and 2 * points >= len(shapes))


def stated_crs(collection: Collection) -> str | None:
    """The code that a file from before RFC 7946 gives, unless it is for plain degrees.

    Anything but a code is "": a link is never followed.
    """
    member = str(collection.get("crs"))
    if re.search(r"^None$|CRS84|\b4326\b", member):
        return None
    found = re.search(r"(EPSG|ESRI)\b.*?\b(\d{4,6})\b", member, re.I)
    return f"{found[1].upper()}:{found[2]}" if found else ""


def attributes_of(collection: Collection) -> list[dict[str, Any]]:
    """Each feature's properties, after its own id unless a property is called that."""
    return [
        ({"id": each["id"]} if "id" in each else {}) | (each.get("properties") or {})
        for each in collection["features"]
    ]


def geometry_of(collection: Collection, source: Source) -> Any:
    """A GeoSeries, as yet without a CRS."""
    require_geopandas(f"Reading the geometry of {source}")
    import geopandas
    import shapely

    shapes = []
    for row, feature in enumerate(collection["features"], 1):
        try:
            stated = feature.get("geometry")
            shapes.append(shapely.geometry.shape(stated) if stated else None)
        except (
            shapely.errors.ShapelyError,
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
        ) as error:
            raise InputError(
                f"In {source}, row {row} has a malformed geometry ({error})."
            ) from None
    return geopandas.GeoSeries(shapes)


def _is(value: Any, kind: str) -> bool:
    return isinstance(value, dict) and value.get("type") == kind


def _is_feature(value: Any) -> bool:
    return _is(value, "Feature") and isinstance(value.get("properties") or {}, dict)


def _is_point(shape: Any) -> bool:
    is_multi = _is(shape, "MultiPoint") and isinstance(shape.get("coordinates"), list)
    return _is(shape, "Point") or (is_multi and len(shape["coordinates"]) == 1)
