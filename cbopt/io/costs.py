"""A cost matrix in the user's own ids: from a matrix, a long table of pairs, or points."""

from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.layouts import layout_of
from cbopt.io.long import pairs_of
from cbopt.io.matching import read_sites
from cbopt.io.matrix import Matrix, formula, weighted
from cbopt.io.neighbours import connected_rules
from cbopt.io.options import LAYOUTS, ReadOptions
from cbopt.io.points import Points, points_of
from cbopt.io.reader import read
from cbopt.io.roads import check_road_flags, journeys_of
from cbopt.io.rules import rules_of, service_of
from cbopt.io.table import Table
from cbopt.io.tsplib import stated_distances
from cbopt.io.wide import matrix_of
from cbopt.problem.costs import cost_matrix
from cbopt.problem.rules import in_places
from cbopt.problem.validation import check_choice


def read_costs(
    path: PathLike,
    options: ReadOptions,
    *,
    p: float = 1,
    sites: PathLike | None = None,
    may_be_points: bool = True,
) -> tuple[Matrix, Points | None]:
    """weight x distance^p, and the points if the file held points. `sites` is a file of points."""
    return costs_of(read(path, options), options, p=p, sites=sites, may_be_points=may_be_points)


def costs_of(
    content: Table | Matrix,
    options: ReadOptions,
    *,
    p: float = 1,
    sites: PathLike | None = None,
    may_be_points: bool = True,
) -> tuple[Matrix, Points | None]:
    matrix, points = _without_rules(content, options, p, sites, may_be_points)
    costs, distances, rows = matrix.costs, matrix.distances, matrix.rows
    if (service := service_of(options, rows, costs.shape)) is not None:
        matrix.costs = costs + service.reshape(len(costs), -1)
        matrix.formula += f", service from column {options.service!r}"
        distances = costs if distances is None else distances
    matrix.rules = rules_of(options, rows, matrix.site_rows, matrix.sites, costs.shape, distances)
    matrix.rules += connected_rules(options, rows, lambda: matrix.clients)
    if points and points.coordinates.size:
        matrix.rules = in_places(matrix.rules, points.coordinates, points.metric)
    matrix.distances = None  # as large as the costs, and a rule that needs them has them
    return matrix, points


def _without_rules(
    content: Table | Matrix,
    options: ReadOptions,
    p: float,
    sites: PathLike | None,
    may_be_points: bool,
) -> tuple[Matrix, Points | None]:
    if not sites and (unused := [name for name in options.given() if name.startswith("second_")]):
        raise InputError(
            f"The flag for the second table's {unused[0][7:]} needs --sites or --centers."
        )
    check_road_flags(
        options, has_rows=isinstance(content, Table) and options.layout in (None, "points")
    )
    if isinstance(content, Matrix):
        if sites or options.weight:
            raise InputError("A complete instance takes no weights and no file of sites.")
        if options.current:
            raise InputError("A complete instance has no columns for --current to name.")
        return weighted(content, p, None, None), None
    layout = options.layout or (
        "points" if sites or options.network else layout_of(content, may_be_points=may_be_points)
    )
    check_choice(layout, "layout", LAYOUTS)
    if layout == "points":
        if not (sites or may_be_points):
            raise InputError(
                f"{content.source} holds points; give their centres with --centers, or pass "
                "--layout matrix."
            )
        return _from_points(content, p, sites, "--sites" if may_be_points else "--centers")
    if sites:
        raise InputError(f"A file of sites goes with points, not with --layout {layout}.")
    return (pairs_of if layout == "long" else matrix_of)(content, p), None


def _from_points(
    table: Table, p: float, sites_path: PathLike | None, flag: str
) -> tuple[Matrix, Points]:
    journeys = journeys_of(table, sites_path, flag) if table.options.network else None
    points = sites = journeys.points if journeys else points_of(table)
    clients = names = points.ids()
    if sites_path:
        sites = journeys.sites if journeys else read_sites(sites_path, points, flag)
        names = sites.ids()
        table.notes += sites.table.notes
    distances = (
        journeys.distances(clients, names)
        if journeys
        else stated_distances(table, points.coordinates, sites.coordinates)
    )
    metric = points.metric
    if distances is None:
        costs = cost_matrix(points.coordinates, sites.coordinates, p=p, **points.arguments)
        if table.options.reach is not None and (p != 1 or points.weights is not None):
            distances = cost_matrix(points.coordinates, sites.coordinates, metric=metric)
    else:
        costs, metric = (
            cost_matrix(distances, p=p, metric="precomputed", weights=points.weights),
            journeys.metric if journeys else table.distance,
        )
    described = formula(p, metric, table.options.weight)
    places = sites.coordinates if sites.coordinates.size else None  # bare nodes have none
    matrix = Matrix(costs, clients, names, table.notes, places=places, formula=described)
    matrix.distances, matrix.rows, matrix.site_rows = distances, points.rows, sites.rows
    return matrix, points
