"""Many knapsacks at once, a row of sizes each, with and without the limits of a capacity."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.verification.facts import Band

_MOST_PACKINGS = 5_000  # in doubt for one row; with more, it may collect
_MOST_BULKY = 8
_ROUGH_STEPS, _DUAL_STEPS = 3, 60  # while bulky points are undecided, and after that
_ROUNDING = 2e-12  # of all the prices and charges


class Limits(NamedTuple):
    """What a capacity says of every cluster, whichever it is."""

    demands: Floats  # each point's smallest, and each point's largest
    most: float
    least: float
    bulky: Ints  # the points on which knapsacks go by cases

    @classmethod
    def of(cls, band: Band, bulky: int) -> "Limits":
        """A cluster must also leave the others what they need, and hold what they cannot."""
        small, large = band.demands.min(axis=1), band.demands.max(axis=1)
        most = np.minimum(band.most, large.sum() * (1 + 5e-13) - (band.least.sum() - band.least))
        least = np.maximum(band.least, small.sum() * (1 - 5e-13) - (most.sum() - most))
        ranked = np.argsort(-large, kind="stable")[: np.clip(bulky, 0, _MOST_BULKY)]
        return cls(np.array([small, large]), float(most.max()), float(least.min()), ranked)


def may_collect_within(limits: Limits, prices: Floats, quota: float, sizes: Floats) -> Bools:
    """For each row, whether some items within a room of 1 and the limits may collect `quota`.

    A row that stays in doubt has two cases for the next bulky point: with it, and without.
    """
    rows, held = np.arange(len(sizes)), np.zeros((len(sizes), 0), bool)
    duals, may = np.zeros(len(sizes)), np.zeros(len(sizes), bool)
    for depth in range(len(limits.bulky) + 1):
        if depth:
            rows, duals = rows.repeat(2), duals.repeat(2)
            held = np.column_stack([held.repeat(2, axis=0), np.arange(len(rows)) % 2 == 0])
        is_open, is_reached = _at_any_dual(limits, prices, quota, sizes[rows], held, duals)
        may[rows[is_reached]] = True
        is_open &= ~may[rows]
        rows, held, duals = rows[is_open], held[is_open], duals[is_open]
    may[rows] = True
    return may


def _at_any_dual(
    limits: Limits, prices: Floats, quota: float, sizes: Floats, held: Bools, duals: Floats
) -> tuple[Bools, Bools]:
    """The rows that no dual price closes, and those in which a packing does collect the quota.

    Charge v for a unit of demand. A set within the limits pays at most v times the upper one, or
    for a negative v the lower one. So it collects at most that refund, plus the best knapsack at
    the prices less their charges. A packing that keeps a row open at v rules out all dual prices on
    one side of some value, so the search goes on between those values. It moves `duals`.
    """
    decided, ends = limits.bulky[: held.shape[1]], np.array([limits.most, limits.least])
    all_prices, all_demand = abs(prices).sum(), limits.demands[1].sum()
    is_open, is_reached = np.ones(len(sizes), bool), np.zeros(len(sizes), bool)
    lows, highs = np.full(len(sizes), -np.inf), np.full(len(sizes), np.inf)
    rows, stride = np.arange(len(sizes)), 0.05 * all_prices / all_demand
    is_rough = len(decided) < len(limits.bulky)  # what is left open then gets a closer look later
    for _ in range(_ROUGH_STEPS if is_rough else _DUAL_STEPS):
        if len(rows) == 0:
            break
        dual, sides = duals[rows], (duals[rows] <= 0).astype(int)
        margins, own = prices - dual[:, None] * limits.demands[sides], sizes[rows]
        wanted = quota - dual * ends[sides] - _ROUNDING * (all_prices + abs(dual) * all_demand)
        # Start with every item of negative size. The choice is then which items to turn.
        start = own < 0
        start[:, decided] = held[rows]
        gains = np.maximum(np.where(start, -margins, margins), 0)
        gains[:, decided] = 0
        rooms, lacks = 1 - (own * start).sum(axis=1), wanted - (margins * start).sum(axis=1)
        is_open[rows], turns = may_collect(abs(own), gains, rooms, lacks, is_rough)

        packings = start ^ turns
        spare, short = (ends - packings @ limits.demands.T).T
        is_reached[rows] = (
            is_open[rows] & (spare >= 0) & (short <= 0) & (packings @ prices >= quota)
        )
        at_zero = np.minimum(spare, 0) + np.maximum(short, 0)
        slopes = np.where(dual > 0, spare, np.where(dual < 0, short, at_zero))
        excess = np.maximum((packings * margins).sum(axis=1) - wanted, 0)
        edges = dual - excess / np.where(slopes == 0, np.inf, slopes)
        lows[rows[slopes < 0]], highs[rows[slopes > 0]] = edges[slopes < 0], edges[slopes > 0]
        goes_on = is_open[rows] & ~is_reached[rows] & (slopes != 0) & (lows[rows] < highs[rows])
        rows, beyond = rows[goes_on], (edges - np.sign(slopes) * stride)[goes_on]
        middles, stride = (lows[rows] + highs[rows]) / 2, 2 * stride
        duals[rows] = np.where(np.isfinite(middles), middles, beyond)
    return is_open, is_reached


def may_collect(
    sizes: Floats, prices: Floats, rooms: Floats, quotas: Floats, is_rough: bool = False
) -> tuple[Bools, Bools]:
    """Whether each row may collect its quota within its room, and items that do if any were found.
    No price is negative. If `is_rough`, a row may collect whatever fractions of items could.

    Charge for room at the price per size of the first item that a greedy packing leaves out. A
    packing then collects the charge for what it fills, plus its items' surpluses. So from the
    greedy packing, each item that is turned loses its surplus, and they are tried by that loss.
    """
    rooms = rooms - np.minimum(sizes, 0).sum(axis=1)
    sizes = np.where(sizes < 1e-9, 0, sizes)  # a size below 0 has added to the room
    gains = np.where(sizes <= rooms[:, None], prices, 0)
    yields = np.divide(gains, sizes, out=np.full(sizes.shape, np.inf), where=sizes > 0)
    order = np.argsort(-yields, axis=1)
    packings = np.zeros(sizes.shape, bool)
    filled = np.cumsum(np.take_along_axis(sizes, order, axis=1), axis=1)
    np.put_along_axis(packings, order, filled <= rooms[:, None], axis=1)
    packings &= gains > 0
    rates = np.where(packings | (gains == 0), 0, yields).max(axis=1)
    spare, value = rooms - (sizes * packings).sum(axis=1), (gains * packings).sum(axis=1) - quotas
    may = (value >= 0) & (rooms >= 0)
    rows = np.flatnonzero(~may & (rooms >= 0) & (value + rates * spare >= 0))
    if is_rough:
        may[rows] = True
        return may, packings
    sizes, gains, signs, rates = sizes[rows], gains[rows], 1 - 2 * packings[rows], rates[rows]
    losses = np.where((gains > 0) & (sizes > 0), abs(gains - rates[:, None] * sizes), np.inf)
    at, spare, value = np.arange(len(rows)), spare[rows], value[rows]
    turns = np.zeros((len(rows), sizes.shape[1] // 8 + 1), np.uint8)  # a bit for each item
    for items in np.argsort(losses, axis=1).T:
        is_hopeful = value + rates[at] * spare - losses[at, items[at]] >= 0
        may[rows[np.bincount(at[is_hopeful], minlength=len(rows)) > _MOST_PACKINGS]] = True
        kept = np.flatnonzero(is_hopeful & ~may[rows[at]])
        if len(kept) == 0:
            break
        # Of a row's packings, keep those that gain more than all with more room to spare.
        kept = kept[np.lexsort((-spare[kept], at[kept]))]
        records = np.maximum.accumulate(at[kept] + 1j * value[kept])
        kept = kept[np.append(True, records[1:] != records[:-1])]
        at, spare, value = at[kept], spare[kept], value[kept]
        turned, turns = (at, items[at]), turns[np.append(kept, kept)]
        turns[len(at) + np.arange(len(at)), items[at] // 8] |= (128 >> items[at] % 8).astype(
            np.uint8
        )
        spare = np.append(spare, spare - signs[turned] * sizes[turned])
        value, at = np.append(value, value + signs[turned] * gains[turned]), np.append(at, at)
        found = np.flatnonzero((spare >= 0) & (value >= 0))
        may[rows[at[found]]] = True
        packings[rows[at[found]]] ^= np.unpackbits(turns[found], axis=1, count=sizes.shape[1]) > 0
    return may, packings
