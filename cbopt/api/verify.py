"""`verify`: recheck a result, or score labels that another tool made."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.control import Run
from cbopt.errors import InputError
from cbopt.problem import Geometry, MatrixProblem, PointProblem, Problem
from cbopt.problem.costs import Distances, cost_matrix
from cbopt.problem.labels import aligned, column_labels, row_labels
from cbopt.problem.maps import DEFAULT_METRIC, attribute, metric_of
from cbopt.problem.objective import Objective
from cbopt.problem.pairs import HELD_PAIRS
from cbopt.problem.rules import Grouping
from cbopt.problem.rules.labelling import plain_label
from cbopt.problem.validation import (
    as_costs,
    as_indices,
    as_real,
    check_choice,
    counting_in_full,
    is_sparse,
)
from cbopt.rationals import as_given
from cbopt.result import Result
from cbopt.verification.audit import Audit
from cbopt.verification.claim import Given
from cbopt.verification.facts import Facts
from cbopt.verification.plans import budget_checks
from cbopt.verification.report import Check, Report
from cbopt.verification.rules import exact_rule_checks, rule_checks
from cbopt.verification.solutions import counts_of, exact_objective, loads_of

_OF_BOUND = ("certificate", "proof")


def verify(
    result: Any,
    data: Any,
    *,
    weights: Any = None,
    strict: bool = False,
    rules: Any = None,
    service: Any = None,
    **options: Any,
) -> Report:
    """Recompute a result's loads and lower bound from `data`, with NumPy and no solver.

    Args:
        result: A `Result`, or one label per row from any other tool. Labels are scored at their
            best centres, and cbopt then solves the same problem to see how good they are.
        data: The points, a GeoDataFrame, or the costs: a matrix, `Distances` or a sparse array.
        weights: The points' weights; by default those stored in the result.
        strict: Fail unless the whole of the stated bound is rechecked here.
        rules: The rules that must hold; by default those stored in the result. A result that was
            solved under any other rule fails.
        service: As for `weights`.
        options: For labels only: `problem` ("cluster" unless given; for "assign" and "locate" the
            labels are columns), and arguments of that call, such as `p`, `shares`, `max_load` or
            `time_limit`. Under `Moves`, the labels of clusters may be today's names.

    Returns:
        A `Report`. `ok` says whether every check passed, and `proved` whether the optimum or the
        infeasibility was rechecked. A false claim fails a check, and raises nothing. That the
        second objective is least has no evidence, and is listed as `unchecked`.

    Raises:
        InputError: The data, the labels or an argument cannot be used.

    Example:
        >>> costs = [[2, 5], [3, 6], [6, 1]]
        >>> cbopt.verify(cbopt.assign(costs), costs).proved
        True
        >>> report = cbopt.verify([1, 1, 0], costs, problem="assign")
        >>> report.objective, report.best_known
        (11.0, 5.0)
    """
    weights, service = attribute(data, weights, "weights"), attribute(data, service, "service")
    result = attribute(data, result, "labels")
    given = Given(weights, "weights as given", rules, service)
    if not isinstance(result, Result):
        with counting_in_full(
            options.get("problem", "cluster") != "cluster" and weights is service is None
        ):
            report = _score(result, data, given, **options)
    elif options:
        raise InputError(f"A result records its own problem; remove {', '.join(options)}.")
    else:
        report = Audit(result, data, given).report
    return report.strictly() if strict else report


def _score(
    labels: Any, data: Any, given: Given, problem: str = "cluster", **options: Any
) -> Report:
    # Imported here, so that rechecking a result loads no compiler and no solver.
    from cbopt.api.assign import assign
    from cbopt.api.cluster import cluster
    from cbopt.api.locate import locate
    from cbopt.clustering.reach import fitted

    check_choice(problem, "problem", ("cluster", "assign", "locate"))
    goal = Objective(max_load=options.pop("max_load", None), shares=options.pop("shares", None))
    if unjudged := [name for name in ("then", "slack") if options.get(name) is not None]:
        raise InputError(f"Labels are judged by their heaviest load; remove {unjudged[0]}.")
    is_light = isinstance(data, Distances) or is_sparse(data)
    index = data.index if isinstance(data, Distances) else row_labels(data)
    labels, weights = aligned(labels, index, "labels"), aligned(given.weights, index, "weights")
    service = aligned(given.service, index, "service")
    if problem == "cluster":
        options["metric"] = metric_of(options.get("metric", DEFAULT_METRIC), data)
        table = Geometry.named(options["metric"], 2).checked(data)
    else:
        if weights is None and service is None:
            table = data if is_light else as_given(data, as_costs(data))
        else:
            table = cost_matrix(
                as_costs(data), metric="precomputed", weights=weights, service=service
            )
        labels = _as_columns(labels, column_labels(data))
        if "fixed" in options:
            options["fixed"] = (
                MatrixProblem.checked(data, 0).choosing(table.shape[1], options["fixed"]).fixed
            )
    if hasattr(labels, "isna") and labels.isna().any():
        raise InputError(f"The label of row {labels.isna().idxmax()!r} is missing.")
    labels = np.asarray(labels)
    if labels.shape != table.shape[:1]:
        raise InputError(f"Give a Result, or one label for each of the {table.shape[0]:,} rows.")
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError(f"The label in row {np.argmax(np.isnan(labels))} is missing.")
    names, groups = np.unique(
        labels.astype(str) if labels.dtype == object else labels, return_inverse=True
    )
    k, run = len(names), Run()
    if problem == "cluster":
        p = as_real(options.get("p", 2), "p", least=1)
        geometry = Geometry.named(options["metric"], p)
        free = PointProblem.checked(table, k, weights, geometry, run.workers, service=service)
        free = free.named_like(data).under(given.rules)
        groups = _numbered_like_today(free, names.tolist(), groups)
        grouping = Grouping(groups, np.arange(k), fitted(free, groups, None, run).centers)
        posed: Problem = free
        options |= {"weights": weights, "service": service, "init": groups, "certify": True}
        solver: Any = partial(cluster, k=k)
    else:
        columns = as_indices(labels, table.shape[1], "labels")
        needs_matrix = problem == "assign" or options.get("method", "auto") != "auto"
        matrix, solver = MatrixProblem.checked(table, HELD_PAIRS * needs_matrix), assign
        grouping = Grouping(columns, np.arange(matrix.k))
        if problem == "locate":
            matrix = matrix.choosing(k, options.get("fixed"))
            grouping, solver = Grouping(groups, np.unique(columns)), partial(locate, k=k)
        posed = matrix.named_like(data).under(given.rules)
    rules = posed.rules
    posed = replace(posed, objective=goal.checked(rules.scope if rules else posed.scope, rules))
    facts, everyone = Facts(posed, rules.each), np.arange(len(grouping.columns))
    objective = float((loads_of(facts, grouping).values / facts.shares(grouping.columns)).max())
    best = solver(table, rules=rules.each, shares=posed.objective.shares, **options)
    is_weighted = problem == "cluster" and weights is not None
    report = verify(best, table, weights=weights if is_weighted else None)
    words = [f"{len(names)} groups", f"the heaviest at {objective:.10g}"]
    words += [f"{it:,} {key.replace('_', ' ')}" for key, it in counts_of(facts, grouping).items()]
    scored = Check("labels", objective < math.inf, ", ".join(words))
    relevant = [it for it in report.checks if it.name.startswith(_OF_BOUND) or not it.ok]
    is_exact = options.get("method") == "exact" and facts.has_rational_loads
    of_rules = list((exact_rule_checks if is_exact else rule_checks)(facts, rules, grouping))
    load: Fraction | float = objective
    if objective < math.inf and (is_exact or not report.tolerance):
        load = exact_objective(facts, grouping, everyone, is_bounded=False)
    of_rules += budget_checks(replace(facts, is_exact=is_exact), load)
    checks = (scored, *of_rules, *relevant)
    if not all(check.ok for check in of_rules):  # such labels may well be lighter than the optimum
        return replace(report, checks=checks, objective=objective, proved=False, exact=False)
    known, bound = min(best.objective, objective), min(report.lower_bound, objective)
    is_proved = report.rechecked_bound >= objective * (1 - report.tolerance)
    if not report.tolerance and objective < math.inf:
        is_best = best.status == "optimal" and load == best.exact_objective
        is_proved = is_best and report.proved
        bound = objective if is_best else min(bound, objective * (1 - 1e-12))
    is_proved &= all(check.ok for check in checks)
    report = replace(report, checks=checks, objective=objective, proved=bool(is_proved))
    is_exact = report.exact and report.proved
    is_exact = is_exact and all(check.ok for check in exact_rule_checks(facts, rules, grouping))
    return replace(report, lower_bound=bound, best_known=known, exact=is_exact)


def _numbered_like_today(problem: PointProblem, names: list[Any], groups: Ints) -> Ints:
    """Under `Moves`, a group with one of today's names gets the label of that one, and the others
    those that keep the most points. Labels from 0 to k - 1 are the problem's own already."""
    from scipy.optimize import linear_sum_assignment

    rules, names = problem.rules, list(map(plain_label, names))
    if rules.moves is None or names == list(range(problem.k)):
        return groups
    today, homes = rules.moves.current.groups.names, rules.moves.homes(rules.scope)
    gains = np.zeros((problem.k, problem.k))
    np.add.at(gains, (groups[homes >= 0], homes[homes >= 0]), 1)
    places = {str(name): at for at, name in enumerate(names)}
    for name, label in zip(today, rules.moves.current.columns, strict=True):
        if label >= 0 and str(name) in places:
            gains[places[str(name)], label] += len(groups) + 1
    return np.asarray(linear_sum_assignment(gains, maximize=True)[1][groups])


def _as_columns(labels: Any, names: Any) -> Any:
    """Labels that are a frame's column names, as column numbers."""
    if names is None or np.asarray(labels).dtype.kind not in "UOT":
        return labels
    numbers = {name: at for at, name in enumerate(names)}
    if unknown := [label for label in labels if label not in numbers]:
        raise InputError(f"The label {unknown[0]!r} is no column of the costs.")
    return [numbers[label] for label in labels]
