"""The best schedule and the best bound so far, shared by the searches that improve them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cbopt.arrays import Floats, Ints, column_loads, frozen, smallest
from cbopt.assignment.bounds.relaxation import Relaxation, rank_rivals
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import cost_unit, just_below, largest_job_bound
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem
from cbopt.status import bound_meets


class ScheduleIncumbent(Incumbent[MatrixProblem]):
    """It starts from a rounded relaxation, and threads may share it.

    Only schedules below `cutoff` are of interest, so a bound that reaches it ends the search.
    """

    stage = "assigning"

    def __init__(
        self, problem: MatrixProblem, relaxation: Relaxation, run: Run, cutoff: float = np.inf
    ) -> None:
        super().__init__(problem, run)
        self.relaxation, self.labels = relaxation, relaxation.labels
        self.unit = 0.0 if problem.initial_loads.any() else cost_unit(problem.costs)
        self.accuracy = 0.0  # a schedule within this factor of the bound is good enough
        self.on_closed: Callable[[], object] = lambda: None
        self._cutoff, self._lock = cutoff, threading.Lock()
        self.offer(relaxation.labels)

    def with_bounds(self) -> Self:
        """Prove the bounds that need no search."""
        self.prove(self.relaxation.certificate(self.unit))
        if len(self.labels) < 100 * self.problem.k or not self.closed:
            self.prove(Certificate("largest_job", largest_job_bound(self.problem.costs)))
        return self

    @property
    def goal(self) -> float:
        """The makespan to beat."""
        return min(self.objective, self._cutoff)

    @property
    def target(self) -> float:
        """The largest makespan that counts as beating the goal."""
        return just_below(self.goal / (1 + self.accuracy), self.unit)

    @property
    def closed(self) -> bool:
        return bound_meets(self.goal, self.bound * (1 + self.accuracy))

    def offer(self, labels: Ints) -> None:
        makespan = float(self.problem.loads(labels).max())
        with self._lock:
            if makespan < self.objective:
                self.labels, self.objective = labels, makespan
                self._announce()

    def prove(self, certificate: Certificate) -> None:
        with self._lock:
            super().prove(certificate)

    def solution(self) -> dict[str, Any]:
        loads = self.problem.loads(self.labels)
        return {"labels": self.labels, "loads": loads, "sites": np.arange(len(loads))}

    def refuted(self, target: float) -> float:
        """The bound that follows once no schedule fits `target`."""
        return target + self.unit

    def core(self, size: int) -> "Core":
        """The `size` jobs that are most in doubt, with the others left where they are."""
        labels, multipliers = self.labels, self.relaxation.multipliers
        jobs = np.arange(len(labels))
        if size < len(jobs):
            ratios = rank_rivals(self.problem, labels, multipliers).ratios
            with np.errstate(invalid="ignore"):
                regret = (ratios - 1) * multipliers[labels] * self.problem.costs[jobs, labels]
            doubtful = smallest(np.nan_to_num(regret, nan=np.inf, posinf=np.inf), size)
            jobs = np.union1d(doubtful, self.relaxation.split_jobs)
        costs = frozen(self.problem.costs[jobs])
        loads = self.problem.loads(labels)
        return Core(jobs, costs, np.maximum(loads - column_loads(costs, labels[jobs]), 0.0), labels)

    def _announce(self) -> None:
        super()._announce()
        if self.closed:
            self.on_closed()


@dataclass(frozen=True, eq=False)
class Core:
    jobs: Ints
    costs: Floats
    fixed_loads: Floats
    all_labels: Ints

    def completed(self, labels: Ints) -> Ints:
        whole = self.all_labels.copy()
        whole[self.jobs] = labels
        return whole


def reduced_costs(costs: Floats, multipliers: Floats) -> Floats:
    """How far each pair lifts the weighted mean load above the bound that `multipliers` prove."""
    weighted = costs * multipliers
    return np.asarray(weighted - weighted.min(axis=1, keepdims=True))
