"""`method="scheme"`: within 1 + eps of the optimum, in time linear in n for fixed k and eps.

Let L be the mean load when each job takes its cheapest machine, so L <= OPT. A job is big if its
cheapest cost is above eps L / 2k, so at most 2k^2 / eps are. Big jobs are enumerated, and load
vectors that agree on a grid are merged, which loses at most eps L / 2. For each vector the LP
places the small jobs. It splits fewer than k of them, and sending those to their cheapest machines
loses at most eps L / 2 more.

This meets the contract of Theorem 2.5. It is not Jansen and Mastrolilli's algorithm.
"""

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.assignment.bounds.relaxation import relax
from cbopt.assignment.exact.branching import MAX_TREE_PAIRS, BranchAndBound
from cbopt.assignment.incumbent import ScheduleIncumbent
from cbopt.assignment.search.annealing import anneal
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.problem import MatrixProblem

MAX_LOAD_VECTORS = 1_000_000
_KEPT_CUTS = 30
_HEAD_START_STEPS = 200_000
_HEAD_START_WORK = 4e9


def approximate(incumbent: ScheduleIncumbent, eps: float, run: Run) -> bool:
    """Bring the incumbent within 1 + eps of the optimum. False if the run stopped first."""
    # Two searches of fixed effort usually bring a schedule and a bound that close together.
    incumbent.accuracy = eps * (1 - 1e-3)
    anneal(incumbent, run, steps=_HEAD_START_STEPS)
    if not incumbent.closed and incumbent.problem.costs.size <= MAX_TREE_PAIRS:
        BranchAndBound(incumbent, decide_only=True).advance(run, _HEAD_START_WORK)
    return enumerate_big_jobs(incumbent, eps, run)


def enumerate_big_jobs(incumbent: ScheduleIncumbent, eps: float, run: Run) -> bool:
    """The scheme itself, which needs no good start."""
    if incumbent.objective <= (1 + eps) * incumbent.bound:
        return True
    if not _Enumeration(incumbent, eps, run).complete():
        return False
    bound = rounded_up(incumbent.objective / (1 + eps), incumbent.unit)
    incumbent.prove(Certificate().searched(bound, "the approximation scheme's enumeration"))
    return True


class _Enumeration:
    def __init__(self, incumbent: ScheduleIncumbent, eps: float, run: Run) -> None:
        self.incumbent, self.eps, self.run = incumbent, eps, run
        costs, machines = incumbent.problem.costs, incumbent.problem.costs.shape[1]
        cheapest = costs.min(axis=1)
        allowance = eps / 2 * cheapest.sum() / machines
        is_big = cheapest > allowance / machines
        self.big = np.flatnonzero(is_big)[np.argsort(-cheapest[is_big], kind="stable")]
        self.small = np.flatnonzero(~is_big)
        self.small_costs = frozen(costs[self.small])
        self.grid = allowance / max(len(self.big), 1)
        # Each cut is multipliers w with, for every depth, the least weighted cost of the jobs to
        # come.
        self.cut_multipliers = np.zeros((0, machines))
        self.cut_rests = np.zeros((0, len(self.big) + 1))
        self._add_cut(incumbent.relaxation.multipliers)

    def complete(self) -> bool:
        costs, seen = self.incumbent.problem.costs, set()
        stack: list[tuple[Floats, tuple[int, ...]]] = [(np.zeros(costs.shape[1]), ())]
        while stack and self.incumbent.objective > (1 + self.eps) * self.incumbent.bound:
            if self.run.stopped:
                return False
            loads, choices = stack.pop()
            state = (len(choices), np.floor(loads / self.grid).tobytes())
            if state in seen or self._is_hopeless(loads, len(choices)):
                continue
            seen.add(state)
            if len(seen) > MAX_LOAD_VECTORS:
                return self._give_up()
            if len(choices) == len(self.big):
                if not self._place_small_jobs(loads, np.array(choices, int)):
                    return False
                continue
            row = costs[self.big[len(choices)]]
            for machine in np.argsort(-(loads + row), kind="stable")[np.isinf(row).sum() :]:
                child = loads.copy()
                child[machine] += row[machine]
                stack.append((child, (*choices, machine)))
        return True

    def _is_hopeless(self, loads: Floats, depth: int) -> bool:
        # The vector that stands for an optimal schedule has a bound of at most (1 + eps/2) OPT.
        bound = max(loads.max(), (self.cut_multipliers @ loads + self.cut_rests[:, depth]).max())
        return bool(bound * (1 + self.eps) >= self.incumbent.objective * (1 + self.eps / 2))

    def _place_small_jobs(self, loads: Floats, choices: Ints) -> bool:
        labels = np.empty(len(self.incumbent.problem.costs), np.int64)
        labels[self.big] = choices
        if len(self.small):
            relaxation = relax(MatrixProblem.assignment(self.small_costs, loads), self.run)
            split = relaxation.split_jobs
            labels[self.small] = relaxation.labels
            self.incumbent.offer(labels.copy())
            if not relaxation.is_exact or len(split) > len(loads):
                return False
            labels[self.small[split]] = self.small_costs[split].argmin(axis=1)
            self._add_cut(relaxation.multipliers)
        self.incumbent.offer(labels)
        return True

    def _add_cut(self, multipliers: Floats) -> None:
        least = (self.incumbent.problem.costs * multipliers).min(axis=1)
        rests = np.append(np.cumsum(least[self.big][::-1])[::-1], 0.0) + least[self.small].sum()
        kept = np.r_[
            : min(len(self.cut_multipliers), 1),
            max(len(self.cut_multipliers) - _KEPT_CUTS, 1) : len(self.cut_multipliers),
        ]
        self.cut_multipliers = np.vstack([self.cut_multipliers[kept], multipliers])
        self.cut_rests = np.vstack([self.cut_rests[kept], rests])

    def _give_up(self) -> bool:
        if self.run.timed:
            return False
        raise TooLargeError(
            f"With eps = {self.eps:g}, the scheme's {len(self.big):,} big jobs give over "
            f"{MAX_LOAD_VECTORS:,} load vectors; raise eps, or use method='auto'."
        )
