"""Points from a table. Every choice made here is put in the table's notes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io import maps
from cbopt.io.coordinates import Axes, choose_axes
from cbopt.io.geometries import read_pair
from cbopt.io.ids import id_column, note_lookalikes
from cbopt.io.matrix import Matrix
from cbopt.io.neighbours import connected_rules
from cbopt.io.options import ReadOptions
from cbopt.io.quantities import DEGREES, LATITUDE, LONGITUDE
from cbopt.io.reader import read
from cbopt.io.rules import Rows, amount_columns, rule_columns, rules_of, service_of
from cbopt.io.table import Kind, Table
from cbopt.io.tsplib import free_center_scale
from cbopt.problem import crs as systems

_LONELY_DEGREES = 3  # no real place is this near 0, 0, which is open sea


@dataclass(eq=False)
class Points:
    table: Table
    axes: Axes
    coordinates: Floats
    weights: Floats | None
    kept: Bools  # which of the table's rows they are
    crs: Any = None  # of the coordinates, where a map or --crs states one

    @property
    def metric(self) -> str:
        return self.axes.metric

    @property
    def columns(self) -> list[int]:
        return self.axes.columns

    @property
    def numeric_columns(self) -> list[int]:
        return [at for at in self.columns if self.table.is_numeric(at)]

    @property
    def axis_names(self) -> list[str]:
        return [self.table.names[at] for at in self.numeric_columns] or self.axes.meanings

    @property
    def arguments(self) -> dict[str, Any]:
        return {"weights": self.weights, "metric": self.metric}

    @property
    def reference(self) -> Any:
        """The CRS of the coordinates, as stated or implied; None if they could be anywhere."""
        return systems.DEGREES if self.metric == "haversine" else self.crs

    @property
    def shapes(self) -> Any:
        return None if self.table.shapes is None else self.table.shapes[self.kept]

    @property
    def rows(self) -> Rows:
        return Rows(self.table, self.kept)

    def rule_arguments(self) -> dict[str, Any]:
        """`rules` and `service` for free centres."""
        options = self.table.options
        rules = rules_of(options, self.rows) + connected_rules(options, self.rows, self.ids)
        return {"rules": rules, "service": service_of(options, self.rows)}

    def ids(self) -> list[str]:
        """The user's own ids, or else row numbers from 1."""
        table, column = (
            self.table,
            id_column(self.table, self.kept, self.columns + rule_columns(self.table)),
        )
        if column is None:
            return [str(row + 1) for row in np.flatnonzero(self.kept)]
        table.notes.append(f"Ids in {table.source} are from {table.listed([column])}.")
        note_lookalikes(table, ids := list(np.array(table.text(column), object)[self.kept]))
        return ids


def read_points(path: PathLike, options: ReadOptions, *, labels: str | None = None) -> Points:
    """Points for free centres. `labels` names a column that must be filled in."""
    return free_points_of(read_table(path, options), labels=labels)


def read_table(path: PathLike, options: ReadOptions, sheet_flag: str = "--sheet") -> Table:
    table = read(path, options, sheet_flag)
    if isinstance(table, Matrix):
        raise InputError(f"{path} holds costs, not coordinates; use cbopt locate or cbopt assign.")
    return table


def free_points_of(table: Table, *, labels: str | None = None) -> Points:
    points = points_of(table, labels=labels)
    scale = free_center_scale(table)
    return points if scale == 1 else replace(points, coordinates=points.coordinates * scale)


def points_of(table: Table, *, labels: str | None = None, axes: Axes | None = None) -> Points:
    options = table.options
    weight = [table.find(options.weight, "--weight")] if options.weight else []
    keys = [table.find(labels, "--labels")] if labels else []
    amounts = [at for at in amount_columns(table) if at not in weight]
    taken = weight + keys + rule_columns(table)
    taken += [table.find(options.id, "--id")] if options.id else []
    axes, found, crs = _located(table, axes, taken)
    columns, shapes = axes.columns, [len(table.names) - 1] * (table.shapes is not None)
    numbers = np.column_stack([*found, *map(table.values, amounts + weight)])
    values, kept = table.checked_values(
        columns + amounts + weight, keys=keys + shapes, values=numbers
    )
    if weight:
        table.check_not_negative(values[:, -1], kept, weight, "weight")
    coordinates = np.ascontiguousarray(values[:, : len(columns)])
    weights = values[:, -1].astype(float) if weight else None
    points = Points(table, axes, coordinates, weights, kept, crs)
    if axes.metric == "haversine":
        _check_places(points)
    if keys:
        note_lookalikes(table, table.text(keys[0]))
    left = [at for at in range(len(table.names)) if at not in columns + taken]
    if left and not (options.columns or options.lat or table.places):
        table.notes.append(f"Left out of the coordinates: {table.listed(left)}.")
    how = " as latitude and longitude (distances in km)" if axes.metric == "haversine" else ""
    how = how or maps.plane_remark(crs)
    weighted = f", weighted by {table.listed(weight)}" if weight else ""
    used = f"column{'s' * (len(set(columns)) > 1)} {table.listed(dict.fromkeys(columns))}"
    if table.places and columns == [len(table.names) - 1] * 2:
        used = f"the {'centroids of the ' * bool(shapes)}{len(values):,} "
        used += ("polygon" if shapes else "point") + "s" * (len(values) > 1)
    table.notes.append(f"Using {used} of {table.source}{how}{weighted}.")
    return points


def _located(table: Table, axes: Axes | None, taken: list[int]) -> tuple[Axes, list[Floats], Any]:
    """The axes, every row's coordinate on each, and their CRS. A map's geometry goes first."""
    options = table.options
    places = None if table.geometry is None else maps.place(table)
    if places and not (options.columns or options.lat or options.lon):
        columns = [len(table.names) - 1] * 2
    else:
        axes = axes or choose_axes(table, taken)
        if places or not options.crs:
            return axes, _coordinates(table, axes), None
        places, columns = maps.referenced(table, axes, np.column_stack(_coordinates(table, axes)))
    axes, coordinates = maps.measured(places, columns)
    return axes, list(coordinates.T), places.crs


def _coordinates(table: Table, axes: Axes) -> list[Floats]:
    if table.kind(axes.columns[0]) is not Kind.PAIRS or len(axes.columns) != 2:
        return [table.values(at) for at in axes.columns]
    pairs = (read_pair(cell) or (np.nan, np.nan) for cell in table.text(axes.columns[0]))
    return list(np.array([pair[:2] for pair in pairs]).T[:: -1 if axes.is_reversed else 1])


def _check_places(points: Points) -> None:
    table, places, rows = points.table, points.coordinates, np.flatnonzero(points.kept)
    if places.shape[1] != 2:
        raise InputError("--metric haversine needs two columns; pass --lat and --lon.")
    for at, (what, limit) in enumerate([(LATITUDE, 90), (LONGITUDE, 360)]):
        row, column = np.argmax(abs(places[:, at])), points.columns[at]
        is_other = table.is_numeric(column) and table.units(column) - {what, DEGREES}
        if abs(places[row, at]) > limit or is_other:
            raise InputError(
                f"{table.place(rows[row], column)} has {table.text(column)[rows[row]]}, which is "
                "no "
                f"{what}; check --lat and --lon, or pass --metric euclidean or --crs."
            )
    reach = abs(places).max(axis=1)
    if (
        0
        < (zeros := int(np.sum(reach == 0)))
        == np.count_nonzero(reach < _LONELY_DEGREES)
        < len(rows)
    ):
        table.notes.append(
            f"Warning: {table.source}, row {table.lines[rows[np.argmin(reach)]]}"
            f"{f' and {zeros - 1:,} more' * (zeros > 1)} lies at 0, 0, far from the rest, as "
            "after a "
            "failed geocoding; it is kept. Empty its cells and pass --drop-missing to leave it out."
        )
