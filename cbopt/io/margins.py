"""Rows that hold no point or client: totals, and facts about a matrix's sites."""

import re
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.io import totals
from cbopt.io.vocabulary import is_attribute

_EDGE = 3  # rows at either end, where people put what they know of each column


class Margins(NamedTuple):
    rows: list[int]
    is_certain: bool = False  # names and numbers agree, so nobody need be asked
    fault: str = "is a row of totals; remove it"


def margins_of(
    values: Floats, labels: list[Any], *, are_costs: bool, sites: list[str], is_written: bool
) -> Margins:
    """`labels` are the table's other columns of text. Only a matrix has `sites`."""
    called = sorted({row for cells in labels[:3] for row in totals.rows_called_total(cells)})
    sums, last = totals.total_rows(values, called), len(values) - 1
    if not sums and ends_in_total(labels):
        is_greatest = np.all((values[-1] > values[:-1]) | np.isnan(values[:-1]))
        sums = [last] if are_costs or is_greatest else []
    elif not sums and is_written and totals.ends_in_sums(values):
        sums = [last]
    facts = _facts(labels, sites) if sites else []
    rest = np.delete(np.arange(len(values)), sums + facts)
    if sites:
        sums += rest[totals.closing_summaries(values[rest])].tolist()
    if facts:
        fault = "seems to describe the sites, and to be no client; rename or remove it"
        return Margins(facts + sums, fault=fault)
    return Margins(sums, bool(sums) and sums == called and totals.are_plain_sums(values, sums))


def ends_in_total(labels: list[Any]) -> bool:
    pattern = r"(grand|sub)?(totals?|sum):?"
    return any(re.fullmatch(pattern, re.sub(r"[\s_.-]", "", it[-1]), re.I) for it in labels)


def _facts(labels: list[Any], sites: list[str]) -> list[int]:
    """Rows with a name such as Capacity, in a column whose other names are not of that kind."""
    for cells in labels[:1]:
        rows = range(len(cells))
        edges = sorted({*rows[:_EDGE], *rows[-_EDGE:]})
        found = [row for row in edges if is_attribute(cells[row]) and cells[row] not in sites]
        if 2 * len(found) <= len(edges):
            return found
    return []
