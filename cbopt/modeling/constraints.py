"""Arrays of rows, made by comparing expressions."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import ModelError
from cbopt.modeling.algebra import Data, aligned
from cbopt.modeling.alignment import Purpose
from cbopt.modeling.axes import Axes, Layout, Shape
from cbopt.modeling.linear import Linear
from cbopt.modeling.links import NO_LINKS, Links
from cbopt.modeling.naming import Block, Family
from cbopt.modeling.notation import Notation
from cbopt.modeling.terms import Terms

Sense = Literal["<=", ">=", "=="]


@dataclass(eq=False, repr=False)
class Constraint:
    """An array of rows, made by comparing expressions with <=, >= or ==.

    It has no effect until `Model.add` takes it. Edits and solutions then accept it in place of its
    name. Using it as a truth value, as `0 <= x <= 1` does, raises `ModelError`.

    >>> Model().continuous("x", (2, 3)).sum(axis=1) <= 5
    <sum(j) x[i,j] <= 5, shape (2,)>
    """

    _owner: Family
    _terms: Terms
    _lower: Floats
    _upper: Floats
    _notation: Notation | None  # None for one row, which is spelled out when it is shown
    _axes: Axes = ()
    _sense: Sense | None = None  # None for a file's rows, which each have their own
    _left_constant: Any = 0.0  # the limits are the right side as it was written, less this
    _identity: object = field(default_factory=object)  # which edited copies share
    _links: Links = NO_LINKS

    @property
    def shape(self) -> Shape:
        return self._lower.shape

    @property
    def _layout(self) -> Layout:
        return Layout(self._lower.shape, self._axes)

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A constraint has no truth value. Write a chained comparison such as 0 <= x <= 1 as "
            "two constraints, and pass each to model.add."
        )

    def __repr__(self) -> str:
        return f"<{self._shown().text()}, shape {self.shape}>"

    def _repr_latex_(self) -> str:
        return f"${self._shown().latex()}$"

    def _shown(self) -> Notation:
        if self._notation is not None:
            return self._notation
        coefficients, columns = self._terms.coefficients.tolist(), self._terms.columns.tolist()
        return self._owner.spelled_row(
            columns, coefficients, self._lower.item(), self._upper.item()
        )


class Rows(NamedTuple):
    """A constraint as one model holds it."""

    constraint: Constraint
    mask: Bools
    size: int  # how many exist
    first: int  # the number of its first entry in the model's family
    names: list[str] | None = None  # as read from a file

    def block(self, name: str) -> Block:
        return Block(name, self.mask, self.constraint._axes, self.names)

    def existing(self, values: Floats) -> Floats:
        return values.ravel() if self.size == self.mask.size else values[self.mask]

    @property
    def terms(self) -> Terms:
        terms = self.constraint._terms
        return terms if self.size == self.mask.size else terms.take(np.flatnonzero(self.mask))


def compared(owner: Family, left: Linear, right: Linear, sense: Sense) -> Constraint:
    """A NaN limit is left for `Model.add` to judge, since its mask may leave that row out."""
    first, second, alignment = aligned(left, right, Purpose.COMPARE)
    if alignment.is_selective and isinstance(right, Data):
        alignment.check_unused(right.name, right.layout, excludes_zero(right.constant, sense))
    if (faults := is_impossible(second.constant, sense)).any():
        raise ModelError(
            f"No value of {left!r} is {sense} the infinite limit{first.first(faults)}."
        )
    # Rows exist only for the labels that they are made with, so a missing one is no longer a 0.
    axes = tuple([None if axis is None else axis.ungrouped() for axis in first.axes])
    notation = first.notation.joined(sense, second.notation)
    return Constraint(
        owner,
        first.terms.plus(second.terms, -1.0),
        *limits(np.asarray(second.constant - first.constant + 0.0), sense),
        notation._replace(ends_in_constant=isinstance(right, Data)),
        axes,
        sense,
        first.constant,
        _links=first.links,
    )


def limits(side: Floats, sense: Sense) -> tuple[Floats, Floats]:
    lower = np.full(side.shape, -np.inf) if sense == "<=" else side
    return lower, np.full(side.shape, np.inf) if sense == ">=" else side


def is_impossible(side: Floats, sense: Sense) -> Bools:
    return np.isinf(side) if sense == "==" else side == (-np.inf if sense == "<=" else np.inf)


def excludes_zero(side: Floats, sense: Sense) -> Bools:
    return side < 0 if sense == "<=" else side > 0 if sense == ">=" else abs(side) > 0
