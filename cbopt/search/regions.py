"""Many groups are annealed a few at a time: a heavy one and its neighbours, with light ones too.

A cycle over all of them would spend nearly all its steps far from the heaviest load.
"""

import numpy as np

from cbopt.arrays import Ints
from cbopt.control import Run
from cbopt.search.choices import LOAD
from cbopt.search.cooling import MOVING_CENTERS, Walker, cool
from cbopt.search.groups import Groups

MANY_GROUPS = 60
_NEIGHBOURS = (5, 12)  # the least and the most groups around the heavy one
_LIGHT_NEIGHBOURS = 4
_STEPS_PER_POINT, _MOST_STEPS = 500, 150_000
_HANDOVER_CHANCE = 0.5  # of a region in which a centre goes from the light side to the heavy
_POWER = 12  # a region is kept if the sum of its loads to this power falls
_PATIENCE = 0.98  # a group in whose region nothing was gained counts as this much lighter


def improve_regions(groups: Groups, steps: float, rng: np.random.Generator, run: Run) -> None:
    """Start from labels that meet the limits, and keep to such."""
    groups.list_choices()
    loads, discounts = groups.totals[:, LOAD], np.ones(groups.k)
    while steps > 0 and not run.stopped and loads.max() > 0:
        heavy = int(np.argmax(loads * discounts))
        chosen = _around(groups, heavy, int(rng.integers(*_NEIGHBOURS)), rng)
        if hands_over := rng.random() < _HANDOVER_CHANCE:
            light = np.argsort(loads)[int(groups.k * rng.random() ** 3)]
            chosen = np.union1d(chosen, _around(groups, light, _LIGHT_NEIGHBOURS, rng))
        rows = np.flatnonzero(np.isin(groups.labels, chosen))
        region, effort = groups.region(chosen, rows), min(_STEPS_PER_POINT * len(rows), _MOST_STEPS)
        steps, discounts[heavy] = (
            steps - max(effort, _MOST_STEPS / 10),
            discounts[heavy] * _PATIENCE,
        )
        if len(rows) == 0:
            continue
        region.labels = np.searchsorted(chosen, groups.labels[rows])
        if hands_over:
            region.shake(rng)
        found = cool(Walker(region), MOVING_CENTERS.varied(rng, MOVING_CENTERS), effort, rng, run)
        if found.violation or found.value > (before := loads[chosen].max()) or before == 0:
            continue
        region.resume(found)
        region.list_choices()
        if ((region.totals[:, LOAD] / before) ** _POWER).sum() < (
            (loads[chosen] / before) ** _POWER
        ).sum():
            groups.adopt(region, chosen)
            groups.labels[rows], groups.totals[chosen] = chosen[region.labels], region.totals
            discounts[chosen] = 1.0


def _around(groups: Groups, first: int, count: int, rng: np.random.Generator) -> Ints:
    """Up to `count` groups, sorted: `first`, and those that its members could go to."""
    choices, chosen = groups.choices, np.array([first])
    for _ in range(2):
        rows = np.flatnonzero(np.isin(groups.labels, chosen))
        is_listed = choices.regrets[rows] < np.inf
        ranks = np.nonzero(is_listed)[1]
        weights = rng.uniform(0.5, 1, len(ranks)) / (1 + ranks)
        votes = np.bincount(choices.groups[rows][is_listed], weights, groups.k).astype(float)
        votes[chosen] = np.inf
        chosen = np.argsort(-votes, kind="stable")[: min(count, np.count_nonzero(votes))]
    return np.sort(chosen)
