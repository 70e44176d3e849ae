"""What every solving call does with its problem and method: run it, and conclude."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cbopt import formulations
from cbopt.assignment.exact.milp import prove_no_assignment
from cbopt.backends.registry import find_backend
from cbopt.certificates.certificate import Certificate, fingerprint
from cbopt.clustering.exact.means import prove_no_partition
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.problem.validation import counting_in_full
from cbopt.result import Result


def matrix_problem(costs: Any, k: int | None, fixed: Any, rules: Any, method: str) -> MatrixProblem:
    """The problem of `locate`, or without k of `assign`, if it is small enough for `method`."""
    with counting_in_full():
        if method == "milp":
            formulations.model_costs(costs, "method='auto'")
        if k is None:
            problem = MatrixProblem.checked(costs)
        else:
            problem = MatrixProblem.checked_location(costs, k, fixed)
    with counting_in_full(method == "exact"):
        problem = replace(problem, is_exact=method == "exact").under(rules)
    if method == "milp" or (method == "exact" and not problem.rules.only_forbid_pairs):
        formulations.check_model_fits(formulations.model_size(problem), "method='auto'")
    return problem.judged_exactly()


def solve(
    problem: Problem, method: Callable[[Any, Run], Incumbent[Any]], run: Run, /, **settings: Any
) -> Result:
    """Run `method` under the clock. The result records `settings` beside the problem's own."""
    find_backend(run.backend)

    def work() -> Result:
        digest = None if problem.data is None else fingerprint(problem.data)  # within the limit
        incumbent = (_refuted if problem.rules.obstacle() else method)(problem, run)
        # HiGHS stands in where the chosen backend has no duals, and often no solver is needed.
        used = (
            run.backend
            if run.backend in run.backends_used
            else min(run.backends_used, default=None)
        )
        return incumbent.conclude({**settings, "seed": run.seed, "backend": used}, digest)

    return run.execute(work)


def _refuted(problem: Problem, run: Run) -> Incumbent[Any]:
    """Counting shows that nothing meets the rules, so there is nothing to search."""
    incumbent = Incumbent(problem, run)
    incumbent.prove(Certificate("counting", math.inf))
    if problem.is_exact:  # but a referee wants a proof, and here that is quick to find
        incumbent.tolerance = 0.0
        if isinstance(problem, MatrixProblem):
            incumbent.prove(prove_no_assignment(problem, run))
        elif isinstance(problem, PointProblem):
            incumbent.prove(prove_no_partition(problem, run))
    return incumbent
