"""Algorithms for the total cost (Definition 1.3), for `bicriteria` to start from."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.arrays import Floats, Ints, row_blocks
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.seeding import draw, seed_centers
from cbopt.clustering.search.subsampling import take_sample
from cbopt.control import Run
from cbopt.errors import InputError
from cbopt.modeling.model import solve_within
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.problem.costs import cost_matrix
from cbopt.problem.validation import as_indices

_LLOYD_STEPS = 100
_LLOYD_STARTS = 3
_SEEDING_POINTS = 20_000
_CHECKED_METRIC_POINTS = 600  # the check takes cubic time


@dataclass(frozen=True, eq=False)
class Centers:
    """A black box's answer: coordinates or rows as centres, and a proved factor on its total."""

    centers: Floats | None = None
    sites: Ints | None = None
    factor: float | None = None  # alpha^p: its total is at most this times the least total
    evidence: dict[str, Any] | None = None  # by which `verify` rechecks the factor


BlackBox = Callable[[Problem, Run], Centers]


def kmeans(problem: Problem, run: Run) -> Centers:
    return lloyd(_with_coordinates(problem), run)


def swap(problem: Problem, run: Run) -> Centers:
    p = problem.parameters["p"]
    return swap_search(pair_costs(problem), problem.k, p, _is_metric(problem), run)


def exact(problem: Problem, run: Run) -> Centers:
    formulations.check_model_fits(len(problem.table) ** 2, "the 'swap' or 'kmeans++' black box")
    return exact_median(pair_costs(problem), problem.k, run)


def custom(function: Callable[..., Any], factor: float | None, problem: Problem, _: Run) -> Centers:
    answer = np.asarray(function(problem.table, problem.k, problem.parameters["p"]))
    if answer.ndim == 0 or not 1 <= len(answer) <= problem.k:
        raise InputError(f"The black box must return from 1 to {problem.k} centres.")
    if answer.ndim == 1:
        rows = as_indices(answer, len(problem.table), "The black box's rows")
        return Centers(sites=rows, factor=factor)
    geometry = _with_coordinates(problem).geometry
    if answer.shape[1:] != problem.table.shape[1:]:
        raise InputError(f"The black box's centres must have {problem.table.shape[1]} columns.")
    return Centers(centers=geometry.embed(answer, "The black box's centres"), factor=factor)


def _with_coordinates(problem: Problem) -> PointProblem:
    if not isinstance(problem, PointProblem):
        raise InputError(
            "Precomputed distances allow no free centres; use the swap or exact black box."
        )
    return problem


def pair_costs(problem: Problem) -> Floats:
    if isinstance(problem, MatrixProblem):
        return problem.costs
    return cost_matrix(
        problem.table, p=problem.parameters["p"], metric=problem.parameters["metric"]
    )


def _is_metric(problem: Problem) -> bool:
    """Whether the triangle inequality is known to hold; a large matrix is not checked."""
    data = problem.table
    return isinstance(problem, PointProblem) or (
        len(data) <= _CHECKED_METRIC_POINTS
        and np.allclose(data, data.T, rtol=1e-12, atol=0)
        and all(np.all(data <= (row[:, None] + row) * (1 + 1e-12)) for row in data)
    )


def lloyd(problem: PointProblem, run: Run) -> Centers:
    """k-means++ seeds and Lloyd's steps. No factor is claimed: its own is only an expectation."""
    k, geometry, outcomes = problem.k, problem.geometry, []
    sample = take_sample(problem, max(_SEEDING_POINTS, 20 * k), run)
    for start in range(_LLOYD_STARTS):
        centers = seed_centers(sample.points, sample.weights, k, geometry, run.rng(8, start), run)
        partition = Partition.cheapest(problem, centers)
        # Below p = 1 every data point is a local minimum, so the seeds stay.
        for _ in range(_LLOYD_STEPS if geometry.p >= 1 else 0):
            before, centers = partition.loads.sum(), partition.recentered(run, rough=True).centers
            partition = Partition.cheapest(problem, centers)
            if partition.loads.sum() >= before * (1 - 1e-5) or run.stopped:
                break
        outcomes.append((partition.loads.sum(), start, partition.centers))
        if run.stopped:
            break
    return Centers(centers=min(outcomes)[2])


def swap_search(costs: Floats, k: int, p: float, is_metric: bool, run: Run) -> Centers:
    """Draw k centres, and swap one at a time until none helps."""
    rng = run.rng(9)
    sites: list[int] = []
    while len(sites) < k:
        unused = np.ones(len(costs))
        unused[sites] = 0
        sites.append(
            draw(costs[:, sites].min(axis=1) * unused if sites else None, unused, 1, rng)[0]
        )
    best = swapped(costs, np.array(sites), run)
    return Centers(sites=best, factor=swap_factor(p) if is_metric and not run.stopped else None)


def swapped(costs: Floats, start: Ints, run: Run) -> Ints:
    """The sites after the best swap, again and again, until none helps or the run stops."""
    sites = start.copy()
    while not run.stopped:
        changes = _swap_changes(costs, sites)
        slot, incoming = np.unravel_index(np.argmin(changes), changes.shape)
        if changes[slot, incoming] >= -1e-12 * costs[:, sites].min(axis=1).sum():
            break
        sites[slot] = incoming
    return sites


def swap_factor(p: float) -> float:
    """How far a swap optimum's total can be above the least, in a metric.

    Summing Gupta and Tangwongsan's test swaps gives 3 r^p <= 1 + 2 (2 + r)^p for the ratio r of
    the l_p costs. For p < 1 the powers are themselves a metric.
    """
    from scipy.optimize import brentq

    p = max(p, 1.0)
    return float(brentq(lambda r: r**-p + 2 * (1 + 2 / r) ** p - 3, 2, 6 * p)) ** p


def _swap_changes(costs: Floats, sites: Ints) -> Floats:
    """The change of the total if the centre in each slot gives way to each point."""
    changes = np.zeros((len(sites), costs.shape[1]))
    for rows in row_blocks(*costs.shape):
        offers = np.column_stack([costs[rows][:, sites], np.full(len(costs[rows]), np.inf)])
        first, second = np.sort(offers, axis=1)[:, :2].T[:, :, None]
        kept = np.minimum(costs[rows], first)
        changes += (kept - first).sum(axis=0)
        changes += np.eye(len(sites))[offers.argmin(axis=1)].T @ (
            np.minimum(costs[rows], second) - kept
        )
    return changes


def exact_median(costs: Floats, k: int, run: Run) -> Centers:
    """The p-median model on the backend. Its factor is whatever the solver's bound proves."""
    model = formulations.p_median(costs, k)
    sites = swap_search(costs, k, 1.0, False, run).sites
    assert sites is not None
    columns = np.arange(len(costs))
    served_by = sites[costs[:, sites].argmin(axis=1), None]
    start = {"x": served_by == columns, "y": np.isin(columns, sites)}
    solution = solve_within(model, run, warm_start=start)
    if solution.objective == 0:
        return Centers(sites=np.flatnonzero(solution["y"]), factor=1.0)
    factor = solution.objective / solution.bound if solution.bound > 0 else math.inf
    return Centers(
        sites=np.flatnonzero(solution["y"]), factor=factor if factor < math.inf else None
    )
