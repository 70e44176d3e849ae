"""Lower bounds for free centres under rules. A bound without the rules holds with them too."""

from dataclasses import replace

import numpy as np

from cbopt.certificates import Certificate
from cbopt.certificates.free_centers import MAX_BOX_DIMENSION, Room, least_service
from cbopt.clustering.bounds import certify
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.location.ruled.tolls import site_tolls
from cbopt.problem import MatrixProblem, PointProblem
from cbopt.problem.rules import Capacity, Limits

_MOST_POINTS = 5_000  # on more, too few sites and steps can be afforded to find good prices
_SITES_PER_CLUSTER, _MOST_COSTS = 80, 1_500_000


def service_bound(problem: PointProblem) -> Certificate:
    if problem.service is None or problem.data is None:
        return Certificate()
    return Certificate("service", least_service(problem))


def lower_bound(problem: PointProblem, partition: Partition, run: Run) -> Certificate:
    """The bound on what distances cost in the average cluster, plus its service costs."""
    run.report("bounding")
    count, dimension = problem.parts.shape
    has_room = (
        problem.rules.of(Capacity) and count <= _MOST_POINTS and dimension <= MAX_BOX_DIMENSION
    )
    step = run.for_subproblem().phase(0.5 if has_room else 1.0)
    travel = certify.lower_bound(problem, partition, step)
    if has_room and partition.objective > 0 and not run.stopped:
        travel = travel.merged(_with_room(problem, partition, travel, run))
    if travel.kind == "none":
        return travel
    return replace(travel, bound=travel.bound + problem.mean_service)


def _with_room(
    problem: PointProblem, partition: Partition, free: Certificate, run: Run
) -> Certificate:
    """Find prices as if centres were among many sites, and prove them for all centres by boxes."""
    rules, points, k, rng = problem.rules, problem.points, problem.k, run.rng(18)
    capacity = int(np.argmin([rule.leeway(rules.scope) for rule in rules.of(Capacity)]))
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
    prices = site_tolls(among_sites, limits, start, own.sum(), run.phase(0.6))[0]
    boxes = certify.subdivide(problem, prices, partition.objective, run, room)
    evidence = {**boxes.evidence, "capacity": float(capacity)}
    return Certificate("boxes_with_room", boxes.bound, evidence)
