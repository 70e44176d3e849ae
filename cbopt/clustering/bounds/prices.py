"""Prices for the bound with free centres (`certificates.free_centers.box_bounds`).

The bound is sum(u) less k times the largest discount that any centre gives. Many trial
centres climb toward the largest discounts, while the prices rise where fewer than one of the
leading centres covers a point and fall where more do.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.control import Run
from cbopt.control.kernels import kernel
from cbopt.problem import Geometry, PointProblem, Subset

_LEAF = 32
_TRIALS_PER_CLUSTER = 40
_BATCHES = 4
_DEFAULT_ITERATIONS = 400
_SOFTNESS = (0.03, 0.002)  # of the maximum over the trial centres, in mean loads: first and last


class _Leaves(NamedTuple):
    """Runs of neighbouring points, by which a trial centre skips those out of its reach."""

    points: Floats
    weights: Floats
    middles: Floats
    radii: Floats


class _Prices(NamedTuple):
    per_weight: Floats
    reach: Floats  # the squared distance within which a point gives a discount
    spans: Floats  # the same from the middle of each leaf


class _Trials(NamedTuple):
    centers: Floats
    moved: Floats
    discounts: Floats


def center_prices(
    problem: PointProblem, sample: Subset, unit_prices: Floats, mean_load: float, run: Run
) -> Floats:
    """Improve prices per unit of weight, for a fixed effort or until the run ends."""
    from scipy.spatial import KDTree

    points, weights, k, geometry = sample.points, sample.weights, problem.k, problem.geometry
    rng, order = run.rng(6), KDTree(points, leafsize=_LEAF // 2).indices
    leaves = _leaves(points[order], weights[order])
    levels = np.log(unit_prices[order])
    trial_count = _TRIALS_PER_CLUSTER * k + 100
    centers = leaves.points[rng.integers(len(points), size=trial_count)].copy()
    batches = np.array_split(np.arange(trial_count), _BATCHES if len(points) > 2000 else 1)
    velocity, smoothed = np.zeros(len(points)), levels.copy()
    seconds, iteration, progress = run.remaining, 0, 0.0
    most = 30 * _DEFAULT_ITERATIONS if run.timed else _DEFAULT_ITERATIONS
    while progress < 1 and not run.stopped:
        softness = _SOFTNESS[0] * (_SOFTNESS[1] / _SOFTNESS[0]) ** progress
        prices = np.exp(levels)
        reach = prices ** (2 / geometry.p)
        spans = (
            leaves.radii + np.sqrt(np.maximum.reduceat(reach, np.arange(0, len(reach), _LEAF)))
        ) ** 2
        moved, discounts = centers.copy(), np.zeros(trial_count)
        priced, trials = _Prices(prices, reach, spans), _Trials(centers, moved, discounts)
        run.workers.map(partial(_climb, leaves, priced, geometry, trials), batches)
        shares = np.exp((discounts - discounts.max()) / (softness * mean_load))
        cover = _cover(leaves, priced, centers, shares * (k / shares.sum()))
        velocity += 0.1 * (np.maximum(1 - cover, -3) - velocity)
        levels += softness * velocity
        smoothed += 0.05 * (levels - smoothed)

        # The least useful of a few trial centres start afresh at a point.
        idle = rng.permutation(trial_count)[: trial_count // 10]
        idle = idle[np.argsort(discounts[idle])[: len(idle) // 2]]
        rows = rng.integers(len(points), size=len(idle))
        moved[idle] = leaves.points[rows]
        centers, iteration = moved, iteration + 1
        progress = max(iteration / most, 1 - run.remaining / seconds if run.timed else 0.0)
    return np.asarray(np.exp(smoothed)[np.argsort(order)])


def _leaves(points: Floats, weights: Floats) -> _Leaves:
    starts = np.arange(0, len(points), _LEAF)
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    return _Leaves(
        frozen(points), frozen(weights), (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2
    )


@kernel
def _climb(
    leaves: _Leaves, priced: _Prices, geometry: Geometry, trials: _Trials, batch: Ints
) -> None:
    """Each trial centre's discount, and its step toward the centre of the points that it covers."""
    (points, weights, middles, _), (prices, reach, spans) = leaves, priced
    (centers, moved, discounts), (p, radius) = trials, geometry
    dimension, is_means = points.shape[1], p == 2 and radius == 0
    shift = np.zeros(dimension)
    for trial in batch:
        discount, stiffness = 0.0, 0.0
        shift.fill(0.0)
        for leaf in range(len(middles)):
            if squared_distance(middles, leaf, centers, trial) > spans[leaf]:
                continue
            for point in range(leaf * _LEAF, min(leaf * _LEAF + _LEAF, len(points))):
                squared = squared_distance(points, point, centers, trial)
                if squared < reach[point]:
                    cost = cost_of(squared, geometry)
                    discount += weights[point] * max(prices[point] - cost, 0.0)
                    pull = weights[point] * (
                        1.0 if is_means else cost / (squared + 1e-9 * reach[point])
                    )
                    stiffness += pull
                    for axis in range(dimension):
                        shift[axis] += pull * (points[point, axis] - centers[trial, axis])
        discounts[trial], norm = discount, 0.0
        for axis in range(dimension):
            moved[trial, axis] += (
                shift[axis] / (stiffness * max(p - 1, 1.0)) if stiffness > 0 else 0.0
            )
            norm += moved[trial, axis] ** 2
        if radius > 0:
            for axis in range(dimension):
                moved[trial, axis] *= radius / math.sqrt(norm)


@kernel
def _cover(leaves: _Leaves, priced: _Prices, centers: Floats, shares: Floats) -> Floats:
    (points, _, middles, _), (_, reach, spans) = leaves, priced
    cover = np.zeros(len(points))
    for trial in range(len(centers)):
        if shares[trial] < 1e-3:
            continue
        for leaf in range(len(middles)):
            if squared_distance(middles, leaf, centers, trial) <= spans[leaf]:
                for point in range(leaf * _LEAF, min(leaf * _LEAF + _LEAF, len(points))):
                    cover[point] += shares[trial] * (
                        squared_distance(points, point, centers, trial) < reach[point]
                    )
    return cover
