"""Where a table begins among a file's rows, and whether its first row holds names."""

import re

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats import numbers
from cbopt.io.formats.geometries import read_pair
from cbopt.io.formats.quantities import is_quantity, unit_of
from cbopt.io.source import Source
from cbopt.io.vocabulary import ID_NAME, normalized

Row = tuple[int, list[str]]  # its number in the file, and its cells
SNIFFED_ROWS = 60


def holds_numbers(cell: str) -> bool:
    return is_quantity(cell) or read_pair(cell) is not None


def as_triangle(rows: list[Row]) -> tuple[list[str] | None, int, list[Row]] | None:
    """The header, the first row of data and the padded rows, if they form a triangle."""
    if not 3 <= len(rows) <= 2 + max(len(rows[0][1]), len(rows[-1][1])):
        return None
    counts = [sum(map(is_quantity, cells)) for _, cells in rows]
    is_labelled = not any(is_quantity(cells[0]) for _, cells in rows[1:])
    for first in (1, 0) if is_labelled or counts[0] == 0 else (0, 1):
        size, cells = len(rows) - first, rows[first][1][1:]
        is_run = (
            size >= 3
            and set(np.diff(counts[first:])) in ({1}, {-1})
            and counts[first] + counts[-1] <= size + 3
        )
        if is_run and all(is_quantity(cell) or numbers.is_missing(cell) for cell in cells):
            if first and is_labelled and 0 < counts[0] == 2 * counts[1] - counts[2]:
                continue  # the first row is part of the run
            width = max(len(rows) - first + is_labelled, *(len(cells) for _, cells in rows))
            padded = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
            return padded[0][1] if first else None, first, padded
    return None


def may_be_comment(cells: list[str], delimiter: str) -> bool:
    """Whether a row is to be ignored while the table's shape is still unknown."""
    is_spaced = delimiter == " " and not cells[0].strip("#")
    return cells[0].startswith("#") and (is_spaced or not any(map(holds_numbers, cells[1:])))


def is_comment(cells: list[str], width: int) -> bool:
    """Whether a row that begins with # is a remark. Ids such as #12 begin that way too."""
    if not cells[0].startswith("#"):
        return False
    is_spaced = bool(re.match(r"#(#|\s|$)", cells[0]))
    if any(map(holds_numbers, cells[1:])):
        return is_spaced and len(cells) != width
    is_alone = _filled(cells) == 1 < width and not re.match(r"#\S*\d\S*$|#N/A", cells[0])
    return is_spaced or is_alone or len(cells) != width


def find_header(rows: list[Row], source: Source, delimiter: str) -> tuple[list[str] | None, int]:
    """The header's cells, if there is one, and the position of the first row of data."""
    options = source.options
    sample = [cells for _, cells in rows[:SNIFFED_ROWS]]
    plain = [cells for cells in sample if not may_be_comment(cells, delimiter)] or sample
    late = plain[len(plain) // 2 :]
    numeric = [
        at
        for at in range(min(max(map(len, late)), 40))
        if 2 * sum(at < len(cells) and holds_numbers(cells[at]) for cells in late) >= len(late)
    ]
    usual_fill = sorted(map(_filled, late))[len(late) // 2]

    def is_data(cells: list[str]) -> bool:
        own = [cells[at] if at < len(cells) else "" for at in numeric]
        count = sum(map(holds_numbers, own))
        if may_be_comment(cells, delimiter) or (cells[0].startswith("#") and count < len(own)):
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
        is_full = _filled(sample[at]) >= usual_fill and not any(map(holds_numbers, sample[at]))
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
    cells: list[str], later: list[list[str]], numeric: list[int], source: Source
) -> bool:
    """Whether a first row that holds numbers is a header all the same, as for numbered sites."""
    corner, texts = cells[0].strip(), [cell.strip() for cell in cells]
    if len(cells) < 2 or not later:
        return False
    if corner and re.fullmatch(ID_NAME, normalized(corner)):
        return True
    units = [
        {unit_of(row[at]) for at in numeric if at < len(row)} - {None} for row in (cells, later[0])
    ]
    if units[1] == {""} and units[0] and "" not in units[0]:  # names such as 08:00 or 5 km
        return True
    if texts[1:] == [row[0].strip() for row in later[: len(texts) - 1]] and not numbers.is_number(
        corner
    ):
        return True
    counted = texts if numbers.is_number(corner) else texts[1:]
    while not corner and len(counted) > 1 and not counted[0]:  # a caption has a column of its own
        counted = counted[1:]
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
        at < len(texts) and not holds_numbers(texts[at]) and not numbers.is_missing(texts[at])
        for at in numeric
    )
    # pandas calls unnamed columns 0, 1, 2, but a square matrix of distances can begin that way too.
    like_pandas = counts_up and corner == "0" and len(later) + 1 != len(cells)
    if (
        has_words
        or _are_codes(texts, later, numeric)
        or like_pandas
        or (counts_up and len(counted) > 2 and (fractional or counted is not texts))
    ):
        raise InputError(
            f"The first row of {source} could be names or data; pass {source.flag('header')} or "
            f"{source.flag('no-header')}."
        )
    return False


def _are_codes(cells: list[str], later: list[list[str]], numeric: list[int]) -> bool:
    """Whether a row holds distinct whole numbers of one length, longer than any value below."""
    own = [cells[at] for at in numeric if at < len(cells)]
    below = [row[at].strip() for row in later for at in numeric if at < len(row)]
    if len(set(own)) < max(len(own), 2) or len(below) < 6 or not all(map(str.isdecimal, own)):
        return False
    longest = max(len(re.split(r"[.,]", cell)[0]) for cell in below)
    return len(set(map(len, own))) == 1 and len(own[0]) > max(longest, 2)


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)
