"""A weighted sample on which any centres cost about what they cost on all the points."""

import numpy as np

from cbopt.arrays import Floats, Ints, group_order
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
        return parts.pick(lambda part: part.pick(np.flatnonzero(part.weights)))
    pilot = parts.glimpse()
    if len(pilot.rows) == 0:
        return pilot
    regions, rng = min(2 * k, _MAX_REGIONS), run.rng(2, stream)
    centers = seed_centers(pilot.points, pilot.weights, regions, geometry, rng, run, trials=1)
    nearest_costs = geometry.matrix(pilot.points, pilot.weights, centers).min(axis=1)
    base_cost = 2 * nearest_costs.sum() / pilot.weights.sum() + 1e-200
    share, streams = size / parts.count, (run.seed, stream, 1)
    return parts.pick(_sample_part, share, streams, centers, base_cost, geometry)


def _sample_part(
    part: Part,
    share: float,
    streams: tuple[int, ...],
    centers: Floats,
    base_cost: float,
    geometry: Geometry,
) -> Subset:
    ranks = rank_centers(part.points, NO_SPREADS, centers, np.ones(len(centers)), 0.0)
    # An outlier can be a rough centre itself, and only the others show how far it is.
    first, third = ranks[[0, min(2, len(centers) - 1)]].view(np.float64)
    importance = part.weights * (base_cost + geometry.cost((first + third) / 2))
    order, count = group_order(center_of(ranks[0], len(centers))), share * len(importance)
    rng = np.random.default_rng([*streams, part.number])
    rows, factors = draw_evenly(importance, order, int(count) + 1, rng)
    subset = part.pick(rows)
    return subset._replace(weights=subset.weights * factors, stands_for=factors)


def draw_evenly(
    importance: Floats, order: Ints, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About `count` rows, and how many rows each one stands for. Sums by these are unbiased.

    Rows are taken at even steps of importance along `order`. If that keeps near points together,
    every region gets its share, and the sums vary much less than under independent draws.
    """
    if np.count_nonzero(importance) <= count:
        return np.flatnonzero(importance), np.ones(np.count_nonzero(importance))
    step = importance.sum() / count
    for _ in range(_CAPPING_ROUNDS):  # a point that is sure to be taken uses up one draw, not many
        if importance.max() <= step:
            break
        step = np.minimum(importance, step).sum() / count
    is_sure = importance >= step
    running = np.cumsum(np.where(is_sure, 0.0, importance).take(order))
    # A random place within each step, so that rows in a periodic order cannot bias the sample.
    marks = (np.arange(count + 1) + rng.random(count + 1)) * step
    marks = marks[marks < running[-1]]
    places, hits = np.unique(np.searchsorted(running, marks, side="right"), return_counts=True)
    drawn, sure = order[places], np.flatnonzero(is_sure)
    return np.append(drawn, sure), np.append(hits * step / importance[drawn], np.ones(len(sure)))
