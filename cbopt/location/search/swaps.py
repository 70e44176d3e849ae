"""The compiled search over sites: swap one, let clients move on a smooth potential, and judge."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.control.kernels import below, heaviest, kernel, kernel_helper, must_stop, raised, uniform

_ROUNDS = 12


class Siting(NamedTuple):
    sites: Ints  # the fixed ones first
    labels: Ints
    loads: Floats

    def copy(self) -> "Siting":
        return Siting(self.sites.copy(), self.labels.copy(), self.loads.copy())


class SwapStage(NamedTuple):
    doublings: int
    heat: float
    trials: int


@kernel
def anneal_sites(
    costs: Floats,
    fixed: int,
    stage: SwapStage,
    current: Siting,
    best: Siting,
    state: Ints,
    flag: Ints,
) -> None:
    """Anneal `current` on sum_i load[i]^(2^doublings), and keep the lightest siting seen in `best`.

    `costs` must be finite.
    """
    clients, k, (doublings, heat, trials) = len(costs), len(current.sites), stage
    trial = Siting(current.sites.copy(), current.labels.copy(), current.loads.copy())
    chosen, totals = np.empty((clients, k)), np.empty(costs.shape[1])
    for slot in range(k):
        _open(costs, chosen, trial, slot, current.sites[slot])
    for attempt in range(trials):
        scale = heaviest(best.loads)
        if scale <= 0 or must_stop(flag):
            return
        for slot in range(k):
            if trial.sites[slot] != current.sites[slot]:
                _open(costs, chosen, trial, slot, current.sites[slot])
        _copy(current, trial)
        changed = np.zeros(k, np.int64)
        if attempt == 0:
            changed.fill(1)
        elif not _swap_site(costs, chosen, trial, fixed, scale, changed, state):
            continue
        for round_ in range(_ROUNDS):
            # A soft potential first lets load flow through full clusters.
            softened = min(doublings, round_ + 2)
            moves = _move_clients(chosen, trial, scale, softened, changed)
            if round_ % 2 == 0 or moves == 0:
                moves += _move_sites(costs, chosen, trial, fixed, changed, totals)
            if moves == 0 and softened == doublings:
                break
        if heaviest(trial.loads) < scale:
            _copy(trial, best)
        rise = math.log(
            _potential(trial.loads, scale, doublings) / _potential(current.loads, scale, doublings)
        )
        if rise / (1 << doublings) < -heat / k * (1 - attempt / trials) * math.log(uniform(state)):
            _copy(trial, current)


@kernel_helper
def _swap_site(
    costs: Floats,
    chosen: Floats,
    siting: Siting,
    fixed: int,
    scale: float,
    changed: Ints,
    state: Ints,
) -> bool:
    """Open a site near a costly client and close another, unless the total would grow too much."""
    sites, labels, loads = siting
    clients, k = chosen.shape
    client = below(state, clients)
    for _ in range(below(state, 3)):
        other = below(state, clients)
        client = other if loads[labels[other]] > loads[labels[client]] else client
    incoming = below(state, costs.shape[1])
    for _ in range(below(state, 2 * k)):
        other = below(state, costs.shape[1])
        incoming = other if costs[client, other] < costs[client, incoming] else incoming
    for site in sites:
        if site == incoming:
            return False

    losses, gain = np.zeros(k), 0.0
    for client in range(clients):
        own, offer, elsewhere = labels[client], costs[client, incoming], np.inf
        paid = chosen[client, own]
        if offer < paid:
            gain += paid - offer
            continue
        for slot in range(k):
            elsewhere = min(elsewhere, np.inf if slot == own else chosen[client, slot])
        losses[own] += min(offer, elsewhere) - paid
    closing, least = fixed, np.inf
    for slot in range(fixed, k):
        noisy = losses[slot] + 0.4 * scale * uniform(state)
        if noisy < least:
            closing, least = slot, noisy
    if losses[closing] - gain > 0.6 * scale * uniform(state) and uniform(state) < 0.97:
        return False

    _open(costs, chosen, siting, closing, incoming)
    loads.fill(0.0)
    for client in range(clients):
        own = labels[client]
        if own == closing or chosen[client, closing] < chosen[client, own]:
            for slot in range(k):
                if chosen[client, slot] < chosen[client, labels[client]]:
                    labels[client] = slot
            changed[own] = changed[labels[client]] = 1
        loads[labels[client]] += chosen[client, labels[client]]
    return True


@kernel_helper
def _move_clients(
    chosen: Floats, siting: Siting, scale: float, doublings: int, changed: Ints
) -> int:
    """One sweep of moves, and of exchanges where a move alone overshoots."""
    _, labels, loads = siting
    clients, k = chosen.shape
    terms, slopes, moves = np.empty(k), np.empty(k), 0
    for slot in range(k):
        terms[slot] = _term(loads[slot] / scale, doublings)
        slopes[slot] = terms[slot] / max(loads[slot], 1e-9 * scale)
    may_exchange = doublings > 2 and clients <= 60 * k
    for client in range(clients):
        own, tempted = labels[client], 0
        paid = chosen[client, own]
        for slot in range(k):
            tempted += slopes[slot] * chosen[client, slot] < slopes[own] * paid
        if tempted == 0:
            continue
        relieved = _term((loads[own] - paid) / scale, doublings)
        best_gain, target, partner = 1e-12 * terms[own], -1, -1
        for slot in range(k):
            if slot == own or slopes[slot] * chosen[client, slot] >= slopes[own] * paid:
                continue
            before, joined = terms[own] + terms[slot], loads[slot] + chosen[client, slot]
            gain = before - relieved - _term(joined / scale, doublings)
            if gain > best_gain:
                best_gain, target, partner = gain, slot, -1
            elif may_exchange and gain <= 0 and chosen[client, slot] < 2 * paid + 0.1 * scale:
                for other in range(clients):
                    if labels[other] == slot:
                        gain = before - _term((joined - chosen[other, slot]) / scale, doublings)
                        gain -= _term((loads[own] - paid + chosen[other, own]) / scale, doublings)
                        if gain > best_gain:
                            best_gain, target, partner = gain, slot, other
        if target < 0:
            continue
        labels[client], moves = target, moves + 1
        loads[own], loads[target] = loads[own] - paid, loads[target] + chosen[client, target]
        if partner >= 0:
            labels[partner] = own
            loads[own] += chosen[partner, own]
            loads[target] -= chosen[partner, target]
        for slot in (own, target):
            changed[slot], terms[slot] = 1, _term(loads[slot] / scale, doublings)
            slopes[slot] = terms[slot] / max(loads[slot], 1e-9 * scale)
    return moves


@kernel_helper
def _move_sites(
    costs: Floats, chosen: Floats, siting: Siting, fixed: int, changed: Ints, totals: Floats
) -> int:
    """Give each changed cluster the free site that serves its members most cheaply."""
    sites, labels, loads = siting
    moves = 0
    for slot in range(fixed, len(sites)):
        if not changed[slot]:
            continue
        changed[slot] = 0
        totals.fill(0.0)
        for client in range(len(labels)):
            if labels[client] == slot:
                row = costs[client]
                for site in range(len(totals)):
                    totals[site] += row[site]
        best, loads[slot] = sites[slot], totals[sites[slot]]
        for site in sites:
            totals[site] = np.inf
        for site in range(len(totals)):
            if totals[site] < loads[slot]:
                best, loads[slot] = site, totals[site]
        if best != sites[slot]:
            _open(costs, chosen, siting, slot, best)
            moves += 1
    return moves


@kernel_helper
def _open(costs: Floats, chosen: Floats, siting: Siting, slot: int, site: int) -> None:
    siting.sites[slot] = site
    for client in range(len(costs)):
        chosen[client, slot] = costs[client, site]


@kernel_helper
def _term(ratio: float, doublings: int) -> float:
    """ratio^(2^doublings), continued as a line above 2 so that it cannot overflow."""
    return raised(min(max(ratio, 1e-3), 2.0), doublings) * (
        1 + (1 << doublings) * max(ratio / 2 - 1, 0.0)
    )


@kernel_helper
def _potential(loads: Floats, scale: float, doublings: int) -> float:
    total = 0.0
    for load in loads:
        total += _term(load / scale, doublings)
    return total


@kernel_helper
def _copy(source: Siting, target: Siting) -> None:
    for slot in range(len(source.sites)):
        target.sites[slot], target.loads[slot] = source.sites[slot], source.loads[slot]
    for client in range(len(source.labels)):
        target.labels[client] = source.labels[client]
