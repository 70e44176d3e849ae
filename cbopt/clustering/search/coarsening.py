"""Points merged into cells, on which a search costs the same however many points there are."""

from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.distances import squared_distance
from cbopt.control.kernels import kernel_in_place
from cbopt.problem import Geometry

_HALVED_TOGETHER = 0.4  # cells with this share of the costliest one's cost are halved in one go
_FEW_DIMENSIONS = 8
_FITTED_MEMBERS = 48  # a cut is placed by so many of a cell's points


class WeightedPoints(NamedTuple):
    """Weighted points. One that stands for many has their mean squared distance as its spread.

    Its cost at a centre is weight x cost(spread + squared distance), which is exact for means.
    """

    points: Floats
    weights: Floats
    spreads: Floats
    grains: Floats  # the mean weight of the points that each stands for; inf if it may not move
    geometry: Geometry

    def costs_at(self, centers: Floats, labels: Ints) -> Floats:
        squared = Geometry(2.0).own_costs(self.points, centers, labels)
        return np.asarray(self.weights * self.geometry.cost(self.spreads + squared))

    def taken(self, rows: Ints) -> "WeightedPoints":
        points, weights, spreads, grains = (frozen(each.take(rows, axis=0)) for each in self[:4])
        return WeightedPoints(points, weights, spreads, grains, self.geometry)


class Coarsening(NamedTuple):
    cells: WeightedPoints  # neighbouring cells are near each other
    order: Ints  # the points, cell by cell
    sizes: Ints

    def spread_out(self, labels: Ints) -> Ints:
        """A label for each point, from one for each cell."""
        spread = np.empty(len(self.order), np.int64)
        spread[self.order] = np.repeat(labels, self.sizes)
        return spread


class _Cells(NamedTuple):
    """A row per cell. Its members are a span of one ordering of the points."""

    spans: Ints
    farthest: Ints  # a member at its edge
    means: Floats
    masses: Floats
    scatters: Floats

    @classmethod
    def of_all(cls, data: WeightedPoints, room: int, rng: np.random.Generator) -> "_Cells":
        """One cell of all the points. Its mean and edge are the same point for now, so the first
        halving cannot cut it, and only measures it."""
        (count, dimension), rows = data.points.shape, room + 1
        spans, farthest = np.zeros((rows, 2), np.int64), np.zeros(rows, np.int64)
        cells = cls(spans, farthest, np.zeros((rows, dimension)), np.zeros(rows), np.zeros(rows))
        spans[0, 1], farthest[0] = count, rng.integers(count)
        cells.means[0] = data.points[farthest[0]]
        return cells

    def sizes(self, cells: Ints) -> Ints:
        return np.asarray(self.spans[cells, 1] - self.spans[cells, 0])


def coarsen(data: WeightedPoints, count: int, rng: np.random.Generator) -> Coarsening:
    """At most `count` cells, by halving the costliest ones again and again."""
    order, cells = np.arange(len(data.points)), _Cells.of_all(data, count, rng)
    scratch = np.zeros((2, data.points.shape[1])), np.zeros((2, data.points.shape[1] + 3))
    made = _halve(data, order, cells, np.zeros(1, np.int64), 1, *scratch)
    if rng.random() < 0.5:  # or all chains would get the same cells
        cells.farthest[0] = rng.integers(len(order))
    costs, changed, is_first = np.zeros(count + 1), np.arange(made), True
    while made < count:
        masses = cells.masses[changed]
        costs[changed] = masses * (cells.scatters[changed] / masses) ** (data.geometry.p / 2)
        costs[changed] *= cells.sizes(changed) > 1
        if not (most := costs[:made].max()) > 0:
            break
        parents = np.flatnonzero(costs[:made] >= _HALVED_TOGETHER * most)
        if len(parents) > count - made:
            parents = parents[np.argsort(-costs[parents], kind="stable")[: count - made]]
        before, sizes = made, cells.sizes(parents)
        made, costs[parents] = _halve(data, order, cells, parents, made, *scratch), 0.0
        # A cell that was not cut is not tried again, except the first, whose edge was random.
        was_cut = (cells.sizes(parents) < sizes) | is_first
        changed, is_first = np.append(parents[was_cut], np.arange(before, made)), False
    kept = np.argsort(cells.spans[:made, 0])
    sizes, masses = cells.sizes(kept), cells.masses[kept]
    grains = np.add.reduceat(data.grains[order], cells.spans[kept, 0]) / sizes
    means, masses, spreads, grains = map(
        frozen, (cells.means[kept], masses, cells.scatters[kept] / masses, grains)
    )
    return Coarsening(WeightedPoints(means, masses, spreads, grains, data.geometry), order, sizes)


@kernel_in_place
def _halve(
    data: WeightedPoints,
    order: Ints,
    cells: _Cells,
    parents: Ints,
    made: int,
    poles: Floats,
    sums: Floats,
) -> int:
    """Cut each parent in two by 2-means from its mean and its edge. Returns the count of cells."""
    (points, weights, spreads, _, _), (spans, farthest, means, masses, scatters) = data, cells
    # In many dimensions nearly every point is nearer to the mean than to the edge, and a cut would
    # only split off that one point. So there it begins through the mean.
    dimension, is_wide = points.shape[1], points.shape[1] > _FEW_DIMENSIONS
    for parent in parents:
        start, end = spans[parent, 0], spans[parent, 1]
        for axis in range(dimension):
            mean, edge = means[parent, axis], points[farthest[parent], axis]
            poles[0, axis], poles[1, axis] = mean + is_wide * (mean - edge), edge
        split, stride = start, (end - start) // _FITTED_MEMBERS + 1
        for step in range(3):  # two steps place the cut, and the third makes it
            for side in range(2):
                for column in range(dimension + 3):
                    sums[side, column] = 0.0
            for at in range(start, end, stride if step < 2 else 1):
                point, weight = order[at], weights[order[at]]
                near = squared_distance(points, point, poles, 0)
                far = squared_distance(points, point, poles, 1)
                side, squared = 1 if far < near else 0, far if far < near else near
                for axis in range(dimension):
                    sums[side, axis] += weight * (points[point, axis] - poles[side, axis])
                sums[side, dimension] += weight
                if step == 2:
                    sums[side, dimension + 1] += weight * (squared + spreads[point])
                    if squared >= sums[side, dimension + 2]:
                        sums[side, dimension + 2] = squared
                        farthest[made if side else parent] = point
                    order[at], order[split] = order[split], point
                    split += 1 - side
            for side in range(2):
                mass = sums[side, dimension]
                for axis in range(dimension if mass > 0 else 0):
                    poles[side, axis] += sums[side, axis] / mass
                    sums[side, dimension + 1] -= sums[side, axis] * sums[side, axis] / mass
        if split == start:
            continue
        spans[parent, 1], spans[made, 0], spans[made, 1] = split, split, end
        for side in range(2):
            cell = made if side else parent
            masses[cell], scatter = sums[side, dimension], sums[side, dimension + 1]
            scatters[cell] = max(scatter, 0.0)
            for axis in range(dimension):
                means[cell, axis] = poles[side, axis]
        made += split < end
    return made
