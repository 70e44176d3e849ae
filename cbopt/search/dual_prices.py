"""Dual prices for capacities: a point belongs where multiplier x cost + price x demand is least.

It is the method of multipliers, a point at a time. A group grows dearer with every point that it
takes, which separates tied groups, and after each sweep with how far it is outside its limits.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.control.kernels import below, kernel, kernel_helper
from cbopt.search.choices import LOAD, LOWER, POOLED, PRICE, TOTAL, UPPER, Choices, pooled_excess

_PUSH = 0.5  # of a full update of the multipliers, which would oscillate while centres move
_LARGEST_LEAD = 0.3  # in a multiplier's logarithm, for one sweep; other prices must keep up
_LEAST_RESPONSE = 0.03  # added to a multiplier, so that a light group's prices still move
_BLOCK = 16  # neighbouring points share the cost of a cache miss


class Stiffness(NamedTuple):
    """How fast prices answer a change of the totals."""

    load: float  # of a multiplier's logarithm
    demands: Floats  # by group and amount, for a multiplier of 1
    floor: float  # the least multiplier, as a share of the largest


@kernel
def sweep_prices(
    choices: Choices, ledger: Floats, stiffness: Stiffness, sweeps: int, labels: Ints, state: Ints
) -> None:
    """Move points to cheaper groups, and update `labels` and the ledger's totals and prices."""
    (groups, amounts, _, counts), rate = choices, stiffness.load
    points, width = len(labels), ledger.shape[1]
    picks, order = np.zeros(points, np.int64), np.arange((points + _BLOCK - 1) // _BLOCK)
    # By group and demand: the price of the upper limit, that of the lower one, and how fast both
    # move. The dual price is the positive part of the first plus the negative part of the second.
    terms = np.empty((len(ledger), width, 3))
    for _ in range(sweeps):
        _push(ledger, stiffness, terms)
        for at in range(len(order)):  # a fixed order would repeat its errors in every sweep
            other = below(state, at + 1)
            order[at], order[other] = order[other], order[at]
        for at in range(len(order)):
            first = int(order[at]) * _BLOCK
            for point in range(first, min(first + _BLOCK, points)):
                own, rival, paid, least = picks[point], -1, 0.0, np.inf
                for place in range(counts[point] if counts[point] > 1 else 0):
                    score = 0.0
                    for amount in range(width):
                        price = ledger[groups[point, place], amount, PRICE]
                        score += price * amounts[point, place, amount]
                    if place == own:
                        paid = score
                    elif score < least:
                        rival, least = place, score
                if rival < 0 or least >= paid:
                    continue
                source, target = groups[point, own], groups[point, rival]
                fall = math.expm1(-rate * amounts[point, own, LOAD])
                rise = math.expm1(min(rate * amounts[point, rival, LOAD], 30.0))
                change = ledger[source, LOAD, PRICE] * fall + ledger[target, LOAD, PRICE] * rise
                change /= rate
                for amount in range(1, width):
                    leaving, joining = amounts[point, own, amount], amounts[point, rival, amount]
                    if ledger[0, amount, POOLED] < np.inf:
                        added = joining - leaving
                        change += added * _price(terms, 0, amount, added / 2)
                        continue
                    change -= leaving * _price(terms, source, amount, -leaving / 2)
                    change += joining * _price(terms, target, amount, joining / 2)
                if change >= 0:
                    continue
                picks[point], labels[point] = rival, target
                for group, place, sign, growth in (
                    (source, own, -1, fall),
                    (target, rival, 1, rise),
                ):
                    ledger[group, LOAD, TOTAL] += sign * amounts[point, place, LOAD]
                    ledger[group, LOAD, PRICE] = max(
                        ledger[group, LOAD, PRICE] * (1 + growth), 1e-99
                    )
                    for amount in range(1, width):
                        added = sign * amounts[point, place, amount]
                        ledger[group, amount, TOTAL] += added
                        _reprice(ledger, terms, group, amount, added)


@kernel_helper
def _reprice(ledger: Floats, terms: Floats, group: int, amount: int, added: float) -> None:
    """Follow a change of the group's total. A pooled amount has its terms in the first group."""
    is_pooled = ledger[0, amount, POOLED] < np.inf
    first, end = (0, len(ledger)) if is_pooled else (group, group + 1)
    terms[first, amount, 0] += terms[first, amount, 2] * added
    terms[first, amount, 1] += terms[first, amount, 2] * added
    for each in range(first, end):
        ledger[each, amount, PRICE] = _price(terms, first, amount, 0.0)


@kernel_helper
def _push(ledger: Floats, stiffness: Stiffness, terms: Floats) -> None:
    """Update the multipliers, keep their mean at 1, and set the terms for the next sweep."""
    floor, k = stiffness.floor, len(ledger)
    level, mass, largest, total = 0.0, 0.0, 0.0, 0.0
    for group in range(k):
        level += ledger[group, LOAD, PRICE] * ledger[group, LOAD, TOTAL]
        mass += ledger[group, LOAD, PRICE]
    for group in range(k):
        lead = _PUSH * stiffness.load * (ledger[group, LOAD, TOTAL] - level / mass)
        terms[group, LOAD, 0] = ledger[group, LOAD, PRICE]
        ledger[group, LOAD, PRICE] *= math.exp(min(max(lead, -_LARGEST_LEAD), _LARGEST_LEAD))
        largest = max(largest, ledger[group, LOAD, PRICE])
    for group in range(k):
        ledger[group, LOAD, PRICE] = max(ledger[group, LOAD, PRICE], floor * largest)
        total += ledger[group, LOAD, PRICE]
    for group in range(k):
        # A group that must keep its members needs a dual price that grows with its multiplier.
        ledger[group, LOAD, PRICE] *= k / total
        growth = math.sqrt(ledger[group, LOAD, PRICE] / terms[group, LOAD, 0])
        for amount in range(1, ledger.shape[1]):
            if ledger[0, amount, POOLED] < np.inf:
                continue
            price, used = (
                ledger[group, amount, PRICE] * min(growth, 2.0),
                ledger[group, amount, TOTAL],
            )
            terms[group, amount, 2] = stiffness.demands[group, amount] * (
                ledger[group, LOAD, PRICE] + _LEAST_RESPONSE
            )
            for side, limit in enumerate((UPPER, LOWER)):
                beyond = used - ledger[group, amount, limit]
                terms[group, amount, side] = price + _PUSH * terms[group, amount, 2] * beyond
            _reprice(ledger, terms, group, amount, 0.0)
    for amount in range(1, ledger.shape[1]):
        if ledger[0, amount, POOLED] < np.inf:
            rate = terms[0, amount, 2] = stiffness.demands[0, amount]
            push = _PUSH * rate * pooled_excess(ledger, amount)
            terms[0, amount, 0], terms[0, amount, 1] = ledger[0, amount, PRICE] + push, np.inf
            _reprice(ledger, terms, 0, amount, 0.0)


@kernel_helper
def _price(terms: Floats, group: int, amount: int, shift: float) -> float:
    """Positive against the upper limit, negative against the lower, and 0 between them."""
    shift *= terms[group, amount, 2]
    return max(terms[group, amount, 0] + shift, 0.0) + min(terms[group, amount, 1] + shift, 0.0)
