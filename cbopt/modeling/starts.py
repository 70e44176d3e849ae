"""Warm starts: from what a caller gives to a value for each column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.backends.base import Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import DEFAULT_GAP, solve_form
from cbopt.control import Run
from cbopt.errors import ModelError
from cbopt.modeling.axes import labels_of
from cbopt.modeling.logic import Logic
from cbopt.modeling.operands import fit
from cbopt.modeling.solution import Solution
from cbopt.modeling.variables import Variables
from cbopt.problem.labels import positions_of
from cbopt.result import Result

WarmStart = Solution | Result | Mapping[Any, Any]


def start_values(model: Logic, warm_start: WarmStart | None, run: Run) -> Floats | None:
    if warm_start is None:
        return None
    if isinstance(warm_start, Result):
        return _from_result(model, warm_start, run)
    if isinstance(warm_start, Solution):
        earlier = warm_start._model
        names = set(earlier._variables)
        names &= set(model._variables) if earlier._family is model._family else names
        warm_start = {name: warm_start[name] for name in names}
    values = np.zeros(model._width)
    for key, value in warm_start.items():
        name = key.name if isinstance(key, Variables) else key
        if name not in model._variables:
            raise ModelError(f"The warm start names {key!r}, which is no variable block here.")
        block = model._variables[name]._linear
        start = fit(value, block.layout, float, f"start of {name!r}")[0]
        values[model._places(block.terms.columns)] = start[model._variables[name].mask]
    if not np.isfinite(values).all():
        raise ModelError("The warm start holds NaN or an infinite value.")
    return values


def completed(form: MatrixForm, values: Floats, known: Ints, run: Run) -> Floats:
    """The best point that keeps the `known` columns, or else `values` padded with zeros."""
    values = np.append(values, np.zeros(len(form.cost) - len(values)))
    lower, upper = form.lower.copy(), form.upper.copy()
    lower[known] = upper[known] = form.snapped(values)[known]
    phase = replace(run.phase(0.5), backend="highs", backends_used=set())
    found = solve_form(replace(form, lower=lower, upper=upper), Settings(gap=DEFAULT_GAP), phase)
    return values if found.answer.values is None else found.answer.values


def _from_result(model: Logic, result: Result, run: Run) -> Floats:
    """The labels give the block `x`, and the rows then give every other variable."""
    x = model._variables.get("x")
    if result.sites is None or not len(result.loads):
        raise ModelError("A result is a warm start only if it assigns rows to columns of costs.")
    if x is None or x.ndim != 2 or len(x) != len(result.labels) or result.sites.max() >= x.shape[1]:
        raise ModelError("A result needs a block x with the rows and columns of its costs.")
    columns, (clients, sites) = result.sites[result.labels], map(labels_of, x._block.axes)
    if clients is not None and sites is not None:
        frame = result.to_frame("point")
        if "site_ids" in result.details:
            columns = sites.to_flat_index().get_indexer(frame["site"])
            if (columns < 0).any():
                raise ModelError("The warm start uses a site that the block x lacks.")
        if "client_ids" in result.details:
            order = positions_of(clients, frame.index, "The warm start", ModelError)
            columns = columns if order is None else columns[order]
    values, places = np.zeros(model._width), model._places(x._linear.terms.columns)
    values[places] = (columns[:, None] == np.arange(x.shape[1]))[x.mask]
    if (y := model._variables.get("y")) is not None and y.shape == x.shape[1:]:
        # With the open sites too, the start holds even if no time is left to complete it.
        values[model._places(y._linear.terms.columns)] = np.isin(range(len(y)), columns)[y.mask]
    return completed(model.compile(), values, places, run)[: model._width]
