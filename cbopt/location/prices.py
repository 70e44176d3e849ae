"""Prices for the bound of `certificates.sites`, by subgradient ascent."""

import numpy as np

from cbopt.compiled import kernel, must_stop
from cbopt.control import Run
from cbopt.validation import Floats, Ints, frozen

_DEFAULT_WORK = 1e9  # cost entries read


def find_prices(costs: Floats, k: int, fixed: Ints, served_at: Floats, run: Run) -> Floats:
    """Good prices, starting from what each client pays in a known solution."""
    candidates = np.setdiff1d(np.arange(costs.shape[1]), fixed)
    prices, order = served_at + served_at.mean() / 2, np.concatenate([fixed, candidates])
    iterations = int(np.clip((10 if run.timed else 1) * _DEFAULT_WORK / costs.size, 40, 1500))
    ascend(
        frozen(costs.T),
        order,
        len(fixed),
        k,
        prices,
        np.empty(len(order)),
        served_at.sum(),
        iterations,
        run.flag,
    )
    return prices


@kernel
def ascend(
    by_site: Floats,
    sites: Ints,
    opened: int,
    k: int,
    prices: Floats,
    discounts: Floats,
    aim: float,
    iterations: int,
    flag: Ints,
) -> float:
    """Bound the total cost of k of `sites`, the first `opened` among them, until it passes `aim`.

    The best prices are left in `prices`, and each site's discount at them in `discounts`.
    """
    clients = len(prices)
    trial, direction, cover = prices.copy(), np.zeros(clients), np.zeros(clients)
    offers, taken = np.empty(len(sites)), np.zeros(len(sites), np.int64)
    best, pace, stalled, patience = -np.inf, 0.5, 0, max(iterations // 25, 2)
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
        for client in range(clients):
            trial[client] = prices[client] + pace * (1.005 * aim - best) * direction[client] / max(
                norm, 0.5
            )
    return best
