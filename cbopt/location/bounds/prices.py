"""Prices for the bound of `certificates.sites`, where a matrix holds all the costs."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.control import Run
from cbopt.control.kernels import kernel, must_stop
from cbopt.location.bounds.ascent import BEST, ascent_from, step
from cbopt.problem import MatrixProblem

_DEFAULT_WORK = 1e9  # cost entries read


class Choice(NamedTuple):
    """k of `sites` are to open, the first `opened` among them."""

    sites: Ints
    opened: int
    k: int


def site_prices(problem: MatrixProblem, served_at: Floats, run: Run) -> Floats:
    """Good prices, starting from what each client pays in a known solution."""
    costs, prices = problem.costs, served_at + served_at.mean() / 2
    iterations = int(np.clip((10 if run.timed else 1) * _DEFAULT_WORK / costs.size, 40, 1500))
    ascend(frozen(costs.T), free_choice(problem), prices, served_at.sum(), iterations, run.flag)
    return prices


def free_choice(problem: MatrixProblem) -> Choice:
    others = np.setdiff1d(np.arange(problem.costs.shape[1]), problem.fixed)
    return Choice(np.concatenate([problem.fixed, others]), len(problem.fixed), problem.k)


@kernel
def ascend(
    by_site: Floats, choice: Choice, prices: Floats, aim: float, iterations: int, flag: Ints
) -> tuple[float, Floats]:
    """Bound the total cost of the choice, until the bound passes `aim`.

    The best prices are left in `prices`. The bound and each site's discount at them are returned.
    """
    (sites, opened, k), discounts = choice, np.empty(len(choice.sites))
    clients = len(prices)
    ascent, cover = ascent_from(prices, np.ones(clients), aim, iterations), np.zeros(clients)
    trial, offers, taken = ascent.trial, np.empty(len(sites)), np.zeros(len(sites), np.int64)
    for _ in range(iterations):
        bound = 0.0
        for client in range(clients):
            bound += trial[client] - 2e-12 * abs(trial[client])  # rounding must never make a proof
            cover[client] = 1.0
        for at in range(len(sites)):
            row, discount = by_site[sites[at]], 0.0
            for client in range(clients):
                discount += trial[client] - row[client] if trial[client] > row[client] else 0.0
            offers[at], taken[at] = discount, 0
        for pick in range(k):
            chosen = pick if pick < opened else -1
            for at in range(opened if pick >= opened else len(sites), len(sites)):
                if not taken[at] and (chosen < 0 or offers[at] > offers[chosen]):
                    chosen = at
            taken[chosen], bound, row = 1, bound - offers[chosen], by_site[sites[chosen]]
            for client in range(clients):
                cover[client] -= trial[client] > row[client]
        for at in range(len(sites) if bound > ascent.state[BEST] else 0):
            discounts[at] = offers[at]
        if not step(ascent, bound, cover) or must_stop(flag):
            break
    return ascent.state[BEST], discounts
