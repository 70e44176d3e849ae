"""The bound for free centres that sees the balance, in floating point.

Each point has a price. A case says how many centres lie in each of some regions, and shares the
sum of the prices out among those centres. Some cluster collects its share. So a load is impossible
in that case if, in no region, a set of points within that load collects so much.

Let a set's best centre lie within r of m. The gradients of its points' costs cancel there, so its
load is the sum of their tangent planes, taken at m. For p up to 2 such a plane is at least
(|x - m|^2 - r^2)^(p/2), or -r^p within the ball. With these sizes one knapsack covers all the sets
whose best centre is in a box about m. Projecting the points onto a few axes only lowers loads.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import InputError
from cbopt.verification.facts import Facts

MOST_AXES = 10
_MARGIN = 5e-10  # relative, and far above the rounding of any sum here
_BATCH = 40_000  # boxes times points
_MOST_PACKINGS = 5_000  # in doubt for one box; with more, the box is split


class Region(NamedTuple):
    low: Floats
    high: Floats
    centers: int


def refuted_load(
    facts: Facts,
    axes: Floats,
    splits: Floats,
    leaves: Iterator[tuple[float, Floats, Floats]],
    most_boxes: float,
) -> float:
    """The least of the leaves' targets, if each case is refuted within so many boxes. Otherwise 0.

    `splits` lists the cases depth first: a region, an axis and where to cut it, or -1 for a case
    that takes the next leaf. A leaf has a target, the prices and the regions' shares.
    """
    offsets = facts.points - np.median(facts.points.astype(np.float64), axis=0)
    points = offsets @ (axes / max(float(np.linalg.norm(axes, 2)), 1.0))
    cases, least = [[Region(points.min(axis=0), points.max(axis=0), facts.k)]], np.inf
    for region, axis, cut in splits:
        case = cases.pop()
        if region >= 0:
            cases += _divided(case, int(region), int(axis), cut)[::-1]
            continue
        target, prices, shares = next(leaves, (0.0, splits, splits))
        if not (target > 0 and prices.min() >= 0 and prices.max() > 0 and shares.min() > 0):
            return 0.0
        prices, shares = prices / prices.max(), shares[: len(case)] / shares[: len(case)].max()
        quotas = shares / (shares @ [it.centers for it in case]) * prices.sum() * (1 - _MARGIN)
        for each, quota in zip(case, quotas, strict=True):
            # A price above the quota tells no more, and would only blunt the sums.
            wanted = np.minimum(prices, 2 * quota) / quota
            most_boxes = _boxes_left(facts, points, each, wanted, target, most_boxes)
            if most_boxes < 0:
                return 0.0
        least = min(least, target)
    return 0.0 if cases else float(least)


def _divided(case: list[Region], at: int, axis: int, cut: float) -> list[list[Region]]:
    """A case for each number of the region's centres that may lie below the cut."""
    if axis < 0:
        raise InputError("its certificate cuts along no axis")
    low, high, centers = case[at]
    top, bottom = high.copy(), low.copy()
    top[axis] = bottom[axis] = min(max(cut, low[axis]), high[axis])
    cases = (
        [
            *case[:at],
            Region(low, top, under),
            *case[at + 1 :],
            Region(bottom, high, centers - under),
        ]
        for under in range(centers + 1)
    )
    return [[region for region in each if region.centers] for each in cases]


def _boxes_left(
    facts: Facts, points: Floats, region: Region, prices: Floats, target: float, boxes: float
) -> float:
    """Split boxes until none has a set that collects 1. Negative if that takes too many."""
    p, scale = facts.p, 1 / (target * (1 + _MARGIN))
    weights, service = facts.weights * scale, facts.service * scale
    norms, batch = (points**2).sum(axis=1) * (1 - 5e-14), max(_BATCH // len(points), 4)
    waiting = [((region.low + region.high)[None] / 2, (region.high - region.low) / 2)]
    while waiting and boxes >= 0:
        middles, half = waiting.pop()
        blur = float(half @ half)
        own = (middles**2).sum(axis=1, keepdims=True) * (1 - 5e-14) - blur
        sizes = own + norms - 2 * middles @ points.T
        if p != 2:
            sizes = np.where(sizes > 0, abs(sizes) ** (p / 2), -(blur ** (p / 2)))
        middles = middles[_may_collect(sizes * weights + service, prices)]
        if len(middles) and weights.sum() * blur ** (p / 2) < 1e-12:
            return -1
        boxes, parents = boxes - len(middles), len(middles)
        while 0 < len(middles) < max(4 * parents, batch // 8):
            shift = np.where(np.arange(len(half)) == half.argmax(), half / 2, 0)
            middles = np.hstack([middles - shift, middles + shift]).reshape(-1, len(half))
            half = half - shift
        waiting += [(middles[at : at + batch], half) for at in range(0, len(middles), batch)]
    return boxes


def _may_collect(sizes: Floats, prices: Floats) -> Bools:
    """For each row of sizes, whether some items with a size of 1 or less may have prices of 1.

    Charge for room at the price per size of the first item that a greedy packing leaves out. A
    packing then collects the charge for what it fills, plus its items' surpluses. So from the
    greedy packing, each item that is turned loses its surplus, and they are tried by that loss.
    """
    rooms, rows = 1 - np.minimum(sizes, 0).sum(axis=1), np.arange(len(sizes))
    sizes = np.where(sizes < 1e-9, 0, sizes)  # a size below 0 has added to the room
    gains = np.where(sizes <= rooms[:, None], prices, 0)
    yields = np.divide(gains, sizes, out=np.full(sizes.shape, np.inf), where=sizes > 0)
    order = np.argsort(-yields, axis=1)
    sizes, gains, yields = (np.take_along_axis(it, order, axis=1) for it in (sizes, gains, yields))
    is_packed = np.cumsum(sizes, axis=1) <= rooms[:, None]
    rates = np.where(is_packed, 0, yields).max(axis=1)
    spare, value = rooms - (sizes * is_packed).sum(axis=1), (gains * is_packed).sum(axis=1)
    may = value >= 1
    rows = rows[~may & (value + rates * spare >= 1)]
    sizes, gains, signs, rates = sizes[rows], gains[rows], 1 - 2 * is_packed[rows], rates[rows]
    losses = np.where((gains > 0) & (sizes > 0), abs(gains - rates[:, None] * sizes), np.inf)
    at, spare, value = np.arange(len(rows)), spare[rows], value[rows]
    for items in np.argsort(losses, axis=1).T:
        is_hopeful = value + rates[at] * spare - losses[at, items[at]] >= 1
        may[rows[np.bincount(at[is_hopeful], minlength=len(rows)) > _MOST_PACKINGS]] = True
        kept = np.flatnonzero(is_hopeful & ~may[rows[at]])
        if len(kept) == 0:
            break
        # Of a row's packings, keep those that gain more than all with more room to spare.
        kept = kept[np.lexsort((-spare[kept], at[kept]))]
        records = np.maximum.accumulate(at[kept] + 1j * value[kept])
        kept = kept[np.append(True, records[1:] != records[:-1])]
        at, spare, value = at[kept], spare[kept], value[kept]
        turned = at, items[at]
        spare = np.append(spare, spare - signs[turned] * sizes[turned])
        value, at = np.append(value, value + signs[turned] * gains[turned]), np.append(at, at)
        may[rows[at[(spare >= 0) & (value >= 1)]]] = True
    return np.asarray(may)
