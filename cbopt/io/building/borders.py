"""`Connected` from a map's polygons, with what is doubtful about their borders."""

import numpy as np

from cbopt.errors import InputError
from cbopt.io.building.places import unit_of
from cbopt.io.building.points import Points
from cbopt.io.building.rules import as_distance
from cbopt.io.units import Amounts, shown
from cbopt.problem.rules import Connected
from cbopt.problem.rules.connected import Adjacency
from cbopt.problem.rules.neighbours import RowPairs, shore_links
from cbopt.problem.shapes import border_pairs, flattened, near_misses, pairs_within

_NAMED = 3  # pairs in one message


def connected_by_borders(points: Points) -> Connected:
    assert points.geometry is not None
    source, places = points.table.source, points.geometry.places
    pairs = border_pairs(shapes := points.shapes)
    if source.options.as_released:
        return Connected(RowPairs(pairs))
    on_globe = places.metric == "haversine" or bool(places.crs and places.crs.is_geographic)
    shapes, unit = (flattened(shapes), "km") if on_globe else (shapes, unit_of(places.crs))
    if (given := source.options.tolerance) is not None:
        tolerance = as_distance(
            source, given, "--tolerance", Amounts(None, unit, f"the map {source}")
        )
        if not 0 <= tolerance < np.inf:
            raise InputError(f"--tolerance takes a distance of 0 or more, not {given}.")
        added = pairs_within(shapes, pairs, tolerance)
        source.note(f"--tolerance makes {len(added):,} more pairs of polygons neighbours.")
        pairs = np.vstack([pairs, added])
    else:
        _report_gaps(points, pairs, *near_misses(shapes, pairs), shown(unit))
    return Connected(Adjacency(pairs, shore_links(shapes, pairs)))


def _report_gaps(
    points: Points, pairs: np.ndarray, near: np.ndarray, gaps: np.ndarray, unit: str
) -> None:
    source, alone = points.table.source, len(points.coordinates) - len(np.unique(pairs))
    if not len(near):
        if alone > max(len(points.coordinates) / 2, 2):
            source.warn(
                f"In {source}, {alone:,} polygons touch no other, and count as islands; if gaps "
                "such as streets part them, give their width with --tolerance."
            )
        return
    ids = points.ids()
    named = ", ".join(f"{ids[one]} and {ids[other]}" for one, other in near[:_NAMED])
    more = f", and {len(near) - _NAMED:,} more pairs" * (len(near) > _NAMED)
    enough = f"{1.2 * gaps.max():.2g}"
    unit = unit if len(unit.split()) == 1 else ""
    text = (
        f"In {source}, polygons nearly touch ({named}{more}), and are no "
        f"neighbours across gaps of up to {f'{gaps.max():.3g} {unit}'.strip()}; pass --tolerance "
        f"{np.format_float_positional(float(enough), trim='-')}{unit} to join them"
    )
    if len(near) > len(pairs):
        source.ask(text)
    source.warn(f"{text}.")
