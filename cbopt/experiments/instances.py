"""What `compare` is given, turned into instances that are ready to solve."""

import hashlib
import logging
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from cbopt.control.workers import Workers
from cbopt.errors import CboptError, InputError
from cbopt.experiments.sources import as_path, states_its_problem
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points, rule_arguments
from cbopt.io.problem_files import read_problem
from cbopt.io.runs import UNREADABLE
from cbopt.modeling import Model
from cbopt.modeling.files import is_model_file
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.maps import DEFAULT_METRIC, metric_of
from cbopt.problem.rules import Rule, in_distances, in_places
from cbopt.problem.validation import as_costs, as_group_count, as_points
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


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    problem: str  # one of PROBLEMS, "model" or UNREADABLE
    data: Any = None  # costs, points, a Model, or for "own" whatever was given
    arguments: dict[str, Any] = field(default_factory=dict)  # of the problem's call, such as k
    digest: str = ""
    fault: str = ""  # why it is UNREADABLE

    def checked(self) -> PointProblem | MatrixProblem:
        """Without its rules."""
        arguments = self.arguments
        if self.problem == "assign":
            return MatrixProblem.assignment(self.data)
        if self.problem == "locate":
            return MatrixProblem.checked_location(self.data, arguments["k"])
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


def digest_of(parts: list[Any]) -> str:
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
        if posing.rules:
            rule = type(posing.rules[0]).__name__
            raise InputError(f"{name} is a model, which cannot honour {rule}.")
        return _from_model(name, source if path is None else Model.read(path))
    if path is not None and not is_data_file:
        stated = read_problem(path)
        problem = "assign" if stated.problem == "assign" else "locate"
        rules = [*stated.rules, *posing.rules]
        posing = posing._replace(problem=problem, k=posing.k or stated.k, rules=rules)
        return _posed(name, stated.costs, {}, posing, source)
    if posing.problem == "cluster":
        return _from_points(name, source, posing)
    if path is not None:
        return _from_costs_file(name, path, posing)
    return _posed(name, as_costs(source), {}, posing, source)


def _own(name: str, source: Any, posing: Posing) -> Instance:
    path = as_path(source)
    is_file = path is not None and path.is_file()
    content = path.read_bytes() if path and is_file else cloudpickle.dumps(source)
    stated = {"k": posing.k, "p": posing.p, "rules": posing.rules or None}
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
    posing = posing._replace(rules=[*(stated.pop("rules") or ()), *rules])
    arguments |= {key: value for key, value in stated.items() if value is not None}
    for note in points.table.notes:
        _log.info(note)
    return _posed(name, as_points(points.coordinates), arguments, posing, source)


def _from_costs_file(name: str, path: Path, posing: Posing) -> Instance:
    read = partial(read_costs, path, may_be_points=posing.problem != "assign")
    reading, power, rules = posing.reading, 1 if posing.p is None else posing.p, posing.rules
    matrix, points = read(reading, p=power)
    if points and points.coordinates.size:
        rules = in_places(rules, points.coordinates, points.metric, points.shapes)
    if power != 1 or reading.weight or reading.service:
        rules = in_distances(
            rules, lambda: read(replace(reading, weight=None, service=None), p=1)[0].costs
        )
    for note in matrix.notes:
        _log.info(note)
    posing = posing._replace(k=posing.k or matrix.k, rules=[*matrix.rules, *rules])
    return _posed(name, matrix.costs, {}, posing, path)


def _posed(name: str, data: Any, arguments: dict[str, Any], posing: Posing, like: Any) -> Instance:
    problem = posing.problem or ("assign" if posing.k is None else "locate")
    if problem != "assign":
        most = len(data) if problem == "cluster" else data.shape[1]
        arguments["k"] = as_group_count(posing.k, most, f"centres possible in {name}")
    parts = [data, data.shape, *(it if np.ndim(it) else str(it) for it in arguments.values())]
    if posing.rules:  # checked here, so that they reach each run by position
        checked = Instance(name, problem, data, arguments).checked()
        arguments["rules"] = checked.named_like(like).under(posing.rules).rules.each
        parts.append(str(plain(arguments["rules"])).encode())
    return Instance(name, problem, data, arguments, digest_of(parts))
