"""A problem's rules, taken together."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from cbopt.arrays import Ints, frozen
from cbopt.errors import InputError
from cbopt.problem.maps import attribute, is_map
from cbopt.problem.pairs import Costs, DenseCosts
from cbopt.problem.rules.capacity import Capacity, Limits
from cbopt.problem.rules.connected import Connected
from cbopt.problem.rules.graphs import pieces_of
from cbopt.problem.rules.moves import Moves
from cbopt.problem.rules.partners import Apart, Together
from cbopt.problem.rules.pinned import Pinned
from cbopt.problem.rules.reach import Reach
from cbopt.problem.rules.rule import Grouping, Rule, Scope, Usage, Violation
from cbopt.problem.validation import check_choice

if TYPE_CHECKING:
    from cbopt.modeling import Model

R = TypeVar("R", bound=Rule)

KINDS: dict[str, type[Rule]] = {
    each.kind: each for each in (Capacity, Reach, Pinned, Connected, Moves, Together, Apart)
}
_NAMING_COLUMNS = {
    "capacity": "demand",
    "moves": "current",
    "together": "groups",
    "apart": "groups",
}


@dataclass(frozen=True, eq=False)
class Rules:
    """Checked rules, and the problem that they were checked against."""

    scope: Scope = Scope(kind="", rows=0, columns=0, k=0)  # noqa: RUF009 - it is read-only
    each: tuple[Rule, ...] = ()

    @classmethod
    def checked(cls, declared: Any, scope: Scope) -> "Rules":
        rules = cls(scope, tuple(listed(declared)))
        for kind, what in ((Connected, "set of neighbours"), (Moves, "plan for today")):
            if len(rules.of(kind)) > 1:
                raise InputError(f"{kind.__name__} is given twice; a problem has one {what}.")
        if moves := rules.moves:  # it goes first, since other rules may use the names of its groups
            pinned = [group for rule in rules.of(Pinned) for group in rule.named_groups]
            moves = moves.checked(scope, staying=pinned)
            if scope.costs is None:
                scope = replace(scope, column_names=moves.cluster_names(scope))
        each = (moves if moves and rule is rules.moves else rule.checked(scope) for rule in rules)
        rules = cls(scope, tuple(each))
        for rows, columns in (rule.arrays for rule in rules.of(Pinned)):
            assert rules.pins is not None
            if (differs := rules.pins[rows] != columns).any():
                raise InputError(f"Two rules pin {scope.row(rows[differs][0])} differently.")
        return rules

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.each)

    def __len__(self) -> int:
        return len(self.each)

    def of(self, kind: type[R]) -> list[R]:
        return [rule for rule in self if isinstance(rule, kind)]

    def violation(self, grouping: Grouping) -> Violation | None:
        """The worst, or None if every rule holds."""
        found = filter(None, (rule.violation(self.scope, grouping) for rule in self))
        return max(found, default=None) or self.exact_violation(grouping)

    def exact_violation(self, grouping: Grouping) -> Violation | None:
        """A capacity that holds only by its slack, where the problem allows none."""
        for demands, lower, upper in self.exact_limits if self.scope.is_exact else ():
            for group, column in enumerate(grouping.columns):
                used = demands[grouping.labels == group, column].sum()
                if not lower[column] <= used <= upper[column]:
                    where = self.scope.column(column)
                    return Violation(1e-16, f"Capacity is missed by a hair in {where}")
        return None

    def usage(self, grouping: Grouping) -> tuple[Usage, ...]:
        return tuple(filter(None, (rule.usage(self.scope, grouping) for rule in self)))

    def counts(self, grouping: Grouping) -> dict[str, int]:
        return {key: it for rule in self for key, it in rule.counts(self.scope, grouping).items()}

    def notes(self) -> list[str]:
        return [note for rule in self for note in rule.notes(self.scope)]

    def add_rows(self, model: "Model") -> None:
        for rule in self:
            alike = self.of(type(rule))
            number = f"_{alike.index(rule) + 1}" * (len(alike) > 1)
            rule.add_rows(self.scope, model, rule.kind + number)

    @cached_property
    def costs(self) -> Costs:
        """The costs, with inf for the pairs that a rule forbids."""
        costs = self.scope.costs
        assert costs is not None
        for rule in self:
            if not isinstance(costs, DenseCosts):
                costs = rule.restricted(costs)
            elif (allowed := rule.allowed_pairs(self.scope)) is not None and not allowed.all():
                costs = DenseCosts(frozen(np.where(allowed, costs.matrix, np.inf)))
        return costs

    @cached_property
    def only_forbid_pairs(self) -> bool:
        """Whether `costs` says it all, so that a method need know nothing of rules."""
        return all(rule.only_forbids_pairs(self.scope) for rule in self)

    @cached_property
    def pins(self) -> Ints | None:
        """A column for each row, or -1 where it is free. None without any such rule."""
        if not self.of(Pinned):
            return None
        pins = np.full(self.scope.rows, -1)
        for rows, columns in (rule.arrays for rule in self.of(Pinned)):
            pins[rows] = columns
        return frozen(pins)

    @property
    def pairs(self) -> Ints | None:
        """The rows that are neighbours. None without `Connected`."""
        return next((rule.pairs for rule in self.of(Connected)), None)

    @property
    def moves(self) -> Moves | None:
        return next(iter(self.of(Moves)), None)

    @property
    def limits_moves(self) -> bool:
        return self.moves is not None and self.moves.at_most is not None

    @property
    def has_partners(self) -> bool:
        return bool(self.of(Together) or self.of(Apart))

    @property
    def needs_all_points(self) -> bool:
        """Whether some rule names points, so that a search cannot work on a sample of them."""
        return self.pairs is not None or self.limits_moves or self.has_partners

    @cached_property
    def bundles(self) -> Ints | None:
        """For each row, the first of those that it must share a group with. None without any."""
        pairs = [rule.pairs for rule in self.of(Together)]
        return frozen(pieces_of(np.vstack(pairs), self.scope.rows)) if pairs else None

    @cached_property
    def limits(self) -> Limits:
        scope, capacities = self.scope, self.of(Capacity)
        lower, upper = np.zeros((2, scope.columns, len(capacities)))
        for at, rule in enumerate(capacities):
            lower[:, at], upper[:, at] = rule.attainable_band(scope)
        if scope.costs is None and scope.points is None:
            demands = np.zeros((0, 1, len(capacities)))
        elif capacities:
            tables = np.broadcast_arrays(*(rule.demands(scope) for rule in capacities))
            demands = np.stack(tables, axis=2)
        else:
            demands = np.zeros((scope.rows, 1, 0))
        return Limits(frozen(demands), lower, upper)

    @cached_property
    def exact_limits(self) -> list[Limits]:
        """One for each capacity, in integers and fractions."""
        return [rule.exact_limits(self.scope) for rule in self.of(Capacity)]

    def obstacle(self) -> str:
        """Why no solution exists, in the caller's terms; or "" if counting does not show it."""
        scope = self.scope
        if reason := next(filter(None, (rule.obstacle(scope, self.pins) for rule in self)), ""):
            return reason
        for rule in self.of(Apart):
            for one, other in () if self.bundles is None else rule.sharing(self.bundles):
                return f"{scope.row(one)} and {scope.row(other)} must be both together and apart"
        if scope.costs is None or self.costs is scope.costs:
            return ""
        row, least = self.costs.dearest_row()
        if least < np.inf:
            return ""
        if self.pins is None or (pin := self.pins[row]) < 0:
            return f"the rules leave {scope.row(row)} no allowed {scope.noun}"
        is_forbidden = np.isinf(scope.costs.at(np.array([row]), np.array([pin]))[0])
        why = "forbidden" if is_forbidden else "out of reach"
        return f"{scope.row(row)} is pinned to {scope.column(pin)}, which is {why}"


def listed(declared: Any) -> list[Rule]:
    """The argument `rules`: None, one rule, or several."""
    is_many = isinstance(declared, Iterable) and not isinstance(declared, str | Mapping)
    rules = [] if declared is None else list(declared) if is_many else [declared]
    for rule in rules:
        if not isinstance(rule, tuple(KINDS.values())):
            names = ", ".join(each.__name__ for each in KINDS.values())
            raise InputError(f"rules must be a list of rules ({names}), and holds {rule!r:.60}.")
    return rules


def with_attributes(rules: Any, frame: Any) -> list[Rule]:
    """The rules, with the map's column in place of each name of one."""

    def looked_up(rule: Rule) -> Rule:
        if not (is_map(frame) and (name := _NAMING_COLUMNS.get(rule.kind))):
            return rule
        return replace(rule, **{name: attribute(frame, getattr(rule, name), name)})

    return list(map(looked_up, listed(rules)))


def restored(stored: Any) -> tuple[Rule, ...]:
    """The inverse of `Rule.stored`, for a list of rules from a file."""
    if not isinstance(stored, list) or not all(isinstance(each, dict) for each in stored):
        raise InputError("rules must be a list of tables.")
    rules = []
    for arguments in map(dict, stored):
        check_choice(kind := arguments.pop("kind", None), "A rule's kind", KINDS)
        try:
            rules.append(KINDS[kind].restored(arguments))
        except InputError:
            raise
        except (TypeError, KeyError, ValueError) as error:
            raise InputError(f"A {kind} rule has the wrong keys or values ({error}).") from None
    return tuple(rules)
