"""What makes a partition fit to return: exact centres, no empty cluster, no needless detour."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, smallest
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.control.kernels import kernel_in_place
from cbopt.problem import Geometry, Part, Subset

_MAX_ROUNDS = 200  # a safeguard; a few are usual
# A round reads data in parts twice, so it gets few, and none if its loads are level to this share.
_ROUNDS_IN_PARTS, _LEVEL = 2, 0.99
_STRICT_WORK = 6e7  # coordinates compared, after which only clearly nearer centres count
_CLEARLY_NEARER = 0.98
_FEW_MOVES = 1e-3  # and a round that moves a smaller share of the points is the last
_MAX_NEIGHBOURS = 64
_MAX_GATHERED_COORDINATES = 4_000_000
_QUICK_WORK = 400_000  # points times centres; so little is finished even after the time limit


def finish(partition: Partition, run: Run) -> Partition:
    """Leave no cluster empty, and no point at a far centre while a nearer one has room.

    Neither step raises the heaviest load, and both lower the total, so this ends.
    """
    partition = without_empty_clusters(partition.recentered(run), run)
    (count, dimension), k = partition.parts.shape, len(partition.centers)
    share = _MAX_GATHERED_COORDINATES / count / dimension
    for round_ in range(_rounds(partition)):
        if run.stopped and count * k > _QUICK_WORK:
            break
        # Each move shifts two centres and unsettles near-ties, without end on large data.
        is_strict = (round_ + 1) * count * dimension * k < _STRICT_WORK
        vacancies = _Vacancies.of(partition, 1 - 1e-12 if is_strict else _CLEARLY_NEARER**2)
        subset = partition.parts.pick(_misplaced, vacancies, share)
        labels, points, weights = (
            subset.labels.copy(),
            frozen(subset.points),
            frozen(subset.weights),
        )
        while _move_nearer(points, weights, labels, vacancies, True):
            pass
        if moves := np.count_nonzero(labels != subset.labels):
            partition = partition.moved(subset, labels).recentered(run)
        if moves <= (0 if is_strict else _FEW_MOVES * count):
            break
    return partition


def _rounds(partition: Partition) -> int:
    if partition.parts.is_in_memory:
        return _MAX_ROUNDS
    is_level = partition.loads.min() >= _LEVEL * partition.objective
    return 0 if is_level else _ROUNDS_IN_PARTS


class _Vacancies(NamedTuple):
    """The room in each cluster, and each one's nearest others in order."""

    centers: Floats
    geometry: Geometry
    room: Floats
    sizes: Ints
    neighbours: Ints
    gaps: Floats  # the squared distance to each neighbour
    nearer: float  # the ratio of squared distances that counts as nearer

    @classmethod
    def of(cls, partition: Partition, nearer: float) -> "_Vacancies":
        from scipy.spatial import KDTree

        centers, width = partition.centers, min(len(partition.centers), _MAX_NEIGHBOURS)
        distances, neighbours = KDTree(centers).query(centers, range(1, width + 1))
        room, gaps = partition.objective - partition.loads, distances**2
        return cls(centers, partition.geometry, room, partition.sizes, neighbours, gaps, nearer)


def without_empty_clusters(partition: Partition, run: Run) -> Partition:
    """Give each empty cluster the costliest point that another can spare."""
    sizes, centers = partition.sizes, partition.centers.copy()
    empty = list(np.flatnonzero(sizes == 0))
    if not empty:
        return partition
    subset = partition.parts.pick(_costliest, centers, partition.geometry, 2 * len(sizes))
    labels = subset.labels.copy()
    for row in np.argsort(
        -subset.weights * partition.geometry.own_costs(subset.points, centers, labels),
        kind="stable",
    ):
        if empty and sizes[labels[row]] > 1:
            sizes[labels[row]] -= 1
            labels[row] = empty.pop()
            centers[labels[row]] = subset.points[row]
            sizes[labels[row]] = 1
    return Partition.measured(
        partition.parts.moved(subset, labels), centers, partition.geometry
    ).recentered(run)


def _misplaced(part: Part, vacancies: _Vacancies, share: float) -> Subset:
    labels = part.labels.copy()
    _move_nearer(part.points, part.weights, labels, vacancies, False)
    return part.pick(np.flatnonzero(labels != part.labels)[: int(share * len(labels)) + 1])


def _costliest(part: Part, centers: Floats, geometry: Geometry, count: int) -> Subset:
    costs = part.weights * geometry.own_costs(part.points, centers, part.labels)
    return part.pick(smallest(-costs, count))


@kernel_in_place
def _move_nearer(
    points: Floats, weights: Floats, labels: Ints, vacancies: _Vacancies, takes_room: bool
) -> int:
    """Relabel each point to its nearest centre that has room, and count the moves."""
    centers, geometry, room, sizes, neighbours, gaps, nearer = vacancies
    moves = 0
    for point in range(len(labels)):
        own = best = labels[point]
        here = squared_distance(points, point, centers, own)
        least, added = nearer * here, 0.0
        # A centre that is twice as far from the point's own cannot be nearer.
        is_listed = gaps[own, -1] >= 4 * here
        for at in range(len(centers) if sizes[own] > 1 else 0):
            if is_listed and gaps[own, at] >= 4 * here:
                break
            center = neighbours[own, at] if is_listed else at
            there = squared_distance(points, point, centers, center)
            if there < least:
                cost = weights[point] * cost_of(there, geometry)
                if cost <= room[center]:
                    best, least, added = center, there, cost
        if best != own:
            labels[point], moves = best, moves + 1
            if takes_room:
                room[own] += weights[point] * cost_of(here, geometry)
                room[best] -= added
                sizes[own], sizes[best] = sizes[own] - 1, sizes[best] + 1
    return moves
