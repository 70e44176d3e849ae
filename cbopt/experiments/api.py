"""`compare`: every approach on every instance, backend and seed."""

import os
import time
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbopt.backends.registry import find_backend
from cbopt.control import ProgressOption, Run
from cbopt.control.deadline import POLL_SECONDS
from cbopt.control.storage import PathLike, check_writable
from cbopt.errors import InputError
from cbopt.experiments import table
from cbopt.experiments.instances import load_instance, named_sources
from cbopt.experiments.trials import Instance, Trial, run_trial
from cbopt.io.problem_files import FORMULATIONS, read_toml
from cbopt.problem.validation import as_count, as_real, as_run, check_choice

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "cbopt-experiment"
FORMAT_VERSION = 1

_METHODS = {
    "assign": ("auto", "lp", "milp", "scheme"),
    "locate": ("auto", "milp", "exact"),
    "cluster": ("auto", "sampling", "exact"),
    "model": (),
}
_FORMULATIONS = {
    "assign": ("makespan",),
    "locate": ("facility_location", "p_median"),
    "cluster": (),
    "model": ("model",),
}
_PROBLEM_KEYS = ("instances", "problem", "k", "p", "layout")
_FILE_KEYS = (
    *_PROBLEM_KEYS,
    "formulations",
    "methods",
    "backends",
    "seeds",
    "time_limit",
    "threads",
)


def compare(
    instances: Any,
    *,
    problem: str | None = None,
    k: int | None = None,
    p: float | None = None,
    layout: str | None = None,
    formulations: Iterable[str] = (),
    methods: Iterable[str] = (),
    backends: Iterable[str] = ("highs",),
    seeds: Iterable[int] = (0,),
    time_limit: float = 60,
    threads: int = 1,
    output: PathLike | None = None,
    client: Any = None,
    progress: ProgressOption = None,
    rules: Any = None,
) -> "pd.DataFrame":
    """Run instances x (formulations and methods) x backends x seeds, and return a row for each.

    Every run has a process of its own and a hard limit, so a hang or a crash is one row. Ctrl-C
    returns the rows that are finished.

    Args:
        instances: A list, or a mapping by name, of arrays, `Model`s and files.
        problem: What arrays and data files pose: "assign", "locate" or "cluster". By default it is
            "locate" if there is a k, and "assign" if not.
        layout: "points", "matrix" or "long", for data files that do not show which they hold.
        formulations: "makespan", "facility_location", "p_median", or "model" for a `Model` or its
            file; each may be followed by "+strengthen" and "+relax". Those that do not fit an
            instance are skipped for it. With no formulation or method, the plain one is run.
        methods: The `method`s of the problem's own call, such as "auto".
        output: A CSV file, rewritten after each run. Runs that it already holds are not repeated.
        client: A Dask client, over whose workers the runs are spread.
        rules: Rules for every instance, besides those that a problem file states.
    """
    import pandas as pd  # not at the top, where every run's process would load it too

    run = as_run(progress=progress, client=client)
    sources = named_sources(instances)
    if output is not None:
        if Path(output).suffix.lower() != ".csv":
            raise InputError(f"The experiment table is a .csv file, unlike {output}.")
        check_writable(
            output, [each for each in sources.values() if isinstance(each, str | os.PathLike)]
        )
    loaded = [
        load_instance(name, source, problem, k, p, layout, rules)
        for name, source in sources.items()
    ]
    settings = (as_real(time_limit, "time_limit", strict=True), as_count(threads, "threads"))
    trials = [
        Trial(
            instance,
            approach,
            is_method,
            find_backend(backend),
            as_count(seed, "seed", least=0),
            *settings,
        )
        for (instance, approach, is_method), backend, seed in product(
            _pairings(loaded, _listed(formulations), _listed(methods)),
            _listed(backends),
            _listed(seeds),
        )
    ]
    rows = {table.key_of(row): row for row in ([] if output is None else table.load(output))}
    keys = [table.key_of(_identity(trial)) for trial in trials]
    pending = [trial for trial, key in zip(trials, keys, strict=True) if key not in rows]

    def work() -> None:
        for trial, outcome in _outcomes(pending, run):
            row = table.new_row(_identity(trial) | outcome)
            rows[table.key_of(row)] = row
            table.flag_contradictions(list(rows.values()))
            if output is not None:
                table.save(output, list(rows.values()))

    run.execute(work)
    frame = pd.DataFrame([rows[key] for key in keys if key in rows], columns=list(table.COLUMNS))
    frame.attrs["pending"] = len(keys) - len(frame)
    return frame


def is_experiment_file(path: Path) -> bool:
    return (
        path.suffix.lower() == ".toml" and path.is_file() and FORMAT.encode() in path.read_bytes()
    )


def read_experiment(path: PathLike) -> dict[str, Any]:
    """The arguments of `compare` that an experiment file states. Its paths are relative to it."""
    content = read_toml(path, FORMAT, FORMAT_VERSION, _FILE_KEYS)
    del content["version"]
    names = content.get("instances")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{Path(path).name} must list its files in instances = [...].")
    return content | {"instances": [Path(path).parent / name for name in names]}


def _listed(values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return list(dict.fromkeys(values)) if is_many else [values]


def _pairings(
    instances: list[Instance], formulations: list[str], methods: list[str]
) -> list[tuple[Instance, str, bool]]:
    for formulation in formulations:
        name, *switches = str(formulation).split("+")
        check_choice(name, "A formulation", (*FORMULATIONS, "model"))
        for switch in switches:
            allowed = ("relax", "strengthen") if name == "facility_location" else ("relax",)
            check_choice(switch, f"What follows {name}+", allowed)
    pairings = []
    for instance in instances:
        own_formulations, own_methods = _FORMULATIONS[instance.problem], _METHODS[instance.problem]
        chosen = [(name, False) for name in formulations if name.split("+")[0] in own_formulations]
        chosen += [(name, True) for name in methods if name in own_methods]
        if not formulations and not methods:
            chosen = [(own_formulations[0], False) if own_formulations else ("auto", True)]
        if not chosen:
            raise InputError(
                f"Nothing listed fits {instance.name}; it takes "
                f"{', '.join(own_formulations + own_methods)}."
            )
        pairings += [(instance, *approach) for approach in chosen]
    if not pairings:
        raise InputError("There are no instances to compare.")
    if unused := set(formulations + methods) - {approach for _, approach, _ in pairings}:
        raise InputError(f"{unused.pop()!r} fits none of the instances.")
    return pairings


def _identity(trial: Trial) -> table.Row:
    problem = trial.instance.problem
    if "+relax" in trial.approach or trial.approach == "p_median":  # it has an optimum of its own
        problem = trial.approach
    return {
        "instance": trial.instance.name,
        "digest": trial.instance.digest,
        "problem": problem,
        "approach": trial.approach,
        "backend": trial.backend.name,
        "seed": trial.seed,
        "time_limit": trial.time_limit,
        "threads": trial.threads,
    }


def _outcomes(trials: list[Trial], run: Run) -> Iterator[tuple[Trial, dict[str, Any]]]:
    if (client := run.workers.client) is None:
        for at, trial in enumerate(trials, 1):
            what = f"{trial.instance.name}, {trial.approach} on {trial.backend.name}"
            run.report(f"run {at} of {len(trials)}: {what}")
            if (outcome := run_trial(trial, lambda: run.stopped)) is None:
                return
            yield trial, outcome
        return
    waiting = {client.submit(run_trial, trial, pure=False): trial for trial in trials}
    while waiting and not run.stopped:
        run.report(f"{len(trials) - len(waiting)} of {len(trials)} runs done")
        time.sleep(POLL_SECONDS)
        for future in [future for future in waiting if future.done()]:
            yield waiting.pop(future), future.result()
    client.cancel(list(waiting))
