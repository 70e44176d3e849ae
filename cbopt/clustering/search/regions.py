"""Polishing: make the points whole, solve regions again, and recombine what was found."""

from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.search.balancing import rebalance
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, by_value, descend, measured
from cbopt.clustering.search.parameters import REGION_TRIAL
from cbopt.clustering.search.recombination import ClusterPool
from cbopt.clustering.search.relocation import Relocations
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.regions import RegionParameters, solve_regions

_REGIONS = RegionParameters(
    sizes=(7, 14), donor_size=7, handover_share=0.36, patience=0.999, power=24
)
# For a pool, trials spread over more of the heavy clusters, and take turns with recombining.
_POOLED_REGIONS, _POOLED_ROUNDS = _REGIONS._replace(patience=0.95), 3
_RELOCATING_SHARE = 0.4  # of the trials without a handover, which move a centre within the region
_REBALANCING_EFFORT = 0.12
_DONOR_NOISE, _SHAPE_NOISE = 0.5, 0.3  # the spreads of random factors, as logarithms
_DONORS_PER_ESTIMATE = 10  # since estimating which centres can be spared visits all the points


class Polisher(NamedTuple):
    regions: int  # the most that are solved again, from each finalist in each round
    tolerance: float  # polishing ends when the heaviest load is within this share of its goal
    stream: int
    run: Run
    pool: ClusterPool | None = None

    def polished(self, data: WeightedPoints, finalists: list[Clustering]) -> Clustering:
        """The best outcome of the finalists, with the loads of whole points."""
        estimate, workers = finalists[0].value, self.run.workers
        # Above p = 1, an outlier in the wrong cluster is part of the estimate, so only level loads
        # show that nothing is left to gain.
        goal = finalists[0].loads.mean() if data.geometry.p > 1 else estimate
        goal *= 1 + self.tolerance
        finalists = workers.map(partial(self._made_whole, data, goal), enumerate(finalists))
        for round_ in range(_POOLED_ROUNDS if self.pool else 1):
            solved = workers.map(partial(self._solved, data, goal, round_), enumerate(finalists))
            finalists = sorted((regions.clustering for regions in solved), key=by_value)
            if self.pool:
                self.pool.absorb(regions.pool for regions in solved)
                rng = self.run.rng(8, self.stream, round_)
                finalists[0] = self.pool.recombined(data, finalists[0], rng, self.run)
            if abs(finalists[0].value - estimate) <= self.tolerance * estimate:
                break  # the descent foresaw this load, so whole points are no obstacle here
        return finalists[0]

    def _made_whole(
        self, data: WeightedPoints, goal: float, task: tuple[int, Clustering]
    ) -> Clustering:
        rng = self.run.rng(6, self.stream, task[0])
        found = rebalance(data, task[1].start, rng, self.run)
        # The centres have moved by now, and a second call draws other rivals.
        return found if found.value <= goal else rebalance(data, found.start, rng, self.run)

    def _solved(
        self, data: WeightedPoints, goal: float, round_: int, task: tuple[int, Clustering]
    ) -> "_DescendedRegions":
        rng = self.run.rng(6, self.stream, task[0], round_)
        regions = _DescendedRegions(data, task[1], ClusterPool() if self.pool else None)
        if self.pool:
            solve_regions(regions, _POOLED_REGIONS, self.regions, 0, rng, self.run)
        else:
            solve_regions(regions, _REGIONS, self.regions, goal, rng, self.run)
        return regions


class _DescendedRegions:
    """`Regions` that are solved by a descent. The clusters of every trial go into the `pool`."""

    def __init__(self, data: WeightedPoints, start: Clustering, pool: ClusterPool | None) -> None:
        self.data, self.whole, self.pool = data, deepcopy(start), pool
        self.loads, self.donors = self.whole.loads, 0
        self.may_relocate = bool(data.grains.max() < np.inf)  # an anchor cannot change its cluster

    @property
    def clustering(self) -> Clustering:
        return self.whole._replace(value=self.loads.max())

    def around(self, group: int, count: int, rng: np.random.Generator) -> Ints:
        squared = np.square(self.whole.centers - self.whole.centers[group]).sum(axis=1)
        squared[group] = -1.0
        return np.argsort(squared * rng.lognormal(0, _SHAPE_NOISE, len(squared)))[:count]

    def donor(self, rng: np.random.Generator) -> int:
        if self.donors % _DONORS_PER_ESTIMATE == 0:
            self.losses = Relocations(self.data, self.whole).losses
        self.donors += 1
        return int(np.argmin(self.losses * rng.lognormal(0, _DONOR_NOISE, len(self.loads))))

    def solve(
        self, chosen: Ints, hands_over: bool, rng: np.random.Generator, run: Run
    ) -> tuple[float, Floats | None]:
        centers, multipliers, labels, loads, _ = self.whole
        numbers = np.full(len(loads), -1)
        numbers[chosen] = np.arange(len(chosen))
        self.rows = np.flatnonzero((numbers >= 0)[labels])
        region, heaviest = self.data.taken(self.rows), loads[chosen].max()
        members = numbers[labels[self.rows]]
        known = Clustering(centers[chosen], multipliers[chosen], members, loads[chosen], heaviest)
        if hands_over or (self.may_relocate and rng.random() < _RELOCATING_SHARE):
            start = Relocations(region, known).drawn(rng, 1)
        else:
            start = known.start._replace(multipliers=np.sqrt(known.multipliers))
        schedule = REGION_TRIAL.varied(rng) if self.pool else REGION_TRIAL
        found = descend(region, start, schedule, random_state(rng), run, heaviest)
        if self.pool:
            self.pool.add(measured(region, found.start), self.rows)
        if found.value >= heaviest:
            return 1, None
        self.found = rebalance(region, found.start, rng, run, _REBALANCING_EFFORT)
        if self.pool:
            self.pool.add(self.found, self.rows)
        return 1, self.found.loads

    def adopt(self, chosen: Ints) -> None:
        (centers, multipliers, labels, loads, _), found = self.whole, self.found
        centers[chosen], multipliers[chosen] = found.centers, found.multipliers
        labels[self.rows], loads[chosen] = chosen[found.labels], found.loads
