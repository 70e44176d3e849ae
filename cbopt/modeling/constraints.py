"""Arrays of rows, made by comparing expressions."""

from collections.abc import Iterable, Mapping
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
    _has_truths: bool = (
        False  # Python has reduced some rows to True or False, and lost their limits
    )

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
    when: Linear | None = None  # a row holds where this is 1

    def shown(self) -> Notation:
        notation = self.constraint._shown()
        return notation if self.when is None else notation.when(self.when.notation)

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


def stacked(owner: Family, given: Any) -> Constraint:
    """One constraint from a list or a generator of them, along a new first axis.

    Python's sum of no terms is a plain 0, so comparing it gives True or False. Those become a row
    that always holds and one that never does.
    """
    if isinstance(given, Constraint):
        return given
    if isinstance(given, bool | np.bool_):
        lower, upper = np.array(-np.inf if given else 1.0), np.array(np.inf)
        return Constraint(owner, Terms.empty(1), lower, upper, None, _has_truths=True)
    if (
        not isinstance(given, Iterable)
        or isinstance(given, str | Mapping)
        or hasattr(given, "_owner")
    ):
        raise ModelError(
            f"A constraint must compare an expression by <=, >= or ==; this is a "
            f"{type(given).__name__}."
        )
    parts = [stacked(owner, it) for it in given]
    if stranger := next(([it] for it in parts if it._owner is not owner), None):
        raise ModelError(f"{stranger[0]!r} has variables from another model.")
    shapes, senses = {it.shape for it in parts}, {it._sense for it in parts}
    shape = (len(parts), *shapes.pop()) if len(shapes) == 1 else (-1,)
    lower, upper, left = (
        np.concatenate([np.zeros(0), *map(np.ravel, arrays)]).reshape(shape)
        for arrays in (
            [it._lower for it in parts],
            [it._upper for it in parts],
            [it._left_constant + np.zeros(it.shape) for it in parts],
        )
    )
    first = (parts[0] if parts else stacked(owner, True))._shown()._replace(ends_in_constant=False)
    return Constraint(
        owner,
        Terms.stacked([it._terms for it in parts]),
        lower,
        upper,
        first._noted("and others") if len(parts) > 1 else first,
        (None,) * len(shape),
        senses.pop() if len(senses) == 1 else None,
        left,
        _links=NO_LINKS.union(*(it._links for it in parts)),
        _has_truths=any(it._has_truths for it in parts),
    )


def limits(side: Floats, sense: Sense) -> tuple[Floats, Floats]:
    lower = np.full(side.shape, -np.inf) if sense == "<=" else side
    return lower, np.full(side.shape, np.inf) if sense == ">=" else side


def is_impossible(side: Floats, sense: Sense) -> Bools:
    return np.isinf(side) if sense == "==" else side == (-np.inf if sense == "<=" else np.inf)


def excludes_zero(side: Floats, sense: Sense) -> Bools:
    return side < 0 if sense == "<=" else side > 0 if sense == ">=" else abs(side) > 0
