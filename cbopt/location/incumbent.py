"""The best choice of sites and the best bound so far."""

from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.certificates.schedules import cost_unit, just_below
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem


class SiteIncumbent(Incumbent[MatrixProblem]):
    stage = "locating"

    def __init__(self, problem: MatrixProblem, run: Run) -> None:
        super().__init__(problem, run)
        self.unit = cost_unit(problem.costs)
        self.sites, self.labels = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.loads = np.zeros(0)

    @property
    def target(self) -> float:
        """The largest load that counts as beating the objective."""
        return just_below(self.objective, self.unit)

    def offer(self, sites: Ints, labels: Ints) -> None:
        loads = self.problem.at_sites(sites).loads(labels)
        if loads.max() < self.objective:
            order = np.argsort(sites)
            self.sites, self.labels = sites[order], np.argsort(order)[labels]
            self.loads, self.objective = loads[order], float(loads.max())
            self._announce()

    def solution(self) -> dict[str, Any]:
        return {"labels": self.labels, "loads": self.loads, "sites": self.sites}

    def padded(self, sites: Ints) -> Ints:
        """Exactly k sites: the fixed ones, then `sites`, then any others."""
        k = self.problem.k
        candidates = np.concatenate([self.problem.fixed, sites, np.arange(k)]).astype(np.int64)
        return np.array(list(dict.fromkeys(candidates.tolist()))[:k])
