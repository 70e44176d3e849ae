"""Which cluster gets which number, where rules or shares tell one cluster from another."""

import numpy as np

from cbopt.arrays import Floats, Ints, rows_of
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.batches import Batch, Reader
from cbopt.clustering.search.groups import Setting
from cbopt.problem import Part, PointProblem
from cbopt.problem.rules import Capacity
from cbopt.search.choices import LOWER, UPPER


def are_interchangeable(problem: PointProblem) -> bool:
    """Whether the rules and the shares, as they were declared, treat all clusters alike."""
    rules = problem.rules
    if rules.pins is not None or rules.limits_moves or problem.objective.shares is not None:
        return False
    return not any(
        np.ndim(rule.at_most) or np.ndim(rule.at_least) or getattr(rule.demand, "ndim", 1) > 1
        for rule in rules.of(Capacity)
    )


def renumbered(problem: PointProblem, partition: Partition) -> Partition:
    """The same clusters, with the numbers that suit the rules. Data in parts keeps its numbers."""
    if problem.data is None or are_interchangeable(problem):
        return partition
    batch, labels = Batch.joined(problem.parts.map(Reader(problem))), partition.parts.all_labels()
    rules, shares = problem.rules, problem.objective.shares_at()
    if rules.moves and rules.limits_moves:
        numbers = numbers_like(labels, rules.moves.homes(rules.scope), np.zeros(problem.k, int))
    elif problem.objective.shares is not None and not rules:
        numbers = np.argsort(shares)[np.argsort(np.argsort(partition.loads))]
    else:
        numbers = numbering(Setting.of(problem), batch, labels)
    return Partition.labelled(problem, numbers[labels], partition.centers[np.argsort(numbers)])


def numbered_like(
    problem: PointProblem, partition: Partition, start: Partition | None
) -> Partition:
    """The same clusters, under the numbers that keep most points in today's group, or else in that
    of `start`. Only clusters that nothing tells apart trade numbers, so every rule still holds."""
    rules, kinds = problem.rules, kinds_of(problem)
    if problem.data is None:  # the labels are too many to fetch, so the centres are matched
        assert start is not None
        apart = np.linalg.norm(partition.centers[:, None] - start.centers, axis=2)
        numbers = _matched(-apart, kinds)
    else:
        others = start.parts.all_labels() if start else np.zeros(0, np.int64)
        others = rules.moves.homes(rules.scope, None) if rules.moves else others
        numbers = numbers_like(partition.parts.all_labels(), others, kinds)
    parts = partition.parts.relabelled(_relabelled, numbers)
    order = np.argsort(numbers)
    return Partition(
        parts, partition.geometry, partition.centers[order], rows_of(partition.moments, order)
    )


def _relabelled(part: Part, numbers: Ints) -> Ints:
    return numbers[part.labels]


def numbers_like(labels: Ints, others: Ints, kinds: Ints) -> Ints:
    """A new number for each cluster, under which most points have their label in `others`."""
    shared = np.zeros((len(kinds), len(kinds)))
    np.add.at(shared, (labels[others >= 0], others[others >= 0]), 1.0)
    return _matched(shared, kinds)


def _matched(gains: Floats, kinds: Ints) -> Ints:
    from scipy.optimize import linear_sum_assignment

    allowed = np.where(kinds[:, None] == kinds, gains, -np.inf)
    return np.asarray(linear_sum_assignment(allowed, maximize=True)[1])


def kinds_of(problem: PointProblem) -> Ints:
    """A number for each cluster, which is the same for those that no rule or share tells apart."""
    rules, limits, k = problem.rules, problem.limits, problem.k
    is_named = np.isin(np.arange(k), [] if rules.pins is None else rules.pins) | rules.limits_moves
    traits = [is_named * np.arange(1, k + 1), np.broadcast_to(problem.objective.shares_at(), k)]
    traits += [limits.lower, limits.upper]
    if limits.demands.shape[1] > 1:
        traits.append(limits.demands.swapaxes(0, 1).reshape(k, -1))
    if problem.is_exact:  # numbers that floats cannot tell apart still differ
        exact = [it for each in rules.exact_limits for it in each] + [problem.objective.shares]
        rows = (row for it in exact if it is not None for row in np.reshape(it, (-1, k)))
        traits += [np.unique(row, return_inverse=True)[1] for row in rows]
    return np.unique(np.column_stack(traits), axis=0, return_inverse=True)[1].ravel()


def numbering(setting: Setting, batch: Batch, labels: Ints) -> Ints:
    """A new number for each cluster, under which pins and limits are as nearly met as can be."""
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
    return _matched(-misfits, np.zeros(k, int))


def numbered(setting: Setting, batch: Batch, centers: Floats) -> Floats:
    """The centres in the order of `numbering`."""
    from scipy.spatial import KDTree

    if not setting.numbers_matter:
        return centers
    return centers[np.argsort(numbering(setting, batch, KDTree(centers).query(batch.points)[1]))]
