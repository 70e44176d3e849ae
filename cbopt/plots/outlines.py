"""Polygons as the rings that get drawn. Only a caller who has shapes needs Shapely."""

from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints, group_order

Rings = list[Floats]  # a polygon's outside, and then its holes, which wind the other way

_DRAWN_CORNERS = 150_000
_FINEST_DETAIL = 1e-5  # of the map's width
_COARSENINGS = 7


def drawable(shapes: Any) -> Any:
    """The shapes, with few enough corners for a smooth page."""
    import shapely

    left, bottom, right, top = shapely.total_bounds(shapes)
    finest = _FINEST_DETAIL * max(right - left, top - bottom)
    for tolerance in finest * 2.0 ** np.arange(_COARSENINGS):
        if shapely.get_num_coordinates(shapes).sum() <= _DRAWN_CORNERS:
            break
        shapes = shapely.simplify(shapes, tolerance)
    return shapes


def boxes(shapes: Any) -> Floats:
    """Each shape's lower left and upper right corners."""
    import shapely

    return np.asarray(shapely.bounds(shapes).reshape(-1, 2, 2))


def polygons(shapes: Any) -> list[list[Rings]]:
    """The parts of each shape."""
    import shapely

    parts, owners = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    ends = np.cumsum(shapely.get_num_coordinates(rings))
    corners = np.split(shapely.get_coordinates(rings), ends[:-1])
    is_outside = np.diff(part_of, prepend=-1) > 0
    steps = np.where(shapely.is_ccw(rings) == is_outside, 1, -1)
    found: list[list[Rings]] = [[] for _ in shapes]
    for at, owner in enumerate(owners[part_of]):
        if is_outside[at]:
            found[owner].append([])
        found[owner][-1].append(corners[at][:: steps[at]])
    return found


def borders(shapes: Any, labels: Ints) -> list[Floats]:
    """The lines around each group. A hole is another group's line, a lake or a drawing error."""
    import shapely

    order = group_order(labels)
    groups = np.split(shapes[order], np.flatnonzero(np.diff(labels[order])) + 1)
    merged = drawable(np.array([shapely.union_all(each) for each in groups]))
    return [rings[0] for parts in polygons(merged) for rings in parts]
