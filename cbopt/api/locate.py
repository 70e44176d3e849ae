"""`locate`: centres are chosen among sites."""

from typing import Any

from cbopt.api.fewest import check_budget, solve_with_fewest
from cbopt.api.matrices import LARGE_METHOD, checked_costs, matrix_problem
from cbopt.api.solving import solve
from cbopt.control import ProgressOption
from cbopt.location.methods import METHODS
from cbopt.problem import MatrixProblem
from cbopt.problem.objective import Objective
from cbopt.problem.rules import listed
from cbopt.problem.validation import as_count, as_run, check_choice, counting_in_full
from cbopt.result import Result


def locate(
    costs: Any,
    k: int | None = None,
    *,
    fixed: Any = None,
    method: str = "auto",
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
    rules: Any = None,
    shares: Any = None,
    then: str | None = None,
    slack: float | None = None,
    max_load: float | None = None,
) -> Result:
    """Open k columns (sites) and give each row (client) one, so that the heaviest load is least.

    Args:
        costs: A row per client and a column per site; `inf` forbids a pair. Or `Distances`, or a
            SciPy sparse array, in which a pair that is not stored is forbidden.
        k: The number of sites to open, `fixed` ones included. None asks for the fewest that keep
            `max_load`.
        fixed: Columns that must open: their numbers, a frame's column names, or a mask of truth
            values or of 0 and 1.
        method: "auto" searches, and proves a price bound; of millions of pairs it reads only each
            client's near ones. "milp" solves the strengthened
            ILP on the backend. "exact" searches completely, with no tolerance.
        rules: A list of rules, such as `Capacity`.
        shares: One number per site, as in `cluster`.
        then, slack, max_load, backend, time_limit, seed, threads, progress: As in every solving
            call; see `cluster`.

    Returns:
        A `Result`, whose `sites` are the open columns; client j goes to `sites[labels[j]]`. If no
        k sites can serve every client, its status is `infeasible`.

    Raises:
        InputError: The costs, an argument or a rule cannot be used. The message names which.
        TooLargeError: The matrix or the model of "milp" or "exact", or the table that a rule's
            search reads, would be too large.
        BackendError: The backend is not installed, or cannot solve a model that is needed.

    Example:
        >>> result = cbopt.locate(cbopt.cost_matrix([0, 1, 2, 10, 12, 14]), 2)
        >>> result.sites[result.labels][3:].tolist(), result.objective
        ([4, 4, 4], 4.0)
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    checked = checked_costs(costs, method, chooses_sites=True)
    objective = Objective(then, slack, max_load, shares)
    chosen = LARGE_METHOD if checked.is_large else METHODS[method]

    def posed(k: int) -> MatrixProblem:
        return matrix_problem(checked, k, fixed, rules, objective, method)

    if k is not None:
        return solve(posed(as_count(k, "k")), chosen, run, method=method)
    check_budget(objective)
    rules = listed(rules)
    with counting_in_full():
        all_open = posed(checked.k)
    choices = range(max(len(all_open.fixed), 1), all_open.k + 1)
    return solve_with_fewest(posed, choices, (chosen, chosen), run, method=method)
