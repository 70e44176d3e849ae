"""Changes to what a model has declared.

Each edit checks everything first, and then replaces what it changes. So a refused edit leaves the
model as it was, and copies and solutions, which share the old parts, never see one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import ModelError
from cbopt.modeling.adding import Adding
from cbopt.modeling.algebra import Data
from cbopt.modeling.constraints import Constraint, Rows, excludes_zero, is_impossible, limits
from cbopt.modeling.expressions import Expression
from cbopt.modeling.linear import Linear
from cbopt.modeling.naming import refuse
from cbopt.modeling.notation import Notation
from cbopt.modeling.operands import fit
from cbopt.modeling.variables import Variables

_NEARLY_WHOLE = 1e-5  # the loosest integrality tolerance among the solvers' defaults


class Editable(Adding):
    def set_bounds(self, variables: Expression | str, lower: Any = None, upper: Any = None) -> None:
        """Give new bounds to some variables.

        Args:
            variables: A block, its name, or any selection from a block.
            lower, upper: Numbers that broadcast to that shape. None leaves a side as it is.

        Raises:
            ModelError: A bound does not fit, is NaN, or lies outside 0 to 1 for a binary.

        >>> x = (model := Model()).continuous("x", 3)
        >>> model.set_bounds(x[1:], upper=[4, 5])
        >>> model.compile().upper.tolist()
        [inf, 4.0, 5.0]
        """
        if lower is None and upper is None:
            raise ModelError("set_bounds needs lower=, upper= or both.")
        self._set_bounds(variables, lower, upper, is_fix=False)

    def _set_bounds(
        self, variables: Expression | str, lower: Any, upper: Any, is_fix: bool
    ) -> None:
        chosen = self._expression(variables)._linear
        places, domains = self._chosen_places(chosen), self._domains
        layout, links, columns = chosen.layout, chosen.links, chosen.terms.columns
        before = self._bounds_before_fix()
        for side, bound, sense in (("lower", lower, ">="), ("upper", upper, "<=")):
            if bound is None:
                continue
            values, alignment = fit(bound, layout, float, f"{side} bound")
            layout, links = alignment.layout, links | alignment.links
            edited = getattr(domains, side).copy()
            existing = _checked_bounds(chosen, values, sense, np.ndim(bound) > 0)
            kept = before[int(side == "upper")]
            if is_fix:
                whole = np.rint(existing) + 0.0
                is_whole = domains.integer[places] & (abs(existing - whole) <= _NEARLY_WHOLE)
                existing = np.where(is_whole, whole, existing)
                kept[columns] = np.where(np.isnan(kept[columns]), edited[places], kept[columns])
            else:
                kept[columns] = np.nan
            edited[places] = existing
            if (edited[places] != existing).any():
                raise ModelError(f"{chosen!r} has a variable twice, with different bounds.")
            self._check_binaries(places[(existing < 0) | (existing > 1)])
            domains = domains._replace(**{side: edited})
        self._adopt(links)
        self._domains, self._unfixed = domains, before

    def fix(self, variables: Expression | str, values: Any) -> None:
        """Set both bounds of `variables` to `values`, as `set_bounds` would, and with its errors.

        For an integer variable, a value within 1e-5 of a whole number counts as that number.

        >>> x = (model := Model()).continuous("x", 2)
        >>> model.fix(x, [3, 4])
        >>> model.solve()[x].tolist()
        [3.0, 4.0]
        """
        if values is None:
            raise ModelError("fix needs values; unfix frees variables.")
        self._set_bounds(variables, values, values, is_fix=True)

    def unfix(self, variables: Expression | str) -> None:
        """Give fixed variables their bounds back. Any others among `variables` stay as they are.

        It raises `ModelError` unless they are a block, its name, or a selection from a block.

        >>> x = (model := Model()).continuous("x", 2, upper=9)
        >>> model.fix(x, 3)
        >>> model.unfix(x[0])
        >>> model.compile().upper.tolist()
        [9.0, 3.0]
        """
        chosen = self._expression(variables)._linear
        places, columns = self._chosen_places(chosen), chosen.terms.columns
        before, bounds = self._bounds_before_fix(), np.array(self._domains[1:3])
        kept = before[:, columns]
        bounds[:, places] = np.where(np.isnan(kept), bounds[:, places], kept)
        before[:, columns] = np.nan
        self._domains = self._domains._replace(lower=bounds[0], upper=bounds[1])
        self._unfixed = before

    def set_rhs(self, name: Constraint | str, values: Any) -> None:
        """Replace the constant on the right side of some rows, as they were written.

        Args:
            name: A block of rows, its name, or the name of a row that was read from a file.
            values: Numbers that broadcast to the block's shape.

        Raises:
            ModelError: There are no such rows, or the values do not fit or are NaN.

        >>> x = (model := Model()).continuous("x")
        >>> _ = model.add("room", x <= 1)
        >>> model.set_rhs("room", 8)
        >>> model.constraints["room"]
        <x <= 8, shape ()>
        """
        name, position = self._editable_rows(name)
        rows = self._rows[name]
        constraint, layout = rows.constraint, rows.constraint._layout
        given, alignment = fit(values, layout, float, f"right side of {name!r}")
        if alignment.is_selective:
            data = Data.of(values, "b")
            alignment.check_unused(
                data.name, data.layout, excludes_zero(data.constant, constraint._sense or "==")
            )
        changed = rows.mask if position is None else np.arange(rows.mask.size) == position
        refuse(changed & np.isnan(given), layout, f"The right side of {name!r} is NaN")
        side = np.asarray(given - constraint._left_constant + 0.0)
        if (sense := constraint._sense) is None:
            lower, upper = _file_limits(name, rows, side, changed)
        else:
            refuse(
                changed & is_impossible(side, sense),
                layout,
                f"No value of {name!r} can meet its limit",
            )
            lower, upper = limits(side, sense)
        notation = constraint._notation
        if notation is not None and sense is not None:
            notation = notation.with_right_side(
                Notation.constant(np.asarray(given if np.ndim(values) else given.flat[:1]))
            )
        self._adopt(alignment.links)
        self._rows[name] = rows._replace(
            constraint=replace(constraint, _lower=lower, _upper=upper, _notation=notation)
        )

    def extend(self, name: Constraint | str, expression: Expression) -> None:
        """Add terms to the left side of some rows, such as a new variable's column.

        Args:
            name: The rows, as in `set_rhs`.
            expression: The terms, which broadcast to the block's shape.

        Raises:
            ModelError: There are no such rows, or the expression does not fit them.

        >>> x = (model := Model()).continuous("x", 2)
        >>> _ = model.add("need", x >= 1)
        >>> model.extend("need", [3, 4] * model.continuous("y"))
        >>> model.compile().matrix.toarray().tolist()
        [[1.0, 0.0, 3.0], [0.0, 1.0, 4.0]]
        """
        name, position = self._editable_rows(name)
        if not isinstance(expression, Expression):
            raise ModelError(
                f"extend takes an expression, such as column * variable, not a "
                f"{type(expression).__name__}; set_rhs changes constants."
            )
        rows = self._rows[name]
        constraint = rows.constraint
        if position is not None:
            expression = (np.arange(rows.mask.size) == position) * expression
        added = self._fitted(constraint, expression)
        self._adopt(added.links)
        notation = constraint._notation
        self._rows[name] = rows._replace(
            constraint=replace(
                constraint,
                _terms=constraint._terms.plus(added.terms),
                _lower=np.asarray(constraint._lower - added.constant),
                _upper=np.asarray(constraint._upper - added.constant),
                _left_constant=constraint._left_constant + added.constant,
                _notation=None if notation is None else notation.extended(added.notation),
            )
        )

    def remove(self, name: Constraint | Variables | str) -> None:
        """Take out a block of rows, or a block of variables with all their terms.

        Args:
            name: The block, its name, or the name of a row that was read from a file.

        Raises:
            ModelError: There is no such block, or both variables and rows have that name.

        >>> _ = (model := Model()).continuous("spare")
        >>> model.remove("spare")
        >>> list(model.variables)
        []
        """
        if isinstance(name, str) and name in self._variables:
            if name in self._rows:
                raise ModelError(
                    f"Both variables and constraints are named {name!r}; pass "
                    f"model.variables[{name!r}] or model.constraints[{name!r}]."
                )
            name = self._variables[name]
        if isinstance(name, Variables):
            self._remove_variables(name)
            return
        if isinstance(name, str) and name in self._constructs:
            del self._constructs[name]
            return
        if isinstance(name, Expression):
            raise ModelError("Only a whole block can be removed; fix a part of one at 0.")
        name, position = self._find_rows(name)
        if position is None:
            del self._rows[name]
        else:
            rows = self._rows[name]
            mask = rows.mask & (np.arange(rows.mask.size) != position)
            self._rows[name] = rows._replace(mask=mask, size=rows.size - 1)

    def _remove_variables(self, variables: Variables) -> None:
        if self._variables.get(variables.name) is not variables:
            raise ModelError(f"{variables!r} is no block of {self.name!r}.")
        gone = variables._columns

        def others(columns: Ints) -> Bools:
            return (columns < gone.start) | (columns >= gone.stop)

        for name, rows in self._rows.items():
            if rows.when is not None and not others(rows.when.terms.columns).all():
                raise ModelError(f"{variables.name!r} switches {name!r}; remove those rows first.")
        for name, rows in self._rows.items():
            terms, notation = rows.constraint._terms, rows.constraint._notation
            if not (kept := others(terms.columns)).all():
                notation = None if notation is None else notation.without(variables.name)
                edited = replace(rows.constraint, _terms=terms.where(kept), _notation=notation)
                self._rows[name] = rows._replace(constraint=edited)
        self._domains = self._domains.at(others(self._domains.columns))
        del self._variables[variables.name]
        self._semi.pop(variables.name, None)
        for name, each in list(self._constructs.items()):
            if others(each.subject).all():
                terms = each.terms.where(others(each.terms.columns))
                self._constructs[name] = replace(each, terms=terms)
            else:
                del self._constructs[name]

        def without(objective: Expression) -> Expression:
            if (kept := others(objective._parts()[0].columns)).all():
                return objective
            old = objective._linear
            notation = old.notation.without(variables.name)
            return variables._derived(replace(old, terms=old.terms.where(kept), notation=notation))

        self._set_objective(without(self._objective), self._sign, list(map(without, self._then)))

    def _editable_rows(self, key: Constraint | str) -> tuple[str, int | None]:
        name, position = self._find_rows(key)
        if self._rows[name].constraint._has_truths:
            raise ModelError(
                f"Python has made True or False of an empty sum in {name!r}, so its limit is lost; "
                "start such sums with 0 * x."
            )
        return name, position

    def _bounds_before_fix(self) -> Floats:
        """A new array of lower and upper bounds by column, with NaN where nothing is fixed."""
        missing = self._family.column_count - self._unfixed.shape[1]
        return np.hstack([self._unfixed, np.full((2, missing), np.nan)])

    def _chosen_places(self, chosen: Linear) -> Ints:
        if not chosen.is_selection:
            raise ModelError(
                f"Bounds belong to variables, and {chosen!r} is no selection of them; add a "
                "constraint instead."
            )
        return self._places(chosen.terms.columns)

    def _check_binaries(self, places: Ints) -> None:
        """Refuse if any of these variables, which get a bound outside 0 to 1, is binary."""
        columns = self._domains.columns[places[self._domains.integer[places]]]
        for block in self._variables.values() if len(columns) else ():
            span = block._columns
            if block.kind == "binary" and ((columns >= span.start) & (columns < span.stop)).any():
                raise ModelError(f"{block.name!r} is binary, so its bounds lie from 0 to 1.")


def _checked_bounds(chosen: Linear, values: Floats, sense: Any, is_array: bool) -> Floats:
    """The bounds of the variables that exist."""
    exists = chosen.has_terms
    faults = exists & (np.isnan(values) | is_impossible(values, sense))
    refuse(faults, chosen.layout, "A bound is NaN, or infinite on the wrong side")
    # A single number applies just to the variables that exist, provided that there are any.
    if is_array or not exists.any():
        faults = ~exists & excludes_zero(values, sense)
        refuse(faults, chosen.layout, "No variable exists to take the bound")
    return values[exists]


def _file_limits(name: str, rows: Rows, side: Floats, changed: Bools) -> tuple[Floats, Floats]:
    """New limits for a file's rows. Each has its own sense, told by which limit is finite."""
    lower, upper = rows.constraint._lower, rows.constraint._upper
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    for faults, complaint in (
        ((has_lower == has_upper) & (lower != upper), "has no single right side"),
        (np.isinf(side), "needs a finite right side; remove it instead"),
    ):
        if (faults & changed).any():
            at = int(np.argmax(faults & changed))
            raise ModelError(
                f"Row {rows.names[at] if rows.names else f'{name}[{at}]'!r} {complaint}."
            )
    return np.where(changed & has_lower, side, lower), np.where(changed & has_upper, side, upper)
