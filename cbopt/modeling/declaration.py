"""What a model declares: named blocks of variables and rows, and an objective."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Floats
from cbopt.backends.form import MatrixForm
from cbopt.errors import ModelError, TooLargeError
from cbopt.modeling.expressions import Constraint, Expression, Kind, Variables, constant_expression
from cbopt.modeling.notation import LETTERS
from cbopt.problem.validation import MAX_MATRIX_ENTRIES, as_count

Shape = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Columns:
    """What one model knows of a block of variables; a relaxation has its own."""

    variables: Variables
    lower: Floats
    upper: Floats
    integer: Bools
    names: list[str] | None = None  # as read from a file


@dataclass(frozen=True, eq=False)
class Rows:
    constraint: Constraint
    mask: Bools
    names: list[str] | None = None


class Declaration:
    """The part of `Model` that its display, files and solutions read."""

    def __init__(self, name: str = "model") -> None:
        self.name = name
        self._token = object()  # marks this model's expressions; copies share it
        self._columns: dict[str, Columns] = {}
        self._rows: dict[str, Rows] = {}
        self._objective = constant_expression(self._token, 0.0)
        self._sign = 1.0  # -1 to maximise
        self._next_column = [0]  # shared with copies, so that no two blocks get the same columns

    @property
    def variables(self) -> Mapping[str, Variables]:
        return MappingProxyType({name: block.variables for name, block in self._columns.items()})

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        return MappingProxyType({name: block.constraint for name, block in self._rows.items()})

    @property
    def objective(self) -> Expression:
        return self._objective

    def continuous(
        self,
        name: str,
        shape: Shape = (),
        *,
        lower: Any = 0.0,
        upper: Any = math.inf,
        mask: Any = True,
        indices: str = LETTERS,
    ) -> Variables:
        """Add real variables, by default non-negative. They exist only where `mask` is true.

        `indices` are the letters by which the model's display calls the axes.
        """
        return self._add_variables(name, "continuous", shape, lower, upper, mask, indices)

    def integer(
        self,
        name: str,
        shape: Shape = (),
        *,
        lower: Any = 0.0,
        upper: Any = math.inf,
        mask: Any = True,
        indices: str = LETTERS,
    ) -> Variables:
        """Add whole-number variables, by default non-negative."""
        return self._add_variables(name, "integer", shape, lower, upper, mask, indices)

    def binary(
        self, name: str, shape: Shape = (), *, mask: Any = True, indices: str = LETTERS
    ) -> Variables:
        """Add variables that are 0 or 1."""
        return self._add_variables(name, "binary", shape, 0.0, 1.0, mask, indices)

    def add(self, name: str, constraint: Constraint, *, mask: Any = True) -> Constraint:
        """Add a block of constraints, such as `x.sum(axis=1) == 1`, where `mask` is true."""
        _check_new_name(name, self._rows, "constraint")
        if not isinstance(constraint, Constraint):
            raise ModelError(
                f"Constraint {name!r} must compare an expression by <=, >= or ==; "
                f"it is a {type(constraint).__name__}."
            )
        self._check_own(constraint)
        self._rows[name] = Rows(
            constraint, fitted(mask, constraint.shape, bool, f"mask of {name!r}")
        )
        return constraint

    def minimize(self, objective: Expression | float) -> None:
        self._set_objective(objective, 1.0)

    def maximize(self, objective: Expression | float) -> None:
        self._set_objective(objective, -1.0)

    def copy(self) -> Self:
        """A model that can grow apart from this one. The variables made so far work in both."""
        twin = copy.copy(self)
        twin._columns, twin._rows = dict(self._columns), dict(self._rows)
        return twin

    def relax(self) -> Self:
        """The LP relaxation: a copy in which every variable is continuous within its bounds."""
        relaxed = self.copy()
        for name, block in self._columns.items():
            relaxed._columns[name] = replace(block, integer=np.zeros_like(block.integer))
        return relaxed

    def compile(self) -> MatrixForm:
        """The sparse matrix form that backends solve: a minimisation, without the constant."""
        blocks = list(self._rows.values())
        kept = [block.mask.ravel() for block in blocks]
        terms = [
            block.constraint._terms if mask.all() else block.constraint._terms[mask]
            for block, mask in zip(blocks, kept, strict=True)
        ]
        matrix = self._narrowed(
            sparse.vstack(terms, format="csr") if terms else self._objective._terms[:0]
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return MatrixForm(
            cost=self._sign * self._narrowed(self._objective._terms).toarray().ravel() + 0.0,
            matrix=matrix,
            row_lower=joined([np.asarray(b.constraint._lower)[b.mask] for b in blocks]),
            row_upper=joined([np.asarray(b.constraint._upper)[b.mask] for b in blocks]),
            lower=joined([block.lower for block in self._columns.values()]),
            upper=joined([block.upper for block in self._columns.values()]),
            integer=joined([block.integer for block in self._columns.values()]).astype(bool),
        )

    def _add_variables(
        self, name: str, kind: Kind, shape: Shape, lower: Any, upper: Any, mask: Any, indices: str
    ) -> Variables:
        _check_new_name(name, self._columns, "variable")
        if not (isinstance(indices, str) and indices.isalpha()):
            raise ModelError(f"indices must be letters, one for each axis, not {indices!r}.")
        lengths = shape if isinstance(shape, tuple | list) else (shape,)
        shape = tuple(as_count(length, f"Each length of {name!r}", least=0) for length in lengths)
        if math.prod(shape) > MAX_MATRIX_ENTRIES:
            raise TooLargeError(
                f"{name!r} would hold {math.prod(shape):,} variables, too many to fit."
            )
        mask = fitted(mask, shape, bool, f"mask of {name!r}")
        lower = fitted(lower, shape, float, f"lower bound of {name!r}")[mask]
        upper = fitted(upper, shape, float, f"upper bound of {name!r}")[mask]
        if not (np.all(lower < math.inf) and np.all(upper > -math.inf)):
            raise ModelError(f"A bound of {name!r} is NaN, or infinite on the wrong side.")
        variables = Variables(self._token, name, kind, mask, self._next_column[0], indices)
        self._next_column[0] += len(lower)
        self._columns[name] = Columns(
            variables, lower, upper, np.full(len(lower), kind != "continuous")
        )
        return variables

    def _set_objective(self, objective: Expression | float, sign: float) -> None:
        if not isinstance(objective, Expression):
            objective = self._objective._lift(objective)
        self._check_own(objective)
        if objective.size != 1:
            raise ModelError(
                f"An objective is one expression, not {objective.shape}; sum it first."
            )
        self._objective, self._sign = objective, sign

    def _check_own(self, item: Expression | Constraint) -> None:
        if item._owner is not self._token or np.any(self._places(item._terms.indices) < 0):
            raise ModelError(f"{item!r} has variables from another model than {self.name!r}.")

    def _places(self, columns: Floats) -> Floats:
        """Positions in this model of variables numbered across all its copies; -1 if absent."""
        count = sum(len(block.lower) for block in self._columns.values())
        if count == self._next_column[0]:
            return columns
        places = np.full(self._next_column[0], -1, dtype=np.int32)
        places[np.r_[(slice(0), *(v._columns for v in self.variables.values()))]] = np.arange(count)
        return places[columns]

    def _narrowed(self, terms: sparse.csr_array) -> sparse.csr_array:
        """A private copy of `terms` with one column per variable of this model."""
        width = sum(len(block.lower) for block in self._columns.values())
        parts = (terms.data, self._places(terms.indices), terms.indptr)
        return sparse.csr_array(parts, shape=(terms.shape[0], width), copy=True)


def _check_new_name(name: str, taken: Mapping[str, Any], kind: str) -> None:
    if not isinstance(name, str) or not name:
        raise ModelError(f"A {kind} block needs a name as its first argument, not {name!r}.")
    if name in taken:
        raise ModelError(f"The model already has a {kind} block named {name!r}.")


def fitted(value: Any, shape: tuple[int, ...], dtype: type, what: str) -> Floats:
    try:
        return np.broadcast_to(np.array(value, dtype=dtype), shape)
    except (TypeError, ValueError):
        raise ModelError(f"The {what} must be numbers that broadcast to shape {shape}.") from None


def joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
