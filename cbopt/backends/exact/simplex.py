"""The primal simplex method in rationals, from any basis.

Each row's activity is a variable too, numbered after the model's own. While some basic variable
is outside its bounds, the sum of those violations is minimised instead of the cost.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

from cbopt.backends.base import Claim
from cbopt.backends.exact.rational_form import Rational, simplest
from cbopt.backends.exact.steps import Terms
from cbopt.backends.exact.system import Box, Multipliers, System

_STALLS = 20  # pivots without progress, after which Bland's rule takes over and rules out a cycle
_ZERO = fmpq(0)

Vector = dict[int, Any]  # of flint's rationals, which are ten times as fast as Python's


class Basis(NamedTuple):
    basic: set[int]
    at_upper: set[int]  # the other variables are at their lower bounds


class Vertex(NamedTuple):
    """Where the method ended. The multipliers prove optimality or infeasibility."""

    claim: Claim
    values: list[Rational]
    duals: Multipliers


class Simplex:
    def __init__(self, system: System, should_stop: Callable[[], bool]) -> None:
        self._system, self._should_stop = system, should_stop
        self._width = width = len(system.integer)
        self._columns: list[Terms] = [{} for _ in range(width)]
        for i, row in enumerate(system.rows):
            for j, coefficient in row.items():
                self._columns[j][i] = coefficient
        self._columns += [{i: -1} for i in range(len(system.rows))]
        self.pivots = 0

    def solve(self, box: Box, start: Basis | None) -> Vertex:
        """Minimise within `box`. A start that is missing or singular gives way to the rows' own."""
        limits = box + self._system.sides
        self._lower: list[Any] = [step and _to_flint(step.rhs) for step in limits[::2]]
        self._upper: list[Any] = [step and -_to_flint(step.rhs) for step in limits[1::2]]
        try:
            self._load(start or self._slack_basis())
        except ZeroDivisionError:
            self._load(self._slack_basis())
        stalls = 0
        while not self._should_stop():
            violations = self._violations()
            cost = violations or self._system.cost
            duals = self._duals(cost)
            entering, direction = self._entering(cost, duals, use_bland=stalls > _STALLS)
            if not direction:
                claim = Claim.INFEASIBLE if violations else Claim.SOLVED
                return self._vertex(claim, duals)
            if (length := self._move(entering, direction, violations)) is None:
                return self._vertex(Claim.UNBOUNDED, {})
            stalls = 0 if length else stalls + 1
            self.pivots += 1
        return self._vertex(Claim.LIMIT, {})

    def _slack_basis(self) -> Basis:
        return Basis(set(range(self._width, len(self._columns))), set())

    def _load(self, basis: Basis) -> None:
        self._basic = set(basis.basic)
        self._values: list[Any] = []
        for j, (lower, upper) in enumerate(zip(self._lower, self._upper, strict=True)):
            choices = (upper, lower, _ZERO) if j in basis.at_upper else (lower, upper, _ZERO)
            self._values.append(next(value for value in choices if value is not None))
        resting = {j: value for j, value in enumerate(self._values) if j not in self._basic}
        for j, value in self._balancing(resting).items():
            self._values[j] = value

    def _balancing(self, nonbasic: Vector) -> Vector:
        """The values of the basic variables that satisfy every row beside these of the others."""
        rhs = dict.fromkeys(range(len(self._system.rows)), _ZERO)
        for j, value in nonbasic.items():
            if value:
                for i, coefficient in self._columns[j].items():
                    rhs[i] -= coefficient * value
        equations: dict[int, Terms] = {i: {} for i in rhs}
        for j in self._basic:
            for i, coefficient in self._columns[j].items():
                equations[i][j] = coefficient
        return solve_square(equations, rhs, self._basic)

    def _duals(self, cost: Terms) -> Vector:
        equations = {j: self._columns[j] for j in self._basic}
        rhs = {j: fmpq(cost.get(j, 0)) for j in self._basic}
        duals = solve_square(equations, rhs, range(len(self._system.rows)))
        return {i: dual for i, dual in duals.items() if dual}

    def _violations(self) -> Terms:
        """The slope of the summed violation in each basic variable that is outside its bounds."""
        slopes = {}
        for j in self._basic:
            if (lower := self._lower[j]) is not None and self._values[j] < lower:
                slopes[j] = -1
            elif (upper := self._upper[j]) is not None and self._values[j] > upper:
                slopes[j] = 1
        return slopes

    def _entering(self, cost: Terms, duals: Vector, use_bland: bool) -> tuple[int, int]:
        """A variable whose move lowers the cost, and the sign of that move, which is 0 if none."""
        reduced: Vector = dict(cost)
        for i, dual in duals.items():
            reduced[self._width + i] = reduced.get(self._width + i, 0) + dual
            for j, coefficient in self._system.rows[i].items():
                reduced[j] = reduced.get(j, 0) - coefficient * dual
        movable = [
            j
            for j, slope in reduced.items()
            if slope and self._values[j] != (self._lower if slope > 0 else self._upper)[j]
        ]
        if not movable:
            return 0, 0
        j = min(movable) if use_bland else max(movable, key=lambda j: abs(reduced[j]))
        return j, -1 if reduced[j] > 0 else 1

    def _move(self, entering: int, direction: int, violations: Terms) -> Any:
        """Go until a variable reaches a bound, and swap that one out. Returns the step's length."""
        rates = {entering: fmpq(direction)}
        rates |= {j: rate for j, rate in self._balancing(rates).items() if rate}
        stops = []
        for j, rate in rates.items():
            sign = 1 if rate > 0 else -1
            if violations.get(j) != sign:  # one that moves further out meets no bound
                limit = (self._upper if violations.get(j, sign) > 0 else self._lower)[j]
                if limit is not None:
                    stops.append(((limit - self._values[j]) / rate, j))
        if not stops:
            return None
        length, leaving = min(stops)
        for j, rate in rates.items():
            self._values[j] += length * rate
        self._basic.add(entering)
        self._basic.remove(leaving)
        return length

    def _vertex(self, claim: Claim, duals: Vector) -> Vertex:
        values = [simplest(Fraction(int(it.p), int(it.q))) for it in self._values[: self._width]]
        common = math.lcm(*(int(dual.q) for dual in duals.values()))
        numerators = {i: int(dual * common) for i, dual in sorted(duals.items())}
        return Vertex(claim, values, Multipliers(numerators, common * (claim is Claim.SOLVED)))


def solve_square(equations: dict[int, Terms], rhs: Vector, unknowns: Iterable[int]) -> Vector:
    """Solve a sparse square system, or raise `ZeroDivisionError` if it is singular.

    Most of a basis is triangular. An equation with one open unknown is solved at once, and one
    that alone holds some unknown is put off to the end. FLINT solves the small core that is left.
    """
    holders: dict[int, set[int]] = {unknown: set() for unknown in unknowns}
    for number, terms in equations.items():
        for unknown in terms:
            holders[unknown].add(number)
    open_counts = {number: len(terms) for number, terms in equations.items()}
    solution: Vector = {}

    def rest(number: int) -> Any:
        known = (a * solution[j] for j, a in equations[number].items() if solution.get(j))
        return rhs[number] - sum(known)

    ready = [number for number, count in open_counts.items() if count == 1]
    for number in ready:
        if open_counts.pop(number) == 0:
            raise ZeroDivisionError
        unknown = next(j for j in equations[number] if j in holders)
        solution[unknown] = rest(number) / equations[number][unknown]
        for other in holders.pop(unknown) - {number}:
            open_counts[other] -= 1
            if open_counts[other] == 1:
                ready.append(other)

    put_off, lonely = [], [unknown for unknown, numbers in holders.items() if len(numbers) == 1]
    for unknown in lonely:
        if not (numbers := holders.pop(unknown)):
            raise ZeroDivisionError
        put_off.append((number := numbers.pop(), unknown))
        del open_counts[number]
        for other in equations[number].keys() & holders.keys():
            holders[other].remove(number)
            if len(holders[other]) == 1:
                lonely.append(other)

    if holders:
        core = fmpq_mat([[equations[i].get(j, 0) for j in holders] for i in open_counts])
        found = core.solve(fmpq_mat([[rest(i)] for i in open_counts]))
        solution |= zip(holders, found.entries(), strict=True)
    for number, unknown in reversed(put_off):
        solution[unknown] = rest(number) / equations[number][unknown]
    return solution


def _to_flint(value: Rational) -> Any:
    return fmpq(value.numerator, value.denominator)
