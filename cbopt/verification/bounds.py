"""The bound that a certificate's evidence proves for a problem, whatever the certificate says."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates import (
    box_knapsacks,
    capacities,
    free_centers,
    schedules,
    semidefinite,
    site_knapsacks,
    sites,
)
from cbopt.certificates.certificate import Certificate
from cbopt.certificates.free_centers import MAX_BOX_DIMENSION
from cbopt.errors import InputError
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.problem.validation import as_indices


def proved_bound(problem: Problem, certificate: Certificate) -> float:
    def evidence(name: str, *shape: int) -> Floats:
        values = np.asarray(certificate.evidence[name], float)
        if values.shape != shape or not np.isfinite(values).all():
            raise InputError(f"its certificate's {name} are not {math.prod(shape)} finite numbers")
        return values

    if certificate.kind == "none":
        return 0.0
    if certificate.kind == "counting":
        return math.inf if problem.rules.obstacle() else 0.0
    try:
        with np.errstate(over="raise", invalid="raise"):
            if isinstance(problem, MatrixProblem):
                return _of_matrix(problem, certificate.kind, evidence)
            assert isinstance(problem, PointProblem)
            if certificate.kind == "service":
                return free_centers.least_service(problem)
            if certificate.kind == "box_knapsacks":
                return _of_box_knapsacks(problem, certificate, evidence)
            # The other kinds bound the mean of what distances cost.
            travel = replace(certificate, bound=certificate.bound - problem.mean_service)
            return _of_points(problem, travel, evidence) + problem.mean_service
    except FloatingPointError:
        raise InputError("its certificate's numbers overflow") from None


def _of_matrix(problem: MatrixProblem, kind: str, evidence: Callable[..., Floats]) -> float:
    costs, k, unit = problem.costs, problem.k, schedules.cost_unit(problem.costs)
    match problem.kind, kind:
        case (("assign" | "locate"), "largest_job"):
            return schedules.largest_job_bound(costs)
        case "assign", "weights":
            return schedules.rounded_up(
                schedules.multiplier_bound(costs, evidence("weights", k)), unit
            )
        case "assign", "knapsacks":
            target, prices = float(evidence("target")), evidence("prices", len(costs))
            if not schedules.knapsacks_refute(costs, evidence("weights", k), prices, target):
                return 0.0
            return max((target // unit + 1) * unit if unit else target, 0.0)
        case "locate", "prices":
            prices = evidence("prices", len(costs))
            total = sites.total_cost_bound(costs, prices, k, problem.fixed.tolist())
            return schedules.rounded_up(total / k, unit)
        case "locate", "site_knapsacks":
            target, prices = float(evidence("target")), evidence("prices", len(costs))
            refuted = site_knapsacks.sites_refute(costs, prices, target, k, problem.fixed.tolist())
            return site_knapsacks.bound_above(target, unit) if refuted else 0.0
        case "assign", "tolls" if problem.rules:
            limits = problem.rules.limits
            tolls = evidence("tolls", *limits.lower.shape)
            bound = capacities.tolled_bound(costs, limits, evidence("weights", k), tolls)
            return schedules.rounded_up(bound, unit)
        case "locate", "site_tolls" if problem.rules:
            limits, prices = problem.rules.limits, evidence("prices", len(costs))
            tolls, fixed = evidence("tolls", *limits.lower.shape), problem.fixed.tolist()
            total = capacities.tolled_total_bound(costs, limits, prices, tolls, k, fixed)
            return schedules.rounded_up(total / k, unit)
    raise InputError(f"no {kind} certificate fits {problem.kind}")


def _of_points(
    problem: PointProblem, certificate: Certificate, evidence: Callable[..., Floats]
) -> float:
    points, weights, geometry, k = problem.points, problem.weights, problem.geometry, problem.k
    match problem.kind, certificate.kind:
        case "cluster", "spectral" if geometry.is_means:
            return free_centers.spectral_bound(points, weights, k)
        case "cluster", "semidefinite" if geometry.is_means:
            groups, caps = evidence("groups", len(points)), evidence("caps", len(points))
            rank = np.size(certificate.evidence["factor"]) // len(points)
            factor = evidence("factor", len(points), rank)
            return semidefinite.semidefinite_bound(points, weights, k, groups, caps, factor)
        case "cluster", "medoids":
            prices, groups = evidence("prices", len(points)), evidence("groups", len(points))
            return free_centers.medoid_bound(points, weights, geometry, k, prices, groups)
        case "cluster", "boxes" | "boxes_with_room" if points.shape[1] <= MAX_BOX_DIMENSION:
            room = None
            if certificate.kind == "boxes_with_room":
                limits = problem.rules.limits
                capacity = as_indices(evidence("capacity"), limits.width, "its capacity")[0]
                room = free_centers.Room.of(limits, capacity)
            steps = free_centers.box_bounds(
                points, weights, geometry, k, evidence("prices", len(points)), room
            )
            bound = 0.0
            for bound, ceiling in islice(steps, int(evidence("subdivisions"))):
                if bound >= certificate.bound or ceiling < 0.99 * certificate.bound:
                    break  # further steps cannot change the outcome
            return bound
    raise InputError(f"no {certificate.kind} certificate fits this problem")


def _of_box_knapsacks(
    problem: PointProblem, certificate: Certificate, evidence: Callable[..., Floats]
) -> float:
    if problem.kind != "cluster" or problem.geometry.p > box_knapsacks.MAX_POWER:
        raise InputError(f"no {certificate.kind} certificate fits this problem")
    (count, dimension), stored = problem.points.shape, certificate.evidence
    axes = evidence("axes", dimension, np.size(stored["axes"]) // dimension)
    splits, leaves = evidence("splits", len(stored["splits"]), 3), len(stored["targets"])
    refutations = map(
        box_knapsacks.Refutation,
        evidence("targets", leaves),
        evidence("prices", leaves, count),
        evidence("shares", leaves, problem.k),
    )
    most_boxes = 2 * float(evidence("boxes")) + 100  # another machine may round otherwise
    projection = box_knapsacks.Projection.of(problem, axes)
    return box_knapsacks.refuted_load(projection, splits, list(refutations), most_boxes)
