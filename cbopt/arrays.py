"""Array types, and the small NumPy routines that every layer uses."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]  # of any type
Table = TypeVar("Table", bound=tuple[Any, ...])

_BLOCK_ENTRIES = 1 << 16  # half a megabyte, which fits a core's cache


def frozen(array: Array) -> Array:
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def sums_by(labels: Ints, values: Any, count: int) -> Floats:
    """The sum of the values that have each of `count` labels."""
    return np.bincount(labels, values, count).astype(np.float64, copy=False)


def rows_of(arrays: Table, rows: Ints | Bools | slice) -> Table:
    """A named tuple of arrays with only these rows of each."""
    if isinstance(rows, np.ndarray) and rows.dtype != bool:
        return type(arrays)(*(each.take(rows, axis=0) for each in arrays))  # faster than indexing
    return type(arrays)(*(each[rows] for each in arrays))


def column_loads(costs: Floats, labels: Ints) -> Floats:
    """The load of each column when row j goes to column labels[j]."""
    return sums_by(labels, costs[np.arange(len(labels)), labels], costs.shape[1])


def without_negligible(costs: Floats, load: float | Floats) -> Floats:
    """0 for costs that vanish beside `load`, since solvers refuse so wide a range of numbers.

    Lower costs keep every lower bound valid.
    """
    return np.where(abs(costs) < 1e-11 * load, 0.0, costs)


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of rows that are small enough for their temporaries to stay in cache."""
    step = max(_BLOCK_ENTRIES // width, 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def whole_unit(table: Floats) -> float:
    """The greatest whole number that divides every finite entry; 0 if some entry is fractional."""
    unit = 0
    for rows in row_blocks(*table.shape):
        block = table[rows]
        if not np.array_equal(block, np.floor(block)):
            return 0.0
        block = block[np.isfinite(block)]
        if block.max(initial=0) * len(table) > 2**53:
            return 0.0
        if unit != 1:
            unit = math.gcd(unit, int(np.gcd.reduce(block.astype(np.int64))))
    return float(unit)


def smallest(values: Floats, count: int) -> Ints:
    """Where the `count` smallest finite values are, in order of position."""
    if count >= len(values):
        return np.flatnonzero(values < np.inf)
    chosen = np.sort(np.argpartition(values, count)[:count])
    return chosen[values[chosen] < np.inf]


def smallest_in_groups(values: Floats, groups: Ints, counts: Ints) -> Ints:
    """`smallest` within each group, with a count for each."""
    members = np.split(
        group_order(groups), np.cumsum(np.bincount(groups, minlength=len(counts)))[:-1]
    )
    chosen = [
        members[at][smallest(values[members[at]], int(counts[at]))] for at in counts.nonzero()[0]
    ]
    return np.sort(np.concatenate([np.zeros(0, int), *chosen]))


def group_order(groups: Ints) -> Ints:
    """Positions sorted by group. Narrow integers make NumPy use its radix sort."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")
