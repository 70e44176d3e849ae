"""`compare`: every approach on every instance, configuration and seed."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbopt.control import ProgressOption, Run
from cbopt.control.deadline import POLL_SECONDS
from cbopt.control.storage import PathLike, check_writable
from cbopt.errors import InputError
from cbopt.experiments import table
from cbopt.experiments.approaches import approaches_of
from cbopt.experiments.configurations import configured
from cbopt.experiments.instances import PROBLEMS, Instance, Posing, load_instance
from cbopt.experiments.known import known_file, known_values
from cbopt.experiments.sources import EXPERIMENT_FORMAT, as_path, named_sources
from cbopt.experiments.study import Ledger, Trial, planned
from cbopt.experiments.trials import dismiss_idle_children, run_remotely, run_trial
from cbopt.io.options import FILE_FLAGS, ReadOptions
from cbopt.io.problem_files import (
    OBJECTIVE_KEYS,
    RULES_OF_VERSION_3,
    check_version,
    checked_keys,
    read_toml,
)
from cbopt.problem.rules import listed, restored
from cbopt.problem.validation import as_count, as_run, check_choice

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 3

_VERSION_1_KEYS = (
    *("instances", "problem", "k", "p", "layout", "formulations", "methods", "backends", "seeds"),
    *("time_limit", "threads"),
)
_ADDED_IN_VERSION_2 = ("configurations", "known", "rules", "reading")
_ADDED_IN_VERSION_3 = ("a list of k", *OBJECTIVE_KEYS, *RULES_OF_VERSION_3)
_UNSTATED = ("highs",)


def compare(
    instances: Any,
    *,
    problem: str | None = None,
    k: int | Iterable[int] | None = None,
    p: float | None = None,
    layout: str | None = None,
    formulations: Any = (),
    methods: Any = (),
    backends: Iterable[str] = _UNSTATED,
    seeds: Iterable[int] = (0,),
    time_limit: float = 60,
    threads: int = 1,
    output: PathLike | None = None,
    client: Any = None,
    progress: ProgressOption = None,
    rules: Any = None,
    configurations: Mapping[str, Mapping[str, Any]] | None = None,
    known: Any = None,
    reading: Mapping[str, Any] | None = None,
    shares: Any = None,
    then: str | None = None,
    slack: float | None = None,
    max_load: float | None = None,
) -> "pd.DataFrame":
    """Run instances x (formulations and methods) x configurations x seeds: a row for each.

    Runs take place in a child process under a hard limit, so a hang or a crash is one row, and an
    instance that cannot be read is a row of errors. Ctrl-C returns the rows that are finished.
    What is left out is logged as a warning, and how files were read as information.

    Args:
        instances: A list, or a mapping by name, of arrays, `Model`s and files. A list may hold
            folders and globs.
        problem: What arrays and data files pose: "assign", "locate" or "cluster". By default it is
            "locate" if there is a k, and "assign" if not. With "own", instances may be anything,
            and reach your own functions as they are.
        k: The number of sites or clusters. With a list, an instance is posed for each, under a name
            such as "towns k=3".
        layout: "points", "matrix" or "long", for data files that do not show which they hold.
        formulations: A list, or a mapping by name, of "makespan", "facility_location", "p_median",
            "model" for a `Model` or its file, and functions from the data and k to a `Model`.
            "+strengthen" and "+relax" may follow a name. Those that do not fit an instance are
            skipped for it. With no formulation or method, the plain one is run.
        methods: Likewise, of the `method`s of the problem's own call, such as "auto"; of
            "sampling+milp" and "pool"; and of functions that return a result or labels.
        output: A CSV file, rewritten after each run. Runs that it already holds are not repeated.
        client: A Dask client, over whose workers the runs are spread.
        rules: Rules for every instance, besides those that a problem file states.
        configurations: By name, any of "backend", "options", "gap", "threads" and "time_limit".
            One without a backend runs on each of `backends`.
        known: Optima by instance, or a table or a MIPLIB .solu file of them.
        reading: The command line's flags for data files, such as {"weight": "population"}.
        shares, then, slack, max_load: As in `cluster`, for every instance. With `max_load` and no
            `slack`, a run's objective is what `then` names. Formulations take no `slack`.
    """
    import pandas as pd  # not at the top, where every run's process would load it too

    k = _listed(k) if isinstance(k, Iterable) and not isinstance(k, str) else k
    run = as_run(progress=progress, client=client)
    approaches = approaches_of(formulations, methods)
    stated_backends = None if backends is _UNSTATED else _listed(backends)
    chosen = configured(configurations, stated_backends, time_limit, threads)
    seeds = [as_count(seed, "seed", least=0) for seed in _listed(seeds)]
    if not seeds:
        raise InputError("There are no seeds to run.")
    if problem is not None:
        check_choice(problem, "problem", PROBLEMS)
    elif any(each.base in ("sampling", "pool") for each in approaches):
        problem = "cluster"
    stated = {"then": then, "slack": slack, "max_load": max_load, "shares": shares}
    objective = {name: value for name, value in stated.items() if value is not None}
    posing = Posing(problem, None, p, _read_options(reading, layout), listed(rules), objective)

    known_path = known_file(known)[0]
    sources = named_sources(instances, list(filter(None, [as_path(output), known_path])))
    if output is not None:
        if Path(output).suffix.lower() != ".csv":
            raise InputError(f"The experiment table is a .csv file, unlike {output}.")
        inputs = [*map(as_path, sources.values()), known_path, *posing.reading.files]
        check_writable(output, filter(None, inputs))
    loaded, sources = _loaded(sources, posing, k)
    # A value that goes by a file's name cannot be meant for each k.
    named = dict.fromkeys(sources) if len(_listed(k)) > 1 else sources
    values = None if known is None else known_values(known, named)
    earlier = [] if output is None else table.load(output)
    ledger = Ledger(planned(loaded, approaches, chosen, seeds), earlier, sources)
    ledger.learn(values)

    def save() -> None:
        if output is not None and ledger.rows:
            table.save(output, list(ledger.rows.values()))

    def work() -> None:
        try:
            save()
            for trial, outcome in _outcomes(ledger.pending(), run):
                ledger.record(trial, outcome)
                save()
        finally:
            dismiss_idle_children()

    run.execute(work)
    frame = pd.DataFrame(ledger.finished(), columns=list(table.COLUMNS))
    frame.attrs["pending"] = len(ledger.trials) - len(frame)
    return frame


def read_experiment(path: PathLike) -> dict[str, Any]:
    """The arguments of `compare` that an experiment file states. Its paths are relative to it."""
    path, keys = Path(path), (*_VERSION_1_KEYS, *_ADDED_IN_VERSION_2, *OBJECTIVE_KEYS)
    content = read_toml(path, EXPERIMENT_FORMAT, FORMAT_VERSION, keys)
    if "rules" in content:
        content["rules"] = restored(content["rules"])
    used = {*content, *(rule.kind for rule in content.get("rules", ()))}
    used |= {"a list of k"} if isinstance(content.get("k"), list) else set()
    added_in = {2: _ADDED_IN_VERSION_2, 3: _ADDED_IN_VERSION_3}
    check_version(path, content.pop("version"), used, added_in)
    names = content.get("instances")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{path.name} must list its files in instances = [...].")

    def located(approach: Any) -> Any:
        if isinstance(approach, dict):
            return {name: located(each) for name, each in approach.items()}
        if isinstance(approach, list):
            return list(map(located, approach))
        return str(path.parent / approach) if ".py:" in str(approach) else approach

    content["instances"] = [path.parent / name for name in names]
    for key in content.keys() & {"formulations", "methods"}:
        content[key] = located(content[key])
    if isinstance(content.get("known"), str):
        content["known"] = path.parent / content["known"]
    if isinstance(reading := content.get("reading"), dict):
        for key in reading.keys() & FILE_FLAGS:
            reading[key] = str(path.parent / str(reading[key]))
    return content


def _loaded(
    sources: dict[str, Any], posing: Posing, k: Any
) -> tuple[list[Instance], dict[str, Any]]:
    """The instances, and their sources by name. One that takes no k, like a model, comes once."""
    if k == []:
        raise InputError("There is no k to run.")
    found = {}
    for name, source in sources.items():
        for each in k if isinstance(k, list) else [k]:
            instance = load_instance(name, source, posing._replace(k=each))
            if isinstance(k, list) and (instance.fault or "k" in instance.arguments):
                instance = replace(instance, name=f"{name} k={each}")
            found[instance.name] = instance, source
    return [it for it, _ in found.values()], {name: it for name, (_, it) in found.items()}


def _read_options(reading: Any, layout: str | None) -> ReadOptions:
    stated = checked_keys({} if reading is None else reading, vars(ReadOptions()), "reading")
    repeatable = [name for name in stated if getattr(ReadOptions, name) == ()]
    options = ReadOptions.restored(stated | {name: _listed(stated[name]) for name in repeatable})
    if options is None:
        raise InputError(f"reading has a value of another type than its flag takes: {stated}.")
    return replace(options, layout=layout or options.layout)


def _listed(values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return list(dict.fromkeys(values)) if is_many else [values]


def _outcomes(trials: list[Trial], run: Run) -> Iterator[tuple[Trial, dict[str, Any]]]:
    if (client := run.workers.client) is None:
        for at, trial in enumerate(trials, 1):
            run.report(f"run {at} of {len(trials)}: {trial}")
            if (outcome := run_trial(trial, lambda: run.stopped)) is None:
                return
            yield trial, outcome
        return
    waiting = {client.submit(run_remotely, trial, pure=False): trial for trial in trials}
    while waiting and not run.stopped:
        run.report(f"{len(trials) - len(waiting)} of {len(trials)} runs done")
        time.sleep(POLL_SECONDS)
        for future in [future for future in waiting if future.done()]:
            yield waiting.pop(future), future.result()
    client.cancel(list(waiting))
