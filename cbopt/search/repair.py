"""Changes of whole pieces: joining up scattered groups, cutting two anew, and growing an arm."""

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.problem.rules.graphs import group_pieces
from cbopt.search.graph import Graph

_DETOUR = 1e-3  # the length of a path's step within its own group, beside about 1 in another's
_DEAR_SHARE = 0.3  # of a group, among which an arm may end
_LEAST_STEP = 1e-3  # of an arm, in costs of its end; it keeps a path through dear points short


def repaired(graph: Graph, labels: Ints, costs: Floats, rng: np.random.Generator) -> Ints:
    """Labels under which each group is in one piece. `costs` are by point and group, or inf.

    A group keeps its largest piece, and paths to the points that no other group may take. The
    rest goes to the groups beside it, by an allowed pair wherever there is one.
    """
    labels, (count, k) = labels.copy(), costs.shape
    is_bound = (costs < np.inf).sum(axis=1) == 1
    _fill_empty(labels, costs, is_bound)
    _join_bound(graph, labels, costs, is_bound, rng)
    pieces = group_pieces(np.column_stack([graph.tails, graph.heads]), labels)
    worths = np.bincount(pieces, 1.0 + count * is_bound, count)
    order, kept = np.argsort(worths, kind="stable"), np.full(k, -1)
    kept[labels[order]] = order
    labels[pieces != kept[labels]] = -1
    arcs = np.flatnonzero(labels[graph.tails] < 0)
    while len(arcs):
        points, groups = graph.tails[arcs], labels[graph.heads[arcs]]
        points, groups = points[groups >= 0], groups[groups >= 0]
        offers = costs[points, groups]
        order = np.argsort(-offers, kind="stable")  # so that the cheapest is written last
        order = order[offers[order] < np.inf] if offers.min() < np.inf else order
        labels[points[order]] = groups[order]
        arcs = arcs[labels[graph.tails[arcs]] < 0]
    return labels


def _fill_empty(labels: Ints, costs: Floats, is_bound: Bools) -> None:
    """An empty group has no border to grow from."""
    sizes = np.bincount(labels, minlength=costs.shape[1])
    for group in np.flatnonzero(sizes == 0):
        offers = np.where(is_bound | (sizes[labels] < 2), np.inf, costs[:, group])
        if offers[point := np.argmin(offers)] < np.inf:
            sizes[labels[point]] -= 1
            labels[point] = group


def _join_bound(
    graph: Graph, labels: Ints, costs: Floats, is_bound: Bools, rng: np.random.Generator
) -> None:
    """Give each group short paths between its bound points, which later paths must go round."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    is_taken, count = is_bound.copy(), len(labels)
    for group in rng.permutation(np.unique(labels[is_bound])):
        is_own = labels == group
        pieces = group_pieces(np.column_stack([graph.tails, graph.heads]), is_own)
        ends = np.flatnonzero(is_bound & is_own)
        main = np.argmax(np.bincount(pieces[is_own]))
        if (pieces[ends] == main).all():
            continue
        steps = np.where(is_own, _DETOUR, rng.uniform(0.5, 1.5, count))
        steps[(is_taken & ~is_own) | (costs[:, group] == np.inf)] = np.inf
        lengths = csr_array((steps[graph.heads], graph.heads, graph.starts), (count, count))
        root = next(iter(ends[pieces[ends] == main]), main)
        before = dijkstra(lengths, indices=root, return_predecessors=True)[1]
        while len(ends):
            labels[ends], is_taken[ends] = group, True
            ends = np.unique(before[ends][before[ends] >= 0])


def recombined(graph: Graph, labels: Ints, amounts: Floats, rng: np.random.Generator) -> Ints:
    """Merge two neighbouring groups, and cut a random spanning tree of them (ReCom).

    The cut is the one that leaves each most nearly its present sum of `amounts`.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    tails, heads, count = graph.tails, graph.heads, len(labels)
    if not len(crossing := np.flatnonzero(labels[tails] != labels[heads])):
        return labels
    arc = rng.choice(crossing)
    one, other = labels[tails[arc]], labels[heads[arc]]
    is_merged = (labels == one) | (labels == other)
    inner = np.flatnonzero(is_merged[tails] & is_merged[heads] & (tails < heads))
    lengths = csr_array((1 + rng.random(len(inner)), (tails[inner], heads[inner])), (count, count))
    order, parents = breadth_first_order(minimum_spanning_tree(lengths), tails[arc], directed=False)
    sums, below, above = amounts.tolist(), order[1:].tolist(), parents.tolist()
    for point in reversed(below):
        sums[above[point]] += sums[point]
    wanted = [amounts[labels == group].sum() for group in (one, other)]
    misses = abs(np.array(sums)[below, None] - wanted)
    at, side = np.unravel_index(np.argmin(misses), misses.shape)
    is_cut = [False] * count
    is_cut[below[at]] = True
    for point in below[at + 1 :]:
        is_cut[point] = is_cut[above[point]]
    labels = labels.copy()
    labels[order] = np.where(np.array(is_cut)[order] == bool(side), other, one)
    return labels


def with_arm(
    graph: Graph, labels: Ints, costs: Floats, amounts: Floats, rng: np.random.Generator
) -> tuple[Ints, int]:
    """Another group takes a path to a point that is dear to the heaviest. Also that point, or -1.

    Moves across borders seldom get there, since the points on the way are worth keeping. `costs`
    are each point's in its own group, and dear means per unit of `amounts`.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    is_own, count = labels == np.argmax(np.bincount(labels, costs)), len(labels)
    members = np.flatnonzero(is_own & (amounts > 0) & (costs > 0))
    if is_own.all() or not len(members):
        return labels, -1
    members = members[np.argsort(-costs[members] / amounts[members], kind="stable")]
    end = members[int(_DEAR_SHARE * len(members) * rng.random() ** 2)]
    savings = np.maximum(amounts * (costs[end] / amounts[end]) - costs, 0)
    savings += _LEAST_STEP * costs[end]
    steps = np.where(is_own, savings * rng.lognormal(size=count), np.inf)[graph.tails]
    lengths = csr_array((steps, graph.heads, graph.starts), (count, count))
    distances, before = dijkstra(lengths, indices=end, return_predecessors=True)
    point = np.argmin(np.where(is_own, np.inf, distances * rng.lognormal(size=count)))
    labels = labels.copy()
    while before[point] >= 0:
        labels[before[point]], point = labels[point], before[point]
    return labels, int(end)
