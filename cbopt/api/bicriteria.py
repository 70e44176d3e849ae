"""`bicriteria`: a lighter heaviest cluster, at the price of a few more clusters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cbopt.api.solving import solve
from cbopt.arrays import Floats
from cbopt.control import ProgressOption, Run
from cbopt.errors import InputError
from cbopt.paper import algorithm_3, black_boxes
from cbopt.paper.certified import certified
from cbopt.problem import Geometry, MatrixProblem, PointProblem, Problem
from cbopt.problem.geometry import METRICS
from cbopt.problem.labels import row_labels, squared_up
from cbopt.problem.maps import DEFAULT_METRIC, metric_of
from cbopt.problem.validation import (
    as_costs,
    as_group_count,
    as_real,
    as_run,
    check_choice,
)
from cbopt.result import Result

BLACK_BOXES = {
    "kmeans++": black_boxes.kmeans,
    "swap": black_boxes.swap,
    "exact": black_boxes.exact,
    "certified": certified,
}


def bicriteria(
    points: Any,
    k: int,
    eps: float,
    *,
    p: float = 2,
    xi: float = 0.01,
    black_box: str | Callable[[Floats, int, float], Any] | None = None,
    alpha: float | None = None,
    metric: str = DEFAULT_METRIC,
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Split the clusters of a k-clustering into at most floor((1 + eps) k), under a cap on loads.

    Args:
        points: A row per point, a GeoDataFrame, or with `metric="precomputed"` a square matrix of
            distances.
        p: Any power above 0.
        xi: Caps are tried in steps of a factor 1 + xi.
        black_box: What finds the first k centres: "kmeans++" (free centres; the default for
            coordinates), "swap" (centres among the points; the default for a matrix), "certified"
            (the same, with an alpha that `verify` rechecks, and that is within the constants of
            Corollaries 1.10 to 1.12 unless time runs out), "exact" (the p-median model), or a
            function of (points, k, p) that returns coordinates or rows.
        alpha: The approximation factor of your own black box on the l_p cost, if you know it.

    `details` holds the `cap`, and where the black box's `alpha` is known, that and Lemma 3.1's
    `factor`: the objective is at most that times the optimum for k clusters. The other arguments
    are those of every solving call; see `cluster`.
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    metric = metric_of(metric, points)
    problem = _checked_problem(points, k, as_real(p, "p", strict=True), metric, run)
    eps, xi = as_real(eps, "eps", strict=True), as_real(xi, "xi", least=1e-4)
    if black_box is None:
        black_box = "swap" if metric == "precomputed" else "kmeans++"
    box: black_boxes.BlackBox
    if callable(black_box):
        factor = None if alpha is None else as_real(alpha, "alpha", least=1) ** p
        name, box = "custom", partial(black_boxes.custom, black_box, factor)
    else:
        check_choice(black_box, "black_box", BLACK_BOXES)
        if alpha is not None:
            raise InputError("alpha applies only to a black box of your own.")
        name, box = black_box, BLACK_BOXES[black_box]
    method = partial(algorithm_3.bicriteria, black_box=box, eps=eps, xi=xi)
    return solve(problem, method, run, eps=eps, xi=xi, black_box=name)


def _checked_problem(points: Any, k: int, p: float, metric: str, run: Run) -> Problem:
    check_choice(metric, "metric", (*METRICS, "precomputed"))
    if metric != "precomputed":
        geometry = Geometry.named(metric, p)
        problem = PointProblem.checked(geometry.checked(points), k, None, geometry, run.workers)
        return replace(problem, kind="bicriteria", row_names=row_labels(points))
    distances = as_costs(squared_up(points), "distances")
    rows, columns = distances.shape
    if rows != columns or distances.diagonal().any() or distances.max() == np.inf:
        raise InputError(
            "Precomputed distances must be square and finite, with zeros on the diagonal."
        )
    k = as_group_count(k, rows, "points")
    parameters = {"k": k, "p": p, "metric": metric}
    whole = MatrixProblem.assignment(distances**p).named_like(squared_up(points))
    return replace(whole, kind="bicriteria", k=k, data=distances, parameters=parameters)
