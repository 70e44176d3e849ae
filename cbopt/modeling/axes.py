"""What an axis of an expression knows of its labels.

A block that is declared by its lengths has none at first. It borrows those of the first Series or
frame that meets it, and from then on the others are put in that order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import ModelError
from cbopt.problem.labels import is_default, row_labels
from cbopt.problem.validation import as_count

Shape = tuple[int, ...]


class Origin(IntEnum):
    """Where an axis has its labels from. When two axes meet, the later origin here prevails."""

    LOST = 0  # in a reshape or the like
    BORROWED = 1
    KEPT = 2  # by a formulation: they name entries in files, but values stay arrays
    DECLARED = 3


class Labelling:
    """The labels of one axis of a block, and of every axis that was paired with it."""

    def __init__(self, length: int, labels: Any = None, *, is_final: bool = False) -> None:
        self.length, self.labels, self.is_final = length, labels, is_final
        self.hints: dict[int, Any] = {}  # by position, from operands that met only a slice
        self._joined: Labelling | None = None

    @property
    def root(self) -> "Labelling":
        while self._joined is not None:
            self = self._joined
        return self

    def join(self, other: "Labelling") -> None:
        if (ours := self.root) is not (theirs := other.root):
            ours._joined, theirs.hints = theirs, ours.hints | theirs.hints


@dataclass(frozen=True, eq=False)
class Axis:
    labelling: Labelling
    origin: Origin = Origin.BORROWED
    picks: Ints | None = None  # positions in the labelling, where the axis was sliced
    partners: tuple["Axis", ...] = ()  # slices paired with it by position, as in x[1:] - x[:-1]
    is_grouped: bool = False  # a label that it lacks stands for an empty sum
    is_turned: bool = False  # by .T, against an axis with the same labels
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

    @property
    def is_shuffled(self) -> bool:
        return self.picks is not None and bool((self.picks[1:] <= self.picks[:-1]).any())

    @cached_property
    def directory(self) -> dict[Any, int]:
        """The position of each label; empty if they repeat."""
        labels = self.labels
        return {label: at for at, label in enumerate(labels)} if labels.is_unique else {}

    def picked(self, picks: Ints) -> "Axis":
        """The axis of a selection by position."""
        partners = tuple(each.picked(picks) for each in self.partners)
        picks = picks if self.picks is None else self.picks[picks]
        return replace(self, picks=picks, partners=partners, is_grouped=False)

    def learn(self, labels: Any) -> None:
        """Take `labels`, unless it has some. Made-up numbers give way to real ones."""
        root = self.labelling.root
        if self.picks is not None:
            if root.labels is None and not is_default(labels):
                root.hints = dict(zip(self.positions, labels, strict=True)) | root.hints
        elif root.labels is None or (
            not root.is_final and labels.dtype.kind not in "iu" and is_default(root.labels)
        ):
            root.labels = labels


Axes = tuple[Axis | None, ...]  # None for an axis that came from broadcasting


class Layout(NamedTuple):
    shape: Shape
    axes: Axes


def declared(shape: Any, name: str) -> Layout:
    """The lengths and axes of a new block, from lengths and pandas indexes."""
    parts = shape if isinstance(shape, tuple | list) else (shape,)
    axes = tuple([_declared_axis(part, name) for part in parts])
    names = [each for axis in axes if axis.origin is Origin.DECLARED for each in axis.names]
    if repeated := [each for each in names if each is not None and names.count(each) > 1]:
        raise ModelError(
            f"Two axes of {name!r} are named {repeated[0]!r}; give one another name, as in "
            "index.rename('to')."
        )
    return Layout(tuple([len(axis) for axis in axes]), axes)


def _declared_axis(part: Any, name: str) -> Axis:
    if isinstance(part, Axis):
        return part
    if not hasattr(part, "get_indexer"):
        if isinstance(part, str | list | range) or np.ndim(part):
            raise ModelError(
                f"The shape of {name!r} must be lengths or pandas indexes, not {part!r:.60}; "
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
    return tuple(Axis.of(labels, Origin.KEPT) for labels in table.axes)


def axes_of(values: Any, ndim: int) -> Axes:
    if row_labels(values) is None:
        return (None,) * ndim
    return tuple(Axis.of(plain_index(labels)) for labels in values.axes)


def plain_index(labels: Any) -> Any:
    """A MultiIndex of one level as the index that it stands for."""
    return labels.get_level_values(0) if labels.nlevels == 1 else labels


def lost(shape: Shape, sources: Sequence[Axis | None]) -> Axes:
    former = _declared_labels(sources)
    return tuple(Axis(Labelling(length), Origin.LOST, former=former) for length in shape)


def check_one_order(left: Sequence[Axis | None], right: Sequence[Axis | None]) -> None:
    """Before a pairing by position, refuse operands that had the same labels in other orders."""
    ours = _declared_labels(left)
    for labels in _declared_labels(right) if ours else ():
        alike = [each for each in ours if same_set(each, labels)]
        if alike and not any(map(labels.equals, alike)):
            raise ModelError(
                "Two expressions have the same labels in different orders, and a reshape or a "
                "NumPy function would pair them by position; put them in one order with .loc first."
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

    if len(axes) > 2:
        return pd.Series(values.ravel(), entry_labels(axes, values.shape), name=name)
    indexes = [None if labels is None else labels.copy() for labels in map(labels_of, axes)]
    if len(axes) == 2:
        return pd.DataFrame(values, *indexes)
    return pd.Series(values, *indexes, name=name)
