"""The best partition that obeys the rules, and the best bound so far."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cbopt.arrays import Array, Floats, Ints, sums_by
from cbopt.certificates.certificate import Certificate, fingerprint
from cbopt.clustering.exact.rational_means import quick_objective
from cbopt.clustering.partition import Partition
from cbopt.clustering.reach import fitted
from cbopt.clustering.search.batches import Batch, Reader, group_sums
from cbopt.clustering.search.groups import PointGroups, Setting
from cbopt.clustering.search.numbering import are_interchangeable, numbered_like, renumbered
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.problem.objective import Evaluation
from cbopt.problem.rules import Capacity, Grouping, Rules, Usage
from cbopt.problem.rules.rule import violation_of
from cbopt.rationals import as_text
from cbopt.result import Result
from cbopt.search.chain import anneals_whole
from cbopt.search.groups import Candidate, Groups
from cbopt.status import TOLERANCE

_FEW_PAIRS = 100_000  # of a point and a cluster


class PartitionIncumbent(Incumbent[PointProblem]):
    """It may have no partition yet. `loads` include the service costs; a partition's do not."""

    start: Partition | None = None  # the caller's

    def __init__(self, problem: PointProblem, partition: Partition | None, run: Run) -> None:
        super().__init__(problem, run)
        self.loads, self.columns = np.zeros(0), np.arange(problem.k)
        self._finished: Evaluation | None = None  # an answer of the search without rules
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
        """`offer`, which returns the size of the partition's worst violation, and its loads over
        their shares."""
        if self.accepts(found := self._evaluated(partition), if_tied=True):
            self.partition, self.loads = partition, found.loads
            self._announce()
        return found.violation_size, found.loads / self.problem.objective.shares_at()

    def offer_and_continue(self, labels: Ints, centers: Array) -> bool:
        self.offer(Partition.labelled(self.problem, labels, centers))
        return not self.closed

    def adopt(self, relaxed: "PartitionIncumbent") -> None:
        problem, certificate = self.problem, relaxed.certificate
        before = self.best
        self.offer(renumbered(problem, relaxed.partition))
        self._finished = self._finished if self.best is before else self.best
        # A tree without rules lets one empty cluster stand for all, so its proof covers too few
        # cases once a rule tells the clusters apart.
        if not are_interchangeable(problem):
            certificate = Certificate(certificate.kind, certificate.bound, certificate.evidence)
        if problem.objective.shares is None:
            self.prove(certificate)

    def judge(self, labels: Ints, near: Floats) -> Evaluation:
        """It changes nothing here, so chains may call it side by side."""
        return self._evaluated(fitted(self.problem, labels, near, self.run))

    @property
    def has_waste(self) -> bool:
        """Without rules, the search's own last step has sent points to nearer centres. Large
        clusters are placed by dual prices so quickly that this search would double the time."""
        problem = self.problem
        if problem.is_plain or problem.data is None or self.best is self._finished:
            return False
        count, k = len(problem.data), problem.k
        return count * k <= _FEW_PAIRS or anneals_whole(count, k) or problem.rules.needs_all_points

    def groups(self) -> Groups:
        partition, setting = self.partition, Setting.of(self.problem)
        groups = PointGroups(setting, self.batch, partition.centers, judge=self.judge)
        labels = partition.parts.all_labels()
        groups.resume(Candidate(0.0, self.objective, labels, partition.centers, groups.prices))
        return groups

    @cached_property
    def batch(self) -> Batch:
        """All the points."""
        return Batch.joined(self.problem.parts.map(self.read))

    def hold(self) -> None:
        self._renumber()
        super().hold()

    def conclude(self, settings: Mapping[str, Any], digest: float | None) -> Result:
        self._renumber()
        return super().conclude(settings, digest)

    def _renumber(self) -> None:
        """Give the clusters the numbers of today's plan, or else of the caller's start."""
        rules = self.problem.rules
        is_named_anyway = rules.moves and len(rules.moves.open_labels(rules.scope))
        if self.best and (self.start or rules.moves) and not is_named_anyway:
            partition = numbered_like(self.problem, self.partition, self.start)
            self.best, self.load = None, math.inf
            self.offer(partition)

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
        if self.problem.objective.shares is not None:
            return None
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

    def _evaluated(self, partition: Partition) -> Evaluation:
        problem, loads, no_labels = self.problem, partition.loads, np.zeros(0, np.int64)
        if problem.data is None and not problem.is_plain:  # the labels are too many to fetch
            sums, rules = group_sums(partition, self.read), problem.rules
            usages = zip(rules, self._usage_in_parts(sums), strict=True)
            violations = (violation_of(*each, rules.scope, self.columns) for each in usages)
            found = replace(problem, rules=Rules()).evaluated(
                Grouping(no_labels, self.columns), loads + sums[:, 0]
            )
            return found._replace(violation=max(filter(None, violations), default=None))
        labels = no_labels if problem.is_plain else partition.parts.all_labels()
        if problem.service is not None:
            loads += sums_by(labels, problem.service, problem.k)
        return problem.evaluated(Grouping(labels, self.columns, partition.centers), loads)

    def _usage_in_parts(self, sums: Floats) -> tuple[Usage, ...]:
        rules = self.problem.rules
        pairs = zip(rules.of(Capacity), sums[:, 1:].T, strict=True)
        return tuple(rule.usage_of(used, rules.scope, self.columns) for rule, used in pairs)
