"""A command's points, through the three stages: read the table, infer its schema, and build."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.building.borders import connected_by_borders
from cbopt.io.building.objective import objective_of, shares_by_label
from cbopt.io.building.points import Points, points_of
from cbopt.io.building.rules import Costs, Rows, rules_of, service_of
from cbopt.io.formats.reader import read_table
from cbopt.io.formats.table import Table
from cbopt.io.inference.neighbours import DROPPED, namings_of, neighbour_schema
from cbopt.io.inference.points import PointSchema, point_schema
from cbopt.io.options import ReadOptions
from cbopt.io.source import Source
from cbopt.problem.rules import Connected, Rule
from cbopt.problem.rules.neighbours import RowPairs


def read_points(
    path: PathLike, options: ReadOptions, *, labels: str | None = None, in_full: bool = False
) -> Points:
    """Points for free centres.

    Args:
        labels: The name of a column that must name a group in every row.
        in_full: Whether the caller will use `Points.data`. If not, rounding gets a note.

    Raises:
        InputError: The file cannot be read, or could mean two things.
    """
    return free_points_in(read_table(Source(path, options)), labels=labels, in_full=in_full)


def free_points_in(table: Table, *, labels: str | None = None, in_full: bool = False) -> Points:
    schema = point_schema(PointSchema.flagged(table), labels=labels)
    return points_of(schema, in_full=in_full).for_free_centers()


def read_further_points(source: Source, first: Points | None) -> Points:
    """Sites, centres or nodes, in the coordinates of the first table's points."""
    schema = PointSchema.flagged(read_table(source))
    return points_of(point_schema(schema, first.like if first else None), first)


def rule_arguments(points: Points, p: float) -> dict[str, Any]:
    """`rules` and `service` for free centres, at a cost of distance^p."""
    source, rows = points.table.source, points.rows
    unit = points.distance_unit
    rules = rules_of(source, rows, Costs(unit)) + connected_rules(source, rows, points, points.ids)
    return {"rules": rules, "service": service_of(source, rows, unit, p)}


def objective_arguments(
    points: Points, p: float, rules: list[Rule], k: int | None
) -> dict[str, Any]:
    """`then`, `slack`, `max_load` and `shares` for free centres, as far as flags give them."""
    source, are_distances = points.table.source, p == 1 and points.weights is None
    arguments = objective_of(source, Costs(points.distance_unit), are_distances=are_distances)
    if "shares" in arguments:
        if k is None:
            raise InputError("--shares lists a number for each cluster, and so needs one -k.")
        arguments["shares"] = shares_by_label(arguments["shares"], rules, k)
    return arguments


def connected_rules(
    source: Source, rows: Rows | None, points: Points | None, ids: Callable[[], list[str]]
) -> list[Rule]:
    """`Connected`, if flags ask for it. `ids` gives the command's names for its rows."""
    options = source.options
    by_borders = (
        options.connected and not options.neighbours and points and points.shapes is not None
    )
    if options.tolerance is not None and not (by_borders or options.network):
        raise InputError(
            "--tolerance is for --connected on polygons, and for roads that are lines."
        )
    if not options.neighbours:
        if unused := options.given_for("neighbours"):
            raise InputError(f"--neighbours-{min(unused).replace('_', '-')} needs --neighbours.")
        return (
            [connected_by_borders(points)]
            if points and by_borders
            else [Connected()] * options.connected
        )
    own = source.further(options.neighbours, "neighbours")
    if own.options.header is None:  # the ids show best whether the first row is a header
        own.options = replace(own.options, header=False)
    table, namings = read_table(own), {}
    if rows and rows.pairs is None:
        namings = namings_of(rows.schema, by_position=bool(table.layout))
    namings = namings or {"the rows' ids": {name: row for row, name in enumerate(ids())}}
    pairs = neighbour_schema(table, namings).pairs
    return [Connected(RowPairs(pairs[(pairs != DROPPED).all(axis=1)]))]
