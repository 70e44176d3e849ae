"""Chains of relocations on coarse cells, refined on a sample, and extended to all the points."""

import math
from itertools import count

import numpy as np

from cbopt.arrays import Floats
from cbopt.assignment.bounds.relaxation import balance, rank_rivals
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.balancing import rebalance
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering
from cbopt.clustering.search.finishing import finish
from cbopt.clustering.search.relocation import Candidate, Chain, LocalSearch
from cbopt.clustering.search.subsampling import take_sample
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.problem import MatrixProblem, PointProblem, Subset

_CHAINS = 4  # fixed, so that the answer does not depend on the number of threads
_CELLS_PER_CLUSTER = 48  # enough to give a cluster its shape
_SAMPLE_POINTS = 24_000
_SAMPLE_POINTS_PER_CLUSTER = 400  # a load is then known to about 5%
_FIRST_ROUND_SHARE = 0.5  # of a time limit; the rest must at least extend the outcome
_SEARCH_SHARE, _REBALANCING_SHARE = 0.93, 0.9  # of what remains; finishing needs the rest
_NEAR_RECORD = 1.002  # whole points can still turn a candidate this close into a record
_UNEVEN = 1.005  # heaviest over mean load, above which finishing is followed by rebalancing
_REBALANCING_ROUNDS, _FINAL_ROUNDS = 8, 2
_CALIBRATION_COSTS = 4_000_000
# Timed rounds cycle through these: doublings of the cells, and chains that start from new seeds.
_TIMED_ROUNDS = ((1, 2), (0, 4), (2, 0), (1, 1), (3, 0))


def search(
    problem: PointProblem, start: Partition | None, run: Run, *, use_time: bool
) -> Partition:
    """The best partition found; never worse than `start`. With `use_time`, a limit is used up."""
    run.report("sampling")
    sample = take_sample(problem, max(_SAMPLE_POINTS, _SAMPLE_POINTS_PER_CLUSTER * problem.k), run)
    if problem.k == 1 or len(sample.rows) <= problem.k:
        return finish(_trivial(problem, sample), run)
    multistart, trials = _Multistart(problem, sample, start, run), _default_trials(problem)
    fresh = 0 if start else _CHAINS
    multistart.run_round(_CELLS_PER_CLUSTER, trials, run.phase(_FIRST_ROUND_SHARE), fresh)
    if run.timed and use_time:
        multistart.use_remaining_time(trials)
    return multistart.finished()


class _Sample:
    """The points that chains work on. About the origin, running sums stay exact for far data."""

    def __init__(self, problem: PointProblem, subset: Subset, origin: Floats) -> None:
        self.problem, self.subset, self.origin = problem, subset, origin
        self.is_whole = len(subset.rows) == problem.parts.count
        data = WeightedPoints.of(subset.points - origin, subset.weights, problem.geometry)
        self.local_search = LocalSearch(data, problem.k)

    def extended(self, found: Candidate, run: Run) -> tuple[Partition, Floats]:
        """A level partition of all the points that follows `found`, and its multipliers."""
        problem, (centers, multipliers, labels) = self.problem, found.clustering
        centers = centers + self.origin
        if self.is_whole:
            parts = problem.parts.moved(self.subset, labels)
            partition = Partition.measured(parts, centers, problem.geometry)
        else:
            multipliers = self._calibrated(found.clustering, run)
            partition = Partition.cheapest(problem, centers, multipliers)
        # A gap far below one point's share of a load would go unnoticed.
        gap = 1e-4 if run.timed else max(1e-4, 0.25 * problem.k / problem.parts.count)
        steps = (20_000 if run.timed else 6000) * problem.k
        for attempt in range(_REBALANCING_ROUNDS):
            before = partition.objective
            partition = rebalance(partition, multipliers, run, steps=steps, gap=gap, stream=attempt)
            level = np.average(partition.loads, weights=multipliers)
            if (
                partition.objective > before * (1 - gap)
                or partition.objective <= level * (1 + 6 * gap)
                or (partition.objective < found.value * (1 + 10 * gap) and attempt > 1)
            ):
                break
        partition = partition.recentered(run, rough=True)
        if not self.is_whole:  # centres from a sample move enough to unbalance the loads again
            partition = rebalance(partition, multipliers, run, steps=steps, gap=gap)
            partition = partition.recentered(run, rough=True)
        return partition, multipliers

    def _calibrated(self, clustering: Clustering, run: Run) -> Floats:
        """The descent can leave a light cluster so cheap that it would draw every unseen point."""
        (centers, multipliers, labels), data = clustering, self.local_search.data
        rows = slice(None, None, labels.size * len(centers) // _CALIBRATION_COSTS + 1)
        costs = data.geometry.matrix(data.points[rows], data.weights[rows], centers)
        assignment = MatrixProblem.assignment(costs)
        options = multipliers, balance(assignment, run, multipliers)[1]
        return max(options, key=lambda it: rank_rivals(assignment, labels[rows].copy(), it).bound)


class _Multistart:
    """Rounds of chains, with the best candidate on the sample and the best partition of all."""

    def __init__(
        self, problem: PointProblem, subset: Subset, start: Partition | None, run: Run
    ) -> None:
        origin = np.zeros(3) if problem.geometry.radius else subset.points.mean(axis=0)
        self.problem, self.run, self.sample = problem, run, _Sample(problem, subset, origin)
        self.best, self.multipliers = start, np.ones(problem.k)
        self.record: Candidate | None = None
        self.round, self.extending_seconds = 0, 0.0

    def run_round(self, cells_per_cluster: int, trials: int, run: Run, fresh: int) -> None:
        """Run the chains, `fresh` of them from new seeds, and extend the best outcome."""
        self.round += 1
        known = None
        if self.record:
            known = self.record.clustering[:2]
        elif self.best:
            known = (self.best.centers - self.sample.origin, self.multipliers)
        local_search = self.sample.local_search
        starts = [None] * fresh + [known] * (
            (max(_CHAINS, run.workers.threads) if run.timed else _CHAINS) - fresh
        )
        chains = [
            Chain(local_search, start, cells_per_cluster, trials, (self.round, at))
            for at, start in enumerate(starts)
        ]
        self.run.report("searching")
        outcomes = [each for each in run.spread(Chain.walk_if_time, chains) if each]
        if not outcomes and self.best:
            return
        found = min(outcomes or [chains[0].walk(run)], key=lambda each: each.value)
        # On a sample, only a record is worth a pass over all the points.
        if self.record is None or found.value < self.record.value:
            self.record = found
            self._extend(found)
        elif (
            self.sample.is_whole and self.best and found.value < _NEAR_RECORD * self.best.objective
        ):
            self._extend(found)

    def use_remaining_time(self, trials: int) -> None:
        run = self.run
        if not self.sample.is_whole and run.remaining > 10 * run.elapsed:
            self._enlarge_sample()
        searching = self._phase(_SEARCH_SHARE, extensions=2)
        for turn in count():
            if searching.stopped or (self.best and self.best.objective == 0):
                break
            doublings, fresh = _TIMED_ROUNDS[turn % len(_TIMED_ROUNDS)]
            effort = min(1 + turn / 4, 4) * max(trials, 2 * self.problem.k) / 2**doublings
            step = searching.phase(0.3 if searching.remaining > 0.1 * run.elapsed else 1.0)
            self.run_round(_CELLS_PER_CLUSTER << doublings, int(effort) + 10, step, fresh)
        rebalancing = self._phase(_REBALANCING_SHARE, extensions=1)
        while self.best and self.best.objective > 0 and not rebalancing.stopped:
            self.round += 1
            level = rebalance(
                self.best, self.multipliers, rebalancing, steps=2e6, gap=1e-6, stream=self.round
            )
            self._keep(level.recentered(run, rough=True), self.multipliers)

    def finished(self) -> Partition:
        assert self.best is not None
        self.run.report("tidying")
        run, best, steps = self.run, finish(self.best, self.run), 6000 * self.problem.k
        for attempt in range(0 if self.sample.is_whole else _FINAL_ROUNDS):
            if best.objective <= _UNEVEN * best.loads.mean() or run.stopped:
                break
            # Finishing empties cheap clusters into the others' slack, which a closer LP takes away.
            level = rebalance(
                best, self.multipliers, run, steps=steps, gap=3e-5, stream=attempt, effort=2
            )
            if level is best:
                break
            best = finish(level, run)
        return best

    def _phase(self, share: float, *, extensions: int) -> Run:
        """`share` of the remaining time, less what so many extensions will take."""
        reserve = extensions * self.extending_seconds
        return self.run.phase(share - reserve / max(self.run.remaining, 1e-9))

    def _enlarge_sample(self) -> None:
        assert self.record is not None
        subset = take_sample(self.problem, 4 * len(self.sample.subset.rows), self.run, stream=1)
        self.sample = _Sample(self.problem, subset, self.sample.origin)
        state = random_state(self.run.rng(4))
        self.record = self.sample.local_search.refine(self.record, state, self.run)
        self._extend(self.record)

    def _extend(self, found: Candidate) -> None:
        started = self.run.elapsed
        self.run.report("settling")
        self._keep(*self.sample.extended(found, self.run))
        self.extending_seconds = self.run.elapsed - started

    def _keep(self, partition: Partition, multipliers: Floats) -> None:
        if self.best is None or partition.objective < self.best.objective:
            self.best, self.multipliers = partition, multipliers
            self.run.report("searching", partition.objective)


def _default_trials(problem: PointProblem) -> int:
    """Trials for each chain: a fixed amount of work that grows slowly with the data."""
    k, parts = problem.k, problem.parts
    cells = min(parts.count, _CELLS_PER_CLUSTER * k)
    work_per_trial = 4000 + cells * (40 + k * (1 + parts.dimension / 3) + 8 * parts.dimension)
    by_size = 2 * parts.count * math.sqrt(k) * parts.dimension ** (2 / 3)
    work = max(1.5e6, 40 * k * min(parts.count, 15_000), by_size)
    most = 20 * k + 100 if parts.count <= cells else k * k // 2 + 4
    return int(np.clip(work / work_per_trial, min(4 + k // 8, 24), most))


def _trivial(problem: PointProblem, sample: Subset) -> Partition:
    """One cluster, or a centre on every point that has weight."""
    if len(sample.rows) == 0:
        sample = problem.parts.pick(lambda part: part.pick(np.arange(1)))
    return Partition.cheapest(problem, sample.points[np.arange(problem.k) % len(sample.points)])
