"""The tree over partitions, with or without rules, which stops at each leaf that could be better.

A cluster's load, its demands and the distances between its members only grow as points join it, and
so do the moves and the cut edges. So a branch ends as soon as one cluster, or one unplaced point
wherever it goes, passes a cutoff or a limit. The point placed next has the least freedom: few
clusters left, and those costly.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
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
from cbopt.clustering.exact.tree_rules import (
    MARGIN,
    TreeRules,
    can_fill,
    fewest_cut_edges,
    fewest_moves,
)
from cbopt.control import Run
from cbopt.control.kernels import kernel, kernel_helper, kernel_in_place, must_stop
from cbopt.problem import PointProblem
from cbopt.search.graph import can_connect

_LEAF, _ENDED, _CUT_SHORT, _PAGE_FULL, _IN_DOUBT = range(5)
_DEPTH, _DESCENDING, _NODES_LEFT, _WRITTEN, _VERDICT = range(5)  # entries of the cursor
_DOUBT_NODES = 100  # what settling a doubt costs
_PAGE_ENTRIES = 1 << 16


class Cutoffs(NamedTuple):
    """The most that a partition may have."""

    loads: Floats  # by cluster
    doubtful: Floats  # the loads from which on floats cannot tell whether a cluster is too heavy
    travel: float = np.inf  # the total without the service costs
    moves: float = np.inf  # the rules' own limit holds in any case
    cut_edges: float = np.inf

    @classmethod
    def of(cls, loads: Floats) -> "Cutoffs":
        return cls(loads, np.full(len(loads), np.inf))


class _State(NamedTuple):
    """All that the search needs to go on."""

    labels: Ints
    clusters: PartialClusters
    sums: Floats
    sizes: Ints
    clashes: Ints  # by point and cluster: the placed points that keep it out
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


class ExactPoints(NamedTuple):
    """What an exact search adds to the problem's floats."""

    offsets: Floats  # the points from some origin, so that only their differences are rounded
    is_lighter: Callable[[Ints, int], bool]  # settles a doubt, from a cluster's rows and its number


class PartitionTree:
    """A search that writes its proof as it goes. It visits no node until `allow` is called."""

    def __init__(
        self, problem: PointProblem, exact: ExactPoints | None = None, *, counts_moves: bool = False
    ) -> None:
        """With `counts_moves`, cutoffs may limit the moves even where the rules do not."""
        self._count, self._exact, moves = problem.parts.count, exact, problem.rules.moves
        self._most_moves = np.inf if not moves or moves.at_most is None else float(moves.at_most)
        self._shares, offsets = problem.objective.shares_at(), exact.offsets if exact else None
        if problem.is_plain:  # then points without weight may go anywhere
            rows = np.flatnonzero(problem.weights)
            rules = TreeRules.none(len(rows), problem.k)
        else:
            rows = np.arange(self._count)
            places = problem.points.astype(np.float64) if offsets is None else offsets
            rules = TreeRules.of(problem, places, counts_moves=counts_moves)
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

    def next_leaf(self, cutoffs: Cutoffs, run: Run) -> "Leaf | None":
        """The next whole partition within the cutoffs that the rules do not plainly refuse."""
        state, page, outcome = self._state, self._page, _PAGE_FULL
        cutoffs = cutoffs._replace(moves=min(cutoffs.moves, self._most_moves))
        while outcome in (_PAGE_FULL, _IN_DOUBT):
            outcome = _advance(
                self._instance, self._rules, state, page, cutoffs, self._scratch, run.flag
            )
            if outcome == _IN_DOUBT:
                assert self._exact is not None
                near = np.flatnonzero(state.clusters.floors + state.sums[:, 0] > cutoffs.doubtful)
                rows = self._row_of[:-1]
                members = ((rows[state.labels == at], at) for at in near.tolist())
                is_open = all(self._exact.is_lighter(*each) for each in members)
                state.cursor[_VERDICT] = 1 if is_open else -1
                self.spend(_DOUBT_NODES)
                continue
            written, state.cursor[_WRITTEN] = int(state.cursor[_WRITTEN]), 0
            page.nodes[:written, 2] = self._row_of[page.nodes[:written, 2]]
            self.proof.write(page.nodes[:written], page.centers[:written])
        self.has_ended = outcome == _ENDED
        if outcome != _LEAF:
            return None
        floor = float(((state.clusters.floors + state.sums[:, 0]) / self._shares).max())
        labels = np.zeros(self._count, np.int64)
        labels[self._row_of[:-1]] = state.labels
        return Leaf(labels, state.clusters.centers + self._origin, floor)

    @property
    def nodes_left(self) -> float:
        return float(self._state.cursor[_NODES_LEFT])

    def spend(self, nodes: float) -> None:
        self._state.cursor[_NODES_LEFT] -= nodes

    def allow(self, nodes: float) -> None:
        """Go on for so many nodes from here."""
        self._state.cursor[_NODES_LEFT] = nodes

    def certificate(self, bound: Fraction | float) -> Certificate:
        assert self.has_ended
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


class Leaf(NamedTuple):
    labels: Ints
    centers: Floats
    floor: float  # no centres give these labels a lower objective


@kernel
def _advance(
    instance: Instance,
    rules: TreeRules,
    state: _State,
    page: _Page,
    cutoffs: Cutoffs,
    scratch: Scratch,
    flag: Ints,
) -> int:
    labels, clusters, sums, _, _, placed, options, saved, saved_sums, _, cursor = state
    count, depth, descending = len(labels), int(cursor[_DEPTH]), cursor[_DESCENDING] > 0
    targets, outcome = cutoffs.loads, _ENDED
    while depth >= 0 and outcome == _ENDED:
        if descending:
            written = int(cursor[_WRITTEN])
            if written == len(page.nodes) or cursor[_NODES_LEFT] < 1 or must_stop(flag):
                outcome = _PAGE_FULL if written == len(page.nodes) else _CUT_SHORT
                continue
            is_open = _is_within(clusters.floors, sums, targets, cutoffs.travel)
            if is_open and not _is_within(clusters.floors, sums, cutoffs.doubtful, np.inf):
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
                is_open = _may_obey(rules, state, cutoffs, depth == 0)
            if not is_open or depth == count:
                outcome = _LEAF if is_open and _reaches(instance, rules, state) else outcome
                depth, descending = depth - 1, False
                continue
            point = _most_constrained(instance, rules, state, cutoffs, depth)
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
        descending = options[depth, chosen] < np.inf
        # The cutoffs may have dropped since this node was entered.
        descending = descending and _is_within(clusters.floors, sums, targets, cutoffs.travel)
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
                    refit(instance, clusters, chosen, targets[chosen] - sums[chosen, 0], scratch)
        depth += 1 if descending else -1
    cursor[_DEPTH], cursor[_DESCENDING] = depth, descending
    return outcome


@kernel_helper
def _is_within(floors: Floats, sums: Floats, targets: Floats, travel: float) -> bool:
    is_within = True
    for cluster in range(len(floors)):
        is_within &= floors[cluster] + sums[cluster, 0] <= targets[cluster]
        travel -= floors[cluster]
    return is_within and travel >= 0


@kernel_helper
def _count_member(rules: TreeRules, state: _State, point: int, change: int) -> None:
    cluster = state.labels[point]
    state.sizes[cluster] += change
    for other in range(len(rules.rivals)):
        state.clashes[other, cluster] += change * rules.rivals[point, other]
    for other in range(len(rules.bundles)):
        for elsewhere in range(len(state.sizes) * (rules.bundles[other] == rules.bundles[point])):
            state.clashes[other, elsewhere] += change * (elsewhere != cluster)


@kernel_in_place
def _most_constrained(
    instance: Instance, rules: TreeRules, state: _State, cutoffs: Cutoffs, depth: int
) -> int:
    """The next point. Its options get what it would add to each cluster; inf if it cannot go."""
    labels, clusters, options, rooms = state.labels, state.clusters, state.options, state.rooms
    k, is_means, in_play = len(rooms), instance.geometry.p == 2, 0
    travel_left, largest = cutoffs.travel, 0.0
    for cluster in range(k):  # of empty clusters that are alike, the first stands for all
        is_spare = rules.twins[cluster] >= 0 and state.sizes[rules.twins[cluster]] == 0
        load = clusters.floors[cluster] + state.sums[cluster, 0]
        rooms[cluster] = -1.0 if is_spare else cutoffs.loads[cluster] - load
        options[depth, cluster] = np.inf
        travel_left -= clusters.floors[cluster]
        largest = max(largest, cutoffs.loads[cluster])
        in_play = in_play if is_spare else cluster + 1
    best, least, dearest, added = -1, np.inf, -1.0, options[-1]
    per_load = 1 / min(largest, cutoffs.travel) if is_means else 0.0
    for point in range(len(labels)):
        if labels[point] >= 0:
            continue
        freedom, cheapest, service = 0.0, np.inf, rules.amounts[point, 0, 0]
        for cluster in range(in_play):
            growth = growth_of(instance, point, clusters, cluster)
            certain = growth if is_means else 0.0
            is_open = service + certain <= rooms[cluster] and certain <= travel_left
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
        allows &= used <= rules.upper[cluster, amount] * (1 + MARGIN)
    return allows


@kernel_helper
def _may_obey(rules: TreeRules, state: _State, cutoffs: Cutoffs, is_root: bool) -> bool:
    labels = state.labels
    if cutoffs.cut_edges < np.inf and fewest_cut_edges(rules.graph, labels) > cutoffs.cut_edges:
        return False
    return (
        fewest_moves(rules.today, labels) <= cutoffs.moves
        and can_fill(rules, labels, state.sums, is_root)
        and can_connect(rules.graph, labels)
    )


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
