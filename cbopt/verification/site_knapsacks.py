"""A knapsack per site, where each site has prices of its own for the clients."""

import numpy as np

from cbopt.arrays import Floats
from cbopt.verification.checker.sites import most_gain
from cbopt.verification.facts import Facts

_WHOLE = 2**50  # the room, and the largest margin; sizes are rounded down to integers, and gains up
_MARGIN = 1e-10  # relative, and far above the rounding of any sum here


def fall_short(facts: Facts, prices: Floats, margins: Floats, refunds: Floats, load: float) -> bool:
    """Whether no k sites collect all the prices with loads of `load` or less.

    A site collects at most its refund, plus the best knapsack of its column of margins.
    """
    costs, unit = facts.costs, max(abs(margins).max(), 1e-200) / _WHOLE

    def collected(site: int, roughly: bool) -> float:
        rows = np.flatnonzero((costs[:, site] <= load) & (margins[:, site] > 0))
        sizes = (costs[rows, site] / load * (_WHOLE - 1)).astype(np.int64).tolist()
        gains = ((margins[rows, site] / unit).astype(np.int64) + 2).tolist()
        gain = most_gain(list(zip(sizes, gains, strict=True)), _WHOLE, roughly)
        return float(refunds[site] + gain * unit * (1 + 1e-15))

    values = np.array([collected(site, roughly=True) for site in range(facts.width)])
    is_fixed, is_rough = np.isin(np.arange(facts.width), facts.fixed), np.ones(facts.width, bool)
    while True:  # exact knapsacks are slow, so only those of the leading sites are packed
        opened = np.lexsort((-values, ~is_fixed))[: facts.k]
        if (
            values[opened].sum() + _MARGIN * abs(np.append(values[opened], prices)).sum()
            < prices.sum()
        ):
            return True
        if not is_rough[opened].any():
            return False
        for site in opened[is_rough[opened]]:
            values[site], is_rough[site] = collected(site, roughly=False), False
