"""The makespan LP, solved as the k-dimensional problem that it is.

For multipliers w that sum to 1, sum_j min_i w[i] c[j,i] bounds the makespan, and the best w gives
the LP value. Compiled sweeps find nearly the best w. The makespan model then settles the few jobs
that are nearly tied, with the others held fixed, until no fixed job wants to move.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cbopt import formulations
from cbopt.arrays import (
    Bools,
    Floats,
    Ints,
    column_loads,
    smallest,
    smallest_in_groups,
    without_negligible,
)
from cbopt.certificates.certificate import Certificate
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.control.kernels import (
    NO_TAG,
    below,
    kernel,
    kernel_helper,
    must_stop,
    random_state,
    tag_mask,
    tagged,
)
from cbopt.problem import MatrixProblem
from cbopt.search.relaxation import solve_for_duals
from cbopt.status import Status

_SMALLEST_MULTIPLIER = 1e-200  # above 0, so that multiplier * inf stays inf
_SAMPLE_JOBS_PER_MACHINE = 1500
_WHOLE_MODEL_PAIRS = 1500
_TIED_JOBS_PER_MACHINE = 12
_NEAR_TIE = 1.02
_DEAREST = 1e8  # times the makespan
_CLOSED_GAP = 1e-9


@dataclass(frozen=True, eq=False)
class Relaxation:
    multipliers: Floats  # they sum to 1
    bound: float  # what the multipliers prove
    labels: Ints  # the machine with each job's largest share
    split_jobs: Ints
    split_shares: Floats  # a row per split job
    is_exact: bool  # whether `bound` is the LP value

    @classmethod
    def unsplit(cls, multipliers: Floats, bound: float, labels: Ints) -> "Relaxation":
        nothing = np.zeros(0, int), np.zeros((0, len(multipliers)))
        return cls(multipliers, bound, labels, *nothing, is_exact=False)

    def certificate(self, unit: float = 0.0) -> Certificate:
        return Certificate("weights", rounded_up(self.bound, unit), {"weights": self.multipliers})


class Rivals(NamedTuple):
    machines: Ints  # each job's best other machine
    ratios: Floats  # of its multiplied cost there to that on its own
    bound: float  # what the multipliers prove


def relax(
    problem: MatrixProblem,
    run: Run,
    *,
    rounds: int = 10**6,
    gap: float = _CLOSED_GAP,
    guess: Floats | None = None,
) -> Relaxation:
    """Solve the LP. A wider `gap` or few `rounds` still give valid multipliers and labels."""
    costs, (jobs, machines) = problem.costs, problem.costs.shape
    labels, guide = balance(problem, run, guess)
    rivals, ratios, bound = rank_rivals(problem, labels, guide)
    best = Relaxation.unsplit(guide, bound, labels)
    loads = problem.loads(labels)
    if loads.max() - bound <= gap * bound or run.stopped:
        return replace(best, is_exact=loads.max() - bound <= _CLOSED_GAP * bound)

    in_doubt = np.zeros(costs.shape, bool)  # untouched pages cost no memory
    if costs.size <= _WHOLE_MODEL_PAIRS:
        working = np.arange(jobs)
        in_doubt[:] = True
    else:
        # From every machine, the jobs that want to leave and a few that nearly do.
        misplaced = np.minimum(
            np.bincount(labels[ratios < 1], minlength=machines), 3 * _TIED_JOBS_PER_MACHINE
        )
        working = smallest_in_groups(ratios, labels, _TIED_JOBS_PER_MACHINE + 2 * misplaced)
        weighted = costs[working] * guide
        tied = weighted <= _NEAR_TIE * weighted.min(axis=1, keepdims=True)
        in_doubt[working] = tied & (
            run.rng().random(tied.shape) * tied.sum(axis=1, keepdims=True) < 3
        )
        in_doubt[working, labels[working]] = in_doubt[working, rivals[working]] = True

    for _ in range(rounds):
        solved = _solve_restricted(costs[working], in_doubt[working], labels[working], loads, run)
        if solved is None:
            break
        value, multipliers, shares = solved
        rivals, ratios, bound = rank_rivals(problem, labels, multipliers)
        if bound < best.bound:
            multipliers, bound = best.multipliers, best.bound
        # A job enters when the LP's multipliers prefer a machine that the LP was not offered.
        entering = np.flatnonzero(ratios < 1 - _CLOSED_GAP)
        entering = entering[~in_doubt[entering, rivals[entering]]]
        is_exact = value - bound <= _CLOSED_GAP * value or len(entering) == 0
        rounded, split = labels.copy(), shares.max(axis=1) < 1 - 1e-7
        rounded[working] = shares.argmax(axis=1)
        best = Relaxation(multipliers, bound, rounded, working[split], shares[split], is_exact)
        if is_exact or value - bound <= gap * value:
            break
        # A restricted LP's multipliers can be far off, so those of the sweeps rank the candidates.
        reluctance = guide[rivals[entering]] * costs[entering, rivals[entering]]
        reluctance /= guide[labels[entering]] * costs[entering, labels[entering]] + 1e-300
        entering = entering[smallest(reluctance, len(working))]
        in_doubt[entering, labels[entering]] = in_doubt[entering, rivals[entering]] = True
        working = np.union1d(working, entering)
    return best


def balance(problem: MatrixProblem, run: Run, guess: Floats | None = None) -> tuple[Ints, Floats]:
    """Nearly balanced labels, and the multipliers under which they are nearly the cheapest."""
    costs, (jobs, machines) = problem.costs, problem.costs.shape
    multipliers = np.ones(machines) if guess is None else guess.copy()
    stride = jobs // (_SAMPLE_JOBS_PER_MACHINE * machines)
    if stride >= 4:
        sample = np.sort(run.rng().integers(jobs, size=jobs // stride))
        smaller = MatrixProblem.assignment(costs[sample], problem.initial_loads / stride)
        multipliers = balance(smaller, run, guess)[1]
    labels = _cheapest(costs, multipliers)
    loads = problem.loads(labels)
    sweeps = 12 if stride >= 4 else 30
    # Stiff sweeps level the loads, but if one job moves a multiplier by more than about 0.2%, the
    # multipliers end up as noise. So the sweeps begin stiff and soften.
    share = jobs / machines
    first, last = np.clip([1.5 * math.sqrt(share), share / 500], 2, 32)
    schedule = np.maximum(first * (last / first) ** np.linspace(0, 1.3, sweeps), last)
    _sweep(costs, labels, loads, multipliers, schedule, random_state(run.rng()), run.flag)
    # Identical machines have equal multipliers, which sweeps only hover around.
    even = np.ones(machines)
    if multipliers.max() < _NEAR_TIE * multipliers.min():
        multipliers = max(
            multipliers, even, key=lambda each: rank_rivals(problem, labels, each).bound
        )
    return labels, multipliers / multipliers.sum()


def _solve_restricted(
    costs: Floats, offered: Bools, labels: Ints, loads: Floats, run: Run
) -> tuple[float, Floats, Floats] | None:
    """The LP over the offered pairs: its value, its multipliers and the jobs' shares."""
    fixed_loads = np.maximum(loads - column_loads(costs, labels), 0.0)
    if len(costs) == 0:  # no job has a choice, so the heaviest machine decides
        return loads.max(), np.maximum(loads == loads.max(), _SMALLEST_MULTIPLIER), costs
    # A pair this dear could take only a negligible share, and would wreck the LP's scaling.
    makespan, common = loads.max(), fixed_loads.min()
    too_dear = offered & (costs > _DEAREST * makespan)
    model = formulations.makespan(
        without_negligible(np.where(offered & ~too_dear, costs, np.inf), makespan),
        initial_loads=without_negligible(fixed_loads - common, makespan),
    )
    solution = solve_for_duals(model, run)
    if solution.status is not Status.OPTIMAL:
        return None
    # The floor keeps a dear pair from looking cheap on a machine that the LP leaves idle.
    floors = np.where((too_dear & (costs < np.inf)).any(axis=0), 1 / _DEAREST, _SMALLEST_MULTIPLIER)
    multipliers = np.maximum(-solution.dual("load"), floors)
    return solution.objective + common, multipliers / multipliers.sum(), solution["x"]


def rank_rivals(problem: MatrixProblem, labels: Ints, multipliers: Floats) -> Rivals:
    return Rivals(*_rank_rivals(problem.costs, problem.initial_loads, labels, multipliers))


@kernel
def _rank_rivals(
    costs: Floats, initial_loads: Floats, labels: Ints, multipliers: Floats
) -> tuple[Ints, Floats, float]:
    jobs, machines = costs.shape
    rivals, ratios = np.empty(jobs, np.int64), np.empty(jobs)
    total, multiplier_sum = 0.0, 0.0
    for machine in range(machines):
        total += multipliers[machine] * initial_loads[machine]
        multiplier_sum += multipliers[machine]
    for job in range(jobs):
        own = labels[job]
        rival, least = _cheapest_from(costs, job, multipliers, own)
        current = multipliers[own] * costs[job, own]
        rivals[job] = rival
        ratios[job] = least / current if current > 0 else np.inf
        total += min(least, current)
    return rivals, ratios, total / multiplier_sum


@kernel_helper
def _cheapest_from(
    costs: Floats, job: int, multipliers: Floats, excluded: int
) -> tuple[int, float]:
    """The machine of least weighted cost. Ties go to a different one for each job."""
    machines = len(multipliers)
    first = ((job * 2654435761) % 4294967296 * machines) >> 32
    mask, least = tag_mask(machines), NO_TAG
    for machine in range(machines):
        turn = machine - first + (machines if machine < first else 0)
        key = tagged(multipliers[machine] * costs[job, machine], turn, mask)
        least = min(least, NO_TAG if machine == excluded else key)
    if least == NO_TAG:
        return 0, np.inf
    best = (least & mask) + first
    best -= machines if best >= machines else 0
    return best, multipliers[best] * costs[job, best]


@kernel
def _cheapest(costs: Floats, multipliers: Floats) -> Ints:
    labels = np.empty(len(costs), np.int64)
    for job in range(len(costs)):
        labels[job] = _cheapest_from(costs, job, multipliers, np.int64(-1))[0]  # type: ignore[arg-type]
    return labels


@kernel
def _sweep(
    costs: Floats,
    labels: Ints,
    loads: Floats,
    multipliers: Floats,
    stiffnesses: Floats,
    state: Ints,
    flag: Ints,
) -> None:
    """The method of multipliers on sum_i exp(stiffness * load_i / makespan), a job at a time.

    A multiplier grows with every job that its machine takes, which is what separates tied machines.
    Unlike `search.dual_prices` it reads the matrix in place, so a million jobs need no lists.
    """
    (jobs, machines), sweeps = costs.shape, len(stiffnesses)
    block_bits = 0 if jobs < 50_000 else 5  # neighbouring rows share the cost of a cache miss
    block = 1 << block_bits
    blocks = (jobs + block - 1) // block
    order = np.arange(blocks)
    for sweep in range(sweeps):
        makespan, largest = 0.0, 0.0
        for machine in range(machines):
            makespan = max(makespan, loads[machine])
        if makespan <= 0 or must_stop(flag):
            return
        rate, push = stiffnesses[sweep] / makespan, 0.5 if sweep < sweeps - 3 else 0.0
        for machine in range(machines):
            multipliers[machine] *= math.exp(push * rate * (loads[machine] - makespan))
            largest = max(largest, multipliers[machine])
        for machine in range(machines):
            multipliers[machine] = max(multipliers[machine] / largest, _SMALLEST_MULTIPLIER)
        # The order is random. In a fixed one, each job would meet the same errors in every sweep.
        for at in range(blocks):
            other = below(state, at + 1)
            order[at], order[other] = order[other], order[at]
        for at in range(blocks * block):
            job = (order[at >> block_bits] << block_bits) + (at & (block - 1))
            if job >= jobs:
                continue
            own = labels[job]
            current, better = multipliers[own] * costs[job, own], 0
            for machine in range(machines):
                better += multipliers[machine] * costs[job, machine] < current
            if better == 0:
                continue
            rival = _cheapest_from(costs, job, multipliers, own)[0]
            fall, rise = math.expm1(-rate * costs[job, own]), math.expm1(rate * costs[job, rival])
            if multipliers[own] * fall + multipliers[rival] * rise < 0:
                labels[job] = rival
                loads[own] -= costs[job, own]
                loads[rival] += costs[job, rival]
                multipliers[own] *= 1 + fall
                multipliers[rival] *= 1 + rise
