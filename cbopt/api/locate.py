"""`locate`: centres are chosen among sites."""

from typing import Any

from cbopt.api.solving import matrix_problem, solve
from cbopt.control import ProgressOption
from cbopt.location import methods
from cbopt.location.ruled import methods as ruled
from cbopt.problem.rules import Capacity, Connected, Pinned, Reach
from cbopt.problem.validation import as_count, as_run, check_choice
from cbopt.result import Result

METHODS = {"auto": methods.auto, "milp": methods.milp, "exact": methods.exact}
# Reach and pins only forbid pairs, which every method above honours. The rest need these.
RULED_METHODS = {"auto": ruled.auto, "milp": ruled.milp, "exact": ruled.exact}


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
        fixed: Columns that must open: their numbers, a frame's column names, or a mask of truth
            values or of 0 and 1.
        method: "auto" searches, and always proves a price bound. "milp" solves the strengthened
            ILP on the backend. "exact" searches completely, with no tolerance.
        rules: A list of `Capacity`, `Reach`, `Pinned` and `Connected`.

    The other arguments are those of every solving call; see `cluster`. If no k sites can serve
    every client, the result's status is `infeasible`.
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    problem = matrix_problem(costs, as_count(k, "k"), fixed, rules, method)
    problem.rules.refuse_all_but(
        (Capacity, Reach, Pinned, Connected), "locate", "a model of your own"
    )
    table = METHODS if problem.rules.only_forbid_pairs else RULED_METHODS
    return solve(problem, table[method], run, method=method)
