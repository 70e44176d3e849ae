"""Costs with the user's own ids, from the schema of a matrix or of a long table."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io import units
from cbopt.io.building.amounts import amounts_of
from cbopt.io.building.rules import Rows, site_named
from cbopt.io.formats.numbers import as_objects
from cbopt.io.formats.tsplib import Instance
from cbopt.io.inference.absent import MIRROR, OWN_IS_FREE
from cbopt.io.inference.matrices import MatrixSchema
from cbopt.io.inference.pairs import PairSchema
from cbopt.io.inference.schema import Role
from cbopt.io.source import Source
from cbopt.io.units import Amounts
from cbopt.problem.costs import cost_matrix
from cbopt.problem.rules import Rule
from cbopt.problem.validation import check_matrix_fits


@dataclass(eq=False)
class Matrix:
    """Costs with the ids of their rows and columns."""

    source: Source
    costs: Floats
    clients: list[str]
    sites: list[str]
    unit: str = ""  # of the distances
    in_full: Any = None  # the costs as objects, where floats do not stand for them
    k: int | None = None  # where the file states one
    places: Floats | None = None  # the sites' coordinates, where they have any
    formula: str = "the file's costs"
    distances: Floats | None = None  # where the costs are not just these
    rows: Rows | None = None
    site_rows: Rows | None = None  # where the sites have rows
    rules: list[Rule] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        return self.source.notes

    @property
    def data(self) -> Any:
        """The costs for a call: Python's own numbers, where floats do not stand for them."""
        return self.costs if self.in_full is None else self.in_full

    def named_costs(self) -> Any:
        """Under rules, a frame, so that what is said of a client or a site uses its id."""
        if not self.rules:
            return self.data
        import pandas as pd

        return pd.DataFrame(self.data, self.clients, self.sites, copy=False)

    def columns_of(self, names: list[str]) -> list[int]:
        return [site_named(self.source, it.strip(), self.sites, repr(it.strip())) for it in names]


def instance_matrix(instance: Instance, source: Source, p: float) -> Matrix:
    costs, first = instance.costs, instance.first
    clients, sites = ([str(first + at) for at in range(count)] for count in costs.shape)
    return _weighted(Matrix(source, costs, clients, sites, k=instance.k), p, None, None)


def wide_matrix(schema: MatrixSchema, p: float, *, in_full: bool) -> Matrix:
    table, kept = schema.table, schema.table.kept
    each = _in_one_unit(schema, in_full=in_full and p == 1 and not schema.of(Role.WEIGHT))
    is_long = any(it.in_full is not None for it in each)
    costs = np.full((len(table), len(each)), np.nan, object if is_long else np.float64)
    for at, (column, amounts) in enumerate(zip(schema.columns, each, strict=True)):
        costs[kept, at] = as_objects(amounts.exact) if is_long else amounts.values
        costs[table.values(column) == table.options.unreachable, at] = np.inf
    costs[schema.is_absent] = np.nan
    if schema.absent == MIRROR:
        costs[:, schema.own_columns] = _mirrored(costs[:, schema.own_columns])
    clients = list(compress(schema.clients, kept))
    matrix = _completed(Matrix(table.source, costs[kept], clients, schema.sites, each[0].unit))
    matrix.rows, weight = Rows(schema), schema.one(Role.WEIGHT)
    weights = None if weight is None else amounts_of(table, weight).values
    return _weighted(matrix, p, weights, table.options.weight)


def long_matrix(schema: PairSchema, p: float, *, in_full: bool) -> Matrix:
    table, weight = schema.table, schema.one(Role.WEIGHT)
    in_full = in_full and p == 1 and weight is None
    amounts = amounts_of(table, schema.of(Role.COST)[0], in_full=in_full, is_main=True)
    clients, sites, columns = schema.clients, schema.sites, schema.columns
    if schema.absent == MIRROR:
        clients = sites = list(dict.fromkeys(clients + sites))
        check_matrix_fits(len(clients), len(sites))
        places = {name: at for at, name in enumerate(sites)}
        columns = np.array([places[name] for name in schema.sites])[columns]
    costs = np.full((len(clients), len(sites)), np.nan, np.result_type(amounts.exact, float))
    costs[schema.rows, columns] = np.where(schema.is_forbidden, np.inf, amounts.exact)
    if schema.absent == MIRROR:
        costs = _mirrored(costs)
    elif schema.absent == OWN_IS_FREE:
        costs[costs != costs] = 0
    matrix = _completed(Matrix(table.source, costs, clients, sites, amounts.unit))
    if absent := np.count_nonzero(np.isinf(matrix.costs)):
        table.source.note(f"{absent:,} pairs that have no finite cost are forbidden.")
    matrix.rows = matrix.site_rows = Rows(schema, (schema.rows, columns), costs.shape)
    if weight is None:
        return _weighted(matrix, p, None, None)
    if len(clients) > len(schema.clients):
        raise InputError(
            f"{clients[len(schema.clients)]!r} has no row as a client, and so no demand; add one, "
            "or pass --absent forbid."
        )
    demands = np.ones(len(clients))
    demands[schema.rows] = amounts_of(table, weight).values
    return _weighted(matrix, p, demands, table.listed([weight]))


def formula(p: float, metric: str, weight: str | None) -> str:
    return f"p = {p:g}, distances {metric}, " + (
        f"weights from column {weight!r}" if weight else "no weights"
    )


def _in_one_unit(schema: MatrixSchema, *, in_full: bool) -> list[Amounts]:
    """The sites' columns. Names state units only if all do, since a site may be called Miles."""
    table, columns = schema.table, schema.columns
    kinds = {units.dimension(table.amounts(at).unit or table.stated_unit(at)) for at in columns}
    is_named = len(kinds) == 1
    each = [
        amounts_of(table, at, in_full=in_full, is_main=True, is_named=is_named) for at in columns
    ]
    ids = schema.one(Role.ID)
    corner = "" if ids is None else units.unit_in_name(table.header[ids])
    # A column with nothing but gaps, zeros and inf is in any unit.
    telling = [bool(np.any((it.values > 0) & (it.values < np.inf))) for it in each]
    each = [it._replace(unit=it.unit or corner) for it in each]
    groups: dict[str, list[int]] = {}
    for at, amounts in compress(zip(columns, each, strict=True), telling):
        groups.setdefault(amounts.unit, []).append(at)
    origins = {
        unit: f"column{'s' * (len(own) > 1)} {table.listed(own)} of {table.source}"
        for unit, own in groups.items()
    }
    unit = max(groups, key=lambda it: (bool(it), len(groups[it])), default="")
    common = Amounts(None, unit, origins.get(unit, ""))
    return [
        units.converted(table.source, it._replace(origin=origins[it.unit]), common)
        if tells
        else it._replace(unit=unit)
        for it, tells in zip(each, telling, strict=True)
    ]


def _mirrored(costs: Any) -> Any:
    """Between the same places, NaN becomes the cost of the reverse, and 0 on the diagonal."""
    filled = np.where(costs != costs, costs.T, costs)  # only NaN differs from itself
    own = filled.diagonal()
    np.fill_diagonal(filled, np.where(own != own, 0, own))
    return filled


def _completed(matrix: Matrix) -> Matrix:
    """Forbid what is still absent, and give the costs as floats too."""
    costs = matrix.costs
    costs[costs != costs] = np.inf
    in_full = costs if costs.dtype == object else None
    return replace(matrix, costs=costs.astype(np.float64, copy=False), in_full=in_full)


def _weighted(matrix: Matrix, p: float, weights: Floats | None, column: str | None) -> Matrix:
    """weight x cost^p."""
    if (stranded := np.isinf(matrix.costs).all(axis=1)).any():
        raise InputError(
            f"{matrix.clients[np.argmax(stranded)]!r} has no allowed site or machine: every cost "
            "in its row is inf or unreachable."
        )
    costs = cost_matrix(matrix.costs, p=p, metric="precomputed", weights=weights)
    distances = None if p == 1 and weights is None else matrix.costs
    return replace(matrix, costs=costs, distances=distances, formula=formula(p, "as given", column))
