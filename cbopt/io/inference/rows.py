"""Rows that hold no point or client: totals, facts about a matrix's sites, and rows with gaps."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.ledger import Fate
from cbopt.io.formats.numbers import is_number
from cbopt.io.formats.table import Table
from cbopt.io.inference import totals
from cbopt.io.inference.schema import Role, Schema
from cbopt.io.vocabulary import is_attribute

_EDGE = 3  # rows at either end, where people put what they know of each column
_NEVER_NEGATIVE = {Role.WEIGHT: "weight", Role.COST: "cost", Role.LENGTH: "length"}


class _Margins(NamedTuple):
    rows: list[int]
    is_certain: bool = False  # names and numbers agree, so nobody need be asked
    fault: str = "is a row of totals; remove it"


def settle_rows(
    schema: Schema,
    numbers: Sequence[tuple[int, Floats]],
    keys: Sequence[int] = (),
    known: Collection[str] = (),
) -> None:
    """Enter the rows that do not count in the table's ledger, or ask about them.

    Args:
        numbers: Columns with their values. Those of weights and amounts are added here.
        keys: Columns whose every cell must name something.
        known: Ids, among which a mark such as NA is a name.
    """
    table, given = schema.table, {at for at, _ in numbers}
    more = [at for at in schema.of(Role.AMOUNT, Role.WEIGHT) if at not in given]
    numbers = [*numbers, *((at, table.values(at)) for at in more)]
    columns, costs = [at for at, _ in numbers], set(schema.of(Role.COST))
    may_be_infinite = costs | set(schema.of(Role.LENGTH, Role.REVERSE))
    faults = [np.isnan(it) if at in may_be_infinite else ~np.isfinite(it) for at, it in numbers]
    faults += [_lacks_name(table, at, known) for at in keys]
    bad = np.column_stack(faults or [np.zeros(len(table), bool)]) & table.kept[:, None]
    is_faulty = np.asarray(bad.any(axis=1))
    if columns:
        values = np.column_stack([each for _, each in numbers])
        margins = _margins(table, columns, values, are_costs=bool(costs), are_pairs=bool(keys))
        is_faulty[margins.rows] = not margins.is_certain
        _settle_margins(table, margins)
    if is_faulty.any():
        if not table.options.drop_missing or is_faulty[table.kept].all():
            row, at = np.argwhere(bad & is_faulty[:, None])[0] if bad.any() else (0, 0)
            column = [*columns, *keys][at]
            is_cost = column in costs and not keys
            raise _gap(table, row, column, is_faulty, is_key=column in keys, is_cost=is_cost)
        table.ledger.enter(table.lines[is_faulty], Fate.INCOMPLETE)
    _check_signs(schema, numbers)


def _lacks_name(table: Table, at: int, known: Collection[str]) -> Bools:
    lacks = table[at].gaps.copy()
    for row in np.flatnonzero(lacks):
        cell = table[at].text[row]
        lacks[row] = not cell or not (cell in known or table.options.as_written)
    return lacks


def _settle_margins(table: Table, margins: _Margins) -> None:
    if margins.is_certain:
        table.ledger.enter(table.lines[margins.rows], Fate.TOTAL)
    elif margins.rows and not table.options.drop_missing:
        raise InputError(
            f"{table.source}, row {table.lines[margins.rows[0]]} {margins.fault}, or pass "
            "--drop-missing."
        )


def _gap(
    table: Table, row: int, column: int, is_faulty: Bools, *, is_key: bool, is_cost: bool
) -> InputError:
    cell, ways = table[column].text[row], []
    what = "names nothing" if is_key else "is not a finite number"
    fault = f"has {cell[:40]!r}, which {what}" if cell else "is empty"
    if is_cost:
        ways.append("write inf to forbid a pair, or pass --absent forbid")
    if is_key and cell:
        ways.append("--as-written takes it as a name")
    ways.append(
        "no row is complete"
        if is_faulty[table.kept].all()
        else f"--drop-missing skips such rows ({is_faulty.sum():,} of {len(table):,})"
    )
    if re.search(r"\d[.,]\d", cell) and is_number(cell):
        ways.append(f"{table.source.flag('decimal')} sets the decimal mark")
    return InputError(f"{table.place(row, column)} {fault}; {'; '.join(ways)}.")


def _check_signs(schema: Schema, numbers: Sequence[tuple[int, Floats]]) -> None:
    table, kept = schema.table, schema.table.kept
    nouns = {at: noun for role, noun in _NEVER_NEGATIVE.items() for at in schema.of(role)}
    for at, values in numbers:
        if at in nouns and (is_negative := (values < 0) & kept).any():
            row = np.argmax(is_negative)
            is_mark = nouns[at] != "weight" and len(set(values[is_negative])) == 1
            way_on = f"; if it means no road, pass --unreachable {values[row]:.15g}" * is_mark
            raise InputError(
                f"{table.place(row, at)} is negative, which a {nouns[at]} cannot be{way_on}."
            )


def _margins(
    table: Table, columns: list[int], values: Floats, *, are_costs: bool, are_pairs: bool
) -> _Margins:
    labels = [table[at] for at in sorted(set(table.every) - set(columns)) if table[at].is_text]
    sites = [table.names[at] for at in columns] if are_costs and not are_pairs else []
    called = sorted({row for column in labels[:3] for row in totals.rows_called_total(column)})
    sums, last = totals.total_rows(values, called), len(values) - 1
    if not sums and _ends_in_total(labels):
        is_greatest = np.all((values[-1] > values[:-1]) | np.isnan(values[:-1]))
        sums = [last] if are_costs or is_greatest else []
        if not sums:
            table.source.note(
                f"Row {table.lines[-1]} is called a total, and is kept since it is none."
            )
    elif not sums and table[columns[0]].is_written and totals.ends_in_sums(values):
        sums = [last]
    facts = _facts(labels, sites) if sites else []
    if sites:
        rest = np.delete(np.arange(len(values)), sums + facts)
        sums += rest[totals.closing_summaries(values[rest])].tolist()
    if facts:
        fault = "seems to describe the sites, and to be no client; rename or remove it"
        return _Margins(facts + sums, fault=fault)
    return _Margins(sums, bool(sums) and sums == called and totals.are_plain_sums(values, sums))


def _ends_in_total(labels: list[Column]) -> bool:
    last = (re.sub(r"[\s_.-]", "", column.cells[-1]) for column in labels)
    return any(re.fullmatch(r"(grand|sub)?(totals?|sum):?", cell, re.I) for cell in last)


def _facts(labels: list[Column], sites: list[str]) -> list[int]:
    """Rows with a name such as Capacity, in a column whose other names are not of that kind."""
    for cells in (column.text for column in labels[:1]):
        rows = range(len(cells))
        edges = sorted({*rows[:_EDGE], *rows[-_EDGE:]})
        found = [row for row in edges if is_attribute(cells[row]) and cells[row] not in sites]
        if 2 * len(found) <= len(edges):
            return found
    return []
