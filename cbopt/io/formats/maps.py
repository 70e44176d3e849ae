"""Geometry as a column: that of a map, or WKT, WKB and GeoJSON in the cells of any table."""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.geometries import srid_of
from cbopt.io.formats.table import Table
from cbopt.io.source import Source
from cbopt.problem.crs import DEGREES, may_be_degrees


def has_geopandas() -> bool:
    return find_spec("geopandas") is not None


def require_geopandas(purpose: str) -> None:
    if not has_geopandas():
        raise InputError(f"{purpose} needs GeoPandas: pip install geopandas (cbopt's geo extra).")


def parsed_crs(text: str, where: str, source: Source) -> Any:
    require_geopandas("A CRS")
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f"{where} gives no CRS that is known; give {source.flag('crs')} a code such as "
            "EPSG:26917."
        ) from None


def map_column(name: str, geometry: Any) -> Column:
    kinds = geometry.geom_type.where(~geometry.is_empty).fillna("")
    return Column(name, kinds.to_numpy(object), geometry=geometry)


def stated_code(table: Table, at: int, codes: Any = None) -> str | None:
    """The one CRS that a column's cells state, as in SRID=4258;POINT(20 70)."""
    codes = np.array(list(map(srid_of, table[at].text))) if codes is None else codes
    if not codes.any():
        return None
    first = np.argmax(codes > 0)
    if (differs := (codes > 0) & (codes != codes[first])).any():
        raise InputError(
            f"{table.place(np.argmax(differs), at)} has SRID {codes[differs][0]}, and row "
            f"{table.lines[first]} has {codes[first]}; save all in one reference system."
        )
    return f"EPSG:{codes[first]}"


def geometry_in(table: Table, at: int) -> Any:
    """A column as a GeoSeries, in the CRS of the flag or else in the one that the file states."""
    geometry, source = table[at].geometry, table.source
    geometry = _parsed(table, at) if geometry is None else geometry
    if not (flagged := source.options.crs):
        return geometry
    crs = parsed_crs(flagged, repr(flagged), source)
    is_stated = geometry.crs is not None and "crs" in (table.collection or ["crs"])
    if is_stated and not crs.equals(geometry.crs, ignore_axis_order=True):
        source.warn(f"{source} is read in {crs.name}, although it states {geometry.crs.name}.")
    return geometry.set_crs(crs, allow_override=True)


def _parsed(table: Table, at: int) -> Any:
    require_geopandas(f"Reading the geometry of {table.source}")
    import geopandas
    import shapely

    column = table[at]
    cells = np.array(column.text, object)
    cells[column.gaps] = None
    is_json = column.filled[0].startswith("{")
    if is_json:
        shapes = shapely.from_geojson(cells, on_invalid="ignore")
    elif re.match("0[01]", column.filled[0]):
        shapes = shapely.from_wkb(cells, on_invalid="ignore")
    else:
        bare = [cell and cell.rpartition(";")[2] for cell in cells]
        shapes = shapely.from_wkt(np.array(bare, object), on_invalid="fix")
    if (is_broken := shapely.is_missing(shapes) & ~column.gaps).any():
        raise InputError(
            f"{table.place(np.argmax(is_broken), at)} has a malformed geometry; a spreadsheet cuts "
            "a long one short."
        )
    code = stated_code(table, at) or stated_code(table, at, shapely.get_srid(shapes).clip(0))
    if is_json and may_be_degrees(shapely.get_coordinates(shapes)):
        code = DEGREES
    return geopandas.GeoSeries(shapes, crs=code and parsed_crs(code, code, table.source))
