"""Which polygons are neighbours: those that share a stretch of border, and not just a corner.

Most maps list a common border's vertices in both units, so equal edges are paired first. Only the
edges that are left over, at junctions, gaps and coasts, are measured against each other.
"""

from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints

# All are shares of the narrower unit's width. Edges within a gap of each other are a border if they
# stay so for a length that two corners, facing each other, do not reach. The wide gap forgives
# rounding and careless drawing, and the narrow one finds short borders that are exact.
_LENGTH_BY_GAP = {1e-3: 1e-2, 1e-7: 1e-4}
_LEAST_OVERLAP = 5e-3  # the side of a square of the same area
_NEAR_GAP, _NEAR_LENGTH = 0.03, 0.2  # units that stay this near for this long nearly touch
_KM_PER_DEGREE = 111.195


def border_pairs(shapes: Any) -> Ints:
    """The positions of each two neighbours among valid polygons, sorted, the lower one first."""
    import shapely
    from scipy import sparse

    shapes = np.asarray(shapes, object)
    edges, owners = _edges(shapes)
    distinct, numbers = np.unique(edges.view("V32").ravel(), return_inverse=True)
    has_edge = sparse.csr_array(
        (np.ones(len(edges), bool), (numbers, owners)), (len(distinct), len(shapes))
    )
    sharing = np.column_stack(sparse.triu(has_edge.T @ has_edge, 1).nonzero())
    is_loose = np.diff(has_edge.indptr)[numbers] == 1
    widths = np.sqrt(shapely.area(shapes))
    alongside = _alongside(edges[is_loose], owners[is_loose], widths)
    known = np.vstack([sharing, alongside]).astype(np.int64)
    overlapping = _overlapping(shapes, np.unique(owners[is_loose]), widths, known)
    return np.unique(np.vstack([known, overlapping]), axis=0)


def pairs_within(shapes: Any, known: Ints, tolerance: float) -> Ints:
    """The pairs, beyond the known ones, whose borders stay within `tolerance` of each other."""
    import shapely

    widths = np.sqrt(shapely.area(shapes))
    # Two corners that face each other stay within the tolerance for up to twice its length.
    least = np.clip(3 * tolerance, max(_LENGTH_BY_GAP.values()) * widths, widths / 2)
    return _beside(shapes, known, np.full(len(shapes), tolerance * (1 + 1e-9)), least)


def near_misses(shapes: Any, known: Ints) -> tuple[Ints, Floats]:
    """The pairs that nearly touch along a border beyond the known ones, and their gaps."""
    import shapely

    widths = np.sqrt(shapely.area(shapes))
    pairs = _beside(shapes, known, _NEAR_GAP * widths, _NEAR_LENGTH * widths)
    gaps = shapely.distance(*shapes[pairs.T])
    return pairs[gaps > 0], gaps[gaps > 0]


def repeated(shapes: Any, centroids: Floats) -> Ints:
    """Rows of two positions: a polygon, and a later one that covers the same ground."""
    import shapely
    from scipy.spatial import KDTree

    present = np.flatnonzero(~shapely.is_missing(shapes))
    areas = shapely.area(shapes)
    reach = _LEAST_OVERLAP * np.sqrt(np.median(areas[present]))
    pairs = present[KDTree(centroids[present]).query_pairs(reach, output_type="ndarray")]
    common = shapely.area(shapely.intersection(*shapes[pairs.T]))
    pairs = pairs[common > (1 - _LEAST_OVERLAP) * areas[pairs].max(axis=1)]
    return np.asarray(pairs[np.unique(pairs[:, 1], return_index=True)[1]])


def flat_coordinates(degrees: Floats, meridian: float) -> Floats:
    """Longitudes and latitudes in km, on a plane that is true near this meridian."""
    east = (degrees[:, 0] - meridian + 180) % 360 - 180
    north = degrees[:, 1]
    return _KM_PER_DEGREE * np.column_stack([east * np.cos(np.radians(north)), north])


def flattened(shapes: Any) -> Any:
    """Polygons in degrees, on the plane of `flat_coordinates`."""
    import shapely

    west, _, east, _ = shapely.total_bounds(shapes)
    return repaired(shapely.transform(shapes, lambda xy: flat_coordinates(xy, (west + east) / 2)))


def repaired(shapes: Any) -> Any:
    """The shapes made valid, and rid of the stray lines that clipping leaves in collections."""
    import shapely

    shapes, is_invalid = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[is_invalid] = shapely.make_valid(
        shapes[is_invalid], method="structure", keep_collapsed=False
    )
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for at in np.flatnonzero(is_collection & (shapely.area(shapes) > 0)):
        shapes[at] = shapely.union_all([part for part in shapes[at].geoms if part.area > 0])
    return shapes


def _beside(shapes: Any, known: Ints, gaps: Floats, least: Floats) -> Ints:
    """The new pairs that stay within their lesser gap for more than their lesser `least`."""
    import shapely

    pairs = _unknown(shapely.STRtree(shapes).query(shapes, "dwithin", gaps).T, known, len(shapes))
    ones, others = shapes[pairs.T]
    gap = gaps[pairs].min(axis=1)
    # Only the part of a long border that is near the other unit is worth widening.
    around = shapely.box(*(shapely.bounds(ones) + 2 * gap[:, None] * [-1, -1, 1, 1]).T)
    zones = shapely.buffer(shapely.intersection(others, around), gap, quad_segs=4)
    lengths = shapely.length(shapely.intersection(shapely.boundary(ones), zones))
    return np.asarray(pairs[lengths > least[pairs].min(axis=1)])


def _unknown(pairs: Ints, known: Ints, count: int) -> Ints:
    """Each pair once, with the lower position first, unless it is known."""
    keys = [count, 1]
    return np.asarray(pairs[(pairs[:, 0] < pairs[:, 1]) & ~np.isin(pairs @ keys, known @ keys)])


def _edges(shapes: Any) -> tuple[Floats, Ints]:
    """Every edge as x, y, x, y from its lesser end, and whose it is."""
    import shapely

    parts, shape_of = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    vertices, ring_of = shapely.get_coordinates(rings, return_index=True)
    vertices = vertices @ [1, 1j] + 0.0  # which sort by x and then y, and have no -0.0
    is_edge = (ring_of[1:] == ring_of[:-1]) & (vertices[1:] != vertices[:-1])
    ends = np.sort(np.column_stack([vertices[:-1], vertices[1:]])[is_edge], axis=1)
    return ends.view(np.float64), shape_of[part_of[ring_of[1:][is_edge]]]


def _alongside(edges: Floats, owners: Ints, widths: Floats) -> Ints:
    """The pairs of units whose edges run side by side for long enough."""
    import shapely

    starts, ends = edges[:, :2], edges[:, 2:]
    margins = max(_LENGTH_BY_GAP) * widths[owners, None]
    corners = np.hstack([np.minimum(starts, ends) - margins, np.maximum(starts, ends) + margins])
    tree = shapely.STRtree(shapely.linestrings(edges.reshape(-1, 2, 2)))
    near = tree.query(shapely.box(*corners.T))
    one, other = near[:, owners[near[0]] < owners[near[1]]]
    pairs, pair_of = np.unique(owners[[one, other]].T.reshape(-1, 2), axis=0, return_inverse=True)
    is_border, narrower = np.zeros(len(pairs), bool), widths[pairs].min(axis=1)
    for gap, least in _LENGTH_BY_GAP.items():
        lengths = _length_beside(edges[one], edges[other], gap * narrower[pair_of])
        is_border |= np.bincount(pair_of, lengths, len(pairs)) > least * narrower
    return pairs[is_border]


def _length_beside(edges: Floats, others: Floats, gaps: Floats) -> Floats:
    """How much of each edge has the other edge beside it, within the gap."""
    start, end = edges.view(np.complex128).T
    length = abs(end - start)
    # Turned so that the edge runs from 0 along the real axis, the other is clipped to a box.
    first, last = (others.view(np.complex128).T - start) * length / (end - start)
    step, enters, leaves = last - first, np.zeros(len(edges)), np.ones(len(edges))
    for at, speed, low, high in (
        (first.real, step.real, 0.0, length),
        (first.imag, step.imag, -gaps, gaps),
    ):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            crossings = (low - at) / speed, (high - at) / speed
        enters, leaves = np.fmax(enters, np.fmin(*crossings)), np.fmin(leaves, np.fmax(*crossings))
    return np.asarray(abs(step.real) * np.maximum(leaves - enters, 0))


def _overlapping(shapes: Any, units: Ints, widths: Floats, known: Ints) -> Ints:
    """The pairs of these units, beyond the known ones, that overlap by more than a corner."""
    import shapely

    pairs = units[shapely.STRtree(shapes[units]).query(shapes[units], "intersects").T]
    pairs = _unknown(pairs, known, len(shapes))
    areas = shapely.area(shapely.intersection(*shapes[pairs.T]))
    return np.asarray(pairs[areas > (_LEAST_OVERLAP * widths[pairs].min(axis=1)) ** 2])
