"""The last step of every solving call."""

from collections.abc import Callable
from typing import Any

from cbopt.backends.registry import find_backend
from cbopt.certificates.certificate import fingerprint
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
        return method(problem, run).conclude(settings, digest)

    return run.execute(work)
