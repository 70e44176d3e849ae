"""Cost matrices on a backend: the whole model, or only the pairs that can still matter."""

import math
from dataclasses import replace

import numpy as np

from cbopt import formulations
from cbopt.arrays import Bools, without_negligible
from cbopt.assignment.exact.rational_model import prove_exactly
from cbopt.assignment.incumbent import ScheduleIncumbent, reduced_costs
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.backends.guard import DEFAULT_GAP
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import usable_under_capacities
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.modeling.solution import Solution
from cbopt.problem import MatrixProblem
from cbopt.problem.objective import Objective
from cbopt.status import UNFINISHED, bound_meets

_CORE_JOBS_PER_MACHINE = 100
_SOLVER_ERROR = 1e-7  # relative; taken off a solver's bound before it is rounded up
# The most rows and pairs of a model that ends within a second or so. Flows make it much harder.
_TINY, _TINY_CONNECTED = (16, 150), (10, 100)
FLOAT_SHARE = 0.5  # of a time limit, before the exact backend has its turn
EXACT_WORK = 3e7  # the exact backend's steps, times the pairs; about a minute
_MOST_COUNTED_PAIRS = 20_000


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
        if is_complete and len(core.jobs) == jobs:
            solve_model(incumbent, run, offered)
            return
        step = run.for_subproblem().phase(1.0 if is_complete else 0.5)
        part = MatrixIncumbent(MatrixProblem.assignment(core.costs, core.fixed_loads), step)
        part.unit = incumbent.unit
        part.offer(core.all_labels[core.jobs])
        solve_model(part, step, offered)
        incumbent.offer(core.completed(part.labels))
        extra_pairs *= 2


def is_worth_modelling(incumbent: MatrixIncumbent, run: Run, timed_pairs: int) -> bool:
    """Whether `auto` should turn to the backend. Without a time limit it must be sure to end."""
    problem = incumbent.problem
    size = problem.costs.size if problem.rules.pairs is None else formulations.model_size(problem)
    fits = is_tiny(problem) or (run.timed and size <= timed_pairs)
    return fits and not incumbent.closed and "milp" in find_backend(run.backend).solves


def is_tiny(problem: MatrixProblem) -> bool:
    most_rows, most_pairs = _TINY if problem.rules.pairs is None else _TINY_CONNECTED
    return len(problem.source) <= most_rows and problem.source.size <= most_pairs


def solve_model(incumbent: MatrixIncumbent, run: Run, offered: Bools | None = None) -> None:
    """For machines or sites, with their rules. It starts from the incumbent's solution, if any.

    Its bound holds only if the `offered` pairs include all that a lighter solution can use. Given
    any, the backend runs even where the gap is closed, unless they leave it no choice.
    """
    problem, objective = incumbent.problem, incumbent.objective
    has_choice = offered is not None and offered.sum() > len(offered)
    if (incumbent.closed and not has_choice) or objective == 0 or run.stopped:
        return
    columns, has_start = np.arange(problem.costs.shape[1]), objective < math.inf
    offered = useful_pairs(incumbent) if offered is None else offered
    start = None
    if has_start:
        taken = incumbent.columns[:, None] == columns
        offered = offered | taken
        start = {"x": taken, "T": objective}
        if problem.kind == "locate":
            start = {"x": taken, "y": np.isin(columns, incumbent.sites), "alpha": objective}
        if problem.rules.pairs is not None:  # any member will do; the solver finds the flows
            start["connected_root"] = taken & (taken.cumsum(axis=0) == 1)
    model = _model(incumbent, offered)
    gap = _closing_gap(incumbent, run) if has_start else DEFAULT_GAP
    solution = solve_within(model, run.for_subproblem(), gap, start)
    offer_solution(incumbent, solution)
    certificate = solver_certificate(min(solution.bound, objective), incumbent, run)
    if certificate.search_bound == math.inf and run.backend not in run.backends_used:
        certificate = Certificate().searched(math.inf, "a look at the model's rows")
    incumbent.prove(certificate)


def offer_solution(incumbent: MatrixIncumbent, solution: Solution) -> None:
    """That of a model with the block x, and y if sites open."""
    if solution.has_values:
        problem = incumbent.problem
        is_open = solution["y"] > 0.5 if problem.kind == "locate" else np.ones(problem.k, bool)
        sites = np.argsort(~is_open, kind="stable")[: problem.k]
        incumbent.offer(solution["x"][:, sites].argmax(axis=1), sites)


def _model(incumbent: MatrixIncumbent, offered: Bools) -> Model:
    problem, objective = incumbent.problem, incumbent.objective
    scale = objective if objective < math.inf else problem.costs.min(axis=1).max()
    costs = without_negligible(np.where(offered, problem.costs, np.inf), scale)
    loads = without_negligible(problem.initial_loads, scale)
    problem = replace(problem.with_costs(costs), objective=Objective(), initial_loads=loads)
    model = formulations.model_of(problem)
    if problem.kind == "locate" and objective < math.inf:
        x, y = model.variables["x"], model.variables["y"]
        model.add("cutoff", (costs * x).sum(axis=0) <= objective * (1 + 1e-9) * y)
    return model


def solve_exactly(incumbent: MatrixIncumbent, run: Run) -> None:
    """The chosen backend finds the optimum or nearly, and the exact one takes it from there."""
    problem = incumbent.problem
    if "milp" in find_backend(run.backend).solves:
        solve_model(incumbent, run.phase(FLOAT_SHARE))
    if not _has_exact_proof(incumbent):
        # Without cuts, a proof in fractions can take vastly longer than the solver's word did.
        is_near = bound_meets(incumbent.objective, incumbent.bound) and not run.timed
        prove_exactly(incumbent, run, EXACT_WORK / problem.costs.size if is_near else math.inf)
    if not (_has_exact_proof(incumbent) or run.stopped):
        incumbent.remarks.append(UNFINISHED)


def prove_no_assignment(problem: MatrixProblem, run: Run) -> Certificate:
    """An exact proof of what counting has shown, where one is quick to find."""
    incumbent = MatrixIncumbent(problem, run)
    if problem.rules.only_forbid_pairs or np.isinf(problem.costs.min(axis=1)).any():
        incumbent.refute(math.inf, "a look at the allowed pairs", ProofWriter.of([Step.CLOSE]))
    elif problem.costs.size <= _MOST_COUNTED_PAIRS:
        prove_exactly(incumbent, run, EXACT_WORK / problem.costs.size)
    return incumbent.certificate


def _has_exact_proof(incumbent: MatrixIncumbent) -> bool:
    certificate, load = incumbent.certificate, incumbent.load
    if load == math.inf:
        return certificate.search_bound == math.inf and certificate.proof is not None
    return load in (0, certificate.exact_bound)


def useful_pairs(incumbent: MatrixIncumbent) -> Bools:
    """The pairs that a lighter solution can use, by their costs and by the LP's dual prices."""
    problem, certificate = incumbent.problem, incumbent.certificate
    useful = problem.costs <= incumbent.objective
    if (
        certificate.kind == "tolls"
        and "move_price" not in certificate.evidence
        and incumbent.objective < math.inf
    ):
        prices = certificate.evidence["weights"], certificate.evidence["tolls"]
        useful &= usable_under_capacities(
            problem.costs, problem.rules.limits, *prices, incumbent.target
        )
    return useful


def _closing_gap(incumbent: MatrixIncumbent, run: Run) -> float:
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
