"""The experiment table: its columns, its file, and the rows that contradict each other."""

import csv
import math
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from cbopt._version import __version__
from cbopt.control.storage import PathLike
from cbopt.errors import InputError
from cbopt.io.writer import from_inert, write_table
from cbopt.status import TOLERANCE

FORMAT_VERSION = 1

Row = dict[str, Any]

# The columns in order, each with how it is read back.
COLUMNS: dict[str, Any] = {
    "instance": str,
    "approach": str,
    "backend": str,
    "seed": int,
    "status": str,
    "objective": float,
    "bound": float,
    "gap": float,
    "build_seconds": float,
    "solve_seconds": float,
    "contradicted": lambda cell: cell.lower() == "true",
    "stop_reason": str,
    "message": str,
    "problem": str,
    "sense": str,
    "time_limit": float,
    "threads": int,
    "digest": str,
    "versions": str,
    "format_version": int,
}
KEY = ("instance", "digest", "problem", "approach", "backend", "seed", "time_limit", "threads")


def new_row(known: Row) -> Row:
    blank = {name: math.nan if kind is float else "" for name, kind in COLUMNS.items()}
    stamp = {"versions": _versions(), "format_version": FORMAT_VERSION}
    return blank | {"contradicted": False, "sense": "min"} | stamp | known


def key_of(row: Row) -> tuple[Any, ...]:
    return tuple(row[name] for name in KEY)


def load(path: PathLike) -> list[Row]:
    if not Path(path).exists() or Path(path).stat().st_size == 0:
        return []
    try:
        with Path(path).open(newline="", encoding="utf-8-sig") as file:
            cells = list(reader := csv.DictReader(file))
        if newer := {row["format_version"] for row in cells} - {str(FORMAT_VERSION)}:
            raise InputError(
                f"{path} is a version {newer.pop()} table, and this cbopt reads version "
                f"{FORMAT_VERSION}."
            )
        if set(reader.fieldnames or ()) != set(COLUMNS):
            raise KeyError
        return [
            {
                name: kind(from_inert(row[name]) or "nan" * (kind is float))
                for name, kind in COLUMNS.items()
            }
            for row in cells
        ]
    except InputError:
        raise
    except (KeyError, ValueError, AttributeError, csv.Error):
        raise InputError(
            f"{path} exists and is not an experiment table; choose another name."
        ) from None


def save(path: PathLike, rows: list[Row]) -> None:
    write_table(path, list(COLUMNS), [[row[name] for row in rows] for name in COLUMNS])


def flag_contradictions(rows: list[Row]) -> None:
    """Mark both runs wherever one's bound rules out the other's solution of the same problem."""
    rivals: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        row["contradicted"] = False
        rivals.setdefault((row["digest"], row["problem"]), []).append(row)
    for group in rivals.values():
        for prover in group:
            for finder in group:
                sign = -1 if prover["sense"] == "max" else 1
                found, bound = sign * finder["objective"], sign * prover["bound"]
                if bound > (found + 2 * TOLERANCE * abs(found) if math.isfinite(found) else found):
                    prover["contradicted"] = finder["contradicted"] = True


@cache
def _versions() -> str:
    solvers = " ".join(
        f"{name}={metadata.version(name)}" for name in ("highspy", "ortools", "pulp")
    )
    return f"cbopt={__version__} {solvers} python={platform.python_version()}"
