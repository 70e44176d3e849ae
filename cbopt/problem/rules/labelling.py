"""A label for each row, such as today's group, which may be missing for some."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Ints, frozen
from cbopt.errors import InputError
from cbopt.problem.labels import aligned, as_pandas, is_default, located, row_labels
from cbopt.problem.rules.rule import Scope

MISSING = -1


class Labelling(NamedTuple):
    codes: Ints  # for each row, the place of its label in `names`, or `MISSING`
    names: tuple[Any, ...]  # the distinct labels in order, numbers before text

    @classmethod
    def checked(cls, values: Any, scope: Scope, name: str) -> "Labelling":
        """From a sequence or a Series with an entry per row, or from {row: label}."""
        if scope.costs is None and scope.points is None:
            raise InputError(f"Data in parts cannot honour {name}; load it first.")
        cells = values.cells if isinstance(values, Labelling) else _cells(values, scope, name)
        if len(cells) != scope.rows:
            raise InputError(
                f"{name} needs a label for each {scope.row_noun} ({scope.rows}), not {len(cells)}."
            )
        labelling = cls.of(cells)
        if labelling.names[:1] == (-1,) and not isinstance(values, Labelling):
            warnings.warn(
                f"{name} reads -1 as a label like any other; None or NaN leaves one out.",
                stacklevel=2,
            )
        return labelling

    @classmethod
    def of(cls, cells: list[Any]) -> "Labelling":
        cells = list(map(plain_label, cells))
        names = sorted(set(cells) - {None}, key=lambda name: (isinstance(name, str), name))
        places = {name: at for at, name in enumerate(names)}
        codes = np.array([places.get(cell, MISSING) for cell in cells], np.int64)
        return cls(frozen(codes), tuple(names))

    @property
    def cells(self) -> list[Any]:
        """Each row's label, or None."""
        names = (*self.names, None)
        return [names[code] for code in self.codes.tolist()]

    @property
    def rows(self) -> Ints:
        """Those that have a label."""
        return np.flatnonzero(self.codes != MISSING)

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.codes[self.rows], minlength=len(self.names))

    def __repr__(self) -> str:
        return f"<{len(self.names):,} labels on {len(self.rows):,} rows>"


def plain_label(cell: Any) -> Any:
    """A number or text, which a file can hold, or None. Frames turn 2 into 2.0 beside a NaN."""
    if isinstance(cell, numbers.Real | np.bool_):
        number: Any = cell
        return None if cell != cell else int(number) if float(cell).is_integer() else float(cell)
    is_missing = cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")
    return None if is_missing else str(cell) or None


def _cells(values: Any, scope: Scope, name: str) -> list[Any]:
    if isinstance(values, str):
        raise InputError(f"{name} got the name {values!r}; give it the column itself.")
    index = row_labels(values)
    # A Series may leave rows out, as yesterday's plan leaves out today's new points.
    is_partial = index is not None and len(index) < scope.rows and scope.row_names is not None
    if is_partial and is_default(index) and not is_default(scope.row_names):
        is_partial = scope.row_names.dtype.kind in "iu"
    if isinstance(values, Mapping) or is_partial:
        pairs = list(as_pandas(values).items())
        rows = located([row for row, _ in pairs], scope.row_names, scope.rows, scope.row_noun)
        if len(set(rows)) < len(rows):
            raise InputError(f"{name} names a {scope.row_noun} twice.")
        known = {row: label for row, (_, label) in zip(rows, pairs, strict=True)}
        return [known.get(row) for row in range(scope.rows)]
    values = aligned(values, scope.row_names, name)
    cells = values.tolist() if np.ma.isMaskedArray(values) else np.asarray(values, object).tolist()
    if not isinstance(cells, list) or any(isinstance(it, list | tuple | set) for it in cells):
        raise InputError(f"{name} takes one label per {scope.row_noun}, or {{row: label}}.")
    return cells
