"""Which cluster gets which number, where pins or limits tell one cluster from another."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.batches import Batch, Reader
from cbopt.clustering.search.groups import Setting
from cbopt.problem import PointProblem
from cbopt.problem.rules import Capacity
from cbopt.search.choices import LOWER, UPPER


def are_interchangeable(problem: PointProblem) -> bool:
    """Whether the rules, as they were declared, treat all clusters alike."""
    return problem.rules.pins is None and not any(
        np.ndim(rule.at_most) or np.ndim(rule.at_least) or getattr(rule.demand, "ndim", 1) > 1
        for rule in problem.rules.of(Capacity)
    )


def renumbered(problem: PointProblem, partition: Partition) -> Partition:
    """The same clusters, with the numbers of `numbering`. Data in parts keeps its numbers."""
    if problem.data is None or are_interchangeable(problem):
        return partition
    batch, labels = Batch.joined(problem.parts.map(Reader(problem))), partition.parts.all_labels()
    numbers = numbering(Setting.of(problem), batch, labels)
    return Partition.labelled(problem, numbers[labels], partition.centers[np.argsort(numbers)])


def numbering(setting: Setting, batch: Batch, labels: Ints) -> Ints:
    """A new number for each cluster, under which pins and limits are as nearly met as can be."""
    from scipy.optimize import linear_sum_assignment

    k, is_pinned = len(setting.ledger), batch.pins >= 0
    if not setting.numbers_matter:
        return np.arange(k)
    misfits = np.zeros((k, k))
    np.subtract.at(misfits, (labels[is_pinned], batch.pins[is_pinned]), 1.0)
    for at in range(batch.demands.shape[2]):
        demands, (lower, upper) = (
            batch.demands[:, :, at],
            setting.ledger[:, 1 + at, [LOWER, UPPER]].T,
        )
        used = np.column_stack([np.bincount(labels, each, k) for each in demands.T])
        outside = np.maximum(np.maximum(used - upper, lower - used), 0)
        misfits += (outside / (used.sum(axis=0).mean() or 1.0)) ** 2
    return np.asarray(linear_sum_assignment(misfits)[1])


def numbered(setting: Setting, batch: Batch, centers: Floats) -> Floats:
    """The centres in the order of `numbering`."""
    from scipy.spatial import KDTree

    if not setting.numbers_matter:
        return centers
    return centers[np.argsort(numbering(setting, batch, KDTree(centers).query(batch.points)[1]))]
