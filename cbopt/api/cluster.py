"""`cluster`: centres are free."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cbopt.api.assign import DEFAULT_EPS
from cbopt.api.fewest import check_budget, solve_with_fewest
from cbopt.api.solving import refuse, solve
from cbopt.clustering import methods
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.control import ProgressOption, Run
from cbopt.errors import InputError
from cbopt.incumbent import Incumbent
from cbopt.paper.algorithm_1 import balanced_k_means, guarantee
from cbopt.paper.algorithm_4 import balanced_k_median
from cbopt.paper.profiles import Profile, plan
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.dask_parts import current_client, is_distributed
from cbopt.problem.labels import aligned, as_pandas, row_labels
from cbopt.problem.maps import DEFAULT_METRIC, attribute, is_map, metric_of
from cbopt.problem.objective import Objective
from cbopt.problem.problem import with_attributes
from cbopt.problem.rules import Capacity, Moves, Pinned, Rule, listed
from cbopt.problem.rules.labelling import plain_label
from cbopt.problem.validation import (
    as_indices,
    as_numbers,
    as_real,
    as_run,
    check_choice,
    counting_in_full,
)
from cbopt.result import Result


class _Options(NamedTuple):
    """The arguments that only some methods take."""

    init: Any
    certify: bool
    eps: float | None
    profile: str | Profile | None


def cluster(
    points: Any,
    k: int | None = None,
    *,
    p: float = 2,
    weights: Any = None,
    metric: str = DEFAULT_METRIC,
    method: str = "auto",
    eps: float | None = None,
    profile: str | Profile | None = None,
    init: Any = None,
    certify: bool = False,
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
    client: Any = None,
    rules: Any = None,
    service: Any = None,
    shares: Any = None,
    then: str | None = None,
    slack: float | None = None,
    max_load: float | None = None,
) -> Result:
    """Split the points into k clusters so that the heaviest cluster's cost is least.

    A cluster's cost, or load, is the sum of weight x distance^p to its centre, plus service.

    Args:
        points: A row per point: an array, a pandas or Polars frame, a GeoDataFrame of points or
            polygons, a Dask array or frame, or the path of a folder of Parquet files.
        k: The number of clusters. None asks for the fewest that keep `max_load`, and the result's
            `one_fewer` then says whether fewer are proved impossible.
        p: 2 for means, 1 for geometric medians, or any power of at least 1.
        weights: A non-negative number per point. For a GeoDataFrame, a Dask frame or a folder, a
            column's name.
        metric: "euclidean", or "haversine" for latitude and longitude in degrees and km. Unless
            given, it is "euclidean", or what a GeoDataFrame's CRS calls for.
        method: "auto" searches. "sampling" is the paper's Algorithm 1 or 4. "exact" searches
            completely, for some dozens of points, and with p = 2 has no tolerance.
        eps: The accuracy that "sampling" aims at; 0.1 unless given.
        profile: The constants of "sampling": "practical", "paper" or a `sampling.Profile`.
        init: k centres, or a label per point, to start from. If that meets the rules, the result
            is no worse. The clusters keep its numbers, as far as the rules allow.
        certify: Also prove a lower bound, which takes longer than the search.
        client: A Dask client, over which restarts and the enumerator's batches are spread.
        rules: A list of `Capacity`, `Reach`, `Pinned`, `Connected`, `Moves`, `Together` and
            `Apart`; for data in parts, only `Capacity`.
        shares: One number per cluster. The objective is then the largest load over its share.
        service: A cost that is added whatever the distance, such as the time of a visit: one
            number, or one per point. Or a column's name, as for `weights`.

    These are shared by every solving call:
        then: What to make least once the heaviest load is held: "total", "moves" (under `Moves`)
            or "cut_edges" (under `Connected`). Unless given, a small fixed effort lowers the total.
            Given with method="exact", it is exact too.
        slack: The heaviest load may be this share above the least that was found, if `then` gains.
        max_load: A budget for the objective, within which `then` is made least.
        backend: The solver for the models that are met on the way; see `available_backends`.
        time_limit: Seconds. Without one, the effort is fixed, and a seed gives the same answer on
            any number of threads. With one, the search goes on until the limit or a proof.
        seed: Fixes every random choice.
        threads: The most to use; all cores unless given.
        progress: True to print progress, or a function that receives it.

    Returns:
        A `Result` with `labels`, `centers` and `loads`. Its `lower_bound` is 0 unless a proof was
        asked for or came at little cost, as it does for up to 16 Euclidean points. If the rules
        leave no partition, its status is `infeasible` or `no_solution`, and `reason` says why.

    Raises:
        InputError: The points, an argument or a rule cannot be used. The message names which.
        TooLargeError: There are too many points for "exact", or too long a list for "sampling".
        BackendError: The backend is not installed, or cannot solve a model that is needed.

    Example:
        >>> result = cbopt.cluster([[0, 0], [0, 2], [9, 0], [9, 4]], 2)
        >>> sorted(result.loads.tolist()), str(result.status)
        ([2.0, 8.0], 'optimal')
    """
    run = as_run(backend, time_limit, seed, threads, progress, client)
    geometry = Geometry.named(metric_of(metric, points), as_real(p, "p", least=1))
    init = as_pandas(attribute(points, init, "init"))
    if is_map(init) or (hasattr(init, "columns") and init.shape[1] > 1):
        init = geometry.checked(init, "init", points)
    elif row_labels(init) is not None and len(init) != k:
        init = aligned(init, row_labels(points), "init")
    options = _Options(init, certify, eps, profile)
    _check_method(method, options, geometry, is_distributed(points))
    if is_distributed(points) and client is None:
        run = replace(run, workers=replace(run.workers, client=current_client()))
    objective, rules = Objective(then, slack, max_load, shares), listed(rules)
    if method == "sampling":
        unmet = [*rules, *objective.given, *["service"] * (service is not None)]
        refuse(unmet, "method='sampling'", "method='auto' or 'exact'")

    def posed(k: int) -> PointProblem:
        with counting_in_full(is_exact := method == "exact" and geometry.is_means):
            return PointProblem.checked(
                points, k, weights, geometry, run.workers, rules, service, is_exact=is_exact
            ).aiming_at(objective)

    chosen = partial(METHODS[method], options=options)
    if k is not None:
        return solve(posed(k), chosen, run, method=method)
    check_budget(objective)
    least = _least_k(with_attributes(rules, points), objective, init)
    proving = partial(_auto, options=options._replace(certify=True)) if method == "auto" else chosen
    choices = range(least, posed(least).parts.count + 1)
    return solve_with_fewest(posed, choices, (chosen, proving), run, method=method)


def _least_k(rules: list[Rule], objective: Objective, init: Any) -> int:
    """For k=None, where nothing may have an entry for each cluster. A pin needs its label,
    unless it is to one of today's groups."""
    limits = [(it.at_most, it.at_least) for it in rules if isinstance(it, Capacity)]
    sized = {"init": init is not None, "shares": objective.shares is not None}
    sized["a limit per cluster"] = any(np.ndim(each) for pair in limits for each in pair)
    refuse((name for name, is_given in sized.items() if is_given), "k=None", "a given k")
    pinned = {
        plain_label(group) for it in rules if isinstance(it, Pinned) for group in it.named_groups
    }
    today = {name for it in rules if isinstance(it, Moves) for name in it.named_groups}
    labels = [it for it in pinned - today if isinstance(it, int)]
    return max(len(pinned - {None}), max(labels, default=0) + 1)


def _auto(problem: PointProblem, run: Run, options: _Options) -> Incumbent[PointProblem]:
    start = _start(problem, options.init, run)
    return methods.auto(problem, run, start=start, certify=options.certify)


def _exact(problem: PointProblem, run: Run, options: _Options) -> Incumbent[PointProblem]:
    return methods.exact(problem, run, start=_start(problem, options.init, run))


def _sampling(problem: PointProblem, run: Run, options: _Options) -> PartitionIncumbent:
    eps, p = DEFAULT_EPS if options.eps is None else options.eps, problem.geometry.p
    profile, (count, dimension) = options.profile or "practical", problem.parts.shape
    constants = plan(problem.k, eps, p=p, profile=profile, dimension=dimension, count=count)
    constants.check_runnable(timed=run.timed)
    if constants.is_endless:  # draw from all over the list until the time is up
        constants = replace(constants, budget=2**62)
    listing = run.phase(methods.FINDING_SHARE) if options.certify else run
    incumbent = (balanced_k_means if p == 2 else balanced_k_median)(problem, constants, listing)
    incumbent.run, was_cut_short = run, listing.stopped
    if options.certify:  # a better partition is not taken: the answer is the paper's algorithm's
        methods.bound_and_improve(incumbent, run)
    incumbent.details["guarantee"] = guarantee(incumbent, constants, was_cut_short=was_cut_short)
    return incumbent


METHODS = {"auto": _auto, "sampling": _sampling, "exact": _exact}


def _check_method(method: str, options: _Options, geometry: Geometry, in_parts: bool) -> None:
    check_choice(method, "method", METHODS)
    if method != "sampling" and (options.eps is not None or options.profile is not None):
        raise InputError("eps and profile apply only to method='sampling'.")
    if method != "auto" and geometry.radius:
        raise InputError(
            f"method={method!r} needs Euclidean points; use method='auto' with certify=True."
        )
    if method == "sampling" and options.init is not None:
        raise InputError("method='sampling' draws its own centres, and takes no init.")
    if in_parts and (method != "auto" or options.certify):
        raise InputError("Data in parts allows only method='auto' without certify; load it first.")


def _start(problem: PointProblem, init: Any, run: Run) -> Partition | None:
    if init is None:
        return None
    values, k, (count, dimension) = as_numbers(init, "init"), problem.k, problem.parts.shape
    may_be_labels = dimension > 1 or k < count or set(values.ravel()) <= set(range(k))
    if values.shape == (count,) and problem.data is not None and may_be_labels:
        return Partition.labelled(problem, as_indices(values, k, "init's labels")).recentered(run)
    is_table = values.ndim == 2 or dimension == 1
    centers = problem.geometry.embed(values, "init") if is_table else values
    if centers.shape != (k, dimension):
        raise InputError(
            f"init must be {k} centres shaped like the points, or one label per point; its shape "
            f"is {values.shape}."
        )
    return Partition.cheapest(problem, centers.astype(np.float64)).recentered(run)
