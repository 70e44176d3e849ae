"""Choosing the few smallest of many values, without sorting them all."""

import numpy as np

from cbopt.validation import Floats, Ints


def smallest(values: Floats, count: int) -> Ints:
    """Where the `count` smallest finite values are, in order of position."""
    if count >= len(values):
        return np.flatnonzero(values < np.inf)
    chosen = np.sort(np.argpartition(values, count)[:count])
    return chosen[values[chosen] < np.inf]


def smallest_in_groups(values: Floats, groups: Ints, counts: Ints) -> Ints:
    """`smallest` within each group, with a count for each."""
    members = np.split(
        group_order(groups), np.cumsum(np.bincount(groups, minlength=len(counts)))[:-1]
    )
    chosen = [
        rows[smallest(values[rows], int(count))]
        for rows, count in zip(members, counts, strict=True)
        if count
    ]
    return np.sort(np.concatenate([np.zeros(0, int), *chosen]))


def group_order(groups: Ints) -> Ints:
    """Positions sorted by group. Narrow integers make NumPy use its radix sort."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")
