"""Algorithm 1, cost-balanced k-means: the best clustering at any tuple that is drawn."""

import math
import threading
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.bounds.screening import quick_bound
from cbopt.assignment.exact.milp import solve_model, useful_pairs
from cbopt.assignment.incumbent import ScheduleIncumbent
from cbopt.assignment.methods import best_below, rounded_lp
from cbopt.assignment.search.annealing import anneal
from cbopt.assignment.search.scheme import approximate
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.finishing import without_empty_clusters
from cbopt.control import Run
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.guided import Leg, best_legs
from cbopt.paper.profiles import Plan
from cbopt.problem import MatrixProblem, PointProblem

_BATCHES = 4  # in each wave; they share the cutoff that the earlier waves left
_LARGEST_BATCH = 256
_THREADED_COSTS = 20_000  # per tuple; below it threads only fight over the interpreter
_FINALISTS = 4  # of the guided order's tuples, whose rough assignments are then solved in full
# The most that one tuple's assignment may take, unless the whole list is tried.
_ANNEALING_STEPS, _ANNEALING_STEPS_PER_POINT = 200_000, 1000
_TREE_WORK = 2e7  # about a hundredth of a second
_MODEL_SECONDS = 2.0  # backends share no other measure of work


@dataclass(eq=False)
class _Tally:
    """The best of the tuples tried so far."""

    cutoff: float = math.inf  # the least makespan at a tuple's own centres
    objective: float = math.inf  # the least heaviest load at the clusters' best centres
    labels: Ints | None = None
    centers: Floats | None = None  # the tuple that gave the labels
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
    tally = _try_guided(tree, run) if plan.is_guided else _try_walks(tree, run)  # steps 1 to 4
    assert tally.labels is not None  # step 5
    assert tally.centers is not None
    best = Partition.labelled(problem, tally.labels, tally.centers).recentered(run)
    incumbent = PartitionIncumbent(problem, without_empty_clusters(best, run), run)
    tally.counts["rejected"] = tally.counts["drawn"] - tally.counts["solved"]
    counted = ("drawn", "rejected", "solved", "capped")
    incumbent.details = {name: tally.counts[name] for name in counted}
    for name in ("N", "M", "repeats", "log10_size", "solver", "order"):
        incumbent.details[name] = getattr(plan, name)
    incumbent.details["tuple"] = tally.centers.tolist()
    return incumbent


def guarantee(incumbent: PartitionIncumbent, plan: Plan, *, was_cut_short: bool) -> str | None:
    """Why the result is within 1 + eps of the optimum, if that is known."""
    if incumbent.objective <= (1 + plan.eps) * incumbent.bound:
        return "proved by the lower bound"
    if plan.meets_theorem(plan.eps) and not was_cut_short:
        return "with constant probability, by Theorem 1.6"
    return None


def _try_guided(tree: MeanTree, run: Run) -> _Tally:
    finalists, drawn = best_legs(tree, _FINALISTS, run)
    best = finalists[0]
    tally = _Tally(math.inf, best.objective, best.labels, best.best_tuple, Counter(drawn=drawn))
    for outcome in run.spread(_try_finalist, [(tree, leg) for leg in finalists]):
        tally.absorb(outcome)
    return tally


def _try_finalist(task: tuple[MeanTree, Leg], run: Run) -> _Tally:
    tree, leg = task
    if run.stopped:
        return _Tally()
    return _solve(tree, leg.best_tuple, tree.problem.costs_at(leg.best_tuple), run, leg.labels)


def _try_walks(tree: MeanTree, run: Run) -> _Tally:
    tally, walks, size = _Tally(), iter(tree.walks()), 1
    run = run.on_one_thread() if tree.problem.parts.count * tree.plan.k < _THREADED_COSTS else run
    while tally.objective > 0 and (tally.labels is None or not run.stopped):
        batches = [batch for _ in range(_BATCHES) if (batch := list(islice(walks, size)))]
        if not batches:
            break
        for outcome in run.spread(_try_tuples, [(tree, batch, tally.cutoff) for batch in batches]):
            tally.absorb(outcome)
        run.report("enumerating", tally.objective)
        size = min(2 * size, _LARGEST_BATCH)
    return tally


def _try_tuples(task: tuple[MeanTree, list[int], float], run: Run) -> _Tally:
    tree, walks, cutoff = task
    tally, multipliers = _Tally(cutoff), np.empty(tree.plan.k)
    for centers in (centers for walk in walks for centers in tree.tuples(walk)):
        if run.stopped and tally.cutoff < math.inf:
            break
        costs = tree.problem.costs_at(centers)
        # Within the assignment's own accuracy of the cutoff, a tuple can still win.
        limit = tally.cutoff * (1 + tree.plan.eps / 3)
        tally.counts["drawn"] += 1
        if quick_bound(costs, multipliers, limit) <= limit and costs.min(axis=1).max() <= limit:
            tally.absorb(_solve(tree, centers, costs, run))
    return tally


def _solve(
    tree: MeanTree, centers: Floats, costs: Floats, run: Run, start: Ints | None = None
) -> _Tally:
    """Step 4 for one tuple."""
    plan, step = tree.plan, run.for_subproblem().on_one_thread()
    schedule = rounded_lp(MatrixProblem.assignment(costs), step, gap=plan.eps / 6)
    if start is not None:
        schedule.offer(start)
    is_accurate = (_by_scheme if plan.solver == "scheme" else _by_model)(schedule, plan, step)
    fitted = Partition.labelled(tree.problem, schedule.labels, centers).recentered(step, rough=True)
    step.deadline.halt()
    counts = Counter(solved=1, capped=int(not is_accurate))
    return _Tally(schedule.objective, fitted.objective, schedule.labels, centers, counts)


def _by_scheme(schedule: ScheduleIncumbent, plan: Plan, run: Run) -> bool:
    """Improve the schedule, and say whether it is known to be within eps / 3 of the best.

    The scheme's last stage takes time exponential in k. Only the theorem needs it, and a budget has
    given that up already.
    """
    if plan.is_exhaustive:
        return approximate(schedule, plan.eps / 3, run)
    schedule.accuracy, count = plan.eps / 3, len(schedule.labels)
    anneal(schedule, run, steps=min(_ANNEALING_STEPS_PER_POINT * count, _ANNEALING_STEPS))
    if schedule.closed or run.stopped:
        return schedule.closed
    searched, _ = best_below(schedule.problem, schedule.target, run, _TREE_WORK)
    schedule.offer(searched.labels)
    return searched.closed


def _by_model(schedule: ScheduleIncumbent, plan: Plan, run: Run) -> bool:
    """The same, by the makespan model on the backend."""
    step = run.phase()
    timer = threading.Timer(_MODEL_SECONDS, step.deadline.halt)
    if not plan.is_exhaustive:
        timer.start()
    try:
        solve_model(schedule, step, useful_pairs(schedule))
    finally:
        timer.cancel()
    return schedule.objective <= (1 + plan.eps / 3) * schedule.bound
