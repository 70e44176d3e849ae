"""Groups whose centres are given."""

import math

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Grouping
from cbopt.search.choices import Table, new_ledger
from cbopt.search.groups import Candidate, Groups


class MachineGroups(Groups):
    def __init__(self, problem: MatrixProblem, unit: float, places: int) -> None:
        limits, self.problem, self.unit, self.places = problem.rules.limits, problem, unit, places
        sizes = limits.demands.mean(axis=1).sum(axis=0) / problem.k
        super().__init__(len(problem.costs), np.arange(problem.k), new_ledger(limits), sizes)
        self.anchor: Floats = self.prices.copy()  # the relaxation's prices

    def table(self, rows: Ints, labels: Ints) -> Table:
        return Table(self.problem.costs, self.problem.rules.limits.demands, rows, self.centers)

    def judged(self, labels: Ints) -> Candidate:
        return judged_columns(self.problem, labels, self.centers, self.prices)

    def shake(self, rng: np.random.Generator) -> None:
        self.prices[:] = self.anchor


def judged_columns(
    problem: MatrixProblem, labels: Ints, columns: Ints, prices: Floats
) -> Candidate:
    value = float(problem.loads(columns[labels]).max())
    violation = problem.rules.violation(Grouping(labels, columns))
    size = violation.size if violation else float(value == math.inf)
    return Candidate(size, value, labels, columns.copy(), prices.copy())
