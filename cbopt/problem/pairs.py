"""`Costs`: a cost for each pair of a row and a column, whether or not a matrix holds them all."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, frozen, row_blocks
from cbopt.errors import InputError, TooLargeError
from cbopt.problem.validation import as_numbers, check_matrix_fits

NONE = -1  # in place of a column, where a row has no more allowed ones
LARGE_PAIRS, FEW_COLUMNS = 5_000_000, 32
# Up to so many pairs, `Distances` and sparse costs become a matrix for any method but the default
# of `locate`, which is better without one.
HELD_PAIRS = 30_000_000


def is_large(rows: int, columns: int) -> bool:
    """Whether the rows' near candidates are far less to hold and to read than all the pairs."""
    return rows * columns > LARGE_PAIRS and columns > FEW_COLUMNS


class Pairs(NamedTuple):
    rows: Ints
    columns: Ints
    costs: Floats


class Costs(ABC):
    """A forbidden pair costs inf. Where a method takes `among`, a list of distinct columns, it
    sees only those, and gives their positions in that list in place of columns."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def block(self, rows: slice, among: Ints | None = None) -> Floats:
        """The costs of these rows. The caller must not change them."""

    @abstractmethod
    def at(self, rows: Ints, columns: Ints) -> Floats:
        """The cost of each of these pairs."""

    @abstractmethod
    def divided(self, shares: Floats) -> "Costs":
        """With each column over its share."""

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def matrix(self) -> Floats:
        """For the code that needs all the costs at once."""
        raise TooLargeError(
            "This needs all {:,} x {:,} costs at once, and they are not held; pass a dense matrix, "
            "or fewer rows or columns.".format(*self.shape)
        )

    @property
    def distances(self) -> "Costs":
        """What `Reach` measures: the distances from which the costs were made, or else they."""
        return self

    def to_matrix(self) -> Floats:
        """A new array of all the costs."""
        check_matrix_fits(*self.shape)
        matrix = np.empty(self.shape)
        for rows, block in self.blocks():
            matrix[rows] = block
        return matrix

    def blocks(self, among: Ints | None = None) -> Iterator[tuple[slice, Floats]]:
        width = self.shape[1] if among is None else len(among)
        return ((rows, self.block(rows, among)) for rows in row_blocks(len(self), width))

    def nearest(self, count: int, among: Ints | None = None) -> Ints:
        """Each row's `count` near candidates, nearest first, and then `NONE`."""
        near = np.full((len(self), count), NONE)
        for rows, block in self.blocks(among):
            found = min(count, block.shape[1])
            some = np.argpartition(block, found - 1, axis=1)[:, :found]
            costs = np.take_along_axis(block, some, axis=1)
            ranked = np.take_along_axis(some, np.argsort(costs, axis=1, kind="stable"), axis=1)
            near[rows, :found] = np.where(np.sort(costs, axis=1) < np.inf, ranked, NONE)
        return near

    def below(self, prices: Floats, among: Ints | None = None) -> Iterator[Pairs]:
        """All the pairs that cost less than the price of their row, some rows at a time."""
        for rows, block in self.blocks(among):
            places = np.flatnonzero(block < prices[rows, None])
            own, columns = np.divmod(places, block.shape[1])
            yield Pairs(own + rows.start, columns, block.take(places))

    def least(self) -> Floats:
        """Each row's least cost."""
        return np.concatenate([block.min(axis=1) for _, block in self.blocks()])

    def dearest_row(self) -> tuple[int, float]:
        """A row whose least cost is the largest or nearly, and that cost. It is inf if any is."""
        least = self.least()
        return int(np.argmax(least)), float(least.max())

    def within(self, limit: float) -> "Costs":
        """Without the pairs whose distance is above `limit`."""
        raise NotImplementedError("a rule masks a matrix by its `allowed_pairs`")

    def pinned(self, pins: Ints) -> "Costs":
        """With only this column for each row, unless it is `NONE`."""
        raise NotImplementedError("a rule masks a matrix by its `allowed_pairs`")


@dataclass(frozen=True, eq=False)
class DenseCosts(Costs):
    values: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.values.shape[1]

    @property
    def matrix(self) -> Floats:
        return self.values

    def block(self, rows: slice, among: Ints | None = None) -> Floats:
        return self.values[rows] if among is None else self.values[rows].take(among, axis=1)

    def at(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self.values[rows, columns])

    def divided(self, shares: Floats) -> "DenseCosts":
        return DenseCosts(frozen(self.values / shares))


@dataclass(frozen=True, eq=False)
class SparseCosts(Costs):
    """The allowed pairs, in order of their rows and then of their columns."""

    starts: Ints  # of each row's pairs, and their end
    columns: Ints
    values: Floats
    width: int
    lengths: Floats | None = None  # of each pair, if the costs were made from distances

    @classmethod
    def checked(cls, array: Any, name: str = "costs") -> "SparseCosts":
        """From any SciPy sparse array. As in SciPy, entries that repeat are added."""
        if len(array.shape) != 2 or 0 in array.shape:
            raise InputError(f"{name} must have rows and columns, not the shape {array.shape}.")
        array = array.tocsr(copy=True)
        array.sum_duplicates()
        values = as_numbers(array.data, name) + 0.0  # and so -0.0 becomes 0.0
        starts, columns = (frozen(each.astype(np.int64)) for each in (array.indptr, array.indices))
        costs = cls(starts, columns, frozen(values), array.shape[1])
        if not (is_valid := values >= 0).all():
            at = np.argmin(is_valid)
            raise InputError(
                f"{name} must be 0 or more, but row {costs.rows[at]}, column {columns[at]} is "
                f"{values[at]}."
            )
        costs = costs if values.max(initial=0) < np.inf else costs._only(values < np.inf)
        if (counts := np.diff(costs.starts)).min() == 0:
            raise InputError(
                f"Row {np.argmin(counts)} of {name} has no allowed column: a pair that is not "
                "stored is forbidden, and a cost of 0 has to be stored."
            )
        if costs.values.max() > 1e300 / len(costs):
            raise InputError(f"{name} are too large to add up; leave out a pair to forbid it.")
        return costs

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts) - 1, self.width

    @cached_property
    def rows(self) -> Ints:
        return np.arange(len(self)).repeat(np.diff(self.starts))

    @property
    def distances(self) -> "SparseCosts":
        return self if self.lengths is None else replace(self, values=self.lengths)

    def block(self, rows: slice, among: Ints | None = None) -> Floats:
        first, end, _ = rows.indices(len(self))
        own, columns, costs = self._among(slice(self.starts[first], self.starts[end]), among)
        block = np.full((end - first, self.width if among is None else len(among)), np.inf)
        block[own - first, columns] = costs
        return block

    def at(self, rows: Ints, columns: Ints) -> Floats:
        wanted = rows * self.width + columns
        places = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == wanted, self.values[places], np.inf)

    def divided(self, shares: Floats) -> "SparseCosts":
        return replace(self, values=frozen(self.values / shares[self.columns]))

    def nearest(self, count: int, among: Ints | None = None) -> Ints:
        rows, columns = self.rows, self._by_cost
        if among is not None:
            positions = self._positions(among)[columns]
            kept = np.flatnonzero(positions != NONE)
            rows, columns = rows[kept], positions[kept]
        ranks = np.arange(len(rows)) - np.searchsorted(rows, np.arange(len(self)))[rows]
        near, kept = np.full((len(self), count), NONE), np.flatnonzero(ranks < count)
        near[rows[kept], ranks[kept]] = columns[kept]
        return near

    def below(self, prices: Floats, among: Ints | None = None) -> Iterator[Pairs]:
        for some in row_blocks(len(self.values), 1):
            is_below = self.values[some] < prices[self.rows[some]]
            yield self._among(some.start + np.flatnonzero(is_below), among)

    def least(self) -> Floats:
        least, has_any = np.full(len(self), np.inf), np.diff(self.starts) > 0
        least[has_any] = np.minimum.reduceat(self.values, self.starts[:-1][has_any])
        return least

    def within(self, limit: float) -> "SparseCosts":
        return self._only(self.distances.values <= limit)

    def pinned(self, pins: Ints) -> "SparseCosts":
        return self._only((pins[self.rows] == NONE) | (pins[self.rows] == self.columns))

    @cached_property
    def _keys(self) -> Ints:
        return self.rows * self.width + self.columns

    @cached_property
    def _by_cost(self) -> Ints:
        """Each row's columns, cheapest first. One key sorts far faster than two would."""
        dearest = np.zeros(len(self))
        np.maximum.at(dearest, self.rows, self.values)
        keys = self.rows + self.values / (2 * dearest + 1e-300)[self.rows]
        return self.columns[np.argsort(keys, kind="stable")]

    def _positions(self, among: Ints) -> Ints:
        positions = np.full(self.width, NONE)
        positions[among] = np.arange(len(among))
        return positions

    def _among(self, places: slice | Ints, among: Ints | None) -> Pairs:
        rows, columns, costs = self.rows[places], self.columns[places], self.values[places]
        if among is None:
            return Pairs(rows, columns, costs)
        positions = self._positions(among)[columns]
        kept = np.flatnonzero(positions != NONE)
        return Pairs(rows[kept], positions[kept], costs[kept])

    def _only(self, is_kept: Bools) -> "SparseCosts":
        starts = frozen(np.append(0, np.cumsum(is_kept))[self.starts])
        lengths = None if self.lengths is None else self.lengths[is_kept]
        columns, values = frozen(self.columns[is_kept]), frozen(self.values[is_kept])
        return SparseCosts(starts, columns, values, self.width, lengths)
