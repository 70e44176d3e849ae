"""Where the rows of a table lie, by its geometry or by --crs."""

from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.coordinates import Axes
from cbopt.io.ids import id_column
from cbopt.io.layers import require_geopandas
from cbopt.io.table import Table, unused_name
from cbopt.problem.crs import unit_of
from cbopt.problem.maps import Places, places_of

_ASK_FOR_CRS = "give it, as in --crs EPSG:26917, or pass --metric euclidean for a plane"


def parsed_crs(text: str, where: str) -> Any:
    require_geopandas("A CRS")
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f"{where} gives no CRS that is known; give --crs a code such as EPSG:26917."
        ) from None


def attach(table: Table, geometry: Any) -> Table:
    """Make a table of attributes a map. Its last column stands for the geometry."""
    if table.options.crs:
        crs = parsed_crs(table.options.crs, repr(table.options.crs))
        is_stated = geometry.crs is not None and "crs" in (table.collection or ["crs"])
        if is_stated and not crs.equals(geometry.crs, ignore_axis_order=True):
            table.notes.append(
                f"Warning: {table.source} is read in {crs.name}, although it states "
                f"{geometry.crs.name}."
            )
        geometry = geometry.set_crs(crs, allow_override=True)
    table.geometry, table.typed = geometry, [*(table.typed or ()), None]
    table.names.append(unused_name("geometry", table.names))
    table.columns.append(geometry.geom_type.fillna("").to_numpy(object))
    return table


def place(table: Table) -> Places:
    """Find a map's places, and write them in its last column, which tables out then have."""
    options = table.options
    # Beside columns that flags choose, the shapes only say who is whose neighbour.
    implied = "haversine" if options.lat else "euclidean" if options.columns else None
    table.places = places = _places(table, table.geometry, options.metric or implied)
    system = "SRID=4326;" * (places.metric == "haversine")
    cells = [f"{system}POINT ({x!r} {y!r})" if x == x else "" for x, y in places.xy.tolist()]
    table.columns[-1] = np.array(cells, object)
    return places


def measured(places: Places, columns: list[int]) -> tuple[Axes, Floats]:
    """The axes and coordinates of places whose x and y are in these columns."""
    if places.metric == "haversine":
        return Axes(columns[::-1], ["latitude", "longitude"], "haversine"), places.xy[:, ::-1]
    return Axes(columns, ["x", "y"], "euclidean"), places.xy


def referenced(table: Table, axes: Axes, coordinates: Floats) -> tuple[Places, list[int]]:
    """The places that columns give in the system of --crs, and the columns of x and y."""
    crs = parsed_crs(str(table.options.crs), repr(table.options.crs))
    import geopandas

    if len(axes.columns) != 2:
        raise InputError("--crs needs two coordinates; name x and y with --columns.")
    if (
        "latitude" in axes.meanings
        and not crs.is_geographic
        and np.nanmax(abs(coordinates), initial=0) <= 360
    ):
        raise InputError(
            f"{table.source} holds latitude and longitude, which {crs.name} has not; --crs says "
            "what the file is in, so leave it out."
        )
    order = axes.xy_order
    points = geopandas.GeoSeries.from_xy(*coordinates[:, order].T, crs=crs)
    points[~np.isfinite(coordinates).all(axis=1)] = None
    return _places(table, points, table.options.metric), [axes.columns[at] for at in order]


def plane_remark(crs: Any) -> str:
    return "" if crs is None else f" in {crs.name} (distances in the unit {unit_of(crs)})"


def _places(table: Table, geometry: Any, metric: str | None) -> Places:
    def row(at: int) -> str:
        column = id_column(table, np.ones(len(table), bool), [len(table.names) - 1])
        number = str(table.lines[at])
        name = number if column is None else table.text(column)[at]
        return f"row {number}" + f" ({name})" * (name != number)

    places = places_of(geometry, metric, table.source, row, _ASK_FOR_CRS)
    table.notes += places.notes
    return places
