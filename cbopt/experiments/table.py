"""The experiment table: its columns and its file."""

import csv
import math
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from cbopt._version import __version__
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.runs import history_of
from cbopt.io.writers.tables import from_inert, write_table

FORMAT_VERSION = 2

Row = dict[str, Any]

# The columns in order, each with how it is read back. A float may be empty.
COLUMNS: dict[str, Any] = {
    "instance": str,
    "approach": str,
    "configuration": str,
    "backend": str,
    "seed": int,
    "status": str,
    "objective": float,
    "bound": float,
    "gap": float,
    "build_seconds": float,
    "solve_seconds": float,
    "nodes": float,
    "iterations": float,
    "first_solution_seconds": float,
    "primal_integral": float,
    "lp_value": float,
    "root_gap": float,
    "known": float,
    "known_status": str,
    "known_gap": float,
    "contradicted": lambda cell: cell.lower() == "true",
    "contradiction": str,
    "stop_reason": str,
    "message": str,
    "problem": str,
    "sense": str,
    "time_limit": float,
    "threads": int,
    "target_gap": float,
    "options": str,
    "definition": str,
    "digest": str,
    "versions": str,
    "format_version": int,
    "history": str,
}
KEY = (
    *("instance", "digest", "problem", "approach", "definition", "configuration", "backend"),
    *("seed", "time_limit", "threads", "target_gap", "options"),
)

_COUNTS = ("nodes", "iterations")
_ADDED_IN_VERSION_2 = {
    *("configuration", "target_gap", "options", "definition", "history", "contradiction"),
    *("nodes", "iterations", "first_solution_seconds", "primal_integral", "lp_value", "root_gap"),
    *("known", "known_status", "known_gap"),
}
_PACKAGES = ("highspy", "ortools", "pulp", "gurobipy", "cplex", "xpress", "pyscipopt")


def new_row(cells: Row) -> Row:
    blank = {name: math.nan if kind is float else "" for name, kind in COLUMNS.items()}
    stamp = {"versions": _versions(), "format_version": FORMAT_VERSION}
    return blank | {"contradicted": False, "sense": "min"} | stamp | cells


def key_of(row: Row) -> tuple[Any, ...]:
    return tuple(_cell(row, name) for name in KEY)


def load(path: PathLike) -> list[Row]:
    """The rows of a table of any version, with any columns that its user added."""
    if not Path(path).exists() or Path(path).stat().st_size == 0:
        return []
    try:
        with Path(path).open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file)
            if not COLUMNS.keys() - _ADDED_IN_VERSION_2 <= set(reader.fieldnames or ()):
                raise InputError(f"{path} exists and is not an experiment table.")
            return [_row(cells, f"{path}, line {reader.line_num}") for cells in reader]
    except (OSError, UnicodeError, csv.Error):
        raise InputError(f"{path} exists and is not an experiment table.") from None


def save(path: PathLike, rows: list[Row]) -> None:
    names = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
    write_table(path, names, [[_cell(row, name) for row in rows] for name in names])


def _row(cells: dict[str, str], place: str) -> Row:
    if None in cells or None in cells.values():
        raise InputError(f"{place} does not have a cell for each column; mend or delete it.")
    if (version := cells["format_version"]) == "1":
        cells = _from_version_1(cells)
    elif version != str(FORMAT_VERSION):
        raise InputError(
            f"{place} is of a version {version} table, and this cbopt reads versions 1 to "
            f"{FORMAT_VERSION}."
        )
    row = {name: from_inert(cell) for name, cell in cells.items()}
    for name, kind in COLUMNS.items():
        try:
            row[name] = kind(row[name] or "nan" * (kind is float))
            if name == "history":
                history_of(row[name])
        except (KeyError, ValueError):
            raise InputError(f"{place} has no valid {name}; mend or delete it.") from None
    return row


def _from_version_1(cells: dict[str, str]) -> dict[str, str]:
    """A backend was its own configuration, and the newer measures were not taken."""
    changed = {"configuration": cells["backend"], "format_version": str(FORMAT_VERSION)}
    return dict.fromkeys(_ADDED_IN_VERSION_2, "") | cells | changed


def _cell(row: Row, name: str) -> Any:
    value = row.get(name, "")
    if isinstance(value, float) and math.isnan(value):
        return ""
    return int(value) if name in _COUNTS else value


@cache
def _versions() -> str:
    installed = []
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            installed.append(f"{name}={metadata.version(name)}")
    return f"cbopt={__version__} {' '.join(installed)} python={platform.python_version()}"
