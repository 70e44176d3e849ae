"""`method="exact"` under rules: the tree of `exact.branching`, cut short by the rules too.

Loads, upper limits and distances between members only grow as points join, so each can end a
branch. The reach itself is no such thing, and the rules have the last word at each leaf.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, frozen
from cbopt.certificates import Certificate
from cbopt.clustering.centers import new_moments, newton_state
from cbopt.clustering.distances import squared_distance
from cbopt.clustering.exact.branching import (
    Clusters,
    Instance,
    Scratch,
    copy_cluster,
    growth_of,
    join,
    refit,
)
from cbopt.clustering.ruled.batches import Batch
from cbopt.clustering.ruled.centers import fitted, is_surely_out_of_reach
from cbopt.clustering.ruled.incumbent import RuledIncumbent
from cbopt.control import Run
from cbopt.control.kernels import kernel, kernel_helper, must_stop
from cbopt.problem.rules import Reach
from cbopt.status import TOLERANCE

_LEAF, _ENDED, _CUT_SHORT = range(3)
_LEAF_NODES = 2000  # what judging a leaf costs
_ROUNDING = 1e-6  # of the reach and of a limit; only a leaf's judge may draw the line more finely


class _Rules(NamedTuple):
    """Amount 0 is the service, which has no limits of its own."""

    amounts: Floats  # by point, cluster and amount
    lower: Floats
    upper: Floats
    pins: Ints
    twins: Ints  # the cluster before each that no rule tells from it, or -1
    too_far: Bools  # pairs of points that no centre reaches both of
    reach: float


class _Tree(NamedTuple):
    """The whole state of the search, so that it can go on after each leaf."""

    labels: Ints
    clusters: Clusters
    sums: Floats
    sizes: Ints
    clashes: Ints  # by point and cluster: the members that are too far from it
    placed: Ints  # this and the next three are by depth
    options: Floats
    saved: Clusters
    saved_sums: Floats
    cursor: Floats  # the depth, whether it is going down, and the nodes that are left


def search_completely(incumbent: RuledIncumbent, run: Run, max_nodes: float = math.inf) -> None:
    """Improve the incumbent. If the search ends, that proves it optimal, or that there is none."""
    problem = incumbent.problem
    batch = Batch.joined(problem.parts.map(incumbent.read))
    (count, dimension), k, origin = batch.points.shape, problem.k, batch.points.mean(axis=0)
    instance = Instance(frozen(batch.points - origin), batch.weights, problem.geometry)
    scratch = Scratch(
        newton_state(origin[None]), new_moments(1, dimension), np.empty(count, np.int64)
    )
    rules = _rules(incumbent, batch)
    tree = _Tree(
        np.full(count, -1),
        Clusters(np.zeros(k), np.zeros((k, dimension)), np.zeros(k)),
        np.zeros(rules.lower.shape),
        np.zeros(k, np.int64),
        np.zeros((count, k), np.int64),
        np.zeros(count, np.int64),
        np.zeros((count, k)),
        Clusters(np.zeros(count), np.zeros((count, dimension)), np.zeros(count)),
        np.zeros((count, rules.lower.shape[1])),
        np.array([0.0, 1.0, max_nodes]),
    )
    run.report("proving")
    bound = math.inf  # over the leaves that may be solutions
    while not incumbent.closed:
        target = incumbent.objective * (1 - TOLERANCE / 2)
        outcome = _next_leaf(instance, rules, tree, target, scratch, run.flag)
        if outcome != _LEAF:
            if outcome == _ENDED:
                incumbent.prove(
                    Certificate().searched(min(bound, target), "a tree search over partitions")
                )
            return
        labels = tree.labels.copy()
        partition = fitted(problem, labels, tree.clusters.centers + origin, run)
        is_refuted = incumbent.weigh(partition)[0] > 0 and (
            not problem.rules.of(Reach)
            or is_surely_out_of_reach(problem, labels, partition.centers)
        )
        if not is_refuted:
            bound = min(bound, (tree.clusters.floors + tree.sums[:, 0]).max())
        tree.cursor[2] -= _LEAF_NODES


def _rules(incumbent: RuledIncumbent, batch: Batch) -> _Rules:
    problem, points = incumbent.problem, batch.points
    count, k, capacities = len(points), problem.k, batch.demands.shape[2]
    amounts, (lower, upper) = np.empty((count, k, 1 + capacities)), np.zeros((2, k, 1 + capacities))
    amounts[:, :, 0], amounts[:, :, 1:], upper[:, 0] = batch.service[:, None], batch.demands, np.inf
    if capacities:
        lower[:, 1:], upper[:, 1:] = problem.rules.limits[1:]
    twins, last = np.full(k, -1), dict[bytes, int]()
    for cluster in np.setdiff1d(np.arange(k), batch.pins):
        key = np.concatenate(
            [amounts[:, cluster].ravel(), lower[cluster], upper[cluster]]
        ).tobytes()
        twins[cluster], last[key] = last.get(key, -1), cluster
    reach = min((rule.limit for rule in problem.rules.of(Reach)), default=math.inf)
    reach = reach * (1 + _ROUNDING) + 1e-11 * abs(points).max()
    too_far = np.zeros((count, count), bool)
    if reach < math.inf:
        too_far = (
            problem.geometry._replace(p=1.0).matrix(points, np.ones(count), points) > 2 * reach
        )
    return _Rules(amounts, lower, upper, batch.pins, twins, too_far, float(reach))


@kernel
def _next_leaf(
    instance: Instance, rules: _Rules, tree: _Tree, target: float, scratch: Scratch, flag: Ints
) -> int:
    """Go on to the next whole partition within `target` that the rules do not plainly refuse."""
    labels, clusters, sums, _, _, placed, options, saved, saved_sums, cursor = tree
    count, depth, descending = len(labels), int(cursor[0]), cursor[1] > 0
    while depth >= 0:
        if descending:
            cursor[2] -= 1
            if cursor[2] < 0 or must_stop(flag):
                return _CUT_SHORT
            if not _can_fill(rules, tree) or depth == count:
                is_leaf = (
                    depth == count and _can_fill(rules, tree) and _reaches(instance, rules, tree)
                )
                depth, descending = depth - 1, False
                if is_leaf:
                    cursor[0], cursor[1] = depth, 0.0
                    return _LEAF
                continue
            placed[depth] = _most_constrained(instance, rules, tree, target, options[depth])
        point = placed[depth]
        if not descending:
            copy_cluster(saved, depth, clusters, labels[point])
            for amount in range(sums.shape[1]):
                sums[labels[point], amount] = saved_sums[depth, amount]
            _count_member(rules, tree, point, -1)
            labels[point] = -1

        chosen, overloaded = 0, False
        for cluster in range(len(sums)):  # the target may have dropped since
            overloaded |= clusters.floors[cluster] + sums[cluster, 0] > target
            chosen = cluster if options[depth, cluster] < options[depth, chosen] else chosen
        if overloaded or options[depth, chosen] == np.inf:
            depth, descending = depth - 1, False
            continue
        options[depth, chosen], labels[point] = np.inf, chosen
        copy_cluster(clusters, chosen, saved, depth)
        for amount in range(sums.shape[1]):
            saved_sums[depth, amount] = sums[chosen, amount]
            sums[chosen, amount] += rules.amounts[point, chosen, amount]
        _count_member(rules, tree, point, 1)
        if instance.weights[point] > 0:
            join(instance, point, clusters, chosen)
            if instance.geometry.p != 2:
                for other in range(count):
                    scratch.members[other] = 0 if labels[other] == chosen else -1
                refit(instance, clusters, chosen, target - sums[chosen, 0], scratch)
        descending = clusters.floors[chosen] + sums[chosen, 0] <= target
        depth += descending
    return _ENDED


@kernel_helper
def _count_member(rules: _Rules, tree: _Tree, point: int, change: int) -> None:
    cluster = tree.labels[point]
    tree.sizes[cluster] += change
    for other in range(len(tree.labels) if rules.reach < np.inf else 0):
        tree.clashes[other, cluster] += change * rules.too_far[point, other]


@kernel_helper
def _most_constrained(
    instance: Instance, rules: _Rules, tree: _Tree, target: float, options: Floats
) -> int:
    """The next point. `options` gets what it would add to each cluster; inf if it cannot go."""
    best, fewest, dearest = -1, len(options) + 1, -1.0
    for point in range(len(tree.labels)):
        if tree.labels[point] >= 0:
            continue
        open_count, cheapest = 0, np.inf
        for cluster in range(len(options)):
            added = _added(instance, rules, tree, target, point, cluster)
            open_count += added < np.inf
            cheapest = min(cheapest, added if tree.sizes[cluster] else np.inf)
        if open_count < fewest or (open_count == fewest and cheapest > dearest):
            best, fewest, dearest = point, open_count, cheapest
            if fewest == 0:
                break
    for cluster in range(len(options)):
        options[cluster] = _added(instance, rules, tree, target, best, cluster)
    return best


@kernel_helper
def _added(
    instance: Instance, rules: _Rules, tree: _Tree, target: float, point: int, cluster: int
) -> float:
    twin, pin = rules.twins[cluster], rules.pins[point]
    # Of empty clusters that are alike, the first stands for all.
    if (
        (twin >= 0 and tree.sizes[twin] == 0)
        or (pin >= 0 and pin != cluster)
        or tree.clashes[point, cluster]
    ):
        return np.inf
    for amount in range(1, tree.sums.shape[1]):
        used = tree.sums[cluster, amount] + rules.amounts[point, cluster, amount]
        if used > rules.upper[cluster, amount] * (1 + 1e-13):
            return np.inf
    growth = growth_of(instance, point, tree.clusters, cluster) if instance.weights[point] else 0.0
    service = rules.amounts[point, cluster, 0]
    load = tree.clusters.floors[cluster] + tree.sums[cluster, 0] + service
    return (
        growth + service
        if load + (growth if instance.geometry.p == 2 else 0.0) <= target
        else np.inf
    )


@kernel_helper
def _can_fill(rules: _Rules, tree: _Tree) -> bool:
    """Whether the unplaced points have demand enough for every lower limit."""
    k, can_fill = len(tree.sums), True
    for amount in range(1, tree.sums.shape[1]):
        missing = 0.0
        for cluster in range(k):
            missing += max(
                rules.lower[cluster, amount] * (1 - 1e-13) - tree.sums[cluster, amount], 0.0
            )
        for point in range(len(tree.labels) if missing > 0 else 0):
            most = 0.0
            for cluster in range(k if tree.labels[point] < 0 else 0):
                most = max(most, rules.amounts[point, cluster, amount])
            missing -= most * (1 + 1e-13)
        can_fill &= missing <= 0
    return can_fill


@kernel_helper
def _reaches(instance: Instance, rules: _Rules, tree: _Tree) -> bool:
    """False if a mean is plainly out of a member's reach. Other centres are not known closely."""
    for point, cluster in enumerate(tree.labels):
        squared = squared_distance(instance.points, point, tree.clusters.centers, cluster)
        if (
            instance.geometry.p == 2
            and tree.clusters.masses[cluster] > 0
            and squared > rules.reach**2
        ):
            return False
    return True
