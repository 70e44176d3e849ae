"""The best choice of columns that meets the rules, and the best bound so far."""

from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.assignment.ruled.groups import Candidate
from cbopt.control import Run
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Grouping


class ColumnIncumbent(MatrixIncumbent):
    """For machines and for sites. It may have no solution yet."""

    def __init__(self, problem: MatrixProblem, run: Run) -> None:
        super().__init__(problem, run)
        self.stage = "assigning" if problem.kind == "assign" else "locating"
        self.sites, self.labels = np.zeros(0, np.int64), np.zeros(0, np.int64)

    def offer(self, sites: Ints, labels: Ints) -> None:
        with self._lock:
            if self.admits(Grouping(labels, sites)) and self.improves(sites[labels]):
                order = np.argsort(sites)
                self.sites, self.labels = sites[order], np.argsort(order)[labels]
                self._announce()

    def take(self, candidate: Candidate) -> bool:
        """`offer` for chains, which go on while there is something to gain."""
        self.offer(candidate.centers, candidate.labels)
        return not self.closed

    def solution(self) -> dict[str, Any]:
        if len(self.sites) == 0:
            return super().solution()
        loads = self.problem.loads(self.sites[self.labels])[self.sites]
        return {"labels": self.labels, "loads": loads, "sites": self.sites}
