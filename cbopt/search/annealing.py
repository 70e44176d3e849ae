"""Annealing over ejection chains, under penalties for every amount that is out of bounds.

A load's upper limit is a target below the best known. A penalty rises while its limit is broken and
falls while it holds, so the walk keeps to the edge of what is allowed, where the best ones are.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.control.kernels import below, kernel, kernel_helper
from cbopt.search.choices import (
    LOAD,
    LOWER,
    PENALTY,
    POOLED,
    PRICE,
    TOTAL,
    UPPER,
    Choices,
    pooled_excess,
)

_CHAIN_LINKS = 4
_POOLED_STEP = 0.03  # in the logarithm of its price, at each update
_BETTER = 1 - 1e-10  # times the goal; a smaller gain may be rounding
_STEPS_PER_PAIR, _FEWEST_STEPS = 2, 100  # between two updates of the penalties
LARGEST_RISE = 100  # of a penalty within one stage; the next may offer other ways out
# Quantiles of the exponential law spare a logarithm in every step.
TOLERANCES = -np.log((np.arange(1024) + 0.5) / 1024)


class Stage(NamedTuple):
    """A stretch of a cooling cycle, during which the centres stand still."""

    temperature: float
    pull: float  # the weight of priced cost, beside the penalties
    learning: float  # how fast a load's penalty and multiplier follow its overload
    penalty_growth: float  # how fast a demand's penalty rises
    violation_share: float  # the share of the time for which a limit may be broken
    drift: float  # how fast a demand's price follows the penalties that it draws
    steps: int
    is_summed: bool = False  # as in `Groups`


@kernel
def anneal_stage(
    choices: Choices,
    ledger: Floats,
    stage: Stage,
    goal: float,
    labels: Ints,
    best: Ints,
    state: Ints,
) -> float:
    """Walk on from `labels`. The least objective that met all limits is returned.

    If that is below `goal`, its labels are left in `best`.
    """
    (points, places), k, width = choices.groups.shape, len(ledger), ledger.shape[1]
    # A pair is a point's place in its choices. A last row of zeros stands for no pair.
    groups, counts, nothing = choices.groups.reshape(-1), choices.counts, points * places
    amounts, listed = np.zeros((nothing + 1, width)), choices.amounts.reshape(-1, width)
    movable, current, pairs = np.empty(nothing, np.int64), np.empty(points, np.int64), 0
    owners, sizes, room = np.empty(nothing, np.int64), np.zeros(k, np.int64), np.zeros(k, np.int64)
    for point in range(points):
        current[point] = point * places
        for pair in range(point * places, point * places + counts[point]):
            for amount in range(width):
                amounts[pair, amount] = listed[pair, amount]
            if counts[point] > 1:
                movable[pairs], owners[pair], pairs = pair, point, pairs + 1
                room[groups[pair]] += 1
    # Each group's movable members lie together, with room for all that may join.
    members, slots, starts = (
        np.empty(pairs, np.int64),
        np.empty(points, np.int64),
        np.zeros_like(room),
    )
    for group in range(1, k):
        starts[group] = starts[group - 1] + room[group - 1]
    for point in range(points):
        if counts[point] > 1:
            slots[point] = starts[labels[point]] + sizes[labels[point]]
            members[slots[point]] = point
            sizes[labels[point]] += 1

    chain, pull = np.empty(_CHAIN_LINKS + 1, np.int64), stage.pull
    faults = count_faults(ledger, 0, k, stage, goal)
    goal, faults = record(ledger, stage, goal, faults, 0.0, labels, best)
    epoch_steps, ceilings = max(_STEPS_PER_PAIR * pairs, _FEWEST_STEPS), np.empty((k, width))
    for group in range(k):
        for amount in range(width):
            ceilings[group, amount] = LARGEST_RISE * ledger[group, amount, PENALTY]
    for _ in range(max(stage.steps // epoch_steps, 1)):
        for _ in range(epoch_steps if pairs else 0):
            pair = movable[below(state, pairs)]
            left = current[owners[pair]]
            if left == pair:
                continue
            # Each point pushes one out of the group that it joins, until the chain ends or closes.
            origin, length = groups[left], 0
            allowance = stage.temperature * TOLERANCES[below(state, 1024)]
            emptying = _change(ledger, amounts, pull, origin, nothing, left)
            for link in range(_CHAIN_LINKS):
                chain[link], group = pair, groups[pair]
                if emptying + _change(ledger, amounts, pull, group, pair, nothing) < allowance:
                    length = link + 1
                    break
                if sizes[group] == 0:
                    break
                point = members[starts[group] + below(state, sizes[group])]
                allowance -= _change(ledger, amounts, pull, group, pair, current[point])
                if emptying > allowance + 2 * stage.temperature - pull * _value(
                    ledger, amounts, group, current[point]
                ):
                    break
                for back in range(point * places, point * places + counts[point]):
                    if groups[back] == origin:
                        if _change(ledger, amounts, pull, origin, back, left) < allowance:
                            chain[link + 1], length = back, link + 2
                        break
                if length:
                    break
                pair = point * places + below(state, counts[point] - 1)
                pair += pair >= current[point]
                revisits = groups[pair] == origin
                for earlier in range(link + 1):
                    revisits |= groups[chain[earlier]] == groups[pair]
                if revisits:
                    break

            # At temperature 0 no price can keep a pooled limit, so a chain must not break it.
            for amount in range(1, width if length and stage.temperature == 0 else 0):
                beyond = pooled_excess(ledger, amount)
                for pair in chain[:length]:
                    beyond += amounts[pair, amount] - amounts[current[owners[pair]], amount]
                length = 0 if beyond > 0 else length
            for link in range(length):
                pair = chain[link]
                point, target = owners[pair], groups[pair]
                source = labels[point]
                for group, moved, sign in ((source, current[point], -1), (target, pair, 1)):
                    faults -= count_faults(ledger, group, group + 1, stage, goal)
                    for amount in range(width):
                        ledger[group, amount, TOTAL] += sign * amounts[moved, amount]
                    faults += count_faults(ledger, group, group + 1, stage, goal)
                sizes[source] -= 1
                last = members[starts[source] + sizes[source]]
                members[slots[point]], slots[last] = last, slots[point]
                slots[point], sizes[target] = starts[target] + sizes[target], sizes[target] + 1
                members[slots[point]], labels[point], current[point] = point, target, pair
            if faults == 0 and stage.temperature > 0:  # a descent need copy only its last labels
                goal, faults = record(ledger, stage, goal, faults, 0.0, labels, best)
        goal, faults = record(ledger, stage, goal, faults, 0.0, labels, best)
        adapt(ledger, stage, ceilings)
    return goal


@kernel_helper
def _change(
    ledger: Floats, amounts: Floats, pull: float, group: int, joining: int, leaving: int
) -> float:
    """The change of energy when one pair joins a group and another leaves it."""
    change = 0.0
    for amount in range(ledger.shape[1]):
        added, before = (
            amounts[joining, amount] - amounts[leaving, amount],
            ledger[group, amount, TOTAL],
        )
        lower, upper = ledger[group, amount, LOWER], ledger[group, amount, UPPER]
        was = max(max(before - upper, lower - before), 0.0)
        now = max(max(before + added - upper, lower - before - added), 0.0)
        change += pull * ledger[group, amount, PRICE] * added
        change += ledger[group, amount, PENALTY] * (now - was)
    return change


@kernel_helper
def _value(ledger: Floats, amounts: Floats, group: int, pair: int) -> float:
    """The pair's priced cost, which is about what its point will pay in any other group."""
    value = 0.0
    for amount in range(ledger.shape[1]):
        value += ledger[group, amount, PRICE] * amounts[pair, amount]
    return value


@kernel_helper
def count_faults(ledger: Floats, first: int, end: int, stage: Stage, goal: float) -> int:
    """The broken limits of these groups, and their loads that are no better than `goal`."""
    faults = 0
    for group in range(first, end):
        faults += (ledger[group, LOAD, TOTAL] >= goal * _BETTER) & (not stage.is_summed)
        for amount in range(1, ledger.shape[1]):
            used = ledger[group, amount, TOTAL]
            faults += (used > ledger[group, amount, UPPER]) | (used < ledger[group, amount, LOWER])
    return faults


@kernel_helper
def record(
    ledger: Floats, stage: Stage, goal: float, faults: int, extra: float, labels: Ints, best: Ints
) -> tuple[float, int]:
    """Keep the labels if they meet every limit and beat the goal. The goal and the faults are
    returned. `extra` counts toward a summed objective."""
    if faults:
        return goal, faults
    value = extra
    for group in range(len(ledger)):
        load = ledger[group, LOAD, TOTAL]
        value = value + load if stage.is_summed else max(value, load)
    for amount in range(1, ledger.shape[1]):
        value = np.inf if pooled_excess(ledger, amount) > 0 else value
    if value >= goal * _BETTER:
        return goal, faults
    for point in range(len(labels)):
        best[point] = labels[point]
    return value, count_faults(ledger, 0, len(ledger), stage, value)


@kernel_helper
def adapt(ledger: Floats, stage: Stage, ceilings: Floats) -> None:
    k, total = len(ledger), 0.0
    rise, fall = (
        math.exp(stage.penalty_growth),
        math.exp(-stage.penalty_growth * stage.violation_share),
    )
    for amount in range(1, ledger.shape[1]):
        if ledger[0, amount, POOLED] < np.inf:
            _adapt_pooled(ledger, amount, stage)
    for group in range(k):
        if ledger[group, LOAD, TOTAL] > ledger[group, LOAD, UPPER]:
            ledger[group, LOAD, PRICE] *= 1 + stage.learning
        ledger[group, LOAD, PRICE] += stage.learning * 0.02
        total += ledger[group, LOAD, PRICE]
        for amount in range(1, ledger.shape[1]):
            if ledger[0, amount, POOLED] < np.inf:
                continue
            used, penalty = ledger[group, amount, TOTAL], ledger[group, amount, PENALTY]
            side = int(used > ledger[group, amount, UPPER]) - int(
                used < ledger[group, amount, LOWER]
            )
            ledger[group, amount, PENALTY] = min(
                penalty * (rise if side else fall), ceilings[group, amount]
            )
            price = ledger[group, amount, PRICE]
            ledger[group, amount, PRICE] = price + stage.drift * (
                side * penalty / stage.pull - price
            )
    for group in range(k):
        ledger[group, LOAD, PRICE] *= k / total
        # The floor keeps a group with a low multiplier from being overloaded for free.
        ledger[group, LOAD, PENALTY] = max(ledger[group, LOAD, PRICE], 0.1)


@kernel_helper
def _adapt_pooled(ledger: Floats, amount: int, stage: Stage) -> None:
    """A pooled limit has no penalty. Its price follows it closely instead, so that the sum wavers
    about the limit. The price stays between one that the walk would not notice and one that
    outweighs any cost."""
    factor = math.exp(_POOLED_STEP * (1 if pooled_excess(ledger, amount) > 0 else -0.5))
    unnoticed = 0.1 * stage.temperature / stage.pull
    price = min(max(ledger[0, amount, PRICE], unnoticed) * factor, 1e12 * unnoticed)
    for group in range(len(ledger)):
        ledger[group, amount, PRICE] = price
