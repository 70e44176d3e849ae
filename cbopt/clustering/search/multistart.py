"""The search for free centres, from the top.

1. `sample` draws the points to work on.
2. `chains` relocate centres on coarse cells, and descend on the sample.
3. `extension` carries the best of them to all the points, and `regions` levels the loads.
   Where clusters are small, `recombination` puts the best clusters of all the trials together.
4. `finishing` fits the centres exactly, and sends points to nearer centres that have room.

With a time limit the search first does the same as without, so its answer is never worse.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from cbopt.clustering.partition import Partition
from cbopt.clustering.search.boundaries import AnchoredBands
from cbopt.clustering.search.chains import RelocationChain
from cbopt.clustering.search.descent import Clustering, Start, by_value, descend
from cbopt.clustering.search.effort import Effort
from cbopt.clustering.search.extension import extend_through_bands
from cbopt.clustering.search.finishing import finish
from cbopt.clustering.search.parameters import LIFTING
from cbopt.clustering.search.recombination import ClusterPool, suits_pool
from cbopt.clustering.search.regions import Polisher
from cbopt.clustering.search.sample import Sample, default_size
from cbopt.clustering.search.subsampling import take_sample
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.problem import PointProblem

_AGREEMENT = 1.003  # once three chains end this close, more are unlikely to do better
_FINALISTS = 2
_SKETCH_POINTS_PER_CLUSTER = 200
_TOLERANCE = 0.003  # by default, polishing ends once it can gain no more than this share
_WORTH_SENDING = 1 << 20  # bytes of a sample; a larger one is searched here, not on a Dask cluster
_ROUND_SHARE = 0.3  # the most of the remaining time that one timed round may take
# With ten times as much time left as has been used, a sample of four times the size is drawn.
_SPARE_TIME, _LARGER_SAMPLE = 10, 4
# Timed rounds cycle through these: doublings of the cells, and chains that start from new seeds.
_TIMED_ROUNDS = ((1, 0), (0, 2), (2, 0), (1, 1), (3, 0))


def search(
    problem: PointProblem, start: Partition | None, run: Run, *, use_time: bool
) -> Partition:
    """The best partition found; never worse than `start`. With `use_time`, a limit is used up."""
    run.report("sampling")
    sample = None if problem.k == 1 else Sample.taken(problem, default_size(problem), run)
    if sample is None or len(sample.subset.rows) <= problem.k:
        return finish(_trivial(problem, run), run)
    multistart = _Multistart(sample, start, run)
    multistart.spend_default_effort()
    if run.timed and use_time:
        multistart.use_remaining_time()
    assert multistart.best is not None
    return multistart.best if multistart.best is not start else finish(multistart.best, run)


def sketch(problem: PointProblem, run: Run) -> Partition:
    """Roughly the clusters of `search`, from one short chain on a small sample."""
    k, size = problem.k, _SKETCH_POINTS_PER_CLUSTER * problem.k
    sample = None if k == 1 else Sample.taken(problem, size, run)
    if sample is None or len(sample.subset.rows) <= k:
        return _trivial(problem, run).recentered(run)
    effort = Effort.default(sample)._replace(stages=8, trials=2)
    found = RelocationChain(sample.data, k, None, effort, (0, 0)).walk(run)
    assert found is not None
    return Partition.cheapest(problem, found[0].centers + sample.origin).recentered(run, rough=True)


class _Multistart:
    """Rounds of chains, and the best partition of all the points so far."""

    def __init__(self, sample: Sample, start: Partition | None, run: Run) -> None:
        self.sample, self.run, self.effort = sample, run, Effort.default(sample)
        self.best, self.multipliers = start, np.ones(sample.problem.k)
        self.polished: list[Clustering] = []  # `best` as a clustering, if the sample is all points
        self.rounds = count()
        is_pooled = sample.is_whole and sample.basis is None
        is_pooled &= suits_pool(sample.data, sample.problem.k)
        self.pool = ClusterPool() if is_pooled else None
        self.effort = self.effort.for_pool() if is_pooled else self.effort
        self.extending_seconds = 0.0

    def spend_default_effort(self) -> None:
        # As much time as sampling took is kept for extending. That needs more still, so the reserve
        # changes no run whose limit is long enough for the default effort.
        searching = self._phase(reserve=min(self.run.elapsed, self.run.remaining / 2))
        starts = [self._resumed()] * self.effort.chains
        found: list[Clustering] = []
        for _ in range(self.effort.rounds):
            found = sorted(found + self._walk(starts, self.effort, searching), key=by_value)
            if len(found) > 2 and found[2].value <= _AGREEMENT * found[0].value:
                break
            leaders = found[: self.effort.chains // 2] * 2
            starts = [None if self.pool else Start(it.centers, it.multipliers) for it in leaders]
        self._extend(found[:_FINALISTS], self.effort.regions, _TOLERANCE, self.run)

    def use_remaining_time(self) -> None:
        run, problem = self.run, self.sample.problem
        if not self.sample.is_whole and run.remaining > _SPARE_TIME * run.elapsed:
            self.sample = Sample.taken(problem, _LARGER_SAMPLE * default_size(problem), run, 1)
        for turn in count():
            searching = self._phase(reserve=min(self.extending_seconds, run.remaining / 2))
            if searching.stopped or (self.best and self.best.objective == 0):
                break
            doublings, fresh = _TIMED_ROUNDS[turn % len(_TIMED_ROUNDS)]
            growth, (_, _, cells, stages, trials, regions) = min(1 + turn / 4, 4), self.effort
            trials = int(growth * max(trials, 2 * problem.k) / 2**doublings)
            effort = self.effort._replace(
                cells=cells << doublings, stages=int(growth * stages), trials=trials
            )
            starts = [None] * fresh + [self._resumed()] * (max(2, run.workers.threads) - fresh)
            found = sorted(self._walk(starts, effort, searching.phase(_ROUND_SHARE)), key=by_value)
            if found and run.remaining > self.extending_seconds / 2:
                self._extend(found[:1] + self.polished, int(growth * regions) + 2, -math.inf, run)

    def _resumed(self) -> Start | None:
        if self.best is None:
            return None
        return Start(self.sample.as_searched(self.best.centers), self.multipliers)

    def _walk(self, starts: list[Start | None], effort: Effort, run: Run) -> list[Clustering]:
        self.run.report("searching")
        round_, searched, k = next(self.rounds), self.sample.searched, self.sample.problem.k
        chains = [
            RelocationChain(searched, k, each, effort, (round_, at), self.pool is not None)
            for at, each in enumerate(starts)
        ]
        is_sent = searched.points.nbytes <= _WORTH_SENDING
        walker = run if is_sent else replace(run, workers=replace(run.workers, client=None))
        found = [each for each in walker.spread(RelocationChain.walk, chains) if each]
        if not found and round_ == 0 and (first := chains[0].walk(run)):  # Ctrl-C, on a cluster
            found = [first]
        if self.pool:
            self.pool.absorb(pool for _, pool in found)
        return [clustering for clustering, _ in found]

    def _extend(
        self, finalists: list[Clustering], regions: int, tolerance: float, run: Run
    ) -> None:
        started = run.elapsed
        run.report("settling")
        polisher = Polisher(regions, tolerance, next(self.rounds), run, self.pool)
        partition, found = _extended(self.sample, finalists, polisher)
        if self.best is None or partition.objective < self.best.objective:
            self.best, self.multipliers = partition, found.multipliers
            self.polished = [found] if self.sample.is_whole and self.sample.basis is None else []
            run.report("searching", self.best.objective)
        self.extending_seconds = run.elapsed - started

    def _phase(self, *, reserve: float) -> Run:
        return self.run.phase(1 - reserve / max(self.run.remaining, 1e-9))


def _extended(
    sample: Sample, finalists: list[Clustering], polisher: Polisher
) -> tuple[Partition, Clustering]:
    """A finished partition of all the points, and the clustering from which it came."""
    problem, run = sample.problem, polisher.run
    if sample.basis is not None:
        start = finalists[0].start._replace(centers=finalists[0].centers @ sample.basis.T)
        state = random_state(run.rng(7, polisher.stream))
        finalists = [descend(sample.data, start, LIFTING, state, run)]
    if not sample.is_whole:
        extend_through_bands(problem, bands := AnchoredBands(sample, finalists[0], polisher), run)
        return bands.best, bands.found
    found = polisher.polished(sample.data, finalists)
    parts, subset, centers = problem.parts, sample.subset, found.centers + sample.origin
    if len(subset.rows) < parts.count:  # the points without weight go to their nearest centres
        parts = Partition.cheapest(problem, centers).parts
        subset = subset._replace(labels=np.full(len(subset.rows), -1))  # so that all count as moved
    parts = parts.moved(subset, found.labels)
    return finish(Partition.measured(parts, centers, problem.geometry), run), found


def _trivial(problem: PointProblem, run: Run) -> Partition:
    """One cluster, or a centre on every point that has weight."""
    # Drawn afresh: a `Sample` has moved its points, and moving them back would round them.
    points = take_sample(problem, default_size(problem), run).points
    if len(points) == 0:
        points = problem.parts.pick(lambda part: part.pick(np.arange(1))).points
    return Partition.cheapest(problem, points[np.arange(problem.k) % len(points)])
