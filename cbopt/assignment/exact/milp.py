"""The makespan model on a backend: whole, or cut down to the pairs that can still matter."""

import numpy as np

from cbopt import formulations
from cbopt.arrays import Bools, Floats, Ints, column_loads, without_negligible
from cbopt.assignment.incumbent import ScheduleIncumbent, reduced_costs
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.backends.guard import DEFAULT_GAP
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.modeling.model import solve_within

_CORE_JOBS_PER_MACHINE = 100
_SOLVER_ERROR = 1e-7  # relative; taken off a solver's bound before it is rounded up


def solve_whole(incumbent: ScheduleIncumbent, run: Run) -> None:
    if incumbent.objective == 0:
        return
    useful = incumbent.problem.costs <= incumbent.objective
    problem = incumbent.problem
    labels, bound = _solve(
        incumbent, problem.costs, useful, problem.initial_loads, incumbent.labels, run
    )
    incumbent.offer(labels)
    incumbent.prove(solver_certificate(bound, incumbent, run))


def solve_cores(incumbent: ScheduleIncumbent, run: Run) -> None:
    """Solve ever larger cores of the pairs with the least reduced cost, while time remains."""
    jobs, machines = incumbent.problem.costs.shape
    extra_pairs = 10 * machines
    while not incumbent.closed and not run.stopped:
        core = incumbent.core(max(_CORE_JOBS_PER_MACHINE * machines, extra_pairs))
        regret = reduced_costs(core.costs, incumbent.relaxation.multipliers)
        rank = min(len(core.jobs) + extra_pairs, regret.size - 1)
        # No better schedule can use a pair whose reduced cost is above the gap.
        gap = incumbent.objective * (1 + 1e-10) - incumbent.relaxation.bound
        cut = min(np.partition(regret.ravel(), rank)[rank], gap)
        is_complete = cut == gap or rank == regret.size - 1
        offered = (regret <= cut) & (core.costs <= incumbent.objective)
        if np.count_nonzero(offered) > formulations.MAX_PAIRS / 10:
            return
        step = run.phase(1.0 if is_complete else 0.5)
        labels, bound = _solve(
            incumbent, core.costs, offered, core.fixed_loads, core.all_labels[core.jobs], step
        )
        incumbent.offer(core.completed(labels))
        if is_complete and len(core.jobs) == jobs:
            incumbent.prove(solver_certificate(bound, incumbent, run))
            return
        extra_pairs *= 2


def _solve(
    incumbent: ScheduleIncumbent,
    costs: Floats,
    offered: Bools,
    fixed_loads: Floats,
    labels: Ints,
    run: Run,
) -> tuple[Ints, float]:
    """Labels no worse than `labels`, and the backend's bound, using only the offered pairs."""
    start = np.eye(costs.shape[1], dtype=bool)[labels]
    offered = offered | start
    free = offered.sum(axis=1) > 1
    makespan = float((fixed_loads + column_loads(costs, labels)).max())
    if not free.any():
        return labels, makespan
    fixed_loads = fixed_loads + column_loads(costs[~free], labels[~free])
    model = formulations.makespan(
        without_negligible(np.where(offered, costs, np.inf)[free], makespan),
        initial_loads=without_negligible(fixed_loads, makespan),
    )
    gap = closing_gap(incumbent, run)
    solution = solve_within(model, run.for_subproblem(), gap, {"x": start[free], "T": makespan})
    labels = labels.copy()
    if solution.has_values:
        labels[free] = solution["x"].argmax(axis=1)
    return labels, solution.bound


def closing_gap(incumbent: MatrixIncumbent, run: Run) -> float:
    """The gap at which a solver may stop: with whole costs, anything below one unit is closed."""
    room = 0.9 * incumbent.unit - _solver_error(incumbent, run)
    return max(room / incumbent.objective, DEFAULT_GAP)


def solver_certificate(bound: float, incumbent: MatrixIncumbent, run: Run) -> Certificate:
    bound = max(bound * (1 - _SOLVER_ERROR) - _solver_error(incumbent, run), 0.0)
    bound = rounded_up(bound, incumbent.unit)
    if run.backend not in run.backends_used:
        return Certificate().searched(bound, "ruling out the dearer pairs")
    return Certificate().searched(
        bound, f"the tree search of {run.backend}", "a solver gives only its word"
    )


def _solver_error(incumbent: MatrixIncumbent, run: Run) -> float:
    """Where `optimal` has no tolerance, that of the solver must come off its bound."""
    if incumbent.tolerance:
        return 0.0
    costs = incumbent.problem.costs
    dearest = costs.max(where=(costs <= incumbent.objective) & (costs < np.inf), initial=0)
    return float(find_backend(run.backend).bound_error * dearest)
