"""The sites that must open, from their numbers, their names, or a flag for each site."""

import numbers
import warnings
from collections.abc import Set
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.errors import InputError
from cbopt.problem.labels import aligned, is_default, row_labels
from cbopt.problem.validation import as_indices


def fixed_columns(fixed: Any, names: Any, count: int) -> Ints:
    """The positions that `fixed` picks among `count` columns, whose `names` may be None."""
    values = np.atleast_1d(
        list(fixed) if isinstance(fixed, Set) else () if fixed is None else fixed
    )
    if hasattr(fixed, "isna") and np.any(fixed.isna()):
        raise InputError("fixed has a missing value; drop it, or in a mask, make it False.")
    if _are_flags(values, row_labels(fixed), names, count):
        flags = np.atleast_1d(aligned(fixed, names, "fixed"))
        if len(flags) != count:
            raise InputError(f"A mask for fixed needs a flag per site ({count}), not {len(flags)}.")
        return np.flatnonzero(flags)
    known = [] if names is None else list(names)
    unknown = [name for name in values.tolist() if name not in known or isinstance(name, bool)]
    if values.dtype.kind not in "bUO" and (unknown or np.all((values >= 0) & (values < count))):
        columns = as_indices(values, count, "fixed")
        if len(columns) > 2 and columns.max() <= 1:
            warnings.warn(
                f"fixed is read as column numbers, although it looks like {len(columns)} flags; "
                f"a mask has one for each of the {count} sites.",
                stacklevel=2,
            )
        elif not unknown and {known.index(name) for name in values} != set(values):
            warnings.warn(
                "fixed is read as column numbers, although it could be names; a mask such as "
                "costs.columns.isin(names) picks by name.",
                stacklevel=2,
            )
        return columns
    if unknown:
        raise InputError(
            f"fixed takes column numbers, a mask, or a frame's column names, not {unknown[0]!r}."
        )
    return np.array([known.index(name) for name in values], np.int64)


def _are_flags(values: Any, labels: Any, names: Any, count: int) -> bool:
    """Whether the values say yes or no of each site, as truth values or as 0 and 1."""
    entries = values.tolist()
    if not entries or not all(isinstance(it, numbers.Real) and it in (0, 1) for it in entries):
        return False
    if all(isinstance(it, bool) for it in entries):
        return True
    if not (is_default(labels) or is_default(names)) and labels.isin(names).any():
        return True
    # Of two sites, [0, 1] lists both, and that is how a stored result records them.
    return len(entries) == count and sorted(entries) != list(range(count))
