"""Adding blocks of rows to a model."""

from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.modeling.algebra import aligned
from cbopt.modeling.alignment import Purpose
from cbopt.modeling.constraints import Constraint, Rows, stacked
from cbopt.modeling.declaration import EXISTS, Declaration, check_new_name
from cbopt.modeling.expressions import Expression
from cbopt.modeling.linear import Linear
from cbopt.modeling.naming import refuse
from cbopt.modeling.operands import fit


class Adding(Declaration):
    def add(
        self, name: Any = None, constraint: Any = None, *, mask: Any = True, when: Any = None
    ) -> Constraint:
        """Add a block of rows, and return it.

        Args:
            name: A name that no other block of rows has. It may be left out, as in `add(rows)`.
            constraint: A comparison of expressions by <=, >= or ==, or a list or a generator of
                them. True and False, which Python makes of an empty sum, count as rows.
            mask: Where rows exist.
            when: Binary variables, or 1 minus them. A row holds only where its entry is 1.

        Raises:
            ModelError: The name is taken, the variables are another model's, a limit is NaN,
                `when` is not binary, or labels disagree with those that a block has met before.

        >>> x = (model := Model()).binary("x", (3, 2))
        >>> model.add("assign", x.sum(axis=1) == 1)
        <sum(j) x[i,j] == 1, shape (3,)>
        """
        if constraint is None and not isinstance(name, str):
            name, constraint = None, name
        if name is None:
            name = f"_c{len(self._rows) + 1}"
            while name in self._rows or name in self._constructs:
                name += "_"
        check_new_name(name, "constraint", self._rows, self._constructs)
        constraint = stacked(self._family, constraint)
        self._check_own(constraint, constraint._terms)
        is_plain = mask is True and when is None and not constraint._axes
        if is_plain and constraint._lower <= constraint._upper:
            self._adopt(constraint._links)
            self._rows[name] = Rows(constraint, EXISTS, 1, self._family.add_rows(1))
            return constraint
        mask, alignment = fit(mask, constraint._layout, bool, f"mask of {name!r}")
        links = constraint._links | alignment.links
        if when is not None:
            when = self._condition(name, constraint, when)
            mask, links = mask & (when.has_terms | (when.constant == 1)), links | when.links
        if (gaps := np.isnan(constraint._lower) | np.isnan(constraint._upper)).any():
            has_terms = (constraint._terms.lengths > 0).reshape(mask.shape)
            refuse(gaps & mask & has_terms, constraint._layout, f"The limit of {name!r} is NaN")
            mask = mask & ~gaps
        self._adopt(links)
        first, size = self._family.add_rows(mask.size), int(np.count_nonzero(mask))
        self._rows[name] = Rows(constraint, np.asarray(mask), size, first, when=when)
        return constraint

    def _fitted(self, constraint: Constraint, expression: Expression) -> Linear:
        """The expression with an entry for each of the constraint's rows."""
        linear = expression._linear
        self._check_own(expression, linear.terms)
        if linear.shape == constraint.shape and all(axis is None for axis in linear.axes):
            return linear
        target = Linear(constraint._terms, constraint._lower, constraint._axes, linear.notation)
        _, linear, alignment = aligned(target, linear, Purpose.FIT)
        return linear.linked(alignment.links)

    def _condition(self, name: str, constraint: Constraint, when: Any) -> Linear:
        if isinstance(when, Expression):
            linear = self._fitted(constraint, when)
            terms, constant = linear.terms, linear.constant.ravel()
            if (terms.lengths <= 1).all() and np.isin(constant, (0, 1)).all():
                signs = 1 - 2 * constant[terms.lengths == 1]
                if (terms.coefficients == signs).all():
                    self._check_switches(name, self._places(terms.columns))
                    return linear
        raise ModelError(f"when= of {name!r} takes binary variables, or 1 minus them.")

    def _check_switches(self, name: str, places: Ints) -> None:
        _, lower, upper, integer = self._domains.at(places)
        if (faults := (lower < 0) | (upper > 1) | ~(integer | self._is_relaxed)).any():
            variable = self._name_of(places[faults.argmax()])
            raise ModelError(f"when= of {name!r} takes binary variables, unlike {variable}.")
