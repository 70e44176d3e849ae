"""From text to a table: the encoding, the delimiter, and where the header and the data begin."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.options import ReadOptions
from cbopt.io.table import Table, normalized

Row = tuple[int, list[str]]  # its number in the file, and its cells

ID_NAME = (
    r"|.*(?<!gr)(?<!centro)(?<!ac)id|id\d*|#|idx|index|indices|no|nr|num|.*number|row|rownum|key"
    r"|.*code|zip|fips|unnamed:?\d*|.*name|label|client|customer|job|task|point|node|site|store|origin"
    r"|from(/?to)?|part|order|sku|item|serial|ref|account|city|town|tract|zone"
)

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
_SNIFFED_ROWS = 60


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
    for delimiter in "\t;|, ":
        try:
            rows = [cells for _, cells in islice(_rows(text, delimiter, skipped), _SNIFFED_ROWS)]
        except csv.Error:
            continue
        rows = [cells for cells in rows if not cells[0].startswith("#")]
        rows = rows[len(rows) // 3 :]  # past any title
        if sum(len(cells) > 1 for cells in rows) <= 0.6 * len(rows):
            continue
        if delimiter not in ", ":
            return delimiter
        cells = [cell for row in rows for cell in row[:30]]
        numeric_share[delimiter] = sum(map(numbers.is_number, cells)) / len(cells)
    return max(numeric_share, key=lambda delimiter: numeric_share[delimiter], default=",")


def tabulate(
    rows: list[Row], source: str, options: ReadOptions, notes: list[str], delimiter: str = ","
) -> Table:
    """Find the header and the first row of data among `rows`."""
    if not rows:
        raise InputError(f"{source} has no rows.")
    header, first = _find_header(rows, source, options, delimiter)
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
        if (header and header[at].strip()) or any(cell.strip() for cell in grid[:, at])
    ]
    names = [header[at] for at in used] if header else [str(at + 1) for at in range(len(used))]
    lines = np.array([line for line, _ in body])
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
    )


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(
            f"{place} has {len(cells)} cells where the table has {width}; check its quoting, or "
            "set --delimiter."
        )
    return (cells + [""] * width)[:width]


def _find_header(
    rows: list[Row], source: str, options: ReadOptions, delimiter: str
) -> tuple[list[str] | None, int]:
    """The header's cells, if there is one, and the position of the first row of data."""
    sample = [cells for _, cells in rows[:_SNIFFED_ROWS]]
    late = sample[len(sample) // 2 :]
    numeric = [
        at
        for at in range(min(max(map(len, late)), 40))
        if 2 * sum(at < len(cells) and numbers.is_number(cells[at]) for cells in late) >= len(late)
    ]
    usual_fill = sorted(map(_filled, late))[len(late) // 2]

    def is_data(cells: list[str]) -> bool:
        own = [cells[at] if at < len(cells) else "" for at in numeric]
        count = sum(map(numbers.is_number, own))
        if cells[0].startswith("#") and (delimiter == " " or count < len(own)):
            return False
        only_gaps = (
            2 * _filled(cells) > usual_fill
            and all(map(numbers.is_missing, own))
            and len(cells) >= usual_fill
        )
        return (
            2 * count >= len(own) > 0 and len(cells) >= usual_fill * (delimiter == " ")
        ) or only_gaps

    if not numeric:
        return (None, 0) if options.header is False else (sample[0], 1)
    first = next((at for at, cells in enumerate(sample) if is_data(cells)), 0)
    # A title such as "Year, 2024" can pass for data; then the true header comes just after it.
    for at in range(first + 1, min(first + 4, len(sample) - 1)):
        is_full = _filled(sample[at]) >= usual_fill and not any(map(numbers.is_number, sample[at]))
        if is_full and all(_filled(cells) < usual_fill for cells in sample[:at]):
            first = at + 1
    if options.header is False:
        return None, 0 if first and _filled(sample[0]) >= usual_fill else first
    fills = [_filled(cells) - (cells[0] == "#" and delimiter == " ") for cells in sample[:first]]
    fitting = [
        at
        for at, fill in enumerate(fills)
        if fill >= usual_fill - (usual_fill > 2 or not sample[at][0].strip())
    ]
    if delimiter == " ":
        fitting = [at for at in fitting[-1:] if fills[at] <= usual_fill]
    if fitting:
        at = max(
            fitting, key=lambda at: (min(fills[at], usual_fill), not sample[at][0].startswith("#"))
        )
        return sample[at], at + 1
    if (
        first
        and usual_fill == 2
        and delimiter == ","
        and " " not in sample[first - 1][0].strip()
        and len(sample[first - 1]) == 1
    ):
        return sample[first - 1], first  # perhaps one column with decimal commas; `tabulate` asks
    if options.header or _names_are_numbers(sample[first], sample[first + 1 :], numeric, source):
        return sample[first], first + 1
    return None, first


def _names_are_numbers(
    cells: list[str], later: list[list[str]], numeric: list[int], source: str
) -> bool:
    """Whether a first row that holds numbers is a header all the same, as for numbered sites."""
    corner, texts = cells[0].strip(), [cell.strip() for cell in cells]
    if len(cells) < 2 or not later:
        return False
    if corner and re.fullmatch(ID_NAME, normalized(corner)):
        return True
    if texts[1:] == [row[0].strip() for row in later[: len(texts) - 1]] and not numbers.is_number(
        corner
    ):
        return True
    counted = texts if numbers.is_number(corner) else texts[1:]
    first = int(counted[0]) if counted[0].isdecimal() else -1
    counts_up = (
        first >= 0
        and len(counted) > 1
        and counted == [str(first + at) for at in range(len(counted))]
    )
    if not corner and (counts_up or 0 not in numeric):
        return True
    fractional = any(re.search(r"[.,]\d*[1-9]", cell) for row in later for cell in row)
    if counts_up and fractional and corner == "0":
        return True
    has_words = any(
        at < len(texts) and not numbers.is_number(texts[at]) and not numbers.is_missing(texts[at])
        for at in numeric
    )
    # pandas calls unnamed columns 0, 1, 2, but a square matrix of distances can begin that way too.
    like_pandas = counts_up and corner == "0" and len(later) + 1 != len(cells)
    if (
        has_words
        or like_pandas
        or (counts_up and len(counted) > 2 and (fractional or counted is not texts))
    ):
        raise InputError(
            f"The first row of {source} could be names or data; pass --header or --no-header."
        )
    return False


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
