"""A solved model's values, read back in the shapes in which it was declared."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import CheckedAnswer
from cbopt.backends.ranging import Ranging
from cbopt.control import Progress
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import BackendError, ModelError
from cbopt.modeling.axes import Layout, Origin, entry_labels, labelled, origin_of
from cbopt.modeling.constraints import Constraint
from cbopt.modeling.declaration import Declaration
from cbopt.modeling.exchange import file_names
from cbopt.modeling.expressions import Expression
from cbopt.modeling.variables import Variables
from cbopt.rationals import rational
from cbopt.status import TOLERANCE, Status, relative_gap

if TYPE_CHECKING:
    from cbopt.backends.exact import ExactAnswer


class Solution:
    """The outcome of `Model.solve`.

    `objective` is recomputed from the rounded, rechecked values; it is NaN without a solution,
    and infinite for an unbounded model. `bound` is the best objective that is still possible.
    `history` has both over time, for a MILP on a backend that reports them; else it is empty.
    `note` says why the status is weaker than the solver's own claim, or that the solver died.
    """

    note = ""  # for a solution that an earlier release pickled
    _extended: tuple[MatrixForm, Floats | None] | None = None  # as solved, if there are constructs

    def __init__(
        self,
        model: Declaration,
        form: MatrixForm,
        checked: CheckedAnswer,
        runtime: float,
        steps: list[Progress] | None = None,
        extended: tuple[MatrixForm, Floats | None] | None = None,
    ):
        self._extended = extended
        self._model, self._form, self._answer = model, form, checked.answer
        self.status, self.stop_reason = checked.status, checked.stop_reason
        self.backend, self.runtime, self.note = checked.backend, runtime, checked.note
        self.nodes, self.iterations = checked.answer.nodes, checked.answer.iterations
        constant, values = model._constant, checked.answer.values
        if values is not None:
            self.objective = model._sign * float(form.cost @ values) + constant
        else:
            self.objective = (
                -model._sign * math.inf if self.status is Status.UNBOUNDED else math.nan
            )
        self.bound = model._sign * float(checked.answer.bound) + constant
        if exact := checked.answer.exact:
            self.objective = self.objective if values is None else float(self.exact_objective)
            self.bound = float(self.exact_bound) if exact.proof else self.bound
        self.history = () if steps is None else self._history(steps)

    @property
    def gap(self) -> float:
        if (exact := self._answer.exact) and exact.objective and exact.proof:
            return float((exact.objective - exact.bound) / abs(exact.objective))
        return relative_gap(self.objective, self.bound)

    @property
    def tolerance(self) -> float:
        """The relative tolerance behind the status, the bound and the check of the rows."""
        return 0.0 if self.backend == "exact" else TOLERANCE

    @property
    def exact_objective(self) -> Fraction:
        """The objective as a fraction. Raises `ModelError` without a solution from "exact"."""
        self._exact_values()
        objective = self._exact().objective
        assert objective is not None
        return int(self._model._sign) * objective

    @property
    def exact_bound(self) -> Fraction | float:
        """The bound that `write_proof` proves. It is a float only where it is infinite."""
        return int(self._model._sign) * self._exact().bound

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
        """How far each row is from its nearer limit. It is 0 where the row binds.

        It is infinite for a row that `when` has switched off.
        """
        form = self._form if self._extended is None else self._model._matrix_form()
        activity = form.matrix @ self._values()
        room = np.minimum(form.row_upper - activity, activity - form.row_lower)
        name = self._model._find_rows(constraint)[0]
        if (when := (rows := self._model._rows[name]).when) is not None:
            switches = self._values()[self._model._places(when.terms.columns)]
            is_off = when.terms.totals(switches) + when.constant.ravel() < 1
            room[self._first_rows[name] + np.flatnonzero(is_off[rows.mask.ravel()])] = np.inf
        return self._by_row(constraint, np.maximum(room, 0.0) + 0.0)  # every row was checked

    def reduced_cost(self, variables: Variables | str) -> Any:
        """The change in the objective per unit that each variable is forced up (LPs only)."""
        form = self._solved_form
        reduced = self._model._sign * (form.cost - form.matrix.T @ self._duals())
        expression = self._model._expression(variables)
        return _like(expression, self._totals(expression, reduced))

    def ranging(self, key: Constraint | Expression | str) -> Any:
        """How far each right-hand side or objective coefficient can move while the basis holds.

        Args:
            key: Rows or variables, or their name.

        Returns:
            `lower` and `upper` for each entry: a frame if labelled, else an array of two columns.

        Raises:
            ModelError: This is not the optimum of an LP with one objective, or `key` is unknown.

        >>> x = (model := Model()).continuous("x", 2, upper=3)
        >>> room = model.add(x.sum() <= 4)
        >>> model.maximize([2, 1] @ x)
        >>> model.solve().ranging(room).tolist()
        [3.0, 6.0]
        """
        model = self._model
        if not self._solved_form.is_lp or self.status is not Status.OPTIMAL or model._then:
            raise ModelError("Ranging needs the optimum of an LP that has one objective.")
        is_name = isinstance(key, str)
        if is_name and key in model._rows and key in model._variables:
            raise ModelError(f"Both variables and constraints are named {key!r}; pass the block.")
        blocks = model._rows.items()
        if isinstance(key, Constraint) or (
            is_name and any(key == name or key in (rows.names or ()) for name, rows in blocks)
        ):
            (shape, axes), ends = self._row_ranges(key)
        else:
            (shape, axes), ends = self._cost_ranges(key)
        if origin_of(axes) is not Origin.DECLARED:
            return ends if shape else ends[0]
        import pandas as pd

        return pd.DataFrame(ends, entry_labels(axes, shape), ["lower", "upper"])

    def _row_ranges(self, key: Any) -> tuple[Layout, Floats]:
        name, position = self._model._find_rows(key)
        rows = self._model._rows[name]
        ends = np.tile([-np.inf, np.inf], (rows.mask.size, 1))
        for row, at in enumerate(np.flatnonzero(rows.mask), self._first_rows[name]):
            if position in (None, at):
                ends[at] = self._ranging.of_row(row)
        ends += np.reshape(rows.constraint._left_constant, (-1, 1))
        layout = rows.constraint._layout
        return (layout, ends) if position is None else (Layout((), ()), ends[[position]])

    def _cost_ranges(self, key: Any) -> tuple[Layout, Floats]:
        model = self._model
        if not (chosen := model._expression(key)._linear).is_selection:
            raise ModelError(f"Ranging takes rows or variables, unlike {chosen!r}.")
        ends = np.tile([-np.inf, np.inf], (chosen.constant.size, 1))
        defined = {column for it in model._constructs.values() for column in it.subject.tolist()}
        columns = chosen.terms.columns
        entries = zip(
            np.flatnonzero(chosen.has_terms), columns, model._places(columns), strict=True
        )
        for at, column, place in entries:
            ends[at], cost = self._ranging.of_cost(place), self._form.cost[place]
            if column in defined:  # a cost of the other sign would need other rows
                ends[at] = ends[at].clip(0 if cost >= 0 else -np.inf, 0 if cost <= 0 else np.inf)
        return chosen.layout, np.sort(model._sign * ends) + 0.0

    @cached_property
    def _ranging(self) -> Ranging:
        values = self._values() if self._extended is None else self._extended[1]
        return Ranging(self._solved_form, np.asarray(values), self._answer.duals)

    @property
    def _solved_form(self) -> MatrixForm:
        return self._form if self._extended is None else self._extended[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_ranging"}

    def exact(self, key: Expression | str) -> Any:
        """Like `solution[key]`, in `Fraction`s. Raises `ModelError` unless "exact" found values."""
        values, expression = self._exact_values(), self._model._expression(key)
        terms = expression._parts()[0]
        pairs = zip(terms.coefficients, self._model._places(terms.columns), strict=True)
        products = [rational(coefficient) * values[place] for coefficient, place in pairs]
        constants = np.broadcast_to(expression._constant, expression.shape).ravel()
        totals = [
            sum(products[start:end], rational(constant))
            for (start, end), constant in zip(pairwise(terms.starts), constants, strict=True)
        ]
        return _like(expression, np.array(totals, object).reshape(expression.shape))

    def exact_dual(self, constraint: Constraint | str) -> Any:
        """Like `dual`, in `Fraction`s. Raises `ModelError` unless "exact" solved an LP."""
        exact, _ = self._exact(), self._duals()
        duals = [int(self._model._sign) * dual for dual in exact.duals or ()]
        return self._by_row(constraint, np.array(duals, object), Fraction(0))

    def write_proof(self, path: PathLike) -> None:
        """Write a VIPR certificate of the bound and the solution, or of infeasibility.

        It states the model as it was solved, with no presolve. Raises `ModelError` for another
        backend than "exact", for an unbounded model, and after a stop before any bound.
        """
        try:
            text = self._exact().vipr(*file_names(self._model, self._solved_form))
        except BackendError as error:
            raise ModelError(str(error)) from None
        with atomic_path(path) as draft:
            draft.write_text(text, encoding="utf-8")

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.10g}, bound={self.bound:.10g}, "
            f"tolerance={self.tolerance:g}, backend={self.backend!r}, "
            f"stop_reason={self.stop_reason}, runtime={self.runtime:.3g} s"
            + (f", note={self.note!r})" if self.note else ")")
        )

    def _exact(self) -> "ExactAnswer":
        if self._answer.exact is not None:
            return self._answer.exact
        if self.backend == "exact":
            raise ModelError("The solve was stopped before it had a solution or a proof.")
        raise ModelError('Exact values and proofs need model.solve("exact").')

    def _exact_values(self) -> Sequence[Fraction]:
        exact, _ = self._exact(), self._values()
        return exact.values or ()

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

    def _by_row(self, key: Constraint | str, values: Any, zero: Any = 0.0) -> Any:
        name, position = self._model._find_rows(key)
        rows, first = self._model._rows[name], self._first_rows[name]
        shaped = np.full(rows.mask.shape, zero)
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
        if not self._solved_form.is_lp:
            raise ModelError("A model with integer variables has no duals; solve model.relax().")
        if self.status is not Status.OPTIMAL:
            raise ModelError(f"There are no duals to read: the status is {self.status}.")
        raise ModelError(f"The {self.backend} backend gives no duals; choose highs, glop or cbc.")


def _like(expression: Expression, values: Any) -> Any:
    if not expression.shape:
        return values[()]
    name = expression.name if isinstance(expression, Variables) else None
    return labelled(values, expression._linear.axes, name)
