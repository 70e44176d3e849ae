"""A `Drawing` as a Matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cbopt.arrays import Floats
from cbopt.plots.bars import draw_loads, draw_usage
from cbopt.plots.canvas import Canvas, group_name, inert
from cbopt.plots.drawing import FILL_OPACITY, INK, Drawing, Layer
from cbopt.plots.labelling import label_points
from cbopt.plots.outlines import Rings

_MAP_INCHES, _LOADS_INCHES, _USAGE_INCHES = 3.8, 3.0, 2.2
_WIDEST, _MARGIN = 2.2, 1.08
_FITTING_LETTERS, _MOST_GROWTH = 160, 1.8  # of names on a map of the usual size; of its height


def picture_of(drawing: Drawing) -> Figure:
    first, limited = drawing.plans[0], len(drawing.plans[0].usage)
    shape, limits = _frame(drawing)
    height = _map_inches(drawing)
    widths = [height * shape, _LOADS_INCHES, *[_USAGE_INCHES] * limited]
    figure = Canvas(sum(widths) + 0.8, (height + 0.6) * len(drawing.plans))
    grid = figure.subplots(len(drawing.plans), len(widths), width_ratios=widths, squeeze=False)
    for (ground, bars, *uses), layer in zip(grid, drawing.layers, strict=True):
        _draw_rows(ground, drawing, layer)
        _draw_centers(ground, layer)
        _draw_axes(ground, drawing)
        ground.set(xlim=limits[:, 0], ylim=limits[:, 1])
        ground.set_title(layer.plan.title, loc="left", fontweight="bold")
        draw_loads(bars, layer.plan, first, layer.bars, drawing.load_scale)
        for axes, usage in zip(uses, layer.plan.usage, strict=False):
            draw_usage(axes, usage, layer.bars)
        for axes in uses[len(layer.plan.usage) :]:
            axes.set_axis_off()
    if drawing.title:
        figure.suptitle(inert(drawing.title), fontsize=14, fontweight="bold")
    if drawing.omission:
        figure.supxlabel(drawing.omission, fontsize=9)
    return figure


def _map_inches(drawing: Drawing) -> float:
    """A map's height. It grows where the centres' names would otherwise cover each other."""
    named = [it for it in drawing.layers if it.centers is not None and it.bars.are_named]
    letters = max((sum(map(len, layer.plan.names)) for layer in named), default=0)
    return _MAP_INCHES * float(np.clip(np.sqrt(letters / _FITTING_LETTERS), 1, _MOST_GROWTH))


def _frame(drawing: Drawing) -> tuple[float, Floats]:
    """A map's width over its height, and its corners, which are the same for every plan."""
    spans, stretch = np.ptp(drawing.frame, axis=0), np.array([1, drawing.view.aspect])
    if drawing.view.dimension == 1:
        shape, spans = _WIDEST, np.array([spans[0] or 1, spans[1] + 1])
    else:
        width, height = spans * stretch if spans.any() else (1, 1)
        shape = max(1, width / height) if width < _WIDEST * height else _WIDEST
        spans = max(width / shape, height) * np.array([shape, 1]) / stretch
    return shape, drawing.frame.mean(axis=0) + np.outer([-1, 1], _MARGIN * spans / 2)


def _draw_rows(axes: Axes, drawing: Drawing, layer: Layer) -> None:
    colors = np.array(layer.colors)[layer.labels]
    if drawing.polygons is None:
        (x, y), areas = layer.places.T, drawing.diameters**2
        axes.scatter(x, y, s=areas, c=colors, linewidths=0, alpha=FILL_OPACITY, rasterized=True)
        return
    paths, width = list(map(_path, drawing.polygons)), drawing.seam_width
    fills = PathCollection(
        paths,
        facecolors=to_rgba_array(colors, FILL_OPACITY),
        edgecolors="#ffffff90",
        linewidths=width,
    )
    fills.set_transform(axes.transData)
    axes.add_collection(fills)
    axes.add_collection(LineCollection(layer.borders, colors=INK, linewidths=0.7))


def _path(parts: list[Rings]) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for rings in parts for ring in rings))


def _draw_centers(axes: Axes, layer: Layer) -> None:
    if layer.centers is None:
        return
    (x, y), names = layer.centers.T, layer.plan.names
    if layer.is_labelled and layer.bars.are_named:
        axes.scatter(x, y, s=30, c=layer.colors, marker="s", edgecolors=INK, zorder=3)
        label_points(axes, layer.centers, list(map(group_name, names)), fontsize=8)
        return
    size, width = (150, 0.8) if layer.has_marks else (4, 0.4)
    axes.scatter(x, y, s=size, c="white", edgecolors=INK, linewidths=width, alpha=0.9, zorder=3)
    for (x, y), mark in zip(layer.centers, names, strict=True) if layer.has_marks else ():
        letters = 8 if len(mark) < 3 else 5.5
        axes.text(x, y, inert(mark), ha="center", va="center_baseline", fontsize=letters)


def _draw_axes(axes: Axes, drawing: Drawing) -> None:
    view = drawing.view
    axes.spines[["top", "right"]].set_visible(False)
    if view.dimension > 1:
        axes.set_aspect(view.aspect)
    if drawing.polygons is not None:  # which say where they are by themselves
        axes.set_axis_off()
    elif view.is_map:
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, labelsize=8, labelcolor="#667")
        axes.grid(color="#e6e8ec", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees(x, "W", "E")))
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda y, _: _degrees(y, "S", "N") if abs(y) <= 90 else "")
        )
    else:
        axes.set(xlabel=inert(view.names[0]), ylabel=inert(view.names[1]))
        if view.dimension == 1:
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _degrees(angle: float, below: str, above: str) -> str:
    angle = round((angle + 180) % 360 - 180, 6)
    return f"{abs(angle):.8g}°{'' if angle % 180 == 0 else below if angle < 0 else above}"
