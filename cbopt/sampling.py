"""The paper's sampling enumerator, for experiments of your own.

`cluster(method="sampling")` is the whole of Algorithms 1 and 4. Here are its pieces.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.api.locate import locate
from cbopt.arrays import Floats, Ints
from cbopt.clustering.search.seeding import draw
from cbopt.control.workers import Workers
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.algorithm_5 import MedianTree, core_points
from cbopt.paper.profiles import Plan, Profile, plan
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.costs import cost_matrix
from cbopt.problem.labels import is_default, row_labels
from cbopt.problem.validation import as_count, as_points, as_real, as_weights, check_matrix_fits
from cbopt.result import Result

__all__ = ["Plan", "Profile", "core", "enumerate_centers", "locate_on_pool", "plan", "sample"]


def sample(
    points: Any,
    count: int,
    centers: Any = None,
    *,
    p: float = 2,
    weights: Any = None,
    seed: int = 0,
) -> Ints:
    """Row numbers drawn by D^2 sampling (Definition 2.1), or with p=1 by D sampling (C.2).

    A row's chance is weight x distance^p to the nearest of `centers`. Without centres, or when
    every such distance is 0, it is the weight alone.
    """
    weights = as_weights(weights, len(as_points(points)), labels=row_labels(points))
    nearest = None
    if centers is not None and len(centers):
        nearest = cost_matrix(points, centers, p=p, weights=weights).min(axis=1)
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    return draw(nearest, weights, as_count(count, "count"), rng)


def core(sample: Any, eps: float = 0.1) -> Floats:
    """Candidate 1-medians for the set that `sample` was drawn from (Lemma C.1).

    They are a grid in the sample's span, centred on its geometric median, with a spacing of at most
    eps times the sample's extent along each principal axis.
    """
    points = as_points(sample, "sample").astype(np.float64)
    steps = plan(1, as_real(eps, "eps", strict=True), p=1).core_steps
    axes = int(np.linalg.matrix_rank(points - points[0]))
    check_matrix_fits((2 * steps + 1) ** axes, points.shape[1])
    grid = np.array(list(itertools.product(range(-steps, steps + 1), repeat=axes)))
    return core_points(points, grid / steps)


def enumerate_centers(
    points: Any,
    k: int,
    eps: float = 0.1,
    *,
    p: float = 2,
    weights: Any = None,
    profile: str | Profile = "practical",
    seed: int = 0,
) -> Iterator[Floats]:
    """The list of Algorithm 2 (p=2) or 5 (p=1), one array of k centres at a time.

    If the list is longer than the profile's budget, that many of its tuples are drawn, each along
    an independent path from the root. Memory stays flat however many are drawn.
    """
    constants = plan(k, eps, p=p, profile=profile, dimension=as_points(points).shape[1])
    constants.check_runnable()
    # Fewer points than centres still give a list.
    problem = PointProblem.checked(points, 1, weights, Geometry(constants.p), Workers(1))
    tree = (MeanTree if p == 2 else MedianTree)(problem, constants, as_count(seed, "seed", least=0))
    return (centers for walk in tree.walks() for centers in tree.tuples(walk))


def locate_on_pool(
    points: Any,
    k: int,
    *,
    tuples: int = 20,
    p: float = 2,
    weights: Any = None,
    profile: str | Profile = "practical",
    method: str = "milp",
    seed: int = 0,
    **options: Any,
) -> Result:
    """Pool the centres of some tuples as sites, so that `locate` can combine different tuples.

    The result is `locate`'s, with the chosen sites' coordinates as `centers` and all sites as
    `details["pool"]`. Its loads are measured to the sites, not to refitted centres, and its bound
    holds for this pool only. `options` go to `locate`.
    """
    profile = profile if isinstance(profile, Profile) else Profile(base=profile)
    profile = replace(profile, budget=as_count(tuples, "tuples"))
    drawn = np.vstack(
        list(enumerate_centers(points, k, p=p, weights=weights, profile=profile, seed=seed))
    )
    pool = np.unique(drawn, axis=0)
    pool = pool if len(pool) >= k else drawn[:k]
    result = locate(
        cost_matrix(points, pool, p=p, weights=weights), k, method=method, seed=seed, **options
    )
    index = row_labels(points)
    stored = (
        None if weights is None else as_weights(weights, len(result.labels), labels=index).copy()
    )
    details = {"pool": pool, "p": p} | ({} if is_default(index) else {"client_ids": index})
    return replace(result, centers=pool[result.sites], weights=stored, details=details)
