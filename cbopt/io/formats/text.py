"""From bytes to rows of cells: the encoding, the delimiter and the quotes."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from cbopt.errors import InputError
from cbopt.io.formats.headers import SNIFFED_ROWS, Row, holds_numbers, may_be_comment
from cbopt.io.formats.ledger import Fate, Ledger
from cbopt.io.formats.quantities import is_quantity
from cbopt.io.source import Source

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
_LONGEST_CELL = 2**31 - 1  # a polygon as text is often longer than the csv module's own limit


def decode(content: bytes, source: Source, *, is_whole: bool = True) -> tuple[str, str]:
    """The text, and its encoding. The start of a file may end within a character."""
    flag = source.flag("encoding")
    encoding = source.options.encoding or next(
        (name for mark, name in _MARKS if content.startswith(mark)), None
    )
    head = content[:2000]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        "".encode(encoding or "utf-8")  # which refuses a codec that is not for text
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(content, is_whole)
    except LookupError:
        raise InputError(f"{flag} {encoding} is not an encoding that Python knows.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{source} is not {encoding} text ({error}); set {flag}.") from None
        if 0 in content:
            raise InputError(f"{source} is {_NO_TABLE}.") from None
        if re.search(_NOT_WESTERN, content):
            raise InputError(
                f"{source} is not UTF-8, and does not look like Western text; name its code page "
                f"with {flag}, such as cp1251, gbk or shift_jis."
            ) from None
        encoding = "cp1252"
        source.note(
            f"{source} is not UTF-8, so its text was read as {encoding}; {flag} changes that."
        )
        text = content.decode(encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{source} is {_NO_TABLE}.")
    return text, encoding or "utf-8"


def lines_of(text: str) -> list[str]:
    """With their ends. Unlike `splitlines`, only CR and LF end a line."""
    return io.StringIO(text, newline="").readlines()


def split(text: str, source: Source) -> tuple[list[Row], str, Ledger]:
    """The rows that are not blank, the delimiter, and the account of all other lines."""
    csv.field_size_limit(_LONGEST_CELL)
    options, lines = source.options, lines_of(text)
    declared = re.match(r'"?sep=(.)"?\r?\n', text)
    skipped = min(max(options.skip_rows, 1 if declared else 0), len(lines))
    delimiter = options.delimiter or (declared[1] if declared else _sniffed(lines[skipped:]))
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1:
        raise InputError(f"{source.flag('delimiter')} must be one character, or tab or space.")
    try:
        records = list(records_of(lines[skipped:], delimiter, strict=True))
    except csv.Error as error:
        if "expected after" not in str(error):  # text after a closing quote is harmless
            raise InputError(f"{source} has a quote that is never closed ({error}).") from None
        records = list(records_of(lines[skipped:], delimiter))
    ledger, rows, blank, line = Ledger(source, len(lines)), list[Row](), [], skipped + 1
    ledger.enter(range(1, line), Fate.SKIPPED)
    for span, cells in records:
        if is_blank(cells):
            blank.append(line)
        else:
            rows.append((line, cells))
        if span > 1:
            _check_not_rows(lines[line - 1 : line - 1 + span], delimiter, source, line)
            ledger.enter(range(line + 1, line + span), Fate.CONTINUED)
        line += span
    ledger.enter(blank, Fate.BLANK)
    return rows, delimiter, ledger


def records_of(
    lines: list[str], delimiter: str, *, strict: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """Each record's count of lines, and its cells."""
    if delimiter == " ":
        for line in lines:
            quoted = re.findall(r'"[^"]*"|\S+', line) if '"' in line else ()
            yield 1, [cell.strip('"') for cell in quoted] or line.split()
        return
    reader, read = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), 0
    for cells in reader:
        yield reader.line_num - read, cells
        read = reader.line_num


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _check_not_rows(lines: list[str], delimiter: str, source: Source, first: int) -> None:
    """A stray quote would make one cell of all the rows up to the next one."""
    counts = {line.count(delimiter) for line in lines if line.strip()}
    have_numbers = all(any(map(is_quantity, it.split(delimiter))) for it in lines if it.strip())
    if len(counts) == 1 and counts != {0} and have_numbers:
        source.ask(
            f"In {source}, a quote joins lines {first} to {first + len(lines) - 1} into one row, "
            "although each looks like a row; remove the stray quote"
        )


def _sample(lines: list[str], delimiter: str) -> list[list[str]]:
    filled = (cells for _, cells in records_of(lines, delimiter) if not is_blank(cells))
    return list(islice(filled, SNIFFED_ROWS))


def _sniffed(lines: list[str]) -> str:
    numeric_share, has_worded_commas = {}, False
    # What a quoted cell or a point such as SRID=4326;POINT(1 2) holds is no delimiter.
    head = re.sub(
        r'(?<![^\t;|, \r\n])"([^"]*)"',
        lambda quoted: '"' + re.sub(r"[\t;|]", "_", quoted[1][:100]) + '"',
        "".join(lines[: 20 * SNIFFED_ROWS]),
    )
    lines = lines_of(re.sub(r"(SRID=\d+;)?POINT ?Z?M? ?\([-+.\de ]+\)", "0", head, flags=re.I))
    for delimiter in "\t;|, ":
        try:
            sample = _sample(lines, delimiter)
        except csv.Error:
            continue
        rows = [cells for cells in sample if not may_be_comment(cells, delimiter)] or sample
        rows = rows[len(rows) // 3 :]  # past any title
        if sum(len(cells) > 1 for cells in rows) <= 0.6 * len(rows):
            continue
        if delimiter not in ", ":
            # A list within one cell, such as a;b;c, does not reach the header.
            widths = set(map(len, _sample(lines, ",")))
            return delimiter if len(sample[0]) > 1 or len(widths) > 1 or widths == {1} else ","
        cells = [cell for row in rows for cell in row[:30]]
        numeric_share[delimiter] = sum(map(_is_one_value, cells)) / len(cells)
        has_worded_commas = any("," in cell and not holds_numbers(cell) for cell in cells)
    # Between spaces, a comma belongs within a number. "3 Broadway,Town" is an address and a town.
    if "," in numeric_share and has_worded_commas:
        return ","
    return max(numeric_share, key=lambda delimiter: numeric_share[delimiter], default=",")


def _is_one_value(cell: str) -> bool:
    """Two bare numbers in a cell rather suggest that this is the wrong delimiter."""
    return is_quantity(cell) or (holds_numbers(cell) and not re.fullmatch(r"[-+\d\s]*[\d,]*", cell))
