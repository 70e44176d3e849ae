"""From the lines of a road map to edges between nodes.

Lines join where they share a vertex, and where one ends on another. Lines that merely cross are a
bridge, as in OpenStreetMap, unless the caller says otherwise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints

# Both are shares of the median line's length.
_ROUNDING = 1e-4  # an end this near a line is on it
_NEAR_MISS = 0.02  # a dead end this near a line was probably meant to reach it


class Pieces(NamedTuple):
    """The lines, cut at every node."""

    nodes: Floats  # x and y
    ends: Ints  # two rows: the node at which each piece starts, and that at which it ends
    lines: Ints  # the line that each is part of
    shares: Floats  # of that line's length
    links: Ints  # two rows of nodes that count as one
    junctions: int  # nodes at which lines meet
    loose: Ints  # rows of two lines, of which the first ends just short of the second
    gaps: Floats  # by how much
    crossings: Ints  # rows of two lines that cross without a common vertex


class _Segments:
    """The straight parts of the lines, on a plane on which near distances are true."""

    def __init__(self, lines: Any, flat: Callable[[Floats], Floats]) -> None:
        import shapely

        parts, line_of = shapely.get_parts(lines, return_index=True)
        xy, part_of = shapely.get_coordinates(parts, return_index=True)
        starts = np.flatnonzero((part_of[1:] == part_of[:-1]) & (xy[1:] != xy[:-1]).any(axis=1))
        self.corners = np.stack([xy[starts], xy[starts + 1]])
        self.flat_corners = np.stack([flat(each) for each in self.corners])
        self.parts, self.lines = part_of[starts], line_of[part_of[starts]]
        self.lengths = np.linalg.norm(self.flat_corners[1] - self.flat_corners[0], axis=1)
        self.shapes = shapely.linestrings(self.flat_corners.transpose(1, 0, 2))
        self.tree = shapely.STRtree(self.shapes)

    def nearest(self, segments: Ints, places: Floats) -> tuple[Floats, Floats]:
        """How far along each segment, from 0 to 1, it is nearest to its place; and how near."""
        start, end = self.flat_corners[:, segments]
        along = ((places - start) * (end - start)).sum(axis=1) / self.lengths[segments] ** 2
        along = along.clip(0, 1).round(9)  # so that a place at a vertex makes no sliver
        return along, np.linalg.norm(start + along[:, None] * (end - start) - places, axis=1)

    def at(self, segments: Ints, along: Floats) -> Any:
        """Places as complex numbers, which are exactly the vertices at 0 and 1."""
        start, end = self.corners[:, segments] @ np.array([1, 1j])
        return np.where(along == 1, end, start + along * (end - start))


def noded(
    lines: Any,
    stops: Floats,
    *,
    flat: Callable[[Floats], Floats],
    tolerance: float | None,
    joins_crossings: bool,
) -> Pieces:
    """Cut the lines at their vertices and junctions, and where each of the `stops` is nearest.

    Args:
        flat: From x and y to a plane on which near distances are true.
        tolerance: How far on that plane an end may be from a line that it joins.
    """
    import shapely

    segments = _Segments(lines, flat)
    every, line_lengths = (
        np.arange(len(segments.lines)),
        np.bincount(segments.lines, segments.lengths),
    )
    usual = np.median(line_lengths[line_lengths > 0])
    tolerance = max(_ROUNDING * usual, tolerance or 0)
    own, side, other, along, gaps, is_dead = _ends_near_lines(
        segments, max(tolerance, _NEAR_MISS * usual)
    )
    is_joined = gaps <= tolerance
    joins = [(own[is_joined], side[is_joined], other[is_joined], along[is_joined])]
    touching = {*map(frozenset, segments.lines[[own, other]].T[is_joined].tolist())}
    one, two = segments.tree.query(segments.shapes, "crosses")
    is_new = [frozenset(it) not in touching for it in segments.lines[[one, two]].T.tolist()]
    one, two = (each[(one < two) & np.array(is_new, bool)] for each in (one, two))
    if joins_crossings:
        met = shapely.get_coordinates(shapely.intersection(*segments.shapes[[one, two]]))
        joins.append((one, segments.nearest(one, met)[0], two, segments.nearest(two, met)[0]))
    firsts, first_along, seconds, second_along = map(np.concatenate, zip(*joins, strict=True))
    stopped = segments.tree.query_nearest(shapely.points(flat(stops)), all_matches=False)[1]
    cut = np.concatenate([firsts, seconds, every, every, stopped])
    cut_along = np.concatenate(
        [
            first_along,
            second_along,
            0 * every,
            1 + 0 * every,
            segments.nearest(stopped, flat(stops))[0],
        ]
    )
    places, nodes = np.unique(segments.at(cut, cut_along), return_inverse=True)
    order = np.lexsort([cut_along, cut])
    steps = np.diff(cut_along[order])
    is_piece = (np.diff(cut[order]) == 0) & (steps > 0)
    starts, ends = order[:-1][is_piece], order[1:][is_piece]
    owners = segments.lines[cut[starts]]
    meetings = np.unique(np.column_stack([nodes, segments.lines[cut]]), axis=0)[:, 0]
    is_loose = is_dead & ~np.isin(2 * own + side, (2 * own + side)[is_joined])
    return Pieces(
        nodes=np.column_stack([places.real, places.imag]),
        ends=nodes[[starts, ends]],
        lines=owners,
        shares=steps[is_piece] * segments.lengths[cut[starts]] / line_lengths[owners],
        links=nodes[: 2 * len(firsts)].reshape(2, -1),
        junctions=int(np.count_nonzero(np.bincount(meetings) > 1) + is_joined.sum()),
        loose=segments.lines[[own, other]].T[is_loose],
        gaps=gaps[is_loose],
        crossings=segments.lines[[one, two]].T,
    )


def _ends_near_lines(segments: _Segments, reach: float) -> tuple[Any, ...]:
    """For each end of a line and each other line within `reach` that has no vertex there:

    the end's segment and its side (0 or 1), the nearest segment of the other line and how far along
    it, the gap, and whether nothing else meets at the end.
    """
    import shapely

    changes = np.flatnonzero(np.diff(segments.parts, prepend=-1, append=-1))
    own = np.concatenate([changes[:-1], changes[1:] - 1])
    side = np.repeat([0, 1], len(own) // 2)
    places = segments.flat_corners[side, own]
    end, other = segments.tree.query(shapely.points(places), "dwithin", reach)
    along, gaps = segments.nearest(other, places[end])
    is_vertex = (segments.flat_corners[:, other] == places[end]).all(axis=2).any(axis=0)
    keys = end * (segments.parts.max() + 1) + segments.parts[other]
    # A street and its reverse end together, and are a dead end all the same.
    far_ends = segments.flat_corners[:, other].sum(axis=0) - places[end]
    ways_on = np.unique(np.column_stack([end, far_ends])[is_vertex], axis=0)[:, 0].astype(int)
    order = np.flatnonzero(~np.isin(keys, keys[is_vertex]))
    order = order[np.argsort(gaps[order], kind="stable")]
    best = order[np.unique(keys[order], return_index=True)[1]]
    is_dead = np.bincount(ways_on, minlength=len(own))[end[best]] == 1
    return own[end[best]], side[end[best]], other[best], along[best], gaps[best], is_dead
