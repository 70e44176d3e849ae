"""Polishing: make the points whole, and solve the regions about heavy clusters again."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.search.balancing import rebalance
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, by_value, descend
from cbopt.clustering.search.parameters import REGION_TRIAL
from cbopt.clustering.search.relocation import Relocations
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.regions import RegionParameters, solve_regions

_REGIONS = RegionParameters(
    sizes=(7, 14), donor_size=7, handover_share=0.36, patience=0.999, power=24
)
_RELOCATING_SHARE = 0.4  # of the trials without a handover, which move a centre within the region
_REBALANCING_EFFORT = 0.25
_DONOR_NOISE, _SHAPE_NOISE = 0.5, 0.3  # the spreads of random factors, as logarithms
_DONORS_PER_ESTIMATE = 10  # since estimating which centres can be spared visits all the points


class Polisher(NamedTuple):
    regions: int  # the most that are solved again, from each finalist
    tolerance: float  # polishing ends when the heaviest load is within this share of its estimate
    stream: int
    run: Run

    def polished(self, data: WeightedPoints, finalists: list[Clustering]) -> Clustering:
        """The best outcome of the finalists, with the loads of whole points."""
        run, goal = self.run, finalists[0].value * (1 + self.tolerance)

        def polish(turn: int) -> Clustering:
            rng = run.rng(6, self.stream, turn)
            found = rebalance(data, finalists[turn].start, rng, run)
            if found.value > goal:  # the centres have moved, and other rivals are drawn
                found = rebalance(data, found.start, rng, run)
            regions = _DescendedRegions(data, found)
            solve_regions(regions, _REGIONS, self.regions, goal, rng, run)
            return regions.whole._replace(value=regions.loads.max())

        return min(run.workers.map(polish, range(len(finalists))), key=by_value)


class _DescendedRegions:
    """`Regions` that are solved by a descent. They change the arrays of `whole`."""

    def __init__(self, data: WeightedPoints, whole: Clustering) -> None:
        self.data, self.whole, self.loads, self.donors = data, whole, whole.loads, 0
        self.may_relocate = bool(data.grains.max() < np.inf)  # an anchor cannot change its cluster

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
        found = descend(region, start, REGION_TRIAL, random_state(rng), run, heaviest)
        if found.value >= heaviest:
            return 1, None
        self.found = rebalance(region, found.start, rng, run, _REBALANCING_EFFORT)
        return 1, self.found.loads

    def adopt(self, chosen: Ints) -> None:
        (centers, multipliers, labels, loads, _), found = self.whole, self.found
        centers[chosen], multipliers[chosen] = found.centers, found.multipliers
        labels[self.rows], loads[chosen] = chosen[found.labels], found.loads
