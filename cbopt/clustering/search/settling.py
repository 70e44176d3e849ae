"""The band of doubtful points under rules, whose limits all the points must meet exactly.

The points are labelled once by the sample's dual prices. From then on only those in doubt move.
"""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.centers import Moments
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.batches import Batch, Reader
from cbopt.clustering.search.extension import Survey, extend_through_bands
from cbopt.clustering.search.groups import PointGroups, Setting
from cbopt.control import Run
from cbopt.problem import Part, Subset
from cbopt.search.chain import DOUBTFUL_SHARE, polish
from cbopt.search.choices import LOAD, in_doubt
from cbopt.search.descent import descend
from cbopt.search.groups import Core

_MOST_GATHERED, _MOST_ROUNDS = 300_000, 30
# The stiffnesses of five descents, after each of which the prices are tried.
_SOFTENING = np.split(np.append(np.geomspace(100, 3, 8), [3] * 8), [8, 10, 12, 14])
_POLISH_STEPS_PER_CLUSTER = 15_000
_NEAR_THE_SAMPLE = 1.01  # without a time limit, this many times the sample's load is good enough
_LEAST_GAIN, _LEAST_TIMED_GAIN = 3e-3, 1e-4  # the share of the load for which a round is made


def extend(incumbent: PartitionIncumbent, sample: PointGroups, run: Run) -> None:
    """Offer the incumbent partitions of all the points that follow the sample's."""
    extend_through_bands(incumbent.problem, _PricedBands(incumbent, sample, run), run)


class _PricedBands:
    """A `BandSolver` by the penalty search. The band is widened while a limit is broken."""

    def __init__(self, incumbent: PartitionIncumbent, sample: PointGroups, run: Run) -> None:
        self.incumbent, self.setting, self.run = incumbent, sample.setting, run
        self.rng, self.count, self.rounds = run.rng(14), incumbent.problem.parts.count, 0
        self.centers, (self.prices, error) = sample.centers, _calibrated(sample, self.rng, run)
        self.share, self.widest = DOUBTFUL_SHARE + min(error, 0.1), _MOST_GATHERED / self.count
        self.enough = 0.0 if run.timed else _NEAR_THE_SAMPLE * sample.totals[:, LOAD].max()
        self.violation = self.value = math.inf  # after the last round

    def surveyor(self) -> Callable[[Part], Survey]:
        share, read = min(self.share, self.widest), self.incumbent.read
        return partial(_survey, read, self.setting, self.centers, self.prices, share, self.rounds)

    def solve(self, band: Subset, rest: Moments, summaries: list[tuple[Batch, Floats]]) -> Ints:
        batches, part_totals = zip(*summaries, strict=True)
        totals = reduce(np.add, part_totals)
        groups = PointGroups(self.setting, Batch.joined(list(batches)), self.centers, places=4)
        groups.labels, groups.prices[:] = band.labels.copy(), self.prices
        groups.points_per_group = self.count / groups.k
        groups.sizes = np.where(totals[:, 1:].any(axis=0), totals[:, 1:].mean(axis=0), 1.0)
        core = Core(groups, np.arange(len(band.rows)), totals)
        polish(core, _POLISH_STEPS_PER_CLUSTER * groups.k, self.rng, self.run)
        self.prices = core.prices
        return core.labels

    def take(self, partition: Partition) -> bool:
        violation, loads = self.incumbent.offer_and_measure(partition)
        if violation:
            goes_on = violation < self.violation or self.share < min(self.widest, 1)
            self.share, self.violation, self.value = 2 * self.share, violation, math.inf
        else:
            gain = _LEAST_TIMED_GAIN if self.run.timed else _LEAST_GAIN
            level = np.average(loads, weights=self.prices[:, LOAD])
            goes_on = max(level * (1 + gain), self.enough) < loads.max() <= self.value * (1 - gain)
            self.violation, self.value = math.inf, loads.max()
        self.centers, self.rounds = partition.centers, self.rounds + 1
        return goes_on and self.rounds < _MOST_ROUNDS


def _calibrated(sample: PointGroups, rng: np.random.Generator, run: Run) -> tuple[Floats, float]:
    """Prices that alone give about the sample's own totals, and by what share they miss them.

    Stiff prices can hold points in place while far from the dual optimum, and would then mislabel
    unseen points. So they are softened step by step.
    """
    sample.list_choices()
    still = Core(sample, np.arange(len(sample.labels)), sample.totals)
    priced = PointGroups(sample.setting, sample.batch, sample.centers, places=1)
    best, least = sample.prices, math.inf
    for stiffnesses in _SOFTENING:
        descend(still, stiffnesses, rng, run)
        priced.labels[:], priced.prices[:] = -1, still.prices
        priced.list_choices()
        overload = priced.totals[:, LOAD].max() / (still.totals[:, LOAD].max() or 1.0) - 1
        if (error := priced.violations.max(initial=0) + max(overload, 0) / 10) < least:
            best, least = still.prices.copy(), error
        if least < DOUBTFUL_SHARE / 3:
            break
    return best, least


def _survey(
    read: Reader,
    setting: Setting,
    centers: Floats,
    prices: Floats,
    share: float,
    round_: int,
    part: Part,
) -> Survey:
    groups = PointGroups(setting, read(part), centers, places=2)
    groups.labels[:], groups.prices[:] = part.labels if round_ else -1, prices
    groups.list_choices()
    # In sorted data a part holds few clusters, which then get all of its share.
    present = np.count_nonzero(np.bincount(groups.labels))
    rows = in_doubt(groups.choices, groups.k, math.ceil(share * len(part.labels) / present))
    return Survey(groups.labels, rows, (groups.batch.take(rows), groups.totals.copy()))
