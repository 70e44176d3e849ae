"""Prices for the bound with free centres (`certificates.free_centers.box_bounds`).

The bound is sum(u) less k times the largest discount that any centre gives. A swarm of trial
centres climbs toward the largest discounts, while the prices rise where fewer than one of the
leading centres covers a point and fall where more do.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.compiled import kernel
from cbopt.control import Run
from cbopt.costs import Geometry
from cbopt.validation import Floats, Ints, frozen

_PATCH = 32
_SWARM_PER_CLUSTER = 40
_SQUADS = 4
_DEFAULT_ITERATIONS = 400
_SOFTNESS = (0.03, 0.002)  # of the maximum over the swarm, in mean loads: first and last


class _Patches(NamedTuple):
    """Runs of neighbouring points, by which a trial centre skips those out of its reach."""

    points: Floats
    weights: Floats
    middles: Floats
    radii: Floats


def find_prices(
    points: Floats,
    weights: Floats,
    unit_prices: Floats,
    mean_load: float,
    k: int,
    geometry: Geometry,
    run: Run,
) -> Floats:
    """Improve prices per unit of weight, for a fixed effort or until the run ends."""
    from scipy.spatial import KDTree

    rng, order = run.rng(6), KDTree(points, leafsize=_PATCH // 2).indices
    patches = _patches(points[order], weights[order])
    levels = np.log(unit_prices[order])
    swarm_size = _SWARM_PER_CLUSTER * k + 100
    swarm = patches.points[rng.integers(len(points), size=swarm_size)].copy()
    squads = np.array_split(np.arange(swarm_size), _SQUADS if len(points) > 2000 else 1)
    velocity, smoothed = np.zeros(len(points)), levels.copy()
    seconds, iteration, progress = run.remaining, 0, 0.0
    most = 30 * _DEFAULT_ITERATIONS if run.timed else _DEFAULT_ITERATIONS
    while progress < 1 and not run.stopped:
        softness = _SOFTNESS[0] * (_SOFTNESS[1] / _SOFTNESS[0]) ** progress
        prices = np.exp(levels)
        reach = prices ** (2 / geometry.p)
        spans = (
            patches.radii + np.sqrt(np.maximum.reduceat(reach, np.arange(0, len(reach), _PATCH)))
        ) ** 2
        moved, discounts = swarm.copy(), np.zeros(swarm_size)
        state = (
            patches,
            spans,
            prices,
            reach,
            geometry.p,
            geometry.radius,
            swarm,
            moved,
            discounts,
        )
        run.map(partial(_climb, *state), squads)
        shares = np.exp((discounts - discounts.max()) / (softness * mean_load))
        cover = _cover(patches, spans, reach, swarm, shares * (k / shares.sum()))
        velocity += 0.1 * (np.maximum(1 - cover, -3) - velocity)
        levels += softness * velocity
        smoothed += 0.05 * (levels - smoothed)

        # The least useful of a few trial centres start afresh at a point.
        idle = rng.permutation(swarm_size)[: swarm_size // 10]
        idle = idle[np.argsort(discounts[idle])[: len(idle) // 2]]
        rows = rng.integers(len(points), size=len(idle))
        moved[idle] = patches.points[rows]
        swarm, iteration = moved, iteration + 1
        progress = max(iteration / most, 1 - run.remaining / seconds if run.timed else 0.0)
    return np.asarray(np.exp(smoothed)[np.argsort(order)])


def _patches(points: Floats, weights: Floats) -> _Patches:
    starts = np.arange(0, len(points), _PATCH)
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    return _Patches(
        frozen(points), frozen(weights), (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2
    )


@kernel
def _climb(
    patches: _Patches,
    spans: Floats,
    prices: Floats,
    reach: Floats,
    p: float,
    radius: float,
    swarm: Floats,
    moved: Floats,
    discounts: Floats,
    squad: Ints,
) -> None:
    """Each trial centre's discount, and its step toward the centre of the points that it covers."""
    points, weights, middles, _ = patches
    dimension, is_means = points.shape[1], p == 2 and radius == 0
    shift = np.zeros(dimension)
    for trial in squad:
        discount, stiffness = 0.0, 0.0
        shift.fill(0.0)
        for patch in range(len(middles)):
            if squared_distance(middles, patch, swarm, trial) > spans[patch]:
                continue
            for point in range(patch * _PATCH, min(patch * _PATCH + _PATCH, len(points))):
                squared = squared_distance(points, point, swarm, trial)
                if squared < reach[point]:
                    cost = cost_of(squared, p, radius)
                    discount += weights[point] * max(prices[point] - cost, 0.0)
                    pull = weights[point] * (
                        1.0 if is_means else cost / (squared + 1e-9 * reach[point])
                    )
                    stiffness += pull
                    for axis in range(dimension):
                        shift[axis] += pull * (points[point, axis] - swarm[trial, axis])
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
def _cover(
    patches: _Patches, spans: Floats, reach: Floats, swarm: Floats, shares: Floats
) -> Floats:
    points, _, middles, _ = patches
    cover = np.zeros(len(points))
    for trial in range(len(swarm)):
        if shares[trial] < 1e-3:
            continue
        for patch in range(len(middles)):
            if squared_distance(middles, patch, swarm, trial) <= spans[patch]:
                for point in range(patch * _PATCH, min(patch * _PATCH + _PATCH, len(points))):
                    cover[point] += shares[trial] * (
                        squared_distance(points, point, swarm, trial) < reach[point]
                    )
    return cover
