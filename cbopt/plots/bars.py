"""Matplotlib's bars for loads, and for the use of what rules limit."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cbopt.api.plans import Plan
from cbopt.arrays import Floats
from cbopt.plots.canvas import inert
from cbopt.plots.drawing import Bars, Scale, comparison, limits
from cbopt.problem.rules import Usage

_TITLE_LETTERS = 36


def draw_loads(
    axes: Axes, plan: Plan, first: Plan, names: Sequence[str], bars: Bars, scale: Scale
) -> None:
    _draw_bars(axes, np.minimum(plan.loads, 2 * scale.end), bars, "load", scale)
    axes.axvline(min(plan.heaviest, 2 * scale.end), color="black", linewidth=1)
    remark = comparison(plan, first)
    if plan.bound > 0:
        axes.axvline(plan.bound, color="black", linewidth=1, linestyle=":")
        remark = f"bound {scale.short(plan.bound)} (dotted), {remark}"
    if bars.are_named:
        axes.set_yticks(range(len(names)), [inert(name[:30]) for name in names])
    else:
        axes.set(yticks=[], ylabel=f"{len(names):,} groups, heaviest first")
    remark = textwrap.fill(remark, _TITLE_LETTERS)
    axes.set_title(
        f"heaviest {scale.short(plan.heaviest)}\n{remark}".strip(), loc="left", fontsize=10
    )


def draw_usage(axes: Axes, usage: Usage, bars: Bars) -> None:
    """A bar for each group, in the rows of the loads, with a tick at each of its limits."""
    _draw_bars(axes, usage.used, bars, inert(usage.name), Scale.of_usage(usage))
    for each in (limit[bars.groups] for limit in limits(usage)):
        at = np.flatnonzero(np.isfinite(each))
        axes.vlines(each[at], at - 0.5, at + 0.5, color="black", linewidth=1)
    broken = np.count_nonzero(usage.excess)
    axes.set_title(
        f"{broken} outside the limits" if broken else "limits in black", loc="left", fontsize=10
    )
    axes.set_yticks([])


def _draw_bars(axes: Axes, lengths: Floats, bars: Bars, name: str, scale: Scale) -> None:
    thickness = 0.76 if bars.are_named else 1.0
    axes.barh(range(len(lengths)), lengths[bars.groups], thickness, color=bars.colors)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / scale.unit:,g}"))
    axes.set(xlabel=scale.titled(name), xlim=(0, 1.05 * scale.end), ylim=(len(lengths) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
