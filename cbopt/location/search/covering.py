"""Can k of the packings that the knapsack bound met on its way serve every client?

That is a set cover. The search swaps one packing at a time, and a client weighs more for every
step that it stays unserved, which drives the search out of each local optimum.
"""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, group_order
from cbopt.control.kernels import below, kernel, kernel_helper, must_stop
from cbopt.location.bounds.packing import Packings

_TENURE = 3  # steps for which a site that changed stays as it is, at most
_URGENCY = 0.1  # the weight that an unserved client gains in a step, in its own price


class Pool(NamedTuple):
    """Distinct packings, as lists of clients, and for each client the packings that have it."""

    sites: Ints
    members: Ints
    starts: Ints
    holders: Ints
    holder_starts: Ints


class Collector:
    """Gathers a `Pool`. A packing is known by the sum of random keys of its site and members."""

    def __init__(self, clients: int, sites: int, rng: np.random.Generator) -> None:
        self.client_keys = rng.integers(2**48, size=clients)
        self.site_keys = rng.integers(2**48, size=sites)
        self.batches: list[tuple[Ints, Ints, Ints]] = []
        self.seen: set[int] = set()

    def add(self, packings: Packings, sites: Ints) -> None:
        counts = packings.counts[sites]
        members = packings.members[sites, : counts.max(initial=0)]
        is_member = np.arange(members.shape[1]) < counts[:, None]
        keys = self.site_keys[sites] + (self.client_keys[members] * is_member).sum(axis=1)
        is_new = np.array([key not in self.seen for key in keys.tolist()], bool)
        self.seen.update(keys[is_new].tolist())
        self.batches.append((sites[is_new], counts[is_new], members[is_member & is_new[:, None]]))

    def pool(self) -> Pool:
        sites, counts, members = map(np.concatenate, zip(*self.batches, strict=True))
        holders = np.repeat(np.arange(len(sites)), counts)[group_order(members)]
        held = np.bincount(members, minlength=len(self.client_keys))
        return Pool(sites, members, np.cumsum([0, *counts]), holders, np.cumsum([0, *held]))


class Cover(NamedTuple):
    """k slots, the fixed sites first."""

    sites: Ints
    packings: Ints  # -1 where the site serves no one
    losses: Floats  # the weight that only this slot serves
    weights: Floats  # by client, like the next two
    servers: Ints  # how many slots serve the client
    slot_sums: Ints  # which names the slot, where there is only one
    slot_of: Ints  # by site; -1 if it is closed

    @classmethod
    def empty(cls, opened: Ints, site_count: int, weights: Floats) -> "Cover":
        k, slot_of = len(opened), np.full(site_count, -1)
        slot_of[opened] = np.arange(k)
        servers, sums = np.zeros((2, len(weights)), np.int64)
        return cls(
            opened.copy(), np.full(k, -1), np.zeros(k), weights.copy(), servers, sums, slot_of
        )

    def labels(self, pool: Pool, costs: Floats) -> Ints:
        """Each client's cheapest slot among those that serve it."""
        offers = np.full((len(costs), len(self.sites)), np.inf)
        for slot in np.flatnonzero(self.packings >= 0):
            packing = self.packings[slot]
            members = pool.members[pool.starts[packing] : pool.starts[packing + 1]]
            offers[members, slot] = costs[members, self.sites[slot]]
        return np.asarray(offers.argmin(axis=1))


@kernel
def search_cover(
    pool: Pool, cover: Cover, fixed: int, work: float, state: Ints, flag: Ints
) -> Ints:
    """The sites of the cover that left fewest unserved. If none is, `cover` is that one."""
    sites, packings, losses, weights, servers, slot_sums, slot_of = cover
    k, prices, unserved = len(sites), weights.copy(), np.empty(len(weights), np.int64)
    rescued, free_at = np.zeros(k), np.zeros(k, np.int64)
    best, fewest, step = sites.copy(), len(weights) + 1, 0
    while work > 0 and not must_stop(flag):
        step, count, work = step + 1, 0, work - len(weights) - k
        for client in range(len(weights)):
            if servers[client] == 0:
                unserved[count], count = client, count + 1
                weights[client] += _URGENCY * prices[client]
        if count < fewest:
            best, fewest = sites.copy(), count
        if count == 0:
            break
        idlest = -1
        for slot in range(fixed, k):
            if free_at[slot] <= step and (idlest < 0 or losses[slot] < losses[idlest]):
                idlest = slot

        client, best_gain, incoming, outgoing = unserved[below(state, count)], -np.inf, -1, -1
        for packing in pool.holders[pool.holder_starts[client] : pool.holder_starts[client + 1]]:
            first, end, own = (
                pool.starts[packing],
                pool.starts[packing + 1],
                slot_of[pool.sites[packing]],
            )
            gain, slot, work = 0.0, idlest if own < 0 else own, work - 3 * (end - first)
            if slot < 0 or free_at[slot] > step:
                continue
            for at in range(first, end):
                member = pool.members[at]
                if servers[member] == 0:
                    gain += weights[member]
                elif servers[member] == 1:
                    other = slot_sums[member]
                    rescued[other] += weights[member]
                    if (
                        own < 0
                        and other >= fixed
                        and free_at[other] <= step
                        and losses[other] - rescued[other] < losses[slot] - rescued[slot]
                    ):
                        slot = other
            gain += rescued[slot] - losses[slot]
            for at in range(first, end):
                if servers[pool.members[at]] == 1:
                    rescued[slot_sums[pool.members[at]]] = 0.0
            if gain > best_gain:
                best_gain, incoming, outgoing = gain, packing, slot
        if incoming >= 0:
            _count(pool, cover, outgoing, -1)
            slot_of[sites[outgoing]] = -1
            sites[outgoing], packings[outgoing] = pool.sites[incoming], incoming
            slot_of[sites[outgoing]], free_at[outgoing] = outgoing, step + 2 + below(state, _TENURE)
            _count(pool, cover, outgoing, 1)
    return best


@kernel_helper
def _count(pool: Pool, cover: Cover, slot: int, sign: int) -> None:
    """Add the slot's packing to the counts, or with a sign of -1 take it out."""
    _, packings, losses, weights, servers, slot_sums, _ = cover
    if packings[slot] < 0:
        return
    for client in pool.members[pool.starts[packings[slot]] : pool.starts[packings[slot] + 1]]:
        if servers[client] == 1:
            losses[slot_sums[client]] -= weights[client]
        servers[client] += sign
        slot_sums[client] += sign * slot
        if servers[client] == 1:
            losses[slot_sums[client]] += weights[client]
