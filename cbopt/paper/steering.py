"""One path down the tree of Algorithm 2 or 5, steered toward given places. It is compiled.

The proof of Theorem 2.2 finds its good tuple by taking, at each node, a subset whose mean is near
the centre of an optimal cluster. This does the same with a guess, called an aim, for each centre.
"""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.control.kernels import kernel_helper
from cbopt.problem import Geometry


class Repeat(NamedTuple):
    """One of the trees: the data, and the random numbers that fix the sample at each node."""

    points: Floats
    weights: Floats
    geometry: Geometry
    marks: Floats  # for each depth, N rising numbers in (0, 1]
    positions: Ints  # where in the sample each mark's point stands
    core_steps: int  # 0 for means


class Ranking(NamedTuple):
    """Each point's few nearest centres, with a row for each rank."""

    centers: Ints
    costs: Floats  # before the point's weight


@kernel_helper
def steer(repeat: Repeat, aims: Floats, centers: Floats, subsets: Ints, ranking: Ranking) -> None:
    """Fill in the tuple's `centers`, the `subsets` of positions in S' that give them, and the
    `ranking`."""
    (k, size), count = subsets.shape, repeat.marks.shape[1]
    pool, positions = np.empty((count + k, aims.shape[1])), np.empty(count + k, np.int64)
    running = np.empty(len(repeat.points))
    ranking.costs.fill(np.inf)
    for depth in range(k):
        distinct = _sample(repeat, depth, ranking.costs[0], running, pool, positions)  # step 3(a)
        for earlier in range(depth):  # step 3(c); a multiset may repeat one copy, so one will do
            for axis in range(aims.shape[1]):
                pool[distinct, axis] = centers[earlier, axis]
            positions[distinct], distinct = count + earlier * size, distinct + 1
        if repeat.core_steps and size > 1:  # step 3(d)
            _nearest_core_point(
                pool[:distinct], aims[depth], repeat.core_steps, subsets[depth], centers[depth]
            )
        else:
            _nearest_mean(pool[:distinct], aims[depth], subsets[depth], centers[depth])
        for slot in range(size):
            subsets[depth, slot] = positions[subsets[depth, slot]]
        _rank(repeat, centers, depth, ranking)


@kernel_helper
def _sample(
    repeat: Repeat, depth: int, nearest: Floats, running: Floats, pool: Floats, positions: Ints
) -> int:
    """Put the distinct points of the node's sample in `pool`, and count them. The chances are
    those of `seeding.draw`: by cost, or failing that by weight, or failing that all alike."""
    points, weights, total = repeat.points, repeat.weights, 0.0
    for rule in range(0 if depth else 1, 3):
        for row in range(len(points)):
            total += weights[row] * nearest[row] if rule == 0 else weights[row] if rule == 1 else 1
            running[row] = total
        if total > 0:
            break
    distinct, row = 0, 0
    for at in range(repeat.marks.shape[1]):
        mark = repeat.marks[depth, at] * total
        if at == 0 or running[row] < mark:
            while running[row] < mark:
                row += 1
            for axis in range(points.shape[1]):
                pool[distinct, axis] = points[row, axis]
            positions[distinct], distinct = repeat.positions[depth, at], distinct + 1
    return distinct


@kernel_helper
def _nearest_mean(pool: Floats, aim: Floats, subset: Ints, center: Floats) -> None:
    """Each member in turn is the one that brings the mean nearest to the aim, so the first lies
    next to the aim and the others make up for the error so far."""
    wanted = np.empty((1, len(aim)))
    center.fill(0.0)
    for slot in range(len(subset)):
        for axis in range(len(aim)):
            wanted[0, axis] = (slot + 1) * aim[axis] - center[axis]
        least, chosen = np.inf, 0
        for member in range(len(pool)):
            miss = squared_distance(pool, member, wanted, 0)
            if miss < least:
                least, chosen = miss, member
        subset[slot] = chosen
        for axis in range(len(aim)):
            center[axis] += pool[chosen, axis]
    for axis in range(len(aim)):
        center[axis] /= len(subset)


@kernel_helper
def _nearest_core_point(
    pool: Floats, aim: Floats, steps: int, subset: Ints, center: Floats
) -> None:
    """Among multisets of one point and M - 1 copies of the point nearest to the aim.

    Their core is known without a search: it lies on the line through the two, and runs from the
    median, which is the midpoint for M = 2 and the copied point otherwise, out to the single one.
    """
    _nearest_mean(pool, aim, subset[:1], center)
    near, median = subset[0], 0.5 if len(subset) == 2 else 0.0
    subset.fill(near)
    spacing, most_gain, best_share = (1 - median) / steps, 0.0, 0.0
    for far in range(len(pool)):
        length, along = 0.0, 0.0
        for axis in range(len(aim)):
            span = pool[far, axis] - center[axis]
            length, along = length + span * span, along + span * (aim[axis] - center[axis])
        if along > 0 and along * along > most_gain * length:
            share = median + spacing * np.rint((min(along / length, 1.0) - median) / spacing)
            gain = share * (2 * along - share * length)
            if gain > most_gain:
                most_gain, best_share, subset[-1] = gain, share, far
    for axis in range(len(aim)):
        center[axis] += best_share * (pool[subset[-1], axis] - center[axis])


@kernel_helper
def _rank(repeat: Repeat, centers: Floats, newest: int, ranking: Ranking) -> None:
    ranked, costs = ranking
    for row in range(len(repeat.points)):
        cost = cost_of(squared_distance(repeat.points, row, centers, newest), repeat.geometry)
        center = newest
        for rank in range(min(newest + 1, len(costs))):  # an insertion with no branch to mispredict
            held, holder = costs[rank, row], ranked[rank, row]
            is_nearer = cost < held
            costs[rank, row], ranked[rank, row] = min(cost, held), center if is_nearer else holder
            cost, center = max(cost, held), holder if is_nearer else center
