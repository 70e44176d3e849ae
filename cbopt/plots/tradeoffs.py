"""The price of balance: results side by side, by their heaviest load and their total."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from cbopt.api.plans import counted
from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.plots.canvas import Canvas
from cbopt.plots.colors import PALETTE
from cbopt.plots.labelling import label_points
from cbopt.plots.measures import Scale
from cbopt.problem.rules.rule import amount
from cbopt.result import Result

_LOGARITHMIC_RATIO = 5  # of the largest value to the least


def frontier(results: Iterable[Result]) -> Figure:
    """Each result's heaviest load against its total, labelled with its excess over the least.

    Where the results differ in their number of groups, or trade the load against moves or cut
    edges, a second panel shows the heaviest load against that count.

    Args:
        results: Such as `cbopt.frontier` gives. Those without a solution are left out, with a note.

    Raises:
        InputError: They are not a list of results, or none has a solution.
    """
    given = list(results) if isinstance(results, Iterable) else None
    if given is None or not all(isinstance(each, Result) for each in given):
        raise InputError("plots.frontier takes a list of results, such as cbopt.frontier gives.")
    if not (solved := [each for each in given if each.objective < np.inf]):
        raise InputError("There is no result with a solution, and so no frontier to draw.")
    objectives, totals = np.array([(each.objective, each.total) for each in solved]).T
    noun, counts = _differing_count(solved)
    texts = [
        f"load {_excess(objective, objectives.min())}\ntotal {_excess(total, totals.min())}"
        for objective, total in zip(objectives, totals, strict=True)
    ]

    figure = Canvas(12 if noun else 8, 5.2)
    panels = figure.subplots(
        1, 1 + bool(noun), sharey=True, width_ratios=[2, 1][: 1 + bool(noun)], squeeze=False
    )[0]
    order = np.argsort(objectives, kind="stable")
    _draw_line(panels[0], totals[order], objectives[order])
    _scale(panels[0], "x", totals, "total load")
    has_shares = any(each.shares is not None for each in solved)
    _scale(panels[0], "y", objectives, "heaviest load" + " per share" * has_shares)
    if noun:
        texts = [f"{counted(count, noun)}\n{it}" for count, it in zip(counts, texts, strict=True)]
        _draw_line(panels[1], np.array(counts, float)[order], objectives[order])
        panels[1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panels[1].set_xlabel(f"{noun}s")
    label_points(panels[0], np.column_stack([totals, objectives]), texts, fontsize=8)
    panels[0].set_title(
        "Each point's excess over the least load and total", loc="left", fontsize=10
    )
    if missing := len(given) - len(solved):
        figure.supxlabel(f"Left out: {counted(missing, 'result')} without a solution.", fontsize=9)
    return figure


def _differing_count(results: list[Result]) -> tuple[str, list[int]]:
    """The first count that was chosen or made least and that differs, with its noun."""
    aims = {each.parameters.get("then") for each in results}
    candidates: dict[str, Sequence[int | None]] = {
        "group": [each.parameters.get("k") or len(each.loads) for each in results],
        "cut edge": [each.cut_edges for each in results if "cut_edges" in aims],
        "move": [each.moves for each in results if aims != {"total"}],
    }
    for noun, counts in candidates.items():
        known = [count for count in counts if count is not None]
        if len(known) == len(results) and len(set(known)) > 1:
            return noun, known
    return "", []


def _excess(value: float, least: float) -> str:
    if value == least:
        return "least"
    if least == 0:
        return f"+{amount(value)}"
    if (percent := 100 * (value / least - 1)) >= 1000:
        return f"{value / least:,.1f} \u00d7"
    return f"+{percent:.2g}%" if percent < 1 else f"+{percent:.1f}%"


def _draw_line(axes: Axes, xs: Floats, ys: Floats) -> None:
    axes.plot(xs, ys, "o-", color=PALETTE[0], linewidth=1)
    axes.margins(0.17)  # which leaves room for the outer labels
    axes.grid(color="#e6e8ec", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def _scale(axes: Axes, which: str, values: Floats, name: str) -> None:
    """It is logarithmic where the values span so much that the small ones would run together."""
    axis, scale = axes.xaxis if which == "x" else axes.yaxis, Scale.of(values)
    if 0 < _LOGARITHMIC_RATIO * values.min() < values.max():
        axes.update({f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / scale.unit:,.10g}"))
    axis.set_label_text(scale.titled(name))
