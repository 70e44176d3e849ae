"""The configuration LP, by column generation. models/README.md has its mathematics.

A configuration is a site with a set of clients whose load is at most a target T. Prices on the
clients refute T if no k sites can collect them all, each with its best configuration. The target
starts low and only ever rises to the least value that some prices leave standing. So it is always a
lower bound, every column stays valid, and the first feasible target is the least.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.control import Run
from cbopt.modeling import Model
from cbopt.paper.knapsack import best_sets

_PRECISION = 1e-9  # of a target, and the margin by which prices must refute one
_ROUNDING = 1e-12  # by which a sum of costs may pass the target
_FEASIBLE = 1 + 1e-7  # an overuse that is within a solver's tolerance of 1
_SMOOTHING = (0.85, 0.5, 0.0)  # shares of the best prices so far in those that are tried, in turn


class _Offer(NamedTuple):
    """What the sites can collect at some prices and a target."""

    prices: Floats
    sets: Bools  # each site's best configuration
    shortfall: float  # all the prices, over the most that k sites collect
    heaviest: float  # a target at which these prices certainly refute nothing
    is_exact: bool  # whether every knapsack was solved

    @property
    def refutes(self) -> bool:
        return self.shortfall > 1 + _PRECISION


def configuration_bound(
    costs: Floats, k: int, prices: Floats, known: float, run: Run
) -> tuple[float, bool]:
    """The least target, and True; or a lower bound on it and False, if the work was cut short.

    `prices` are a first guess, and `known` is the heaviest load of some solution, or inf.
    """
    top = min(known, costs.sum(axis=0, where=costs < np.inf).max())
    target, master = float(costs.min(axis=1).max()), _Master(costs, k)
    best = _offer(costs, k, prices if prices.any() else np.ones(len(costs)), target)
    while target < known * (1 - _PRECISION):
        run.report("generating columns", known, target)
        if best.refutes and target >= top:
            break
        if run.stopped:
            return target, False
        if best.refutes:
            target = _least_standing(costs, k, best.prices, target, top, run)
            best = _offer(costs, k, best.prices, target)
            continue
        if not master.solve(run):
            return target, False
        if master.overuse <= _FEASIBLE:
            return target, True
        # The LP's prices swing widely from one solve to the next, and a blend finds better columns.
        for share in _SMOOTHING:
            steady = best.prices * (master.prices.sum() / best.prices.sum())
            offer = _offer(costs, k, share * steady + (1 - share) * master.prices, target)
            best = max(best, offer, key=lambda each: each.shortfall)
            if master.add_gainful(offer.sets) or best.refutes:
                break
        else:
            return target, offer.is_exact
    return known, True


def _offer(costs: Floats, k: int, prices: Floats, target: float) -> _Offer:
    sets, ceilings = best_sets(costs, prices, target * (1 + _ROUNDING))
    opened, collected = np.argsort(-ceilings)[:k], sets @ prices
    is_exact, most = np.allclose(collected, ceilings, _PRECISION, 0), float(ceilings[opened].sum())
    heaviest = costs.T[opened].sum(axis=1, where=sets[opened]).max() if is_exact else target
    shortfall = prices.sum() / most if most else math.inf
    return _Offer(prices, sets, shortfall, min(float(heaviest), target), is_exact)


def _least_standing(
    costs: Floats, k: int, prices: Floats, refuted: float, standing: float, run: Run
) -> float:
    """The least target that the prices do not refute. It is the load of some configuration, so
    bisection alternates with a look just below the lightest such load that is known."""
    is_bisecting = True
    while refuted < standing * (1 - _PRECISION):
        if run.stopped:
            return refuted
        trial = (refuted + standing) / 2 if is_bisecting else standing * (1 - _PRECISION)
        offer = _offer(costs, k, prices, trial)
        refuted, standing = (trial, standing) if offer.refutes else (refuted, offer.heaviest)
        is_bisecting = not is_bisecting
    return standing


class _Master:
    """Cover every client with the configurations so far, using each site at most `overuse` times
    and k x `overuse` in all. Unlike the LP itself this is always feasible, so it has prices."""

    def __init__(self, costs: Floats, k: int) -> None:
        (clients, sites), model = costs.shape, Model("configuration")
        alone, overuse = model.continuous("alone", clients), model.continuous("overuse")
        is_cheapest = costs.argmin(axis=1) == np.arange(sites)[:, None]
        model.minimize(overuse)
        model.add("cover", alone >= 1)
        model.add("site", is_cheapest @ alone - overuse <= 0)
        model.add("budget", alone.sum() - k * overuse <= 0)
        self._model, self._seen = model, set[tuple[int, bytes]]()

    def solve(self, run: Run) -> bool:
        solution = self._model.solve(run.backend, time_limit=run.remaining if run.timed else None)
        if solution.status != "optimal":
            return False
        self.overuse, self.prices = solution.objective, np.maximum(solution.dual("cover"), 0)
        self._rents = -solution.dual("site") - solution.dual("budget")
        return True

    def add_gainful(self, sets: Bools) -> bool:
        """Add the sites' sets that collect more than their rent, and say whether any was new."""
        gainful = np.flatnonzero(sets @ self.prices > self._rents * (1 + _PRECISION)).tolist()
        sites = [site for site in gainful if (site, sets[site].tobytes()) not in self._seen]
        if sites:
            z = self._model.continuous(f"z{len(self._seen)}", len(sites))
            self._model.extend("cover", z @ sets[sites])
            self._model.extend("site", z @ np.equal.outer(sites, range(len(sets))))
            self._model.extend("budget", z.sum())
            self._seen.update((site, sets[site].tobytes()) for site in sites)
        return bool(sites)
