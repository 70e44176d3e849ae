"""`method="exact"`: a complete search over partitions, for small instances."""

import math

import numpy as np

from cbopt.certificates import Certificate
from cbopt.clustering.exact.tree import PartitionTree, TreeRules
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.finishing import finish
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.problem import PointProblem
from cbopt.status import TOLERANCE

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


def search_completely(
    problem: PointProblem, best: Partition, run: Run, max_nodes: float = math.inf
) -> tuple[Partition, Certificate]:
    """The best partition, and a proof if the search ended."""
    if best.objective == 0:
        return best, Certificate()
    rows = np.flatnonzero(problem.weights)
    tree = PartitionTree(problem, rows, TreeRules.none(len(rows), problem.k), max_nodes)
    run.report("proving")
    target, found = best.objective * (1 - TOLERANCE / 2), None
    while target > 0 and (leaf := tree.next_leaf(target, run)):
        target, found = leaf.floor * (1 - TOLERANCE / 2), leaf
    if found:
        labels = best.parts.all_labels()
        labels[rows] = found.labels
        better = finish(Partition.labelled(problem, labels, found.centers), run)
        best = min(best, better, key=lambda each: each.objective)
    return best, tree.certificate(target)
