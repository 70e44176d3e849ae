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
from cbopt.io.instances import read_instance
from cbopt.io.matrix import Matrix
from cbopt.io.options import ReadOptions
from cbopt.io.table import Formatted, Table


def read(path: PathLike, options: ReadOptions, sheet_flag: str = "--sheet") -> Table | Matrix:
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
        return _xlsx(content, source, options, sheet_flag)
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
    """A pandas frame as a table. Anything but complete columns of numbers is also kept as text."""
    if len(frame) == 0:
        raise InputError(f"{source} has no rows.")
    frame = frame.reset_index() if any(frame.index.names) else frame
    typed = [column for _, column in frame.items()]
    columns = [
        column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
        if column.dtype.kind in "iuf" and not column.isna().any()
        else np.where(column.isna(), "", np.array(list(map(str, column)), object))
        for column in typed
    ]
    names, lines = list(map(str, frame.columns)), np.arange(1, len(frame) + 1)
    return Table(source, names, columns, lines, True, options, typed=typed)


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
        # Arrow's types, since NumPy's would turn whole numbers beside a null into floats.
        frame = pd.read_parquet(io.BytesIO(content), dtype_backend="pyarrow")
        return frame_table(frame, source, options)
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow: pip install pyarrow (cbopt's parquet extra)."
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source} as Parquet: {error}") from None


def _xlsx(content: bytes, source: str, options: ReadOptions, sheet_flag: str) -> Table:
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
        name
        for name, rows in sheets.items()
        if any(len(cells) > 1 for cells in list(rows.values())[1:])
    ] or list(sheets)[:1]
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables on several sheets ({', '.join(tables)}); choose one with "
            f"{sheet_flag}."
        )
    typed = sheets[tables[0]]
    width = max(map(len, typed.values()), default=0)
    rows = [
        (line, [_cell_text(cell) for cell in cells] + [""] * (width - len(cells)))
        for line, cells in typed.items()
    ]
    return delimited.tabulate(rows, source, options, [], "\t", typed)


def _sheet_rows(sheet: Any, options: ReadOptions) -> dict[int, list[Formatted | None]]:
    sheet.reset_dimensions()  # some writers state too small a range, which would drop rows
    rows = {
        line: [None if it.value is None else Formatted(it.value, it.number_format) for it in cells]
        for line, cells in enumerate(sheet.iter_rows(), 1)
        if line > options.skip_rows
    }
    return {line: cells for line, cells in rows.items() if "".join(map(_cell_text, cells)).strip()}


def _cell_text(cell: Formatted | None) -> str:
    if cell and isinstance(cell.value, int) and set(cell.style or "x") == {"0"}:
        return str(cell.value).zfill(len(cell.style))  # an id that is shown as 00501
    return "" if cell is None else str(cell.value)
