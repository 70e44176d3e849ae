"""Graphs as arrays of pairs of rows: their pieces, and the neighbours that places have."""

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError

MAX_DIMENSION = 3  # in more, a triangulation is huge, and makes neighbours of nearly all points
_FLAT = 1e-9  # a width below this share of the length is rounding
_OUTLYING, _USUAL = 3, 0.95  # a side this many times as long as this share of the sides
_NEARER = 0.95  # so that two far crowds keep a broad front
_PASSED = 64  # places about a side's middle that are tried


def distinct_pairs(pairs: Ints, count: int) -> Ints:
    """Each pair once, with the lower row first, and no row with itself."""
    one, other = pairs[pairs[:, 0] != pairs[:, 1]].T.astype(np.int64)
    keys = np.sort(np.minimum(one, other) * count + np.maximum(one, other))
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))


def pieces_of(pairs: Ints, count: int) -> Ints:
    """For each row, the first row of its connected piece. With NumPy alone, for `verify`."""
    firsts, (one, other) = np.arange(count), pairs.T
    while len(one):
        np.minimum.at(firsts, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(further := firsts[firsts], firsts):
            firsts = further
        is_apart = firsts[one] != firsts[other]
        one, other = firsts[one[is_apart]], firsts[other[is_apart]]
    return firsts


def group_pieces(pairs: Ints, labels: Ints) -> Ints:
    """`pieces_of`, where only pairs within a group count."""
    return pieces_of(pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]], len(labels))


def island_links(pairs: Ints, vectors: Floats) -> Ints:
    """The shortest links that make the graph one piece (Boruvka), each from an island's row."""
    links = np.zeros((0, 2), np.int64)
    while (pieces := pieces_of(np.vstack([pairs, links]), len(vectors))).any():
        rows = np.flatnonzero(pieces != np.argmax(np.bincount(pieces)))
        lengths, nearest = _nearest_elsewhere(vectors, pieces, rows)
        order = np.argsort(lengths, kind="stable")
        shortest = np.sort(np.unique(pieces[rows[order]], return_index=True)[1])
        found = np.column_stack([rows, nearest])[order[shortest]]
        # Two islands may choose each other.
        once = np.unique(np.sort(pieces[found], axis=1), axis=0, return_index=True)[1]
        links = np.vstack([links, found[np.sort(once)]])
    return links


def _nearest_elsewhere(vectors: Floats, pieces: Ints, rows: Ints) -> tuple[Floats, Ints]:
    """How far each of `rows` is from the nearest row of another piece, and which that is."""
    from scipy.spatial import KDTree

    # Two pieces' numbers differ in some bit, so a tree for each side of each bit covers all.
    numbers = np.unique(pieces, return_inverse=True)[1]
    lengths, nearest = np.full(len(rows), np.inf), np.zeros(len(rows), np.int64)
    for bit in range(int(numbers.max()).bit_length()):
        sides = numbers >> bit & 1
        for side in (0, 1):
            others, asking = np.flatnonzero(sides != side), np.flatnonzero(sides[rows] == side)
            away, at = KDTree(vectors[others]).query(vectors[rows[asking]])
            is_nearer = away < lengths[asking]
            lengths[asking[is_nearer]] = away[is_nearer]
            nearest[asking[is_nearer]] = others[at[is_nearer]]
    return lengths, nearest


def delaunay_pairs(vectors: Floats, *, on_globe: bool) -> Ints:
    """The pairs of points whose Voronoi cells touch, less any leaps. They make one piece."""
    places, owners = np.unique(np.asarray(vectors, np.float64), axis=0, return_inverse=True)
    pairs = distinct_pairs(_globe_edges(places) if on_globe else _edges(places), len(places))
    pairs = pairs[~_are_leaps(pairs, places)]
    # That cuts lone places off, and Qhull leaves out a point that it cannot tell from another.
    pairs = np.vstack([pairs, island_links(pairs, places)])
    return distinct_pairs(_among_copies(pairs, owners.ravel()), len(vectors))


def _are_leaps(pairs: Ints, places: Floats) -> Bools:
    """Outlying sides that pass by a place which is nearer to both ends, or end at a lone place.

    They would let a territory jump from Los Angeles to Oregon by way of Honolulu.
    """
    from scipy.spatial import KDTree

    are_leaps = np.zeros(len(pairs), bool)
    if len(pairs):
        lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        outlying = np.flatnonzero(lengths > _OUTLYING * np.quantile(lengths, _USUAL))
        ends = places[pairs[outlying]]
        between = places[KDTree(places).query(ends.mean(axis=1), min(_PASSED, len(places)))[1]]
        farther = np.linalg.norm(ends[:, :, None] - between[:, None], axis=3).max(axis=1)
        are_leaps[outlying] = farther.min(axis=1) < _NEARER * lengths[outlying]
        is_lone = np.bincount(np.delete(pairs, outlying, 0).ravel(), minlength=len(places)) == 0
        are_leaps |= is_lone[pairs].any(axis=1)
    return are_leaps


def _edges(places: Floats) -> Ints:
    from scipy.spatial import Delaunay

    spanned = _in_own_span(places)
    if (dimension := spanned.shape[1]) > MAX_DIMENSION:
        raise InputError(
            f"Connected finds neighbours in up to {MAX_DIMENSION} dimensions, and these points "
            f"span {dimension}; give it neighbours, such as scikit-learn's kneighbors_graph."
        )
    if dimension > 1:
        return _sides(Delaunay(spanned, qhull_options="Qbb Qc Qz Q12").simplices)
    order = np.argsort(spanned.sum(axis=1), kind="stable")
    return np.column_stack([order[:-1], order[1:]])


def _globe_edges(places: Floats) -> Ints:
    """A hull of places all round the globe is their triangulation; a map does for the rest."""
    from scipy.spatial import ConvexHull

    units = places / np.linalg.norm(places, axis=1, keepdims=True)
    middle = units.mean(axis=0)
    middle = middle / length if (length := np.linalg.norm(middle)) > _FLAT else units[0]
    heights = units @ middle
    if heights.min() < 0 and _in_own_span(units).shape[1] == 3:
        hull = ConvexHull(units, qhull_options="Qt Q12")
        return _sides(hull.simplices[hull.equations[:, 3] < _FLAT])  # the others span the void
    # The stereographic map keeps circles, and so the triangles.
    axes = np.linalg.svd(middle[None])[2][1:]
    return _edges(units @ axes.T / np.maximum(1 + heights, _FLAT)[:, None])


def _in_own_span(places: Floats) -> Floats:
    """Coordinates of about 1, in as few dimensions as the places fill."""
    centered = places - places.mean(axis=0)
    _, widths, axes = np.linalg.svd(centered, full_matrices=False)
    rounding = 4 * np.finfo(float).eps * abs(places).max() * len(places) ** 0.5
    is_filled = widths > max(_FLAT * widths[0], rounding)
    spanned = centered if is_filled.sum() == places.shape[1] else centered @ axes[is_filled].T
    return np.asarray(spanned / (abs(centered).max() or 1.0))


def _sides(simplices: Ints) -> Ints:
    return np.reshape(simplices[:, np.transpose(np.triu_indices(simplices.shape[1], 1))], (-1, 2))


def _among_copies(pairs: Ints, owners: Ints) -> Ints:
    """From pairs of places to pairs of rows, where `owners` has each row's place.

    The copies of a place form a chain, and each touches one copy of every neighbouring place.
    """
    rows, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
    chains = np.column_stack([rows[:-1], rows[1:]])[owners[rows[:-1]] == owners[rows[1:]]]
    widths = counts[pairs].max(axis=1)
    ends = np.repeat(pairs, widths, axis=0)
    turns = np.arange(len(ends)) - np.repeat(np.cumsum(widths) - widths, widths)
    return np.vstack(
        [chains, rows[(np.cumsum(counts) - counts)[ends] + turns[:, None] % counts[ends]]]
    )
