"""Rechecking a result's rules: that they hold, and that they are the ones the caller meant."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.problem.amounts import Tally
from cbopt.problem.rules import Capacity, Grouping, Rule, Rules, Usage
from cbopt.result import Result
from cbopt.verification.report import Check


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


def agreement(stored: Rules, given: Rules) -> Check:
    """A bound or `infeasible` holds under further rules, but not under fewer or looser ones."""
    for rule in stored:
        if not any(_is_same(rule, other) for other in given):
            return Check("rules", False, f"it was solved under {rule}, which is not among these")
    return Check("rules", True, "it was solved under none but these")


def rule_checks(rules: Rules, grouping: Grouping) -> Iterator[Check]:
    for rule in rules:
        breach = rule.breach(rules.scope, grouping)
        yield Check(rule.kind, breach is None, breach.text if breach else f"{rule} holds")


def usage_checks(result: Result, found: tuple[Usage, ...], noise: float) -> Iterator[Check]:
    """`noise` is how far rounded centres can move a distance."""
    is_same = len(result.usage) == len(found) and all(
        stated.name == true.name and all(map(_is_close, stated[1:], true[1:], [noise] * 3))
        for stated, true in zip(result.usage, found, strict=True)
    )
    if not is_same:
        yield Check("usage", False, "its groups do not use what it states")


def _is_same(one: Rule, other: Rule) -> bool:
    ours, theirs = (rule.stored() | {"name": "", "links": ""} for rule in (one, other))
    return ours.keys() == theirs.keys() and all(
        value == theirs[key] if isinstance(value, str | list) else _is_close(value, theirs[key])
        for key, value in ours.items()
    )


def _is_close(one: Any, other: Any, noise: float = 0.0) -> bool:
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, 1e-10, noise))
