"""The global search: relocate one centre, descend, and keep the outcome if it is better."""

import math
from dataclasses import dataclass

import numpy as np

from cbopt.clustering.cells import Cloud
from cbopt.clustering.descent import Layout, Schedule, descend
from cbopt.clustering.distances import center_of, cost_of, rank_centers, squared_distance
from cbopt.compiled import below, kernel, random_state, uniform
from cbopt.control import Run
from cbopt.costs import Geometry
from cbopt.validation import Floats, Ints

# With this few points to a cluster, whole points decide, and the level is no guide to the maximum.
_LUMPY_CLUSTER = 24
_LARGE_CLOUD = 200_000  # coordinates


@dataclass(frozen=True, eq=False)
class Candidate:
    value: float
    layout: Layout


@dataclass(frozen=True, eq=False)
class Landscape:
    """A cloud to search on, and how its layouts are judged."""

    cloud: Cloud
    geometry: Geometry
    k: int

    @property
    def cluster_size(self) -> float:
        return len(self.cloud.points) / self.k

    @property
    def is_lumpy(self) -> bool:
        return self.cluster_size <= _LUMPY_CLUSTER and not self.cloud.spreads.any()

    def evaluate(
        self, centers: Floats, prices: Floats, state: Ints, run: Run, to_beat: float = math.inf
    ) -> Candidate:
        """Descend from these centres and prices, giving up if `to_beat` is out of reach."""
        if self.is_lumpy:
            schedule = Schedule(16, 1.0, 2 * self.cluster_size, 1.0, False, 0)
            return self._descend(centers, prices, schedule, 1.1 * to_beat, state, run)
        return self._descend(
            centers, prices, Schedule(16, 2.0, 60.0, 0.0, True, 0), to_beat, state, run
        )

    def refine(self, coarse: Candidate, state: Ints, run: Run) -> Candidate:
        """Carry a layout over from a coarser cloud, starting stiff so that it keeps its shape."""
        rounds = 16 if self.cloud.points.size < _LARGE_CLOUD else 9
        schedule = Schedule(rounds, 24.0, 300.0, 0.0, True, 2)
        return self._descend(*coarse.layout[:2], schedule, math.inf, state, run)

    def _descend(
        self,
        centers: Floats,
        prices: Floats,
        schedule: Schedule,
        give_up_above: float,
        state: Ints,
        run: Run,
    ) -> Candidate:
        layout = Layout(centers.copy(), prices.copy(), np.zeros(len(self.cloud.points), np.int64))
        best, (p, radius) = layout.copy(), (self.geometry.p, self.geometry.radius)
        level, heaviest = descend(
            self.cloud, layout, p, radius, schedule, give_up_above, best, state, run.flag
        )
        if not schedule.may_split:
            return Candidate(heaviest, best)
        return Candidate(level + 0.3 * (heaviest - level), layout)  # where levelling tends to end

    def explore(
        self, start: Candidate, trials: int, rng: np.random.Generator, run: Run
    ) -> Candidate:
        """Iterated local search from `start`."""
        state, best, current = random_state(rng), start, start
        losses = self._removal_losses(current.layout)
        for trial in range(trials):
            if run.stopped or best.value <= 0:
                break
            layout = current.layout.copy()
            # Among many clusters, several are misplaced at first, in unrelated ways.
            for _ in range(1 + int(self.k / 25 * (1 - trial / trials) * uniform(state))):
                worth = losses if uniform(state) < 0.7 else layout.prices
                _relocate(self.cloud, layout, worth, self.geometry.p, self.geometry.radius, state)
            # A little tolerance, shrinking to none, lets the walk cross ridges.
            to_beat = current.value + best.value * 0.05 / self.k * (1 - trial / trials) * uniform(
                state
            )
            found = self.evaluate(
                layout.centers, np.sqrt(layout.prices), state, run, to_beat=to_beat
            )
            if found.value < to_beat and not run.stopped:
                current, losses = found, self._removal_losses(found.layout)
                best = min(best, found, key=lambda each: each.value)
        return best

    def _removal_losses(self, layout: Layout) -> Floats:
        """For each centre, the priced cost of its points at their second choices."""
        cloud, p = self.cloud, self.geometry.p
        scales = layout.prices ** (2 / p)
        ranks = rank_centers(
            cloud.points, cloud.spreads, layout.centers, scales, self.geometry.radius
        )
        costs = cloud.weights * ranks[1].view(np.float64) ** (p / 2)
        return np.bincount(center_of(ranks[0], self.k), costs, self.k)


@kernel
def _relocate(
    cloud: Cloud, layout: Layout, worth: Floats, p: float, radius: float, state: Ints
) -> None:
    """Move a centre of little `worth` to a point drawn by D^p sampling, weighted by the prices."""
    centers, prices, labels = layout
    moved = below(state, len(centers))
    for _ in range(below(state, 4) * (1 + len(centers) // 20)):
        other = below(state, len(centers))
        moved = other if worth[other] < worth[moved] else moved
    stay_near = uniform(state) < min(0.25, 8 / len(centers))
    total, chosen = 0.0, below(state, len(labels))
    for point in range(len(labels)):
        own = labels[point]
        if own == moved or not stay_near:
            squared = cloud.spreads[point] + squared_distance(cloud.points, point, centers, own)
            chance = prices[own] * cloud.weights[point] * cost_of(squared, p, radius)
            total += chance
            chosen = point if uniform(state) * total < chance else chosen
    prices[moved] = prices[labels[chosen]]
    length = 0.0
    for axis in range(centers.shape[1]):
        centers[moved, axis] = cloud.points[chosen, axis]
        length += centers[moved, axis] ** 2
    if radius > 0 and length > 0:  # a cell's mean lies below the surface
        for axis in range(centers.shape[1]):
            centers[moved, axis] *= radius / math.sqrt(length)
