"""A table from an xlsx workbook, as its sheet shows it."""

import io
import re
import warnings
import zipfile
from typing import Any

from cbopt.errors import InputError
from cbopt.io.formats.columns import Formatted
from cbopt.io.formats.grid import tabulate
from cbopt.io.formats.ledger import Fate, Ledger
from cbopt.io.formats.table import Table
from cbopt.io.formats.text import is_blank
from cbopt.io.source import Source

ROWS_SHEET, GROUPS_SHEET, PLANS_SHEET = "cbopt", "groups", "plans"  # those that -o writes

_MERGE = re.compile(rb'mergeCell ref="[A-Z]+(\d+):[A-Z]+(\d+)"')


def read_workbook(content: bytes, source: Source) -> Table:
    import openpyxl

    options = source.options
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            # The quick way of reading knows nothing of merged cells.
            is_quick = not _merges_rows(content)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=is_quick, data_only=True)
            sheets = {
                sheet.title: _sheet_rows(sheet, source)
                for sheet in book.worksheets
                if options.sheet in (None, sheet.title)
            }
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"Cannot read {source} as an xlsx workbook: {error}.") from None
    if not sheets:
        raise InputError(
            f"{source} has no sheet {options.sheet!r}; its sheets are {', '.join(book.sheetnames)}."
        )
    tables = [
        name
        for name, (rows, _) in sheets.items()
        if any(len(cells) > 1 for cells in list(rows.values())[1:])
    ] or list(sheets)[:1]
    if len(tables) > 1 and set(tables) - {GROUPS_SHEET, PLANS_SHEET} == {ROWS_SHEET}:
        source.note(f"Read the sheet {ROWS_SHEET} of {source}, whose other sheets sum it up.")
        tables = [ROWS_SHEET]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on several sheets ({', '.join(tables)}); choose one with "
            f"{source.flag('sheet')}."
        )
    typed, ledger = sheets[tables[0]]
    width = max(map(len, typed.values()), default=0)
    rows = [
        (line, [_cell_text(cell) for cell in cells] + [""] * (width - len(cells)))
        for line, cells in typed.items()
    ]
    return tabulate(rows, ledger, "\t", typed)


def _sheet_rows(sheet: Any, source: Source) -> tuple[dict[int, list[Formatted | None]], Ledger]:
    """The rows that are not blank, by their number, and the account of the others."""
    if sheet.parent.read_only:
        sheet.reset_dimensions()  # some writers state too small a range, which would drop rows
    rows = {
        line: [None if it.value is None else Formatted(it.value, it.number_format) for it in cells]
        for line, cells in enumerate(sheet.iter_rows(), 1)
    }
    ledger, skipped = Ledger(source, len(rows)), min(source.options.skip_rows, len(rows))
    ledger.enter(range(1, skipped + 1), Fate.SKIPPED)
    blank = [line for line, cells in rows.items() if is_blank(list(map(_cell_text, cells)))]
    ledger.enter([line for line in blank if line > skipped], Fate.BLANK)
    rows = {line: rows[line] for line in ledger.lines(Fate.UNSEEN).tolist()}
    for merged in () if sheet.parent.read_only else sheet.merged_cells.ranges:
        at, top = merged.min_col - 1, rows.get(merged.min_row)
        for line in range(merged.min_row + 1, merged.max_row + 1):
            if top and line in rows:  # a row with nothing of its own only makes another taller
                rows[line][at] = top[at]
    return rows, ledger


def _merges_rows(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        return any(top != bottom for sheet in sheets for top, bottom in _MERGE.findall(sheet))


def _cell_text(cell: Formatted | None) -> str:
    if cell and isinstance(cell.value, int) and set(cell.style or "x") == {"0"}:
        return str(cell.value).zfill(len(cell.style))  # an id that is shown as 00501
    return "" if cell is None else str(cell.value)
