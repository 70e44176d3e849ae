"""`method="lp"`: the rounding of Lenstra, Shmoys and Tardos, which is within twice the optimum."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from cbopt.arrays import Floats, Ints
from cbopt.assignment.bounds.relaxation import Relaxation, relax
from cbopt.certificates.schedules import largest_job_bound
from cbopt.control import Run
from cbopt.problem import MatrixProblem


def round_lp(problem: MatrixProblem, plain: Relaxation, run: Run) -> Ints:
    """The best rounded schedule, given the plain LP's solution."""
    costs = problem.costs
    schedules = [match_split_jobs(costs, each) for each in _thresholded(costs, plain, run)]
    return min(schedules, key=lambda labels: problem.loads(labels).max())


def _thresholded(costs: Floats, plain: Relaxation, run: Run) -> Iterator[Relaxation]:
    """LP solutions, one of which has a value and split pairs that are all at most the optimum.

    Rounding adds one split job to a machine, so the plain LP will do if those jobs are small.
    Otherwise bisect for the least threshold t at which the LP without the pairs above t fits t.
    """
    yield plain
    floor = max(plain.bound, largest_job_bound(costs))
    if np.all(costs[plain.split_jobs][plain.split_shares > 0] <= floor):
        return
    thresholds = np.concatenate([[floor], np.unique(costs[(costs > floor) & np.isfinite(costs)])])
    low, high = -1, len(thresholds) - 1
    while high - low > 1 and not run.stopped:
        middle = (low + high) // 2
        kept = np.where(costs <= thresholds[middle], costs, np.inf)
        relaxation = relax(MatrixProblem.assignment(kept), run)
        yield relaxation
        low, high = (low, middle) if relaxation.bound <= thresholds[middle] else (middle, high)


def match_split_jobs(costs: Floats, relaxation: Relaxation) -> Ints:
    """Round so that a machine's load grows by at most one of its split jobs.

    Each machine's shares are poured, dearest first, into slots of size 1, and the jobs are matched
    to slots (Shmoys and Tardos). This holds for any LP solution, whether or not it is a vertex.
    """
    labels, shares = relaxation.labels.copy(), relaxation.split_shares
    split_costs = costs[relaxation.split_jobs]
    rows, slots = [], []
    machine_of_slot: list[int] = []
    for machine in range(costs.shape[1]):
        jobs = np.flatnonzero(shares[:, machine] > 0)
        jobs = jobs[np.argsort(-split_costs[jobs, machine])]
        level, first = 0.0, len(machine_of_slot)
        for job in jobs:
            top = level + shares[job, machine]
            for slot in range(int(level), max(int(np.ceil(top - 1e-9)), int(level) + 1)):
                rows.append(job)
                slots.append(first + slot)
                machine_of_slot += [machine] * (first + slot + 1 - len(machine_of_slot))
            level = top
    if rows:
        machines = np.array(machine_of_slot)
        prices = split_costs[rows, machines[slots]]
        graph = sparse.csr_array((1 + prices / max(prices.max(), 1e-300), (rows, slots)))
        jobs, matched = min_weight_full_bipartite_matching(graph)
        labels[relaxation.split_jobs[jobs]] = machines[matched]
    return labels
