"""A quick test of whether given centres could beat a makespan, for searches that try many."""

import math

import numpy as np

from cbopt.arrays import Floats
from cbopt.control.kernels import kernel

_STEPS = 30


@kernel
def quick_bound(costs: Floats, multipliers: Floats, enough: float) -> float:
    """The bound after a few ascent steps, ending once past `enough`. Fills in `multipliers`."""
    jobs, machines = costs.shape
    trial, loads, best = np.ones(machines), np.zeros(machines), -1.0
    for step in range(_STEPS):
        loads.fill(0.0)
        for job in range(jobs):
            cheapest = 0
            for machine in range(1, machines):
                if trial[machine] * costs[job, machine] < trial[cheapest] * costs[job, cheapest]:
                    cheapest = machine
            loads[cheapest] += costs[job, cheapest]
        weighted, total, heaviest = 0.0, 0.0, 0.0
        for machine in range(machines):
            weighted, total = weighted + trial[machine] * loads[machine], total + trial[machine]
            heaviest = max(heaviest, loads[machine])
        if weighted / total > best:
            best = weighted / total
            for machine in range(machines):
                multipliers[machine] = trial[machine] / total
        if best > enough or heaviest <= enough:
            break
        for machine in range(machines):
            trial[machine] *= math.exp(min(loads[machine] / best - 1, 1.0) * 2 / (step + 3))
    return best
