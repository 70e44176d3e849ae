"""No partition that meets the rules has loads of `target` or less.

A node has some points placed. It is closed if those are too heavy already, since a load only grows
as points join. Any other node names a further point, and needs a child for each cluster that this
point can join. Nodes are checked side by side, a batch of one depth at a time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.certificates.proof import proof_origin
from cbopt.problem import PointProblem
from cbopt.problem.rules import Reach
from cbopt.verification.trees.reader import FlawError, Reader

_BATCH_ENTRIES = 1 << 17
_TINY = 5e-324  # so that 0 / 0 is 0


class _Nodes(NamedTuple):
    """A row per node. All but `labels` have a column per cluster."""

    labels: Ints  # k for a point that is not placed
    is_used: Bools
    masses: Floats
    means: Floats
    floors: Floats  # no centre serves the members for less
    services: Floats
    demands: Floats


def refute_partitions(problem: PointProblem, target: float, reader: Reader) -> None:
    judge, k, (count, dimension) = _Judge(problem, target), problem.k, problem.points.shape
    depths, clusters, points = (table := reader.table(3)).T
    centers = reader.numbers(len(table), 0 if problem.geometry.is_means else dimension)
    if (table < [0, 0, -1]).any() or (table >= [count + 1, k, count]).any():
        raise FlawError("an index is out of range")
    if depths[0] != 0 or (depths[1:] == 0).any() or (np.diff(depths) > 1).any():
        raise FlawError("its nodes do not form a tree")
    # A node's parent is the last one before it that is one level up.
    levels = np.split(np.argsort(depths, kind="stable"), np.cumsum(np.bincount(depths)))
    parents_below = [up[np.searchsorted(up, down) - 1] for up, down in pairwise(levels)]
    size = max(_BATCH_ENTRIES // ((count + k) * (dimension + judge.upper.shape[1])), 1)
    pending = [(judge.root(), np.zeros(1, int), np.zeros(1, int), levels[0])]
    while pending:
        above, rows, parents, ids = pending.pop()
        nodes, depth = _Nodes(*(each[rows] for each in above)), depths[ids[0]]
        if depth > 0:
            judge.join(nodes, points[parents], clusters[ids], centers[ids])
        is_open = ~judge.is_closed(nodes)
        is_leaf = (points[ids] < 0) | (nodes.labels[np.arange(len(ids)), points[ids]] < k)
        if (is_open & is_leaf).any():
            raise FlawError(f"a leaf is not closed, at node {ids[is_open & is_leaf][0]:,}")

        span = slice(*np.searchsorted(parents_below[depth], [ids[0], ids[-1] + 1]))
        children, parents = levels[depth + 1][span], parents_below[depth][span]
        rows = np.searchsorted(ids, parents)
        missing = judge.can_join(nodes, points[ids]) & is_open[:, None]
        missing[rows, clusters[children]] = False
        if missing.any():
            row, cluster = np.argwhere(missing)[0]
            case = f"point {points[ids[row]]:,} in cluster {cluster}"
            raise FlawError(f"no leaf covers {case}, at node {ids[row]:,}")
        for batch in (slice(at, at + size) for at in range(0, len(children), size)):
            pending.append((nodes, rows[batch], parents[batch], children[batch]))


class _Judge:
    """The problem's data, and what it says of nodes."""

    def __init__(self, problem: PointProblem, target: float) -> None:
        (count, _), k, rules = problem.points.shape, problem.k, problem.rules
        self.target, self.k, self.geometry = target, k, problem.geometry
        self.points = problem.points - proof_origin(problem.points, problem.weights)
        self.weights = problem.weights
        self.service = np.broadcast_to(0.0 if problem.service is None else problem.service, count)
        demands, lower, upper = np.zeros((count, 1, 0)), np.zeros((k, 0)), np.zeros((k, 0))
        if rules:
            demands, lower, upper = rules.limits
        self.demands = np.broadcast_to(demands, (count, *upper.shape))
        self.lower, self.upper = lower * (1 - 1e-13), upper * (1 + 1e-13)
        self.pins = np.full(count, -1) if rules.pins is None else rules.pins
        reach = min((rule.limit for rule in rules.of(Reach)), default=np.inf)
        self.reach = reach * (1 + 1e-7) + 5e-12 * float(abs(problem.points).max())
        self.pairs = rules.pairs
        # The cluster before each that no rule tells from it, if there is one.
        self.twins, last = np.full(k, -1), dict[bytes, int]()
        for cluster in np.setdiff1d(np.arange(k), self.pins):
            key = np.vstack([self.demands[:, cluster], lower[cluster], upper[cluster]]).tobytes()
            self.twins[cluster], last[key] = last.get(key, -1), cluster

    def root(self) -> _Nodes:
        (count, dimension), k = self.points.shape, self.k
        labels, (masses, floors, services) = np.full((1, count), k), np.zeros((3, 1, k))
        means, demands = np.zeros((1, k, dimension)), np.zeros((1, *self.upper.shape))
        labels = labels.astype(np.min_scalar_type(k))
        return _Nodes(labels, np.zeros((1, k), bool), masses, means, floors, services, demands)

    def is_closed(self, nodes: _Nodes) -> Bools:
        is_closed: Bools = (nodes.floors + nodes.services).max(axis=1) > self.target
        if self.lower.any():  # the unplaced points may have too little demand for these limits
            wanted = np.maximum(self.lower - nodes.demands, 0).sum(axis=1)
            left = (nodes.labels == self.k) @ self.demands.max(axis=1)
            is_closed |= (wanted > left * (1 + 1e-13)).any(axis=1)
        if self.reach < np.inf and self.geometry.is_means:  # with all placed, centres are known
            whole = np.flatnonzero((nodes.labels < self.k).all(axis=1))
            own = whole[:, None], nodes.labels[whole]
            is_far = _lengths(self.points - nodes.means[own]) > self.reach
            is_closed[whole] |= (is_far & (nodes.masses[own] > 0)).any(axis=1)
        if self.pairs is not None:
            is_closed |= self._is_torn(nodes.labels, self.pairs)
        return is_closed

    def can_join(self, nodes: _Nodes, points: Ints) -> Bools:
        """For each node, the clusters that need a child."""
        loads = nodes.floors + nodes.services + self.service[points, None]
        if self.geometry.is_means:
            loads += self._growth(nodes.masses, nodes.means, points[:, None])
        pins, is_empty = self.pins[points, None], ~nodes.is_used
        can = (loads <= self.target) & ((pins < 0) | (pins == np.arange(self.k)))
        can &= (nodes.demands + self.demands[points] <= self.upper).all(axis=2)
        can &= ~((self.twins >= 0) & is_empty & is_empty[:, self.twins])  # the twin stands for it
        if self.reach < np.inf:  # no centre reaches two points that are twice the reach apart
            is_far = _lengths(self.points - self.points[points, None]) > 2 * self.reach
            rows, members = np.nonzero(is_far & (nodes.labels < self.k))
            can[rows, nodes.labels[rows, members]] = False
        return np.asarray(can)

    def join(self, nodes: _Nodes, points: Ints, clusters: Ints, centers: Floats) -> None:
        """Place one point in each node."""
        rows, weights = np.arange(len(points)), self.weights[points]
        at = rows, clusters
        nodes.labels[rows, points], nodes.is_used[at] = clusters, True
        nodes.services[at] += self.service[points]
        nodes.demands[at] += self.demands[points, clusters]
        if self.geometry.is_means:
            masses, means = nodes.masses[at], nodes.means[at]
            nodes.floors[at] += self._growth(masses, means, points)
            shares = weights / np.maximum(masses + weights, _TINY)
            nodes.means[at] = means + shares[:, None] * (self.points[points] - means)
            nodes.masses[at] = masses + weights
        else:
            members = self.weights * (nodes.labels == clusters[:, None])
            nodes.floors[at] = np.maximum(nodes.floors[at], self._floors(members, centers))

    def _is_torn(self, labels: Ints, pairs: Ints) -> Bools:
        """Whether a cluster's members cannot be joined, even through all the unplaced points."""
        everyone = np.arange(len(self.points))
        arcs = np.vstack([pairs, pairs[:, ::-1], np.column_stack([everyone, everyone])])
        heads, tails = arcs[np.argsort(arcs[:, 0])].T
        is_member = labels.T[:, :, None] == np.arange(self.k)  # by point, node and cluster
        is_passable = is_member | np.equal(labels.T, self.k)[:, :, None]
        before, reached = None, is_member & (everyone[:, None, None] == is_member.argmax(axis=0))
        while before is None or (reached > before).any():
            spread = np.logical_or.reduceat(reached[tails], np.searchsorted(heads, everyone))
            before, reached = reached, spread & is_passable
        return np.asarray((is_member & ~reached).any(axis=(0, 2)))

    def _growth(self, masses: Floats, means: Floats, points: Ints) -> Floats:
        """Exactly what a point adds to the squared distances from a cluster's mean."""
        weights, offsets = self.weights[points], self.points[points] - means
        shares = masses / np.maximum(masses + weights, _TINY)
        return np.asarray(shares * weights * np.einsum("...i,...i->...", offsets, offsets))

    def _floors(self, weights: Floats, centers: Floats) -> Floats:
        """A load is convex and is least among its members. So from any centre, it falls by at most
        its slope times the distance to the farthest member."""
        offsets, p = self.points - centers[:, None], self.geometry.p
        distances = _lengths(offsets) * (weights > 0)
        costs, farthest = weights * distances**p, distances.max(axis=1)
        # For p = 1, a member at the centre can cancel a pull of its own weight, in any direction.
        is_at = distances <= (p == 1) * 1e-11 * farthest[:, None]
        pulls = np.divide(p * costs, distances**2, out=np.zeros_like(costs), where=~is_at)
        slopes = _lengths(np.einsum("nj,nji->ni", pulls, offsets))
        slopes = np.maximum(slopes - (p == 1) * weights.sum(axis=1, where=is_at), 0)
        loads = np.where(is_at, -costs, costs).sum(axis=1)
        return np.asarray(loads * (1 - 1e-12) - slopes * farthest)


def _lengths(offsets: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", offsets, offsets)))
