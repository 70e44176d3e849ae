"""A second table, of sites or centres, with its axes matched to the points' by what they mean."""

import re
from dataclasses import replace

import numpy as np

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.coordinates import Axes, choose_axes, stated_axes
from cbopt.io.options import ReadOptions
from cbopt.io.points import Points, points_of, read_table
from cbopt.io.table import Table, normalized
from cbopt.problem.crs import transformed

_AS_PLANE = {"longitude": "x", "latitude": "y"}


def read_sites(path: PathLike, points: Points, flag: str) -> Points:
    """`flag` is the one that named the file, such as --centers."""
    given = points.table.options
    own = ReadOptions(
        drop_missing=given.drop_missing,
        encoding=given.encoding,
        decimal=given.decimal,
        pair=given.pair,
    )
    own = replace(own, sheet=given.second_sheet, id=given.second_id)
    own = replace(own, columns=given.second_columns, lat=given.second_lat, lon=given.second_lon)
    own = replace(own, layer=given.second_layer, crs=given.second_crs)
    try:
        table = read_table(path, own, f"{flag}-sheet")
        if _has_own_system(table, points):
            return _converted(table, points, flag)
        if len(set(points.columns)) == 1:  # how one column of pairs is read holds for the other too
            table.options = replace(own, metric=points.metric)
        sites = points_of(table, axes=_axes(table, points))
    except InputError as error:
        raise InputError(_own_flags(str(error), flag)) from None
    if points.metric == "euclidean" and points.crs is not None:
        table.notes.append(
            f"{table.source} states no CRS, and is taken to be in {points.crs.name}."
        )
    return sites


def _own_flags(text: str, flag: str) -> str:
    return re.sub(r"--(?=columns|lat|lon|id|crs)", f"{flag}-", text)


def _has_own_system(table: Table, points: Points) -> bool:
    """Whether the sites say where on Earth they are, in what may be other terms than the points."""
    options = table.options
    if options.crs or (table.geometry is not None and not (options.columns or options.lat)):
        return True
    if points.metric == "haversine" or points.crs is None:
        return False
    if options.columns or options.lat:
        return choose_axes(table, []).metric == "haversine"
    # Pairs that do not say what they are lie on the points' plane.
    on_plane = replace(table, options=replace(options, metric="euclidean"))
    stated = stated_axes(on_plane, list(range(len(table.names))))
    return stated is not None and stated.metric == "haversine"


def _converted(table: Table, points: Points, flag: str) -> Points:
    """The sites as their own file has them, brought into the points' coordinates."""
    if len(points.columns) != 2:
        raise InputError(
            f"{table.source} has 2 coordinates, and {points.table.source} has "
            f"{len(points.columns)}."
        )
    if points.reference is None:
        table.options = replace(table.options, metric="euclidean")
    sites = points_of(table)
    source, target = sites.reference, points.reference
    xy = sites.coordinates[:, sites.axes.xy_order]
    if target is not None:
        xy = transformed(xy, source, target, table.source)
    elif source is not None:
        if source.is_geographic and not points.table.options.metric:
            raise _unlike(table, points)
        table.notes.append(
            f"{points.table.source} states no CRS, and is taken to be in {source.name}."
        )
    if target is not None and source != target:
        table.notes.append(f"Converted {table.source} to the coordinates of {points.table.source}.")
    table.notes[:] = [_own_flags(note, flag) for note in table.notes]
    axes = points.axes._replace(columns=sites.columns)
    return replace(sites, axes=axes, coordinates=xy[:, points.axes.xy_order], crs=points.crs)


def _unlike(table: Table, points: Points) -> InputError:
    return InputError(
        f"{table.source} holds latitude and longitude, and {points.table.source} does not say "
        "that it does; name its latitude and longitude columns, or pass --metric euclidean."
    )


def _axes(table: Table, points: Points) -> Axes:
    """The sites' columns, in the order of the points' axes."""
    ours, options = points.axes, table.options
    is_flagged = bool(options.columns or options.lat or options.lon)
    found, every = None, list(range(len(table.names)))
    if not is_flagged:
        found = (
            _same_names(table, points) or stated_axes(table, every) or _same_flags(table, points)
        )
    found = found or choose_axes(table, [table.find(options.id, "--id")] if options.id else [])
    if len(found.columns) != len(ours.columns):
        raise InputError(
            f"{points.table.source} has {len(ours.columns)} coordinates, and {table.source} has "
            f"{len(found.columns)} ({table.listed(found.columns)}); choose them with --columns."
        )
    order = _order(table, found, points, is_flagged=is_flagged)
    is_swapped = order != sorted(order)
    return Axes(
        [found.columns[at] for at in order],
        ours.meanings,
        ours.metric,
        found.is_reversed != is_swapped,
    )


def _same_names(table: Table, points: Points) -> Axes | None:
    names = [normalized(points.table.header[at]) for at in points.numeric_columns]
    theirs = list(map(normalized, table.header))
    if names and all(name and theirs.count(name) == 1 for name in names):
        return points.axes._replace(columns=[theirs.index(name) for name in names])
    return None


def _same_flags(table: Table, points: Points) -> Axes | None:
    """The points' flags apply to a table that is laid out alike."""
    given = points.table.options
    if table.has_header != points.table.has_header or not (given.columns or given.lat):
        return None
    is_alike = len(table.names) > max(points.columns) and all(map(table.is_numeric, points.columns))
    by_position = (
        "".join(filter(None, (given.columns, given.lat, given.lon))).replace(",", "").isdecimal()
    )
    return (
        points.axes._replace(meanings=[""] * len(points.columns))
        if is_alike and by_position
        else None
    )


def _order(table: Table, found: Axes, points: Points, *, is_flagged: bool) -> list[int]:
    wanted, offered, as_listed = (
        points.axes.meanings,
        found.meanings,
        list(range(len(found.columns))),
    )
    if all(wanted) and sorted(wanted) == sorted(offered) and len(set(wanted)) == len(wanted):
        return [offered.index(axis) for axis in wanted]
    if is_flagged and found.metric == "euclidean":
        return as_listed
    if found.metric == "haversine" != points.metric and not points.table.options.metric:
        raise _unlike(table, points)
    wanted, offered = ([_AS_PLANE.get(axis, axis) for axis in each] for each in (wanted, offered))
    shared = {at: offered.index(axis) for at, axis in enumerate(wanted) if axis and axis in offered}
    rest = iter(at for at in as_listed if at not in shared.values())
    order = [shared[at] if at in shared else next(rest) for at in as_listed]
    if sorted(order) != as_listed or (len(order) == 2 and not _fits(table, found, order, points)):
        globe, listed = points.metric == "haversine", ", ".join(points.axis_names)
        raise InputError(
            f"It is unclear which of {table.listed(found.columns)} in {table.source} is "
            + (
                "the latitude and which the longitude; pass --lat and --lon."
                if globe
                else f"which of {listed}; list them in that order with --columns."
            )
        )
    pairs = (
        f"{table.names[found.columns[at]]} to {name}"
        for at, name in zip(order, points.axis_names, strict=True)
    )
    table.notes.append(f"Matched the columns of {table.source}: {', '.join(pairs)}.")
    return order


def _fits(table: Table, found: Axes, order: list[int], points: Points) -> bool:
    """Whether the sites lie among the points this way round, or at least no better the other."""
    if not all(map(table.is_numeric, found.columns)):
        return True
    sites = np.column_stack([table.values(found.columns[at]) for at in order])
    low, high = points.coordinates.min(axis=0), points.coordinates.max(axis=0)
    straight, crossed = (
        np.nansum(np.maximum(low - each, 0) + np.maximum(each - high, 0))
        for each in (sites, sites[:, ::-1])
    )
    return bool(straight <= 2 * crossed + 0.25 * (high - low).sum() * len(sites))
