"""The clusters of a partial partition, and how their loads grow as points join."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.centers import LOAD, MAX_STEPS, Moments, NewtonState, measure, take_step
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.control.kernels import kernel_helper
from cbopt.problem import Geometry
from cbopt.status import TOLERANCE

_CENTER_TOLERANCE = TOLERANCE / 10


class PartialClusters(NamedTuple):
    masses: Floats
    centers: Floats
    floors: Floats  # proved lower bounds on the loads; exact for means

    @classmethod
    def empty(cls, count: int, dimension: int) -> "PartialClusters":
        return cls(np.zeros(count), np.zeros((count, dimension)), np.zeros(count))


class Instance(NamedTuple):
    points: Floats
    weights: Floats
    geometry: Geometry


class Scratch(NamedTuple):
    newton: NewtonState
    moments: Moments
    members: Ints
    trial: Floats
    witness: Floats  # the centre from which the latest floor follows


@kernel_helper
def growth_of(instance: Instance, point: int, clusters: PartialClusters, cluster: int) -> float:
    """What the point adds to the load: exactly for means, and as a guide for any other p."""
    mass, weight = clusters.masses[cluster], instance.weights[point]
    if weight == 0:
        return 0.0
    squared = squared_distance(instance.points, point, clusters.centers, cluster)
    return mass * weight / (mass + weight) * cost_of(squared, instance.geometry)


@kernel_helper
def join(instance: Instance, point: int, clusters: PartialClusters, cluster: int) -> None:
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
    instance: Instance, clusters: PartialClusters, cluster: int, target: float, scratch: Scratch
) -> None:
    """Fit the cluster's centre until its load is known closely, or known to be too high."""
    (points, weights, geometry), (newton, moments, members, trial, witness) = instance, scratch
    for axis in range(points.shape[1]):
        newton.trials[0, axis] = clusters.centers[cluster, axis]
    newton.moments.scalars[0, LOAD], newton.damping[0] = np.inf, 0.0
    newton.floors[0] = clusters.floors[cluster]
    for _ in range(MAX_STEPS):
        measure(points, weights, members, newton.trials, geometry, moments)
        for axis in range(points.shape[1]):
            trial[axis] = newton.trials[0, axis]
        floor = newton.floors[0]
        is_done = take_step(newton, moments, geometry, _CENTER_TOLERANCE)
        for axis in range(points.shape[1] if newton.floors[0] > floor else 0):
            witness[axis] = trial[axis]
        if is_done or newton.floors[0] > target:
            break
    load, floor = newton.moments.scalars[0, LOAD], newton.floors[0]
    if floor <= target and load - floor > _CENTER_TOLERANCE * load:
        newton.floors[0] = max(floor, _floor_by_stiffest(instance, members, newton.centers, trial))
        for axis in range(points.shape[1] if newton.floors[0] > floor else 0):
            witness[axis] = newton.centers[0, axis]
    clusters.floors[cluster] = newton.floors[0]
    for axis in range(points.shape[1]):
        clusters.centers[cluster, axis] = newton.centers[0, axis]


@kernel_helper
def _floor_by_stiffest(instance: Instance, members: Ints, center: Floats, slope: Floats) -> float:
    """A floor that holds even where no float is near enough to the best centre for the slope to
    vanish, as beside a very heavy member.

    The members at one place keep their true cost. That of all the others is replaced by its tangent
    plane at `center`, which lies below it, and the least of the sum has a closed form.
    """
    points, weights, (p, _) = instance
    stiffest, most = 0, -1.0
    for point in range(len(points)):
        if members[point] == 0 and weights[point] > 0:
            squared = squared_distance(points, point, center, 0)
            stiffness = weights[point] * squared ** (p / 2 - 1)
            stiffest, most = (point, stiffness) if stiffness > most else (stiffest, most)
    mass, others, farthest = 0.0, 0.0, 0.0
    slope[:] = 0.0
    for point in range(len(points)):
        if members[point] != 0 or weights[point] == 0:
            continue
        apart = squared_distance(points, point, points, stiffest)
        squared = squared_distance(points, point, center, 0)
        farthest = max(farthest, apart)
        if apart == 0:
            mass += weights[point]
        elif squared > 0:
            cost = weights[point] * squared ** (p / 2)
            others += cost
            for axis in range(len(slope)):
                slope[axis] += p * cost / squared * (center[0, axis] - points[point, axis])
    norm, rise = 0.0, 0.0
    for axis in range(len(slope)):
        norm += slope[axis] ** 2
        rise += slope[axis] * (points[stiffest, axis] - center[0, axis])
    norm = math.sqrt(norm)
    if p == 1:
        saving = max(norm - mass, 0.0) * math.sqrt(farthest)
    else:
        saving = (p - 1) * mass * (norm / (p * mass)) ** (p / (p - 1))
    return others + rise - saving - 1e-11 * (others + abs(rise) + saving)


@kernel_helper
def copy_cluster(source: PartialClusters, row: int, target: PartialClusters, to_row: int) -> None:
    target.masses[to_row], target.floors[to_row] = source.masses[row], source.floors[row]
    for axis in range(source.centers.shape[1]):
        target.centers[to_row, axis] = source.centers[row, axis]
