"""`certify=True`: the best lower bound that can be proved for free centres."""

from dataclasses import replace

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates import Certificate
from cbopt.certificates.free_centers import (
    MAX_BOX_DIMENSION,
    Room,
    box_bounds,
    least_service,
    medoid_bound,
    spectral_bound,
    tightest_capacity,
)
from cbopt.clustering.bounds.prices import center_prices
from cbopt.clustering.bounds.semidefinite import GroupSetup, by_relaxation
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.subsampling import take_sample
from cbopt.control import Run
from cbopt.location.bounds.capacities import capacity_prices
from cbopt.location.bounds.prices import site_prices
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.rules import Limits

_PRICED_POINTS = 20_000
_BOX_SLACK = 1e-3  # of the objective: how much bound is not worth further subdivision
_DEFAULT_BOX_WORK = 4e8  # subdivisions times points
_POINTS_PER_SECOND = 200_000  # with less time, a few first steps would overrun it and prove nothing
_RELAXING_SHARE = 0.9  # the rest is for a search from its solution, or for medoids
_MOST_CAPACITY_POINTS = 5_000  # on more, too few sites and steps can be afforded for good prices
_SITES_PER_CLUSTER, _MOST_COSTS = 80, 1_500_000
_MEDOID_GROUP = 2_000
_DEFAULT_MEDOID_GROUPS = 10


def service_bound(problem: PointProblem) -> Certificate:
    if problem.service is None or problem.data is None:
        return Certificate()
    return Certificate("service", least_service(problem) / np.max(problem.objective.shares_at()))


def lower_bound(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    """A bound on what distances cost in the average cluster, plus its service costs.

    With shares, some cluster carries at least its share of the total.
    """
    count, dimension = problem.parts.shape
    is_small = count <= _MOST_CAPACITY_POINTS and dimension <= MAX_BOX_DIMENSION
    capacity = tightest_capacity(problem) if is_small else None
    travel = _without_rules(problem, partition, run.phase(1.0 if capacity is None else 0.5))
    if capacity is not None and partition.objective > 0 and not run.stopped:
        travel = travel.merged(_under_capacity(problem, capacity, partition, travel, run))
    if travel.kind == "none":
        return travel
    mean_share = float(np.mean(problem.objective.shares_at()))
    return replace(travel, bound=(travel.bound + problem.mean_service) / mean_share)


def _without_rules(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    points, weights, k, geometry = problem.points, problem.weights, problem.k, problem.geometry
    certificate = Certificate()
    if partition.objective == 0:
        return certificate
    run.report("bounding")
    if geometry.is_means and k <= points.shape[1] <= 2_000:
        certificate = Certificate("spectral", spectral_bound(points, weights, k))
    if run.remaining * _POINTS_PER_SECOND > len(points) and not run.stopped:
        prove = _by_boxes if points.shape[1] <= MAX_BOX_DIMENSION else _in_many_dimensions
        certificate = certificate.merged(prove(problem, partition, run))
    run.report("bounding", lower_bound=certificate.bound / np.mean(problem.objective.shares_at()))
    return certificate


def _by_boxes(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    from scipy.spatial import KDTree

    points, weights, k, geometry = problem.points, problem.weights, problem.k, problem.geometry
    sample = take_sample(problem, _PRICED_POINTS, run)
    is_whole = len(sample.rows) == np.count_nonzero(weights)
    # In a round cluster the price is the cost at the rim, about a point's own plus the mean one.
    unit_costs = geometry.matrix(sample.points, np.ones(len(sample.rows)), partition.centers)
    masses = np.bincount(unit_costs.argmin(axis=1), sample.weights, k)
    mean_load = float(partition.loads.mean())
    start = (unit_costs + mean_load / np.maximum(masses, sample.weights.min())).min(axis=1)
    step = run.phase(0.75 if is_whole else 0.3)
    unit_prices = center_prices(problem, sample, start, mean_load, step)
    prices = np.zeros(len(points))
    if is_whole:
        prices[weights > 0] = unit_prices * sample.weights
    else:
        nearest = KDTree(sample.points).query(points, workers=run.workers.threads)[1]
        prices = unit_prices[nearest] * weights
    return _subdivide(problem, prices, partition.objective, run)


def _under_capacity(
    problem: PointProblem, capacity: int, partition: Partition, free: Certificate, run: Run
) -> Certificate:
    """Find prices as if centres were among many sites, and prove them for all centres by boxes."""
    rules, points, k, rng = problem.rules, problem.points, problem.k, run.rng(18)
    room, labels = Room.of(rules.limits, capacity), partition.parts.all_labels()
    own = problem.weights * problem.geometry.own_costs(points, partition.centers, labels)
    start = free.evidence.get("prices", own + own.sum() * problem.weights / problem.weights.sum())
    # Sites lie between points and their centres, where the centres of rival clusters would.
    rows = rng.integers(len(points), size=min(_SITES_PER_CLUSTER * k, _MOST_COSTS // len(points)))
    shares = rng.random((len(rows), 1)) ** 2
    sites = (1 - shares) * points[rows] + shares * partition.centers[labels[rows]]
    if radius := problem.geometry.radius:
        sites *= radius / np.linalg.norm(sites, axis=1, keepdims=True)
    remote = points[np.argsort(-start)[: len(sites) // 4]]  # each could earn its price alone
    costs = problem.costs_at(np.vstack([partition.centers, sites, remote]))
    most = np.full((costs.shape[1], 1), room.most)
    limits = Limits(room.demands[:, None, None], np.zeros_like(most), most)
    among_sites = replace(MatrixProblem.assignment(costs), k=k)
    prices = capacity_prices(among_sites, limits, start, own.sum(), run.phase(0.6))[0]
    boxes = _subdivide(problem, prices, partition.objective, run, room)
    evidence = {**boxes.evidence, "capacity": float(capacity)}
    return Certificate("boxes_with_room", boxes.bound, evidence)


def _subdivide(
    problem: PointProblem, prices: Floats, objective: float, run: Run, room: Room | None = None
) -> Certificate:
    """What these prices prove, as far as it is worth subdividing."""
    points, weights, k, geometry = problem.points, problem.weights, problem.k, problem.geometry
    bound, subdivisions = 0.0, 0
    most = np.inf if run.timed else max(_DEFAULT_BOX_WORK / max(len(points), 20_000), 30 * k)
    for bound, ceiling in box_bounds(points, weights, geometry, k, prices, room):
        subdivisions += 1
        if ceiling - bound <= _BOX_SLACK * objective or subdivisions >= most or run.stopped:
            break
    return Certificate("boxes", bound, {"prices": prices, "subdivisions": float(subdivisions)})


def _in_many_dimensions(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    """The semidefinite bound if it fits the time. Medoids seldom prove over half of the total."""
    certificate, step = Certificate(), run.phase(_RELAXING_SHARE)
    if setup := GroupSetup.within(problem, step):
        certificate = by_relaxation(problem, partition, setup, step)
    if certificate.bound < partition.loads.mean() / 2:
        certificate = certificate.merged(_by_medoids(problem, partition, run))
    return certificate


def _by_medoids(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    points, weights, k, geometry = problem.points, problem.weights, problem.k, problem.geometry
    shuffled = run.rng(7).permutation(np.flatnonzero(weights))
    prices, groups, total = np.zeros(len(points)), np.full(len(points), -1.0), 0.0
    pieces = np.array_split(shuffled, -(-len(shuffled) // max(_MEDOID_GROUP, 4 * k)))
    for group, rows in enumerate(pieces if run.timed else pieces[:_DEFAULT_MEDOID_GROUPS]):
        if run.stopped or len(rows) <= k:
            break
        step = run.phase(0.8 / min(len(pieces) - group, 1 + run.remaining))
        prices[rows] = _medoid_prices(
            points[rows], weights[rows], partition.centers, geometry, step
        )
        groups[rows] = group
        total += medoid_bound(points[rows], weights[rows], geometry, k, prices[rows], groups[rows])
    return Certificate("medoids", total, {"prices": prices, "groups": groups})


def _medoid_prices(
    points: Floats, weights: Floats, centers: Floats, geometry: Geometry, run: Run
) -> Floats:
    costs = geometry.matrix(points, weights, points)
    medoids = geometry.matrix(points, np.ones(len(points)), centers).argmin(axis=0)
    sites = replace(MatrixProblem.assignment(costs), k=len(centers))
    return site_prices(sites, costs[:, medoids].min(axis=1), run)
