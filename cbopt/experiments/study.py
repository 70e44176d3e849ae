"""Which runs a study consists of, and which of them its table holds already."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from cbopt.errors import InputError
from cbopt.experiments import measures, table
from cbopt.experiments.approaches import Approach, default_for, offered_for
from cbopt.experiments.configurations import Configuration
from cbopt.experiments.instances import Instance
from cbopt.experiments.known import Known
from cbopt.experiments.sources import as_path, names_of
from cbopt.experiments.table import Row
from cbopt.io.runs import UNREADABLE

_NOT_SETTINGS = ("instance", "digest", "problem", "seed", "configuration", "backend")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Trial:
    instance: Instance
    approach: Approach
    configuration: Configuration
    seed: int
    solves_relaxation: bool = False  # one run does, for all of the same model

    def __str__(self) -> str:
        return (
            f"{self.instance.name}, {self.approach.name} on {self.configuration.name}".removesuffix(
                " on "
            )
        )

    def row(self, outcome: Mapping[str, Any] | None = None) -> Row:
        instance, approach, configuration = self.instance, self.approach, self.configuration
        problem = UNREADABLE if instance.fault else approach.problem(instance.problem, self.seed)
        label = configuration.backend_label
        identity = {
            "instance": instance.name,
            "digest": instance.digest,
            "problem": problem,
            "approach": approach.name,
            "definition": "" if approach.definition == approach.name else approach.definition,
            "configuration": configuration.name,
            "backend": configuration.backend.name if label is None else label,
            "seed": self.seed,
            "time_limit": configuration.time_limit,
            "threads": configuration.threads,
            "target_gap": math.nan if configuration.gap is None else configuration.gap,
            "options": configuration.options_text,
        }
        return table.new_row(identity | dict(outcome or {}))


def planned(
    instances: list[Instance],
    approaches: list[Approach],
    configurations: list[Configuration],
    seeds: list[int],
) -> list[Trial]:
    pairs = _fitting(instances, approaches)
    used = list({approach.name: approach for _, approach in pairs}.values())
    skipped = [
        (approach, configuration)
        for approach, configuration in product(used, configurations)
        if approach.uses_backend and not all(map(approach.takes, configuration.tuning))
    ]
    for approach in used:
        if names := list(dict.fromkeys(it.name for each, it in skipped if each is approach)):
            fault = f"{approach.name} takes no gap or options, and so cannot run under "
            if all((approach, each) in skipped for each in configurations):
                raise InputError(f"{fault}any configuration; add one without them.")
            _log.warning("%s%s.", fault, ", ".join(names))
    return [
        Trial(instance, approach, configuration, seed)
        for instance, approach in pairs
        for configuration, seed in product(_distinct(approach, configurations), seeds)
        if (approach, configuration) not in skipped
    ]


def _distinct(approach: Approach, configurations: list[Configuration]) -> list[Configuration]:
    """A method that takes no backend runs once for each set of the settings that reach it."""
    if approach.uses_backend:
        return configurations
    found: dict[tuple[Any, ...], Configuration] = {}
    for each in configurations:
        gap = each.gap if approach.takes("gap") else None
        options = each.options if approach.takes("options") else {}
        each = replace(each, gap=gap, options=options, backend_label="")
        threads = approach.takes("threads") and each.threads
        found.setdefault((each.time_limit, threads, gap, each.options_text), each)
    return [replace(it, name="") if len(found) == 1 else it for it in found.values()]


def _labelled_as_before(trials: list[Trial], earlier: list[Row]) -> list[Trial]:
    """Earlier releases put a method that takes no backend under one. Its rows still count."""

    def settings(row: Row) -> tuple[Any, ...]:
        return table.key_of(row | dict.fromkeys(_NOT_SETTINGS, ""))

    labels = {settings(row): (row["configuration"], row["backend"]) for row in reversed(earlier)}
    relabelled = []
    for trial in trials:
        if not trial.approach.uses_backend and (found := labels.get(settings(trial.row()))):
            configuration = replace(trial.configuration, name=found[0], backend_label=found[1])
            trial = replace(trial, configuration=configuration)
        relabelled.append(trial)
    return relabelled


def _fitting(
    instances: list[Instance], approaches: list[Approach]
) -> list[tuple[Instance, Approach]]:
    """An instance that cannot be run gets every approach. If none can, the study is at fault."""
    problems = dict.fromkeys(each.problem for each in instances if not each.fault)
    chosen = {
        problem: [each for each in approaches if each.fits(problem)]
        if approaches
        else [default_for(problem)]
        for problem in problems
    }
    instances = [
        each if each.fault or chosen[each.problem] else _without_approach(each)
        for each in instances
    ]
    used = {approach.name: approach for each in chosen.values() for approach in each}
    if not used:
        raise InputError(instances[0].fault if instances else "There are no instances.")
    if unused := [each.name for each in approaches if each.name not in used]:
        faults = [f" {each.fault}" for each in instances if each.fault]
        raise InputError(f"{unused[0]!r} fits none of the instances.{''.join(faults[:1])}")
    chosen[UNREADABLE] = list(used.values())
    return [(instance, approach) for instance in instances for approach in chosen[instance.problem]]


def _without_approach(instance: Instance) -> Instance:
    fault = f"Nothing listed fits {instance.name}; it takes {offered_for(instance.problem)}."
    return Instance(instance.name, UNREADABLE, fault=fault)


def _deepen_definitions(rows: list[Row], approaches: set[Approach]) -> None:
    """Rows of an earlier release still count, and from now on an edited attribute is noticed."""
    for approach in sorted(approaches, key=lambda each: each.name):
        former = approach.shallow_definition
        own = [it for it in rows if (it["approach"], it["definition"]) == (approach.name, former)]
        if own and approach.function and former != approach.definition:
            _log.warning(
                "The table's runs of %s do not record the objects that it reads. They are kept; "
                "delete their rows if you have edited those objects since.",
                approach.name,
            )
            for row in own:
                row["definition"] = approach.definition
                row["problem"] = row["problem"].replace(former, approach.definition)


class Ledger:
    """The rows of a study, among those that earlier studies left in the same table."""

    def __init__(self, trials: list[Trial], earlier: list[Row], sources: Mapping[str, Any]) -> None:
        _deepen_definitions(earlier, {trial.approach for trial in trials})
        trials = _labelled_as_before(trials, earlier)
        self.trials = {table.key_of(trial.row()): trial for trial in trials}
        self.rows: dict[tuple[Any, ...], Row] = {}
        self.known: dict[tuple[Any, ...], Known] = {}
        # A file's name in the table grows when a namesake joins the study.
        renamed = {
            (former, trial.instance.digest): trial.instance.name
            for trial in trials
            if (path := as_path(sources[trial.instance.name])) is not None
            for former in names_of(path)
            if former not in sources
        }
        for row in earlier:
            row["instance"] = renamed.get((row["instance"], row["digest"]), row["instance"])
            if row["problem"] != UNREADABLE or row["instance"] not in sources:  # else it is reread
                self.rows[table.key_of(row)] = row
        for key, trial in self.trials.items():
            if trial.instance.fault:
                self.rows[key] = trial.row({"status": "error", "message": trial.instance.fault})

    def learn(self, known: Mapping[str, Known] | None) -> None:
        """Without new values, those that the table has stay, and hold for new runs of the same."""
        stored = {
            (row["digest"], row["problem"]): Known(row["known_status"], row["known"])
            for row in self.rows.values()
            if row["known_status"]
        }
        balanced = {it.instance for it in self.trials.values() if it.approach.base != "p_median"}
        for key, trial in self.trials.items():
            instance = trial.instance
            if known is None:
                self.known[key] = stored.get((instance.digest, trial.row()["problem"]), Known(""))
            # A value is a p-median's only where that is all that the study solves.
            elif trial.approach.base != "p_median" or instance not in balanced:
                self.known[key] = known.get(instance.name, Known(""))
        self._derive(list(self.rows))

    def pending(self) -> list[Trial]:
        relaxed = {
            measures.model_of(row) for row in self.rows.values() if not math.isnan(row["lp_value"])
        }
        trials = []
        for trial in (trial for key, trial in self.trials.items() if key not in self.rows):
            model = measures.model_of(trial.row())
            trials.append(replace(trial, solves_relaxation=model not in relaxed))
            relaxed.add(model)
        return trials

    def record(self, trial: Trial, outcome: Mapping[str, Any]) -> None:
        row = trial.row(outcome)
        self.rows[table.key_of(row)] = row
        self._derive([key for key, each in self.rows.items() if each["digest"] == row["digest"]])

    def finished(self) -> list[Row]:
        return [self.rows[key] for key in self.trials if key in self.rows]

    def _derive(self, keys: list[tuple[Any, ...]]) -> None:
        for key in self.known.keys() & keys:
            self.rows[key]["known_status"], self.rows[key]["known"] = self.known[key]
        measures.derive(self.rows[key] for key in keys)
