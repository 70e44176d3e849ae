"""Many knapsacks over the same items at once, a row each, all with a room of 1."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints

_WEIGHTLESS = 1e-9  # a smaller size counts as 0
_MOST_BRANCHINGS, _MOST_PACKINGS_PER_ROW = 200, 500
MAX_RECORDED = 62  # branchings that an integer can record


def may_collect_at(sizes: Floats, prices: Floats, rates: Floats) -> Bools:
    """Whether each row may collect 1. Whatever the rate, a packing collects no more than the room
    is worth at that rate, plus every surplus of a price over the worth of its size."""
    surpluses = sizes * -rates[:, None]
    surpluses += prices
    return np.asarray(rates + np.maximum(surpluses, 0, out=surpluses).sum(axis=1) >= 1)


class Knapsacks(NamedTuple):
    """Each row's items by falling yield, which is price per size. An item of negative size is
    packed beforehand, and adds to the room."""

    is_free: Bools  # in the items' own order
    order: Ints
    sizes: Floats
    prices: Floats
    filled: Floats  # by the items before this one
    collected: Floats  # likewise, and by the free ones
    rooms: Floats
    breaks: Ints  # the first item that a greedy packing leaves out

    @classmethod
    def of(cls, sizes: Floats, prices: Floats) -> "Knapsacks":
        rows, count = sizes.shape
        rooms, is_free = 1 - np.minimum(sizes, 0).sum(axis=1), sizes < _WEIGHTLESS
        is_choice = ~is_free & (sizes <= rooms[:, None]) & (prices > 0)
        # The other items, and one more to end each row, become worthless and too large.
        all_sizes, all_prices = np.empty((rows, count + 1)), np.zeros((rows, count + 1))
        all_sizes[:] = 2 * rooms[:, None]
        np.copyto(all_sizes[:, :-1], sizes, where=is_choice)
        np.copyto(all_prices[:, :-1], prices, where=is_choice)
        order = np.argsort(-all_prices / all_sizes)
        flat = order + (count + 1) * np.arange(rows)[:, None]
        sizes, all_prices = all_sizes.take(flat), all_prices.take(flat)
        filled, collected = _before(sizes), _before(all_prices) + (is_free @ prices)[:, None]
        breaks = np.count_nonzero(filled <= rooms[:, None], axis=1) - 1
        return cls(is_free, order, sizes, all_prices, filled, collected, rooms, breaks)

    @property
    def rates(self) -> Floats:
        """The best for `may_collect_at`."""
        at = np.arange(len(self.rooms)), self.breaks
        return np.asarray(self.prices[at] / self.sizes[at])

    def may_collect(self) -> Bools:
        """Whether each row may collect 1. Where that stays in doubt, it may."""
        values, _, in_doubt = self._branch(1.0, 1.0, _MOST_BRANCHINGS)
        return (values >= 1) | in_doubt

    def packings(self, branchings: int = MAX_RECORDED) -> Bools:
        """The items of the richest packing that is found in each row."""
        turns, (rows, width) = self._branch(0.0, np.inf, branchings)[1], self.order.shape
        is_packed = np.arange(width) < self.breaks[:, None]
        at, steps = np.nonzero(turns[:, None] >> np.arange(branchings) & 1)
        is_packed[at, self.breaks[at] + _offset(steps)] ^= True
        members = np.zeros((rows, width), bool)
        np.put_along_axis(members, self.order, is_packed, axis=1)
        return members[:, :-1] | self.is_free

    def _branch(self, floor: float, enough: float, steps: int) -> tuple[Floats, Ints, Bools]:
        """Turn the greedy choice of each item about the break, outward (Pisinger's expanding core).

        A packing is dropped if it cannot reach `floor`, or its row's best. Returned are the best
        values, their turns as bits, and the rows that are unfinished and short of `enough`.
        """
        sizes, prices, breaks = self.sizes, self.prices, self.breaks
        rows, last = np.arange(len(breaks)), sizes.shape[1] - 1
        spare, value = self.rooms - self.filled[rows, breaks], self.collected[rows, breaks]
        best, (turns, best_turns) = value.copy(), np.zeros((2, len(rows)), np.int64)
        in_doubt, gains = np.zeros(len(rows), bool), _Gains(self)
        for step in range(steps):
            low, high = breaks[rows] - step // 2, breaks[rows] + (step + 1) // 2
            reach = value + gains.at_most(rows, np.maximum(low, 0), np.minimum(high, last), spare)
            kept = np.flatnonzero((reach >= np.maximum(best, floor)[rows]) & (best < enough)[rows])
            kept = kept[_undominated(rows[kept], spare[kept], value[kept])]
            in_doubt |= np.bincount(rows[kept], minlength=len(best)) > _MOST_PACKINGS_PER_ROW
            kept = kept[~in_doubt[rows[kept]]]
            items = breaks[rows[kept]] + _offset(step)
            exists = (items >= 0) & (items < last)
            at, both = (rows[kept[exists]], items[exists]), np.append(kept, kept[exists])
            rows, spare, value, turns = rows[both], spare[both], value[both], turns[both]
            if len(rows) == 0:
                break
            sign, turned = -1 if step % 2 else 1, slice(len(kept), None)
            spare[turned] -= sign * sizes[at]
            value[turned] += sign * prices[at]
            turns[turned] |= 1 << min(step, MAX_RECORDED)
            better = np.flatnonzero((spare >= 0) & (value > best[rows]))
            better = better[value[better].argsort()]  # of several in a row, the last one stays
            best[rows[better]], best_turns[rows[better]] = value[better], turns[better]
        in_doubt[rows] = True
        return best, best_turns, in_doubt


class _Gains:
    """What the items outside a core can add to a packing."""

    def __init__(self, knapsacks: Knapsacks) -> None:
        self.knapsacks, filled = knapsacks, knapsacks.filled
        self.smallest = np.minimum.accumulate(knapsacks.sizes[:, ::-1], axis=1)[:, ::-1]
        self.cheapest = np.minimum.accumulate(knapsacks.prices, axis=1)
        self.starts = 2 * filled[:, -1].max(initial=1) * np.arange(len(filled))
        self.ladder = (filled + self.starts[:, None]).ravel()  # all the rows, for one search

    def at_most(self, rows: Ints, low: Ints, high: Ints, spare: Floats) -> Floats:
        _, _, sizes, prices, filled, collected, _, _ = self.knapsacks
        width = sizes.shape[1]
        # With fractions: fill up from the items after the core, or make room among those before
        # it. The value is concave in the room, so the line through any item lies above it.
        edge = rows, np.where(spare >= 0, high, low)
        end = filled[edge] + spare
        found = self.ladder.searchsorted(end + self.starts[rows], "right") - 1 - rows * width
        at = rows, np.minimum(np.maximum(found, 0), width - 1)
        gains = collected[at] - collected[edge] + (end - filled[at]) * prices[at] / sizes[at]
        # An overfull packing gives up a whole earlier item, and one with room takes in a whole
        # later one. The difference in size is made up on the other side of the core.
        before = rows, np.maximum(low - 1, 0)
        dear, cheap = prices[before] / sizes[before], prices[rows, high] / sizes[rows, high]
        lost, smallest = self.cheapest[before], self.smallest[rows, high]
        given_up = np.maximum(lost / np.maximum(dear, 1e-150) + spare, 0) * cheap - lost
        taken_in = np.where(low > 0, smallest * cheap - (smallest - spare) * dear, -np.inf)
        whole = np.where(spare < 0, given_up, np.where(spare < smallest, taken_in, np.inf))
        return np.where(end < 0, -np.inf, np.minimum(gains, whole))


def _undominated(rows: Ints, spare: Floats, value: Floats) -> Ints:
    """The packings that collect more than any of their row with more room to spare. Complex
    numbers are ordered by their real parts first, which keeps the rows apart."""
    order = np.argsort(rows - 1j * spare, kind="stable")
    records = np.maximum.accumulate((rows + 1j * value)[order])
    return order[np.diff(records, prepend=-1) != 0]


def _offset(step: Ints | int) -> Ints:
    """From the break to the item that a step turns: 0, -1, 1, -2, ..."""
    return np.where(step % 2, -(step + 1) // 2, step // 2)


def _before(values: Floats) -> Floats:
    sums = np.zeros_like(values)
    np.cumsum(values[:, :-1], axis=1, out=sums[:, 1:])
    return sums
