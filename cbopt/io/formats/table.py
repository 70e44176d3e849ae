"""What the first stage gives: typed columns, and the account of the file's lines."""

import difflib
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cbopt.arrays import Array, Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.io import units
from cbopt.io.formats import numbers
from cbopt.io.formats.body import Body
from cbopt.io.formats.columns import Column
from cbopt.io.formats.ledger import Fate, Ledger
from cbopt.io.formats.quantities import decimal_marks, is_ambiguous, quantity
from cbopt.io.options import ReadOptions
from cbopt.io.source import Source
from cbopt.io.units import CLOCK, DEGREES, DURATION, PERCENT, Amounts
from cbopt.io.vocabulary import has_word, normalized

_UNIT_NAME = "units?|uom|currency|einheit"
_HOW_READ = {
    PERCENT: "Read percentages as shares of 1.",
    DURATION: "Read durations as seconds.",
    CLOCK: "Read durations as hours:minutes, in seconds.",
}


@dataclass(eq=False)
class Table:
    """Columns go by their position, which `table[at]` takes."""

    source: Source
    columns: list[Column]
    ledger: Ledger
    has_header: bool = True
    delimiter: str = ","
    encoding: str = "utf-8"
    layout: str = ""  # where the format leaves no doubt of it
    distance: str = ""  # the TSPLIB distance type, where the file states one
    collection: dict[str, Any] | None = None  # the file itself, where it is GeoJSON
    body: Body | None = None  # the lines of a long text
    _amounts: dict[int, Amounts] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._is_row = self.ledger.closed(len(self))

    @classmethod
    def of_records(cls, source: Source, columns: list[Column], **more: Any) -> "Table":
        """For a format whose rows are records, numbered from 1."""
        if not columns or not len(columns[0].cells):
            raise InputError(f"{source} has no rows.")
        return cls(source, columns, Ledger.of_records(source, len(columns[0].cells)), **more)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def __getitem__(self, at: int) -> Column:
        return self.columns[at]

    @property
    def options(self) -> ReadOptions:
        return self.source.options

    @property
    def notes(self) -> list[str]:
        return self.source.notes

    @cached_property
    def lines(self) -> Ints:
        """Each row's number in the file, from 1."""
        return np.flatnonzero(self._is_row) + 1

    @property
    def kept(self) -> Bools:
        """The rows that still count as data."""
        return np.asarray(self.ledger.fates[self._is_row] == Fate.DATA)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def header(self) -> list[str]:
        return self.names if self.has_header else [""] * len(self.names)

    @property
    def every(self) -> range:
        return range(len(self.columns))

    @property
    def map_column(self) -> int | None:
        """The column of geometry, where the file is a map."""
        return len(self.columns) - 1 if self.columns[-1].geometry is not None else None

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
            else f"its columns are {self.listed(self.every)}."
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

    def listed(self, columns: Iterable[int]) -> str:
        names = [self.names[at].strip() or f"column {at + 1}" for at in columns]
        return ", ".join(
            names if len(names) <= 16 else [*names[:3], "...", f"{names[-1]} ({len(names)} in all)"]
        )

    def place(self, row: Any, column: int) -> str:
        name = repr(self.names[column].strip()) if self.has_header else column + 1
        return f"{self.source}, row {self.lines[row]}, column {name}"

    def values(self, at: int) -> Floats:
        """The column as numbers, with NaN for whatever is none."""
        return np.asarray(self.amounts(at).values)

    def amounts(self, at: int) -> Amounts:
        """The column's numbers in one unit, which is "" unless its cells state one."""
        if at not in self._amounts:
            origin = f"column {self.names[at].strip() or at + 1} of {self.source}"
            read = self._of_text if self[at].is_text else self._of_numbers
            self._amounts[at] = self._with_row_units(at, read(at, origin))
        return self._amounts[at]

    def stated_unit(self, at: int) -> str:
        """The unit of the column's plain numbers, by a flag, by the format, or by its name."""
        flagged = self.flagged_units.get(at)
        return flagged or self[at].unit or units.unit_in_name(self.header[at])

    @cached_property
    def flagged_units(self) -> dict[int | None, str]:
        """What --unit says of each column. None stands for the costs, lengths or coordinates."""
        stated, flag = dict[int | None, str](), self.source.flag("unit")
        for text in self.options.unit:
            name, _, word = (each.strip() for each in text.rpartition("="))
            if not (unit := units.unit_called(word)):
                raise InputError(f"{flag} takes a unit such as min, km or COL=kg, not {word!r}.")
            stated[self.find(name, flag) if name else None] = unit
        return stated

    def lost_digits(self, at: int) -> int | None:
        """The first row whose number is written with digits that its float has lost."""
        if (in_full := self.amounts(at).in_full) is not None:
            return int(np.argmax(in_full != self.values(at).astype(object)))
        mark = self._decimal_mark(at) if self[at].is_text else "."
        cells = self[at].text if self[at].is_text else ()
        return next(
            (row for row, it in enumerate(cells) if numbers.has_lost_decimals(it, mark)), None
        )

    def _of_numbers(self, at: int, origin: str) -> Amounts:
        cells = self[at].cells
        values = np.asarray(cells, np.float32 if cells.dtype == np.float32 else np.float64)
        is_whole = cells.dtype.kind in "iu"
        return Amounts(values, "", origin, self._in_full(at, values, ".") if is_whole else None)

    def _of_text(self, at: int, origin: str) -> Amounts:
        cells, decimal = self[at].text, self._decimal_mark(at)
        if decimal == "." and "_" not in "".join(cells):  # float() would take 1_2 for 12
            with suppress(ValueError):
                values = np.fromiter(map(float, cells), float, len(cells))
                return Amounts(values, "", origin, self._in_full(at, values, decimal))
        known = {cell: quantity(cell, decimal) for cell in set(cells)}
        values = np.array([known[cell].value for cell in cells])
        amounts = Amounts(values, "", origin, self._in_full(at, values, decimal))
        return self._in_one_unit(at, amounts, [known[cell].unit for cell in cells])

    def _with_row_units(self, at: int, amounts: Amounts) -> Amounts:
        """Plain numbers may have their units beside them, in a column such as unit or load_unit."""
        if amounts.unit or (beside := self._unit_columns.get(at)) is None:
            return amounts
        cells = self[beside].text
        known = {it: units.unit_called(it) or it.casefold() for it in set(cells)}
        stated = [
            "" if gap else known[it] for it, gap in zip(cells, self[beside].gaps, strict=True)
        ]
        return self._in_one_unit(at, amounts, stated)

    @cached_property
    def _unit_columns(self) -> dict[int, int]:
        """By the column that each is for: that which it is named after, or the one before."""
        found, names = {}, list(map(normalized, self.names))
        for at in self.named(f".*({_UNIT_NAME})"):
            stem = re.sub(f"({_UNIT_NAME})$", "", names[at])
            owner = names.index(stem) if stem and stem in names else at - 1
            if any(map(units.unit_called, self[at].filled)) and self[owner].is_numeric:
                found[owner] = at
        return found

    def _in_one_unit(self, at: int, amounts: Amounts, row_units: list[str]) -> Amounts:
        """The numbers in the unit that most rows state."""
        values, rows = amounts.values.astype(np.float64), dict[str, list[int]]()
        for row, unit in enumerate(row_units):
            rows.setdefault(unit, []).append(row)
        stated = sorted(rows.keys() - {"", DEGREES}, key=lambda it: (-len(rows[it]), rows[it]))
        for unit in _HOW_READ.keys() & stated:
            self.source.note(_HOW_READ[unit])
        if not stated:
            return amounts._replace(unit=DEGREES * (DEGREES in rows))

        def part(unit: str) -> Amounts:
            # Zero and infinity are the same in every unit.
            own = [row for row in rows[unit] if 0 < abs(values[row]) < math.inf]
            row = (own or rows[unit])[0]
            origin = f"{self[at].text[row]!r} in {self.place(row, at)}"
            named = unit or self.stated_unit(at)
            return Amounts(values[rows[unit]], named if own else stated[0], origin)

        common = part(stated[0])
        if {DURATION, CLOCK} <= rows.keys():
            self.source.ask(
                f"{part(CLOCK).origin} could be hours and minutes, or minutes and seconds; write "
                "it as h:mm:ss"
            )
        for unit in [*stated[1:], *[""] * ("" in rows and stated[0] not in units.ANGLES)]:
            values[rows[unit]] = units.converted(self.source, part(unit), common).values
        in_full = amounts.in_full
        if in_full is not None:
            in_full = np.where(values == amounts.values, in_full, values)
        return Amounts(values, stated[0], amounts.origin, in_full)

    def _in_full(self, at: int, values: Array, decimal: str) -> Any:
        """Python's own numbers, if a float does not stand for one of the whole ones."""
        long = np.flatnonzero(abs(values) >= numbers.LONG_WHOLE).tolist()
        cells = self[at].cells
        lost = {row: it for row in long if (it := numbers.lost_whole(str(cells[row]), decimal))}
        if not lost:
            return None
        in_full = numbers.as_objects(values)
        in_full[list(lost)] = np.array(list(lost.values()), object)
        return in_full

    def _decimal_mark(self, at: int) -> str:
        """What a flag or the column's own cells show, or else the others'. 1,234 shows nothing."""
        if self.options.decimal:
            return self.options.decimal
        if own := decimal_marks(self[at].sample):
            return max(own, key=lambda mark: own[mark])
        marked = [(row, it) for row, it in enumerate(self[at].text) if "," in it or "." in it]
        doubtful = next(((row, cell) for row, cell in marked if is_ambiguous(cell)), None)
        seen = decimal_marks(cell for _, cell in marked)
        if doubtful and not seen:
            others = (column for column in self.columns[:50] if column.is_written)
            seen = decimal_marks(cell for column in others for cell in column.sample)
        if len(seen) == 1 or not doubtful:
            return max(seen, key=lambda mark: seen[mark], default=".")
        if "." in doubtful[1] and self.delimiter != ";" and "," not in seen:
            return "."
        flag = self.source.flag("decimal")
        raise InputError(
            f"{self.place(doubtful[0], at)} has {doubtful[1]!r}, where the mark could be a "
            f"decimal one or group thousands; say which with {flag} . or {flag} ,"
        )
