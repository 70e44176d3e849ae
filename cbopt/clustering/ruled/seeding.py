"""Where centres start, and which cluster gets which number."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.ruled.choices import LOWER, UPPER
from cbopt.clustering.ruled.batches import Batch
from cbopt.clustering.ruled.groups import Setting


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


def by_demand(batch: Batch, k: int, rng: np.random.Generator) -> Floats:
    """Centres that each have about the same share of the demands and the service around them."""
    from scipy.spatial import KDTree

    amounts = np.column_stack([batch.service, batch.demands.mean(axis=1)])
    shares = (amounts / np.maximum(amounts.sum(axis=0), 1e-300)).sum(axis=1) + 1e-9 / len(amounts)
    order = KDTree(batch.points, leafsize=4).indices
    running = np.cumsum(shares[order])
    marks = (np.arange(k) + rng.uniform(0.2, 0.8, k)) / k * running[-1]
    return np.array(batch.points[order[np.searchsorted(running, marks)]])


def farthest_first(batch: Batch, k: int, rng: np.random.Generator) -> Floats:
    """Centres that leave no point more than twice as far away as any must (Gonzalez)."""
    rows, nearest = [int(rng.integers(len(batch.points)))], np.full(len(batch.points), np.inf)
    while len(rows) < k:
        nearest = np.minimum(nearest, ((batch.points - batch.points[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(np.argmax(nearest)))
    return np.array(batch.points[rows])
