"""A cost matrix as the exact numbers that its floats stand for.

Searches work in floating point, and ask here about whatever lies within rounding of their target.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, column_loads, row_blocks, whole_unit
from cbopt.rationals import over_one_denominator, rationals, unit_of

Load = Fraction | float  # a float only where it is infinite, or where nothing needs to be exact

DOUBT = 1e-9
"""Loads that floats put within this share of each other may really be in either order."""


@dataclass(frozen=True, eq=False)
class ExactCosts:
    floats: Floats  # inf where a pair is forbidden
    numbers: Any  # the same array, or the caller's own numbers if some were rounded
    unit: Fraction  # every load is a multiple of it; 0 if none is known
    float_unit: float  # the unit, if floats add its multiples without error; or else 0

    @classmethod
    def of(cls, floats: Floats, given: Any = None) -> "ExactCosts":
        if given is not None:
            exact = rationals(given[floats < np.inf])
            is_whole = all(isinstance(each, int) for each in exact)
            return cls(floats, given, Fraction(math.gcd(*exact) if is_whole else 0), 0.0)
        if whole := whole_unit(floats):
            return cls(floats, floats, Fraction(whole), whole)
        # A few entries show that most data has no unit.
        blocks = (floats.ravel()[:8], *(floats[rows] for rows in row_blocks(*floats.shape)))
        unit = unit_of(block[block < np.inf] for block in blocks)
        is_binary = unit > 0 and unit.denominator.bit_count() == 1
        most = floats.max(where=floats < np.inf, initial=0) * len(floats) if is_binary else np.inf
        return cls(floats, floats, unit, float(unit) if most * unit.denominator < 1e15 else 0.0)

    def at(self, columns: Ints) -> "ExactCosts":
        return replace(self, floats=self.floats[:, columns], numbers=self.numbers[:, columns])

    def total(self, rows: Any, column: Any) -> Fraction:
        numerators, denominator = over_one_denominator(self.numbers[rows, column])
        return Fraction(numerators.sum(), denominator)

    def heaviest(self, columns: Ints) -> Load:
        """The heaviest load when row j goes to columns[j]."""
        loads = column_loads(self.floats, columns)
        if loads.max() == np.inf or self.float_unit:
            return math.inf if loads.max() == np.inf else Fraction(loads.max())
        return max(self.total(columns == at, at) for at in near_the_top(loads))

    def below(self, load: Load) -> Bools:
        """The pairs that cost less than `load`."""
        is_below = self.floats < float(load)
        if load < math.inf:  # rounding keeps the order of numbers, unless it makes them equal
            is_tied = self.floats == float(load)
            is_below[is_tied] = rationals(self.numbers[is_tied]) < load
        return np.asarray(is_below)

    def just_below(self, load: Load) -> float:
        """No load that is really less than `load` is above this when floats add it up."""
        if load == math.inf or self.float_unit:
            return float(load - self.unit)
        return float(load - self.unit) * (1 + 0.4 * DOUBT) + 1e-300

    def at_least(self, bound: float) -> Load:
        """What is really proved by a bound that was computed in floats."""
        if not 1e-290 < bound < math.inf:
            return bound if bound == math.inf else Fraction(0)
        safe = Fraction(bound * (1 - 0.1 * DOUBT))
        return math.ceil(safe / self.unit) * self.unit if self.unit else safe

    @cached_property
    def largest_job(self) -> Load:
        """The most that some row costs wherever it goes."""
        cheapest = self.floats.min(axis=1)
        if cheapest.max() == np.inf:
            return math.inf
        rows = np.flatnonzero(cheapest == cheapest.max())
        tied = (self.numbers[row, self.floats[row] == cheapest[row]] for row in rows)
        return Fraction(max(rationals(each).min() for each in tied))

    def weighted_mean(self, multipliers: Floats) -> Fraction:
        """The least mean of the loads that is possible under these whole, positive multipliers."""
        weighted = (self.floats + 1e-290) * (multipliers / multipliers.max())
        rows, columns = np.nonzero(weighted <= weighted.min(axis=1, keepdims=True) * (1 + DOUBT))
        factors = multipliers.astype(np.int64).astype(object)
        paid = rationals(self.numbers[rows, columns]) * factors[columns]
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        return Fraction(np.minimum.reduceat(paid, firsts).sum(), factors.sum())


def near_the_top(loads: Floats) -> Ints:
    """The groups that may really be the heaviest."""
    return np.flatnonzero(loads >= loads.max() * (1 - DOUBT) - 1e-300)
