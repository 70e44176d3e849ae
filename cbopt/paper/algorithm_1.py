"""Algorithm 1, cost-balanced k-means, with no local search mixed in."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.bounds.screening import quick_bound
from cbopt.assignment.exact.milp import solve_whole
from cbopt.assignment.methods import rounded_lp
from cbopt.assignment.search.scheme import approximate
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.finishing import without_empty_clusters
from cbopt.control import Run
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.profiles import Plan
from cbopt.problem import MatrixProblem, PointProblem

_BATCHES = 4  # in each wave; they share the cutoff that the earlier waves left
_LARGEST_BATCH = 256
_THREADED_COSTS = 20_000  # per tuple; below it threads only fight over the interpreter


@dataclass(eq=False)
class _Tally:
    """The best of the tuples tried so far."""

    cutoff: float = math.inf  # the least makespan at a tuple's own centres
    objective: float = math.inf  # the least heaviest load at the clusters' best centres
    labels: Ints | None = None
    centers: Floats | None = None
    counts: Counter[str] = field(default_factory=Counter)

    def absorb(self, other: "_Tally") -> None:
        self.cutoff = min(self.cutoff, other.cutoff)
        self.counts += other.counts
        if other.objective < self.objective:
            self.objective, self.labels, self.centers = other.objective, other.labels, other.centers


def balanced_k_means(problem: PointProblem, plan: Plan, run: Run) -> PartitionIncumbent:
    return best_of_list(MeanTree(problem, plan, run.seed), run)


def best_of_list(tree: MeanTree, run: Run) -> PartitionIncumbent:
    """The best clustering at any of the tree's tuples, with an account of the work."""
    problem, plan = tree.problem, tree.plan
    tally, walks, size = _Tally(), iter(tree.walks()), 1  # steps 1 and 2
    run = run.on_one_thread() if problem.parts.count * plan.k < _THREADED_COSTS else run
    while tally.objective > 0 and (tally.labels is None or not run.stopped):
        batches = [batch for _ in range(_BATCHES) if (batch := list(islice(walks, size)))]  # step 3
        if not batches:
            break
        for outcome in run.spread(
            _try_tuples, [(tree, batch, tally.cutoff) for batch in batches]
        ):  # step 4
            tally.absorb(outcome)
        run.report("enumerating", tally.objective)
        size = min(2 * size, _LARGEST_BATCH)
    assert tally.labels is not None  # step 5
    assert tally.centers is not None
    best = Partition.labelled(problem, tally.labels, tally.centers).recentered(run)
    incumbent = PartitionIncumbent(problem, without_empty_clusters(best, run), run)
    incumbent.details = {name: tally.counts[name] for name in ("drawn", "rejected", "solved")}
    for name in ("N", "M", "repeats", "log10_size", "solver"):
        incumbent.details[name] = getattr(plan, name)
    return incumbent


def guarantee(incumbent: PartitionIncumbent, plan: Plan, *, was_cut_short: bool) -> str | None:
    """Why the result is within 1 + eps of the optimum, if that is known."""
    if incumbent.objective <= (1 + plan.eps) * incumbent.bound:
        return "proved by the lower bound"
    if plan.meets_theorem(plan.eps) and not was_cut_short:
        return "with constant probability, by Theorem 1.6"
    return None


def _try_tuples(task: tuple[MeanTree, list[int], float], run: Run) -> _Tally:
    tree, walks, cutoff = task
    tally, multipliers = _Tally(cutoff), np.empty(tree.plan.k)
    for centers in (centers for walk in walks for centers in tree.tuples(walk)):
        if run.stopped and tally.cutoff < math.inf:
            break
        costs = tree.problem.costs_at(centers)
        # Within the assignment's own accuracy of the cutoff, a tuple can still win.
        limit = tally.cutoff * (1 + tree.plan.eps / 3)
        hopeless = quick_bound(costs, multipliers, limit) > limit
        tally.counts.update(["drawn", "rejected" if hopeless else "solved"])
        if not hopeless:
            tally.absorb(_solve(tree, centers, costs, run))
    return tally


def _solve(tree: MeanTree, centers: Floats, costs: Floats, run: Run) -> _Tally:
    step, assignment = run.for_subproblem().on_one_thread(), MatrixProblem.assignment(costs)
    if tree.plan.solver == "scheme":
        accuracy = tree.plan.eps / 3
        approximate(schedule := rounded_lp(assignment, step, gap=accuracy / 2), accuracy, step)
    else:
        solve_whole(schedule := rounded_lp(assignment, step), step)
    fitted = Partition.labelled(tree.problem, schedule.labels, centers).recentered(step, rough=True)
    step.deadline.halt()
    return _Tally(schedule.objective, fitted.objective, schedule.labels, fitted.centers)
