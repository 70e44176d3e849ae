"""From text to a table: the encoding, the delimiter and the cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.headers import SNIFFED_ROWS, Row, as_triangle, find_header, holds_numbers
from cbopt.io.options import ReadOptions
from cbopt.io.quantities import is_quantity
from cbopt.io.table import Table

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
# Bytes that Windows-1252 lacks or hardly uses, long runs of accents, and pieces of UTF-8.
_NOT_WESTERN = rb"[\x81-\x83\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|\xc3[\x80-\xbf]"
_NO_TABLE = "not a text table, nor an xlsx, Parquet or .npy file"


def decode(content: bytes, source: str, options: ReadOptions, notes: list[str]) -> tuple[str, str]:
    """The text, and its encoding."""
    encoding = options.encoding or next(
        (name for mark, name in _MARKS if content.startswith(mark)), None
    )
    head = content[:2000]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not an encoding that Python knows.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{source} is not {encoding} text ({error}); set --encoding."
            ) from None
        if 0 in content:
            raise InputError(f"{source} is {_NO_TABLE}.") from None
        if re.search(_NOT_WESTERN, content):
            raise InputError(
                f"{source} is not UTF-8, and does not look like Western text; name its code page "
                "with --encoding, such as cp1251, gbk or shift_jis."
            ) from None
        encoding = "cp1252"
        notes.append(
            f"{source} is not UTF-8, so its text was read as {encoding}; --encoding changes that."
        )
        text = content.decode(encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{source} is {_NO_TABLE}.")
    return text, encoding or "utf-8"


def split(text: str, source: str, options: ReadOptions) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?\r?\n', text)
    skipped = max(options.skip_rows, 1 if declared else 0)
    delimiter = options.delimiter or (
        declared[1] if declared else _sniff_delimiter(text[:200_000], skipped)
    )
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1:
        raise InputError("--delimiter must be one character, or tab or space.")
    try:
        return list(_rows(text, delimiter, skipped, strict=True)), delimiter
    except csv.Error as error:
        if "expected after" in str(error):  # text after a closing quote loses no rows
            return list(_rows(text, delimiter, skipped)), delimiter
        raise InputError(f"{source} has a quote that is never closed ({error}).") from None


def _rows(text: str, delimiter: str, skipped: int, *, strict: bool = False) -> Iterator[Row]:
    lines = islice(io.StringIO(text, newline=""), skipped, None)
    if delimiter == " ":
        for number, line in enumerate(lines, skipped + 1):
            cells = (
                [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
                if '"' in line
                else line.split()
            )
            if cells:
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    for cells in reader:
        if any(cells) and not "".join(cells).isspace():
            yield reader.line_num + skipped, cells


def _sniff_delimiter(text: str, skipped: int) -> str:
    numeric_share = {}
    text = re.sub(
        r'(?<![^\t;|, \n])"[^"]*"', lambda quoted: re.sub(r"[\t;|]", "_", quoted[0]), text
    )
    for delimiter in "\t;|, ":
        try:
            rows = [cells for _, cells in islice(_rows(text, delimiter, skipped), SNIFFED_ROWS)]
        except csv.Error:
            continue
        rows = [cells for cells in rows if not cells[0].startswith("#")]
        rows = rows[len(rows) // 3 :]  # past any title
        if sum(len(cells) > 1 for cells in rows) <= 0.6 * len(rows):
            continue
        if delimiter not in ", ":
            # A list within one cell, such as a;b;c, does not reach the header.
            first = next(_rows(text, delimiter, skipped))[1]
            if len(first) > 1 or not _is_regular(text, ",", skipped):
                return delimiter
            return ","
        cells = [cell for row in rows for cell in row[:30]]
        numeric_share[delimiter] = sum(map(_is_one_value, cells)) / len(cells)
    return max(numeric_share, key=lambda delimiter: numeric_share[delimiter], default=",")


def _is_one_value(cell: str) -> bool:
    """Two bare numbers in a cell rather suggest that this is the wrong delimiter."""
    return is_quantity(cell) or (holds_numbers(cell) and not re.fullmatch(r"[-+\d\s]*[\d,]*", cell))


def _is_regular(text: str, delimiter: str, skipped: int) -> bool:
    """Whether every row, the first included, has the same several cells."""
    widths = {len(cells) for _, cells in islice(_rows(text, delimiter, skipped), SNIFFED_ROWS)}
    return len(widths) == 1 and widths != {1}


def tabulate(
    rows: list[Row],
    source: str,
    options: ReadOptions,
    notes: list[str],
    delimiter: str = ",",
    typed_rows: dict[int, list[Any]] | None = None,
) -> Table:
    """Find the header and the first row of data among `rows`."""
    if not rows:
        raise InputError(f"{source} has no rows.")
    triangle = as_triangle(rows)
    header, first, rows = triangle or (*find_header(rows, source, options, delimiter), rows)
    above = first - (header is not None)
    if above > 0:
        notes.append(f"Skipped {above} line{'s' * (above > 1)} above the table in {source}.")
    body = rows[first:]
    if any(cells[0].startswith("#") for _, cells in body):
        body = [
            row
            for row in body
            if not (row[1][0].startswith("#") and not any(map(numbers.is_number, row[1][1:])))
        ]
    if not body:
        raise InputError(f"{source} has no rows.")
    width = Counter(len(cells) for _, cells in body[:1000]).most_common(1)[0][0]
    if header is not None:
        header = [re.sub(r"^#\s*(?=\S)", "", header[0]), *header[1:]]
        if delimiter == " " and header[0] == "#" and len(header) == width + 1:
            header = header[1:]
        if len(header) == width - 1 and body[0][1][-1].strip():
            if (
                width == 2
                or any(len(cells) != width for _, cells in body[:1000])
                or len({cells[0] for _, cells in body}) < len(body)
            ):
                raise InputError(
                    f"{source} has {len(header)} names for {width} columns; if a comma is its "
                    "decimal mark, pass --delimiter ';', or else --skip-rows."
                )
            header = ["", *header]  # R leaves its row names unnamed
        width = len(header)
    grid = np.empty((len(body), width), object)
    grid[:] = [
        cells if len(cells) == width else _fitted(cells, width, f"{source}, row {line}")
        for line, cells in body
    ]
    used = [
        at
        for at in range(width)
        if (header and header[at].strip()) or triangle or any(cell.strip() for cell in grid[:, at])
    ]
    names = [header[at] for at in used] if header else [str(at + 1) for at in range(len(used))]
    lines = np.array([line for line, _ in body])
    typed = typed_rows and [
        [(typed_rows[line] + [None] * width)[at] for line in lines] for at in used
    ]
    if header is None and options.header is None:
        notes.append(f"{source} has no header, so all its {len(body):,} rows are data.")
    return Table(
        source,
        names,
        [grid[:, at] for at in used],
        lines,
        header is not None,
        options,
        notes,
        delimiter,
        typed=typed or None,
    )


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(
            f"{place} has {len(cells)} cells where the table has {width}; check its quoting, or "
            "set --delimiter."
        )
    return (cells + [""] * width)[:width]
