"""What the kernels work on: each point's few best groups, and a ledger of each group's sums."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, rows_of, smallest_in_groups
from cbopt.control.kernels import NO_TAG, kernel, kernel_helper, tag_mask
from cbopt.problem.rules import Limits

LOAD = 0  # the first amount; the demands follow it
# A ledger has these numbers for each group and amount. The price of a load is its multiplier, and
# that of a demand is the dual price of its limits. `POOLED` limits the sum over all the groups; an
# amount that has such a limit has no other, and one price for all groups.
TOTAL, LOWER, UPPER, PRICE, PENALTY, POOLED = range(6)
_UNLIMITED = (0.0, -np.inf, np.inf, 0.0, 0.0, np.inf)
_BORDERS = 4  # of a typical group


class Choices(NamedTuple):
    """A row per point: its own group first, and then others in order of their priced cost."""

    groups: Ints
    amounts: Floats  # what the point adds to each of those groups
    regrets: Floats  # the priced cost of each, less the least; inf in an unused place
    counts: Ints  # of the places that are used

    @classmethod
    def blank(cls, points: int, places: int, amounts: int) -> "Choices":
        shape = (points, places)
        return cls(
            np.zeros(shape, np.int64),
            np.zeros((*shape, amounts)),
            np.zeros(shape),
            np.zeros(points, np.int64),
        )

    def take(self, rows: Ints | slice) -> "Choices":
        return rows_of(self, rows)


class Table(NamedTuple):
    """Costs and demands by row and column, with the row of each point and column of each group."""

    costs: Floats
    demands: Floats  # as in `Limits`
    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, costs: Floats, demands: Floats) -> "Table":
        """With a row for each point, and a column for each group."""
        return cls(frozen(costs), frozen(demands), *map(np.arange, costs.shape))

    def dense(self) -> tuple[Floats, Floats]:
        """The costs and the demands by point and group."""
        costs, demands, rows, columns = self
        own = demands[rows] if demands.shape[1] == 1 else demands[np.ix_(rows, columns)]
        shape = (len(rows), len(columns), demands.shape[2])
        return costs[np.ix_(rows, columns)], np.broadcast_to(own, shape)


def new_ledger(limits: Limits) -> Floats:
    """For a group at each column of `limits`. A lower limit of 0 can never bind, so is none."""
    ledger = np.tile(_UNLIMITED, (len(limits.lower), 1 + limits.width, 1))
    ledger[:, LOAD, PRICE] = 1.0
    ledger[:, 1:, LOWER] = np.where(limits.lower > 0, limits.lower, -np.inf)
    ledger[:, 1:, UPPER] = limits.upper
    return ledger


def with_amount(ledger: Floats, at: int | None = None) -> Floats:
    """The ledger with one more amount, by default the last, which has no limits yet."""
    return np.insert(ledger, ledger.shape[1] if at is None else at, _UNLIMITED, axis=1)


def excess(ledger: Floats) -> Floats:
    """How far each group's demands are outside their limits, with its part of a pooled excess."""
    totals, lower, upper = (ledger[:, 1:, column] for column in (TOTAL, LOWER, UPPER))
    pooled = np.maximum(totals.sum(axis=0) - ledger[0, 1:, POOLED], 0) / len(ledger)
    return np.asarray(np.maximum(totals - upper, 0) + np.maximum(lower - totals, 0) + pooled)


def in_doubt(choices: Choices, k: int, count: int) -> Ints:
    """Those that lose least by moving: `count` of each group, and some on each border.

    A short border may be the only way from a full region to one with room.
    """
    if choices.groups.shape[1] == 1:
        return np.zeros(0, np.int64)
    own, rivals = choices.groups[:, 0], choices.groups[:, 1]
    losses = choices.regrets[:, 1] - choices.regrets[:, 0]
    nearest = smallest_in_groups(losses, own, np.full(k, count))
    pairs, borders = np.unique(own * k + rivals, return_inverse=True)
    quotas = np.full(len(pairs), count // _BORDERS + 1)
    return np.union1d(nearest, smallest_in_groups(losses, borders, quotas))


@kernel
def shortlist(table: Table, ledger: Floats, cut: float, labels: Ints, choices: Choices) -> None:
    """Fill in `choices` up to a regret of `cut`, and add the points to the ledger's totals.

    A point whose label is negative or forbidden gets its best group instead.
    """
    (costs, demands, rows, columns), (groups, amounts, regrets, counts) = table, choices
    k, places, capacities = len(columns), groups.shape[1], demands.shape[2]
    varies, keys, mask = demands.shape[1] > 1, np.empty(k, np.int64), tag_mask(k)
    scores, prices = np.empty(k), np.empty((1 + capacities, k))
    for group in range(k):  # by amount, so that the loops over groups vectorise
        for amount in range(1 + capacities):
            prices[amount, group] = ledger[group, amount, PRICE]
    for point, row in enumerate(rows):
        for group in range(k):
            scores[group] = prices[LOAD, group] * costs[row, columns[group]]
        for at in range(capacities):
            for group in range(k if varies else 0):
                scores[group] += prices[1 + at, group] * demands[row, columns[group], at]
            demand = demands[row, 0, at]
            for group in range(0 if varies else k):
                scores[group] += prices[1 + at, group] * demand
        # Ties go to a different group for each point, and not all to the first.
        turn = ((row * 2654435761) % 4294967296 * (mask + 1)) >> 32
        key = NO_TAG
        for group in range(k):
            keys[group] = _sortable(scores[group], group ^ turn, mask)
            key = min(key, keys[group])
        best = (key & mask) ^ turn
        if labels[point] < 0 or scores[labels[point]] == np.inf:
            labels[point] = best
        own, least, count = labels[point], scores[best], 1
        groups[point, 0], regrets[point, 0], keys[own] = own, scores[own] - least, NO_TAG
        while count < places:
            key = NO_TAG
            for group in range(k):
                key = min(key, keys[group])
            group = (key & mask) ^ turn
            if key == NO_TAG or not scores[group] - least <= min(cut, 1e308):
                break
            groups[point, count], regrets[point, count] = group, scores[group] - least
            keys[group], count = NO_TAG, count + 1
        counts[point] = count
        for place in range(count, places):
            regrets[point, place] = np.inf
        for place in range(count):
            column = columns[groups[point, place]]
            amounts[point, place, LOAD] = costs[row, column]
            for at in range(capacities):
                amounts[point, place, 1 + at] = demands[row, column if varies else 0, at]
        for amount in range(1 + capacities):
            ledger[own, amount, TOTAL] += amounts[point, 0, amount]


@kernel_helper
def pooled_excess(ledger: Floats, amount: int) -> float:
    """How far the sum over all groups is above its limit; negative if it is below."""
    beyond = -ledger[0, amount, POOLED]
    for group in range(len(ledger) if beyond > -np.inf else 0):
        beyond += ledger[group, amount, TOTAL]
    return float(beyond)


@kernel_helper
def _sortable(score: float, tag: int, mask: int) -> int:
    """`tagged` for a number of either sign, so that a least score is found without a branch."""
    bits: int = np.float64(score).view(np.int64)  # type: ignore[assignment]
    return ((bits ^ ((bits >> 63) & NO_TAG)) & ~mask) | tag
