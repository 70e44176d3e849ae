"""Problem files: TOML that names a formulation, its data and the value to expect."""

import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.arrays import Floats
from cbopt.control.storage import PathLike
from cbopt.errors import BackendError, InputError, TooLargeError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.modeling import Model
from cbopt.problem.costs import Distances, cost_matrix, costs_of, rules_for
from cbopt.problem.objective import Objective
from cbopt.problem.pairs import SparseCosts, is_large
from cbopt.problem.rules import Rule, restored
from cbopt.problem.validation import (
    as_costs,
    as_count,
    as_points,
    as_real,
    as_weights,
    check_choice,
)

FORMAT = "cbopt-problem"
FORMAT_VERSION = 3
OBJECTIVE_KEYS = ("then", "slack", "max_load", "shares")
RULES_OF_VERSION_3 = ("moves", "together", "apart")
_ADDED_IN = {3: (*OBJECTIVE_KEYS, *RULES_OF_VERSION_3), 2: ("rules", "service", "layer", "crs")}


def _configuration(costs: Floats, k: Any, rules: Any) -> Model:
    if rules:
        raise InputError("The configuration formulation takes no rules.")
    return formulations.configuration(costs, k)


# Each formulation, with the problem that it states and its builder from (costs, k, rules=).
FORMULATIONS: dict[str, tuple[str, Callable[..., Model]]] = {
    "makespan": ("assign", lambda costs, _, **more: formulations.makespan(costs, **more)),
    "facility_location": ("locate", formulations.facility_location),
    "p_median": ("p_median", formulations.p_median),
    "configuration": ("locate", _configuration),
}

_MAX_FILE_BYTES = 20_000_000
_SOURCES = {
    "costs": (),
    "points": ("sites", "p", "metric", "weights", "service"),
    "file": ("p", "layout", "layer", "crs"),
    "generator": ("times",),
}


@dataclass(frozen=True, eq=False)
class ProblemFile:
    name: str
    problem: str
    formulation: str
    costs: Any  # an array, or `Distances` where that would be large
    k: int | None
    strengthen: bool
    relax: bool
    expected: float | None
    files: tuple[Path, ...]  # all that was read
    rules: tuple[Rule, ...] = ()
    objective: Mapping[str, Any] = field(default_factory=dict)  # by `OBJECTIVE_KEYS`

    def model(self, **solving: Any) -> Model:
        """A slack is a share of the least heaviest load, so with one, the model without it is
        solved first, with these arguments."""
        objective = dict(self.objective)
        if (slack := objective.pop("slack", None)) is None:
            return self._model(objective)
        if self.k is None and self.problem != "assign":
            raise InputError("In a problem file, slack needs k.")
        slack, _ = as_real(slack, "slack"), self._model(objective)  # which checks the others
        first = self._model({key: objective[key] for key in objective.keys() & {"shares"}})
        if (solution := first.solve(**solving)).status == "infeasible":
            return first
        if not solution.has_values:
            raise BackendError("No heaviest load was found in time, for slack to be a share of.")
        budget = Objective(slack=slack, max_load=objective.get("max_load"))
        most = budget.budget(solution.objective, is_exact=False)
        return self._model(objective | {"max_load": most})

    def _model(self, objective: dict[str, Any]) -> Model:
        switches = {"strengthen": self.strengthen, "relax": self.relax}
        return build_model(
            self.formulation, self.costs, self.k, **switches, rules=self.rules, **objective
        )


def build_model(
    formulation: str,
    costs: Any,
    k: int | None,
    *,
    strengthen: bool,
    relax: bool,
    rules: Any = None,
    **objective: Any,
) -> Model:
    """With `max_load` and no k, `facility_location` first makes the number of sites least."""
    if strengthen and formulation != "facility_location":
        raise InputError("Only facility_location can be strengthened.")
    is_balanced = formulation in ("makespan", "facility_location")
    for name in objective:
        if name == "slack" or not is_balanced:
            raise InputError(f"The {formulation} formulation cannot honour {name}.")
    is_fewest = formulation == "facility_location" and k is None and "max_load" in objective
    if is_fewest and any(rule.kind == "capacity" and _needs_k(rule) for rule in rules or ()):
        raise InputError("A model of the fewest sites cannot honour at_least or within; give k.")
    if isinstance(costs, Distances):  # a model needs the matrix, so see first whether it can be
        table = costs_of(costs)
        pairs = len(table.values) if isinstance(table, SparseCosts) else table.size
        formulations.check_model_fits(pairs, "cbopt locate or cbopt assign")
        costs, rules = np.asarray(costs), rules_for(costs, rules, is_held=True)
    more = objective | ({"strengthen": True} if strengthen else {})
    model = FORMULATIONS[formulation][1](
        costs, costs.shape[1] if is_fewest else k, rules=rules, **more
    )
    if is_fewest:
        model.minimize(model.variables["y"].sum(), then=[model.objective])
    return model.relax() if relax else model


def _needs_k(capacity: Any) -> bool:
    return capacity.at_least is not None or capacity.within is not None


def read_toml(
    path: PathLike, format_name: str, version: int, keys: Collection[str]
) -> dict[str, Any]:
    """A TOML file of this format, of any version up to `version`, without the key `format`."""
    path = Path(path)
    try:
        if (size := path.stat().st_size) > _MAX_FILE_BYTES:
            raise TooLargeError(
                f"{path.name} is {size / 1e6:,.0f} MB, and the limit is "
                f"{_MAX_FILE_BYTES / 1e6:.0f} MB; "
                'move its numbers to a data file, and name that with file = "...".'
            )
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None
    if content.pop("format", None) != format_name:
        raise InputError(f'{path.name} must begin with format = "{format_name}".')
    if (stated := content.get("version")) not in range(1, version + 1):
        raise InputError(
            f"{path.name} has version = {stated!r}, and this cbopt reads "
            + ("version 1." if version == 1 else f"versions 1 to {version}.")
        )
    return checked_keys(content, ("version", *keys), path.name)


def check_version(
    path: Path, version: int, used: Collection[str], added_in: Mapping[int, Collection[str]]
) -> None:
    """A file may not claim a version whose readers would not know all that it holds."""
    for later, added in sorted(added_in.items(), reverse=True):
        if version < later and (newer := set(added) & set(used)):
            raise InputError(f"{path.name} has {min(newer)}, and so needs version = {later}.")


def checked_keys(table: Any, keys: Collection[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table.")
    if unknown := [key for key in table if key not in keys]:
        raise InputError(
            f"{where} has the unknown key {unknown[0]!r}; it may have {', '.join(keys)}."
        )
    return table


def read_problem(path: PathLike) -> ProblemFile:
    path = Path(path)
    keys = ("name", "description", "problem", "formulation", "data", "parameters", "expected")
    content = read_toml(path, FORMAT, FORMAT_VERSION, (*keys, "rules"))
    check_choice(formulation := content.get("formulation"), "formulation", FORMULATIONS)
    problem = FORMULATIONS[str(formulation)][0]
    if content.get("problem", problem) != problem:
        raise InputError(f'The {formulation} formulation states problem = "{problem}".')
    parameters = checked_keys(
        content.get("parameters", {}), ("k", "strengthen", "relax", *OBJECTIVE_KEYS), "[parameters]"
    )
    switches = [parameters.get(name, False) for name in ("strengthen", "relax")]
    if not all(isinstance(switch, bool) for switch in switches):
        raise InputError("strengthen and relax must be true or false.")
    expected = checked_keys(content.get("expected", {}), ("objective",), "[expected]").get(
        "objective"
    )
    data, k = content.get("data"), parameters.get("k")
    if not isinstance(data, dict) or len(sources := [key for key in _SOURCES if key in data]) != 1:
        raise InputError(f"[data] must have exactly one of {', '.join(_SOURCES)}.")
    checked_keys(data, (sources[0], *_SOURCES[sources[0]]), "[data]")
    files = (path, path.parent / str(data["file"])) if "file" in data else (path,)
    rules: Sequence[Rule] = restored(content.get("rules", []))
    used = {*content, *data, *parameters, *(rule.kind for rule in rules)}
    check_version(path, content["version"], used, _ADDED_IN)
    costs, rules = _posed(rules, data, files[-1], k)
    return ProblemFile(
        str(content.get("name", path.stem)),
        problem,
        str(formulation),
        costs,
        k,
        switches[0],
        switches[1],
        None if expected is None else as_real(expected, "objective"),
        files,
        tuple(rules),
        {key: parameters[key] for key in OBJECTIVE_KEYS if key in parameters},
    )


def _posed(
    rules: Sequence[Rule], data: dict[str, Any], file: Path, k: Any
) -> tuple[Any, Sequence[Rule]]:
    """The costs, and the rules with what those do not show: `Connected` gets the places, and a
    reach the distances, where powers, weights or service make the costs another thing."""
    if "file" in data:
        matrix, points = read_costs(file, _reading(data), p=data.get("p", 1))
        return matrix.costs, matrix.told(rules, points)
    if "points" not in data:
        return _costs(data, k), rules
    distances = Distances(**data)
    is_held = not is_large(*distances.shape)
    rules = rules_for(distances, rules, is_held=is_held)
    return np.asarray(distances) if is_held else distances, rules


def _reading(data: dict[str, Any]) -> ReadOptions:
    layer, crs = (str(data[key]) if key in data else None for key in ("layer", "crs"))
    return ReadOptions(layout=data.get("layout"), layer=layer, crs=crs)


def _costs(data: dict[str, Any], k: Any) -> Floats:
    if "costs" in data:
        return as_costs(data["costs"])
    check_choice(data["generator"], "generator", ("gap_instance", "hardness_reduction"))
    if data["generator"] == "gap_instance":
        return formulations.gap_instance(k)
    # Proposition 1.13: job j becomes the point sqrt(time j) on a line, and every centre is 0.
    times = as_points(data.get("times", ()), "times")[:, 0]
    formulations.check_model_fits(len(times) * as_count(k, "k"), "cbopt assign")
    return cost_matrix(np.sqrt(as_weights(times, len(times), "times")), np.zeros(k), p=2)
