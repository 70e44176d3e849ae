"""Rechecking a result's rules: that they hold, and that they are the ones the caller meant."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.problem.amounts import Tally
from cbopt.problem.rules import Capacity, Connected, Grouping, Moves, Pinned, Reach, Rule, Rules
from cbopt.problem.rules.connected import Adjacency
from cbopt.problem.rules.partners import Partners
from cbopt.problem.rules.pinned import ByPosition
from cbopt.result import Result
from cbopt.verification.checker.instance import FlawError, Instance, heaviest_load
from cbopt.verification.facts import Facts
from cbopt.verification.report import Check
from cbopt.verification.solutions import GLOBE_BLUR, meets, usage_of
from cbopt.verification.trees import statement


def with_demands(stored: tuple[Rule, ...], given: list[Rule]) -> list[Rule]:
    """Data in parts leaves only a demand's name in a result. The caller's rules fill that in."""
    capacities = iter(rule for rule in given if isinstance(rule, Capacity))
    rules = []
    for rule in stored:
        twin = next(capacities, None) if isinstance(rule, Capacity) else None
        if twin and isinstance(rule, Capacity) and isinstance(rule.demand, str | Tally):
            rule = replace(rule, demand=twin.demand)
        rules.append(rule)
    return rules


def reordered(rule: Rule, order: Ints) -> Rule:
    """A checked rule, for the table whose row j is row order[j] of the one that it came with."""
    moved = np.argsort(order)
    if isinstance(rule, Capacity):
        return rule if rule.demand is None else replace(rule, demand=rule.demand[order])
    if isinstance(rule, Reach):
        return rule if rule.distances is None else replace(rule, distances=rule.distances[order])
    if isinstance(rule, Pinned):
        return Pinned(ByPosition({int(moved[row]): group for row, group in rule.pins.items()}))
    if isinstance(rule, Partners):
        return replace(rule, groups=rule.groups._replace(codes=rule.groups.codes[order]))
    if isinstance(rule, Moves):
        groups = rule.current.groups._replace(codes=rule.current.groups.codes[order])
        return replace(rule, current=rule.current._replace(groups=groups))
    assert isinstance(rule, Connected), "a rule with rows needs its case here"
    return Connected(Adjacency(moved[rule.pairs], moved[rule.links]))


def agreement(stored: Rules, given: Rules, closeness: float) -> Check:
    """A bound or `infeasible` holds under further rules, but not under fewer or looser ones.

    Numbers of the two may differ by the share `closeness`.
    """
    for rule in stored:
        if not any(_is_same(rule, other, closeness) for other in given):
            return Check("rules", False, f"it was solved under {rule}, which is not among these")
    return Check("rules", True, "it was solved under none but these")


def has_same_rules(fewer: Facts, facts: Facts) -> bool:
    """Whether a problem with one group fewer was posed under the same declarations.

    Today's groups may then have other labels, so pins go by today's names.
    """

    def declared(rule: Rule, owner: Facts) -> Rule:
        if not (owner.has_points and owner.today and isinstance(rule, Moves | Pinned)):
            return rule
        if isinstance(rule, Moves):
            return replace(rule, current=rule.current.groups.cells)
        names = dict(zip(owner.today.homes, _todays_names(owner), strict=True))
        return Pinned({row: names.get(label, label) for row, label in rule.pins.items()})

    if fewer.has_points and fewer.today and None in fewer.today.homes:
        # Where some group must close, only its number or a pin may reserve a label for another.
        for name, home in zip(_todays_names(fewer), fewer.today.homes, strict=True):
            if home not in (None, name, *fewer.pins.values()):
                return False
    return len(fewer.rules) == len(facts.rules) and all(
        _is_same(declared(one, fewer), declared(other, facts), 0.0)
        for one, other in zip(fewer.rules, facts.rules, strict=True)
    )


def _todays_names(facts: Facts) -> tuple[Any, ...]:
    return tuple(facts.of(Moves)[0].current.groups.names)


def rule_checks(facts: Facts, rules: Rules, grouping: Grouping) -> Iterator[Check]:
    for rule in rules:
        yield _verdict(rule, rules, grouping, meets(facts, rule, grouping))


def exact_rule_checks(facts: Facts, rules: Rules, grouping: Grouping) -> Iterator[Check]:
    """With no slack, and for means at the true centres."""
    groups, labels = grouping.columns.tolist(), grouping.columns[grouping.labels].tolist()
    for rule in rules:
        try:
            heaviest_load(Instance(statement(Facts(facts.problem, (rule,)))), groups, labels)
            yield _verdict(rule, rules, grouping, holds=True)
        except FlawError:
            yield _verdict(rule, rules, grouping, holds=False)


def _verdict(rule: Rule, rules: Rules, grouping: Grouping, holds: bool) -> Check:
    """The rule itself is asked only for the words."""
    if holds:
        return Check(rule.kind, True, f"{rule} holds")
    violation = rule.violation(rules.scope, grouping)
    return Check(rule.kind, False, violation.text if violation else f"{rule} does not hold exactly")


def usage_checks(result: Result, facts: Facts, grouping: Grouping) -> Iterator[Check]:
    found = list(filter(None, (usage_of(facts, rule, grouping) for rule in facts.rules)))
    noise = GLOBE_BLUR if facts.has_points and facts.radius else 0.0
    is_same = len(result.usage) == len(found) and all(
        stated.name == true.name and all(map(_is_close, stated[1:], true[1:], [noise] * 3))
        for stated, true in zip(result.usage, found, strict=True)
    )
    if not is_same:
        yield Check("usage", False, "its groups do not use what it states")


def _is_same(one: Rule, other: Rule, closeness: float) -> bool:
    ours, theirs = (rule.stored() | {"name": "", "links": ""} for rule in (one, other))
    return ours.keys() == theirs.keys() and all(
        _is_equal(value, theirs[key], closeness) for key, value in ours.items()
    )


def _is_equal(one: Any, other: Any, closeness: float) -> bool:
    if isinstance(one, str | list):  # an array would make text of the numbers among labels
        return bool(one == other)
    return _is_close(one, other, share=closeness) if closeness else np.array_equal(one, other)


def _is_close(one: Any, other: Any, noise: float = 0.0, share: float = 1e-10) -> bool:
    one, other = np.asarray(one, float), np.asarray(other, float)
    return one.shape == other.shape and bool(np.allclose(one, other, share, noise))
