"""The cost of every point at every site, in any metric."""

import warnings
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.problem.geometry import METRICS, Geometry
from cbopt.problem.labels import row_labels
from cbopt.problem.maps import DEFAULT_METRIC, attribute, metric_of
from cbopt.problem.network import Network
from cbopt.problem.routes import routes
from cbopt.problem.validation import (
    as_costs,
    as_real,
    as_service,
    as_weights,
    check_choice,
    check_matrix_fits,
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
            "precomputed" if `points` already holds the distances; or a `Network`, for the shortest
            path from each site to each point. Unless given, a GeoDataFrame's CRS decides it.
        weights: A non-negative number per point. For a GeoDataFrame, also a column's name.
        service: One number, or one per point, which is not weighted. Or a column's name.

    Returns:
        An array of floats, for `assign` or `locate`.

    Raises:
        InputError: An argument cannot be used, or the points and the sites do not match.
        TooLargeError: The matrix would not fit in memory.

    Example:
        >>> cbopt.cost_matrix([[0, 0], [3, 4]], [[0, 0]], weights=[1, 2], service=1).tolist()
        [[1.0], [11.0]]
    """
    metric = metric_of(metric, points, sites)
    weights, service = attribute(points, weights, "weights"), attribute(points, service, "service")
    costs = _travel_costs(points, sites, p, metric, weights)
    if service is not None:
        costs += as_service(service, len(costs), row_labels(points))[:, None]
    return costs


def _travel_costs(points: Any, sites: Any, p: float, metric: str | Network, weights: Any) -> Floats:
    if isinstance(metric, Network):
        distances, doubts = routes(metric, points, sites)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)
        return _of_distances(distances, p, weights, row_labels(points))
    if hasattr(metric, "edges"):
        raise InputError("metric is a graph; pass cbopt.Network.from_graph(graph).")
    check_choice(metric, "metric", (*METRICS, "precomputed"))
    if metric == "precomputed":
        if sites is not None:
            raise InputError("Precomputed distances already have a column per site; omit sites.")
        return _of_distances(as_costs(points, "distances"), p, weights, row_labels(points))
    geometry = Geometry.named(metric, p)
    vectors = geometry.embed(points)
    centers = vectors if sites is None else geometry.embed(sites, "sites", points)
    if centers.shape[1] != vectors.shape[1]:
        raise InputError(
            f"points have {vectors.shape[1]} columns, but sites have {centers.shape[1]}."
        )
    check_matrix_fits(len(vectors), len(centers))
    weights = as_weights(weights, len(vectors), labels=row_labels(points))
    geometry.check_range(np.vstack([vectors, centers]), weights)
    return geometry.matrix(vectors, weights, centers)


def _of_distances(distances: Floats, p: float, weights: Any, labels: Any) -> Floats:
    demand = as_weights(weights, len(distances), labels=labels)[:, None]
    powers = distances ** as_real(p, "p", strict=True)
    return np.multiply(powers, demand, out=powers, where=np.isfinite(powers))
