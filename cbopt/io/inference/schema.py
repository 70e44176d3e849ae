"""What the second stage gives: the role of each column, and the evidence for every decision."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Self

from cbopt.errors import InputError
from cbopt.io.formats.quantities import is_ambiguous, quantity
from cbopt.io.formats.table import Table
from cbopt.io.options import ReadOptions
from cbopt.io.units import PERCENT, Amounts
from cbopt.io.vocabulary import normalized

_LIMITS = ("at_most", "at_least", "within")


class Role(StrEnum):
    COORDINATES = "coordinates"
    SHAPES = "geometry"
    ID = "ids"
    WEIGHT = "weights"
    AMOUNT = "demands or service costs"
    LIMIT = "limits or shares"
    GROUP = "groups"
    COST = "costs"
    CLIENT = "clients"
    SITE = "sites"
    NODE = "nodes"
    LENGTH = "lengths"
    REVERSE = "lengths in reverse"
    DIRECTION = "directions"
    UNUSED = "left out"


class Decision(NamedTuple):
    subject: str  # a role, or a question about the whole table such as "layout"
    outcome: str
    evidence: str
    columns: tuple[int, ...] = ()


class Limit(NamedTuple):
    """One flag of the form [COL=]N."""

    key: str
    column: str | None
    value: Amounts | str  # a number, or the name of a column of limits

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


@dataclass(eq=False)
class Schema:
    """Each kind of table has a subclass with the outcomes that only it needs."""

    table: Table
    decisions: list[Decision] = field(default_factory=list)

    @classmethod
    def flagged(cls, table: Table) -> Self:
        """With the roles that flags give, which are the same in every layout."""
        schema, options = cls(table), table.options
        limits = limits_of(options)
        for role, name, flag in [
            (Role.ID, options.id, table.source.flag("id")),
            (Role.WEIGHT, options.weight, "--weight"),
            *((Role.AMOUNT, limit.column, limit.flag) for limit in limits),
            (Role.AMOUNT, options.service, "--service"),
            (Role.GROUP, options.pin, "--pin"),
            (Role.GROUP, options.current, "--current"),
            (Role.GROUP, options.together, "--together"),
            (Role.GROUP, options.apart, "--apart"),
        ]:
            schema.by_flag(role, name, flag)
        # These columns may as well be in the table of sites.
        for given, flag in [*((it.value, it.flag) for it in limits), (options.shares, "--shares")]:
            if isinstance(given, str):
                own = [at for at in table.every if normalized(table.names[at]) == normalized(given)]
                schema.assign(Role.LIMIT, own, f"{flag} says so")
        _ = table.flagged_units  # a flag that names no column is refused now
        return schema

    def decide(
        self, subject: str, outcome: str, evidence: str, columns: Iterable[int] = ()
    ) -> None:
        self.decisions.append(Decision(subject, outcome, evidence, tuple(columns)))
        if self.table.options.explain:
            self.table.source.note(f"{self.table.source}, {subject}: {outcome} ({evidence}).")

    def assign(self, role: Role, columns: list[int], evidence: str) -> None:
        if columns:
            self.decide(role, self.table.listed(dict.fromkeys(columns)), evidence, columns)

    def by_flag(self, role: Role, name: str | None, flag: str) -> bool:
        """Give the role to the column that a flag names, if it was passed."""
        if name:
            self.assign(role, [self.table.find(name, flag)], f"{flag} says so")
        return bool(name)

    def of(self, *roles: Role) -> list[int]:
        """The columns that have these roles, in the order of the roles."""
        own = (it.columns for role in roles for it in self.decisions if it.subject == role)
        return list(dict.fromkeys(at for columns in own for at in columns))

    def one(self, role: Role) -> int | None:
        return next(iter(self.of(role)), None)

    @property
    def free(self) -> list[int]:
        """The columns that have no role yet."""
        taken = set(self.of(*Role))
        return [at for at in self.table.every if at not in taken]


def limits_of(options: ReadOptions) -> list[Limit]:
    limits = []
    for key in _LIMITS:
        for text in getattr(options, key):
            column, _, value = (each.strip() for each in text.rpartition("="))
            limit = Limit(key, column or None, value)
            amount = flagged_amount(value, limit.flag, options)
            if key == "within":
                as_share(value, limit.flag, options, "5% or COL=5%")
            elif amount.unit == PERCENT or not value:
                raise InputError(
                    f"{limit.flag} takes a limit, such as 500 or COL=500, not {value!r}."
                )
            limits.append(limit if math.isnan(amount.values) else limit._replace(value=amount))
    return limits


def as_share(given: float | str, flag: str, options: ReadOptions, example: str = "2%") -> float:
    """A percentage, or a number below 1. A bare 2 could be meant as either."""
    amount = flagged_amount(given, flag, options)
    if amount.unit != PERCENT and (amount.unit or not amount.values < 1):
        raise InputError(f"{flag} takes a share, such as {example}, not {given!r}.")
    return float(amount.values)


def flagged_amount(given: float | str, flag: str, options: ReadOptions) -> Amounts:
    """A flag's number with its unit, as in 8h or 1.8t; NaN if it is none."""
    if not isinstance(given, str):
        return Amounts(given, "", f"{flag} {given:g}")
    if not options.decimal and "," in given and is_ambiguous(given):
        raise InputError(f"In {flag} {given}, the comma could be a decimal mark; leave it out.")
    return Amounts(*quantity(given, options.decimal or "."), f"{flag} {given}")
