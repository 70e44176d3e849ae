"""Pictures of a table from `compare`, with a line for each approach and configuration."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.runs import UNREADABLE, best_gaps, final_gaps, history_of, judged, ratios
from cbopt.plots.canvas import Canvas, inert
from cbopt.problem.validation import check_choice

Curve = Callable[[Any], tuple[Floats, Floats]]

_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_EARLIEST = 1e-3  # seconds


def performance_profile(table: Any, measure: str = "time") -> Figure:
    """For a table from `compare`: the share of cases in which each solver is near the best one.

    With the `measure` "time", that is a proof within a factor of the fastest one's time (Dolan and
    Moré). With "quality", it is a solution within some share of the best value known or found,
    which suits heuristics. Any other measure raises `InputError`.
    """
    check_choice(measure, "measure", ("time", "quality"))
    runs = _runs(table)
    if measure == "time":
        runs["ratio"] = ratios(runs)
        span = 1.0, 2 * runs["ratio"].fillna(1).max()
        labels = "time, as a multiple of the fastest", "share proved"
    else:
        runs["ratio"] = best_gaps(runs).replace(np.inf, np.nan)
        span = 0.0, max(1.1 * runs["ratio"].fillna(0).max(), 0.01)
        labels = "excess over the best value known or found", "share of runs"

    def curve(own: Any) -> tuple[Floats, Floats]:
        steps, counts = _cumulative(own["ratio"], *span)
        return steps, counts / len(own)

    figure = _lines(runs, curve, *labels)
    if measure == "time":
        figure.axes[0].set_xscale("log", base=2)
        return _finished(figure, span, 1)
    _finished(figure, span, 1).axes[0].xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def solved_over_time(table: Any) -> Figure:
    """How many instances each solver has proved after so many seconds, on average over seeds."""
    runs = _runs(table)
    span = _span(runs, runs["seconds"][runs["solved"]])

    def curve(own: Any) -> tuple[Floats, Floats]:
        steps, counts = _cumulative(own["seconds"][own["solved"]].clip(lower=span[0]), *span)
        return steps, counts / own["seed"].nunique()

    instances = len(runs[["instance", "digest"]].drop_duplicates())
    figure = _lines(runs, curve, "seconds", f"instances solved, of {instances:,}")
    _in_seconds(figure.axes[0], span)
    figure.axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    return _finished(figure, span, instances)


def gap_over_time(table: Any) -> Figure:
    """The mean gap between objective and bound after so many seconds.

    A run counts as 100% until it has both. One whose solver reports nothing on the way does so
    until it ends, and its line is marked with a dagger.
    """
    runs = _runs(table)
    runs["gap"] = final_gaps(runs)
    runs["course"] = [_course(run) for run in runs.itertuples()]
    is_silent = (runs["history"] == "") & runs["seconds"].notna()
    has_silent = is_silent.groupby(runs["entrant"]).transform("any")
    runs["entrant"] += np.where(has_silent, " \u2020", "")
    moments = np.concatenate([seconds[gaps < 1] for seconds, gaps in runs["course"]])
    span = _span(runs, moments)

    def curve(own: Any) -> tuple[Floats, Floats]:
        steps = np.unique(np.concatenate([span, *(each[0] for each in own["course"])]).clip(*span))
        total = sum(
            gaps[seconds.searchsorted(steps, side="right") - 1] for seconds, gaps in own["course"]
        )
        return steps, np.divide(total, len(own))

    footnote = "  (\u2020 known only at the end of each run)" * bool(is_silent.any())
    figure = _lines(runs, curve, f"seconds{footnote}", "mean gap")
    _in_seconds(figure.axes[0], span)
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return _finished(figure, span, 1)


def _runs(table: Any) -> Any:
    runs = judged(table)
    if (runs := runs[runs["problem"] != UNREADABLE]).empty:
        raise InputError("None of the table's instances could be read.")
    return runs.copy()


def _course(run: Any) -> tuple[Floats, Floats]:
    """The moments at which a run's gap changed, from 0, and the gap from each on."""
    if run.contradicted or np.isnan(run.seconds):
        return np.zeros(1), np.ones(1)
    seconds, objectives, bounds = history_of(run.history)[:-1].T
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.where(objectives == bounds, 0, abs(objectives - bounds) / abs(objectives))
    seconds = np.minimum(seconds + run.seconds - run.solve_seconds, run.seconds)
    return np.r_[0, seconds, run.seconds], np.r_[1, np.fmin(gaps, 1), run.gap]


def _cumulative(values: Any, start: float, end: float) -> tuple[Floats, Floats]:
    steps = np.concatenate([[start], np.sort(values.dropna()), [end]])
    return steps, np.searchsorted(steps[1:-1], steps, side="right").astype(float)


def _span(runs: Any, moments: Any) -> tuple[float, float]:
    """From a little before anything happens, to the time limit or the end of the last run."""
    end = 1.2 * np.nanmax([*runs["time_limit"], *runs["seconds"], 10 * _EARLIEST])
    return max(np.min(np.asarray(moments), initial=end / 5) / 2, _EARLIEST), end


def _in_seconds(axes: Axes, span: tuple[float, float]) -> None:
    axes.set_xscale("log")
    if span[1] < 1000 * span[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _lines(runs: Any, curve: Curve, xlabel: str, ylabel: str) -> Figure:
    """Colour tells configurations apart, and dashes approaches, as far as they last."""
    groups = dict(list(runs.groupby("entrant", sort=False)))
    colors, dashes = (list(runs[name].unique()) for name in ("configuration", "approach"))
    is_crossed = 1 < len(colors) <= 10 and 1 < len(dashes) <= len(_DASHES)
    longest = max(map(len, groups))
    figure = Canvas(6.5 + 0.075 * min(longest, 60), max(4, 0.22 * len(groups) + 0.4))
    axes, lines = figure.subplots(), []
    for at, own in enumerate(groups.values()):
        color, dash = at % 10, at % 4 + at // 20
        if is_crossed:
            color = colors.index(own["configuration"].iloc[0])
            dash = dashes.index(own["approach"].iloc[0])
        style: Any = {"color": f"C{color}", "linestyle": _DASHES[dash % len(_DASHES)]}
        lines += axes.step(*curve(own), where="post", **style)
    names = [inert(name if len(name) <= 60 else f"{name[:35]}...{name[-22:]}") for name in groups]
    figure.legend(lines, names, frameon=False, loc="outside right center", fontsize=9)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def _finished(figure: Figure, span: tuple[float, float], top: float) -> Figure:
    axes = figure.axes[0]
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=span, ylim=(-0.02 * top, 1.02 * top))
    axes.spines[["top", "right"]].set_visible(False)
    return figure
