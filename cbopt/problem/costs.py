"""The cost of every point at every site, in any metric."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats, frozen
from cbopt.errors import InputError
from cbopt.problem.geometric_costs import GeometricCosts
from cbopt.problem.geometry import METRICS, Geometry
from cbopt.problem.labels import column_labels, row_labels
from cbopt.problem.maps import DEFAULT_METRIC, attribute, is_map, metric_of, shapes_of
from cbopt.problem.network import Network
from cbopt.problem.pairs import Costs, DenseCosts, SparseCosts
from cbopt.problem.routes import routes
from cbopt.problem.rules import Rule, in_distances, in_places, listed
from cbopt.problem.validation import (
    as_costs,
    as_real,
    as_service,
    as_weights,
    check_choice,
    is_sparse,
)


def cost_matrix(
    points: Any,
    sites: Any = None,
    *,
    p: float = 1,
    metric: str | Network = DEFAULT_METRIC,
    weights: Any = None,
    service: Any = None,
) -> Floats:
    """weight x distance^p + service, with a row per point and a column per site.

    Frames and Series are matched by their labels.

    Args:
        points: A row per point, or a GeoDataFrame. With a `Network`, node ids or places.
        sites: The same for the sites. Without them, the points are their own sites.
        p: The power of the distance.
        metric: "euclidean"; "haversine" for latitude and longitude in degrees and great-circle km;
            "precomputed" if `points` already holds the distances, which may be sparse; or a
            `Network`, for the shortest path from each site to each point. Unless given, a
            GeoDataFrame's CRS decides it.
        weights: A non-negative number per point. For a GeoDataFrame, also a column's name.
        service: One number, or one per point, which is not weighted. Or a column's name.

    Returns:
        An array of floats, for `assign` or `locate`.

    Raises:
        InputError: An argument cannot be used, or the points and the sites do not match.
        TooLargeError: The matrix would not fit in memory. `Distances` needs none.

    Example:
        >>> cbopt.cost_matrix([[0, 0], [3, 4]], [[0, 0]], weights=[1, 2], service=1).tolist()
        [[1.0], [11.0]]
    """
    costs, _ = _costs(points, sites, p, metric_of(metric, points, sites), weights, service)
    return costs.values if isinstance(costs, DenseCosts) else costs.to_matrix()


class Distances:
    """What `cost_matrix` would return, for `assign`, `locate` and `verify`, without the matrix.

    `Reach` then measures the distances themselves, `Connected` knows the places, and a result has
    the labels of frames. Only a `Network` and dense precomputed distances are held as a matrix.

    Args:
        points, sites, p, metric, weights, service: As in `cost_matrix`.

    Attributes:
        shape: The numbers of points and of sites.
        index, columns: The labels of the points and of the sites, or None where they have none.

    Raises:
        InputError: An argument cannot be used, or the points and the sites do not match.
        TooLargeError: The distances on a `Network` would not fit in memory.

    Example:
        >>> distances = cbopt.Distances([0, 1, 2, 10, 12, 14])
        >>> distances.shape, cbopt.locate(distances, 2).objective
        ((6, 6), 4.0)
    """

    def __init__(
        self,
        points: Any,
        sites: Any = None,
        *,
        p: float = 1,
        metric: str | Network = DEFAULT_METRIC,
        weights: Any = None,
        service: Any = None,
    ) -> None:
        metric = metric_of(metric, points, sites)
        self._costs, self._distances = _costs(points, sites, p, metric, weights, service)
        self._are_equal = p == 1 and weights is None and service is None
        self.shape, self.index = self._costs.shape, row_labels(points)
        self.columns = self.index if sites is None else row_labels(sites)
        if metric == "precomputed":
            self.columns = column_labels(points)
        self._places: Any = None
        if isinstance(self._costs, GeometricCosts):
            shapes = shapes_of(points, self._costs.geometry.metric) if is_map(points) else None
            self._places = np.array(self._costs.geometry.checked(points)), metric, shapes
        elif is_map(points):
            self._places = (
                points,
                (own := metric_of(DEFAULT_METRIC, points)),
                shapes_of(points, own),
            )

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        """The matrix, for code that needs one."""
        return np.asarray(self._costs.to_matrix(), dtype)

    def __repr__(self) -> str:
        return "Distances(<{:,} points and {:,} sites>)".format(*self.shape)


def costs_of(data: Any) -> Costs:
    """The checked costs of `Distances` or of a sparse array."""
    return data._costs if isinstance(data, Distances) else SparseCosts.checked(data)


def rules_for(data: Any, rules: Any, *, is_held: bool) -> list[Rule]:
    """The rules, with what `Distances` know and their costs do not. Unless the costs have been
    made into a matrix, they know their distances themselves."""
    rules = listed(rules)
    if isinstance(data, Distances) and data._places:
        rules = in_places(rules, *data._places)
    if isinstance(data, Distances) and is_held and not data._are_equal:
        rules = in_distances(rules, data._distances.to_matrix)
    return list(rules)


def _costs(
    points: Any, sites: Any, p: float, metric: str | Network, weights: Any, service: Any
) -> tuple[Costs, Costs]:
    """The costs, and the distances from which they are made."""
    weights, service = attribute(points, weights, "weights"), attribute(points, service, "service")
    distances, labels = _distances(points, sites, metric), row_labels(points)
    p = as_real(p, "p", strict=True)
    weights = as_weights(weights, len(distances), labels=labels)
    service = as_service(0 if service is None else service, len(distances), labels)
    if isinstance(distances, GeometricCosts):
        geometry = distances.geometry._replace(p=p)
        geometry.check_range(np.vstack([distances.points, distances.sites]), weights)
        weights, service = frozen(weights.copy()), frozen(service.copy())
        return replace(distances, geometry=geometry, weights=weights, service=service), distances
    if isinstance(distances, SparseCosts):
        values = distances.values**p * weights[distances.rows] + service[distances.rows]
        if not values.max() <= 1e300 / len(distances):
            raise InputError("The costs are too large to add up; rescale them, or lower p.")
        return replace(distances, values=frozen(values), lengths=distances.values), distances
    matrix = distances.matrix**p
    np.multiply(matrix, weights[:, None], out=matrix, where=np.isfinite(matrix))
    matrix += service[:, None]
    return DenseCosts(matrix), distances


def _distances(points: Any, sites: Any, metric: str | Network) -> Costs:
    if isinstance(metric, Network):
        lengths, doubts = routes(metric, points, sites)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=4)
        return DenseCosts(lengths)
    if hasattr(metric, "edges"):
        raise InputError("metric is a graph; pass cbopt.Network.from_graph(graph).")
    check_choice(metric, "metric", (*METRICS, "precomputed"))
    if metric == "precomputed":
        if sites is not None:
            raise InputError("Precomputed distances already have a column per site; omit sites.")
        if is_sparse(points):
            return SparseCosts.checked(points, "distances")
        return DenseCosts(as_costs(points, "distances"))
    geometry = Geometry.named(metric, 1)
    vectors = frozen(np.array(geometry.embed(points), np.float64))
    centers = vectors if sites is None else geometry.embed(sites, "sites", points)
    if centers.shape[1] != vectors.shape[1]:
        raise InputError(
            f"points have {vectors.shape[1]} columns, but sites have {centers.shape[1]}."
        )
    return GeometricCosts(
        points=vectors,
        sites=vectors if sites is None else frozen(np.array(centers, np.float64)),
        geometry=geometry,
        weights=frozen(np.ones(len(vectors))),
        service=frozen(np.zeros(len(vectors))),
    )
