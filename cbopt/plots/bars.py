"""Matplotlib's bars for loads, and for the use of what rules limit."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cbopt.api.plans import Plan
from cbopt.arrays import Floats
from cbopt.plots.canvas import group_name, inert
from cbopt.plots.drawing import Bars
from cbopt.plots.measures import (
    Scale,
    comparison,
    key_to_limits,
    level_in_words,
    limits,
    own_limits,
)
from cbopt.problem.rules import Usage

_TITLE_LETTERS, _KEY_LETTERS = 36, 26


def draw_loads(axes: Axes, plan: Plan, first: Plan, bars: Bars, scale: Scale) -> None:
    _draw_bars(axes, np.minimum(plan.loads, 2 * scale.end), bars, "load", scale)
    _draw_level(axes, plan, plan.heaviest, bars, "-")
    names, remark = plan.names, comparison(plan, first)
    if plan.bound > 0:
        _draw_level(axes, plan, plan.bound, bars, ":")
        remark = f"bound {level_in_words(plan, plan.bound, scale)} (dotted), {remark}"
    if bars.are_named:
        axes.set_yticks(range(len(names)), list(map(group_name, names)))
    else:
        axes.set(yticks=[], ylabel=f"{len(names):,} groups, heaviest first")
    remark = textwrap.fill(remark, _TITLE_LETTERS)
    axes.set_title(
        f"heaviest {level_in_words(plan, plan.heaviest, scale)}\n{remark}".strip(),
        loc="left",
        fontsize=10,
    )


def draw_usage(axes: Axes, usage: Usage, bars: Bars) -> None:
    """A bar for each group, in the rows of the loads, with a tick at each of its limits."""
    _draw_bars(axes, usage.used, bars, inert(usage.name), Scale.of_usage(usage))
    for limit in limits(usage):
        _draw_ticks(axes, limit, bars)
    key = textwrap.fill(key_to_limits(usage), _KEY_LETTERS)
    axes.annotate(key, (0, 1), (0, 6), "axes fraction", "offset points", fontsize=10)
    if broken := np.count_nonzero(usage.excess):
        above_key = 6 + 12 * len(key.splitlines())
        axes.set_title(f"{broken} outside the limits", loc="left", fontsize=10, pad=above_key)
    beside = own_limits(usage) if bars.are_named else []
    axes.yaxis.tick_right()
    axes.set_yticks(range(len(beside)), beside, fontsize=8)


def _draw_level(axes: Axes, plan: Plan, level: float, bars: Bars, style: str) -> None:
    if plan.shares is not None:
        _draw_ticks(axes, plan.loads_at(level), bars, style)
    elif level < np.inf:
        axes.axvline(level, color="black", linewidth=1, linestyle=style)


def _draw_ticks(axes: Axes, values: Floats, bars: Bars, style: Any = "-") -> None:
    """One across each bar that has a finite value."""
    at = np.flatnonzero(np.isfinite(values := values[bars.groups]))
    axes.vlines(values[at], at - 0.5, at + 0.5, color="black", linewidth=1, linestyles=style)


def _draw_bars(axes: Axes, lengths: Floats, bars: Bars, name: str, scale: Scale) -> None:
    thickness = 0.76 if bars.are_named else 1.0
    axes.barh(range(len(lengths)), lengths[bars.groups], thickness, color=bars.colors)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / scale.unit:,g}"))
    axes.set(xlabel=scale.titled(name), xlim=(0, 1.05 * scale.end), ylim=(len(lengths) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
