"""The objective of labels that a user's function returned."""

import math
from typing import Any

import numpy as np

from cbopt.arrays import column_loads
from cbopt.clustering.reach import fitted
from cbopt.control import Run
from cbopt.errors import InputError
from cbopt.experiments.instances import Instance
from cbopt.problem import PointProblem
from cbopt.problem.rules import Grouping
from cbopt.problem.validation import as_indices


def heaviest_load(instance: Instance, labels: Any) -> float:
    """Labels are clusters or columns, from 0. Those that are no solution raise an error."""
    problem = instance.checked().under(instance.arguments.get("rules"))
    if np.shape(labels) != (rows := len(instance.data),):
        raise InputError(f"There must be one label for each of the {rows:,} rows.")
    if isinstance(problem, PointProblem):
        groups = as_indices(labels, problem.k, "labels")
        centers = fitted(problem, groups, None, Run()).centers
        loads = problem.loads(groups, centers)
        grouping = Grouping(groups, np.arange(problem.k), centers)
    else:
        columns = as_indices(labels, instance.data.shape[1], "labels")
        loads = column_loads(instance.data, columns)
        sites = np.unique(columns) if instance.problem == "locate" else np.arange(problem.k)
        if len(sites) > problem.k:
            raise InputError(f"The labels use {len(sites):,} sites, and k is {problem.k:,}.")
        grouping = Grouping(np.searchsorted(sites, columns), sites)
    if violation := problem.rules.violation(grouping):
        raise InputError(f"The labels break a rule. {violation.text}.")
    if loads.max() == math.inf:
        raise InputError("The labels use a forbidden pair.")
    return float(loads.max())
