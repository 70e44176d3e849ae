"""Proofs for free centres with any p but 2, whose loads are irrational, in floating point.

The tree is that of `checker.partitions`. But each node also has a centre for the cluster that has
just grown, from which a floor under that cluster's load follows. Nodes are checked side by side, a
batch of one depth at a time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, rows_of
from cbopt.problem.rules import Apart, Together
from cbopt.verification.checker.instance import FlawError, need
from cbopt.verification.facts import Facts

_BATCH_ENTRIES = 1 << 17


class _Nodes(NamedTuple):
    """A row per node. All but `labels` have a column per cluster."""

    labels: Ints  # k for a point that is not placed
    is_used: Bools
    floors: Floats  # no centre serves the members for less
    services: Floats
    demands: Floats


def refute_powers(facts: Facts, target: float, steps: Ints, numbers: Floats) -> None:
    """No partition that meets the rules has loads of `target` times their shares, or less."""
    k, (count, dimension) = facts.k, facts.points.shape
    need(len(steps) and len(steps) % 3 == 0, "its list of nodes is cut short")
    depths, clusters, points = (table := steps.reshape(-1, 3)).T
    need(len(numbers) >= len(table) * dimension, "some of its evidence is missing")
    need(len(numbers) == len(table) * dimension, "it goes on after its last leaf")
    centers = numbers.reshape(len(table), dimension)
    judge = _Judge(facts, target, centers[0])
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
        nodes, depth = rows_of(above, rows), depths[ids[0]]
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

    def __init__(self, facts: Facts, target: float, shift: Floats) -> None:
        """Centres are measured from the median of the points that have weight, plus `shift`."""
        self.targets, self.k, self.p, k = target * facts.shares(), facts.k, facts.p, facts.k
        self.bundles = facts.bundles if facts.of(Together) else None
        self.apart = [rule.groups.codes for rule in facts.of(Apart)]
        self.most_moves = facts.most_moves or 0
        self.today = None if facts.most_moves is None else facts.today
        self.weights, self.service, self.pairs = facts.weights, facts.service, facts.neighbours
        self.places = points = facts.points.astype(np.float64)
        origin = shift + np.median(points[self.weights > 0] if self.weights.any() else points, 0)
        self.points = points - origin
        # What the subtraction has lost, which is added back to every offset (Knuth's two-sum).
        taken = points - self.points
        self.lost = (points - (self.points + taken)) + (taken - origin)
        self.demands = np.zeros((facts.count, k, len(facts.bands)))
        lower, upper = np.zeros((2, k, len(facts.bands)))
        for at, band in enumerate(facts.bands):
            self.demands[:, :, at], lower[:, at], upper[:, at] = band
        self.lower, self.upper = lower * (1 - 1e-13), upper * (1 + 1e-13)
        self.pins = np.array([facts.pins.get(row, -1) for row in range(facts.count)])
        self.reach = facts.reach * (1 + 1e-7) + 5e-12 * float(abs(points).max())
        # The cluster before each that no rule tells from it, if there is one.
        self.twins, last = np.full(k, -1), dict[bytes, int]()
        named = {*facts.pins.values(), *(self.today.homes if self.today else ())}
        for cluster in sorted(set(range(k)) - named):
            limits = np.vstack([self.demands[:, cluster], lower[cluster], upper[cluster]])
            key = np.append(limits, facts.shares()[cluster]).tobytes()
            self.twins[cluster], last[key] = last.get(key, -1), cluster

    def root(self) -> _Nodes:
        labels = np.full((1, len(self.points)), self.k, np.min_scalar_type(self.k))
        (floors, services), demands = np.zeros((2, 1, self.k)), np.zeros((1, *self.upper.shape))
        return _Nodes(labels, np.zeros((1, self.k), bool), floors, services, demands)

    def is_closed(self, nodes: _Nodes) -> Bools:
        is_closed: Bools = (nodes.floors + nodes.services - self.targets).max(axis=1) > 0
        if self.lower.any():  # the unplaced points may have too little demand for these limits
            wanted = np.maximum(self.lower - nodes.demands, 0).sum(axis=1)
            left = (nodes.labels == self.k) @ self.demands.max(axis=1)
            is_closed |= (wanted > left * (1 + 1e-13)).any(axis=1)
        if self.upper.size:  # or too much for these
            left = (nodes.labels == self.k) @ self.demands.min(axis=1)
            is_closed |= (nodes.demands.sum(axis=1) + left > self.upper.sum(axis=0)).any(axis=1)
        if self.pairs is not None:
            is_closed |= self._is_torn(nodes.labels, self.pairs)
        if self.today:
            for at in np.flatnonzero(~is_closed):
                placed = {j: i for j, i in enumerate(nodes.labels[at].tolist()) if i < self.k}
                is_closed[at] = self.today.moves(placed) > self.most_moves
        return is_closed

    def can_join(self, nodes: _Nodes, points: Ints) -> Bools:
        """For each node, the clusters that need a child."""
        loads = nodes.floors + nodes.services + self.service[points, None]
        pins, is_empty = self.pins[points, None], ~nodes.is_used
        can = (loads <= self.targets) & ((pins < 0) | (pins == np.arange(self.k)))
        can &= (nodes.demands + self.demands[points] <= self.upper).all(axis=2)
        can &= ~((self.twins >= 0) & is_empty & is_empty[:, self.twins])  # the twin stands for it
        is_placed = nodes.labels < self.k
        rivals = [(codes == codes[points, None]) & (codes >= 0) for codes in self.apart]
        if self.reach < np.inf:  # no centre reaches two points that are twice the reach apart
            rivals.append(_lengths(self.places - self.places[points, None]) > 2 * self.reach)
        for rows, members in (np.nonzero(is_rival & is_placed) for is_rival in rivals):
            can[rows, nodes.labels[rows, members]] = False
        if self.bundles is not None:
            rows, mates = np.nonzero((self.bundles == self.bundles[points, None]) & is_placed)
            can[rows] &= nodes.labels[rows, mates, None] == np.arange(self.k)
        return np.asarray(can)

    def join(self, nodes: _Nodes, points: Ints, clusters: Ints, centers: Floats) -> None:
        """Place one point in each node."""
        rows = np.arange(len(points))
        at = rows, clusters
        nodes.labels[rows, points], nodes.is_used[at] = clusters, True
        nodes.services[at] += self.service[points]
        nodes.demands[at] += self.demands[points, clusters]
        members = self.weights * (nodes.labels == clusters[:, None])
        offsets = (self.points - centers[:, None]) + self.lost
        floors = np.maximum(self._by_slope(members, offsets), self._by_stiffest(members, offsets))
        nodes.floors[at] = np.maximum(nodes.floors[at], floors)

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

    def _by_slope(self, weights: Floats, offsets: Floats) -> Floats:
        """A load is convex and is least among its members. So from any centre, it falls by at most
        its slope times the distance to the farthest member."""
        distances, p = _lengths(offsets) * (weights > 0), self.p
        costs, farthest = weights * distances**p, distances.max(axis=1)
        # For p = 1, a member at the centre can cancel a pull of its own weight, in any direction.
        is_at = distances <= (p == 1) * 1e-11 * farthest[:, None]
        pulls = np.divide(p * costs, distances**2, out=np.zeros_like(costs), where=~is_at)
        slopes = _lengths(np.einsum("nj,nji->ni", pulls, offsets))
        slopes = np.maximum(slopes - (p == 1) * weights.sum(axis=1, where=is_at), 0)
        loads = np.where(is_at, -costs, costs).sum(axis=1)
        return np.asarray(loads * (1 - 1e-12) - slopes * farthest)

    def _by_stiffest(self, weights: Floats, offsets: Floats) -> Floats:
        """Let the members at one place keep their cost, and put the others' tangent plane for
        theirs. The least of that sum has a closed form. Any place will do, and the best is the one
        whose cost bends most."""
        distances, p, rows = _lengths(offsets), self.p, np.arange(len(weights))
        with np.errstate(all="ignore"):  # what is not finite gives no floor
            stiffest = np.where(weights > 0, weights * distances ** (p - 2), -1).argmax(axis=1)
            apart = _lengths(self.places - self.places[stiffest, None]) * (weights > 0)
            mass = weights.sum(axis=1, where=apart == 0)
            costs = np.where((apart > 0) & (distances > 0), weights * distances**p, 0)
            pulls = np.where(costs > 0, p * costs / distances**2, 0)
            slopes = -np.einsum("nj,nji->ni", pulls, offsets)
            rise, norm = (slopes * offsets[rows, stiffest]).sum(axis=1), _lengths(slopes)
            norm += 1e-15 * (pulls * distances).sum(axis=1)
            if p == 1:
                saving = np.maximum(norm - mass, 0) * apart.max(axis=1)
            else:
                saving = (p - 1) * mass * (norm / (p * mass)) ** (p / (p - 1))
            sizes = (costs + pulls * distances * distances[rows, stiffest, None]).sum(axis=1)
            floors = costs.sum(axis=1) + rise - saving - 1e-13 * (sizes + saving)
        return np.where(np.isfinite(floors), floors, 0.0)


def _lengths(offsets: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", offsets, offsets)))
