"""A weighted sample on which any centres cost about what they cost on all the points."""

import numpy as np

from cbopt.arrays import Floats, group_order
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_centers
from cbopt.clustering.search.seeding import seed_centers
from cbopt.control import Run
from cbopt.problem import Geometry, Part, PointProblem, Subset

_MAX_REGIONS = 250
_CAPPING_ROUNDS = 20


def take_sample(problem: PointProblem, size: int, run: Run, stream: int = 0) -> Subset:
    """About `size` points, or all that have weight if there are no more.

    A point's chance grows with its cost at rough centres, so that a far outlier, which can be a
    cluster's whole load, is never missed. Its weight is divided by that chance.
    """
    parts, k, geometry = problem.parts, problem.k, problem.geometry
    if parts.count <= size:
        return parts.pick(_draw, 1.0, (), None, 0.0, geometry)
    pilot = parts.glimpse()
    if len(pilot.rows) == 0:
        return pilot
    regions, rng = min(2 * k, _MAX_REGIONS), run.rng(2, stream)
    centers = seed_centers(pilot.points, pilot.weights, regions, geometry, rng, run, trials=1)
    nearest_costs = geometry.matrix(pilot.points, pilot.weights, centers).min(axis=1)
    mean_cost = nearest_costs.sum() / pilot.weights.sum()
    return parts.pick(
        _draw, size / parts.count, (run.seed, stream, 1), centers, 2 * mean_cost + 1e-200, geometry
    )


def _draw(
    part: Part,
    share: float,
    stream: tuple[int, ...],
    centers: Floats | None,
    base_cost: float,
    geometry: Geometry,
) -> Subset:
    """Take points at even steps of importance, region by region, so each region gets its due."""
    importance, count = part.weights, int(share * len(part.weights)) + 1
    if np.count_nonzero(importance) <= count:
        return part.pick(np.flatnonzero(importance))
    rng = np.random.default_rng([*stream, part.number])
    if centers is None:
        order = np.arange(len(importance))
    else:
        ranks = rank_centers(part.points, NO_SPREADS, centers, np.ones(len(centers)), 0.0)
        # An outlier can be a rough centre itself, and only the others show how far it is.
        first, third = ranks[[0, min(2, len(centers) - 1)]].view(np.float64)
        importance = importance * (base_cost + geometry.cost((first + third) / 2))
        order = group_order(center_of(ranks[0], len(centers)))
    step = importance.sum() / count
    for _ in range(_CAPPING_ROUNDS):  # a point that is sure to be taken uses up one draw, not many
        if importance.max() <= step:
            break
        step = np.minimum(importance, step).sum() / count
    running = np.cumsum(np.minimum(importance, step)[order])
    # A random place within each step, so that rows in a periodic order cannot bias the sample.
    marks = (np.arange(count + 1) + rng.random(count + 1)) * step
    rows, hits = np.unique(
        order[np.searchsorted(running, marks[marks <= running[-1]])], return_counts=True
    )
    unsure = importance[rows] < step
    sure = np.flatnonzero(importance >= step)
    factors = np.append(hits[unsure] * step / importance[rows[unsure]], np.ones(len(sure)))
    subset = part.pick(np.append(rows[unsure], sure))
    return subset._replace(weights=subset.weights * factors, stands_for=factors)
