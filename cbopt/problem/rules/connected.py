"""Groups that are each in one piece."""

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.errors import InputError, TooLargeError
from cbopt.problem.geometry import Geometry
from cbopt.problem.labels import aligned
from cbopt.problem.maps import DEFAULT_METRIC, is_map, metric_of, shapes_of
from cbopt.problem.rules.graphs import (
    delaunay_pairs,
    distinct_pairs,
    group_pieces,
    island_links,
    pieces_of,
)
from cbopt.problem.rules.neighbours import RowPairs, pairs_of, shore_links
from cbopt.problem.rules.rule import Grouping, Rule, Scope, Violation, differences
from cbopt.problem.shapes import border_pairs, flattened, near_misses

if TYPE_CHECKING:
    from cbopt.modeling import Model

_MOST_COSTS = 100_000_000  # each chain has a few copies
_NAMED_LINKS = 12
_PROFILE_COLUMNS = 16


class Places(NamedTuple):
    """Where the rows lie."""

    coordinates: Any
    metric: str
    shapes: Any = None


class Adjacency(NamedTuple):
    """Checked neighbours, by row number. They make one piece."""

    pairs: Ints
    links: Ints  # those of the pairs that were added for islands


@dataclass(frozen=True, eq=False, repr=False)
class Connected(Rule):
    """Each group is one piece of a graph. An island is linked to the nearest point beyond it.

    Args:
        neighbours: An adjacency matrix, rows of two points, {point: its neighbours} or a NetworkX
            graph. A sparse matrix goes by position, and the rest by a frame's labels if it has
            any. By default polygons touch by a shared border, and points by Delaunay triangulation.
        places, metric: For a cost matrix, the points or polygons that its rows stand for, which
            `Distances` know already. A map may also be given as `neighbours`.

    Raises:
        InputError: From a solving call, if the neighbours do not fit its rows, or a cost matrix
            comes with neither neighbours nor places.

    Example:
        >>> path = cbopt.Connected([(0, 1), (1, 2)])
        >>> cbopt.assign([[1, 9], [8, 1], [1, 7]], rules=path).labels.tolist()
        [0, 1, 1]
    """

    neighbours: Any = None
    _: KW_ONLY
    places: Any = None
    metric: str = DEFAULT_METRIC

    kind = "connected"

    def checked(self, scope: Scope) -> Self:
        if scope.costs is None and scope.points is None:
            raise InputError("Data in parts cannot honour Connected; load it first.")
        if scope.costs is None and scope.rows * scope.k > _MOST_COSTS:
            raise TooLargeError(
                f"Under Connected the search keeps a cost for each of {scope.rows:,} points and "
                f"{scope.groups}, and the limit is {_MOST_COSTS:,}; merge nearby points first."
            )
        given, links = self.neighbours, np.zeros((0, 2), np.int64)
        if isinstance(given, Adjacency):
            links, given = pairs_of(RowPairs(given.links), scope), RowPairs(given.pairs)
        vectors, on_globe, shapes = self._located(scope)
        if given is not None and not is_map(given):
            pairs = np.vstack([pairs_of(given, scope), links])
        elif vectors is None:
            raise InputError(
                "A cost matrix does not say which rows are neighbours; give Connected its "
                "neighbours (--neighbours), or the rows' places."
            )
        elif shapes is not None:
            pairs = border_pairs(shapes)
            shapes = flattened(shapes) if on_globe else shapes
            _warn_of_gaps(near_misses(shapes, pairs)[0], scope)
            links = shore_links(shapes, pairs)
            pairs = np.vstack([pairs, links])
        else:
            pairs = delaunay_pairs(vectors, on_globe=on_globe)
        if pieces_of(pairs, scope.rows).any():
            added = island_links(pairs, _profiles(scope) if vectors is None else vectors)
            pairs, links = np.vstack([pairs, added]), np.vstack([links, added])
        return type(self)(Adjacency(frozen(distinct_pairs(pairs, scope.rows)), frozen(links)))

    @property
    def pairs(self) -> Ints:
        return np.asarray(self.neighbours.pairs)

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        labels, columns, _ = grouping
        firsts, sizes = np.unique(group_pieces(self.pairs, labels), return_counts=True)
        counts = np.bincount(labels[firsts], minlength=len(columns))
        if counts.max() <= 1:
            return None
        largest, worst = np.zeros(len(columns), np.int64), np.argmax(counts)
        np.maximum.at(largest, labels[firsts], sizes)
        own = firsts[labels[firsts] == worst][np.argsort(sizes[labels[firsts] == worst])]
        strays, others = len(labels) - int(largest.sum()), np.count_nonzero(counts > 1) - 1
        return Violation(
            strays / len(labels),
            f"Connected is missed by {strays:,}: {scope.column(columns[worst])} is in "
            f"{counts[worst]:,} pieces, with {scope.row(own[0])} cut off from {scope.row(own[-1])}"
            + f" ({others:,} more miss it too)"
            * bool(others),
        )

    def counts(self, scope: Scope, grouping: Grouping) -> dict[str, int]:
        one, other = grouping.labels[self.pairs.T]
        return {"cut_edges": int(np.count_nonzero(one != other))}

    def count_in(self, scope: Scope, model: "Model") -> Any:
        """cut[e] >= x[j,i] - x[j',i] for each edge e from j to j', and each centre i."""
        cut = model.binary("cut", len(self.pairs))
        if len(self.pairs):
            steps = differences(self.pairs, scope.rows) @ model.variables["x"]
            model.add("cut_edges", steps <= cut[:, None])
        return cut.sum()

    def add_rows(self, scope: Scope, model: "Model", name: str) -> None:
        """Each member draws a unit of flow from its group's one root, through members (Shirabe)."""
        from scipy.sparse import csr_array

        (tails, heads), count = np.vstack([self.pairs, self.pairs[:, ::-1]]).T, scope.rows
        arcs, x = np.arange(len(tails)), model.variables["x"]
        root = model.binary(f"{name}_root", (count, scope.columns))
        flow = model.continuous(f"{name}_flow", (len(arcs), scope.columns))
        entering, leaving = (
            csr_array((np.ones(len(arcs)), (ends, arcs)), (count, len(arcs))) @ flow
            for ends in (heads, tails)
        )
        model.add(f"{name}_one_root", root.sum(axis=0) <= 1)
        model.add(f"{name}_root_is_member", root <= x)
        model.add(f"{name}_through_members", entering <= (count - 1) * (x - root))
        model.add(f"{name}_drawn", entering - leaving >= x - count * root)

    def notes(self, scope: Scope) -> list[str]:
        if not (count := len(links := self.neighbours.links)):
            return []
        named = [f"{scope.row(one)} to {scope.row(other)}" for one, other in links[:_NAMED_LINKS]]
        rest = f", and {count - len(named):,} more that the rule's `links` lists" * (
            count > len(named)
        )
        return [
            "The neighbours are in several pieces, so Connected links each island to the nearest "
            f"{scope.row_noun} beyond it: {', '.join(named)}{rest}."
        ]

    @property
    def links(self) -> Ints:
        """The pairs of row numbers that were added for islands."""
        return np.asarray(self.neighbours.links)

    def stored(self) -> dict[str, Any]:
        if not isinstance(self.neighbours, Adjacency):
            return super().stored()
        return {"kind": self.kind, "neighbours": self.pairs, "links": self.links}

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        arguments = dict(arguments)
        if "neighbours" in arguments:
            arguments["neighbours"] = Adjacency(
                *(_rows_of_two(arguments.pop(key, [])) for key in ("neighbours", "links"))
            )
        return cls(**arguments)

    def __repr__(self) -> str:
        if isinstance(self.neighbours, Adjacency):
            return f"Connected(<{len(self.pairs):,} pairs>)"
        return "Connected()" if self.neighbours is None else "Connected(<neighbours>)"

    def _located(self, scope: Scope) -> tuple[Floats | None, bool, Any]:
        """The rows in Euclidean space, whether they are on the globe, and their polygons."""
        if (places := self.neighbours if is_map(self.neighbours) else self.places) is None:
            return scope.points, bool(scope.geometry and scope.geometry.radius), scope.shapes
        if not isinstance(places, Places):
            given = aligned(places, scope.row_names, "places")
            metric = metric_of(self.metric, given)
            places = Places(given, metric, shapes_of(given, metric))
        geometry = Geometry.named(places.metric, 1)
        if len(vectors := geometry.embed(places.coordinates, "places")) != scope.rows:
            raise InputError(
                f"places must have a row for each {scope.row_noun} ({scope.rows}), not "
                f"{len(vectors)}."
            )
        return vectors, bool(geometry.radius), places.shapes


def in_places(
    rules: Iterable[Rule], coordinates: Any, metric: str, shapes: Any = None
) -> list[Rule]:
    """For costs that were made from places: each `Connected` gets those, unless it has its own."""
    return [
        replace(rule, places=Places(coordinates, metric, shapes))
        if isinstance(rule, Connected) and rule.places is None
        else rule
        for rule in rules
    ]


def _warn_of_gaps(near: Ints, scope: Scope) -> None:
    if len(near):
        named = " and ".join(map(scope.row, near[0]))
        warnings.warn(
            f"{len(near):,} pairs of polygons nearly touch, such as {named}, and are no "
            "neighbours. If they should be, close the gaps or give Connected its neighbours.",
            stacklevel=2,
        )


def _rows_of_two(stored: Any) -> Ints:
    pairs = np.array(stored) if len(stored) else np.zeros((0, 2), np.int64)
    if pairs.dtype.kind != "i" or pairs.shape[1:] != (2,):
        raise InputError("A connected rule's neighbours must be pairs of row numbers, from 0.")
    return pairs


def _profiles(scope: Scope) -> Floats:
    """Without places, rows count as near if their costs are alike, whatever their weights."""
    assert scope.costs is not None
    columns = np.arange(0, scope.columns, -(-scope.columns // _PROFILE_COLUMNS))
    costs = scope.costs.block(slice(None), columns)
    dearest = costs.max(axis=1, keepdims=True, where=costs < np.inf, initial=1e-300)
    return np.asarray(np.minimum(costs, dearest) / dearest)
