"""A table with a row per client and a column per site."""

import re

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.ids import note_lookalikes, spelling
from cbopt.io.layouts import is_square, labels_rows
from cbopt.io.matrix import Matrix, mirrored, only_implied_are_absent, weighted
from cbopt.io.numbers import is_missing
from cbopt.io.quantities import CLOCK, DURATION, PERCENT
from cbopt.io.rules import Rows, amount_columns, rule_columns
from cbopt.io.table import Kind, Table
from cbopt.io.totals import summarises
from cbopt.io.vocabulary import AGGREGATE, ATTRIBUTE, COST
from cbopt.problem.axes import words

_CROSSED = re.compile(r"x+|[\W_]*|no|n\.?a\.?", re.IGNORECASE)
_OTHER_SCALE = 20  # times beyond every other column's values


def matrix_of(table: Table, p: float) -> Matrix:
    options = table.options
    weight = [table.find(options.weight, "--weight")] if options.weight else []
    ids, others = (
        _id_column(table),
        [at for at in amount_columns(table) if at not in weight] + weight,
    )
    if options.columns:
        columns = [table.find(name, "--columns") for name in options.columns.split(",")]
    else:
        columns = _site_columns(
            table, [*weight, *rule_columns(table), *([] if ids is None else [ids])]
        )
    if not columns:
        raise InputError(f"{table.source} has no column of costs.")
    given = [""] * len(table) if ids is None else table.text(ids)
    clients = [name or str(row) for row, name in enumerate(given, 1)]
    sites = [table.header[at].strip() or str(number) for number, at in enumerate(columns, 1)]
    _check_one_unit(table, columns)
    costs = _completed(
        table, columns, _same_places(clients, sites, is_named=ids is not None and table.has_header)
    )
    numbers = np.column_stack([costs, *map(table.values, others)])
    values, kept = table.checked_values(columns + others, allow_infinite=True, values=numbers)
    table.check_not_negative(values, kept, columns + others, "cost or weight")
    for names in (clients, sites):
        note_lookalikes(table, names)
    table.notes.append(
        f"Read {table.source} as a matrix, with a row per client and the columns "
        f"{table.listed(columns)}."
    )
    matrix = Matrix(
        values[:, : len(columns)], list(np.array(clients, object)[kept]), sites, table.notes
    )
    matrix.rows = Rows(table, kept)
    return weighted(matrix, p, values[:, -1] if weight else None, options.weight)


def _id_column(table: Table) -> int | None:
    if table.options.id:
        return table.find(table.options.id, "--id")
    texts = [
        at
        for at in range(len(table.names))
        if table.kind(at) is Kind.TEXT
        and not _is_crossed_out(table, at)
        and at not in rule_columns(table)
    ]
    distinct = [at for at in texts if len(set(table.text(at))) == len(table)]
    if not table.options.columns and labels_rows(table) and (0 not in texts or not distinct):
        return 0
    return next(iter(distinct or texts), None)


def _is_crossed_out(table: Table, column: int) -> bool:
    return all(_CROSSED.fullmatch(cell) for cell in table.filled(column))


def _site_columns(table: Table, taken: list[int]) -> list[int]:
    free = [at for at in range(len(table.names)) if at not in taken]
    texts = [at for at in free if table.kind(at) is Kind.TEXT and not _is_crossed_out(table, at)]
    columns = [at for at in free if at not in texts]
    if texts:
        table.notes.append(f"Left out as text: {table.listed(texts)}.")
    if is_square(table) or len(columns) < 2:
        return columns
    values = np.column_stack([table.values(at) for at in columns])
    named = [at for at in table.worded(AGGREGATE) if at in columns]
    rest = values[:, [at not in named for at in columns]]
    if totals := [
        at for at in named if summarises(values[:, columns.index(at)], rest, is_named=True)
    ]:
        table.notes.append(f"Left out as a summary of the other columns: {table.listed(totals)}.")
        values, columns = (
            values[:, [at not in totals for at in columns]],
            [at for at in columns if at not in totals],
        )
    _check_one_measure(table, columns)
    if suspects := _suspects(table, columns, values):
        raise InputError(
            f"Column {table.listed(suspects[:1])} of {table.source} may be no site; pass it as "
            "--weight, or list the sites with --columns."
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
    found += [at for at in columns if table.kind(at) in (Kind.PAIRS, Kind.SHAPES)]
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


def _check_one_unit(table: Table, columns: list[int]) -> None:
    by_unit = {frozenset(table.units(at)): at for at in columns if table.is_numeric(at)}
    stated = set().union(*by_unit)
    if len(stated) > 1 or (len(by_unit) > 1 and stated & {PERCENT, DURATION, CLOCK}):
        raise InputError(
            f"The columns {table.listed(sorted(by_unit.values()))} of {table.source} are in "
            "different "
            "units; write all costs in one, or list the sites with --columns."
        )


def _same_places(clients: list[str], sites: list[str], *, is_named: bool) -> list[int] | None:
    """Each row's own column, if the rows and the columns may be the same places."""
    if len(clients) != len(sites):
        return None
    columns = {spelling(name): at for at, name in enumerate(sites)}
    if is_named and set(map(spelling, clients)) == set(columns) and len(columns) == len(sites):
        return [columns[spelling(name)] for name in clients]
    return None if is_named else list(range(len(sites)))


def _completed(table: Table, columns: list[int], own_columns: list[int] | None) -> Floats:
    """The costs, with empty and crossed cells filled where the shape or a flag says how."""
    costs, rule = (
        np.column_stack([table.values(at) for at in columns]).astype(float),
        table.options.absent,
    )
    unreadable = np.isnan(costs)
    for row, at in np.argwhere(unreadable):
        cell = str(table.columns[columns[at]][row]).strip()
        unreadable[row, at] = not (is_missing(cell) or _CROSSED.fullmatch(cell))
    if rule == "mirror" and own_columns is None:
        raise InputError(
            f"--absent mirror needs the same places in the rows and the columns of {table.source}."
        )
    if rule != "forbid" and own_columns is not None:
        square = _without_filler(table, costs[:, own_columns])
        if (reason := only_implied_are_absent(square)) or rule:
            costs[:, own_columns] = mirrored(square)
            if reason:
                table.notes.append(f"{reason}; --absent forbid takes the table as it stands.")
    return np.where(unreadable, np.nan, np.where(np.isnan(costs) & bool(rule), np.inf, costs))


def _without_filler(table: Table, square: Floats) -> Floats:
    """NaN for the numbers that only fill a place: a triangle of zeros, or a huge diagonal."""
    upper = np.triu(np.ones(square.shape, bool), 1)
    diagonal, others = square.diagonal(), square[upper | upper.T]
    for empty, full in ((upper, upper.T), (upper.T, upper)) if len(square) > 3 else ():
        if not square[empty].any() and square[full].all() and not diagonal.any():
            return np.where(empty, np.nan, square)
    is_filler = (
        len(square) > 2
        and len(set(diagonal)) == 1
        and re.fullmatch(r"9{3,}|10{3,}", f"{diagonal[0]:.0f}")
    )
    if is_filler and np.all(others < diagonal[0]):
        if not table.options.absent:
            raise InputError(
                f"The diagonal of {table.source} is all {diagonal[0]:g}, which may be filler; "
                "--absent "
                "mirror makes a place cost 0 to itself, and --absent forbid keeps the numbers."
            )
        return np.where(upper | upper.T, square, np.nan)
    return square
