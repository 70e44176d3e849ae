"""From centres and prices to a finished partition of all the points.

The points in doubt go to the assignment engine, with the loads of all the others held fixed.
"""

from dataclasses import dataclass

import numpy as np

from cbopt.assignment import engine
from cbopt.assignment.annealing import anneal
from cbopt.clustering.centers import LOAD, SIZE, Moments, fit_centers, measure_parts
from cbopt.clustering.distances import NO_SPREADS, center_of, have_nearer_center, rank_centers
from cbopt.clustering.parts import Part, Parts, Picked
from cbopt.compiled import kernel
from cbopt.control import Run
from cbopt.costs import Geometry, column_loads
from cbopt.selection import smallest, smallest_in_groups
from cbopt.validation import Floats, Ints, frozen

_MAX_DOUBT_ENTRIES = 4_000_000
_LP_ROUNDS = 3
_TIDY_ROUNDS = 200
_STRICT_TIDY_WORK = 2e8
_CLEARLY_NEARER = 0.98
_ROUGH_CENTERS = 1e-3  # a bound on the excess load; the true excess is near its square


@dataclass(frozen=True, eq=False)
class Partition:
    """Labels for every point, centres, and the loads that follow."""

    parts: Parts
    geometry: Geometry
    centers: Floats
    moments: Moments

    @classmethod
    def measured(cls, parts: Parts, centers: Floats, geometry: Geometry) -> "Partition":
        return cls(parts, geometry, centers, measure_parts(parts, centers, geometry))

    @classmethod
    def priced(
        cls, parts: Parts, centers: Floats, prices: Floats, geometry: Geometry
    ) -> "Partition":
        """Each point where price x cost is least."""
        return cls.measured(
            parts.relabelled(_cheapest, centers, prices, geometry), centers, geometry
        )

    @property
    def loads(self) -> Floats:
        return self.moments.scalars[:, LOAD].copy()

    @property
    def sizes(self) -> Ints:
        return self.moments.scalars[:, SIZE].astype(np.int64)

    @property
    def objective(self) -> float:
        return float(self.loads.max())

    def costs_of(self, picked: Picked) -> Floats:
        return frozen(self.geometry.matrix(picked.points, picked.weights, self.centers))

    def moved(self, picked: Picked, labels: Ints) -> "Partition":
        return Partition.measured(self.parts.moved(picked, labels), self.centers, self.geometry)

    def recentered(self, run: Run, *, rough: bool = False) -> "Partition":
        tolerance = _ROUGH_CENTERS if rough else 1e-9
        fitted = fit_centers(self.parts, self.centers, self.moments, self.geometry, run, tolerance)
        return Partition(self.parts, self.geometry, *fitted)


def level(
    partition: Partition,
    prices: Floats,
    run: Run,
    *,
    steps: float,
    gap: float,
    stream: int = 0,
    effort: int = 1,
) -> Partition:
    """Reassign the points nearest to a boundary, with the centres fixed. Never worse."""
    k, count, loads = len(prices), partition.parts.count, partition.loads
    if k == 1 or partition.objective == 0 or run.stopped:
        return partition
    mean = np.average(loads, weights=prices)
    surplus = (loads - mean) / np.maximum(loads, mean)
    limit = _MAX_DOUBT_ENTRIES / k / count
    share = min(40 * effort * k / count + 2 * abs(surplus).mean(), 0.15 + 2000 / count, limit / 2)
    # Each cluster also offers, or is offered, a part of its size that grows with its imbalance.
    quotas = (
        np.copysign(np.minimum(2 * abs(surplus) + share / 4, limit / 2), surplus)
        * np.maximum(partition.sizes, 1)
        / count
    )
    picked = partition.parts.pick(
        _in_doubt, partition.centers, prices, partition.geometry, share, quotas
    )
    if len(picked.rows) == 0:
        return partition
    costs = partition.costs_of(picked)
    fixed_loads = np.maximum(loads - column_loads(costs, picked.labels), 0.0)
    costs = frozen(np.where(costs <= partition.objective * (1 + 1e-9) - fixed_loads, costs, np.inf))
    step = run.phase(silent=True)
    incumbent = engine.start(
        costs, step, initial_loads=fixed_loads, gap=gap, rounds=effort * _LP_ROUNDS, guess=prices
    )
    incumbent.offer(picked.labels)
    if incumbent.makespan > incumbent.bound * (1 + min(gap, 1e-3)):
        anneal(incumbent, step, steps=steps, stream=stream)
    if incumbent.makespan >= partition.objective * (1 - 1e-12):
        return partition
    return partition.moved(picked, incumbent.labels)


def tidy(partition: Partition, run: Run) -> Partition:
    """Leave no cluster empty, and no point at a far centre while a nearer one has room.

    Neither step raises the heaviest load, and both lower the total, so this ends.
    """
    partition = partition.recentered(run)
    parts = partition.parts
    strict_rounds = _STRICT_TIDY_WORK / (parts.count * parts.dimension * len(partition.loads))
    for round_ in range(_TIDY_ROUNDS):
        # Each move shifts two centres and unsettles near-ties, without end on large data.
        nearer = 1 - 1e-12 if round_ < strict_rounds else _CLEARLY_NEARER**2
        partition = without_empty_clusters(partition, run)
        if run.stopped and partition.parts.count * len(partition.loads) > _MAX_DOUBT_ENTRIES / 10:
            break
        share = _MAX_DOUBT_ENTRIES / len(partition.loads) / partition.parts.count
        room = partition.objective - partition.loads
        picked = partition.parts.pick(
            _misplaced, partition.centers, room, partition.geometry, nearer, share
        )
        unit_costs = partition.geometry.matrix(
            picked.points, np.ones(len(picked.rows)), partition.centers
        )
        labels = picked.labels.copy()
        _move_nearer(unit_costs, picked.weights, labels, room, partition.sizes)
        if np.array_equal(labels, picked.labels):
            break
        partition = partition.moved(picked, labels).recentered(run)
    return partition


def without_empty_clusters(partition: Partition, run: Run) -> Partition:
    """Give each empty cluster the costliest point that another can spare."""
    sizes, centers = partition.sizes, partition.centers.copy()
    empty = list(np.flatnonzero(sizes == 0))
    if not empty:
        return partition
    picked = partition.parts.pick(_costliest, centers, partition.geometry, 2 * len(sizes))
    labels = picked.labels.copy()
    for row in np.argsort(
        -picked.weights * partition.geometry.own_costs(picked.points, centers, labels),
        kind="stable",
    ):
        if empty and sizes[labels[row]] > 1:
            sizes[labels[row]] -= 1
            labels[row] = empty.pop()
            centers[labels[row]] = picked.points[row]
            sizes[labels[row]] = 1
    return Partition.measured(
        partition.parts.moved(picked, labels), centers, partition.geometry
    ).recentered(run)


def _ranks(part: Part, centers: Floats, prices: Floats, geometry: Geometry) -> Ints:
    return rank_centers(
        part.points, NO_SPREADS, centers, prices ** (2 / geometry.p), geometry.radius
    )


def _cheapest(part: Part, centers: Floats, prices: Floats, geometry: Geometry) -> Ints:
    return center_of(_ranks(part, centers, prices, geometry)[0], len(centers))


def _in_doubt(
    part: Part, centers: Floats, prices: Floats, geometry: Geometry, share: float, quotas: Floats
) -> Picked:
    """The least certain `share` of points, and a quota for each cluster: of its own points if that
    is positive, or else of those that would come to it."""
    ranks = _ranks(part, centers, prices, geometry)[:2]
    (first, second), (favourite, runner_up) = ranks.view(np.float64), center_of(ranks, len(centers))
    is_placed = favourite == part.labels
    certainty = np.where(is_placed, second - first, first - second) / (second + first + 1e-300)
    certainty[part.weights == 0] = np.inf
    counts = np.ceil(abs(quotas) * len(certainty))
    chosen = np.zeros(len(certainty), bool)
    chosen[smallest(certainty, int(share * len(certainty)) + 1)] = True
    chosen[smallest_in_groups(certainty, part.labels, counts * (quotas >= 0))] = True
    chosen[
        smallest_in_groups(
            certainty, np.where(is_placed, runner_up, favourite), counts * (quotas < 0)
        )
    ] = True
    return part.pick(np.flatnonzero(chosen))


def _misplaced(
    part: Part, centers: Floats, room: Floats, geometry: Geometry, nearer: float, share: float
) -> Picked:
    # weight x distance^p <= room, as a test on the squared chord, which is never above the arc.
    power = 2 / geometry.p
    found = have_nearer_center(
        part.points, frozen(part.weights**power), part.labels, centers, room**power, nearer
    )
    return part.pick(np.flatnonzero(found)[: int(share * len(found)) + 1])


def _costliest(part: Part, centers: Floats, geometry: Geometry, count: int) -> Picked:
    costs = part.weights * geometry.own_costs(part.points, centers, part.labels)
    return part.pick(smallest(-costs, count))


@kernel
def _move_nearer(
    unit_costs: Floats, weights: Floats, labels: Ints, room: Floats, sizes: Ints
) -> None:
    moved = True
    while moved:
        moved = False
        for point in range(len(labels)):
            own = best = labels[point]
            for center in range(len(room)):
                is_nearer = unit_costs[point, center] < unit_costs[point, best] * (1 - 1e-12)
                if is_nearer and weights[point] * unit_costs[point, center] <= room[center]:
                    best = center
            if best != own and sizes[own] > 1:
                room[own] += weights[point] * unit_costs[point, own]
                room[best] -= weights[point] * unit_costs[point, best]
                labels[point], sizes[own], sizes[best], moved = (
                    best,
                    sizes[own] - 1,
                    sizes[best] + 1,
                    True,
                )
