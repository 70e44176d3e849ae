"""The best choice of columns that meets the rules, and the best bound so far."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.assignment.ruled.groups import Candidate
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import cost_unit, just_below
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Grouping


class ColumnIncumbent(Incumbent[MatrixProblem]):
    """For machines and for sites. It may have no solution yet, and threads may share it."""

    def __init__(self, problem: MatrixProblem, run: Run) -> None:
        super().__init__(problem, run)
        self.stage = "assigning" if problem.kind == "assign" else "locating"
        self.unit = cost_unit(problem.costs)
        self.sites, self.labels = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.on_closed: Callable[[], object] = lambda: None
        self._lock = threading.Lock()

    @property
    def target(self) -> float:
        """The largest load that counts as beating the objective."""
        return just_below(self.objective, self.unit)

    def offer(self, sites: Ints, labels: Ints) -> None:
        heaviest = float(self.problem.loads(sites[labels]).max())
        with self._lock:
            if self.admits(Grouping(labels, sites)) and heaviest < self.objective:
                order = np.argsort(sites)
                self.sites, self.labels = sites[order], np.argsort(order)[labels]
                self.objective = heaviest
                self._announce()

    def take(self, candidate: Candidate) -> bool:
        """`offer` for chains, which go on while there is something to gain."""
        self.offer(candidate.centers, candidate.labels)
        return not self.closed

    def prove(self, certificate: Certificate) -> None:
        with self._lock:
            super().prove(certificate)

    def solution(self) -> dict[str, Any]:
        if len(self.sites) == 0:
            return super().solution()
        loads = self.problem.loads(self.sites[self.labels])[self.sites]
        return {"labels": self.labels, "loads": loads, "sites": self.sites}

    def _announce(self) -> None:
        super()._announce()
        if self.closed:
            self.on_closed()
