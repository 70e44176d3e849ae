"""What multipliers, prices and dual prices prove for a cost matrix, in floating point.

Evidence is scaled so that nothing underflows, and each sum is less its worst rounding.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.problem.rules import Moves
from cbopt.verification.facts import Facts
from cbopt.verification.site_knapsacks import fall_short

_ROUNDING = 2e-14  # of the sizes of a sum's terms
_UNDERFLOW = 1e-315  # more than all products together can gain by being too small for a float


def largest_job(facts: Facts) -> float:
    """Every row goes somewhere."""
    return max(float(costs.min(axis=1).max()) for _, _, costs in facts.pieces())


def has_job_of(facts: Facts, cost: float) -> bool:
    """Whether some row costs at least so much wherever it goes. It may read far fewer pairs."""
    pieces = facts.pieces(np.full(facts.count, cost))
    return any(costs.min(axis=1).max() >= cost for _, _, costs in pieces)


def weighted_mean(facts: Facts, multipliers: Floats, duals: Floats, move_price: float) -> float:
    """The heaviest load is at least a weighted mean of the loads. A solution within its limits pays
    no more at the dual prices than is refunded, so adding the one less the other keeps that true.
    The limit on moves is priced likewise. If the sum is above 0 with no multiplier at all, there is
    no solution."""
    multipliers = np.maximum(multipliers, 0)
    move_price = 0.0 if facts.most_moves is None else max(move_price, 0.0)
    if not (scale := max(multipliers.max(), abs(duals).max(initial=0), move_price)):
        return 0.0
    multipliers, duals, move_price = multipliers / scale, duals / scale, move_price / scale
    total = -_refunds(facts, duals).sum() - _UNDERFLOW
    total -= move_price * (facts.most_moves or 0) * (1 + _ROUNDING)
    for rows, columns, costs in facts.pieces():
        allowed = costs < np.inf
        paid = np.where(allowed, costs, 0) * (multipliers[columns] * (1 - _ROUNDING))
        if move_price:
            paid += move_price * (1 - _ROUNDING) * _is_move(facts, rows)[:, columns]
        paid += _charges(facts, duals, rows, columns)
        total += paid.min(1, where=allowed, initial=np.inf).sum()
    if not total > 0:
        return 0.0
    return _in_units(facts, total / multipliers.sum()) if multipliers.any() else math.inf


def mean_by_prices(facts: Facts, prices: Floats, duals: Floats) -> float:
    """A client pays at least its price, less the discounts max(0, price - cost) of the open sites.
    The heaviest of the k loads is at least a k-th of that total. Capacities are as above."""
    discounts, raised = _refunds(facts, duals), prices + _ROUNDING * abs(prices)
    # A negative dual price can make a pair worth while that costs more than its row's price.
    for rows, columns, costs in facts.pieces(None if (duals < 0).any() else raised):
        offers = raised[rows, None] - costs - _charges(facts, duals, rows, columns)
        discounts[columns] += np.maximum(offers, 0).sum(axis=0)
    fixed, others = discounts[facts.fixed], -np.sort(-np.delete(discounts, facts.fixed))
    opened = np.append(fixed, others[: max(facts.k - len(fixed), 0)])
    sizes = abs(prices).sum() + abs(opened).sum()
    total = prices.sum() - opened.sum() - 10 * _ROUNDING * sizes - _UNDERFLOW
    return _in_units(facts, max(total, 0.0) / facts.k)


def by_knapsacks(facts: Facts, prices: Floats, duals: Floats, load: float) -> float:
    """`load`, if no k sites within it and within their limits collect all the prices; or else 0."""
    margins = (
        prices[:, None] - _charges(facts, duals, slice(None), slice(None)) + np.zeros(facts.width)
    )
    is_refuted = 0 < load < math.inf and fall_short(
        facts, prices, margins, _refunds(facts, duals), load
    )
    return load if is_refuted else 0.0


def has_cover(facts: Facts) -> bool | None:
    """Whether some k sites leave every client an allowed one; None if that is hard to tell."""
    allowed, choices = facts.costs < np.inf, [facts.fixed]
    for _ in range(min(20_000, 1 + 10**9 // allowed.size)):
        if not choices:
            return False
        unserved = allowed[~allowed[:, (sites := choices.pop())].any(axis=1)]
        if len(unserved) == 0 and len(sites) <= facts.k:
            return True
        served = unserved.sum(axis=0)
        if len(sites) < facts.k and (facts.k - len(sites)) * served.max() >= len(unserved):
            options = np.flatnonzero(unserved[unserved.sum(axis=1).argmin()])
            choices += [[*sites, site] for site in options[np.argsort(served[options])]]
    return None


def _refunds(facts: Facts, duals: Floats) -> Floats:
    """By column. A positive price is refunded at the upper limit, a negative one at the lower."""
    refunds = np.zeros(facts.width)
    for band, dual in zip(facts.bands, duals.T, strict=False):
        refund = dual * np.where(dual > 0, band.most, band.least)
        refunds += refund + _ROUNDING * abs(refund)
    return refunds


def _charges(facts: Facts, duals: Floats, rows: Any, columns: Any) -> Floats | float:
    pairs = zip(facts.bands, duals[columns].T, strict=False)
    return sum(
        band.demands[rows][:, columns] * (dual - _ROUNDING * abs(dual)) for band, dual in pairs
    )


def _is_move(facts: Facts, rows: Any) -> Bools:
    """By row and column. A new row is never a move."""
    labelling, homes = facts.of(Moves)[0].current
    groups = labelling.codes[rows, None]
    return np.asarray((groups >= 0) & (np.append(homes, -1)[groups] != np.arange(facts.width)))


def _in_units(facts: Facts, bound: float) -> float:
    """Loads are multiples of the unit, so a bound rises to the next one."""
    if not facts.unit or bound == math.inf:
        return float(bound)
    return float(math.ceil(Fraction(bound * (1 - 1e-12)) / facts.unit) * facts.unit)
