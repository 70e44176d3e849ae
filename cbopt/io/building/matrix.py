"""Costs with the user's own ids, from the schema of a matrix or of a long table."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats, rows_of
from cbopt.errors import InputError
from cbopt.io import units
from cbopt.io.building.amounts import amounts_of
from cbopt.io.building.points import Points
from cbopt.io.building.rules import Rows, site_named
from cbopt.io.formats.numbers import as_objects
from cbopt.io.formats.tsplib import Instance
from cbopt.io.inference.absent import MIRROR, OWN_IS_FREE
from cbopt.io.inference.matrices import MatrixSchema
from cbopt.io.inference.pairs import PairSchema
from cbopt.io.inference.schema import Role
from cbopt.io.source import Source
from cbopt.io.units import Amounts
from cbopt.problem.costs import Distances, cost_matrix
from cbopt.problem.pairs import Pairs, is_large
from cbopt.problem.rules import Rule, in_distances, in_places
from cbopt.problem.validation import as_costs, check_matrix_fits

_SPARSE_SHARE = 0.25  # of all pairs; a matrix takes no more memory than a list of so many


@dataclass(eq=False)
class Matrix:
    """Costs with the ids of their rows and columns. The costs and the distances are arrays, or
    for a large input `Distances`, which hold no matrix."""

    source: Source
    measure: Callable[..., Any]  # gives the costs for the `p`, `weights` and `service` that it gets
    clients: list[str]
    sites: list[str]
    unit: str = ""  # of the distances
    metric: str = "as given"  # in words
    p: float = 1
    weights: Floats | None = None
    service: Floats | None = None  # by client, or by pair
    in_full: Any = None  # the costs as objects, where floats do not stand for them
    k: int | None = None  # where the file states one
    places: Floats | None = None  # the sites' coordinates, where they have any
    cost_name: str = "cost"  # a long table's column
    weight_name: str = ""
    # Until the rules are built. A long table takes far more memory than its costs do.
    rows: Rows | None = None
    site_rows: Rows | None = None  # where the sites have rows
    rules: list[Rule] = field(default_factory=list)
    objective: dict[str, Any] = field(default_factory=dict)  # arguments such as `max_load`

    @cached_property
    def costs(self) -> Any:
        """weight x distance^p + service."""
        if self.service is not None and self.service.ndim == 2:
            return np.asarray(self.measure(p=self.p, weights=self.weights)) + self.service
        return self.measure(p=self.p, weights=self.weights, service=self.service)

    @cached_property
    def distances(self) -> Any:
        return self.costs if self.is_plain else self.measure()

    @property
    def is_plain(self) -> bool:
        """Whether the costs are just the distances."""
        return self.p == 1 and self.weights is None and self.service is None

    @property
    def formula(self) -> str:
        options, weight = self.source.options, self.weight_name
        return (
            f"p = {self.p:g}, distances {self.metric}, "
            + (f"weights from column {weight!r}" if weight else "no weights")
            + f", service from column {options.service!r}" * bool(options.service)
        )

    @property
    def notes(self) -> list[str]:
        return self.source.notes

    @property
    def data(self) -> Any:
        """The costs for a call: Python's own numbers, where floats do not stand for them."""
        return self.costs if self.in_full is None else self.in_full

    def told(self, rules: Iterable[Rule], points: Points | None) -> list[Rule]:
        """The rules, with the places for `Connected` and the distances for `Reach`. `Distances`
        tell a reach those themselves, and a plain matrix is just those."""
        if points and points.coordinates.size:
            rules = in_places(rules, points.coordinates, points.metric, points.shapes)
        if self.is_plain or isinstance(self.costs, Distances):
            return list(rules)
        return in_distances(rules, lambda: self.distances)

    def named_costs(self) -> Any:
        """Under rules, with labels, so that what is said of a client or a site uses its id."""
        if not (self.rules or "shares" in self.objective):
            return self.data
        import pandas as pd

        if not isinstance(self.data, Distances):
            return pd.DataFrame(self.data, self.clients, self.sites, copy=False)
        named = copy(self.data)
        named.index, named.columns = pd.Index(self.clients), pd.Index(self.sites)
        return named

    def columns_of(self, names: list[str]) -> list[int]:
        return [site_named(self.source, it.strip(), self.sites, repr(it.strip())) for it in names]


def measured_as_given(table: Any) -> Callable[..., Any]:
    """The `measure` of a matrix of distances, which it copies only where the costs differ."""

    def measure(p: float = 1, weights: Any = None, service: Any = None) -> Floats:
        if p == 1 and weights is None and service is None:
            return as_costs(table, "distances")
        return cost_matrix(table, p=p, metric="precomputed", weights=weights, service=service)

    return measure


def instance_matrix(instance: Instance, source: Source) -> Matrix:
    costs, first = instance.costs, instance.first
    clients, sites = ([str(first + at) for at in range(count)] for count in costs.shape)
    return replace(_completed(source, costs, clients, sites, ""), k=instance.k)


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
    matrix = _completed(table.source, costs[kept], clients, schema.sites, each[0].unit)
    matrix.rows, weight = Rows(schema), schema.one(Role.WEIGHT)
    matrix.weights = None if weight is None else amounts_of(table, weight).values
    return matrix


def long_matrix(schema: PairSchema, p: float, *, in_full: bool, is_held: bool) -> Matrix:
    """Unless it `is_held` in any case, a large table that lacks most pairs stays sparse."""
    table, weight = schema.table, schema.one(Role.WEIGHT)
    in_full = in_full and p == 1 and weight is None
    amounts = amounts_of(table, schema.of(Role.COST)[0], in_full=in_full, is_main=True)
    clients, sites, columns = schema.clients, schema.sites, schema.columns
    if schema.absent == MIRROR:
        clients = sites = list(dict.fromkeys(clients + sites))
        places = {name: at for at, name in enumerate(sites)}
        columns = np.array([places[name] for name in schema.sites])[columns]
    values, shape = np.where(schema.is_forbidden, np.inf, amounts.exact), (len(clients), len(sites))
    listed = rows_of(Pairs(schema.rows, columns, values), schema.distinct)
    listed = _with_mirrored(listed, len(sites)) if schema.absent == MIRROR else listed
    pairs, is_whole = shape[0] * shape[1], schema.absent == OWN_IS_FREE
    is_sparse = is_large(*shape) and len(listed.rows) < _SPARSE_SHARE * pairs
    if is_held or not is_sparse or values.dtype == object:
        check_matrix_fits(*shape)
        costs = np.full(shape, 0 if is_whole else np.inf, np.result_type(values, float))
        costs[listed.rows, listed.columns] = listed.costs
        matrix = _completed(table.source, costs, clients, sites, amounts.unit)
    else:
        matrix = _sparse(table.source, listed, clients, sites, amounts.unit)
    if absent := (not is_whole) * (pairs - len(listed.rows)) + np.sum(listed.costs == np.inf):
        table.source.note(f"{absent:,} pairs that have no finite cost are forbidden.")
    matrix.rows = matrix.site_rows = Rows(schema, (schema.rows, columns), shape)
    matrix.cost_name = table.listed(schema.of(Role.COST))
    if weight is None:
        return matrix
    if len(clients) > len(schema.clients):
        raise InputError(
            f"{clients[len(schema.clients)]!r} has no row as a client, and so no demand; add one, "
            "or pass --absent forbid."
        )
    matrix.weights = np.ones(len(clients))
    matrix.weights[schema.rows] = amounts_of(table, weight).values
    return matrix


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


def _with_mirrored(listed: Pairs, places: int) -> Pairs:
    """Between the same places, an absent pair costs as its reverse does, and 0 to itself."""
    rows, columns, costs = listed
    own = np.arange(places)
    rows, columns = np.concatenate([rows, columns, own]), np.concatenate([columns, rows, own])
    costs = np.concatenate([costs, costs, np.zeros(places, costs.dtype)])
    first = np.unique(rows * places + columns, return_index=True)[1]
    return rows_of(Pairs(rows, columns, costs), first)


def _mirrored(costs: Any) -> Any:
    """The same for a square matrix, in which NaN is absent."""
    filled = np.where(costs != costs, costs.T, costs)  # only NaN differs from itself
    own = filled.diagonal()
    np.fill_diagonal(filled, np.where(own != own, 0, own))
    return filled


def _completed(
    source: Source, costs: Any, clients: list[str], sites: list[str], unit: str
) -> Matrix:
    """Forbid what is still absent, and give the costs as floats too."""
    costs[costs != costs] = np.inf
    floats = costs.astype(np.float64, copy=False)
    _check_served(floats.min(axis=1) < np.inf, clients)
    in_full = costs if costs.dtype == object else None
    return Matrix(source, measured_as_given(floats), clients, sites, unit, in_full=in_full)


def _sparse(
    source: Source, listed: Pairs, clients: list[str], sites: list[str], unit: str
) -> Matrix:
    from scipy.sparse import csr_array

    rows, columns, costs = rows_of(listed, listed.costs < np.inf)
    _check_served(np.bincount(rows, minlength=len(clients)) > 0, clients)
    array = csr_array((costs, (rows, columns)), (len(clients), len(sites)))
    return Matrix(source, partial(Distances, array, metric="precomputed"), clients, sites, unit)


def _check_served(has_site: Bools, clients: list[str]) -> None:
    if not has_site.all():
        raise InputError(
            f"{clients[np.argmin(has_site)]!r} has no allowed site or machine: every cost in its "
            "row is inf or unreachable."
        )
