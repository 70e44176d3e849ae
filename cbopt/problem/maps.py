"""A map is a GeoDataFrame or GeoSeries of points or polygons. Its geometry alone says where a row
is: a polygon stands at its centroid. The other columns are attributes, which arguments may name.

GeoPandas is never imported here, and its helpers only once a map is met.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import InputError
from cbopt.problem import crs as systems
from cbopt.problem.axes import place_pairs
from cbopt.problem.shapes import repaired, repeated

_ASK_FOR_CRS = "state it with .set_crs(), or pass metric='euclidean' to take them as a plane"


class _Unstated(str):
    """A default that can be told from the same word given by a caller."""


DEFAULT_METRIC: str = _Unstated("euclidean")


class Places(NamedTuple):
    """A map as a problem sees it."""

    xy: Floats  # longitude first on the globe; NaN where a row has no geometry
    shapes: Any  # valid polygons in the same coordinates, or None for points
    metric: str
    crs: Any  # of those coordinates; None for a plane that is nowhere in particular
    notes: list[str]  # what was decided on the caller's behalf


def is_map(values: Any) -> bool:
    return hasattr(type(values), "to_crs") and not hasattr(values, "dask")


def attribute(frame: Any, value: Any, name: str) -> Any:
    """The column of a map that `value` names; anything else as it is."""
    if not (isinstance(value, str) and is_map(frame)):
        return value
    columns = [it for it in getattr(frame, "columns", ()) if it != _geometry(frame, name).name]
    if value not in columns:
        known = ", ".join(map(str, columns)) or "none"
        raise InputError(f"{name} names the column {value!r}, but the map's columns are: {known}.")
    return frame[value]


def metric_of(metric: Any, points: Any, sites: Any = None) -> Any:
    """The caller's metric. Where that is `DEFAULT_METRIC`, a map's CRS decides."""
    if not isinstance(metric, _Unstated):
        return metric
    if is_map(points):
        return _checked_places(points, "points", None).metric
    if not is_map(sites):
        return "euclidean"
    return "haversine" if _names_degrees(points) else _checked_places(sites, "sites", None).metric


def coordinates_of(values: Any, name: str, metric: str, like: Any = None) -> Any:
    """A map's places as plain coordinates, on the plane of the map `like` if there is one.

    Anything else is returned as it is, unless it is in degrees and `like` is not.
    """
    plane = like.crs if is_map(like) and metric == "euclidean" else None
    if not is_map(values):
        if plane is None or plane.is_geographic or not _names_degrees(values):
            return values
        ((latitude, longitude),) = place_pairs(list(values.columns))
        degrees = np.asarray(values)[:, [longitude, latitude]].astype(np.float64)
        return systems.transformed(degrees, systems.DEGREES, plane, name)
    places = _checked_places(values, name, metric)
    if metric == "haversine":
        return places.xy[:, ::-1]
    if is_map(like) and (plane is None) != (places.crs is None):
        raise InputError(f"Only one of the points and {name} has a CRS; state it with .set_crs().")
    return places.xy if plane is None else systems.transformed(places.xy, places.crs, plane, name)


def shapes_of(values: Any, metric: str | None = None) -> Any:
    """A map's polygons, in the coordinates of its problem; None for points or anything else.

    On the globe x is the longitude, which runs on past 180 where the map crosses the date line.
    """
    return _checked_places(values, "points", metric).shapes if is_map(values) else None


def places_of(
    series: Any, metric: str | None, name: str, row: Callable[[int], str], ask_for_crs: str
) -> Places:
    """`row` names a row in a message, and `ask_for_crs` says how a CRS can be stated."""
    import shapely

    shapes, notes = shapely.force_2d(np.asarray(series.array, object)), list[str]()
    shapes[shapely.is_empty(shapes)] = None
    are_polygons = _are_polygons(shapes, name, row)
    vertices, owners = shapely.get_coordinates(shapes, return_index=True)
    if not (is_finite := np.isfinite(vertices).all(axis=1)).all():
        raise InputError(f"In {name}, {row(owners[np.argmin(is_finite)])} is at no finite place.")
    metric, crs = _system(series.crs, vertices, metric, name, ask_for_crs, notes)
    if metric == "haversine":
        vertices = systems.transformed(vertices, crs, systems.DEGREES, name)
        vertices = _in_one_piece(vertices, owners) if are_polygons else vertices
        shapes, crs = shapely.set_coordinates(shapes, vertices), systems.DEGREES
    if are_polygons:
        shapes = _sound(shapes, series.to_numpy(), name, row, notes)
    centroids = shapely.centroid(shapes) if are_polygons else shapely.get_geometry(shapes, 0)
    xy = np.column_stack([shapely.get_x(centroids), shapely.get_y(centroids)])
    if are_polygons and len(twins := repeated(shapes, xy)):
        more = f", as are {len(twins) - 1:,} more" * (len(twins) > 1)
        first, again = map(row, twins[0].tolist())
        notes.append(f"In {name}, {again} is the same shape as {first}{more}; each counts twice.")
    return Places(xy, shapes if are_polygons else None, metric, crs, notes)


def _checked_places(values: Any, name: str, metric: str | None) -> Places:
    def row(at: int) -> str:
        return f"row {values.index[at : at + 1].tolist()[0]!r}"

    places = places_of(_geometry(values, name), metric, name, row, _ASK_FOR_CRS)
    if (is_missing := np.isnan(places.xy[:, 0])).any():
        raise InputError(f"In {name}, {_some(is_missing, row)} has no geometry; drop such rows.")
    for note in places.notes:
        warnings.warn(note, stacklevel=1)  # one place, so that a note is shown once
    return places


def _geometry(frame: Any, name: str) -> Any:
    try:
        return frame.geometry
    except AttributeError:
        raise InputError(f"{name} has no active geometry; call .set_geometry() first.") from None


def _names_degrees(values: Any) -> bool:
    names = list(getattr(values, "columns", ()))
    return len(names) == 2 and len(place_pairs(names)) == 1


def _some(is_meant: Bools, row: Callable[[int], str]) -> str:
    first, *others = np.flatnonzero(is_meant)
    return row(int(first)) + f" (like {len(others):,} more)" * bool(others)


def _are_polygons(shapes: Any, name: str, row: Callable[[int], str]) -> bool:
    """Whether the shapes are polygons. If not, they are single points; all else is refused."""
    import shapely

    dimensions = shapely.get_dimensions(shapes)
    is_point, is_polygon = shapely.get_num_coordinates(shapes) == 1, dimensions == 2
    if (is_other := (dimensions >= 0) & ~is_point & ~is_polygon).any():
        raise InputError(
            f"In {name}, {_some(is_other, row)} is a {shapes[np.argmax(is_other)].geom_type}; "
            "each row must be one point, or polygons."
        )
    if is_point.any() and is_polygon.any():
        raise InputError(
            f"In {name}, {_some(is_point, row)} is a point and {_some(is_polygon, row)} is a "
            "polygon; keep one kind."
        )
    if not (is_point.any() or is_polygon.any()):
        raise InputError(f"No row of {name} has a geometry.")
    return bool(is_polygon.any())


def _system(
    crs: Any, xy: Floats, metric: str | None, name: str, ask_for_crs: str, notes: list[str]
) -> tuple[str, Any]:
    """The metric, and the CRS that the coordinates are in."""
    if crs is not None:
        notes.extend(filter(None, [systems.plane_warning(crs, xy, name)]))
    if metric == "euclidean":
        return metric, crs
    is_degrees = crs is not None and crs.is_geographic and "degree" in systems.unit_of(crs).lower()
    if (crs is None or is_degrees) and not systems.may_be_degrees(xy):
        x, y = xy[np.argmax((abs(xy) / [360, 90]).max(axis=1))]
        stated = "has no CRS" if crs is None else f"is said to be in {crs.name}"
        swapped = ", unless they are swapped" * systems.may_be_degrees(xy[:, ::-1])
        raise InputError(
            f"{name} {stated}, and numbers such as {x:.8g}, {y:.8g} are no longitude and "
            f"latitude{swapped}. Find out its CRS and {ask_for_crs}."
        )
    if crs is None:
        if metric is None:
            notes.append(
                f"{name} has no CRS, and is read as longitude and latitude. If it has another, "
                f"{ask_for_crs}."
            )
        return "haversine", systems.DEGREES
    if crs.is_geocentric:
        raise InputError(f"{name} is in a geocentric CRS; convert it to longitude and latitude.")
    if metric or crs.is_geographic:
        return "haversine", crs
    if systems.is_for_display(crs):
        notes.append(f"{crs.name} stretches distances, so {name} is measured on the globe, in km.")
        return "haversine", crs
    notes.extend(filter(None, [systems.stretch_warning(crs, xy, name)]))
    return "euclidean", crs


def _in_one_piece(vertices: Floats, owners: Any) -> Floats:
    """Longitudes that run on past 180, in a shape and in a map that cross the date line."""
    longitudes = vertices[:, 0]
    eastward = np.where(longitudes < 0, longitudes + 360, longitudes)
    starts = np.flatnonzero(np.diff(owners, prepend=-1))

    def spans(values: Floats) -> Floats:
        return np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)

    is_cut = (spans(longitudes) > 180) & (spans(eastward) > 0) & (spans(eastward) < 180)
    is_moved = is_cut | (np.ptp(eastward) < np.ptp(longitudes) - 1) & (spans(eastward) < 180)
    is_moved = np.repeat(is_moved, np.diff(starts, append=len(owners)))
    return np.column_stack([np.where(is_moved, eastward, longitudes), vertices[:, 1]])


def _sound(shapes: Any, given: Any, name: str, row: Callable[[int], str], notes: list[str]) -> Any:
    """`repaired`, with a note of the faults that were given. Joining halves makes others."""
    import shapely

    is_faulty = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    is_faulty[is_faulty] = ~shapely.is_valid(given[is_faulty])
    if is_faulty.any():
        reason = shapely.is_valid_reason(given[np.argmax(is_faulty)])
        notes.append(
            f"In {name}, {_some(is_faulty, row)} is no valid polygon ({reason}), and is measured "
            "as repaired."
        )
    shapes = repaired(shapes)
    if (is_flat := shapely.area(shapes) == 0).any():
        raise InputError(f"In {name}, {_some(is_flat, row)} is a polygon without any area.")
    return shapes
