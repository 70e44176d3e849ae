"""What a point costs at a centre: weight x distance^p, on the plane or on the globe."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, row_blocks, sums_by
from cbopt.errors import InputError
from cbopt.problem.labels import (
    as_pandas,
    column_labels,
    column_order,
    is_default,
    is_longitude_first,
)
from cbopt.problem.maps import coordinates_of
from cbopt.problem.validation import (
    as_points,
    as_real,
    check_choice,
)

EARTH_RADIUS_KM = 6371.0088  # the IUGG mean radius
METRICS = ("euclidean", "haversine")


class Geometry(NamedTuple):
    """A metric and a power. Places on the globe are handled as vectors of the Earth's radius.

    Either way a cost is a function of the squared straight-line distance, so the date line and the
    poles need no special case. It is a named tuple so that kernels can take it.
    """

    p: float
    radius: float = 0.0  # 0 in Euclidean space

    @classmethod
    def named(cls, metric: str, p: float) -> "Geometry":
        check_choice(metric, "metric", METRICS)
        return cls(as_real(p, "p", strict=True), EARTH_RADIUS_KM if metric == "haversine" else 0.0)

    @property
    def metric(self) -> str:
        return "haversine" if self.radius else "euclidean"

    @property
    def is_means(self) -> bool:
        """Whether the best centre of a cluster is its mean."""
        return self.p == 2 and not self.radius

    def checked(self, values: Any, name: str = "points", like: Any = None) -> Floats:
        """Coordinates: latitude first on the globe, or else in the order of `like`'s columns."""
        values = coordinates_of(as_pandas(values), name, self.metric, like)
        points = as_points(values, name)
        if not self.radius:
            order = column_order(values, like, name)
            return points if order is None else frozen(points[:, order])
        if is_default(column_labels(values)) and is_longitude_first(like, "points"):
            warnings.warn(
                f"{name} has no column names, so its first column is read as latitude, although "
                "the points' is longitude.",
                stacklevel=2,
            )
        return frozen(points[:, ::-1]) if is_longitude_first(values, name) else points

    def embed(self, values: Any, name: str = "points", like: Any = None) -> Floats:
        """Check coordinates as users give them, and place them in Euclidean space."""
        points = self.checked(values, name, like)
        if not self.radius:
            return points
        if points.shape[1] != 2:
            raise InputError(
                f"haversine needs two columns, latitude and longitude; {name} has "
                f"{points.shape[1]}."
            )
        for column, (what, limit) in enumerate([("latitude", 90), ("longitude", 360)]):
            if abs(points[row := np.argmax(abs(points[:, column])), column]) > limit:
                raise InputError(
                    f"A {what} must be within {limit} degrees of 0, but row {row} of {name} has "
                    f"{points[row, column]:g}; latitude comes first."
                )
        vectors = np.empty((len(points), 3))
        for rows in row_blocks(len(points), 3):
            latitude, longitude = np.radians(points[rows].T, dtype=np.float64)
            ring = self.radius * np.cos(latitude)
            vectors[rows, 0], vectors[rows, 1] = ring * np.cos(longitude), ring * np.sin(longitude)
            vectors[rows, 2] = self.radius * np.sin(latitude)
        return frozen(vectors)

    def coordinates(self, vectors: Floats) -> Floats:
        """The inverse of `embed`."""
        if not self.radius:
            return np.array(vectors, dtype=np.float64)
        x, y, z = vectors.T
        return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))

    def cost(self, squared: Floats) -> Floats:
        """distance^p, from the squared straight-line distance."""
        if self.is_means:
            return squared
        distance = np.sqrt(squared)
        if self.radius:
            distance = 2 * self.radius * np.arcsin(np.minimum(distance / (2 * self.radius), 1.0))
        return distance if self.p == 1 else distance**self.p

    def squared_at(self, distances: Floats) -> Floats:
        """The squared straight-line distance between places that are so far apart."""
        if not self.radius:
            return np.square(distances)
        angles = distances / (2 * self.radius)
        chords = 2 * self.radius * np.sin(np.minimum(angles, np.pi / 2))
        return np.where(angles < np.pi / 2, np.square(chords), np.inf)

    def matrix(self, vectors: Floats, weights: Floats, centers: Floats) -> Floats:
        """A row per point and a column per centre."""
        from scipy.spatial.distance import cdist

        # cdist subtracts before it squares, which stays accurate far from the origin.
        costs = np.empty((len(vectors), len(centers)))
        for rows in row_blocks(*costs.shape):
            costs[rows] = (
                self.cost(cdist(vectors[rows], centers, "sqeuclidean")) * weights[rows, None]
            )
        return costs

    def own_costs(self, vectors: Floats, centers: Floats, labels: Ints) -> Floats:
        """distance^p from each point to the centre of its label."""
        costs = np.empty(len(vectors))
        for rows in row_blocks(*vectors.shape):
            offsets = np.subtract(
                centers.take(labels[rows], axis=0), vectors[rows], dtype=np.float64
            )
            costs[rows] = self.cost(np.einsum("ij,ij->i", offsets, offsets))
        return costs

    def loads(self, vectors: Floats, weights: Floats, centers: Floats, labels: Ints) -> Floats:
        return sums_by(labels, weights * self.own_costs(vectors, centers, labels), len(centers))

    def check_range(self, vectors: Floats, weights: Floats) -> None:
        """Refuse data whose costs would overflow or vanish."""
        extent = (float(vectors.max()) - float(vectors.min())) * vectors.shape[1] ** 0.5
        if extent > 0 and weights.any():
            digits = max(self.p, 2) * np.log10(extent)
            if abs(digits) > 250 or abs(digits + np.log10(weights.max())) > 250:
                raise InputError(
                    f"Distances of about {extent:.3g} to the power {max(self.p, 2):g} are beyond "
                    "floating point; rescale the points or weights, or lower p."
                )
