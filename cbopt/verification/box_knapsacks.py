"""The bound for free centres that sees the balance, in floating point.

Each point has a price. A case says how many centres lie in each of some regions, and shares the
sum of the prices out among those centres. Some cluster collects its share. So a load is impossible
in that case if, in no region, a set of points within that load collects so much.

Let a set's best centre lie within r of m. The gradients of its points' costs cancel there, so its
load is the sum of their tangent planes, taken at m. For p up to 2 such a plane is at least
(|x - m|^2 - r^2)^(p/2), or -r^p within the ball. With these sizes one knapsack covers all the sets
whose best centre is in a box about m. Projecting the points onto a few axes only lowers loads.

Under a capacity, only the sets within its limits count, and prices may be negative.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.errors import InputError
from cbopt.verification.facts import Facts
from cbopt.verification.knapsacks import Limits, may_collect, may_collect_within

MOST_AXES = 10
_MARGIN = 5e-10  # relative, and far above the rounding of any sum here
_ROUNDING = 1e-14  # of a number of size 1 or less
_BATCH = 40_000  # boxes times points
_PARTS = 8  # of a box under a capacity: the search's, as dual prices may not close finer ones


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
    limits: Limits | None = None,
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
        is_positive = prices.min() >= 0 and shares.min() > 0
        if not (target > 0 and prices.any() and (limits or is_positive)):
            return 0.0
        counts, shares = [it.centers for it in case], shares[: len(case)]
        if limits:  # prices may sum to 0, so what the shares miss is made up in equal parts
            scale = max(abs(prices).max(), abs(shares).max())
            prices, shares = prices / scale, shares / scale
            missing = prices.sum() - _MARGIN * abs(prices).sum() - shares @ counts
            quotas = shares + missing / facts.k - _ROUNDING * facts.k
        else:
            prices, shares = prices / prices.max(), shares / shares.max()
            quotas = shares / (shares @ counts) * prices.sum() * (1 - _MARGIN)
        for each, quota in zip(case, quotas, strict=True):
            test = partial(may_collect_within, limits) if limits else _may_collect_quota
            is_open = partial(test, prices, quota)
            most_boxes = _boxes_left(facts, points, each, target, is_open, most_boxes, bool(limits))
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
    facts: Facts,
    points: Floats,
    region: Region,
    target: float,
    is_open: Callable[[Floats], Bools],
    boxes: float,
    has_limits: bool,
) -> float:
    """Split boxes until none is open at its sizes. Negative if that takes too many."""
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
        middles = middles[is_open(sizes * weights + service)]
        if len(middles) and weights.sum() * blur ** (p / 2) < 1e-12:
            return -1
        boxes, parents = boxes - len(middles), len(middles)
        while 0 < len(middles) < (_PARTS * parents if has_limits else max(4 * parents, batch // 8)):
            shift = np.where(np.arange(len(half)) == half.argmax(), half / 2, 0)
            middles = np.hstack([middles - shift, middles + shift]).reshape(-1, len(half))
            half = half - shift
        waiting += [(middles[at : at + batch], half) for at in range(0, len(middles), batch)]
    return boxes


def _may_collect_quota(prices: Floats, quota: float, sizes: Floats) -> Bools:
    gains = np.minimum(prices, 2 * quota) / quota  # more would tell nothing, and blunt the sums
    return may_collect(sizes, gains, np.ones(len(sizes)), np.ones(len(sizes)))[0]
