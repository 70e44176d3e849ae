"""Algorithms for the total cost (Definition 1.3), for `bicriteria` to start from."""

import math
from dataclasses import dataclass

import numpy as np

from cbopt import formulations
from cbopt.clustering.parts import MemoryParts
from cbopt.clustering.seeding import draw, seed_centers
from cbopt.clustering.settling import Partition
from cbopt.clustering.subsampling import take_sample
from cbopt.control import Run
from cbopt.costs import Geometry, row_blocks
from cbopt.modeling.model import solve_within
from cbopt.validation import Floats, Ints

_LLOYD_STEPS = 100
_LLOYD_STARTS = 3
_SEEDING_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Boxed:
    """A black box's answer: coordinates or rows as centres, and a proved factor on its total."""

    centers: Floats | None = None
    sites: Ints | None = None
    factor: float | None = None  # alpha^p: its total is at most this times the least total


def lloyd(points: Floats, weights: Floats, k: int, geometry: Geometry, run: Run) -> Boxed:
    """k-means++ seeds and Lloyd's steps. No factor is claimed: its own is only an expectation."""
    parts, prices, outcomes = MemoryParts.of(points, weights, run), np.ones(k), []
    sample = take_sample(parts, max(_SEEDING_POINTS, 20 * k), k, geometry, run)
    for start in range(_LLOYD_STARTS):
        centers = seed_centers(sample.points, sample.weights, k, geometry, run.rng(8, start), run)
        partition = Partition.priced(parts, centers, prices, geometry)
        # Below p = 1 every data point is a local minimum, so the seeds stay.
        for _ in range(_LLOYD_STEPS if geometry.p >= 1 else 0):
            before, centers = partition.loads.sum(), partition.recentered(run, rough=True).centers
            partition = Partition.priced(parts, centers, prices, geometry)
            if partition.loads.sum() >= before * (1 - 1e-5) or run.stopped:
                break
        outcomes.append((partition.loads.sum(), start, partition.centers))
        if run.stopped:
            break
    return Boxed(centers=min(outcomes)[2])


def swap_search(costs: Floats, k: int, p: float, is_metric: bool, run: Run) -> Boxed:
    """Swap one centre at a time until none helps."""
    rng = run.rng(9)
    sites: list[int] = []
    while len(sites) < k:
        unused = np.ones(len(costs))
        unused[sites] = 0
        sites.append(
            draw(costs[:, sites].min(axis=1) * unused if sites else None, unused, 1, rng)[0]
        )
    while not run.stopped:
        changes = _swap_changes(costs, sites)
        slot, incoming = np.unravel_index(np.argmin(changes), changes.shape)
        if changes[slot, incoming] >= -1e-12 * costs[:, sites].min(axis=1).sum():
            return Boxed(sites=np.array(sites), factor=swap_factor(p) if is_metric else None)
        sites[slot] = int(incoming)
    return Boxed(sites=np.array(sites))


def swap_factor(p: float) -> float:
    """How far a swap optimum's total can be above the least, in a metric.

    Summing Gupta and Tangwongsan's test swaps gives 3 r^p <= 1 + 2 (2 + r)^p for the ratio r of
    the l_p costs. For p < 1 the powers are themselves a metric.
    """
    from scipy.optimize import brentq

    p = max(p, 1.0)
    return float(brentq(lambda r: r**-p + 2 * (1 + 2 / r) ** p - 3, 2, 6 * p)) ** p


def _swap_changes(costs: Floats, sites: list[int]) -> Floats:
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


def exact_median(costs: Floats, k: int, run: Run) -> Boxed:
    """The p-median model on the backend. Its factor is whatever the solver's bound proves."""
    model = formulations.p_median(costs, k)
    sites = swap_search(costs, k, 1.0, False, run).sites
    assert sites is not None
    columns = np.arange(len(costs))
    start = {
        "x": sites[costs[:, sites].argmin(axis=1), None] == columns,
        "y": np.isin(columns, sites),
    }
    solution = solve_within(model, run, warm_start=start)
    if solution.objective == 0:
        return Boxed(sites=np.flatnonzero(solution["y"]), factor=1.0)
    factor = solution.objective / solution.bound if solution.bound > 0 else math.inf
    return Boxed(sites=np.flatnonzero(solution["y"]), factor=factor if factor < math.inf else None)
