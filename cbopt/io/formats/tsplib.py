"""TSPLIB and CVRPLIB files."""

import re
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.io.formats.columns import Column
from cbopt.io.formats.numbers import lost_whole
from cbopt.io.formats.table import Table
from cbopt.io.source import Source
from cbopt.problem.validation import check_matrix_fits

_ROUNDED = ("MAN", "MAX", "CEIL", "ATT")


class Instance(NamedTuple):
    """Costs that a benchmark file states in full, for clients and sites that are numbered."""

    costs: Floats
    first: int  # the number of the first of each
    k: int | None = None


def read_tsplib(text: str, source: Source) -> Table | Instance:
    options = source.options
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
        source.note("Read a TSPLIB distance matrix; a node costs 0 to itself.")
        return Instance(costs, 1)
    if (
        distance.split("_")[0] not in (*_ROUNDED, "EUC", "EXACT", "GEO", "GEOM")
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
    names = ["x", "y", "z"][: len(axes)]
    if distance == "GEO":
        axes = np.trunc(axes) + (axes - np.trunc(axes)) * 100 / 60
    if distance in ("GEO", "GEOM"):
        names = ["latitude", "longitude"]
        source.note(f"Read TSPLIB {distance} coordinates as places on the globe.")
    elif distance.split("_")[0] not in _ROUNDED or options.metric:
        source.note("Read TSPLIB coordinates; distances are not rounded.")
    columns = [Column("id", ids), *map(Column, names, axes)]
    if demands is None:
        return Table.of_records(source, columns, distance=distance)
    source.note("Read a CVRPLIB instance, depot included; its capacity is not used.")
    table = Table.of_records(source, [*columns, Column("demand", demands)], distance=distance)
    return with_demands_settled(table, "CVRPLIB")


def with_demands_settled(table: Table, family: str) -> Table:
    if not (table.options.weight or table.options.columns):
        raise InputError(
            f"{table.source} is a {family} instance with demands; pass --weight demand to multiply "
            "costs by them, or --columns x,y to leave them out."
        )
    return table


def all_numbers(text: str, source: Source) -> Floats:
    if lost := next(
        (it for it in re.findall(r"(?<![\d.])\d{16,}", text) if lost_whole(it, ".")), None
    ):
        source.warn(f"{source} has {lost}, which is rounded to the 16 digits of a float.")
    try:
        return np.array(text.split(), float)
    except ValueError as error:
        raise InputError(f"{source} is damaged: {error}.") from None


def _section(text: str, name: str) -> str | None:
    found = re.search(
        rf"{name}_SECTION[ \t:]*(.*?)(^\s*[A-Z_]{{3,}}|\Z)", text, re.DOTALL | re.MULTILINE
    )
    return found[1] if found else None


def _demands(section: str | None, count: int, source: Source) -> Floats | None:
    if section is None:
        return None
    if len(values := all_numbers(section, source)) != 2 * count:
        raise InputError(f"{source} states {count} nodes, but does not list as many demands.")
    return values[1::2]


def _explicit_matrix(values: Floats, count: int, layout: str, source: Source) -> Floats:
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
