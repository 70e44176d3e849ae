"""No schedule has a makespan of `target` or less.

A case is the set of pairs of job and machine that its schedules may use. Each step splits the case
or takes pairs from it, and it is closed once some job has no pair left.
"""

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.certificates.proof import Step
from cbopt.certificates.schedules import cost_unit, grid_step, rounded_down, usable_pairs
from cbopt.verification.trees.reader import Reader


def refute_schedules(costs: Floats, target: float, reader: Reader) -> None:
    (jobs, machines), unit = costs.shape, cost_unit(costs)
    target = rounded_down(target, unit)
    # Machines of one kind have the same costs, and no branch has told them apart.
    first, columns = dict[bytes, int](), costs.T + 0.0  # which leaves no -0.0
    kinds = np.array([first.setdefault(it.tobytes(), at) for at, it in enumerate(columns)])
    cases = [(costs <= target, kinds)]
    while cases:
        allowed, kinds = cases.pop()
        match reader.step():
            case Step.WEIGH:
                usable = usable_pairs(costs, reader.numbers(machines), target)
                cases.append((allowed & usable, kinds))
            case Step.PRICE:
                cases.append((_priced(costs, allowed, target, unit, reader.numbers(jobs)), kinds))
            case Step.BRANCH:
                cases += _split(allowed, kinds, reader.index(jobs), reader.index(machines))
                reader.check_depth(len(cases), jobs + 1, allowed.nbytes + kinds.nbytes)
            case Step.CLOSE:
                if _fitting(costs, allowed, target)[0].any():
                    raise reader.flaw("a leaf is not closed: each job still has a machine")
            case _:
                raise reader.flaw("a step is not one for schedules")


def _split(allowed: Bools, kinds: Ints, job: int, machine: int) -> list[tuple[Bools, Ints]]:
    """The job is on no machine of this kind; or it is on one, which may as well be this one."""
    elsewhere, here, told_apart = allowed.copy(), allowed.copy(), kinds.copy()
    elsewhere[job] &= kinds != kinds[machine]
    here[job] &= np.arange(len(kinds)) == machine
    told_apart[machine] = kinds.max() + 1
    return [(elsewhere, kinds), (here, told_apart)]


def _fitting(costs: Floats, allowed: Bools, target: float) -> tuple[Bools, Bools, Floats]:
    """A job with one pair is placed, and the others must fit in the room that this leaves.

    Returns the pairs that are left (none if the case is closed), the open jobs and the rooms.
    """
    while True:
        choices = allowed.sum(axis=1)
        is_placed = (choices == 1)[:, None]
        rooms = target - costs.sum(axis=0, where=allowed & is_placed)
        if choices.min() == 0 or rooms.min() < 0:
            return np.zeros_like(allowed), np.zeros(len(allowed), bool), rooms
        fitting = allowed & (is_placed | (costs <= rooms))
        if np.array_equal(fitting, allowed):
            return allowed, choices > 1, rooms
        allowed = fitting


def _priced(costs: Floats, allowed: Bools, target: float, unit: float, prices: Floats) -> Bools:
    """A schedule collects the price of every open job, and no machine collects more than its best
    knapsack. So a pair is of no use if the best knapsacks that agree with it fall short."""
    allowed, is_open, rooms = _fitting(costs, allowed, target)
    prices, open_pairs = np.maximum(prices, 0) * is_open, allowed & is_open[:, None]
    # What a machine's best knapsack loses if it must take a job, or must leave it.
    (taking, leaving), collected = np.zeros((2, *costs.shape)), 0.0
    for machine in np.flatnonzero(open_pairs.any(axis=0)):
        items = np.flatnonzero(open_pairs[:, machine])
        step = grid_step(rooms[machine], unit, len(items))  # sizes are rounded down to it
        sizes, capacity = (costs[items, machine] / step).astype(int), int(rooms[machine] / step)
        best, best_with, best_without = _knapsacks(sizes, prices[items], capacity)
        taking[items, machine], leaving[items, machine] = best - best_with, best - best_without
        collected += best
    losses = taking + leaving.sum(axis=1, keepdims=True) - leaving
    return np.asarray(allowed & (collected * (1 + 1e-12) - losses >= prices.sum()))


def _knapsacks(sizes: Ints, prices: Floats, capacity: int) -> tuple[float, Floats, Floats]:
    """The most that fits; and for each item, the most with it and the most without it."""
    before, ending_with = _table(sizes, prices, capacity)
    after = _table(sizes[::-1], prices[::-1], capacity)[0][-2::-1, ::-1]  # in the rest of the room
    return before[-1, -1], (ending_with + after).max(axis=1), (before[:-1] + after).max(axis=1)


def _table(sizes: Ints, prices: Floats, capacity: int) -> tuple[Floats, Floats]:
    """Row t has the most that fits each room: of the items before t, and of those with t added."""
    best, added = np.zeros((len(sizes) + 1, capacity + 1)), np.empty((len(sizes), capacity + 1))
    added.fill(-np.inf)
    for item, (size, price) in enumerate(zip(sizes.tolist(), prices.tolist(), strict=True)):
        np.add(best[item, : capacity + 1 - size], price, out=added[item, size:])
        np.maximum(best[item], added[item], out=best[item + 1])
    return best, added
