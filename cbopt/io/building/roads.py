"""A `Network` from the schema of its edges, and the journeys along it."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io import units
from cbopt.io.building import places
from cbopt.io.building.amounts import amounts_of
from cbopt.io.building.points import Points
from cbopt.io.building.rules import as_distance
from cbopt.io.inference.edges import EdgeSchema
from cbopt.io.inference.schema import Role
from cbopt.problem import Geometry, lines
from cbopt.problem.crs import DEGREES, may_be_degrees
from cbopt.problem.network import Network
from cbopt.problem.routes import routes
from cbopt.problem.shapes import flat_coordinates


class Roads(NamedTuple):
    network: Network
    measure: str  # the name of the lengths
    unit: str

    def distances(self, points: Points, stops: list[Any], names: list[list[str]]) -> Floats:
        """`stops` has the places or nodes of the points, and then of any sites, with `names`."""
        import pandas as pd

        named = [
            (pd.DataFrame if np.ndim(each) == 2 else pd.Series)(each, ids)
            for each, ids in zip(stops, names, strict=False)
        ]
        lengths, doubts = routes(self.network, *named)
        for doubt in doubts:
            points.table.source.warn(doubt)
        return lengths


def roads_between_nodes(schema: EdgeSchema, **placing: Any) -> Roads:
    """`placing` has the arguments of `Network` that say where the nodes are."""
    lengths, unit = _lengths(schema)
    ends = np.array([schema.tails, schema.heads], object)
    network = _network(ends, lengths, np.array([schema.forward, schema.backward]), **placing)
    return Roads(network, schema.table.listed(schema.of(Role.LENGTH)), unit)


def roads_along_lines(schema: EdgeSchema, points: Points, sites: Points) -> Roads:
    """The lines are cut where they meet, and where they come nearest to each place."""
    import pandas as pd

    source, metric, order = schema.table.source, points.metric, points.axes.xy_order
    if len(points.axes.meanings) != 2:
        raise InputError(f"The lines of {source} need places with two coordinates.")
    courses, on_globe = _in_system_of(schema, points), metric == "haversine"
    stops = np.vstack([points.coordinates, sites.coordinates])[:, order].astype(np.float64)
    like = points.distance_unit
    given = points.table.options.tolerance
    pieces = lines.noded(
        courses,
        stops,
        flat=(lambda xy: flat_coordinates(xy, stops[0, 0])) if on_globe else np.asarray,
        tolerance=None if given is None else as_distance(source, given, "--tolerance", like),
        joins_crossings=source.options.crossings == "join",
    )
    _report(schema, pieces, units.shown(like.unit))
    if schema.of(Role.LENGTH):
        stated, unit = _lengths(schema)
        lengths = stated[:, pieces.lines] * pieces.shares
        measure = schema.table.listed(schema.of(Role.LENGTH))
    else:
        geometry = Geometry.named(metric, 1)
        starts, ends = (geometry.embed(pieces.nodes[it][:, order]) for it in pieces.ends)
        lengths = np.tile(geometry.cost(((starts - ends) ** 2).sum(axis=1)), (2, 1))
        unit, measure = like.unit, units.shown(like.unit) or "the unit of the coordinates"
    ways = np.array([schema.forward, schema.backward])[:, pieces.lines]
    network = _network(
        np.hstack([pieces.ends, pieces.links]),
        np.hstack([lengths, np.zeros(pieces.links.shape)]),
        np.hstack([ways, np.ones(pieces.links.shape, bool)]),
        coordinates=pd.DataFrame(pieces.nodes[:, order]),
        metric=metric,
    )
    source.note(
        f"Places snap to the nearest point on a line of {source}; distances are in {measure}."
    )
    return Roads(network, measure, unit)


def _lengths(schema: EdgeSchema) -> tuple[Floats, str]:
    """A row of lengths forward and a row backward, and their unit."""
    table = schema.table
    forward, *reverse = (
        amounts_of(table, at, is_main=True) for at in schema.of(Role.LENGTH, Role.REVERSE)
    )
    backward = units.converted(table.source, reverse[0], forward) if reverse else forward
    lengths = np.array([forward.values, backward.values], np.float64)
    return np.where(np.isnan(lengths), lengths[::-1], lengths), forward.unit or backward.unit


def _network(ends: Any, lengths: Floats, is_open: Any, **placing: Any) -> Network:
    """Each argument has a row for the way forward, and one for the way back."""
    # A closed way becomes a loop, so that its node is reported as unreachable and not as unknown.
    heads, lengths = np.where(is_open, ends[::-1], ends), np.where(is_open, lengths, 0)
    is_kept = is_open | ~np.isin(*_numbered(ends, is_open))
    return Network(ends[is_kept], heads[is_kept], lengths[is_kept], directed=True, **placing)


def _numbered(ends: Any, is_open: Any) -> tuple[Any, Any]:
    """All the ends as numbers, and those of them that an open way touches."""
    import pandas as pd

    numbers = pd.factorize(ends.ravel())[0].reshape(2, -1)
    return numbers, numbers[:, is_open.any(axis=0)]


def _in_system_of(schema: EdgeSchema, points: Points) -> Any:
    """The lines, with x and y as the points have them."""
    import shapely

    table, source, like = schema.table, schema.table.source, points.like
    courses, crs = shapely.force_2d(schema.lines.to_numpy()), schema.lines.crs
    if (is_other := shapely.get_dimensions(courses) != 1).any():
        place = table.place(
            np.flatnonzero(table.kept)[np.argmax(is_other)], schema.of(Role.SHAPES)[0]
        )
        raise InputError(f"{place} is a {courses[is_other][0].geom_type}, and a road is a line.")
    xy = shapely.get_coordinates(courses)
    if crs is None and like.reference is not None:
        if points.metric == "haversine" and not may_be_degrees(xy):
            raise InputError(
                f"{source} states no CRS, and is not in degrees; give {source.flag('crs')}."
            )
        name = "degrees" if like.reference == DEGREES else like.reference.name
        source.note(f"{source} states no CRS, and is taken to be in {name}.")
    xy = places.in_system(xy, crs, table, like)
    places.check_among(xy[:, points.axes.xy_order], source, like)
    return shapely.set_coordinates(courses, xy)


def _report(schema: EdgeSchema, pieces: lines.Pieces, unit: str) -> None:
    table, source = schema.table, schema.table.source
    rows = table.lines[table.kept]
    if len(pieces.gaps):
        one, other = rows[pieces.loose[0]]
        more = f" (like {len(pieces.gaps) - 1:,} more)" * (len(pieces.gaps) > 1)
        source.warn(
            f"In {source}, row {one}{more} ends just short of row {other}, "
            f"and is not joined to it. The widest gap is "
            f"{f'{pieces.gaps.max():.3g} {unit}'.strip()}; --tolerance closes gaps."
        )
    if len(pieces.crossings) and not source.options.crossings:
        one, other = rows[pieces.crossings[0]]
        text = (
            f"In {source}, rows {one} and {other} cross without a common vertex"
            + f", as do {len(pieces.crossings) - 1:,} more pairs" * (len(pieces.crossings) > 1)
        )
        if len(pieces.crossings) > pieces.junctions:
            raise InputError(f"{text}; pass --crossings join or --crossings bridge.")
        source.warn(f"{text}. They are taken as bridges; --crossings join makes them junctions.")
