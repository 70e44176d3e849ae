"""A command's costs, through the three stages: from a matrix, a long table of pairs, or points."""

from functools import partial
from typing import TypeVar

from cbopt.arrays import Floats
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.building.matrix import (
    Matrix,
    instance_matrix,
    long_matrix,
    measured_as_given,
    wide_matrix,
)
from cbopt.io.building.objective import objective_of
from cbopt.io.building.points import Points, points_of
from cbopt.io.building.rules import Costs, rules_of, service_of
from cbopt.io.building.tsplib import stated_distances
from cbopt.io.formats.reader import read
from cbopt.io.formats.table import Table
from cbopt.io.formats.tsplib import Instance
from cbopt.io.inference.layouts import layout_of
from cbopt.io.inference.matrices import MatrixSchema, matrix_schema
from cbopt.io.inference.pairs import PairSchema, pair_schema
from cbopt.io.inference.points import PointSchema, point_schema
from cbopt.io.inference.schema import Role, Schema
from cbopt.io.journeys import check_road_flags, read_journeys
from cbopt.io.options import ReadOptions
from cbopt.io.points import connected_rules, read_further_points
from cbopt.io.source import Source
from cbopt.io.units import Amounts
from cbopt.problem.costs import Distances, cost_matrix
from cbopt.problem.pairs import is_large

S = TypeVar("S", bound=Schema)


def read_costs(
    path: PathLike,
    options: ReadOptions,
    *,
    p: float = 1,
    sites: PathLike | None = None,
    may_be_points: bool = True,
    in_full: bool = False,
    is_held: bool = False,
) -> tuple[Matrix, Points | None]:
    """weight x distance^p + service, and the points if the file held points.

    Args:
        sites: A file of points: the sites, or the centres if not `may_be_points`.
        may_be_points: Whether the file's own points could be the sites.
        in_full: Whether the caller will use `Matrix.data`. If not, rounding gets a note.
        is_held: Whether the costs must be an array. If not, large ones are `Distances`.

    Raises:
        InputError: A file cannot be read, or could mean two things.
    """
    source = Source(path, options)
    second = source.further(sites, "sites" if may_be_points else "centers") if sites else None
    how = {"may_be_points": may_be_points, "in_full": in_full, "is_held": is_held}
    return costs_in(read(source), source, second, p=p, **how)


def costs_in(
    content: Table | Instance,
    source: Source,
    sites: Source | None = None,
    *,
    p: float = 1,
    may_be_points: bool = True,
    in_full: bool = False,
    is_held: bool = False,
) -> tuple[Matrix, Points | None]:
    """`read_costs`, for a file that has been read."""
    options = source.options
    if not sites and (unused := options.given_for("second")):
        raise InputError(
            f"The flag for the second table's {min(unused)} needs --sites or --centers."
        )
    is_table = isinstance(content, Table)
    check_road_flags(options, has_rows=is_table and options.layout in (None, "points"))
    if isinstance(content, Table):
        in_full = in_full and not options.service
        matrix, points = _of_table(content, sites, p, may_be_points, in_full, is_held)
    elif sites or options.weight:
        raise InputError("A complete instance takes no weights and no file of sites.")
    else:
        matrix, points = instance_matrix(content, source), None
    matrix.p = p
    _add_rules(matrix, points)
    return matrix, points


def _of_table(
    table: Table, sites: Source | None, p: float, may_be_points: bool, in_full: bool, is_held: bool
) -> tuple[Matrix, Points | None]:
    layout, evidence = layout_of(table, may_be_points=may_be_points, has_sites=bool(sites))

    def begun(kind: type[S]) -> S:
        schema = kind.flagged(table)
        schema.decide("layout", layout, evidence)
        return schema

    if layout == "points":
        if table.options.unreachable is not None and not table.options.network:
            raise InputError(
                f"--unreachable is for costs or roads, and {table.source} holds points."
            )
        if not (sites or may_be_points):
            raise InputError(
                f"{table.source} holds points; give their centres with --centers, or pass "
                "--layout matrix."
            )
        return _of_points(begun(PointSchema), sites, is_held)
    if sites or table.options.network:
        raise InputError(f"Sites and roads go with points, and {table.source} holds costs.")
    if layout == "long":
        return long_matrix(
            pair_schema(begun(PairSchema)), p, in_full=in_full, is_held=is_held
        ), None
    return wide_matrix(matrix_schema(begun(MatrixSchema)), p, in_full=in_full), None


def _of_points(schema: PointSchema, second: Source | None, is_held: bool) -> tuple[Matrix, Points]:
    table, journeys = schema.table, None
    if table.options.network:
        points, sites, *_ = journeys = read_journeys(schema, second)
    else:
        points = points_of(point_schema(schema))
        sites = read_further_points(second, points) if second else points
    # The ids by which pins and today's plan call the sites show which column names them.
    naming = {"--pin": table.options.pin, "--current": table.options.current}
    columns = [table.find(name, flag) for flag, name in naming.items() if name]
    used = {it for at in columns for it in table[at].filled}
    names = sites.ids(used)
    clients = points.ids() if second else names
    distances: Floats | None
    if journeys:
        distances, unit = journeys.distances(clients, names), journeys.roads.unit
        metric = f"by road, in {journeys.roads.measure}"
    else:
        distances = stated_distances(table, points.coordinates, sites.coordinates)
        metric, unit = points.metric if distances is None else table.distance, points.located.unit
    if distances is None:
        kind = cost_matrix if is_held or not is_large(len(clients), len(names)) else Distances
        measure = partial(kind, points.coordinates, sites.coordinates, metric=metric)
    matrix = Matrix(
        table.source,
        measure if distances is None else measured_as_given(distances),
        clients,
        names,
        unit,
        metric,
        weights=points.weights,
        places=sites.coordinates if sites.coordinates.size else None,  # bare nodes have none
        rows=points.rows,
        site_rows=sites.rows,
    )
    return matrix, points


def _add_rules(matrix: Matrix, points: Points | None) -> None:
    """Also the service costs and the objective."""
    source, rows, options = matrix.source, matrix.rows, matrix.source.options
    lengths = source.further(options.network, "network") if options.network else source
    origin = f"the {'distances' if points else 'costs'} in {lengths}"
    unit = Amounts(None, matrix.unit, origin, flag=lengths.flag("unit"))
    matrix.service = service_of(source, rows, unit, matrix.p)
    costs = Costs(unit, matrix.sites, matrix.site_rows)
    are_distances = matrix.p == 1 and matrix.weights is None
    matrix.objective = objective_of(source, costs, are_distances=are_distances)
    rules = rules_of(source, rows, costs)
    rules += connected_rules(source, rows, points, lambda: matrix.clients)
    matrix.rules = matrix.told(rules, points)
    matrix.weight_name = rows.table.listed(rows.schema.of(Role.WEIGHT)) if rows else ""
    matrix.rows = matrix.site_rows = None
