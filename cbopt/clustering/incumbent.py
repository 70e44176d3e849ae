"""The best partition and the best bound so far."""

from typing import Any

from cbopt.certificates.certificate import fingerprint
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem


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
        else:  # so that a change to the stored weights does not pass unnoticed
            self.details["weights_fingerprint"] = fingerprint(problem.weights[:, None])
        is_stored = problem.is_weighted and problem.data is not None
        return {
            "labels": partition.parts.all_labels(),
            "loads": partition.loads,
            "centers": problem.geometry.coordinates(partition.centers),
            "weights": problem.weights.copy() if is_stored else None,
        }
