"""The best centre of each cluster, to full precision, for any p >= 1.

Damped Newton steps need only per-cluster sums, so they work on data in parts. For p = 1 the best
centre is often a data point, where the load has a corner; such a point is tried whenever a step
fails, and is recognised by the subgradient test of Vardi and Zhang.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.control import Run
from cbopt.control.kernels import kernel, kernel_helper, kernel_in_place
from cbopt.problem import Geometry, Part, Parts

MAX_STEPS = 200
_NEWTON_DIMENSIONS = 8  # above it the load is round enough for reweighted means

# Columns of `Moments.scalars`. Those before NEAREST add up over parts. For p below 2, PINNED is
# half the weight that lies exactly at the centre.
LOAD, SIZE, STIFFNESS, PINNED, NEAREST, FARTHEST = range(6)


class Moments(NamedTuple):
    """What a pass learns of each cluster at its centre."""

    scalars: Floats
    pull: Floats  # minus half the gradient of the load
    bend: Floats  # half the Hessian is STIFFNESS x identity + bend
    nearest: Floats  # the member nearest to the centre


class NewtonState(NamedTuple):
    """The state of the steps, a row per cluster."""

    centers: Floats
    trials: Floats
    moments: Moments  # at `centers`
    damping: Floats
    floors: Floats  # no centre has a lower load; proved in Euclidean space


def fit_centers(
    parts: Parts, centers: Floats, moments: Moments, geometry: Geometry, run: Run, tolerance: float
) -> tuple[Floats, Moments]:
    """The best centres for the parts' labels, starting from `centers` and the moments there."""
    if geometry.is_means:
        return _fit_means(parts, centers, moments, geometry)
    newton = newton_state(centers)
    for step in range(MAX_STEPS):
        done = take_step(newton, moments, geometry, tolerance)
        if done or (step > 0 and run.stopped and parts.count > 100_000):
            break
        moments = measure_parts(parts, newton.trials, geometry)
    return newton.centers, newton.moments


def _fit_means(
    parts: Parts, centers: Floats, moments: Moments, geometry: Geometry
) -> tuple[Floats, Moments]:
    """The loads at the means follow from the sums, so no pass is needed unless digits are lost."""
    for _ in range(3):
        scalars, masses = moments.scalars.copy(), moments.scalars[:, STIFFNESS, None]
        means = centers + moments.pull / np.where(masses > 0, masses, 1.0)
        shift = means - centers
        pull = moments.pull - masses * shift
        scalars[:, LOAD] -= np.einsum("ij,ij->i", shift, moments.pull + pull)
        if np.all(scalars[:, LOAD] >= 0.5 * moments.scalars[:, LOAD]):
            return means, moments._replace(scalars=scalars, pull=pull)
        centers, moments = means, measure_parts(parts, means, geometry)
    return centers, moments


def best_center(points: Floats, p: float) -> Floats:
    """The best centre of a few unweighted points."""
    newton, moments = newton_state(points.mean(axis=0)[None]), new_moments(1, points.shape[1])
    members = (frozen(points), frozen(np.ones(len(points))), np.zeros(len(points), np.int64))
    for _ in range(MAX_STEPS):
        measure(*members, newton.trials, Geometry(p), moments)
        if take_step(newton, moments, Geometry(p), 1e-9):
            break
    return np.asarray(newton.centers[0])


def measure_parts(parts: Parts, centers: Floats, geometry: Geometry) -> Moments:
    return reduce(merged, parts.map(measure_part, centers, geometry))


def newton_state(centers: Floats) -> NewtonState:
    moments = new_moments(*centers.shape)
    moments.scalars[:, LOAD] = np.inf
    return NewtonState(
        centers.copy(), centers.copy(), moments, np.zeros(len(centers)), np.zeros(len(centers))
    )


def new_moments(k: int, dimension: int) -> Moments:
    side = dimension if dimension <= _NEWTON_DIMENSIONS else 0
    return Moments(*map(np.zeros, [(k, 6), (k, dimension), (k, side, side), (k, dimension)]))


def measure_part(part: Part, centers: Floats, geometry: Geometry) -> Moments:
    moments = new_moments(*centers.shape)
    measure(part.points, part.weights, part.labels, centers, geometry, moments)
    return moments


def merged(total: Moments, more: Moments) -> Moments:
    nearer = more.scalars[:, NEAREST] < total.scalars[:, NEAREST]
    scalars = total.scalars + more.scalars
    scalars[:, NEAREST] = np.minimum(total.scalars[:, NEAREST], more.scalars[:, NEAREST])
    scalars[:, FARTHEST] = np.maximum(total.scalars[:, FARTHEST], more.scalars[:, FARTHEST])
    nearest = np.where(nearer[:, None], more.nearest, total.nearest)
    return Moments(scalars, total.pull + more.pull, total.bend + more.bend, nearest)


@kernel_in_place
def measure(
    points: Floats,
    weights: Floats,
    labels: Ints,
    centers: Floats,
    geometry: Geometry,
    moments: Moments,
) -> None:
    """Fill in `moments`. A negative label leaves a point out."""
    (scalars, pull, bend, nearest), (p, radius) = moments, geometry
    dimension, is_means = points.shape[1], p == 2 and radius == 0
    for center in range(len(centers)):
        for column in range(6):
            scalars[center, column] = np.inf if column == NEAREST else 0.0
        for row in range(dimension):
            pull[center, row] = 0.0
        for row in range(bend.shape[1]):
            for column in range(bend.shape[1]):
                bend[center, row, column] = 0.0
    for point in range(len(labels)):
        center, weight = labels[point], weights[point]
        if center < 0:
            continue
        scalars[center, SIZE] += 1
        if weight == 0:
            continue
        squared = squared_distance(points, point, centers, center)
        cost = weight * cost_of(squared, geometry)
        scalars[center, LOAD] += cost
        scalars[center, FARTHEST] = max(scalars[center, FARTHEST], squared)
        if squared < scalars[center, NEAREST]:
            scalars[center, NEAREST] = squared
            for axis in range(dimension):
                nearest[center, axis] = points[point, axis]
        if squared == 0 and p != 2:
            scalars[center, PINNED] += weight / 2 if p < 2 else 0.0
            continue
        slope = weight if is_means or squared == 0 else p / 2 * cost / squared  # d cost / d squared
        if radius > 0 and squared > 0:
            sine = min(math.sqrt(squared) / (2 * radius), 1 - 1e-12)
            slope *= sine / (math.asin(sine) * math.sqrt(1 - sine * sine))
        scalars[center, STIFFNESS] += slope
        for axis in range(dimension):
            pull[center, axis] += slope * (points[point, axis] - centers[center, axis])
        if p != 2:
            for row in range(bend.shape[1]):
                along = (p - 2) * slope / squared * (points[point, row] - centers[center, row])
                for column in range(bend.shape[1]):
                    bend[center, row, column] += along * (
                        points[point, column] - centers[center, column]
                    )


@kernel
def take_step(newton: NewtonState, found: Moments, geometry: Geometry, tolerance: float) -> bool:
    """Judge the trials by what was `found` at them, and set the next. True once all are done."""
    (centers, trials, held, damping, floors), p = newton, geometry.p
    dimension, all_done = centers.shape[1], True
    for center in range(len(centers)):
        load, slope = found.scalars[center, LOAD], _steepness(found, center, trials, geometry)
        # The load is convex, and its minimum lies among the members.
        floors[center] = max(
            floors[center], load - 2 * slope * math.sqrt(found.scalars[center, FARTHEST])
        )
        before = held.scalars[center, LOAD]
        snaps = p < 2 and held.scalars[center, NEAREST] > 0
        for axis in range(dimension):
            snaps &= trials[center, axis] == held.nearest[center, axis]
        # Near the minimum, loads differ by less than rounding, and only the slope still tells. A
        # centre that all but touches a member can leave its corner only from the member itself.
        accepted = load < before * (1 - 1e-14) or (
            load <= before * (1 + 1e-14)
            and (snaps or slope < _steepness(held, center, centers, geometry))
        )
        if accepted:
            # Beside a heavy member with p near 1.5, each full step lands on its mirror image.
            turned, before_step = 0.0, 0.0
            for axis in range(dimension if 1 < p < 2 and before < np.inf else 0):
                turned -= found.pull[center, axis] * held.pull[center, axis]
                before_step += held.pull[center, axis] ** 2
            has_overshot = turned > 0.5 * before_step
            damping[center] = max(damping[center], 2 - p) if has_overshot else damping[center] / 5
            for column in range(6):
                held.scalars[center, column] = found.scalars[center, column]
            for axis in range(dimension):
                centers[center, axis] = trials[center, axis]
                held.pull[center, axis] = found.pull[center, axis]
                held.nearest[center, axis] = found.nearest[center, axis]
            for row in range(held.bend.shape[1]):
                for column in range(held.bend.shape[1]):
                    held.bend[center, row, column] = found.bend[center, row, column]
        elif not snaps:
            damping[center] = max(5 * damping[center], 0.02)

        load = held.scalars[center, LOAD]
        for axis in range(dimension):
            trials[center, axis] = centers[center, axis]
        if load - floors[center] <= tolerance * load or damping[center] > 1e4:
            continue
        all_done = False
        if p < 2 and not accepted and not snaps and held.scalars[center, NEAREST] > 0:
            for axis in range(dimension):
                trials[center, axis] = held.nearest[center, axis]
        else:
            _newton_trial(newton, center, geometry)
    return all_done


@kernel_helper
def _steepness(moments: Moments, center: int, centers: Floats, geometry: Geometry) -> float:
    """Half the norm of the least subgradient. On the globe it first flattens the pull."""
    (p, radius), outward, norm = geometry, 0.0, 0.0
    if radius > 0:
        for axis in range(centers.shape[1]):
            outward += moments.pull[center, axis] * centers[center, axis] / radius**2
    for axis in range(centers.shape[1]):
        moments.pull[center, axis] -= outward * centers[center, axis]
        norm += moments.pull[center, axis] ** 2
    return max(math.sqrt(norm) - (p == 1) * moments.scalars[center, PINNED], 0.0)


@kernel_helper
def _newton_trial(newton: NewtonState, center: int, geometry: Geometry) -> None:
    (centers, trials, held, damping, _), (p, radius) = newton, geometry
    dimension, side = centers.shape[1], held.bend.shape[1]
    diagonal = held.scalars[center, STIFFNESS] * (1 + 1e-12 + damping[center])
    step, system, norm = np.zeros(dimension), np.zeros((side, side)), 0.0
    for axis in range(dimension):
        norm += held.pull[center, axis] ** 2
    pull, pinned = math.sqrt(norm), held.scalars[center, PINNED]
    for axis in range(dimension):
        unpinned = 1 - (p == 1) * pinned / pull
        step[axis] = held.pull[center, axis] * unpinned / diagonal
    for row in range(side):
        for column in range(side):
            system[row, column] = held.bend[center, row, column] / diagonal + (row == column)
    for pivot in range(side):  # Gauss-Jordan needs no pivoting on a positive definite system
        for row in range(side):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                step[row] -= factor * step[pivot]
                for column in range(side):
                    system[row, column] -= factor * system[pivot, column]
    length = 0.0
    for axis in range(dimension):
        step[axis] /= system[axis, axis] if axis < side else 1.0
        length += step[axis] ** 2
    # On a line the Hessian of a median vanishes, and the step must be kept among the members.
    longest = math.sqrt(held.scalars[center, FARTHEST])
    if p > 1 and pinned > 0:
        # The Hessian leaves out a member that lies at the centre. That member's slope cancels the
        # pull of the others at this distance, which for p near 1 can be a billionth of the step.
        longest = min(longest, (pull / (p * pinned)) ** (1 / (p - 1)) / (1 + damping[center]))
    shrink, norm = min(1.0, longest / math.sqrt(length)), 0.0
    for axis in range(dimension):
        trials[center, axis] = centers[center, axis] + shrink * step[axis]
        norm += trials[center, axis] ** 2
    if radius > 0:
        for axis in range(dimension):
            trials[center, axis] *= radius / math.sqrt(norm)
