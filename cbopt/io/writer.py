"""Tables out. They are written whole or not at all, and a spreadsheet runs none of their text."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.arrays import Bools
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.table import Formatted, Table, unused_name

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
    columns, suffix = list(table.columns), Path(path).suffix.lower()
    if suffix in (".xlsx", ".parquet"):  # formats that have types
        columns = [typed_column(table, at, at in numeric, suffix) for at in range(len(columns))]
    names = [*names, unused_name(name, names)]
    write_table(path, names, [*columns, column], table.delimiter, table.encoding)


def typed_column(table: Table, at: int, is_coordinate: bool, suffix: str = "") -> Any:
    """The column in the types that it came in, or else in those that all its cells plainly have."""
    cells, original = table.columns[at], table.typed[at] if table.typed else None
    if isinstance(original, list):  # of a workbook, where each cell has a type of its own
        values = [
            text if _is_code(text) else cell and cell.value
            for text, cell in zip(cells, original, strict=True)
        ]
        if suffix == ".xlsx":
            return [
                cell and cell._replace(value=value)
                for cell, value in zip(original, values, strict=True)
            ]
        kinds = {
            float if type(value) is int else type(value) for value in values if value is not None
        }
        return values if len(kinds) == 1 else cells
    if original is not None or cells.dtype != object:
        return cells if original is None else original
    texts = table.text(at)
    filled = [text for text in texts if text]
    if filled and all(re.fullmatch(r"-?(0|[1-9]\d{0,17})", text) for text in filled):
        return [int(text) if text else None for text in texts]
    with suppress(ValueError, InputError):
        if filled and all(re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?", text) for text in filled):
            read = date.fromisoformat if max(map(len, filled)) == 10 else datetime.fromisoformat
            return [read(text) if text else None for text in texts]
        is_plain = all(numbers.is_number(text) and not _is_code(text) for text in filled)
        if filled and (is_plain or (is_coordinate and all(map(numbers.is_number, filled)))):
            values = table.values(at).tolist()
            if all(value == value or not text for value, text in zip(values, texts, strict=True)):
                return [value if text else None for value, text in zip(values, texts, strict=True)]
    return cells


def _is_code(text: str) -> bool:
    """Digits that a number would not keep: leading zeros, a phone's plus, or too many."""
    return bool(re.fullmatch(r"0\d[\d.]*|\+\d+|\d{19,}", text.strip()))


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
        value, style = value if isinstance(value, Formatted) else (value, None)
        value = _for_sheet(value)
        if not isinstance(value, str):
            cell = WriteOnlyCell(sheet, value)
            cell.number_format = style or cell.number_format
            return cell
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # or a leading = would make it a formula
        return cell

    for row in rows:
        sheet.append([as_cell(value) for value in row])
    book.save(path)


def _for_sheet(value: Any) -> Any:
    """A sheet has no NaN, no time zones and 15 digits. What it cannot hold becomes text."""
    import pandas as pd

    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return None
    if isinstance(value, int | float | Decimal):
        return (
            value
            if abs(float(value)) < (1e15 if isinstance(value, int) else math.inf)
            else str(value)
        )
    is_naive_time = isinstance(value, date | time | timedelta) and not getattr(
        value, "tzinfo", None
    )
    return value if is_naive_time else str(value)
