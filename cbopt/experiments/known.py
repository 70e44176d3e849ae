"""Known optima: from a mapping, a table or a MIPLIB .solu file."""

import logging
import math
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from cbopt.errors import InputError
from cbopt.experiments.sources import as_path, without_suffixes
from cbopt.io.formats.reader import read_table
from cbopt.io.formats.table import Table
from cbopt.io.options import ReadOptions
from cbopt.io.source import Source

_WITHOUT_VALUE = ("infeasible", "unbounded")
_SOLU = {"=opt=": "optimal", "=best=": "best", "=inf=": "infeasible", "=unbd=": "unbounded"}
_SOLU_SILENT = ("=unkn=", "=feas=", "=bestdual=")
_NAME_COLUMNS = r"(instance|file|model)?_?(name)?|problem"
# The first of these patterns that a header matches names the values.
_VALUE_COLUMNS = (r"opt(imum|imal)?_?(value|objective)?|known", "objective|value|published")
_BEST_COLUMNS = r"best(_?known)?_?(value|objective|solution)?|bks"

_log = logging.getLogger(__name__)


class Known(NamedTuple):
    status: str  # optimal, infeasible or unbounded; or best, for a solution without a proof
    value: float = math.nan


def known_file(known: Any) -> tuple[Path | None, str | None]:
    """The file that `known` names, and the column after a colon."""
    if not isinstance(known, str | os.PathLike):
        return None, None
    name, _, column = str(known).rpartition(":")
    has_column = not Path(known).exists() and Path(name).is_file()
    return (Path(name), column) if has_column else (Path(known), None)


def known_values(known: Any, sources: Mapping[str, Any]) -> dict[str, Known]:
    """What is known of each instance, by its name in `sources`."""
    stated = _stated(known)
    bare: dict[str, list[str]] = {}
    for key in stated:
        bare.setdefault(without_suffixes(Path(key).name), []).append(key)
    found = {}
    for name, source in sources.items():
        keys = [key for key in _spellings(name, as_path(source)) if key in stated]
        if not keys and len(alike := bare.get(name, [])) == 1:
            # A key in another folder is another instance's.
            keys = alike if as_path(source) is None or "/" not in alike[0] else []
        if keys:
            found[name] = stated[keys[0]]
    if stated and not found:
        raise InputError(
            f"known fits none of the instances: it has names like {next(iter(stated))!r}, and "
            f"they have names like {next(iter(sources))!r}."
        )
    if unknown := [name for name in sources if name not in found]:
        _log.info("No value is known for %s.", ", ".join(unknown))
    return found


def _spellings(name: str, path: Path | None) -> list[str]:
    """The ends of the file's path, longest first, with and without its suffixes."""
    parts = path.absolute().parts if path else ()
    ends = [Path(*parts[at:]).as_posix() for at in range(len(parts))]
    forms = [(end, end.removesuffix(".gz"), without_suffixes(end)) for end in ends]
    spellings = [form for each in forms for form in each]
    return spellings if name in spellings else [name, *spellings]


def _stated(known: Any) -> dict[str, Known]:
    path, column = known_file(known)
    if path is not None and path.suffix.lower() == ".solu":
        entries = _from_solu(path)
    elif path is not None:
        entries = _from_table(read_table(Source(path, ReadOptions())), column)
    elif hasattr(known, "items") and not hasattr(known, "columns"):
        entries = [(str(name), _from_value(name, value)) for name, value in known.items()]
    else:
        raise InputError("known must map instances to values, or name a table or a .solu file.")
    stated: dict[str, Known] = {}
    for name, entry in entries:
        if entry and repr(stated.setdefault(name, entry)) != repr(entry):
            raise InputError(f"known gives {name} two different values.")
    return stated


def _from_value(name: Any, value: Any) -> Known | None:
    if isinstance(value, str) and value in _WITHOUT_VALUE:
        return Known(value)
    if value is not None and not (isinstance(value, Real) and abs(value) != math.inf):
        raise InputError(
            f"The known value of {name} must be a number, 'infeasible' or 'unbounded', not "
            f"{value!r}."
        )
    return None if value is None or math.isnan(value) else Known("optimal", float(value))


def _from_solu(path: Path) -> list[tuple[str, Known | None]]:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    entries: list[tuple[str, Known | None]] = []
    for number, words in enumerate(map(str.split, lines), 1):
        if not words or words[0].startswith("#") or words[0] in _SOLU_SILENT:
            continue
        try:
            status = _SOLU[words[0]]
            value = math.nan if status in _WITHOUT_VALUE else float(words[2])
            entries.append((words[1], Known(status, value)))
        except (KeyError, IndexError, ValueError):
            raise InputError(
                f"{path.name}, line {number} is not like '=opt= name 12.5', with one of "
                f"{', '.join(_SOLU)}."
            ) from None
    return entries


def _from_table(table: Table, column: str | None) -> list[tuple[str, Known | None]]:
    names = [*(at for at in table.named(_NAME_COLUMNS) if table.names[at].strip()), 0][0]
    at = table.find(column, "the known values") if column else _value_column(table, names)
    default = "best" if at in table.named(_BEST_COLUMNS) else "optimal"
    statuses, proofs = (
        [cell.lower() for cell in table[found[0]].text] if found else [""] * len(table)
        for found in (table.named("status"), table.named(r"prove[dn](_?optimal)?"))
    )
    entries: list[tuple[str, Known | None]] = []
    rows = zip(table[names].text, table[at].text, table.values(at), statuses, proofs, strict=True)
    for row, (name, text, value, status, proof) in enumerate(rows):
        if said := {status, text.lower()}.intersection(_WITHOUT_VALUE):
            entries.append((name, Known(said.pop())))
        elif math.isfinite(value):
            if claim := proof or status:
                is_proved = claim in (
                    "1",
                    "1.0",
                    "true",
                    "yes",
                    "optimal",
                    "solved",
                    "easy",
                    "hard",
                )
                entries.append((name, Known("optimal" if is_proved else "best", float(value))))
            else:
                entries.append((name, Known(default, float(value))))
        elif text.lower() not in ("", "-", "?", "na", "n/a", "nan", "unknown"):
            raise InputError(f"{table.place(row, at)} has {text!r}, which is no known value.")
    return entries


def _value_column(table: Table, names: int) -> int:
    others = [at for at in range(len(table.names)) if at != names]
    for found in (*map(table.named, (*_VALUE_COLUMNS, _BEST_COLUMNS)), others):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"Say which column of {table.source} has the known values, as in {table.source}:COLUMN; "
        f"it has {table.listed(others) or 'only names'}."
    )
