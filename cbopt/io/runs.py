"""A table of runs from `compare`, as summaries and plots read it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.control import Progress
from cbopt.errors import InputError
from cbopt.status import TOLERANCE

if TYPE_CHECKING:
    import pandas as pd

PROVED = ("optimal", "infeasible", "unbounded")
FAILED = ("error", "crashed", "killed")
UNREADABLE = "unreadable"  # the `problem` of an instance that no solver got to see
CASE = ["instance", "digest", "problem", "seed"]  # runs that agree in these race each other

_MOST_STEPS = 500  # which a spreadsheet's cell can hold
_SHORTEST_SECONDS = 1e-3
_NEEDED = ("instance", "approach", "status", "solve_seconds")
_TEXTS = ("backend", "configuration", "digest", "problem", "options", "definition", "history")
_NUMBERS = (
    *("build_seconds", "solve_seconds", "time_limit", "threads", "target_gap", "gap", "nodes"),
    *("first_solution_seconds", "primal_integral", "root_gap", "known_gap"),
    *("objective", "bound", "known"),
)
# What may differ between runs of one name, such as after a rerun under another limit.
_VARIANTS = {
    "backend": "{}",
    "threads": "threads {:g}",
    "time_limit": "{:g} s",
    "target_gap": "gap {:g}",
    "options": "{}",
    "definition": "{}",
}


def is_relaxed(problem: str) -> bool:
    """Its bounds hold for the instance, and its solutions do not."""
    return "+relax" in problem


def is_pooled(problem: str) -> bool:
    """Its solutions hold for the instance, and its bounds do not."""
    return problem.startswith("pool")


def history_text(steps: Sequence[Progress]) -> str:
    """Seconds, objective and bound, step after step. Of too many, the slightest are left out."""
    rows = np.array([step[1:] for step in steps]).reshape(-1, 3)
    gains = np.ones(len(rows))
    gains[1:-1] = primal_gaps(rows[:-2, 1:], rows[1:-1, 1:]).max(axis=1)
    kept = np.sort(np.argsort(-gains, kind="stable")[: min(_MOST_STEPS, np.count_nonzero(gains))])
    return "; ".join("{:.5g} {:.10g} {:.10g}".format(*row) for row in rows[kept])


def history_of(text: str) -> Floats:
    """A row of seconds, objective and bound for each step."""
    return np.array(text.replace(";", " ").split(), float).reshape(-1, 3)


def primal_gaps(values: Floats, reference: Any) -> Floats:
    """Berthold's gap, from 0 to 1. It is 1 without a value, and between opposite signs."""
    with np.errstate(invalid="ignore"):
        gaps = abs(values - reference) / np.maximum(abs(values), abs(reference))
    return np.where(values == reference, 0.0, np.where(gaps < 1, gaps, 1.0))


def judged(table: Any) -> "pd.DataFrame":
    """The table with every column that is read here, and with `solved`, `seconds` and `entrant`.

    Runs under different settings get different `configuration`s, and so are never averaged.
    """
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Give a table from compare, not {type(table).__name__}.")
    if missing := [name for name in _NEEDED if name not in table]:
        raise InputError(f"This is no table from compare: it has no column {missing[0]!r}.")
    if table.empty:
        raise InputError("The table has no runs.")
    runs = table.reset_index(drop=True)
    blank = pd.Series(np.nan, runs.index)
    for name in ("instance", "approach", "stop_reason", "sense", *_TEXTS):
        runs[name] = runs.get(name, blank).astype(object).fillna("").astype(str)
    for name in _NUMBERS:
        runs[name] = runs.get(name, blank).astype(float)
    runs["seed"] = runs.get("seed", 0)
    runs["contradicted"] = runs.get("contradicted", blank).astype(str).str.lower() == "true"
    runs["solved"] = runs["status"].isin(PROVED) & ~runs["contradicted"]
    runs["seconds"] = runs["build_seconds"].fillna(0) + runs["solve_seconds"]
    runs["configuration"] = runs["configuration"].where(lambda it: it != "", runs["backend"])
    runs["configuration"] = _told_apart(runs)
    runs["entrant"] = (runs["approach"] + " on " + runs["configuration"]).str.removesuffix(" on ")
    return runs


def ratios(runs: "pd.DataFrame") -> "pd.Series":
    """Each solved run's time, as a multiple of the fastest on the same case; else NaN."""
    seconds = runs["seconds"].clip(lower=_SHORTEST_SECONDS).where(runs["solved"])
    return seconds / seconds.groupby([runs[name] for name in CASE]).transform("min")


def final_gaps(runs: "pd.DataFrame") -> "pd.Series":
    """From 0, where solved, to 1, which also stands for no solution, no bound and a false claim."""
    gaps = runs["gap"].clip(upper=1).fillna(1).mask(runs["contradicted"], 1.0)
    return gaps.mask(runs["solved"], 0.0)


def best_gaps(runs: "pd.DataFrame") -> "pd.Series":
    """Each solution's excess over the best value known or found, as a share of it; else NaN."""
    problem, sign = runs["problem"], np.where(runs["sense"] == "max", -1, 1)
    counts = np.isfinite(runs["objective"]) & ~runs["contradicted"] & ~problem.map(is_relaxed)
    found = (sign * runs["objective"]).where(counts)
    cases = [runs["instance"], runs["digest"], problem.mask(problem.map(is_pooled), "cluster")]
    best = np.fmin(found, sign * runs["known"]).groupby([*cases, runs["sense"]]).transform("min")
    return ((found - best) / best.abs()).mask(found - best <= TOLERANCE * best.abs(), 0.0)


def _told_apart(runs: "pd.DataFrame") -> list[str]:
    groups, marks = runs.groupby(["approach", "configuration"]), []
    for name, pattern in _VARIANTS.items():
        is_mixed = groups[name].transform("nunique", dropna=False) > 1
        is_stated = is_mixed & runs[name].notna() & (runs[name] != "")
        marks.append(runs[name].map(pattern.format).where(is_stated, ""))
    return [
        f"{name} ({', '.join(filter(None, own))})" if any(own) else name
        for name, *own in zip(runs["configuration"], *marks, strict=True)
    ]
