"""Tables that name a network's nodes: that of their coordinates, and rows that stand at them."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.errors import InputError
from cbopt.io.coordinates import Axes
from cbopt.io.edges import Edges
from cbopt.io.ids import id_column
from cbopt.io.matching import read_sites
from cbopt.io.options import ReadOptions
from cbopt.io.points import Points, points_of, read_table
from cbopt.io.rules import amount_columns
from cbopt.io.table import Table
from cbopt.io.vocabulary import ID_NAME

_NODE = r"node(id)?|osmid"
_COLUMN_FLAGS = r"--(nodes-)?(lat and --(nodes-)?lon|columns|id)\b"
_CRS_FLAG = r", as in --(nodes-)?crs \S+,"  # the nodes have no flag for it


class Nodes(NamedTuple):
    points: Points
    coordinates: Any  # a frame indexed by node


def read_nodes(options: ReadOptions, edges: Edges, like: Points | None = None) -> Nodes:
    """The file of --nodes, with its axes in the order of the points `like`."""
    key, _, axes = (it or None for it in (options.nodes_columns or "").partition(","))
    own, path = ReadOptions(encoding=options.encoding, decimal=options.decimal), str(options.nodes)
    try:
        if like is None:
            points = points_of(read_table(path, replace(own, id=key, columns=axes)))
        else:
            flags = {name: it for name, it in options.given().items() if "second_" not in name}
            theirs = ReadOptions(**flags, second_id=key, second_columns=axes)
            like = replace(like, table=replace(like.table, options=theirs))
            points = read_sites(path, like, "--nodes")
    except InputError as error:
        message = re.sub(_COLUMN_FLAGS, "--nodes-columns ID,A,B", str(error))
        raise InputError(re.sub(_CRS_FLAG, " in that file,", message)) from None
    return Nodes(points, _by_node(points, {*edges.tails, *edges.heads}))


def node_column(table: Table, flagged: str | None, flag: str, remark: str) -> int:
    if flagged:
        return table.find(flagged, flag)
    found = [0] if len(table.names) == 1 else table.named(_NODE)
    if len(found) != 1:
        raise InputError(f"Name the column of nodes in {table.source} with {flag}, {remark}.")
    return found[0]


def rows_at_nodes(table: Table, column: int, nodes: Nodes | None) -> tuple[Points, Any]:
    """The rows as points, which have no coordinates unless the nodes do, and each one's node."""
    import pandas as pd

    weight = [table.find(table.options.weight, "--weight")] if table.options.weight else []
    numeric, cells = amount_columns(table) + weight, np.array(table.text(column), object)
    # An id is no amount, so all that is checked of it is that it is there.
    numbers = np.column_stack([np.where(cells == "", np.nan, 0), *map(table.values, numeric)])
    values, kept = table.checked_values([column, *numeric], values=numbers)
    if weight:
        table.check_not_negative(values[:, -1], kept, weight, "weight")
    if (naming := id_column(table, kept, [column, *numeric])) is not None:  # before the node's id
        table.options = replace(table.options, id=table.names[naming])
    stops = pd.Series(cells[kept])
    axes, coordinates, crs = Axes([], [], "euclidean"), np.zeros((len(stops), 0)), None
    if nodes:
        axes, crs = nodes.points.axes._replace(columns=[]), nodes.points.crs
        coordinates = nodes.coordinates.reindex(stops).to_numpy()
    weighted = f", weighted by {table.listed(weight)}" * bool(weight)
    table.notes.append(f"Using {table.listed([column])} of {table.source} as nodes{weighted}.")
    return Points(table, axes, coordinates, values[:, -1] if weight else None, kept, crs), stops


def _by_node(points: Points, used: set[str]) -> Any:
    import pandas as pd

    table = points.table
    ids = np.array(table.text(_ids_of_edges(points, used)), object)[points.kept]
    coordinates = pd.DataFrame(points.coordinates, ids)
    if (repeated := coordinates.index.duplicated()).any():
        raise InputError(f"{table.source} lists the node {ids[repeated][0]!r} twice.")
    if missing := used.difference(ids):
        raise InputError(f"{table.source} lacks the node {min(missing)!r}, which an edge uses.")
    return coordinates


def _ids_of_edges(points: Points, used: set[str]) -> int:
    """The column that has the ids which the edges use."""
    table = points.table
    if table.options.id:
        return table.find(table.options.id, "--nodes-columns")
    others = [at for at in range(len(table.names)) if at not in points.columns]
    found = [at for at in others if used <= set(table.text(at))]
    found = found or [at for at in others if at in table.named(ID_NAME)]
    if len({tuple(table.text(at)) for at in found}) > 1:
        found = [at for at in found if at in table.named(f"id|{_NODE}")]
    if len({tuple(table.text(at)) for at in found}) != 1:
        raise InputError(
            f"It is unclear which column of {table.source} has the ids that the edges use; pass "
            "--nodes-columns ID,A,B."
        )
    return found[0]
