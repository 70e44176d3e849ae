"""What `compare` is given, turned into instances that are ready to solve."""

import hashlib
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.control.workers import Workers
from cbopt.errors import InputError
from cbopt.experiments.trials import Instance
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points
from cbopt.io.problem_files import read_problem
from cbopt.modeling import Model
from cbopt.modeling.files import is_model_file
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.rules import Rule, in_distances, listed
from cbopt.problem.validation import as_costs, as_group_count, as_points, check_choice
from cbopt.result import plain


def named_sources(instances: Any) -> dict[str, Any]:
    if isinstance(instances, Mapping):
        return {str(name): source for name, source in instances.items()}
    sources = list(instances) if isinstance(instances, list | tuple) else [instances]
    paths = [
        Path(each) if isinstance(each, str | os.PathLike) else Path(f"instance_{at}")
        for at, each in enumerate(sources)
    ]
    for naming in (lambda path: path.stem, lambda path: f"{path.parent.name}/{path.name}", str):
        if len(named := dict(zip(map(naming, paths), sources, strict=True))) == len(sources):
            return named
    raise InputError("An instance is listed twice.")


def load_instance(
    name: str,
    source: Any,
    problem: str | None,
    k: int | None,
    p: float | None,
    layout: str | None,
    rules: Any = None,
) -> Instance:
    if problem is not None:
        check_choice(problem, "problem", ("assign", "locate", "cluster"))
    suffix = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else None
    arguments: dict[str, Any] = {}
    rules = listed(rules)
    if isinstance(source, Model) or (suffix is not None and is_model_file(source)):
        if rules:
            raise InputError(f"{name} is a model, which cannot honour {type(rules[0]).__name__}.")
        model = Model.read(source) if suffix else source
        form = model.compile()
        parts = [form.matrix.data, form.matrix.indices, form.matrix.indptr, form.cost]
        parts += [form.lower, form.upper, form.row_lower, form.row_upper, form.integer]
        parts += [model.objective._constant, model._sign]
        return Instance(name, "model", model, arguments, _digest(parts))
    if suffix == ".toml":
        stated = read_problem(source)
        data, k, rules = stated.costs, k or stated.k, [*stated.rules, *rules]
        problem = "assign" if stated.problem == "assign" else "locate"
    elif problem == "cluster":
        points = read_points(source, ReadOptions()) if suffix is not None else None
        data = as_points(points.coordinates if points else source)
        arguments = {"p": 2 if p is None else p, "metric": points.metric if points else "euclidean"}
    elif suffix is not None:
        reading, power = ReadOptions(layout=layout), 1 if p is None else p
        read = partial(read_costs, source, reading, may_be_points=problem != "assign")
        matrix = read(p=power)[0]
        data, k = matrix.costs, k or matrix.k
        rules = in_distances(rules, lambda: read(p=1)[0].costs) if power != 1 else rules
    else:
        data = as_costs(source)
    problem = problem or ("assign" if k is None else "locate")
    if problem != "assign":
        arguments["k"] = as_group_count(
            k, len(data) if problem == "cluster" else data.shape[1], f"centres possible in {name}"
        )
    parts = [data, data.shape, *map(str, arguments.values())]
    if rules:
        arguments["rules"] = _checked(rules, source, problem, data, arguments)
        parts.append(str(plain(arguments["rules"])).encode())
    return Instance(name, problem, data, arguments, _digest(parts))


def _checked(
    rules: list[Rule], source: Any, kind: str, data: Any, arguments: dict[str, Any]
) -> tuple[Rule, ...]:
    """Checked here, so that a fault is one error and not a row for every run."""
    problem: PointProblem | MatrixProblem
    if kind == "cluster":
        geometry = Geometry.named(arguments["metric"], arguments["p"])
        problem = PointProblem.checked(data, arguments["k"], None, geometry, Workers(1))
    elif kind == "locate":
        problem = MatrixProblem.checked_location(data, arguments["k"])
    else:
        problem = MatrixProblem.assignment(data)
    return problem.named_like(source).under(rules).rules.each


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes())
    return f"sha256:{digest.hexdigest()[:16]}"
