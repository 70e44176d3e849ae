"""The price bound, when centres are chosen among sites."""

from collections.abc import Sequence

import numpy as np

from cbopt.arrays import Bools, Floats, row_blocks


def total_cost_bound(costs: Floats, prices: Floats, k: int, fixed: Sequence[int] = ()) -> float:
    """No k sites serve everyone for less than this in total, whatever the prices u.

    Client j pays at least u[j] less the discounts max(0, u[j] - c[j,i]) of the open sites. The
    heaviest load is at least a k-th of the total.
    """
    discounts = np.zeros(costs.shape[1])
    for rows in row_blocks(*costs.shape):
        discounts += np.maximum(prices[rows, None] - costs[rows], 0).sum(axis=0)
    return max(bound_from_discounts(prices, discounts, k, fixed), 0.0)


def bound_from_discounts(prices: Floats, discounts: Floats, k: int, fixed: Sequence[int]) -> float:
    """The prices, less the discounts of the fixed sites and the largest of the others."""
    fixed = list(fixed)
    largest = np.sort(np.delete(discounts, fixed))[::-1][: k - len(fixed)]
    bound = prices.sum() - discounts[fixed].sum() - largest.sum()
    return float(bound - 1e-12 * abs(prices).sum())


def can_cover(allowed: Bools, k: int, fixed: Sequence[int], max_nodes: int = 20_000) -> bool | None:
    """Whether some k sites leave every client an allowed one; None if a short search cannot tell.

    The client with the fewest options must get one of them, so each is tried in turn.
    """
    stack = [(np.flatnonzero(~allowed[:, list(fixed)].any(axis=1)), k - len(fixed))]
    options = allowed.sum(axis=1)
    for _ in range(min(max_nodes, 1 + 10**9 // allowed.size)):
        if not stack:
            return False
        unserved, left = stack.pop()
        if len(unserved) == 0:
            return True
        served = allowed[unserved].sum(axis=0)
        if left * served.max() >= len(unserved):
            sites = np.flatnonzero(allowed[unserved[np.argmin(options[unserved])]])
            for site in sites[np.argsort(served[sites])]:
                stack.append((unserved[~allowed[unserved, site]], left - 1))
    return None if stack else False
