"""Plain k-means, scored by its heaviest load, to show beside a balanced result."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from cbopt.clustering.api import score_labels
from cbopt.costs import Geometry
from cbopt.result import Result
from cbopt.validation import Floats, Ints

_FITTED_POINTS = 50_000


class Baseline(NamedTuple):
    labels: Ints
    centers: Floats
    loads: Floats


def plain_kmeans(result: Result, points: Any) -> Baseline:
    """scikit-learn's clusters for the same problem, each with its best centre for the same p."""
    from sklearn.cluster import KMeans

    k, p, metric = (result.parameters[name] for name in ("k", "p", "metric"))
    vectors, weights = Geometry.named(metric, p).embed(points), result.weights
    rows = np.random.default_rng(0).permutation(len(vectors))[: max(_FITTED_POINTS, k)]
    fitted_weights = weights[rows] if weights is not None and weights[rows].any() else None
    with warnings.catch_warnings(action="ignore"):  # it complains of duplicate points
        kmeans = KMeans(k, n_init=10 if k * len(rows) < 1e6 else 1, random_state=0)
        labels = kmeans.fit(vectors[rows], sample_weight=fitted_weights).predict(vectors)
    return Baseline(
        labels, *score_labels(points, labels, p=max(p, 1), metric=metric, weights=weights)
    )
