"""Columns that name rows, and the one rule by which two cells name the same thing.

2 and 2.0 are one id. So are spellings that differ in case, spacing, Unicode form or leading zeros,
with a warning, unless the data shows that they are two. A mark such as N/A names nothing, unless a
list of ids has it.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from itertools import chain, compress

import numpy as np

from cbopt.arrays import Floats
from cbopt.io.formats.numbers import is_missing
from cbopt.io.formats.table import Table
from cbopt.io.inference.schema import Role, Schema
from cbopt.io.source import Source
from cbopt.io.vocabulary import ID_NAME

# pandas writes 2.0 where a column has a gap, and R writes 100000 as 1e+05.
_AS_FLOAT = re.compile(r"-?\d+[.,]00?|\d(\.\d+)?e\+[01]\d")


def is_id(table: Table, column: int) -> bool:
    """By its name, by leading zeros, or because it is the first column and counts the rows."""
    cells = table[column].sample
    has_zeros = any(re.match(r"0\d", cell) for cell in cells) and all(map(str.isdecimal, cells))
    return (
        column in table.named(ID_NAME) or has_zeros or (column == 0 and counts_rows(table, column))
    )


def id_column(schema: Schema, used: Collection[str] = ()) -> int | None:
    """The column that names the rows, which is then on record. Its cells must all differ.

    `used` are ids by which another column or table refers to these rows.
    """
    if (decided := schema.one(Role.ID)) is not None:
        return decided
    table, is_current = schema.table, not schema.table.options.as_released
    names, wanted = table.named(".*name"), set(map(spelling, used))

    def has_used(at: int) -> bool:
        return is_current and bool(wanted) and wanted <= set(map(spelling, table[at].text))

    def is_measured(at: int) -> bool:
        """A price index is called an index too, but a census tract's code also has decimals."""
        is_code = at in table.named(".*(name|id|code)|tract|fips")
        is_whole = not table[at].is_numeric or all(map(_is_whole, table[at].filled))
        return is_current and not (is_code or is_whole)

    def rank(at: int) -> tuple[bool, ...]:
        is_named = is_id(table, at) and bool(table.names[at].strip())
        return not has_used(at), is_measured(at), at not in names, not is_named

    for at in sorted((at for at in schema.free if table[at].geometry is None), key=rank):
        if has_used(at) or is_id(table, at) or not table[at].is_numeric:
            cells = list(compress(table[at].text, table.kept))
            if all(cells) and len(set(cells)) == len(cells):
                why = "it has the ids in use" if has_used(at) else "it reads as names"
                schema.assign(Role.ID, [at], f"{why}, and no two are the same")
                return at
    return None


def _whole_numbers(table: Table, column: int) -> Floats | None:
    if len(table) < 3 or not all(map(str.isdecimal, table[column].sample)):
        return None
    return table.values(column)


def counts_rows(table: Table, column: int) -> bool:
    values = _whole_numbers(table, column)
    return values is not None and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def may_be_id(table: Table, column: int) -> bool:
    values = _whole_numbers(table, column)
    if values is None:
        return False
    if column == 0 and len(table.names) > 2 and len(np.unique(values)) == len(values):
        widths = {len(cell) for cell in table[0].sample}
        others = max(len(cell) for at in (1, 2) for cell in table[at].sample)
        is_serial = len(widths) == 1 and min(widths) >= max(4, others + 2)
        if is_serial or (len(values) >= 6 and np.all(np.diff(values) > 0)):
            return True
    return len(values) >= 6 and bool(np.all(np.diff(np.sort(values)) == 1))


def spelling(name: str) -> str:
    """What all the ways of writing one id have in common."""
    if name.isdecimal() and name.isascii():
        return name.lstrip("0") or "0"
    name = _as_whole(name)
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def resolved(
    source: Source, cells: Sequence[str], known: Iterable[str] = (), apart: Collection[str] = ()
) -> list[str]:
    """Each cell in the spelling that stands for its id: that among `known`, or else the first.

    A cell that names nothing becomes "". `apart` has the spellings that are shown to be two ids.
    """
    known, groups = dict.fromkeys(known), dict[str, list[str]]()
    names = {name: name for name in chain(known, cells)}
    for name in names:
        if name in known or not names_nothing(source, name):
            groups.setdefault(spelling(name), []).append(name)
        else:
            names[name] = ""
    outcomes: dict[str, list[list[str]]] = {"taken as one": [], "kept apart": []}
    for key, group in groups.items():
        if len(group) == 1:
            continue
        is_one_number = len(set(map(_as_whole, group))) == 1
        is_doubted = not is_one_number and (key in apart or source.options.as_written)
        if is_doubted or group[1] in known:
            outcomes["kept apart"].append(group)
        else:
            names |= dict.fromkeys(group, group[0])
            outcomes["taken as one"] += [group] * (not is_one_number)
    for outcome, found in outcomes.items():
        if found:
            more = f", as do {len(found) - 1:,} more" * (len(found) > 1)
            way_on = "; --as-written keeps them apart" * (outcome == "taken as one")
            source.warn(
                f"For {source}, {found[0][0]!r} and {found[0][1]!r} differ only in case, spacing, "
                f"zeros or Unicode form{more}. They are {outcome}{way_on}."
            )
    return [names[cell] for cell in cells]


def listed_ids(source: Source, names: list[str]) -> list[str]:
    """A list of ids as it stands, with a warning if some look alike."""
    resolved(source, [], names)
    return names


def names_nothing(source: Source, cell: str) -> bool:
    return not cell or (is_missing(cell) and not source.options.as_written)


def whole_number(name: str) -> int | None:
    """The number that is written as 2 or 2.0. A code such as 007 is none."""
    is_plain = re.fullmatch(r"0|-?[1-9][0-9]{0,14}", whole := _as_whole(name))
    return int(whole) if is_plain else None


def _is_whole(cell: str) -> bool:
    return _as_whole(cell).removeprefix("-").isdecimal()


def _as_whole(name: str) -> str:
    if not _AS_FLOAT.fullmatch(name):
        return name
    number = Decimal(name.replace(",", "."))
    return str(int(number)) if number == int(number) else name
