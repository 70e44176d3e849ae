"""Rows and columns that only summarise the others. The numbers must show it."""

import re
import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats
from cbopt.io.formats.columns import Column

_SUMMARIES = (np.nansum, np.nanmean, np.nanmin, np.nanmax)
_BY_CHANCE = 1e-4  # a match that is rarer than this needs no name
_MOST_CLOSING_ROWS = 4
_GLANCED = 4  # columns, which spare most tables a pass over all their cells
_STEMS = ("total", "sum", "gesamt", "average", "avg", "mean")
_TOTAL = re.compile(
    r"(?:\b|sub|grand)(totals?|sum|summe|gesamt\w*|average|avg|mean)\b", re.IGNORECASE
)


def rows_called_total(column: Column) -> list[int]:
    found = []
    for start, cells in column.pieces():
        # Looking for plain words first is many times quicker than the pattern.
        if any(word in text for text in ["\n".join(cells).lower()] for word in _STEMS):
            found += [row for row, cell in enumerate(cells, start) if _TOTAL.search(cell)]
    return found


def total_rows(values: Floats, suspects: list[int]) -> list[int]:
    """The suspects that hold the sums or means of all other rows, or of the run of rows above."""
    if not suspects:
        return []
    others, found = np.delete(values, suspects, axis=0), []
    for start, row in pairwise([-1, *suspects]):
        groups = [rows for rows in (others, values[start + 1 : row]) if len(rows) > 1]
        if any(_matches(values[row], rows, _SUMMARIES[:2]).mean() > 0.5 for rows in groups):
            found.append(row)
    return found


def are_plain_sums(values: Floats, suspects: list[int]) -> bool:
    """Whether every suspect holds sums throughout, which leaves no doubt of what it is."""
    others = np.delete(values, suspects, axis=0)
    for start, row in pairwise([-1, *suspects]):
        # In a single column, a short run adds up to the next number too easily.
        groups = [others, values[start + 1 : row]] if values.shape[1] > 1 else [others]
        if not any(
            len(rows) > 1 and values[row].all() and _matches(values[row], rows, [np.nansum]).all()
            for rows in groups
        ):
            return False
    return True


def closing_summaries(values: Floats) -> list[int]:
    """The last rows of a matrix, if they summarise those above, whatever they are called."""
    for first in range(max(len(values) - _MOST_CLOSING_ROWS, 3), len(values)):
        if all(_is_beyond_chance(row, values[:first]) for row in values[first:]):
            return list(range(first, len(values)))
    return []


def ends_in_sums(values: Floats) -> bool:
    """Without a label, it takes several columns of exact sums to be more than chance."""
    if len(values) < 5 or values.shape[1] < 2 or not np.isfinite(values).all():
        return False
    is_exact = np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9, atol=0)
    return bool(is_exact and (values[:-1] != 0).sum(axis=0).min() > 2)


def summarises(column: Floats, others: Floats, *, is_named: bool) -> bool:
    """Whether each row's entry sums up its others. Without a name, chance must be ruled out."""
    if others.shape[1] < 2:
        return False
    if is_named:
        return any(_matches(column, others.T, [each]).all() for each in _SUMMARIES)
    if len(column) < 4 or not others.any(axis=0).all() or np.all(others == others[:, :1]):
        return False
    is_exact = any(_matches(column, others.T, [it], exact=True).all() for it in _SUMMARIES[:2])
    return is_exact or _is_beyond_chance(column, others.T)


def _is_beyond_chance(stated: Floats, rows: Floats) -> bool:
    """Whether `stated` is one summary of `rows` in every column, to the digits that it shows."""
    few, known = stated[:_GLANCED], rows[:, :_GLANCED]
    if (
        np.isfinite(known).all()
        and not (_matches(few, known, _SUMMARIES) | ~np.isfinite(few)).all()
    ):
        return False
    usable = np.isfinite(stated) & np.isfinite(rows).all(axis=0)
    stated, rows = stated[usable], rows[:, usable]
    if len(set(stated)) < 2 or rows.mean() <= 0 or (rows == stated).all(axis=1).any():
        return False
    digits = next((it for it in range(6) if np.allclose(stated, stated.round(it), 0, 1e-9)), 6)
    unit = 10.0**-digits
    if not any(np.all(abs(stated - each(rows, axis=0)) <= 0.501 * unit) for each in _SUMMARIES):
        return False
    # Round prices match more easily, and so do ties, and columns that rise and fall together.
    step = unit * np.gcd.reduce(np.round(np.minimum(stated / unit, 2.0**53)).astype(np.int64))
    unexplained = rows - np.outer(rows.mean(axis=1), rows.mean(axis=0)) / rows.mean()
    repeats = np.maximum((rows == stated).sum(axis=0) - 1, 0) / (len(rows) - 1)
    chances = np.maximum(step / (np.ptp(unexplained, axis=0) + step), repeats)
    return bool(chances.prod() < _BY_CHANCE)


def _matches(stated: Floats, rows: Floats, summaries: Any, *, exact: bool = False) -> Bools:
    """By column. A printed summary may be rounded."""
    with warnings.catch_warnings(action="ignore"):  # about columns without a number
        rounding = (
            1e-9
            if exact
            else np.select(
                [stated == stated.round(), stated == stated.round(1)], [0.5, 0.051], 0.006
            )
        )
        hits = [
            np.isclose(stated, each(rows, axis=0), 1e-9 if exact else 1e-3, rounding)
            for each in summaries
        ]
    return np.asarray(np.any(hits, axis=0))
