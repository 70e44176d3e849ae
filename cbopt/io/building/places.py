"""A place keeps its reference system until it meets another, and is then converted or asked about.

`located` finds a table's own system. Two tables meet only in `in_system`, which converts, and in
`check_among`, which doubts; `brought_to` does both for sites and nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io import units
from cbopt.io.building.amounts import amounts_of
from cbopt.io.formats.maps import geometry_in, parsed_crs
from cbopt.io.formats.numbers import as_objects
from cbopt.io.formats.table import Table
from cbopt.io.inference.axes import ON_GLOBE, Axes
from cbopt.io.inference.ids import id_column
from cbopt.io.inference.matching import Like, unlike
from cbopt.io.inference.points import PointSchema
from cbopt.io.inference.schema import Role
from cbopt.io.source import Source
from cbopt.problem import crs as systems
from cbopt.problem.axes import words
from cbopt.problem.maps import Places, places_of


class Located(NamedTuple):
    """Where the rows that count are."""

    axes: Axes
    coordinates: Floats
    unit: str = ""  # of distances
    crs: Any = None  # of the coordinates, where a map, the cells or a flag states one
    in_full: Any = None  # the coordinates as objects, where floats do not stand for them

    @property
    def reference(self) -> Any:
        """The CRS as stated or implied; None if the rows could be anywhere."""
        return systems.DEGREES if self.axes.metric == "haversine" else self.crs


class Shapes(NamedTuple):
    """A map's shapes, for all its rows."""

    given: Any  # a GeoSeries
    places: Places


def geometry_of(schema: PointSchema) -> Shapes | None:
    if (at := schema.one(Role.SHAPES)) is None:
        return None
    given, metric = geometry_in(schema.table, at), schema.metric
    if not schema.is_map:  # beside other coordinates, shapes only say who is whose neighbour
        metric = metric or ("haversine" if schema.axes.metric == "haversine" else "euclidean")
    return Shapes(given, _places(schema, given, metric))


def located(schema: PointSchema, geometry: Shapes | None, *, in_full: bool) -> Located:
    table, axes = schema.table, schema.axes
    if geometry and schema.is_map:
        return _measured(geometry.places, axes.columns, table.kept)
    code = None if table.map_column is not None else table.options.crs or axes.crs
    plain = _in_one_unit(table, axes, in_full=in_full and not code)
    return _referenced(schema, plain, code) if code else plain


def brought_to(own: Located, schema: PointSchema, like: Like, unit: str) -> Located:
    """A further table's places in the coordinates of the first, whose distances are in `unit`."""
    table, source, first = schema.table, schema.table.source, like.table.source
    coordinates, crs, target = own.coordinates, own.reference, like.reference
    if not schema.is_matched:
        if len(like.axes.columns) != len(own.axes.columns):
            raise InputError(
                f"{source} has {len(own.axes.columns)} coordinates, and {first} has "
                f"{len(like.axes.columns)}."
            )
        xy = in_system(coordinates[:, own.axes.xy_order], crs, table, like)
        coordinates = xy[:, like.axes.xy_order]
    elif like.axes.metric == "euclidean" and target is not None:
        source.note(f"{source} states no CRS, and is taken to be in {target.name}.")
    if like.axes.metric == "euclidean" and None in (crs, target) and (own.unit or unit):
        theirs = units.Amounts(None, unit, f"the coordinates of {first}")
        ours = units.Amounts(coordinates, own.unit, f"the coordinates of {source}")
        # A table beside a map is said to be in its CRS, and so in its unit.
        if (own.unit and unit) or not (crs or target):
            coordinates = units.converted(source, ours, theirs).values
    check_among(coordinates, source, like)
    axes = like.axes._replace(columns=own.axes.columns)
    return Located(axes, coordinates, unit, None if like.axes.metric == "haversine" else target)


def in_system(xy: Floats, crs: Any, table: Table, like: Like) -> Floats:
    """x and y of `table`, which are in `crs`, in the reference system of the points."""
    source, first = table.source, like.table.source
    if crs is None:
        return xy
    if like.reference is None:
        if isinstance(crs, str) or crs.is_geographic:
            if not like.table.options.metric:
                raise unlike(table, like)
        else:
            source.note(f"{first} states no CRS, and is taken to be in {crs.name}.")
        return xy
    if crs != like.reference:
        source.note(f"Converted {source} to the coordinates of {first}.")
    return systems.transformed(xy, crs, like.reference, str(source))


def check_among(coordinates: Floats, source: Source, like: Like) -> None:
    """Places that meet should lie in one region, whatever their files state."""
    first, points = like.table.source, like.coordinates
    if coordinates.shape[1] != 2:
        return
    for small, large, name, other in (
        (coordinates, points, source, first),
        (points, coordinates, first, source),
    ):
        if systems.degrees_beside_metres(small, large):
            source.ask(
                f"The coordinates of {name} look like degrees, and those of {other} do not; state "
                f"the system of each with {first.flag('crs')} and {source.flag('crs')}"
            )
            return
    if remark := systems.misfit(points, coordinates, str(first), str(source)):
        source.warn(remark)


def _in_one_unit(table: Table, axes: Axes, *, in_full: bool) -> Located:
    kept, metric = table.kept, axes.metric
    if not table[axes.columns[0]].is_numeric and len(set(axes.columns)) < len(axes.columns):
        unit = "km" if metric == "haversine" else table.flagged_units.get(None, "")
        return Located(axes, np.column_stack(axes.numbers(table))[kept], unit)
    each = [amounts_of(table, at, in_full=in_full, is_main=True) for at in axes.columns]
    unit = "km" if metric == "haversine" else ""
    stated = [it for it in each if units.dimension(it.unit) == "length"]
    # Other columns are features, such as a width in mm and a height in m, whose scales are chosen.
    if stated and not unit and (set(axes.meanings) <= set("xyz") or None in table.flagged_units):
        each, unit = [units.converted(table.source, it, stated[0]) for it in each], stated[0].unit
    exact = None
    if any(it.in_full is not None for it in each):
        exact = np.column_stack([as_objects(it.exact) for it in each])
    return Located(axes, np.column_stack([it.values for it in each]), unit, in_full=exact)


def _referenced(schema: PointSchema, plain: Located, code: str) -> Located:
    """The places that columns give in the system of `code`."""
    table, axes, source = schema.table, plain.axes, schema.table.source
    crs, flag = parsed_crs(code, repr(code), source), source.flag("crs")
    import geopandas

    if len(axes.columns) != 2:
        raise InputError(
            f"{flag} needs two coordinates; name x and y with {source.flag('columns')}."
        )
    if (
        "latitude" in axes.meanings
        and not crs.is_geographic
        and abs(plain.coordinates).max() <= 360
    ):
        raise InputError(
            f"{source} holds latitude and longitude, which {crs.name} has not; {flag} says what "
            "the file is in, so leave it out."
        )
    if axes.crs and not crs.equals(stated := parsed_crs(axes.crs, axes.crs, source)):
        source.warn(f"{source} is read in {crs.name}, although it states {stated.name}.")
    xy, columns = plain.coordinates[:, axes.xy_order], [axes.columns[at] for at in axes.xy_order]
    if plain.unit and crs.is_projected and axes.metric != "haversine":
        own = units.Amounts(xy, plain.unit, f"the coordinates of {source}")
        xy = units.converted(source, own, units.Amounts(None, unit_of(crs), crs.name)).values
    is_called_x = "x" in words(table.header[columns[0]]) or not table.has_header
    is_open = is_called_x and len(set(columns)) == 2 and not table.options.northing
    if is_open and systems.may_have_northing_first(crs, xy):
        x, y = (table.listed([at]) for at in columns)
        source.warn(
            f"{crs.name} gives the northing first and calls it x, but {x} of {source} is read as "
            f"the easting. If it is the northing, pass {source.flag('northing')} {x}; "
            f"{source.flag('northing')} {y} confirms this reading."
        )
    points = geopandas.GeoSeries.from_xy(*xy.T, index=np.flatnonzero(table.kept), crs=crs)
    places = _places(schema, points.reindex(range(len(table))), schema.metric)
    return _measured(places, columns, table.kept)


def unit_of(crs: Any) -> str:
    """The unit of distances on the plane of a CRS."""
    if crs is None or crs.is_geographic:
        return ""
    return units.unit_called(name := systems.unit_of(crs)) or name


def _measured(places: Places, columns: list[int], kept: Any) -> Located:
    """`columns` are those of x and y."""
    xy = places.xy[kept]
    if places.metric == "haversine":
        axes = Axes(columns[::-1], ON_GLOBE, "haversine")
        return Located(axes, np.ascontiguousarray(xy[:, ::-1]), "km", places.crs)
    return Located(Axes(columns, ["x", "y"], "euclidean"), xy, unit_of(places.crs), places.crs)


def _places(schema: PointSchema, geometry: Any, metric: str | None) -> Places:
    table, source = schema.table, schema.table.source

    def row(at: int) -> str:
        column, number = id_column(PointSchema(table, list(schema.decisions))), str(table.lines[at])
        name = number if column is None else table[column].text[at]
        return f"row {number}" + f" ({name})" * (name != number)

    ask = f"give it, as in {source.flag('crs')} EPSG:26917, or pass --metric euclidean for a plane"
    places = places_of(geometry.where(table.kept), metric, str(source), row, ask)
    for note in places.notes:
        source.note(note)
    return places
