"""`assign`: centres are given."""

from collections.abc import Callable
from functools import partial
from typing import Any

from cbopt.api.solving import matrix_problem, solve
from cbopt.assignment import methods
from cbopt.assignment.ruled import methods as ruled
from cbopt.control import ProgressOption
from cbopt.errors import InputError
from cbopt.problem.rules import Capacity, Connected, Pinned, Reach
from cbopt.problem.validation import as_real, as_run, check_choice
from cbopt.result import Result

METHODS: dict[str, Callable[..., Any]] = {
    "auto": methods.auto,
    "exact": methods.exact,
    "lp": methods.lp,
    "milp": methods.milp,
    "scheme": methods.scheme,
}
# Reach and pins only forbid pairs, which every method above honours. The rest need these.
RULED_METHODS: dict[str, Callable[..., Any]] = {
    "auto": ruled.auto,
    "exact": ruled.exact,
    "milp": ruled.milp,
}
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
) -> Result:
    """Give each row (job, point) a column (machine, centre) so that the heaviest load is least.

    Args:
        costs: A row per job and a column per machine; `inf` forbids a pair.
        method: "auto" searches and proves what it can. "exact" searches completely, with no
            tolerance. "lp" gives the LP value as the bound, and a rounding within twice the
            optimum. "milp" solves the makespan model on the backend. "scheme" is within 1 + eps
            of the optimum.
        eps: The accuracy of "scheme"; 0.1 unless given.
        rules: A list of `Reach` and `Pinned`; for "auto", "exact" and "milp", also `Capacity`
            and `Connected`.

    The other arguments are those of every solving call; see `cluster`.
    """
    run = as_run(backend, time_limit, seed, threads, progress)
    check_choice(method, "method", METHODS)
    options = {}
    if method == "scheme":
        options["eps"] = DEFAULT_EPS if eps is None else as_real(eps, "eps", strict=True)
    elif eps is not None:
        raise InputError("eps applies only to method='scheme'.")
    problem = matrix_problem(costs, None, None, rules, method)
    honoured = (Reach, Pinned, *(Capacity, Connected) * (method in RULED_METHODS))
    problem.rules.refuse_all_but(honoured, f"method={method!r}", "method='auto' or 'milp'")
    table = METHODS if problem.rules.only_forbid_pairs else RULED_METHODS
    chosen = partial(table[method], **options)
    return solve(problem, chosen, run, method=method)
