"""All the points, in parts that are visited and never gathered. Only summaries come back.

The same passes serve an array in memory, on threads, and a Dask collection, on its workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cbopt.control import Run
from cbopt.validation import Floats, Ints

T = TypeVar("T")

_PART_ROWS = 1 << 16  # fixed, so that sums do not depend on the number of threads


class Part(NamedTuple):
    number: int
    points: Floats
    weights: Floats
    labels: Ints

    def pick(self, rows: Ints) -> "Picked":
        return Picked(
            np.full(len(rows), self.number),
            rows,
            self.points[rows].astype(np.float64, copy=False),
            self.weights[rows],
            self.labels[rows],
        )


class Picked(NamedTuple):
    """A few points, with where they came from."""

    numbers: Ints
    rows: Ints
    points: Floats
    weights: Floats
    labels: Ints

    @classmethod
    def joined(cls, pieces: list["Picked"]) -> "Picked":
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def moves_to(self, labels: Ints) -> dict[int, tuple[Ints, Ints]]:
        """By part, the rows whose label would change, and their new labels."""
        changed = labels != self.labels
        numbers, rows, labels = self.numbers[changed], self.rows[changed], labels[changed]
        return {
            number: (rows[numbers == number], labels[numbers == number])
            for number in np.unique(numbers).tolist()
        }


class Parts(ABC):
    """Points with weights and labels. Relabelling gives new parts, and leaves these as they are."""

    count: int
    dimension: int

    @abstractmethod
    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        """work(part, *arguments) for every part."""

    @abstractmethod
    def relabelled(self, work: Callable[..., Ints], *arguments: Any) -> "Parts":
        """The same points, labelled by work(part, *arguments)."""

    @abstractmethod
    def all_labels(self) -> Any:
        """The labels as one array, of the same family as the input."""

    def pick(self, work: Callable[..., Picked], *arguments: Any) -> Picked:
        return Picked.joined(self.map(work, *arguments))

    @abstractmethod
    def moved(self, picked: Picked, labels: Ints) -> "Parts":
        """The same points, with new labels for the picked ones."""


@dataclass(eq=False)
class MemoryParts(Parts):
    parts: list[Part]
    run: Run
    count: int
    dimension: int

    @classmethod
    def of(cls, points: Floats, weights: Floats, run: Run) -> "MemoryParts":
        unlabelled = np.zeros(min(len(points), _PART_ROWS), np.int64)
        cuts = range(_PART_ROWS, len(points), _PART_ROWS)
        pieces = zip(np.split(points, cuts), np.split(weights, cuts), strict=True)
        parts = [
            Part(number, *piece, unlabelled[: len(piece[0])]) for number, piece in enumerate(pieces)
        ]
        return cls(parts, run, *points.shape)

    def map(self, work: Callable[..., T], *arguments: Any) -> list[T]:
        return self.run.map(lambda part: work(part, *arguments), self.parts)

    def relabelled(self, work: Callable[..., Ints], *arguments: Any) -> "MemoryParts":
        return replace(
            self, parts=self.map(lambda part: part._replace(labels=work(part, *arguments)))
        )

    def moved(self, picked: Picked, labels: Ints) -> "MemoryParts":
        moves = picked.moves_to(labels)
        return self.relabelled(
            lambda part: (
                with_moves(part.labels, *moves[part.number])
                if part.number in moves
                else part.labels
            )
        )

    def all_labels(self) -> Ints:
        return np.concatenate([part.labels for part in self.parts])

    def with_labels(self, labels: Ints) -> "MemoryParts":
        return self.relabelled(lambda part: labels[part.number * _PART_ROWS :][:_PART_ROWS].copy())


def with_moves(labels: Ints, rows: Ints, new_labels: Ints) -> Ints:
    moved = labels.astype(np.int64)
    moved[rows] = new_labels
    return moved
