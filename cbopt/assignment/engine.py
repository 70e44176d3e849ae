"""`method="auto"`: the weight dual, rounding, annealing, and proofs while effort remains."""

import numpy as np

from cbopt.assignment.annealing import anneal
from cbopt.assignment.incumbent import Incumbent
from cbopt.assignment.milp import solve_cores
from cbopt.assignment.relaxation import relax
from cbopt.assignment.tree import MAX_TREE_PAIRS, Prover
from cbopt.backends.registry import find_backend
from cbopt.certificates.schedules import cost_unit
from cbopt.control import Run
from cbopt.validation import Floats

_LP_ROUNDS = 12
_LP_GAP = 5e-7
_FEW_JOBS = 300  # up to here the tree search usually ends, so it gets most of a thread
_MANY_JOBS_PER_MACHINE = 1000
_ANNEALING_STEPS = 3_000_000
_TREE_WORK = 2e9


def start(
    costs: Floats,
    run: Run,
    *,
    initial_loads: Floats | None = None,
    cutoff: float = np.inf,
    gap: float = _LP_GAP,
    rounds: int = _LP_ROUNDS,
    guess: Floats | None = None,
) -> Incumbent:
    """The LP solved to within `gap`, and rounded."""
    loads = np.zeros(costs.shape[1]) if initial_loads is None else initial_loads
    return Incumbent(
        costs, loads, relax(costs, loads, run, rounds=rounds, gap=gap, guess=guess), run, cutoff
    )


def solve(costs: Floats, run: Run) -> Incumbent:
    jobs_per_machine = len(costs) / costs.shape[1]
    steps, gap = _ANNEALING_STEPS, _LP_GAP
    if jobs_per_machine > _MANY_JOBS_PER_MACHINE and not run.timed and not cost_unit(costs):
        # No proof is in reach, and rounding leaves only a small part of one job's cost to gain.
        steps, gap = _ANNEALING_STEPS // 5, max(0.1 / jobs_per_machine, _LP_GAP)
    incumbent = start(costs, run, gap=gap)
    prover = Prover(incumbent) if costs.size <= MAX_TREE_PAIRS else None
    # Short turns first: an easy instance ends in the first, whichever of the two it needs.
    for turn, share in enumerate((0.03, 0.97) if not run.timed else (0.03, 0.2)):
        anneal(incumbent, run, steps=share * steps, stream=turn)
        if prover and jobs_per_machine <= 100:
            prover.advance(run, share * _TREE_WORK * (4 if len(costs) <= _FEW_JOBS else 1))
    if run.timed and not incumbent.closed:
        _use_remaining_time(incumbent, prover, run.phase())
    return incumbent


def _use_remaining_time(incumbent: Incumbent, prover: Prover | None, run: Run) -> None:
    incumbent.on_closed = run.halt

    def prove(part: Run) -> None:
        few_jobs = len(incumbent.costs) <= _FEW_JOBS
        if prover:
            prover.advance(part.phase(0.85 if few_jobs else 0.2))
        if "milp" in find_backend(run.backend).solves:
            cores = part.phase(1.0 if few_jobs else 0.5)
            cores.threads = 1
            solve_cores(incumbent, cores)
        anneal(incumbent, part, stream=2)

    if run.threads == 1:
        anneal(incumbent, run.phase(0.4), stream=3)
        prove(run)
        return
    run.map(
        lambda lane: anneal(incumbent, run, stream=3 + lane) if lane else prove(run),
        range(run.threads),
    )
