"""A quick test of whether given centres could beat a makespan, for searches that try many."""

import math

import numpy as np

from cbopt.assignment import engine
from cbopt.assignment.annealing import anneal
from cbopt.assignment.incumbent import Incumbent
from cbopt.assignment.milp import solve_whole
from cbopt.assignment.relaxation import Relaxation
from cbopt.assignment.tree import MAX_TREE_PAIRS, Prover
from cbopt.compiled import kernel
from cbopt.control import Run
from cbopt.validation import Floats

_STEPS = 30
_ANNEALING_STEPS = 3e6
_LP_WORK = 1000  # for each pair, in the tree search's units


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


def best_below(
    costs: Floats, cutoff: float, run: Run, work: float = math.inf
) -> tuple[Incumbent, float]:
    """Search completely for the best schedule below `cutoff`, unless `work` or the run ends first.

    The work that was spent is returned too.
    """
    machines, step = costs.shape[1], run.phase(silent=True)
    if costs.size <= MAX_TREE_PAIRS:
        weights = np.empty(machines)
        bound = quick_bound(costs, weights, cutoff * (1 - 1e-9))
        unsplit = (np.zeros(0, int), np.zeros((0, machines)))
        relaxation = Relaxation(weights, bound, (costs * weights).argmin(axis=1), *unsplit, False)
        incumbent = Incumbent(costs, np.zeros(machines), relaxation, step, cutoff)
        (prover := Prover(incumbent, decide_only=True)).advance(step, work)
        spent = prover.work
    else:
        incumbent, spent = engine.start(costs, step, cutoff=cutoff), _LP_WORK * costs.size
        anneal(incumbent, step, steps=_ANNEALING_STEPS)
        if work == math.inf and not incumbent.closed:
            solve_whole(incumbent, step)
    step.halt()
    return incumbent, spent
