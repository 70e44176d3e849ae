"""`method="auto"`: explore on cells, descend on a sample, settle on all the points."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from cbopt.assignment.relaxation import balance, rank_rivals
from cbopt.clustering.cells import Cloud, coarsen
from cbopt.clustering.exploring import Candidate, Landscape
from cbopt.clustering.parts import Parts, Picked
from cbopt.clustering.seeding import seed_centers
from cbopt.clustering.settling import Partition, level, tidy
from cbopt.clustering.subsampling import take_sample
from cbopt.compiled import random_state
from cbopt.control import Run
from cbopt.costs import Geometry
from cbopt.validation import Floats, frozen

_LEVELLING_ROUNDS = 8
_POLISHING_ROUNDS = 2
_UNEVEN = 1.005
_CALIBRATION_COSTS = 4_000_000
_CHAINS = 4  # fixed, so that the answer does not depend on the number of threads
_CELLS_PER_CLUSTER = 48
_SAMPLE_POINTS = 24_000
_SAMPLE_POINTS_PER_CLUSTER = 400


@dataclass(frozen=True, eq=False)
class _Chain:
    """One task of the search: a walk on fresh cells, whose end is refined on the sample."""

    sample: Landscape
    start: tuple[Floats, Floats] | None  # centres and prices
    cells_per_cluster: int
    trials: int
    stream: tuple[int, ...]


def search(
    parts: Parts, k: int, geometry: Geometry, run: Run, start: Partition | None, *, keep_going: bool
) -> Partition:
    """The best partition found; never worse than `start`. It may `keep_going` to the time limit."""
    run.report("sampling")
    size = max(_SAMPLE_POINTS, _SAMPLE_POINTS_PER_CLUSTER * k)
    picked = take_sample(parts, size, k, geometry, run)
    if k == 1 or len(picked.rows) <= k:
        return tidy(_trivial(parts, picked, k, geometry, run), run)
    hunt = _Hunt(parts, picked, k, geometry, run, start)
    trials = _default_trials(parts, k, geometry)
    hunt.advance(_CELLS_PER_CLUSTER, trials, run.phase(0.5), fresh=0 if start else _CHAINS)
    if run.timed and keep_going:
        hunt.use_remaining_time(trials)
    return hunt.finished()


class _Hunt:
    def __init__(
        self,
        parts: Parts,
        picked: Picked,
        k: int,
        geometry: Geometry,
        run: Run,
        start: Partition | None,
    ) -> None:
        self.parts, self.geometry, self.run, self.k = parts, geometry, run, k
        # Searching about the origin keeps running sums exact for data that lies far from it.
        self.origin = np.zeros(parts.dimension) if geometry.radius else picked.points.mean(axis=0)
        self._adopt(picked)
        self.best, self.prices = start, np.ones(k)
        self.champion: Candidate | None = None
        self.round, self.settling_seconds = 0, 0.0

    def _adopt(self, picked: Picked) -> None:
        self.picked = picked
        self.sample = Landscape(
            Cloud.of(picked.points - self.origin, picked.weights), self.geometry, self.k
        )
        self.is_whole = len(picked.rows) == self.parts.count

    def advance(self, cells_per_cluster: int, trials: int, run: Run, *, fresh: int) -> None:
        """Run the chains, `fresh` of them from new seeds, and settle the best outcome."""
        self.round += 1
        known = None
        if self.champion:
            known = self.champion.layout[:2]
        elif self.best:
            known = (self.best.centers - self.origin, self.prices)
        chains = [
            _Chain(
                self.sample,
                None if chain < fresh else known,
                cells_per_cluster,
                trials,
                (self.round, chain),
            )
            for chain in range(max(_CHAINS, run.threads) if run.timed else _CHAINS)
        ]
        self.run.report("searching")
        outcomes = [each for each in run.spread(_walk_if_time, chains) if each]
        if not outcomes and self.best:
            return
        outcomes = outcomes or [_walk(chains[0], run)]
        found = min(outcomes, key=lambda each: each.value)
        is_record = self.champion is None or found.value < self.champion.value
        if is_record:
            self.champion = found
        # On a sample, only a record is worth a pass over all the points.
        if is_record or (self.is_whole and self.best and found.value < 1.002 * self.best.objective):
            self._settle(found)

    def use_remaining_time(self, trials: int) -> None:
        run = self.run
        if not self.is_whole and run.remaining > 10 * run.elapsed:
            self._enlarge_sample()
        searching = run.phase(0.93 - 2 * self.settling_seconds / max(run.remaining, 1e-9))
        for turn in count():
            if searching.stopped or (self.best and self.best.objective == 0):
                break
            cells = _CELLS_PER_CLUSTER << (1, 0, 2, 1, 3)[turn % 5]
            effort = min(1 + turn / 4, 4) * max(trials, 2 * self.k) * _CELLS_PER_CLUSTER / cells
            step = searching.phase(0.3 if searching.remaining > 0.1 * run.elapsed else 1.0)
            self.advance(cells, int(effort) + 10, step, fresh=(2, 4, 0, 1, 0)[turn % 5])
        polishing = run.phase(0.9 - self.settling_seconds / max(run.remaining, 1e-9))
        while self.best and self.best.objective > 0 and not polishing.stopped:
            self.round += 1
            levelled = level(
                self.best, self.prices, polishing, steps=2e6, gap=1e-6, stream=self.round
            )
            self._keep(levelled.recentered(run, rough=True), self.prices)

    def finished(self) -> Partition:
        assert self.best is not None
        self.run.report("tidying")
        run, best = self.run, tidy(self.best, self.run)
        for attempt in range(0 if self.is_whole else _POLISHING_ROUNDS):
            if best.objective <= _UNEVEN * best.loads.mean() or run.stopped:
                break
            # Tidying empties cheap clusters into the others' slack, which a closer LP takes away.
            polished = level(
                best, self.prices, run, steps=6000 * self.k, gap=3e-5, stream=attempt, effort=2
            )
            if polished is best:
                break
            best = tidy(polished, run)
        return best

    def _enlarge_sample(self) -> None:
        assert self.champion is not None
        size = 4 * len(self.picked.rows)
        self._adopt(take_sample(self.parts, size, self.k, self.geometry, self.run, stream=1))
        self.champion = self.sample.refine(self.champion, random_state(self.run.rng(4)), self.run)
        self._settle(self.champion)

    def _settle(self, found: Candidate) -> None:
        run, started = self.run, self.run.elapsed
        run.report("settling")
        centers, prices = found.layout.centers + self.origin, self._calibrated_prices(found)
        if self.is_whole:
            labelled = self.parts.moved(self.picked, found.layout.labels)
            partition = Partition.measured(labelled, centers, self.geometry)
        else:
            partition = Partition.priced(self.parts, centers, prices, self.geometry)
        # A gap far below one point's share of a load would go unnoticed.
        gap = 1e-4 if run.timed else max(1e-4, 0.25 * self.k / self.parts.count)
        steps = (20_000 if run.timed else 6000) * self.k
        for attempt in range(_LEVELLING_ROUNDS):
            before, partition = (
                partition,
                level(partition, prices, run, steps=steps, gap=gap, stream=attempt),
            )
            is_level = partition.objective <= np.average(partition.loads, weights=prices) * (
                1 + 6 * gap
            )
            if partition.objective > before.objective * (1 - gap) or is_level:
                break
            if partition.objective < found.value * (1 + 10 * gap) and attempt > 1:
                break
        partition = partition.recentered(run, rough=True)
        if not self.is_whole:  # centres from a sample move enough to unsettle the loads again
            partition = level(partition, prices, run, steps=steps, gap=gap).recentered(
                run, rough=True
            )
        self._keep(partition, prices)
        self.settling_seconds = run.elapsed - started

    def _calibrated_prices(self, found: Candidate) -> Floats:
        """The descent can leave a light cluster so cheap that it would draw every unseen point."""
        centers, prices, labels = found.layout
        if self.is_whole:
            return prices
        rows = slice(None, None, len(labels) * self.k // _CALIBRATION_COSTS + 1)
        costs = frozen(
            self.geometry.matrix(
                self.sample.cloud.points[rows], self.sample.cloud.weights[rows], centers
            )
        )
        no_loads = np.zeros(self.k)
        balanced = balance(costs, no_loads, self.run, prices)[1]
        return max(
            prices,
            balanced,
            key=lambda each: rank_rivals(costs, no_loads, labels[rows].copy(), each)[2],
        )

    def _keep(self, partition: Partition, prices: Floats) -> None:
        if self.best is None or partition.objective < self.best.objective:
            self.best, self.prices = partition, prices
            self.run.report("searching", partition.objective)


def _walk_if_time(chain: _Chain, run: Run) -> Candidate | None:
    return None if run.stopped else _walk(chain, run)


def _walk(chain: _Chain, run: Run) -> Candidate:
    sample, rng = chain.sample, run.rng(3, *chain.stream)
    state, coarse = random_state(rng), sample
    if sample.cluster_size > 1.5 * chain.cells_per_cluster and not run.stopped:
        cells = coarsen(sample.cloud, chain.cells_per_cluster * sample.k, sample.geometry.p, rng)
        if len(cells.points) > sample.k:
            coarse = Landscape(cells, sample.geometry, sample.k)
    centers, prices = chain.start or (_seeds(coarse, chain, rng, run), np.ones(sample.k))
    if sample.geometry.radius:  # a cell's mean lies below the surface
        centers = sample.geometry.embed(sample.geometry.coordinates(centers)).copy()
    found = coarse.explore(coarse.evaluate(centers, prices, state, run), chain.trials, rng, run)
    return found if coarse is sample else sample.refine(found, state, run)


def _seeds(coarse: Landscape, chain: _Chain, rng: np.random.Generator, run: Run) -> Floats:
    """D^p sampling, or in every other chain k cells, whose loads start nearly level."""
    if chain.stream[-1] % 2:
        cells = coarsen(chain.sample.cloud, coarse.k, coarse.geometry.p, rng)
        if len(cells.points) == coarse.k:
            return cells.points.copy()
    return seed_centers(*coarse.cloud[:2], coarse.k, coarse.geometry, rng, run)


def _default_trials(parts: Parts, k: int, geometry: Geometry) -> int:
    """Trials for each chain: a fixed amount of work that grows slowly with the data."""
    cells = min(parts.count, _CELLS_PER_CLUSTER * k)
    work_per_trial = 4000 + cells * (40 + k * (1 + parts.dimension / 3) + 8 * parts.dimension)
    work = max(
        1.5e6,
        40 * k * min(parts.count, 15_000),
        2 * parts.count * math.sqrt(k) * parts.dimension ** (2 / 3),
    )
    most = 20 * k + 100 if parts.count <= cells else k * k // 2 + 4
    return int(np.clip(work / work_per_trial, min(4 + k // 8, 24), most))


def _trivial(parts: Parts, picked: Picked, k: int, geometry: Geometry, run: Run) -> Partition:
    """One cluster, or a centre on every point that has weight."""
    points = (
        picked.points
        if len(picked.rows)
        else parts.pick(lambda part: part.pick(np.arange(min(len(part.weights), 1)))).points
    )
    return Partition.priced(parts, points[np.arange(k) % len(points)], np.ones(k), geometry)
