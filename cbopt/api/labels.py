"""Labels that another tool made, such as plain k-means, scored by their heaviest load."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.labels import aligned, row_labels
from cbopt.problem.rules import Grouping, Rules, Usage
from cbopt.problem.validation import as_indices, as_real
from cbopt.result import Result

_FITTED_POINTS = 50_000


class Baseline(NamedTuple):
    labels: Ints
    centers: Floats
    loads: Floats
    usage: tuple[Usage, ...] = ()
    violations: tuple[str, ...] = ()


def score_labels(
    points: Any, labels: Any, *, p: float = 2, metric: str = "euclidean", weights: Any = None
) -> tuple[Floats, Floats]:
    """The best centres for given labels, which count from 0, and the loads there."""
    geometry, run = Geometry.named(metric, as_real(p, "p", least=1)), Run()
    labels = as_indices(aligned(labels, row_labels(points), "labels"), len(points), "labels")
    problem = PointProblem.checked(points, labels.max() + 1, weights, geometry, run.workers)
    partition = Partition.labelled(problem, labels).recentered(run)
    return geometry.coordinates(partition.centers), partition.loads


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


def scored(
    result: Result, points: Any, labels: Ints, names: Sequence[Any] | None = None
) -> Baseline:
    """Any labels, which count from 0, under the objective and the rules of `result`."""
    k, p, metric = (result.parameters[name] for name in ("k", "p", "metric"))
    k, weights = max(k, int(labels.max()) + 1), result.weights
    centers, loads = score_labels(points, labels, p=max(p, 1), metric=metric, weights=weights)
    if result.service is not None:
        loads = loads + np.bincount(labels, result.service, len(loads))
    if not result.rules:
        return Baseline(labels, centers, loads)
    geometry = Geometry.named(metric, p)
    rules = PointProblem.checked(points, k, weights, geometry, Run().workers, result.rules).rules
    grouping = Grouping(labels, np.arange(len(loads)), geometry.embed(centers))
    broken = violations(rules, grouping, result.details.get("client_ids"), names)
    return Baseline(labels, centers, loads, rules.usage(grouping), broken)


def violations(
    rules: Rules, grouping: Grouping, row_names: Any, column_names: Any
) -> tuple[str, ...]:
    """A sentence for each rule that is broken, which begins with the rule's name."""
    scope = replace(rules.scope, row_names=row_names, column_names=column_names)
    found = (rule.violation(scope, grouping) for rule in rules)
    return tuple(violation.text for violation in found if violation)
