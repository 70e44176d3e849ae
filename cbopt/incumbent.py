"""The best solution and the best bound so far. Every method ends with one, and `conclude` turns it
into the result."""

import math
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from cbopt.arrays import Ints
from cbopt.certificates.certificate import Certificate
from cbopt.control import Progress, Run
from cbopt.problem import MatrixProblem, Problem
from cbopt.problem.labels import is_default
from cbopt.result import Result
from cbopt.status import StopReason, bound_meets, earned_status, why_stopped

P = TypeVar("P", bound=Problem)


class Incumbent(Generic[P]):
    """Searches `offer` it solutions, in each engine's own form, and bounds `prove` things of it."""

    stage = "searching"

    def __init__(self, problem: P, run: Run) -> None:
        self.problem, self.run = problem, run
        self.objective, self.certificate = math.inf, Certificate()
        self.details: dict[str, Any] = {}

    @property
    def bound(self) -> float:
        return self.certificate.best_bound

    @property
    def closed(self) -> bool:
        """Whether there is nothing left to gain."""
        return bound_meets(self.objective, self.bound)

    def prove(self, certificate: Certificate) -> None:
        self.certificate = self.certificate.merged(certificate)
        self._announce()

    def solution(self) -> dict[str, Any]:
        """The result's `labels` and `loads`, measured on the data, with `centers` or `sites`."""
        raise NotImplementedError

    def conclude(self, settings: Mapping[str, Any], digest: float | None) -> Result:
        """The objective and the status are decided here and nowhere else."""
        problem, run, solution = self.problem, self.run, self.solution()
        objective = float(solution["loads"].max()) if len(solution["loads"]) else math.inf
        lower_bound = min(self.bound, objective)
        is_proved = bound_meets(objective, lower_bound)
        return Result(
            problem=problem.kind,
            objective=objective,
            lower_bound=lower_bound,
            status=earned_status(objective, lower_bound),
            stop_reason=StopReason.PROVED if is_proved else why_stopped(run.deadline),
            certificate=self.certificate,
            parameters={**problem.parameters, **settings},
            details=self.details | self._ids(solution.get("sites")),
            fingerprint=digest,
            runtime=run.elapsed,
            history=self._history(objective, lower_bound),
            **solution,
        )

    def _ids(self, sites: Ints | None) -> dict[str, Any]:
        """The caller's own names for the rows and the open sites."""
        rows, columns = self.problem.row_names, self.problem.column_names
        ids = {} if is_default(rows) else {"client_ids": rows}
        if (
            isinstance(self.problem, MatrixProblem)
            and sites is not None
            and not is_default(columns)
        ):
            names = list(columns)
            ids["site_ids"] = [names[site] for site in sites]
        return ids

    def _history(self, objective: float, lower_bound: float) -> tuple[Progress, ...]:
        self.run.report("done", objective, lower_bound)
        done = Progress("done", self.run.elapsed, objective, lower_bound)
        return (*self.run.history.steps[1:-1], done)

    def _announce(self) -> None:
        self.run.report(self.stage, self.objective, min(self.bound, self.objective))
