"""The bounds and integrality of one model's variables, in the order of its columns."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, rows_of


class Domains(NamedTuple):
    """Copies and solutions share these arrays, so an edit makes new ones."""

    columns: Ints  # each variable's number in the model's family; they ascend
    lower: Floats
    upper: Floats
    integer: Bools

    def at(self, places: Ints | Bools | slice) -> "Domains":
        return rows_of(self, places)

    def places(self, columns: Ints) -> Ints:
        """Where these variables are in the model; -1 for one that it lacks."""
        count = len(self.columns)
        if count and self.columns[-1] == count - 1:
            return np.where(columns < count, columns, -1)
        found = np.searchsorted(self.columns, columns).astype(np.int32)
        return np.where(np.append(self.columns, -1)[found] == columns, found, -1)

    def of_block(self, columns: range) -> "Domains":
        first = int(self.columns.searchsorted(columns.start))
        return self.at(slice(first, first + len(columns)))


class GrowingDomains:
    """Domains that take additions at no cost, and join them when they are next read."""

    def __init__(self, start: Domains | None = None) -> None:
        # Blocks come first, and then the single variables that were added since. Both lists are in
        # one attribute, so that they are replaced together even if two threads join them at once.
        self._parts: tuple[list[Domains], list[tuple[int, float, float, bool]]]
        self._parts = [_gathered([]) if start is None else start], []

    def add(self, block: Domains) -> None:
        blocks, singles = self._parts
        blocks += [_gathered(singles), block] if singles else [block]
        singles.clear()

    def add_one(self, column: int, lower: float, upper: float, is_integer: bool) -> None:
        self._parts[1].append((column, lower, upper, is_integer))

    def joined(self) -> Domains:
        blocks, singles = self._parts
        if singles or len(blocks) > 1:
            parts = [*blocks, _gathered(singles)]
            blocks = [Domains(*map(np.concatenate, zip(*parts, strict=True)))]
            self._parts = blocks, []
        return blocks[0]


def _gathered(singles: list[tuple[int, float, float, bool]]) -> Domains:
    columns, lower, upper, integer = np.array(singles, float).reshape(-1, 4).T
    return Domains(columns.astype(np.int32), lower, upper, integer != 0)
