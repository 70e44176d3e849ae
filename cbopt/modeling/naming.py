"""What single variables and rows are called, and single rows spelled out term by term."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Ints
from cbopt.errors import ModelError
from cbopt.modeling.axes import Axes, Layout, Origin, Shape
from cbopt.modeling.notation import Notation

_SPELLED_TERMS = 6


class Block(NamedTuple):
    """A named array of variables or rows, which exist where `mask` is true."""

    name: str
    mask: Bools
    axes: Axes
    names: list[str] | None = None  # the name of each entry, if the block was read from a file

    def members(self, numbers: Ints | slice, least: Origin = Origin.BORROWED) -> list[Any]:
        """The labels, positions or file names of the existing entries with these numbers."""
        positions = np.flatnonzero(self.mask)[numbers]
        if self.names is not None:
            return [self.names[position] for position in positions.tolist()]
        return members(self.axes, self.mask.shape, positions, least)

    def title(self, member: Any) -> str:
        if self.names is not None:
            return str(member)
        return f"{self.name}[{member_text(member)}]" if self.mask.ndim else self.name


def members(
    axes: Axes, shape: Shape, positions: Ints, least: Origin = Origin.BORROWED
) -> list[Any]:
    """A label or a position for each flat position; a tuple of them for several axes."""
    if not shape:
        return [()] * len(positions)
    keys = []
    for axis, picks in zip(axes, np.unravel_index(positions, shape), strict=True):
        labels = None if axis is None or axis.origin < least else axis.labels
        keys.append((picks if labels is None else labels[picks]).tolist())
    return keys[0] if len(keys) == 1 else list(zip(*keys, strict=True))


def member_parts(member: Any) -> list[str]:
    if isinstance(member, tuple):
        return [text for part in member for text in member_parts(part)]
    is_date = hasattr(member, "normalize") and hasattr(member, "date")
    return [str(member.date() if is_date and member == member.normalize() else member)]


def member_text(member: Any) -> str:
    return ",".join(member_parts(member))


def first_place(faults: Bools, layout: Layout) -> str:
    """Where the first fault is, as words for an error."""
    member = members(layout.axes, layout.shape, np.flatnonzero(faults)[:1])[0]
    return f" at [{member_text(member)}]" if layout.shape else ""


def refuse(faults: Bools, layout: Layout, complaint: str) -> None:
    if faults.any():
        raise ModelError(f"{complaint}{first_place(faults, layout)}.")


class Family:
    """What a model shares with its copies: one numbering of all their variables and rows."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._firsts: list[int] = []
        self._blocks: list[Block] = []

    def add_columns(self, block: Block, count: int) -> range:
        columns = range(self.column_count, self.column_count + count)
        self._firsts.append(columns.start)
        self._blocks.append(block)
        self.column_count = columns.stop
        return columns

    def add_rows(self, count: int) -> int:
        self.row_count += count
        return self.row_count - count

    def variable(self, column: int) -> tuple[Block, Any]:
        at = bisect_right(self._firsts, column) - 1
        block, number = self._blocks[at], column - self._firsts[at]
        return block, block.members(slice(number, number + 1))[0] if block.axes else ()

    def spelled(
        self, columns: Sequence[float], coefficients: Sequence[float], constant: float = 0.0
    ) -> Notation:
        """The first few terms, under their variables' names."""
        count = len(columns) if len(columns) <= _SPELLED_TERMS else _SPELLED_TERMS - 2
        named = [(coefficients[at], self._symbol(int(columns[at]))) for at in range(count)]
        return Notation.spelled(named, len(columns) - count, constant)

    def spelled_row(
        self, columns: Sequence[int], coefficients: Sequence[float], lower: float, upper: float
    ) -> Notation:
        row = self.spelled(columns, coefficients)
        low, high = Notation.number(lower), Notation.number(upper)
        if lower == upper or lower == -math.inf:
            return row.joined("==" if lower == upper else "<=", high)
        return (
            row.joined(">=", low) if upper == math.inf else low.joined("<=", row).joined("<=", high)
        )

    def _symbol(self, column: int) -> Notation:
        block, member = self.variable(column)
        if block.names is not None:
            return Notation.entry(member, [])
        return Notation.entry(block.name, member_parts(member))
