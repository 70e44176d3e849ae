"""A column, whose cells are kept as they were written and are parsed only on request."""

import re
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.io.formats.geometries import is_shape, read_pair
from cbopt.io.formats.numbers import is_missing
from cbopt.io.formats.quantities import is_quantity, unit_of

SAMPLED_CELLS = 200
_PIECE = 100_000  # cells that are Python strings at once, in a pass over a long column
_ALMOST_A_NUMBER = re.compile(r"[~<>$ ]+\d.*|\W?\d+[.,]\d+ ?[^\W\d]+\W?")  # ~40 or 1.2M


class Formatted(NamedTuple):
    """A workbook's cell."""

    value: Any
    style: str  # its number format


class Kind(Enum):
    """What a column's cells are meant as, even if some of them are not."""

    NUMBERS = auto()
    PAIRS = auto()  # two coordinates in a cell
    SHAPES = auto()  # any other geometry
    MIXED = auto()  # some numbers, among more text
    TEXT = auto()
    EMPTY = auto()


class Column:
    """
    Args:
        name: "1", "2", ... in a table without a header.
        cells: An array of text, or of numbers.
        native: The column in the types of its workbook, Parquet file or layer.
        unit: What the format itself states.
        geometry: A GeoSeries, for the column of a map; its cells are then the kinds of shapes.
    """

    def __init__(
        self, name: str, cells: Any, native: Any = None, *, unit: str = "", geometry: Any = None
    ) -> None:
        self.name, self.cells, self.native = name, cells, native
        self.unit, self.geometry = unit, geometry

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind in "OT"

    @property
    def is_written(self) -> bool:
        """Whether the file has the cells as text."""
        return self.is_text

    @property
    def is_numeric(self) -> bool:
        return self.kind is Kind.NUMBERS

    @cached_property
    def text(self) -> list[str]:
        return shared_text(cells for _, cells in self.pieces())

    @cached_property
    def codes(self) -> Ints:
        """A number for each cell, from 0, which is the same where the text is."""
        return numbered(self.text)[0]

    def cell(self, row: int) -> str:
        """One entry of `text`, without making the others."""
        return str(self.cells[row]).strip()

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells, from all along the column."""
        cells = self.cells[:: len(self.cells) // SAMPLED_CELLS + 1]
        return [str(cell).strip() for cell in cells.tolist()]

    @cached_property
    def filled(self) -> list[str]:
        """The sample without its gaps."""
        return [cell for cell in self.sample if not is_missing(cell)]

    @cached_property
    def gaps(self) -> Bools:
        """The cells that are empty, or hold a mark such as N/A."""
        if not self.is_text:
            return np.isnan(self.cells)
        marks = {cell for cell in set(self.text) if is_missing(cell)}
        return np.array([cell in marks for cell in self.text], bool)

    @cached_property
    def units(self) -> set[str]:
        """Those that the sampled cells state. A plain number states none."""
        return {unit for cell in self.filled if self.is_text and (unit := unit_of(cell))}

    @cached_property
    def pairs(self) -> Floats:
        """Two coordinates from each cell, in their written order, or NaN."""
        return np.array([(read_pair(cell) or (np.nan, np.nan))[:2] for cell in self.text])

    @cached_property
    def kind(self) -> Kind:
        if self.geometry is not None:
            return Kind.SHAPES
        if not self.is_text:
            return Kind.NUMBERS
        if not (cells := self.filled[:: len(self.filled) // 50 + 1]):
            return Kind.EMPTY
        counted, half = sum(map(is_quantity, cells)), len(cells) / 2
        if counted >= half:
            return Kind.NUMBERS
        if sum(read_pair(cell) is not None for cell in cells) >= half:
            return Kind.PAIRS
        if sum(map(is_shape, cells)) >= half:
            return Kind.SHAPES
        if counted + sum(bool(_ALMOST_A_NUMBER.fullmatch(cell)) for cell in cells) >= half:
            return Kind.NUMBERS
        return Kind.MIXED if counted else Kind.TEXT

    def pieces(self) -> Iterator[tuple[int, list[Any]]]:
        """The cells in runs, each with its first row."""
        for start in range(0, len(self.cells), _PIECE):
            yield start, self.cells[start : start + _PIECE].tolist()


def shared_text(runs: Iterable[list[Any]]) -> list[str]:
    """The cells as text. Equal ones are one string, since a long table repeats its ids."""
    text: list[str] = []
    for cells in runs:
        shared = dict[str, str]()
        text += [shared.setdefault(it := str(cell).strip(), it) for cell in cells]
    return text


def numbered(ids: list[str]) -> tuple[Ints, list[str]]:
    """Each id's number, in order of first appearance, and the ids in that order."""
    numbers = {name: at for at, name in enumerate(dict.fromkeys(ids))}
    return np.fromiter(map(numbers.__getitem__, ids), np.int64, len(ids)), list(numbers)


def count_pairs(first: Ints, second: Ints) -> int:
    """How many different pairs two columns of codes hold."""
    return int(np.count_nonzero(np.diff(np.sort(first * (second.max() + 1) + second)))) + 1
