"""The knapsacks of boxes under a capacity, whose packings must also keep within its limits.

Each knapsack gets a dual price on demand, as in `certificates.capacities`. Whatever that is, a
packing within the limits collects no more than the refund, plus the best packing at the prices less
their charges. That ceiling is convex in the dual price, and each packing is a line below it. So the
next dual price to try is where a falling and a rising line cross (Kelley's cutting planes).

The lowest ceiling is what a *blend* of those two packings collects. A blend may hold half of a
large town, which no cluster can, so the search branches where it splits one of the bulkiest points.
"""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Bools, Floats, Ints
from cbopt.certificates.batch_knapsacks import MAX_RECORDED
from cbopt.certificates.free_centers import Room
from cbopt.control.kernels import kernel, kernel_helper

_TRIAL_PACKINGS, _MOST_PACKINGS = 60, 2_000  # in doubt for one knapsack at one dual price
_DUAL_STEPS = 20
_FIRST_STRIDE, _STRIDE_GROWTH = 0.3, 3.0  # in mean prices of a unit of demand, until lines cross
_MOST_BULKY = 8
_BULKY_SHARE, _BULKY_MEANS = 0.1, 2.0  # of what a cluster may hold, and of a point's mean demand
_WHOLE = 1e-6  # a blend that holds less of a point, or lacks less, does not split it
_WEIGHTLESS = 1e-9  # a smaller size counts as 0
_ROUNDING = 1e-11  # of the prices and charges; far more than the rounding error of any sum of them
_FREE, _HELD, _LACKED = 0, 1, -1  # what a branch wishes of a point


def bulky_points(room: Room) -> Ints:
    """Those that no blend may split, the bulkiest first."""
    demands = room.largest_demands
    largest = np.argsort(-demands, kind="stable")[:_MOST_BULKY]
    return largest[demands[largest] > max(_BULKY_SHARE * room.most, _BULKY_MEANS * demands.mean())]


def may_collect_within(
    room: Room, sizes: Floats, prices: Floats, quota: float, duals: Floats
) -> Bools:
    """Whether each row of sizes may collect `quota`. Its dual price is moved on from `duals`."""
    task = _Task(prices, room, bulky_points(room), quota, quota, _Work.empty(_MOST_PACKINGS))
    return np.asarray(_search_rows(task, sizes, duals, np.zeros(sizes.shape, np.float32)))


def richest_blends(
    room: Room, sizes: Floats, prices: Floats, is_trial: bool
) -> tuple[Array, Bools]:
    """For each row of sizes, a blend that is what prices must refute, and whether it has any."""
    work = _Work.empty(_TRIAL_PACKINGS if is_trial else _MOST_PACKINGS)
    task = _Task(prices, room, bulky_points(room), -abs(prices).sum(), np.inf, work)
    blends = np.zeros(sizes.shape, np.float32)
    _search_rows(task, sizes, np.zeros(len(sizes)), blends)
    return blends, np.asarray(blends.any(axis=1))


class _Work(NamedTuple):
    """The packings in doubt, before and after a turn: how they differ from the greedy one."""

    excesses: Floats  # over the room
    gains: Floats
    turns: Ints  # as bits
    turned: Ints  # the item of each bit

    @classmethod
    def empty(cls, most: int) -> "_Work":
        excesses, gains = np.zeros((2, 2, most))
        return cls(excesses, gains, np.zeros((2, most), np.int64), np.zeros(MAX_RECORDED, np.int64))


class _Task(NamedTuple):
    prices: Floats
    room: Room
    bulky: Ints
    floor: float  # a branch that cannot collect this is dropped
    enough: float  # and the search ends where a blend collects this
    work: _Work


@kernel
def _search_rows(task: _Task, sizes: Floats, duals: Floats, blends: Array) -> Bools:
    """Depth first over the bulky points. Returns the rows in which some branch is left."""
    count, bulky = sizes.shape[1], task.bulky
    is_left, blend = np.zeros(len(sizes), np.bool_), np.zeros(count)
    wishes, path = np.zeros(count, np.int64), np.zeros(len(bulky), np.int64)
    for row in range(len(sizes)):
        floor, depth = task.floor, 0
        while True:
            may, reached, dual = _blended(task, sizes[row], wishes, floor, duals[row], blend)
            duals[row], split = dual if reached > -np.inf else duals[row], -1
            for point in bulky[::-1]:
                split = point if may and _WHOLE < blend[point] < 1 - _WHOLE else split
            if split >= 0:
                path[depth], wishes[split], depth = split, _HELD, depth + 1
                continue
            is_left[row] |= may
            if may and reached > floor:
                floor = reached
                for point in range(count):
                    blends[row, point] = blend[point]
            is_done = may and task.enough < np.inf
            while depth > 0 and (is_done or wishes[path[depth - 1]] == _LACKED):
                wishes[path[depth - 1]], depth = _FREE, depth - 1
            if depth == 0:
                break
            wishes[path[depth - 1]] = _LACKED
    return is_left


@kernel_helper
def _blended(
    task: _Task, sizes: Floats, wishes: Ints, floor: float, dual: float, blend: Floats
) -> tuple[bool, float, float]:
    """Whether a branch may collect `floor`, what its best blend does, and its last dual price."""
    prices, (smallest, most, largest, least), count = task.prices, task.room, len(sizes)
    # The latest packing, and the latest falling and rising lines. A slope of 0 means none yet.
    packings, values, slopes = np.zeros((3, count)), np.zeros(2), np.zeros(2)
    margins, packing, reached = np.zeros(count), packings[2], -np.inf
    all_prices, all_demand = 0.0, 0.0
    for point in range(count):
        all_prices, all_demand = all_prices + abs(prices[point]), all_demand + largest[point]
        blend[point] = 0.0
    stride = _FIRST_STRIDE * all_prices / all_demand
    for _ in range(_DUAL_STEPS):
        demands, limit = (smallest, most) if dual > 0 else (largest, least)
        for point in range(count):
            margins[point] = prices[point] - dual * demands[point]
        rounding = _ROUNDING * (all_prices + abs(dual) * all_demand)
        if not _packs(sizes, margins, wishes, floor - dual * limit - rounding, packing, task.work):
            return False, reached, dual
        value, spare, lack = 0.0, most, least
        for point in range(count):
            value += packing[point] * prices[point]
            spare -= packing[point] * smallest[point]
            lack -= packing[point] * largest[point]
        slope = spare if dual > 0 else lack if dual < 0 else min(spare, 0.0) + max(lack, 0.0)
        side = int(slope > 0)
        values[side], slopes[side] = value, slope
        is_better = spare >= 0 and lack <= 0 and value > reached
        for point in range(count):
            packings[side, point] = packing[point]
            blend[point] = packing[point] if is_better else blend[point]
        reached = value if is_better else reached
        moved, stride = dual + (-stride if slope > 0 else stride), stride * _STRIDE_GROWTH
        if slopes[0] < 0 < slopes[1]:  # the two packings blend to one whose slope is 0
            moved = (values[0] - values[1]) / (slopes[1] - slopes[0])
            part = slopes[1] / (slopes[1] - slopes[0])
            if part * values[0] + (1 - part) * values[1] > reached:
                reached = part * values[0] + (1 - part) * values[1]
                for point in range(count):
                    blend[point] = part * packings[0, point] + (1 - part) * packings[1, point]
        if reached >= min(task.enough, value + dual * slope - rounding) or slope == 0:
            break
        dual = 0.0 if moved * dual < 0 else moved  # the ceiling has a corner at 0
    return True, reached, dual


@kernel_helper
def _packs(
    sizes: Floats, margins: Floats, wishes: Ints, floor: float, packing: Floats, work: _Work
) -> bool:
    """Whether a packing within a room of 1 may collect `floor`. If so, a rich one is left."""
    # Every item of no size is packed at first. Turning it out again is then an item like any other.
    items, yields, count, room = np.empty(len(sizes), np.int64), np.empty(len(sizes)), 0, 1.0
    for item in range(len(sizes)):
        size, margin = 0.0 if 0 < sizes[item] < _WEIGHTLESS else sizes[item], margins[item]
        is_packed = size < 0 or (size == 0 and margin >= 0)
        is_packed = is_packed if wishes[item] == _FREE else wishes[item] == _HELD
        packing[item] = is_packed
        room, floor = room - is_packed * size, floor - is_packed * margin
    for item in range(len(sizes)):
        is_gain = margins[item] < 0 if packing[item] else margins[item] > 0
        if is_gain and wishes[item] == _FREE and abs(sizes[item]) <= room:
            items[count], yields[count] = item, -abs(margins[item]) / max(abs(sizes[item]), 1e-200)
            count += 1
    order, edge = np.argsort(yields[:count]), 0  # the yields are negated, so the best come first
    while edge < count and abs(sizes[items[order[edge]]]) <= room:
        item, edge = items[order[edge]], edge + 1
        packing[item] = 1 - packing[item]
        room, floor = room - abs(sizes[item]), floor - abs(margins[item])
    if room < 0 or edge == count:
        return room >= 0 and floor <= 0

    # Turn the greedy choice of each item about the edge, outward, as `batch_knapsacks` does. From
    # here on, `room` and `floor` are what the greedy packing leaves of them.
    (excesses, gains, turns, turned), rate = work, -yields[order[edge]]
    excesses[0, 0], gains[0, 0], turns[0, 0], states = -room, 0.0, 0, 1
    best, best_turns, steps, low, high = 0.0, 0, 0, edge - 1, edge
    while 0 < 2 * states <= gains.shape[1] and steps < len(turned) and (low >= 0 or high < count):
        adds = low < 0 or (high < count and high - edge < edge - low)
        item, sign = items[order[high if adds else low]], 1.0 if adds else -1.0
        low, high = (low, high + 1) if adds else (low - 1, high)
        size, gain = sign * abs(sizes[item]), sign * abs(margins[item])
        if rate * room + gain - rate * size < max(best, floor):
            continue  # even with fractions of the others, turning this item loses too much
        cheap = -yields[order[high]] if high < count else 0.0
        dear = -yields[order[low]] if low >= 0 else np.inf
        old, new, one, other, kept, record = steps % 2, 1 - steps % 2, 0, 0, 0, -np.inf
        while one < states or other < states:  # merge those with and without the turn, by size
            turning = one == states or (
                other < states and excesses[old, other] + size < excesses[old, one]
            )
            at = other if turning else one
            one, other = one + (not turning), other + turning
            excess, value = excesses[old, at] + turning * size, gains[old, at] + turning * gain
            mask = turns[old, at] | turning << steps
            if excess <= 0 and value > best:
                best, best_turns = value, mask
            reach = value - excess * (cheap if excess <= 0 else dear)
            if value > record and reach >= max(best, floor):
                excesses[new, kept], gains[new, kept], turns[new, kept] = excess, value, mask
                kept += 1
            record = max(record, value)
        turned[steps], steps, states = item, steps + 1, kept
    for step in range(steps):
        if best_turns >> step & 1:
            packing[turned[step]] = 1 - packing[turned[step]]
    return best >= floor or (states > 0 and (low >= 0 or high < count))
