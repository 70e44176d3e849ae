"""Write a proof as a certificate in the VIPR format, version 1.1.

The file states the model as it was given, with nothing scaled, merged or presolved:

    VAR  The variables in their order. An objective's constant is the cost of one more variable,
         `constant`, whose bounds fix it at 1.
    CON  First, variable by variable, the lower bound (G) and the upper bound (L) where they exist.
         Then row by row: one E if its limits are equal, and else G and L where they exist.
         Terms are in the order of the variables, and none is 0.
    RTP  `infeas`, or the range from the bound to the solution's objective.
    SOL  The best solution, if there is one.
    DER  Steps of the kinds asm, lin, rnd and uns, one to a line. The last proves the claim.

Where the objective has a unit, the search assumed that it is a unit below the best solution's. The
file makes that a split of its own, so that no step rests on a solution: either the objective
reaches the bound, or it is a unit lower, which the search has refuted.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from cbopt.backends.exact.rational_form import Rational, RationalForm, simplest
from cbopt.backends.exact.steps import Step, Terms, absurdity, in_order, negated, unsplit
from cbopt.backends.exact.system import Given, System
from cbopt.rationals import as_text


@dataclass(frozen=True, eq=False)
class Proof:
    """`last` shows that the system's cost is at least `bound`, once that is rounded up."""

    form: RationalForm
    system: System
    sign: float
    values: Sequence[Rational] | None
    bound: Rational | float
    last: Step | None  # None only for a model without a cost

    def text(self, variable_names: Sequence[str] | None, row_names: Sequence[str] | None) -> str:
        form = self.form
        variables = [*(variable_names or (f"x{j}" for j in range(len(form.cost))))]
        rows = row_names or [f"row{i}" for i in range(len(form.rows))]
        return "\n".join([*_Writer(self).lines(variables, rows), ""])

    def __reduce__(self) -> tuple[Any, ...]:
        # With its premises pickled first, no step needs a deep recursion.
        return _unpickled, (in_order(self.last) if self.last else [], vars(self))


def _unpickled(_: list[Step], fields: dict[str, Any]) -> Proof:
    return Proof(**fields)


class _Writer:
    def __init__(self, proof: Proof) -> None:
        self.proof, self.form, self.system = proof, proof.form, proof.system
        self.sign, self.width = int(proof.sign), len(proof.form.cost)
        self.given = list(self.system.given)
        self.bound_count = sum(each.kind == "bound" for each in self.given)
        # For each step, its number in the file and the multiple of that line which it is.
        self.places: dict[Step, tuple[int, Rational]] = dict(self.system.origins)
        self.constant_at = self.bound_count + (self.form.constant < 0)
        if self.form.constant:
            fixing = [Given("bound", self.width, sense, 1) for sense in "GL"]
            self.given[self.bound_count : self.bound_count] = fixing
            for step, (number, factor) in self.places.items():
                self.places[step] = (number + 2 * (number >= self.bound_count), factor)
            self.bound_count += 2
        self.derived: list[str] = []

    def lines(self, variables: list[str], rows: Sequence[str]) -> list[str]:
        form, proof, extra = self.form, self.proof, bool(self.form.constant)
        variables = variables + ["constant"] * extra
        integers = [j for j, is_whole in enumerate(form.integer) if is_whole]
        cost = {j: self.sign * a for j, a in enumerate([*form.cost, form.constant])}
        solutions = [] if proof.values is None else [[*proof.values, *[1] * extra]]
        if proof.bound == math.inf:
            claim = "infeas"
        else:
            best = "inf" if self.sign > 0 else "-inf"
            if proof.values is not None:
                best = _number(self.sign * form.objective(proof.values))
            claim = "range " + " ".join([_number(self._objective(proof.bound)), best][:: self.sign])
        self._derive_claim()
        return [
            "VER 1.1",
            f"VAR {len(variables)}",
            *variables,
            f"INT {len(integers)}",
            " ".join(map(str, integers)),
            f"OBJ {'min' if self.sign > 0 else 'max'}",
            _vector(cost),
            f"CON {len(self.given)} {self.bound_count}",
            *(self._constraint(each, variables, rows) for each in self.given),
            f"RTP {claim}",
            f"SOL {len(solutions)}",
            *(f"best {_vector(dict(enumerate(values)))}" for values in solutions),
            f"DER {len(self.derived)}",
            *self.derived,
        ]

    def _constraint(self, given: Given, variables: list[str], rows: Sequence[str]) -> str:
        at, side = given.position, "lower" if given.sense == "G" else "upper"
        terms: Mapping[int, Rational]
        if given.kind == "bound":
            name, terms = f"{variables[at]}.{side}", {at: 1}
        else:
            is_range = None not in (self.form.row_lower[at], self.form.row_upper[at])
            name = f"{rows[at]}.{side}" if is_range and given.sense != "E" else rows[at]
            terms = self.form.rows[at]
        return f"{name} {given.sense} {_number(given.rhs)} {_vector(terms)}"

    def _objective(self, cost: Any) -> Rational:
        return self.sign * (cost * self.system.cost_unit + self.form.constant)

    def _derive_claim(self) -> None:
        proof, system = self.proof, self.system
        last = proof.last or Step(system.cost, 0, "lin")
        if system.unit and proof.values is not None:
            last = _without_cutoff(system, last, simplest(Fraction(proof.bound)), system.unit)
        elif last.terms and last.rhs != proof.bound:
            last = Step(system.cost, Fraction(proof.bound), "lin", (last,), (1,))
        for step in in_order(last):
            if step not in self.places:
                self._derive(step)

    def _derive(self, step: Step) -> None:
        if step.reason == "rnd" and len(step.premises) == 1 and step.premises[0].reason == "given":
            # Only an inequality may be rounded, and the premise may be one half of an equation.
            half = Step(step.premises[0].terms, step.premises[0].rhs, "lin", step.premises, (1,))
            self._derive(half)
            self._derive(rounded := replace(step, premises=(half,)))
            self.places[step] = self.places[rounded]
            return
        factor: Rational = 1
        is_objective = step.terms is self.system.cost
        if is_objective:
            factor = simplest(Fraction(self.sign, self.system.cost_unit))
            claim = f"{'G' if self.sign > 0 else 'L'} {_number(self._objective(step.rhs))} OBJ"
        elif step.terms and step.terms[min(step.terms)] < 0:
            # The two cases of a split must be written with the same left side.
            factor, claim = -1, f"L {_number(-step.rhs)} {_vector(negated(step.terms))}"
        else:
            claim = f"G {_number(step.rhs)} {_vector(step.terms)}"
        reason = step.reason
        if reason == "uns":
            detail = " " + " ".join(str(self.places[each][0]) for each in step.premises)
        elif reason == "asm":
            detail = ""
        else:
            detail = " " + self._combination(step, factor, is_objective)
        number = len(self.given) + len(self.derived)
        self.places[step] = (number, factor)
        self.derived.append(f"d{number} {claim} {{ {reason}{detail} }} -1")

    def _combination(self, step: Step, factor: Rational, is_objective: bool) -> str:
        weights: dict[int, Rational] = {}
        for premise, multiplier in zip(step.premises, step.multipliers, strict=True):
            number, multiple = self.places[premise]
            weights[number] = weights.get(number, 0) + multiplier * multiple
        divisor = step.divisor * factor
        has_constant = any(premise.terms is self.system.cost for premise in step.premises)
        if is_objective and self.form.constant and not has_constant:
            weights[self.constant_at] = self.sign * self.form.constant * divisor
        if divisor in (1, -1):
            return _vector({number: weight * divisor for number, weight in weights.items()})
        return _vector({number: Fraction(weight, divisor) for number, weight in weights.items()})


def _without_cutoff(system: System, last: Step, bound: Rational, unit: Rational) -> Step:
    """A proof of cost >= bound from one that may assume cutoffs, and ends within a unit of it.

    It assumes that the cost is at most bound - unit, which is at least as strong as every cutoff.
    Each step then holds as before, and each that bounded the cost becomes an absurdity.
    """
    cost, goal = system.cost, system.goal
    splits: list[tuple[Step, Step, Step]] = []  # the assumption, its opposite, and what that proves
    restated: dict[Step, Step | None] = {}
    steps = in_order(last)

    cutoff = None
    if goal is None or system.integer[goal]:
        cutoff, opposite = _cases(negated(cost), 1 - int(bound))
        splits.append((cutoff, opposite, Step(cost, bound, "lin", (opposite,), (1,))))
    else:
        # A split must be on whole terms. So the goal is fixed at bound - unit, which turns each
        # row that holds it into a limit on integer variables alone, and that limit is assumed.
        for step in steps:
            if step.reason == "given" and goal in step.terms:
                weight = step.terms[goal] * cost[goal]
                if len(step.terms) > 1:
                    others = {j: a for j, a in step.terms.items() if j != goal}
                    common = math.gcd(*others.values())
                    rhs = -((weight * (bound - unit) - step.rhs) // common)
                    case, opposite = _cases({j: a // common for j, a in others.items()}, rhs)
                    proved = Step(cost, bound, "lin", (opposite, step), (common, 1), weight)
                    splits.append((case, opposite, proved))
                    restated[step] = Step(others, common * rhs, "lin", (case,), (common,))
                elif weight > 0 and step.rhs >= bound:
                    return Step(cost, bound, "lin", (step,), (1,))
                else:
                    restated[step] = None  # it holds at that value
    for step in steps:
        if step.reason == "cutoff":
            restated[step] = cutoff
        elif step.premises:
            restated[step] = _restated(step, restated, cutoff, step.terms is cost)
    result = restated[last]
    assert result is not None
    for case, opposite, proved in splits:
        result = unsplit(result, case, proved, opposite)
    return result


def _cases(terms: Terms, rhs: int) -> tuple[Step, Step]:
    return Step(terms, rhs, "asm"), Step(negated(terms), 1 - rhs, "asm")


def _restated(
    step: Step, restated: dict[Step, Step | None], cutoff: Step | None, bounds_cost: bool
) -> Step:
    found = [restated.get(premise, premise) for premise in step.premises]
    premises = [premise for premise in found if premise]
    if step.reason == "uns":
        return unsplit(*premises)
    multipliers = [m for m, premise in zip(step.multipliers, found, strict=True) if premise]
    if not bounds_cost:
        return Step(step.terms, step.rhs, step.reason, premises, multipliers, step.divisor)
    if cutoff:
        return absurdity([*premises, cutoff], [*multipliers, step.divisor])
    return absurdity(premises, multipliers)


def _number(value: Rational) -> str:
    try:
        return str(value)
    except ValueError:  # Python refuses to print an integer of more than 4,300 digits
        return as_text(value)


def _vector(entries: Mapping[int, Rational]) -> str:
    pairs = [f"{at} {_number(value)}" for at, value in sorted(entries.items()) if value]
    return " ".join([str(len(pairs)), *pairs])
