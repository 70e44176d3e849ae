"""Find the unit of which a MILP's optimal objective must be a multiple.

With such a unit, a bound proves a solution optimal only if it leaves no room for a better multiple,
however small the relative gap is.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.backends.base import Backend
from cbopt.backends.form import MatrixForm

_FINEST = 10_000  # the largest denominator of a unit; finer data are taken for real numbers
_ROUNDS = 4  # of continuous variables that are settled by others, as a makespan is by loads
_ROUNDING = 1e-15
_SUM_SHARE = 1e-3  # with small coefficients, solvers still err by about 1e-9 of the objective


class Grid(NamedTuple):
    """The optimum is `offset` plus a multiple of `unit`.

    `effects` has the most by which a step of each integer variable moves the objective.
    """

    unit: float
    effects: Floats
    offset: float = 0.0

    def scaled(self, factor: float, constant: float) -> "Grid":
        return Grid(self.unit * factor, self.effects * factor, constant * factor)

    def is_visible(self, backend: Backend) -> bool:
        """Whether the solver is sure to tell apart two objectives that differ by a unit."""
        return backend.bound_error * self.effects.max() < self.unit

    def least(self, bound: float, backend: Backend, best: Floats | None) -> float:
        """The lowest point that a solver's bound leaves open, once its error is allowed for.

        Coefficients that the best solution does not use, such as huge penalties, do not count.
        """
        effects = self.effects if best is None else self.effects[best[: len(self.effects)] != 0]
        size = max(effects.max(initial=0.0), _SUM_SHARE * abs(bound - self.offset))
        error = backend.bound_error * size + 10 * _ROUNDING * (abs(bound) + abs(self.offset))
        return self.offset + self.unit * math.ceil((bound - error - self.offset) / self.unit)


def objective_grid(form: MatrixForm) -> Grid | None:
    """None unless each variable with a cost is an integer one, or is settled by those."""
    rounds = None if form.is_lp or not form.cost.any() else _settling_entries(form)
    if rounds is None:
        return None
    rows, columns, sizes = form.entry_rows, form.matrix.indices, abs(form.matrix.data)
    effects = abs(form.cost)

    def pass_on(own: Bools) -> tuple[Bools, Bools, Floats]:
        """Let each of these entries' variables hand its effect to the others in its row."""
        own = own & (effects[columns] > 0)
        divisors, row_effects = np.zeros((2, len(form.row_lower)))
        divisors[rows[own]], row_effects[rows[own]] = sizes[own], effects[columns[own]]
        others = ~own & (divisors[rows] > 0)
        ratios = sizes[others] / divisors[rows[others]]
        np.maximum.at(effects, columns[others], ratios * row_effects[rows[others]])
        return own, others, ratios

    needed = [pass_on(own) for own in reversed(rounds)]
    # A makespan that is declared an integer follows its loads too, and inherits their errors.
    leading = ((effects > 0) & form.integer)[columns]
    is_wide = (form.upper - form.lower > 1)[columns]
    pass_on(leading & is_wide & (np.bincount(rows, leading)[rows] == 1))

    units = form.integer.astype(float)
    for own, others, ratios in reversed(needed):
        sides = [side[rows[own]] / sizes[own] for side in (form.row_lower, form.row_upper)]
        bounds = [bound[columns[own]] for bound in (form.lower, form.upper)]
        unit = _unit_of(np.concatenate([ratios * units[columns[others]], *sides, *bounds]))
        if unit is None:
            return None
        units[columns[own]] = unit
    loose = (form.cost != 0) & (units == 0)  # in no row, and so at one of their bounds
    at_bounds = [form.cost[loose] * bound[loose] for bound in (form.lower, form.upper)]
    unit = _unit_of(np.concatenate([form.cost * units, *at_bounds]))
    return None if unit is None else Grid(unit, effects * form.integer)


def _settling_entries(form: MatrixForm) -> list[Bools] | None:
    """Round by round, the entries through which a continuous variable is settled by known ones.

    One equation does that. So do all of a variable's rows together, if it is the only unknown in
    each, because some optimum then has it at a bound or on one of those rows.
    """
    rows, columns, width = form.entry_rows, form.matrix.indices, len(form.cost)
    known, is_equation = form.integer.copy(), (form.row_lower == form.row_upper)[rows]
    rounds: list[Bools] = []
    while not known[form.cost != 0].all():
        if len(rounds) == _ROUNDS:
            return None
        unknown = ~known[columns]
        alone = unknown & (np.bincount(rows, unknown)[rows] == 1)
        defined = np.bincount(columns, alone & is_equation, width) > 0
        enclosed = ~known & (np.bincount(columns, unknown & ~alone, width) == 0)
        if not (settled := defined | enclosed).any():
            return None
        rounds.append(alone & np.where(defined[columns], is_equation, enclosed[columns]))
        known |= settled
    return rounds


def _unit_of(values: Floats) -> float | None:
    """The largest fraction of which every finite value is a multiple, if it is not too fine."""
    values, denominator = np.unique(abs(values[np.isfinite(values)])), 1
    while True:
        scaled = values * denominator
        broken = scaled[abs(scaled - np.rint(scaled)) > _ROUNDING * scaled]
        if len(broken) == 0:
            return (math.gcd(*map(int, np.rint(scaled).tolist())) or 1) / denominator
        factor = Fraction(broken[0]).limit_denominator(_FINEST // denominator).denominator
        if factor == 1:
            return None
        denominator *= factor
