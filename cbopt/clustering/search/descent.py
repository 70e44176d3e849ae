"""The local search: move single points and the centres until the loads are level.

The maximum is flat almost everywhere, so the search lowers sum_i w[i] exp(rate x load[i]) instead:
a point belongs where that sum's slope x cost is least. After each round the multiplier w of a heavy
cluster grows, as in the method of multipliers. So the loads become level at a low rate, at which
centres can still drift far.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import RANKS, bend_of, center_mask, center_of, rank_multiplied
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.parameters import Schedule
from cbopt.clustering.search.sweeps import Clusters, Pieces, Rounds, run_stage
from cbopt.control import Run

_HEAVIEST_SHARE = 0.3  # whole points tend to end this far from the level toward the heaviest load
_OPTIMISM = 1.5  # a descent can still gain about this many times its last stage's gain
_SETTLED = 1e-3  # once two stages gain less than this share, no extra stage follows
_LAST_DAMPING = 0.3  # the damping fades to this share of the schedule's
_BOUNDARY_WIDTH = 8  # points within so many of their spacings from a boundary are visited
_FEW_POINTS = 200  # up to here, all the points are visited
_WORTH_THREADS, _THREAD_ROWS = 5e7, 4096  # coordinates compared in one ranking; rows in a task
_SMALL_POINT = 0.02  # only a point below this share of a load is rounded to its lesser side


class Start(NamedTuple):
    """Where a descent begins. Without labels, it carries a solution over to other points."""

    centers: Floats
    multipliers: Floats
    labels: Ints | None = None


class Clustering(NamedTuple):
    centers: Floats
    multipliers: Floats
    labels: Ints
    loads: Floats
    value: float  # an estimate of the heaviest load once no point is split

    @property
    def start(self) -> Start:
        return Start(self.centers, self.multipliers, self.labels)


def by_value(clustering: Clustering) -> float:
    return clustering.value


def descend(
    data: WeightedPoints,
    start: Start,
    schedule: Schedule,
    state: Ints,
    run: Run,
    to_beat: float = math.inf,
) -> Clustering:
    """Improve `start`, giving up once `to_beat` is out of reach. The loads allow split points."""
    (count, dimension), k = data.points.shape, len(start.centers)
    pieces, clusters = _opened(data, start)
    width = math.inf if count <= _FEW_POINTS else _BOUNDARY_WIDTH * math.sqrt(k / count / dimension)
    bend, mask, earlier_level, values = bend_of(data.geometry.radius), center_mask(k), math.inf, []
    for stage in range(schedule.stages + schedule.extra_stages):
        ranks = _ranked(data, clusters, schedule.trust, run)
        if stage == 0 and start.labels is None:
            pieces.labels[:, 0] = center_of(ranks[0], k)
        done = min(stage / max(schedule.stages - 1, 1), 1)
        stiffness = schedule.first_stiffness ** (1 - done) * schedule.last_stiffness**done
        gain = schedule.gain * math.sqrt(stiffness)
        memory = 1 - schedule.damping * (1 - done + _LAST_DAMPING * done)
        settings = Rounds(
            bend,
            mask,
            schedule.rounds,
            stiffness,
            gain,
            memory,
            1 + width,
            schedule.indivisible,
            schedule.bulky,
            stage == 0,
        )
        level, heaviest = run_stage(data, pieces, clusters, ranks, settings, state)
        values.append(level + _HEAVIEST_SHARE * (heaviest - level))
        is_level = heaviest <= level * (1 + schedule.unevenness)
        if (
            heaviest <= 0
            or level - _OPTIMISM * max(earlier_level - level, 0.0) > to_beat
            or (done == 1 and is_level and values[-1] > values[-3:][0] * (1 - _SETTLED))
            or (stage + 1 >= schedule.sure_stages and run.stopped)
        ):
            break
        earlier_level = level
    labels = _rounded(data, pieces, clusters) if schedule.rounds_off else pieces.labels[:, 0].copy()
    loads = np.maximum(clusters.loads, 0.0)
    return Clustering(clusters.centers, np.exp(clusters.logarithms), labels, loads, values[-1])


def _ranked(data: WeightedPoints, clusters: Clusters, trust: float, run: Run) -> Ints:
    """Each point's best centres. A descent that runs alone on many points uses all the threads."""
    settings = clusters.centers, np.exp(clusters.logarithms), data.geometry, trust
    if run.workers.threads == 1 or data.points.size * len(clusters.centers) < _WORTH_THREADS:
        return rank_multiplied(data.points, data.spreads, *settings)
    starts = range(0, len(data.points), _THREAD_ROWS)
    blocks = [slice(start, start + _THREAD_ROWS) for start in starts]
    return np.hstack(
        run.workers.map(
            lambda rows: rank_multiplied(data.points[rows], data.spreads[rows], *settings), blocks
        )
    )


def _rounded(data: WeightedPoints, pieces: Pieces, clusters: Clusters) -> Ints:
    """A label for each point. Whenever the lesser pieces along a boundary have added up to a whole
    point, one point goes to its lesser side, so that the loads change little."""
    labels, split = pieces.labels[:, 0].copy(), np.flatnonzero(pieces.weights[:, 1] > 0)
    costs = data.taken(split).costs_at(clusters.centers, pieces.labels[split, 1])
    split, k = split[costs < _SMALL_POINT * clusters.loads.max()], len(clusters.loads)
    split = split[np.argsort(labels[split] * k + pieces.labels[split, 1], kind="stable")]
    greater, lesser = pieces.weights[split].T
    crossings = np.diff(np.rint(np.cumsum(lesser / (greater + lesser))), prepend=0.0)
    moved = split[crossings > 0]
    labels[moved] = pieces.labels[moved, 1]
    return labels


def measured(data: WeightedPoints, start: Start) -> Clustering:
    """The loads of whole points, with the centres a step nearer to their best."""
    assert start.labels is not None
    pieces, clusters = _opened(data, start)
    nothing, stage = np.zeros((RANKS, 0), np.int64), Rounds(bend_of(data.geometry.radius))
    _, heaviest = run_stage(data, pieces, clusters, nothing, stage, np.zeros(1, np.uint64))
    return Clustering(clusters.centers, start.multipliers, start.labels, clusters.loads, heaviest)


def _opened(data: WeightedPoints, start: Start) -> tuple[Pieces, Clusters]:
    count, (k, dimension) = len(data.points), start.centers.shape
    labels, weights = np.zeros((count, 2), np.int64), np.zeros((count, 2))
    weights[:, 0] = data.weights
    if start.labels is not None:
        labels[:, 0] = start.labels
    loads, masses, slopes, gradients = np.zeros((4, k))
    pulls = np.zeros((k, dimension + 2))
    clusters = Clusters(
        start.centers.copy(), np.log(start.multipliers), loads, masses, slopes, pulls, gradients
    )
    return Pieces(labels, weights, np.empty(count, np.int64)), clusters
