"""Prices for the bound of `certificates.sites`, by subgradient ascent."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.assignment.bounds.knapsacks import shortened
from cbopt.control import Run
from cbopt.control.kernels import kernel, must_stop
from cbopt.problem import MatrixProblem

_DEFAULT_WORK = 1e9  # cost entries read
_FEW_STEPS, _FEW_DIGITS = 20, 12  # prices after so few steps are right to fewer binary digits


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
    trial, direction, cover = prices.copy(), np.zeros(clients), np.zeros(clients)
    offers, taken = np.empty(len(sites)), np.zeros(len(sites), np.int64)
    best, pace, stalled, patience = -np.inf, 0.5, 0, max(iterations // 25, 2)
    digits = _FEW_DIGITS if iterations <= _FEW_STEPS else 40
    for iteration in range(iterations):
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
        if bound > best:
            best, stalled, pace = bound, 0, min(pace * 1.1, 2.0)
            for client in range(clients):
                prices[client] = trial[client]
            for at in range(len(sites)):
                discounts[at] = offers[at]
        elif (stalled := stalled + 1) % patience == 0:
            pace *= 0.6
        blend, norm = max(0.15, 1 / (iteration + 1)), 0.0
        for client in range(clients):
            direction[client] += blend * (cover[client] - direction[client])
            norm += direction[client] ** 2
        if best > aim or norm < 1e-12 or pace < 1e-4 or must_stop(flag):
            break
        length = pace * (1.005 * aim - best) / max(norm, 0.5)
        for client in range(clients):
            trial[client] = shortened(prices[client] + length * direction[client], digits)
    return best, discounts
