"""The points that the search works on, prepared for speed."""

import math
from dataclasses import dataclass

import numpy as np

from cbopt.arrays import Floats, frozen
from cbopt.clustering.distances import order_matters
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.seeding import draw
from cbopt.clustering.search.subsampling import take_sample
from cbopt.control import Run
from cbopt.control.blas import one_blas_thread
from cbopt.problem import PointProblem, Subset

_LEAST_POINTS = 24_000
_POINTS_PER_CLUSTER = 600  # a load is then known to about 4%
_POINTS_PER_ROOT = 50  # times the root of the count, since a larger sample needs a thinner band
_WORTH_SAMPLING = 2.2  # times the sample's size; below it, all the points are less work
_LEAF = 64  # points in a leaf of the tree that brings near points into neighbouring rows
_DIRECTIONS = (24, 64)  # wide data keeps k directions, but no fewer and no more than these
_WORTH_PROJECTING = 2.7  # times as many dimensions as directions
_ROWS_PER_DIRECTION, _POWER_STEPS = 50, 4


def default_size(problem: PointProblem) -> int:
    by_count = _POINTS_PER_ROOT * math.isqrt(problem.parts.count)
    return max(_LEAST_POINTS, _POINTS_PER_CLUSTER * problem.k, by_count)


@dataclass(frozen=True, eq=False)
class Sample:
    problem: PointProblem
    subset: Subset
    origin: Floats  # it is subtracted, or running sums would lose digits far from 0
    data: WeightedPoints
    basis: Floats | None  # in many dimensions, the main directions
    searched: WeightedPoints  # the data in those directions

    @classmethod
    def taken(cls, problem: PointProblem, size: int, run: Run, stream: int = 0) -> "Sample":
        (count, dimension), geometry = problem.parts.shape, problem.geometry
        subset = take_sample(
            problem, count if count <= _WORTH_SAMPLING * size else size, run, stream
        )
        if order_matters(problem.k, dimension) and len(subset.rows):
            from scipy.spatial import cKDTree

            tree = cKDTree(subset.points, _LEAF, compact_nodes=False, balanced_tree=False)
            subset = subset.taken(tree.indices)
        is_flat = len(subset.rows) and not geometry.radius
        origin = subset.points[:: len(subset.rows) // 1000 + 1].mean(axis=0) if is_flat else 0.0
        points = frozen(np.subtract(subset.points, origin, out=subset.points))
        weights, grains = frozen(subset.weights), frozen(subset.weights / subset.stands_for)
        data = WeightedPoints(points, weights, frozen(np.zeros(len(points))), grains, geometry)
        directions, basis, searched = int(np.clip(problem.k, *_DIRECTIONS)), None, data
        if dimension > _WORTH_PROJECTING * directions and len(points) > directions:
            with one_blas_thread():  # or the rounding would depend on the number of threads
                basis = _main_directions(data, directions, run.rng(4))
                searched = _projected(data, basis)
        return cls(problem, subset, np.zeros(dimension) + origin, data, basis, searched)

    @property
    def is_whole(self) -> bool:
        """Whether it has every point that has weight."""
        return bool((self.subset.stands_for == 1).all())

    def as_searched(self, centers: Floats) -> Floats:
        moved = centers - self.origin
        return moved if self.basis is None else moved @ self.basis


def _main_directions(data: WeightedPoints, count: int, rng: np.random.Generator) -> Floats:
    """Found by subspace iteration. k centres span at most k directions, so little is lost."""
    costs = data.weights * np.einsum("ij,ij->i", data.points, data.points)
    rows = data.points[draw(costs, data.weights, _ROWS_PER_DIRECTION * count, rng)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300  # the draw has weighted them
    basis = rng.normal(size=(rows.shape[1], count))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    return basis


def _projected(data: WeightedPoints, basis: Floats) -> WeightedPoints:
    """What a point loses becomes its spread, so its costs at centres in the subspace are exact."""
    points = data.points @ basis
    lost = np.einsum("ij,ij->i", data.points, data.points) - np.einsum("ij,ij->i", points, points)
    return data._replace(points=frozen(points), spreads=frozen(np.maximum(lost, 0.0)))
