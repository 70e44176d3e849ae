"""What a coordinate reference system (CRS) says about distances, and the way from one to another.

Coordinates here are x, y or longitude, latitude, whatever order the CRS itself declares.
"""

import re
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError

DEGREES = "EPSG:4326"

# Projections for showing the whole world. At 60 degrees they double distances.
_FOR_DISPLAY = r"(popular visualisation pseudo )?mercator|equidistant cylindrical|miller"
_TOLERATED_STRETCH = 0.1
_GRID_SIZE = 10_000  # the coordinates of a national grid are mostly larger, and degrees never are
_FAR = 10  # times the size of the regions, between two that should be one


def may_be_degrees(xy: Floats) -> bool:
    return bool(np.all(abs(xy) <= [360, 90 + 1e-6]))


def degrees_beside_metres(small: Floats, large: Floats) -> bool:
    """Whether the first places look like degrees, and lie outside the second, on a grid."""
    return bool(
        np.all(abs(small) <= 360)
        and np.any(small % 1)
        and np.median(abs(large).max(axis=1)) > _GRID_SIZE
        and _outside(large, small).min() > 0
    )


def fit_crosswise(points: Floats, sites: Floats) -> bool:
    """Whether the sites lie much nearer to the points with their two axes swapped."""
    straight, crossed = (_outside(points, each).sum() for each in (sites, sites[:, ::-1]))
    return bool(straight > 2 * crossed + 0.25 * np.ptp(points, axis=0).sum() * len(sites))


def misfit(points: Floats, sites: Floats, name: str, other: str) -> str:
    """What to say if the sites, called `other`, lie nowhere near the points; or else ""."""
    size = np.ptp(points, axis=0).sum()
    away, crossed = (_outside(points, each).min() for each in (sites, sites[:, ::-1]))
    if size > 0 and away > size and crossed < away / _FAR:
        return f"All of {other} lies outside {name}, and would not with its two axes swapped."
    if size > 0 and away > _FAR * size and len(points) > 2:
        return f"All of {other} lies far from {name}; check that both have one unit and one CRS."
    return ""


def may_have_northing_first(crs: Any, xy: Floats) -> bool:
    """Whether the CRS lists the northing first, and these places fit its area that way round."""
    return (
        crs.is_projected
        and crs.axis_info[0].direction == "north"
        and _share_within(crs, xy[:, ::-1]) > 0.5
    )


def plane_warning(crs: Any, xy: Floats, name: str) -> str:
    """What to say if these places do not seem to be on the plane of this CRS; or else ""."""
    if not crs.is_projected:
        return ""
    if may_be_degrees(xy) and np.any(xy % 1):
        return (
            f"{name} is said to be in {crs.name}, but its numbers look like degrees. If they are, "
            f"its CRS is {DEGREES}."
        )
    if _share_within(crs, xy) < 0.5 < _share_within(crs, xy[:, ::-1]):
        return (
            f"{name} lies outside the area of {crs.name}, and would not with x and y swapped. x is "
            "read as the easting, but may be the northing."
        )
    return ""


def is_for_display(crs: Any) -> bool:
    """Whether the CRS is a projection like Web Mercator, whose plane has no true distances."""
    flat = crs.to_2d()
    operation = (flat.source_crs if flat.is_bound else flat).coordinate_operation
    method = operation.method_name.replace("_", " ") if operation else ""
    return bool(re.match(_FOR_DISPLAY, method, re.I))


def unit_of(crs: Any) -> str:
    return str(crs.axis_info[0].unit_name)


def stretch_warning(crs: Any, xy: Floats, name: str) -> str:
    """What to say if the plane is far from true to scale at these places; or else ""."""
    from pyproj import Proj
    from pyproj.exceptions import ProjError

    if not crs.is_projected:
        return ""
    try:
        projection = Proj(crs)
        factors = projection.get_factors(*projection(*xy[:: len(xy) // 200 + 1].T, inverse=True))
    except ProjError:  # some projections have no inverse
        return ""
    stretch = np.max(abs(np.array([factors.tissot_semimajor, factors.tissot_semiminor]) - 1))
    if stretch <= _TOLERATED_STRETCH:
        return ""
    fault = f"distorts distances by up to {stretch:.0%}" if np.isfinite(stretch) else "is undefined"
    return (
        f"{crs.name} {fault} where {name} lies; check the CRS, or choose the haversine metric for "
        "great circles."
    )


def transformed(xy: Floats, source: Any, target: Any, name: str) -> Floats:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    source, target = CRS(source), CRS(target)
    if source.equals(target, ignore_axis_order=True):
        return xy
    fault = f"Cannot convert {name} from {source.name} to {target.name}"
    try:
        moved = np.array(Transformer.from_crs(source, target, always_xy=True).transform(*xy.T)).T
    except ProjError:
        raise InputError(f"{fault}: no conversion between them is known.") from None
    if not (is_finite := np.isfinite(moved).all(axis=1)).all():
        x, y = xy[np.argmin(is_finite)]
        raise InputError(f"{fault}: {x:.8g}, {y:.8g} is outside their range; check the CRS.")
    return moved


def _outside(region: Floats, places: Floats) -> Floats:
    """How far each place is from the box around `region`, along the axes."""
    low, high = region.min(axis=0), region.max(axis=0)
    return np.asarray((np.maximum(low - places, 0) + np.maximum(places - high, 0)).sum(axis=1))


def _share_within(crs: Any, xy: Floats) -> float:
    """The share of the places within a degree of the area that the CRS is for; 1 if it has none."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if (area := crs.area_of_use) is None or crs.geodetic_crs is None:
        return 1.0
    try:
        to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        east, north = np.array(to_degrees.transform(*xy[:: len(xy) // 200 + 1].T.tolist()))
    except ProjError:  # some projections have no inverse
        return 1.0
    with np.errstate(invalid="ignore"):
        is_between = (east - area.west + 1) % 360 <= ((area.east - area.west) % 360 or 360) + 2
    return float(np.mean(is_between & (area.south - 1 <= north) & (north <= area.north + 1)))
