"""`locate`: centres are chosen among sites."""

from typing import Any

from cbopt import formulations
from cbopt.api.solving import solve
from cbopt.control import ProgressOption
from cbopt.location import methods
from cbopt.problem import MatrixProblem
from cbopt.problem.validation import as_run, check_choice
from cbopt.result import Result

METHODS = {"auto": methods.auto, "milp": methods.milp, "exact": methods.exact}


def locate(
    costs: Any,
    k: int,
    *,
    fixed: Any = None,
    method: str = "auto",
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Open k columns (sites) and give each row (client) one, so that the heaviest load is least.

    Args:
        costs: A row per client and a column per site; `inf` forbids a pair.
        k: The number of sites to open, `fixed` ones included.
        fixed: Columns that must open: their numbers, a mask, or a frame's column names.
        method: "auto" searches, and always proves a price bound. "milp" solves the strengthened
            ILP on the backend. "exact" searches completely.

    The other arguments are those of every solving call; see `cluster`. If no k sites can serve
    every client, the result's status is `infeasible`.
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    if method == "milp":
        formulations.model_costs(costs, "method='auto'")
    problem = MatrixProblem.checked_location(costs, k, fixed)
    return solve(problem, METHODS[method], run, method=method)
