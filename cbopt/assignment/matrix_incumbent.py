"""The best solution and bound so far for a cost matrix, whose columns are machines or sites."""

import math
import threading
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Array, Ints
from cbopt.assignment.search.groups import MachineGroups
from cbopt.certificates import Certificate
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.certificates.schedules import cost_unit, just_below
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.exact_costs import DOUBT, ExactCosts, Load, near_the_top
from cbopt.problem.objective import Evaluation
from cbopt.rationals import as_decimals, is_quick_to_add, over_one_denominator
from cbopt.search.groups import Groups
from cbopt.status import TOLERANCE, bound_meets

_LEVEL, _MANY_ROWS = 0.99, 2_000  # level loads of so many rows leave no waste worth a search
_LEAST_WASTE = 1e-3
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
            has_none = problem.initial_loads.any() or problem.is_large
            self.unit = 0.0 if has_none else cost_unit(problem.costs)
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
            if heaviest > float(max(self.load, self.budget or 0)) * (1 + DOUBT) + 1e-300:
                return
            if sites is None:
                sites = np.arange(self.problem.k)
            else:
                order = np.argsort(sites)
                sites, labels = sites[order], np.argsort(order)[labels]
            found = self.problem.evaluate(labels, sites)
            if self.accepts(
                found._replace(load=self.exact.heaviest(columns) if self.exact else heaviest)
            ):
                self.sites, self.labels = sites, labels
                self._announce()

    def offer_and_continue(self, labels: Ints, centers: Array) -> bool:
        self.offer(labels, centers)
        return not self.closed

    def total(self, found: Evaluation) -> Load:
        problem, (labels, sites, _) = self.problem, found.grouping
        if not problem.is_exact:
            return super().total(found)
        own = problem.given.get("data", problem.table)[np.arange(len(labels)), sites[labels]]
        numerators, denominator = over_one_denominator(own)
        return Fraction(numerators.sum(), denominator)

    @property
    def has_waste(self) -> bool:
        assert self.best is not None
        costs, loads = self.problem.source, self.problem.loads(self.columns)[self.sites]
        if self.problem.is_large:
            return bool(loads.mean() < _LEVEL * loads.max())
        if len(costs) > _MANY_ROWS:
            return bool(loads.min() < _LEVEL * loads.max())
        return bool(self.best.loads.sum() > (1 + _LEAST_WASTE) * costs.least().sum())

    def groups(self) -> Groups:
        groups = MachineGroups(self.problem, self.unit)
        groups.labels = self.labels.copy()
        return groups

    def adopt(self, relaxed: "MatrixIncumbent") -> None:
        if len(relaxed.sites):
            self.offer(relaxed.labels, relaxed.sites)
        self.prove(relaxed.certificate)

    def solution(self) -> dict[str, Any]:
        if len(self.sites) == 0:
            return super().solution()
        loads = self.problem.evaluate(self.labels, self.sites).loads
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
        columns = self.columns
        heaviest = near_the_top(self.problem.loads(columns))
        rows = np.flatnonzero(np.isin(columns, heaviest))
        paid = self.problem.effective.at(rows, columns[rows])
        has_shares = self.problem.objective.shares is not None  # their quotients were rounded
        if has_shares or not is_quick_to_add(paid):
            return None
        if self.problem.is_large and as_decimals(paid) is None:  # `Distances` have no last digit
            return None
        numerators, denominator = over_one_denominator(paid)
        sums = np.zeros(len(heaviest), object)
        np.add.at(sums, np.searchsorted(heaviest, columns[rows]), numerators)
        return Fraction(sums.max(), denominator)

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
