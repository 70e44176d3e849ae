"""A table with two ids in each row, and the column of the data that those ids go by."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import InputError
from cbopt.io.formats.ledger import Fate
from cbopt.io.formats.table import Table
from cbopt.io.inference.ids import is_id, resolved, spelling
from cbopt.io.inference.rows import settle_rows
from cbopt.io.inference.schema import Role, Schema
from cbopt.io.vocabulary import normalized

DROPPED = -1

Naming = dict[str, int]
"""The position of each id's row among those that count, or DROPPED."""


@dataclass(eq=False)
class NeighbourSchema(Schema):
    pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), int))  # positions, or DROPPED


def neighbour_schema(table: Table, namings: dict[str, Naming]) -> NeighbourSchema:
    """`namings` has each way in which the file could name the rows of the data."""
    if len(table.names) < 2:
        raise InputError(f"--neighbours needs a table with two ids a row, unlike {table.source}.")
    schema = NeighbourSchema(table)
    # pandas writes its index first, under an empty name.
    corner = table.names[0] if table.has_header else table[0].text[0]
    first = int(len(table.names) > 2 and not corner)
    schema.assign(Role.ID, ends := [first, first + 1], "they come first, after any index")
    known = {name for naming in namings.values() for name in naming}
    if not table.has_header:
        _skip_heading(table, ends, set(map(spelling, known)), is_indexed=bool(first))
    settle_rows(schema, [], ends, known)
    cells = [cell for at in ends for cell in compress(table[at].text, table.kept)]
    if table.layout and (stated := _stated(table.names[0], namings)):
        namings = stated
    column = _fitting(namings, cells, table)
    naming = namings[column]
    schema.decide("rows named by", column, "it has all the ids in the file")
    positions = [naming[name] for name in resolved(table.source, cells, naming)]
    schema.pairs = np.array(positions, int).reshape(2, -1).T
    count = np.count_nonzero(schema.pairs[:, 0] != schema.pairs[:, 1])
    lost = np.count_nonzero((schema.pairs == DROPPED).any(axis=1))
    table.source.note(
        f"Read {count:,} pairs of neighbours from {table.source}, by {column}"
        + f"; {lost:,} are left out with their dropped rows" * bool(lost)
        + "."
    )
    if schema.free[first:]:
        table.source.note(f"Only two columns of {table.source} are used, so every row is a pair.")
    return schema


def namings_of(schema: Schema, *, by_position: bool) -> dict[str, Naming]:
    """Each column whose cells all differ. `by_position` adds row numbers from 0, as GAL may use."""
    table, kept = schema.table, schema.table.kept
    positions = np.where(kept, np.cumsum(kept) - 1, DROPPED).tolist()
    flagged = table.options.id and [table.find(table.options.id, "--id")]
    namings, has_ids = {}, False
    for at in flagged or table.every:
        if len(naming := dict(zip(table[at].text, positions, strict=True))) == len(table):
            namings[f"column {table.listed([at])}"] = naming
            has_ids |= is_id(table, at) or not table[at].is_numeric
        elif flagged:
            raise InputError(f"The ids of {table.source} repeat, so neighbours cannot go by them.")
    for start in (1, 0) if by_position else () if has_ids or flagged else (1,):
        namings[f"row numbers from {start}"] = {str(n): it for n, it in enumerate(positions, start)}
    return namings


def _skip_heading(table: Table, ends: list[int], known: set[str], *, is_indexed: bool) -> None:
    """Titles fill one cell, and a header fills both with words that are no ids."""

    def has_ids(row: int) -> bool:
        return any(spelling(table[at].text[row]) in known for at in ends)

    row, last = 0, len(table) - 1
    while row < last and not has_ids(row) and not all(table[at].text[row] for at in ends):
        row += 1
    table.ledger.enter(table.lines[:row], Fate.TITLE)
    if row < last and (is_indexed or not has_ids(row)):
        table.ledger.enter(table.lines[[row]], Fate.HEADER)


def _stated(key: str, namings: dict[str, Naming]) -> dict[str, Naming]:
    """The naming by the column that a GAL or GWT file names as its own."""
    return {
        it: namings[it] for it in namings if key and normalized(it) == normalized(f"column {key}")
    }


def _fitting(namings: dict[str, Naming], cells: list[str], table: Table) -> str:
    keys = {spelling(cell): cell for cell in dict.fromkeys(cells)}
    spelled = {by: {spelling(it): row for it, row in own.items()} for by, own in namings.items()}
    unknown = {by: [keys[key] for key in keys if key not in own] for by, own in spelled.items()}
    column = min(unknown, key=lambda by: len(unknown[by]))
    if unknown[column]:
        raise InputError(
            f"{table.source} names {unknown[column][0]!r}, which is no row of the data; by "
            f"{column}, they are like {next(iter(namings[column]))!r}. --id names their column."
        )
    for other, own in spelled.items():
        # In GAL and GWT, row numbers are only the last resort.
        is_last_resort = table.layout and other.startswith("row") and not column.startswith("row")
        is_rival = not (unknown[other] or is_last_resort)
        if is_rival and any(own[key] != spelled[column][key] for key in keys):
            raise InputError(
                f"{table.source} could go by {column} or by {other}; say which with --id."
            )
    return column
