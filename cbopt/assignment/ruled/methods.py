"""The methods of `assign` under capacities or `Connected`."""

import copy
from collections.abc import Callable

import numpy as np

from cbopt.arrays import Bools
from cbopt.assignment.ruled.chains import Chains, chain_count
from cbopt.assignment.ruled.cooling import Recipe
from cbopt.assignment.ruled.incumbent import ColumnIncumbent
from cbopt.assignment.ruled.machines import MachineGroups
from cbopt.assignment.ruled.milp import is_worth_modelling, solve_exactly, solve_model
from cbopt.assignment.ruled.relaxation import relax
from cbopt.assignment.ruled.territories import chain_kind
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import usable_under_tolls
from cbopt.certificates.schedules import largest_job_bound
from cbopt.control import Run
from cbopt.problem import MatrixProblem

_TIMED_MODEL_PAIRS = 50_000  # on more, a backend gains nothing within usual limits
# Shares of the time that remains at each point.
_RELAXING_SHARE = 0.5
_FIRST_SHARE = 0.15  # for annealing alone: the better its schedule, the smaller the model
_ONE_THREAD_SHARE = 0.4  # for annealing, where the backend must wait its turn


def auto(problem: MatrixProblem, run: Run) -> ColumnIncumbent:
    """Anneal at the LP's prices. With time to spare, the backend works on the proof meanwhile."""
    incumbent, chains = _start(problem, run)
    if chains is None or not is_worth_modelling(incumbent, run, _TIMED_MODEL_PAIRS):
        if chains and run.timed:
            chains.use_time(run)
        return incumbent
    rest = run.phase()
    incumbent.on_closed = rest.deadline.halt
    lanes: list[Callable[[], None]] = [lambda: solve_model(incumbent, rest, _useful(incumbent))]
    if run.timed:
        chains.use_time(rest.phase(_FIRST_SHARE if run.workers.threads > 1 else _ONE_THREAD_SHARE))
        lanes.append(lambda: chains.use_time(rest))
    run.workers.map(lambda lane: lane(), lanes)
    return incumbent


def milp(problem: MatrixProblem, run: Run) -> ColumnIncumbent:
    incumbent = _start(problem, run)[0]
    solve_model(incumbent, run, _useful(incumbent))
    return incumbent


def exact(problem: MatrixProblem, run: Run) -> ColumnIncumbent:
    incumbent = _start(problem, run)[0]
    solve_exactly(incumbent, run, _useful(incumbent))
    return incumbent


def _start(problem: MatrixProblem, run: Run) -> tuple[ColumnIncumbent, Chains | None]:
    """The bounds and the default search. There are no chains if nothing can meet the rules."""
    incumbent = ColumnIncumbent(problem, run)
    groups, certificate = relax(problem, incumbent.unit, run.phase(_RELAXING_SHARE))
    incumbent.prove(certificate)
    incumbent.prove(Certificate("largest_job", largest_job_bound(problem.costs)))
    if incumbent.closed:
        return incumbent, None
    starts = [groups, *(_twin(groups) for _ in range(chain_count(run) - 1))]
    chains = Chains(starts, Recipe(), incumbent.take, run, chain_kind(problem.rules))
    chains.advance(run)
    return incumbent, chains


def _twin(groups: MachineGroups) -> MachineGroups:
    return copy.deepcopy(groups, {id(groups.problem): groups.problem})


def _useful(incumbent: ColumnIncumbent) -> Bools | None:
    problem, certificate = incumbent.problem, incumbent.certificate
    if certificate.kind != "tolls" or incumbent.closed or incumbent.objective == np.inf:
        return None
    multipliers, tolls = certificate.evidence["weights"], certificate.evidence["tolls"]
    limits = problem.rules.limits
    return usable_under_tolls(problem.costs, limits, multipliers, tolls, incumbent.target)
