"""The problem that a result claims to answer, rebuilt from the data and checked anew."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates.certificate import fingerprint
from cbopt.control.workers import Workers
from cbopt.errors import InputError
from cbopt.problem import Geometry, MatrixProblem, PointProblem, Problem
from cbopt.problem.costs import cost_matrix
from cbopt.problem.labels import aligned, row_labels, squared_up
from cbopt.problem.rules import Rules, listed
from cbopt.problem.validation import (
    as_costs,
    as_count,
    as_indices,
    as_points,
    as_real,
    as_service,
    as_weights,
    check_choice,
)
from cbopt.result import Result
from cbopt.verification.rules import with_demands


class Given(NamedTuple):
    """What the caller knows of the problem, in place of what the result says of it."""

    weights: Any = None
    source: str = ""  # where the weights came from
    rules: Any = None
    service: Any = None


class Stated(NamedTuple):
    problem: Problem
    most_groups: int
    weights: Floats | None  # those that were used, if the costs came from points
    description: str
    given_rules: Rules | None = None


def stated_problem(result: Result, data: Any, given: Given) -> Stated:
    weights, source = given.weights, given.source
    if weights is None:
        weights = result.weights
        source = "no weights" if weights is None else "weights as stored in the result"
    stated = _without_rules(result, data, weights, source)
    problem, description = stated.problem, stated.description
    service = result.service if given.service is None else given.service
    if service is not None:
        if problem.kind != "cluster" or not isinstance(problem, PointProblem):
            raise InputError("only cluster has service costs; a cost matrix already holds them")
        problem = replace(
            problem, service=as_service(service, len(problem.table), row_labels(data))
        )
        description += ", service as " + ("stored" if given.service is None else "given")
    if not result.rules and given.rules is None:
        return stated._replace(problem=problem, description=description)
    if problem.kind == "bicriteria" or not isinstance(problem, MatrixProblem | PointProblem):
        raise InputError("bicriteria takes no rules")
    problem = problem.named_like(data)
    ruled = problem.under(with_demands(result.rules, listed(given.rules)))
    given_rules = None if given.rules is None else problem.under(given.rules).rules
    rules = ", ".join(map(repr, ruled.rules if given_rules is None else given_rules)) or "no rules"
    description += (
        f", under {rules} as {'stored in the result' if given_rules is None else 'given'}"
    )
    return stated._replace(problem=ruled, description=description, given_rules=given_rules)


def _without_rules(result: Result, data: Any, weights: Any, source: str) -> Stated:
    kind, stated = result.problem, result.parameters
    check_choice(kind, "problem", ("cluster", "assign", "locate", "bicriteria"))
    if kind == "locate" and "pool" in result.details and not _is_its_matrix(result, data):
        return _on_pool(result, data, weights, source)
    problem: Problem
    if kind == "assign":
        problem = MatrixProblem.assignment(as_costs(data))
        return Stated(problem, problem.k, None, f"assign, {_shape(problem)}")
    if kind == "locate":
        problem = MatrixProblem.checked_location(as_costs(data), stated["k"], stated.get("fixed"))
        fixed = f", fixed columns {problem.fixed.tolist()}" * bool(len(problem.fixed))
        return Stated(
            problem, problem.k, None, f"locate, k = {problem.k}{fixed}, {_shape(problem)}"
        )
    k, metric = as_count(stated["k"], "k"), stated["metric"]
    p = as_real(stated["p"], "p", least=1 if kind == "cluster" else 0, strict=kind != "cluster")
    most = k if kind == "cluster" else math.floor((1 + as_real(stated["eps"], "eps")) * k + 1e-9)
    title = (
        f"{kind}, k = {k}" + f" with up to {most} groups" * (most > k) + f", p = {p:g}, {metric}"
    )
    if kind == "bicriteria" and metric == "precomputed":
        distances = as_costs(squared_up(data))
        problem = replace(MatrixProblem.assignment(distances**p), kind=kind, data=distances)
        return Stated(problem, most, None, title)
    geometry, weights = Geometry.named(metric, p), aligned(weights, row_labels(data), "weights")
    problem = PointProblem.checked(geometry.checked(data), k, weights, geometry, Workers(1))
    return Stated(replace(problem, kind=kind), most, problem.weights, f"{title}, {source}")


def _is_its_matrix(result: Result, data: Any) -> bool:
    """Whether `data` is the matrix of costs to the pool, and not the points."""
    table, pool = as_points(data), np.shape(result.details["pool"])
    return table.shape[1] == pool[0] and (
        pool[0] != pool[1] or has_fingerprint(table, result.fingerprint)
    )


def _on_pool(result: Result, points: Any, weights: Any, source: str) -> Stated:
    pool = as_points(result.details["pool"], "the pool")
    sites = as_indices(result.sites, len(pool), "sites")
    if result.centers is None or not np.array_equal(result.centers, pool[sites]):
        raise InputError("its centres are not its sites in the pool")
    for p in [result.details["p"]] if "p" in result.details else (1, 2):  # early results lack it
        costs = cost_matrix(points, pool, p=p, weights=weights)
        if has_fingerprint(costs, result.fingerprint):
            break
    problem = MatrixProblem.checked_location(
        costs, result.parameters["k"], result.parameters["fixed"]
    )
    title = (
        f"locate among a pool of {len(pool)} sites, k = {problem.k}, p = {p:g}, euclidean, {source}"
    )
    return Stated(
        problem, problem.k, as_weights(weights, len(costs), labels=row_labels(points)), title
    )


def has_fingerprint(table: Floats, digest: float | None) -> bool:
    return digest is not None and math.isclose(fingerprint(table), digest, rel_tol=1e-12)


def _shape(problem: Problem) -> str:
    return "{:,} x {:,} costs".format(*problem.table.shape)
