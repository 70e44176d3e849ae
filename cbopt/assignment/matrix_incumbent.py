"""The best solution and bound so far for a cost matrix, whose columns are machines or sites."""

import math
import threading
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.certificates import Certificate
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.certificates.schedules import cost_unit, just_below
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.exact_costs import DOUBT, ExactCosts, Load, near_the_top
from cbopt.problem.rules import Grouping
from cbopt.rationals import is_quick_to_add
from cbopt.search.groups import Candidate
from cbopt.status import TOLERANCE, bound_meets

_MOST_SETTLED_JOBS = 50_000  # each takes some microseconds in fractions


class MatrixIncumbent(Incumbent[MatrixProblem]):
    """It may have no solution yet, and threads may share it. Only solutions below `cutoff` are of
    interest, so a bound that reaches it ends the search.

    Where the problem is judged exactly, `load` is the objective as a fraction, and a search must
    keep every solution within `target` until it has compared that one's exact load.
    """

    def __init__(self, problem: MatrixProblem, run: Run, cutoff: Load = math.inf) -> None:
        super().__init__(problem, run)
        self.stage = "locating" if problem.kind == "locate" else "assigning"
        self.exact = problem.exact
        self.sites, self.labels = np.zeros(0, np.int64), np.zeros(0, np.int64)
        if self.exact:
            self.unit, self.tolerance = self.exact.float_unit, 0.0
        else:
            self.unit = 0.0 if problem.initial_loads.any() else cost_unit(problem.costs)
        self.load: Load = math.inf
        self.on_closed: Callable[[], object] = lambda: None
        self._cutoff, self._lock = cutoff, threading.RLock()
        self._exact_bound: Load = 0

    @property
    def to_beat(self) -> Load:
        return min(self.load, self._cutoff)

    @property
    def target(self) -> float:
        """The largest load that counts as beating the best so far."""
        return self.target_for(self.to_beat)

    def target_for(self, load: Load) -> float:
        return self.exact.just_below(load) if self.exact else just_below(float(load), self.unit)

    @property
    def has_ties(self) -> bool:
        """Whether the target is so near the load to beat that it lets equal loads pass too."""
        return bool(self.exact) and float(self.to_beat) <= self.target < math.inf

    @property
    def aim(self) -> float:
        """A target for bounds to aim at, which is below the ties."""
        return float(self.to_beat) * (1 - TOLERANCE / 2) if self.has_ties else self.target

    @property
    def is_proved(self) -> bool:
        if self.exact:
            return self._exact_bound >= self.to_beat
        return bound_meets(float(self.to_beat), self.bound)

    @property
    def columns(self) -> Ints:
        """The column of each row."""
        return self.sites[self.labels]

    def offer(self, labels: Ints, sites: Ints | None = None) -> None:
        """Take the solution in which row j goes to sites[labels[j]], if it obeys the rules and is
        lighter. Without `sites`, all columns are open."""
        columns = labels if sites is None else sites[labels]
        heaviest = float(self.problem.loads(columns).max())
        with self._lock:
            if heaviest > float(self.load) * (1 + DOUBT) + 1e-300:
                return
            if sites is None:
                sites = np.arange(self.problem.k)
            else:
                order = np.argsort(sites)
                sites, labels = sites[order], np.argsort(order)[labels]
            load = self.exact.heaviest(columns) if self.exact else heaviest
            if (
                self.admits(self.problem.rules.violation(Grouping(labels, sites)))
                and load < self.load
            ):
                self.sites, self.labels, self.objective, self.load = sites, labels, heaviest, load
                self._announce()

    def take(self, candidate: Candidate) -> bool:
        """`offer` for the penalty search, which goes on while this returns True."""
        self.offer(candidate.labels, candidate.centers)
        return not self.closed

    def adopt(self, relaxed: "MatrixIncumbent") -> None:
        if len(relaxed.sites):
            self.offer(relaxed.labels, relaxed.sites)
        self.prove(relaxed.certificate)

    def solution(self) -> dict[str, Any]:
        if len(self.sites) == 0:
            return super().solution()
        loads = self.problem.loads(self.columns)[self.sites]
        return {"labels": self.labels, "loads": loads, "sites": self.sites}

    def prove(self, certificate: Certificate) -> None:
        with self._lock:
            if self.exact:
                proved = certificate.exact_bound or self.exact.at_least(certificate.best_bound)
                self._exact_bound = max(self._exact_bound, proved)
            super().prove(certificate)

    def refute(self, target: float, search: str, proof: ProofWriter) -> None:
        """Take note that a search has found no solution within `target` that beats the best."""
        load = self.to_beat
        is_whole = self.exact and target >= self.target_for(load)
        self.prove(Certificate.of_tree(load if is_whole else target + self.unit, search, proof))

    def exact_objective(self, solution: dict[str, Any]) -> Fraction | None:
        if isinstance(self.load, Fraction):
            return self.load
        costs, columns = self.problem.costs, self.columns
        rows = np.flatnonzero(np.isin(columns, near_the_top(self.problem.loads(columns))))
        if not is_quick_to_add(costs[rows, columns[rows]]):
            return None
        return Fraction(ExactCosts(costs, costs, Fraction(0), 0.0).heaviest(columns))

    def _announce(self) -> None:
        if self.exact and not self.is_proved and self.bound >= float(self.to_beat) * (1 - DOUBT):
            self._settle_bounds(self.exact)
        super()._announce()
        if self.closed:
            self.on_closed()

    def _settle_bounds(self, exact: ExactCosts) -> None:
        """A bound is within rounding of the objective, so work out the simple ones exactly."""
        load, certificate = self.to_beat, self.certificate
        if exact.largest_job >= load:
            self.refute(math.inf, "the largest job", ProofWriter.of([Step.CLOSE]))
        elif certificate.kind == "weights" and len(exact.floats) <= _MOST_SETTLED_JOBS:
            weights = certificate.evidence["weights"]
            multipliers = np.maximum(np.rint(weights / weights.max() * 2**50), 1)
            mean = exact.weighted_mean(multipliers)
            if mean >= load or mean > load - exact.unit:
                proof = ProofWriter.of([Step.WEIGH, Step.CLOSE], multipliers)
                self.refute(math.inf, "the weighted mean load", proof)
