"""A solved model's values, read back in the shapes in which it was declared."""

import math
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import CheckedAnswer
from cbopt.errors import ModelError
from cbopt.modeling.declaration import Declaration
from cbopt.modeling.expressions import Constraint, Expression, Variables
from cbopt.status import Status, relative_gap


class Solution:
    """The outcome of `Model.solve`.

    `objective` is recomputed from the rounded, rechecked values; it is NaN without a solution,
    and infinite for an unbounded model. `bound` is the best objective that is still possible.
    """

    def __init__(
        self,
        model: Declaration,
        form: MatrixForm,
        checked: CheckedAnswer,
        runtime: float,
    ):
        self._model, self._form, self._answer = model, form, checked.answer
        self.status, self.stop_reason = checked.status, checked.stop_reason
        self.backend, self.runtime = checked.backend, runtime
        self.nodes, self.iterations = checked.answer.nodes, checked.answer.iterations
        constant, values = model.objective._constant.item(), checked.answer.values
        if values is not None:
            self.objective = model._sign * float(form.cost @ values) + constant
        else:
            self.objective = (
                -model._sign * math.inf if self.status is Status.UNBOUNDED else math.nan
            )
        self.bound = model._sign * float(checked.answer.bound) + constant

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def has_values(self) -> bool:
        return self._answer.values is not None

    def __getitem__(self, key: Expression | str) -> Any:
        """The value of an expression, or of a variable block by name; a float if it is scalar."""
        if self._answer.values is None:
            raise ModelError(f"There are no values to read: the status is {self.status}.")
        expression = self._expression(key)
        values = self._model._narrowed(expression._terms) @ self._answer.values
        return (values.reshape(expression.shape) + expression._constant)[()]

    def dual(self, constraint: Constraint | str) -> Any:
        """The change in the objective per unit added to each right-hand side (LPs only)."""
        duals, start = self._duals(), 0
        for name, block in self._model._rows.items():
            count = int(block.mask.sum())
            if constraint is block.constraint or (
                isinstance(constraint, str) and constraint == name
            ):
                shaped = np.zeros(block.mask.shape)
                shaped[block.mask] = self._model._sign * duals[start : start + count] + 0.0
                return shaped[()]
            start += count
        raise ModelError(f"The model has no constraint block {constraint!r}.")

    def reduced_cost(self, variables: Variables | str) -> Any:
        """The change in the objective per unit that each variable is forced up (LPs only)."""
        reduced = self._model._sign * (self._form.cost - self._form.matrix.T @ self._duals())
        expression = self._expression(variables)
        return (self._model._narrowed(expression._terms) @ reduced).reshape(expression.shape)[()]

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.10g}, bound={self.bound:.10g}, "
            f"backend={self.backend!r}, stop_reason={self.stop_reason}, runtime={self.runtime:.3g} "
            "s)"
        )

    def _expression(self, key: Expression | str) -> Expression:
        if isinstance(key, Expression):
            self._model._check_own(key)
            return key
        for name, block in self._model._columns.items():
            if key == name:
                return block.variables
            if block.names and key in block.names:
                return block.variables[block.names.index(key)]
        raise ModelError(f"The model has no variables named {key!r}.")

    def _duals(self) -> Floats:
        if self._answer.duals is not None:
            return self._answer.duals
        if not self._form.is_lp:
            raise ModelError("A model with integer variables has no duals; solve model.relax().")
        if self.status is not Status.OPTIMAL:
            raise ModelError(f"There are no duals to read: the status is {self.status}.")
        raise ModelError(f"The {self.backend} backend gives no duals; choose highs, glop or cbc.")
