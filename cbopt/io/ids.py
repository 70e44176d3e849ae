"""Columns that name rows, and names that look alike."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.io.table import Table
from cbopt.io.vocabulary import ID_NAME


def is_id(table: Table, column: int) -> bool:
    """By its name, by leading zeros, or because it is the first column and counts the rows."""
    cells = table.sniffed(column)
    has_zeros = any(re.match(r"0\d", cell) for cell in cells) and all(map(str.isdecimal, cells))
    return (
        column in table.named(ID_NAME) or has_zeros or (column == 0 and _counts_rows(table, column))
    )


def id_column(table: Table, kept: Bools, besides: list[int]) -> int | None:
    """The column that names the rows: all different, and text before numbers."""
    if table.options.id:
        return table.find(table.options.id, "--id")
    others = [at for at in range(len(table.names)) if at not in besides]
    ranked = sorted(
        others,
        key=lambda at: (
            at not in table.named(".*name"),
            not is_id(table, at) or not table.names[at].strip(),
        ),
    )
    for at in ranked:
        if is_id(table, at) or not table.is_numeric(at):
            cells = np.array(table.text(at), object)[kept]
            if all(cells) and len(set(cells)) == len(cells):
                return at
    return None


def _whole_numbers(table: Table, column: int) -> Floats | None:
    if len(table) < 3 or not all(map(str.isdecimal, table.sniffed(column))):
        return None
    return table.values(column)


def _counts_rows(table: Table, column: int) -> bool:
    values = _whole_numbers(table, column)
    return values is not None and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def may_be_id(table: Table, column: int) -> bool:
    values = _whole_numbers(table, column)
    if values is None:
        return False
    if column == 0 and len(table.names) > 2 and len(np.unique(values)) == len(values):
        widths = {len(cell) for cell in table.sniffed(0)}
        others = max(len(cell) for at in (1, 2) for cell in table.sniffed(at))
        is_serial = len(widths) == 1 and min(widths) >= max(4, others + 2)
        if is_serial or (len(values) >= 6 and np.all(np.diff(values) > 0)):
            return True
    return len(values) >= 6 and bool(np.all(np.diff(np.sort(values)) == 1))


def spelling(name: str) -> str:
    """A name without its case, its Unicode form and its repeated spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """The groups of different names that share a spelling."""
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(spelling(name), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def note_lookalikes(table: Table, names: Iterable[str], outcome: str = "kept apart") -> None:
    if groups := lookalikes(names):
        more = f", as do {len(groups) - 1:,} more" * (len(groups) > 1)
        table.notes.append(
            f"Warning: {groups[0][0]!r} and {groups[0][1]!r} in {table.source} differ only in "
            "case, "
            f"spacing or Unicode form{more}; they are {outcome}."
        )
