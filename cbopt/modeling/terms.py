"""Rows of linear terms, compressed as SciPy's are.

SciPy's own class checks its arrays at every step, which costs more than a small step itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, sums_by


class Terms(NamedTuple):
    """Row r holds the terms from starts[r] up to starts[r + 1]. A column may repeat in a row."""

    coefficients: Floats
    columns: Ints
    starts: Ints

    @classmethod
    def empty(cls, rows: int) -> "Terms":
        return cls(np.zeros(0), np.zeros(0, np.int32), np.zeros(rows + 1, np.intp))

    @classmethod
    def single(cls, columns: Ints, coefficients: Floats | float = 1.0) -> "Terms":
        """One term in each row."""
        return cls(np.ones(len(columns)) * coefficients, columns, np.arange(len(columns) + 1))

    @classmethod
    def stacked(cls, parts: Sequence["Terms"]) -> "Terms":
        if len(parts) < 2:
            return parts[0] if parts else cls.empty(0)
        coefficients, columns, starts = zip(*parts, strict=True)
        joined, row, offset = np.empty(sum(map(len, starts)) - len(parts) + 1, np.intp), 0, 0
        for each in starts:
            joined[row : row + len(each)] = each + offset if offset else each
            row, offset = row + len(each) - 1, offset + each.item(-1)
        return cls(np.concatenate(coefficients), np.concatenate(columns), joined)

    @property
    def is_simple(self) -> bool:
        """Whether each row has exactly one term, as in a block of variables, the quickest case."""
        starts = self.starts
        return len(self.columns) == len(starts) - 1 and bool((starts[1:] != starts[:-1]).all())

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def take(self, rows: Ints) -> "Terms":
        """The given rows. Row -1 is empty."""
        if len(rows) ** 2 >= len(self.starts) > 1 and self.is_simple and rows.min() >= 0:
            return Terms(self.coefficients[rows], self.columns[rows], np.arange(len(rows) + 1))
        firsts = self.starts[rows]
        lengths = self.starts[rows + 1] - firsts
        starts = starts_of(lengths := np.maximum(lengths, 0))
        places = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(lengths)
        return Terms(self.coefficients[places], self.columns[places], starts)

    def where(self, kept: Bools) -> "Terms":
        """The same rows with only some of their terms."""
        return Terms(self.coefficients[kept], self.columns[kept], starts_of(kept)[self.starts])

    def scaled(self, factors: Floats) -> "Terms":
        """Each row times its factor."""
        each = factors if self.is_simple else factors.repeat(self.lengths)
        return Terms(self.coefficients * each, self.columns, self.starts)

    def negated(self) -> "Terms":
        return Terms(-self.coefficients, self.columns, self.starts)

    def merged(self, boundaries: Ints) -> "Terms":
        """The sums of the adjacent rows between each boundary and the next, without a copy."""
        return Terms(self.coefficients, self.columns, self.starts[boundaries])

    def plus(self, other: "Terms", factor: float = 1.0) -> "Terms":
        if len(other.columns) == 0:
            return self
        starts = self.starts + other.starts
        coefficients, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
        ours: Ints | slice = slice(0, None, 2)
        theirs: Ints | slice = slice(1, None, 2)
        if not (other.is_simple and self.is_simple):
            ours = np.arange(len(self.columns)) + other.starts[:-1].repeat(self.lengths)
            theirs = np.arange(len(other.columns)) + self.starts[1:].repeat(other.lengths)
        coefficients[ours], coefficients[theirs] = self.coefficients, factor * other.coefficients
        columns[ours], columns[theirs] = self.columns, other.columns
        return Terms(coefficients, columns, starts)

    def totals(self, values: Floats) -> Floats:
        """The value of each row, given the value of each term's variable."""
        count = len(self.starts) - 1
        rows = np.arange(count).repeat(self.lengths)
        return sums_by(rows, self.coefficients * values, count)


def starts_of(lengths: Ints | Bools) -> Ints:
    starts = np.zeros(len(lengths) + 1, np.intp)
    lengths.cumsum(out=starts[1:])
    return starts
