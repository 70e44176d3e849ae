"""Sparse costs and those of `Distances`, read with no matrix and by formulas of the check's own."""

from collections.abc import Iterator

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem.geometric_costs import GeometricCosts
from cbopt.problem.geometry import EARTH_RADIUS_KM
from cbopt.problem.pairs import SparseCosts

Source = SparseCosts | GeometricCosts
Piece = tuple[Ints, Ints, Floats, Floats]  # rows, columns, and their costs and distances

_SPARSE_ROWS, _BOX_POINTS, _PIECE_ENTRIES = 16, 128, 200_000


def at_pairs(source: Source, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
    """The cost and the distance of each pair, both inf where it is forbidden."""
    if isinstance(source, GeometricCosts):
        offsets = source.points[rows] - source.sites[columns]
        distances = _along_surface(source, np.sqrt(np.square(offsets).sum(axis=1)))
        return _weighted(source, rows, distances), distances
    owners = np.repeat(np.arange(len(source)), np.diff(source.starts))
    keys, wanted = owners * source.width + source.columns, rows * source.width + columns
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    lengths = source.values if source.lengths is None else source.lengths
    absence = np.where(keys[places] == wanted, 0.0, np.inf)
    return source.values[places] + absence, lengths[places] + absence


def pieces(source: Source, ceilings: Floats | None) -> Iterator[Piece]:
    """Each row comes once, with at least one column, and with every column that costs it less than
    its ceiling. Without ceilings, that is every allowed one."""
    if isinstance(source, SparseCosts):
        return _sparse_pieces(source)
    return _geometric_pieces(source, np.full(len(source), np.inf) if ceilings is None else ceilings)


def _sparse_pieces(source: SparseCosts) -> Iterator[Piece]:
    lengths = source.values if source.lengths is None else source.lengths
    for first in range(0, len(source), _SPARSE_ROWS):
        starts = source.starts[first : first + _SPARSE_ROWS + 1]
        stored, rows = slice(starts[0], starts[-1]), np.arange(len(starts) - 1)
        columns, places = np.unique(source.columns[stored], return_inverse=True)
        tables = np.full((2, len(rows), len(columns)), np.inf)
        tables[:, rows.repeat(np.diff(starts)), places] = source.values[stored], lengths[stored]
        yield first + rows, columns, tables[0], tables[1]


def _geometric_pieces(source: GeometricCosts, ceilings: Floats) -> Iterator[Piece]:
    """The points are cut into boxes. No point is nearer to a site than its box is, so a box passes
    on only the sites that are near enough for one of its points."""
    with np.errstate(all="ignore"):
        room = ceilings + 1e-12 * abs(ceilings) - source.service
        powers = np.where(room > 0, room / source.weights, 0.0) * (1 + 1e-9)
    boxes = [(np.arange(len(source)), np.arange(len(source.sites)))]
    while boxes:
        rows, columns = boxes.pop()
        points, sites = source.points[rows], source.sites[columns]
        low, high = points.min(axis=0), points.max(axis=0)
        gaps = np.sqrt(np.square(sites - sites.clip(low, high)).sum(axis=1))
        is_near = _along_surface(source, gaps) ** source.geometry.p <= powers[rows].max()
        is_near[np.argmin(gaps)] = True
        columns, sites = columns[is_near], sites[is_near]
        if len(rows) > _BOX_POINTS or (len(rows) > 1 and len(rows) * len(sites) > _PIECE_ENTRIES):
            halves = np.array_split(rows[np.argsort(points[:, np.argmax(high - low)])], 2)
            boxes += [(half, columns) for half in halves]
            continue
        squares = (
            np.square(one[:, None] - other) for one, other in zip(points.T, sites.T, strict=True)
        )
        distances = _along_surface(source, np.sqrt(sum(squares)))
        yield rows, columns, _weighted(source, rows[:, None], distances), distances


def _along_surface(source: GeometricCosts, chords: Floats) -> Floats:
    if not source.geometry.radius:
        return chords
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS_KM), 1))


def _weighted(source: GeometricCosts, rows: Ints, distances: Floats) -> Floats:
    return np.asarray(source.weights[rows] * distances**source.geometry.p + source.service[rows])
