"""Groups whose centres are given."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem import MatrixProblem
from cbopt.search.choices import Table, new_ledger
from cbopt.search.groups import Groups

_WHOLE_PAIRS = 20_000  # up to here each job may choose among all machines
_MANY_JOBS = 100_000  # from here on, long lists of choices cost more memory than they gain


class MachineGroups(Groups):
    def __init__(self, problem: MatrixProblem, unit: float) -> None:
        limits, self.unit, self.judge = problem.limits, unit, problem.evaluate
        self.costs, self.demands, jobs = problem.costs, limits.demands, len(problem.costs)
        self.is_small = problem.costs.size <= _WHOLE_PAIRS
        self.places = problem.k if self.is_small else 4 if jobs > _MANY_JOBS else 12
        sizes = limits.demands.mean(axis=1).sum(axis=0) / problem.k
        super().__init__(jobs, np.arange(problem.k), new_ledger(limits), sizes)
        self.anchor: Floats | None = None  # the relaxation's prices

    def table(self, rows: Ints, labels: Ints) -> Table:
        return Table(self.costs, self.demands, rows, self.centers)

    def shake(self, rng: np.random.Generator) -> None:
        if self.anchor is not None:
            self.prices[:] = self.anchor
