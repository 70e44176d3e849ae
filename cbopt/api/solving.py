"""What every solving call does with its problem and method: run it, and conclude."""

import math
from collections.abc import Callable
from typing import Any

from cbopt.backends.registry import find_backend
from cbopt.certificates.certificate import Certificate, fingerprint
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import Problem
from cbopt.result import Result

Method = Callable[[Any, Run], Incumbent[Any]]


def solve(problem: Problem, method: Method, run: Run, /, **settings: Any) -> Result:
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
    return incumbent
