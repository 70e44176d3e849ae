"""Level the loads with whole points, each of which chooses between its cluster and one rival.

It is annealing with moves and swaps under the method of multipliers. The stiffness starts low, so
that bulky points settle first and small ones make up for them. A cluster that stays overloaded
pays a growing penalty, since it may have no small points to give.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, group_order
from cbopt.clustering.distances import center_of, rank_centers
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, Start, measured
from cbopt.control import Run
from cbopt.control.kernels import below, kernel_in_place, random_state, uniform

_TIES_PER_CLUSTER, _TIES_PER_SIDE = 32, 3  # the second for each side of each boundary
_BLOCK_ROWS = 50_000
_SWAP_REACH = 8  # places apart among the near ties
_EPOCHS, _SWEEPS = 10, 20
# From the first epoch to the last, in units of a typical point's share of a load:
_STIFFNESS, _SLACK, _HEAT = (0.03, 1.5), (1.0, 0.2), 0.02
_PENALTY_GROWTH, _PENALTY_MEMORY = (0.03, 0.3), 0.99  # in each sweep
_GAIN, _LONGEST_STEP, _LOWEST_MULTIPLIER = 0.3, 0.2, 2e-3  # how multipliers follow the loads
_LEAST_CURVATURE = 0.5  # as a multiplier; a cheap cluster must not be overfilled


class _Choices(NamedTuple):
    """A row per point: first for its cluster, and then for the rival."""

    ends: Ints
    costs: Floats


class _Loads(NamedTuple):
    loads: Floats
    multipliers: Floats
    penalties: Floats


class _Epoch(NamedTuple):
    sweeps: int
    stiffness: float
    heat: float
    slack: float  # the overload from which penalties are paid
    penalty_growth: float


def rebalance(
    data: WeightedPoints, start: Start, rng: np.random.Generator, run: Run, effort: float = 1.0
) -> Clustering:
    """Make the points whole, and level the loads by exchanging them. Never worse than that."""
    whole = measured(data, start)
    if whole.value == 0 or data.grains.min() == np.inf or run.stopped:
        return whole
    multipliers = whole.multipliers / np.average(whole.multipliers, weights=whole.loads)
    # How much the multipliers count varies, so that another call offers other rivals.
    scales = multipliers ** (2 / data.geometry.p * rng.uniform(0.3, 1))
    rows = np.flatnonzero(data.grains < np.inf)
    if len(rows) > _BLOCK_ROWS:  # thinned block by block, which needs little memory
        blocks = np.array_split(rows, len(rows) // _BLOCK_ROWS + 1)
        thinned = run.workers.map(
            lambda block: _near_choices(data, whole, block, scales, multipliers)[0], blocks
        )
        rows = np.sort(np.concatenate(thinned))
    rows, choices = _near_choices(data, whole, rows, scales, multipliers)
    loads = _Loads(whole.loads / whole.value, multipliers, np.zeros(len(scales)))
    labels = whole.labels.copy()
    labels[rows] = _anneal(choices, loads, random_state(rng), run, effort)
    return measured(data, Start(whole.centers, multipliers, labels))


def _near_choices(
    data: WeightedPoints, whole: Clustering, rows: Ints, scales: Floats, multipliers: Floats
) -> tuple[Ints, _Choices]:
    """The near ties among `rows`, with costs as shares of the heaviest load."""
    some, own = data.taken(rows), whole.labels[rows]
    ranks = rank_centers(some.points, some.spreads, whole.centers, scales, data.geometry.radius)
    best, second = center_of(ranks[:2], len(scales))
    ends = own, np.where(best == own, second, best)
    costs = [some.costs_at(whole.centers, end) / whole.value for end in ends]
    choices = _Choices(np.column_stack(ends), np.column_stack(costs))
    ties = _near_ties(choices, multipliers)
    return rows[ties], _Choices(choices.ends[ties], choices.costs[ties])


def _anneal(choices: _Choices, loads: _Loads, state: Ints, run: Run, effort: float) -> Ints:
    """The best labels met."""
    best, lightest = choices.ends[:, 0].copy(), 1.0
    grain = float(np.median(choices.costs[:, 0])) + 1e-9
    for done in np.linspace(0, 1, _EPOCHS).tolist():
        stiffness, slack, growth = (
            low ** (1 - done) * high**done for low, high in (_STIFFNESS, _SLACK, _PENALTY_GROWTH)
        )
        heat, sweeps = _HEAT * grain * (1.02 - done), int(_SWEEPS * effort)
        _exchange(
            choices, loads, _Epoch(sweeps, stiffness / grain, heat, slack * grain, growth), state
        )
        if loads.loads.max() < lightest:
            best, lightest = choices.ends[:, 0].copy(), loads.loads.max()
        if run.stopped:
            break
    return best


def _near_ties(choices: _Choices, multipliers: Floats) -> Ints:
    """The least certain rows of each cluster and boundary, sorted by boundary."""
    here, there = (choices.costs * multipliers[choices.ends]).T
    rows, chosen, k = np.argsort(np.abs(there - here)), np.zeros(len(here), bool), len(multipliers)
    own, rival = choices.ends[rows].T
    quotas = (own, _TIES_PER_CLUSTER), (rival, _TIES_PER_CLUSTER), (own * k + rival, _TIES_PER_SIDE)
    for groups, quota in quotas:
        order = group_order(groups)
        ordered = groups[order]
        chosen[order[:quota]] = True
        chosen[order[quota:][ordered[quota:] != ordered[:-quota]]] = True
    boundaries = (np.minimum(own, rival) * k + np.maximum(own, rival))[chosen]
    return np.asarray(rows[chosen][group_order(boundaries)])


@kernel_in_place
def _exchange(choices: _Choices, clusters: _Loads, epoch: _Epoch, state: Ints) -> None:
    """The slope of a cluster's energy is max(0, multiplier + curvature x excess) + penalty."""
    (ends, costs), (loads, multipliers, penalties) = choices, clusters
    for _ in range(epoch.sweeps):
        level = total = 0.0
        for center in range(len(loads)):
            level, total = level + multipliers[center] * loads[center], total + multipliers[center]
        level = level / total + 1e-300
        for center in range(len(loads)):
            step = max(-_LONGEST_STEP, min(_GAIN * (loads[center] / level - 1), _LONGEST_STEP))
            multipliers[center] = max(multipliers[center] * (1 + step), _LOWEST_MULTIPLIER)
            is_over = loads[center] > level + epoch.slack
            penalties[center] = _PENALTY_MEMORY * penalties[center] + epoch.penalty_growth * is_over
        for row in range(len(ends)):
            own, rival, removed, added = ends[row, 0], ends[row, 1], costs[row, 0], costs[row, 1]
            partner = row + below(state, 2 * _SWAP_REACH + 1) - _SWAP_REACH
            partner = max(0, min(partner, len(ends) - 1))
            swaps = (ends[partner, 0] == rival) & (ends[partner, 1] == own)
            removed, added = removed - swaps * costs[partner, 1], added - swaps * costs[partner, 0]
            # Total cost counts a little, or points would wander among the clusters that have room.
            change = _LOWEST_MULTIPLIER / 20 * (added - removed)
            for center, more in ((own, -removed), (rival, added)):
                curvature = epoch.stiffness * max(multipliers[center], _LEAST_CURVATURE) / level
                slope = multipliers[center] + curvature * (loads[center] - level)
                before, after = max(slope, 0.0), max(slope + curvature * more, 0.0)
                over = loads[center] - level - epoch.slack
                change += (after * after - before * before) / (2 * curvature)
                change += penalties[center] * (max(over + more, 0.0) - max(over, 0.0))
            if change < 0 or (
                change < 8 * epoch.heat and change < -epoch.heat * math.log(uniform(state))
            ):
                loads[own], loads[rival] = loads[own] - removed, loads[rival] + added
                for moved in range(1 + swaps):
                    at = partner if moved else row
                    ends[at, 0], ends[at, 1] = ends[at, 1], ends[at, 0]
                    costs[at, 0], costs[at, 1] = costs[at, 1], costs[at, 0]
