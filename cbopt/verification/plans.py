"""Recheck what a result says beyond its heaviest load: its budget, its counts and its names."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cbopt.problem.rules import Grouping, Moves
from cbopt.result import Result
from cbopt.verification.facts import Facts
from cbopt.verification.report import AGREEMENT, Check
from cbopt.verification.solutions import counts_of

_FITTING = 1e-6  # a cluster whose centre is fitted again may come out so much heavier
_SECONDS = {"moves": "fewer moves", "cut_edges": "fewer cut edges"}


def budget_checks(facts: Facts, load: Fraction | float, noise: float = 0.0) -> Iterator[Check]:
    """`load` is a fraction wherever it is known exactly."""
    if facts.max_load < math.inf:
        most = facts.max_load
        holds = load <= (most if isinstance(load, Fraction) else most * (1 + 1e-12) + noise)
        stated = f"{float(facts.problem.objective.max_load):.10g}"
        yield Check("max_load", holds, f"{'no' if holds else 'a'} load is above {stated}")


def slack_checks(result: Result, facts: Facts, objective: float, noise: float) -> Iterator[Check]:
    """With a `max_load` and no slack, the load may rise all the way to that."""
    goal, least = facts.problem.objective, result.details.get("least_load")
    if least is None:
        if goal.slack is not None:
            yield Check("slack", False, "it does not state the least load that was found")
    elif not result.lower_bound * (1 - AGREEMENT) - noise <= least < math.inf:
        yield Check("slack", False, "the least load that it states is below its own bound")
    elif goal.slack is not None or "max_load" not in result.parameters:
        slack = goal.slack or 0.0
        margin = AGREEMENT if facts.has_rational_loads else _FITTING
        holds = bool(objective <= least * (1 + slack) * (1 + margin) + noise)
        within = f"{'within' if holds else 'over'} {100 * slack:g}%"
        yield Check("slack", holds, f"{within} above the least load found, {least:.10g}")


def count_checks(result: Result, facts: Facts, grouping: Grouping) -> Iterator[Check]:
    found = counts_of(facts, grouping)
    for key in filter(result.details.__contains__, _SECONDS):
        stated, name = result.details[key], f"number of {key.replace('_', ' ')}"
        if key not in found:
            yield Check(name, False, "none of its rules counts them")
        else:
            other = f", not the stated {stated}" * (stated != found[key])
            yield Check(name, not other, f"{found[key]:,}{other}")
    if facts.today and facts.has_points:
        holds = _has_true_names(list(result.names), facts, grouping, found["moves"])
        yield Check("names", holds, f"the groups {'keep' if holds else 'do not keep'} today's")


def _has_true_names(names: list[object], facts: Facts, grouping: Grouping, moves: int) -> bool:
    """They must differ, and the points whose group changes its name must be those that move."""
    assert facts.today is not None
    today, (groups, homes, _) = facts.of(Moves)[0].current.groups.names, facts.today
    if not len(set(names)) == len(names) == len(grouping.columns):
        return False
    pairs = zip(groups, grouping.labels.tolist(), strict=True)
    renamed = sum(group is not None and today[group] != names[label] for group, label in pairs)
    homed = (name for name, home in zip(today, homes, strict=True) if home is not None)
    return renamed == moves and [names[it] for it in homes if it is not None] == list(homed)


def left_unchecked(result: Result, rechecked_bound: float) -> Iterator[str]:
    """The claims for which a result holds no evidence."""
    least, then = result.details.get("least_load"), result.parameters.get("then")
    is_met = least is None or np.isclose(least, rechecked_bound, 2e-6, 0)
    if result.parameters.get("slack") and not is_met:
        yield f"that {least:.10g}, from which the slack counts, is the least load that was found"
    if result.details.get("then_is_least"):
        yield f"that no plan within its budget has {_SECONDS.get(str(then), 'a lower total')}"
