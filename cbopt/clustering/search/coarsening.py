"""Points merged into cells, on which a search costs the same however many points there are."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.distances import squared_distance
from cbopt.control.kernels import below, kernel, kernel_helper, random_state, tag_mask, tagged
from cbopt.problem import Geometry


class WeightedPoints(NamedTuple):
    """Weighted points. One that stands for many has their mean squared distance as its spread.

    Its cost at a centre is weight x cost(spread + squared distance), which is exact for means.
    """

    points: Floats
    weights: Floats
    spreads: Floats
    geometry: Geometry

    @classmethod
    def of(cls, points: Floats, weights: Floats, geometry: Geometry) -> "WeightedPoints":
        points = points.astype(np.float64, copy=False)
        return cls(frozen(points), frozen(weights), frozen(np.zeros(len(points))), geometry)


def coarsen(data: WeightedPoints, count: int, rng: np.random.Generator) -> WeightedPoints:
    """At most `count` cells, by halving the costliest one again and again."""
    points, weights, _, geometry = data
    means, masses, scatters = _bisect(points, weights, count, geometry.p, random_state(rng))
    return WeightedPoints(frozen(means), frozen(masses), frozen(scatters / masses), geometry)


@kernel
def _bisect(
    points: Floats, weights: Floats, count: int, p: float, state: Ints
) -> tuple[Floats, Floats, Floats]:
    dimension = points.shape[1]
    order = np.empty(len(points), np.int64)
    for point in range(len(points)):
        order[point] = point
    means, masses, scatters = np.zeros((count, dimension)), np.zeros(count), np.zeros(count)
    starts, ends, urgency = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    poles, sums = np.zeros((2, dimension)), np.zeros((2, dimension + 1))
    ends[0], cells, parent = len(points), 1, 0
    while True:
        for cell in (parent, cells - 1):
            masses[cell], scatters[cell] = _summarise(
                points, weights, order[starts[cell] : ends[cell]], means, cell
            )
            size = masses[cell] * (scatters[cell] / masses[cell]) ** (p / 2)
            urgency[cell] = size if ends[cell] - starts[cell] > 1 else 0.0
        while True:
            most, mask = 0, tag_mask(count)
            for cell in range(cells):
                most = max(most, tagged(urgency[cell], cell, mask))
            parent = most & mask
            if cells == count or urgency[parent] == 0:
                return means[:cells], masses[:cells], scatters[:cells]
            members = order[starts[parent] : ends[parent]]
            split = _halve(points, weights, members, poles, sums, state)
            if 0 < split < len(members):
                break
            urgency[parent] = 0.0
        starts[cells], ends[cells] = starts[parent] + split, ends[parent]
        ends[parent], cells = starts[cells], cells + 1


@kernel_helper
def _summarise(
    points: Floats, weights: Floats, members: Ints, means: Floats, cell: int
) -> tuple[float, float]:
    mass, scatter = 0.0, 0.0
    for axis in range(points.shape[1]):
        means[cell, axis] = 0.0
    for point in members:
        mass += weights[point]
        for axis in range(points.shape[1]):
            means[cell, axis] += weights[point] * points[point, axis]
    for axis in range(points.shape[1]):
        means[cell, axis] /= mass
    for point in members:
        scatter += weights[point] * squared_distance(points, point, means, cell)
    return mass, scatter


@kernel_helper
def _halve(
    points: Floats, weights: Floats, members: Ints, poles: Floats, sums: Floats, state: Ints
) -> int:
    """Reorder `members` by 2-means, fitted on a few of them. The first half's size is returned."""
    dimension, stride = points.shape[1], len(members) // 64 + 1
    near = far = members[below(state, len(members))]
    reach = 0.0
    for member in members:
        squared = squared_distance(points, member, points, near)
        if squared > reach:
            far, reach = member, squared
    for axis in range(dimension):
        poles[0, axis], poles[1, axis] = points[near, axis], points[far, axis]
    for _ in range(2):
        sums.fill(0.0)
        for at in range(0, len(members), stride):
            point = members[at]
            pole = _nearer_pole(points, point, poles)
            sums[pole, dimension] += weights[point]
            for axis in range(dimension):
                sums[pole, axis] += weights[point] * points[point, axis]
        for side in range(2):
            if sums[side, dimension] > 0:
                for axis in range(dimension):
                    poles[side, axis] = sums[side, axis] / sums[side, dimension]
    split = 0
    for at in range(len(members)):
        members[at], members[split] = members[split], members[at]
        split += 1 - _nearer_pole(points, members[split], poles)
    return split


@kernel_helper
def _nearer_pole(points: Floats, point: int, poles: Floats) -> int:
    lead = 0.0
    for axis in range(points.shape[1]):
        lead += (poles[1, axis] - poles[0, axis]) * (
            2 * points[point, axis] - poles[0, axis] - poles[1, axis]
        )
    return 1 if lead > 0 else 0
