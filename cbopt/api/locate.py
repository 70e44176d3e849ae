"""`locate`: centres are chosen among sites."""

from typing import Any

from cbopt.api.solving import matrix_problem, solve
from cbopt.control import ProgressOption
from cbopt.location.methods import METHODS
from cbopt.problem.rules import Capacity, Connected, Pinned, Reach
from cbopt.problem.validation import as_count, as_run, check_choice
from cbopt.result import Result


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
        backend, time_limit, seed, threads, progress: As in every solving call; see `cluster`.

    Returns:
        A `Result`, whose `sites` are the open columns; client j goes to `sites[labels[j]]`. If no
        k sites can serve every client, its status is `infeasible`.

    Raises:
        InputError: The costs, an argument or a rule cannot be used. The message names which.
        TooLargeError: The model of "milp", or of "exact" under rules, would be too large.
        BackendError: The backend is not installed, or cannot solve a model that is needed.

    Example:
        >>> result = cbopt.locate(cbopt.cost_matrix([0, 1, 2, 10, 12, 14]), 2)
        >>> result.sites[result.labels][3:].tolist(), result.objective
        ([4, 4, 4], 4.0)
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    problem = matrix_problem(costs, as_count(k, "k"), fixed, rules, method)
    problem.rules.refuse_all_but(
        (Capacity, Reach, Pinned, Connected), "locate", "a model of your own"
    )
    return solve(problem, METHODS[method], run, method=method)
