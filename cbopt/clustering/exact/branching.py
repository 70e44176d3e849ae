"""`method="exact"`: a complete search over partitions, for small instances."""

import math

from cbopt.clustering.exact.tree import Leaf, PartitionTree
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.reach import fitted, is_surely_out_of_reach
from cbopt.clustering.search.finishing import finish
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.problem import PointProblem
from cbopt.problem.rules import Reach

MAX_POINTS_UNTIMED = 150
MAX_POINTS = 5_000
_LEAF_NODES = 2000  # judging a leaf takes as long as visiting so many nodes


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
    there is no solution. Rules cut the tree short, and have the last word at each leaf."""

    def __init__(self, incumbent: PartitionIncumbent) -> None:
        self.incumbent, self.tree = incumbent, PartitionTree(incumbent.problem)
        # The least floor among the leaves that may be solutions, and among those that break a rule.
        self._least_allowed = self._least_refused = math.inf

    def advance(self, run: Run, nodes: float = math.inf) -> None:
        incumbent, tree, before = self.incumbent, self.tree, self.incumbent.objective
        tree.allow(nodes)
        run.report("proving")
        while not incumbent.closed and (leaf := tree.next_leaf(incumbent.target, run)):
            self._judge(leaf, run)
        if tree.has_ended:
            bound = min(self._least_allowed, incumbent.target)
            if self._least_refused < bound:
                tree.proof.give_up("some leaves break a rule in a way that a proof cannot show")
            incumbent.prove(tree.certificate(bound))
        if incumbent.objective < before and incumbent.problem.is_plain:
            incumbent.offer(finish(incumbent.partition, run))

    def _judge(self, leaf: Leaf, run: Run) -> None:
        problem = self.incumbent.problem
        partition = fitted(problem, leaf.labels, leaf.centers, run)
        is_refused = self.incumbent.offer_and_measure(partition)[0] > 0
        if is_refused and problem.rules.of(Reach):
            is_refused = is_surely_out_of_reach(problem, leaf.labels, partition.centers)
        if is_refused:
            self._least_refused = min(self._least_refused, leaf.floor)
        else:
            self._least_allowed = min(self._least_allowed, leaf.floor)
        self.tree.spend(_LEAF_NODES)
