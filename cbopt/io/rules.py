"""Rules and service costs from their flags, and from the columns that those name."""

import math
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.io import numbers
from cbopt.io.options import ReadOptions
from cbopt.io.quantities import PERCENT, is_ambiguous, quantity
from cbopt.io.table import Table
from cbopt.problem.rules import Capacity, Pinned, Reach, Rule
from cbopt.problem.rules.pinned import ByPosition

_LIMITS = ("at_most", "at_least", "within")


class Rows(NamedTuple):
    """Where a problem's rows came from."""

    table: Table
    kept: Bools
    pairs: tuple[Ints, Ints] | None = None  # for a long table, each row's client and site

    def numbers(self, name: str, flag: str, shape: tuple[int, ...] = ()) -> Floats:
        """A column by client, or by pair where a long table has different values for one client."""
        at = self.table.find(name, flag)
        values = self.table.values(at)[self.kept].astype(np.float64)
        if not (is_valid := (values >= 0) & (values < math.inf)).all():
            row = np.flatnonzero(self.kept)[np.argmin(is_valid)]
            raise InputError(
                f"{self.table.place(row, at)} must be a number of 0 or more for {flag}."
            )
        if self.pairs is None:
            return values
        (clients, sites), by_client, by_pair = self.pairs, np.zeros(shape[0]), np.zeros(shape)
        if len(np.unique(clients)) < shape[0]:
            raise InputError(f"Some clients have no row in {self.table.source}, and so no {name}.")
        by_client[clients], by_pair[clients, sites] = values, values
        if np.array_equal(by_client[clients], values):
            return by_client
        if len(np.unique(sites)) < shape[1] or not np.array_equal(by_pair[clients, sites], values):
            raise InputError(f"{self.table.source} needs one {name} for each client or each pair.")
        return by_pair

    def pins(self, name: str) -> dict[int, str]:
        """The filled cells of a column, by client."""
        cells = np.array(self.table.text(self.table.find(name, "--pin")), object)[self.kept]
        pins: dict[int, str] = {}
        for row, cell in enumerate(cells):
            client = row if self.pairs is None else int(self.pairs[0][row])
            if not numbers.is_missing(cell) and pins.setdefault(client, cell) != cell:
                raise InputError(f"One client is pinned both to {pins[client]!r} and to {cell!r}.")
        return pins


class Limit(NamedTuple):
    """One flag of the form [COL=]N."""

    key: str
    column: str | None
    value: float | str  # a number, or a column of the sites' table

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


def limits_of(options: ReadOptions) -> list[Limit]:
    limits = []
    for key in _LIMITS:
        for text in getattr(options, key):
            column, _, value = (each.strip() for each in text.rpartition("="))
            limit = Limit(key, column or None, value)
            limits.append(limit._replace(value=_number(limit, options)))
    return limits


def _number(limit: Limit, options: ReadOptions) -> float | str:
    text = str(limit.value)
    if not options.decimal and "," in text and is_ambiguous(text):
        raise InputError(
            f"In {limit.flag} {text}, the comma could be a decimal mark; leave it out."
        )
    value, unit = quantity(text, options.decimal or ".")
    if limit.key == "within" and unit != PERCENT and not (unit == "" and value < 1):
        raise InputError(f"--within takes a share, such as 5% or COL=5%, not {text!r}.")
    if limit.key != "within" and (unit == PERCENT or not text):
        raise InputError(f"{limit.flag} takes a limit, such as 500 or COL=500, not {text!r}.")
    return text if math.isnan(value) else value


def amount_columns(table: Table) -> list[int]:
    """The columns of demands and of service costs, which must have a number in every row."""
    named = [(each.column, each.flag) for each in limits_of(table.options)]
    named.append((table.options.service, "--service"))
    return list(dict.fromkeys(table.find(name, flag) for name, flag in named if name))


def rule_columns(table: Table) -> list[int]:
    """All the columns that the rules' flags name, which are thus no coordinates and no costs."""
    named = [(table.options.pin, "--pin"), (table.options.current, "--current")]
    groups = [table.find(name, flag) for name, flag in named if name]
    limits = [each.value for each in limits_of(table.options)]
    return (
        amount_columns(table) + groups + [at for at, it in enumerate(table.names) if it in limits]
    )


def capacities(options: ReadOptions, demand_of: Any, sites: Rows | None = None) -> list[Rule]:
    """One for each column that is limited. demand_of(column, flag) gives its name and demands."""
    merged: dict[str | None, dict[str, Any]] = {}
    for limit in limits_of(options):
        name, demand = demand_of(limit.column, limit.flag) if limit.column else (None, None)
        arguments = merged.setdefault(name, {"demand": demand, "name": name})
        if limit.key in arguments:
            raise InputError(f"{limit.flag} is given twice for {name or 'the size'}.")
        if not isinstance(limit.value, str):
            arguments[limit.key] = limit.value
        elif sites is None:
            raise InputError(
                f"{limit.flag} takes a number, such as 500 or COL=500, not {limit.value!r}; only a "
                "table of sites or centres can have a column of limits."
            )
        else:
            arguments[limit.key] = sites.numbers(limit.value, limit.flag)
    return [Capacity(**arguments) for arguments in merged.values()]


def rules_of(
    options: ReadOptions,
    rows: Rows | None,
    sites: Rows | None = None,
    names: list[str] | None = None,
    shape: tuple[int, ...] = (),
    distances: Floats | None = None,
) -> list[Rule]:
    """`names` and `shape` are those of a cost matrix's columns, and of the matrix."""

    def demand_of(column: str, flag: str) -> tuple[str, Floats]:
        table = _with_columns(rows, flag).table
        name = table.listed([table.find(column, flag)])
        return name, _with_columns(rows, flag).numbers(column, flag, shape)

    rules = capacities(options, demand_of, sites)
    if options.reach is not None:
        rules.append(Reach(options.reach, distances))
    if options.pin:
        pins = _with_columns(rows, "--pin").pins(options.pin)
        rules.append(Pinned(ByPosition({row: _group(it, names) for row, it in pins.items()})))
    return rules


def service_of(
    options: ReadOptions, rows: Rows | None, shape: tuple[int, ...] = ()
) -> Floats | None:
    if not options.service:
        return None
    return _with_columns(rows, "--service").numbers(options.service, "--service", shape)


def _with_columns(rows: Rows | None, flag: str) -> Rows:
    if rows is None:
        raise InputError(f"A complete instance has no columns for {flag} to name.")
    return rows


def _group(cell: str, names: list[str] | None) -> int:
    # A column of whole numbers with gaps is often written as 2.0.
    whole = cell.removesuffix(".0")
    if names is None:
        if not whole.isdecimal():
            raise InputError(f"--pin needs the clusters' numbers, from 0, and not {cell!r}.")
        return int(whole)
    name = cell if cell in names else whole
    if (count := names.count(name)) != 1:
        raise InputError(
            f"The pin {cell!r} names {count} sites, not one; ids are like {names[0]!r}."
        )
    return names.index(name)
