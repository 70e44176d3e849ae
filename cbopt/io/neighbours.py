"""`Connected` from its flags, and from a file with two ids in each row."""

from collections.abc import Callable

import numpy as np

from cbopt.errors import InputError
from cbopt.io.ids import id_column
from cbopt.io.options import ReadOptions
from cbopt.io.reader import read
from cbopt.io.rules import Rows
from cbopt.io.table import Table
from cbopt.problem.rules import Connected, Rule
from cbopt.problem.rules.neighbours import RowPairs
from cbopt.problem.shapes import border_pairs

_DROPPED = -1

Naming = dict[str, int]
"""The row of each id."""


def connected_rules(
    options: ReadOptions, rows: Rows | None, ids: Callable[[], list[str]]
) -> list[Rule]:
    """`ids` gives the names by which the command calls its rows."""
    if not options.neighbours:
        if options.connected and rows and rows.table.shapes is not None:
            return [Connected(RowPairs(border_pairs(rows.table.shapes[rows.kept])))]
        return [Connected()] * options.connected
    table = read(options.neighbours, ReadOptions(encoding=options.encoding, header=False))
    if not isinstance(table, Table) or len(table.names) < 2:
        raise InputError(
            f"--neighbours needs a table with two ids a row, unlike {options.neighbours}."
        )
    namings = _namings(rows, ids)
    cells = _cells(table, namings)
    column, naming = _fitting(namings, cells, table.source)
    pairs = np.array([[naming[one], naming[other]] for one, other in cells], int).reshape(-1, 2)
    is_kept = (pairs != _DROPPED).all(axis=1)
    if rows:
        lost = len(pairs) - np.count_nonzero(is_kept)
        rows.table.notes.append(
            f"Read {len(pairs):,} pairs of neighbours from {table.source}, by {column}"
            + f"; {lost:,} are left out with their dropped rows" * bool(lost)
            + "."
        )
    return [Connected(RowPairs(pairs[is_kept]))]


def _namings(rows: Rows | None, ids: Callable[[], list[str]]) -> dict[str, Naming]:
    """Each way in which the file could name the rows. The file need not use the shown one."""
    if rows is None or rows.pairs is not None:
        return {"the rows' ids": _naming(ids())}
    table, numbers = rows.table, np.where(rows.kept, np.cumsum(rows.kept) - 1, _DROPPED).tolist()
    columns = (
        [table.find(table.options.id, "--id")] if table.options.id else range(len(table.names))
    )
    namings = {}
    for at in columns:
        if len(naming := dict(zip(table.text(at), numbers, strict=True))) == len(table):
            namings[f"column {table.listed([at])}"] = naming
        elif table.options.id:
            raise InputError(f"The ids of {table.source} repeat, so neighbours cannot go by them.")
    if id_column(table, rows.kept, []) is None:
        namings["row numbers from 1"] = {str(at + 1): row for at, row in enumerate(numbers)}
    return namings or {"the rows' ids": _naming(ids())}


def _naming(ids: list[str]) -> Naming:
    return {name: row for row, name in enumerate(ids)}


def _cells(table: Table, namings: dict[str, Naming]) -> list[tuple[str, str]]:
    """The first two columns, without a header, and without the index that pandas writes."""
    first = int(len(table.names) > 2 and not table.text(0)[0])
    cells = list(zip(table.text(first), table.text(first + 1), strict=True))
    is_header = first or not any(cell in naming for cell in cells[0] for naming in namings.values())
    return cells[1:] if is_header and not table.has_header and len(cells) > 1 else cells


def _fitting(
    namings: dict[str, Naming], cells: list[tuple[str, str]], source: str
) -> tuple[str, Naming]:
    keys = dict.fromkeys(cell for pair in cells for cell in pair)
    unknown = {name: [key for key in keys if key not in it] for name, it in namings.items()}
    column = min(unknown, key=lambda name: len(unknown[name]))
    if unknown[column]:
        raise InputError(
            f"{source} names {unknown[column][0]!r}, which is no row of the data; by {column}, "
            f"they are like {next(iter(namings[column]))!r}. --id names the column of ids."
        )
    for other, naming in namings.items():
        if not unknown[other] and any(naming[key] != namings[column][key] for key in keys):
            raise InputError(f"{source} could go by {column} or by {other}; say which with --id.")
    return column, namings[column]
