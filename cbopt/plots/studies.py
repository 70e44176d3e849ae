"""Pictures of a table from `compare`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from cbopt.plots.canvas import Canvas, inert


def performance_profile(table: Any) -> Figure:
    """For a table from `compare`: the share of cases that each solver proves within a factor of
    the fastest one's time (Dolan and Moré)."""
    proved = table["status"].isin(["optimal", "infeasible", "unbounded"]) & ~table["contradicted"]
    runs = table.assign(
        solver=table["approach"] + " on " + table["backend"],
        seconds=(table["build_seconds"] + table["solve_seconds"]).clip(lower=1e-3).where(proved),
    )
    seconds = runs.groupby(["instance", "seed", "solver"])["seconds"].min().unstack()
    ratios = seconds.div(seconds.min(axis=1), axis=0)
    end = 2 * max(ratios.max().fillna(1))
    figure = Canvas(8.5, 4)
    axes = figure.subplots()
    lines = []
    for at, solver in enumerate(ratios):
        steps = np.concatenate([[1], np.sort(ratios[solver].dropna()), [end]])
        shares = np.searchsorted(steps[1:-1], steps, side="right") / len(ratios)
        lines += axes.step(steps, shares, where="post", linestyle=("-", "--", "-.", ":")[at % 4])
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set(xlabel="time, as a multiple of the fastest", ylabel="share proved")
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02))
    figure.legend(
        lines, [inert(name) for name in ratios], frameon=False, loc="outside right center"
    )
    axes.spines[["top", "right"]].set_visible(False)
    return figure
