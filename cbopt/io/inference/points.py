"""A table whose rows are points, polygons, or stops at the nodes of a network."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from cbopt.errors import InputError
from cbopt.io.formats.columns import Kind
from cbopt.io.formats.maps import has_geopandas
from cbopt.io.formats.table import Table
from cbopt.io.inference.axes import Axes, choose_axes, lat_and_lon, named_axes
from cbopt.io.inference.ids import id_column, is_id, listed_ids, spelling
from cbopt.io.inference.matching import Like, has_own_system, matched_axes
from cbopt.io.inference.rows import settle_rows
from cbopt.io.inference.schema import Role, Schema
from cbopt.io.units import DEGREES, LATITUDE, LONGITUDE
from cbopt.io.vocabulary import ID_NAME

_LONELY_DEGREES = 3  # no real place is this near 0, 0, which is open sea
_NORTHING = r"(n|north|nord(wert)?|norte|hoch(wert)?)(m|\(m\))?"
NODE_NAME = r"node(id)?|osmid"


@dataclass(eq=False)
class PointSchema(Schema):
    axes: Axes = field(default_factory=lambda: Axes([], [], "euclidean"))
    metric: str | None = None  # the one that is asked for
    is_matched: bool = False  # whether its axes are those of the first table, in their order

    @property
    def is_map(self) -> bool:
        """Whether the geometry says where the rows are."""
        return bool(self.axes.columns) and self.axes.columns[:1] == self.of(Role.SHAPES)

    def ids(self, used: Collection[str] = ()) -> list[str]:
        """The user's own ids, or else row numbers from 1.

        They are looked for only on request, since that takes a pass over a long table's text.
        """
        table = self.table
        if (column := id_column(self, used)) is None:
            return [str(row + 1) for row in np.flatnonzero(table.kept)]
        table.source.note(f"Ids in {table.source} are from {table.listed([column])}.")
        return listed_ids(table.source, list(compress(table[column].text, table.kept)))

    def name_of(self, at: int) -> str:
        """What to call one of the rows that count. Unlike `ids`, it takes names that repeat, and
        makes no pass over the table."""
        table, row = self.table, np.flatnonzero(self.table.kept)[at]
        named = [it for it in self.free if table[it].kind is Kind.TEXT or is_id(table, it)]
        named.sort(key=lambda it: (table[it].is_numeric, -len(set(table[it].filled))))
        for column in [*self.of(Role.ID), *named]:
            if cell := table[column].cell(row):
                name = (
                    f"{table.header[column]} {cell}".strip() if table[column].is_numeric else cell
                )
                return name if column in self.of(Role.ID) else f"{name} (row {table.lines[row]})"
        return f"row {table.lines[row]}"


def point_schema(
    schema: PointSchema, like: Like | None = None, *, labels: str | None = None
) -> PointSchema:
    """Complete a schema that has only the roles of the flags.

    Args:
        like: The first table's points, where this table has their sites or nodes.
        labels: The name of a column that must name a group in every row.
    """
    table, schema.metric = schema.table, schema.table.options.metric
    keys = [table.find(labels, "--labels")] if labels else []
    schema.assign(Role.GROUP, keys, "--labels says so")
    schema.assign(Role.UNUSED, _written_distances(schema), "-o wrote it beside the groups")
    free = schema.free
    if like and like.reference is None:  # beside a bare plane, a map's numbers count as they stand
        schema.metric = "euclidean"
    shapes = _shape_column(table, free)
    if shapes is not None and _goes_by_geometry(schema, shapes):
        schema.axes = Axes([shapes] * 2, ["x", "y"], "euclidean", "it is the rows' geometry")
    elif like and not has_own_system(table, free, like):
        schema.axes, schema.is_matched = matched_axes(table, free, like), True
    else:
        schema.axes = _northed(table, choose_axes(table, free, None if like else schema.metric))
    schema.assign(Role.COORDINATES, schema.axes.columns, schema.axes.evidence)
    if shapes is not None and (schema.axes.columns[0] == shapes or _gives_borders(table, shapes)):
        schema.assign(Role.SHAPES, [shapes], "its cells are shapes")
    is_polygon = any(
        "POLYGON" in it.upper() for at in schema.of(Role.SHAPES) for it in table[at].filled
    )
    keys += schema.of(Role.SHAPES) * (schema.is_map or is_polygon)
    numbers = [] if schema.is_map else schema.axes.numbers(table)
    settle_rows(schema, list(zip(schema.axes.columns, numbers, strict=False)), keys)
    has_crs = schema.is_map or table.options.crs or schema.axes.crs
    if schema.axes.metric == "haversine" and not has_crs:
        _check_places(table, schema.axes)
    if schema.free and not (table.options.columns or table.options.lat or schema.of(Role.SHAPES)):
        table.source.note(f"Left out of the coordinates: {table.listed(schema.free)}.")
    return schema


def node_schema(
    schema: PointSchema, column: int, evidence: str, known: Collection[str]
) -> PointSchema:
    """Complete the schema of rows that each name one of the `known` nodes."""
    settle_rows(schema, [], [column], known)
    table, is_free = schema.table, column in schema.free
    schema.assign(Role.NODE, [column], evidence)
    is_named = is_id(table, column) or not (table.options.as_released and table[column].is_numeric)
    is_distinct = len(set(compress(table[column].text, table.kept))) == table.kept.sum()
    if id_column(schema) is None and is_free and is_named and is_distinct:
        schema.assign(Role.ID, [column], "no two rows are at one node, and nothing else names them")
    return schema


def node_column(table: Table, flagged: str | None, flag: str, remark: str) -> tuple[int, str]:
    """The column in which rows name their nodes, and the evidence for it."""
    if flagged:
        return table.find(flagged, flag), f"{flag} says so"
    found = [0] if len(table.names) == 1 else table.named(NODE_NAME)
    if len(found) != 1:
        raise InputError(f"Name the column of nodes in {table.source} with {flag}, {remark}.")
    return found[0], "it is named so, or is the only one"


def node_ids(schema: PointSchema, used: Collection[str]) -> list[str]:
    """The ids of a table of nodes, from the column that has those which the edges use."""
    table, wanted = schema.table, set(map(spelling, used))
    if not schema.of(Role.ID):
        found = [at for at in schema.free if wanted <= set(map(spelling, table[at].text))]
        found = found or [at for at in schema.free if at in table.named(ID_NAME)]
        if len({tuple(table[at].text) for at in found}) > 1:
            found = [at for at in found if at in table.named(f"id|{NODE_NAME}")]
        if len({tuple(table[at].text) for at in found}) != 1:
            raise InputError(
                f"It is unclear which column of {table.source} has the ids that the edges use; "
                f"pass {table.source.flag('id')}."
            )
        schema.assign(Role.ID, found[:1], "it has the ids that the edges use")
    ids = list(compress(table[schema.of(Role.ID)[0]].text, table.kept))
    if twice := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{table.source} lists the node {twice[0]!r} twice.")
    return ids


def _written_distances(schema: PointSchema) -> list[int]:
    """Such as cluster_distance, which follows the column cluster in a workbook of `-o`."""
    header = schema.table.header
    return [
        at
        for at in schema.free
        if re.fullmatch(r"(cluster|center|site)(_[-\w]+)?", header[at - 1])
        and header[at].startswith(f"{header[at - 1]}_distance")
    ]


def _shape_column(table: Table, free: list[int]) -> int | None:
    if table.map_column is not None:
        return table.map_column
    found = [at for at in free if table[at].kind is Kind.SHAPES]
    if len(found) > 1 and (flagged := table.options.columns) and "," not in flagged:
        return table.find(flagged, table.source.flag("columns"))
    if len(found) > 1 and not named_axes(table, free, "euclidean"):
        raise InputError(
            f"{table.source} has geometry in {table.listed(found)}; choose with "
            f"{table.source.flag('columns')}."
        )
    return found[0] if len(found) == 1 else None


def _goes_by_geometry(schema: PointSchema, shapes: int) -> bool:
    """A map's geometry outranks its attributes. In a table, named coordinates outrank shapes."""
    table, options = schema.table, schema.table.options
    if options.columns:
        flag = table.source.flag("columns")
        return "," not in options.columns and table.find(options.columns, flag) == shapes
    if options.lat or options.lon:
        return False
    return shapes == table.map_column or not named_axes(table, schema.free, "euclidean")


def _gives_borders(table: Table, shapes: int) -> bool:
    """Whether shapes beside the coordinates are to say who is whose neighbour."""
    options = table.options
    is_needed = options.connected and not (options.neighbours or options.as_released)
    return shapes == table.map_column or (is_needed and has_geopandas())


def _northed(table: Table, axes: Axes) -> Axes:
    """Which column runs north on the grid of --crs. Some national grids call it x."""
    flag, name = table.source.flag("northing"), table.options.northing
    found = [table.find(name, flag)] if name else table.named(_NORTHING) * bool(table.options.crs)
    if len(set(axes.columns)) == 2 and len(own := set(found) & set(axes.columns)) == 1:
        meanings = ["y" if column in own else "x" for column in axes.columns]
        evidence = f"{axes.evidence}; {flag if name else 'a name'} says which runs north"
        return axes._replace(meanings=meanings, evidence=evidence)
    if name:
        raise InputError(f"{flag} must name one of two columns of coordinates.")
    return axes


def _check_places(table: Table, axes: Axes) -> None:
    if len(axes.columns) != 2:
        raise InputError(f"--metric haversine needs two columns; pass {lat_and_lon(table)}.")
    rows = np.flatnonzero(table.kept)
    latitudes, longitudes = sizes = [abs(each[rows]) for each in axes.numbers(table)]
    for size, column, what, limit in zip(
        sizes, axes.columns, (LATITUDE, LONGITUDE), (90, 360), strict=True
    ):
        is_other = table[column].is_numeric and table[column].units - {what, DEGREES}
        if size.max() > limit or is_other:
            row = rows[np.argmax(size)]
            raise InputError(
                f"{table.place(row, column)} has {table[column].text[row]}, which is no {what}; "
                f"check {lat_and_lon(table)}, or pass --metric euclidean or "
                f"{table.source.flag('crs')}."
            )
    reach = np.maximum(latitudes, longitudes)
    zeros = int(np.sum(reach == 0))
    if 0 < zeros == np.count_nonzero(reach < _LONELY_DEGREES) < len(rows):
        table.source.warn(
            f"{table.source}, row {table.lines[rows[np.argmin(reach)]]}"
            f"{f' and {zeros - 1:,} more' * (zeros > 1)} lies at 0, 0, far from the rest, as after "
            "a failed geocoding; it is kept. Empty its cells and pass --drop-missing to leave "
            "it out."
        )
