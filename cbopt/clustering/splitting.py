"""`bicriteria`: Algorithm 3, which buys a lighter heaviest cluster with a few more clusters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate, fingerprint
from cbopt.clustering.black_boxes import Boxed, exact_median, lloyd, swap_search
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_centers
from cbopt.compiled import kernel
from cbopt.control import ProgressOption, Run
from cbopt.costs import METRICS, Geometry, column_loads, cost_matrix
from cbopt.errors import InputError
from cbopt.result import Result, conclude
from cbopt.validation import (
    Floats,
    Ints,
    as_costs,
    as_group_count,
    as_indices,
    as_points,
    as_real,
    as_weights,
    check_choice,
)

BLACK_BOXES = ("kmeans++", "swap", "exact")
BlackBox = str | Callable[[Floats, int, float], Any] | None

_CHECKED_METRIC_POINTS = 600


def bicriteria(
    points: Any,
    k: int,
    eps: float,
    *,
    p: float = 2,
    xi: float = 0.01,
    black_box: BlackBox = None,
    alpha: float | None = None,
    metric: str = "euclidean",
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Split the clusters of a k-clustering into at most floor((1 + eps) k), under a cap on loads.

    Args:
        points: A row per point, or with `metric="precomputed"` a square matrix of distances.
        p: Any power above 0.
        xi: Caps are tried in steps of a factor 1 + xi.
        black_box: What finds the first k centres: "kmeans++" (free centres; the default for
            coordinates), "swap" (centres among the points; the default for a matrix), "exact" (the
            p-median model), or a function of (points, k, p) that returns coordinates or rows.
        alpha: The approximation factor of your own black box on the l_p cost, if you know it.

    `details` holds the `cap`, and where the black box's factor is known, Lemma 3.1's `factor`: the
    objective is at most that times the optimum for k clusters. The other arguments are those of
    every solving call; see `cluster`.
    """
    run = Run(backend=backend, time_limit=time_limit, seed=seed, threads=threads, progress=progress)
    find_backend(backend)
    space = _Space(points, as_real(p, "p", strict=True), metric)
    k = as_group_count(k, len(space.data), "points")
    eps, xi = as_real(eps, "eps", strict=True), as_real(xi, "xi", least=1e-4)
    if black_box is None:
        black_box = "swap" if metric == "precomputed" else "kmeans++"
    if not callable(black_box):
        check_choice(black_box, "black_box", BLACK_BOXES)
        if alpha is not None:
            raise InputError("alpha applies only to a black box of your own.")
    factor = None if alpha is None else as_real(alpha, "alpha", least=1) ** p
    return run.execute(lambda: _solve(space, k, eps, xi, black_box, factor, run))


def split_clusters(
    costs: Floats, owners: Ints, k: int, eps: float, xi: float, run: Run
) -> tuple[float, Ints, Ints]:
    """Steps 3 and 4 of Algorithm 3, for points with `costs` at their centres `owners`.

    It returns the least cap found to fit, the labels, and each cluster's origin: a centre of the
    black box, or -1 - j for point j alone.
    """
    allowed = math.floor((1 + eps) * k + 1e-9)
    order = np.lexsort((-costs, owners))
    cap = 2 * costs.sum() / (eps * k)  # always fits, by the count in Lemma 3.1
    best = (cap, *_first_fit(costs, owners, order, cap, allowed))
    # Fitting is not monotone in the cap, so go on past failures while a smaller one could fit.
    while cap > 0 and not run.stopped:
        cap = min(cap, np.bincount(owners, costs).max() * (1 + xi + 1e-9)) / (1 + xi)
        alone = costs >= cap
        rest = np.bincount(owners, np.where(alone, 0.0, costs))
        if np.count_nonzero(alone) + rest.sum() / cap > allowed:
            break
        labels, origins = _first_fit(costs, owners, order, cap, allowed)
        if len(origins) <= allowed:
            best = (cap, labels, origins)
        if not rest.any():
            break
    return best


@kernel
def _first_fit(
    costs: Floats, owners: Ints, order: Ints, cap: float, allowed: int
) -> tuple[Ints, Ints]:
    """Step 4, in `order` of centre and falling cost. It gives up one cluster past `allowed`."""
    labels, origins = (
        np.empty(len(costs), np.int64),
        np.empty(min(allowed, len(costs)) + 1, np.int64),
    )
    loads, count, first, owner = np.zeros(len(origins)), 0, 0, -1
    for point in order:
        if costs[point] >= cap and costs[point] > 0:  # 4(a)
            cluster, origins[count], first = count, -1 - point, count + 1
        else:  # 4(b)
            if owners[point] != owner:
                owner, first = owners[point], count
            cluster = first
            while cluster < count and loads[cluster] + costs[point] > cap:
                cluster += 1
            origins[cluster] = owner
            loads[cluster] += costs[point]
        labels[point], count = cluster, max(count, cluster + 1)
        if count > allowed:
            break
    return labels, origins[:count]


class _Space:
    """Coordinates or a distance matrix, behind the few questions that Algorithm 3 asks."""

    def __init__(self, points: Any, p: float, metric: str) -> None:
        check_choice(metric, "metric", (*METRICS, "precomputed"))
        self.p, self.metric = p, metric
        self.geometry = None if metric == "precomputed" else Geometry.named(metric, p)
        if self.geometry:
            self.data, self.vectors = as_points(points), self.geometry.embed(points)
            self.weights = as_weights(None, len(self.data))
            self.geometry.check_range(self.vectors, self.weights)
            return
        self.data = as_costs(points, "distances")
        if (
            self.data.shape[0] != self.data.shape[1]
            or self.data.diagonal().any()
            or self.data.max() == np.inf
        ):
            raise InputError(
                "Precomputed distances must be square and finite, with zeros on the diagonal."
            )

    def pair_costs(self) -> Floats:
        return cost_matrix(self.data, p=self.p, metric=self.metric)

    def is_metric(self) -> bool:
        """Whether the triangle inequality is known to hold; a large matrix is not checked."""
        data = self.data
        return self.geometry is not None or (
            len(data) <= _CHECKED_METRIC_POINTS
            and np.allclose(data, data.T, rtol=1e-12, atol=0)
            and all(np.all(data <= (row[:, None] + row) * (1 + 1e-12)) for row in data)
        )

    def nearest(self, boxed: Boxed) -> tuple[Floats, Ints]:
        """Each point's cost at its nearest centre, and that centre."""
        centers = self.centers(boxed)
        if self.geometry is None:
            distances = self.data[:, centers]
            return distances.min(axis=1) ** self.p, distances.argmin(axis=1)
        ranks = rank_centers(
            self.vectors, NO_SPREADS, np.array(centers, float), np.ones(len(centers)), 0.0
        )
        owners = center_of(ranks[0], len(centers))
        return self.geometry.own_costs(self.vectors, centers, owners), owners

    def centers(self, boxed: Boxed) -> Any:
        if boxed.sites is None:
            return boxed.centers
        return self.vectors[boxed.sites].astype(np.float64) if self.geometry else boxed.sites


def _run_black_box(space: _Space, k: int, black_box: Any, factor: float | None, run: Run) -> Boxed:
    if black_box == "swap":
        return swap_search(space.pair_costs(), k, space.p, space.is_metric(), run)
    if black_box == "exact":
        formulations.check_model_fits(len(space.data) ** 2, "the 'swap' or 'kmeans++' black box")
        return exact_median(space.pair_costs(), k, run)
    answer = None if black_box == "kmeans++" else np.asarray(black_box(space.data, k, space.p))
    if answer is not None and (answer.ndim == 0 or not 1 <= len(answer) <= k):
        raise InputError(f"The black box must return from 1 to {k} centres.")
    if answer is not None and answer.ndim == 1:
        return Boxed(
            sites=as_indices(answer, len(space.data), "The black box's rows"), factor=factor
        )
    if space.geometry is None:
        raise InputError(
            "Precomputed distances allow no free centres; use the swap or exact black box."
        )
    if answer is None:
        return lloyd(space.vectors, space.weights, k, space.geometry, run)
    if answer.shape[1:] != space.data.shape[1:]:
        raise InputError(f"The black box's centres must have {space.data.shape[1]} columns.")
    return Boxed(centers=space.geometry.embed(answer, "The black box's centres"), factor=factor)


def _solve(
    space: _Space, k: int, eps: float, xi: float, black_box: Any, factor: float | None, run: Run
) -> Result:
    run.report("running the black box")
    boxed = _run_black_box(space, k, black_box, factor, run.phase(0.8))  # step 2
    costs, owners = space.nearest(boxed)
    cap, labels, origins = split_clusters(costs, owners, k, eps, xi, run)
    alone, lone_points, inherited = origins < 0, np.maximum(-1 - origins, 0), np.maximum(origins, 0)
    sites = None if boxed.sites is None else np.where(alone, lone_points, boxed.sites[inherited])
    if space.geometry:
        vectors = np.where(
            alone[:, None], space.vectors[lone_points], space.centers(boxed)[inherited]
        )
        loads = space.geometry.loads(space.vectors, space.weights, vectors, labels)
        centers = space.geometry.coordinates(vectors)
    else:
        loads, centers = column_loads(space.data[:, sites] ** space.p, labels), None
    details = {"cap": cap, "black_box_total": costs.sum(), "factor": None, "k_lower_bound": None}
    if boxed.factor is not None:
        details["factor"] = 2 * (1 + xi) / eps * boxed.factor
        details["k_lower_bound"] = costs.sum() / boxed.factor / k
    name = black_box if isinstance(black_box, str) else "custom"
    return conclude(
        run,
        "bicriteria",
        labels,
        loads,
        Certificate(),
        centers=centers,
        sites=sites,
        details=details,
        parameters={
            "k": k,
            "eps": eps,
            "xi": xi,
            "p": space.p,
            "metric": space.metric,
            "black_box": name,
            "seed": run.seed,
        },
        fingerprint=fingerprint(space.data),
    )
