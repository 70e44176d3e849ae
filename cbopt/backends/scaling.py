"""Rescale a form so that solvers' absolute tolerances mean the same at any magnitude of the data.

Every factor is a power of two, so scaling and mapping back are exact.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.backends.base import Answer
from cbopt.backends.form import MatrixForm

_PASSES = 6
_DRIFT = 8.0  # by which a factor may be off after edits
# Scaled objective coefficients sit near 2^10, far above the absolute gaps that solvers apply.
_OBJECTIVE_EXPONENT = 10
_SAFE_COSTS = (1e-3, 1e15)  # beyond these, absolute tolerances let a solver prove a wrong optimum


@dataclass(frozen=True, eq=False)
class Scaling:
    rows: Floats  # scaled row = rows * row
    columns: Floats  # x = columns * scaled x; 1 for integer variables
    objective: float

    @classmethod
    def of(cls, form: MatrixForm) -> "Scaling":
        """Bring the geometric mean of each row, and of each continuous column, near 1."""
        return cls._balanced(form, np.zeros(len(form.cost)), _PASSES)

    def adapted(self, form: MatrixForm, rows: Bools, columns: Bools) -> "Scaling":
        """For an edited form that starts with these of our rows and columns.

        They keep their factors, unless the edit has moved one far, and then all are found anew.
        """
        old_rows, old_columns = self.rows[rows], self.columns[columns]
        start = np.zeros(len(form.cost))
        start[: len(old_columns)] = np.log2(old_columns)
        step = self._balanced(form, start, 1)
        new = (step.rows[: len(old_rows)], step.columns[: len(old_columns)])
        drift = np.concatenate([new[0] / old_rows, new[1] / old_columns])
        if len(drift) == 0 or not 1 / _DRIFT <= drift.min() <= drift.max() <= _DRIFT:
            return Scaling.of(form)
        new[0][:], new[1][:] = old_rows, old_columns
        is_near = 1 / _DRIFT <= step.objective / self.objective <= _DRIFT
        return Scaling(step.rows, step.columns, self.objective if is_near else step.objective)

    @classmethod
    def _balanced(cls, form: MatrixForm, column_logs: Floats, passes: int) -> "Scaling":
        row_count, column_count = form.matrix.shape
        rows, columns = form.entry_rows, form.matrix.indices.astype(np.intp)
        logs = np.log2(abs(form.matrix.data))
        # Right-hand sides and bounds count as one more entry, which ties the scale of the values.
        side_logs, has_side = _log_size(form.row_lower, form.row_upper)
        bound_logs, has_bound = _log_size(form.lower, form.upper)
        per_row = np.maximum(form.row_lengths + has_side, 1)
        per_column = np.maximum(np.bincount(columns, minlength=column_count) + has_bound, 1)
        for _ in range(passes):
            row_logs = np.bincount(rows, logs + column_logs[columns], row_count) + side_logs
            row_logs = -np.rint(row_logs / per_row)
            column_logs = np.bincount(columns, logs + row_logs[rows], column_count) - bound_logs
            column_logs = np.where(form.integer, 0.0, -np.rint(column_logs / per_column))
        factors = np.exp2(column_logs)
        costs = abs(form.cost * factors)[form.cost != 0]
        typical_cost = np.rint(np.log2(costs).sum() / len(costs)) if len(costs) else 0.0
        return cls(np.exp2(row_logs), factors, 2.0 ** (_OBJECTIVE_EXPONENT - typical_cost))

    def for_native_settings(self) -> "Scaling":
        """No scaling, so that options and logs are in the user's units, as far as that is safe."""
        is_mild = all(
            np.all((each >= 2.0**-8) & (each <= 2.0**30)) for each in (self.columns, 1 / self.rows)
        )
        typical_cost = 2.0**_OBJECTIVE_EXPONENT / self.objective
        objective = 1.0 if _SAFE_COSTS[0] <= typical_cost <= _SAFE_COSTS[1] else self.objective
        if is_mild and objective == 1:
            return Scaling(np.ones_like(self.rows), np.ones_like(self.columns), 1.0)
        scaled = "rows and variables" if objective == 1 else f"costs (times {objective:g}) and rows"
        warnings.warn(
            "This model's numbers are too extreme to solve as they are, so the solver's options "
            f"and log refer to rescaled {scaled}.",
            stacklevel=1,
        )
        return replace(self, objective=objective)

    def apply(self, form: MatrixForm) -> MatrixForm:
        factors = self.rows[form.entry_rows] * self.columns[form.matrix.indices]
        return replace(
            form,
            cost=form.cost * self.columns * self.objective,
            matrix=form.with_coefficients(form.matrix.data * factors),
            row_lower=form.row_lower * self.rows,
            row_upper=form.row_upper * self.rows,
            lower=form.lower / self.columns,
            upper=form.upper / self.columns,
        )

    def restore(self, answer: Answer, constant: float = 0.0) -> Answer:
        count = len(self.columns)  # without the variable that carries a constant
        return replace(
            answer,
            values=None if answer.values is None else answer.values[:count] * self.columns,
            bound=answer.bound / self.objective - constant,
            duals=None if answer.duals is None else answer.duals * self.rows / self.objective,
        )


def _log_size(lower: Floats, upper: Floats) -> tuple[Floats, Bools]:
    """log2 of the larger finite limit, and whether there is one other than 0."""
    size = np.maximum(*(np.where(np.isfinite(side), abs(side), 0.0) for side in (lower, upper)))
    return np.log2(np.where(size > 0, size, 1.0)), size > 0
