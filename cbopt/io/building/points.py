"""Points from their schema."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.io.building import places
from cbopt.io.building.amounts import amounts_of
from cbopt.io.building.places import Located, Shapes
from cbopt.io.building.rules import Rows
from cbopt.io.building.tsplib import free_center_scale
from cbopt.io.formats.table import Table
from cbopt.io.inference.axes import Axes
from cbopt.io.inference.matching import Like
from cbopt.io.inference.points import PointSchema
from cbopt.io.inference.schema import Role
from cbopt.io.units import Amounts
from cbopt.problem import crs as systems


@dataclass(eq=False)
class Points:
    schema: PointSchema
    located: Located
    weights: Floats | None
    geometry: Shapes | None = None

    @property
    def table(self) -> Table:
        return self.schema.table

    @property
    def kept(self) -> Bools:
        """Which of the table's rows they are."""
        return self.table.kept

    @property
    def coordinates(self) -> Floats:
        return self.located.coordinates

    @property
    def data(self) -> Any:
        """The coordinates for a call: Python's own numbers, where floats do not stand for them."""
        return self.coordinates if self.located.in_full is None else self.located.in_full

    @property
    def axes(self) -> Axes:
        return self.located.axes

    @property
    def metric(self) -> str:
        return self.axes.metric

    @property
    def crs(self) -> Any:
        return self.located.crs

    @property
    def distance_unit(self) -> Amounts:
        return Amounts(None, self.located.unit, f"the distances in {self.table.source}")

    @property
    def like(self) -> Like:
        return Like(self.table, self.axes, self.coordinates, self.located.reference)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"weights": self.weights, "metric": self.metric}

    @property
    def shapes(self) -> Any:
        """A polygon for each point, where the file is a map of them; or else None."""
        shapes = self.geometry and self.geometry.places.shapes
        return None if shapes is None else shapes[self.kept]

    @property
    def rows(self) -> Rows:
        return Rows(self.schema)

    def ids(self, used: Collection[str] = ()) -> list[str]:
        return self.schema.ids(used)

    def for_free_centers(self) -> "Points":
        """Scaled so that Euclidean distance is the file's own."""
        if (scale := free_center_scale(self.table)) == 1:
            return self
        return replace(self, located=self.located._replace(coordinates=self.coordinates * scale))


def points_of(schema: PointSchema, first: Points | None = None, *, in_full: bool = False) -> Points:
    """`first` has the points whose sites or nodes these are. For `in_full`, see `amounts_of`."""
    geometry = places.geometry_of(schema)
    own = places.located(schema, geometry, in_full=in_full)
    _note_reading(schema, own, geometry)
    if first:
        own = places.brought_to(own, schema, first.like, first.located.unit)
    return Points(schema, own, _weights(schema), geometry)


def points_at_nodes(schema: PointSchema, nodes: Points | None, positions: Any) -> Points:
    """Rows at these positions among the nodes. Without those, they have no coordinates."""
    table, own = schema.table, Located(schema.axes, np.zeros((schema.table.kept.sum(), 0)))
    if nodes:
        axes, coordinates = nodes.axes._replace(columns=[]), nodes.coordinates[positions]
        own = nodes.located._replace(axes=axes, coordinates=coordinates)
    column = table.listed(schema.of(Role.NODE))
    table.source.note(f"Using {column} of {table.source} as nodes{_weighted(schema)}.")
    return Points(schema, own, _weights(schema))


def _weights(schema: PointSchema) -> Floats | None:
    at = schema.one(Role.WEIGHT)
    return None if at is None else amounts_of(schema.table, at).values.astype(float)


def _weighted(schema: PointSchema) -> str:
    weights = schema.of(Role.WEIGHT)
    return f", weighted by {schema.table.listed(weights)}" * bool(weights)


def _note_reading(schema: PointSchema, own: Located, geometry: Shapes | None) -> None:
    table, count = schema.table, len(own.coordinates)
    is_measured = not (table.options.network or table.source.named_by)
    if own.axes.metric == "haversine":
        how = " as latitude and longitude" + " (distances in km)" * is_measured
    elif own.crs is not None:
        how = (
            f" in {own.crs.name}"
            + f" (distances in the unit {systems.unit_of(own.crs)})" * is_measured
        )
    else:
        how = ""
    if geometry and schema.is_map:
        are_polygons = geometry.places.shapes is not None
        used = f"the centroids of the {count:,} polygon" if are_polygons else f"the {count:,} point"
        used += "s" * (count > 1)
    else:
        columns = dict.fromkeys(own.axes.columns)
        used = f"column{'s' * (len(columns) > 1)} {table.listed(columns)}"
    table.source.note(f"Using {used} of {table.source}{how}{_weighted(schema)}.")
