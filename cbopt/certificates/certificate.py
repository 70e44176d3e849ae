"""The evidence that travels with a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats, row_blocks


@dataclass(frozen=True, eq=False)
class Certificate:
    """Why a result's lower bound holds.

    Attributes:
        kind: The argument by which `evidence` and the data give `bound`.
        bound: The part that `verify` recomputes.
        evidence: The weights, prices or other numbers of that argument.
        search_bound: A bound that a search proved, and that only the same search could confirm.
        search: Which search that was.
    """

    kind: str = "none"
    bound: float = 0.0
    evidence: Mapping[str, Any] = field(default_factory=dict, repr=False)
    search_bound: float = 0.0
    search: str = ""

    @property
    def best_bound(self) -> float:
        return float(max(self.bound, self.search_bound))

    def searched(self, bound: float, search: str) -> "Certificate":
        """This certificate with a search's bound, if that adds anything."""
        if bound <= self.best_bound:
            return self
        return replace(self, search_bound=float(bound), search=search)

    def merged(self, other: "Certificate") -> "Certificate":
        """The better recheckable part and the better searched part of the two."""
        first, second = (other, self) if other.bound > self.bound else (self, other)
        return first.searched(second.search_bound, second.search)


def fingerprint(table: Floats) -> float:
    """A weighted sum that depends on every entry and its place.

    Unlike a hash, it survives the last-digit changes of a trip through a text file.
    """
    columns = 1 + np.arange(table.shape[1]) * 2**0.5 % 1
    total = 0.0
    for rows in row_blocks(*table.shape):
        block = table[rows]
        if block.max() == np.inf:
            block = np.where(np.isinf(block), 0.0, block)
        places = np.arange(rows.start, rows.stop) * 0.6180339887498949
        total += float(np.einsum("i,i->", 1 + places - np.floor(places), abs(block) @ columns))
    return total
