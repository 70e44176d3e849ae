"""A caller's neighbours, in any of their forms, as pairs of row numbers; and links for islands."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import InputError
from cbopt.problem.labels import aligned_table, is_default, located, row_labels
from cbopt.problem.rules.graphs import pieces_of
from cbopt.problem.rules.rule import Scope
from cbopt.problem.validation import as_numbers


class RowPairs(NamedTuple):
    """Pairs of row numbers, which no label can be mistaken for."""

    pairs: Any


def pairs_of(neighbours: Any, scope: Scope) -> Ints:
    count = scope.rows
    if isinstance(neighbours, RowPairs):
        return _positions(_table(neighbours.pairs), scope)
    if hasattr(neighbours, "tocoo"):
        if neighbours.shape != (count, count):
            raise InputError(
                f"A matrix of neighbours must be {count} x {count}, a row and a column for each "
                f"{scope.row_noun}, not {' x '.join(map(str, neighbours.shape))}."
            )
        return np.column_stack(neighbours.nonzero())
    if hasattr(neighbours, "adj"):  # a NetworkX graph
        neighbours = neighbours.adj
    if isinstance(neighbours, Mapping):
        return _of_keys(_listed_pairs(neighbours), scope, are_ids=True)
    if count != 2 and getattr(neighbours, "shape", ()) == (count, count):
        names = scope.row_names
        matrix = as_numbers(aligned_table(neighbours, names, names, "neighbours"), "neighbours")
        if np.isnan(matrix).any():
            raise InputError("A matrix of neighbours has a missing value; put 0 for no neighbour.")
        return np.argwhere(matrix)
    return _of_keys(_table(neighbours), scope, are_ids=row_labels(neighbours) is not None)


def shore_links(shapes: Any, pairs: Ints) -> Ints:
    """The shortest crossings that make one piece of these polygons, each from an island's row."""
    import shapely

    pieces, links = pieces_of(pairs, len(shapes)), []
    while pieces.any():
        firsts, sizes = np.unique(pieces, return_counts=True)
        is_own = pieces == firsts[np.argmin(sizes)]
        own, others = np.flatnonzero(is_own), np.flatnonzero(~is_own)
        (rows, nearest), gaps = shapely.STRtree(shapes[others]).query_nearest(
            shapes[own], return_distance=True
        )
        best = np.lexsort([nearest, rows, gaps])[0]
        links.append(link := [own[rows[best]], others[nearest[best]]])
        pieces[np.isin(pieces, pieces[link])] = pieces[link].min()
    return np.array(links, np.int64).reshape(-1, 2)


def _listed_pairs(lists: Mapping[Any, Any]) -> Any:
    try:
        return _table([(one, other) for one, others in lists.items() for other in others])
    except TypeError:
        raise InputError("A mapping of neighbours must hold a list for each point.") from None


def _table(pairs: Any) -> Any:
    """Two columns of keys, which keep their types."""
    if isinstance(pairs, list | tuple | set) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        return np.fromiter((key for pair in pairs for key in pair), object).reshape(-1, 2)
    table = np.asarray(pairs if hasattr(pairs, "shape") else np.array(pairs, object))
    if table.ndim != 2 or table.shape[1] != 2:
        what = f"of shape {table.shape}" if table.ndim else f"{pairs!r:.40}"
        raise InputError(
            f"neighbours must be an adjacency matrix or rows of two points, not {what}."
        )
    return table


def _of_keys(table: Any, scope: Scope, *, are_ids: bool) -> Ints:
    """Keys are the rows' labels. They are positions only if none is a label, even as text."""
    if is_default(scope.row_names):
        return _positions(table, scope)
    keys, labels = table.ravel().tolist(), list(scope.row_names)
    are_numbers = all(
        isinstance(key, numbers.Real) and 0 <= float(key) < scope.rows for key in keys
    )
    if are_numbers and {_text(key) for key in keys}.isdisjoint(map(_text, labels)):
        return _positions(table, scope)
    known = set(labels)
    if unknown := [key for key in keys if not key.__hash__ or key not in known]:
        raise InputError(
            f"The neighbour {unknown[0]!r} is not among the labels, which are like {labels[0]!r}; "
            "to go by position, give a sparse matrix."
        )
    rows = np.array(located(keys, scope.row_names, scope.rows, "neighbour"), np.int64)
    if are_numbers and not are_ids and not np.array_equal(rows, keys):
        warnings.warn(
            "neighbours are read as labels, although they could be positions; a frame of pairs "
            "says that labels are meant, and a sparse matrix goes by position.",
            stacklevel=2,
        )
    return rows.reshape(-1, 2)


def _text(key: Any) -> str:
    return str(key).removesuffix(".0").lstrip("0")


def _positions(table: Any, scope: Scope) -> Ints:
    if table.dtype.kind not in "iu" or not ((table >= 0) & (table < scope.rows)).all():
        try:
            table = located(table.ravel().tolist(), None, scope.rows, "neighbour")
        except InputError as error:
            hint = " To go by ids, make them the index of the data." * is_default(scope.row_names)
            raise InputError(f"{error}{hint}") from None
    return np.array(table, np.int64).reshape(-1, 2)
