"""The best partition that obeys the rules, and the best bound so far."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates.certificate import Certificate, fingerprint
from cbopt.clustering.exact.rational_means import quick_objective
from cbopt.clustering.partition import Partition
from cbopt.clustering.reach import fitted
from cbopt.clustering.search.batches import Reader, group_sums
from cbopt.clustering.search.numbering import are_interchangeable, renumbered
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.problem.rules import Capacity, Grouping, Usage, Violation
from cbopt.problem.rules.rule import violation_of
from cbopt.rationals import as_text
from cbopt.search.groups import Candidate
from cbopt.status import TOLERANCE


class PartitionIncumbent(Incumbent[PointProblem]):
    """It may have no partition yet. `loads` include the service costs; a partition's do not."""

    def __init__(self, problem: PointProblem, partition: Partition | None, run: Run) -> None:
        super().__init__(problem, run)
        self.loads, self.columns = np.zeros(0), np.arange(problem.k)
        if partition:
            self.offer(partition)

    @cached_property
    def read(self) -> Reader:
        return Reader(self.problem)

    @property
    def target(self) -> float:
        """The largest load that counts as beating the best so far."""
        return self.objective * (1 - TOLERANCE / 2)

    @property
    def has_true_floats(self) -> bool:
        """Whether bounds on the points as floats hold for the points as given."""
        return True

    def offer(self, partition: Partition) -> None:
        """A tie goes to the newcomer, which is the more finished."""
        self.offer_and_measure(partition)

    def offer_and_measure(self, partition: Partition) -> tuple[float, Floats]:
        """`offer`, which returns the size of the partition's worst violation, and its loads."""
        violation, loads = self._measured(partition)
        if self.admits(violation) and loads.max() <= self.objective:
            self.partition, self.loads, self.objective = partition, loads, float(loads.max())
            self._announce()
        return violation.size if violation else 0.0, loads

    def take(self, candidate: Candidate) -> bool:
        """`offer` for the penalty search, which goes on while this returns True."""
        self.offer(Partition.labelled(self.problem, candidate.labels, candidate.centers))
        return not self.closed

    def adopt(self, relaxed: "PartitionIncumbent") -> None:
        self.offer(renumbered(self.problem, relaxed.partition))
        certificate = relaxed.certificate
        # A tree without rules lets one empty cluster stand for all, so its proof covers too few
        # cases once a rule tells the clusters apart.
        if not are_interchangeable(self.problem):
            certificate = Certificate(certificate.kind, certificate.bound, certificate.evidence)
        self.prove(certificate)

    def judge(self, labels: Ints, near: Floats) -> tuple[float, float, Floats]:
        """A `Judge`. It changes nothing here, so chains may call it side by side."""
        partition = fitted(self.problem, labels, near, self.run)
        violation, loads = self._measured(partition)
        return violation.size if violation else 0.0, float(loads.max()), partition.centers

    def solution(self) -> dict[str, Any]:
        if len(self.loads) == 0:
            return super().solution() | self.stored_inputs()
        problem, partition = self.problem, self.partition
        if problem.data is None:  # the labels are too many to fetch and count
            self.details["sizes"] = partition.sizes.tolist()
        return self.stored_inputs() | {
            "labels": partition.parts.all_labels(),
            "loads": self.loads,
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

    def usage(self, solution: dict[str, Any]) -> tuple[Usage, ...]:
        if self.problem.data is None:
            return self._usage_in_parts(group_sums(self.partition, self.read))
        return super().usage(solution)

    def grouping(self, solution: dict[str, Any]) -> Grouping:
        return Grouping(solution["labels"], self.columns, self.partition.centers)

    def _measured(self, partition: Partition) -> tuple[Violation | None, Floats]:
        rules, service = self.problem.rules, self.problem.service
        if self.problem.is_plain:
            return None, partition.loads
        if self.problem.data is None:
            sums = group_sums(partition, self.read)
            usages = zip(rules, self._usage_in_parts(sums), strict=True)
            violations = (violation_of(*each, rules.scope, self.columns) for each in usages)
            return max(filter(None, violations), default=None), partition.loads + sums[:, 0]
        labels = partition.parts.all_labels()
        served = 0.0 if service is None else np.bincount(labels, service, self.problem.k)
        violation = rules.violation(Grouping(labels, self.columns, partition.centers))
        return violation, partition.loads + served

    def _usage_in_parts(self, sums: Floats) -> tuple[Usage, ...]:
        rules = self.problem.rules
        pairs = zip(rules.of(Capacity), sums[:, 1:].T, strict=True)
        return tuple(rule.usage_of(used, rules.scope, self.columns) for rule, used in pairs)
