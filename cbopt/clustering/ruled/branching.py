"""`method="exact"` under rules: they cut the tree short, and have the last word at each leaf."""

import math

import numpy as np

from cbopt.assignment.ruled.graph import Graph
from cbopt.clustering.exact.tree import PartitionTree, TreeRules
from cbopt.clustering.ruled.batches import Batch
from cbopt.clustering.ruled.centers import fitted, is_surely_out_of_reach
from cbopt.clustering.ruled.incumbent import RuledIncumbent
from cbopt.control import Run
from cbopt.problem.rules import Reach
from cbopt.status import TOLERANCE

_LEAF_NODES = 2000  # what judging a leaf costs
_ROUNDING = 1e-6  # of the reach; only a leaf's judge may draw the line more finely


def search_completely(incumbent: RuledIncumbent, run: Run, max_nodes: float = math.inf) -> None:
    """Improve the incumbent. If the search ends, that proves it optimal, or that there is none."""
    problem = incumbent.problem
    tree = PartitionTree(problem, np.arange(problem.parts.count), _rules(incumbent), max_nodes)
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


def _rules(incumbent: RuledIncumbent) -> TreeRules:
    problem = incumbent.problem
    batch = Batch.joined(problem.parts.map(incumbent.read))
    points = batch.points
    count, k, capacities = len(points), problem.k, batch.demands.shape[2]
    amounts, (lower, upper) = np.empty((count, k, 1 + capacities)), np.zeros((2, k, 1 + capacities))
    amounts[:, :, 0], amounts[:, :, 1:], upper[:, 0] = batch.service[:, None], batch.demands, np.inf
    if capacities:
        lower[:, 1:], upper[:, 1:] = problem.rules.limits[1:]
    twins, last = np.full(k, -1), dict[bytes, int]()
    for cluster in np.setdiff1d(np.arange(k), batch.pins):
        key = np.concatenate(
            [amounts[:, cluster].ravel(), lower[cluster], upper[cluster]]
        ).tobytes()
        twins[cluster], last[key] = last.get(key, -1), cluster
    reach = min((rule.limit for rule in problem.rules.of(Reach)), default=math.inf)
    reach = reach * (1 + _ROUNDING) + 1e-11 * abs(points).max()
    too_far = np.zeros((0, 0), bool)
    if reach < math.inf:
        too_far = (
            problem.geometry._replace(p=1.0).matrix(points, np.ones(count), points) > 2 * reach
        )
    pins, graph = batch.pins.copy(), Graph.of(problem.rules)
    return TreeRules(amounts, lower, upper, pins, twins, too_far, float(reach), graph)
