"""The field's benchmark formats: TSPLIB, Solomon, OR-Library p-median, and Fanjul-Ruiz R||Cmax."""

import re

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.table import Table
from cbopt.io.formats.tsplib import Instance, all_numbers, read_tsplib, with_demands_settled
from cbopt.io.source import Source
from cbopt.problem.validation import check_matrix_fits

_TSPLIB = re.compile(r"^\s*(NODE_COORD|EDGE_WEIGHT)_SECTION", re.MULTILINE)
_SOLOMON = re.compile(r"^\s*CUST\w* NO\.?\s+XCOORD.*DEMAND.*$", re.MULTILINE | re.IGNORECASE)
_COUNTS = re.compile(r"\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*\r?\n(\s*\d+[ \t]*\r?\n)?")


def may_be_instance(start: str) -> bool:
    return any(it.search(start[:5000]) for it in (_TSPLIB, _SOLOMON)) or bool(_COUNTS.match(start))


def read_instance(text: str, source: Source) -> Table | Instance | None:
    """The instance, if the text is in one of the formats."""
    if _TSPLIB.search(text[:5000]):
        return read_tsplib(text, source)
    if columns := _SOLOMON.search(text[:5000]):
        return _solomon(text[columns.end() :], source)
    if not (head := _COUNTS.match(text)) or source.options.layout:
        return None
    first, second, third = map(int, head.groups()[:3])
    if head[4] and int(head[4]) == second:
        return _fanjul_ruiz(all_numbers(text[head.end() :], source), first, second, source)
    cells = text[head.end() :].split() if text.count("\n") <= 2 * second + 5 else []
    if (
        len(cells) == 3 * second
        and 0 < third <= first <= second + 1
        and all(map(str.isdecimal, cells))
    ):
        edges = all_numbers(" ".join(cells), source).reshape(-1, 3)
        if np.array_equal(np.unique(edges[:, :2]), np.arange(1, first + 1)):
            source.note("Read an OR-Library p-median graph; costs are shortest paths.")
            return _p_median(edges, first, third)
    return None


def _solomon(text: str, source: Source) -> Table:
    names, values = ["id", "x", "y", "demand", "ready", "due", "service"], all_numbers(text, source)
    if len(values) == 0 or len(values) % len(names):
        raise InputError(
            f"{source} begins as a Solomon instance, but its rows do not have 7 numbers."
        )
    ids, *columns = values.reshape(-1, len(names)).T
    source.note(
        "Read a Solomon instance, depot included; its capacity and time windows are not used."
    )
    table = Table.of_records(source, list(map(Column, names, [ids.astype(int), *columns])))
    return with_demands_settled(table, "Solomon")


def _fanjul_ruiz(cells: Floats, jobs: int, machines: int, source: Source) -> Instance:
    if len(cells) != 2 * jobs * machines or not np.all(
        cells[::2] == np.tile(np.arange(machines), jobs)
    ):
        raise InputError(
            f"{source} begins as a Fanjul-Ruiz instance of {jobs} jobs on {machines} machines, but "
            "does not list them all."
        )
    source.note("Read a Fanjul-Ruiz instance; jobs and machines count from 0.")
    return Instance(cells[1::2].reshape(jobs, machines), 0)


def _p_median(edges: Floats, count: int, k: int) -> Instance:
    from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

    check_matrix_fits(count, count)
    lengths = np.full((count, count), np.inf)
    for one, other, length in edges:  # of repeated edges the last counts, not the shortest
        lengths[int(one) - 1, int(other) - 1] = lengths[int(other) - 1, int(one) - 1] = length
    return Instance(shortest_path(csgraph_from_dense(lengths, null_value=np.inf)), 1, k)
