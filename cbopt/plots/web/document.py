"""The text of a page: its template, filled with a drawing's figures and with Bokeh itself."""

from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from bokeh.embed import json_item
from bokeh.resources import Resources

from cbopt._version import __version__
from cbopt.api.plans import counted, is_of_points, row_costs
from cbopt.arrays import Array
from cbopt.plots.drawing import Drawing, Layer, Scale, comparison, limits
from cbopt.plots.web.chart import Projection, chart, tile_provider
from cbopt.problem.rules.rule import amount

_SCRIPTS = ("frame.js", "details.js", "page.js")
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
        "columns": _columns(drawing),
        "hiddenColumns": max(0, len(drawing.columns) - _SHOWN_COLUMNS),
        "plans": [_hover_facts(drawing, layer) for layer in drawing.layers],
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
        script="\n".join(map(_asset, _SCRIPTS)),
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
    reference = plan.bound if plan is first else first.heaviest
    charts: list[dict[str, Any]] = [
        {
            "name": "Load",
            "scale": drawing.load_scale,
            "lengths": plan.loads,
            "ticks": [np.full(count, reference or np.inf)],
            "are_broken": np.zeros(count, bool),
            "key": reference and ("lower bound" if plan is first else "cost-balanced"),
        }
    ]
    charts += [
        {
            "name": usage.name,
            "scale": Scale.of_usage(usage),
            "lengths": usage.used,
            "ticks": limits(usage),
            "are_broken": usage.excess > 0,
            "key": "limits",
        }
        for usage in plan.usage
    ]
    return {
        "layer": layer,
        "comparison": comparison(plan, first),
        "charts": charts,
        "has_names": layer.marks != list(plan.names),
    }


def _hover_facts(drawing: Drawing, layer: Layer) -> dict[str, Any]:
    plan = layer.plan
    totals = {"size": np.bincount(plan.labels, minlength=len(plan.loads)), "load": plan.loads}
    if drawing.weights is not None:
        totals["weight"] = np.bincount(plan.labels, drawing.weights, len(plan.loads))
    figures = [*totals.items(), *((it.name, it.used) for it in plan.usage if it.name != "size")]
    costs = row_costs(drawing.result, plan, drawing.points, drawing.costs)
    return {
        "title": plan.title,
        "names": plan.names,
        "colors": layer.colors,
        "totals": [(name, _amounts(values)) for name, values in figures],
        "costs": None if costs is None else _amounts(costs[drawing.rows]),
    }


def _ids(drawing: Drawing) -> list[str]:
    if drawing.ids is None:
        return [f"Row {row}" for row in drawing.rows]
    return _texts(drawing.ids, drawing)


def _columns(drawing: Drawing) -> list[tuple[str, list[str]]]:
    """The weight, the user's own columns, and the coordinates if nothing else tells of a row."""
    found = [(name, _texts(it, drawing)) for name, it in drawing.columns[:_SHOWN_COLUMNS]]
    if not found and drawing.view.dimension <= _SHOWN_COORDINATES:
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
