"""A cost matrix in the user's own ids: from a matrix, a long table of pairs, or points."""

import re
from dataclasses import replace

import numpy as np

from cbopt.arrays import Floats
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.delimited import ID_NAME
from cbopt.io.instances import Matrix
from cbopt.io.numbers import is_missing
from cbopt.io.options import LAYOUTS, ReadOptions
from cbopt.io.points import Points, has_named_coordinates, is_id, may_be_id, points_of, read_points
from cbopt.io.reader import read
from cbopt.io.table import Table
from cbopt.problem.geometry import cost_matrix
from cbopt.problem.validation import check_choice, check_matrix_fits

_COST = (
    r"(travel|drive|total|processing|network)?"
    r"(cost|dist|distance|time|duration|length|minutes|km|miles)(km|m|mi|min|s|\(.*\))?"
)
_DEMAND = r"demand|weight|pop(ulation)?"
_CLIENT = r"(client|customer|job|task|origin|from|source)(id|name)?"
_SITE = (
    r"(site|facility|store|depot|machine|worker|cent(er|re)|destination|dest|to|target)(id|name)?"
)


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
    if isinstance(content, Matrix):
        if sites or options.weight:
            raise InputError("A complete instance takes no weights and no file of sites.")
        return replace(content, costs=_powered(content.costs, p, None)), None
    layout = options.layout or ("points" if sites else _layout(content, may_be_points))
    check_choice(layout, "layout", LAYOUTS)
    if layout == "points":
        if not (sites or may_be_points):
            raise InputError(
                f"{content.source} holds points; give their centres with --centers, or pass "
                "--layout matrix."
            )
        return _from_points(content, p, sites)
    if sites:
        raise InputError(f"A file of sites goes with points, not with --layout {layout}.")
    return (_from_pairs if layout == "long" else _from_matrix)(content, p), None


def _layout(table: Table, may_be_points: bool) -> str:
    options = table.options
    if options.client or options.site or options.cost:
        return "long"
    if options.lat or options.lon or options.metric or has_named_coordinates(table):
        return "points"
    if table.named(_COST) and len(table.names) >= 3 and len(table.named(_COST)) == 1:
        return "long"
    if options.columns:
        return "points" if may_be_points else "matrix"
    repeats = len(table.names) <= 4 and all(
        len(set(table.text(at))) <= len(table) / 2 for at in (0, 1)[: len(table.names)]
    )
    if (
        len(table.names) >= 3
        and repeats
        and len(set(zip(table.text(0), table.text(1), strict=True))) == len(table)
    ):
        raise InputError(
            f"{table.source} may be a long table of pairs; pass --client, --site and --cost, or "
            "--layout matrix or points."
        )
    labelled = bool(options.id) or _labels_rows(table)
    width = len(table.names) - labelled
    if (
        not may_be_points
        or width == len(table)
        or width > 3
        or (labelled and table.has_header and not table.is_numeric(0))
    ):
        return "matrix"
    if width <= 2 and not table.has_header:
        return "points"
    raise InputError(
        f"{table.source} could hold points or a cost matrix; pass --layout points or --layout "
        "matrix."
    )


def _labels_rows(table: Table) -> bool:
    """Whether the first column names the rows."""
    if len(table.names) == 1:
        return False
    if (
        not table.is_numeric(0)
        or table.text(0) == [name.strip() for name in table.names[1:]] * table.has_header
    ):
        return True
    if 0 in table.named(ID_NAME) or any(re.match(r"0\d", cell) for cell in table.sniffed(0)):
        return True
    # The first column of a square matrix of distances can count 0, 1, 2 by chance.
    is_distances = len(table) == len(table.names) and table.values(0)[0] == 0 == table.values(1)[1]
    if not is_distances and (is_id(table, 0) or may_be_id(table, 0)):
        raise InputError(
            f"The first column of {table.source} may be ids or costs; pass --id 1, or list the "
            "costs with --columns."
        )
    return False


def _from_points(table: Table, p: float, sites_path: PathLike | None) -> tuple[Matrix, Points]:
    points = sites = points_of(table)
    clients = names = points.ids()
    if sites_path:
        sites = _read_sites(sites_path, table.options, points.metric)
        names = sites.ids()
        table.notes += sites.table.notes
    costs = cost_matrix(
        points.coordinates, sites.coordinates, p=p, metric=points.metric, weights=points.weights
    )
    return Matrix(costs, clients, names, table.notes, places=sites.coordinates), points


def _read_sites(path: PathLike, options: ReadOptions, metric: str) -> Points:
    """The points' column flags apply if the sites' file has those columns too."""
    own = ReadOptions(
        drop_missing=options.drop_missing,
        encoding=options.encoding,
        decimal=options.decimal,
        metric=metric,
    )
    try:
        return read_points(
            path, replace(own, columns=options.columns, lat=options.lat, lon=options.lon)
        )
    except InputError as error:
        if " has no column " not in str(error):
            raise
    return read_points(path, own)


def _from_matrix(table: Table, p: float) -> Matrix:
    options = table.options
    weight = [table.find(options.weight, "--weight")] if options.weight else []
    texts = [
        at
        for at in range(len(table.names))
        if not table.is_numeric(at) and not all(map(is_missing, table.sniffed(at)))
    ]
    ids = table.find(options.id, "--id") if options.id else next(iter(texts), None)
    if options.columns:
        columns = [table.find(name, "--columns") for name in options.columns.split(",")]
    else:
        ids = 0 if not options.id and _labels_rows(table) else ids
        columns = [at for at in range(len(table.names)) if at not in (ids, *weight, *texts)]
        if others := [at for at in table.named(f"{_DEMAND}|total|sum") if at in columns]:
            raise InputError(
                f"Column {table.listed(others[:1])} of {table.source} may be no site; pass it as "
                "--weight, or list the sites with --columns."
            )
        if left := [at for at in texts if at != ids]:
            table.notes.append(f"Left out as text: {table.listed(left)}.")
    if not columns:
        raise InputError(f"{table.source} has no column of costs.")
    values, kept = table.checked_values(columns + weight, allow_infinite=True)
    table.check_not_negative(values, kept, columns + weight, "cost or weight")
    given = [""] * len(table) if ids is None else table.text(ids)
    names = [name or str(row) for row, name in enumerate(given, 1)]
    sites = [
        table.names[at].strip() if table.has_header else str(number)
        for number, at in enumerate(columns, 1)
    ]
    table.notes.append(
        f"Read {table.source} as a matrix, with a row per client and the columns "
        f"{table.listed(columns)}."
    )
    costs = _powered(values[:, : len(columns)], p, values[:, -1] if weight else None)
    return _served(Matrix(costs, list(np.array(names, object)[kept]), sites, table.notes))


def _from_pairs(table: Table, p: float) -> Matrix:
    options = table.options
    cost = _one_column(table, options.cost, _COST, "--cost")
    demand = (
        [table.find(options.weight, "--weight")]
        if options.weight
        else [at for at in table.named(_DEMAND) if at != cost][:1]
    )
    client, site = _pair_columns(table, [cost, *demand], demand)
    values, kept = table.checked_values([cost, *demand], allow_infinite=True, keys=(client, site))
    table.check_not_negative(values, kept, [cost, *demand], "cost or demand")
    (rows, clients), (columns, sites) = (
        _numbered(np.array(table.text(at), object)[kept]) for at in (client, site)
    )
    check_matrix_fits(len(clients), len(sites))
    distances, demands = np.full((len(clients), len(sites)), np.inf), np.ones(len(clients))
    distances[rows, columns] = values[:, 0]
    conflicts = [(distances[rows, columns] != values[:, 0], cost, "this pair")]
    if demand:
        demands[rows] = values[:, 1]
        conflicts.append((demands[rows] != values[:, 1], demand[0], "this client"))
    for differs, column, what in conflicts:
        if differs.any():
            place = table.place(np.flatnonzero(kept)[np.argmax(differs)], column)
            raise InputError(
                f"{place} differs from a later row for {what}; check the rows, and --client and "
                "--site."
            )
    formula = (
        table.listed([cost])
        + (f"^{p:g}" if p != 1 else "")
        + (f" x {table.listed(demand)}" if demand else "")
    )
    table.notes.append(
        f"Read {table.source} as pairs: clients in {table.listed([client])}, sites in "
        f"{table.listed([site])}, cost = {formula}."
    )
    if absent := np.count_nonzero(np.isinf(distances)):
        table.notes.append(f"{absent:,} pairs that have no finite cost are forbidden.")
    return _served(Matrix(_powered(distances, p, demands), clients, sites, table.notes))


def _pair_columns(table: Table, taken: list[int], demand: list[int]) -> tuple[int, int]:
    """The columns of clients and of sites. Demand belongs to the client, which tells them apart."""
    options = table.options
    given = [
        table.find(name, flag) if name else None
        for name, flag in ((options.client, "--client"), (options.site, "--site"))
    ]
    rest = [at for at in range(len(table.names)) if at not in taken and at not in given]
    if len(rest) > given.count(None):  # a row number differs in every row, and a remark in none
        rest = [at for at in rest if 1 < len(set(table.text(at))) < len(table)]
    if given.count(None) == len(rest) == 1:
        given[given.index(None)] = rest[0]
    if given == [None, None] and len(rest) == 2 and demand:
        owners = [
            at
            for at in rest
            if len(
                set(zip(table.text(at), table.values(demand[0]).round(9).astype(str), strict=True))
            )
            < 1.2 * len(set(table.text(at)))
        ]
        if len(owners) == 1:
            return owners[0], sum(rest) - owners[0]
    client, site = given
    return (
        _one_column(table, None, _CLIENT, "--client") if client is None else client,
        _one_column(table, None, _SITE, "--site") if site is None else site,
    )


def _one_column(table: Table, wanted: str | None, pattern: str, flag: str) -> int:
    if wanted:
        return table.find(wanted, flag)
    if len(found := table.named(pattern)) != 1:
        raise InputError(
            f"It is unclear which column of {table.source} holds the {flag[2:]}s; name it with "
            f"{flag}."
        )
    return found[0]


def _numbered(ids: Floats) -> tuple[Floats, list[str]]:
    """Each id's number, in order of first appearance, and the ids in that order."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in ids]), list(numbers)


def _powered(distances: Floats, p: float, weights: Floats | None) -> Floats:
    if np.isinf(distances).all(axis=1).any():
        return distances  # `_served` names the client
    return cost_matrix(distances, p=p, metric="precomputed", weights=weights)


def _served(matrix: Matrix) -> Matrix:
    if (stranded := np.isinf(matrix.costs).all(axis=1)).any():
        raise InputError(
            f"{matrix.clients[np.argmax(stranded)]!r} has no allowed site or machine: every cost "
            "in its row is inf."
        )
    return matrix
