"""`method="exact"` for means. The tree is searched in floating point, with a target that allows for
the worst rounding, and whatever comes within that of the best load is settled in integers."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.certificates import Certificate
from cbopt.clustering.exact.branching import MAX_POINTS, CompleteSearch
from cbopt.clustering.exact.rational_means import RationalMeans
from cbopt.clustering.exact.tree import Cutoffs, ExactPoints, Leaf
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.problem.exact_costs import DOUBT, Load
from cbopt.problem.objective import Evaluation
from cbopt.problem.rules import Grouping, Reach, Usage
from cbopt.rationals import rational, rationals

_COUNTING_NODES = 100_000


class MeansIncumbent(PartitionIncumbent):
    """It compares exact loads, under rules that have no slack, and may have no partition yet."""

    tolerance = 0.0

    def __init__(self, problem: PointProblem, run: Run) -> None:
        super().__init__(problem, None, run)
        self.means, self.labels = RationalMeans(*problem.as_given), np.zeros(0, np.int64)
        self.offsets, self._known_loads = self.means.offsets(), dict[bytes, Fraction]()
        shares = problem.objective.shares
        self._shares = rationals([1] * problem.k if shares is None else shares) * Fraction(1)
        # The root of a load is a norm of the points. So moving each point by at most some length
        # changes it by at most that length times the root of the weight.
        self._shift = 2.0**-52 * math.sqrt(problem.weights.sum() * problem.parts.dimension)

    @property
    def is_proved(self) -> bool:
        if self.load in (0, self.certificate.exact_bound) or self.bound == math.inf:
            return True
        return self.load < math.inf and self.has_true_floats and self.bound > self.target

    @property
    def target(self) -> float:
        """Rounding cannot lift the objective of a lighter partition above this."""
        return float((self.cutoffs.loads / self.problem.objective.shares_at()).max())

    @property
    def cutoffs(self) -> Cutoffs:
        """For the clusters of a lighter partition."""
        if not isinstance(self.load, Fraction):
            return Cutoffs.of(np.full(self.problem.k, math.inf))
        loads = [self.load * share for share in self._shares]
        lighter = [self.ceiling(max(load - self.means.step_below(load), 0)) for load in loads]
        roots = np.maximum(np.sqrt(np.array(loads, float)) - self._blur, 0)
        return Cutoffs(np.array(lighter), roots**2 * (1 - DOUBT) - 1e-300)

    def ceiling(self, load: Load) -> float:
        """Rounding cannot lift such a load above this."""
        return (math.sqrt(load) + self._blur) ** 2 * (1 + 2 * DOUBT) + 1e-300

    def is_lighter(self, rows: Ints, cluster: int) -> bool:
        return bool(self._load_of(rows) / self._shares[cluster] < self.load)

    @property
    def has_true_floats(self) -> bool:
        """Whether the rounded points are so near the true ones that bounds on them hold."""
        blur = self._shift * float(abs(self.problem.points).max())
        return blur <= 0.25 * DOUBT * math.sqrt(self.objective * self._shares.min())

    @cached_property
    def _blur(self) -> float:
        """Each point that joins a cluster moves its mean by a little rounding."""
        return self._shift * (len(self.offsets) + 2) * float(abs(self.offsets).max())

    def offer(self, partition: Partition) -> None:
        self.offer_labels(partition.parts.all_labels())

    def offer_labels(self, labels: Ints) -> None:
        """A tie goes to the newcomer, which is the more finished."""
        clusters = [np.flatnonzero(labels == at) for at in np.unique(labels)]
        loads = np.zeros(self.problem.k, object)
        loads[np.unique(labels)] = list(map(self._load_of, clusters))
        load = (loads / self._shares).max()
        if load > max(self.load, self.budget or 0) or not self._meets_rules(labels, clusters):
            return
        found = Evaluation(Grouping(labels, self.columns), loads.astype(float), load, None)
        if self.accepts(found, if_tied=True):
            self.labels, self.loads = labels, found.loads
            self._announce()

    def total(self, found: Evaluation) -> Load:
        labels = found.grouping.labels
        return Fraction(sum(self._load_of(np.flatnonzero(labels == at)) for at in self.columns))

    @property
    def partition(self) -> Partition:  # type: ignore[override]
        return Partition.labelled(self.problem, self.labels).recentered(self.run)

    def exact_objective(self, solution: dict[str, Any]) -> Fraction | None:
        return Fraction(self.load)

    def solution(self) -> dict[str, Any]:
        if self.load == math.inf:
            return Incumbent.solution(self) | self.stored_inputs()
        clusters = [np.flatnonzero(self.labels == at) for at in range(self.problem.k)]
        centers = [self.means.center(rows if len(rows) else np.zeros(1, int)) for rows in clusters]
        return self.stored_inputs() | {
            "labels": self.labels,
            "loads": np.array(list(map(self._load_of, clusters)), np.float64),
            "centers": np.array(centers, np.float64),
        }

    def usage(self, solution: dict[str, Any]) -> tuple[Usage, ...]:
        columns = np.arange(self.problem.k)
        return self.problem.rules.usage(Grouping(self.labels, columns, solution["centers"]))

    def _load_of(self, rows: Ints) -> Fraction:
        if (key := rows.tobytes()) not in self._known_loads:
            if len(self._known_loads) > 100_000:
                self._known_loads.clear()
            self._known_loads[key] = self.means.load(rows) if len(rows) else Fraction(0)
        return self._known_loads[key]

    def _meets_rules(self, labels: Ints, clusters: list[Ints]) -> bool:
        rules, grouping = self.problem.rules, Grouping(labels, np.arange(self.problem.k))
        violations = (
            it.violation(rules.scope, grouping) for it in rules if not isinstance(it, Reach)
        )
        if not self.admits(max(filter(None, violations), default=rules.exact_violation(grouping))):
            return False
        reaches = (rational(rule.limit) ** 2 for rule in rules.of(Reach))
        return all(self.means.radius_squared(rows) <= most for most in reaches for rows in clusters)


class MeansSearch(CompleteSearch):
    incumbent: MeansIncumbent
    leaf_nodes = 500

    def lighter(self) -> Cutoffs:
        return self.incumbent.cutoffs

    def ceiling(self, load: Load) -> float:
        return self.incumbent.ceiling(load)

    def offer(self, leaf: Leaf, run: Run) -> None:
        self.incumbent.offer_labels(leaf.labels)

    def _exact_points(self) -> ExactPoints:
        return ExactPoints(self.incumbent.offsets, self.incumbent.is_lighter)

    def _is_settled(self) -> bool:
        """A bound from floats may have closed the gap, but only the tree leaves an exact proof."""
        return self.incumbent.load == 0

    def _certificate(self) -> Certificate:
        return self.tree.certificate(self.incumbent.load)


def prove_no_partition(problem: PointProblem, run: Run) -> Certificate:
    """An exact proof of what counting has shown, where one is quick to find."""
    if problem.parts.count > MAX_POINTS:
        return Certificate()
    incumbent = MeansIncumbent(problem, run)
    MeansSearch(incumbent).advance(run, _COUNTING_NODES)
    return incumbent.certificate
