"""A road network, checked once: its nodes, its arcs, and where its nodes lie."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.errors import InputError
from cbopt.problem.axes import place_pairs
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import aligned, as_pandas, column_labels, row_labels
from cbopt.problem.maps import DEFAULT_METRIC, is_map, metric_of
from cbopt.problem.validation import as_numbers


class Network:
    """Roads, as a `metric` for `cost_matrix`: a cost is the shortest path from site to point.

    Args:
        tails, heads: The nodes at each edge's ends, by any ids. Of repeated edges, the shortest
            counts.
        lengths: Each edge's length or travel time, which is then the unit of the costs.
        directed: Whether edges lead from tail to head only; one answer for all, or one each. With
            one each, a table that lists every two-way street in both directions, as OSMnx's does,
            keeps both lengths.
        coordinates: Where the nodes are, so that places can snap to them: a frame or GeoDataFrame
            indexed by node, a mapping from node to place, or an array whose row i is node i.
        metric: How to measure a snap. By default it is "haversine" where names or a CRS say
            that the coordinates are latitude and longitude, and else "euclidean".
    """

    def __init__(
        self,
        tails: Any,
        heads: Any,
        lengths: Any,
        *,
        directed: Any = False,
        coordinates: Any = None,
        metric: str | None = None,
    ) -> None:
        import pandas as pd

        edges = row_labels(tails)
        ends = [as_ids(tails, "tails"), as_ids(aligned(heads, edges, "heads"), "heads")]
        lengths = as_numbers(aligned(lengths, edges, "lengths"), "lengths")
        _check_edges(ends, lengths)
        numbers, self.nodes = pd.factorize(ends[0].append(ends[1]))
        starts, finishes = numbers.reshape(2, -1)
        both_ways = ~_one_way(aligned(directed, edges, "directed"), len(lengths))
        is_twice = listed_in_reverse(starts, finishes, both_ways)
        if np.ndim(directed) and np.array_equal(is_twice, both_ways & (starts != finishes)):
            both_ways &= ~is_twice
        self.arcs = _shortest_arcs(
            np.concatenate([starts, finishes[both_ways]]),
            np.concatenate([finishes, starts[both_ways]]),
            np.concatenate([lengths, lengths[both_ways]]),
            len(self.nodes),
        )
        self.coordinates = None if coordinates is None else self._placed(coordinates)
        self.geometry = Geometry.named(metric or _metric_for(self.coordinates), 1)
        self.vectors = (
            None if coordinates is None else self.geometry.embed(self.coordinates, "coordinates")
        )

    @classmethod
    def from_graph(cls, graph: Any, length: str | None = None) -> "Network":
        """The network of a NetworkX or OSMnx graph.

        `length` names the edges' attribute, which by default is "length", or else "weight". Nodes
        with `lat` and `lon`, `x` and `y`, or `pos` give the coordinates.
        """
        if not hasattr(graph, "is_directed"):
            raise InputError(f"graph must be a NetworkX graph, not {type(graph).__name__}.")
        if not (edges := list(graph.edges(data=True))):
            raise InputError("graph has no edges.")
        tails, heads, attributes = zip(*edges, strict=True)
        length = length or ("length" if any("length" in it for it in attributes) else "weight")
        for tail, head, known in edges:
            if length not in known:
                raise InputError(
                    f"The edge from {tail!r} to {head!r} has no {length!r}, only {list(known)}; "
                    "name its length with length=."
                )
        # A loop keeps a node without edges, so that it is reported as unreachable, not unknown.
        alone = [node for node, degree in graph.degree if degree == 0]
        return cls(
            [*tails, *alone],
            [*heads, *alone],
            [known[length] for known in attributes] + [0] * len(alone),
            directed=graph.is_directed(),
            coordinates=_coordinates_of(graph),
        )

    def __repr__(self) -> str:
        return f"Network({len(self.nodes):,} nodes, {self.arcs.nnz:,} arcs)"

    def _placed(self, coordinates: Any) -> Any:
        """The coordinates in the order of the nodes. Those of nodes on no edge are not needed."""
        if isinstance(coordinates, Mapping):
            ids, coordinates = as_ids(coordinates, "coordinates"), list(coordinates.values())
        elif (ids := row_labels(coordinates)) is None:
            ids = as_ids(range(len(as_numbers(coordinates, "coordinates"))), "coordinates")
        if not ids.is_unique:
            raise InputError(f"The node {shown(ids[ids.duplicated()])} has two coordinates.")
        if (missing := (rows := ids.get_indexer(self.nodes)) < 0).any():
            raise InputError(
                f"The node {shown(self.nodes[missing])} has no coordinates; those that are given "
                f"are for ids like {shown(ids[:1])}."
            )
        if row_labels(coordinates) is None:
            return as_numbers(coordinates, "coordinates")[rows]
        return as_pandas(coordinates).iloc[rows]


def as_ids(values: Any, name: str) -> Any:
    """A flat pandas index, in which a tuple is one id."""
    import pandas as pd

    values = as_pandas(values)
    if isinstance(values, str) or not np.iterable(values) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} must be a flat list of node ids.")
    return pd.Index(values if hasattr(values, "iloc") else list(values), tupleize_cols=False)


def listed_in_reverse(starts: Ints, finishes: Ints, is_two_way: Bools) -> Bools:
    """The two-way edges whose way back is another two-way edge, with a length of its own."""
    count = int(max(starts.max(), finishes.max())) + 1
    listed = (starts * count + finishes)[is_two_way]
    return is_two_way & (starts != finishes) & np.isin(finishes * count + starts, listed)


def shown(ids: Any) -> str:
    """The first id, and how many more there are."""
    return repr(ids[:1].tolist()[0]) + f" (and {len(ids) - 1:,} more)" * (len(ids) > 1)


def _check_edges(ends: list[Any], lengths: Floats) -> None:
    if not lengths.shape == (len(ends[0]),) == (len(ends[1]),) or not len(lengths):
        raise InputError(
            f"Every edge needs a tail, a head and a length, but there are {len(ends[0]):,} tails, "
            f"{len(ends[1]):,} heads and {lengths.size:,} lengths."
        )
    if (lacks_end := ends[0].isna() | ends[1].isna()).any():
        raise InputError(f"Edge {np.argmax(lacks_end)} lacks its tail or its head.")
    if not (is_valid := (lengths >= 0) & (lengths < np.inf)).all():
        at = int(np.argmin(is_valid))
        tail, head = (shown(each[at : at + 1]) for each in ends)
        raise InputError(
            f"lengths must be finite and 0 or more, but the edge from {tail} to {head} has "
            f"{lengths[at]}."
        )


def _metric_for(coordinates: Any) -> str:
    names = None if is_map(coordinates) else column_labels(coordinates)
    if names is not None and place_pairs(names):
        return "haversine"
    return str(metric_of(DEFAULT_METRIC, coordinates))


def _one_way(directed: Any, count: int) -> Bools:
    answers = np.asarray(directed)
    if answers.shape not in ((), (count,)) or not set(answers.ravel().tolist()) <= {False, True}:
        raise InputError("directed must be True or False, for all edges or for each.")
    return np.broadcast_to(answers.astype(bool), count)


def _shortest_arcs(starts: Ints, finishes: Ints, lengths: Floats, count: int) -> Any:
    """A sparse matrix, which by itself would add repeated arcs up. A stored 0 is an arc too."""
    from scipy.sparse import csr_matrix

    order = np.argsort(lengths)
    kept = order[np.unique((starts * count + finishes)[order], return_index=True)[1]]
    # Before SciPy 1.17.1, its graph routines take only 32-bit indices.
    ends = starts[kept].astype(np.int32), finishes[kept].astype(np.int32)
    return csr_matrix((lengths[kept], ends), shape=(count, count))


def _coordinates_of(graph: Any) -> Any:
    import pandas as pd

    crs, ids = graph.graph.get("crs"), as_ids(graph, "nodes")
    nodes = pd.DataFrame([known for _, known in graph.nodes(data=True)], ids)
    if {"x", "y"} <= set(nodes):
        if str(crs).lower().endswith((":4326", "crs84")):
            return nodes[["y", "x"]].set_axis(["lat", "lon"], axis=1)
        if crs is None or not find_spec("geopandas"):
            return nodes[["x", "y"]]
        import geopandas

        return geopandas.GeoSeries.from_xy(nodes["x"], nodes["y"], crs=crs)
    if {"lat", "lon"} <= set(nodes):
        return nodes[["lat", "lon"]]
    return dict(nodes["pos"].dropna()) if "pos" in nodes else None
