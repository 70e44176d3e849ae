"""The methods of `assign`, and the entries by which the other engines assign their points."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import count

import numpy as np

from cbopt.arrays import Floats
from cbopt.assignment import constrained
from cbopt.assignment.bounds.relaxation import Relaxation, relax
from cbopt.assignment.bounds.screening import quick_bound
from cbopt.assignment.exact.branching import MAX_TREE_PAIRS, BranchAndBound
from cbopt.assignment.exact.milp import solve_cores, solve_model, useful_pairs
from cbopt.assignment.incumbent import ScheduleIncumbent
from cbopt.assignment.matrix_incumbent import MatrixIncumbent
from cbopt.assignment.search.annealing import anneal
from cbopt.assignment.search.diving import dive
from cbopt.assignment.search.rounding import round_lp
from cbopt.assignment.search.scheme import approximate
from cbopt.backends.registry import find_backend
from cbopt.certificates.schedules import cost_unit
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.exact_costs import Load
from cbopt.search.driver import Method
from cbopt.status import bound_meets

_LP_ROUNDS = 12  # of column generation; later rounds move the bound by less than the gap below
_LP_GAP = 5e-7  # half the tolerance of `optimal`
_FEW_JOBS = 300  # up to here the tree search usually ends, so it gets most of a thread
_TREE_JOBS_PER_MACHINE = 100  # with more, knapsacks prove hardly more than the LP
_MANY_JOBS_PER_MACHINE = 1000
_ANNEALING_STEPS = 3_000_000  # the default effort; a few tenths of a second
_TREE_WORK = 2e9  # table cells; about a second
_LP_WORK = 1000  # for each pair, in the same units
_DIVING_SHARE = 0.5  # of a time limit
# Shares of the default effort. An easy instance ends in a short first turn of either search.
_TURNS, _TIMED_TURNS = (0.03, 0.97), (0.03, 0.2)


def rounded_lp(
    problem: MatrixProblem,
    run: Run,
    *,
    cutoff: Load = np.inf,
    gap: float = _LP_GAP,
    rounds: int = _LP_ROUNDS,
    guess: Floats | None = None,
) -> ScheduleIncumbent:
    """Where every method starts: the LP solved to within `gap`, and rounded."""
    relaxation = relax(problem, run, rounds=rounds, gap=gap, guess=guess)
    return ScheduleIncumbent(problem, relaxation, run, cutoff).with_bounds()


def auto(problem: MatrixProblem, run: Run) -> ScheduleIncumbent:
    """Anneal and branch by turns."""
    costs, jobs_per_machine = problem.costs, len(problem.costs) / problem.k
    steps, gap = _ANNEALING_STEPS, _LP_GAP
    if jobs_per_machine > _MANY_JOBS_PER_MACHINE and not run.timed and not cost_unit(costs):
        # No proof is in reach, and rounding leaves only a small part of one job's cost to gain.
        steps, gap = _ANNEALING_STEPS // 5, max(0.1 / jobs_per_machine, _LP_GAP)
    incumbent = rounded_lp(problem, run, gap=gap)
    tree = BranchAndBound(incumbent) if costs.size <= MAX_TREE_PAIRS else None
    for turn, share in enumerate(_TIMED_TURNS if run.timed else _TURNS):
        # Where a few jobs dwarf the rest, the annealing goes on with those in their places.
        schedule = (dive(incumbent, run.phase(_DIVING_SHARE)) if turn else None) or incumbent
        anneal(schedule, run, steps=share * steps, stream=turn)
        if schedule is not incumbent:
            incumbent.offer(schedule.labels)
        if tree and jobs_per_machine <= _TREE_JOBS_PER_MACHINE:
            tree.advance(run, share * _TREE_WORK * (4 if len(costs) <= _FEW_JOBS else 1))
    if run.timed and not incumbent.closed:
        _use_remaining_time(incumbent, tree, run.phase())
    return incumbent


def exact(problem: MatrixProblem, run: Run) -> ScheduleIncumbent:
    """`auto`, with its tree searched to the end."""
    incumbent = rounded_lp(problem, run)
    tree = BranchAndBound(incumbent) if problem.costs.size <= MAX_TREE_PAIRS else None
    for turn, share in enumerate(_TURNS):
        anneal(incumbent, run, steps=share * _ANNEALING_STEPS, stream=turn)
        if tree:
            tree.advance(run, share * _TREE_WORK)
    if tree:
        for turn in count(len(_TURNS)):  # a better schedule shortens the tree, so go on by turns
            if incumbent.closed or run.stopped:
                break
            anneal(incumbent, run, steps=_ANNEALING_STEPS, stream=turn)
            tree.advance(run, turn * 4 * _TREE_WORK)
    elif run.timed:
        anneal(incumbent, run, stream=len(_TURNS))
    elif not incumbent.closed and not run.stopped:
        raise TooLargeError(
            f"An exact search over {problem.costs.size:,} pairs would not end (the limit is "
            f"{MAX_TREE_PAIRS:,}); use method='auto', which proves a gap."
        )
    return incumbent


def lp(problem: MatrixProblem, run: Run) -> ScheduleIncumbent:
    plain = relax(problem, run)
    rounded = replace(plain, labels=round_lp(problem, plain, run))
    incumbent = ScheduleIncumbent(problem, rounded, run)
    if incumbent.exact and not bound_meets(incumbent.objective, plain.bound):
        # The LP value itself is what was asked for, so it is not rounded up to a unit.
        incumbent.exact = replace(incumbent.exact, unit=Fraction(0))
    incumbent.prove(plain.certificate())
    return incumbent


def milp(problem: MatrixProblem, run: Run) -> ScheduleIncumbent:
    incumbent = rounded_lp(problem, run)
    solve_model(incumbent, run, useful_pairs(incumbent))  # the caller asked for the backend
    return incumbent


def scheme(problem: MatrixProblem, run: Run, eps: float) -> ScheduleIncumbent:
    incumbent = rounded_lp(problem, run)
    incumbent.details = {"eps": eps, "guaranteed": approximate(incumbent, eps, run)}
    return incumbent


def best_below(
    problem: MatrixProblem, cutoff: Load, run: Run, work: float = math.inf
) -> tuple[ScheduleIncumbent, float]:
    """Search completely for the best schedule below `cutoff`, unless `work` or the run ends first.

    The work that was spent is returned too.
    """
    costs, step = problem.costs, run.for_subproblem()
    if costs.size <= MAX_TREE_PAIRS or problem.is_exact:
        multipliers = np.empty(problem.k)
        bound = quick_bound(costs, multipliers, float(cutoff) * (1 - 1e-9))
        relaxation = Relaxation.unsplit(multipliers, bound, (costs * multipliers).argmin(axis=1))
        incumbent = ScheduleIncumbent(problem, relaxation, step, cutoff).with_bounds()
        (tree := BranchAndBound(incumbent, decide_only=True)).advance(step, work)
        spent = tree.work
    else:
        incumbent, spent = rounded_lp(problem, step, cutoff=cutoff), _LP_WORK * costs.size
        anneal(incumbent, step, steps=_ANNEALING_STEPS)
        if work == math.inf and not incumbent.closed:
            solve_model(incumbent, step)
    step.deadline.halt()
    return incumbent, spent


def _use_remaining_time(
    incumbent: ScheduleIncumbent, tree: BranchAndBound | None, run: Run
) -> None:
    """One thread works on the proof, and the others anneal."""
    incumbent.on_closed = run.deadline.halt
    # Shares of the proving thread's time: for the tree, and of the rest for the backend.
    tree_share, backend_share = (
        (0.85, 1.0) if len(incumbent.problem.costs) <= _FEW_JOBS else (0.2, 0.5)
    )

    def prove() -> None:
        if tree:
            tree.advance(run.phase(tree_share))
        if "milp" in find_backend(run.backend).solves:
            solve_cores(incumbent, run.phase(backend_share))
        anneal(incumbent, run, stream=2)

    if run.workers.threads == 1:
        anneal(incumbent, run.phase(0.4), stream=3)
    others = [partial(anneal, incumbent, run, stream=4 + n) for n in range(run.workers.threads - 1)]
    lanes: list[Callable[[], None]] = [prove, *others]
    run.workers.map(lambda lane: lane(), lanes)


_method = partial(Method, incumbent=MatrixIncumbent, draft=constrained.draft)
METHODS: dict[str, Callable[..., Incumbent[MatrixProblem]]] = {
    "auto": _method(relaxed=auto, constrained=constrained.auto),
    "exact": _method(relaxed=exact, constrained=constrained.exact),
    "lp": lp,
    "milp": _method(relaxed=milp, constrained=constrained.milp),
    "scheme": scheme,
}
