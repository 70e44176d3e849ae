"""A solved model's values, read back in the shapes in which it was declared."""

import math
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import CheckedAnswer
from cbopt.control import Progress
from cbopt.errors import ModelError
from cbopt.modeling.axes import labelled
from cbopt.modeling.constraints import Constraint
from cbopt.modeling.declaration import Declaration
from cbopt.modeling.expressions import Expression
from cbopt.modeling.variables import Variables
from cbopt.status import Status, relative_gap


class Solution:
    """The outcome of `Model.solve`.

    `objective` is recomputed from the rounded, rechecked values; it is NaN without a solution,
    and infinite for an unbounded model. `bound` is the best objective that is still possible.
    `history` has both over time, for a MILP on a backend that reports them; else it is empty.
    """

    def __init__(
        self,
        model: Declaration,
        form: MatrixForm,
        checked: CheckedAnswer,
        runtime: float,
        steps: list[Progress] | None = None,
    ):
        self._model, self._form, self._answer = model, form, checked.answer
        self.status, self.stop_reason = checked.status, checked.stop_reason
        self.backend, self.runtime = checked.backend, runtime
        self.nodes, self.iterations = checked.answer.nodes, checked.answer.iterations
        constant, values = model._constant, checked.answer.values
        if values is not None:
            self.objective = model._sign * float(form.cost @ values) + constant
        else:
            self.objective = (
                -model._sign * math.inf if self.status is Status.UNBOUNDED else math.nan
            )
        self.bound = model._sign * float(checked.answer.bound) + constant
        self.history = () if steps is None else self._history(steps)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def has_values(self) -> bool:
        return self._answer.values is not None

    def __getitem__(self, key: Expression | str) -> Any:
        """The value of an expression, or of a variable block by name.

        It is a float for one entry, a Series or a frame for a labelled block, and else an array.
        """
        values, expression = self._values(), self._model._expression(key)
        totals = self._totals(expression, values) + expression._constant
        return _like(expression, totals)

    def dual(self, constraint: Constraint | str) -> Any:
        """The change in the objective per unit added to each right-hand side (LPs only)."""
        return self._by_row(constraint, self._model._sign * self._duals() + 0.0)

    def slack(self, constraint: Constraint | str) -> Any:
        """How far each row is from its nearer limit. It is 0 where the row binds."""
        form = self._form
        activity = form.matrix @ self._values()
        room = np.minimum(form.row_upper - activity, activity - form.row_lower)
        return self._by_row(constraint, np.maximum(room, 0.0) + 0.0)  # every row was checked

    def reduced_cost(self, variables: Variables | str) -> Any:
        """The change in the objective per unit that each variable is forced up (LPs only)."""
        reduced = self._model._sign * (self._form.cost - self._form.matrix.T @ self._duals())
        expression = self._model._expression(variables)
        return _like(expression, self._totals(expression, reduced))

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.10g}, bound={self.bound:.10g}, "
            f"backend={self.backend!r}, stop_reason={self.stop_reason}, runtime={self.runtime:.3g} "
            "s)"
        )

    def _history(self, steps: list[Progress]) -> tuple[Progress, ...]:
        """No step keeps a bound that the recheck did not let stand."""
        weaker = min if self._model._sign > 0 else max
        objective = self._model._sign * math.inf if math.isnan(self.objective) else self.objective
        return (
            *(step._replace(lower_bound=weaker(step.lower_bound, self.bound)) for step in steps),
            Progress("done", self.runtime, objective, self.bound),
        )

    def _totals(self, expression: Expression, values: Floats) -> Floats:
        terms = expression._parts()[0]
        return terms.totals(values[self._model._places(terms.columns)]).reshape(expression.shape)

    def _by_row(self, key: Constraint | str, values: Floats) -> Any:
        name, position = self._model._find_rows(key)
        rows, first = self._model._rows[name], self._first_rows[name]
        shaped = np.zeros(rows.mask.shape)
        shaped[rows.mask] = values[first : first + rows.size]
        return (
            labelled(shaped, rows.constraint._axes, name) if position is None else shaped[position]
        )

    @cached_property
    def _first_rows(self) -> dict[str, int]:
        counts = (rows.size for rows in self._model._rows.values())
        return dict(zip(self._model._rows, accumulate(counts, initial=0), strict=False))

    def _values(self) -> Floats:
        if self._answer.values is None:
            advice = "; model.conflict() says why" if self.status is Status.INFEASIBLE else ""
            raise ModelError(f"There are no values to read: the status is {self.status}{advice}.")
        return self._answer.values

    def _duals(self) -> Floats:
        if self._answer.duals is not None:
            return self._answer.duals
        if not self._form.is_lp:
            raise ModelError("A model with integer variables has no duals; solve model.relax().")
        if self.status is not Status.OPTIMAL:
            raise ModelError(f"There are no duals to read: the status is {self.status}.")
        raise ModelError(f"The {self.backend} backend gives no duals; choose highs, glop or cbc.")


def _like(expression: Expression, values: Floats) -> Any:
    if not expression.shape:
        return np.float64(values)
    name = expression.name if isinstance(expression, Variables) else None
    return labelled(values, expression._linear.axes, name)
