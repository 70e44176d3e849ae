"""The 0-1 knapsack with real sizes, by which the configuration LP finds its columns."""

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.control.kernels import kernel_helper, kernel_in_place

MAX_PACKINGS = 2_000_000  # that one knapsack may keep

_TIE = 1e-11  # a packing that can gain at most this share more is not pursued


def best_sets(costs: Floats, prices: Floats, room: float) -> tuple[Bools, Floats]:
    """For each column, the rows of greatest summed price whose costs fit `room`.

    It returns those sets, a row for each column, and a ceiling on each one's price. The ceiling is
    the set's own price, unless the knapsack needed over `MAX_PACKINGS` and was left unsolved.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where((costs <= room).T & (prices > 0), costs.T / prices, np.inf)
    orders, counts = np.argsort(ratios, kind="stable"), (ratios < np.inf).sum(axis=1)
    sets, ceilings = np.zeros(ratios.shape, bool), np.zeros(len(ratios))
    packings = np.empty((min(2 ** (int(counts.max()) + 1), MAX_PACKINGS), 3))
    for column, (order, count) in enumerate(zip(orders, counts, strict=True)):
        rows, sums = order[:count], np.zeros((2, count + 1))
        items = np.array([costs[rows, column], prices[rows]])
        np.cumsum(items, axis=1, out=sums[:, 1:])
        taken = np.zeros(count, bool)
        ceilings[column] = _pack(items, sums, room, packings, taken)
        sets[column, rows] = taken
    return sets, ceilings


@kernel_in_place
def _pack(items: Floats, sums: Floats, room: float, packings: Floats, taken: Bools) -> float:
    """Nemhauser and Ullmann's method: after each item, list the packings that no other beats in
    both size and price, less those whose LP bound cannot beat the best so far.

    `items` has their sizes and prices, best ratio first, and `sums` the running sums. A row of
    `packings` is a size, a price, and the row that it came from: negated, less 1, if it took the
    item.
    """
    count, first, end = len(taken), 0, 1
    packings[0, 0] = packings[0, 1] = 0.0
    fitting, ceiling = _filled(items, sums, 0, count, room)
    best, best_row, best_depth, best_fitting = sums[1, fitting], 0, 0, fitting
    for item in range(count):
        if end + 2 * (end - first) > len(packings):
            break
        skips, takes, free, dearest, fitting = first, first, end, -1.0, count
        while skips < end or takes < end:  # merge, by size, the packings without it and with it
            size = packings[takes, 0] + items[0, item] if takes < end else np.inf
            if skips < end and packings[skips, 0] < size:
                size, price, origin = packings[skips, 0], packings[skips, 1], skips
                skips += 1
            else:
                price, origin = packings[takes, 1] + items[1, item], -1 - takes
                takes += 1
            if size > room or price <= dearest:
                continue
            dearest = price
            fitting, rest = _filled(items, sums, item + 1, fitting, room - size)
            if price + rest > best * (1 + _TIE):
                packings[free, 0], packings[free, 1], packings[free, 2] = size, price, origin
                greedy = price + sums[1, fitting] - sums[1, item + 1]
                if greedy > best:
                    best, best_row, best_depth, best_fitting = greedy, free, item + 1, fitting
                free += 1
        first, end = end, free
    else:
        ceiling = best
    for item in range(best_depth, best_fitting):
        taken[item] = True
    for item in range(best_depth - 1, -1, -1):
        origin = int(packings[best_row, 2])
        taken[item], best_row = origin < 0, max(origin, -1 - origin)
    return ceiling


@kernel_helper
def _filled(items: Floats, sums: Floats, start: int, end: int, room: float) -> tuple[int, float]:
    """Take items in order from `start`. It returns the first that does not fit, which is not after
    `end`, and the price of them all with the fitting part of that one."""
    while end > start and sums[0, end] - sums[0, start] > room:
        end -= 1
    price = sums[1, end] - sums[1, start]
    if end < items.shape[1]:
        price += (room - (sums[0, end] - sums[0, start])) * items[1, end] / items[0, end]
    return end, price
