"""A problem as the checks see it: the validated inputs, and what the rules make of them.

Everything here is derived anew. A search has formulas for the same things, and if both used one, a
mistake in it would pass its own check.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem import PointProblem, Problem
from cbopt.problem.geometry import EARTH_RADIUS_KM
from cbopt.problem.rules import Apart, Capacity, Connected, Moves, Pinned, Reach, Rule, Together
from cbopt.verification import unheld
from cbopt.verification.checker.instance import Number, unit_of
from cbopt.verification.checker.moves import Today


class Band(NamedTuple):
    """A capacity: each group's summed demand lies between two limits."""

    demands: Floats  # by row and group
    least: Floats
    most: Floats

    def loosened(self) -> "Band":
        """With the limits' slack, and drawn in to the sums that whole demands can make."""
        least, most = self.least - leeway(self.least), self.most + leeway(self.most)
        own = self.demands[:, :1] if self.demands.strides[1] == 0 else self.demands
        if own.any() and (own == np.floor(own)).all() and own.max() * len(own) <= 2**53:
            unit = np.gcd.reduce(own.astype(np.int64), axis=None)
            least, most = unit * np.ceil(least / unit), unit * np.floor(most / unit)
        return Band(self.demands, least, most)


@dataclass(frozen=True, eq=False)
class Facts:
    problem: Problem
    rules: tuple[Rule, ...] = ()  # as checked
    is_exact: bool = False  # whether the rules have no slack

    kind = property(lambda self: self.problem.kind)
    k = property(lambda self: self.problem.k)
    count = property(lambda self: self.shape[0])
    is_held = property(lambda self: self.problem.data is not None)
    shape = property(
        lambda self: (self.problem.data if self.is_held else self.problem.source).shape
    )
    has_points = property(lambda self: isinstance(self.problem, PointProblem))
    p = property(lambda self: self.problem.geometry.p)
    radius = property(lambda self: EARTH_RADIUS_KM * bool(self.problem.geometry.radius))
    weights = property(lambda self: self.problem.weights)

    @property
    def is_of_means(self) -> bool:
        return self.kind == "cluster" and self.p == 2 and not self.radius

    @property
    def has_rational_loads(self) -> bool:
        return self.kind in ("assign", "locate") or self.is_of_means

    @property
    def width(self) -> int:
        """The number of columns, or of clusters."""
        return int(self.k if self.has_points else self.shape[1])

    def of(self, kind: type) -> list[Any]:
        return [rule for rule in self.rules if isinstance(rule, kind)]

    @cached_property
    def points(self) -> Floats:
        return self.placed(self.problem.table)

    def placed(self, coordinates: Floats) -> Floats:
        """In Euclidean space: on the globe, a place is a vector of the Earth's radius."""
        if not self.radius:
            return coordinates
        north, east = np.radians(coordinates.astype(np.float64)).T
        ring = self.radius * np.cos(north)
        return np.c_[ring * np.cos(east), ring * np.sin(east), self.radius * np.sin(north)]

    def distances(self, one: Floats, other: Floats) -> Floats:
        """Between placed points, along their last axis."""
        offsets = np.subtract(one, other, dtype=np.float64)
        chords = np.sqrt(np.einsum("...i,...i->...", offsets, offsets))
        if not self.radius:
            return np.asarray(chords)
        return np.asarray(2 * self.radius * np.arcsin(np.minimum(chords / (2 * self.radius), 1)))

    @cached_property
    def service(self) -> Floats:
        stated = getattr(self.problem, "service", None)
        return np.broadcast_to(0.0 if stated is None else stated, self.count)

    @cached_property
    def pins(self) -> dict[int, int]:
        return {row: group for rule in self.of(Pinned) for row, group in rule.pins.items()}

    @property
    def fixed(self) -> list[int]:
        """The columns that must open."""
        if self.kind == "assign":
            return list(range(self.k))
        return sorted({*self.problem.parameters.get("fixed", ()), *self.pins.values()})

    @property
    def neighbours(self) -> Ints | None:
        return next((rule.neighbours.pairs for rule in self.of(Connected)), None)

    @cached_property
    def bundles(self) -> Ints:
        """For each row, the first of those that it must share a group with."""
        sets = [rows for rule in self.of(Together) for rows in rows_by(rule.groups.codes)]
        pairs = [(rows[0], row) for rows in sets for row in rows]
        return first_of_piece(np.array(pairs, int).reshape(-1, 2), self.count)

    @property
    def apart(self) -> list[list[int]]:
        """Sets of rows, no two of which may share a group."""
        return [rows for rule in self.of(Apart) for rows in rows_by(rule.groups.codes)]

    @cached_property
    def today(self) -> Today | None:
        for labelling, columns in (rule.current for rule in self.of(Moves)):
            groups = [None if code < 0 else code for code in labelling.codes.tolist()]
            homes = [None if column < 0 else column for column in columns.tolist()]
            spare = sorted(set(range(self.k)) - set(homes)) if self.has_points else []
            return Today(groups, homes, spare)
        return None

    @property
    def most_moves(self) -> int | None:
        return next((rule.at_most for rule in self.of(Moves)), None)

    @property
    def has_shares(self) -> bool:
        return self.problem.objective.shares is not None

    @cached_property
    def exact_shares(self) -> list[Number]:
        shares = self.problem.objective.shares
        return [1] * self.width if shares is None else list(map(exactly, shares))

    def shares(self, columns: Ints | slice = slice(None)) -> Floats:
        if not self.has_shares:  # and bicriteria has more groups than k
            return np.ones(self.width if isinstance(columns, slice) else len(columns))
        return np.array(self.exact_shares, float)[columns]

    @property
    def max_load(self) -> Number:
        """With the slack of any limit; inf if there is none."""
        if (most := self.problem.objective.max_load) is None or most == math.inf:
            return math.inf
        return exactly(most) if self.is_exact else float(most) + float(leeway(float(most)))

    @property
    def reach(self) -> float:
        return min((float(rule.limit) for rule in self.of(Reach)), default=math.inf)

    @cached_property
    def bands(self) -> list[Band]:
        return [self.band(rule).loosened() for rule in self.of(Capacity)]

    def band(self, rule: Capacity) -> Band:
        demands = np.asarray(np.ones(self.count) if rule.demand is None else rule.demand, float)
        least = np.full(self.width, 0 if rule.at_least is None else rule.at_least, float)
        most = np.full(self.width, np.inf if rule.at_most is None else rule.at_most, float)
        if rule.within is not None:
            mean, within = demands.sum() / self.k, float(rule.within)
            least, most = least.clip(min=mean * (1 - within)), most.clip(max=mean * (1 + within))
        shape = self.count, self.width
        return Band(np.broadcast_to(demands.reshape(self.count, -1), shape), least, most)

    @property
    def given(self) -> Any:
        """The points or the costs as the caller's own numbers."""
        return self.problem.given.get("data", self.problem.table)

    @cached_property
    def costs(self) -> Floats:
        """Over their columns' shares, and with inf for each pair that a rule forbids."""
        costs = self.problem.table
        for rule in self.of(Reach):
            given, limit = self.given if rule.distances is None else rule.distances, rule.limit
            lengths = np.asarray(given, float)
            is_far = lengths > float(limit) + (0 if self.is_exact else leeway(float(limit)))
            if self.is_exact:
                is_tied = lengths == float(limit)
                is_far[is_tied] = [exactly(each) > exactly(limit) for each in given[is_tied]]
            costs = np.where(is_far, np.inf, costs)
        if self.pins:
            own = np.array([self.pins.get(row, -1) for row in range(self.count)])[:, None]
            costs = np.where((own < 0) | (own == np.arange(self.width)), costs, np.inf)
        return costs / self.shares() if self.has_shares else costs

    def at_pairs(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """The cost of each pair as it was given, and the distance that `Reach` takes it to be."""
        if not self.is_held:
            return unheld.at_pairs(self._source, rows, columns)
        return self.problem.table[rows, columns], self.problem.table[rows, columns]

    def pieces(self, prices: Floats | None = None) -> Iterator[tuple[Any, Any, Floats]]:
        """Some rows, some columns and their part of `costs`. Each row comes once, and the only
        pairs left out are forbidden or cost at least their row's price."""
        if self.is_held:
            yield from ((rows, slice(None), self.costs[rows]) for rows in self.blocks())
            return
        shares, pins = self.shares(), np.full(self.count, -1)
        pins[list(self.pins)] = list(self.pins.values())
        ceilings = None if prices is None else np.maximum(prices, 0) * shares.max()
        for rows, columns, costs, distances in unheld.pieces(self._source, ceilings):
            if self.rules:
                is_astray = (pins[rows, None] >= 0) & (pins[rows, None] != columns)
                costs = np.where(
                    is_astray | (distances > self.reach + leeway(self.reach)), np.inf, costs
                )
            yield rows, columns, costs / shares[columns]

    _source = property(lambda self: self.problem.source)

    @cached_property
    def unit(self) -> Fraction:
        """Of which every cost is a multiple. It is 0 where it would be a fraction with over 15
        digits to the largest cost, or finer than a billionth for costs that are not decimals."""
        if not self.is_held:  # it is then judged within the tolerance
            return Fraction(0)
        if self.has_shares:
            return self._unit_over_shares()
        if self.problem.given:
            allowed = self.given[self.costs < np.inf]
            return unit_of(allowed, most_bits=1) if allowed.any() else Fraction(0)
        blocks = (self.costs.ravel()[:8], *(self.costs[rows] for rows in self.blocks()))
        return _unit_of_floats(blocks)

    def _unit_over_shares(self) -> Fraction:
        """From each column's own unit, since the quotients of floats are rounded."""
        units = []
        for column, share in enumerate(self.exact_shares):
            if (own := self.given[self.costs[:, column] < np.inf, column]).any():
                is_given = bool(self.problem.given)
                units.append((unit_of(own, 64) if is_given else _unit_of_floats([own])) / share)
                if not units[-1]:
                    return Fraction(0)
        return unit_of(units, 64) if units else Fraction(0)

    @property
    def allows_no_tolerance(self) -> bool:
        """Whether `optimal` is judged exactly for these costs, whatever the method."""
        return not (self.has_points or self.has_shares) and bool(self.unit or self.problem.given)

    def blocks(self) -> Iterator[slice]:
        """Of rows, so that no check makes a copy of the whole table."""
        step = 1 + 50_000 // self.shape[1]
        return (slice(start, start + step) for start in range(0, self.count, step))


def rows_by(codes: Ints) -> list[list[int]]:
    """The rows of each code from 0 up that more than one row has."""
    sets: dict[int, list[int]] = {}
    for row, code in enumerate(codes.tolist()):
        sets.setdefault(code, []).append(row)
    return [rows for code, rows in sets.items() if code >= 0 and len(rows) > 1]


def first_of_piece(pairs: Ints, count: int) -> Ints:
    """For each row, the first that these pairs connect it to. Each piece is hooked onto a lower
    neighbour, until none has one."""
    roots = np.arange(count)
    while len(pairs := pairs[roots[pairs[:, 0]] != roots[pairs[:, 1]]]):
        np.minimum.at(roots, roots[pairs].max(axis=1), roots[pairs].min(axis=1))
        while not np.array_equal(roots, roots[roots]):
            roots = roots[roots]
    return roots


def leeway(limit: Any) -> Any:
    """By how much a sum of floats may miss a limit, outside exact results."""
    return np.minimum(limit * 1e-9, np.maximum(limit * 1e-13, 0.25))


def exactly(value: Any) -> Number:
    """What a number stands for, as docs/proofs.md defines it; None for inf."""
    if isinstance(value, int | Fraction):
        return value
    if (value := float(value)) == math.inf:
        return None
    if value.is_integer() and abs(value) < 1e15:
        return int(value)
    if float(decimal := format(value, ".14e")) == value:
        return Fraction(decimal)
    nearby = Fraction(value).limit_denominator(1_000_000)
    return nearby if float(nearby) == value else Fraction(value)


def _unit_of_floats(blocks: Iterable[Floats]) -> Fraction:
    unit, largest, finest = Fraction(0), 0.0, math.inf
    for block in blocks:
        values = block[(block > 0) & (block < np.inf)]
        largest = max(largest, values.max(initial=0))
        decimal = _decimal_unit(values)
        finest = finest if decimal or not len(values) else 10**9
        for divisor in [decimal] if decimal else map(exactly, np.unique(values)):
            unit = unit_of([unit, divisor])
            is_fine = unit.denominator > 1 and Fraction(largest) > 10**15 * unit
            if is_fine or unit.denominator > finest:
                return Fraction(0)
    return unit


def _decimal_unit(values: Floats) -> Fraction | None:
    """The common unit of these positive values, if all are decimals of up to 15 digits."""
    for scale in (10**places for places in range(23 * bool(len(values)))):
        if (digits := np.round(values * float(scale))).max() >= 1e15:
            break
        if (digits / float(scale) == values).all():
            return Fraction(int(np.gcd.reduce(digits.astype(np.int64))), scale)
    return None
