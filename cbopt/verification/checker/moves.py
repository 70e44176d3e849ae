"""Counting the rows that leave today's group."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple


class Today(NamedTuple):
    groups: Sequence[Any]  # each row's group today, numbered from 0; None for a new row
    homes: Sequence[Any]  # the cluster or column in which each of those groups goes on, or None
    spare: Sequence[int]  # the clusters that may each go on as one group that has no home

    def moves(self, group_of: dict[int, int]) -> int:
        """The fewest that are possible, where these rows are placed and the rest are free."""
        tally = Counter((g, group_of.get(j)) for j, g in enumerate(self.groups) if g is not None)
        homed = [(g, i) for g, i in enumerate(self.homes) if i is not None]
        waiting = [g for g, i in enumerate(self.homes) if i is None]
        gains = [[tally[g, i] + tally[g, None] for g in waiting] for i in self.spare]
        staying = sum(tally[g, i] + tally[g, None] for g, i in homed)
        return tally.total() - staying - best_matching(gains if waiting else [])


def best_matching(gains: list[list[int]]) -> int:
    """The most that the rows gain in all, with a column of its own for each (Kuhn and Munkres).

    Every matched row has its best column at the current prices. A further row takes a column, whose
    owner takes another, and so on, along the chain that loses least. Prices then rise to suit."""
    if gains and len(gains) > len(gains[0]):
        gains = [list(column) for column in zip(*gains, strict=True)]
    prices, owners = Counter[int](), dict[int, list[int]]()
    for row in gains:
        losses = {c: prices[c] - gain for c, gain in enumerate(row)}
        before, passed = dict[int, int](), dict[int, int]()
        while (last := min(losses, key=lambda c: (losses[c], c in owners))) in owners:
            passed[last], owner = losses.pop(last), owners[last]
            for c in losses:
                loss = passed[last] + (owner[last] - prices[last]) - (owner[c] - prices[c])
                if loss < losses[c]:
                    losses[c], before[c] = loss, last
        for c, loss in passed.items():
            prices[c] += losses[last] - loss
        while last in before:
            owners[last], last = owners[before[last]], before[last]
        owners[last] = row
    return sum(row[c] for c, row in owners.items())
