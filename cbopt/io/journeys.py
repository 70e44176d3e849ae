"""Distances by road, through the three stages. Rows and their sites are places, or name nodes."""

import re
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.building.points import Points, points_at_nodes, points_of
from cbopt.io.building.roads import Roads, roads_along_lines, roads_between_nodes
from cbopt.io.formats.columns import Kind
from cbopt.io.formats.reader import read_table
from cbopt.io.formats.table import Table
from cbopt.io.inference.edges import (
    EdgeSchema,
    edge_schema,
    line_column,
    names_in_edges,
    names_nodes,
)
from cbopt.io.inference.ids import resolved
from cbopt.io.inference.points import (
    NODE_NAME,
    PointSchema,
    node_column,
    node_ids,
    node_schema,
    point_schema,
)
from cbopt.io.inference.schema import Role
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_further_points
from cbopt.io.source import Source
from cbopt.io.vocabulary import normalized

_COORDINATE_FLAGS = ("columns", "lat", "lon", "metric", "pair", "crs", "northing")
_FLAGS = ("ends", "length", "reverse_length", "one_way", "crossings", "node", "nodes")


class Journeys(NamedTuple):
    """Rows and their sites, with what the network is to be asked for each."""

    points: Points
    sites: Points
    roads: Roads
    stops: list[Any]  # places or nodes: those of the points, and those of any other sites

    def distances(self, clients: list[str], sites: list[str]) -> Floats:
        """A doubt goes to the notes, under these names."""
        return self.roads.distances(self.points, self.stops, [clients, sites])


def check_road_flags(options: ReadOptions, *, has_rows: bool) -> None:
    given = [name for name in _FLAGS if getattr(options, name)]
    given += [f"network_{name}" for name in options.given_for("network")]
    if given and not options.network:
        raise InputError(f"--{given[0].replace('_', '-')} needs --network.")
    if options.network and not has_rows:
        raise InputError("--network goes with rows of places or nodes, and with their sites.")
    if (of_nodes := options.given_for("nodes")) and not options.nodes:
        raise InputError(f"--nodes-{min(of_nodes).replace('_', '-')} needs --nodes.")


def read_journeys(schema: PointSchema, sites: Source | None) -> Journeys:
    """`schema` is the first table's, with only the roles of the flags."""
    table, options = schema.table, schema.table.options
    edges = read_table(table.source.further(str(options.network), "network"))
    is_list = len(table.names) == 1 and table[0].kind not in (Kind.PAIRS, Kind.SHAPES)
    by_ids = (
        options.node or options.nodes or is_list or (table.named(NODE_NAME) and names_nodes(edges))
    )
    by_lines = not by_ids and line_column(edges) is not None
    unused = ("ends",) if by_lines else ("crossings", *["tolerance"] * (not options.connected))
    for name in unused:
        if getattr(options, name) is not None:
            joined = "where their lines meet" if by_lines else "by the ids of their nodes"
            raise InputError(f"--{name} does not apply, since the roads are joined {joined}.")
    if not by_lines and (options.node or not options.nodes):
        return _between_nodes(schema, edges, sites)
    points = points_of(point_schema(schema))
    others = read_further_points(sites, points) if sites else points
    if by_lines:
        roads = roads_along_lines(edge_schema(edges, by_lines=True), points, others)
    else:
        roads = _snapping(edges, points)
    return Journeys(
        points, others, roads, [it.coordinates for it in (points, others)[: 1 + bool(sites)]]
    )


def _snapping(edges: Table, points: Points) -> Roads:
    import pandas as pd

    nodes, ids, schema = _with_nodes(edges, points.table.source, points)
    edges.source.note(
        f"Places snap to the nearest node of {nodes.table.source}, by its columns "
        f"{', '.join(nodes.like.axis_names)}."
    )
    coordinates = pd.DataFrame(nodes.coordinates, ids)
    return roads_between_nodes(schema, coordinates=coordinates, metric=points.metric)


def _between_nodes(schema: PointSchema, edges: Table, sites: Source | None) -> Journeys:
    table, options = schema.table, schema.table.options
    given = [f"--{name}" for name in _COORDINATE_FLAGS if getattr(options, name)]
    given += [
        sites.flag(it) for it in ("lat", "lon", "crs") if sites and getattr(sites.options, it)
    ]
    if given:
        way_on = "leave --node out" if options.node else "give the nodes' own with --nodes"
        raise InputError(f"{given[0]} is for coordinates, which would not be used; {way_on}.")
    column, evidence = node_column(
        table, options.node, "--node", "or pass --nodes to snap its places"
    )
    nodes, ids, roads = (
        _with_nodes(edges, table.source) if options.nodes else (None, [], edge_schema(edges))
    )
    known = {name: at for at, name in enumerate(ids or dict.fromkeys(roads.tails + roads.heads))}

    def at_nodes(own: PointSchema, column: int, evidence: str) -> tuple[Points, list[str]]:
        rows = node_schema(own, column, evidence, known).table
        stops = resolved(rows.source, list(compress(rows[column].text, rows.kept)), known)
        # An unknown node is refused when the journeys are asked for.
        return points_at_nodes(own, nodes, [known.get(it, 0) for it in stops]), stops

    points, stops = at_nodes(schema, column, evidence)
    if sites is None:
        return Journeys(points, points, roads_between_nodes(roads), [stops])
    other = read_table(sites)
    alike = other.named(re.escape(normalized(table.names[schema.of(Role.NODE)[0]])))
    if alike and not sites.options.columns:
        column, evidence = alike[0], "it is named as in the first table"
    else:
        column, evidence = node_column(
            other, sites.options.columns, sites.flag("columns"), "since the rows are nodes"
        )
    others, their_stops = at_nodes(PointSchema.flagged(other), column, evidence)
    return Journeys(points, others, roads_between_nodes(roads), [stops, their_stops])


def _with_nodes(
    edges: Table, first: Source, like: Points | None = None
) -> tuple[Points, list[str], EdgeSchema]:
    """The table of --nodes, its ids, and the schema of the edges in those ids."""
    source = first.further(str(first.options.nodes), "nodes")
    if source.options.columns and not source.options.id:  # which is then ID,A,B
        key, _, axes = source.options.columns.partition(",")
        source.options = replace(source.options, id=key or None, columns=axes or None)
    nodes = read_further_points(source, like)
    ids = node_ids(nodes.schema, names_in_edges(edges))
    schema = edge_schema(edges, dict.fromkeys(ids))
    if missing := {*schema.tails, *schema.heads}.difference(ids):
        raise InputError(f"{source} lacks the node {min(missing)!r}, which an edge uses.")
    return nodes, ids, schema
