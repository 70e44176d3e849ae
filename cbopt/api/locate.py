"""`locate`: centres are chosen among sites."""

from typing import Any

from cbopt import formulations
from cbopt.api.solving import solve
from cbopt.control import ProgressOption
from cbopt.location import methods
from cbopt.location.ruled import methods as ruled
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Capacity, Connected, Pinned, Reach
from cbopt.problem.validation import as_run, check_choice
from cbopt.result import Result

METHODS = {"auto": methods.auto, "milp": methods.milp, "exact": methods.exact}
# Reach and pins only forbid pairs, which every method above honours. The rest need these.
RULED_METHODS = {"auto": ruled.auto, "milp": ruled.milp, "exact": ruled.milp}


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
    rules: Any = None,
) -> Result:
    """Open k columns (sites) and give each row (client) one, so that the heaviest load is least.

    Args:
        costs: A row per client and a column per site; `inf` forbids a pair.
        k: The number of sites to open, `fixed` ones included.
        fixed: Columns that must open: their numbers, a mask, or a frame's column names.
        method: "auto" searches, and always proves a price bound. "milp" solves the strengthened
            ILP on the backend. "exact" searches completely; under `Capacity` or `Connected`,
            by that ILP.
        rules: A list of `Capacity`, `Reach`, `Pinned` and `Connected`.

    The other arguments are those of every solving call; see `cluster`. If no k sites can serve
    every client, the result's status is `infeasible`.
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    if method == "milp":
        formulations.model_costs(costs, "method='auto'")
    problem = MatrixProblem.checked_location(costs, k, fixed).under(rules)
    problem.rules.refuse_all_but(
        (Capacity, Reach, Pinned, Connected), "locate", "a model of your own"
    )
    if problem.rules.only_forbid_pairs:
        return solve(problem, METHODS[method], run, method=method)
    if method != "auto":
        formulations.check_model_fits(formulations.model_size(problem), "method='auto'")
    return solve(problem, RULED_METHODS[method], run, method=method)
