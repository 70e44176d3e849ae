"""Matplotlib's bars for loads, and for the use of what rules limit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cbopt.api.plans import Plan
from cbopt.plots.canvas import inert
from cbopt.plots.drawing import NAMED_GROUPS, Scale, comparison, limits
from cbopt.problem.rules import Usage


def draw_loads(
    axes: Axes, plan: Plan, first: Plan, names: Sequence[str], colors: list[str], scale: Scale
) -> None:
    _draw_bars(axes, np.minimum(plan.loads, 2 * scale.end), colors, "load", scale)
    axes.axvline(min(plan.heaviest, 2 * scale.end), color="black", linewidth=1)
    title = f"heaviest {scale.short(plan.heaviest)}"
    if plan.bound > 0:
        axes.axvline(plan.bound, color="black", linewidth=1, linestyle=":")
        title += f", bound {scale.short(plan.bound)} (dotted)"
    if len(names) <= NAMED_GROUPS:
        axes.set_yticks(range(len(names)), [inert(name[:30]) for name in names])
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(f"{title}\n{comparison(plan, first)}".strip(), loc="left", fontsize=10)


def draw_usage(axes: Axes, usage: Usage, colors: list[str]) -> None:
    """A bar for each group, in the rows of the loads, with a tick at each of its limits."""
    _draw_bars(axes, usage.used, colors, inert(usage.name), Scale.of_usage(usage))
    for each in limits(usage):
        at = np.flatnonzero(np.isfinite(each))
        axes.vlines(each[at], at - 0.5, at + 0.5, color="black", linewidth=1)
    broken = np.count_nonzero(usage.excess)
    axes.set_title(
        f"{broken} outside the limits" if broken else "limits in black", loc="left", fontsize=10
    )
    axes.set_yticks([])


def _draw_bars(axes: Axes, lengths: np.ndarray, colors: list[str], name: str, scale: Scale) -> None:
    is_crowded = len(lengths) > NAMED_GROUPS
    axes.barh(range(len(lengths)), lengths, 1.0 if is_crowded else 0.76, color=colors)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / scale.unit:,g}"))
    axes.set(xlabel=scale.titled(name), xlim=(0, 1.05 * scale.end), ylim=(len(lengths) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
