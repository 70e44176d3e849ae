"""The objective of labels that a user's function returned."""

import math
from typing import Any

import numpy as np

from cbopt.api.labels import at_best_centers, at_columns
from cbopt.errors import InputError
from cbopt.experiments.instances import Instance
from cbopt.problem import PointProblem
from cbopt.problem.validation import as_indices


def value_of(instance: Instance, labels: Any) -> float:
    """Labels are clusters or columns, from 0. Those that are no solution raise an error."""
    problem, objective = instance.checked(), instance.objective
    declared = instance.arguments.get("rules")
    if np.shape(labels) != (rows := len(instance.data),):
        raise InputError(f"There must be one label for each of the {rows:,} rows.")
    if isinstance(problem, PointProblem):
        problem = problem.under(declared).aiming_at(objective)
        found = at_best_centers(problem, as_indices(labels, problem.k, "labels"))
        rules = problem.rules
    else:
        columns = as_indices(labels, instance.data.shape[1], "labels")
        found, rules = at_columns(problem, columns, declared, objective.shares)
        if len(found.loads) > problem.k:
            raise InputError(f"The labels use {len(found.loads):,} sites, and k is {problem.k:,}.")
    if found.violation:
        raise InputError(f"The labels break a rule. {found.violation.text}.")
    if found.load == math.inf:
        raise InputError("The labels use a forbidden pair.")
    if found.load > objective.limit(is_exact=False):
        raise InputError(f"The labels have a load of {found.load:.10g}, which is above max_load.")
    values = {"objective": found.load, "total": found.loads.sum(), **rules.counts(found.grouping)}
    return float(values[instance.measure])
