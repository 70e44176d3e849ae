"""The rules as the tree over partitions takes them, and what they say of a partial partition.

A point that is not placed has the label -1.
"""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.control.kernels import kernel_helper
from cbopt.problem import PointProblem
from cbopt.problem.rules import Apart, Capacity, Reach, Rules
from cbopt.search.graph import Graph

MARGIN = 1e-12  # of a limit: above the rounding of a sum, and above the checker's own margin
_REACH_MARGIN = 1e-6  # only a leaf's judge may draw the line more finely


class Today(NamedTuple):
    """Today's plan. It has no points where moves do not matter."""

    groups: Ints  # by point; below 0 for a new one
    homes: Ints  # the cluster of each group; below 0 if it has none
    spare: Ints  # the clusters that may each take over one group that has none
    tally: Ints  # scratch space: the points by group and cluster, with those not placed last

    @classmethod
    def of(cls, rules: Rules, *, matters: bool) -> "Today":
        if rules.moves is None or not matters:
            nothing = np.zeros(0, np.int64)
            return cls(nothing, nothing, nothing, np.zeros((0, 0), np.int64))
        (groups, homes), spare = rules.moves.current, rules.moves.open_labels(rules.scope)
        tally = np.zeros((len(homes), rules.scope.k + 1), np.int64)
        return cls(groups.codes.copy(), homes.copy(), spare, tally)


class TreeRules(NamedTuple):
    """Amount 0 is the service, which has no limits of its own."""

    amounts: Floats  # by point, cluster and amount
    lower: Floats
    upper: Floats
    pins: Ints
    twins: Ints  # the cluster before each that no rule or share tells from it, or -1
    rivals: Bools  # pairs of points that must be apart, or that no centre reaches both of
    bundles: Ints  # points with the same number must be together; empty if none must
    reach: float
    graph: Graph
    today: Today
    has_rules: bool = True

    @classmethod
    def none(cls, count: int, k: int) -> "TreeRules":
        return cls(
            amounts=np.zeros((count, k, 1)),
            lower=np.zeros((k, 1)),
            upper=np.zeros((k, 1)),
            pins=np.full(count, -1),
            twins=np.arange(k) - 1,
            rivals=np.zeros((0, 0), bool),
            bundles=np.zeros(0, np.int64),
            reach=np.inf,
            graph=Graph.of(Rules()),
            today=Today.of(Rules(), matters=False),
            has_rules=False,
        )

    @classmethod
    def of(cls, problem: PointProblem, points: Floats, *, counts_moves: bool) -> "TreeRules":
        """`points` are the problem's, as measured from any origin."""
        rules, count, k = problem.rules, len(points), problem.k
        width = 1 + len(rules.of(Capacity))
        amounts, (lower, upper) = np.zeros((count, k, width)), np.zeros((2, k, width))
        upper[:, 0] = np.inf
        if problem.service is not None:
            amounts[:, :, 0] = np.reshape(problem.service, (-1, 1))
        if width > 1:
            amounts[:, :, 1:], lower[:, 1:], upper[:, 1:] = rules.limits
        pins = np.full(count, -1) if rules.pins is None else rules.pins.copy()
        today = Today.of(rules, matters=counts_moves or rules.limits_moves)
        twins, last = np.full(k, -1), dict[tuple[Any, ...], int]()
        traits = [it for each in rules.exact_limits for it in each] if problem.is_exact else []
        traits += [] if problem.objective.shares is None else [problem.objective.shares]
        for at in np.setdiff1d(np.arange(k), np.append(pins, today.homes)):
            own = [amounts[:, at], lower[at], upper[at], *(it[..., at] for it in traits)]
            key = tuple(np.concatenate([np.ravel(each) for each in own]).tolist())
            twins[at], last[key] = last.get(key, -1), at
        reach = min((float(rule.limit) for rule in rules.of(Reach)), default=np.inf)
        reach = float(reach * (1 + _REACH_MARGIN) + 1e-11 * abs(points).max())
        rivals = _rivals(problem, points, reach)
        bundles = np.array([] if rules.bundles is None else rules.bundles, np.int64)
        graph = Graph.of(rules)
        return cls(amounts, lower, upper, pins, twins, rivals, bundles, reach, graph, today)


def _rivals(problem: PointProblem, points: Floats, reach: float) -> Bools:
    apart = [rule.groups.codes for rule in problem.rules.of(Apart)]
    tables = [(codes == codes[:, None]) & (codes >= 0) for codes in apart]
    if reach < np.inf:
        ruler = problem.geometry._replace(p=1.0)
        tables.append(ruler.matrix(points, np.ones(len(points)), points) > 2 * reach)
    return np.asarray(np.any(tables, axis=0)) if tables else np.zeros((0, 0), bool)


@kernel_helper
def can_fill(rules: TreeRules, labels: Ints, sums: Floats, is_root: bool) -> bool:
    """Whether the unplaced points have demand enough for every lower limit; and at the root,
    whether they fit the upper ones."""
    k, is_possible = len(sums), True
    for amount in range(1, sums.shape[1]):
        missing, room = 0.0, 0.0
        for cluster in range(k):
            room += rules.upper[cluster, amount] * (1 + 2 * MARGIN) - sums[cluster, amount]
            missing += max(rules.lower[cluster, amount] * (1 - MARGIN) - sums[cluster, amount], 0.0)
        for point in range(len(labels) if missing > 0 or is_root else 0):
            if labels[point] < 0:
                least, most = np.inf, 0.0
                for cluster in range(k):
                    least = min(least, rules.amounts[point, cluster, amount])
                    most = max(most, rules.amounts[point, cluster, amount])
                missing, room = missing - most * (1 + MARGIN), room - least
        is_possible &= missing <= 0 and (room >= 0 or not is_root)
    return is_possible


@kernel_helper
def fewest_moves(today: Today, labels: Ints) -> int:
    """A lower bound. Spare clusters are not matched with groups one to one: either each cluster
    picks its best group or each group its best cluster, whichever keeps fewer points."""
    groups, homes, spare, tally = today
    moves, by_groups, by_clusters = 0, 0, 0
    for group in range(len(homes)):
        for cluster in range(tally.shape[1]):
            tally[group, cluster] = 0
    for point in range(len(groups)):
        if groups[point] >= 0:
            tally[groups[point], labels[point]] += 1
            moves += 1
    for group in range(len(homes)):
        if homes[group] >= 0:
            moves -= tally[group, homes[group]] + tally[group, -1]
            continue
        most = 0
        for cluster in spare:
            most = max(most, tally[group, cluster] + tally[group, -1])
        by_groups += most
    for cluster in spare:
        most = 0
        for group in range(len(homes)):
            if homes[group] < 0:
                most = max(most, tally[group, cluster] + tally[group, -1])
        by_clusters += most
    return moves - min(by_groups, by_clusters)


@kernel_helper
def fewest_cut_edges(graph: Graph, labels: Ints) -> int:
    """Those between placed points, and those that each unplaced point must cut wherever it goes."""
    cut = 0
    for point in range(len(graph.starts) - 1):
        arcs, most_alike = range(graph.starts[point], graph.starts[point + 1]), 0
        for arc in arcs:
            label = labels[graph.heads[arc]]
            if label >= 0 and labels[point] >= 0:
                cut += label < labels[point]  # so that each edge counts at one end only
            elif label >= 0:
                cut, alike = cut + 1, 0
                for other in arcs:
                    alike += labels[graph.heads[other]] == label
                most_alike = max(most_alike, alike)
        cut -= most_alike
    return cut
