"""The search under `Together` and `Apart`. Both hold by construction, and need no penalty."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cbopt.arrays import Bools, Floats, Ints, group_order
from cbopt.control.kernels import uniform
from cbopt.problem.rules import Apart, Rules
from cbopt.problem.rules.graphs import distinct_pairs, group_pieces
from cbopt.search.choices import LOAD, Table
from cbopt.search.graph import Graph
from cbopt.search.groups import Groups
from cbopt.search.wrappers import Wrapper

_MATCHING_CHANCE = 0.1  # of a team's being matched anew, in a stage above temperature 0
_MOST_MATCHED = 50  # teams in one stage, besides those that break the rule


class Bundled(Wrapper):
    """Points that must share a group are one point here, which adds what they all add."""

    def __init__(self, inner: Groups, rules: Rules) -> None:
        assert rules.bundles is not None
        firsts = rules.bundles if inner.graph is None else _joined(rules.bundles, inner.graph)
        self.firsts, self.bundles = np.unique(firsts, return_inverse=True)
        self.members, self.counts = group_order(self.bundles), np.bincount(self.bundles)
        self.starts = np.cumsum(self.counts) - self.counts
        super().__init__(inner, inner.labels[self.firsts], inner.ledger.copy(), inner.sizes)
        if rules.pairs is not None:
            count = len(self.firsts)
            self.graph = Graph.among(distinct_pairs(self.bundles[rules.pairs], count), count)

    def inward(self, labels: Ints) -> Ints:
        return labels[self.bundles]

    def outward(self, labels: Ints) -> Ints:
        return labels[self.firsts]

    def table(self, rows: Ints, labels: Ints) -> Table:
        counts = self.counts[rows]
        starts = np.cumsum(counts) - counts
        points = self.members[np.arange(counts.sum()) + (self.starts[rows] - starts).repeat(counts)]
        costs, demands = self.inner.table(points, labels.repeat(counts)).dense()
        # Where no group suits all the members, the bundle keeps those that suit most of them.
        is_forbidden = np.isinf(costs)
        refusals = np.add.reduceat(is_forbidden, starts, dtype=np.int64)
        sums = np.add.reduceat(np.where(is_forbidden, 0.0, costs), starts)
        sums[refusals > refusals.min(axis=1, keepdims=True)] = np.inf
        return Table.of(sums, np.add.reduceat(demands, starts))


def _joined(bundles: Ints, graph: Graph) -> Ints:
    """Under `Connected` a bundle in pieces takes in short paths between them, round other bundles
    if it can. The search cannot change those paths, so it may miss the best solution."""
    bundles, pairs, count = (
        bundles.copy(),
        np.column_stack([graph.tails, graph.heads]),
        len(bundles),
    )
    for first in np.unique(bundles[group_pieces(pairs, bundles) != bundles]):
        is_own, is_bundled = bundles == bundles[first], np.bincount(bundles)[bundles] > 1
        steps = np.where(is_own, 1 / count, np.where(is_bundled, count, 1.0))
        lengths = csr_array((steps[graph.heads], graph.heads, graph.starts), (count, count))
        before, ends = dijkstra(lengths, indices=first, return_predecessors=True)[1], is_own
        while len(ends := before[ends][before[ends] >= 0]):
            is_own[ends := np.unique(ends)] = True
        is_taken = np.isin(bundles, bundles[is_own])
        bundles[is_taken] = np.argmax(is_taken)
    return bundles


class Separated(Wrapper):
    """A *team* is points that must be apart. In each stage, a group is open to one of its members
    only: the one that is in it, or else the one that would gain most there."""

    def __init__(self, inner: Groups, rules: Rules) -> None:
        super().__init__(inner, inner.labels, inner.ledger.copy(), inner.sizes)
        places = inner.bundles if isinstance(inner, Bundled) else np.arange(len(self.labels))
        teams, points = list[Ints](), list[Ints]()
        for groups in (rule.groups for rule in rules.of(Apart)):
            teams.append(groups.codes[groups.rows] + len(places) * len(teams))
            points.append(places[groups.rows])
        # An entry for each member of each team, team by team.
        keys, entries = np.unique(np.concatenate(teams), return_inverse=True)
        order = group_order(entries)
        self.teams, self.points = entries[order], np.concatenate(points)[order]
        self.starts = np.searchsorted(self.teams, np.arange(len(keys) + 1))
        self.have_overlap = len(np.unique(self.points)) < len(self.points)
        self.is_closed = np.zeros((len(self.labels), self.k), bool)
        self._deal(np.ones(len(keys), bool))

    def table(self, rows: Ints, labels: Ints) -> Table:
        costs, demands = self.inner.table(rows, labels).dense()
        return Table.of(np.where(self.is_closed[rows], np.inf, costs), demands)

    def move_centers(self, temperature: float, state: Ints) -> None:
        """Partners trade places here, since neither may move while the other stays."""
        super().move_centers(temperature, state)
        count = len(self.starts) - 1
        chance = min(_MATCHING_CHANCE if temperature else 1.0, _MOST_MATCHED / max(count, 1))
        self._deal(np.random.default_rng(int(2**32 * uniform(state))).random(count) < chance)

    def _follow_inner(self) -> None:
        super()._follow_inner()
        self._deal(np.zeros(len(self.starts) - 1, bool))

    def _deal(self, is_due: Bools) -> None:
        """Match these teams anew, and any that break the rule. Then open each group to one."""
        if len(self.points) == 0:
            return
        labels, teams, points = self.labels, self.teams, self.points
        costs, demands = self.inner.table(points, labels[points]).dense()
        scores = costs * np.maximum(self.prices[:, LOAD], 1e-300)  # so that inf stays inf
        scores += np.einsum("jir,ir->ji", demands, self.prices[:, 1:])
        dear = 2 * len(scores) * abs(scores).max(where=scores < np.inf, initial=1e-300)
        scores = np.minimum(scores, dear)
        for team in np.flatnonzero(is_due | self._is_broken()):
            self._match(slice(*self.starts[team:][:2]), scores, dear)
        entries = np.arange(len(teams))
        # A team that cannot be dealt out breaks its rule, since no load may become infinite.
        is_forbidden = np.isinf(costs[entries, labels[points]])
        labels[points[is_forbidden]] = costs[is_forbidden].argmin(axis=1)
        losses = scores - scores[entries, labels[points], None]
        losses[entries, labels[points]] = -np.inf
        least = np.minimum.reduceat(losses, self.starts[:-1])[teams]
        winners = np.where(losses == least, entries[:, None], len(entries))
        is_lost = np.minimum.reduceat(winners, self.starts[:-1])[teams] != entries[:, None]
        self.is_closed[points] = False
        np.logical_or.at(self.is_closed, points, is_lost)
        self.is_closed[points, labels[points]] = False

    def _is_broken(self) -> Bools:
        """The teams with two members in one group, or with one in none."""
        counts = np.zeros((len(self.starts) - 1, self.k + 1), np.int64)
        np.add.at(counts, (self.teams, self.labels[self.points]), 1)
        return np.asarray((counts[:, :-1].max(axis=1) > 1) | (counts[:, -1] > 0))

    def _match(self, team: slice, scores: Floats, dear: float) -> None:
        """Give each member a group of its own, away from its partners in any other team."""
        points, scores = self.points[team], scores[team].copy()
        for row, point in enumerate(points if self.have_overlap else ()):
            is_partner = np.isin(self.teams, self.teams[self.points == point])
            taken = self.labels[np.setdiff1d(self.points[is_partner], points)]
            scores[row, taken[taken >= 0]] = dear
        rows, groups = linear_sum_assignment(scores)
        self.labels[points[rows]] = groups
