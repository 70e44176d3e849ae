"""A knapsack per site: the bound for sites that have only a few clients each."""

import heapq
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates.capacities import charges, refunds
from cbopt.problem.exact_costs import Load
from cbopt.problem.rules import Limits
from cbopt.rationals import rationals

_MARGIN = 1e-9  # relative, and far above the rounding error of any sum here
_TIES = 1e-8  # of the room: a packing that leaves less may not really fit
_MOST_WORK = 200_000  # packings listed for one site; with more, its ceiling stands in


def sites_refute(
    costs: Floats,
    prices: Floats,
    target: float,
    k: int,
    fixed: Sequence[int] = (),
    gives_up: Callable[[], bool] = lambda: False,
    charging: tuple[Limits, Floats] | None = None,
) -> bool:
    """Whether `prices` prove that no k sites serve everyone with loads of `target` or less.

    A solution collects every client's price. No site collects more than its best knapsack of
    capacity `target`, so there is no solution if the k richest knapsacks fall short of the total.
    `charging` has capacities and each site's dual prices, as in `capacities`. A site then packs at
    the prices less its charges, and collects its refund too.
    """
    prices = prices if charging else np.maximum(prices, 0)
    if not 0 <= target < 1e300 or (scale := abs(prices).max()) <= 0:
        return False
    prices, room = prices / scale, max(target, 1e-300) * (1 + _MARGIN)
    margins, refunded = np.broadcast_to(prices[:, None], costs.shape), np.zeros(costs.shape[1])
    if charging:
        limits, duals = charging[0], charging[1] / scale
        margins = margins - charges(limits, duals - _MARGIN * abs(duals))
        refunded = refunds(limits, duals)
    knapsacks, collected = list[_Knapsack](), 0.0
    for site, column in enumerate(costs.T):
        if gives_up():
            return False
        knapsacks.append(_Knapsack(column, margins[:, site], room))
        collected += refunded[site] + knapsacks[site].best() if site in fixed else 0.0
    richest = [-np.inf] * (k - len(fixed))  # a heap
    ceilings = refunded + [knapsack.ceiling for knapsack in knapsacks]
    for site in np.argsort(-ceilings):
        if gives_up():
            return False
        if richest and site not in fixed and ceilings[site] > richest[0]:
            heapq.heappushpop(richest, refunded[site] + knapsacks[site].best())
    return bool(collected + sum(richest) < prices.sum() - _MARGIN * abs(prices).sum())


def collectable_share(
    column: Floats, prices: Floats, target: float, exactly: tuple[Any, Load] | None = None
) -> float:
    """The most that a site with these costs can collect, as a share of all the prices.

    Where floats let loads through that only tie with the load to beat, `exactly` has the site's
    exact costs and that load.
    """
    prices = np.maximum(prices, 1e-300)
    prices, room = prices / prices.sum(), max(target, 1e-300) * (1 + _MARGIN)
    return _Knapsack(column, prices, room, _TIES if exactly else 0.0).best(exactly)


def bound_above(target: float, unit: float) -> float:
    """The least load that is left once `target` is refuted, if loads are multiples of `unit`."""
    return (target // unit + 1) * unit if unit else target


class _Knapsack:
    """Charge a `rate` for room. A packing then collects at most `ceiling`, which is the charge for
    all the room plus every positive surplus of a price over its charge.

    That holds for any rate. The least ceiling is at the rate of the first client that a greedy
    packing leaves out.
    """

    def __init__(self, sizes: Floats, prices: Floats, room: float, ties: float = 0.0) -> None:
        fits = np.flatnonzero((sizes <= room) & (prices > 0))
        sizes, prices = sizes[fits] / room, prices[fits]  # the room is now 1
        with np.errstate(over="ignore"):
            order = np.argsort(sizes / prices)
        packed = np.cumsum(sizes[order]) <= 1 - ties
        rate = 0.0 if packed.all() else (prices[order[~packed][0]] / sizes[order[~packed][0]])
        surpluses = prices - rate * sizes
        self.ceiling = float(rate + np.maximum(surpluses, 0).sum())
        self.greedy = float(prices[order[packed]].sum())
        # To beat the greedy packing, one must follow the sign of every surplus above the slack.
        in_doubt = abs(surpluses) <= self.ceiling - self.greedy + _MARGIN * self.ceiling
        certain = ~in_doubt & (surpluses > 0)
        self.room, self.secured = 1 - sizes[certain].sum(), prices[certain].sum()
        self.sizes, self.prices = sizes[in_doubt], prices[in_doubt]
        self.certain, self.in_doubt = fits[certain], fits[in_doubt]

    def best(self, exactly: tuple[Any, Load] | None = None) -> float:
        gain, load = self._richest(self.sizes, lambda loads: loads <= self.room)
        if exactly and load > self.room - _TIES:
            costs, to_beat = exactly
            room = to_beat - rationals(costs[self.certain]).sum()
            gain, _ = self._richest(rationals(costs[self.in_doubt]), lambda loads: loads < room)
        return gain

    def _richest(self, sizes: Any, is_within: Callable[[Any], Any]) -> tuple[float, Any]:
        """By listing the packings that no lighter one matches (Nemhauser and Ullmann). The load of
        the richest is returned too."""
        loads, gains, work = np.zeros(1, sizes.dtype), np.zeros(1), 0
        for size, price in zip(sizes, self.prices, strict=True):
            fits = is_within(loads + size)
            loads = np.concatenate([loads, loads[fits] + size])
            order = np.argsort(loads, kind="stable")
            gains = np.maximum.accumulate(np.concatenate([gains, gains[fits] + price])[order])
            gains_more = np.concatenate([[True], gains[1:] > gains[:-1]])
            loads, gains = loads[order[gains_more]], gains[gains_more]
            if (work := work + len(loads)) > _MOST_WORK:
                return self.ceiling, -np.inf
        return max(self.greedy, float(self.secured + gains[-1])), loads[-1]
