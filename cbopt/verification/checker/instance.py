"""The instance, its rules, and the heaviest load of a solution."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import gcd, lcm
from operator import mul
from typing import Any

from cbopt.verification.checker.moves import Today

Number = Any  # an int or a Fraction. None marks a forbidden pair, or a limit that is absent.
Table = Sequence[Sequence[Number]]


class FlawError(Exception):
    """The claim is not proved."""


def need(condition: object, flaw: str) -> None:
    if not condition:
        raise FlawError(flaw)


def unit_of(numbers: Iterable[Number], most_bits: int = 0) -> Fraction:
    """The greatest number of which all these are multiples; 0 if it needs over `most_bits`."""
    top, bottom = 0, 1
    for numerator, denominator in (each.as_integer_ratio() for each in numbers if each):
        top, bottom = gcd(top, numerator), lcm(bottom, denominator)
        if 0 < most_bits < bottom.bit_length():
            return Fraction(0)
    return Fraction(top or 1, bottom)


def squared_distance(one: Sequence[Number], other: Sequence[Number]) -> Number:
    return sum([(a - b) ** 2 for a, b in zip(one, other, strict=True)])


class Instance:
    """What instance.json says. On a cost matrix, pins and reaches only forbid pairs, and shares
    only divide the costs."""

    def __init__(self, stated: dict[str, Any]) -> None:
        keys = {"problem", "k", "rows", "pins", "capacities", "reaches", "neighbours"}
        keys |= {"shares", "together", "apart", "moves"}
        more = {"assign": [], "locate": ["fixed"], "cluster": ["weights", "service"]}
        need(set(stated) <= keys.union(more[stated["problem"]]), "a key is unknown here")
        self.problem, self.k = stated["problem"], stated["k"]
        self.rows = [list(row) for row in stated["rows"]]
        count, self.has_costs = len(self.rows), self.problem != "cluster"
        self.groups = range(len(self.rows[0]) if self.has_costs else self.k)
        self.weights = stated.get("weights", [1] * count)
        self.service = stated.get("service", [0] * count)
        self.pins = dict(stated.get("pins", []))
        self.fixed = {*stated.get("fixed", []), *self.pins.values()}
        need(len(self.pins) == len(stated.get("pins", [])), "a row is pinned twice")
        need(self.k == len(self.groups) or self.problem == "locate", "k is wrong")
        need(len(set(map(len, self.rows))) == 1, "the rows differ in length")
        need(len(self.weights) == len(self.service) == count, "a weight or service is missing")
        need(set(self.pins) <= set(range(count)) and self.fixed <= set(self.groups), "a bad pin")
        self.capacities = [self._capacity(**each) for each in stated.get("capacities", [])]
        amounts = [self.weights, self.service, *self.rows * self.has_costs]
        amounts += [row for demands, _, _ in self.capacities for row in demands]
        need(all(min(filter(None, row), default=0) >= 0 for row in amounts), "a negative amount")
        self.neighbours = [set[int]() for _ in self.rows] if "neighbours" in stated else []
        for one, other in stated.get("neighbours", []):
            need(min(one, other) >= 0, "a bad index")
            self.neighbours[one].add(other)
            self.neighbours[other].add(one)
        reaches = stated.get("reaches", [])
        self.reach = None if self.has_costs else min((it["limit"] for it in reaches), default=None)
        keys = {"limit", "distances"} if self.has_costs else {"limit"}
        need(all(it["limit"] >= 0 and set(it) <= keys for it in reaches), "a bad reach")
        for reach in reaches * self.has_costs:
            for row, far in zip(self.rows, reach.get("distances", stated["rows"]), strict=True):
                pairs = zip(row, far, strict=True)
                row[:] = [c if d is not None and d <= reach["limit"] else None for c, d in pairs]
        for job, column in self.pins.items() if self.has_costs else ():
            self.rows[job] = [c if i == column else None for i, c in enumerate(self.rows[job])]
        self.shares = stated.get("shares", [1] * len(self.groups))
        need(len(self.shares) == len(self.groups) and min(self.shares) > 0, "a bad share")
        for row in self.rows if self.has_costs and "shares" in stated else ():
            row[:] = [c and Fraction(c, share) for c, share in zip(row, self.shares, strict=True)]
        self.together, self.apart = stated.get("together", []), stated.get("apart", [])
        for rows in (*self.together, *self.apart):
            need(len(rows) == len({j for j in rows if j in range(count)}), "a bad partner")
        self.today, self.most_moves = None, 0
        if "moves" in stated:
            self.today, self.most_moves = self._moves(**stated["moves"])

    def _moves(self, today: Any, homes: Any, at_most: int) -> tuple[Today, int]:
        taken = [i for i in homes if i is not None]
        need(len(taken) == len(set(taken) & set(self.groups)), "a bad home")
        need(len(today) == len(self.rows) and set(today) <= {None, *range(len(homes))}, "a bad row")
        spare = [] if self.has_costs else [i for i in self.groups if i not in taken]
        return Today(today, homes, spare), at_most

    def _capacity(self, demands: Table, at_least: Any, at_most: Any, within: Number) -> Any:
        """Demands by row and group, and each group's limits, drawn in to sums that can occur."""
        demands = [list(row) * len(self.groups) if len(row) == 1 else row for row in demands]
        need(len(demands) == len(self.rows), "a demand is missing")
        if within is not None:  # a band about the mean demand of a group
            mean = Fraction(sum(row[0] for row in demands), self.k)
            at_least = [max(least, mean * (1 - within)) for least in at_least]
            top = mean * (1 + within)
            at_most = [top if most is None else min(most, top) for most in at_most]
        unit: Number = unit_of(each for row in demands for each in row)
        unit = unit.numerator if unit.denominator == 1 else unit  # integers are much quicker
        everything = sum(map(max, demands))
        at_most = [(everything if most is None else most) // unit * unit for most in at_most]
        return demands, [-(-least // unit) * unit for least in at_least], at_most

    def broken_rule(self, members: dict[int, Sequence[int]], unplaced: set[int]) -> str:
        """A rule that these groups break, wherever the unplaced rows may go; or ""."""
        for demands, at_least, at_most in self.capacities:
            used = {i: sum([demands[j][i] for j in rows]) for i, rows in members.items()}
            rooms = [at_most[i] - used[i] for i in members]
            wanted = sum([max(at_least[i] - used[i], 0) for i in members])
            if min(rooms) < 0 or sum(rooms) < sum([min(demands[j]) for j in unplaced]):
                return "an upper limit"
            if wanted > sum([max(demands[j]) for j in unplaced]):
                return "a lower limit"
        if any(j not in unplaced and j not in members.get(i, ()) for j, i in self.pins.items()):
            return "a pin"
        group_of = {j: i for i, rows in members.items() for j in rows}
        if any(len({group_of[j] for j in rows if j in group_of}) > 1 for rows in self.together):
            return "togetherness"
        for groups in ([group_of[j] for j in rows if j in group_of] for rows in self.apart):
            if len(set(groups)) < len(groups):
                return "apartness"
        if self.today and self.today.moves(group_of) > self.most_moves:
            return "the limit on moves"
        for rows in filter(None, members.values()):
            if self.neighbours and not self.reached(rows[0], unplaced.union(rows)) >= set(rows):
                return "connectedness"
            if self.reach is not None and not unplaced:
                center = self.center(rows)
                if any(squared_distance(self.rows[j], center) > self.reach**2 for j in rows):
                    return "the reach"
        return ""

    def reached(self, start: int, passable: set[int]) -> set[int]:
        found, waiting = {start}, [start]
        while waiting:
            new = self.neighbours[waiting.pop()] & passable - found
            found |= new
            waiting += new
        return found

    def center(self, rows: Sequence[int]) -> list[Number]:
        """The mean. Without weight every centre is as good, and the most central one counts."""
        points, weights = [self.rows[j] for j in rows], [self.weights[j] for j in rows]
        if not (mass := sum(weights)):
            return smallest_ball(points, [])[0]
        return [Fraction(sum(map(mul, weights, axis)), mass) for axis in zip(*points, strict=True)]

    def load(self, group: int, rows: Sequence[int]) -> Number:
        """Over the group's share."""
        if self.has_costs:
            need(all(self.rows[j][group] is not None for j in rows), "a forbidden pair is used")
            return sum(self.rows[j][group] for j in rows)
        weighted = [j for j in rows if self.weights[j]]
        center = self.center(weighted)
        travel = sum(self.weights[j] * squared_distance(self.rows[j], center) for j in weighted)
        return Fraction(travel + sum(self.service[j] for j in rows), self.shares[group])


def smallest_ball(points: Table, rim: Table) -> tuple[list[Number], Number]:
    """The centre and squared radius of the least ball around `points` that has `rim` on its
    surface. A point outside the earlier points' ball is on the surface of the next (Welzl)."""
    center, radius, axes = list(rim[0]) if rim else [], 0 if rim else -1, list[Any]()
    for point in rim[1:]:  # Move at right angles to the earlier rim, until this point is as far.
        axis = [a - b for a, b in zip(point, rim[0], strict=True)]
        for earlier in axes:
            along = Fraction(sum(map(mul, axis, earlier)), sum(map(mul, earlier, earlier)))
            axis = [a - along * b for a, b in zip(axis, earlier, strict=True)]
        shift = Fraction(squared_distance(point, center) - radius, 2 * sum(map(mul, axis, axis)))
        center = [a + shift * b for a, b in zip(center, axis, strict=True)]
        radius, axes = squared_distance(point, center), [*axes, axis]
    for at, point in enumerate(points):
        if radius < 0 or squared_distance(point, center) > radius:
            center, radius = smallest_ball(points[:at], [*rim, point])
    return center, radius


def heaviest_load(instance: Instance, groups: Sequence[int], labels: Sequence[int]) -> Fraction:
    """`groups` are the k clusters or open columns, and `labels` has one of them for each row."""
    members: dict[int, Any] = {group: [] for group in groups}
    need(len(members) == instance.k, "there are not k groups")
    need(instance.fixed <= members.keys() <= set(instance.groups), "the wrong groups are open")
    need(len(labels) == len(instance.rows) and set(labels) <= members.keys(), "a label is wrong")
    for row, label in enumerate(labels):
        members[label].append(row)
    need(not (rule := instance.broken_rule(members, set())), f"the solution breaks {rule}")
    return Fraction(max(instance.load(group, rows) for group, rows in members.items()))
