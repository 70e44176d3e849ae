"""Points that must share a group, and points that must not."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cbopt.arrays import Ints
from cbopt.problem.rules.labelling import Labelling
from cbopt.problem.rules.rule import Grouping, Rule, Scope, Violation, differences

if TYPE_CHECKING:
    from cbopt.modeling import Model


@dataclass(frozen=True, eq=False, repr=False)
class Partners(Rule):
    """What the two rules share: points with one label are partners."""

    groups: Any

    def checked(self, scope: Scope) -> Self:
        return replace(self, groups=Labelling.checked(self.groups, scope, type(self).__name__))

    def stored(self) -> dict[str, Any]:
        is_checked = isinstance(self.groups, Labelling)
        return {"kind": self.kind, "groups": self.groups.cells if is_checked else self.groups}

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        return cls(**arguments | {"groups": Labelling.of(arguments["groups"])})

    def __repr__(self) -> str:
        is_checked = isinstance(self.groups, Labelling)
        return f"{type(self).__name__}({self.groups if is_checked else '<labels>'})"

    def _missed(self, scope: Scope, faults: Ints, how: str) -> Violation | None:
        """`faults` are pairs of partners that are not as the rule has it."""
        if len(faults) == 0:
            return None
        one, other = faults[0]
        return Violation(
            len(faults) / len(self.groups.rows),
            f"{type(self).__name__} is missed by {len(faults):,}: {scope.row(one)} and "
            f"{scope.row(other)} have the label {self.groups.names[self.groups.codes[one]]!r}, "
            f"and are {how}",
        )


class Together(Partners):
    """Points with one label share a group.

    Args:
        groups: A label for each point, which is None or NaN where the point is free; or
            {point: label}. For a GeoDataFrame, also a column's name.

    Raises:
        InputError: From a solving call, if the labels do not fit its rows.

    Example:
        >>> rule = cbopt.Together(["a", None, "a"])
        >>> cbopt.assign([[1, 9], [8, 1], [3, 1]], rules=rule).labels.tolist()
        [0, 1, 0]
    """

    kind = "together"

    @property
    def pairs(self) -> Ints:
        """Each labelled row, after the one before it that has its label."""
        return _alike(self.groups.rows, self.groups.codes)

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        one, other = grouping.labels[self.pairs.T]
        return self._missed(scope, self.pairs[one != other], "in different groups")

    def add_rows(self, scope: Scope, model: "Model", name: str) -> None:
        """x[j,i] = x[j',i] for partners j and j'."""
        if len(self.pairs):
            model.add(name, differences(self.pairs, scope.rows) @ model.variables["x"] == 0)

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        if pins is None:
            return ""
        pinned = _alike(self.groups.rows[pins[self.groups.rows] >= 0], self.groups.codes)
        for one, other in pinned[pins[pinned[:, 0]] != pins[pinned[:, 1]]]:
            return f"{scope.row(one)} and {scope.row(other)} belong together, and are pinned apart"
        return ""


class Apart(Partners):
    """Points with one label are all in different groups.

    Args:
        groups: As for `Together`.

    Raises:
        InputError: From a solving call, if the labels do not fit its rows.

    Example:
        >>> rule = cbopt.Apart(["a", "a", None])
        >>> cbopt.assign([[1, 9], [1, 3], [9, 1]], rules=rule).labels.tolist()
        [0, 1, 1]
    """

    kind = "apart"

    def sharing(self, labels: Ints) -> Ints:
        """Pairs of partners that have the same of these labels."""
        return _alike(self.groups.rows, self.groups.codes * (labels.max() + 1) + labels)

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        return self._missed(scope, self.sharing(grouping.labels), "in one group")

    def add_rows(self, scope: Scope, model: "Model", name: str) -> None:
        """sum_j x[j,i] <= 1 over the rows j of each label."""
        from scipy.sparse import csr_array

        rows, shape = self.groups.rows, (len(self.groups.names), scope.rows)
        if len(rows):
            members = csr_array((np.ones(len(rows)), (self.groups.codes[rows], rows)), shape)
            model.add(name, members @ model.variables["x"] <= 1)

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        if (most := self.groups.sizes.max(initial=0)) > scope.k:
            label = self.groups.names[self.groups.sizes.argmax()]
            return f"{most:,} {scope.row_noun}s of {label!r} must be apart, in {scope.groups}"
        return ""


def _alike(rows: Ints, keys: Ints) -> Ints:
    """Pairs of these rows that follow each other among those with one key."""
    rows = rows[np.argsort(keys[rows], kind="stable")]
    return np.column_stack([rows[:-1], rows[1:]])[keys[rows[:-1]] == keys[rows[1:]]]
