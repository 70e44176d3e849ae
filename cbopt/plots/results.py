"""Pictures of results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cbopt.api.detours import entries
from cbopt.api.plans import own_plan
from cbopt.errors import InputError
from cbopt.plots.arguments import drawing_of, solved_costs
from cbopt.plots.bars import draw_loads, draw_usage
from cbopt.plots.canvas import Canvas
from cbopt.plots.colors import PALETTE
from cbopt.plots.drawing import Bars
from cbopt.plots.measures import Scale
from cbopt.plots.picture import picture_of
from cbopt.result import Result

_DRAWN_JOBS = 3_000


def clusters(
    result: Result,
    points: Any,
    *,
    kmeans: bool = False,
    metric: str | None = None,
    names: Sequence[str] | None = None,
    axis_names: Sequence[str] | None = None,
    current: Any = None,
    sites: Any = None,
    costs: Any = None,
    title: str = "",
) -> Figure:
    """The points or polygons by group, beside a bar for each load, with a row for each plan.

    Under rules, further bars show each group's use against its limits. Places are drawn as a map,
    and more than two dimensions are projected on the two principal axes.

    Args:
        points: What was clustered, or the clients' places; a GeoDataFrame's polygons are filled.
        kmeans: Also show plain k-means, scored by the same loads.
        metric: Needed only for a result of `assign` or `locate` on places that have no CRS.
        names: One for each group.
        current: Also show this plan: each row's group, or the name of a GeoDataFrame's column.
            For `assign` and `locate` it holds columns of `costs`, by name if that is a frame.
        sites: For `assign` and `locate`, the place of each column of the costs.
        costs: For `assign` and `locate`, the matrix that was solved.
    """
    return picture_of(
        drawing_of(
            result,
            points,
            kmeans=kmeans,
            metric=metric,
            names=names,
            axis_names=axis_names,
            current=current,
            sites=sites,
            costs=costs,
            title=title,
        )
    )


def schedule(result: Result, costs: Any, *, names: Sequence[str] | None = None) -> Figure:
    """A row per machine or site, with its jobs laid end to end, longest first."""
    matrix = solved_costs(costs, result)
    if result.sites is None or matrix.shape[0] != len(result.labels):
        raise InputError("A schedule needs a result of assign or locate, and its cost matrix.")
    plan = own_plan(result, names)
    limited, colors = len(result.usage), np.resize(PALETTE, len(plan.loads)).tolist()
    bars = Bars.of(plan.loads, colors)
    figure = Canvas(9 + 2.2 * limited, min(1.6 + 0.3 * len(result.loads), 10))
    grid = figure.subplots(1, 1 + limited, width_ratios=[3.5, *[1] * limited], squeeze=False)
    axes, *uses = grid[0]
    for beside, usage in zip(uses, result.usage, strict=True):
        draw_usage(beside, usage, bars)
    draw_loads(axes, plan, plan, bars, Scale.of_loads([plan]))
    if len(result.labels) <= _DRAWN_JOBS:
        own = entries(matrix, result.sites[result.labels])
        for row, group in enumerate(bars.groups):
            ends = np.cumsum(np.sort(own[result.labels == group])[::-1])
            axes.vlines(ends[:-1], row - 0.4, row + 0.4, color="white", linewidth=0.8, zorder=1.5)
    if bars.are_named:
        axes.set_ylabel("machine" if result.problem == "assign" else "site")
    return figure


def history(result: Result) -> Figure:
    """The best objective and the best bound against time."""
    figure = Canvas(7, 3.8)
    axes = figure.subplots()
    seconds, objectives, bounds = np.array([step[1:] for step in result.history]).reshape(-1, 3).T
    for values, label in ((objectives, "objective"), (bounds, "lower bound")):
        if (known := np.isfinite(values) & (values > 0)).any():
            axes.step(seconds[known], values[known], ".-", where="post", label=label)
            axes.legend(frameon=False)
    heaviest = "heaviest load" + " per share" * (result.shares is not None)
    axes.set(xlabel="seconds", ylabel=heaviest, xlim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    return figure
