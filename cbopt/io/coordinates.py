"""Which columns of a table are coordinates, and what each axis means.

The sources of evidence are tried from the strongest: flags, names of places, compass letters, names
of plane axes, geometry in one cell, and last a table that holds nothing else.
"""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from cbopt.errors import InputError
from cbopt.io.geometries import read_pair
from cbopt.io.ids import is_id, may_be_id
from cbopt.io.quantities import CLOCK, DEGREES, DURATION
from cbopt.io.table import Kind, Table
from cbopt.io.vocabulary import DEMAND, ID_NAME, has_word
from cbopt.problem.axes import globe_axis, meanings, place_pairs, plane_axes, words

_NO_COORDINATE = (
    rf"{DEMAND}|w|clusters?|class|target|group|year|zip\w*|postcode|revenue|sales|capacity|qty"
)
_PAIR_NAMES = {"lat,lon": r"lat.*l(on|ng)", "lon,lat": r"l(on|ng).*lat", "x,y": r"xy"}
_ON_GLOBE = ["latitude", "longitude"]


class Axes(NamedTuple):
    columns: list[int]  # a column of pairs is listed twice
    meanings: list[str]  # "" where the table does not say
    metric: str
    is_reversed: bool = False  # whether a pair has longitude first

    @property
    def xy_order(self) -> list[int]:
        """Which of two coordinates runs east, and which north."""
        return [1, 0] if self.meanings[0] in ("latitude", "y") else [0, 1]


def choose_axes(table: Table, taken: list[int]) -> Axes:
    free = [at for at in range(len(table.names)) if at not in taken]
    axes = (
        _flagged(table)
        or stated_axes(table, free)
        or stated_axes(table, sorted(free + taken))
        or _all_numbers(table, free)
    )
    metric = table.options.metric or axes.metric
    if metric == "haversine" and axes.meanings == ["x", "y"] and not table.options.crs:
        raise InputError(
            f"It is unclear whether x in {table.source} is the longitude or the latitude; pass "
            "--lat and --lon."
        )
    return axes._replace(metric=metric)


def stated_axes(table: Table, free: list[int]) -> Axes | None:
    """The axes that the table names, or writes in a form that only coordinates have."""
    header = [
        name if at in free and table.kind(at) is not Kind.PAIRS else ""
        for at, name in enumerate(table.header)
    ]
    places = [it for it in place_pairs(header) if any(table.kind(at) is not Kind.TEXT for at in it)]
    by_letters = [
        [at for at in free if table.is_numeric(at) and axis in table.units(at)]
        for axis in _ON_GLOBE
    ]
    planes = [
        it
        for it in plane_axes(header)
        if any(table.kind(at) is not Kind.TEXT for at in it.values())
    ]
    if len(places) > 1:  # the bare names are the row's own, and the others belong to something else
        places = [it for it in places if len(words(header[it[0]])) == 1] or places
    places = places or list(product(by_letters[0], by_letters[1]))
    if len(places) > 1:
        raise InputError(
            f"{table.source} has several places in a row ({table.listed(sum(places, ()))}); choose "
            "one with --lat and --lon."
        )
    if places:
        return Axes(list(places[0]), _ON_GLOBE, "haversine")
    if len(planes) == 1:
        return Axes(list(planes[0].values()), list(planes[0]), "euclidean")
    return _geometry(table, free)


def _flagged(table: Table) -> Axes | None:
    options = table.options
    if options.lat or options.lon:
        if not (options.lat and options.lon) or options.columns:
            raise InputError("Give --lat and --lon together, and without --columns.")
        columns = [table.find(options.lat, "--lat"), table.find(options.lon, "--lon")]
        if columns[0] == columns[1]:
            raise InputError(
                "--lat and --lon name one column; for a pair in one cell, pass --pair."
            )
        return Axes(columns, _ON_GLOBE, "haversine")
    if not options.columns:
        return None
    columns = [table.find(name, "--columns") for name in options.columns.split(",")]
    if len(columns) == 1 and table.kind(columns[0]) is Kind.PAIRS:
        return _pair_axes(table, columns[0])
    stated = stated_axes(table, columns) if len(columns) == 2 else None
    if stated and stated.metric == "haversine":
        return stated
    if options.metric == "haversine" and not options.crs:  # the flag's order is latitude, longitude
        return Axes(columns, _ON_GLOBE[: len(columns)], "haversine")
    return Axes(columns, meanings([table.header[at] for at in columns]), "euclidean")


def _geometry(table: Table, free: list[int]) -> Axes | None:
    pairs = [at for at in free if table.kind(at) is Kind.PAIRS and _is_place(table, at)]
    if len(pairs) > 1:
        raise InputError(
            f"{table.source} has points in {table.listed(pairs)}; choose with --columns."
        )
    if pairs:
        return _pair_axes(table, pairs[0])
    if shapes := [at for at in free if table.kind(at) is Kind.SHAPES]:
        raise InputError(
            f"Column {table.listed(shapes[:1])} of {table.source} holds geometry that is not "
            "points "
            "as text; add columns of coordinates, or name others with --columns."
        )
    return None


def _is_place(table: Table, column: int) -> bool:
    """Two whole numbers in a cell, as in 3/4 or 12 7, need a name or brackets to be a point."""
    cells, named = (
        table.filled(column),
        r"coord\w*|loc(ation)?|pos(ition)?|points?|geo\w*|xy|lat\w*|lo?ng?\w*",
    )
    return has_word(table.header[column], named) or any(
        re.search(r"[.(\[\u00b0]", it) for it in cells
    )


def _pair_axes(table: Table, column: int) -> Axes:
    pairs = [pair for cell in table.text(column) if (pair := read_pair(cell))]
    first, second = abs(np.array([pair[:2] for pair in pairs])).max(axis=0)
    name, order, metric = "".join(words(table.header[column])), pairs[0].order, table.options.metric
    by_name = [it for it, pattern in _PAIR_NAMES.items() if re.search(pattern, name)]
    if table.options.pair:
        order = table.options.pair
    elif order == "wkt" and table.options.crs:
        order = "x,y"
    elif order == "wkt":
        is_plane = metric == "euclidean" or first > 360 or second > 90
        order = (
            "x,y" if is_plane else "lon,lat" if metric or by_name[:1] not in ([], ["x,y"]) else ""
        )
        if not order:
            raise InputError(
                f"The points in column {table.listed([column])} of {table.source} do not say "
                "whether they "
                "are degrees; pass --metric haversine if they are, or else --metric euclidean."
            )
    elif not order and by_name:
        order = by_name[0]
    elif not order and (
        metric == "euclidean" or max(first, second) > 360 or min(first, second) > 90
    ):
        order = "x,y"
    elif not order and metric:
        order = "lon,lat" if first > 90 else "lat,lon"
    elif not order:
        raise InputError(
            f"Column {table.listed([column])} of {table.source} holds pairs, and does not say of "
            "what; "
            "pass --pair lat,lon or --pair lon,lat or --pair x,y (or else --metric)."
        )
    if order == "x,y":
        return Axes([column] * 2, ["x", "y"], "euclidean")
    return Axes([column] * 2, _ON_GLOBE, "haversine", order == "lon,lat")


def _all_numbers(table: Table, free: list[int]) -> Axes:
    """Every numeric column, where nothing suggests that one of them is something else."""
    numeric = [
        at for at in free if table.is_numeric(at) and not table.units(at) & {DURATION, CLOCK}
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
            f"{table.source} has no column of coordinates; check --delimiter and --decimal, or "
            "pass --columns."
        )
    by_name = {
        *table.worded(_NO_COORDINATE),
        *(at for at in chosen if globe_axis(table.header[at])),
    }
    is_wide = len(chosen) > 3  # a table of features, where "Weight in grams" is one of them
    by_name &= set(table.named(rf"({_NO_COORDINATE})\d*|lat\w*|lon\w*")) if is_wide else by_name
    units = [frozenset(table.units(at)) for at in chosen]
    suspects = [
        at
        for at, unit in zip(chosen, units, strict=True)
        if len(chosen) > 1
        and (at in by_name or may_be_id(table, at) or (unit and len(set(units)) > 1))
    ]
    suspects += [
        at for at in free[1:] if table.kind(at) is Kind.MIXED and _has_fractions(table, at)
    ]
    is_mixed = not table.has_header and len(free) - len(numeric) > 1 and len(chosen) > 2
    if suspects or is_mixed or (DEGREES in set().union(*units) and not table.options.metric):
        doubt = f"{table.listed(suspects)} may be something else" if suspects else "no name says so"
        raise InputError(
            f"It is unclear which of the columns {table.listed(sorted({*chosen, *suspects}))} of "
            f"{table.source} are coordinates, as {doubt}; name them with --columns, or with --lat "
            "and --lon."
        )
    return Axes(chosen, meanings([table.header[at] for at in chosen]), "euclidean")


def _has_fractions(table: Table, column: int) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in table.filled(column))
