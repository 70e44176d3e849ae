"""Groups whose centres are sites: how a group changes its site, and how a site is relocated."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Floats, Ints, frozen, row_blocks, smallest
from cbopt.control.kernels import below, kernel, kernel_helper, uniform
from cbopt.problem import MatrixProblem
from cbopt.problem.rules.labelling import MISSING
from cbopt.search.choices import (
    LOAD,
    LOWER,
    PENALTY,
    PRICE,
    TOTAL,
    UPPER,
    Table,
    new_ledger,
)
from cbopt.search.groups import Candidate, Groups, Staying

_NEAR_SITES = 8  # of each client, among which its group looks for a better site
_CACHED_COSTS = 1 << 20  # about what a processor's cache holds
_TRIALS = 6  # sites that each group tries at a time


def penalised_costs(costs: Floats) -> Floats:
    """Finite costs, in which a forbidden pair costs more than any allowed solution."""
    if costs.max() < np.inf:
        return costs
    penalty = 2 * costs.max(axis=1, where=np.isfinite(costs), initial=0).sum() or 1.0
    return frozen(np.minimum(costs, penalty))


class Sites(NamedTuple):
    """What all chains share."""

    costs: Floats  # see `penalised_costs`
    demands: Floats
    bands: Floats  # a ledger with a row per site
    near: Ints  # each client's cheapest sites
    fixed: int  # the first so many groups keep their sites

    @classmethod
    def of(cls, problem: MatrixProblem) -> "Sites":
        costs, limits = penalised_costs(problem.costs), problem.limits
        return cls.among(costs, limits.demands, new_ledger(limits), problem.k, len(problem.fixed))

    @classmethod
    def among(cls, costs: Floats, demands: Floats, bands: Floats, k: int, fixed: int) -> "Sites":
        # With few groups, the best site for one can be far down its members' lists.
        count = min(max(_NEAR_SITES, costs.shape[1] // (4 * k)), costs.shape[1])
        near = np.empty((len(costs), count), np.int64)
        for rows in row_blocks(*costs.shape):
            near[rows] = np.argpartition(costs[rows], count - 1, axis=1)[:, :count]
        return cls(frozen(costs), frozen(demands), bands, near, fixed)


class SiteGroups(Groups):
    has_regions = True

    def __init__(
        self, problem: MatrixProblem | None, sites: Sites, opened: Ints, unit: float
    ) -> None:
        """A region has no `problem`."""
        sizes = sites.demands.mean(axis=1).sum(axis=0) / len(opened)
        super().__init__(len(sites.costs), opened.copy(), sites.bands[opened], sizes)
        self.sites, self.unit, self.judge = sites, unit, problem.evaluate if problem else None
        self.open_costs, self.copied = np.empty((len(sites.costs), self.k)), np.full(self.k, -1)
        if problem and problem.costs.max() == np.inf:
            self.ceiling = float(sites.costs.max())
        self.origins = np.arange(sites.costs.shape[1])  # each site's column in the whole problem

    def region(self, chosen: Ints, rows: Ints) -> "SiteGroups":
        costs, demands, bands, near, fixed = self.sites
        columns = np.append(self.centers[chosen], np.setdiff1d(near[rows], self.centers))
        own = demands[rows] if demands.shape[1] == 1 else demands[np.ix_(rows, columns)]
        k, staying = len(chosen), int(np.count_nonzero(chosen < fixed))
        sites = Sites.among(costs[np.ix_(rows, columns)], own, bands[columns], k, staying)
        region = SiteGroups(None, sites, np.arange(k), self.unit)
        region.origins = columns
        return region

    def adopt(self, region: "SiteGroups", chosen: Ints) -> None:
        self.centers[chosen] = region.origins[region.centers]
        self.ledger[chosen] = self.sites.bands[self.centers[chosen]]

    def table(self, rows: Ints, labels: Ints) -> Table:
        costs, demands = self.sites.costs, self.sites.demands
        if costs.size <= _CACHED_COSTS or demands.shape[1] > 1:
            return Table(costs, demands, rows, self.centers)
        # Picking columns from a large matrix reads all of it, so the open ones are kept apart.
        changed = np.flatnonzero(self.copied != self.centers)
        self.open_costs[:, changed], self.copied = (
            costs[:, self.centers[changed]],
            self.centers.copy(),
        )
        return Table(frozen(self.open_costs), demands, rows, np.arange(self.k))

    @property
    def columns(self) -> Array:
        return self.centers

    def shake(self, rng: np.random.Generator) -> None:
        """Close a site that is little needed, and open one by a client in need."""
        if self.sites.fixed == self.k or self.sites.costs.shape[1] == self.k:
            return
        donor, client = self.donor_and_point(self.sites.fixed, rng)
        offers = self.sites.costs[client].copy()
        offers[self.centers] = np.inf
        self.centers[donor] = rng.choice(smallest(offers, _NEAR_SITES // 2))
        self.ledger[donor] = self.sites.bands[self.centers[donor]]
        self.hand_over(donor, client)
        self.list_choices()

    def move_centers(self, temperature: float, state: Ints) -> None:
        settings = self.sites, self.ledger, self.staying, temperature
        _change_sites(*settings, self.labels, self.centers, state)

    def resume(self, candidate: Candidate) -> None:
        self.ledger[:] = self.sites.bands[candidate.centers]
        super().resume(candidate)


@kernel
def _change_sites(
    sites: Sites,
    ledger: Floats,
    staying: Staying,
    temperature: float,
    labels: Ints,
    opened: Ints,
    state: Ints,
) -> None:
    """Let each group try a few closed sites near its members, who all go along."""
    (costs, demands, bands, near, fixed), k = sites, len(opened)
    starts, members = np.zeros(k + 1, np.int64), np.empty(len(labels), np.int64)
    for label in labels:
        starts[label] += 1
    for group in range(k):
        starts[group + 1] += starts[group]
    for client in range(len(labels)):
        starts[labels[client]] -= 1
        members[starts[labels[client]]] = client
    is_open = np.zeros(costs.shape[1], np.bool_)
    for site in opened:
        is_open[site] = True
    for group in range(fixed, k):
        own = members[starts[group] : starts[group + 1]]
        energy = _energy(sites, ledger, staying, group, opened[group], own)
        for trial in range(_TRIALS):
            # The last trial is anywhere, since the site with room enough may be no one's nearest.
            site = below(state, costs.shape[1])
            if len(own) and trial < _TRIALS - 1:
                site = near[own[below(state, len(own))], below(state, near.shape[1])]
            if is_open[site]:
                continue
            other = _energy(sites, ledger, staying, group, site, own)
            if other - energy <= -temperature * math.log(uniform(state)):
                is_open[opened[group]], is_open[site] = False, True
                opened[group], energy = site, other
        for amount in range(1, 1 + demands.shape[2]):
            for limit in (LOWER, UPPER):
                ledger[group, amount, limit] = bands[opened[group], amount, limit]


@kernel_helper
def _energy(
    sites: Sites, ledger: Floats, staying: Staying, group: int, site: int, members: Ints
) -> float:
    """The group's multiplied load at this site, and its penalties and moves there."""
    costs, demands, bands, _, _ = sites
    load = 0.0
    for client in members:
        load += costs[client, site]
    energy = ledger[group, LOAD, PRICE] * load
    energy += ledger[group, LOAD, PENALTY] * max(load - ledger[group, LOAD, UPPER], 0.0)
    for client in members[: len(staying.homes)]:
        energy += staying.price * (staying.homes[client] not in (site, MISSING))
    for amount in range(1, 1 + demands.shape[2]):
        used = ledger[group, amount, TOTAL]
        if demands.shape[1] > 1:
            used = 0.0
            for client in members:
                used += demands[client, site, amount - 1]
        outside = max(used - bands[site, amount, UPPER], bands[site, amount, LOWER] - used, 0.0)
        energy += max(ledger[group, amount, PENALTY], abs(ledger[group, amount, PRICE])) * outside
    return energy
