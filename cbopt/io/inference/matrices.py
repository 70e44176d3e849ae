"""A table with a row per client and a column per site."""

import re
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import InputError
from cbopt.io.formats.columns import Kind
from cbopt.io.formats.table import Table
from cbopt.io.inference.absent import CostSchema, settle_matrix, unreachable_as_inf
from cbopt.io.inference.ids import counts_rows, listed_ids, spelling
from cbopt.io.inference.layouts import is_square, labels_rows
from cbopt.io.inference.rows import settle_rows
from cbopt.io.inference.schema import Role
from cbopt.io.inference.totals import summarises
from cbopt.io.vocabulary import AGGREGATE, ATTRIBUTE, COST
from cbopt.problem.axes import words

_CROSSED = re.compile(r"x+|[\W_]*|no|n\.?a\.?", re.IGNORECASE)
_OTHER_SCALE = 20  # times beyond every other column's values


@dataclass(eq=False)
class MatrixSchema(CostSchema):
    columns: list[int] = field(default_factory=list)  # of the sites; --columns may repeat one
    is_absent: Bools = field(default_factory=lambda: np.zeros((0, 0), bool))  # by cell
    own_columns: list[int] | None = None  # each row's site, if they may be the same places


def matrix_schema(schema: MatrixSchema) -> MatrixSchema:
    """Complete a schema that has only the roles of the flags."""
    table, ids = schema.table, _id_column(schema)
    if table.options.columns:
        columns = [table.find(name, "--columns") for name in table.options.columns.split(",")]
        schema.assign(Role.COST, columns, "--columns says so")
    else:
        schema.assign(Role.COST, columns := _site_columns(schema), "nothing sets them apart")
    if not columns:
        raise InputError(f"{table.source} has no column of costs.")
    given = [""] * len(table) if ids is None else table[ids].text
    clients = [name or str(row) for row, name in enumerate(given, 1)]
    sites = [table.header[at].strip() or str(number) for number, at in enumerate(columns, 1)]
    schema.columns = columns
    schema.clients, schema.sites = (listed_ids(table.source, it) for it in (clients, sites))
    schema.own_columns = _own_columns(clients, sites, is_named=ids is not None and table.has_header)
    costs = unreachable_as_inf(
        schema, columns, np.column_stack([table.values(at) for at in columns])
    )
    corner = "" if ids is None else table.header[ids]
    schema.is_absent = settle_matrix(
        schema, costs, _gaps(table, columns, costs), schema.own_columns, corner
    )
    if schema.absent:
        costs[schema.is_absent] = np.inf
    settle_rows(schema, list(zip(columns, costs.T, strict=True)))
    table.source.note(
        f"Read {table.source} as a matrix, with a row per client and the columns "
        f"{table.listed(columns)}."
    )
    return schema


def _id_column(schema: MatrixSchema) -> int | None:
    if (flagged := schema.one(Role.ID)) is not None:
        return flagged
    table, free = schema.table, schema.free
    texts = [at for at in free if table[at].kind is Kind.TEXT and not _is_crossed_out(table, at)]
    distinct = [at for at in texts if len(set(table[at].text)) == len(table)]
    # A pivot table names no column before its sites, and may have a caption in the first.
    unnamed = list(takewhile(lambda at: table.has_header and not table.names[at].strip(), free))
    if len(unnamed) > 1 and not distinct:
        found, evidence = unnamed[-1:], "it is the last column before those with names"
    elif not table.options.columns and labels_rows(table) and (0 not in texts or not distinct):
        found, evidence = [0], "the first column reads as names"
    else:
        found, evidence = (distinct or texts)[:1], "it is text"
    schema.assign(Role.ID, found, evidence)
    if before := [at for at in unnamed if found and at not in (*found, *texts)]:
        schema.assign(Role.UNUSED, before, "a site would have a name")
        table.source.note(f"Left out for having no name: {table.listed(before)}.")
    return schema.one(Role.ID)


def _gaps(table: Table, columns: list[int], costs: Floats) -> Bools:
    """The cells that are empty or crossed out. Any other that is no number is a fault."""
    gaps = np.isnan(costs)
    for row, at in np.argwhere(gaps & [table[at].is_text for at in columns]):
        column = table[columns[at]]
        gaps[row, at] = column.gaps[row] or _CROSSED.fullmatch(column.text[row])
    return gaps


def _is_crossed_out(table: Table, column: int) -> bool:
    return all(_CROSSED.fullmatch(cell) for cell in table[column].filled)


def _site_columns(schema: MatrixSchema) -> list[int]:
    table, free = schema.table, schema.free
    texts = [at for at in free if table[at].kind is Kind.TEXT and not _is_crossed_out(table, at)]
    columns = [at for at in free if at not in texts]
    if texts:
        schema.assign(Role.UNUSED, texts, "it is text")
        table.source.note(f"Left out as text: {table.listed(texts)}.")
    if is_square(table) or len(columns) < 2:
        return columns
    values = np.column_stack([table.values(at) for at in columns])
    named = [at for at in table.worded(AGGREGATE) if at in columns]
    rest = values[:, [at not in named for at in columns]]
    if totals := [
        at for at in named if summarises(values[:, columns.index(at)], rest, is_named=True)
    ]:
        schema.assign(Role.UNUSED, totals, "its name and its numbers show a summary")
        table.source.note(f"Left out as a summary of the other columns: {table.listed(totals)}.")
        values, columns = (
            values[:, [at not in totals for at in columns]],
            [at for at in columns if at not in totals],
        )
    _check_one_measure(table, columns)
    # Where a caption or a region stands before the rows' numbers, those are no costs.
    has_ids = any(len(set(table[at].text)) == len(table) for at in schema.of(Role.ID))
    numbering = [at for at in columns[:1] if at and not has_ids and counts_rows(table, at)]
    if suspects := numbering + _suspects(table, columns, values):
        raise InputError(
            f"Column {table.listed(suspects[:1])} of {table.source} may be no site; pass it as "
            "--weight or --id, or list the sites with --columns."
        )
    return columns


def _suspects(table: Table, columns: list[int], values: Floats) -> list[int]:
    """The columns that stand apart from the others by their names or their values."""
    by_name = [
        at
        for at in table.worded(rf"{ATTRIBUTE}|(grand|sub)?totals?|sum|lat|lon|lng")
        if at in columns
    ]
    found = by_name if len(by_name) < len(columns) else []
    found += [at for at in columns if table[at].kind in (Kind.PAIRS, Kind.SHAPES)]
    stems = [re.sub(r"\d+", "0", table.header[at].strip()) for at in columns]
    for edge in (0, len(columns) - 1) if len(columns) > 2 else ():
        own, others = values[:, edge], np.delete(values, edge, axis=1)
        sizes = others[np.isfinite(others)]
        # Codes, such as postal ones, are whole, differ from each other, and dwarf every cost.
        is_code = (
            len(sizes) > 5
            and len(set(own)) > 1
            and np.all((own == np.round(own)) & (own > _OTHER_SCALE * sizes.max()))
        )
        other_stems = set(stems[:edge] + stems[edge + 1 :])
        breaks_series = (
            len(columns) > 3
            and len(other_stems) == 1
            and "0" in min(other_stems)
            and "0" not in stems[edge]
        )
        if is_code or breaks_series or summarises(own, others, is_named=False):
            found.append(columns[edge])
    return found


def _check_one_measure(table: Table, columns: list[int]) -> None:
    """Names such as "Hull km" and "Hull min" are one site, measured twice."""
    seen: dict[tuple[str, ...], tuple[int, set[str]]] = {}
    for at in columns:
        parts = words(table.header[at])
        measure = {word for word in parts if re.fullmatch(rf"{COST}|min|mi|hrs", word)}
        first, known = seen.setdefault(
            tuple(it for it in parts if it not in measure), (at, measure)
        )
        if measure and known and measure != known:
            raise InputError(
                f"The columns {table.listed([first, at])} of {table.source} seem to be two "
                "measures of one site; list the costs that count with --columns."
            )


def _own_columns(clients: list[str], sites: list[str], *, is_named: bool) -> list[int] | None:
    """Each row's own column, if the rows and the columns may be the same places."""
    if len(clients) != len(sites):
        return None
    columns = {spelling(name): at for at, name in enumerate(sites)}
    if is_named and set(map(spelling, clients)) == set(columns) and len(columns) == len(sites):
        return [columns[spelling(name)] for name in clients]
    return None if is_named else list(range(len(sites)))
