"""A table whose cells are kept as they were written, and turned into numbers only on request."""

import difflib
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.geometries import is_shape, read_pair
from cbopt.io.margins import Margins, ends_in_total, margins_of
from cbopt.io.options import ReadOptions
from cbopt.io.quantities import (
    CLOCK,
    DEGREES,
    DURATION,
    PERCENT,
    Quantity,
    decimal_marks,
    is_ambiguous,
    is_quantity,
    quantity,
    unit_of,
)
from cbopt.io.vocabulary import has_word
from cbopt.problem.maps import Places

_SNIFFED_CELLS = 200


def normalized(name: str) -> str:
    """A column's name without case, stray spaces or separators."""
    return re.sub(r"[\s_\-.]+", "", name).casefold()


def unused_name(name: str, names: Sequence[str]) -> str:
    taken = set(map(normalized, names))
    return next(
        each
        for each in (name, *(f"{name}_{n}" for n in range(2, len(names) + 3)))
        if normalized(each) not in taken
    )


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


@dataclass(eq=False)
class Table:
    source: str
    names: list[str]  # "1", "2", ... without a header
    columns: list[Any]  # arrays of text, or of numbers where the file's format has types
    lines: Ints  # each row's number in the file, from 1
    has_header: bool
    options: ReadOptions
    notes: list[str] = field(default_factory=list)  # what was decided on the user's behalf
    delimiter: str = ","
    encoding: str = "utf-8"
    typed: list[Any] | None = None  # the columns as a workbook or Parquet file holds them
    distance: str = ""  # the TSPLIB distance type, where the file states one
    collection: dict[str, Any] | None = None  # the file itself, where it is GeoJSON
    geometry: Any = None  # a GeoSeries, where the file is a map; the last column stands for it
    places: Places | None = None  # of that geometry, once the rows are taken as points
    _kinds: dict[int, Kind] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def shapes(self) -> Any:
        """A polygon for each row, where the file is a map of them; or else None."""
        return self.places and self.places.shapes

    def find(self, wanted: str, flag: str) -> int:
        """A column by its name, loosely, or by its position from 1."""
        for simplify in (str, str.strip, normalized):
            found = [at for at, name in enumerate(self.names) if simplify(name) == simplify(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{self.source} has {len(found)} columns named {wanted!r}; give {flag} a "
                    f"position, such as {found[0] + 1}."
                )
        if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        close = difflib.get_close_matches(wanted, self.names, 1)
        hint = (
            f"did you mean {close[0]!r}?"
            if close
            else f"its columns are {self.listed(range(len(self.names)))}."
        )
        raise InputError(f"{self.source} has no column {wanted!r} for {flag}; {hint}")

    def named(self, pattern: str) -> list[int]:
        """The columns whose normalized names match."""
        return [
            at
            for at, name in enumerate(self.names)
            if self.has_header and re.fullmatch(pattern, normalized(name))
        ]

    def worded(self, pattern: str) -> list[int]:
        """The columns with a word in their name that matches."""
        return [at for at, name in enumerate(self.header) if has_word(name, pattern)]

    @property
    def header(self) -> list[str]:
        return self.names if self.has_header else [""] * len(self.names)

    def listed(self, columns: Any) -> str:
        names = [self.names[at].strip() or f"column {at + 1}" for at in columns]
        return ", ".join(
            names if len(names) <= 16 else [*names[:3], "...", f"{names[-1]} ({len(names)} in all)"]
        )

    def text(self, column: int) -> list[str]:
        return [str(cell).strip() for cell in self.columns[column].tolist()]

    def sniffed(self, column: int) -> list[str]:
        """Some of a column's cells, from all along it."""
        cells = self.columns[column]
        return [str(cell).strip() for cell in cells[:: len(cells) // _SNIFFED_CELLS + 1].tolist()]

    def filled(self, column: int) -> list[str]:
        return [cell for cell in self.sniffed(column) if not numbers.is_missing(cell)]

    def kind(self, column: int) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = self._classified(column)
        return self._kinds[column]

    def is_numeric(self, column: int) -> bool:
        return self.kind(column) is Kind.NUMBERS

    def units(self, column: int) -> set[str]:
        """The units that the cells state. A plain number states none."""
        if self.columns[column].dtype != object:
            return set()
        return {unit for cell in self.filled(column) if (unit := unit_of(cell))}

    def values(self, column: int) -> Floats:
        """The column as numbers, with NaN for whatever is none."""
        cells = self.columns[column]
        if cells.dtype != object:
            return np.asarray(cells, dtype=np.float32 if cells.dtype == np.float32 else np.float64)
        decimal = self.options.decimal or self._decimal_mark(column)
        if decimal == "." and "_" not in "".join(cells):  # float() would take 1_2 for 12
            with suppress(ValueError):
                return np.asarray(cells.astype(np.float64))
        found = [quantity(cell, decimal) for cell in cells]
        self._check_one_unit(column, found)
        return np.array([each.value for each in found])

    def checked_values(
        self,
        columns: list[int],
        *,
        allow_infinite: bool = False,
        keys: Any = (),
        values: Any = None,
    ) -> tuple[Floats, Bools]:
        """The rows with a number in all `columns` and text in all `keys`, and which they are.

        `values` are the columns' numbers, if they have been read already.
        """
        if values is None:
            values = np.column_stack([self.values(column) for column in columns])
        bad = np.isnan(values) if allow_infinite else ~np.isfinite(values)
        for key in keys:
            bad = np.column_stack([bad, [not cell for cell in self.text(key)]])
        kept = ~bad.any(axis=1)
        margins = self._margins(values, columns, are_costs=allow_infinite, are_pairs=bool(keys))
        if margins.rows and not (margins.is_certain or self.options.drop_missing):
            raise InputError(
                f"{self.source}, row {self.lines[margins.rows[0]]} {margins.fault}, or pass "
                "--drop-missing."
            )
        kept[margins.rows], bad[margins.rows] = False, not margins.is_certain
        if margins.is_certain:
            first, *rest = self.lines[margins.rows]
            more = f", and {len(rest):,} more" * bool(rest)
            self.notes.append(f"Left out as a row of totals: row {first}{more}.")
        if not bad.any():
            return (values if kept.all() else values[kept]), kept
        row, at = np.argwhere(bad)[0]
        column, count = [*columns, *keys][at], np.count_nonzero(bad.any(axis=1))
        cell = str(self.columns[column][row]).strip()
        if not self.options.drop_missing or not kept.any():
            fault = f"has {cell[:40]!r}, which is not a finite number" if cell else "is empty"
            way_on = (
                f"--drop-missing skips such rows ({count:,} of {len(self):,})"
                if kept.any()
                else "no row is complete"
            )
            marks = (
                ", and --decimal sets the decimal mark"
                if re.search(r"\d[.,]\d", cell) and numbers.is_number(cell)
                else ""
            )
            forbid = (
                "write inf to forbid a pair, or pass --absent forbid; "
                if allow_infinite and not keys
                else ""
            )
            raise InputError(f"{self.place(row, column)} {fault}; {forbid}{way_on}{marks}.")
        self.notes.append(
            f"Dropped {count:,} of {len(self):,} rows with missing or unreadable values, the first "
            f"at row {self.lines[row]}."
        )
        return values[kept], kept

    def check_not_negative(
        self, values: Floats, kept: Bools, columns: list[int], what: str
    ) -> None:
        if values.min() < 0:
            row, at = np.argwhere(values.reshape(len(values), -1) < 0)[0]
            raise InputError(
                f"{self.place(np.flatnonzero(kept)[row], columns[at])} is negative, which a {what} "
                "cannot be."
            )

    def place(self, row: Any, column: int) -> str:
        name = repr(self.names[column].strip()) if self.has_header else column + 1
        return f"{self.source}, row {self.lines[row]}, column {name}"

    def _classified(self, column: int) -> Kind:
        if self.columns[column].dtype != object:
            return Kind.NUMBERS
        if not (cells := self.filled(column)):
            return Kind.EMPTY
        cells = cells[:: len(cells) // 50 + 1]
        counted = sum(map(is_quantity, cells))
        if 2 * counted >= len(cells):
            return Kind.NUMBERS
        if 2 * sum(read_pair(cell) is not None for cell in cells) >= len(cells):
            return Kind.PAIRS
        if 2 * sum(map(is_shape, cells)) >= len(cells):
            return Kind.SHAPES
        # Such as 1.2M or ~40, which are meant as numbers and cannot be read.
        almost = sum(
            bool(re.fullmatch(r"[~<>$ ]+\d.*|\W?\d+[.,]\d+ ?[^\W\d]+\W?", cell)) for cell in cells
        )
        return (
            Kind.NUMBERS
            if 2 * (counted + almost) >= len(cells)
            else Kind.MIXED
            if counted
            else Kind.TEXT
        )

    def _check_one_unit(self, column: int, found: list[Quantity]) -> None:
        rows = {each.unit: row for row, each in enumerate(found) if 0 < abs(each.value) < math.inf}
        stated = [unit for unit in rows if unit and unit != DEGREES]
        # A bare number beside $5 or 5 km is more of the same, but beside 5% or 0:05 it is unclear.
        if len(stated) > 1 or ("" in rows and {PERCENT, DURATION, CLOCK} & set(stated)):
            one, other = (rows[unit] for unit in [*stated, ""][:2])
            cells = self.columns[column]
            raise InputError(
                f"{self.place(one, column)} has {cells[one].strip()!r} and row "
                f"{self.lines[other]} has "
                f"{cells[other].strip()!r}; write the whole column in one unit."
            )
        how = {
            PERCENT: "as shares of 1",
            DURATION: "as seconds",
            CLOCK: "as hours:minutes, in seconds",
        }
        for unit in how.keys() & set(stated):
            if (
                note := f"Read {'percentages' if unit == PERCENT else 'durations'} {how[unit]}."
            ) not in self.notes:
                self.notes.append(note)

    def _margins(
        self, values: Floats, columns: list[int], *, are_costs: bool, are_pairs: bool
    ) -> Margins:
        labels = [
            cells
            for at, cells in enumerate(self.columns)
            if at not in columns and cells.dtype == object
        ]
        margins = margins_of(
            values,
            labels,
            are_costs=are_costs,
            sites=[self.names[at] for at in columns] if are_costs and not are_pairs else [],
            is_written=self.columns[columns[0]].dtype == object,
        )
        if not margins.rows and ends_in_total(labels):
            self.notes.append(
                f"Row {self.lines[-1]} is called a total, and is kept since it is none."
            )
        return margins

    def _decimal_mark(self, column: int) -> str:
        """What the column's own cells show, or else the others'. 1,234 shows nothing."""
        cells = self.columns[column]
        own = decimal_marks(self.sniffed(column))
        if own:
            return max(own, key=lambda mark: own[mark])
        marked = [(row, cell) for row, cell in enumerate(cells) if "," in cell or "." in cell]
        doubtful = next(((row, cell) for row, cell in marked if is_ambiguous(cell)), None)
        seen = decimal_marks(cell for _, cell in marked)
        if doubtful and not seen:
            others = (
                at for at in range(min(len(self.names), 50)) if self.columns[at].dtype == object
            )
            seen = decimal_marks(cell for at in others for cell in self.sniffed(at))
        if len(seen) == 1 or not doubtful:
            return max(seen, key=lambda mark: seen[mark], default=".")
        if "." in doubtful[1] and self.delimiter != ";" and "," not in seen:
            return "."
        raise InputError(
            f"{self.place(doubtful[0], column)} has {doubtful[1].strip()!r}, where the mark could "
            "be a decimal one or group thousands; say which with --decimal . or --decimal ,"
        )
