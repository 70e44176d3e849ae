"""Groups whose centres are sites: how a group changes its site, and how a site is relocated."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Bools, Floats, Ints, frozen, smallest
from cbopt.control.kernels import below, kernel, kernel_helper, uniform
from cbopt.location.search.lookup import Lookup, look_up
from cbopt.problem import MatrixProblem
from cbopt.problem.pairs import NONE, Pairs, is_large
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

# Of each client, among which its group looks for a better site: the least, and in a large problem
# the most.
_NEAR_SITES, _MOST_NEAR_SITES = 8, 16
_TRIALS = 6  # sites that each group tries at a time
_REFITS = 2


class Sites(NamedTuple):
    """What all chains share. A region has the same for its own clients."""

    lookup: Lookup
    clients: Ints  # the row of each in the lookup
    demands: Floats
    bands: Floats  # a ledger with a row per site
    near: Ints  # each client's cheapest sites
    fixed: int  # the first so many groups keep their sites
    is_taken: Bools  # the sites that are open outside the region

    @classmethod
    def of(cls, problem: MatrixProblem) -> "Sites":
        costs, limits = problem.effective, problem.limits
        clients, sites = costs.shape
        fixed = problem.k if problem.kind == "assign" else len(problem.fixed)
        # With few groups, the best site for one can be far down its members' lists.
        most = _MOST_NEAR_SITES if is_large(clients, sites) else sites
        near = costs.nearest(min(max(_NEAR_SITES, sites // (4 * problem.k)), most))
        return cls(
            Lookup.of(costs),
            np.arange(clients),
            frozen(limits.demands),
            new_ledger(limits),
            np.where(near == NONE, near[:, :1].clip(0), near),
            fixed,
            np.zeros(sites, bool),
        )


class SiteGroups(Groups):
    has_regions = True

    def __init__(
        self, problem: MatrixProblem | None, sites: Sites, opened: Ints, unit: float
    ) -> None:
        """A region has no `problem`."""
        sizes = sites.demands.mean(axis=1).sum(axis=0) / len(opened)
        super().__init__(len(sites.clients), opened.copy(), sites.bands[opened], sizes)
        self.sites, self.unit, self.judge = sites, unit, problem.evaluate if problem else None
        self.ceiling, self.copied = sites.lookup.ceiling, np.full(self.k, NONE)

    def region(self, chosen: Ints, rows: Ints) -> "SiteGroups":
        whole, is_taken = self.sites, self.sites.is_taken.copy()
        is_taken[self.centers], is_taken[self.centers[chosen]] = True, False
        sites = whole._replace(
            clients=whole.clients[rows],
            demands=frozen(whole.demands[rows]),
            near=whole.near[rows],
            fixed=int(np.count_nonzero(chosen < whole.fixed)),
            is_taken=is_taken,
        )
        return SiteGroups(None, sites, self.centers[chosen], self.unit)

    def adopt(self, region: "SiteGroups", chosen: Ints) -> None:
        self.centers[chosen] = region.centers
        self.ledger[chosen] = self.sites.bands[self.centers[chosen]]

    def table(self, rows: Ints, labels: Ints) -> Table:
        lookup, clients, demands = self.sites[:3]
        if is_large(len(clients), self.k) or demands.shape[1] > 1:
            own = demands[rows] if demands.shape[1] == 1 else demands[np.ix_(rows, self.centers)]
            return Table.of(lookup.at(clients[rows, None], self.centers), own)
        if len(changed := np.flatnonzero(self.copied != self.centers)):
            self.open_costs[:, changed] = lookup.at(clients[:, None], self.centers[changed])
            self.copied = self.centers.copy()
        return Table(frozen(self.open_costs), demands, rows, np.arange(self.k))

    @cached_property
    def open_costs(self) -> Floats:
        """A column per group, which is looked up again only when its site changes."""
        return np.empty((len(self.labels), self.k))

    @property
    def columns(self) -> Array:
        return self.centers

    def shake(self, rng: np.random.Generator) -> None:
        """Close a site that is little needed, and open one by a client in need."""
        is_closed = ~self.sites.is_taken
        is_closed[self.centers] = False
        closed = np.flatnonzero(is_closed)
        if self.sites.fixed == self.k or len(closed) == 0:
            return
        donor, client = self.donor_and_point(self.sites.fixed, rng)
        offers = self.sites.lookup.at(self.sites.clients[client], closed)
        self.centers[donor] = closed[rng.choice(smallest(offers, _NEAR_SITES // 2))]
        self.ledger[donor] = self.sites.bands[self.centers[donor]]
        self.hand_over(donor, client)
        self.list_choices()

    def move_centers(self, temperature: float, state: Ints) -> None:
        settings = self.sites, self.ledger, self.staying, temperature
        _change_sites(*settings, self.labels, self.centers, state)

    def resume(self, candidate: Candidate) -> None:
        self.ledger[:] = self.sites.bands[candidate.centers]
        super().resume(candidate)


def refit_sites(sites: Sites, labels: Ints, opened: Ints, state: Ints) -> Ints:
    """Sites at which these groups cost less, whatever their capacities."""
    ledger, opened = sites.bands[opened], opened.copy()
    for _ in range(_REFITS):
        _change_sites(sites, ledger, Groups.staying, 0.0, labels, opened, state)
    return opened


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
    (_, clients, demands, bands, near, fixed, is_taken), k = sites, len(opened)
    starts, members = np.zeros(k + 1, np.int64), np.empty(len(labels), np.int64)
    for label in labels:
        starts[label] += 1
    for group in range(k):
        starts[group + 1] += starts[group]
    for client in range(len(labels)):
        starts[labels[client]] -= 1
        members[starts[labels[client]]] = client
    is_open = is_taken.copy()
    for site in opened:
        is_open[site] = True
    rows, central = np.empty(len(labels), np.int64), np.empty(len(labels), np.int64)
    columns, costs = np.empty(len(labels), np.int64), np.empty(len(labels))
    for group in range(fixed, k):
        own, count = members[starts[group] : starts[group + 1]], 0
        for at, client in enumerate(own):
            rows[at] = clients[client]
            is_central = False
            for place in range(near.shape[1]):
                is_central |= near[client, place] == opened[group]
            central[count] = client
            count += is_central
        pairs = Pairs(rows[: len(own)], columns, costs)
        energy = _energy(sites, ledger, staying, group, opened[group], own, pairs)
        for trial in range(_TRIALS):
            # The last trial is anywhere, since the site with room enough may be no one's nearest.
            site = below(state, len(is_open))
            if len(own) and trial < _TRIALS - 1:
                client = own[below(state, len(own))]
                if trial and 0 < 4 * count < len(own):  # in a large group, few lie by its site
                    client = central[below(state, count)]
                site = near[client, below(state, near.shape[1])]
            if is_open[site]:
                continue
            other = _energy(sites, ledger, staying, group, site, own, pairs)
            if other - energy <= -temperature * math.log(uniform(state)):
                is_open[opened[group]], is_open[site] = False, True
                opened[group], energy = site, other
        for amount in range(1, 1 + demands.shape[2]):
            for limit in (LOWER, UPPER):
                ledger[group, amount, limit] = bands[opened[group], amount, limit]


@kernel_helper
def _energy(
    sites: Sites,
    ledger: Floats,
    staying: Staying,
    group: int,
    site: int,
    members: Ints,
    pairs: Pairs,
) -> float:
    """The group's multiplied load at this site, and its penalties and moves there.

    `pairs` has the members' rows, and room for the rest.
    """
    demands, bands, load = sites.demands, sites.bands, 0.0
    for at in range(len(members)):
        pairs.columns[at] = site
    look_up(sites.lookup, pairs.rows, pairs.columns, pairs.costs)
    for at in range(len(members)):
        load += pairs.costs[at]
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
