"""A solution with free centres."""

from dataclasses import dataclass

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.centers import LOAD, SIZE, Moments, fit_centers, measure_parts
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_centers
from cbopt.control import Run
from cbopt.problem import Geometry, Part, Parts, PointProblem, Subset

_ROUGH_CENTERS = 1e-3  # a bound on the excess load; the true excess is near its square


@dataclass(frozen=True, eq=False)
class Partition:
    """Labels for every point, centres, and the loads that follow."""

    parts: Parts
    geometry: Geometry
    centers: Floats
    moments: Moments

    @classmethod
    def measured(cls, parts: Parts, centers: Floats, geometry: Geometry) -> "Partition":
        return cls(parts, geometry, centers, measure_parts(parts, centers, geometry))

    @classmethod
    def cheapest(cls, problem: PointProblem, centers: Floats) -> "Partition":
        """Each point at its nearest centre."""
        parts = problem.parts.relabelled(_nearest, centers, problem.geometry)
        return cls.measured(parts, centers, problem.geometry)

    @classmethod
    def labelled(
        cls, problem: PointProblem, labels: Ints, centers: Floats | None = None
    ) -> "Partition":
        """Without `centers`, each cluster is measured from its first point."""
        if centers is None:
            used, first_rows = np.unique(labels, return_index=True)
            centers = np.repeat(problem.points[first_rows[:1]].astype(np.float64), problem.k, 0)
            centers[used] = problem.points[first_rows]
        return cls.measured(problem.in_memory.with_labels(labels), centers, problem.geometry)

    @property
    def loads(self) -> Floats:
        return self.moments.scalars[:, LOAD].copy()

    @property
    def sizes(self) -> Ints:
        return self.moments.scalars[:, SIZE].astype(np.int64)

    @property
    def objective(self) -> float:
        return float(self.loads.max())

    def costs_of(self, subset: Subset) -> Floats:
        return frozen(self.geometry.matrix(subset.points, subset.weights, self.centers))

    def moved(self, subset: Subset, labels: Ints) -> "Partition":
        return Partition.measured(self.parts.moved(subset, labels), self.centers, self.geometry)

    def recentered(self, run: Run, *, rough: bool = False) -> "Partition":
        tolerance = _ROUGH_CENTERS if rough else 1e-9
        fitted = fit_centers(self.parts, self.centers, self.moments, self.geometry, run, tolerance)
        return Partition(self.parts, self.geometry, *fitted)


def _nearest(part: Part, centers: Floats, geometry: Geometry) -> Ints:
    ranks = rank_centers(part.points, NO_SPREADS, centers, np.ones(len(centers)), geometry.radius)
    return center_of(ranks[0], len(centers))
