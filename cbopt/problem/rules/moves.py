"""Today's plan, and how many points may leave it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from cbopt.arrays import Bools, Ints, frozen
from cbopt.errors import InputError
from cbopt.problem.labels import as_pandas, is_default
from cbopt.problem.rules.labelling import MISSING, Labelling, plain_label
from cbopt.problem.rules.rule import Grouping, Rule, Scope, Violation
from cbopt.problem.validation import as_count

if TYPE_CHECKING:
    from cbopt.modeling import Model

CLOSED = -2  # in place of a column, for a group of today that has none


class Today(NamedTuple):
    """Today's plan, checked."""

    groups: Labelling
    columns: Ints  # for each of its names, or `CLOSED`


@dataclass(frozen=True, eq=False, repr=False)
class Moves(Rule):
    """At most so many points leave today's group. The groups keep today's names.

    For `cluster`, a number below k stays that cluster's label, and other names get the labels that
    are left, in sorted order. If too few are left, the search chooses which of those groups close.
    For a cost matrix, the names are its columns. All points of a group that closes count as moved.

    Args:
        current: Each point's group today, which is None or NaN for a new point; or {point: group}.
            For a GeoDataFrame, also a column's name.
        at_most: The most moves. Without it they are only counted, or made least by then="moves".

    Raises:
        InputError: From a solving call, if `current` does not fit its rows or names no column.

    Example:
        >>> rule = cbopt.Moves(["north", "south", "south", "south", None], at_most=1)
        >>> result = cbopt.cluster([0, 1, 2, 9, 10], 2, rules=rule)
        >>> result.names, result.labels.tolist(), result.moves
        (('north', 'south'), [0, 1, 1, 0, 0], 1)
    """

    current: Any
    at_most: int | None = None

    kind = "moves"

    @property
    def named_groups(self) -> set[Any]:
        """As the caller wrote them."""
        if isinstance(self.current, Today):
            return set(self.current.groups.names)
        cells = (
            self.current.values() if isinstance(self.current, Mapping) else as_pandas(self.current)
        )
        return set(map(plain_label, np.ravel(np.array(list(cells), object))))

    def checked(self, scope: Scope, staying: Collection[Any] = ()) -> Self:
        """`staying` are groups that other rules name, which therefore may not close."""
        at_most = None if self.at_most is None else as_count(self.at_most, "at_most", least=0)
        if isinstance(self.current, Today):
            groups, columns = self.current
            Labelling.checked(groups, scope, "Moves")
            used = columns[columns != CLOSED].tolist()
            if len(columns) != len(groups.names) or not (
                len(set(used)) == len(used) and set(used) <= set(range(scope.columns))
            ):
                raise InputError(f"Moves' groups do not fit {scope.columns:,} {scope.noun}s.")
            return replace(self, at_most=at_most)
        groups = Labelling.checked(self.current, scope, "Moves")
        if scope.costs is None:
            columns = _cluster_labels(groups.names, scope.k, set(map(plain_label, staying)))
        else:
            columns = _matrix_columns(groups.names, scope)
        return replace(self, current=Today(groups, frozen(columns)), at_most=at_most)

    def open_labels(self, scope: Scope) -> Ints:
        """The clusters that may go on as any one of the groups that have no label of their own."""
        columns = self.current.columns
        is_contested = scope.costs is None and (columns == CLOSED).any()
        return np.setdiff1d(np.arange(scope.k * is_contested), columns)

    def columns(self, scope: Scope, labels: Ints | None = None) -> Ints:
        """For each of today's groups. Open labels go to those that keep the most points under
        these `labels`, or without any to the largest."""
        groups, columns = self.current.groups, self.current.columns.copy()
        if len(open_labels := self.open_labels(scope)) == 0:
            return np.asarray(columns)
        from scipy.optimize import linear_sum_assignment

        kept = np.zeros((len(columns), scope.k))
        if labels is None:
            kept += groups.sizes[:, None]
        else:
            np.add.at(kept, (groups.codes[groups.rows], labels[groups.rows]), 1)
        waiting = np.flatnonzero(columns == CLOSED)
        chosen, places = linear_sum_assignment(kept[np.ix_(waiting, open_labels)], maximize=True)
        columns[waiting[chosen]] = open_labels[places]
        return np.asarray(columns)

    def homes(self, scope: Scope, labels: Ints | None = None) -> Ints:
        """For each row, the column in which it stays, or `CLOSED`, or `MISSING` for a new one."""
        return np.append(self.columns(scope, labels), MISSING)[self.current.groups.codes]

    def counts(self, scope: Scope, grouping: Grouping) -> dict[str, int]:
        homes = self.homes(scope, grouping.labels)
        has_moved = (homes != MISSING) & (homes != grouping.columns[grouping.labels])
        return {"moves": int(np.count_nonzero(has_moved))}

    def count_in(self, scope: Scope, model: "Model") -> Any:
        stays = self.homes(scope)[:, None] == np.arange(scope.columns)
        return len(self.current.groups.rows) - (stays * model.variables["x"]).sum()

    def cluster_names(self, scope: Scope, labels: Ints | None = None) -> list[Any]:
        """Today's name of each cluster, or a new name in the same style. Open labels get theirs
        only once the points have `labels`."""
        today = self.current.groups.names
        columns = self.current.columns if labels is None else self.columns(scope, labels)
        names = dict(zip(columns.tolist(), today, strict=True))
        if all(isinstance(name, int) for name in today):
            fresh: Any = (it for it in count(min(today, default=0)) if it not in today)
            if set(today) <= set(range(scope.k)) and today[:1] != (1,):
                return list(range(scope.k))
        else:
            fresh = (name for at in count(1) if (name := f"new {at}") not in today)
        return [names[label] if label in names else next(fresh) for label in range(scope.k)]

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        if self.at_most is None or (moves := self.counts(scope, grouping)["moves"]) <= self.at_most:
            return None
        return Violation(
            (moves - self.at_most) / max(self.at_most, 1),
            f"Moves is missed by {moves - self.at_most:,}: {moves:,} {scope.row_noun}s move, and "
            f"at most {self.at_most:,} may",
        )

    def allowed_pairs(self, scope: Scope) -> Bools | None:
        is_idle = self.at_most is None and scope.costs is not None
        return np.broadcast_to(True, (scope.rows, scope.columns)) if is_idle else None

    def add_rows(self, scope: Scope, model: "Model", name: str) -> None:
        """sum_j (1 - x[j, today's column of j]) <= at_most, over the rows that are not new."""
        if self.at_most is not None:
            model.add(name, self.count_in(scope, model) <= self.at_most)

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        """Only the k largest of the groups that have a column can stay."""
        groups = self.current.groups
        staying = np.sort(groups.sizes[self.columns(scope) != CLOSED])[::-1][: scope.k]
        if self.at_most is None or (forced := len(groups.rows) - staying.sum()) <= self.at_most:
            return ""
        return (
            f"the groups that must close hold at least {forced:,} {scope.row_noun}s, and at most "
            f"{self.at_most:,} may move"
        )

    def notes(self, scope: Scope) -> list[str]:
        groups, columns = self.current
        closing = [groups.names[at] for at in np.flatnonzero(columns == CLOSED)]
        if not closing or len(self.open_labels(scope)):
            return []
        why = f"are no {scope.noun}s of the costs"
        if scope.costs is None:
            why = f"have no label left below k = {scope.k} (name groups by text to have it chosen)"
        return [f"Today's groups {closing!r:.200} {why}, so they close, and their points move."]

    def stored(self) -> dict[str, Any]:
        if not isinstance(self.current, Today):
            return super().stored()
        groups, columns = self.current
        return super().stored() | {"current": groups.cells, "columns": columns}

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        arguments = dict(arguments)
        if "columns" in arguments:
            columns = np.array(list(map(int, arguments.pop("columns"))), np.int64)
            arguments["current"] = Today(Labelling.of(arguments["current"]), columns)
        return cls(**arguments)

    def __repr__(self) -> str:
        current = self.current.groups if isinstance(self.current, Today) else "<groups>"
        return f"Moves({current}{f', at_most={self.at_most}' * (self.at_most is not None)})"


def _cluster_labels(names: tuple[Any, ...], k: int, staying: set[Any]) -> Ints:
    labels = np.array([name if name in range(k) else CLOSED for name in names], np.int64)
    left, waiting = np.setdiff1d(np.arange(k), labels), np.flatnonzero(labels == CLOSED)
    if len(waiting) > len(left):
        waiting = waiting[[names[at] in staying for at in waiting]][: len(left)]
    labels[waiting] = left[: len(waiting)]
    return labels


def _matrix_columns(names: tuple[Any, ...], scope: Scope) -> Ints:
    """As in `located`: a number is a position, unless some column is labelled by a number."""
    known = [] if is_default(scope.column_names) else list(map(plain_label, scope.column_names))
    places = {name: at for at, name in enumerate(known)}
    if len(places) < len(known):
        raise InputError(f"The names of the {scope.noun}s repeat, so Moves cannot tell them apart.")
    if all(isinstance(name, str) for name in known) and not places.keys() & set(names):
        places = {at: at for at in range(scope.columns)}
    if names and not places.keys() & set(names):
        raise InputError(
            f"None of today's groups, such as {names[0]!r}, is a {scope.noun} of the costs, which "
            f"are like {(known or [0])[0]!r}."
        )
    return np.array([places.get(name, CLOSED) for name in names], np.int64)
