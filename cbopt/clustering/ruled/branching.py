"""`method="exact"` under rules: they cut the tree short, and have the last word at each leaf."""

import math

import numpy as np

from cbopt.clustering.exact.tree import PartitionTree, TreeRules
from cbopt.clustering.ruled.centers import fitted, is_surely_out_of_reach
from cbopt.clustering.ruled.incumbent import RuledIncumbent
from cbopt.control import Run
from cbopt.problem.rules import Reach
from cbopt.status import TOLERANCE

_LEAF_NODES = 2000  # what judging a leaf costs


def search_completely(incumbent: RuledIncumbent, run: Run, max_nodes: float = math.inf) -> None:
    """Improve the incumbent. If the search ends, that proves it optimal, or that there is none."""
    problem = incumbent.problem
    rules = TreeRules.of(problem, problem.points.astype(np.float64))
    tree = PartitionTree(problem, np.arange(problem.parts.count), rules, max_nodes)
    run.report("proving")
    bound = refused = math.inf  # over the leaves that may be solutions, and over the others
    while not incumbent.closed:
        target = incumbent.objective * (1 - TOLERANCE / 2)
        if (leaf := tree.next_leaf(target, run)) is None:
            if refused < (bound := min(bound, target)):
                tree.proof.give_up("some leaves break a rule in a way that a proof cannot show")
            incumbent.prove(tree.certificate(bound))
            return
        partition = fitted(problem, leaf.labels, leaf.centers, run)
        if incumbent.weigh(partition)[0] > 0 and (
            not problem.rules.of(Reach)
            or is_surely_out_of_reach(problem, leaf.labels, partition.centers)
        ):
            refused = min(refused, leaf.floor)
        else:
            bound = min(bound, leaf.floor)
        tree.spend(_LEAF_NODES)
