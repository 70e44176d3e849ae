"""The scales, limits and words that go with the bars, in a picture and on a page alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbopt.api.plans import Plan
from cbopt.arrays import Floats
from cbopt.problem.rules import Usage
from cbopt.problem.rules.rule import amount
from cbopt.status import relative_gap

_LOAD_UNITS = ("", "thousands", "millions", "billions", "trillions")


class Scale(NamedTuple):
    """An axis for bars, in a unit that keeps its numbers short."""

    end: float
    unit: float
    unit_name: str

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        end = float(values[np.isfinite(values)].max(initial=0)) or 1.0
        thousands = int(np.log10(end) // 3) if end >= 1e5 else 0
        is_named = thousands < len(_LOAD_UNITS)
        name = _LOAD_UNITS[thousands] if is_named else f"units of 1e{3 * thousands}"
        return cls(end, 1000.0**thousands, name)

    @classmethod
    def of_loads(cls, plans: Sequence[Plan]) -> "Scale":
        """Under shares, the heaviest group's level can lie beyond the end of every bar."""
        ticks = [plan.loads_at(plans[0].heaviest) for plan in plans if plan.shares is not None]
        return cls.of(np.concatenate([*(plan.loads for plan in plans), *ticks]))

    @classmethod
    def of_usage(cls, usage: Usage) -> "Scale":
        return cls.of(np.concatenate([usage.used, *limits(usage)]))

    def titled(self, name: str) -> str:
        return f"{name}, in {self.unit_name}" if self.unit_name else name

    def short(self, value: float) -> str:
        """With the decimals that the longest bar needs for four digits, or none if it is whole."""
        if self.end < 1e-3:
            return f"{value:.4g}"
        is_whole = value == 0 or (self.unit == 1 and float(value).is_integer())
        decimals = 0 if is_whole else max(0, 3 - int(np.floor(np.log10(self.end / self.unit))))
        return f"{value / self.unit:,.{decimals}f}"


def limits(usage: Usage) -> tuple[Floats, Floats]:
    """Each group's lower and upper limit, or inf where it has none."""
    return np.where(usage.at_least > 0, usage.at_least, np.inf), usage.at_most


def limits_in_words(usage: Usage) -> list[str]:
    """For each group, such as "225 to 275" or "at most 40"."""

    def in_words(least: float, most: float) -> str:
        if least == most:
            return f"exactly {amount(most)}"
        if most == np.inf:
            return f"at least {amount(least)}" if least > 0 else "no limit"
        return f"{amount(least)} to {amount(most)}" if least > 0 else f"at most {amount(most)}"

    return list(map(in_words, usage.at_least, usage.at_most))


def key_to_limits(usage: Usage) -> str:
    """The limits that all groups share, or else their range."""
    if len(words := set(limits_in_words(usage))) == 1:
        return f"limit: {words.pop()}"
    values = np.concatenate(limits(usage))
    least, most = amount(values.min()), amount(values[values < np.inf].max())
    return f"own limits of {least}" if least == most else f"own limits, from {least} to {most}"


def own_limits(usage: Usage) -> list[str]:
    """What goes beside each bar where the groups' limits differ; otherwise nothing."""
    words = limits_in_words(usage)
    return words if len(set(words)) > 1 else []


def level_in_words(plan: Plan, level: float, scale: Scale) -> str:
    """A load in the bars' unit. One over its share has another size, and is given in full."""
    return scale.short(level) if plan.shares is None else f"{amount(level)} per share"


def comparison(plan: Plan, first: Plan) -> str:
    """How a plan's heaviest load stands to that of the result, or the result's to its bound."""
    if plan is not first:
        return plan.beside(first, first.title.lower())
    if plan.verdict:
        return plan.verdict
    return f"gap {relative_gap(plan.heaviest, plan.bound):.2%}" if plan.bound > 0 else ""
