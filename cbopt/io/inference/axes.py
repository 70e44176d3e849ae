"""Which columns of a table are coordinates, and what each axis means.

The sources of evidence are tried from the strongest: flags, names of places, compass letters, names
of plane axes, geometry in one cell, and last a table that holds nothing else.
"""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.formats.columns import Kind
from cbopt.io.formats.geometries import read_pair
from cbopt.io.formats.maps import has_geopandas, stated_code
from cbopt.io.formats.table import Table
from cbopt.io.inference.ids import is_id, may_be_id
from cbopt.io.units import CLOCK, DEGREES, DURATION
from cbopt.io.vocabulary import DEMAND, ID_NAME, has_word
from cbopt.problem.axes import globe_axis, meanings, place_pairs, plane_axes, words
from cbopt.problem.crs import may_be_degrees

_NO_COORDINATE = (
    rf"{DEMAND}|w|clusters?|class|target|group|year|zip\w*|postcode|revenue|sales|capacity|qty"
)
_PAIR_NAMES = {"lat,lon": r"lat.*l(on|ng)", "lon,lat": r"l(on|ng).*lat", "x,y": r"xy"}
_PLAIN_DEGREES = ("EPSG:4326", "EPSG:4269")  # which need no conversion, and so no GeoPandas
ON_GLOBE = ["latitude", "longitude"]


class Axes(NamedTuple):
    columns: list[int]  # a column of pairs or of geometry is listed twice
    meanings: list[str]  # "" where the table does not say
    metric: str
    evidence: str = ""
    is_reversed: bool = False  # whether a pair has longitude first
    crs: str | None = None  # where the cells state one

    @property
    def xy_order(self) -> list[int]:
        """Which of two coordinates runs east, and which north."""
        return [1, 0] if self.meanings[0] in ("latitude", "y") else [0, 1]

    def numbers(self, table: Table) -> list[Floats]:
        """Every row's coordinate on each axis, as it is written."""
        if len(self.columns) != 2 or table[self.columns[0]].kind is not Kind.PAIRS:
            return [table.values(at) for at in self.columns]
        return list(table[self.columns[0]].pairs.T[:: -1 if self.is_reversed else 1])


def named_axes(table: Table, free: list[int], metric: str | None) -> Axes | None:
    """The axes that flags or the table itself state. `metric` is the one that is asked for."""
    return (
        _flagged(table, metric)
        or stated_axes(table, free, metric)
        or stated_axes(table, list(table.every), metric)
    )


def choose_axes(table: Table, free: list[int], metric: str | None) -> Axes:
    axes = named_axes(table, free, metric) or _all_numbers(table, free, metric)
    is_placed = table.options.crs or axes.crs
    if metric == "haversine" and axes.meanings == ["x", "y"] and not is_placed:
        raise InputError(
            f"It is unclear whether x in {table.source} is the longitude or the latitude; pass "
            f"{lat_and_lon(table)}."
        )
    return axes._replace(metric=metric or axes.metric)


def lat_and_lon(table: Table) -> str:
    return f"{table.source.flag('lat')} and {table.source.flag('lon')}"


def stated_axes(table: Table, free: list[int], metric: str | None) -> Axes | None:
    """The axes that the table names, or writes in a form that only coordinates have."""
    header = [
        name if at in free and table[at].kind is not Kind.PAIRS else ""
        for at, name in enumerate(table.header)
    ]
    places = [it for it in place_pairs(header) if any(table[at].kind is not Kind.TEXT for at in it)]
    by_letters = [
        [at for at in free if table[at].is_numeric and axis in table[at].units] for axis in ON_GLOBE
    ]
    planes = [
        it
        for it in plane_axes(header)
        if any(table[at].kind is not Kind.TEXT for at in it.values())
    ]
    if len(places) > 1:  # the bare names are the row's own, and the others belong to something else
        places = [it for it in places if len(words(header[it[0]])) == 1] or places
    places = places or list(product(by_letters[0], by_letters[1]))
    if len(places) > 1:
        raise InputError(
            f"{table.source} has several places in a row ({table.listed(sum(places, ()))}); choose "
            f"one with {lat_and_lon(table)}."
        )
    if places:
        return Axes(list(places[0]), ON_GLOBE, "haversine", "names or compass letters say so")
    if len(planes) == 1:
        return Axes(list(planes[0].values()), list(planes[0]), "euclidean", "named as axes")
    return _in_one_cell(table, free, metric)


def _flagged(table: Table, metric: str | None) -> Axes | None:
    options, flag = table.options, table.source.flag
    if options.lat or options.lon:
        if not (options.lat and options.lon) or options.columns:
            raise InputError(f"Give {lat_and_lon(table)} together, and without {flag('columns')}.")
        columns = [table.find(options.lat, flag("lat")), table.find(options.lon, flag("lon"))]
        if columns[0] == columns[1]:
            raise InputError(
                f"{lat_and_lon(table)} name one column; for a pair in one cell, pass "
                f"{flag('pair')}."
            )
        return Axes(columns, ON_GLOBE, "haversine", f"{lat_and_lon(table)} say so")
    if not options.columns:
        return None
    columns = [table.find(name, flag("columns")) for name in options.columns.split(",")]
    evidence = f"{flag('columns')} says so"
    if len(columns) == 1 and table[columns[0]].kind is Kind.PAIRS:
        return _pair_axes(table, columns[0], metric)
    stated = stated_axes(table, columns, metric) if len(columns) == 2 else None
    if stated and stated.metric == "haversine":
        return stated
    if metric == "haversine" and not options.crs:  # the flag's order is latitude, longitude
        return Axes(columns, ON_GLOBE[: len(columns)], "haversine", evidence)
    return Axes(columns, meanings([table.header[at] for at in columns]), "euclidean", evidence)


def _in_one_cell(table: Table, free: list[int], metric: str | None) -> Axes | None:
    pairs = [at for at in free if table[at].kind is Kind.PAIRS and _is_place(table, at)]
    if len(pairs) > 1:
        raise InputError(
            f"{table.source} has points in {table.listed(pairs)}; choose with "
            f"{table.source.flag('columns')}."
        )
    return _pair_axes(table, pairs[0], metric) if pairs else None


def _is_place(table: Table, column: int) -> bool:
    """Two whole numbers in a cell, as in 3/4 or 12 7, need a name or brackets to be a point."""
    cells, named = (
        table[column].filled,
        r"coord\w*|loc(ation)?|pos(ition)?|points?|geo\w*|xy|lat\w*|lo?ng?\w*",
    )
    return has_word(table.header[column], named) or any(
        re.search(r"[.(\[\u00b0]", it) for it in cells
    )


def _pair_axes(table: Table, column: int, metric: str | None) -> Axes:
    order, evidence, code = _pair_order(table, column, metric)
    if order == "x,y":
        return Axes([column] * 2, ["x", "y"], "euclidean", evidence, crs=code)
    return Axes([column] * 2, ON_GLOBE, "haversine", evidence, order == "lon,lat")


def _pair_order(table: Table, column: int, metric: str | None) -> tuple[str, str, str | None]:
    """One of `PAIR_ORDERS`, the evidence for it, and the CRS that the cells state."""
    options, name = table.options, "".join(words(table.header[column]))
    first, second = sizes = np.nanmax(abs(table[column].pairs), axis=0)
    written = next(pair.order for cell in table[column].filled if (pair := read_pair(cell)))
    by_name = [it for it, pattern in _PAIR_NAMES.items() if re.search(pattern, name)]
    flag, where = table.source.flag("pair"), f"{table.listed([column])} of {table.source}"
    if options.pair:
        return options.pair, f"{flag} says so", None
    if written == "wkt":
        code = stated_code(table, column)
        if code in _PLAIN_DEGREES:
            return "lon,lat", "the cells state their SRID", None
        if code and not options.as_released and (may_be_degrees(sizes) or has_geopandas()):
            return "x,y", "the cells state their SRID", code
        if code or options.crs or metric == "euclidean" or not may_be_degrees(sizes):
            return "x,y", "the cells are points, which flags or their size put on a plane", None
        if metric or by_name[:1] not in ([], ["x,y"]):
            return "lon,lat", "the cells are points, which a flag or their name puts on Earth", None
        raise InputError(
            f"The points in column {where} do not say whether they are degrees; pass --metric "
            "haversine if they are, or else --metric euclidean."
        )
    if written or by_name:
        return written or by_name[0], "the cells or their name show the order of a pair", None
    if metric == "euclidean" or max(first, second) > 360 or min(first, second) > 90:
        return "x,y", "the cells are pairs, which a flag or their size puts on a plane", None
    if metric:
        return "lon,lat" if first > 90 else "lat,lon", "the cells are pairs, on the globe", None
    raise InputError(
        f"Column {where} holds pairs, and does not say of what; pass {flag} lat,lon or {flag} "
        f"lon,lat or {flag} x,y (or else --metric)."
    )


def _all_numbers(table: Table, free: list[int], metric: str | None) -> Axes:
    """Every numeric column, where nothing suggests that one of them is something else."""
    flag = table.source.flag
    numeric = [
        at for at in free if table[at].is_numeric and not table[at].units & {DURATION, CLOCK}
    ]
    named_ids = table.named(ID_NAME)
    ids = [
        at
        for at in numeric
        if len(table.names) > 1 and is_id(table, at) and (at in named_ids or len(numeric) > 2)
    ]
    chosen = [at for at in numeric if at not in ids]
    if not chosen:
        raise InputError(
            f"{table.source} has no column of coordinates; check {flag('delimiter')} and "
            f"{flag('decimal')}, or pass {flag('columns')}."
        )
    by_name = {
        *table.worded(_NO_COORDINATE),
        *(at for at in chosen if globe_axis(table.header[at])),
    }
    is_wide = len(chosen) > 3  # a table of features, where "Weight in grams" is one of them
    by_name &= set(table.named(rf"({_NO_COORDINATE})\d*|lat\w*|lon\w*")) if is_wide else by_name
    units = [frozenset(table[at].units) for at in chosen]
    suspects = [
        at
        for at, unit in zip(chosen, units, strict=True)
        if len(chosen) > 1
        and (at in by_name or may_be_id(table, at) or (unit and len(set(units)) > 1))
    ]
    suspects += [
        at for at in free[1:] if table[at].kind is Kind.MIXED and _has_fractions(table, at)
    ]
    is_mixed = not table.has_header and len(free) - len(numeric) > 1 and len(chosen) > 2
    if suspects or is_mixed or (DEGREES in set().union(*units) and not metric):
        doubt = f"{table.listed(suspects)} may be something else" if suspects else "no name says so"
        raise InputError(
            f"It is unclear which of the columns {table.listed(sorted({*chosen, *suspects}))} of "
            f"{table.source} are coordinates, as {doubt}; name them with {flag('columns')}, or "
            f"with {lat_and_lon(table)}."
        )
    names = meanings([table.header[at] for at in chosen])
    return Axes(chosen, names, "euclidean", "they are all the numbers that are no ids")


def _has_fractions(table: Table, column: int) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in table[column].filled)
