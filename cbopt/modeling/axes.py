"""The labels along each axis of an expression.

A block that is declared by its lengths has no labels at first. `links.py` says how it gets some.
"""

import datetime
import math
import warnings
from collections.abc import KeysView, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.problem.labels import as_pandas, is_default, row_labels
from cbopt.problem.validation import as_count

Shape = tuple[int, ...]

_MAX_PARTNERS = 8  # so that a sum of many slices stays quick


class Origin(IntEnum):
    """Where an axis has its labels from. When two axes meet, the greater origin prevails."""

    LOST = 0  # it has none, since it came from a reshape or the like
    BORROWED = 1  # it has those of an operand, or none yet
    KEPT = 2  # a formulation kept those of its costs; they name entries, but values stay arrays
    DECLARED = 3  # the block was declared with an index


class Labelling:
    """The labels of one axis of a block, and of every axis that was paired with it."""

    def __init__(self, length: int, labels: Any = None, *, is_final: bool = False) -> None:
        self.length, self.labels, self.is_final = length, labels, is_final
        self.hints: dict[int, Any] = {}  # labels by position, from operands that met only a slice
        self._joined: Labelling | None = None

    @property
    def root(self) -> "Labelling":
        while self._joined is not None:
            self = self._joined
        return self

    @cached_property
    def pending(self) -> "WeakValueDictionary[Labelling, Any]":
        """Its links in expressions that are still in use, oldest first, by their other end."""
        return WeakValueDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pending"}

    def gives_way_to(self, labels: Any) -> bool:
        """Whether it has no labels, or only pandas' 0, 1, 2, ... while these are real ones."""
        if self.labels is None or labels is None:
            return self.labels is None
        return not self.is_final and labels.dtype.kind not in "iu" and is_default(self.labels)


@dataclass(frozen=True, eq=False)
class Axis:
    labelling: Labelling
    origin: Origin = Origin.BORROWED
    picks: Ints | None = None  # its positions in the labelling, if it is a slice
    partners: tuple["Axis", ...] = ()  # the slices that were paired with it, as in x[1:] - x[:-1]
    is_confirmed: bool = False  # numbers with this slice's labels were added or compared to it
    is_grouped: bool = False  # it came from a sum by groups, so a label that it lacks counts as 0
    is_turned: bool = False  # .T swapped it with an axis that has the same labels
    is_reordered: bool = False  # .loc listed its labels in another order than the block's
    is_permuted: bool = False  # .loc listed all of the block's labels in another order
    lookup: Any = None  # the index of the Series that it was selected with, as in x.loc[before]
    former: tuple[Any, ...] = ()  # the declared labels of what a lost axis was made from

    @classmethod
    def of(cls, labels: Any, origin: Origin = Origin.BORROWED, **facts: Any) -> "Axis":
        return cls(Labelling(len(labels), labels, is_final=origin >= Origin.KEPT), origin, **facts)

    @classmethod
    def unlabelled(cls, length: int) -> "Axis":
        return cls(Labelling(length))

    def __len__(self) -> int:
        return self.labelling.length if self.picks is None else len(self.picks)

    @property
    def labels(self) -> Any:
        """A pandas index, or None while some label is unknown."""
        root = self.labelling.root
        if root.labels is not None:
            return root.labels if self.picks is None else root.labels[self.picks]
        if root.hints and all(position in root.hints for position in self.positions):
            import pandas as pd

            return pd.Index([root.hints[position] for position in self.positions])
        return None

    @property
    def positions(self) -> Sequence[int]:
        return range(len(self)) if self.picks is None else self.picks.tolist()

    @property
    def names(self) -> list[Any]:
        """Its name, or those of its levels."""
        labels = self.labelling.root.labels
        return [None] if labels is None else list(labels.names)

    @property
    def title(self) -> str:
        return "" if None in self.names else ",".join(map(str, self.names))

    @cached_property
    def is_shuffled(self) -> bool:
        return self.picks is not None and bool((self.picks[1:] <= self.picks[:-1]).any())

    @cached_property
    def directory(self) -> dict[Any, int]:
        """The position of each label; empty if they repeat."""
        labels = self.labels
        return {label: at for at, label in enumerate(labels)} if labels.is_unique else {}

    def labels_at(self, levels: tuple[int, ...]) -> Any:
        """Its labels at some levels of a MultiIndex, or its whole labels if none are given."""
        if not levels:
            return self.labels
        labels = self.labels.droplevel([it for it in range(len(self.names)) if it not in levels])
        names = [self.names[it] for it in levels]
        return labels if len(levels) == 1 else labels.reorder_levels(names)

    def picked(self, picks: Ints) -> "Axis":
        """The axis of a selection by position."""
        partners = tuple(each.picked(picks) for each in self.partners)
        lookup = None if self.lookup is None else self.lookup[picks]
        picks = picks if self.picks is None else self.picks[picks]
        return replace(self, picks=picks, partners=partners, lookup=lookup, is_grouped=False)

    def ungrouped(self) -> "Axis":
        return replace(self, is_grouped=False) if self.is_grouped else self

    def accepts(self, data: "Axis") -> bool:
        """Whether its block could adopt the labels of `data` along this axis."""
        root = self.labelling.root
        if len(self) != len(data):
            return False
        if self.picks is None:
            return root.gives_way_to(data.labels)
        return root.labels is None and not is_default(data.labels)

    def labelled_like(self, data: "Axis") -> "Axis":
        """This axis with the labels of `data`. A slice stays a slice, and takes no name."""
        if self.picks is None:
            return replace(data, origin=self.origin, partners=self.partners)
        labels = data.labels.set_names([None] * len(data.names))
        partners = (self, *self.partners)[:_MAX_PARTNERS]
        return Axis.of(labels, self.origin, picks=np.arange(len(data)), partners=partners)

    def merged(self, other: "Axis") -> "Axis":
        """The axis of a sum of the two, whose entries pair by position."""
        first, second = (other, self) if other._precedence > self._precedence else (self, other)
        origin, partners = max(self.origin, other.origin), first.partners + second.partners
        is_grouped = self.is_grouped and other.is_grouped
        if self.picks is not None or other.picks is not None:
            partners += (replace(second, partners=()) if second.partners else second,)
        if (origin, partners, is_grouped) == (first.origin, first.partners, first.is_grouped):
            return first
        return replace(
            first, origin=origin, partners=partners[:_MAX_PARTNERS], is_grouped=is_grouped
        )

    @property
    def _precedence(self) -> tuple[bool, bool, bool, int]:
        """A lag takes the labels of a whole axis, or else of its numbers, or its latest slice."""
        has_labels, picks = self.labelling.root.labels is not None, self.picks
        is_run = has_labels and picks is not None and len(picks) and not self.is_shuffled
        return has_labels, picks is None, self.is_confirmed, self.positions[-1] if is_run else -1


Axes = tuple[Axis | None, ...]  # None stands for an axis that came from broadcasting


class Layout(NamedTuple):
    shape: Shape
    axes: Axes


def declared(shape: Any, name: str) -> Layout:
    """The lengths and axes of a new block, from lengths and pandas indexes."""
    parts = shape if isinstance(shape, tuple | list) and not _lists_labels(shape) else (shape,)
    axes = tuple([_declared_axis(part, name) for part in parts])
    names = [each for axis in axes if axis.origin is Origin.DECLARED for each in axis.names]
    if repeated := [each for each in names if each is not None and names.count(each) > 1]:
        raise ModelError(
            f"Two axes of {name!r} are named {repeated[0]!r}; give one another name, as in "
            "index.rename('to')."
        )
    return Layout(tuple([len(axis) for axis in axes]), axes)


def _lists_labels(shape: Sequence[Any]) -> bool:
    """Whether it holds something that can be no length and no axis, such as a name."""
    if isinstance(shape, list) and shape and all(isinstance(it, tuple) for it in shape):
        return True
    are_labels = [isinstance(it, str | datetime.date) for it in shape]
    return any(are_labels) and (isinstance(shape, list) or all(are_labels))


def _declared_axis(part: Any, name: str) -> Axis:
    if isinstance(part, Axis):
        return part
    is_named = isinstance(part, np.ndarray) and part.ndim == 1 and part.dtype.kind in "OUM"
    if is_named or isinstance(part, list | tuple | range | KeysView):
        import pandas as pd

        part = pd.Index(part if isinstance(part, range) else list(part))
    if not hasattr(part, "get_indexer"):
        if isinstance(part, str) or np.ndim(part):
            raise ModelError(
                f"The shape of {name!r} must be lengths or labels, not {part!r:.60}; "
                "make labels an index with pd.Index(labels, name=...)."
            )
        return Axis.unlabelled(as_count(part, f"Each length of {name!r}", least=0))
    if not part.is_unique:
        repeated = part[part.duplicated()].tolist()[0]
        raise ModelError(f"The labels of {name!r} must differ, but {repeated!r} repeats.")
    return Axis.of(plain_index(part).copy(), Origin.DECLARED)


def kept_axes(table: Any, shape: Shape) -> tuple[Any, ...]:
    """A shape for blocks that keep the labels of `table`, if it has any, and still give arrays."""
    if row_labels(table) is None:
        return shape
    return tuple(Axis.of(labels, Origin.KEPT) for labels in as_pandas(table).axes)


def in_level_order(labels: Any, like: Any) -> Any:
    """A MultiIndex with its levels as in `like`, if it has the same ones in another order."""
    ours, theirs = list(labels.names), list(like.names)
    is_permuted = ours != theirs and None not in ours and set(ours) == set(theirs)
    return labels.reorder_levels(theirs) if is_permuted else labels


def plain_index(labels: Any) -> Any:
    """A MultiIndex of one level as the index that it stands for."""
    return labels.get_level_values(0) if labels.nlevels == 1 else labels


def lost(shape: Shape, sources: Sequence[Axis | None]) -> Axes:
    former = _declared_labels(sources)
    return tuple(Axis(Labelling(length), Origin.LOST, former=former) for length in shape)


def orders_differ(left: Sequence[Axis | None], right: Sequence[Axis | None]) -> bool:
    """Whether the blocks behind two operands have the same labels in different orders."""
    ours = _declared_labels(left)
    for labels in _declared_labels(right) if ours else ():
        alike = [each for each in ours if same_set(each, labels)]
        if alike and not any(map(labels.equals, alike)):
            return True
    return False


def check_one_order(left: Sequence[Axis | None], right: Sequence[Axis | None]) -> None:
    if orders_differ(left, right):
        raise ModelError(
            "Two expressions have the same labels in different orders, and a reshape or a NumPy "
            "function would pair them by position; put them in one order with .loc."
        )


def _declared_labels(axes: Sequence[Axis | None]) -> tuple[Any, ...]:
    found = [
        labels
        for axis in axes
        if axis is not None
        for labels in (
            [axis.labelling.root.labels] if axis.origin is Origin.DECLARED else axis.former
        )
        if labels is not None
    ]
    return tuple({id(labels): labels for labels in found}.values())


def labels_of(axis: Axis | None) -> Any:
    return None if axis is None else axis.labels


def origin_of(axes: Axes) -> Origin:
    return max([axis.origin for axis in axes if axis is not None], default=Origin.BORROWED)


def same_set(left: Any, right: Any) -> bool:
    if len(left) != len(right) or left.nlevels != right.nlevels:
        return False
    return left.equals(right) or (left.is_unique and right.is_unique and left.isin(right).all())


def entry_labels(axes: Axes, shape: Shape, positions: Ints | None = None) -> Any:
    """One index for all the entries of an array, or for those at flat `positions`."""
    import pandas as pd

    positions = np.arange(math.prod(shape)) if positions is None else positions
    levels = []
    for axis, length, picks in zip(axes, shape, np.unravel_index(positions, shape), strict=True):
        labels = pd.RangeIndex(length) if (own := labels_of(axis)) is None else own
        levels += [labels.get_level_values(level)[picks] for level in range(labels.nlevels)]
    return plain_index(pd.MultiIndex.from_arrays(levels))


def labelled(values: Any, axes: Axes, name: str | None = None) -> Any:
    """A float, an array, or where some axis was declared with labels, a Series or a frame."""
    if origin_of(axes) is not Origin.DECLARED:
        return values[()]
    import pandas as pd

    for axis in axes:
        if axis is not None and axis.picks is not None and not axis.is_confirmed:
            _check_period(axis, name or "a lagged sum")
    if len(axes) > 2:
        return pd.Series(values.ravel(), entry_labels(axes, values.shape), name=name)
    indexes = [None if labels is None else labels.copy() for labels in map(labels_of, axes)]
    if len(axes) == 2:
        return pd.DataFrame(values, *indexes)
    return pd.Series(values, *indexes, name=name)


def _check_period(axis: Axis, name: str) -> None:
    """Warn if most slices of a lagged sum have other labels than those that it is shown with."""
    others = [it.labels for it in axis.partners if it.labels is not None]
    if 2 * sum(not it.equals(axis.labels) for it in others) > len(others) + 1:
        warnings.warn(
            f"The entries of {name} are labelled like its latest slice, although most of its terms "
            "have other labels; add or compare it to a Series that has the labels that are meant.",
            stacklevel=1,
        )
