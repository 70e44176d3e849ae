"""The least second objective within the budget, for a cost matrix, by its model."""

import math
from dataclasses import replace

import numpy as np

from cbopt import formulations
from cbopt.arrays import without_negligible
from cbopt.assignment.exact.milp import EXACT_WORK, FLOAT_SHARE, is_tiny, offer_solution
from cbopt.assignment.exact.rational_model import RationalModel, Row
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.backends.base import Claim
from cbopt.backends.registry import find_backend
from cbopt.control import Run
from cbopt.modeling.model import solve_within
from cbopt.problem.exact_costs import DOUBT, Load
from cbopt.status import UNSETTLED, Status, bound_meets


def settle_second_objective(incumbent: MatrixIncumbent, method: str, run: Run) -> bool:
    """Whether the incumbent's is then proved least. Only "milp" and "exact" model a large one."""
    problem = incumbent.problem
    if not problem.is_exact:
        return (method == "milp" or is_tiny(problem)) and _by_backend(incumbent, run)
    if not is_tiny(problem):  # the chosen backend finds the optimum or nearly, and far sooner
        _by_backend(incumbent, run.phase(FLOAT_SHARE))
    is_least = not run.stopped and _exactly(incumbent, run)
    incumbent.remarks += [UNSETTLED] * (not (is_least or run.stopped))
    return is_least


def _by_backend(incumbent: MatrixIncumbent, run: Run) -> bool:
    problem, budget = incumbent.problem, incumbent.budget
    assert budget is not None
    if run.stopped or "milp" not in find_backend(run.backend).solves:
        return False
    costs = np.where(problem.costs <= float(budget) * (1 + DOUBT), problem.costs, np.inf)
    costs = without_negligible(costs, float(budget))
    objective = replace(problem.objective, max_load=budget)
    model = formulations.model_of(replace(problem.with_costs(costs), objective=objective))
    solution = solve_within(model, run.for_subproblem())
    offer_solution(incumbent, solution)
    second = float(_rank(incumbent)[0])
    return solution.status is Status.OPTIMAL and bound_meets(second, solution.objective + 1e-12)


def _exactly(incumbent: MatrixIncumbent, run: Run) -> bool:
    """The entries of the rank are made least in turn, each with those before it held."""
    problem, budget = incumbent.problem, incumbent.budget
    assert budget is not None
    work = math.inf if run.timed else EXACT_WORK / problem.costs.size
    model, held = RationalModel(incumbent, run, work), list[Row]()

    def lower(name: str, entry: int, most: Load) -> bool:
        """Each answer is better or adds a separator, until there is none."""
        measure = model.measure(name)
        while (value := _rank(incumbent)[entry]) > 0:
            answer = model.solve(model.at_most(most), measure.terms, held + measure.below(value))
            if answer.claim is Claim.INFEASIBLE:
                break
            if answer.claim is not Claim.SOLVED:
                return False
            if _rank(incumbent)[entry] < value:
                break
        held.extend(measure.at_most(_rank(incumbent)[entry]))
        return True

    def lower_load() -> bool:
        while (load := incumbent.load) > 0:
            claim = model.solve(model.just_below(load), {model.heaviest: 1}, held).claim
            if claim is not Claim.SOLVED or incumbent.load < load:
                return claim in (Claim.SOLVED, Claim.INFEASIBLE)
        return True

    second = problem.objective.second
    is_least = lower(second, 0, budget) and lower_load()
    return is_least and (second == "total" or lower("total", 2, incumbent.load))


def _rank(incumbent: MatrixIncumbent) -> tuple[Load, ...]:
    assert incumbent.best is not None
    return incumbent.rank(incumbent.best)
