"""A summary as a paper prints it: Markdown, LaTeX or CSV."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cbopt.control.storage import PathLike, atomic_path, check_writable
from cbopt.errors import InputError
from cbopt.experiments import latex
from cbopt.experiments.sources import as_path
from cbopt.experiments.summary import summarize
from cbopt.io.writer import write_table

if TYPE_CHECKING:
    import pandas as pd

_SUFFIXES = (".md", ".tex", ".csv")
_NAMES = ("instance", "approach", "configuration")


class Printed(NamedTuple):
    """Plain text throughout. The first `names` columns are names, and the rest are numbers."""

    header: list[str]
    rows: list[list[str]]
    names: int
    caption: str
    notes: list[str]


def report(
    table: Any,
    output: PathLike | None = None,
    *,
    shift: float = 1.0,
    penalty: float = 1.0,
    by: str | None = None,
) -> str:
    """`summarize`, with notes that state how each column is defined, as Markdown.

    It is also written to `output`, if given: as .md, as .tex for booktabs, or as .csv.
    """
    if output is not None:
        check_report_path(output, table if isinstance(table, list | tuple) else [table])
    summary = summarize(table, shift=shift, penalty=penalty, by=by)
    if output is not None:
        write_report(summary, output)
    return as_markdown(printed(summary))


def check_report_path(path: PathLike, tables: Any) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"A report's name ends in {', '.join(_SUFFIXES)}, unlike {path}.")
    check_writable(path, filter(None, map(as_path, tables)))
    if Path(path).is_file() and b",format_version" in Path(path).read_bytes().partition(b"\n")[0]:
        raise InputError(f"{path} is a table of runs; choose another name for the report.")


def write_report(summary: "pd.DataFrame", path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) == ".csv":  # all digits, and no place for notes
        stated = summary.assign(**{name: summary.attrs[name] for name in ("shift", "penalty")})
        cells = stated.astype(object).where(stated.notna(), None)
        write_table(path, list(cells), [cells[name] for name in cells])
        return
    shown = printed(summary)
    text = latex.table(*shown) if suffix == ".tex" else as_markdown(shown)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def printed(summary: "pd.DataFrame") -> Printed:
    """Columns that would say nothing are left out."""
    names, defined = [name for name in _NAMES if name in summary], summary.attrs["notes"]
    columns = {name: list(summary[name]) for name in names}
    notes = []
    for name, (title, show) in _COLUMNS.items():
        cells = ["" if math.isnan(value) else show(value) for value in summary[name]]
        if name == "sgm_best_seed":
            highs = summary["sgm_worst_seed"]
            cells = [
                low and f"{low}\u2013{_seconds(high)}"
                for low, high in zip(cells, highs, strict=True)
            ]
        is_idle = name in ("at_gap", "errors", "contradicted") and not summary[name].any()
        is_repeat = name == "sgm_spent" and cells == columns.get("time")
        if any(cells) and not (is_idle or is_repeat):
            columns[title] = cells
            notes += [f"{title}: {defined[name]}."] if name in defined else []
    rows = list(map(list, zip(*columns.values(), strict=True)))
    if not all(map(all, rows)):
        notes.append("An empty cell is a measure that those runs do not give.")
    return Printed(list(columns), rows, len(names), defined["study"], notes)


def as_markdown(shown: Printed) -> str:
    header, *rows = (list(map(_escaped, row)) for row in [shown.header, *shown.rows])
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * (width - 1) + "-:"[at >= shown.names] for at, width in enumerate(widths)]

    def line(cells: list[str]) -> str:
        padded = (
            cell.ljust(widths[at]) if at < shown.names else cell.rjust(widths[at])
            for at, cell in enumerate(cells)
        )
        return f"| {' | '.join(padded)} |"

    lines = [_escaped(shown.caption), "", *map(line, [header, rule, *rows]), ""]
    return "\n".join([*lines, *(f"- {note}" for note in shown.notes), ""])


def _escaped(text: str) -> str:
    """An underscore within a word is plain in Markdown, and common in names."""
    text = "".join(each if each.isprintable() else " " for each in text)
    return re.sub(r"[\\`*\[\]<>|~$&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _seconds(value: float) -> str:
    return f"{value:,.{3 if value < 0.1 else 2 if value < 10 else 1 if value < 1000 else 0}f}"


def _count(value: float) -> str:
    return f"{value:,.0f}"


def _share(value: float) -> str:
    return "<0.01%" if 0 < value < 5e-5 else f"{value:.{2 if abs(value) < 0.1 else 1}%}"


_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "runs": ("runs", _count),
    "solved": ("solved", _count),
    "wins": ("wins", _count),
    "at_gap": ("at gap", _count),
    "errors": ("errors", _count),
    "contradicted": ("disputed", _count),
    "sgm_seconds": ("time", _seconds),
    "sgm_best_seed": ("by seed", _seconds),
    "sgm_spent": ("spent", _seconds),
    "sgm_first_solution": ("first", _seconds),
    "sgm_nodes": ("nodes", _count),
    "mean_gap": ("gap", _share),
    "mean_root_gap": ("root gap", _share),
    "mean_known_gap": ("to known", _share),
    "mean_primal_integral": ("integral", _seconds),
}
