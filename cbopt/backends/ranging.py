"""How far a cost or a right-hand side can move before an LP's optimal basis changes.

The basis is recovered from the solution and its duals, so the ranges fit those on any backend. The
variables here are the columns and then the rows' activities, so the equations are [A -I] z = 0.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Floats
from cbopt.backends import highs as adapter
from cbopt.backends.form import MatrixForm
from cbopt.backends.scaling import Scaling
from cbopt.errors import BackendError

_ZERO = 1e-9
_BINDING = 1e-7


class Ranging:
    def __init__(self, form: MatrixForm, values: Floats, duals: Floats | None) -> None:
        from scipy.sparse.linalg import splu

        self.scaling = scaling = Scaling.of(form)
        form, values = scaling.apply(form), values / scaling.columns
        self.height, self.width = form.matrix.shape
        self.matrix = sparse.hstack([form.matrix, -sparse.eye_array(self.height)], "csc")
        self.cost = np.append(form.cost, np.zeros(self.height))
        self.point = np.append(values, form.matrix @ values)
        self.lower, self.upper = (
            np.r_[form.lower, form.row_lower],
            np.r_[form.upper, form.row_upper],
        )
        noise = _BINDING * (np.append(abs(values), abs(form.matrix) @ abs(values)) + 1e-2)
        self.at_lower = self.point - self.lower <= noise
        self.at_upper = self.upper - self.point <= noise
        is_unpriced = np.zeros(len(self.cost), bool)
        if duals is not None:
            is_unpriced = self._reduced(duals * scaling.objective / scaling.rows) == 0
        self.is_basic = self._basis(form, is_unpriced)
        self.basic = np.flatnonzero(self.is_basic)
        self.solve = splu(self.matrix[:, self.basic]).solve if self.height else lambda it, _: it
        self.reduced = self._reduced(self.solve(self.cost[self.basic], "T"))

    def of_row(self, row: int) -> Floats:
        """The least and the greatest value of the row's nearer limit."""
        at, factor = self.width + row, self.scaling.rows[row]
        lower, activity, upper = self.lower[at], self.point[at], self.upper[at]
        is_cap = upper - activity <= activity - lower
        if np.isinf(lower) and np.isinf(upper):
            return np.array([-np.inf, np.inf])
        if self.is_basic[at]:
            ends = [activity, np.inf] if is_cap else [-np.inf, activity]
            return np.array([lower, upper] if lower == upper else ends) / factor
        rates, basic = self.solve(np.eye(1, self.height, row)[0], "N"), self.basic
        point = self.point[basic]
        ends = activity + _steps(rates, self.lower[basic] - point, self.upper[basic] - point)
        if lower < upper:  # one limit of a range cannot pass the other
            ends = np.maximum(ends, lower) if is_cap else np.minimum(ends, upper)
        return np.asarray(ends / factor)

    def of_cost(self, column: int) -> Floats:
        """The least and the greatest cost of the column."""
        rates = np.eye(1, len(self.cost), column)[0]
        if self.is_basic[column]:
            rates = -(self.matrix.T @ self.solve(rates[self.basic], "T")) * ~self.is_basic
        # A reduced cost may be negative only at an upper bound, and positive only at a lower one.
        below = np.where(self.at_upper, -np.inf, -self.reduced)
        above = np.where(self.at_lower, np.inf, -self.reduced)
        factor = self.scaling.columns[column] * self.scaling.objective
        return np.asarray((self.cost[column] + _steps(rates, below, above)) / factor)

    def _reduced(self, duals: Floats) -> Floats:
        reduced = self.cost - self.matrix.T @ duals
        noise = _ZERO * (abs(self.cost) + abs(self.matrix).T @ abs(duals)) + _BINDING
        return np.where(abs(reduced) <= noise, 0.0, reduced)

    def _basis(self, form: MatrixForm, is_unpriced: Bools) -> Bools:
        """Solve the LP of moves from the point, in which only the binding limits count.

        Variables between their limits start in the basis, and never leave it, since they are free.
        A limit without a price is moved away, so that every optimal basis has the given duals.
        """
        import highspy

        lower = np.where(self.at_lower, -1.0 * is_unpriced, -np.inf)
        upper = np.where(self.at_upper, 1.0 * is_unpriced, np.inf)
        at, kinds = self.width, highspy.HighsBasisStatus
        moves = replace(
            form, lower=lower[:at], upper=upper[:at], row_lower=lower[at:], row_upper=upper[at:]
        )
        statuses = [
            kinds.kLower if is_low else kinds.kUpper if is_high else kinds.kBasic
            for is_low, is_high in zip(self.at_lower, self.at_upper, strict=True)
        ]
        highs, basis = adapter.quiet_highs(), highspy.HighsBasis()
        adapter.load(highs, moves)
        basis.col_status, basis.row_status, basis.alien = statuses[:at], statuses[at:], True
        highs.setBasis(basis)
        adapter.run_afresh(highs)
        if highs.getModelStatus().name != "kOptimal" or not (basis := highs.getBasis()).valid:
            raise BackendError("No optimal basis fits this solution, so it has no ranges.")
        return np.array([it == kinds.kBasic for it in (*basis.col_status, *basis.row_status)])


def _steps(rates: Floats, below: Floats, above: Floats) -> Floats:
    """The least and the greatest t for which below <= t * rates <= above. They include 0."""
    moves = abs(rates) > _ZERO
    ends = np.array([np.minimum(below, 0), np.maximum(above, 0)])[:, moves] / rates[moves]
    return np.array([ends.min(axis=0).max(initial=-np.inf), ends.max(axis=0).min(initial=np.inf)])
