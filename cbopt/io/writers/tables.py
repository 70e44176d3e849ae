"""Tables out. They are written whole or not at all, and a spreadsheet runs none of their text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.arrays import Bools
from cbopt.control.storage import PathLike, atomic_path
from cbopt.errors import InputError
from cbopt.io.building.points import Points
from cbopt.io.formats import numbers
from cbopt.io.formats.columns import Formatted
from cbopt.io.formats.table import Table
from cbopt.io.formats.workbooks import ROWS_SHEET

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")

Columns = dict[str, Any]  # the cells of each, by its name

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
    path: PathLike, points: Points, added: Columns, sheets: Mapping[str, Columns] | None = None
) -> None:
    """The input's rows as they were, and `added` columns, which are left empty in dropped rows."""
    table, suffix = points.table, Path(path).suffix.lower()
    names = [*(table.names if table.has_header else [f"column_{it}" for it in table.names]), *added]
    has_types = suffix in (".xlsx", ".parquet")
    if table.body and not has_types:
        _copy_labelled(path, table, names, list(added.values()))
        return
    numeric = points.like.numeric_columns
    columns = [
        typed_column(table, at, at in numeric, suffix) if has_types else table[at].cells
        for at in table.every
    ]
    if points.geometry and table.map_column is not None:
        places = points.geometry.places
        system = "SRID=4326;" * (places.metric == "haversine")
        columns[-1] = [
            f"{system}POINT ({x!r} {y!r})" if x == x else "" for x, y in places.xy.tolist()
        ]
    columns += [label_column(table.kept, labels) for labels in added.values()]
    write_table(path, names, columns, table.delimiter, table.encoding, sheets)


def label_column(kept: Bools, labels: Any) -> Any:
    """Python's own objects, with None in the rows that were dropped."""
    column = np.full(len(kept), None, object)
    column[kept] = np.asarray(labels, object)
    return column


def _copy_labelled(path: PathLike, table: Table, names: list[str], added: list[Any]) -> None:
    """A long text, a block at a time. Where no cell needs changing, whole lines are copied."""
    body, kept, row, done = table.body, table.kept, 0, 0
    assert body is not None
    with _text_file(path, names, table.delimiter, table.encoding) as (file, writer):
        delimiter = writer.dialect.delimiter
        for block in body.blocks():
            rows = slice(row, row := row + block.count(b"\n"))
            counted = slice(done, done := done + kept[rows].sum())
            own = [label_column(kept[rows], labels[counted]).tolist() for labels in added]
            texts = [column.cells[rows] for column in table.columns if column.is_text]
            is_plain = delimiter == body.delimiter and not any(
                _may_run(np.unique(cells.astype("U1")).tolist()) for cells in texts
            )
            if is_plain and (lines := body.whole_lines(block)):
                cells = list(zip(*own, strict=True))
                endings = {it: _ending(it, delimiter) for it in set(cells)}
                file.write("".join(map(str.__add__, lines, map(endings.__getitem__, cells))))
            else:
                writer.writerows(
                    zip(*map(_inert, [*body.cells(block, body.used), *own]), strict=True)
                )


def _ending(labels: tuple[Any, ...], delimiter: str) -> str:
    """What follows a copied line."""
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerow(["", *map(as_inert, labels)])
    return text.getvalue()


def _may_run(starts: Iterable[str]) -> bool:
    """Whether a cell that begins with one of these characters could be a formula."""
    return any(start.isspace() or _FORMULA.match(start) for start in starts)


def _inert(cells: list[Any]) -> list[Any]:
    starts = {cell[:1] for cell in cells if isinstance(cell, str)}
    return list(map(as_inert, cells)) if _may_run(starts) else cells


def typed_column(table: Table, at: int, is_coordinate: bool, suffix: str = "") -> Any:
    """The column in the types that it came in, or else in those that all its cells plainly have."""
    cells, original = table[at].cells, table[at].native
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
    if original is not None or not table[at].is_written:
        return cells if original is None else original
    texts = table[at].text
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
    return cells.tolist() if table[at].is_text else texts


def _is_code(text: str) -> bool:
    """Digits that a number would not keep: leading zeros, a phone's plus, or too many."""
    return bool(re.fullmatch(r"0\d[\d.]*|\+\d+|\d{19,}", text.strip()))


def write_table(
    path: PathLike,
    names: Sequence[str],
    columns: Sequence[Any],
    delimiter: str = ",",
    encoding: str = "utf-8",
    sheets: Mapping[str, Columns] | None = None,
) -> None:
    """`sheets` are further tables, which only a workbook has."""
    suffix = Path(path).suffix.lower()
    if suffix == ".parquet":
        with atomic_path(path) as draft:
            _write_parquet(draft, names, columns)
        return
    lists = [column.tolist() if hasattr(column, "tolist") else list(column) for column in columns]
    if suffix == ".xlsx":
        rows = {ROWS_SHEET: [names, *zip(*lists, strict=True)]}
        for title, own in (sheets or {}).items():
            rows[title] = [list(own), *zip(*own.values(), strict=True)]
        with atomic_path(path) as draft:
            _write_xlsx(draft, rows)
    else:
        with _text_file(path, names, delimiter, encoding) as (_, writer):
            writer.writerows(zip(*map(_inert, lists), strict=True))


@contextmanager
def _text_file(
    path: PathLike, names: Sequence[str], delimiter: str, encoding: str
) -> Iterator[tuple[Any, Any]]:
    """The file and a CSV writer for it, once the header is written."""
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ";" if delimiter == ";" else ","
    encoding = "utf-8-sig" if re.match(r"utf.?(16|32)", encoding.lower()) else encoding
    with (
        atomic_path(path) as draft,
        draft.open("w", newline="", encoding=encoding, errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(map(as_inert, names))
        yield file, writer


def _write_parquet(path: Path, names: Sequence[str], columns: Sequence[Any]) -> None:
    import pyarrow
    from pyarrow import parquet

    parquet.write_table(
        pyarrow.table([pyarrow.array(column) for column in columns], names=list(names)), path
    )


def _write_xlsx(path: Path, sheets: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)

    def as_cell(sheet: Any, value: Any) -> Any:
        value, style = value if isinstance(value, Formatted) else (value, None)
        value = _for_sheet(value)
        if not isinstance(value, str):
            cell = WriteOnlyCell(sheet, value)
            cell.number_format = style or cell.number_format
            return cell
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # or a leading = would make it a formula
        return cell

    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([as_cell(sheet, value) for value in row])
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
