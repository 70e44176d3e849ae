"""Restate a form in whole numbers, for a solver that knows no others.

Every rounding goes in the direction that keeps all true solutions, at an objective no higher than
their own. The result is a relaxation, so its bound holds for the original. Its best point may be
one that only the rounding let in; `WholeForm.without` then shuts that point out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cbopt.arrays import Floats, Ints
from cbopt.backends.form import MatrixForm
from cbopt.errors import BackendError

_ACTIVITY_BITS = 46  # no sum can leave 64 bits, and every number is exact as a double
_PROPAGATION_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class WholeForm:
    """minimise cost @ z  such that  matrix @ z <= limits,  lower <= z <= upper,  z whole."""

    cost: Floats
    matrix: sparse.csr_array
    limits: Floats
    lower: Floats
    upper: Floats
    unit: Floats  # x = unit * z, up to the rounding of the continuous variables
    row_scales: Floats  # a row here is about this multiple of the source's
    objective_unit: float
    objective_slack: float
    source: MatrixForm  # one-sided, with finite bounds

    def without(self, whole: Floats, margin: float) -> "WholeForm":
        """Tighten each row that `whole` truly violates, by `margin` times its excess.

        This may lose true solutions, so the result's bound does not hold for the original.
        """
        form, activity = self.source, self.matrix @ whole
        values = self.values(whole) * np.sign(self.unit)
        excess = np.maximum(form.matrix @ values - form.row_upper, 0.0) * self.row_scales
        tightened = np.minimum(self.limits, activity - np.maximum(np.floor(margin * excess), 1))
        return replace(self, limits=np.where(form.violated_rows(values), tightened, self.limits))

    def bound(self, whole_bound: float) -> float:
        return (whole_bound - self.objective_slack) * self.objective_unit

    def values(self, whole: Floats) -> Floats:
        """A point of the original: each continuous variable as small as its rows allow."""
        form = self.source
        values = np.where(form.integer, whole, 0.0)
        excess = form.matrix @ values - form.row_upper
        own = ~form.integer[form.matrix.indices]
        least = form.lower.copy()
        needed = excess[form.entry_rows[own]] / -form.matrix.data[own]
        np.maximum.at(least, form.matrix.indices[own], needed)
        return np.where(form.integer, values, least * np.sign(self.unit))


def integerize(form: MatrixForm) -> WholeForm:
    form, signs = _with_rising_variables(_one_sided(_with_rows_as_bounds(form)))
    form = _with_finite_bounds(form)
    rows, columns = form.entry_rows, form.matrix.indices
    reach = np.maximum(abs(form.lower), abs(form.upper))
    own = ~form.integer[columns]

    # A row with a continuous variable is divided by its coefficient and counted on its grid.
    divisors = np.ones(len(form.row_upper))
    divisors[rows[own]] = -form.matrix.data[own]
    coefficients, limits = form.matrix.data / divisors[rows], form.row_upper / divisors
    needed, safe = _exponents(rows, coefficients, reach[columns], limits, _ACTIVITY_BITS)
    grid_needed, grid_safe = _exponents(
        np.arange(len(reach)), np.ones(len(reach)), reach, form.lower, _ACTIVITY_BITS
    )
    np.maximum.at(grid_needed, columns[own], needed[rows[own]])
    np.minimum.at(grid_safe, columns[own], safe[rows[own]])
    grid = np.where(form.integer, 1.0, 2.0 ** np.minimum(grid_needed, grid_safe))
    multipliers = 2.0 ** np.minimum(needed, safe)
    multipliers[rows[own]] = grid[columns[own]]

    lower = np.floor(form.lower * grid)
    upper = np.where(form.integer, form.upper, np.ceil(form.upper * grid))
    scaled = coefficients * multipliers[rows] / grid[columns]
    whole = np.floor(scaled)
    slack = np.bincount(rows, (whole - scaled) * np.minimum(lower[columns], 0), len(limits))
    # One more unit lets 0.1 + 0.2 <= 0.3 hold, as its author meant.
    slack = slack + (np.bincount(rows, whole != scaled, len(limits)) > 0)

    cost = form.cost / grid
    whole_reach = np.maximum(abs(lower), abs(upper))
    exponents = _exponents(np.zeros(len(cost), int), cost, whole_reach, np.zeros(1), 60)
    cost_multiplier = 2.0 ** float(np.min(exponents))
    whole_cost = np.floor(cost * cost_multiplier)
    return WholeForm(
        cost=whole_cost,
        matrix=sparse.csr_array((whole, columns, form.matrix.indptr), shape=form.matrix.shape),
        limits=np.clip(np.floor(limits * multipliers + slack), -(2.0**52), 2.0**52),
        lower=lower,
        upper=upper,
        unit=signs / grid,
        row_scales=multipliers / divisors,
        objective_unit=1 / cost_multiplier,
        objective_slack=float((whole_cost - cost * cost_multiplier) @ np.minimum(lower, 0)),
        source=form,
    )


def _exponents(
    rows: Ints, coefficients: Floats, reach: Floats, limits: Floats, bits: int
) -> tuple[Floats, Floats]:
    """Per row, the power of two that makes it whole, and the largest that stays within `bits`."""
    activity = np.bincount(rows, abs(coefficients) * np.maximum(reach, 1), len(limits))
    safe = bits - np.ceil(np.log2(np.where(activity > 0, activity, 1.0)))
    needed = np.where(limits != 0, _fraction_bits(limits), -np.inf)
    used = coefficients != 0
    np.maximum.at(needed, rows[used], _fraction_bits(coefficients[used]))
    return np.where(needed > -np.inf, needed, 0.0), safe


def _fraction_bits(values: Floats) -> Floats:
    """The least e for which value * 2^e is whole."""
    mantissa, exponent = np.frexp(values)
    digits = (abs(mantissa) * 2.0**53).astype(np.int64)
    return 53.0 - exponent - np.log2(np.maximum(digits & -digits, 1))


def _with_rows_as_bounds(form: MatrixForm) -> MatrixForm:
    """A row of one continuous variable, such as a makespan that is held, is only a bound."""
    rows, columns, data = form.entry_rows, form.matrix.indices, form.matrix.data
    alone = (form.row_lengths == 1)[rows] & ~form.integer[columns]
    ends = np.array([form.row_lower, form.row_upper])[:, rows[alone]] / data[alone]
    lower, upper = form.lower.copy(), form.upper.copy()
    np.maximum.at(lower, columns[alone], ends.min(axis=0))
    np.minimum.at(upper, columns[alone], ends.max(axis=0))
    kept = np.bincount(rows, alone, len(form.row_lower)) == 0
    return replace(form, lower=lower, upper=upper).part(kept, np.ones(len(lower), bool))


def _one_sided(form: MatrixForm) -> MatrixForm:
    capped, floored = np.isfinite(form.row_upper), np.isfinite(form.row_lower)
    limits = np.concatenate([form.row_upper[capped], -form.row_lower[floored]])
    matrix = sparse.vstack([form.matrix[capped], -form.matrix[floored]], format="csr")
    return replace(form, matrix=matrix, row_lower=np.full(len(limits), -np.inf), row_upper=limits)


def _with_rising_variables(form: MatrixForm) -> tuple[MatrixForm, Floats]:
    """Flip signs so that rows push each continuous variable up and the objective pushes it down.

    Such a variable is the maximum of some linear terms, like a makespan. No other continuous
    variable can be put on a grid without changing the problem.
    """
    columns = form.matrix.indices
    own = ~form.integer[columns]
    signs = np.where(~form.integer & (form.cost < 0), -1.0, 1.0)
    signs[columns[own & (form.matrix.data > 0) & (form.cost[columns] == 0)]] = -1.0
    matrix = form.matrix.copy()
    matrix.data *= signs[columns]
    if np.any(matrix.data[own] > 0) or np.any(np.bincount(form.entry_rows[own]) > 1):
        raise BackendError(
            "cpsat cannot represent general continuous variables, only one that is the maximum "
            "or minimum of integer terms, like a makespan; choose highs or scip."
        )
    lower = np.where(signs > 0, form.lower, -form.upper)
    upper = np.where(signs > 0, form.upper, -form.lower)
    return replace(form, cost=form.cost * signs, matrix=matrix, lower=lower, upper=upper), signs


def _with_finite_bounds(form: MatrixForm) -> MatrixForm:
    """Derive missing bounds from the rows. An invented cap could cut off the optimum."""
    rows, columns, data = form.entry_rows, form.matrix.indices, form.matrix.data
    count = len(form.row_upper)
    lower, upper = form.lower.copy(), form.upper.copy()
    for _ in range(_PROPAGATION_ROUNDS):
        if np.isfinite(lower).all() and np.isfinite(upper[form.integer]).all():
            break
        least = data * np.where(data > 0, lower[columns], upper[columns])
        open_ended = np.isinf(least)
        least[open_ended] = 0.0
        known = np.bincount(rows, open_ended, count)[rows] == open_ended
        implied = (form.row_upper[rows] - np.bincount(rows, least, count)[rows] + least) / data
        np.minimum.at(upper, columns[known & (data > 0)], implied[known & (data > 0)])
        np.maximum.at(lower, columns[known & (data < 0)], implied[known & (data < 0)])
        lower = np.where(form.integer, np.ceil(lower - 1e-6), lower)
        upper = np.where(form.integer, np.floor(upper + 1e-6), upper)

    own = ~form.integer[columns]
    most = np.where(own, 0.0, data * np.where(data > 0, upper[columns], lower[columns]))
    needed = lower.copy()
    excess = np.bincount(rows, most, count) - form.row_upper
    np.maximum.at(needed, columns[own], excess[rows[own]] / -data[own])
    upper = np.where(form.integer, upper, np.minimum(upper, needed))
    if not np.all(abs(np.concatenate([lower, upper[form.integer]])) < 2.0**_ACTIVITY_BITS):
        raise BackendError(
            "cpsat needs finite bounds below 2^46 on every variable, and the rows imply none; "
            "give bounds, or choose highs or scip."
        )
    return replace(form, lower=lower, upper=upper)
