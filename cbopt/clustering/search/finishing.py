"""What makes a partition fit to return: exact centres, no empty cluster, no needless detour."""

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, smallest
from cbopt.clustering.distances import have_nearer_center
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.balancing import MAX_GATHERED_COSTS
from cbopt.control import Run
from cbopt.control.kernels import kernel
from cbopt.problem import Geometry, Part, Subset

_MAX_ROUNDS = 200  # a safeguard; a few are usual
_STRICT_WORK = 2e8  # coordinates compared, after which only clearly nearer centres count
_CLEARLY_NEARER = 0.98


def finish(partition: Partition, run: Run) -> Partition:
    """Leave no cluster empty, and no point at a far centre while a nearer one has room.

    Neither step raises the heaviest load, and both lower the total, so this ends.
    """
    partition = partition.recentered(run)
    parts = partition.parts
    strict_rounds = _STRICT_WORK / (parts.count * parts.dimension * len(partition.loads))
    for round_ in range(_MAX_ROUNDS):
        # Each move shifts two centres and unsettles near-ties, without end on large data.
        nearer = 1 - 1e-12 if round_ < strict_rounds else _CLEARLY_NEARER**2
        partition = without_empty_clusters(partition, run)
        if run.stopped and partition.parts.count * len(partition.loads) > MAX_GATHERED_COSTS / 10:
            break
        share = MAX_GATHERED_COSTS / len(partition.loads) / partition.parts.count
        room = partition.objective - partition.loads
        subset = partition.parts.pick(
            _misplaced, partition.centers, room, partition.geometry, nearer, share
        )
        unit_costs = partition.geometry.matrix(
            subset.points, np.ones(len(subset.rows)), partition.centers
        )
        labels = subset.labels.copy()
        _move_nearer(unit_costs, subset.weights, labels, room, partition.sizes)
        if np.array_equal(labels, subset.labels):
            break
        partition = partition.moved(subset, labels).recentered(run)
    return partition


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


def _misplaced(
    part: Part, centers: Floats, room: Floats, geometry: Geometry, nearer: float, share: float
) -> Subset:
    # weight x distance^p <= room, as a test on the squared chord, which is never above the arc.
    power = 2 / geometry.p
    found = have_nearer_center(
        part.points, frozen(part.weights**power), part.labels, centers, room**power, nearer
    )
    return part.pick(np.flatnonzero(found)[: int(share * len(found)) + 1])


def _costliest(part: Part, centers: Floats, geometry: Geometry, count: int) -> Subset:
    costs = part.weights * geometry.own_costs(part.points, centers, part.labels)
    return part.pick(smallest(-costs, count))


@kernel
def _move_nearer(
    unit_costs: Floats, weights: Floats, labels: Ints, room: Floats, sizes: Ints
) -> None:
    moved = True
    while moved:
        moved = False
        for point in range(len(labels)):
            own = best = labels[point]
            for center in range(len(room)):
                is_nearer = unit_costs[point, center] < unit_costs[point, best] * (1 - 1e-12)
                if is_nearer and weights[point] * unit_costs[point, center] <= room[center]:
                    best = center
            if best != own and sizes[own] > 1:
                room[own] += weights[point] * unit_costs[point, own]
                room[best] -= weights[point] * unit_costs[point, best]
                sizes[own], sizes[best] = sizes[own] - 1, sizes[best] + 1
                labels[point], moved = best, True
