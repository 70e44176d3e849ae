"""Pictures of results."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cbopt.api.labels import plain_kmeans
from cbopt.arrays import Floats, Ints
from cbopt.errors import InputError
from cbopt.plots.canvas import Canvas, inert
from cbopt.problem import Geometry
from cbopt.problem.rules import Usage
from cbopt.problem.validation import as_costs, as_points
from cbopt.result import Result, in_solved_order

_DRAWN_POINTS = 50_000
_DRAWN_JOBS = 3_000
_NAMED_GROUPS = 30


def clusters(
    result: Result,
    points: Any,
    *,
    kmeans: bool = False,
    metric: str | None = None,
    names: Sequence[str] | None = None,
    axis_names: Sequence[str] | None = None,
) -> Figure:
    """The points by group, beside a bar for each load; with `kmeans`, above plain k-means' own.

    Under rules, further bars show each group's use against its limits.
    Places are drawn as a map, and more than two dimensions are projected on the two principal axes.
    `metric` is needed only for a result of `assign` or `locate` on places.
    """
    if axis_names is None and hasattr(points, "columns"):
        axis_names = list(map(str, points.columns))
    metric = metric or result.parameters.get("metric")
    points = in_solved_order(points, result)
    data = (
        Geometry.named("haversine", 1).checked(points)
        if metric == "haversine"
        else as_points(points)
    )
    if len(data) != len(result.labels):
        raise InputError(f"The result has {len(result.labels):,} labels, for {len(data):,} points.")
    view = _View(data, metric, axis_names)
    panels: list[tuple[str, Any]] = [("Cost-balanced", result)]
    if kmeans:
        if result.problem not in ("cluster", "bicriteria"):
            raise InputError("kmeans=True needs a result of cluster or bicriteria.")
        panels.append(("Plain k-means", plain_kmeans(result, data)))
    limited = len(result.usage)
    figure, widths = Canvas(11 + 2.2 * limited, 4.3 * len(panels)), [2.3, 1, *[0.7] * limited]
    grid = figure.subplots(len(panels), len(widths), width_ratios=widths, squeeze=False)
    tallest = max(float(each.loads.max()) for _, each in panels)
    for (scatter, bars, *uses), (title, each) in zip(grid, panels, strict=True):
        view.draw(scatter, each.labels, each.centers, result.weights)
        scatter.set_title(title, loc="left", fontweight="bold")
        _draw_loads(bars, each.loads, result.lower_bound if each is result else 0.0, names)
        bars.set_xlim(0, 1.05 * tallest or 1)
        for axes, usage in zip(uses, each.usage, strict=True):
            _draw_usage(axes, usage)
    return figure


def schedule(result: Result, costs: Any, *, names: Sequence[str] | None = None) -> Figure:
    """A row per machine or site, with its jobs laid end to end, longest first."""
    matrix = as_costs(in_solved_order(costs, result))
    if result.sites is None or len(matrix) != len(result.labels):
        raise InputError("A schedule needs a result of assign or locate, and its cost matrix.")
    limited = len(result.usage)
    figure = Canvas(9 + 2.2 * limited, min(1.6 + 0.3 * len(result.loads), 10))
    grid = figure.subplots(1, 1 + limited, width_ratios=[3.5, *[1] * limited], squeeze=False)
    axes, *uses = grid[0]
    for beside, usage in zip(uses, result.usage, strict=True):
        _draw_usage(beside, usage)
    names = names or list(map(str, result.details.get("site_ids", result.sites)))
    _draw_loads(axes, result.loads, result.lower_bound, names)
    if len(matrix) <= _DRAWN_JOBS:
        for group, site in enumerate(result.sites):
            ends = np.cumsum(np.sort(matrix[result.labels == group, site])[::-1])
            axes.vlines(ends[:-1], group - 0.4, group + 0.4, color="white", linewidth=0.8)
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
    axes.set(xlabel="seconds", ylabel="heaviest load", xlim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


class _View:
    """The map from data to the page."""

    def __init__(self, data: Floats, metric: Any, axis_names: Sequence[str] | None) -> None:
        self.rows = np.random.default_rng(0).permutation(len(data))[:_DRAWN_POINTS]
        self.points, self.is_map = data[self.rows].astype(np.float64), metric == "haversine"
        self.names = [*map(inert, axis_names or ()), "", ""][:2]
        if self.is_map:
            # Cut the globe open in the widest gap, so that data across the date line stays whole.
            longitudes = np.sort(self.points[:, 1] % 360)
            gaps = np.diff(longitudes, append=longitudes[0] + 360)
            self.cut = longitudes[np.argmax(gaps)] + gaps.max() / 2
            self.names = ["longitude", "latitude"]
        elif data.shape[1] > 2:
            self.mean = self.points.mean(axis=0)
            offsets = self.points - self.mean
            self.axes = np.linalg.eigh(offsets.T @ offsets)[1][:, :-3:-1]
            self.names = ["first principal axis", "second principal axis"]

    def project(self, points: Floats, labels: Ints) -> Floats:
        if self.is_map:
            return np.column_stack([(points[:, 1] - self.cut) % 360 + self.cut, points[:, 0]])
        if points.shape[1] == 1:
            return np.column_stack([points, labels])
        return points if points.shape[1] == 2 else (points - self.mean) @ self.axes

    def draw(
        self, axes: Axes, labels: Ints, centers: Floats | None, weights: Floats | None
    ) -> None:
        labels = np.asarray(labels)[self.rows]
        size: Any = np.clip(12_000 / len(labels), 1, 30)
        if weights is not None and weights.any():
            size = size * np.clip(weights[self.rows] / weights.mean(), 0.3, 25) ** 0.7
        x, y = self.project(self.points, labels).T
        axes.scatter(x, y, s=size, c=_colors(labels), linewidths=0, alpha=0.85, rasterized=True)
        if centers is not None:
            groups = np.arange(len(centers))
            x, y = self.project(centers, groups).T
            few = len(centers) <= _NAMED_GROUPS
            axes.scatter(x, y, s=150 if few else 20, c="white", edgecolors="black", alpha=0.85)
            for group in groups if few else ():
                axes.text(
                    x[group], y[group], str(group), ha="center", va="center_baseline", fontsize=8
                )
        axes.set(
            xlabel=self.names[0], ylabel=self.names[1] if self.points.shape[1] > 1 else "group"
        )
        if self.is_map:
            middle = min(abs(np.median(self.points[:, 0])), 75)
            axes.set_aspect(1 / np.cos(np.radians(middle)), adjustable="box")
            axes.xaxis.set_major_formatter(
                FuncFormatter(lambda value, _: f"{(value + 180) % 360 - 180:g}")
            )
        elif self.points.shape[1] > 1:
            axes.set_aspect("equal", adjustable="datalim")
        axes.spines[["top", "right"]].set_visible(False)


def _draw_loads(axes: Axes, loads: Floats, bound: float, names: Sequence[str] | None) -> None:
    groups = np.arange(len(loads))
    axes.barh(groups, loads, color=_colors(groups))
    axes.axvline(loads.max(), color="black", linewidth=1)
    title = f"heaviest {loads.max():.6g}"
    if bound > 0:
        axes.axvline(bound, color="black", linewidth=1, linestyle=":")
        title += f", bound {bound:.6g} (dotted)"
    if len(loads) <= _NAMED_GROUPS:
        axes.set_yticks(groups, [inert(name)[:30] for name in names or map(str, groups)])
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set(xlabel="load", ylim=(len(loads) - 0.4, -0.6))
    axes.set_title(title, loc="left", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_usage(axes: Axes, usage: Usage) -> None:
    """A bar for each group, in the rows of the loads, with a tick at each of its limits."""
    groups = np.arange(len(usage.used))
    axes.barh(groups, usage.used, color=_colors(groups))
    for limits in (usage.at_least, usage.at_most):
        at = groups[(limits > 0) & (limits < np.inf)]
        axes.vlines(limits[at], at - 0.5, at + 0.5, color="black", linewidth=1)
    broken = np.count_nonzero(usage.excess)
    axes.set_title(
        f"{broken} outside the limits" if broken else "limits in black", loc="left", fontsize=10
    )
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.set(xlabel=inert(usage.name), yticks=[], ylim=(len(groups) - 0.4, -0.6))
    axes.spines[["top", "right"]].set_visible(False)


def _colors(labels: Ints) -> Floats:
    paired = matplotlib.colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    return np.asarray(paired[labels % 20])
