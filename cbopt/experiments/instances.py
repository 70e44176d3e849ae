"""What `compare` is given, turned into instances that are ready to solve."""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from cbopt.control.workers import Workers
from cbopt.errors import CboptError, InputError
from cbopt.experiments.sources import as_path, states_its_problem
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import objective_arguments, read_points, rule_arguments
from cbopt.io.problem_files import OBJECTIVE_KEYS, read_problem
from cbopt.io.runs import UNREADABLE
from cbopt.modeling import Model
from cbopt.modeling.files import is_model_file
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.costs import Distances, costs_of, rules_for
from cbopt.problem.maps import DEFAULT_METRIC, metric_of
from cbopt.problem.objective import Objective
from cbopt.problem.rules import Rule, in_places
from cbopt.problem.validation import (
    MAX_MATRIX_ENTRIES,
    as_costs,
    as_group_count,
    as_points,
    is_sparse,
)
from cbopt.result import plain

PROBLEMS = ("assign", "locate", "cluster", "own")

_log = logging.getLogger(__name__)


class Posing(NamedTuple):
    """What a study says of all its instances."""

    problem: str | None
    k: int | None
    p: float | None
    reading: ReadOptions
    rules: list[Rule]
    objective: dict[str, Any]  # by `OBJECTIVE_KEYS`

    def beside(self, rules: Iterable[Rule], objective: Mapping[str, Any]) -> "Posing":
        """With what an instance's own file or flags say."""
        return self._replace(rules=[*rules, *self.rules], objective={**self.objective, **objective})


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    problem: str  # one of PROBLEMS, "model" or UNREADABLE
    data: Any = None  # costs, points, a Model, or for "own" whatever was given
    arguments: dict[str, Any] = field(default_factory=dict)  # of the problem's call, such as k
    digest: str = ""
    fault: str = ""  # why it is UNREADABLE

    @property
    def objective(self) -> Objective:
        return Objective(**{key: self.arguments.get(key) for key in OBJECTIVE_KEYS})

    @property
    def measure(self) -> str:
        """The attribute of a result that runs compete in. Within a budget, every plan has an
        equally good heaviest load, and a model has the second objective as its only one."""
        objective = self.objective
        is_budgeted = objective.max_load is not None and objective.slack is None
        return objective.second if is_budgeted else "objective"

    @property
    def for_own_code(self) -> tuple[Any, dict[str, Any]]:
        """The data and the arguments for a user's function, which expects costs as a matrix."""
        if self.problem == "own" or not isinstance(self.data, Distances):
            return self.data, self.arguments
        rules = rules_for(self.data, self.arguments.get("rules"), is_held=True)
        return np.asarray(self.data), self.arguments | ({"rules": rules} if rules else {})

    def checked(self) -> PointProblem | MatrixProblem:
        """Without its rules and its objective."""
        arguments = self.arguments
        if self.problem != "cluster":
            problem = MatrixProblem.checked(self.data, held_pairs=0)
            return problem if self.problem == "assign" else problem.choosing(arguments["k"])
        geometry = Geometry.named(arguments["metric"], arguments["p"])
        weights, service = arguments.get("weights"), arguments.get("service")
        return PointProblem.checked(
            self.data, arguments["k"], weights, geometry, Workers(1), service=service
        )


def load_instance(name: str, source: Any, posing: Posing) -> Instance:
    """Whatever is wrong with one instance stays with it, and the study goes on."""
    try:
        return _loaded(name, source, posing)
    except Exception as error:
        return Instance(name, UNREADABLE, fault=described(error))


def described(error: BaseException) -> str:
    return str(error) if isinstance(error, CboptError) else f"{type(error).__name__}: {error}"


def digest_of(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes())
    return f"sha256:{digest.hexdigest()[:16]}"


def _loaded(name: str, source: Any, posing: Posing) -> Instance:
    path = as_path(source)
    is_data_file = path is not None and posing.problem != "own" and not states_its_problem(path)
    if not is_data_file and (flags := sorted(posing.reading.given().keys() - {"layout"})):
        flag = f"--{flags[0].replace('_', '-')}"
        raise InputError(f"{flag} is about data files, and {name} is none.")
    if posing.problem == "own":
        return _own(name, source, posing)
    if isinstance(source, Model) or (path is not None and is_model_file(path)):
        for unmet in [*(type(rule).__name__ for rule in posing.rules), *posing.objective]:
            raise InputError(f"{name} is a model, which cannot honour {unmet}.")
        return _from_model(name, source if path is None else Model.read(path))
    if path is not None and not is_data_file:
        stated = read_problem(path)
        problem = "assign" if stated.problem == "assign" else "locate"
        posing = posing.beside(stated.rules, {**stated.objective, **posing.objective})
        posing = posing._replace(problem=problem, k=posing.k or stated.k)
        return _posed(name, stated.costs, {}, posing, source)
    if posing.problem == "cluster":
        return _from_points(name, source, posing)
    if path is not None:
        return _from_costs_file(name, path, posing)
    costs = Distances(source, metric="precomputed") if is_sparse(source) else source
    return _posed(
        name, costs if isinstance(costs, Distances) else as_costs(costs), {}, posing, source
    )


def _own(name: str, source: Any, posing: Posing) -> Instance:
    path = as_path(source)
    is_file = path is not None and path.is_file()
    content = path.read_bytes() if path and is_file else cloudpickle.dumps(source)
    stated = {"k": posing.k, "p": posing.p, "rules": posing.rules or None} | posing.objective
    arguments = {key: value for key, value in stated.items() if value is not None}
    digest = digest_of([np.frombuffer(content, np.uint8), str(plain(arguments)).encode()])
    return Instance(name, "own", source, arguments, digest)


def _from_model(name: str, model: Model) -> Instance:
    form = model.compile()
    parts = [form.matrix.data, form.matrix.indices, form.matrix.indptr, form.cost]
    parts += [form.lower, form.upper, form.row_lower, form.row_upper, form.integer]
    parts += [model.objective._constant, model._sign]
    parts += [array for it in model._then for array in it._parts()[0]]
    return Instance(name, "model", model, digest=digest_of(parts))


def _from_points(name: str, source: Any, posing: Posing) -> Instance:
    arguments: dict[str, Any] = {"p": 2 if posing.p is None else posing.p}
    if (path := as_path(source)) is None:
        arguments["metric"] = metric_of(DEFAULT_METRIC, source)
        data = Geometry.named(arguments["metric"], 2).checked(source)
        return _posed(name, data, arguments, posing, source)
    if posing.reading.network:
        raise InputError("Free centres cannot follow --network; pose the problem as locate.")
    points = read_points(path, posing.reading)
    stated = points.arguments | rule_arguments(points, arguments["p"])
    rules = in_places(posing.rules, points.coordinates, points.metric, points.shapes)
    objective = objective_arguments(points, arguments["p"], stated["rules"], posing.k)
    posing = posing._replace(rules=rules).beside(stated.pop("rules"), objective)
    arguments |= {key: value for key, value in stated.items() if value is not None}
    for note in points.table.notes:
        _log.info(note)
    return _posed(name, as_points(points.coordinates), arguments, posing, source)


def _from_costs_file(name: str, path: Path, posing: Posing) -> Instance:
    power, may_be_points = 1 if posing.p is None else posing.p, posing.problem != "assign"
    matrix, points = read_costs(path, posing.reading, p=power, may_be_points=may_be_points)
    rules = matrix.told(posing.rules, points)
    for note in matrix.notes:
        _log.info(note)
    posing = posing._replace(k=posing.k or matrix.k, rules=rules).beside(
        matrix.rules, matrix.objective
    )
    return _posed(name, matrix.costs, {}, posing, path)


def _posed(name: str, data: Any, arguments: dict[str, Any], posing: Posing, like: Any) -> Instance:
    problem = posing.problem or ("assign" if posing.k is None else "locate")
    if problem != "assign":
        if posing.k is None and "max_load" in posing.objective:
            raise InputError(f"A study needs k, and does not look for the fewest groups of {name}.")
        most = len(data) if problem == "cluster" else data.shape[1]
        arguments["k"] = as_group_count(posing.k, most, f"centres possible in {name}")
    parts = [data.shape, *(it if np.ndim(it) else str(it) for it in arguments.values())]
    if posing.rules or posing.objective:  # checked here, so that they reach each run by position
        checked = Instance(name, problem, data, arguments).checked().named_like(like)
        checked = checked.under(posing.rules).aiming_at(Objective(**posing.objective))
        if posing.rules:
            arguments["rules"] = checked.rules.each
            parts.append(str(plain(arguments["rules"])).encode())
        arguments |= (objective := checked.objective.given)
        parts += [f"{key} = {plain(value)}".encode() for key, value in objective.items()]
    return Instance(name, problem, data, arguments, digest_of(chain(_contents(data), parts)))


def _contents(data: Any) -> Iterable[Any]:
    """`Distances` have the digest of their matrix, unless no such matrix could ever be held."""
    if not isinstance(data, Distances):
        return [data]
    if (costs := costs_of(data)).size <= MAX_MATRIX_ENTRIES:
        return (block for _, block in costs.blocks())
    values = (getattr(costs, each.name) for each in fields(costs))  # type: ignore[arg-type]
    return (it if isinstance(it, np.ndarray) else str(it) for it in values)
