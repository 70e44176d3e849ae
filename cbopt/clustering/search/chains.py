"""One task of the search: relocations on fresh cells, whose end is refined on the sample."""

from dataclasses import dataclass

import numpy as np

from cbopt.arrays import Floats
from cbopt.clustering.search.coarsening import WeightedPoints, coarsen
from cbopt.clustering.search.descent import Clustering, Start, by_value, descend, measured
from cbopt.clustering.search.effort import Effort
from cbopt.clustering.search.parameters import EXPLORING, REFINING, RESUMING
from cbopt.clustering.search.recombination import ClusterPool
from cbopt.clustering.search.relocation import iterate
from cbopt.clustering.search.seeding import seed_centers
from cbopt.control import Run
from cbopt.control.kernels import random_state

_WORTH_MERGING = 1.5  # with fewer points to a cell, the points themselves are searched
_FEW_DIMENSIONS = 3


@dataclass(frozen=True, eq=False)
class RelocationChain:
    sample: WeightedPoints
    k: int
    start: Start | None
    effort: Effort
    stream: tuple[int, int]  # the round, and the chain's number in it
    pools: bool = False  # whether the clusters of all the trials are kept

    def walk(self, run: Run) -> tuple[Clustering, ClusterPool | None] | None:
        """After the time limit, only the very first chain still runs."""
        if run.stopped and any(self.stream):
            return None
        sample, effort, rng = self.sample, self.effort, run.rng(3, *self.stream)
        is_merged = not self.pools and len(sample.points) > _WORTH_MERGING * effort.cells
        coarsening = coarsen(sample, effort.cells, rng) if is_merged else None
        cells, state = coarsening.cells if coarsening else sample, random_state(rng)
        if self.start:
            found = descend(cells, self.start, RESUMING, state, run)
        else:
            seeds = Start(self._seeds(cells, rng, run), np.ones(self.k))
            opening = EXPLORING._replace(sure_stages=EXPLORING.stages)  # so that there is an answer
            found = descend(cells, seeds, opening, state, run)
        longer = descend(cells, found.start, EXPLORING._replace(stages=effort.stages), state, run)
        found, pool = min(found, longer, key=by_value), ClusterPool() if self.pools else None
        start = iterate(cells, found, effort.trials, pool, rng, run).start
        if coarsening and start.labels is not None:
            start = start._replace(labels=coarsening.spread_out(start.labels))
        if run.stopped:
            return measured(sample, start), pool
        return descend(sample, start, REFINING, state, run), pool

    def _seeds(self, cells: WeightedPoints, rng: np.random.Generator, run: Run) -> Floats:
        """The first chains start from the means of k cells, whose loads are nearly level. In many
        dimensions those cells are poorer, so more chains start from D^p sampling."""
        if self.stream[1] < (2 if cells.points.shape[1] <= _FEW_DIMENSIONS else 1):
            means = coarsen(cells, self.k, rng).cells.points
            if len(means) == self.k:
                return means
        return seed_centers(cells.points, cells.weights, self.k, cells.geometry, rng, run)
