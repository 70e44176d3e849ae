"""Bounds on the makespan when the centres are given."""

import math
from collections.abc import Callable
from itertools import takewhile

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, row_blocks, whole_unit
from cbopt.problem.pairs import Costs, SparseCosts
from cbopt.status import TOLERANCE

EXACT_CELLS = 20_000  # a whole capacity up to this many units is packed exactly
COARSE_CELLS = 1_000  # any other is put on a grid, with sizes rounded down
TABLE_CELLS = 8_000_000  # for all of a machine's jobs, in a tree search and its proof


def cost_unit(costs: Floats) -> float:
    """Every load is a multiple of this; 0 if some cost is fractional."""
    return whole_unit(costs)


def rounded_up(bound: float, unit: float) -> float:
    """Loads are multiples of `unit`, so a bound rises to the next one, less rounding error."""
    if not unit or not math.isfinite(bound):
        return bound
    return unit * math.ceil(bound / unit * (1 - 1e-10))


def grid_step(room: float, unit: float, items: int) -> float:
    """The grid for a knapsack in a tree: the unit if that fits a table, or else a power of two.

    Then less room, or fewer items, never gives a weaker bound. A proof relies on that, since it is
    checked against the search's last target and not against the one that each node had.
    """
    cells = max(TABLE_CELLS // (items + 3) - 2, 1)
    if unit and room <= min(cells, EXACT_CELLS) * unit:
        return unit
    return math.ldexp(1.0, math.frexp(max(room / min(cells, 1.5 * COARSE_CELLS), 1e-300))[1])


def just_below(objective: float, unit: float) -> float:
    """The makespan to rule out in order to prove `objective` optimal."""
    return float(
        unit * (np.ceil(objective / unit) - 1) if unit else objective * (1 - TOLERANCE / 2)
    )


def largest_job_bound(costs: Floats) -> float:
    """Every job has to go somewhere."""
    return max(float(costs[rows].min(axis=1).max()) for rows in row_blocks(*costs.shape))


def weighted_mean_bound(costs: Costs, multipliers: Floats, must_stop: Callable[[], bool]) -> float:
    """The heaviest load is at least the mean of the loads under any positive multipliers.

    If it must stop, the jobs that are left count as free.
    """
    weighted = costs.divided(1 / multipliers)
    if isinstance(weighted, SparseCosts):
        total = float(weighted.least().sum())
    else:
        blocks = takewhile(lambda _: not must_stop(), weighted.blocks())
        total = sum(float(block.min(axis=1).sum()) for _, block in blocks)
    return total / float(multipliers.sum()) * (1 - 1e-12)


def usable_pairs(costs: Floats, multipliers: Floats, target: float) -> Bools:
    """The pairs that a schedule within `target` can use, by their reduced costs."""
    multipliers = _normalised(multipliers)
    weighted = costs * (multipliers / multipliers.sum())
    cheapest = weighted.min(axis=1, keepdims=True)
    return np.asarray(
        (costs <= target) & (weighted - cheapest <= target * (1 + 1e-10) - cheapest.sum())
    )


def knapsacks_refute(costs: Floats, multipliers: Floats, prices: Floats, target: float) -> bool:
    """Whether `prices` prove that no schedule has a makespan of `target` or less.

    A schedule collects every job's price. No machine can collect more than its best knapsack of
    capacity `target`, so there is no schedule if those knapsacks fall short of the total.
    """
    usable, unit = usable_pairs(costs, multipliers, target), cost_unit(costs)
    has_choice = usable.sum(axis=1) > 1
    rooms = target - costs.sum(axis=0, where=usable & ~has_choice[:, None])
    if not usable.any(axis=1).all() or rooms.min() < -1e-12 * target:
        return True
    collected = 0.0
    for column, allowed, room in zip(costs.T, usable.T, np.maximum(rooms, 0), strict=True):
        items = allowed & has_choice & (column <= room) & (prices > 0)
        step = unit if unit and room <= EXACT_CELLS * unit else max(room / COARSE_CELLS, 1e-300)
        sizes = (column[items] / step).astype(np.int64)
        collected += _best_packing(sizes, prices[items], int(room / step + 1e-9))
    return bool(prices[has_choice].sum() - collected > 1e-12 * abs(prices[has_choice]).sum())


def _normalised(multipliers: Floats) -> Floats:
    """At most 1, so that no sum overflows, and above 0, so that inf stays inf."""
    positive = np.maximum(multipliers, 1e-300)
    return np.asarray(np.maximum(positive / positive.max(), 1e-300))


def _best_packing(sizes: Ints, profits: Floats, capacity: int) -> float:
    best = np.zeros(capacity + 1)
    for size, profit in zip(sizes, profits, strict=True):
        best[size:] = np.maximum(best[size:], best[: capacity + 1 - size] + profit)
    return float(best[-1])
