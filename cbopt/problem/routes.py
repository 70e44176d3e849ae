"""Shortest paths between places on a `Network`, and what is doubtful about them."""

from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.problem.labels import as_pandas, is_default, row_labels
from cbopt.problem.maps import is_map
from cbopt.problem.network import Network, as_ids, shown
from cbopt.problem.validation import check_matrix_fits

_FAR_SNAP = 10  # median edges; and never less than the longest edge at the node
_NAMED = 5  # places in one message
_BATCH_ENTRIES = 2_000_000  # distances held at once, which is also how long Ctrl-C waits


class Routes(NamedTuple):
    lengths: Floats  # a row per point and a column per site; inf where no road leads
    doubts: list[str]


class _Stops(NamedTuple):
    nodes: Ints
    names: Any
    doubts: list[str]


def routes(network: Network, points: Any, sites: Any = None) -> Routes:
    """Points and sites are node ids or places. Without sites, the points are their own."""
    clients = _stops(network, points, "points")
    depots = clients._replace(doubts=[]) if sites is None else _stops(network, sites, "sites")
    check_matrix_fits(len(clients.nodes), len(depots.nodes))
    if len(clients.nodes) < len(depots.nodes):
        lengths = _paths(network.arcs.T.tocsr(), clients.nodes, depots.nodes).T.copy()
    else:
        lengths = _paths(network.arcs, depots.nodes, clients.nodes)
    cut_off = _cut_off(np.isfinite(lengths), clients.names, depots.names)
    return Routes(lengths, clients.doubts + depots.doubts + cut_off)


def _paths(arcs: Any, origins: Ints, ends: Ints) -> Floats:
    """A row per end and a column per origin."""
    from scipy.sparse.csgraph import dijkstra

    lengths, step = np.empty((len(ends), len(origins))), max(_BATCH_ENTRIES // arcs.shape[0], 1)
    for start in range(0, len(origins), step):
        batch = slice(start, start + step)
        lengths[:, batch] = dijkstra(arcs, indices=origins[batch])[:, ends].T
    return lengths


def _stops(network: Network, values: Any, name: str) -> _Stops:
    labels, values = row_labels(values), as_pandas(values)
    if _are_places(network, values):
        return _snapped(network, values, name)
    if not len(ids := as_ids(values, name)):
        raise InputError(f"{name} has no rows.")
    if (unknown := (nodes := network.nodes.get_indexer(ids)) < 0).any():
        raise InputError(
            f"{shown(ids[unknown])} of the {name} is no node of the network, whose ids are like "
            f"{shown(network.nodes[:1])}."
        )
    return _Stops(nodes, ids if is_default(labels) else labels, [])


def _are_places(network: Network, values: Any) -> bool:
    if hasattr(values, "ndim") or not np.iterable(values):
        return is_map(values) or getattr(values, "ndim", 0) > 1
    # A pair is a place, unless the nodes are themselves named by tuples, as a grid's are.
    first = next(iter(values), None)
    if isinstance(first, tuple):
        return not isinstance(network.nodes[0], tuple)
    return isinstance(first, list | np.ndarray)


def _snapped(network: Network, places: Any, name: str) -> _Stops:
    from scipy.spatial import KDTree

    if (vectors := network.vectors) is None:
        raise InputError(f"{name} are places, so the network needs the coordinates of its nodes.")
    geometry = network.geometry
    positions = geometry.embed(places, name, network.coordinates)
    if positions.shape[1] != vectors.shape[1]:
        raise InputError(
            f"{name} have {positions.shape[1]} columns, but the nodes have {vectors.shape[1]}."
        )
    offsets, nodes = KDTree(vectors).query(positions)
    labels = row_labels(places)
    names = as_ids(range(len(nodes)), name) if labels is None else labels
    snaps, unit = geometry.cost(offsets**2), " km" * bool(geometry.radius)
    if offsets.min() > np.linalg.norm(np.ptp(vectors, axis=0)):
        raise InputError(
            f"None of the {name} is near the network: the nearest lies {snaps.min():.4g}{unit} "
            "off it. Check that both have the same axes, in the same order and unit."
        )
    far = np.flatnonzero(offsets > _usual_snaps(network.arcs, vectors)[nodes])
    if not len(far):
        return _Stops(nodes, names, [])
    far = far[np.argsort(-snaps[far], kind="stable")]
    listed = _listed(names[far], [f" ({snap:.3g}{unit})" for snap in snaps[far[:_NAMED]]])
    doubt = f"These {name} lie far from any node, and the way to it is not counted: {listed}."
    return _Stops(nodes, names, [doubt])


def _usual_snaps(arcs: Any, vectors: Floats) -> Floats:
    """For each node, how far a place beside the roads might be from it."""
    starts, finishes = arcs.tocoo().coords
    spans = np.linalg.norm(vectors[starts] - vectors[finishes], axis=1)
    limits = np.full(len(vectors), _FAR_SNAP * np.median(spans))
    for nodes in (starts, finishes):
        np.maximum.at(limits, nodes, spans)
    return limits


def _cut_off(reaches: Bools, points: Any, sites: Any) -> list[str]:
    if reaches.all():
        return []
    if (stranded := ~reaches.any(axis=1)).any():
        raise InputError(
            f"No road leads from any site to these points: {_listed(points[stranded])}. Their "
            "nodes are cut off, or lie against one-way streets."
        )
    doubts = [f"{np.count_nonzero(~reaches):,} pairs have no road, and are forbidden."]
    if (remote := reaches.mean(axis=1) < 0.5).any():
        doubts.append(f"Most sites have no road to these points: {_listed(points[remote])}.")
    if (remote := reaches.mean(axis=0) < 0.5).any():
        doubts.append(f"These sites have no road to most points: {_listed(sites[remote])}.")
    return [" ".join(doubts)]


def _listed(names: Any, remarks: list[str] | None = None) -> str:
    first = names[:_NAMED].tolist()
    pairs = zip(first, remarks or [""] * len(first), strict=True)
    more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
    return ", ".join(f"{name!r}{remark}" for name, remark in pairs) + more
