"""The tree over partitions, with or without rules, which stops at each leaf that could be better.

A cluster's load, its demands and the distances between its members only grow as points join it.
So a branch ends as soon as one cluster, or one unplaced point wherever it goes, passes the target
or a limit. The point placed next has the least freedom: few clusters left, and those costly.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, frozen
from cbopt.certificates import Certificate
from cbopt.certificates.proof import ProofWriter
from cbopt.clustering.centers import new_moments, newton_state
from cbopt.clustering.distances import squared_distance
from cbopt.clustering.exact.clusters import (
    Instance,
    PartialClusters,
    Scratch,
    copy_cluster,
    growth_of,
    join,
    refit,
)
from cbopt.control import Run
from cbopt.control.kernels import kernel, kernel_helper, kernel_in_place, must_stop
from cbopt.problem import PointProblem
from cbopt.problem.rules import Capacity, Reach, Rules
from cbopt.search.graph import Graph, can_connect

_LEAF, _ENDED, _CUT_SHORT, _PAGE_FULL, _IN_DOUBT = range(5)
_DEPTH, _DESCENDING, _NODES_LEFT, _WRITTEN, _VERDICT = range(5)  # entries of the cursor
_DOUBT_NODES = 100  # what settling a doubt costs
_PAGE_ENTRIES = 1 << 16
_MARGIN = 1e-12  # of a limit: above the rounding of a sum, and above the checker's own margin
_REACH_MARGIN = 1e-6  # only a leaf's judge may draw the line more finely


class TreeRules(NamedTuple):
    """Amount 0 is the service, which has no limits of its own."""

    amounts: Floats  # by point, cluster and amount
    lower: Floats
    upper: Floats
    pins: Ints
    twins: Ints  # the cluster before each that no rule tells from it, or -1
    too_far: Bools  # pairs of points that no centre reaches both of
    reach: float
    graph: Graph
    has_rules: bool = True

    @classmethod
    def none(cls, count: int, k: int) -> "TreeRules":
        limits, pins, too_far = np.zeros((k, 1)), np.full(count, -1), np.zeros((0, 0), bool)
        amounts, twins, graph = np.zeros((count, k, 1)), np.arange(k) - 1, Graph.of(Rules())
        return cls(amounts, limits, limits, pins, twins, too_far, np.inf, graph, False)

    @classmethod
    def of(cls, problem: PointProblem, points: Floats) -> "TreeRules":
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
        twins, last = np.full(k, -1), dict[tuple[Any, ...], int]()
        traits = rules.exact_limits if problem.is_exact else []
        for at in np.setdiff1d(np.arange(k), pins):
            own = [amounts[:, at], lower[at], upper[at], *(it[..., at] for t in traits for it in t)]
            key = tuple(np.concatenate([np.ravel(each) for each in own]).tolist())
            twins[at], last[key] = last.get(key, -1), at
        reach = min((float(rule.limit) for rule in rules.of(Reach)), default=np.inf)
        reach = reach * (1 + _REACH_MARGIN) + 1e-11 * abs(points).max()
        too_far = np.zeros((0, 0), bool)
        if reach < np.inf:
            ruler = problem.geometry._replace(p=1.0)
            too_far = ruler.matrix(points, np.ones(count), points) > 2 * reach
        return cls(amounts, lower, upper, pins, twins, too_far, float(reach), Graph.of(rules))


class _State(NamedTuple):
    """All that the search needs to go on."""

    labels: Ints
    clusters: PartialClusters
    sums: Floats
    sizes: Ints
    clashes: Ints  # by point and cluster: the members that are too far from it
    placed: Ints  # this and the next three are by depth
    options: Floats
    saved: PartialClusters
    saved_sums: Floats
    rooms: Floats  # scratch space by cluster, as is the last row of `options`
    cursor: Floats


class _Page(NamedTuple):
    """The latest nodes, as the proof has them."""

    nodes: Ints  # the depth, the cluster just joined, and the point to place next or -1
    centers: Floats  # for p other than 2, the witness of that cluster's floor


class PartitionTree:
    """A search that writes its proof as it goes. It visits no node until `allow` is called."""

    def __init__(self, problem: PointProblem, offsets: Floats | None = None) -> None:
        """`offsets` are the points as measured from some origin, if the caller has done that."""
        self._count = problem.parts.count
        if problem.is_plain:  # then points without weight may go anywhere
            rows = np.flatnonzero(problem.weights)
            rules = TreeRules.none(len(rows), problem.k)
        else:
            rows = np.arange(self._count)
            places = problem.points.astype(np.float64) if offsets is None else offsets
            rules = TreeRules.of(problem, places)
        count, dimension, k = len(rows), problem.points.shape[1], problem.k
        self.proof, self.has_ended = ProofWriter(), False
        median, self._origin = _origin(problem.points.astype(np.float64), problem.weights)
        offsets = problem.points - self._origin if offsets is None else offsets
        points, weights = frozen(offsets[rows]), frozen(problem.weights[rows])
        self._instance, self._rules = Instance(points, weights, problem.geometry), rules
        self._row_of = np.append(rows, -1)
        newton, moments = newton_state(self._origin[None]), new_moments(1, dimension)
        self._scratch = Scratch(newton, moments, np.empty(count, int), *np.zeros((2, dimension)))
        self._scratch.witness[:] = self._origin - median  # the root has no centre, so records this
        self._state = _State(
            np.full(count, -1),
            PartialClusters.empty(k, dimension),
            np.zeros(rules.lower.shape),
            np.zeros(k, np.int64),
            np.zeros((count, k), np.int64),
            np.zeros(count, np.int64),
            np.zeros((count + 1, k)),
            PartialClusters.empty(count, dimension),
            np.zeros((count, rules.lower.shape[1])),
            np.zeros(k),
            np.array([0.0, 1.0, 0.0, 0.0, 0.0]),
        )
        width = 0 if problem.geometry.is_means else dimension
        length = _PAGE_ENTRIES // (1 + width) + 1
        self._page = _Page(np.zeros((length, 3), np.int64), np.zeros((length, width)))

    def next_leaf(self, target: float, run: Run, doubts: "Doubts | None" = None) -> "Leaf | None":
        """The next whole partition within `target` that the rules do not plainly refuse."""
        state, page, outcome = self._state, self._page, _PAGE_FULL
        limits = (target, doubts.above if doubts else np.inf)
        while outcome in (_PAGE_FULL, _IN_DOUBT):
            outcome = _advance(
                self._instance, self._rules, state, page, limits, self._scratch, run.flag
            )
            if doubts and outcome == _IN_DOUBT:
                near = np.flatnonzero(state.clusters.floors + state.sums[:, 0] > doubts.above)
                members = (self._row_of[:-1][state.labels == cluster] for cluster in near)
                state.cursor[_VERDICT] = 1 if all(map(doubts.is_lighter, members)) else -1
                self.spend(_DOUBT_NODES)
                continue
            written, state.cursor[_WRITTEN] = int(state.cursor[_WRITTEN]), 0
            page.nodes[:written, 2] = self._row_of[page.nodes[:written, 2]]
            self.proof.write(page.nodes[:written], page.centers[:written])
        self.has_ended = outcome == _ENDED
        if outcome != _LEAF:
            return None
        floor = float((state.clusters.floors + state.sums[:, 0]).max())
        labels = np.zeros(self._count, np.int64)
        labels[self._row_of[:-1]] = state.labels
        return Leaf(labels, state.clusters.centers + self._origin, floor)

    def spend(self, nodes: float) -> None:
        self._state.cursor[_NODES_LEFT] -= nodes

    def allow(self, nodes: float) -> None:
        """Go on for so many nodes from here."""
        self._state.cursor[_NODES_LEFT] = nodes

    def certificate(self, bound: Fraction | float) -> Certificate:
        """It proves nothing unless the search has ended."""
        if not self.has_ended:
            return Certificate()
        return Certificate.of_tree(bound, "a tree search over partitions", self.proof)


def _origin(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The median of the points that have weight, and the origin from which all are measured.

    Data far from 0 needs an origin near it. But subtracting the median would change points that
    are much nearer to 0 than it is, so along any axis where it does, the origin stays at 0.
    """
    median = np.median(points[weights > 0] if weights.any() else points, axis=0)
    offsets = points - median
    is_lossless = ((offsets + median == points) & (points - offsets == median)).all(axis=0)
    return median, np.where(is_lossless, median, 0.0)


class Doubts(NamedTuple):
    """Where floats cannot tell whether a cluster is lighter than the best partition's heaviest."""

    above: float  # the load from which on they cannot
    is_lighter: Callable[[Ints], bool]  # decides it exactly, from the cluster's rows


class Leaf(NamedTuple):
    labels: Ints
    centers: Floats
    floor: float  # no centres make these labels lighter


@kernel
def _advance(
    instance: Instance,
    rules: TreeRules,
    state: _State,
    page: _Page,
    limits: tuple[float, float],
    scratch: Scratch,
    flag: Ints,
) -> int:
    labels, clusters, sums, _, _, placed, options, saved, saved_sums, _, cursor = state
    count, depth, descending = len(labels), int(cursor[_DEPTH]), cursor[_DESCENDING] > 0
    (target, doubtful), outcome = limits, _ENDED
    while depth >= 0 and outcome == _ENDED:
        if descending:
            written = int(cursor[_WRITTEN])
            if written == len(page.nodes) or cursor[_NODES_LEFT] < 1 or must_stop(flag):
                outcome = _PAGE_FULL if written == len(page.nodes) else _CUT_SHORT
                continue
            is_open = _is_within(clusters.floors, sums, target)
            if is_open and not _is_within(clusters.floors, sums, doubtful):
                if cursor[_VERDICT] == 0:
                    outcome = _IN_DOUBT
                    continue
                is_open = cursor[_VERDICT] > 0
            cursor[_VERDICT] = 0
            cursor[_NODES_LEFT], cursor[_WRITTEN] = cursor[_NODES_LEFT] - is_open, written + 1
            page.nodes[written, 0], page.nodes[written, 2] = depth, -1
            page.nodes[written, 1] = labels[placed[depth - 1]] if depth else 0
            for axis in range(page.centers.shape[1]):
                page.centers[written, axis] = scratch.witness[axis]
            if is_open and rules.has_rules:
                is_open = _can_fill(rules, state, depth == 0) and can_connect(rules.graph, labels)
            if not is_open or depth == count:
                outcome = _LEAF if is_open and _reaches(instance, rules, state) else outcome
                depth, descending = depth - 1, False
                continue
            point = _most_constrained(instance, rules, state, target, depth)
            placed[depth] = page.nodes[written, 2] = point
        else:
            point = placed[depth]
            copy_cluster(saved, depth, clusters, labels[point])
            for amount in range(sums.shape[1]):
                sums[labels[point], amount] = saved_sums[depth, amount]
            _count_member(rules, state, point, -1)
            labels[point] = -1

        chosen = 0
        for cluster in range(len(sums)):
            chosen = cluster if options[depth, cluster] < options[depth, chosen] else chosen
        # The target may have dropped since this node was entered.
        descending = options[depth, chosen] < np.inf and _is_within(clusters.floors, sums, target)
        if descending:
            options[depth, chosen], labels[point] = np.inf, chosen
            copy_cluster(clusters, chosen, saved, depth)
            for amount in range(sums.shape[1]):
                saved_sums[depth, amount] = sums[chosen, amount]
                sums[chosen, amount] += rules.amounts[point, chosen, amount]
            _count_member(rules, state, point, 1)
            if instance.weights[point] > 0:
                join(instance, point, clusters, chosen)
                if instance.geometry.p != 2:
                    for other in range(count):
                        scratch.members[other] = 0 if labels[other] == chosen else -1
                    refit(instance, clusters, chosen, target - sums[chosen, 0], scratch)
        depth += 1 if descending else -1
    cursor[_DEPTH], cursor[_DESCENDING] = depth, descending
    return outcome


@kernel_helper
def _is_within(floors: Floats, sums: Floats, target: float) -> bool:
    is_within = True
    for cluster in range(len(floors)):
        is_within &= floors[cluster] + sums[cluster, 0] <= target
    return is_within


@kernel_helper
def _count_member(rules: TreeRules, state: _State, point: int, change: int) -> None:
    cluster = state.labels[point]
    state.sizes[cluster] += change
    for other in range(len(rules.too_far)):
        state.clashes[other, cluster] += change * rules.too_far[point, other]


@kernel_in_place
def _most_constrained(
    instance: Instance, rules: TreeRules, state: _State, target: float, depth: int
) -> int:
    """The next point. Its options get what it would add to each cluster; inf if it cannot go."""
    labels, clusters, options, rooms = state.labels, state.clusters, state.options, state.rooms
    k, is_means, in_play = len(rooms), instance.geometry.p == 2, 0
    for cluster in range(k):  # of empty clusters that are alike, the first stands for all
        is_spare = rules.twins[cluster] >= 0 and state.sizes[rules.twins[cluster]] == 0
        load = clusters.floors[cluster] + state.sums[cluster, 0]
        rooms[cluster], options[depth, cluster] = -1.0 if is_spare else target - load, np.inf
        in_play = in_play if is_spare else cluster + 1
    best, least, dearest, added = -1, np.inf, -1.0, options[-1]
    per_load = 1 / target if is_means else 0.0
    for point in range(len(labels)):
        if labels[point] >= 0:
            continue
        freedom, cheapest, service = 0.0, np.inf, rules.amounts[point, 0, 0]
        for cluster in range(in_play):
            growth = growth_of(instance, point, clusters, cluster)
            is_open = service + (growth if is_means else 0.0) <= rooms[cluster]
            if rules.has_rules:
                is_open = is_open and _allows(rules, state, point, cluster)
            freedom += (1 - growth * per_load) ** 2 + 1e-9 if is_open else 0.0
            added[cluster] = growth + service if is_open else np.inf
            cheapest = min(cheapest, added[cluster] if state.sizes[cluster] else np.inf)
        if best < 0 or freedom < least or (freedom == least and cheapest > dearest):
            best, least, dearest = point, freedom, cheapest
            for cluster in range(in_play):
                options[depth, cluster] = added[cluster]
            if least == 0:
                break
    return best


@kernel_helper
def _allows(rules: TreeRules, state: _State, point: int, cluster: int) -> bool:
    allows = rules.pins[point] in (-1, cluster) and state.clashes[point, cluster] == 0
    for amount in range(1, state.sums.shape[1]):
        used = state.sums[cluster, amount] + rules.amounts[point, cluster, amount]
        allows &= used <= rules.upper[cluster, amount] * (1 + _MARGIN)
    return allows


@kernel_helper
def _can_fill(rules: TreeRules, state: _State, is_root: bool) -> bool:
    """Whether the unplaced points have demand enough for every lower limit; and at the root,
    whether they fit the upper ones."""
    k, can_fill = len(state.sums), True
    for amount in range(1, state.sums.shape[1]):
        missing, room = 0.0, 0.0
        for cluster in range(k):
            room += rules.upper[cluster, amount] * (1 + 2 * _MARGIN) - state.sums[cluster, amount]
            missing += max(
                rules.lower[cluster, amount] * (1 - _MARGIN) - state.sums[cluster, amount], 0.0
            )
        for point in range(len(state.labels) if missing > 0 or is_root else 0):
            if state.labels[point] < 0:
                least, most = np.inf, 0.0
                for cluster in range(k):
                    least = min(least, rules.amounts[point, cluster, amount])
                    most = max(most, rules.amounts[point, cluster, amount])
                missing, room = missing - most * (1 + _MARGIN), room - least
        can_fill &= missing <= 0 and (room >= 0 or not is_root)
    return can_fill


@kernel_helper
def _reaches(instance: Instance, rules: TreeRules, state: _State) -> bool:
    """False if a mean is plainly out of a member's reach. Other centres are not known closely."""
    for point, cluster in enumerate(state.labels):
        squared = squared_distance(instance.points, point, state.clusters.centers, cluster)
        if (
            instance.geometry.p == 2
            and state.clusters.masses[cluster] > 0
            and squared > rules.reach**2
        ):
            return False
    return True
