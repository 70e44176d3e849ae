"""Level the loads with whole points, each of which chooses between its cluster and one rival.

The annealing is that of the penalty search. Only the choices are listed in another way, from a
ranking of the centres, since a table of all the costs would be too slow for many clusters.
"""

import math

import numpy as np

from cbopt.arrays import Floats, Ints, sums_by
from cbopt.clustering.distances import center_of, rank_centers
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, Start, measured
from cbopt.control import Run
from cbopt.problem.rules import Limits
from cbopt.search.choices import LOAD, Table, in_doubt, new_ledger
from cbopt.search.cooling import Parameters, Walker, cool
from cbopt.search.groups import Groups

_ANNEALING = Parameters(heat=0.05, learning=0.0003, ambition=0.6)
_STEPS_PER_POINT, _STEPS_PER_FURTHER_POINT, _FIRST_POINTS = 100, 20, 1500
_LEVEL = 5e-4  # loads within this share of their weighted mean have nothing left to gain
# So many points of each cluster are annealed, and more along the borders. With many clusters the
# few heavy ones are better served by their regions, so fewer points will do.
_POINTS_PER_CLUSTER, _FEWEST_PER_CLUSTER, _MANY_POINTS = 24, 7, 3000
_BLOCK_ROWS, _BLOCK_COORDINATES = 50_000, 2_000_000


def rebalance(
    data: WeightedPoints, start: Start, rng: np.random.Generator, run: Run, effort: float = 1.0
) -> Clustering:
    """Give each split point to one cluster, and then level the loads by exchanging points."""
    whole = measured(data, start)
    if whole.value == 0 or data.grains.min() == np.inf or run.stopped:
        return whole
    if whole.value <= (1 + _LEVEL) * np.average(whole.loads, weights=whole.multipliers):
        return whole
    multipliers = whole.multipliers / np.average(whole.multipliers, weights=whole.loads)
    whole = whole._replace(multipliers=multipliers)
    # How much the multipliers count varies, so that another call offers other rivals.
    scales = multipliers ** (2 / data.geometry.p * rng.uniform(0.3, 1))

    count = int(np.clip(_MANY_POINTS / len(scales), _FEWEST_PER_CLUSTER, _POINTS_PER_CLUSTER))

    def doubtful(rows: Ints) -> Ints:
        choices = _Rivalries(data.taken(rows), whole, rows, scales).choices
        return np.asarray(rows[in_doubt(choices, len(scales), count)])

    rows = np.flatnonzero(data.grains < np.inf)
    block_rows = min(_BLOCK_ROWS, _BLOCK_COORDINATES // data.points.shape[1] + 1)
    if len(rows) > block_rows:  # choosing block by block first needs little memory
        blocks = np.array_split(rows, len(rows) // block_rows + 1)
        rows = np.concatenate(run.workers.map(doubtful, blocks))
    if len(rows) > 3 * count * len(scales):
        rows = doubtful(rows)
    walker = Walker(_Rivalries(data.taken(rows), whole, rows, scales))
    first = min(len(rows), _FIRST_POINTS)
    steps = _STEPS_PER_POINT * first + _STEPS_PER_FURTHER_POINT * (len(rows) - first)
    found = cool(walker, _ANNEALING, effort * steps, rng, run)
    labels = whole.labels.copy()
    labels[rows] = found.labels
    return measured(data, Start(whole.centers, multipliers, labels))


class _Rivalries(Groups):
    """Some points of a clustering, with two choices each. The centres stay where they are."""

    places = 2

    def __init__(self, some: WeightedPoints, whole: Clustering, rows: Ints, scales: Floats) -> None:
        k, own, nothing = len(scales), whole.labels[rows], np.zeros((len(scales), 0))
        ledger = new_ledger(Limits(np.zeros((0, 1, 0)), nothing, nothing))
        super().__init__(len(rows), whole.centers, ledger, np.zeros(0))
        ranks = rank_centers(some.points, some.spreads, whole.centers, scales, some.geometry.radius)
        best, second = center_of(ranks[:2], k)
        for place, labels in enumerate([own, np.where(best == own, second, best)]):
            self.choices.groups[:, place] = labels
            self.choices.amounts[:, place, LOAD] = some.costs_at(whole.centers, labels)
        self.labels, self.prices[:, LOAD], self.choices.counts[:] = own, whole.multipliers, 2
        self.outside[:, LOAD] = whole.loads - sums_by(own, self.choices.amounts[:, 0, LOAD], k)
        self.list_choices()

    def table(self, rows: Ints, labels: Ints) -> Table:
        raise NotImplementedError

    def list_choices(self, cut: float = math.inf) -> None:
        groups, costs = self.choices.groups, self.choices.amounts[:, :, LOAD]
        moved = np.flatnonzero(groups[:, 0] != self.labels)
        groups[moved], costs[moved] = groups[moved, ::-1], costs[moved, ::-1]
        priced = costs * self.prices[:, LOAD].take(groups)
        self.choices.regrets[:] = priced - np.minimum(priced[:, :1], priced[:, 1:])
        self.totals[:, LOAD] = self.outside[:, LOAD] + sums_by(self.labels, costs[:, 0], self.k)
