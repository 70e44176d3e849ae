"""Proofs for means."""

from fractions import Fraction
from itertools import combinations
from math import lcm
from operator import add, mul
from typing import Any

from cbopt.verification.checker.advice import Advice
from cbopt.verification.checker.instance import (
    FlawError,
    Instance,
    Number,
    need,
    squared_distance,
    unit_of,
)


def refute_partitions(instance: Instance, bound: Number, advice: Advice) -> None:
    need(instance.problem == "cluster", "this proof is for partitions")
    Partitions(instance, bound).refute(advice)


# With weights w and points x, a load is sum(w |x|^2) - |sum(w x)|^2 / sum(w), plus service. So a
# cluster is its members, sum(w), sum(w x), and its excess: the first term and the service, less the
# bound times its share. It is too heavy if the excess is at least the second term.
Cluster = tuple[tuple[int, ...], int, list[int], int]


class Partitions:
    """No partition has every load below the bound. A node has some points placed. It is closed if
    they break a rule or a cluster is too heavy, since a load only grows as points join. Any other
    node names a further point, and needs a child for each cluster that this point can join."""

    def __init__(self, instance: Instance, bound: Number) -> None:
        self.instance, rows = instance, instance.rows
        length, weight = unit_of(x for row in rows for x in row), unit_of(instance.weights)
        points = [[int(x / length) for x in row] for row in rows]
        self.masses = [int(w / weight) for w in instance.weights]
        self.moments = [[w * x for x in it] for w, it in zip(self.masses, points, strict=True)]
        bounds = [(bound or 0) * share for share in instance.shares]
        amounts = [Fraction(it) / (weight * length**2) for it in (*bounds, *instance.service)]
        self.factor = lcm(*(each.denominator for each in amounts))  # which makes these whole too
        wholes = [int(each * self.factor) for each in amounts]
        limits, self.terms = wholes[: instance.k], wholes[instance.k :]
        for j, point in enumerate(points):
            self.terms[j] += self.factor * sum(map(mul, self.moments[j], point))
        self.limits = [sum(self.terms) + 1] * instance.k if bound is None else limits
        traits = [
            [([row[i] for row in d], low[i], high[i]) for d, low, high in instance.capacities]
            + [instance.shares[i]]
            for i in instance.groups
        ]
        named = instance.fixed.union(instance.today.homes if instance.today else ())
        free = [i for i in instance.groups if i not in named]
        alike = [pair for pair in combinations(free, 2) if traits[pair[0]] == traits[pair[1]]]
        self.earlier_twins = [[a for a, b in alike if b == i] for i in instance.groups]
        # For each point, those that must be in its cluster, and those that cannot be.
        self.mates, self.rivals = ([set[int]() for _ in rows] for _ in range(2))
        for partners, sets in ((self.mates, instance.together), (self.rivals, instance.apart)):
            for each in sets:
                for j in each:
                    partners[j].update(each)
        reach: Number = instance.reach
        for a, b in combinations(range(0 if reach is None else len(rows)), 2):
            if squared_distance(rows[a], rows[b]) > (2 * reach) ** 2:  # no centre reaches both
                self.rivals[a].add(b)
                self.rivals[b].add(a)

    def refute(self, advice: Advice) -> None:
        """A node is its depth, the cluster that its parent's point has joined, and the point to
        place next or -1. Its parent is the last node before it that is one level up."""
        need(advice.steps and len(advice.steps) % 3 == 0, "its list of nodes is cut short")
        k, count, advice.read = self.instance.k, len(self.masses), len(advice.steps)
        clusters: list[Cluster] = [((), 0, [0] * len(self.moments[0]), -it) for it in self.limits]
        # For each node on the way down: its number, its clusters, its point, and its children.
        path: list[tuple[int, list[Cluster], int, set[int]]] = []
        placed: list[int] = []
        for node, (depth, group, point) in enumerate(zip(*[iter(advice.steps)] * 3, strict=True)):
            if not (0 <= group < k and -1 <= point < count):
                raise FlawError("an index is out of range")
            while len(path) > depth > 0:
                self.finish(*path.pop())
            if len(path) != depth or (path and path[-1][2] < 0):
                raise FlawError("its nodes do not form a tree")
            if path:
                _, clusters, joining, children = path[-1]
                children.add(group)
                clusters, placed[depth - 1 :] = clusters.copy(), [joining]
                clusters[group] = self.joined(clusters[group], joining)
            path.append((node, clusters, -1 if point in placed else point, set()))
        while path:
            self.finish(*path.pop())

    def finish(self, node: int, clusters: list[Cluster], point: int, children: set[int]) -> None:
        for group in self.instance.groups:
            if point < 0 or (group not in children and self.can_join(clusters, point, group)):
                members: dict[int, Any] = {i: each[0] for i, each in enumerate(clusters)}
                unplaced = set(range(len(self.masses))).difference(*members.values())
                is_heavy = any(self.is_too_heavy(*cluster[1:]) for cluster in clusters)
                if is_heavy or self.instance.broken_rule(members, unplaced):
                    return
                missing = f"no leaf covers point {point:,} in cluster {group}"
                flaw = "a leaf is not closed" if point < 0 else missing
                raise FlawError(f"{flaw}, at node {node:,}")

    def can_join(self, clusters: list[Cluster], point: int, group: int) -> bool:
        members, mass, moment, excess = clusters[group]
        moment = [*map(add, moment, self.moments[point])]
        if self.is_too_heavy(mass + self.masses[point], moment, excess + self.terms[point]):
            return False
        if not members and any(not clusters[i][0] for i in self.earlier_twins[group]):
            return False  # of empty clusters that no rule tells apart, the first stands for all
        for demands, _, at_most in self.instance.capacities:
            if sum([demands[j][group] for j in (*members, point)]) > at_most[group]:
                return False
        if (mates := self.mates[point]) and any(
            i != group and not mates.isdisjoint(other[0]) for i, other in enumerate(clusters)
        ):
            return False
        is_pinned_elsewhere = self.instance.pins.get(point, group) != group
        return not is_pinned_elsewhere and self.rivals[point].isdisjoint(members)

    def joined(self, cluster: Cluster, point: int) -> Cluster:
        members, mass, moment, excess = cluster
        moment = [*map(add, moment, self.moments[point])]
        return (*members, point), mass + self.masses[point], moment, excess + self.terms[point]

    def is_too_heavy(self, mass: int, moment: list[int], excess: int) -> bool:
        return excess >= 0 and excess * mass >= self.factor * sum(map(mul, moment, moment))
