"""Tables out. They are written whole or not at all, and a spreadsheet runs none of their text."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.arrays import Bools
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.table import Table, normalized

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_MAX_SHEET_ROWS = 1_048_575


def as_inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if (
        isinstance(cell, str)
        and len(cell) > 1
        and _FORMULA.match(cell)
        and not numbers.is_number(cell)
    ):
        return f"'{cell}"
    return cell


def from_inert(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_inert(cell[1:]) == cell else cell


def check_table_path(path: PathLike, rows: int) -> None:
    """Fail before the solve on what `write_table` would fail on after it."""
    from importlib.util import find_spec

    suffix = Path(path).suffix.lower()
    if suffix == ".parquet" and find_spec("pyarrow") is None:
        raise InputError("Parquet needs pyarrow: pip install pyarrow (cbopt's parquet extra).")
    if suffix == ".xlsx" and rows > _MAX_SHEET_ROWS:
        raise InputError(f"A sheet cannot hold {rows:,} rows; write .csv or .parquet.")


def write_labelled(
    path: PathLike,
    table: Table,
    kept: Bools,
    name: str,
    labels: Sequence[Any],
    numeric: Sequence[int],
) -> None:
    """The input's rows as they were, with one more column, left empty in dropped rows."""
    column = np.full(len(table), None, object)
    column[kept] = labels
    names = table.names if table.has_header else [f"column_{name}" for name in table.names]
    columns = list(table.columns)
    if Path(path).suffix.lower() in (".xlsx", ".parquet") and kept.all():  # formats that have types
        for at in numeric:
            columns[at] = table.values(at)
    write_table(
        path,
        [*names, unused_name(name, names)],
        [*columns, column],
        table.delimiter,
        table.encoding,
    )


def unused_name(name: str, names: Sequence[str]) -> str:
    taken = set(map(normalized, names))
    return next(
        each
        for each in (name, *(f"{name}_{n}" for n in range(2, len(names) + 3)))
        if normalized(each) not in taken
    )


def write_table(
    path: PathLike,
    names: Sequence[str],
    columns: Sequence[Any],
    delimiter: str = ",",
    encoding: str = "utf-8",
) -> None:
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as draft:
        if suffix == ".parquet":
            _write_parquet(draft, names, columns)
            return
        rows = zip(
            *(column.tolist() if hasattr(column, "tolist") else column for column in columns),
            strict=True,
        )
        if suffix == ".xlsx":
            _write_xlsx(draft, [names, *rows])
            return
        delimiter = "\t" if suffix == ".tsv" else ";" if delimiter == ";" else ","
        encoding = "utf-8-sig" if re.match(r"utf.?(16|32)", encoding.lower()) else encoding
        with draft.open("w", newline="", encoding=encoding, errors="backslashreplace") as file:
            writer = csv.writer(file, delimiter=delimiter)
            writer.writerow(map(as_inert, names))
            writer.writerows(map(as_inert, row) for row in rows)


def _write_parquet(path: Path, names: Sequence[str], columns: Sequence[Any]) -> None:
    import pyarrow
    from pyarrow import parquet

    parquet.write_table(
        pyarrow.table([pyarrow.array(column) for column in columns], names=list(names)), path
    )


def _write_xlsx(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("cbopt")

    def as_cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # or a leading = would make it a formula
        return cell

    for row in rows:
        sheet.append([as_cell(value) for value in row])
    book.save(path)
