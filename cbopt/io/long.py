"""A table with a row per pair of client and site."""

from dataclasses import replace

import numpy as np

from cbopt.arrays import Bools, Ints
from cbopt.errors import InputError
from cbopt.io.ids import lookalikes, note_lookalikes, spelling
from cbopt.io.layouts import cost_columns
from cbopt.io.matrix import Matrix, mirrored, only_implied_are_absent, weighted
from cbopt.io.numbers import is_missing
from cbopt.io.rules import Rows, rule_columns
from cbopt.io.table import Table
from cbopt.io.vocabulary import CLIENT, DEMAND, PLAIN_COST, SITE
from cbopt.problem.validation import check_matrix_fits


def pairs_of(table: Table, p: float) -> Matrix:
    options, cost = table.options, _cost_column(table)
    demand = [at for at in table.named(DEMAND) if at != cost][:1]
    demand = [table.find(options.weight, "--weight")] if options.weight else demand
    client, site = _key_columns(table, [cost, *demand, *rule_columns(table)], demand)
    numbers = np.column_stack([table.values(at) for at in (cost, *demand)])
    if options.absent:
        numbers[[is_missing(cell) for cell in table.text(cost)], 0] = np.inf
    values, kept = table.checked_values(
        [cost, *demand], allow_infinite=True, keys=(client, site), values=numbers
    )
    table.check_not_negative(values, kept, [cost, *demand], "cost or demand")
    keys = _one_spelling(
        table, [list(np.array(table.text(at), object)[kept]) for at in (client, site)]
    )
    (rows, clients), (columns, sites) = map(_numbered, keys)
    check_matrix_fits(len(clients), len(sites))
    distances, demands = np.full((len(clients), len(sites)), np.nan), np.ones(len(clients))
    distances[rows, columns] = values[:, 0]
    _check_agreement(table, kept, distances[rows, columns] != values[:, 0], cost, "this pair")
    if demand:
        demands[rows] = values[:, 1]
        _check_agreement(table, kept, demands[rows] != values[:, 1], demand[0], "this client")
    product = (
        table.listed([cost]) + f"^{p:g}" * (p != 1) + f" x {table.listed(demand)}" * bool(demand)
    )
    table.notes.append(
        f"Read {table.source} as pairs: clients in {table.listed([client])}, sites in "
        f"{table.listed([site])}, cost = {product}."
    )
    used = (client, site, cost, *demand, *rule_columns(table))
    if left := [at for at in range(len(table.names)) if at not in used]:
        table.notes.append(f"Left out: {table.listed(left)}; --weight names a column of demands.")
    matrix = _completed(table, Matrix(distances, clients, sites, table.notes))
    if absent := np.count_nonzero(~np.isfinite(matrix.costs)):
        table.notes.append(f"{absent:,} pairs that have no finite cost are forbidden.")
    if demand and len(matrix.clients) > len(clients):
        raise InputError(
            f"{matrix.clients[len(clients)]!r} has no row as a client, and so no demand; add one, "
            "or pass --absent forbid."
        )
    # Completing may have added places, and put the sites in the clients' order.
    places = {name: at for at, name in enumerate(matrix.sites)}
    matrix.rows = Rows(table, kept, (rows, np.array([places[name] for name in sites])[columns]))
    matrix.costs[np.isnan(matrix.costs)] = np.inf
    return weighted(matrix, p, demands if demand else None, table.listed(demand))


def _cost_column(table: Table) -> int:
    if table.options.cost:
        return table.find(table.options.cost, "--cost")
    found = cost_columns(table)
    found = [at for at in found if at not in rule_columns(table)] or found
    if len(found) > 1 and len(plain := table.named(PLAIN_COST)) == 1:
        found = plain
    return _only(table, found or table.named(PLAIN_COST), "--cost")


def _key_columns(table: Table, taken: list[int], demand: list[int]) -> tuple[int, int]:
    """The columns of clients and of sites. Demand belongs to the client, which tells them apart."""
    options = table.options
    flagged = ((options.client, "--client"), (options.site, "--site"))
    given = [table.find(name, flag) if name else None for name, flag in flagged]
    rest = [at for at in range(len(table.names)) if at not in taken and at not in given]
    if len(rest) > given.count(None):  # a row number differs in every row, and a remark in none
        rest = [at for at in rest if 1 < len(set(table.text(at))) < len(table)] or rest
    if given.count(None) == len(rest) == 1:
        given[given.index(None)] = rest[0]
    if given == [None, None] and len(rest) == 2 and demand:
        amounts = table.values(demand[0]).round(9).astype(str)
        owners = [
            at
            for at in rest
            if len(set(zip(table.text(at), amounts, strict=True))) < 1.2 * len(set(table.text(at)))
        ]
        if len(owners) == 1:
            return owners[0], sum(rest) - owners[0]

    def by_name(pattern: str, other: str, flag: str) -> int:
        found = [
            at
            for at in table.worded(pattern)
            if at not in (*taken, *table.worded(other), *cost_columns(table))
        ]
        return _only(
            table,
            [at for at in table.named(f"({pattern})(id|name)?") if at in found] or found,
            flag,
        )

    client, site = given
    return by_name(CLIENT, SITE, "--client") if client is None else client, by_name(
        SITE, CLIENT, "--site"
    ) if site is None else site


def _only(table: Table, found: list[int], flag: str) -> int:
    if len(found) != 1:
        among = f" ({table.listed(found)})" * bool(found)
        raise InputError(
            f"It is unclear which column of {table.source} holds the {flag[2:]}s{among}; name it "
            f"with {flag}."
        )
    return found[0]


def _one_spelling(table: Table, keys: list[list[str]]) -> list[list[str]]:
    """Names that look alike are one, if that turns a table with gaps into a complete one."""
    if not any(map(lookalikes, keys)):
        return keys
    merged = []
    for names in keys:
        first = {spelling(name): name for name in dict.fromkeys(names[::-1])} | {
            spelling(group[0]): group[0] for group in lookalikes(names)
        }
        merged.append([first[spelling(name)] for name in names])
    pairs, clients, sites = set(zip(*merged, strict=True)), set(merged[0]), set(merged[1])
    is_complete = (
        len(pairs)
        == len(set(zip(*keys, strict=True)))
        >= len(clients) * len(sites) - len(clients & sites)
    )
    for names in keys:
        note_lookalikes(table, names, "taken as one" if is_complete else "kept apart")
    return merged if is_complete else keys


def _check_agreement(table: Table, kept: Bools, differs: Bools, column: int, what: str) -> None:
    if differs.any():
        place = table.place(np.flatnonzero(kept)[np.argmax(differs)], column)
        raise InputError(
            f"{place} differs from a later row for {what}; check the rows, and --client and --site."
        )


def _completed(table: Table, matrix: Matrix) -> Matrix:
    """Where clients and sites are the same places, a table often leaves out what goes unsaid."""
    rule, shared = table.options.absent, set(matrix.clients) & set(matrix.sites)
    if rule == "mirror" and not shared:
        raise InputError(
            f"--absent mirror needs the same names for clients and sites in {table.source}."
        )
    if rule == "forbid" or not np.isnan(matrix.costs).any() or not shared:
        return matrix
    places = {name: at for at, name in enumerate(dict.fromkeys(matrix.clients + matrix.sites))}
    check_matrix_fits(len(places), len(places))
    square, columns = np.full((len(places),) * 2, np.nan), [places[name] for name in matrix.sites]
    square[: len(matrix.clients), columns] = matrix.costs
    if (reason := only_implied_are_absent(square)) or rule:
        table.notes += [f"{reason}; --absent forbid takes the table as it stands."] * bool(reason)
        return replace(matrix, costs=mirrored(square), clients=list(places), sites=list(places))
    inner = [places[name] for name in shared]
    given = ~np.isnan(square[np.ix_(inner, inner)])
    if np.isnan(matrix.costs).sum() == len(shared) and not given.diagonal().any():
        table.notes.append(
            "No site has a cost to itself, so that is 0; --absent forbid takes the table as it "
            "stands."
        )
        return replace(matrix, costs=np.nan_to_num(matrix.costs, nan=0.0, posinf=np.inf))
    between = given & ~np.eye(len(inner), dtype=bool)
    is_one_way = (
        between.sum() >= (3 if given.diagonal().any() else 1) and not (between & between.T).any()
    )
    if is_one_way or (len(shared) > 1 and not given.diagonal().any()):
        lack = "lists its pairs one way only" if is_one_way else "gives no place a cost to itself"
        raise InputError(
            f"{table.source} {lack}; --absent mirror makes costs the same both ways and 0 from a "
            "place to "
            "itself, and --absent forbid forbids every pair that is not listed."
        )
    return matrix


def _numbered(ids: list[str]) -> tuple[Ints, list[str]]:
    """Each id's number, in order of first appearance, and the ids in that order."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in ids]), list(numbers)
