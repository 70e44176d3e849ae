"""`method="exact"`: a complete search over partitions, for small instances.

A cluster's cost only grows as points join it. So a branch ends as soon as one cluster, or one
unplaced point wherever it goes, reaches the best known maximum. The point placed next is the one
with the fewest clusters left, and among those the costliest.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.certificates import Certificate
from cbopt.clustering.centers import (
    LOAD,
    MAX_STEPS,
    Descent,
    Moments,
    measure,
    new_moments,
    start_descent,
    take_step,
)
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.clustering.parts import MemoryParts
from cbopt.clustering.settling import Partition, tidy
from cbopt.compiled import kernel, kernel_helper, must_stop
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.status import TOLERANCE
from cbopt.validation import Floats, Ints, frozen

MAX_POINTS_UNTIMED = 150
MAX_POINTS = 5_000

_CENTER_TOLERANCE = TOLERANCE / 10


class _Clusters(NamedTuple):
    masses: Floats
    centers: Floats
    floors: Floats  # proved lower bounds on the loads; exact for means


def check_size(count: int, k: int, run: Run) -> None:
    if k > 1 and count > (MAX_POINTS if run.timed else MAX_POINTS_UNTIMED):
        raise TooLargeError(
            f"An exact search over {count:,} points would not end (the limit is "
            f"{MAX_POINTS_UNTIMED}, "
            f"or {MAX_POINTS:,} with a time limit); use method='auto' with certify=True."
        )


def search_completely(
    best: Partition, points: Floats, weights: Floats, run: Run, max_nodes: float = math.inf
) -> tuple[Partition, Certificate]:
    """The best partition, and a proof if the search ended."""
    assert isinstance(best.parts, MemoryParts)
    k, rows = len(best.centers), np.flatnonzero(weights)
    if best.objective == 0:
        return best, Certificate()
    origin = points[rows].mean(axis=0, dtype=np.float64)
    found, centers = np.full(len(rows), -1), np.zeros_like(best.centers)
    scratch = start_descent(centers[:1])
    run.report("proving")
    bound = _branch(
        frozen(points[rows] - origin),
        frozen(weights[rows]),
        k,
        best.geometry.p,
        best.objective,
        found,
        centers,
        scratch,
        new_moments(1, points.shape[1]),
        max_nodes,
        run.flag,
    )
    if found[0] >= 0:
        labels = best.parts.all_labels()
        labels[rows] = found
        better = tidy(
            Partition.measured(best.parts.with_labels(labels), centers + origin, best.geometry), run
        )
        best = min(best, better, key=lambda each: each.objective)
    return best, Certificate().searched(bound, "a tree search over partitions")


@kernel
def _branch(
    points: Floats,
    weights: Floats,
    k: int,
    p: float,
    incumbent: float,
    found: Ints,
    found_centers: Floats,
    scratch: Descent,
    moments: Moments,
    max_nodes: float,
    flag: Ints,
) -> float:
    """Leave any better labels in `found`. Return the bound proved, which is 0 if cut short."""
    count, dimension = points.shape
    clusters = _Clusters(np.zeros(k), np.zeros((k, dimension)), np.zeros(k))
    saved = _Clusters(
        np.zeros(count), np.zeros((count, dimension)), np.zeros(count)
    )  # a row per depth
    labels, members = np.full(count, -1), np.empty(count, np.int64)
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
                        found_centers[cluster, axis] = clusters.centers[cluster, axis]
                for point in range(count):
                    found[point] = labels[point]
                target, depth, descending = heaviest * (1 - TOLERANCE / 2), depth - 1, False
                if heaviest <= 0:
                    return 0.0
                continue
            placed[depth] = _most_constrained(
                points, weights, labels, clusters, p, target, options[depth]
            )
        point = placed[depth]
        if not descending:
            _copy_cluster(saved, depth, clusters, labels[point])
            labels[point] = -1

        chosen, overloaded = 0, False
        for cluster in range(k):
            overloaded |= clusters.floors[cluster] > target  # the target may have dropped since
            chosen = cluster if options[depth, cluster] < options[depth, chosen] else chosen
        if overloaded or options[depth, chosen] == np.inf:
            depth, descending = depth - 1, False
            continue
        options[depth, chosen], labels[point] = np.inf, chosen
        _copy_cluster(clusters, chosen, saved, depth)
        _join(points, weights, point, clusters, chosen, p)
        if p != 2:
            for other in range(count):
                members[other] = 0 if labels[other] == chosen else -1
            _refit(points, weights, members, clusters, chosen, p, target, scratch, moments)
        descending = clusters.floors[chosen] <= target
        depth += descending
    return target


@kernel_helper
def _most_constrained(
    points: Floats,
    weights: Floats,
    labels: Ints,
    clusters: _Clusters,
    p: float,
    target: float,
    options: Floats,
) -> int:
    """The next point. `options` gets what it would add to each cluster; inf if it cannot go."""
    best, fewest, dearest = -1, len(options) + 1, -1.0
    for point in range(len(points)):
        if labels[point] >= 0:
            continue
        open_count, cheapest = 0, np.inf
        for cluster in range(len(options)):
            if clusters.masses[cluster] == 0:
                open_count += 1
                break
            growth = _growth(points, weights, point, clusters, cluster, p)
            cheapest = min(cheapest, growth)
            open_count += p != 2 or clusters.floors[cluster] + growth <= target
        if open_count < fewest or (open_count == fewest and cheapest > dearest):
            best, fewest, dearest = point, open_count, cheapest
            if fewest == 0:
                break
    options.fill(np.inf)
    for cluster in range(len(options)):
        growth = _growth(points, weights, best, clusters, cluster, p)
        if p != 2 or clusters.floors[cluster] + growth <= target:
            options[cluster] = growth
        if clusters.masses[cluster] == 0:  # empty clusters are alike, so the first stands for all
            break
    return best


@kernel_helper
def _growth(
    points: Floats, weights: Floats, point: int, clusters: _Clusters, cluster: int, p: float
) -> float:
    """What the point adds to the load: exactly for means, and as a guide for any other p."""
    mass, weight = clusters.masses[cluster], weights[point]
    return (
        mass
        * weight
        / (mass + weight)
        * cost_of(squared_distance(points, point, clusters.centers, cluster), p, 0.0)
    )


@kernel_helper
def _join(
    points: Floats, weights: Floats, point: int, clusters: _Clusters, cluster: int, p: float
) -> None:
    if p == 2:
        clusters.floors[cluster] += _growth(points, weights, point, clusters, cluster, p)
    was_empty = clusters.masses[cluster] == 0
    clusters.masses[cluster] += weights[point]
    for axis in range(points.shape[1]):
        step = (
            weights[point]
            / clusters.masses[cluster]
            * (points[point, axis] - clusters.centers[cluster, axis])
        )
        clusters.centers[cluster, axis] = (
            points[point, axis] if was_empty else clusters.centers[cluster, axis] + step
        )


@kernel_helper
def _refit(
    points: Floats,
    weights: Floats,
    members: Ints,
    clusters: _Clusters,
    cluster: int,
    p: float,
    target: float,
    scratch: Descent,
    moments: Moments,
) -> None:
    """Fit the cluster's centre until its load is known closely, or known to be too high."""
    for axis in range(points.shape[1]):
        scratch.trials[0, axis] = clusters.centers[cluster, axis]
    scratch.moments.scalars[0, LOAD], scratch.damping[0], scratch.floors[0] = (
        np.inf,
        0.0,
        clusters.floors[cluster],
    )
    for _ in range(MAX_STEPS):
        measure(points, weights, members, scratch.trials, p, 0.0, moments)
        if take_step(scratch, moments, p, 0.0, _CENTER_TOLERANCE) or scratch.floors[0] > target:
            break
    clusters.floors[cluster] = scratch.floors[0]
    for axis in range(points.shape[1]):
        clusters.centers[cluster, axis] = scratch.centers[0, axis]


@kernel_helper
def _copy_cluster(source: _Clusters, row: int, target: _Clusters, to_row: int) -> None:
    target.masses[to_row], target.floors[to_row] = source.masses[row], source.floors[row]
    for axis in range(source.centers.shape[1]):
        target.centers[to_row, axis] = source.centers[row, axis]
