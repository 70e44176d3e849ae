"""From prices that suit a sample to labels of all the points that meet the limits exactly.

All the points are labelled once by the prices. From then on only those in doubt are gathered.
"""

import math
from functools import reduce

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.batches import Batch, Reader
from cbopt.clustering.search.groups import PointGroups, Setting
from cbopt.control import Run
from cbopt.problem import Part, Subset
from cbopt.search.chains import DOUBTFUL_SHARE, polish
from cbopt.search.choices import LOAD, in_doubt
from cbopt.search.descent import descend
from cbopt.search.groups import Core

_MOST_GATHERED = 300_000
_MOST_ROUNDS = 30
_SOFTENING = np.split(np.append(np.geomspace(100, 3, 8), [3] * 8), [8, 10, 12, 14])
_POLISH_STEPS_PER_CLUSTER = 15_000
_NEAR_THE_SAMPLE = 1.01
_WORTH_A_ROUND = 3e-3  # of the heaviest load


def extend(incumbent: PartitionIncumbent, sample: PointGroups, run: Run) -> None:
    problem, read, setting, rng = incumbent.problem, incumbent.read, sample.setting, run.rng(14)
    prices, error = _calibrated(sample, rng, run)
    parts = problem.parts.relabelled(_cheapest, read, setting, sample.centers, prices)
    partition = Partition.measured(parts, sample.centers, problem.geometry)
    share, before = DOUBTFUL_SHARE + min(error, 0.1), (math.inf, math.inf)
    # Without a time limit, what the sample promised is good enough.
    enough = 0.0 if run.timed else _NEAR_THE_SAMPLE * sample.totals[:, LOAD].max()
    least_gain = _WORTH_A_ROUND / (30 if run.timed else 1)
    for _ in range(_MOST_ROUNDS):
        gathered = min(share, _MOST_GATHERED / parts.count)
        subset, core = _gather(partition, read, setting, prices, gathered)
        polish(core, _POLISH_STEPS_PER_CLUSTER * problem.k, rng, run)
        partition, prices = partition.moved(subset, core.labels).recentered(run), core.prices
        violation, loads = incumbent.offer_and_measure(partition)
        value, level = loads.max(), np.average(loads, weights=prices[:, LOAD])
        is_level = value <= max(level * (1 + least_gain), enough) or value > before[1] * (
            1 - least_gain
        )
        is_stuck = violation >= before[0] > 0 and gathered >= min(1, _MOST_GATHERED / parts.count)
        if run.stopped or is_stuck or (violation == 0 and is_level):
            return
        share, before = (
            share * (2 if violation else 1),
            (violation, math.inf if violation else value),
        )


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


def _gather(
    partition: Partition, read: Reader, setting: Setting, prices: Floats, share: float
) -> tuple[Subset, Core]:
    surveys = partition.parts.map(_survey, read, setting, partition.centers, prices, share)
    subsets, batches, totals = map(list, zip(*surveys, strict=True))
    subset, total = Subset.joined(subsets), reduce(np.add, totals)
    groups = PointGroups(setting, Batch.joined(batches), partition.centers, places=4)
    groups.labels, groups.prices[:] = subset.labels.copy(), prices
    groups.points_per_group = partition.parts.count / groups.k
    groups.sizes = np.where(total[:, 1:].any(axis=0), total[:, 1:].mean(axis=0), 1.0)
    return subset, Core(groups, np.arange(len(subset.rows)), total)


def _survey(
    part: Part, read: Reader, setting: Setting, centers: Floats, prices: Floats, share: float
) -> tuple[Subset, Batch, Floats]:
    """The part's points in doubt, and its totals."""
    groups = PointGroups(setting, read(part), centers, places=2)
    groups.labels, groups.prices[:] = part.labels.copy(), prices
    groups.list_choices()
    # In sorted data a part holds few clusters, which then get all of its share.
    present = np.count_nonzero(np.bincount(part.labels))
    rows = in_doubt(groups.choices, groups.k, math.ceil(share * len(part.labels) / present))
    return part.pick(rows), groups.batch.take(rows), groups.totals.copy()


def _cheapest(part: Part, read: Reader, setting: Setting, centers: Floats, prices: Floats) -> Ints:
    groups = PointGroups(setting, read(part), centers, places=1)
    groups.prices[:] = prices
    groups.list_choices()
    return groups.labels
