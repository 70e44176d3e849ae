"""`method="exact"` for means. The tree is searched in floating point, with a target that allows for
the worst rounding, and whatever comes within that of the best load is settled in integers."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.certificates import Certificate
from cbopt.clustering.exact.branching import MAX_POINTS
from cbopt.clustering.exact.rational_means import RationalMeans
from cbopt.clustering.exact.tree import Doubts, PartitionTree
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.finishing import finish
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.problem.exact_costs import DOUBT, Load
from cbopt.problem.objective import Evaluation
from cbopt.problem.rules import Grouping, Reach, Usage
from cbopt.rationals import rational, rationals

_LEAF_NODES = 500  # what judging a leaf costs
_COUNTING_NODES = 100_000


class MeansIncumbent(PartitionIncumbent):
    """It compares exact loads, under rules that have no slack, and may have no partition yet."""

    tolerance = 0.0

    def __init__(self, problem: PointProblem, run: Run) -> None:
        super().__init__(problem, None, run)
        self.means, self.labels = RationalMeans(*problem.as_given), np.zeros(0, np.int64)
        self.offsets, self._known_loads = self.means.offsets(), dict[bytes, Fraction]()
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
        """Rounding cannot lift the load of a lighter cluster above this."""
        if not isinstance(self.load, Fraction):
            return math.inf
        lighter = float(self.load - self.means.step_below(self.load))
        return (math.sqrt(max(lighter, 0)) + self._blur) ** 2 * (1 + 2 * DOUBT) + 1e-300

    @property
    def doubts(self) -> Doubts:
        surely_lighter = max(math.sqrt(self.objective) - self._blur, 0) ** 2 * (1 - DOUBT)
        return Doubts(surely_lighter - 1e-300, lambda rows: self._load_of(rows) < self.load)

    @property
    def has_true_floats(self) -> bool:
        """Whether the rounded points are so near the true ones that bounds on them hold."""
        blur = self._shift * float(abs(self.problem.points).max())
        return blur <= 0.25 * DOUBT * math.sqrt(self.objective)

    @property
    def _blur(self) -> float:
        """Each point that joins a cluster moves its mean by a little rounding."""
        return self._shift * (len(self.offsets) + 2) * float(abs(self.offsets).max())

    def offer(self, partition: Partition) -> None:
        self.offer_labels(partition.parts.all_labels())

    def offer_labels(self, labels: Ints) -> None:
        """A tie goes to the newcomer, which is the more finished."""
        clusters = [np.flatnonzero(labels == at) for at in np.unique(labels)]
        loads, shares = np.zeros(self.problem.k, object), self.problem.objective.shares
        loads[np.unique(labels)] = list(map(self._load_of, clusters))
        load = Fraction(
            (loads if shares is None else loads * Fraction(1) / rationals(shares)).max()
        )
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


class MeansTree:
    """`CompleteSearch` in exact numbers."""

    def __init__(self, incumbent: MeansIncumbent) -> None:
        self.incumbent, self.tree = incumbent, PartitionTree(incumbent.problem, incumbent.offsets)

    def advance(self, run: Run, nodes: float = math.inf) -> None:
        incumbent, tree, before = self.incumbent, self.tree, self.incumbent.load
        tree.allow(nodes)
        run.report("proving")
        while incumbent.load > 0 and not tree.has_ended:
            if (leaf := tree.next_leaf(incumbent.target, run, incumbent.doubts)) is None:
                break
            incumbent.offer_labels(leaf.labels)
            tree.spend(_LEAF_NODES)
        if incumbent.load < before and incumbent.problem.is_plain:
            incumbent.offer(finish(incumbent.partition, run))
        incumbent.prove(tree.certificate(incumbent.load))


def prove_no_partition(problem: PointProblem, run: Run) -> Certificate:
    """An exact proof of what counting has shown, where one is quick to find."""
    if problem.parts.count > MAX_POINTS:
        return Certificate()
    incumbent = MeansIncumbent(problem, run)
    MeansTree(incumbent).advance(run, _COUNTING_NODES)
    return incumbent.certificate
