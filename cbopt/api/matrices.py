"""From the arguments of `assign` and `locate` to their problem."""

from dataclasses import replace
from typing import Any

from cbopt import formulations
from cbopt.problem import MatrixProblem
from cbopt.problem.objective import Objective
from cbopt.problem.validation import counting_in_full


def matrix_problem(
    costs: Any, k: int | None, fixed: Any, rules: Any, objective: Objective, method: str
) -> MatrixProblem:
    """The problem of `locate`, or without k of `assign`, if it is small enough for `method`."""
    with counting_in_full():
        if method == "milp":
            formulations.model_costs(costs, "method='auto'")
        if k is None:
            problem = MatrixProblem.checked(costs)
        else:
            problem = MatrixProblem.checked_location(costs, k, fixed)
    with counting_in_full(method == "exact"):
        problem = replace(problem, is_exact=method == "exact").under(rules).aiming_at(objective)
    needs_model = objective.is_ranked or not problem.rules.only_forbid_pairs
    if method == "milp" or (method == "exact" and needs_model):
        formulations.check_model_fits(formulations.model_size(problem), "method='auto'")
    return problem.judged_exactly()
