"""Points together with all that the rules know of them, and samples that stand for more."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Array, Floats, Ints, frozen, group_order
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.subsampling import draw_evenly
from cbopt.control import Run
from cbopt.problem import Geometry, Part, PointProblem
from cbopt.problem.amounts import PartWithAmounts, Tally
from cbopt.problem.rules import Capacity

_COST_SHARE = 1.5  # of a sample is drawn by cost, for each share by count or by one of the demands


class Batch(NamedTuple):
    points: Floats
    weights: Floats
    service: Floats
    demands: Floats  # as in `Limits`
    pins: Ints  # a cluster, or -1

    @classmethod
    def of(cls, *arrays: Array) -> "Batch":
        """Read-only and of one type, so that kernels compile once."""
        numbers = (frozen(np.asarray(each, np.float64)) for each in arrays[:-1])
        return cls._make([*numbers, frozen(arrays[-1])])

    @classmethod
    def joined(cls, pieces: list["Batch"]) -> "Batch":
        return cls.of(*map(np.concatenate, zip(*pieces, strict=True)))

    def take(self, rows: Ints) -> "Batch":
        return Batch.of(*(each[rows] for each in self))


class Reader:
    """Gives each part its batch. For data in parts it holds no arrays, and is cheap to send."""

    def __init__(self, problem: PointProblem) -> None:
        rules, self.service, self.pins = problem.rules, problem.service, problem.rules.pins
        self.tallies = [rule.demand for rule in rules.of(Capacity)]
        self.demands, self.starts = None, np.zeros(0, np.int64)
        if problem.data is not None:
            self.demands = rules.limits.demands if rules else np.zeros((len(problem.data), 1, 0))
            self.starts = np.cumsum([0, *problem.parts.map(lambda part: len(part.labels))])

    def __call__(self, part: Part) -> Batch:
        count = len(part.labels)
        if self.demands is None:
            demands = np.ones((count, 1, len(self.tallies)))
            for at, tally in enumerate(self.tallies):
                demands[:, 0, at] = _column(part, tally, 1.0)
            service = _column(part, self.service, 0.0)
            return Batch.of(part.points, part.weights, service, demands, np.full(count, -1))
        rows = slice(*self.starts[part.number :][:2])
        service = np.zeros(count) if self.service is None else np.asarray(self.service[rows])
        pins = np.full(count, -1) if self.pins is None else self.pins[rows]
        return Batch.of(part.points, part.weights, service, self.demands[rows], pins)


def _column(part: Part, tally: object, default: float) -> Floats:
    if not isinstance(tally, Tally):
        return np.full(len(part.labels), default)
    assert isinstance(part, PartWithAmounts)
    return part.amounts[:, tally.column]


def group_sums(partition: Partition, read: Reader) -> Floats:
    """Each cluster's summed service, and then its summed demands."""
    return np.asarray(reduce(np.add, partition.parts.map(_part_sums, read, len(partition.centers))))


def _part_sums(part: Part, read: Reader, k: int) -> Floats:
    batch, labels = read(part), part.labels
    varies = batch.demands.shape[1] > 1
    own = batch.demands[np.arange(len(labels)), labels] if varies else batch.demands[:, 0]
    return np.column_stack([np.bincount(labels, each, k) for each in (batch.service, *own.T)])


def sample_of_parts(partition: Partition, read: Reader, size: int, run: Run) -> Batch:
    """About `size` points, whose weights, service and demands are scaled to stand for all."""
    settings = (read, partition.centers, partition.geometry, size / partition.parts.count, run.seed)
    return Batch.joined(partition.parts.map(_sample_part, *settings))


def _sample_part(
    part: Part, read: Reader, centers: Floats, geometry: Geometry, share: float, seed: int
) -> Batch:
    costs = part.weights * geometry.own_costs(part.points, centers, part.labels)
    size, rng = int(share * len(costs)) + 1, np.random.default_rng([seed, part.number])
    return _drawn(read(part), costs, group_order(part.labels), size, rng)


def thinned(
    batch: Batch, centers: Floats, geometry: Geometry, size: int, rng: np.random.Generator
) -> Batch:
    """The same from a batch, evenly in space. `centers` need only show which points are remote."""
    from scipy.spatial import KDTree

    remoteness = geometry.cost(KDTree(centers).query(batch.points)[0] ** 2)
    costs = (batch.weights + batch.weights.mean()) * remoteness / 2
    return _drawn(batch, costs, KDTree(batch.points, leafsize=4).indices, size, rng)


def _drawn(batch: Batch, costs: Floats, order: Ints, size: int, rng: np.random.Generator) -> Batch:
    """A point's importance is its share of the count, of the cost and of each demand."""
    costs, demands = costs + batch.service, batch.demands.mean(axis=1)
    totals = demands.sum(axis=0)
    importance = 1 / len(costs) + _COST_SHARE * costs / (costs.sum() or 1.0)
    importance += demands @ (1 / np.where(totals > 0, totals, 1.0))
    if (is_pinned := batch.pins >= 0).any():  # they get about a quarter of the draws, or are sure
        least = importance.sum() / 4 / is_pinned.sum()
        importance[is_pinned] = np.maximum(importance[is_pinned], least)
    rows, factors = draw_evenly(importance, order, size, rng)
    points, weights, service, demands, pins = batch.take(rows)
    demands = demands * factors[:, None, None]
    if demands.shape[1] == 1:  # they must add up exactly, or narrow limits could not be met
        drawn = demands.sum(axis=(0, 1))
        demands *= totals / np.where(drawn > 0, drawn, 1.0)
    return Batch.of(points, weights * factors, service * factors, demands, pins)
