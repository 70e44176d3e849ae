"""The field's benchmark formats: TSPLIB, Solomon, OR-Library p-median, and Fanjul-Ruiz R||Cmax."""

import re

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.matrix import Matrix
from cbopt.io.options import ReadOptions
from cbopt.io.table import Table
from cbopt.io.tsplib import all_numbers, read_tsplib, with_demands_settled
from cbopt.problem.validation import check_matrix_fits


def read_instance(text: str, source: str, options: ReadOptions) -> Table | Matrix | None:
    """The instance, if the text is in one of the formats."""
    if re.search(r"^\s*(NODE_COORD|EDGE_WEIGHT)_SECTION", text[:5000], re.MULTILINE):
        return read_tsplib(text, source, options)
    if columns := re.search(
        r"^\s*CUST\w* NO\.?\s+XCOORD.*DEMAND.*$", text[:5000], re.MULTILINE | re.I
    ):
        return _solomon(text[columns.end() :], source, options)
    head = re.match(r"\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*\r?\n(\s*\d+[ \t]*\r?\n)?", text)
    if not head or options.layout:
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
        edges = np.array(cells, float).reshape(-1, 3)
        if np.array_equal(np.unique(edges[:, :2]), np.arange(1, first + 1)):
            return _p_median(edges, first, third)
    return None


def _solomon(text: str, source: str, options: ReadOptions) -> Table:
    names, values = ["id", "x", "y", "demand", "ready", "due", "service"], all_numbers(text, source)
    if len(values) == 0 or len(values) % len(names):
        raise InputError(
            f"{source} begins as a Solomon instance, but its rows do not have 7 numbers."
        )
    ids, *columns = values.reshape(-1, len(names)).T
    note = "Read a Solomon instance, depot included; its capacity and time windows are not used."
    table = Table(
        source, names, [ids.astype(int), *columns], np.arange(len(ids)) + 1, True, options, [note]
    )
    return with_demands_settled(table, "Solomon")


def _fanjul_ruiz(cells: Floats, jobs: int, machines: int, source: str) -> Matrix:
    if len(cells) != 2 * jobs * machines or not np.all(
        cells[::2] == np.tile(np.arange(machines), jobs)
    ):
        raise InputError(
            f"{source} begins as a Fanjul-Ruiz instance of {jobs} jobs on {machines} machines, but "
            "does not list them all."
        )
    return Matrix.numbered(
        cells[1::2].reshape(jobs, machines),
        0,
        "Read a Fanjul-Ruiz instance; jobs and machines count from 0.",
    )


def _p_median(edges: Floats, count: int, k: int) -> Matrix:
    from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

    check_matrix_fits(count, count)
    lengths = np.full((count, count), np.inf)
    for one, other, length in edges.astype(
        int
    ):  # of repeated edges the last counts, not the shortest
        lengths[one - 1, other - 1] = lengths[other - 1, one - 1] = length
    costs = shortest_path(csgraph_from_dense(lengths, null_value=np.inf))
    return Matrix.numbered(
        costs, 1, "Read an OR-Library p-median graph; costs are shortest paths.", k
    )
