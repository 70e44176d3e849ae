"""The bounds and integrality of one model's variables, in the order of its columns."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints


class Domains(NamedTuple):
    """Copies and solutions share these arrays, so an edit makes new ones."""

    columns: Ints  # each variable's number in the model's family; they ascend
    lower: Floats
    upper: Floats
    integer: Bools

    def at(self, places: Ints | slice) -> "Domains":
        return Domains(*(each[places] for each in self))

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
        self._parts = [] if start is None else [start]
        self._singles: list[tuple[int, float, float, bool]] = []

    def add(self, block: Domains) -> None:
        self._gather_singles()
        self._parts.append(block)

    def add_one(self, column: int, lower: float, upper: float, is_integer: bool) -> None:
        self._singles.append((column, lower, upper, is_integer))

    def joined(self) -> Domains:
        self._gather_singles()
        if len(self._parts) > 1:
            self._parts = [Domains(*map(np.concatenate, zip(*self._parts, strict=True)))]
        return self._parts[0]

    def _gather_singles(self) -> None:
        if self._singles or not self._parts:
            columns, lower, upper, integer = np.array(self._singles, float).reshape(-1, 4).T.copy()
            self._parts.append(Domains(columns.astype(np.int32), lower, upper, integer != 0))
            self._singles = []
