"""Rules and service costs from their flags, and from the columns that those name."""

import math
from collections.abc import Callable, Collection
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.errors import InputError
from cbopt.io import units
from cbopt.io.building.amounts import amounts_of
from cbopt.io.formats.numbers import is_missing
from cbopt.io.formats.table import Table
from cbopt.io.inference.ids import names_nothing, resolved, spelling, whole_number
from cbopt.io.inference.schema import Limit, Schema, flagged_amount, limits_of
from cbopt.io.source import Source
from cbopt.io.units import Amounts
from cbopt.problem.rules import Apart, Capacity, Moves, Pinned, Reach, Rule, Together
from cbopt.problem.rules.labelling import MISSING, Labelling
from cbopt.problem.rules.moves import CLOSED, Today
from cbopt.problem.rules.pinned import ByPosition
from cbopt.problem.validation import check_matrix_fits


class Rows(NamedTuple):
    """Where a problem's clients or sites came from."""

    schema: Schema
    # In a long table: each row's client and site, and how many there are of each.
    pairs: tuple[Ints, Ints] | None = None
    shape: tuple[int, ...] = ()

    @property
    def table(self) -> Table:
        return self.schema.table

    def amounts(self, name: str, flag: str) -> Amounts:
        """A column by client, or by pair where a long table has different values for one client."""
        amounts = self._checked(name, flag)
        if self.pairs is None:
            return amounts
        if (by_client := self._gathered(amounts.values, 0, name)) is not None:
            return amounts._replace(values=by_client)
        check_matrix_fits(*self.shape)
        by_pair = np.zeros(self.shape)
        by_pair[self.pairs] = amounts.values
        is_whole = len(np.unique(self.pairs[1])) == self.shape[1]
        if not (is_whole and np.array_equal(by_pair[self.pairs], amounts.values)):
            raise InputError(f"{self.table.source} needs one {name} for each client or each pair.")
        return amounts._replace(values=by_pair)

    def limits(self, name: str, flag: str) -> Amounts:
        """A column by site, of a table of sites or of a long table."""
        if self.pairs is None:
            return self._checked(name, flag)
        # A long table may state a site's limit in just one of its rows.
        amounts = self._checked(name, flag, may_lack=True)
        if (by_site := self._gathered(amounts.values, 1, name)) is None:
            raise InputError(f"{self.table.source} needs one {name} for each site, for {flag}.")
        return amounts._replace(values=by_site)

    def groups(self, name: str, flag: str, known: Collection[str] = ()) -> list[str]:
        """The id that a column names for each client, as `known` spells it, or "". In a long
        table, one of a client's rows will do."""
        table, at = self.table, self.table.find(name, flag)
        cells = resolved(table.source, list(compress(table[at].text, table.kept)), known)
        if self.pairs is None:
            return cells
        groups, clients = [""] * self.shape[0], self.pairs[0]
        for place, cell in compress(enumerate(cells), cells):
            if (earlier := groups[clients[place]]) not in ("", cell):
                raise InputError(
                    f"{table.place(np.flatnonzero(table.kept)[place], at)} has {cell!r}, but the "
                    f"same client is also at {earlier!r}."
                )
            groups[clients[place]] = cell
        return groups

    def every_group(self, name: str, flag: str) -> list[str]:
        """`groups` of points, where each must have one."""
        table, groups = self.table, self.groups(name, flag)
        if "" in groups:
            row, at = np.flatnonzero(table.kept)[groups.index("")], table.find(name, flag)
            cell = table[at].text[row]
            fault = f"has {cell!r}, which names nothing" if cell else "is empty"
            way_on = ", and --as-written takes it as a name" * bool(cell)
            raise InputError(f"{table.place(row, at)} {fault}; {flag} needs every group{way_on}.")
        return groups

    def labelling(self, name: str, flag: str, known: Collection[str] = ()) -> Labelling:
        """`groups`, for a rule. Unless they are `known` ids, whole numbers are numbers."""
        table, groups = self.table, self.groups(name, flag, known)
        cells = set(compress(table[table.find(name, flag)].text, table.kept))
        if marks := {it for it in cells if it and names_nothing(table.source, it)} - set(known):
            table.source.warn(
                f"For {flag}, {min(marks)!r} counts as an empty cell; --as-written takes it as a "
                "name."
            )
        labelling = Labelling.of(groups)
        numbers = list(map(whole_number, labelling.names))
        if known or None in numbers or len(set(numbers)) < len(numbers):
            return labelling
        ranks = np.append(np.argsort(np.argsort(np.array(numbers, object))), MISSING)
        return Labelling(frozen(ranks[labelling.codes]), tuple(sorted(numbers)))  # type: ignore[type-var]

    def _checked(self, name: str, flag: str, *, may_lack: bool = False) -> Amounts:
        table, at = self.table, self.table.find(name, flag)
        amounts = amounts_of(table, at)
        values = amounts.values.astype(np.float64)
        is_valid = (values >= 0) & (values < math.inf)
        if not (is_valid := is_valid | table[at].gaps[table.kept] if may_lack else is_valid).all():
            row = np.flatnonzero(table.kept)[np.argmin(is_valid)]
            raise InputError(f"{table.place(row, at)} must be a number of 0 or more for {flag}.")
        return amounts._replace(values=values)

    def _gathered(self, values: Floats, side: int, name: str) -> Floats | None:
        """The value of each client (0) or site (1), or None if the rows of one disagree."""
        assert self.pairs is not None
        owners, stated = self.pairs[side][~np.isnan(values)], values[~np.isnan(values)]
        gathered = np.full(self.shape[side], np.nan)
        gathered[owners] = stated
        if np.isnan(gathered).any():
            noun = ("clients", "sites")[side]
            raise InputError(f"Some {noun} have no {name} in any row of {self.table.source}.")
        return gathered if np.array_equal(gathered[owners], stated) else None


class Costs(NamedTuple):
    """What rules need to know of the costs."""

    unit: Amounts  # without values: the unit of the distances, and where it comes from
    names: list[str] | None = None  # of a matrix's columns
    sites: Rows | None = None  # where the sites have rows of their own


def capacities(
    source: Source, demand_of: Callable[[str, str], tuple[str, Amounts]], sites: Rows | None = None
) -> list[Rule]:
    """One for each column that is limited. demand_of(column, flag) gives its name and demands."""
    merged: dict[str | None, dict[str, Any]] = {}
    for limit in limits_of(source.options):
        name, demand = demand_of(limit.column, limit.flag) if limit.column else (None, None)
        arguments = merged.setdefault(name, {"demand": demand and demand.values, "name": name})
        if limit.key in arguments:
            raise InputError(f"{limit.flag} is given twice for {name or 'the size'}.")
        arguments[limit.key] = _limit(source, limit, demand, sites)
    return [Capacity(**arguments) for arguments in merged.values()]


def rules_of(source: Source, rows: Rows | None, costs: Costs) -> list[Rule]:
    options = source.options

    def demand_of(column: str, flag: str) -> tuple[str, Amounts]:
        own = _with_columns(rows, flag)
        return own.table.listed([own.table.find(column, flag)]), own.amounts(column, flag)

    rules = capacities(source, demand_of, costs.sites)
    if options.reach is not None:
        rules.append(Reach(as_distance(source, options.reach, "--reach", costs.unit)))
    for kind, name in ((Together, options.together), (Apart, options.apart)):
        if name:
            flag = f"--{kind.kind}"
            rules.append(kind(_with_columns(rows, flag).labelling(name, flag)))
    today = None
    if options.current:
        today = _with_columns(rows, "--current").labelling(
            options.current, "--current", costs.names or ()
        )
        rules.append(_moves(source, today, costs.names))
    elif options.max_moves is not None:
        raise InputError("--max-moves needs today's plan; name its column with --current.")
    if options.pin:
        rules.append(_pinned(source, _with_columns(rows, "--pin"), costs.names, today))
    return rules


def _moves(source: Source, today: Labelling, sites: list[str] | None) -> Moves:
    """A site of today that is not among the sites closes, which the rule notes."""
    if not today.names:
        raise InputError(f"The column {source.options.current!r} for --current names no group.")
    if sites is None:
        return Moves(today, source.options.max_moves)
    if set(today.names).isdisjoint(sites):
        site_named(source, today.names[0], sites, f"{today.names[0]!r} in --current")
    columns = [
        site_named(source, name, sites, f"{name!r} in --current") if name in sites else CLOSED
        for name in today.names
    ]
    return Moves(Today(today, np.array(columns)), source.options.max_moves)


def _pinned(source: Source, rows: Rows, sites: list[str] | None, today: Labelling | None) -> Pinned:
    names = {str(name): name for name in today.names} if today else {}
    known = names if sites is None else set(sites)
    cells = rows.groups(str(source.options.pin), "--pin", sites or names)
    used = [it for it in dict.fromkeys(cells) if it in known or not is_missing(it)]
    groups: dict[str, Any]
    if sites is not None:
        groups = {it: site_named(source, it, sites, f"The pin {it!r}") for it in used}
    else:
        groups = {it: names[it] if it in names else _cluster(source, it, names) for it in used}
    pins = {row: groups[cell] for row, cell in enumerate(cells) if cell in groups}
    return Pinned(pins if sites is None and today else ByPosition(pins))


def service_of(source: Source, rows: Rows | None, unit: Amounts, p: float) -> Floats | None:
    """The service costs in the unit of the distances, to whose p-th power they are added."""
    if not (name := source.options.service):
        return None
    service = _with_columns(rows, "--service").amounts(name, "--service")
    if not service.unit and units.dimension(unit.unit) != "time":
        return np.asarray(service.values)
    if source.options.network and units.dimension(service.unit) == "time" and not unit.unit:
        source.ask(  # bare lengths of roads are as often seconds or metres as minutes
            f"There are times in {service.origin}, and no unit is stated for {unit.origin}; give "
            f"it with {unit.flag}"
        )
    is_alike = units.dimension(service.unit) == units.dimension(unit.unit)
    if service.unit and (p != 1 or (source.options.weight and unit.unit and not is_alike)):
        source.warn(
            f"{service.origin} is in {units.shown(service.unit)}, and is added to weighted or "
            "powered distances, which are not."
        )
        if not is_alike:
            return np.asarray(service.values)
    return np.asarray(units.converted(source, service, unit).values)


def as_distance(source: Source, given: float | str, flag: str, unit: Amounts) -> float:
    """A flag's distance, which is in the unit of the distances unless it has its own."""
    amount = flagged_amount(given, flag, source.options)
    if math.isnan(amount.values):
        raise InputError(f"{flag} takes a number, such as 20 or 20km, not {given!r}.")
    return float(_flag_in_unit(source, amount, unit).values)


def site_named(source: Source, name: str, names: list[str], what: str) -> int:
    if (
        count := names.count(
            spelled := name if name in names else resolved(source, [name], names)[0]
        )
    ) != 1:
        raise InputError(f"{what} names {count} sites, not one; the ids are like {names[0]!r}.")
    return names.index(spelled)


def _limit(source: Source, limit: Limit, demand: Amounts | None, sites: Rows | None) -> Any:
    if isinstance(limit.value, Amounts):
        if limit.key == "within":
            return limit.value.values
        if demand is None and units.dimension(limit.value.unit) not in ("", "pieces"):
            raise InputError(f"{limit.value.origin} would limit a number of rows; write COL=N.")
        return float((_flag_in_unit(source, limit.value, demand) if demand else limit.value).values)
    if sites is None:
        raise InputError(
            f"{limit.flag} takes a number, such as 500 or COL=500, not {limit.value!r}; only a "
            "long table, or one of sites or centres, can have a column of limits."
        )
    limits = sites.limits(limit.value, limit.flag)
    # In a name such as load_min, the word is more likely a minimum than minutes.
    is_minimum = limits.unit == "min" and limit.key == "at_least"
    if demand is None or (is_minimum and units.dimension(demand.unit) != "time"):
        return limits.values
    return units.converted(source, limits, demand).values


def _flag_in_unit(source: Source, amount: Amounts, like: Amounts) -> Amounts:
    """A bare number in a flag is in the unit that the user sees, unless that has become seconds."""
    is_plain = not amount.unit and like.unit not in (units.DURATION, units.CLOCK)
    return amount if is_plain else units.converted(source, amount, like)


def _with_columns(rows: Rows | None, flag: str) -> Rows:
    if rows is None:
        raise InputError(f"A complete instance has no columns for {flag} to name.")
    return rows


def _cluster(source: Source, cell: str, today: Collection[str]) -> int | str:
    """A pin that is none of today's names: a cluster's number, or the name of a new group."""
    if spelling(cell).isdecimal():
        if today:
            source.note(f"The pin {cell} is none of today's groups, so it is a cluster's number.")
        return int(spelling(cell))
    if not today:
        raise InputError(
            f"--pin needs the clusters' numbers from 0, or names from --current, and not {cell!r}."
        )
    return cell
