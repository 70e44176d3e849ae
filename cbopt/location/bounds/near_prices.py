"""The price bound of a large problem, from the pairs that matter to it.

A client's price touches only the sites that cost it less, and only sites with a large discount
count. So each round lists the pairs of the likeliest sites, up to a ceiling above each price, and
ascends on that list. A pass over all the sites then gives the true bound. It also shows which sites
were missed, and a ceiling that held a price back is raised.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Floats, Ints, sums_by
from cbopt.certificates.sites import bound_from_discounts
from cbopt.control import Run
from cbopt.control.kernels import kernel_in_place
from cbopt.location.bounds.ascent import BEST, ascent_from, step
from cbopt.location.bounds.packing import share_out
from cbopt.location.search.breathing import Service
from cbopt.problem import MatrixProblem
from cbopt.problem.pairs import NONE

_LISTED_PAIRS, _LISTED_PER_CLIENT = 1_500_000, 24  # in a round of the default effort, if more
_GROWTH, _MOST_EFFORT = 1.2, 3  # of a timed round's pairs and steps, over the last and in all
_STEPS = 60  # in a round of the default effort
_HEADROOM = 0.2  # from a price to its ceiling, as a share of what it is above the least cost
_SOFTNESS = 0.5  # of the gap per site: those this near the k-th largest discount open in part
_FIRST_SHARE = 0.35  # of what closing a typical site would cost, as every site's first discount
_LEAST_GAIN, _PATIENCE = 5e-4, 3  # a share of the total, within so many rounds


class _Listed(NamedTuple):
    """Pairs by site."""

    starts: Array
    clients: Array
    costs: Floats


class NearPrices:
    """`best` are the prices that have proved `total`, the highest bound on the total so far."""

    def __init__(self, problem: MatrixProblem, service: Service, nearest: Ints) -> None:
        """`service` is a good choice of sites, and `nearest` has each client's nearest of all."""
        self.problem, (clients, sites) = problem, problem.effective.shape
        self.prices, self.aim = _first_prices(service)
        self.least = np.minimum(problem.effective.at(np.arange(clients), nearest), self.prices)
        self.best, self.total = self.prices.copy(), 0.0
        self.least_widths, self.headroom = (
            (self.prices - self.least) / 2,
            np.full(clients, _HEADROOM),
        )
        # By site: its discount, its number of pairs, how much it has been open, and how much the
        # clients for whom it is the nearest have at stake.
        self.discounts, self.use = np.zeros((2, sites))
        self.counts, self.use[service.opened] = np.full(sites, clients / problem.k), 1.0
        self.stakes = sums_by(nearest, self.least_widths, sites)
        self.pass_seconds = 0.0

    def advance(self, run: Run, rounds: int) -> None:
        recent = deque([-math.inf] * _PATIENCE, _PATIENCE)
        if run.timed and not self._measure(run):  # the time may not suffice for more
            return
        for turn in range(rounds):
            effort = min(_GROWTH**turn, _MOST_EFFORT) if run.timed else 1.0
            self._ascend(self._likely_sites(effort, run.rng(31, turn)), effort, run)
            if not self._measure(run) or run.remaining < 3 * self.pass_seconds:
                return
            if min(self.total - recent[0], self.aim - self.total) <= _LEAST_GAIN * self.aim:
                return
            recent.append(self.total)

    def _measure(self, run: Run) -> bool:
        """The true bound at the present prices. False if the run ends first."""
        started, problem = run.elapsed, self.problem
        self.discounts[:], self.counts[:] = 0.0, 0.0
        for clients, sites, costs in problem.effective.below(self.prices):
            if run.stopped:
                return False
            _add_discounts(clients, sites, costs, self.prices, self.discounts, self.counts)
        total = bound_from_discounts(self.prices, self.discounts, problem.k, problem.fixed.tolist())
        if total > self.total:
            self.best, self.total = self.prices.copy(), total
        self.pass_seconds = run.elapsed - started
        return True

    def _likely_sites(self, effort: float, rng: np.random.Generator) -> Ints:
        """The fixed sites, and then by turns: one that has been in use, one with a large discount,
        and any one, which keeps the prices from rising where no site is listed."""
        problem, count = self.problem, len(self.discounts)
        ranks = np.empty((3, count))
        luck = (self.stakes + self.stakes.mean() + 1e-300) / rng.exponential(size=count)
        discounts = self.discounts if self.discounts.any() else luck
        for row, merits in zip(ranks, (self.use, discounts, luck), strict=True):
            row[np.argsort(-merits, kind="stable")] = np.arange(count)
        ranks[0, self.use == 0], ranks[:, problem.fixed] = count, -1
        order = np.argsort(ranks.min(axis=0), kind="stable")
        room = effort * max(_LISTED_PAIRS, _LISTED_PER_CLIENT * len(self.prices))
        fitting = np.searchsorted(np.cumsum(self.counts[order]), room / (1 + _HEADROOM) ** 2)
        return order[: max(int(fitting), 4 * problem.k)]

    def _ascend(self, sites: Ints, effort: float, run: Run) -> None:
        widths = np.maximum(self.prices - self.least, self.least_widths)
        ceilings = self.prices + self.headroom * widths
        if (listed := self._listed(sites, ceilings, run)) is None:
            return
        run = run.phase(max(1 - 1.3 * self.pass_seconds / max(run.remaining, 1e-9), 0.2))
        fixed, k, steps = len(self.problem.fixed), self.problem.k, int(effort * _STEPS)
        ascent = ascent_from(self.prices, widths / (widths.mean() or 1.0), self.aim, steps)
        discounts, shares, unserved = np.empty(len(sites)), np.ones(len(sites)), ceilings.copy()
        self.use /= 2
        for _ in range(steps):
            _discounts(listed, ascent.trial, discounts)
            bound = bound_from_discounts(ascent.trial, discounts, k, range(fixed))
            width = _SOFTNESS * (self.aim - max(bound, ascent.state[BEST])) / k
            share_out(discounts[fixed:], k - fixed, width, shares[fixed:])
            _unserved(listed, ascent.trial, shares, unserved)
            unserved[(ascent.trial >= ceilings) & (unserved > 0)] = 0.0
            self.use[sites] += shares
            if not step(ascent, bound, unserved) or run.stopped:
                break
            np.clip(ascent.trial, self.least, ceilings, out=ascent.trial)
        is_held = self.prices >= ceilings - 0.1 * self.headroom * widths
        self.headroom = np.where(is_held, np.minimum(2 * self.headroom, 2.0), _HEADROOM)

    def _listed(self, sites: Ints, ceilings: Floats, run: Run) -> _Listed | None:

        parts = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        for clients, places, costs in self.problem.effective.below(ceilings, sites):
            if run.stopped:
                return None
            parts.append((clients.astype(np.int32), places.astype(np.int32), costs))
        clients, places, costs = map(np.concatenate, zip(*parts, strict=True))
        del parts
        return _sorted_by_site(clients, places, costs, len(sites))


def _first_prices(service: Service) -> tuple[Floats, float]:
    """Prices, and the total of the service.

    At the best prices, all open sites have about the same discount. These give that to the sites of
    the service, with each price between the client's two cheapest.
    """
    is_listed, labels = service.groups != NONE, service.labels
    paid = np.where(is_listed[:, 0], service.paid[:, 0], 0.0)
    losses = np.where(is_listed[:, 1], service.paid[:, 1] - paid, paid + paid.mean())
    by_group = sums_by(labels, losses, len(service.opened))
    shares = _FIRST_SHARE * np.median(by_group) / np.maximum(by_group, 1e-300)
    return paid + np.minimum(shares, 1.0)[labels] * losses, float(paid.sum())


def _sorted_by_site(clients: Array, sites: Array, costs: Floats, count: int) -> _Listed:
    starts = np.append(0, np.cumsum(np.bincount(sites, minlength=count)))
    listed = _Listed(starts, np.empty_like(clients), np.empty_like(costs))
    _deal(clients, sites, costs, starts.copy(), listed)
    return listed


@kernel_in_place
def _deal(clients: Array, sites: Array, costs: Floats, ends: Ints, listed: _Listed) -> None:
    for at, site in enumerate(sites):
        listed.clients[ends[site]], listed.costs[ends[site]] = clients[at], costs[at]
        ends[site] += 1


@kernel_in_place
def _add_discounts(
    clients: Ints, sites: Ints, costs: Floats, prices: Floats, discounts: Floats, counts: Floats
) -> None:
    for at, site in enumerate(sites):
        discounts[site] += prices[clients[at]] - costs[at]
        counts[site] += 1


@kernel_in_place
def _discounts(listed: _Listed, prices: Floats, discounts: Floats) -> None:
    for site in range(len(discounts)):
        pairs = slice(listed.starts[site], listed.starts[site + 1])
        clients, costs, discount = listed.clients[pairs], listed.costs[pairs], 0.0
        for at in range(len(costs)):
            margin = prices[np.uint32(clients[at])] - costs[at]
            discount += margin if margin > 0 else 0.0
        discounts[site] = discount


@kernel_in_place
def _unserved(listed: _Listed, prices: Floats, shares: Floats, unserved: Floats) -> None:
    for at in range(len(unserved)):
        unserved[at] = 1.0
    for site, share in enumerate(shares):
        for at in range(listed.starts[site], listed.starts[site + 1] if share > 0 else 0):
            client = np.uint32(listed.clients[at])
            unserved[client] -= share * (prices[client] > listed.costs[at])
