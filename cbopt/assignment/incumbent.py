"""The best schedule and the best bound so far, shared by the searches that improve them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbopt.assignment.relaxation import Relaxation, rank_rivals
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import cost_unit, just_below, largest_job_bound, rounded_up
from cbopt.control import Run
from cbopt.costs import column_loads
from cbopt.selection import smallest
from cbopt.status import bound_meets
from cbopt.validation import Floats, Ints, frozen


class Incumbent:
    """A schedule for `costs`, on machines that already carry `initial_loads`.

    Only schedules below `cutoff` are of interest, so a bound that reaches it ends the search.
    """

    def __init__(
        self,
        costs: Floats,
        initial_loads: Floats,
        relaxation: Relaxation,
        run: Run,
        cutoff: float = np.inf,
    ) -> None:
        self.costs, self.initial_loads, self.relaxation = costs, initial_loads, relaxation
        self.unit = 0.0 if initial_loads.any() else cost_unit(costs)
        self.labels, self.makespan, self.certificate = relaxation.labels, np.inf, Certificate()
        self.accuracy = 0.0  # a schedule within this factor of the bound is good enough
        self.on_closed: Callable[[], object] = lambda: None
        self._run, self._cutoff, self._lock = run, cutoff, threading.Lock()
        self.offer(relaxation.labels)
        bound = rounded_up(relaxation.bound, self.unit)
        self.prove(Certificate("weights", bound, {"weights": relaxation.weights}))
        if len(costs) < 100 * costs.shape[1] or not self.closed:
            self.prove(Certificate("largest_job", largest_job_bound(costs)))

    @property
    def bound(self) -> float:
        return self.certificate.best_bound

    @property
    def goal(self) -> float:
        """The makespan to beat."""
        return min(self.makespan, self._cutoff)

    @property
    def target(self) -> float:
        """The largest makespan that counts as beating the goal."""
        return just_below(self.goal / (1 + self.accuracy), self.unit)

    @property
    def closed(self) -> bool:
        return bound_meets(self.goal, self.bound * (1 + self.accuracy))

    def offer(self, labels: Ints) -> None:
        makespan = float((self.initial_loads + column_loads(self.costs, labels)).max())
        with self._lock:
            if makespan < self.makespan:
                self.labels, self.makespan = labels, makespan
                self._announce()

    def prove(self, certificate: Certificate) -> None:
        with self._lock:
            self.certificate = self.certificate.merged(certificate)
            self._announce()

    def refuted(self, target: float) -> float:
        """The bound that follows once no schedule fits `target`."""
        return target + self.unit

    def core(self, size: int) -> "Core":
        """The `size` jobs that are most in doubt, with the others left where they are."""
        labels, weights = self.labels, self.relaxation.weights
        jobs = np.arange(len(labels))
        if size < len(jobs):
            ratios = rank_rivals(self.costs, self.initial_loads, labels, weights)[1]
            with np.errstate(invalid="ignore"):
                regret = (ratios - 1) * weights[labels] * self.costs[jobs, labels]
            jobs = np.union1d(
                smallest(np.nan_to_num(regret, nan=np.inf, posinf=np.inf), size),
                self.relaxation.split_jobs,
            )
        costs = frozen(self.costs[jobs])
        loads = self.initial_loads + column_loads(self.costs, labels)
        return Core(jobs, costs, np.maximum(loads - column_loads(costs, labels[jobs]), 0.0), labels)

    def _announce(self) -> None:
        self._run.report("assigning", self.makespan, self.bound)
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


def reduced_costs(costs: Floats, weights: Floats) -> Floats:
    """How far each pair lifts the weighted mean load above the bound that `weights` prove."""
    weighted = costs * weights
    return np.asarray(weighted - weighted.min(axis=1, keepdims=True))
