"""Jobs that dwarf the rest, such as a far and populous city.

The LP splits such a job over several machines. Its multipliers then describe a schedule that cannot
exist, and mislead the annealing about all the small jobs. So this search branches on the large jobs
until the LP splits none of them, and only then anneals.
"""

import heapq
from itertools import count

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.bounds.relaxation import Relaxation, relax
from cbopt.assignment.incumbent import ScheduleIncumbent
from cbopt.assignment.search.annealing import anneal
from cbopt.control import Run
from cbopt.problem import MatrixProblem

_DWARFING = 15  # times the mean job; with none so large, annealing does as well alone
_LARGE = 0.05  # of the makespan; annealing can make room for a smaller job
_WORTHWHILE_GAP = 0.002
_MOST_LPS, _LP_WORK = 60, 3e7  # the second is in pairs, summed over all the LPs
_LP_ROUNDS, _LP_GAP = 6, 5e-4
_LEAF_STEPS = 300_000


def dive(incumbent: ScheduleIncumbent, run: Run) -> ScheduleIncumbent | None:
    """Improve the incumbent. The subproblem with the best schedule is returned, if there is any.

    Each dive starts from the open branch of least bound, and follows the LP down to a leaf.
    """
    costs, best = incumbent.problem.costs, None
    if (
        incumbent.closed
        or not _may_gain(incumbent.bound, incumbent)
        or not _has_dwarfing(incumbent)
    ):
        return None
    step, order, budget = run.for_subproblem(), count(1), min(_MOST_LPS, _LP_WORK / costs.size)
    branches = [(incumbent.bound, 0, costs)]
    while branches and budget > 0 and _may_gain(branches[0][0], incumbent):
        costs = heapq.heappop(branches)[2]
        while not run.stopped and (problem := _within(costs, incumbent.target)):
            relaxation, budget = relax(problem, step, rounds=_LP_ROUNDS, gap=_LP_GAP), budget - 1
            if not _may_gain(relaxation.bound, incumbent):
                break
            pair = _largest_split(problem.costs, relaxation) if budget > 0 else None
            if pair is None:
                leaf = ScheduleIncumbent(problem, relaxation, step).with_bounds()
                anneal(leaf, step, steps=_LEAF_STEPS)
                incumbent.offer(leaf.labels)
                best = min(best or leaf, leaf, key=lambda each: each.objective)
                break
            elsewhere, costs = problem.costs.copy(), problem.costs.copy()
            elsewhere[pair] = costs[pair[0]] = np.inf
            costs[pair] = problem.costs[pair]
            heapq.heappush(branches, (relaxation.bound, next(order), elsewhere))
    return best


def _may_gain(bound: float, incumbent: ScheduleIncumbent) -> bool:
    return bound < incumbent.objective * (1 - _WORTHWHILE_GAP)


def _has_dwarfing(incumbent: ScheduleIncumbent) -> bool:
    sizes = incumbent.problem.costs.min(axis=1)
    return bool(sizes.max() > max(_DWARFING * sizes.mean(), _LARGE * incumbent.bound))


def _within(costs: Floats, target: float) -> MatrixProblem | None:
    """Without the pairs that do not fit beside the jobs that have only one machine. None if that
    leaves some job no machine."""
    is_placed = (costs < np.inf).sum(axis=1) == 1
    rooms = target - costs.sum(axis=0, where=is_placed[:, None] & (costs < np.inf))
    costs = np.where(is_placed[:, None] | (costs <= rooms), costs, np.inf)
    if rooms.min() < 0 or costs.min(axis=1).max() == np.inf:
        return None
    return MatrixProblem.assignment(costs)


def _largest_split(costs: Floats, relaxation: Relaxation) -> tuple[int, int] | None:
    """The largest job that the LP splits, with the machine that has most of it, if it is large."""
    jobs: Ints = relaxation.split_jobs
    sizes = costs[jobs, relaxation.labels[jobs]]
    if sizes.max(initial=0) <= _LARGE * relaxation.bound:
        return None
    job = int(jobs[sizes.argmax()])
    return job, int(relaxation.labels[job])
