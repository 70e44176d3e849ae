"""The least second objective within the budget, for a cost matrix, by its model."""

from dataclasses import replace

import numpy as np

from cbopt import formulations
from cbopt.assignment.exact.milp import is_tiny, offer_solution
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.backends.registry import find_backend
from cbopt.control import Run
from cbopt.modeling.model import solve_within
from cbopt.status import Status, bound_meets


def settle_second_objective(incumbent: MatrixIncumbent, method: str, run: Run) -> bool:
    """Whether the incumbent's is then proved least. Only "milp" and "exact" model a large one."""
    problem, budget = incumbent.problem, incumbent.budget
    assert budget is not None
    may_model = method in ("milp", "exact") or is_tiny(problem)
    if not may_model or run.stopped or "milp" not in find_backend(run.backend).solves:
        return False
    costs = np.where(problem.costs <= float(budget) * (1 + 1e-9), problem.costs, np.inf)
    objective = replace(problem.objective, max_load=budget)
    model = formulations.model_of(replace(problem.with_costs(costs), objective=objective))
    solution = solve_within(model, run.for_subproblem())
    offer_solution(incumbent, solution)
    assert incumbent.best is not None
    second = float(incumbent.rank(incumbent.best)[0])
    return solution.status is Status.OPTIMAL and bound_meets(second, solution.objective + 1e-12)
