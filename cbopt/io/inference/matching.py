"""The axes of a further table, of sites or nodes, matched to the points' by what they mean."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.formats.table import Table
from cbopt.io.inference.axes import Axes, choose_axes, lat_and_lon, named_axes, stated_axes
from cbopt.io.vocabulary import normalized
from cbopt.problem.crs import fit_crosswise

_AS_PLANE = {"longitude": "x", "latitude": "y"}


class Like(NamedTuple):
    """What is known of the first table's points."""

    table: Table
    axes: Axes
    coordinates: Floats
    reference: Any  # their CRS, as stated or implied; None if they could be anywhere

    @property
    def numeric_columns(self) -> list[int]:
        return [at for at in self.axes.columns if self.table[at].is_numeric]

    @property
    def axis_names(self) -> list[str]:
        return [self.table.names[at] for at in self.numeric_columns] or self.axes.meanings


def has_own_system(table: Table, free: list[int], like: Like) -> bool:
    """Whether the table says where on Earth it is, in what may be other terms than the points."""
    if table.options.crs or table.options.northing:
        return True
    # Pairs that do not say what they are lie on the points' plane.
    stated = named_axes(table, free, "euclidean") if like.reference is not None else None
    return bool(stated and (stated.crs or stated.metric == "haversine" != like.axes.metric))


def unlike(table: Table, like: Like) -> InputError:
    return InputError(
        f"{table.source} holds latitude and longitude, and {like.table.source} does not say that "
        "it does; name its latitude and longitude columns, give its --crs, or pass --metric "
        "euclidean."
    )


def matched_axes(table: Table, free: list[int], like: Like) -> Axes:
    """The table's columns, in the order of the points' axes."""
    ours, options = like.axes, table.options
    # How one column of pairs is read holds for the other too.
    metric = ours.metric if len(set(ours.columns)) == 1 else None
    is_flagged, found = bool(options.columns or options.lat or options.lon), None
    if not is_flagged:
        found = (
            _same_names(table, like)
            or stated_axes(table, list(table.every), metric)
            or _same_flags(table, like)
        )
    found = found or choose_axes(table, free, metric)
    if len(found.columns) != len(ours.columns):
        raise InputError(
            f"{like.table.source} has {len(ours.columns)} coordinates, and {table.source} has "
            f"{len(found.columns)} ({table.listed(found.columns)}); choose them with "
            f"{table.source.flag('columns')}."
        )
    order = _order(table, found, like, is_flagged=is_flagged)
    return ours._replace(
        columns=[found.columns[at] for at in order],
        evidence=found.evidence,
        is_reversed=found.is_reversed != (order != sorted(order)),
        crs=None,
    )


def _same_names(table: Table, like: Like) -> Axes | None:
    names = [normalized(like.table.header[at]) for at in like.numeric_columns]
    theirs = list(map(normalized, table.header))
    if names and all(name and theirs.count(name) == 1 for name in names):
        columns = [theirs.index(name) for name in names]
        return like.axes._replace(columns=columns, evidence="they are named as the points' are")
    return None


def _same_flags(table: Table, like: Like) -> Axes | None:
    """The points' flags apply to a table that is laid out alike, if they go by position."""
    given, columns = like.table.options, like.axes.columns
    flagged = "".join(filter(None, (given.columns, given.lat, given.lon))).replace(",", "")
    if table.has_header != like.table.has_header or not flagged.isdecimal():
        return None
    if len(table.names) <= max(columns) or not all(table[at].is_numeric for at in columns):
        return None
    return like.axes._replace(meanings=[""] * len(columns), evidence="they lie as the points' do")


def _order(table: Table, found: Axes, like: Like, *, is_flagged: bool) -> list[int]:
    wanted, offered, as_listed = like.axes.meanings, found.meanings, list(range(len(found.columns)))
    if all(wanted) and sorted(wanted) == sorted(offered) and len(set(wanted)) == len(wanted):
        return [offered.index(axis) for axis in wanted]
    if is_flagged and found.metric == "euclidean":
        return as_listed
    if found.metric == "haversine" != like.axes.metric and not like.table.options.metric:
        raise unlike(table, like)
    wanted, offered = ([_AS_PLANE.get(axis, axis) for axis in each] for each in (wanted, offered))
    shared = {at: offered.index(axis) for at, axis in enumerate(wanted) if axis and axis in offered}
    rest = iter(at for at in as_listed if at not in shared.values())
    order = [shared[at] if at in shared else next(rest) for at in as_listed]
    if sorted(order) != as_listed or (len(order) == 2 and not _fits(table, found, order, like)):
        raise InputError(
            f"It is unclear which of {table.listed(found.columns)} in {table.source} is "
            + (
                f"the latitude and which the longitude; pass {lat_and_lon(table)}."
                if like.axes.metric == "haversine"
                else f"which of {', '.join(like.axis_names)}; list them in that order with "
                f"{table.source.flag('columns')}."
            )
        )
    pairs = (
        f"{table.names[found.columns[at]]} to {name}"
        for at, name in zip(order, like.axis_names, strict=True)
    )
    table.source.note(f"Matched the columns of {table.source}: {', '.join(pairs)}.")
    return order


def _fits(table: Table, found: Axes, order: list[int], like: Like) -> bool:
    """Whether the sites lie among the points this way round, or at least no better the other."""
    if not all(table[at].is_numeric for at in found.columns):
        return True
    sites = np.column_stack([table.values(found.columns[at]) for at in order])
    return not fit_crosswise(like.coordinates, sites[np.isfinite(sites).all(axis=1)])
