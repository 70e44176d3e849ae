"""Distances by road between a table's rows and their sites, which are places or nodes."""

import re
from typing import Any, NamedTuple

from cbopt.arrays import Floats
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.edges import Edges, read_edges
from cbopt.io.matching import read_sites
from cbopt.io.nodes import node_column, read_nodes, rows_at_nodes
from cbopt.io.options import ReadOptions
from cbopt.io.points import Points, points_of, read_table
from cbopt.io.table import Table, normalized
from cbopt.problem.network import Network
from cbopt.problem.routes import routes

_COORDINATE_FLAGS = ("columns", "lat", "lon", "metric", "pair", "crs")
_FLAGS = ("ends", "length", "one_way", "node", "nodes", "nodes_columns")


class Journeys(NamedTuple):
    """Rows and their sites, with what the network is to be asked for each."""

    points: Points
    sites: Points
    network: Network
    stops: list[Any]  # places or nodes: those of the points, and those of the sites
    edges: Edges

    @property
    def metric(self) -> str:
        return f"by road, in {self.edges.measure}"

    def distances(self, clients: list[str], sites: list[str]) -> Floats:
        """A doubt goes to the table's notes, under these names."""
        named = [it.set_axis(ids) for it, ids in zip(self.stops, (clients, sites), strict=True)]
        lengths, doubts = routes(self.network, *named[: 1 + (self.sites is not self.points)])
        self.points.table.notes += self.edges.notes + [f"Warning: {it}" for it in doubts]
        return lengths


def check_road_flags(options: ReadOptions, *, has_rows: bool) -> None:
    unused = [name.replace("_", "-") for name in _FLAGS if getattr(options, name)]
    if unused and not options.network:
        raise InputError(f"--{unused[0]} needs --network.")
    if options.network and not has_rows:
        raise InputError("--network goes with rows of places or nodes, and with their sites.")
    if options.nodes_columns and not options.nodes:
        raise InputError("--nodes-columns needs --nodes.")


def journeys_of(table: Table, sites_path: PathLike | None, flag: str) -> Journeys:
    """`flag` is the one that named the file of sites."""
    options = table.options
    read = _between_places if options.nodes and not options.node else _between_nodes
    return read(table, read_edges(options), sites_path, flag)


def _between_places(table: Table, edges: Edges, sites_path: PathLike | None, flag: str) -> Journeys:
    import pandas as pd

    points = points_of(table)
    sites = read_sites(sites_path, points, flag) if sites_path else points
    for notes in (table.notes, sites.table.notes):  # the unit is that of the edges
        notes[:] = [note.replace(" (distances in km)", "") for note in notes]
    nodes = read_nodes(table.options, edges, points)
    edges.notes.append(
        f"Places snap to the nearest node of {nodes.points.table.source}, by its columns "
        f"{', '.join(nodes.points.axis_names)}."
    )
    network = edges.network(coordinates=nodes.coordinates, metric=points.metric)
    stops = [pd.DataFrame(each.coordinates) for each in (points, sites)]
    return Journeys(points, sites, network, stops, edges)


def _between_nodes(table: Table, edges: Edges, sites_path: PathLike | None, flag: str) -> Journeys:
    options = table.options
    given = [f"--{name}" for name in _COORDINATE_FLAGS if getattr(options, name)]
    given += [f"{flag}-{it}" for it in ("lat", "lon", "crs") if getattr(options, f"second_{it}")]
    if given:
        way_on = "leave --node out" if options.node else "give the nodes' own with --nodes"
        raise InputError(f"{given[0]} is for coordinates, which would not be used; {way_on}.")
    nodes = read_nodes(options, edges) if options.nodes else None
    column = node_column(table, options.node, "--node", "or pass --nodes to snap its places")
    points, stops = rows_at_nodes(table, column, nodes)
    sites, site_stops = points, stops
    if sites_path:
        own = ReadOptions(
            drop_missing=options.drop_missing,
            encoding=options.encoding,
            sheet=options.second_sheet,
            layer=options.second_layer,
            id=options.second_id,
        )
        other = read_table(sites_path, own, f"{flag}-sheet")
        alike = other.named(re.escape(normalized(table.names[column])))
        named = options.second_columns or (other.names[alike[0]] if alike else None)
        column = node_column(other, named, f"{flag}-columns", "since the rows are nodes")
        sites, site_stops = rows_at_nodes(other, column, nodes)
    return Journeys(points, sites, edges.network(), [stops, site_stops], edges)
