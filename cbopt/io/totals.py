"""Rows and columns that only summarise the others. The numbers must show it."""

import re
import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats

_SUMMARIES = (np.nansum, np.nanmean, np.nanmin, np.nanmax)
_TOTAL = re.compile(
    r"(?:\b|sub|grand)(totals?|sum|summe|gesamt\w*|average|avg|mean)\b", re.IGNORECASE
)


def rows_called_total(cells: Any) -> list[int]:
    if not _TOTAL.search("\n".join(cells)):
        return []
    return [row for row, cell in enumerate(cells) if _TOTAL.search(cell)]


def total_rows(values: Floats, suspects: list[int]) -> list[int]:
    """The suspects that hold the sums or means of all other rows, or of the run of rows above."""
    others, found = np.delete(values, suspects, axis=0), []
    for start, row in pairwise([-1, *suspects]):
        groups = [rows for rows in (others, values[start + 1 : row]) if len(rows) > 1]
        if any(_matches(values[row], rows, _SUMMARIES[:2]).mean() > 0.5 for rows in groups):
            found.append(row)
    return found


def ends_in_sums(values: Floats) -> bool:
    """Without a label, it takes several columns of exact sums to be more than chance."""
    if len(values) < 5 or values.shape[1] < 2 or not np.isfinite(values).all():
        return False
    is_exact = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9, atol=0)
    return bool(is_exact and (values[:-1] != 0).sum(axis=0).min() > 2)


def summarises(column: Floats, others: Floats, *, is_named: bool) -> bool:
    """Whether each row's entry sums up its others. Only a name makes a least or most count."""
    if others.shape[1] < 2 or (not is_named and (len(column) < 4 or not others.any(axis=0).all())):
        return False
    summaries = _SUMMARIES if is_named else _SUMMARIES[:2]
    varies = is_named or bool(np.any(others != others[:, :1]))
    return varies and any(
        _matches(column, others.T, [each], exact=not is_named).all() for each in summaries
    )


def _matches(stated: Floats, rows: Floats, summaries: Any, *, exact: bool = False) -> Bools:
    """By column. A printed summary may be rounded."""
    with warnings.catch_warnings(action="ignore"):  # about columns without a number
        rounding = 1e-9 if exact else np.where(stated == np.round(stated), 0.5, 0.006)
        hits = [
            np.isclose(stated, each(rows, axis=0), 1e-9 if exact else 1e-3, rounding)
            for each in summaries
        ]
    return np.asarray(np.any(hits, axis=0))
