"""What the methods of `assign` do where rules bind.

They have no use for the `relaxed` answer, which ignores the rules: the LP under them starts better.
"""

from collections.abc import Callable

from cbopt.assignment.bounds.capacities import relax_under_rules
from cbopt.assignment.bounds.relaxation import balance
from cbopt.assignment.exact.milp import is_worth_modelling, solve_exactly, solve_model
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.assignment.search.groups import MachineGroups
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import largest_job_bound
from cbopt.control import Run
from cbopt.search.chains import Chains, chain_count, under_rules
from cbopt.search.cooling import Parameters
from cbopt.search.driver import without_rules
from cbopt.search.groups import Groups

_TIMED_MODEL_PAIRS = 50_000  # on more, a backend gains nothing within usual limits
# Shares of the time that remains at each point.
_RELAXING_SHARE = 0.5
_FIRST_SHARE = 0.15  # for annealing alone: the better its schedule, the smaller the model
_ONE_THREAD_SHARE = 0.4  # for annealing, where the backend must wait its turn


def draft(incumbent: MatrixIncumbent, run: Run) -> MatrixIncumbent:
    """A quick, nearly balanced schedule that ignores the rules. It proves no bound."""
    relaxed = MatrixIncumbent(without_rules(incumbent.problem), run)
    relaxed.offer(balance(relaxed.problem, run)[0])
    return relaxed


def auto(incumbent: MatrixIncumbent, relaxed: MatrixIncumbent, run: Run) -> None:
    """Anneal at the LP's prices. With time to spare, the backend works on the proof meanwhile."""
    chains = _start(incumbent, run)
    if chains is None or not is_worth_modelling(incumbent, run, _TIMED_MODEL_PAIRS):
        if chains and run.timed:
            chains.use_time(run)
        return
    rest = run.phase()
    incumbent.on_closed = rest.deadline.halt
    lanes: list[Callable[[], None]] = [lambda: solve_model(incumbent, rest)]
    if run.timed:
        chains.use_time(rest.phase(_FIRST_SHARE if run.workers.threads > 1 else _ONE_THREAD_SHARE))
        lanes.append(lambda: chains.use_time(rest))
    run.workers.map(lambda lane: lane(), lanes)


def milp(incumbent: MatrixIncumbent, relaxed: MatrixIncumbent, run: Run) -> None:
    _start(incumbent, run)
    solve_model(incumbent, run)


def exact(incumbent: MatrixIncumbent, relaxed: MatrixIncumbent, run: Run) -> None:
    _start(incumbent, run)
    solve_exactly(incumbent, run)


def _start(incumbent: MatrixIncumbent, run: Run) -> Chains | None:
    """The bounds and the default search. There are no chains if nothing is left to gain."""
    problem, relaxing = incumbent.problem, run.phase(_RELAXING_SHARE)
    priced, certificate = relax_under_rules(problem, incumbent.unit, relaxing)
    incumbent.prove(certificate)
    incumbent.prove(Certificate("largest_job", largest_job_bound(problem.costs)))
    if incumbent.closed:
        return None
    starts = [_starting_like(priced, incumbent) for _ in range(chain_count(run))]
    chains = Chains(starts, Parameters(), incumbent.offer_and_continue, run)
    chains.advance(run)
    return chains


def _starting_like(priced: Groups, incumbent: MatrixIncumbent) -> Groups:
    """Groups under all the rules, with the labels and the dual prices of `priced`."""
    machines = MachineGroups(incumbent.problem, incumbent.unit)
    machines.labels = priced.labels.copy()
    machines.prices[:] = machines.anchor = priced.prices[:, : machines.ledger.shape[1]]
    groups = under_rules(machines, incumbent.problem.rules)
    groups.prices[:] = priced.prices
    return groups
