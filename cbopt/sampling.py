"""The paper's sampling enumerator, for experiments of your own.

`cluster(method="sampling")` is the whole of Algorithms 1 and 4. Here are its pieces.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.api.assign import DEFAULT_EPS
from cbopt.api.locate import locate
from cbopt.arrays import Floats, Ints
from cbopt.clustering.search.seeding import draw
from cbopt.control import Run
from cbopt.control.workers import Workers
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.algorithm_5 import MedianTree, core_points
from cbopt.paper.guided import legs
from cbopt.paper.pool import pooled_centers
from cbopt.paper.profiles import Plan, Profile, plan
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.costs import cost_matrix
from cbopt.problem.labels import is_default, row_labels
from cbopt.problem.validation import (
    as_count,
    as_points,
    as_real,
    as_run,
    as_weights,
    check_matrix_fits,
)
from cbopt.result import Result
from cbopt.status import StopReason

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

    If the list is longer than the profile's budget, that many of its tuples are drawn, in the
    profile's order: the very tuples that `cluster(method="sampling")` tries with the same
    arguments. Memory stays flat however many are drawn.

    Raises:
        InputError: The points or a constant cannot be used.
        TooLargeError: The list has no budget and cannot end, or one sample cannot fit in memory.
    """
    tree = _tree(points, k, eps, p, weights, profile, seed)
    if tree.plan.is_guided:
        return (centers for leg in legs(tree, Run(workers=Workers(1))) for centers in leg.tuples)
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

    Args:
        tuples: How many tuples offer their centres. In the guided order they are good ones from all
            over the search, and the pool is the best of them with up to 2k varied centres of the
            others. In the random order they are the first, and the pool is all their centres.
        method: As for `locate`. With "milp", its quick search of the pool gives the start.
        options: For `locate`. A `time_limit` covers the enumeration too.

    The other arguments and the errors are those of `enumerate_centers`.

    Returns:
        The result of `locate`, with the chosen sites' coordinates as `centers` and all sites as
        `details["pool"]`. Its loads are measured to the sites, not to refitted centres, and its
        bound holds for this pool only.
    """
    limit, threads, progress = (options.get(name) for name in ("time_limit", "threads", "progress"))
    run = as_run("highs", limit, seed, threads, progress)
    tuples = as_count(tuples, "tuples")
    profile = profile if isinstance(profile, Profile) else Profile(base=profile)
    if plan(k, p=p, profile=profile).order == "random":
        profile = replace(profile, budget=tuples)
    tree = _tree(points, k, DEFAULT_EPS, p, weights, profile, seed)
    pool = run.execute(lambda: pooled_centers(tree, tuples, run))
    if run.deadline.interrupted.is_set():
        options["time_limit"] = 0
    elif run.timed:
        options["time_limit"] = run.remaining
    costs, drawing_seconds = cost_matrix(points, pool, p=p, weights=weights), run.elapsed
    result = locate(costs, k, method=method, seed=seed, **options)
    index = row_labels(points)
    stored = (
        None if weights is None else as_weights(weights, len(result.labels), labels=index).copy()
    )
    details = {"pool": pool, "p": p} | ({} if is_default(index) else {"client_ids": index})
    is_interrupted = run.deadline.interrupted.is_set()
    return replace(
        result,
        centers=pool[result.sites],
        weights=stored,
        details=details,
        runtime=drawing_seconds + result.runtime,
        stop_reason=StopReason.INTERRUPTED if is_interrupted else result.stop_reason,
    )


def _tree(
    points: Any, k: int, eps: float, p: float, weights: Any, profile: str | Profile, seed: int
) -> MeanTree:
    count, dimension = as_points(points).shape
    constants = plan(k, eps, p=p, profile=profile, dimension=dimension, count=count)
    constants.check_runnable()
    # Fewer points than centres still give a list.
    problem = PointProblem.checked(points, 1, weights, Geometry(constants.p), Workers(1))
    return (MeanTree if p == 2 else MedianTree)(problem, constants, as_count(seed, "seed", least=0))
