"""Algorithm 4, cost-balanced k-median: the steps of Algorithm 1, on the list of Algorithm 5."""

from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.control import Run
from cbopt.paper.algorithm_1 import best_of_list
from cbopt.paper.algorithm_5 import MedianTree
from cbopt.paper.profiles import Plan
from cbopt.problem import PointProblem


def balanced_k_median(problem: PointProblem, plan: Plan, run: Run) -> PartitionIncumbent:
    return best_of_list(MedianTree(problem, plan, run.seed), run)
