"""TSPLIB and CVRPLIB files, and the distances that they define."""

import re
from collections.abc import Callable

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.matrix import Matrix
from cbopt.io.options import ReadOptions
from cbopt.io.table import Table
from cbopt.problem.validation import check_matrix_fits


def _nearest(values: Floats) -> Floats:
    return np.floor(values + 0.5)


# By type, SciPy's metric and what follows it. EUC_2D, EUC_3D and GEO are left unrounded.
_DISTANCES: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    "MAN": ("cityblock", _nearest),
    "MAX": ("chebyshev", _nearest),
    "CEIL": ("euclidean", np.ceil),
    "ATT": ("sqeuclidean", lambda squared: np.ceil(np.sqrt(squared / 10))),
}


def read_tsplib(text: str, source: str, options: ReadOptions) -> Table | Matrix:
    keys = dict(re.findall(r"^\s*([A-Z_]+)\s*:\s*(\S+)", text[:5000], re.MULTILINE))
    distance = keys.get("EDGE_WEIGHT_TYPE", "EUC_2D")
    kind = "EDGE_WEIGHT" if distance == "EXPLICIT" else "NODE_COORD"
    section = _section(text, kind)
    if section is None or not keys.get("DIMENSION", "").isdecimal():
        raise InputError(f"{source} looks like TSPLIB, but lacks its DIMENSION or {kind}_SECTION.")
    count, values = int(keys["DIMENSION"]), all_numbers(section, source)
    demands = _demands(_section(text, "DEMAND"), count, source)
    if kind == "EDGE_WEIGHT":
        if demands is not None:
            raise InputError(
                f"{source} is a CVRPLIB matrix with demands, which is not read; save it as a "
                "table with a demand column."
            )
        costs = _explicit_matrix(values, count, keys.get("EDGE_WEIGHT_FORMAT", ""), source)
        np.fill_diagonal(costs, 0)  # a tour never uses it, so files hold any filler there
        return Matrix.numbered(costs, 1, "Read a TSPLIB distance matrix; a node costs 0 to itself.")
    if (
        distance.split("_")[0] not in (*_DISTANCES, "EUC", "EXACT", "GEO", "GEOM")
        and not options.metric
    ):
        raise InputError(
            f"{source} has {distance} distances, which are not supported; --metric euclidean "
            "takes its coordinates as they are."
        )
    if count == 0 or len(values) not in (3 * count, 4 * count):
        raise InputError(f"{source} states {count} nodes, but does not list as many.")
    width = len(values) // count
    ids, axes = np.array(section.split()[::width], object), values.reshape(count, width).T[1:]
    names, notes = ["x", "y", "z"][: len(axes)], []
    if distance == "GEO":
        axes = np.trunc(axes) + (axes - np.trunc(axes)) * 100 / 60
    if distance in ("GEO", "GEOM"):
        names, notes = (
            ["latitude", "longitude"],
            [f"Read TSPLIB {distance} coordinates as places on the globe."],
        )
    elif distance.split("_")[0] not in _DISTANCES or options.metric:
        notes = ["Read TSPLIB coordinates; distances are not rounded."]
    table = Table(
        source,
        ["id", *names],
        [ids, *axes],
        np.arange(1, count + 1),
        True,
        options,
        notes,
        distance=distance,
    )
    if demands is None:
        return table
    table.names.append("demand")
    table.columns.append(demands)
    table.notes.append("Read a CVRPLIB instance, depot included; its capacity is not used.")
    return with_demands_settled(table, "CVRPLIB")


def with_demands_settled(table: Table, family: str) -> Table:
    if not (table.options.weight or table.options.columns):
        raise InputError(
            f"{table.source} is a {family} instance with demands; pass --weight demand to multiply "
            "costs by them, or --columns x,y to leave them out."
        )
    return table


def stated_distances(table: Table, points: Floats, sites: Floats) -> Floats | None:
    """The file's own distances, unless they are the plain ones or --metric overrides them."""
    from scipy.spatial.distance import cdist

    if (rule := _DISTANCES.get(table.distance.split("_")[0])) is None or table.options.metric:
        return None
    check_matrix_fits(len(points), len(sites))
    table.notes.append(
        f"Distances are TSPLIB's {table.distance}; --metric euclidean makes them plain."
    )
    return rule[1](cdist(points, sites, rule[0]))


def free_center_scale(table: Table) -> float:
    """The factor on the coordinates under which Euclidean distance is the file's, unrounded."""
    family = "" if table.options.metric else table.distance.split("_")[0]
    if family in ("MAN", "MAX"):
        raise InputError(
            f"{table.source} has {table.distance} distances, and free centres need Euclidean "
            "ones; use "
            "cbopt locate, or pass --metric euclidean."
        )
    if family in _DISTANCES:
        scaled = ", so coordinates are divided by the root of 10" * (family == "ATT")
        table.notes.append(f"Distances are TSPLIB's {table.distance} without its rounding{scaled}.")
    return 10**-0.5 if family == "ATT" else 1.0


def all_numbers(text: str, source: str) -> Floats:
    try:
        return np.array(text.split(), float)
    except ValueError as error:
        raise InputError(f"{source} is damaged: {error}.") from None


def _section(text: str, name: str) -> str | None:
    found = re.search(
        rf"{name}_SECTION[ \t:]*(.*?)(^\s*[A-Z_]{{3,}}|\Z)", text, re.DOTALL | re.MULTILINE
    )
    return found[1] if found else None


def _demands(section: str | None, count: int, source: str) -> Floats | None:
    if section is None:
        return None
    if len(values := all_numbers(section, source)) != 2 * count:
        raise InputError(f"{source} states {count} nodes, but does not list as many demands.")
    return values[1::2]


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
