"""Arrays of rows, made by comparing expressions."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import ModelError
from cbopt.modeling.algebra import Data, paired
from cbopt.modeling.axes import Axes, Axis, Layout, Shape
from cbopt.modeling.linear import Linear
from cbopt.modeling.matching import Purpose
from cbopt.modeling.naming import Block, Family
from cbopt.modeling.notation import Notation
from cbopt.modeling.terms import Terms

Sense = Literal["<=", ">=", "=="]


@dataclass(eq=False, repr=False, slots=True)
class Constraint:
    """An array of rows, lower <= terms <= upper, made by comparing expressions."""

    _owner: Family
    _terms: Terms
    _lower: Floats
    _upper: Floats
    _notation: Notation | None  # None for one row, which is spelled out when it is shown
    _axes: Axes = ()
    _sense: Sense | None = None  # None for a file's rows, which each have their own
    _left_constant: Any = 0.0  # as written; the limits are the right side less this
    _identity: object = field(default_factory=object)  # survives edits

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
    first, second, pairing = paired(left, right, Purpose.COMPARE)
    if pairing.is_selective and isinstance(right, Data):
        pairing.check_unused(right.layout, excludes_zero(right.constant, sense))
    if (faults := is_impossible(second.constant, sense)).any():
        raise ModelError(
            f"No value of {left!r} is {sense} the infinite limit{first.first(faults)}."
        )
    pairing.confirm()
    axes = tuple([_closed(axis) for axis in pairing.axes])
    notation = first.notation.joined(sense, second.notation)
    return Constraint(
        owner,
        first.terms.plus(second.terms, -1.0),
        *limits(np.asarray(second.constant - first.constant + 0.0), sense),
        notation._replace(ends_in_constant=isinstance(right, Data)),
        axes,
        sense,
        first.constant,
    )


def limits(side: Floats, sense: Sense) -> tuple[Floats, Floats]:
    lower = np.full(side.shape, -np.inf) if sense == "<=" else side
    return lower, np.full(side.shape, np.inf) if sense == ">=" else side


def is_impossible(side: Floats, sense: Sense) -> Bools:
    return np.isinf(side) if sense == "==" else side == (-np.inf if sense == "<=" else np.inf)


def excludes_zero(side: Floats, sense: Sense) -> Bools:
    return side < 0 if sense == "<=" else side > 0 if sense == ">=" else abs(side) > 0


def _closed(axis: Axis | None) -> Axis | None:
    """Rows exist for the labels that they were made with, and no others can be implied."""
    return replace(axis, is_grouped=False) if axis is not None and axis.is_grouped else axis
