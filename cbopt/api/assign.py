"""`assign`: centres are given."""

from functools import partial
from typing import Any

from cbopt.api.matrices import LARGE_METHOD, checked_costs, matrix_problem
from cbopt.api.solving import refuse, solve
from cbopt.assignment.methods import METHODS
from cbopt.control import ProgressOption
from cbopt.errors import InputError
from cbopt.problem.objective import Objective
from cbopt.problem.validation import as_real, as_run, check_choice
from cbopt.result import Result
from cbopt.search.driver import Method

DEFAULT_EPS = 0.1


def assign(
    costs: Any,
    *,
    method: str = "auto",
    eps: float | None = None,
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
    """Give each row (job, point) a column (machine, centre) so that the heaviest load is least.

    Args:
        costs: A row per job and a column per machine; `inf` forbids a pair. Or `Distances`, or a
            SciPy sparse array, in which a pair that is not stored is forbidden.
        method: "auto" searches and proves what it can. "exact" searches completely, with no
            tolerance. "lp" gives the LP value as the bound, and a rounding within twice the
            optimum. "milp" solves the makespan model on the backend. "scheme" is within 1 + eps
            of the optimum.
        eps: The accuracy of "scheme"; 0.1 unless given.
        rules: A list of rules. "lp" and "scheme" honour only `Reach`, `Pinned`, and `Moves`
            without a limit.
        shares: One number per machine, as in `cluster`.
        then, slack, max_load, backend, time_limit, seed, threads, progress: As in every solving
            call; see `cluster`.

    Returns:
        A `Result`, whose `labels` give each job's column. If the rules leave no schedule, its
        status is `infeasible` or `no_solution`, and `reason` says why.

    Raises:
        InputError: The costs, an argument or a rule cannot be used. The message names which.
        TooLargeError: The instance is too large for a method other than "auto", or for a rule.
        BackendError: The backend is not installed, or cannot solve a model that is needed.

    Example:
        >>> result = cbopt.assign([[2, 5], [3, 6], [6, 1]])
        >>> result.labels.tolist(), result.objective, str(result.status)
        ([0, 0, 1], 5.0, 'optimal')
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    options = {}
    if method == "scheme":
        options["eps"] = DEFAULT_EPS if eps is None else as_real(eps, "eps", strict=True)
    elif eps is not None:
        raise InputError("eps applies only to method='scheme'.")
    checked = checked_costs(costs, method, chooses_sites=False)
    problem = matrix_problem(
        checked, None, None, rules, Objective(then, slack, max_load, shares), method
    )
    if problem.is_large:
        return solve(problem, LARGE_METHOD, run, method=method)
    if not isinstance(METHODS[method], Method):  # any method honours a rule that only forbids pairs
        harder = [rule for rule in problem.rules if not rule.only_forbids_pairs(problem.scope)]
        refuse(harder, f"method={method!r}", "method='auto' or 'milp'")
    return solve(problem, partial(METHODS[method], **options), run, method=method)
