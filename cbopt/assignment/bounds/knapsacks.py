"""Can every job fit under a target makespan? A Lagrangian test with a knapsack per machine.

Pricing the "each job once" rows leaves each machine to pack the jobs that pay it best; see
`certificates.schedules.knapsacks_refute` for the argument. It is much stronger than the LP when
a machine holds few jobs.
"""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.certificates.schedules import grid_step
from cbopt.control.kernels import kernel, kernel_helper, must_stop

_grid_step = kernel_helper(grid_step)
_PRICE_DIGITS = 20  # binary


class Pairs(NamedTuple):
    """The pairs of job and machine that are still possible, by machine and then by cost."""

    jobs: Ints
    machines: Ints
    costs: Floats
    starts: Ints
    unit: float

    @classmethod
    def among(cls, allowed: Bools, costs: Floats, unit: float) -> "Pairs":
        machines, jobs = np.nonzero(allowed.T)
        jobs = jobs[np.lexsort((costs[jobs, machines], machines))]
        starts = np.searchsorted(machines, np.arange(costs.shape[1] + 1))
        return cls(jobs, machines.copy(), costs[jobs, machines], starts, unit)


@kernel
def propagate(pairs: Pairs, alive: Bools, choices: Ints, room: Floats) -> bool:
    """Place the jobs that have one choice, and drop the pairs that no longer fit.

    It fills `choices`, takes the placed jobs from `room`, and returns False at a dead end.
    """
    for job in range(len(choices)):
        choices[job] = 0
    for pair in range(len(alive)):
        choices[pairs.jobs[pair]] += alive[pair]
    placed, changed = np.zeros(len(choices), np.int64), True
    while changed:
        changed = False
        for pair in range(len(alive)):
            job, machine = pairs.jobs[pair], pairs.machines[pair]
            if not alive[pair] or placed[job]:
                continue
            if pairs.costs[pair] > room[machine]:
                alive[pair], changed = False, True
                choices[job] -= 1
            elif choices[job] == 1:
                placed[job], changed = 1, True
                room[machine] -= pairs.costs[pair]
    stranded = 0
    for job in range(len(choices)):
        stranded += choices[job] == 0
    return stranded == 0


class Ascent(NamedTuple):
    """The arrays that `ascend_prices` works on, for one node of the tree."""

    room: Floats  # by machine
    prices: Floats  # by job
    usage: Floats  # how often each pair was packed
    losses: Floats  # how much the shortfall rises if a pair is forced in (row 0) or out (row 1)
    table: Floats  # scratch space, of `TABLE_CELLS`


class AscentLimits(NamedTuple):
    iterations: int
    work: float  # table cells
    overshoot: float  # the shortfall that steps aim at


@kernel_helper
def shortened(price: float, digits: int) -> float:
    """The price with only so many binary digits, which takes less room in a proof."""
    dropped = 1 << (52 - digits)
    bits = (np.float64(price).view(np.int64) + dropped // 2) & -dropped
    return np.int64(bits).view(np.float64)  # type: ignore[return-value]


@kernel
def ascend_prices(
    pairs: Pairs, alive: Bools, ascent: Ascent, effort: AscentLimits, flag: Ints
) -> tuple[float, float]:
    """Volume-style ascent on the shortfall: the open jobs' prices, less all that machines can pack.

    A shortfall above 0 refutes the node. The best shortfall and the work done are returned.
    """
    (room, prices, usage, _, _), (iterations, work_limit, overshoot) = ascent, effort
    count = len(prices)
    trial, direction, covered = prices.copy(), np.zeros(count), np.zeros(count)
    is_open, taken = np.zeros(count), np.zeros(len(alive))
    for pair in range(len(alive)):
        if alive[pair]:
            is_open[pairs.jobs[pair]] = 1.0
    best, pace, work, stalled = -np.inf, 0.5, 0.0, 0
    for iteration in range(iterations + 1):
        closing = iteration == iterations or work > work_limit or pace < 1e-3 or must_stop(flag)
        shortfall, scale = 0.0, 0.0
        for job in range(count):
            if closing:
                trial[job] = prices[job]
            shortfall += is_open[job] * trial[job]
            scale += is_open[job] * abs(trial[job])
            covered[job] = 0.0
        for machine in range(len(room)):
            gain, cells = _pack(pairs, alive, machine, ascent, trial, taken, closing)
            shortfall, work = shortfall - gain, work + cells
        shortfall -= 2e-12 * scale  # rounding error must never make a proof
        if closing:
            return shortfall, work

        blend = max(0.1, 1 / (iteration + 1))
        for pair in range(len(alive)):
            covered[pairs.jobs[pair]] += taken[pair]
            usage[pair] += blend * (taken[pair] - usage[pair])
        # The test is homogeneous in the prices, so their sum is held, or they would shrink to 0.
        drift, opened = 0.0, 0.0
        for job in range(count):
            drift, opened = drift + is_open[job] - covered[job], opened + is_open[job]
        norm, agreement, uncovered = 0.0, 0.0, 0
        for job in range(count):
            slope = is_open[job] * (1 - drift / opened) - covered[job]
            agreement += slope * direction[job]
            direction[job] += blend * (slope - direction[job])
            norm += direction[job] ** 2
            uncovered += is_open[job] > covered[job]
        if shortfall > best:
            best, stalled = shortfall, 0
            pace = min(pace * (1.2 if agreement > 0 else 1.0), 4.0)
            for job in range(count):
                prices[job] = trial[job]
        elif (stalled := stalled + 1) % 15 == 0:
            pace *= 0.66
        if best > 0:
            return best, work
        if uncovered == 0:  # the packings may be a schedule: let the caller see them as they are
            for pair in range(len(alive)):
                usage[pair] = taken[pair]
            pace = 0.0
        aim = overshoot - best
        for job in range(count):
            moved = prices[job] + pace * aim * direction[job] / max(norm, 0.05)
            trial[job] = shortened(moved, _PRICE_DIGITS)
    return best, work


@kernel_helper
def _pack(
    pairs: Pairs,
    alive: Bools,
    machine: int,
    ascent: Ascent,
    prices: Floats,
    taken: Floats,
    measure_losses: bool,
) -> tuple[float, int]:
    """One machine's best knapsack by dynamic programming: its gain, and the cells filled."""
    first, end = pairs.starts[machine], pairs.starts[machine + 1]
    room, losses, table = ascent.room[machine], ascent.losses, ascent.table
    step = _grid_step(room, pairs.unit, end - first)
    capacity = int(room / step + 1e-9)
    items = _worth_packing(pairs, alive, machine, step, capacity, prices)
    count, remaining, gain = len(items), 0, 0.0
    for pair in range(first, end):
        taken[pair] = 0.0
    for pair in items:
        remaining, gain = remaining + int(pairs.costs[pair] / step), gain + prices[pairs.jobs[pair]]
    width = capacity + 1
    if remaining <= capacity and not measure_losses:
        for at in range(count):
            taken[items[at]] = 1.0
        return gain, 20 * (end - first)

    # Row t holds the best gain from the first t items within each capacity.
    for cell in range(width):
        table[cell] = 0.0
    cells = 20 * (end - first)
    for at in range(count):
        size = int(pairs.costs[items[at]] / step)
        profit = prices[pairs.jobs[items[at]]]
        remaining -= size
        lowest = 0 if measure_losses else max(capacity - remaining, 0)
        _extend(table[at * width :], table[(at + 1) * width :], lowest, width, size, profit)
        cells += width - lowest + 50
    gain, cell = table[count * width + capacity], capacity
    for at in range(count - 1, -1, -1):
        if table[(at + 1) * width + cell] > table[at * width + cell]:
            taken[items[at]] = 1.0
            cell -= int(pairs.costs[items[at]] / step)
    if not measure_losses:
        return gain, cells

    for pair in range(first, end):
        if alive[pair]:
            rest = table[count * width + capacity - int(pairs.costs[pair] / step)]
            losses[0, pair] = gain - rest - prices[pairs.jobs[pair]]
            losses[1, pair] = 0.0
    # The same table from the other end gives the best gain without each item.
    after, spare = table[(count + 1) * width :], table[(count + 2) * width :]
    for cell in range(width):
        after[cell] = 0.0
    for at in range(count - 1, -1, -1):
        pair, before = items[at], table[at * width :]
        size, profit = int(pairs.costs[pair] / step), prices[pairs.jobs[pair]]
        if taken[pair]:
            losses[0, pair], losses[1, pair] = 0.0, gain - _best_split(before, after, capacity)
        else:
            losses[0, pair] = gain - profit - _best_split(before, after, capacity - size)
        _extend(after, spare, 0, width, size, profit)
        after, spare = spare, after
    return gain, 6 * cells


@kernel_helper
def _worth_packing(
    pairs: Pairs, alive: Bools, machine: int, step: float, capacity: int, prices: Floats
) -> Ints:
    """The machine's pairs, less those for which a smaller and richer one is always to spare."""
    first, end = pairs.starts[machine], pairs.starts[machine + 1]
    items, richest = np.empty(end - first, np.int64), np.zeros(end - first)
    count, rank = 0, 0
    for pair in range(first, end):
        profit = prices[pairs.jobs[pair]]
        if not alive[pair] or profit <= richest[rank]:
            continue
        if count == 0:
            # One more than can ever fit, since `losses` asks for the best packing without an item.
            smallest = int(pairs.costs[pair] / step)
            rank = min(capacity // smallest, end - first - 1) if smallest else end - first - 1
        at = min(count, rank)
        while at > 0 and richest[at - 1] < profit:
            richest[at], at = richest[at - 1], at - 1
        richest[at], items[count], count = profit, pair, count + 1
    return items[:count]


@kernel_helper
def _extend(old: Floats, new: Floats, lowest: int, width: int, size: int, profit: float) -> None:
    start = max(lowest, size)
    # Loops from 0 over slices vectorise; loops with computed indices do not.
    without, target = old[lowest:start], new[lowest:start]
    for cell in range(len(target)):
        target[cell] = without[cell]
    without, shifted, target = old[start:width], old[start - size :], new[start:width]
    for cell in range(len(target)):
        packed = shifted[cell] + profit
        target[cell] = packed if packed > without[cell] else without[cell]


@kernel_helper
def _best_split(left: Floats, right: Floats, capacity: int) -> float:
    best = 0.0
    for cell in range(capacity + 1):
        best = max(best, left[cell] + right[capacity - cell])
    return best


@kernel
def eliminate(
    pairs: Pairs, open_pairs: Bools, alive: Bools, losses: Floats, slack: float, jobs: int
) -> int:
    """Drop each pair whose use would lift the shortfall by more than `slack`, and count them."""
    leaving, dropped = np.zeros(jobs), 0
    for pair in range(len(alive)):
        if open_pairs[pair]:
            leaving[pairs.jobs[pair]] += losses[1, pair]
    for pair in range(len(alive)):
        if (
            open_pairs[pair]
            and losses[0, pair] + leaving[pairs.jobs[pair]] - losses[1, pair] > slack
        ):
            alive[pair], dropped = False, dropped + 1
    return dropped
