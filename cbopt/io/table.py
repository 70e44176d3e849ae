"""A table whose cells are kept as they were written, and turned into numbers only on request."""

import difflib
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.options import ReadOptions

_SNIFFED_CELLS = 200


def normalized(name: str) -> str:
    """A column's name without case, stray spaces or separators."""
    return re.sub(r"[\s_\-.]+", "", name).casefold()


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

    def __len__(self) -> int:
        return len(self.lines)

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

    def is_numeric(self, column: int) -> bool:
        """Whether it is meant as numbers, even if some of its cells are not."""
        if self.columns[column].dtype != object:
            return True
        cells = [cell for cell in self.sniffed(column)[::-1][:50] if not numbers.is_missing(cell)]
        return bool(cells) and 2 * sum(map(numbers.is_number, cells)) >= len(cells)

    def values(self, column: int) -> Floats:
        """The column as numbers, with NaN for whatever is none."""
        cells = self.columns[column]
        if cells.dtype != object:
            return np.asarray(cells, dtype=np.float32 if cells.dtype == np.float32 else np.float64)
        decimal = self.options.decimal or self._decimal_mark(column)
        if decimal == "." and "_" not in "".join(cells):  # float() would take 1_2 for 12
            try:
                return np.asarray(cells.astype(np.float64))
            except ValueError:
                pass
        return np.array([numbers.parse(cell, decimal) for cell in cells])

    def checked_values(
        self, columns: list[int], *, allow_infinite: bool = False, keys: Any = ()
    ) -> tuple[Floats, Bools]:
        """The rows with a number in all `columns` and text in all `keys`, and which they are."""
        values = np.column_stack([self.values(column) for column in columns])
        bad = np.isnan(values) if allow_infinite else ~np.isfinite(values)
        for key in keys:
            bad = np.column_stack([bad, [not cell for cell in self.text(key)]])
        kept = ~bad.any(axis=1)
        if self._ends_in_totals(values, columns):
            if not self.options.drop_missing:
                raise InputError(
                    f"{self.source}, row {self.lines[-1]} is a row of totals; remove it, or pass "
                    "--drop-missing."
                )
            bad[-1], kept[-1] = True, False
        if kept.all():
            return values, kept
        row, at = np.argwhere(bad)[0]
        column, count = [*columns, *keys][at], np.count_nonzero(~kept)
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
            forbid = "write inf to forbid a pair; " if allow_infinite and not keys else ""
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

    def _ends_in_totals(self, values: Floats, columns: list[int]) -> bool:
        labels = [normalized(str(column[-1])) for column in self.columns if column.dtype == object]
        if any(re.fullmatch(r"(grand|sub)?(totals?|sum):?", label) for label in labels):
            return True
        # Unlabelled, it takes several columns of sums to be more than chance.
        is_text = self.columns[columns[0]].dtype == object
        if not is_text or len(values) < 5 or len(columns) < 2 or not np.isfinite(values).all():
            return False
        return bool(
            (values[:-1] != 0).sum(axis=0).min() > 2
            and np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9, atol=0)
        )

    def _decimal_mark(self, column: int) -> str:
        """What the column's own cells show, or else the others'. 1,234 shows nothing."""
        cells = self.columns[column]
        own = numbers.decimal_marks(self.sniffed(column))
        if own:
            return max(own, key=lambda mark: own[mark])
        marked = [(row, cell) for row, cell in enumerate(cells) if "," in cell or "." in cell]
        doubtful = next(((row, cell) for row, cell in marked if numbers.is_ambiguous(cell)), None)
        seen = numbers.decimal_marks(cell for _, cell in marked)
        if doubtful and not seen:
            others = (
                at for at in range(min(len(self.names), 50)) if self.columns[at].dtype == object
            )
            seen = numbers.decimal_marks(cell for at in others for cell in self.sniffed(at))
        if len(seen) == 1 or not doubtful:
            return max(seen, key=lambda mark: seen[mark], default=".")
        if "." in doubtful[1] and self.delimiter != ";" and "," not in seen:
            return "."
        raise InputError(
            f"{self.place(doubtful[0], column)} has {doubtful[1].strip()!r}, where the mark could "
            "be a decimal one or group thousands; say which with --decimal . or --decimal ,"
        )
