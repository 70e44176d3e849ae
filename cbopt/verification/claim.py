"""The problem that a result claims to answer, rebuilt from the data and checked anew."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.certificates.certificate import fingerprint, fingerprint_of, spot_fingerprint
from cbopt.control.workers import Workers
from cbopt.errors import InputError
from cbopt.problem import Geometry, MatrixProblem, PointProblem, Problem
from cbopt.problem.costs import cost_matrix
from cbopt.problem.geometric_costs import GeometricCosts
from cbopt.problem.labels import aligned, as_pandas, row_labels, squared_up
from cbopt.problem.maps import is_map
from cbopt.problem.objective import Objective
from cbopt.problem.pairs import HELD_PAIRS, is_large
from cbopt.problem.rules import Rules, listed
from cbopt.problem.rules.rule import with_infinities
from cbopt.problem.validation import (
    MAX_MATRIX_ENTRIES,
    as_costs,
    as_count,
    as_indices,
    as_points,
    as_real,
    as_weights,
    check_choice,
)
from cbopt.rationals import as_given, from_text
from cbopt.result import Result, solved_order
from cbopt.verification.rules import reordered, with_demands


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
    stated, parameters = _reordered(result, data, given), result.parameters
    if not (names := [name for name in ("slack", "max_load", "shares") if name in parameters]):
        return stated
    if stated.problem.kind == "bicriteria":
        raise InputError(f"bicriteria takes no {names[0]}")
    declared = Objective(**{name: with_infinities(parameters[name]).tolist() for name in names})
    objective = declared.checked(stated.problem.scope, stated.problem.rules)
    words = [
        f"{name} {np.array2string(np.asarray(value, float), threshold=12, separator=', ')}"
        if name == "shares"
        else f"{name} = {float(value):.10g}"
        for name, value in objective.given.items()
    ]
    return stated._replace(
        problem=replace(stated.problem, objective=objective),
        description=", ".join([stated.description, *words]),
    )


def _reordered(result: Result, data: Any, given: Given) -> Stated:
    """A frame is put in the order of the rows that were solved, and so is all that goes with it."""
    order = solved_order(data, result)
    if order is None or np.array_equal(order, np.arange(len(order))):
        return _in_solved_order(result, data, given)
    labels = row_labels(data)

    def moved(values: Any, name: str) -> Any:
        if not np.ndim(values) or len(values) != len(order):
            return values
        values = aligned(values, labels, name)
        return values.iloc[order] if hasattr(values, "iloc") else np.asarray(values, object)[order]

    rules = given.rules
    if rules is not None:  # they are read against the frame as it was passed
        as_passed = _in_solved_order(replace(result, rules=()), data, given).given_rules or ()
        rules = [reordered(rule, order) for rule in as_passed]
    weights, service = moved(given.weights, "weights"), moved(given.service, "service")
    given = Given(weights, given.source, rules, service)
    return _in_solved_order(result, as_pandas(data).iloc[order], given)


def _stored(result: Result, name: str) -> Any:
    """The weights or service costs, from their exact text where floats could not hold them."""
    if (texts := result.details.get(f"exact_{name}")) is None:
        return getattr(result, name)
    exact = [from_text(str(text)) for text in texts]
    return exact[0] if name == "service" and len(exact) == 1 else exact


def _in_solved_order(result: Result, data: Any, given: Given) -> Stated:
    weights, source = given.weights, given.source
    if weights is None:
        weights = _stored(result, "weights")
        source = "no weights" if weights is None else "weights as stored in the result"
    stated = _without_rules(result, data, weights, source)
    problem, description = stated.problem, stated.description
    service = _stored(result, "service") if given.service is None else given.service
    if service is not None:
        if problem.kind != "cluster" or not isinstance(problem, PointProblem):
            raise InputError("only cluster has service costs; a cost matrix already holds them")
        problem = problem.serving(service, row_labels(data))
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
        problem = MatrixProblem.checked(data, _held_pairs(result))
        return Stated(problem, problem.k, None, f"assign, {_shape(problem)}")
    if kind == "locate":
        whole = MatrixProblem.checked(data, _held_pairs(result))
        problem = whole.choosing(stated["k"], _columns(stated, whole.k))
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
        problem = replace(MatrixProblem.assignment(distances), kind=kind, parameters={"p": p})
        return Stated(problem, most, None, title)
    geometry, weights = Geometry.named(metric, p), aligned(weights, row_labels(data), "weights")
    table = geometry.checked(data)
    if geometry.is_means and not is_map(data):
        table = as_given(data, table)
    problem = PointProblem.checked(table, k, weights, geometry, Workers(1))
    return Stated(replace(problem, kind=kind), most, problem.weights, f"{title}, {source}")


def _held_pairs(result: Result) -> float:
    """Large costs become a matrix only for a result whose evidence needs one."""
    certificate = result.certificate
    is_plain = certificate.kind in ("none", "counting", "largest_job", "prices", "weights")
    is_searched = certificate.proof is not None or certificate.search_bound > 0
    has_own_distances = any(getattr(rule, "distances", None) is not None for rule in result.rules)
    needs_matrix = is_searched or has_own_distances or not (is_plain and result.tolerance)
    return math.inf if needs_matrix else 0 if result.problem == "locate" else HELD_PAIRS


def _columns(stated: Mapping[str, Any], width: int) -> Any:
    """The fixed sites as a mask, since a result has their positions and a frame may have names."""
    fixed = stated.get("fixed")
    return np.isin(np.arange(width), as_indices([] if fixed is None else fixed, width, "fixed"))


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


def is_solved_data(problem: Problem, digest: float) -> bool:
    """Large costs may have been solved in another of their forms, with its own fingerprint."""
    found = [fingerprint_of(problem)]
    if isinstance(problem, MatrixProblem) and is_large(*problem.source.shape):
        costs = problem.source
        found.append(spot_fingerprint(costs))
        is_known = any(math.isclose(each or 0, digest, rel_tol=1e-12) for each in found)
        if isinstance(costs, GeometricCosts) and costs.size <= MAX_MATRIX_ENTRIES and not is_known:
            found.append(fingerprint(costs))
    return any(math.isclose(each or 0, digest, rel_tol=1e-12) for each in found)


def has_fingerprint(table: Floats, digest: float | None) -> bool:
    return digest is not None and math.isclose(fingerprint(table), digest, rel_tol=1e-12)


def _shape(problem: MatrixProblem) -> str:
    return "{:,} x {:,} costs".format(*problem.source.shape)
