"""Problem files: TOML that names a formulation, its data and the value to expect."""

import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.arrays import Floats
from cbopt.control.storage import PathLike
from cbopt.errors import InputError, TooLargeError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.modeling import Model
from cbopt.problem.costs import cost_matrix
from cbopt.problem.rules import Connected, Rule, in_distances, in_places, restored
from cbopt.problem.validation import (
    as_costs,
    as_count,
    as_points,
    as_real,
    as_weights,
    check_choice,
)

FORMAT = "cbopt-problem"
FORMAT_VERSION = 2
_ADDED_IN_VERSION_2 = {"rules", "service", "layer", "crs"}


def _configuration(costs: Floats, k: Any, rules: Any) -> Model:
    if rules:
        raise InputError("The configuration formulation takes no rules.")
    return formulations.configuration(costs, k)


# Each formulation, with the problem that it states and its builder from (costs, k, rules=).
FORMULATIONS: dict[str, tuple[str, Callable[..., Model]]] = {
    "makespan": ("assign", lambda costs, _, rules: formulations.makespan(costs, rules=rules)),
    "facility_location": ("locate", formulations.facility_location),
    "p_median": ("p_median", formulations.p_median),
    "configuration": ("locate", _configuration),
}

_COST_KEYS = {"p", "weights", "service"}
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
    costs: Floats
    k: int | None
    strengthen: bool
    relax: bool
    expected: float | None
    files: tuple[Path, ...]  # all that was read
    rules: tuple[Rule, ...] = ()

    def model(self) -> Model:
        return build_model(
            self.formulation,
            self.costs,
            self.k,
            strengthen=self.strengthen,
            relax=self.relax,
            rules=self.rules,
        )


def build_model(
    formulation: str,
    costs: Floats,
    k: int | None,
    *,
    strengthen: bool,
    relax: bool,
    rules: Any = None,
) -> Model:
    if strengthen and formulation != "facility_location":
        raise InputError("Only facility_location can be strengthened.")
    if strengthen:
        model = formulations.facility_location(
            costs, as_count(k, "k"), strengthen=True, rules=rules
        )
    else:
        model = FORMULATIONS[formulation][1](costs, k, rules=rules)
    return model.relax() if relax else model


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
        content.get("parameters", {}), ("k", "strengthen", "relax"), "[parameters]"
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
    if content["version"] == 1 and (newer := _ADDED_IN_VERSION_2 & {*content, *data}):
        raise InputError(f"{path.name} has {min(newer)}, and so needs version = 2.")
    files = (path, path.parent / str(data["file"])) if "file" in data else (path,)
    return ProblemFile(
        str(content.get("name", path.stem)),
        problem,
        str(formulation),
        _costs(data, k, files[-1]),
        k,
        switches[0],
        switches[1],
        None if expected is None else as_real(expected, "objective"),
        files,
        _rules(content.get("rules", []), data, files[-1]),
    )


def _rules(stored: Any, data: dict[str, Any], file: Path) -> tuple[Rule, ...]:
    """A reach is a distance, also where powers, weights or service make the costs another thing."""
    rules, plain = restored(stored), {key: data[key] for key in data.keys() - _COST_KEYS}
    if any(isinstance(rule, Connected) for rule in rules):
        rules = tuple(_placed(rules, data, file))
    if plain.keys() == data.keys():
        return rules
    return tuple(in_distances(rules, lambda: _costs(plain, None, file)))


def _placed(rules: tuple[Rule, ...], data: dict[str, Any], file: Path) -> list[Rule]:
    """Points or polygons tell `Connected` its neighbours, and what is nearest to an island."""
    if "points" in data:
        return in_places(rules, data["points"], data.get("metric", "euclidean"))
    if "file" in data and (points := read_costs(file, _reading(data))[1]):
        return in_places(rules, points.coordinates, points.metric, points.shapes)
    return list(rules)


def _reading(data: dict[str, Any]) -> ReadOptions:
    layer, crs = (str(data[key]) if key in data else None for key in ("layer", "crs"))
    return ReadOptions(layout=data.get("layout"), layer=layer, crs=crs)


def _costs(data: dict[str, Any], k: Any, file: Path) -> Floats:
    if "costs" in data:
        return as_costs(data["costs"])
    if "file" in data:
        return read_costs(file, _reading(data), p=data.get("p", 1))[0].costs
    if "points" in data:
        count = len(as_points(data["points"])) * len(as_points(data.get("sites", data["points"])))
        formulations.check_model_fits(count, "cbopt locate or cbopt cluster")
        return cost_matrix(**data)
    check_choice(data["generator"], "generator", ("gap_instance", "hardness_reduction"))
    if data["generator"] == "gap_instance":
        return formulations.gap_instance(k)
    # Proposition 1.13: job j becomes the point sqrt(time j) on a line, and every centre is 0.
    times = as_points(data.get("times", ()), "times")[:, 0]
    formulations.check_model_fits(len(times) * as_count(k, "k"), "cbopt assign")
    return cost_matrix(np.sqrt(as_weights(times, len(times), "times")), np.zeros(k), p=2)
