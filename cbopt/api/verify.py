"""`verify`: recheck a result, or score labels that another tool made."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cbopt.arrays import column_loads
from cbopt.errors import InputError
from cbopt.problem import Geometry, MatrixProblem
from cbopt.problem.geometry import cost_matrix
from cbopt.problem.labels import aligned, column_labels, row_labels
from cbopt.problem.validation import as_costs, as_indices, check_choice
from cbopt.result import Result
from cbopt.status import bound_meets
from cbopt.verification.audit import recheck
from cbopt.verification.report import Check, Report


def verify(
    result: Any, data: Any, *, weights: Any = None, strict: bool = False, **options: Any
) -> Report:
    """Recompute a result's loads and lower bound from `data`, with NumPy and no solver.

    Args:
        result: A `Result`, or one label per row from any other tool. Labels are scored at their
            best centres, and cbopt then solves the same problem to see how good they are.
        data: The points or the cost matrix.
        weights: The points' weights; by default those stored in the result.
        strict: Fail unless the whole of the stated bound is rechecked here.
        options: For labels only: `problem` ("cluster" unless given; for "assign" and "locate" the
            labels are columns), and arguments of that call, such as `p`, `metric` or `time_limit`.
    """
    if not isinstance(result, Result):
        report = _score(result, data, weights, **options)
        return report.strictly() if strict else report
    if options:
        raise InputError(f"A result records its own problem; remove {', '.join(options)}.")
    return recheck(result, data, weights, "weights as given", strict=strict)


def _score(
    labels: Any, data: Any, weights: Any, problem: str = "cluster", **options: Any
) -> Report:
    # Imported here, so that rechecking a result loads no compiler and no solver.
    from cbopt.api.assign import assign
    from cbopt.api.cluster import cluster
    from cbopt.api.labels import score_labels
    from cbopt.api.locate import locate

    check_choice(problem, "problem", ("cluster", "assign", "locate"))
    index = row_labels(data)
    labels, weights = aligned(labels, index, "labels"), aligned(weights, index, "weights")
    if problem == "cluster":
        table = Geometry.named(options.get("metric", "euclidean"), 2).checked(data)
    else:
        table = (
            as_costs(data)
            if weights is None
            else cost_matrix(as_costs(data), metric="precomputed", weights=weights)
        )
        labels = _as_columns(labels, column_labels(data))
        if "fixed" in options:
            options["fixed"] = MatrixProblem.checked_location(
                data, table.shape[1], options["fixed"]
            ).fixed
    if hasattr(labels, "isna") and labels.isna().any():
        raise InputError(f"The label of row {labels.isna().idxmax()!r} is missing.")
    labels = np.asarray(labels)
    if labels.shape != table.shape[:1]:
        raise InputError(f"Give a Result, or one label for each of the {len(table):,} rows.")
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError(f"The label in row {np.argmax(np.isnan(labels))} is missing.")
    names, groups = np.unique(
        labels.astype(str) if labels.dtype == object else labels, return_inverse=True
    )
    if problem == "cluster":
        geometry = {name: options[name] for name in ("p", "metric") if name in options}
        objective = float(score_labels(table, groups, weights=weights, **geometry)[1].max())
        best = cluster(table, len(names), weights=weights, init=groups, certify=True, **options)
    else:
        objective = float(column_loads(table, as_indices(labels, table.shape[1], "labels")).max())
        solver = assign if problem == "assign" else partial(locate, k=len(names))
        best = solver(table, **options)
    is_weighted = problem == "cluster" and weights is not None
    report = verify(best, table, weights=weights if is_weighted else None)
    scored = Check(
        "labels", objective < math.inf, f"{len(names)} groups, the heaviest at {objective:.10g}"
    )
    relevant = [it for it in report.checks if it.name.startswith("certificate") or not it.ok]
    known, bound = min(best.objective, objective), min(report.lower_bound, objective)
    checks = (scored, *relevant)
    is_proved = all(check.ok for check in checks) and bound_meets(objective, report.rechecked_bound)
    report = replace(report, checks=checks, objective=objective, proved=is_proved)
    return replace(report, lower_bound=bound, best_known=known)


def _as_columns(labels: Any, names: Any) -> Any:
    """Labels that are a frame's column names, as column numbers."""
    if names is None or np.asarray(labels).dtype.kind not in "UOT":
        return labels
    numbers = {name: at for at, name in enumerate(names)}
    if unknown := [label for label in labels if label not in numbers]:
        raise InputError(f"The label {unknown[0]!r} is no column of the costs.")
    return [numbers[label] for label in labels]
