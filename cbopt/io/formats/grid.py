"""From rows of cells, of a text or a sheet, to a table."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.headers import Row, as_triangle, find_header, is_comment, may_be_comment
from cbopt.io.formats.ledger import Fate, Ledger
from cbopt.io.formats.numbers import is_missing, is_number
from cbopt.io.formats.table import Table
from cbopt.io.units import unit_called


class Grid(NamedTuple):
    """Where the table lies among the rows."""

    header: list[str] | None
    body: list[Row]
    width: int
    is_triangle: bool
    units: dict[int, str]  # by position, from a second line of the header

    def names(self, is_filled: Any) -> dict[int, str]:
        """By position, for each column that has a name or `is_filled(position)`."""
        header = self.header or [""] * self.width
        used = [
            at for at, it in enumerate(header) if it.strip() or self.is_triangle or is_filled(at)
        ]
        return {at: header[at] if self.header else str(n) for n, at in enumerate(used, 1)}


def tabulate(
    rows: list[Row], ledger: Ledger, delimiter: str, native_rows: dict[int, list[Any]] | None = None
) -> Table:
    """`native_rows` has a sheet's own cells, by line."""
    source, grid = ledger.source, grid_of(rows, ledger, delimiter)
    cells = np.empty((len(grid.body), grid.width), object)
    cells[:] = [
        row[1] if len(row[1]) == grid.width else _fitted(row, grid.width, ledger)
        for row in grid.body
    ]
    columns = [
        Column(
            name,
            cells[:, at],
            native_rows and [(native_rows[line][at:] or [None])[0] for line, _ in grid.body],
            unit=grid.units.get(at, ""),
        )
        for at, name in grid.names(lambda at: any(it.strip() for it in cells[:, at])).items()
    ]
    ledger.enter([line for line, _ in grid.body], Fate.DATA)
    return note_no_header(Table(source, columns, ledger, grid.header is not None, delimiter))


def note_no_header(table: Table) -> Table:
    if not table.has_header and table.options.header is None:
        table.source.note(f"{table.source} has no header, so all its {len(table):,} rows are data.")
    return table


def grid_of(rows: list[Row], ledger: Ledger, delimiter: str) -> Grid:
    """Find the header and the rows of data, and enter all other rows in the ledger."""
    source = ledger.source
    if not rows:
        raise InputError(f"{source} has no rows.")
    triangle = as_triangle(rows)
    header, first, rows = triangle or (*find_header(rows, source, delimiter), rows)
    above, body = first - (header is not None), rows[first:]
    ledger.enter([line for line, _ in rows[:above]], Fate.TITLE)
    ledger.enter([line for line, _ in rows[above:first]], Fate.HEADER)
    plain = [cells for _, cells in body[:1000] if not may_be_comment(cells, delimiter)]
    widths = Counter(map(len, plain or [cells for _, cells in body]))
    width = widths.most_common(1)[0][0] if body else 0
    if comments := {line for line, cells in body if is_comment(cells, width)}:
        ledger.enter(sorted(comments), Fate.COMMENT)
        body = [row for row in body if row[0] not in comments]
    if not body:
        raise InputError(f"{source} has no rows.")
    if header is None:
        return Grid(None, body, width, bool(triangle), {})
    header = [re.sub(r"^#\s*(?=\S)", "", header[0]), *header[1:]]
    if delimiter == " " and header[0] == "#" and len(header) == width + 1:
        header = header[1:]
    if len(header) == width - 1 and body[0][1][-1].strip():
        if width == 2 or len(widths) > 1 or len({cells[0] for _, cells in body}) < len(body):
            raise InputError(
                f"{source} has {len(header)} names for {width} columns; if a comma is its decimal "
                f"mark, pass {source.flag('delimiter')} ';', or else {source.flag('skip-rows')}."
            )
        header = ["", *header]  # R leaves its row names unnamed
    if units := _units_in(body):
        ledger.enter([body[0][0]], Fate.HEADER)
        source.note(f"Row {body[0][0]} of {source} gives the units of its columns.")
    return Grid(header, body[bool(units) :], len(header), bool(triangle), units)


def _units_in(body: list[Row]) -> dict[int, str]:
    """The first row's units, if it holds nothing else and has numbers below them."""
    first, second = body[0][1], body[1][1] if len(body) > 1 else []
    units = {
        at: unit_called(it.strip("()[] ")) for at, it in enumerate(first) if not is_missing(it)
    }
    are_units = all(
        unit and at < len(second) and is_number(second[at]) for at, unit in units.items()
    )
    return units if are_units else {}


def _fitted(row: Row, width: int, ledger: Ledger) -> list[str]:
    (line, cells), source = row, ledger.source
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(
            f"{source}, row {line} has {len(cells)} cells where the table has {width}; check its "
            f"quoting, or set {source.flag('delimiter')}."
        )
    return (cells + [""] * width)[:width]
