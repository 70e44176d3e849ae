"""The price bound, when centres are chosen among sites."""

from collections.abc import Sequence

import numpy as np

from cbopt.arrays import Floats, row_blocks


def total_cost_bound(costs: Floats, prices: Floats, k: int, fixed: Sequence[int] = ()) -> float:
    """No k sites serve everyone for less than this in total, whatever the prices u.

    Client j pays at least u[j] less the discounts max(0, u[j] - c[j,i]) of the open sites. The
    heaviest load is at least a k-th of the total.
    """
    discounts = np.zeros(costs.shape[1])
    for rows in row_blocks(*costs.shape):
        discounts += np.maximum(prices[rows, None] - costs[rows], 0).sum(axis=0)
    fixed = list(fixed)
    largest = np.sort(np.delete(discounts, fixed))[::-1][: k - len(fixed)]
    bound = prices.sum() - discounts[fixed].sum() - largest.sum()
    return max(float(bound - 1e-12 * abs(prices).sum()), 0.0)
