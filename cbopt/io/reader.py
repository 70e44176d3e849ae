"""The one way in. A file is known by its content, so that standard input works like any other."""

import gzip
import io
import sys
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io import delimited
from cbopt.io.instances import Matrix, read_instance
from cbopt.io.options import ReadOptions
from cbopt.io.table import Table


def read(path: PathLike, options: ReadOptions) -> Table | Matrix:
    source = "standard input" if path == "-" else Path(path).name
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    if content.startswith(b"\x93NUMPY"):
        return _npy(content, source, options)
    if content.startswith(b"PAR1"):
        return _parquet(content, source, options)
    if content.startswith(b"PK\x03\x04"):
        return _xlsx(content, source, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old .xls or a locked workbook; save it as .xlsx or CSV.")
    notes: list[str] = []
    text, encoding = delimited.decode(content, source, options, notes)
    if (instance := read_instance(text, source, options)) is not None:
        return instance
    rows, delimiter = delimited.split(text, source, options)
    table = delimited.tabulate(rows, source, options, notes, delimiter)
    table.encoding = encoding
    return table


def frame_table(frame: Any, source: str, options: ReadOptions) -> Table:
    """A pandas frame as a table; anything but numbers becomes text."""
    if len(frame) == 0:
        raise InputError(f"{source} has no rows.")
    frame = frame.reset_index() if any(frame.index.names) else frame
    columns = [
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        else np.array(
            [
                "" if missing else str(cell)
                for cell, missing in zip(column, column.isna(), strict=True)
            ],
            object,
        )
        for _, column in frame.items()
    ]
    return Table(
        source, list(map(str, frame.columns)), columns, np.arange(1, len(frame) + 1), True, options
    )


def _npy(content: bytes, source: str, options: ReadOptions) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"Cannot read {source}: {error}.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"{source} must hold rows of real numbers, not {array.dtype} of shape {array.shape}."
        )
    columns = list(array.reshape(len(array), -1).T)
    names = [str(at + 1) for at in range(len(columns))]
    return Table(source, names, columns, np.arange(1, len(array) + 1), False, options)


def _parquet(content: bytes, source: str, options: ReadOptions) -> Table:
    import pandas as pd

    try:
        return frame_table(pd.read_parquet(io.BytesIO(content)), source, options)
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow: pip install pyarrow (cbopt's parquet extra)."
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source} as Parquet: {error}") from None


def _xlsx(content: bytes, source: str, options: ReadOptions) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {
                sheet.title: _sheet_rows(sheet, options)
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
        name for name, rows in sheets.items() if any(len(cells) > 1 for _, cells in rows[1:])
    ] or list(sheets)[:1]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on several sheets ({', '.join(tables)}); choose one with --sheet."
        )
    rows = sheets[tables[0]]
    width = max((len(cells) for _, cells in rows), default=0)
    return delimited.tabulate(
        [(line, cells + [""] * (width - len(cells))) for line, cells in rows],
        source,
        options,
        [],
        "\t",
    )


def _sheet_rows(sheet: Any, options: ReadOptions) -> list[delimited.Row]:
    sheet.reset_dimensions()  # some writers state too small a range, which would drop rows
    rows = (
        (line, [_cell_text(cell) for cell in cells])
        for line, cells in enumerate(sheet.iter_rows(), 1)
    )
    return [
        (line, cells) for line, cells in rows if line > options.skip_rows and "".join(cells).strip()
    ]


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int) and set(cell.number_format or "x") == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # an id that is shown as 00501
    return "" if cell.value is None else str(cell.value)
