"""Dual prices of clients and of capacities that bound the total cost."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates.capacities import best_duals, charges, refunds, site_discounts
from cbopt.control import Run
from cbopt.location.bounds.ascent import BEST, ascent_from, step
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Limits

_DEFAULT_WORK = 1e8  # cost entries read
_ITERATIONS = (10, 400)
_LEAST_SCALE = 0.3  # of the mean price


def capacity_prices(
    problem: MatrixProblem, limits: Limits, prices: Floats, aim: float, run: Run
) -> tuple[Floats, Floats]:
    """Improve on `prices`, where `aim` is the total cost of a known solution."""
    costs, duals = problem.costs, np.zeros(limits.lower.shape)
    effort = (4 if run.timed else 1) * _DEFAULT_WORK / costs.size
    iterations = int(np.clip(effort, _ITERATIONS[0], min(_ITERATIONS[1], 20 * len(costs))))
    ascent = ascent_from(np.array(prices), np.ones(len(prices)), float(aim), iterations)
    prices, kept = ascent.trial, duals.copy()
    for _ in range(iterations):
        discounts = site_discounts(costs, limits, prices, duals)
        # Stale capacity prices only overstate a discount, so just the best sites are refitted.
        leaders = _leaders(problem, discounts, 2 * problem.k)
        discounts[leaders], shares = _refit(
            costs[:, leaders], limits.at(leaders), prices, duals, leaders
        )
        opened = _leaders(problem, discounts, problem.k)
        if (bound := prices.sum() - discounts[opened].sum()) > ascent.state[BEST]:
            kept = duals.copy()
            ascent.scales[:] = abs(prices) / (abs(prices).mean() or 1.0) + _LEAST_SCALE
        cover = shares[:, np.argsort(discounts[leaders])[::-1][: problem.k]].sum(axis=1)
        if not step(ascent, bound, 1 - cover) or run.stopped:
            break
    return ascent.prices, kept


def _leaders(problem: MatrixProblem, discounts: Floats, count: int) -> Ints:
    """The fixed sites, and the others with the largest discounts."""
    ranked = discounts.copy()
    ranked[problem.fixed] = np.inf
    return np.argsort(-ranked, kind="stable")[:count]


def _refit(
    costs: Floats, limits: Limits, prices: Floats, all_duals: Floats, sites: Ints
) -> tuple[Floats, Floats]:
    """Fit these sites' capacity prices in turn. Return their discounts, and whom they serve."""
    duals = all_duals[sites]
    for at in range(limits.width):
        duals[:, at] = 0.0
        margins = prices[:, None] - costs - charges(limits, duals)
        lower, upper = limits.lower[:, at], limits.upper[:, at]
        duals[:, at] = best_duals(margins.T, limits.demands[:, :, at].T, lower, upper)
    all_duals[sites] = duals
    margins = prices[:, None] - costs - charges(limits, duals)
    # The client at which a site is just full counts as half served.
    shares = np.where(abs(margins) <= 1e-12 * abs(prices[:, None]), 0.5, margins > 0)
    return refunds(limits, duals) + np.maximum(margins, 0).sum(axis=0), shares
