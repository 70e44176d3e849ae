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


def may_be_degrees(xy: Floats) -> bool:
    return bool(np.all(abs(xy) <= [360, 90 + 1e-6]))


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
