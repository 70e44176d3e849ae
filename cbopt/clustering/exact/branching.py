"""`method="exact"`: a complete search over partitions, for small instances.

A cluster's cost only grows as points join it. So a branch ends as soon as one cluster, or one
unplaced point wherever it goes, reaches the best known maximum. The point placed next is the one
with the fewest clusters left, and among those the costliest.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.certificates import Certificate
from cbopt.clustering.centers import (
    LOAD,
    MAX_STEPS,
    Moments,
    NewtonState,
    measure,
    new_moments,
    newton_state,
    take_step,
)
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.finishing import finish
from cbopt.control import Run
from cbopt.control.kernels import kernel, kernel_helper, must_stop
from cbopt.errors import TooLargeError
from cbopt.problem import Geometry, PointProblem
from cbopt.status import TOLERANCE

MAX_POINTS_UNTIMED = 150
MAX_POINTS = 5_000

_CENTER_TOLERANCE = TOLERANCE / 10


class Clusters(NamedTuple):
    masses: Floats
    centers: Floats
    floors: Floats  # proved lower bounds on the loads; exact for means


class Instance(NamedTuple):
    points: Floats
    weights: Floats
    geometry: Geometry


class _Solution(NamedTuple):
    labels: Ints
    centers: Floats


class Scratch(NamedTuple):
    newton: NewtonState
    moments: Moments
    members: Ints


def check_size(problem: PointProblem, run: Run) -> None:
    count = problem.parts.count
    if problem.k > 1 and count > (MAX_POINTS if run.timed else MAX_POINTS_UNTIMED):
        raise TooLargeError(
            f"An exact search over {count:,} points would not end (the limit is "
            f"{MAX_POINTS_UNTIMED}, or {MAX_POINTS:,} with a time limit); use method='auto' with "
            "certify=True."
        )


def search_completely(
    problem: PointProblem, best: Partition, run: Run, max_nodes: float = math.inf
) -> tuple[Partition, Certificate]:
    """The best partition, and a proof if the search ended."""
    if best.objective == 0:
        return best, Certificate()
    rows = np.flatnonzero(problem.weights)
    points, weights = problem.points[rows], problem.weights[rows]
    origin = points.mean(axis=0, dtype=np.float64)
    instance = Instance(frozen(points - origin), frozen(weights), problem.geometry)
    found = _Solution(np.full(len(rows), -1), np.zeros_like(best.centers))
    scratch = Scratch(
        newton_state(found.centers[:1]), new_moments(1, len(origin)), np.empty_like(rows)
    )
    run.report("proving")
    bound = _branch(instance, best.objective, found, scratch, max_nodes, run.flag)
    if found.labels[0] >= 0:
        labels = best.parts.all_labels()
        labels[rows] = found.labels
        better = finish(Partition.labelled(problem, labels, found.centers + origin), run)
        best = min(best, better, key=lambda each: each.objective)
    return best, Certificate().searched(bound, "a tree search over partitions")


@kernel
def _branch(
    instance: Instance,
    incumbent: float,
    found: _Solution,
    scratch: Scratch,
    max_nodes: float,
    flag: Ints,
) -> float:
    """Leave any better solution in `found`. Return the bound proved, which is 0 if cut short."""
    (count, dimension), k = instance.points.shape, len(found.centers)
    clusters = Clusters(np.zeros(k), np.zeros((k, dimension)), np.zeros(k))
    saved = Clusters(np.zeros(count), np.zeros((count, dimension)), np.zeros(count))  # by depth
    labels = np.full(count, -1)
    placed, options = np.empty(count, np.int64), np.empty((count, k))
    target, depth, descending = incumbent * (1 - TOLERANCE / 2), 0, True
    while depth >= 0:
        if descending:
            max_nodes -= 1
            if max_nodes < 0 or must_stop(flag):
                return 0.0
            if depth == count:
                heaviest = 0.0
                for cluster in range(k):
                    heaviest = max(heaviest, clusters.floors[cluster])
                    for axis in range(dimension):
                        found.centers[cluster, axis] = clusters.centers[cluster, axis]
                for point in range(count):
                    found.labels[point] = labels[point]
                target, depth, descending = heaviest * (1 - TOLERANCE / 2), depth - 1, False
                if heaviest <= 0:
                    return 0.0
                continue
            placed[depth] = _most_constrained(instance, labels, clusters, target, options[depth])
        point = placed[depth]
        if not descending:
            copy_cluster(saved, depth, clusters, labels[point])
            labels[point] = -1

        chosen, overloaded = 0, False
        for cluster in range(k):
            overloaded |= clusters.floors[cluster] > target  # the target may have dropped since
            chosen = cluster if options[depth, cluster] < options[depth, chosen] else chosen
        if overloaded or options[depth, chosen] == np.inf:
            depth, descending = depth - 1, False
            continue
        options[depth, chosen], labels[point] = np.inf, chosen
        copy_cluster(clusters, chosen, saved, depth)
        join(instance, point, clusters, chosen)
        if instance.geometry.p != 2:
            for other in range(count):
                scratch.members[other] = 0 if labels[other] == chosen else -1
            refit(instance, clusters, chosen, target, scratch)
        descending = clusters.floors[chosen] <= target
        depth += descending
    return target


@kernel_helper
def _most_constrained(
    instance: Instance, labels: Ints, clusters: Clusters, target: float, options: Floats
) -> int:
    """The next point. `options` gets what it would add to each cluster; inf if it cannot go."""
    best, fewest, dearest, p = -1, len(options) + 1, -1.0, instance.geometry.p
    for point in range(len(labels)):
        if labels[point] >= 0:
            continue
        open_count, cheapest = 0, np.inf
        for cluster in range(len(options)):
            if clusters.masses[cluster] == 0:
                open_count += 1
                break
            growth = growth_of(instance, point, clusters, cluster)
            cheapest = min(cheapest, growth)
            open_count += p != 2 or clusters.floors[cluster] + growth <= target
        if open_count < fewest or (open_count == fewest and cheapest > dearest):
            best, fewest, dearest = point, open_count, cheapest
            if fewest == 0:
                break
    options.fill(np.inf)
    for cluster in range(len(options)):
        growth = growth_of(instance, best, clusters, cluster)
        if p != 2 or clusters.floors[cluster] + growth <= target:
            options[cluster] = growth
        if clusters.masses[cluster] == 0:  # empty clusters are alike, so the first stands for all
            break
    return best


@kernel_helper
def growth_of(instance: Instance, point: int, clusters: Clusters, cluster: int) -> float:
    """What the point adds to the load: exactly for means, and as a guide for any other p."""
    mass, weight = clusters.masses[cluster], instance.weights[point]
    squared = squared_distance(instance.points, point, clusters.centers, cluster)
    return mass * weight / (mass + weight) * cost_of(squared, instance.geometry)


@kernel_helper
def join(instance: Instance, point: int, clusters: Clusters, cluster: int) -> None:
    points, weights, geometry = instance
    if geometry.p == 2:
        clusters.floors[cluster] += growth_of(instance, point, clusters, cluster)
    was_empty = clusters.masses[cluster] == 0
    clusters.masses[cluster] += weights[point]
    for axis in range(points.shape[1]):
        offset = points[point, axis] - clusters.centers[cluster, axis]
        step = weights[point] / clusters.masses[cluster] * offset
        clusters.centers[cluster, axis] = (
            points[point, axis] if was_empty else clusters.centers[cluster, axis] + step
        )


@kernel_helper
def refit(
    instance: Instance, clusters: Clusters, cluster: int, target: float, scratch: Scratch
) -> None:
    """Fit the cluster's centre until its load is known closely, or known to be too high."""
    (points, weights, geometry), (newton, moments, members) = instance, scratch
    for axis in range(points.shape[1]):
        newton.trials[0, axis] = clusters.centers[cluster, axis]
    newton.moments.scalars[0, LOAD], newton.damping[0] = np.inf, 0.0
    newton.floors[0] = clusters.floors[cluster]
    for _ in range(MAX_STEPS):
        measure(points, weights, members, newton.trials, geometry, moments)
        if take_step(newton, moments, geometry, _CENTER_TOLERANCE) or newton.floors[0] > target:
            break
    clusters.floors[cluster] = newton.floors[0]
    for axis in range(points.shape[1]):
        clusters.centers[cluster, axis] = newton.centers[0, axis]


@kernel_helper
def copy_cluster(source: Clusters, row: int, target: Clusters, to_row: int) -> None:
    target.masses[to_row], target.floors[to_row] = source.masses[row], source.floors[row]
    for axis in range(source.centers.shape[1]):
        target.centers[to_row, axis] = source.centers[row, axis]
