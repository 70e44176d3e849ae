"""Level the loads of a partition of all the points, with its centres fixed.

The points in doubt go to the assignment engine, with the loads of all the others held fixed.
"""

import numpy as np

from cbopt.arrays import Floats, column_loads, frozen, smallest, smallest_in_groups
from cbopt.assignment.methods import rounded_lp
from cbopt.assignment.search.annealing import anneal
from cbopt.clustering.distances import center_of
from cbopt.clustering.partition import Partition, rank_part
from cbopt.control import Run
from cbopt.problem import Geometry, MatrixProblem, Part, Subset

MAX_GATHERED_COSTS = 4_000_000  # 32 MB of points by centres
_LP_ROUNDS = 3  # the guess is close, so few points need to enter


def rebalance(
    partition: Partition,
    multipliers: Floats,
    run: Run,
    *,
    steps: float,
    gap: float,
    stream: int = 0,
    effort: int = 1,
) -> Partition:
    """Reassign the points nearest to a boundary, with the centres fixed. Never worse."""
    k, count, loads = len(multipliers), partition.parts.count, partition.loads
    if k == 1 or partition.objective == 0 or run.stopped:
        return partition
    mean = np.average(loads, weights=multipliers)
    surplus = (loads - mean) / np.maximum(loads, mean)
    limit = MAX_GATHERED_COSTS / k / count
    share = min(40 * effort * k / count + 2 * abs(surplus).mean(), 0.15 + 2000 / count, limit / 2)
    # Each cluster also offers, or is offered, a part of its size that grows with its imbalance.
    offered = np.copysign(np.minimum(2 * abs(surplus) + share / 4, limit / 2), surplus)
    quotas = offered * np.maximum(partition.sizes, 1) / count
    subset = partition.parts.pick(
        _in_doubt, partition.centers, multipliers, partition.geometry, share, quotas
    )
    if len(subset.rows) == 0:
        return partition
    costs = partition.costs_of(subset)
    fixed_loads = np.maximum(loads - column_loads(costs, subset.labels), 0.0)
    costs = frozen(np.where(costs <= partition.objective * (1 + 1e-9) - fixed_loads, costs, np.inf))
    step = run.for_subproblem()
    assignment = MatrixProblem.assignment(costs, fixed_loads)
    incumbent = rounded_lp(assignment, step, gap=gap, rounds=effort * _LP_ROUNDS, guess=multipliers)
    incumbent.offer(subset.labels)
    if incumbent.objective > incumbent.bound * (1 + min(gap, 1e-3)):
        anneal(incumbent, step, steps=steps, stream=stream)
    if incumbent.objective >= partition.objective * (1 - 1e-12):
        return partition
    return partition.moved(subset, incumbent.labels)


def _in_doubt(
    part: Part,
    centers: Floats,
    multipliers: Floats,
    geometry: Geometry,
    share: float,
    quotas: Floats,
) -> Subset:
    """The least certain `share` of points, and a quota for each cluster: of its own points if that
    is positive, or else of those that would come to it."""
    ranks = rank_part(part, centers, multipliers, geometry)[:2]
    (first, second), (favourite, runner_up) = ranks.view(np.float64), center_of(ranks, len(centers))
    is_placed = favourite == part.labels
    certainty = np.where(is_placed, second - first, first - second) / (second + first + 1e-300)
    certainty[part.weights == 0] = np.inf
    counts = np.ceil(abs(quotas) * len(certainty))
    chosen = np.zeros(len(certainty), bool)
    chosen[smallest(certainty, int(share * len(certainty)) + 1)] = True
    chosen[smallest_in_groups(certainty, part.labels, counts * (quotas >= 0))] = True
    rivals = np.where(is_placed, runner_up, favourite)
    chosen[smallest_in_groups(certainty, rivals, counts * (quotas < 0))] = True
    return part.pick(np.flatnonzero(chosen))
