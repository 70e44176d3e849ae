"""What balance costs each row: how far it goes, beside the nearest of the same centres."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem import Geometry
from cbopt.problem.costs import costs_of
from cbopt.problem.pairs import Costs, DenseCosts
from cbopt.result import Result

_ROUNDING = 1e-9  # a centre that is nearer by less than this share is as near


class Detours(NamedTuple):
    """An entry for each row."""

    distances: Floats  # to its own centre, with no weight and no power
    costs: Floats  # what it adds to its group's load
    nearest: Ints  # the group with the nearest centre, whatever the rules say
    nearest_distances: Floats
    nearest_costs: Floats

    @classmethod
    def of_points(cls, result: Result, points: Floats) -> "Detours":
        """For a result that has `centers`, and `metric` and `p` among its parameters."""
        ruler = Geometry.named(result.parameters["metric"], 1)
        vectors, centers = ruler.embed(points), ruler.embed(result.centers)
        nearest = nearest_centers(vectors, centers, ruler)
        own, least = (ruler.own_costs(vectors, centers, it) for it in (result.labels, nearest))
        weights = 1.0 if result.weights is None else result.weights
        service = 0.0 if result.service is None else result.service
        costs = [weights * it ** result.parameters["p"] + service for it in (own, least)]
        return cls(own, costs[0], nearest, least, costs[1])

    @classmethod
    def at_sites(cls, result: Result, costs: Any, distances: Any) -> "Detours":
        """For a result whose `sites` are columns of these two tables."""
        assert result.sites is not None
        nearest = nearest_sites(distances, result.sites)
        own, other = result.sites[result.labels], result.sites[nearest]
        return cls(
            entries(distances, own),
            entries(costs, own),
            nearest,
            entries(distances, other),
            entries(costs, other),
        )

    @property
    def rows(self) -> Ints:
        """Those that pass a nearer centre."""
        return np.flatnonzero(self.nearest_distances < self.distances * (1 - _ROUNDING))

    @property
    def worst(self) -> int:
        """The row with the longest extra way."""
        return int(np.argmax(self.distances - self.nearest_distances))

    @property
    def nearest_total(self) -> float:
        """The total if no row passed a nearer centre."""
        return float(np.minimum(self.costs, self.nearest_costs).sum())


def nearest_centers(vectors: Floats, centers: Floats, geometry: Geometry) -> Ints:
    # Imported here, so that a cost matrix needs none of these kernels.
    from cbopt.clustering.distances import NO_SPREADS, center_of, rank_centers

    ranks = rank_centers(vectors, NO_SPREADS, centers, np.ones(len(centers)), geometry.radius)
    return center_of(ranks[0], len(centers))


def nearest_sites(costs: Any, sites: Ints) -> Ints:
    """For each row, the place among `sites` of the nearest; 0 if all are forbidden."""
    return as_table(costs).nearest(1, sites)[:, 0].clip(0)


def entries(costs: Any, columns: Ints) -> Floats:
    """Each row's cost at its own one of these columns."""
    return as_table(costs).at(np.arange(len(columns)), columns)


def as_table(costs: Any) -> Costs:
    """Of `Distances`, a sparse array, or an array that has been checked."""
    return DenseCosts(costs) if isinstance(costs, np.ndarray) else costs_of(costs)
