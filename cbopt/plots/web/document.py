"""The text of a page: its template, filled with a drawing's figures and with Bokeh itself."""

from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from bokeh.embed import json_item
from bokeh.resources import Resources

from cbopt._version import __version__
from cbopt.api.plans import Plan, counted, is_of_points, row_costs
from cbopt.arrays import Array
from cbopt.plots.drawing import Drawing, Layer
from cbopt.plots.measures import (
    Scale,
    comparison,
    key_to_limits,
    level_in_words,
    limits,
    limits_in_words,
    own_limits,
)
from cbopt.plots.web.chart import Projection, center_size, chart, tile_provider
from cbopt.problem.rules.rule import amount
from cbopt.result import Result

_SCRIPTS = ("elements", "frame", "chart", "overlay", "details", "search", "page")
_LIVE_CORNERS, _CORNERS_PER_ROW = 30_000, 20  # what can be redrawn at each step of a drag
_SHOWN_COLUMNS = 16
_SHOWN_LETTERS = 120
_SHOWN_COORDINATES = 3


def document(drawing: Drawing, basemap: Any) -> str:
    tiles = tile_provider(basemap, is_map=drawing.is_map)
    projection = Projection(drawing, has_tiles=tiles is not None)
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters["amount"] = amount
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    content = {
        "chart": json_item(chart(drawing, projection, tiles)),
        "radius": projection.radius,
        "isHeavy": _corners(drawing) > _LIVE_CORNERS,
        "isLine": drawing.view.dimension == 1,
        "noun": _noun(drawing),
        "ids": _ids(drawing),
        "isSample": len(drawing.rows) < len(drawing.points),
        "figures": _figures(drawing),
        "columns": [(name, _texts(it, drawing)) for name, it in drawing.columns[:_SHOWN_COLUMNS]],
        "hiddenColumns": max(0, len(drawing.columns) - _SHOWN_COLUMNS),
        "plans": [_details(drawing, layer) for layer in drawing.layers],
    }
    return templates.from_string(_asset("page.html")).render(
        drawing=drawing,
        title=drawing.title
        or counted(len(drawing.result.loads), f"cost-balanced {_noun(drawing)}"),
        summary=_summary(drawing),
        panels=[_panel(drawing, layer) for layer in drawing.layers],
        tiles=tiles,
        version=__version__,
        style=_asset("page.css"),
        bokeh=Resources("inline", components=["bokeh"], log_level="warn").js_raw,
        script="\n".join(_asset(f"{name}.js") for name in _SCRIPTS),
        content=content,
    )


def _asset(name: str) -> str:
    return files("cbopt.plots.web").joinpath(name).read_text(encoding="utf-8")


def _corners(drawing: Drawing) -> int:
    rings = (ring for parts in drawing.polygons or () for rings in parts for ring in rings)
    return _CORNERS_PER_ROW * len(drawing.rows) + sum(map(len, rings))


def _noun(drawing: Drawing) -> str:
    return "group" if is_of_points(drawing.result) else "site"


def _summary(drawing: Drawing) -> str:
    result, row = drawing.result, "point" if drawing.shapes is None else "area"
    text = f"{counted(len(drawing.points), row)}, {counted(len(result.loads), _noun(drawing))}."
    if "pool" in result.details:
        text += " Any bound holds for a pool of sampled centres only."
    if not is_of_points(result):
        return f"{text} A site's load is the sum of the costs of the {row}s that it serves."
    p = result.parameters["p"]
    cost = "weight \u00d7 " * (result.weights is not None) + "distance"
    cost += {1: "", 2: "\u00b2"}.get(p, f"^{p:g}") + " to its centre" + " (in km)" * drawing.is_map
    service = ", plus service" * (result.service is not None)
    return f"{text} A group's load is the sum of {cost}{service}."


def _panel(drawing: Drawing, layer: Layer) -> dict[str, Any]:
    """The bars of one plan."""
    plan, first, count = layer.plan, drawing.plans[0], len(layer.plan.loads)
    if plan is not first:
        key, reference = first.title.lower(), first.heaviest * plan.is_measured_like(first)
    elif plan.bound > 0 or plan.shares is None:
        key, reference = "lower bound", plan.bound
    else:  # without a tick, nothing would show how long each bar is meant to be
        key, reference = "heaviest", plan.heaviest
    charts: list[dict[str, Any]] = [
        {
            "name": "Load",
            "scale": drawing.load_scale,
            "lengths": plan.loads,
            "ticks": [plan.loads_at(reference or np.inf)],
            "are_broken": np.zeros(count, bool),
            "key": f"{key} {level_in_words(plan, reference, drawing.load_scale)}"
            if reference
            else "",
            "limits": [],
        }
    ]
    charts += [
        {
            "name": usage.name,
            "scale": Scale.of_usage(usage),
            "lengths": usage.used,
            "ticks": limits(usage),
            "are_broken": usage.excess > 0,
            "key": key_to_limits(usage),
            "limits": own_limits(usage),
        }
        for usage in plan.usage
    ]
    return {
        "layer": layer,
        "comparison": comparison(plan, first),
        "totals": _totals(plan, drawing.result if plan is first else None),
        "charts": charts,
    }


def _totals(plan: Plan, result: Result | None) -> str:
    """The total, and what else the plan's own result counts."""
    counts = {"move": result.moves, "cut edge": result.cut_edges} if result else {}
    known = [counted(count, noun) for noun, count in counts.items() if count is not None]
    return ", ".join([f"Total {amount(plan.loads.sum())}", *known])


def _details(drawing: Drawing, layer: Layer) -> dict[str, Any]:
    """What the script shows of one plan's groups and rows."""
    plan, count = layer.plan, len(layer.plan.loads)
    costs = row_costs(drawing.result, plan, drawing.points, drawing.costs)
    # Where no row of a group costs anything, its load is only rounding.
    loads = (
        plan.loads if costs is None else plan.loads * (np.bincount(plan.labels, costs, count) > 0)
    )
    totals = [
        ("size", _amounts(np.bincount(plan.labels, minlength=count))),
        ("load", _amounts(loads)),
    ]
    if plan.shares is not None:
        totals += [("share", _amounts(plan.shares)), ("per share", _amounts(loads / plan.shares))]
    if drawing.weights is not None:
        totals.append(("weight", _amounts(np.bincount(plan.labels, drawing.weights, count))))
    for usage in plan.usage:
        used = _amounts(usage.used)
        totals = [total for total in totals if total != (usage.name, used)]
        totals.append((usage.name, list(map("{} ({})".format, used, limits_in_words(usage)))))
    return {
        "title": plan.title,
        "names": plan.names,
        "colors": layer.colors,
        "centerSize": center_size(layer),
        "isLabelled": layer.is_labelled,
        "totals": totals,
        "costs": None if costs is None else _amounts(costs[drawing.rows]),
    }


def _ids(drawing: Drawing) -> list[str]:
    if drawing.ids is None:
        return [f"Row {row}" for row in drawing.rows]
    return _texts(drawing.ids, drawing)


def _figures(drawing: Drawing) -> list[tuple[str, list[str]]]:
    """The weight, and the coordinates if the user has no columns that tell of a row."""
    found = []
    if not drawing.columns and drawing.view.dimension <= _SHOWN_COORDINATES:
        names = ["latitude", "longitude"] if drawing.is_map else drawing.axis_names or "xyz"
        found = list(zip(names, map(_amounts, drawing.points[drawing.rows].T), strict=False))
    if drawing.weights is not None:
        found.insert(0, ("weight", _amounts(drawing.weights[drawing.rows])))
    return found


def _amounts(values: Array) -> list[str]:
    return list(map(amount, values.tolist()))


def _texts(values: Any, drawing: Drawing) -> list[str]:
    cells = pd.Series(list(values), dtype=object).iloc[drawing.rows]
    texts = map(str, cells.mask(cells.isna(), ""))
    return [it if len(it) <= _SHOWN_LETTERS else it[:_SHOWN_LETTERS] + "\u2026" for it in texts]
