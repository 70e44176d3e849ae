"""The global search: relocate one centre, descend, and keep the outcome if it is better."""

import math
from dataclasses import dataclass

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import center_of, cost_of, rank_centers, squared_distance
from cbopt.clustering.search.coarsening import WeightedPoints, coarsen
from cbopt.clustering.search.descent import Clustering, Schedule, descend
from cbopt.clustering.search.seeding import seed_centers
from cbopt.control import Run
from cbopt.control.kernels import below, kernel, random_state, uniform

# With this few points to a cluster, whole points decide, and the level is no guide to the maximum.
_SMALL_CLUSTER = 24
_MANY_COORDINATES = 200_000  # above this, refining takes fewer rounds
_HEAVIEST_SHARE = 0.3  # how far from the level toward the maximum rebalancing tends to end
_BY_REMOVAL_LOSS = 0.7  # the share of relocations that go by loss, and not by multiplier
_TOLERANCE = 0.05  # of the total over k squared: how much worse an accepted step may be


@dataclass(frozen=True, eq=False)
class Candidate:
    value: float  # the heaviest load that it promises
    clustering: Clustering


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """The searches for k centres on one set of weighted points."""

    data: WeightedPoints
    k: int

    @property
    def cluster_size(self) -> float:
        return len(self.data.points) / self.k

    def evaluate(
        self, centers: Floats, multipliers: Floats, state: Ints, run: Run, to_beat: float = math.inf
    ) -> Candidate:
        """Descend from these centres and multipliers, giving up if `to_beat` is out of reach."""
        if self.cluster_size <= _SMALL_CLUSTER and not self.data.spreads.any():
            schedule = Schedule(16, 1.0, 2 * self.cluster_size, 1.0, False, 0, 1.1 * to_beat)
        else:
            schedule = Schedule(16, 2.0, 60.0, 0.0, True, 0, to_beat)
        return self._descend(centers, multipliers, schedule, state, run)

    def refine(self, coarse: Candidate, state: Ints, run: Run) -> Candidate:
        """Carry a clustering over from coarser points, starting stiff to keep its shape."""
        rounds = 16 if self.data.points.size < _MANY_COORDINATES else 9
        schedule = Schedule(rounds, 24.0, 300.0, 0.0, True, 2)
        return self._descend(*coarse.clustering[:2], schedule, state, run)

    def iterate(
        self, start: Candidate, trials: int, rng: np.random.Generator, run: Run
    ) -> Candidate:
        """Iterated local search from `start`."""
        state, best, current = random_state(rng), start, start
        losses = self._removal_losses(current.clustering)
        for trial in range(trials):
            if run.stopped or best.value <= 0:
                break
            moved, left = current.clustering.copy(), 1 - trial / trials
            # Among many clusters, several are misplaced at first, in unrelated ways.
            for _ in range(1 + int(self.k / 25 * left * uniform(state))):
                worth = losses if uniform(state) < _BY_REMOVAL_LOSS else moved.multipliers
                _relocate(self.data, moved, worth, state)
            to_beat = current.value + best.value * _TOLERANCE / self.k * left * uniform(state)
            found = self.evaluate(moved.centers, np.sqrt(moved.multipliers), state, run, to_beat)
            if found.value < to_beat and not run.stopped:
                current, losses = found, self._removal_losses(found.clustering)
                best = min(best, found, key=lambda each: each.value)
        return best

    def _descend(
        self, centers: Floats, multipliers: Floats, schedule: Schedule, state: Ints, run: Run
    ) -> Candidate:
        labels = np.zeros(len(self.data.points), np.int64)
        last = Clustering(centers.copy(), multipliers.copy(), labels)
        best = last.copy()
        level, heaviest = descend(self.data, last, best, schedule, state, run.flag)
        if not schedule.may_split:
            return Candidate(heaviest, best)
        return Candidate(level + _HEAVIEST_SHARE * (heaviest - level), last)

    def _removal_losses(self, clustering: Clustering) -> Floats:
        """For each centre, the multiplied cost of its points at their second choices."""
        points, weights, spreads, (p, radius) = self.data
        scales = clustering.multipliers ** (2 / p)
        ranks = rank_centers(points, spreads, clustering.centers, scales, radius)
        costs = weights * ranks[1].view(np.float64) ** (p / 2)
        return np.bincount(center_of(ranks[0], self.k), costs, self.k)


@dataclass(frozen=True, eq=False)
class Chain:
    """One task of the search: relocations on fresh cells, whose end is refined on the sample."""

    sample: LocalSearch
    start: tuple[Floats, Floats] | None  # centres and multipliers
    cells_per_cluster: int
    trials: int
    stream: tuple[int, ...]

    def walk_if_time(self, run: Run) -> Candidate | None:
        return None if run.stopped else self.walk(run)

    def walk(self, run: Run) -> Candidate:
        sample, rng = self.sample, run.rng(3, *self.stream)
        state, coarse, geometry = random_state(rng), sample, sample.data.geometry
        if sample.cluster_size > 1.5 * self.cells_per_cluster and not run.stopped:
            cells = coarsen(sample.data, self.cells_per_cluster * sample.k, rng)
            coarse = LocalSearch(cells, sample.k) if len(cells.points) > sample.k else sample
        centers, multipliers = self.start or (self._seeds(coarse, rng, run), np.ones(sample.k))
        if geometry.radius:  # a cell's mean lies below the surface
            centers = geometry.embed(geometry.coordinates(centers)).copy()
        first = coarse.evaluate(centers, multipliers, state, run)
        found = coarse.iterate(first, self.trials, rng, run)
        return found if coarse is sample else sample.refine(found, state, run)

    def _seeds(self, coarse: LocalSearch, rng: np.random.Generator, run: Run) -> Floats:
        """D^p sampling, or in every other chain k cells, whose loads start nearly level."""
        if self.stream[-1] % 2:
            cells = coarsen(self.sample.data, coarse.k, rng)
            if len(cells.points) == coarse.k:
                return cells.points.copy()
        points, weights, _, geometry = coarse.data
        return seed_centers(points, weights, coarse.k, geometry, rng, run)


@kernel
def _relocate(data: WeightedPoints, clustering: Clustering, worth: Floats, state: Ints) -> None:
    """Move a centre of little `worth` to a point drawn by D^p sampling of multiplied costs."""
    centers, multipliers, labels = clustering
    geometry, radius = data.geometry, data.geometry.radius
    moved = below(state, len(centers))
    for _ in range(below(state, 4) * (1 + len(centers) // 20)):
        other = below(state, len(centers))
        moved = other if worth[other] < worth[moved] else moved
    stay_near = uniform(state) < min(0.25, 8 / len(centers))
    total, chosen = 0.0, below(state, len(labels))
    for point in range(len(labels)):
        own = labels[point]
        if own == moved or not stay_near:
            squared = data.spreads[point] + squared_distance(data.points, point, centers, own)
            chance = multipliers[own] * data.weights[point] * cost_of(squared, geometry)
            total += chance
            chosen = point if uniform(state) * total < chance else chosen
    multipliers[moved] = multipliers[labels[chosen]]
    length = 0.0
    for axis in range(centers.shape[1]):
        centers[moved, axis] = data.points[chosen, axis]
        length += centers[moved, axis] ** 2
    if radius > 0 and length > 0:  # a cell's mean lies below the surface
        for axis in range(centers.shape[1]):
            centers[moved, axis] *= radius / math.sqrt(length)
