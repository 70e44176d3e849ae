"""Every site's knapsack at once, quickly, for prices that change a little at a time.

These only steer. A bound is claimed once `certificates.site_knapsacks` has packed them again.
"""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Floats, Ints
from cbopt.control.kernels import kernel, kernel_helper

_CORE = 48  # the most clients in doubt at one site; the others follow the sign of their surplus
_NODES = 2_000  # for one knapsack; nearly all end far sooner


class Nearest(NamedTuple):
    """A row per site: its clients and their costs, cheapest first."""

    clients: Ints
    costs: Floats
    demands: (
        Floats  # as in `Limits`: by client, site and capacity, where one site may stand for all
    )

    @classmethod
    def of(cls, costs: Floats, demands: Floats) -> "Nearest":
        by_site = np.ascontiguousarray(costs.T)
        order = np.argsort(by_site, axis=1)
        return cls(
            order.astype(np.uint32), np.take_along_axis(by_site, order, axis=1), demands.copy()
        )


class Packings(NamedTuple):
    """The latest packing of each site, from which the next one starts."""

    members: Array  # a row of clients per site
    counts: Ints
    loads: Floats
    used: Floats  # of each capacity
    values: Floats  # the prices collected, less the charges for capacities
    rates: Floats  # what a unit of room is worth

    @classmethod
    def empty(cls, clients: int, sites: int, capacities: int) -> "Packings":
        """A rate of 1 suits the prices of the price bound, which are in units of cost."""
        members, counts = np.zeros((sites, clients), np.uint32), np.zeros(sites, np.int64)
        used = np.zeros((sites, capacities))
        return cls(members, counts, np.zeros(sites), used, np.zeros(sites), np.ones(sites))


class _Core(NamedTuple):
    """The clients in doubt at one site, by falling price per cost."""

    clients: Ints
    sizes: Floats
    prices: Floats
    yields: Floats


@kernel
def pack_sites(
    nearest: Nearest,
    all_prices: Floats,
    duals: Floats,
    room: float,
    floors: Floats,
    packings: Packings,
) -> int:
    """Repack each site, unless it cannot collect its floor. It pays its `duals` for each unit of
    demand. The work done is returned."""
    members, counts, loads, used, values, rates = packings
    core = _Core(np.empty(_CORE, np.int64), np.empty(_CORE), np.empty(_CORE), np.empty(_CORE))
    packed, charged = np.empty(len(all_prices), np.uint32), np.zeros(len(all_prices))
    dearest_of_all, work = 0.0, 0
    for price in all_prices:
        dearest_of_all = max(dearest_of_all, price)
    for site in range(len(rates)):
        clients, costs, rate = nearest.clients[site], nearest.costs[site], rates[site]
        demands, is_charged = nearest.demands[:, min(site, nearest.demands.shape[1] - 1)], False
        for capacity in range(duals.shape[1]):
            is_charged |= duals[site, capacity] != 0
        prices, dearest = (charged, 0.0) if is_charged else (all_prices, dearest_of_all)
        for at in range(len(clients) * is_charged):
            if costs[at] > room:
                break
            client, price, work = clients[at], all_prices[clients[at]], work + 1
            for capacity in range(duals.shape[1]):
                price -= duals[site, capacity] * demands[client, capacity]
            charged[client], dearest = price, max(dearest, price)

        ceiling, value = rate * room, 0.0
        for at in range(len(clients)):
            if costs[at] > room or rate * costs[at] > dearest:
                break
            ceiling, work = ceiling + max(prices[clients[at]] - rate * costs[at], 0.0), work + 1
        if loads[site] > room:
            counts[site], loads[site] = 0, 0.0
        for at in range(counts[site]):
            value += prices[members[site, at]]
        values[site] = value
        if ceiling < floors[site]:
            continue

        # A better packing follows the sign of every surplus that is larger than the slack.
        slack = ceiling - max(value, floors[site])
        while True:
            doubts, count, load, secured = 0, 0, 0.0, 0.0
            for at in range(len(clients)):
                client, cost, work = clients[at], costs[at], work + 1
                if cost > room or rate * cost > dearest + slack or doubts > _CORE:
                    break
                if prices[client] <= 0:
                    continue
                surplus = prices[client] - rate * cost
                if surplus > slack or cost == 0:
                    packed[count], count = client, count + 1
                    load, secured = load + cost, secured + prices[client]
                elif surplus > -slack:
                    if doubts < _CORE:
                        _insert(core, doubts, client, cost, prices[client])
                    doubts += 1
            if doubts <= _CORE or slack < 1e-6 * dearest:  # ties cannot be thinned out
                break
            slack *= 0.6
        doubts = min(doubts, _CORE)
        if load > room:
            rates[site] = max(1.1 * rate, 0.1 * dearest / room)
            continue
        rates[site] = _critical_yield(core, doubts, room - load, rate)
        chosen, nodes = _best_subset(core, doubts, room - load, value - secured)
        work += 4 * nodes + doubts * doubts // 2
        if chosen < 0:
            continue
        for at in range(doubts):
            if chosen >> at & 1:
                packed[count], count = core.clients[at], count + 1
                load, secured = load + core.sizes[at], secured + core.prices[at]
        for at in range(count):
            members[site, at] = packed[at]
        counts[site], loads[site], values[site] = count, load, secured
    for site in range(len(rates) * (used.shape[1] > 0)):
        demands = nearest.demands[:, min(site, nearest.demands.shape[1] - 1)]
        for capacity in range(used.shape[1]):
            used[site, capacity] = 0.0
            for at in range(counts[site]):
                used[site, capacity] += demands[members[site, at], capacity]
    return work


@kernel_helper
def _insert(core: _Core, at: int, client: int, size: float, price: float) -> None:
    clients, sizes, prices, yields = core
    own = price / size
    while at > 0 and yields[at - 1] < own:
        clients[at], sizes[at] = clients[at - 1], sizes[at - 1]
        prices[at], yields[at] = prices[at - 1], yields[at - 1]
        at -= 1
    clients[at], sizes[at], prices[at], yields[at] = client, size, price, own


@kernel_helper
def _critical_yield(core: _Core, count: int, room: float, rate: float) -> float:
    """That of the first client left out, which gives the lowest ceiling; less if all fit."""
    for at in range(count):
        room -= core.sizes[at]
        if room < 0:
            return float(core.yields[at])
    return 0.95 * rate


@kernel_helper
def _best_subset(core: _Core, count: int, room: float, to_beat: float) -> tuple[int, int]:
    """Depth first, taking before leaving. The subset is a bit mask, or -1 if none is better."""
    _, sizes, prices, yields = core
    best, chosen, at, value, nodes = -1, 0, 0, 0.0, 0
    while nodes < _NODES:
        while at < count and value + room * yields[at] > to_beat:
            if sizes[at] <= room:
                chosen, room, value = chosen | 1 << at, room - sizes[at], value + prices[at]
            at, nodes = at + 1, nodes + 1
        if value > to_beat:
            best, to_beat = chosen, value
        if chosen == 0:
            break
        at -= 1
        while not chosen >> at & 1:
            at -= 1
        chosen, room, value = chosen ^ 1 << at, room + sizes[at], value - prices[at]
        at += 1
    return best, nodes


@kernel
def share_out(values: Floats, count: int, softness: float, shares: Floats) -> float:
    """A soft choice of the `count` largest values. Shares rise from 0 to 1 over a width of
    `softness`, from the level that is returned."""
    low, high = -softness, 0.0
    for value in values:
        low, high = min(low, value - softness), max(high, value)
    for _ in range(30):
        level, total = (low + high) / 2, 0.0
        for at in range(len(values)):
            shares[at] = min(max((values[at] - level) * (1 / softness), 0.0), 1.0)
            total += shares[at]
        low, high = (level, high) if total > count else (low, level)
    return low


@kernel
def coverage(packings: Packings, shares: Floats) -> Floats:
    """How much of each client is served when each site opens by its share."""
    covered = np.zeros(packings.members.shape[1])
    for site in range(len(shares)):
        for at in range(packings.counts[site] if shares[site] > 0 else 0):
            covered[packings.members[site, at]] += shares[site]
    return covered
