"""Bounds under capacities. Each centre has a dual price on a unit of each demand.

A positive one charges against the upper limit and a negative one against the lower. A solution that
meets the limits is charged no more than `refunds` gives back, so any dual prices give a bound.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, row_blocks
from cbopt.certificates.sites import bound_from_discounts
from cbopt.problem.rules import Limits
from cbopt.problem.rules.labelling import MISSING

_ROUNDING = 1e-12  # of the sums' sizes; rounding error must never make a proof


class PricedMoves(NamedTuple):
    """The limit of `Moves` is one more row, with a dual price on each move."""

    homes: Ints
    at_most: int
    price: float

    def charges(self, rows: slice, columns: int) -> Floats:
        homes = self.homes[rows, None]
        return np.asarray(self.price * ((homes != np.arange(columns)) & (homes != MISSING)))


def refunds(limits: Limits, duals: Floats) -> Floats:
    """For each column, the most that a group within its limits can pay."""
    at_limit = np.where(duals > 0, limits.upper, np.where(duals < 0, limits.lower, 0.0))
    paid = duals * at_limit
    return np.asarray((paid + _ROUNDING * abs(paid)).sum(axis=1))


def charges(limits: Limits, duals: Floats, rows: slice = slice(None)) -> Floats:
    """What each of these rows would be charged at each column."""
    demands = limits.demands[rows]
    if demands.shape[1] == 1:
        return np.asarray(demands[:, 0] @ duals.T)
    return np.asarray(np.einsum("jir,ir->ji", demands, duals))


def capacity_bound(
    costs: Floats,
    limits: Limits,
    multipliers: Floats,
    duals: Floats,
    moves: PricedMoves | None = None,
) -> float:
    """Given centres: (sum_j min_i (w[i] c[j,i] + v[i] d[j,i]) - refunds) / sum(w).

    With every multiplier 0 the objective plays no part, and a positive sum proves that nothing
    meets the limits. The bound is then inf.
    """
    multipliers, total = np.maximum(multipliers, 0.0), -float(refunds(limits, duals).sum())
    total -= moves.price * moves.at_most * (1 + _ROUNDING) if moves else 0.0
    for rows in row_blocks(*costs.shape):
        allowed = costs[rows] < np.inf
        paid = np.where(allowed, costs[rows], 0.0) * multipliers + charges(limits, duals, rows)
        paid += moves.charges(rows, costs.shape[1]) if moves else 0.0
        least = paid.min(axis=1, where=allowed, initial=np.inf)
        total += float((least - _ROUNDING * abs(least)).sum()) if least.max() < np.inf else np.inf
    if not total > 0:
        return 0.0
    return float(total / multipliers.sum()) if multipliers.any() else np.inf


def usable_under_capacities(
    costs: Floats, limits: Limits, multipliers: Floats, duals: Floats, target: float
) -> Bools:
    """The pairs that a schedule within `target` can use, by their reduced costs."""
    allowed = costs < np.inf
    paid = np.where(allowed, costs, 0.0) * multipliers + charges(limits, duals)
    least = paid.min(axis=1, where=allowed, initial=np.inf, keepdims=True)
    room = target * multipliers.sum() + refunds(limits, duals).sum() - least.sum()
    return np.asarray((costs <= target) & (paid - least <= room + 1e-9 * abs(least).sum()))


def site_discounts(costs: Floats, limits: Limits, prices: Floats, duals: Floats) -> Floats:
    """For each site, at least the most of sum (u[j] - c[j,i]) over clients within its limits."""
    discounts = refunds(limits, duals)
    for rows in row_blocks(*costs.shape):
        margins = prices[rows, None] - costs[rows] - charges(limits, duals, rows)
        discounts += (1 + _ROUNDING) * np.maximum(margins, 0).sum(axis=0)
    return discounts


def capacity_total_bound(
    costs: Floats, limits: Limits, prices: Floats, duals: Floats, k: int, fixed: Sequence[int] = ()
) -> float:
    """`sites.total_cost_bound`, where exactly k sites open and each keeps within its limits."""
    discounts = site_discounts(costs, limits, prices, duals)
    return max(bound_from_discounts(prices, discounts, k, fixed), 0.0)


def best_duals(margins: Floats, demands: Floats, lower: Any, upper: Any) -> Floats:
    """For each row of margins, the price v that makes sum max(0, margin - v demand) + refund least.

    It is the margin per unit of demand at which a fractional knapsack is just full.
    """
    demands = np.broadcast_to(demands, margins.shape)
    used = np.einsum("ij,ij->i", margins > 0, demands)
    goals, duals = np.clip(used, lower, upper), np.zeros(len(margins))
    if len(rows := np.flatnonzero(goals != used)):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = np.where(demands[rows] > 0, margins[rows] / demands[rows], -np.inf)
        order, each = np.argsort(-ratios, axis=1), np.arange(len(rows))
        filled = np.take_along_axis(demands[rows], order, axis=1).cumsum(axis=1)
        last = np.minimum(
            (filled < goals[rows, None]).sum(axis=1), np.isfinite(ratios).sum(axis=1) - 1
        )
        duals[rows] = np.nan_to_num(ratios[each, order[each, last]], posinf=0.0, neginf=0.0)
    return np.where(upper < np.inf, duals, np.minimum(duals, 0))
