"""Fit a few jobs on any number of machines, by dynamic programming over the subsets of the jobs.

It is for loads that differ only in their last digits. Knapsacks on a grid cannot tell those apart,
and a tree would list nearly every schedule.
"""

from typing import Any

import numpy as np

from cbopt.arrays import Bools, Ints

MAX_LISTED_JOBS = 18


def fitting_schedule(costs: Any, allowed: Bools, rooms: Any) -> Ints | None:
    """A machine for each job that keeps within the rooms, or None. Costs and rooms are integers.

    The machines are filled in turn, so lay their rooms end to end along a line. For each subset
    only the earliest place at which its jobs can end matters, as the rest can do no better later.
    """
    (jobs, machines), ends = costs.shape, np.cumsum(rooms + 1) - 1
    nowhere = ends[-1] + 1
    kind = np.int64 if nowhere < 2**61 else object
    costs = np.where(allowed & (costs <= rooms), costs, nowhere).astype(kind)
    # Where a job ends if it is the first on the next machine that can take it.
    later = np.full(costs.shape, nowhere, kind)
    for machine in reversed(range(1, machines)):
        first = np.minimum(ends[machine - 1] + 1 + costs[:, machine], nowhere)
        later[:, machine - 1] = np.minimum(first, later[:, machine])
    ends, places = ends.astype(kind), np.full(1 << jobs, nowhere, kind)
    places[0], last_jobs = 0, np.zeros(1 << jobs, np.int64)
    sizes = np.bitwise_count(np.arange(1 << jobs))
    for size in range(jobs):
        subsets = np.flatnonzero((sizes == size) & (places < nowhere))
        current = np.searchsorted(ends, places[subsets])
        for job in range(jobs):
            lacks = subsets >> job & 1 == 0
            grown, at = subsets[lacks] | 1 << job, current[lacks]
            found = places[subsets[lacks]] + costs[job, at]
            found = np.where(found <= ends[at], found, later[job, at])
            is_earlier = found < places[grown]
            places[grown[is_earlier]], last_jobs[grown[is_earlier]] = found[is_earlier], job
    if places[subset := (1 << jobs) - 1] == nowhere:
        return None
    labels = np.empty(jobs, np.int64)
    while subset:
        labels[last_jobs[subset]] = np.searchsorted(ends, places[subset])
        subset ^= 1 << int(last_jobs[subset])
    return labels
