"""All the points, in parts that are visited and never gathered. Only summaries come back.

The same passes serve an array in memory, on threads, and a Dask collection, on its workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, rows_of
from cbopt.control.workers import Workers

T = TypeVar("T")

_PART_ROWS = 1 << 16  # fixed, so that sums do not depend on the number of threads
_GLIMPSED_POINTS = 6000


class Part(NamedTuple):
    number: int
    points: Floats
    weights: Floats
    labels: Ints

    def pick(self, rows: Ints) -> "Subset":
        numbers, points = (
            np.full(len(rows), self.number),
            np.asarray(self.points.take(rows, axis=0), np.float64),
        )
        return Subset(
            numbers, rows, points, self.weights[rows], self.labels[rows], np.ones(len(rows))
        )

    def glimpse(self, parts: int) -> "Subset":
        """This part's share of a glimpse at so many parts."""
        rows = np.flatnonzero(self.weights > 0)
        step = len(rows) * parts // _GLIMPSED_POINTS + 1
        subset = self.pick(rows[::step])
        return subset._replace(weights=subset.weights * step, stands_for=subset.stands_for * step)


class Subset(NamedTuple):
    """A few points, with where they came from."""

    numbers: Ints
    rows: Ints
    points: Floats
    weights: Floats
    labels: Ints
    stands_for: Floats  # so many points of all; its weight includes theirs

    @classmethod
    def joined(cls, pieces: list["Subset"]) -> "Subset":
        if len(pieces) == 1:
            return pieces[0]
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def taken(self, rows: Ints) -> "Subset":
        return rows_of(self, rows)

    def moves_to(self, labels: Ints) -> dict[int, tuple[Ints, Ints]]:
        """By part, the rows whose label would change, and their new labels."""
        changed = labels != self.labels
        numbers, rows, labels = self.numbers[changed], self.rows[changed], labels[changed]
        changed_parts = np.unique(numbers).tolist()
        return {at: (rows[numbers == at], labels[numbers == at]) for at in changed_parts}


class Parts(ABC):
    """Points with weights and labels. Relabelling gives new parts, and leaves these as they are."""

    is_in_memory = False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    count = property(lambda self: self.shape[0])
    dimension = property(lambda self: self.shape[1])

    @abstractmethod
    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        """work(part, *arguments) for every part."""

    @abstractmethod
    def revised(self, work: Callable[..., tuple[Ints, T]], *arguments: Any) -> tuple[Self, list[T]]:
        """Like `map`, for work that gives a part's new labels beside its summary."""

    def relabelled(self, work: Callable[..., Ints], *arguments: Any) -> Self:
        """The same points, labelled by work(part, *arguments)."""
        return self.revised(_labels_alone, work, arguments)[0]

    @abstractmethod
    def glimpse(self) -> Subset:
        """Some thousands of points from all over, which costs no pass. Each weighs for many."""

    @abstractmethod
    def all_labels(self) -> Any:
        """The labels as one array, of the same family as the input."""

    def pick(self, work: Callable[..., Subset], *arguments: Any) -> Subset:
        return Subset.joined(self.map(work, *arguments))

    @abstractmethod
    def moved(self, subset: Subset, labels: Ints) -> "Parts":
        """The same points, with new labels for those of the subset."""


@dataclass(frozen=True, eq=False)
class MemoryParts(Parts):
    points: Floats
    weights: Floats
    workers: Workers
    labels: list[Ints] | None = None  # by part
    is_in_memory = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.points.shape

    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        numbers = range(-(-self.count // _PART_ROWS))
        return self.workers.map(lambda number: work(self._part(number), *arguments), numbers)

    def revised(self, work: Callable[..., tuple[Ints, T]], *arguments: Any) -> tuple[Self, list[T]]:
        labels, summaries = zip(*self.map(with_compact_labels, work, arguments), strict=True)
        return replace(self, labels=list(labels)), list(summaries)

    def glimpse(self) -> Subset:
        numbers = range(-(-self.count // _PART_ROWS))
        return Subset.joined([self._part(at).glimpse(len(numbers)) for at in numbers])

    def moved(self, subset: Subset, labels: Ints) -> "MemoryParts":
        relabelled = list(self.labels or self.map(lambda part: part.labels))
        for number, moves in subset.moves_to(labels).items():
            relabelled[number] = with_moves(relabelled[number], *moves)
        return replace(self, labels=relabelled)

    def all_labels(self) -> Ints:
        return np.concatenate(self.labels or [np.zeros(self.count, np.uint8)], dtype=np.int64)

    def with_labels(self, labels: Ints) -> "MemoryParts":
        return self.relabelled(lambda part: labels[part.number * _PART_ROWS :][:_PART_ROWS])

    def _part(self, number: int) -> Part:
        rows = slice(number * _PART_ROWS, (number + 1) * _PART_ROWS)
        weights = frozen(self.weights[rows])
        labels = (
            self.labels[number].astype(np.int64)
            if self.labels
            else np.zeros(len(weights), np.int64)
        )
        return Part(number, self.points[rows], weights, labels)


def with_moves(labels: Ints, rows: Ints, new_labels: Ints) -> Ints:
    moved = labels.astype(np.int64)
    moved[rows] = new_labels
    return _compact(moved)


def with_compact_labels(
    part: Part, work: Callable[..., tuple[Ints, T]], arguments: tuple[Any, ...]
) -> tuple[Ints, T]:
    labels, summary = work(part, *arguments)
    return _compact(labels), summary


def _compact(labels: Ints) -> Ints:
    return labels.astype(np.min_scalar_type(labels.max()))


def _labels_alone(
    part: Part, work: Callable[..., Ints], arguments: tuple[Any, ...]
) -> tuple[Ints, None]:
    return work(part, *arguments), None
