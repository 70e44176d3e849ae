"""A problem as the checks see it: the validated inputs, and what the rules make of them.

Everything here is derived anew. A search has formulas for the same things, and if both used one, a
mistake in it would pass its own check.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem import PointProblem, Problem
from cbopt.problem.geometry import EARTH_RADIUS_KM
from cbopt.problem.rules import Capacity, Connected, Pinned, Reach, Rule
from cbopt.verification.checker.instance import Number, unit_of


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
    count = property(lambda self: len(self.problem.table))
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
        return int(self.k if self.has_points else self.problem.table.shape[1])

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
        """With inf for each pair that a rule forbids."""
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
        return costs

    @cached_property
    def unit(self) -> Fraction:
        """Of which every cost is a multiple. It is 0 where it would be a fraction with over 15
        digits to the largest cost, or finer than a billionth for costs that are not decimals."""
        if self.problem.given:
            allowed = self.given[self.costs < np.inf]
            return unit_of(allowed, most_bits=1) if allowed.any() else Fraction(0)
        unit, largest, finest = Fraction(0), 0.0, math.inf
        for block in (self.costs.ravel()[:8], *(self.costs[rows] for rows in self.blocks())):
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

    def blocks(self) -> Iterator[slice]:
        """Of rows, so that no check makes a copy of the whole table."""
        step = 1 + 50_000 // self.problem.table.shape[1]
        return (slice(start, start + step) for start in range(0, self.count, step))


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


def _decimal_unit(values: Floats) -> Fraction | None:
    """The common unit of these positive values, if all are decimals of up to 15 digits."""
    for scale in (10**places for places in range(23 * bool(len(values)))):
        if (digits := np.round(values * float(scale))).max() >= 1e15:
            break
        if (digits / float(scale) == values).all():
            return Fraction(int(np.gcd.reduce(digits.astype(np.int64))), scale)
    return None
