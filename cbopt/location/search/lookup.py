"""`Costs` of any kind, in the form in which kernels look them up."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.control.kernels import kernel_helper, kernel_in_place
from cbopt.problem.geometric_costs import GeometricCosts
from cbopt.problem.geometry import Geometry
from cbopt.problem.pairs import NONE, Costs, SparseCosts

_NO_TABLE, _NO_FLOATS, _NO_INTS = map(frozen, (np.zeros((0, 0)), np.zeros(0), np.zeros(0, int)))


class Lookup(NamedTuple):
    """The fields of the three kinds. Those of the other two are empty, so one kernel serves all."""

    ceiling: float  # what a forbidden pair costs here: more than any allowed solution
    matrix: Floats = _NO_TABLE
    starts: Ints = _NO_INTS
    columns: Ints = _NO_INTS
    values: Floats = _NO_FLOATS
    points: Floats = _NO_TABLE
    sites: Floats = _NO_TABLE
    weights: Floats = _NO_FLOATS
    service: Floats = _NO_FLOATS
    shares: Floats = _NO_FLOATS
    pins: Ints = _NO_INTS
    squared_reach: float = math.inf
    geometry: Geometry = Geometry(1.0)

    @classmethod
    def of(cls, costs: Costs) -> "Lookup":
        """The ceiling is inf if no pair is forbidden."""
        if isinstance(costs, SparseCosts):
            ceiling = 2 * len(costs) * float(costs.values.max(initial=0)) or 1.0
            return cls(ceiling, starts=costs.starts, columns=costs.columns, values=costs.values)
        if not isinstance(costs, GeometricCosts):
            return cls(ceiling_of(costs), frozen(costs.matrix))
        forbids = costs.pins is not None or costs.squared_reach < math.inf
        return cls(
            (2 * costs.most_in_total() or 1.0) if forbids else math.inf,
            points=costs.points,
            sites=costs.sites,
            weights=costs.weights,
            service=costs.service,
            shares=_NO_FLOATS if costs.shares is None else costs.shares,
            pins=_NO_INTS if costs.pins is None else costs.pins,
            squared_reach=costs.squared_reach,
            geometry=costs.geometry,
        )

    def at(self, clients: Ints, sites: Ints) -> Floats:
        """The costs of these pairs. The two arrays are broadcast against each other."""
        clients, sites = np.broadcast_arrays(clients, sites)
        costs = np.empty(clients.shape)
        _look_up(self, clients.flatten(), sites.flatten(), costs.reshape(-1))
        return costs


def ceiling_of(costs: Costs) -> float:
    if costs.matrix.max() < np.inf:
        return math.inf
    dearest = (block.max(axis=1, where=block < np.inf, initial=0) for _, block in costs.blocks())
    return 2 * float(sum(each.sum() for each in dearest)) or 1.0


@kernel_in_place
def _look_up(lookup: Lookup, clients: Ints, sites: Ints, costs: Floats) -> None:
    look_up(lookup, clients, sites, costs)


@kernel_helper
def look_up(lookup: Lookup, clients: Ints, sites: Ints, costs: Floats) -> None:
    """Put the cost of clients[at] at sites[at] into costs[at]."""
    if len(lookup.points):
        _measure(lookup, clients, sites, costs)
    elif len(lookup.matrix):
        for at, client in enumerate(clients):
            costs[at] = min(lookup.matrix[client, sites[at]], lookup.ceiling)
    else:
        for at, client in enumerate(clients):
            place, count = lookup.starts[client], lookup.starts[client + 1] - lookup.starts[client]
            while count > 1:  # a binary search whose steps have no branch to mispredict
                half = count >> 1
                place += half * (lookup.columns[place + half] <= sites[at])
                count -= half
            is_stored = count == 1 and lookup.columns[place] == sites[at]
            costs[at] = lookup.values[place] if is_stored else lookup.ceiling


@kernel_helper
def _measure(lookup: Lookup, clients: Ints, sites: Ints, costs: Floats) -> None:
    (p, radius), points, places = lookup.geometry, lookup.points, lookup.sites
    for at, client in enumerate(clients):
        site, squared = sites[at], 0.0
        for axis in range(points.shape[1]):
            squared += (points[client, axis] - places[site, axis]) ** 2
        cost = math.sqrt(squared)
        if radius:
            cost = 2 * radius * math.asin(min(cost / (2 * radius), 1.0))
        if p != 1:
            cost = cost * cost if p == 2 else cost**p
        cost = cost * lookup.weights[client] + lookup.service[client]
        if len(lookup.shares):
            cost /= lookup.shares[site]
        pin = lookup.pins[client] if len(lookup.pins) else NONE
        is_allowed = squared <= lookup.squared_reach and pin in (NONE, site)
        costs[at] = cost if is_allowed else lookup.ceiling
