"""How data of any dimension, and places on the globe, are laid flat."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints


class View:
    """The map from data to the page. Places become longitude and latitude, in that order."""

    def __init__(self, points: Floats, is_map: bool, axis_names: Sequence[str] | None) -> None:
        self.is_map, self.dimension = is_map, points.shape[1]
        self.names = [*(axis_names or ()), "", ""][:2]
        self.aspect = 1.0  # the length of a unit of y, in units of x
        if is_map:
            # Cut the globe open in the widest gap, so that data across the date line stays whole.
            longitudes = np.sort(points[:, 1] % 360)
            gaps = np.diff(longitudes, append=longitudes[0] + 360)
            self.meridian = (longitudes[np.argmax(gaps)] + gaps.max() / 2) % 360 - 180
            self.aspect = 1 / np.cos(np.radians(min(abs(np.median(points[:, 0])), 75)))
            self.names = ["longitude", "latitude"]
        elif self.dimension == 1:
            self.names[1] = "group"
        elif self.dimension > 2:
            self.mean = points.mean(axis=0)
            offsets = points - self.mean
            self.axes = np.linalg.eigh(offsets.T @ offsets)[1][:, :-3:-1]
            self.names = ["first principal axis", "second principal axis"]

    def project(self, points: Floats, labels: Ints) -> Floats:
        """Points on a line get a row for each label."""
        if self.is_map:
            latitudes, longitudes = points.T
            return np.column_stack([longitudes + _turns(longitudes, self.meridian), latitudes])
        if self.dimension == 1:
            return np.column_stack([points, labels])
        return points if self.dimension == 2 else (points - self.mean) @ self.axes

    def project_shapes(self, shapes: Any, points: Floats) -> Any:
        """Each shape moves whole, with its own point."""
        import shapely

        if not self.is_map:
            return shapes
        corners, owners = shapely.get_coordinates(shapes, return_index=True)
        corners[:, 0] += _turns(points[:, 1], self.meridian)[owners]
        return shapely.set_coordinates(shapes.copy(), corners)


def _turns(longitudes: Floats, near: float) -> Floats:
    """The multiples of 360 degrees that bring longitudes nearest to another."""
    return np.asarray(360 * np.round((near - longitudes) / 360))
