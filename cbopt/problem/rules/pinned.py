"""Points whose group is decided beforehand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cbopt.arrays import Bools, Ints
from cbopt.errors import InputError
from cbopt.problem.labels import as_pandas, located, row_labels
from cbopt.problem.pairs import NONE, Costs
from cbopt.problem.rules.rule import Grouping, Rule, Scope, Violation


class ByPosition(dict[int, int]):
    """Pins of row numbers to column numbers, which no label can be mistaken for."""


@dataclass(frozen=True, eq=False, repr=False)
class Pinned(Rule):
    """Each of these points is in that cluster, or goes to that column, which then opens.

    Args:
        pins: {point: group}, or a Series that is empty where a point is free. Points and columns
            go by a frame's labels, clusters by their names in `Moves`, or else by numbers from 0.

    Raises:
        InputError: From a solving call, if a point or a group is unknown or a point is named twice.

    Example:
        >>> cbopt.cluster([0, 1, 8, 9], 2, rules=cbopt.Pinned({0: 1})).labels.tolist()
        [1, 1, 0, 0]
    """

    pins: Any

    kind = "pinned"

    @property
    def named_groups(self) -> list[Any]:
        """As the caller wrote them."""
        pins = as_pandas(self.pins)
        has_names = hasattr(pins, "items") and not isinstance(pins, ByPosition)
        return [group for _, group in pins.items()] if has_names else []

    def checked(self, scope: Scope) -> Self:
        if scope.costs is None and scope.points is None:
            raise InputError("Data in parts cannot honour Pinned; load it first.")
        pins = as_pandas(self.pins)
        if row_labels(pins) is not None and pins.ndim == 1:
            pins = pins.dropna()
        elif not isinstance(pins, Mapping):
            raise InputError(
                f"Pinned takes {{point: group}} or a Series, not {type(pins).__name__}."
            )
        names = (
            (None, None) if isinstance(pins, ByPosition) else (scope.row_names, scope.column_names)
        )
        pairs = list(pins.items())
        rows = located([row for row, _ in pairs], names[0], scope.rows, f"pinned {scope.row_noun}")
        groups = [group for _, group in pairs]
        if scope.costs is None and names[1] is not None:  # a cluster goes by its label too
            groups = [
                names[1][int(it)] if it not in names[1] and it in range(scope.k) else it
                for it in groups
            ]
        columns = located(groups, names[1], scope.columns, f"pin's {scope.noun}")
        if len(set(rows)) < len(rows):
            raise InputError("Pinned names a point twice.")
        return replace(self, pins=ByPosition(sorted(zip(rows, columns, strict=True))))

    @property
    def arrays(self) -> tuple[Ints, Ints]:
        """The pinned rows, and their columns."""
        return np.array(list(self.pins), np.int64), np.array(list(self.pins.values()), np.int64)

    def violation(self, scope: Scope, grouping: Grouping) -> Violation | None:
        rows, columns = self.arrays
        astray = np.flatnonzero(grouping.columns[grouping.labels[rows]] != columns)
        if len(astray) == 0:
            return None
        first = f"{scope.row(rows[astray[0]])} is not with {scope.column(columns[astray[0]])}"
        return Violation(len(astray) / len(rows), f"Pinned is missed by {len(astray):,}: {first}")

    def allowed_pairs(self, scope: Scope) -> Bools | None:
        if scope.costs is None:
            return None
        (rows, columns), allowed = self.arrays, np.ones(scope.costs.shape, bool)
        allowed[rows] = columns[:, None] == np.arange(scope.columns)
        return allowed

    def only_forbids_pairs(self, scope: Scope) -> bool:
        return scope.costs is not None

    def restricted(self, costs: Costs) -> Costs:
        (rows, columns), pins = self.arrays, np.full(len(costs), NONE)
        pins[rows] = columns
        return costs.pinned(pins)

    def obstacle(self, scope: Scope, pins: Ints | None) -> str:
        assert pins is not None
        if (needed := len(np.union1d(pins[pins >= 0], scope.fixed))) > scope.k:
            who = "the pins and the fixed sites" if len(scope.fixed) else "the pins"
            return f"{who} need {needed:,} sites, and k is {scope.k:,}"
        return ""

    def stored(self) -> dict[str, Any]:
        return {"kind": self.kind, "pins": [list(pair) for pair in self.pins.items()]}

    @classmethod
    def restored(cls, arguments: dict[str, Any]) -> Self:
        pins = ByPosition(map(tuple, arguments["pins"]))
        if len(pins) < len(arguments["pins"]):
            raise InputError("Pinned names a point twice.")
        return cls(**arguments | {"pins": pins})

    def __repr__(self) -> str:
        is_short = isinstance(self.pins, Mapping) and len(self.pins) <= 5
        return f"Pinned({dict(self.pins) if is_short else f'<{len(self.pins):,} points>'})"
