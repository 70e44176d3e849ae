"""The Bokeh plot in a page. The page's script finds its parts by name, to colour and show them."""

from typing import Any

import numpy as np
import xyzservices
from bokeh import models
from bokeh.plotting import figure

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.plots.drawing import FILL_OPACITY, INK, Drawing, Layer

_PIXELS_PER_POINT = 1.6
_DEFAULT_TILES = "OpenStreetMap.Mapnik"
_TILE_RADIUS = 6_378_137.0  # of the sphere that Web Mercator tiles are drawn on, in metres
_TILE_LATITUDE = 85.05  # where they end


class Projection:
    """From a drawing's plane to the plot's, in which both axes have one scale.

    Mercator's keeps the aspect true at any zoom, and is that of the tiles. It has no poles, so
    places near them keep the drawing's own plane.
    """

    def __init__(self, drawing: Drawing, *, has_tiles: bool) -> None:
        self.aspect = drawing.view.aspect
        self.is_mercator = drawing.is_map and bool(
            has_tiles or abs(drawing.points[:, 0]).max() <= _TILE_LATITUDE
        )

    def __call__(self, places: Floats) -> Floats:
        """A row of x and a row of y."""
        x, y = places.T
        if not self.is_mercator:
            return np.array([x, y * self.aspect])
        latitudes = np.radians(np.clip(y, -_TILE_LATITUDE, _TILE_LATITUDE))
        return _TILE_RADIUS * np.array([np.radians(x), np.arcsinh(np.tan(latitudes))])

    @property
    def radius(self) -> float:
        return _TILE_RADIUS if self.is_mercator else 0.0


def tile_provider(basemap: Any, *, is_map: bool) -> Any:
    if basemap is False or basemap is None:
        return None
    if not is_map:
        raise InputError("A base map needs latitudes and longitudes.")
    provider = _DEFAULT_TILES if basemap is True else basemap
    if not isinstance(provider, xyzservices.TileProvider):
        try:
            provider = xyzservices.providers.query_name(str(provider))
        except ValueError:
            raise InputError(
                f"basemap takes True, or a provider such as {_DEFAULT_TILES!r}, not {basemap!r}."
            ) from None
    if provider.requires_token():
        raise InputError(f"{provider.name} needs a key; pass its xyzservices provider with yours.")
    return provider


def chart(drawing: Drawing, projection: Projection, tiles: Any) -> Any:
    wheel = models.WheelZoomTool(zoom_on_axis=False, speed=1 / 400)
    plot = figure(
        x_range=(0, 1),
        y_range=(0, 1),
        tools=[models.PanTool(), wheel],
        active_scroll=wheel,
        toolbar_location=None,
        context_menu=None,
        sizing_mode="stretch_both",
        lod_threshold=None,  # which would hide most rows during a drag
        # Bokeh clears only half of the canvas's first row and column of pixels, so whatever was
        # drawn there would stay. A border keeps the map off them.
        min_border=2,
        outline_line_color=None,
        background_fill_color=None,
        border_fill_color=None,
    )
    _add_axes(plot, drawing)
    if tiles is not None:
        source = models.WMTSTileSource(url=tiles.build_url(), max_zoom=tiles.get("max_zoom", 19))
        plot.add_tile(source, alpha=0.6)
    if drawing.polygons is None:
        rows = _add_points(plot, drawing, projection)
    else:
        rows = _add_polygons(
            plot, drawing, projection, opacity=FILL_OPACITY if tiles is None else 0.6
        )
    rows.update(visible=False, nonselection_glyph=None, muted_glyph=None)
    for at, layer in enumerate(drawing.layers):
        if layer.centers is not None:
            _add_centers(plot, layer, projection(layer.centers), f"centers {at}")
    return plot


def _add_axes(plot: Any, drawing: Drawing) -> None:
    is_bare = drawing.is_map or drawing.polygons is not None
    plot.axis.visible = plot.grid.visible = not is_bare
    if not is_bare:
        # The left border is so wide that longer numbers move nothing.
        plot.update(min_border=16, min_border_bottom=28, min_border_left=88)
        plot.grid.grid_line_color = "#eceef1"
        for axis, name in zip(plot.axis, drawing.view.names, strict=True):
            axis.update(axis_line_color=None, minor_tick_line_color=None)
            axis.update(major_tick_line_color=None, axis_label_text_font_style="normal")
            axis.axis_label = models.PlainText(name)  # a bare string could be read as TeX


def _rows(drawing: Drawing, projection: Projection, **columns: Any) -> Any:
    columns["x"], columns["y_0"] = projection(drawing.layers[0].places)
    columns["color"] = np.zeros(len(drawing.rows), np.uint32)  # RGBA, which repaints fastest
    columns["order"] = drawing.rows.astype(np.int32)
    columns["is_framed"] = drawing.is_framed.astype(np.uint8)
    for at, layer in enumerate(drawing.layers):
        columns[f"label_{at}"] = layer.labels.astype(np.int32)
        if drawing.view.dimension == 1:
            columns[f"y_{at}"] = projection(layer.places)[1]
    return models.ColumnDataSource(columns)


def _add_points(plot: Any, drawing: Drawing, projection: Projection) -> Any:
    sizes = (_PIXELS_PER_POINT * drawing.diameters).astype(np.float32)
    return plot.scatter(
        "x",
        "y_0",
        source=_rows(drawing, projection, size=sizes),
        name="rows",
        size="size",
        fill_color="color",
        fill_alpha=FILL_OPACITY,
        line_color=None,
    )


def _add_polygons(plot: Any, drawing: Drawing, projection: Projection, opacity: float) -> Any:
    shapes = [[list(map(projection, rings)) for rings in parts] for parts in drawing.polygons or ()]
    xs, ys = (
        [[[ring[axis] for ring in rings] for rings in parts] for parts in shapes] for axis in (0, 1)
    )
    rows = plot.multi_polygons(
        "xs",
        "ys",
        source=_rows(drawing, projection, xs=xs, ys=ys),
        name="rows",
        fill_color="color",
        fill_alpha=opacity,
        line_color="white",
        line_alpha=min(0.6, drawing.seam_width * _PIXELS_PER_POINT),
        line_width=1,  # any wider is many times slower on a canvas
    )
    for at, layer in enumerate(drawing.layers):
        xs, ys = map(list, zip(*map(projection, layer.borders), strict=True))
        plot.multi_line(xs, ys, color=INK, name=f"borders {at}", visible=False)
    return rows


def center_size(layer: Layer) -> int:
    """In pixels."""
    return 21 if layer.has_marks else 11 if layer.bars.are_named else 7 if layer.is_labelled else 5


def _add_centers(plot: Any, layer: Layer, places: Floats, name: str) -> None:
    source = models.ColumnDataSource({"x": places[0], "y": places[1], "color": layer.colors})
    shared = {"x": "x", "y": "y", "source": source, "name": name, "visible": False}
    look: dict[str, Any] = {"fill_color": "#ffffffe0"}
    if layer.is_labelled:
        look = {"marker": "square", "fill_color": "color", "line_width": 1.5}
    plot.scatter(size=center_size(layer), line_color=INK, **look, **shared)
    if layer.has_marks:
        source.data["mark"] = list(layer.plan.names)
        style = {"text_font_size": "11px", "text_font_style": "bold", "text_color": INK}
        plot.text(text="mark", text_align="center", text_baseline="middle", **style, **shared)
