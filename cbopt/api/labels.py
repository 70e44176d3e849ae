"""Labels that another tool made, such as plain k-means, scored by their heaviest load."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.reach import fitted
from cbopt.control import Run
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.labels import aligned, row_labels
from cbopt.problem.objective import Evaluation, Objective
from cbopt.problem.rules import Grouping, Rules
from cbopt.problem.validation import as_indices, as_real
from cbopt.result import Result

_FITTED_POINTS = 50_000


def score_labels(
    points: Any, labels: Any, *, p: float = 2, metric: str = "euclidean", weights: Any = None
) -> tuple[Floats, Floats]:
    """The best centres for given labels, which count from 0, and the loads there."""
    geometry = Geometry.named(metric, as_real(p, "p", least=1))
    labels = as_indices(aligned(labels, row_labels(points), "labels"), len(points), "labels")
    problem = PointProblem.checked(points, labels.max() + 1, weights, geometry, Run().workers)
    found = at_best_centers(problem, labels)
    assert found.grouping.centers is not None
    return geometry.coordinates(found.grouping.centers), found.loads


def at_best_centers(problem: PointProblem, labels: Ints) -> Evaluation:
    """Any labels below k, under the problem's rules and shares."""
    centers = fitted(problem, labels, None, Run()).centers
    grouping = Grouping(labels, np.arange(problem.k), centers)
    return problem.evaluated(grouping, problem.loads(labels, centers))


def at_columns(
    problem: MatrixProblem, columns: Ints, rules: Any, shares: Any
) -> tuple[Evaluation, Rules]:
    """Any column for each row, and the checked rules. `problem` has no rules yet, so that a pair
    which one of them forbids keeps its cost, and is named as a violation."""
    sites = np.arange(problem.k) if problem.kind == "assign" else np.unique(columns)
    problem = replace(problem, rules=problem.under(rules).rules).aiming_at(Objective(shares=shares))
    return problem.evaluate(np.searchsorted(sites, columns), sites), problem.rules


def kmeans_labels(result: Result, points: Any) -> Ints:
    """scikit-learn's clusters for the same points and weights."""
    from sklearn.cluster import KMeans

    k, p, metric = (result.parameters[name] for name in ("k", "p", "metric"))
    vectors, weights = Geometry.named(metric, p).embed(points), result.weights
    rows = np.random.default_rng(0).permutation(len(vectors))[: max(_FITTED_POINTS, k)]
    fitted_weights = weights[rows] if weights is not None and weights[rows].any() else None
    with warnings.catch_warnings(action="ignore"):  # it complains of duplicate points
        kmeans = KMeans(k, n_init=10 if k * len(rows) < 1e6 else 1, random_state=0)
        labels = kmeans.fit(vectors[rows], sample_weight=fitted_weights).predict(vectors)
    return np.asarray(labels)


def violations(
    rules: Rules, grouping: Grouping, row_names: Any, column_names: Any
) -> tuple[str, ...]:
    """A sentence for each rule that is broken, which begins with the rule's name."""
    scope = replace(rules.scope, row_names=row_names, column_names=column_names)
    found = (rule.violation(scope, grouping) for rule in rules)
    return tuple(violation.text for violation in found if violation)
