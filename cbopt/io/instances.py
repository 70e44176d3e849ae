"""The field's benchmark formats: TSPLIB, OR-Library's p-median graphs, and Fanjul-Ruiz R||Cmax."""

import re
from dataclasses import dataclass, field

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.options import ReadOptions
from cbopt.io.table import Table
from cbopt.problem.validation import check_matrix_fits


@dataclass(eq=False)
class Matrix:
    """Costs with the ids of their rows and columns."""

    costs: Floats
    clients: list[str]
    sites: list[str]
    notes: list[str] = field(default_factory=list)
    k: int | None = None  # where the file states one
    places: Floats | None = None  # the sites' coordinates, where they have any

    @classmethod
    def numbered(cls, costs: Floats, first: int, note: str, k: int | None = None) -> "Matrix":
        clients, sites = ([str(first + at) for at in range(count)] for count in costs.shape)
        return cls(costs, clients, sites, [note], k)

    def columns_of(self, names: list[str]) -> list[int]:
        for name in (names := [name.strip() for name in names]):
            if (count := self.sites.count(name)) != 1:
                raise InputError(
                    f"{name!r} names {count} sites, not one; the ids are like {self.sites[0]!r}."
                )
        return [self.sites.index(name) for name in names]


def read_instance(text: str, source: str, options: ReadOptions) -> Table | Matrix | None:
    """The instance, if the text is in one of the formats."""
    if re.search(r"^\s*(NODE_COORD|EDGE_WEIGHT)_SECTION", text[:5000], re.MULTILINE):
        return _tsplib(text, source, options)
    head = re.match(r"\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*\r?\n(\s*\d+[ \t]*\r?\n)?", text)
    if not head or options.layout:
        return None
    first, second, third = map(int, head.groups()[:3])
    if head[4] and int(head[4]) == second:
        return _fanjul_ruiz(_numbers(text[head.end() :], source), first, second, source)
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


def _numbers(text: str, source: str) -> Floats:
    try:
        return np.array(text.split(), float)
    except ValueError as error:
        raise InputError(f"{source} is damaged: {error}.") from None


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


def _tsplib(text: str, source: str, options: ReadOptions) -> Table | Matrix:
    keys = dict(re.findall(r"^\s*([A-Z_]+)\s*:\s*(\S+)", text[:5000], re.MULTILINE))
    kind = "EDGE_WEIGHT" if keys.get("EDGE_WEIGHT_TYPE") == "EXPLICIT" else "NODE_COORD"
    section = re.search(
        rf"{kind}_SECTION[ \t:]*(.*?)(^\s*[A-Z_]{{3,}}|\Z)", text, re.DOTALL | re.MULTILINE
    )
    if not section or not keys.get("DIMENSION", "").isdecimal():
        raise InputError(f"{source} looks like TSPLIB, but lacks its DIMENSION or {kind}_SECTION.")
    count, values = int(keys["DIMENSION"]), _numbers(section[1], source)
    if kind == "EDGE_WEIGHT":
        costs = _explicit_matrix(values, count, keys.get("EDGE_WEIGHT_FORMAT", ""), source)
        return Matrix.numbered(costs, 1, "Read a TSPLIB distance matrix.")
    if count == 0 or len(values) not in (3 * count, 4 * count):
        raise InputError(f"{source} states {count} nodes, but does not list as many.")
    width = len(values) // count
    ids, axes = np.array(section[1].split()[::width], object), values.reshape(count, width).T[1:]
    names, note = (
        ["x", "y", "z"][: len(axes)],
        "Read TSPLIB coordinates; distances are not rounded.",
    )
    if keys.get("EDGE_WEIGHT_TYPE") == "GEO":
        axes = np.trunc(axes) + (axes - np.trunc(axes)) * 100 / 60
        names, note = (
            ["latitude", "longitude"],
            "Read TSPLIB degrees.minutes as places on the globe.",
        )
    return Table(
        source, ["id", *names], [ids, *axes], np.arange(1, count + 1), True, options, [note]
    )


def _explicit_matrix(values: Floats, count: int, layout: str, source: str) -> Floats:
    check_matrix_fits(count, count)
    if not re.fullmatch(r"FULL_MATRIX|(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout):
        raise InputError(
            f"{source} has an EDGE_WEIGHT_FORMAT that TSPLIB does not define: {layout!r}."
        )
    listed = np.ones((count, count), bool)
    if layout != "FULL_MATRIX":
        listed = np.triu(listed, 0 if "DIAG" in layout else 1)
        listed = listed if layout.startswith("UPPER") == layout.endswith("ROW") else listed.T
    if len(values) != listed.sum():
        raise InputError(f"{source} states {count} nodes, but has {len(values)} distances.")
    costs = np.zeros((count, count))
    costs[listed] = values
    return np.where(listed, costs, costs.T)
