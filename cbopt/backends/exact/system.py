"""A model as inequalities with whole coefficients, and the bounds that sums of them prove."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from cbopt.backends.exact.rational_form import Rational, RationalForm, common_unit, simplest
from cbopt.backends.exact.steps import Step, Terms, absurdity, negated

Box = list[Step | None]
"""The variables' bounds: x[j] >= rhs in slot 2 j, and -x[j] >= rhs in slot 2 j + 1."""


class Multipliers(NamedTuple):
    """Row duals over a common denominator. A denominator of 0 marks a proof of infeasibility."""

    numerators: dict[int, int]
    denominator: int


class Given(NamedTuple):
    """A constraint of the model as it was written. `position` counts variables or rows."""

    kind: str  # "bound" or "row"
    position: int
    sense: str  # G, L or E
    rhs: Rational


class System:
    """Each row, and the cost, is divided by the unit that makes its coefficients whole and coprime.

    Attributes:
        given: The bounds and then the rows, in the order of a certificate.
        origins: For each given step, its place in `given` and the multiple of that which it is.
        sides: The steps for the rows' limits, in slots like those of a `Box`.
        goal: The variable that is the whole objective, if there is one.
        unit: A number of which the optimal `cost @ x` must be a multiple, if one is known.
    """

    def __init__(self, form: RationalForm) -> None:
        self.integer = list(form.integer)
        self.cost, self.cost_unit = _whole(dict(enumerate(form.cost)))
        self.given: list[Given] = []
        self.origins: dict[Step, tuple[int, Rational]] = {}
        self.box: Box = []
        self.sides: Box = []
        self.rows: list[Terms] = []
        self.row_units: list[Rational] = []
        self.slot_terms = [{j: sign} for j in range(len(form.cost)) for sign in (1, -1)]
        for j, limits in enumerate(zip(form.lower, form.upper, strict=True)):
            self.box += self._limits("bound", j, {j: 1}, 1, *limits)
        for i, (row, *sides) in enumerate(
            zip(form.rows, form.row_lower, form.row_upper, strict=True)
        ):
            terms, unit = _whole(row)
            self.rows.append(terms)
            self.row_units.append(unit)
            self.sides += self._limits("row", i, terms, unit, *sides)
        self.goal = next(iter(self.cost)) if len(self.cost) == 1 else None
        self.unit = self._objective_unit()

    def contradiction(self) -> Step | None:
        """The proof that some lower limit is above its upper one, or that an empty row fails."""
        limits = self.box + self.sides
        for lower, upper in zip(limits[::2], limits[1::2], strict=True):
            if lower and upper and lower.rhs + upper.rhs > 0:
                return absurdity((lower, upper), (1, 1))
        broken = (side for side in self.sides if side and not side.terms and side.rhs > 0)
        return next((absurdity((side,), (1,)) for side in broken), None)

    def implied(self, duals: Multipliers, box: Box) -> Step | None:
        """The bound on the cost, or the absurdity, that any multipliers of the rows prove.

        Whatever the rows leave of the cost is paid for with the variables' bounds. So the step is
        valid however inexact the multipliers are. None if a needed bound is missing, or if a
        supposed absurdity is not one.
        """
        left = [0] * len(self.integer)
        for j, cost in self.cost.items():
            left[j] = duals.denominator * cost
        premises, multipliers = [], []
        for i, dual in duals.numerators.items():
            if dual and (side := self.sides[2 * i + (dual < 0)]):
                premises.append(side)
                multipliers.append(abs(dual))
                for j, coefficient in self.rows[i].items():
                    left[j] -= dual * coefficient
        for j, reduced in enumerate(left):
            if reduced:
                if (bound := box[2 * j + (reduced < 0)]) is None:
                    return None
                premises.append(bound)
                multipliers.append(abs(reduced))
        total = sum([m * step.rhs for m, step in zip(multipliers, premises, strict=True)])
        if duals.denominator == 0 or not self.cost:
            return absurdity(premises, multipliers) if total > 0 else None
        rhs = Fraction(total, duals.denominator)
        return Step(self.cost, rhs, "lin", premises, multipliers, duals.denominator)

    def _limits(
        self,
        kind: str,
        position: int,
        terms: Terms,
        unit: Rational,
        lower: Rational | None,
        upper: Rational | None,
    ) -> Box:
        is_equation = kind == "row" and lower == upper
        is_whole = bool(terms) and all(self.integer[j] for j in terms)
        steps: Box = [None, None]
        for slot, (limit, sense, sign) in enumerate([(lower, "G", 1), (upper, "L", -1)]):
            if limit is None:
                continue
            if not (is_equation and sense == "L"):
                self.given.append(Given(kind, position, "E" if is_equation else sense, limit))
            factor = sign if unit == 1 else Fraction(sign, unit)
            step = Step(terms if sign > 0 else negated(terms), simplest(limit * factor), "given")
            self.origins[step] = (len(self.given) - 1, factor)
            if is_whole and step.rhs.denominator != 1:
                step = Step(step.terms, math.ceil(step.rhs), "rnd", (step,), (1,))
            steps[slot] = step
        return steps

    def _objective_unit(self) -> Rational | None:
        """1 for an objective of integer variables.

        A continuous goal has a unit too if it is the maximum of sums of integer variables, like a
        makespan, since at best it equals one of those sums or one of its own limits.
        """
        if not any(self.integer) or not self.cost:
            return None
        if all(self.integer[j] for j in self.cost):
            return 1
        if (goal := self.goal) is None:
            return None
        parts: list[Rational] = []
        for step in self.origins:
            weight = step.terms.get(goal, 0) * self.cost[goal]
            others = [j for j in step.terms if j != goal] if weight else []
            if not all(self.integer[j] and weight > 0 for j in others):
                return None
            if weight > 0:
                divisor = math.gcd(*(step.terms[j] for j in others))
                parts += [Fraction(divisor, weight), Fraction(step.rhs, weight)]
        return simplest(common_unit(parts))


def _whole(row: Mapping[int, Rational]) -> tuple[Terms, Rational]:
    unit = common_unit(list(row.values()))
    numerator, denominator = unit.numerator, unit.denominator
    terms = {
        int(j): int(a.numerator) * denominator // (numerator * a.denominator)
        for j, a in row.items()
        if a
    }
    return terms, simplest(unit)
