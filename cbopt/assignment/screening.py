"""A quick test of whether given centres could beat a makespan, for searches that try many."""

import math

import numpy as np

from cbopt.assignment.incumbent import Incumbent
from cbopt.assignment.milp import solve_whole
from cbopt.assignment.relaxation import Relaxation
from cbopt.assignment.tree import MAX_TREE_PAIRS, Prover
from cbopt.compiled import kernel
from cbopt.control import Run
from cbopt.validation import Floats

_STEPS = 30


@kernel
def quick_bound(costs: Floats, weights: Floats, enough: float) -> float:
    """A weight bound from a few ascent steps, ending once past `enough`. Fills in `weights`."""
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
                weights[machine] = trial[machine] / total
        if best > enough or heaviest <= enough:
            break
        for machine in range(machines):
            trial[machine] *= math.exp(min(loads[machine] / best - 1, 1.0) * 2 / (step + 3))
    return best


def best_below(costs: Floats, cutoff: float, run: Run) -> Incumbent:
    """Search completely for the best schedule below `cutoff`, unless the run stops."""
    machines = costs.shape[1]
    weights, step = np.empty(machines), run.phase(silent=True)
    bound = quick_bound(costs, weights, cutoff * (1 - 1e-9))
    unsplit = (np.zeros(0, int), np.zeros((0, machines)))
    relaxation = Relaxation(weights, bound, (costs * weights).argmin(axis=1), *unsplit, False)
    incumbent = Incumbent(costs, np.zeros(machines), relaxation, step, cutoff)
    if costs.size <= MAX_TREE_PAIRS:
        Prover(incumbent, decide_only=True).advance(step)
    else:
        solve_whole(incumbent, step)
    step.halt()
    return incumbent
