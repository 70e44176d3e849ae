"""The best partition and the best bound so far."""

from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.certificates.certificate import fingerprint
from cbopt.clustering.exact.rational_means import quick_objective
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.rationals import as_text


class PartitionIncumbent(Incumbent[PointProblem]):
    def __init__(self, problem: PointProblem, partition: Partition, run: Run) -> None:
        super().__init__(problem, run)
        self.offer(partition)

    def offer(self, partition: Partition) -> None:
        """A tie goes to the newcomer, which is the more finished."""
        if partition.objective <= self.objective:
            self.partition, self.objective = partition, partition.objective
            self._announce()

    def solution(self) -> dict[str, Any]:
        problem, partition = self.problem, self.partition
        if problem.data is None:  # the labels are too many to fetch and count
            self.details["sizes"] = partition.sizes.tolist()
        return self.stored_inputs() | {
            "labels": partition.parts.all_labels(),
            "loads": partition.loads,
            "centers": problem.geometry.coordinates(partition.centers),
        }

    def exact_objective(self, solution: dict[str, Any]) -> Fraction | None:
        return quick_objective(self.problem, solution["labels"], solution["loads"])

    def stored_inputs(self) -> dict[str, Any]:
        """The weights and service costs, with digests so that no change passes unnoticed."""
        problem = self.problem
        for name in problem.given.keys() & {"weights", "service"}:
            self.details[f"exact_{name}"] = list(map(as_text, problem.given[name]))
        if problem.data is not None:
            self.details["weights_fingerprint"] = fingerprint(problem.in_memory.weights[:, None])
        if is_served := isinstance(problem.service, np.ndarray):
            self.details["service_fingerprint"] = fingerprint(np.reshape(problem.service, (-1, 1)))
        is_stored = problem.is_weighted and problem.data is not None
        return {
            "weights": problem.weights.copy() if is_stored else None,
            "service": np.array(problem.service) if is_served else None,
        }
