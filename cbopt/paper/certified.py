"""The certified black box: centres among the points, and a proof of its own factor alpha.

Prices on the points bound the total of any k centres from below. While the ratio of the best total
to that bound is above the corollary's, a complete search splits the choices by whether one point is
a centre, and bounds each side with prices of its own. That gives the guarantees of Corollaries 1.10
to 1.12, but not the polynomial time of the algorithms that they cite.
"""

from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.certificates.sites import total_cost_bound
from cbopt.control import Run
from cbopt.location.bounds.prices import Choice, ascend
from cbopt.paper.black_boxes import Centers, pair_costs, swap_search, swapped
from cbopt.problem import Problem

_MEDIAN_ALPHA = 2.675  # Corollary 1.12. Corollary 1.10 names no constant, so other powers take it.
_MEANS_FACTOR = 6.375  # Corollary 1.11, on the sum of squares
_ASCENT_WORK, _CASE_STEPS = 1e9, 100  # cost entries read at the root; steps in any other case
_ROUNDS, _NEAR_ENOUGH = 3, 1.01  # of prices and swaps by turns, until alpha is this
_SWAPPING_SHARE = 0.4  # of a time limit
_LEAF = -1


def certified(problem: Problem, run: Run) -> Centers:
    costs, p = pair_costs(problem), problem.parameters["p"]
    sites = swap_search(costs, problem.k, p, False, run.phase(_SWAPPING_SHARE)).sites
    assert sites is not None
    search = _Search(costs, sites, run)
    prices = search.root_prices(_NEAR_ENOUGH**p)
    bound, evidence = search.prove(prices, _MEANS_FACTOR if p == 2 else _MEDIAN_ALPHA**p)
    factor = 1.0 if search.total <= bound else search.total / bound if bound else None
    return Centers(sites=search.sites, factor=factor, evidence=evidence)


class _Search:
    """It keeps the best centres that it meets."""

    def __init__(self, costs: Floats, sites: Ints, run: Run) -> None:
        self.costs, self.by_site, self.run = costs, frozen(costs.T), run
        self.sites, self.total = sites, np.inf
        self.root = Choice(np.arange(len(costs)), 0, len(sites))
        self._offer(sites)

    def root_prices(self, near_enough: float) -> Floats:
        """The points with the greatest discounts at good prices are a good start for swaps."""
        paid = self.costs[:, self.sites].min(axis=1)
        prices, steps = paid + paid.mean() / 2, np.clip(_ASCENT_WORK / self.costs.size, 40, 1500)
        for _ in range(_ROUNDS):
            bound, ranked = self._raise(self.root, prices, int(steps))
            if self.total <= near_enough * bound or self.run.stopped:
                break
            self._offer(swapped(self.costs, ranked[: self.root.k], self.run))
        return prices

    def prove(self, prices: Floats, factor: float) -> tuple[float, dict[str, Any]]:
        """A bound within `factor` of the total, unless the run stops, and its evidence.

        `branches` is the tree in depth-first order: a point, whose case as a centre comes before
        its case as none, or -1 for a leaf. `prices` has a row for each leaf.
        """
        stack, branches, leaves, least = [(self.root, prices)], [], [], np.inf
        while stack:
            choice, prices = stack.pop()
            sites, opened, k = choice
            if is_decided := k in (opened, len(sites)):
                self._offer(sites[:k])
                prices = self.costs[:, sites[:k]].min(axis=1)
            else:
                sites = self._raise(choice, prices, _CASE_STEPS)[1]
            bound = total_cost_bound(self.costs[:, sites], prices, k, range(opened))
            if is_decided or self.total <= factor * bound or self.run.stopped:
                branches.append(_LEAF)
                leaves.append(prices)
                least = min(least, bound)
            else:
                branches.append(int(sites[opened]))
                stack.append((Choice(np.delete(sites, opened), opened, k), prices.copy()))
                stack.append((Choice(sites, opened + 1, k), prices))
        return least, {"sites": self.sites, "branches": branches, "prices": np.array(leaves)}

    def _raise(self, choice: Choice, prices: Floats, steps: int) -> tuple[float, Ints]:
        """Improve the prices in place. It returns their bound, and the sites: the open ones, then
        the others by falling discount."""
        sites, opened, k = choice
        bound, discounts = ascend(self.by_site, choice, prices, self.total, steps, self.run.flag)
        ranked = np.append(sites[:opened], sites[opened:][np.argsort(-discounts[opened:])])
        self._offer(ranked[:k])
        return bound, ranked

    def _offer(self, sites: Ints) -> None:
        if (total := float(self.costs[:, sites].min(axis=1).sum())) < self.total:
            self.sites, self.total = sites, total
