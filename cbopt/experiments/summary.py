"""`summarize`: a table of runs, condensed to the measures that papers print."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cbopt.errors import InputError
from cbopt.experiments import measures
from cbopt.experiments.table import COLUMNS, key_of, load
from cbopt.io.runs import FAILED, UNREADABLE, best_gaps, final_gaps, judged, ratios
from cbopt.problem.validation import as_real, check_choice

if TYPE_CHECKING:
    import pandas as pd

NODE_SHIFT = 100


def summarize(
    table: Any, *, shift: float = 1.0, penalty: float = 1.0, by: str | None = None
) -> "pd.DataFrame":
    """A row per approach and configuration, with counts, means and the spread over seeds.

    A run is `solved` if it proved its answer and nothing contradicts it. `sgm_seconds` is
    exp(mean(log(seconds + shift))) - shift, where any other run counts as `penalty` times its time
    limit. A measure that no run gives is NaN. `attrs["notes"]` defines each column.

    Args:
        table: What `compare` returned, or its file, or a list of such files.
        shift: Seconds. Differences well below it hardly count.
        penalty: 1 counts an unsolved run at its limit; 10 is PAR10.
        by: "instance" for a row per instance too, with its mean `objective` and `bound`.
    """
    import pandas as pd

    shift, penalty = as_real(shift, "shift"), as_real(penalty, "penalty", least=1)
    if by is not None:
        check_choice(by, "by", ("instance",))
    runs = judged(runs_of(table))
    limits = runs["time_limit"].fillna(runs["seconds"])
    runs["charged"] = runs["seconds"].where(runs["solved"], penalty * limits)
    runs["won"], runs["gap"] = ratios(runs) == 1, final_gaps(runs)
    runs["best_gap"] = best_gaps(runs)
    keys = [*filter(None, [by]), "approach", "configuration"]
    summary = pd.DataFrame(
        dict(zip(keys, names, strict=True))
        | _counts(group)
        | _means(group, shift)
        | {name: group[name].mean() for name in ("objective", "bound") if by}
        for names, group in runs.groupby(keys, sort=False)
    )
    order = {name: {it: at for at, it in enumerate(runs[name].unique())} for name in keys}
    summary = summary.sort_values(keys, key=lambda it: it.map(order[it.name]), ignore_index=True)
    summary.attrs = {"shift": shift, "penalty": penalty, "notes": _notes(runs, shift, penalty)}
    return summary


def runs_of(table: Any) -> Any:
    """Files become one table, in which a later file's run replaces the same run of an earlier."""
    import pandas as pd

    paths = [table] if isinstance(table, str | os.PathLike) else table
    if not isinstance(paths, list | tuple):
        return table
    for path in paths:
        if not (isinstance(path, str | os.PathLike) and Path(path).is_file()):
            raise InputError(f"There is no file {path!s:.200}.")
    rows = list({key_of(row): row for path in paths for row in load(path)}.values())
    measures.derive(rows)
    return pd.DataFrame(rows, columns=list(COLUMNS))


def shifted_geometric_mean(values: "pd.Series", shift: float) -> float:
    """Of the values that are there."""
    with np.errstate(divide="ignore"):
        logs = np.log(values.dropna().to_numpy(float) + shift)
    return max(math.exp(logs.mean()) - shift, 0.0) if len(logs) else math.nan


def _counts(runs: "pd.DataFrame") -> dict[str, int]:
    at_gap = (runs["stop_reason"] == "gap_limit") & ~runs["contradicted"]
    return {
        "runs": len(runs),
        "solved": int(runs["solved"].sum()),
        "wins": int(runs["won"].sum()),
        "at_gap": int(at_gap.sum()),
        "errors": int(runs["status"].isin(FAILED).sum()),
        "contradicted": int(runs["contradicted"].sum()),
    }


def _means(runs: "pd.DataFrame", shift: float) -> dict[str, float]:
    runs = runs[runs["problem"] != UNREADABLE]
    seeds = [shifted_geometric_mean(each, shift) for _, each in runs.groupby("seed")["charged"]]
    spread = seeds if len(seeds) > 1 else [math.nan]
    is_heuristic = runs["bound"].isna().all() and runs["objective"].notna().any()
    return {
        "sgm_seconds": shifted_geometric_mean(runs["charged"], shift),
        "sgm_best_seed": min(spread),
        "sgm_worst_seed": max(spread),
        "sgm_spent": shifted_geometric_mean(runs["seconds"], shift),
        "sgm_first_solution": shifted_geometric_mean(runs["first_solution_seconds"], shift),
        "sgm_nodes": shifted_geometric_mean(runs["nodes"], NODE_SHIFT),
        "mean_gap": math.nan if is_heuristic else runs["gap"].mean(),
        "mean_best_gap": runs["best_gap"].mean(),
        "mean_root_gap": runs["root_gap"].clip(upper=1).mean(),
        "mean_known_gap": runs["known_gap"].clip(-1, 1).mean(),
        "mean_primal_integral": runs["primal_integral"].mean(),
    }


def _notes(runs: "pd.DataFrame", shift: float, penalty: float) -> dict[str, str]:
    """What a reader must be told: of the study, and of each column by its name."""
    read = runs[runs["problem"] != UNREADABLE]
    size = f"{_counted(len(read[['instance', 'digest']].drop_duplicates()), 'instance')}, "
    size += _counted(runs["seed"].nunique(), "seed")
    if limits := [f"{limit:g}" for limit in sorted(runs["time_limit"].dropna().unique())]:
        size += f", a time limit of {' or '.join(limits)} s"
    if unread := list(runs.loc[runs["problem"] == UNREADABLE, "instance"].unique()):
        size += f". Unreadable, and so counted as errors but in no mean: {', '.join(unread)}"
    cases = read.groupby("entrant")[["instance", "digest", "seed"]]
    if len({frozenset(each.itertuples(index=False)) for _, each in cases}) > 1:
        size += ". The rows do not all cover the same instances and seeds"
    charge = "its time limit" if penalty == 1 else f"{penalty:g} times its time limit"
    return {
        "study": f"{size}.",
        "solved": "proved optimal, infeasible or unbounded, and not contradicted",
        "wins": "solved fastest, among the runs of the same problem and seed; a tie wins for each",
        "at_gap": "stopped at the gap that was asked for, and so not solved",
        "errors": "failed, crashed or killed",
        "contradicted": "at odds with a known value or another run, and so not solved",
        "sgm_seconds": f"shifted geometric mean of the seconds to build and solve, with a shift of "
        f"{shift:g} s; a run that is not solved counts as {charge}",
        "sgm_best_seed": "the least and the greatest such mean of a single seed",
        "sgm_spent": "the same mean of the seconds really spent",
        "sgm_first_solution": "the same mean of the seconds to the first solution, where one came",
        "sgm_nodes": f"shifted geometric mean with a shift of {NODE_SHIFT}, solved or not",
        "mean_gap": "mean gap between objective and bound at the end; at most 100% for a run, as "
        "for one that lacks either, and none for a heuristic that gives no bounds",
        "mean_best_gap": "mean excess of the solutions found over the best value known or found",
        "objective": "mean over the seeds that give one, as is the bound",
        "mean_root_gap": "mean gap of the LP relaxation to the best value known",
        "mean_known_gap": "mean gap of the solutions found to the known value",
        "mean_primal_integral": "mean primal integral up to the time limit, in seconds",
    }


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
