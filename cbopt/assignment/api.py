"""`assign`: check the arguments, choose the method, and recompute the result from the costs."""

from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.assignment import engine
from cbopt.assignment.milp import solve_whole
from cbopt.assignment.rounding import round_lp
from cbopt.assignment.scheme import approximate
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate, fingerprint
from cbopt.control import ProgressOption, Run
from cbopt.costs import column_loads
from cbopt.errors import InputError
from cbopt.result import Result, conclude
from cbopt.validation import Floats, as_costs, as_real, check_choice

METHODS = ("auto", "lp", "milp", "scheme")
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
) -> Result:
    """Give each row (job, point) a column (machine, centre) so that the heaviest load is least.

    Args:
        costs: A row per job and a column per machine; `inf` forbids a pair.
        method: "auto" searches and proves what it can. "lp" gives the LP value as the bound, and a
            rounding within twice the optimum. "milp" solves the makespan model on the backend.
            "scheme" is within 1 + eps of the optimum.
        eps: The accuracy of "scheme"; 0.1 unless given.

    The other arguments are those of every solving call; see `cluster`.
    """
    run = Run(backend=backend, time_limit=time_limit, seed=seed, threads=threads, progress=progress)
    check_choice(method, "method", METHODS)
    find_backend(backend)
    if eps is not None and method != "scheme":
        raise InputError("eps applies only to method='scheme'.")
    accuracy = DEFAULT_EPS if eps is None else as_real(eps, "eps", strict=True)
    matrix = (
        formulations.model_costs(costs, "method='auto'") if method == "milp" else as_costs(costs)
    )
    return run.execute(lambda: _solve(matrix, method, accuracy, run))


def _solve(costs: Floats, method: str, eps: float, run: Run) -> Result:
    details: dict[str, Any] = {}
    digest = fingerprint(costs)
    if method == "lp":
        labels, relaxation = round_lp(costs, run)
        certificate = Certificate("weights", relaxation.bound, {"weights": relaxation.weights})
    else:
        incumbent = engine.solve(costs, run) if method == "auto" else engine.start(costs, run)
        if method == "milp" and incumbent.makespan > 0:
            solve_whole(incumbent, run)
        elif method == "scheme":
            details = {"eps": eps, "guaranteed": approximate(incumbent, eps, run)}
        labels, certificate = incumbent.labels, incumbent.certificate
    return conclude(
        run,
        "assign",
        labels,
        column_loads(costs, labels),
        certificate,
        sites=np.arange(costs.shape[1]),
        parameters={"method": method, "seed": run.seed, "backend": run.backend},
        details=details,
        fingerprint=digest,
    )
