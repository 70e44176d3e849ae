"""The best partition that meets the rules, and the best bound so far."""

from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.ruled.groups import Candidate
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.ruled.batches import Reader, group_sums
from cbopt.clustering.ruled.centers import fitted
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.problem.rules import Breach, Capacity, Grouping, Usage
from cbopt.problem.rules.rule import breach_of


class RuledIncumbent(PartitionIncumbent):
    """It may have no partition yet. A partition's own loads are without the service costs."""

    def __init__(self, problem: PointProblem, run: Run) -> None:
        Incumbent.__init__(self, problem, run)
        self.read, self.columns = Reader(problem), np.arange(problem.k)
        self.loads = np.zeros(0)

    def offer(self, partition: Partition) -> None:
        self.weigh(partition)

    def weigh(self, partition: Partition) -> tuple[float, Floats]:
        """`offer`, which tells how far the partition is from the rules, and its loads."""
        breach, loads = self._measured(partition)
        if self.notes(breach) and loads.max() <= self.objective:
            self.partition, self.loads, self.objective = partition, loads, float(loads.max())
            self._announce()
        return breach.size if breach else 0.0, loads

    def take(self, candidate: Candidate) -> bool:
        """`offer` for chains, which go on while there is something to gain."""
        self.offer(Partition.labelled(self.problem, candidate.labels, candidate.centers))
        return not self.closed

    def judge(self, labels: Ints, near: Floats) -> tuple[float, float, Floats]:
        """A `Judge`. It changes nothing here, so chains may call it side by side."""
        partition = fitted(self.problem, labels, near, self.run)
        breach, loads = self._measured(partition)
        return breach.size if breach else 0.0, float(loads.max()), partition.centers

    def solution(self) -> dict[str, Any]:
        if len(self.loads) == 0:
            return Incumbent.solution(self) | self.stored_inputs()
        return super().solution() | {"loads": self.loads}

    def usage(self, solution: dict[str, Any]) -> tuple[Usage, ...]:
        if self.problem.data is None:
            return self._usage_in_parts(group_sums(self.partition, self.read))
        return super().usage(solution)

    def grouping(self, solution: dict[str, Any]) -> Grouping:
        return Grouping(solution["labels"], self.columns, self.partition.centers)

    def _measured(self, partition: Partition) -> tuple[Breach | None, Floats]:
        rules, service = self.problem.rules, self.problem.service
        if self.problem.data is None:
            sums = group_sums(partition, self.read)
            usages = zip(rules, self._usage_in_parts(sums), strict=True)
            breaches = (breach_of(*each, rules.scope, self.columns) for each in usages)
            return max(filter(None, breaches), default=None), partition.loads + sums[:, 0]
        labels = partition.parts.all_labels()
        served = 0.0 if service is None else np.bincount(labels, service, self.problem.k)
        breach = rules.breach(Grouping(labels, self.columns, partition.centers))
        return breach, partition.loads + served

    def _usage_in_parts(self, sums: Floats) -> tuple[Usage, ...]:
        rules = self.problem.rules
        pairs = zip(rules.of(Capacity), sums[:, 1:].T, strict=True)
        return tuple(rule.usage_of(used, rules.scope, self.columns) for rule, used in pairs)
