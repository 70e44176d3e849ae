"""`method="exact"`: a complete search over partitions, for small instances."""

import math
from functools import cached_property

import numpy as np

from cbopt.certificates import Certificate
from cbopt.clustering.exact.tree import Cutoffs, ExactPoints, Leaf, PartitionTree
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.reach import fitted, is_surely_out_of_reach
from cbopt.clustering.search.finishing import finish
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.problem import PointProblem
from cbopt.problem.exact_costs import DOUBT, Load
from cbopt.problem.rules import Grouping, Reach

MAX_POINTS_UNTIMED = 150
MAX_POINTS = 5_000


def check_size(problem: PointProblem, run: Run) -> None:
    count = problem.parts.count
    if problem.k > 1 and count > (MAX_POINTS if run.timed else MAX_POINTS_UNTIMED):
        raise TooLargeError(
            f"An exact search over {count:,} points would not end (the limit is "
            f"{MAX_POINTS_UNTIMED}, or {MAX_POINTS:,} with a time limit); use method='auto' with "
            "certify=True."
        )


class CompleteSearch:
    """Improves an incumbent, and can resume. If it ends, that proves the incumbent optimal, or that
    there is no solution. Rules cut the tree short, and have the last word at each leaf.

    Loads are compared in floating point here, and exactly by the subclass `MeansSearch`.
    """

    leaf_nodes = 2000  # judging a leaf takes as long as visiting so many nodes

    def __init__(self, incumbent: PartitionIncumbent) -> None:
        self.incumbent, problem = incumbent, incumbent.problem
        self._shares = np.broadcast_to(problem.objective.shares_at(), problem.k)
        # The least floor among the leaves that may be solutions, and among those that break a rule.
        self._least_allowed = self._least_refused = math.inf

    @cached_property
    def tree(self) -> PartitionTree:
        return self.new_tree()

    def new_tree(self, *, counts_moves: bool = False) -> PartitionTree:
        return PartitionTree(
            self.incumbent.problem, self._exact_points(), counts_moves=counts_moves
        )

    def advance(self, run: Run, nodes: float = math.inf) -> None:
        incumbent, tree, before = self.incumbent, self.tree, self.incumbent.load
        tree.allow(nodes)
        run.report("proving")
        while not self._is_settled() and (leaf := tree.next_leaf(self.lighter(), run)):
            self.offer(leaf, run)
            tree.spend(self.leaf_nodes)
        if incumbent.load < before and incumbent.problem.is_plain:
            incumbent.offer(finish(incumbent.partition, run))
        if tree.has_ended:
            incumbent.prove(self._certificate())

    def lighter(self) -> Cutoffs:
        """They let every partition pass that beats the incumbent's heaviest load."""
        return Cutoffs.of(self.incumbent.target * self._shares)

    def within(self, budget: Load) -> Cutoffs:
        """They let every partition pass that keeps within the budget."""
        return Cutoffs.of(np.array([self.ceiling(float(budget) * it) for it in self._shares]))

    def ceiling(self, load: Load) -> float:
        """The tree measures no such load, or sum of loads, above this."""
        return float(load) * (1 + DOUBT) + 1e-300

    def offer(self, leaf: Leaf, run: Run) -> None:
        problem, rules = self.incumbent.problem, self.incumbent.problem.rules
        grouping = Grouping(leaf.labels, self.incumbent.columns)
        if rules.moves and not self.incumbent.admits(rules.moves.violation(rules.scope, grouping)):
            return  # the tree has only a bound on the moves, but a proof's checker counts them
        partition = fitted(problem, leaf.labels, leaf.centers, run)
        is_refused = self.incumbent.offer_and_measure(partition)[0] > 0
        if is_refused and rules.of(Reach):
            is_refused = is_surely_out_of_reach(problem, leaf.labels, partition.centers)
        if is_refused:
            self._least_refused = min(self._least_refused, leaf.floor)
        else:
            self._least_allowed = min(self._least_allowed, leaf.floor)

    def _exact_points(self) -> ExactPoints | None:
        return None

    def _is_settled(self) -> bool:
        return self.incumbent.closed

    def _certificate(self) -> Certificate:
        bound = min(self._least_allowed, self.incumbent.target)
        if self._least_refused < bound:
            self.tree.proof.give_up("some leaves break a rule in a way that a proof cannot show")
        return self.tree.certificate(bound)
