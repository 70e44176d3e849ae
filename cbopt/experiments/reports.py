"""A summary as a paper prints it: Markdown, LaTeX or CSV."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cbopt.control.storage import PathLike, atomic_path, check_writable
from cbopt.errors import InputError
from cbopt.experiments import latex
from cbopt.experiments.sources import as_path
from cbopt.experiments.summary import summarize
from cbopt.io.writers.tables import write_table
from cbopt.problem.validation import check_choice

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
    notes: dict[str, str]  # what each column means


def report(
    table: Any,
    output: PathLike | None = None,
    *,
    shift: float = 1.0,
    penalty: float = 1.0,
    by: str | None = None,
    columns: Sequence[str] | None = None,
) -> str:
    """`summarize`, with notes that state how each column is defined, as Markdown.

    It is also written to `output`, if given: as .md, as .tex for booktabs, or as .csv.
    `columns` picks among the printed ones, such as ["solved", "time", "gap"]; a CSV has them all.
    """
    if output is not None:
        check_report_path(output, table if isinstance(table, list | tuple) else [table])
    summary = summarize(table, shift=shift, penalty=penalty, by=by)
    if output is not None:
        write_report(summary, output, columns)
    return as_markdown(printed(summary, columns))


def check_report_path(path: PathLike, tables: Any) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"A report's name ends in {', '.join(_SUFFIXES)}, unlike {path}.")
    check_writable(path, filter(None, map(as_path, tables)))
    if Path(path).is_file() and b",format_version" in Path(path).read_bytes().partition(b"\n")[0]:
        raise InputError(f"{path} is a table of runs; choose another name for the report.")


def write_report(summary: "pd.DataFrame", path: PathLike, columns: Sequence[str] | None) -> None:
    shown = printed(summary, columns)
    if (suffix := Path(path).suffix.lower()) == ".csv":  # all digits, and no place for notes
        stated = summary.assign(**{name: summary.attrs[name] for name in ("shift", "penalty")})
        cells = stated.astype(object).where(stated.notna(), None)
        write_table(path, list(cells), [cells[name] for name in cells])
        return
    text = latex.table(*shown) if suffix == ".tex" else as_markdown(shown)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def printed(summary: "pd.DataFrame", columns: Sequence[str] | None = None) -> Printed:
    """`columns` go by their printed titles. By default they are all that say something."""
    names, defined = [name for name in _NAMES if name in summary], summary.attrs["notes"]
    shown, notes = {name: list(summary[name]) for name in names}, {}
    if columns is None:
        columns = [title for title, (name, _) in _COLUMNS.items() if _is_telling(summary, name)]
    for title in [columns] if isinstance(columns, str) else columns:
        check_choice(title, "A report's column", _COLUMNS)
        name, show = _COLUMNS[title]
        if name not in summary:
            raise InputError(f"The column {title} needs a table by instance.")
        shown[title] = show(summary[name])
        if name == "sgm_best_seed":
            ends = zip(shown[title], show(summary["sgm_worst_seed"]), strict=True)
            shown[title] = [low and f"{low}\u2013{high}" for low, high in ends]
        if name in defined:
            notes[title] = defined[name]
    rows = list(map(list, zip(*shown.values(), strict=True)))
    if not all(map(all, rows)):
        notes["empty"] = "those runs do not give the measure"
    return Printed(list(shown), rows, len(names), defined["study"], notes)


def _is_telling(summary: "pd.DataFrame", name: str) -> bool:
    if name not in summary:
        return False
    if name == "sgm_spent":
        return bool((summary[name] < 0.9 * summary["sgm_seconds"]).any())
    is_mishap = name in ("at_gap", "errors", "contradicted", "mean_best_gap")
    return bool(summary[name].any() if is_mishap else summary[name].notna().any())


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
    return "\n".join(
        [*lines, *(f"- *{title}*: {note}." for title, note in shown.notes.items()), ""]
    )


def _escaped(text: str) -> str:
    """An underscore within a word is plain in Markdown, and common in names."""
    text = "".join(each if each.isprintable() else " " for each in text)
    return re.sub(r"[\\`*\[\]<>|~$&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _seconds(values: "pd.Series") -> list[str]:
    """One number of decimals for the column: two digits of its least value, as far as that goes."""
    least = values.min()
    return _numbers(values, f",.{3 if least < 0.1 else 2 if least < 1 else 1}f")


def _counts(values: "pd.Series") -> list[str]:
    return _numbers(values, ",.0f")


def _shares(values: "pd.Series") -> list[str]:
    """A gap that is open is never printed as 0."""
    cells = zip(values, _numbers(values, ".2%"), strict=True)
    return ["<0.01%" if value > 0 and cell == "0.00%" else cell for value, cell in cells]


def _numbers(values: "pd.Series", form: str) -> list[str]:
    return ["" if math.isnan(value) else format(value, form) for value in values]


_COLUMNS: dict[str, tuple[str, Callable[["pd.Series"], list[str]]]] = {
    "runs": ("runs", _counts),
    "solved": ("solved", _counts),
    "wins": ("wins", _counts),
    "at gap": ("at_gap", _counts),
    "errors": ("errors", _counts),
    "disputed": ("contradicted", _counts),
    "time": ("sgm_seconds", _seconds),
    "by seed": ("sgm_best_seed", _seconds),
    "spent": ("sgm_spent", _seconds),
    "first": ("sgm_first_solution", _seconds),
    "nodes": ("sgm_nodes", _counts),
    "objective": ("objective", lambda values: _numbers(values, ",.8g")),
    "bound": ("bound", lambda values: _numbers(values, ",.8g")),
    "gap": ("mean_gap", _shares),
    "to best": ("mean_best_gap", _shares),
    "root gap": ("mean_root_gap", _shares),
    "to known": ("mean_known_gap", _shares),
    "integral": ("mean_primal_integral", _seconds),
}
