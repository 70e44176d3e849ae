"""Best centres under `Reach`. Where a cluster has many best centres, it takes the most central."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.rules import Grouping, Reach

_ON_A_LINE, _NEARLY_ON_A_LINE = 1e-10, 1e-3  # a cluster's width over its length
_CLEAR_EXCESS = 1e-4  # of the reach; far more than a fitted centre can be off
_ENCLOSING_STEPS, _SLIDING_STEPS = 500, 80


def fitted(problem: PointProblem, labels: Ints, near: Floats | None, run: Run) -> Partition:
    """These labels at their best centres, which are about `near` if that is given."""
    partition = Partition.labelled(problem, labels, near).recentered(run)
    if not problem.rules.of(Reach):
        return partition
    partition = partition.recentered(run)  # a step from afar leaves copies of a point just off it
    centers = partition.centers.copy()
    for cluster in np.flatnonzero(_overreach(problem, labels, centers) > 0):
        points, weights = problem.points[labels == cluster], problem.weights[labels == cluster]
        if not weights.any():
            centers[cluster] = _enclosing_center(points, problem.geometry)
        elif problem.geometry == Geometry(1) and _width(points[weights > 0]) <= _ON_A_LINE:
            centers[cluster] = _most_central_median(points.astype(np.float64), weights)
    if np.array_equal(centers, partition.centers):
        return partition
    return Partition.labelled(problem, labels, centers)


def is_surely_out_of_reach(problem: PointProblem, labels: Ints, centers: Floats) -> bool:
    """Whether no best centres at all would do, given that those of `fitted` do not."""
    for cluster in np.flatnonzero(_overreach(problem, labels, centers) > _CLEAR_EXCESS):
        pulling = problem.points[(labels == cluster) & (problem.weights > 0)]
        # Almost on a line, the median is too flat a minimum to be located.
        if len(pulling) and not (
            problem.geometry.p == 1 and _ON_A_LINE < _width(pulling) < _NEARLY_ON_A_LINE
        ):
            return True
    return False


def _overreach(problem: PointProblem, labels: Ints, centers: Floats) -> Floats:
    """Each cluster's excess, as a share of the reach."""
    tightest = min(problem.rules.of(Reach), key=lambda rule: rule.limit)
    usage = tightest.usage(problem.rules.scope, Grouping(labels, np.arange(problem.k), centers))
    return np.asarray(usage.excess / (tightest.limit or usage.used.max() or 1.0))


def _width(points: Floats) -> float:
    extents = np.linalg.svd(np.subtract(points, points[0], dtype=np.float64), compute_uv=False)
    return float(extents[1] / extents[0]) if len(extents) > 1 and extents[0] else 0.0


def _enclosing_center(points: Floats, geometry: Geometry) -> Floats:
    """About the middle of the least ball around the points (Badoiu and Clarkson)."""
    center = points[0].astype(np.float64)
    best, least = center, np.inf
    for step in range(_ENCLOSING_STEPS):
        squared = ((points - center) ** 2).sum(axis=1)
        if squared.max() < least:
            best, least = center, squared.max()
        center = center + (points[np.argmax(squared)] - center) / (step + 1)
    return best * (geometry.radius / (np.linalg.norm(best) or 1.0) if geometry.radius else 1.0)


def _most_central_median(points: Floats, weights: Floats) -> Floats:
    """On a line, any place with half of the weight on either side is a median."""
    line, weights = points[weights > 0], weights[weights > 0]
    order = np.argsort(line[:, np.argmax(np.ptp(line, axis=0))])
    shares = np.cumsum(weights[order]) / weights.sum()
    low, high = line[order[np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])]]
    for _ in range(_SLIDING_STEPS):  # the farthest distance is convex along the way
        one, other = low + (high - low) / 3, high - (high - low) / 3
        reaches = [((points - each) ** 2).sum(axis=1).max() for each in (one, other)]
        low, high = (low, other) if reaches[0] < reaches[1] else (one, high)
    return np.asarray(low)
