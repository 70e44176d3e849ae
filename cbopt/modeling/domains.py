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

    @classmethod
    def joined(cls, parts: list["Domains"]) -> "Domains":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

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


NO_DOMAINS = Domains(np.zeros(0, np.int32), np.zeros(0), np.zeros(0), np.zeros(0, bool))
