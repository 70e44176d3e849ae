"""Which columns of a table are coordinates. Every choice made here is put in the table's notes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.delimited import ID_NAME
from cbopt.io.instances import Matrix
from cbopt.io.options import ReadOptions
from cbopt.io.reader import read
from cbopt.io.table import Table

_LATITUDE = r"(lat|latitude)(deg|dd|\(.*\))?"
_LONGITUDE = r"(lon|long|lng|longitude)(deg|dd|\(.*\))?"
_AXIS = r"[xyz](coord(inate)?|\(.*\))?|easting|northing"
_NO_COORDINATE = r"weights?|w|pop(ulation)?\d*|demand|clusters?\d*|class|target|group|year"


@dataclass(eq=False)
class Points:
    table: Table
    columns: list[int]
    coordinates: Floats
    weights: Floats | None
    metric: str
    kept: Bools  # which of the table's rows they are

    @property
    def arguments(self) -> dict[str, Any]:
        return {"weights": self.weights, "metric": self.metric}

    def ids(self) -> list[str]:
        """The user's own ids, or else row numbers from 1."""
        column = id_column(self.table, self.kept, self.columns)
        if column is None:
            return [str(row + 1) for row in np.flatnonzero(self.kept)]
        self.table.notes.append(
            f"Ids in {self.table.source} are from {self.table.listed([column])}."
        )
        return list(np.array(self.table.text(column), object)[self.kept])


def read_points(path: PathLike, options: ReadOptions, *, labels: str | None = None) -> Points:
    table = read(path, options)
    if isinstance(table, Matrix):
        raise InputError(f"{path} holds costs, not coordinates; use cbopt locate or cbopt assign.")
    return points_of(table, labels=labels)


def points_of(table: Table, *, labels: str | None = None) -> Points:
    """`labels` names a column that must be filled in, and is no coordinate."""
    options = table.options
    weight = [table.find(options.weight, "--weight")] if options.weight else []
    keys = [table.find(labels, "--labels")] if labels else []
    ids = [table.find(options.id, "--id")] if options.id else []
    columns, metric = _coordinate_columns(table, weight + keys + ids)
    values, kept = table.checked_values(columns + weight, keys=keys)
    if weight:
        table.check_not_negative(values[:, -1], kept, weight, "weight")
    coordinates = np.ascontiguousarray(values[:, : len(columns)])
    if metric == "haversine":
        if len(columns) != 2:
            raise InputError("--metric haversine needs two columns; pass --lat and --lon.")
        for at, (what, limit) in enumerate([("latitude", 90), ("longitude", 360)]):
            if abs(coordinates[row := np.argmax(abs(coordinates[:, at])), at]) > limit:
                place = table.place(np.flatnonzero(kept)[row], columns[at])
                raise InputError(
                    f"{place} has {coordinates[row, at]:g}, which is no {what}; check --lat and "
                    "--lon, or pass --metric euclidean."
                )
    how = " as latitude and longitude (distances in km)" if metric == "haversine" else ""
    weighted = f", weighted by {table.listed(weight)}" if weight else ""
    table.notes.append(
        f"Using column{'s' * (len(columns) > 1)} {table.listed(columns)} of "
        f"{table.source}{how}{weighted}."
    )
    return Points(
        table, columns, coordinates, values[:, -1].astype(float) if weight else None, metric, kept
    )


def has_named_coordinates(table: Table) -> bool:
    return bool(table.named(_LATITUDE) and table.named(_LONGITUDE)) or len(table.named(_AXIS)) >= 2


def _coordinate_columns(table: Table, taken: list[int]) -> tuple[list[int], str]:
    """The columns and the metric, from the flags or else from the table."""
    options, places = table.options, table.named(_LATITUDE) + table.named(_LONGITUDE)
    are_places = len(table.named(_LATITUDE)) == len(table.named(_LONGITUDE)) == 1
    if options.lat or options.lon:
        if not (options.lat and options.lon) or options.columns:
            raise InputError("Give --lat and --lon together, and without --columns.")
        return [
            table.find(options.lat, "--lat"),
            table.find(options.lon, "--lon"),
        ], options.metric or "haversine"
    if options.columns:
        columns = [table.find(name, "--columns") for name in options.columns.split(",")]
        if not (are_places and sorted(columns) == sorted(places)):
            return columns, options.metric or "euclidean"
    if are_places:
        return places, options.metric or "haversine"
    return _inferred_columns(table, taken), options.metric or "euclidean"


def _inferred_columns(table: Table, taken: list[int]) -> list[int]:
    free = [at for at in range(len(table.names)) if at not in taken]
    if len(axes := [at for at in table.named(_AXIS) if at in free]) >= 2:
        return sorted(axes, key=lambda at: table.names[at].strip().lower())
    numeric = [at for at in free if table.is_numeric(at)]
    ids = [
        at
        for at in numeric
        if len(table.names) > 1
        and is_id(table, at)
        and (at in table.named(ID_NAME) or len(numeric) > 2)
    ]
    chosen = [at for at in numeric if at not in ids]
    if not chosen:
        raise InputError(
            f"{table.source} has no column of coordinates; check --delimiter and --decimal, or "
            "pass --columns."
        )
    suspects = [
        at
        for at in chosen
        if len(chosen) > 1
        and (
            at in table.named(f"{_NO_COORDINATE}|{_LATITUDE}|{_LONGITUDE}") or may_be_id(table, at)
        )
    ]
    is_mixed = not table.has_header and len(free) - len(numeric) > 1 and len(chosen) > 2
    if suspects or is_mixed:
        doubt = (
            f"{table.listed(suspects)} may be something else" if suspects else "it has no header"
        )
        raise InputError(
            f"It is unclear which of the columns {table.listed(chosen)} of {table.source} are "
            f"coordinates, as {doubt}; name them with --columns, or with --lat and --lon."
        )
    if left := [at for at in free if at not in chosen]:
        table.notes.append(f"Left out as ids or text: {table.listed(left)}.")
    return chosen


def is_id(table: Table, column: int) -> bool:
    """By its name, by leading zeros, or because it is the first column and counts the rows."""
    cells = table.sniffed(column)
    has_zeros = any(re.match(r"0\d", cell) for cell in cells) and all(map(str.isdecimal, cells))
    return (
        column in table.named(ID_NAME) or has_zeros or (column == 0 and _counts_rows(table, column))
    )


def id_column(table: Table, kept: Bools, besides: list[int]) -> int | None:
    """The column that names the rows: all different, and text before numbers."""
    if table.options.id:
        return table.find(table.options.id, "--id")
    others = [at for at in range(len(table.names)) if at not in besides]
    ranked = sorted(
        others,
        key=lambda at: (
            at not in table.named(".*name"),
            not is_id(table, at) or not table.names[at].strip(),
        ),
    )
    for at in ranked:
        if is_id(table, at) or not table.is_numeric(at):
            cells = np.array(table.text(at), object)[kept]
            if all(cells) and len(set(cells)) == len(cells):
                return at
    return None


def _whole_numbers(table: Table, column: int) -> Floats | None:
    if len(table) < 3 or not all(map(str.isdecimal, table.sniffed(column))):
        return None
    return table.values(column)


def _counts_rows(table: Table, column: int) -> bool:
    values = _whole_numbers(table, column)
    return values is not None and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def may_be_id(table: Table, column: int) -> bool:
    values = _whole_numbers(table, column)
    if values is None:
        return False
    if column == 0 and len(table.names) > 2 and len(np.unique(values)) == len(values):
        widths = {len(cell) for cell in table.sniffed(0)}
        others = max(len(cell) for at in (1, 2) for cell in table.sniffed(at))
        is_serial = len(widths) == 1 and min(widths) >= max(4, others + 2)
        if is_serial or (len(values) >= 6 and np.all(np.diff(values) > 0)):
            return True
    return len(values) >= 6 and bool(np.all(np.diff(np.sort(values)) == 1))
