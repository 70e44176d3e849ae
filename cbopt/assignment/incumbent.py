"""The best schedule and the best bound so far, shared by the searches that improve them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cbopt.arrays import Floats, Ints, column_loads, frozen, smallest
from cbopt.assignment.bounds.relaxation import Relaxation, rank_rivals
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import just_below, largest_job_bound
from cbopt.control import Run
from cbopt.problem import MatrixProblem
from cbopt.problem.exact_costs import Load
from cbopt.status import bound_meets


class ScheduleIncumbent(MatrixIncumbent):
    """It starts from a rounded relaxation."""

    def __init__(
        self, problem: MatrixProblem, relaxation: Relaxation, run: Run, cutoff: Load = np.inf
    ) -> None:
        super().__init__(problem, run, cutoff)
        self.relaxation = relaxation
        self.sites, self.labels = np.arange(problem.k), relaxation.labels
        self.accuracy = 0.0  # a schedule within this factor of the bound is good enough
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
        return float(self.to_beat)

    @property
    def target(self) -> float:
        if self.accuracy:
            return just_below(self.goal / (1 + self.accuracy), self.unit)
        return super().target

    @property
    def closed(self) -> bool:
        is_near = self.accuracy > 0 and bound_meets(self.goal, self.bound * (1 + self.accuracy))
        return self.budget is None and (is_near or self.is_proved)

    def core(self, size: int) -> "JobCore":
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
        return JobCore(
            jobs, costs, np.maximum(loads - column_loads(costs, labels[jobs]), 0.0), labels
        )


@dataclass(frozen=True, eq=False)
class JobCore:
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
