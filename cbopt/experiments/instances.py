"""What `compare` is given, turned into instances that are ready to solve."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.experiments.trials import Instance
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points
from cbopt.io.problem_files import read_problem
from cbopt.modeling import Model
from cbopt.modeling.files import is_model_file
from cbopt.problem.validation import as_costs, as_group_count, as_points, check_choice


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
    name: str, source: Any, problem: str | None, k: int | None, p: float | None, layout: str | None
) -> Instance:
    if problem is not None:
        check_choice(problem, "problem", ("assign", "locate", "cluster"))
    suffix = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else None
    arguments: dict[str, Any] = {}
    if isinstance(source, Model) or (suffix is not None and is_model_file(source)):
        model = Model.read(source) if suffix else source
        form = model.compile()
        parts = [form.matrix.data, form.matrix.indices, form.matrix.indptr, form.cost]
        parts += [form.lower, form.upper, form.row_lower, form.row_upper, form.integer]
        parts += [model.objective._constant, model._sign]
        return Instance(name, "model", model, arguments, _digest(parts))
    if suffix == ".toml":
        stated = read_problem(source)
        data, k = stated.costs, k or stated.k
        problem = "assign" if stated.problem == "assign" else "locate"
    elif problem == "cluster":
        points = read_points(source, ReadOptions()) if suffix is not None else None
        data = as_points(points.coordinates if points else source)
        arguments = {"p": 2 if p is None else p, "metric": points.metric if points else "euclidean"}
    elif suffix is not None:
        reading, power = ReadOptions(layout=layout), 1 if p is None else p
        matrix = read_costs(source, reading, p=power, may_be_points=problem != "assign")[0]
        data, k = matrix.costs, k or matrix.k
    else:
        data = as_costs(source)
    problem = problem or ("assign" if k is None else "locate")
    if problem != "assign":
        arguments["k"] = as_group_count(
            k, len(data) if problem == "cluster" else data.shape[1], f"centres possible in {name}"
        )
    return Instance(
        name, problem, data, arguments, _digest([data, data.shape, *map(str, arguments.values())])
    )


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes())
    return f"sha256:{digest.hexdigest()[:16]}"
