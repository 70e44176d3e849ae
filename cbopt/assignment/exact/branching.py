"""Bounds from the knapsack test, and a complete search that branches where it cannot decide."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.assignment.bounds.knapsacks import (
    Ascent,
    AscentLimits,
    Pairs,
    ascend_prices,
    eliminate,
    propagate,
)
from cbopt.assignment.exact.subsets import MAX_LISTED_JOBS, fitting_schedule
from cbopt.assignment.exact.two_machines import MAX_SHARED_JOBS, best_sharing
from cbopt.assignment.incumbent import ScheduleIncumbent
from cbopt.certificates import Certificate
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.certificates.schedules import EXACT_CELLS, TABLE_CELLS, knapsacks_refute, usable_pairs
from cbopt.control import Run
from cbopt.problem.exact_costs import DOUBT
from cbopt.rationals import over_one_denominator

MAX_TREE_PAIRS = 200_000
_ROOT_ITERATIONS = 600
_NODE_ITERATIONS = 30
_CLIMB_UNITS = 10
_NODE_WORK = 200_000  # the interpreter's share of a node, in table cells
_FEW_JOBS = 26  # with more, too many nodes would each have their subsets listed
_PATIENCE = 2e8  # table cells, after which listing subsets is worth its fixed cost
_LISTING_WORK = 500  # for each subset
_SHARING_WORK = 2_000  # for each way to share half of the jobs


@dataclass(eq=False)
class _Node:
    alive: Bools
    prices: Floats


class BranchAndBound:
    """Raises an incumbent's bound, and finds the schedules that stand in the way. It can resume.

    The incumbent's machines must have no initial loads.
    """

    def __init__(self, incumbent: ScheduleIncumbent, *, decide_only: bool = False) -> None:
        self.incumbent = incumbent
        self.multipliers = incumbent.relaxation.multipliers
        self.work = self._end = 0.0
        self._decide_only = decide_only  # bounds below the goal are of no use to the caller
        self._table = np.empty(TABLE_CELLS)
        self._root_prices = (incumbent.problem.costs * self.multipliers).min(axis=1)
        self._undecided = math.inf  # the least target that the root test could not refute
        self._stack: list[_Node] = []
        self._target = math.nan
        self._pairs: Pairs
        self._proof: ProofWriter
        self._costs, exact = incumbent.problem.costs, incumbent.exact
        columns = [tuple(each) for each in (exact.numbers if exact else self._costs).T.tolist()]
        kinds = dict[tuple[Any, ...], int]()
        self._kinds = np.array([kinds.setdefault(each, len(kinds)) for each in columns])
        if exact and not exact.float_unit:
            # A cost that was rounded up onto a line of the knapsacks' grid must not stay there.
            self._costs = self._costs * (1 - 1e-15)

    def advance(self, run: Run, work: float = math.inf) -> None:
        """Go on for `work` table cells, or until the run stops or the gap is closed."""
        self._end = self.work + work
        incumbent = self.incumbent
        while not incumbent.closed and not run.stopped and self.work < self._end:
            if self._stack:
                self._target = min(self._target, incumbent.target)
                self._explore(self._stack.pop(), _NODE_ITERATIONS, run)
                if not self._stack:
                    self._record_search()
            elif not self._decide_only and (target := self._next_root_target()) is not None:
                self._try_root(target, run)
            else:
                # A tight target prunes hardest, so a small gap is climbed from below.
                gap = incumbent.goal - incumbent.bound
                climb = 0 < gap <= _CLIMB_UNITS * incumbent.unit and not self._decide_only
                root = self._root(incumbent.bound if climb else incumbent.target)
                self._explore(root, _ROOT_ITERATIONS, run)
                if not self._stack:
                    self._record_search()

    def _next_root_target(self) -> float | None:
        """Bisect for the highest target that the root test refutes."""
        incumbent, unit = self.incumbent, self.incumbent.unit
        low, high = incumbent.bound, min(self._undecided, incumbent.goal)
        gap = incumbent.goal - incumbent.relaxation.bound
        if high - low <= max(0.5 * unit if gap <= 100 * unit else 0.1 * gap, 10 * DOUBT * high):
            return None
        middle = (low + high - unit) / 2
        return unit * math.floor(middle / unit) if unit else middle

    def _try_root(self, target: float, run: Run) -> None:
        incumbent, node = self.incumbent, self._root(target)
        refuted = self._tighten(node, _ROOT_ITERATIONS, run, once=True) is None
        self._root_prices = node.prices
        if not refuted or incumbent.objective <= target:
            if self.work < self._end and not run.stopped:
                self._undecided = target
        elif knapsacks_refute(incumbent.problem.costs, self.multipliers, node.prices, target):
            evidence = {"weights": self.multipliers, "prices": node.prices, "target": target}
            incumbent.prove(Certificate("knapsacks", target + incumbent.unit, evidence))
        else:
            self._proof.write([Step.CLOSE])
            self._record_search()

    def _record_search(self) -> None:
        target = min(self._target, self.incumbent.target)
        self.incumbent.refute(target, "a tree search over knapsack bounds", self._proof)

    def _root(self, target: float) -> _Node:
        costs = self._costs
        self._target, self._proof = target, ProofWriter()
        self._proof.write([Step.WEIGH], self.multipliers)
        self._pairs = Pairs.among(
            usable_pairs(costs, self.multipliers, target), costs, self.incumbent.unit
        )
        return _Node(np.ones(len(self._pairs.jobs), bool), self._root_prices.copy())

    def _explore(self, node: _Node, iterations: int, run: Run) -> None:
        """Push the node's children, if it has any."""
        outcome = self._tighten(node, iterations, run)
        if (
            outcome is None
            or self._is_shared_out(node, outcome[0])
            or self._is_listed(node, outcome[0], run)
        ):
            self._proof.write([Step.CLOSE])
            return
        pairs, (open_pairs, usage) = self._pairs, outcome
        # Branch on a large job that the packings disagree about, and try its likeliest place first.
        favourite = np.zeros(len(node.prices))
        np.maximum.at(favourite, pairs.jobs[open_pairs], usage[open_pairs])
        doubt = np.where(
            open_pairs, (1.02 - favourite[pairs.jobs]) * node.prices[pairs.jobs], -np.inf
        )
        of_job = open_pairs & (pairs.jobs == pairs.jobs[np.argmax(doubt)])
        pair = np.argmax(np.where(of_job, usage, -1.0))

        elsewhere, here = node.alive.copy(), node.alive & ~of_job
        here[pair] = True
        twins = self._kinds == self._kinds[pairs.machines[pair]]
        twins[pairs.machines[node.alive & ~open_pairs]] = False
        # Empty identical machines are interchangeable, so one of them stands for all.
        elsewhere[of_job & twins[pairs.machines] if twins[pairs.machines[pair]] else pair] = False
        self._proof.write([Step.BRANCH, pairs.jobs[pair], pairs.machines[pair]])
        self._stack += [_Node(elsewhere, node.prices.copy()), _Node(here, node.prices)]

    def _is_shared_out(self, node: _Node, open_pairs: Bools) -> bool:
        """If only two machines still have jobs to share, offer the best way. That ends a node."""
        pairs, exact = self._pairs, self.incumbent.exact
        jobs, machines = np.unique(pairs.jobs[open_pairs]), np.unique(pairs.machines[open_pairs])
        if len(machines) != 2 or len(jobs) > MAX_SHARED_JOBS:
            return False
        labels = self._labels(node.alive)
        is_placed = labels[:, None] == machines
        is_placed[jobs] = False
        counts = is_placed.copy()
        counts[jobs] = True
        costs = self.incumbent.problem.costs[:, machines]
        if exact and not exact.float_unit:
            costs = over_one_denominator(np.where(counts, exact.numbers[:, machines], 0))[0]
        loads = np.where(is_placed, costs, 0).sum(axis=0)
        labels[jobs] = machines[best_sharing(costs[jobs], loads).astype(int)]
        self.work += _SHARING_WORK * 2 ** (len(jobs) / 2)
        self.incumbent.offer(labels)
        self._proof.write([Step.SHARE, *machines])
        return True

    def _is_listed(self, node: _Node, open_pairs: Bools, run: Run) -> bool:
        """Once a small tree has proved slow, settle its nodes by listing the open jobs' subsets."""
        incumbent, pairs, exact = self.incumbent, self._pairs, self.incumbent.exact
        is_slow = self.work >= _PATIENCE and self._target > EXACT_CELLS * incumbent.unit
        if exact is None or not is_slow or len(node.prices) > _FEW_JOBS:
            return False
        if (
            len(jobs := np.unique(pairs.jobs[open_pairs])) > MAX_LISTED_JOBS
            or incumbent.to_beat == math.inf
        ):
            return False
        allowed = np.zeros(exact.floats.shape, bool)
        allowed[pairs.jobs[node.alive], pairs.machines[node.alive]] = True
        costs, denominator = over_one_denominator(np.where(allowed, exact.numbers, 0))
        placed, labels = np.delete(costs, jobs, axis=0).sum(axis=0), self._labels(node.alive)
        while not run.stopped:
            self.work += _LISTING_WORK * 2 ** len(jobs)
            rooms = math.ceil(incumbent.to_beat * denominator) - 1 - placed
            found = None if rooms.min() < 0 else fitting_schedule(costs[jobs], allowed[jobs], rooms)
            if found is None:
                self._proof.write([Step.LIST])
                return True
            labels[jobs] = found
            incumbent.offer(labels.copy())
        return False

    def _fits(self, node: _Node, choices: Ints, room: Floats) -> bool:
        """`propagate`. Where the target lets ties pass, loads near it are then added up exactly."""
        incumbent, pairs, target = self.incumbent, self._pairs, self._target
        while True:
            room[:] = target
            if not propagate(pairs, node.alive, choices, room):
                return False
            if not (incumbent.exact and incumbent.has_ties):
                return True
            is_open = choices[pairs.jobs] > 1
            left = room[pairs.machines] - pairs.costs * is_open
            tied = []
            for pair in np.flatnonzero(node.alive & (left <= DOUBT * target + 2e-300)):
                machine = pairs.machines[pair]
                together = node.alive & ~is_open & (pairs.machines == machine)
                together[pair] = True
                if incumbent.exact.total(pairs.jobs[together], machine) >= incumbent.to_beat:
                    tied.append(pair)
            if not tied:
                return True
            node.alive[tied] = False

    def _tighten(
        self, node: _Node, iterations: int, run: Run, *, once: bool = False
    ) -> tuple[Bools, Floats] | None:
        """The open pairs and their usage; None if the node holds no schedule under the target."""
        incumbent, pairs, jobs = self.incumbent, self._pairs, len(node.prices)
        choices, usage = np.full(jobs, 2), np.zeros(len(node.alive))
        losses, settled = np.zeros((2, len(node.alive))), False
        while True:
            self.work += _NODE_WORK
            target = self._target = min(self._target, incumbent.target)
            room = np.empty(len(self.multipliers))
            if not self._fits(node, choices, room):
                return None
            open_pairs = node.alive & (choices[pairs.jobs] > 1)
            if not open_pairs.any():
                incumbent.offer(self._labels(node.alive))
                return None
            if settled or run.stopped or self.work > self._end:
                return open_pairs, usage
            overshoot = 0.3 * (target - incumbent.relaxation.bound) + 1e-7 * target
            ascent = Ascent(room, node.prices, usage, losses, self._table)
            effort = AscentLimits(iterations, self._end - self.work, overshoot)
            shortfall, work = ascend_prices(pairs, open_pairs, ascent, effort, run.flag)
            self.work += work
            if shortfall > 0:
                self._proof.write([Step.PRICE], node.prices * (choices > 1))
                return None
            packed = (node.alive & ~open_pairs) | (open_pairs & (usage > 0.5))
            if np.bincount(pairs.jobs[packed], minlength=jobs).all():
                incumbent.offer(self._labels(packed))
            if once:
                return open_pairs, usage
            dropped = eliminate(
                pairs, open_pairs, node.alive, losses, 1e-10 * target - shortfall, jobs
            )
            if dropped:
                self._proof.write([Step.PRICE], node.prices * (choices > 1))
            settled = dropped < 0.1 * int(open_pairs.sum())

    def _labels(self, used: Bools) -> Ints:
        labels: Ints = np.empty(len(self._root_prices), np.int64)
        labels[self._pairs.jobs[used]] = self._pairs.machines[used]
        return labels


def write_bound(certificate: Certificate, proof: ProofWriter) -> None:
    """Write a schedule's best bound as a tree, for a search that has schedules at its leaves."""
    if certificate.caveat:
        proof.give_up(f"one of its leaves rests on {certificate.search}")
    elif certificate.proof is not None:
        proof.write(certificate.proof.steps, certificate.proof.numbers)
    elif certificate.kind == "weights":
        proof.write([Step.WEIGH, Step.CLOSE], certificate.evidence["weights"])
    else:  # some job is too large for every machine
        proof.write([Step.CLOSE])
