"""`certify=True`: the best lower bound that can be proved for free centres."""

import numpy as np

from cbopt.certificates import Certificate
from cbopt.certificates.free_centers import (
    MAX_BOX_DIMENSION,
    box_bounds,
    medoid_bound,
    spectral_bound,
)
from cbopt.clustering.parts import MemoryParts
from cbopt.clustering.pricing import find_prices
from cbopt.clustering.settling import Partition
from cbopt.clustering.subsampling import take_sample
from cbopt.control import Run
from cbopt.costs import Geometry
from cbopt.location.prices import find_prices as find_site_prices
from cbopt.validation import Floats

_PRICED_POINTS = 20_000
_BOX_SLACK = 1e-3  # of the objective: how much bound is not worth further subdivision
_DEFAULT_BOX_WORK = 4e8  # subdivisions times points
_POINTS_PER_SECOND = 200_000  # with less time, a few first steps would overrun it and prove nothing
_MEDOID_GROUP = 2_000
_DEFAULT_MEDOID_GROUPS = 10


def lower_bound(partition: Partition, points: Floats, weights: Floats, run: Run) -> Certificate:
    k, geometry, certificate = len(partition.centers), partition.geometry, Certificate()
    if partition.objective == 0:
        return certificate
    run.report("bounding")
    if geometry.is_means and k <= points.shape[1] <= 2_000:
        certificate = Certificate("spectral", spectral_bound(points, weights, k))
    if run.remaining * _POINTS_PER_SECOND > len(points) and not run.stopped:
        prove = _by_boxes if points.shape[1] <= MAX_BOX_DIMENSION else _by_medoids
        certificate = certificate.merged(prove(partition, points, weights, run))
    run.report("bounding", lower_bound=certificate.bound)
    return certificate


def _by_boxes(partition: Partition, points: Floats, weights: Floats, run: Run) -> Certificate:
    from scipy.spatial import KDTree

    k, geometry = len(partition.centers), partition.geometry
    sample = take_sample(MemoryParts.of(points, weights, run), _PRICED_POINTS, k, geometry, run)
    is_whole = len(sample.rows) == np.count_nonzero(weights)
    # In a round cluster the price is the cost at the rim, about a point's own plus the mean one.
    unit_costs = geometry.matrix(sample.points, np.ones(len(sample.rows)), partition.centers)
    masses = np.bincount(unit_costs.argmin(axis=1), sample.weights, k)
    mean_load = float(partition.loads.mean())
    start = (unit_costs + mean_load / np.maximum(masses, sample.weights.min())).min(axis=1)
    step = run.phase(0.75 if is_whole else 0.3)
    unit_prices = find_prices(sample.points, sample.weights, start, mean_load, k, geometry, step)
    prices = np.zeros(len(points))
    if is_whole:
        prices[weights > 0] = unit_prices * sample.weights
    else:
        prices = unit_prices[KDTree(sample.points).query(points, workers=run.threads)[1]] * weights

    bound, subdivisions = 0.0, 0
    most = np.inf if run.timed else max(_DEFAULT_BOX_WORK / max(len(points), 20_000), 30 * k)
    for bound, ceiling in box_bounds(points, weights, geometry, k, prices):
        subdivisions += 1
        if (
            ceiling - bound <= _BOX_SLACK * partition.objective
            or subdivisions >= most
            or run.stopped
        ):
            break
    return Certificate("boxes", bound, {"prices": prices, "subdivisions": float(subdivisions)})


def _by_medoids(partition: Partition, points: Floats, weights: Floats, run: Run) -> Certificate:
    k, geometry = len(partition.centers), partition.geometry
    shuffled = run.rng(7).permutation(np.flatnonzero(weights))
    prices, groups, total = np.zeros(len(points)), np.full(len(points), -1.0), 0.0
    pieces = np.array_split(shuffled, -(-len(shuffled) // max(_MEDOID_GROUP, 4 * k)))
    for group, rows in enumerate(pieces if run.timed else pieces[:_DEFAULT_MEDOID_GROUPS]):
        if run.stopped or len(rows) <= k:
            break
        step = run.phase(0.8 / min(len(pieces) - group, 1 + run.remaining))
        prices[rows], groups[rows] = (
            _medoid_prices(points[rows], weights[rows], partition.centers, geometry, step),
            group,
        )
        total += medoid_bound(points[rows], weights[rows], geometry, k, prices[rows], groups[rows])
    return Certificate("medoids", total, {"prices": prices, "groups": groups})


def _medoid_prices(
    points: Floats, weights: Floats, centers: Floats, geometry: Geometry, run: Run
) -> Floats:
    costs = geometry.matrix(points, weights, points)
    medoids = geometry.matrix(points, np.ones(len(points)), centers).argmin(axis=0)
    return find_site_prices(
        costs, len(centers), np.zeros(0, np.int64), costs[:, medoids].min(axis=1), run
    )
