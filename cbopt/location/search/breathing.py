"""First sites for a large problem: open too many, let them settle, and close those least needed.

That is how breathing k-means lowers a total. Here sites are added to the heaviest groups, and a
breath is kept if it lowers a norm of the loads, so they end nearly level too.
"""

import heapq
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, sums_by
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.location.search.groups import Sites, refit_sites
from cbopt.problem import MatrixProblem
from cbopt.problem.pairs import NONE

_GROWTH = 0.4  # of the open sites, in each step toward k
_DEPTH, _SHALLOWER = 0.12, 0.7  # a breath adds this share of k, and less after one in vain
_SETTLING_ROUNDS = 2
_COVER_PAIRS = 3_000_000  # from which one round picks sites for the clients that have none


class Service(NamedTuple):
    """Every client at its nearest open site. Where it has none, it pays the ceiling."""

    opened: Ints  # the fixed sites first
    groups: Ints  # for each client the nearest and the next nearest, or `NONE`
    paid: Floats  # at those two

    @property
    def labels(self) -> Ints:
        anywhere = np.arange(len(self.groups)) % len(self.opened)
        return np.where(self.groups[:, 0] == NONE, anywhere, self.groups[:, 0])

    @property
    def total(self) -> float:
        return float(self.paid[:, 0].sum())

    @property
    def unevenness(self) -> float:
        """A norm of the loads, which rises with their total and with what levelling would add."""
        loads = sums_by(self.labels, self.paid[:, 0], len(self.opened))
        return float(np.linalg.norm(loads / (loads.max() or 1.0)) * loads.max())

    @property
    def is_unserved(self) -> Bools:
        return np.asarray(self.groups[:, 0] == NONE)


class Breathing:
    def __init__(self, problem: MatrixProblem, sites: Sites, run: Run) -> None:
        self.costs, self.k, self.sites, self.run = problem.effective, problem.k, sites, run
        self.rng = run.rng(30)

    def service(self, opened: Ints) -> Service:
        groups = self.costs.nearest(2, opened)
        paid = self.sites.lookup.at(self.sites.clients[:, None], opened[groups])
        return Service(opened, groups, np.where(groups == NONE, self.sites.lookup.ceiling, paid))

    def completed(self, opened: Ints) -> Service:
        """Exactly k sites from these, which serve every client if a greedy choice can."""
        if len(opened) == 0:
            opened = self.sites.near[self.rng.integers(len(self.costs)), :1]
        service = self.service(opened)
        while (missing := self.k - len(service.opened)) > 0:
            step = missing if self.run.stopped else 1 + int(_GROWTH * len(service.opened))
            service = self._grown(service, min(step, missing))
        return self._shrunk(self._covering(service))

    def improved(self, service: Service, breaths: float) -> Service:
        room = min(self.costs.shape[1] - self.k, self.k - self.sites.fixed)
        best, depth = self._settled(service), max(_DEPTH * self.k, 2.0)
        while breaths > 0 and room and not self.run.stopped:
            grown = self._covering(self._grown(best, min(int(depth), room)))
            found, breaths = self._settled(self._shrunk(self._settled(grown))), breaths - 1
            if found.unevenness < best.unevenness:
                best = found
            else:
                depth = max(depth * _SHALLOWER, 1.0)
        return best

    def _settled(self, service: Service) -> Service:
        for _ in range(_SETTLING_ROUNDS):
            if not self.run.stopped:
                state = random_state(self.rng)
                service = self.service(
                    refit_sites(self.sites, service.labels, service.opened, state)
                )
        return service

    def _grown(self, service: Service, count: int) -> Service:
        """Open sites by clients that pay much: first in the heaviest groups, one in each."""
        paid, labels, k = service.paid[:, 0], service.labels, len(service.opened)
        is_open = np.zeros(self.costs.shape[1], bool)
        is_open[service.opened] = True
        needs = np.where(is_open[self.sites.near].all(axis=1), 0.0, paid)
        clients = np.argsort(-needs / self.rng.exponential(size=len(paid)))
        groups, firsts = np.unique(labels[clients], return_index=True)
        loads = sums_by(labels, needs, k)[groups] * self.rng.uniform(0.7, 1, len(groups))
        leaders = clients[firsts[np.argsort(-loads)][: 1 + k // 2]]
        near = self.sites.near[np.append(leaders, clients[: 4 * count])]
        wanted = near[np.arange(len(near)), is_open[near].argmin(axis=1)]
        wanted = np.append(wanted[~is_open[wanted]], np.flatnonzero(~is_open)[:count])
        return self.service(np.append(service.opened, distinct(wanted)[:count]))

    def _covering(self, service: Service) -> Service:
        """With more sites, until every client has an allowed one or there are far too many."""
        while service.is_unserved.any() and len(service.opened) < 2 * self.k:
            if self.run.stopped or not (added := self._greedy_cover(service.is_unserved)):
                break
            service = self.service(np.append(service.opened, added[: self.k]))
        return service

    def _greedy_cover(self, is_unserved: Bools) -> list[int]:
        from scipy.sparse import csc_array

        listed, count = [], 0
        for pairs in self.costs.below(np.where(is_unserved, np.inf, 0.0)):
            listed.append(pairs[:2])
            if (count := count + len(pairs.rows)) > _COVER_PAIRS:
                break
        if count == 0:
            return []
        served = csc_array((np.ones(count, bool), tuple(np.hstack(listed))), self.costs.shape)
        gains, added = np.diff(served.indptr), []
        # Gains only fall, so a site whose fresh gain still heads the queue is the best.
        queue = sorted((-int(gains[site]), int(site)) for site in np.flatnonzero(gains))
        while queue and not self.run.stopped:
            site = heapq.heappop(queue)[1]
            clients = served.indices[served.indptr[site] : served.indptr[site + 1]]
            if (gain := np.count_nonzero(is_unserved[clients])) == 0:
                continue
            if queue and gain < -queue[0][0]:
                heapq.heappush(queue, (-int(gain), site))
            else:
                added.append(site)
                is_unserved[clients] = False
        return added

    def _shrunk(self, service: Service) -> Service:
        """Close the sites that are missed least, but never two at once that share a client."""
        while (spare := len(service.opened) - self.k) > 0:
            (own, other), count = service.groups.T, len(service.opened)
            losses = sums_by(service.labels, service.paid[:, 1] - service.paid[:, 0], count)
            order = self.sites.fixed + np.argsort(losses[self.sites.fixed :], kind="stable")
            borders = np.unique((own * count + other)[other != NONE])
            borders = np.union1d(borders, borders % count * count + borders // count)
            starts, closed = np.searchsorted(borders, np.arange(count + 1) * count), list[int]()
            is_needed = np.zeros(count, bool)
            for group in order[: spare + spare // 2]:
                if len(closed) < spare and (self.run.stopped or not is_needed[group]):
                    closed.append(group)
                    is_needed[borders[starts[group] : starts[group + 1]] % count] = True
            service = self.service(np.delete(service.opened, closed))
        return service


def distinct(sites: Ints) -> Ints:
    """In the order in which they first come."""
    return sites[np.sort(np.unique(sites, return_index=True)[1])]
