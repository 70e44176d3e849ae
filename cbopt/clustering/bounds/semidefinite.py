"""The semidefinite bound for means: how to group the points for the time in hand, and the centres
that its solution suggests."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates import Certificate
from cbopt.certificates.semidefinite import MAX_GROUP, capped_costs, group_bound
from cbopt.clustering.bounds.low_rank import rank_for, relax
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.control.blas import one_blas_thread
from cbopt.problem import PointProblem

MAX_EVIDENCE = 5_000_000  # numbers, which make a result file of about 40 MB
_DEFAULT_WORK, _WORK_PER_SECOND = 7e9, 1.5e9  # pairs of points times rank; on a thread
_FEWEST_STEPS, _ENOUGH_STEPS = 8, 50  # for a bound worth having, and for nearly all of it
_MOST_STEPS, _MOST_TIMED_STEPS = 300, 2_000
# A group's own centres fit it too well, by about one point's cost to a cluster.
_POINTS_PER_CLUSTER = (10, 60)  # in one of several groups: least and most
_QUICKLY_CHECKED = 800  # points in a group whose bound is worth a moment past a stop
_STRATIFYING_DIMENSION = 16
_DIGITS = 6  # of the evidence, which halves its text


class GroupSetup(NamedTuple):
    groups: int
    steps: int
    relaxing_share: float  # of a group's time; the rest is for checking it

    @classmethod
    def within(cls, problem: PointProblem, run: Run) -> "GroupSetup | None":
        """The largest groups that get enough steps, or else those that get the most, if any do."""
        (rows, dimension), k, rank = problem.points.shape, problem.k, rank_for(problem.k)
        count = int(np.count_nonzero(problem.weights))
        if not problem.geometry.is_means or count <= k or rows * (rank + 3) > MAX_EVIDENCE:
            return None
        work = _WORK_PER_SECOND * run.remaining if run.timed else _DEFAULT_WORK
        sizes = np.geomspace(*_POINTS_PER_CLUSTER, 8)[::-1] * max(k, 10)
        plans = []
        for groups in [1, *(math.ceil(count / size) for size in sizes)]:
            if (size := math.ceil(count / groups)) <= MAX_GROUP and count // groups > k:
                each = work / math.ceil(groups / (run.workers.threads if run.timed else 1))
                step = rank * (size**2 + 3_000 * rank)  # the second term is the small algebra
                checking = size**2 * (size / 5 + dimension / 5 + 100)
                plans.append(
                    cls(groups, int((each - checking) / step), 1 - checking / max(each, 1))
                )
        best = max(plans, key=lambda setup: min(setup.steps, _ENOUGH_STEPS), default=None)
        return best if best and best.steps >= _FEWEST_STEPS else None


@one_blas_thread()
def by_relaxation(
    problem: PointProblem, partition: Partition, setup: GroupSetup, run: Run
) -> Certificate:
    points, weights, k = problem.points, problem.weights, problem.k
    most = _MOST_TIMED_STEPS if run.timed else _MOST_STEPS
    labels, rims = _rims(problem, partition)
    # Low caps speed up the first steps, but weaken the bound that many steps would reach.
    caps = _rounded(rims * 0.45 * min(setup.steps, most) ** 0.15)
    order, threads = _stratified(problem, labels, run), run.workers.threads
    groups, factor = np.full(len(points), -1.0), np.zeros((len(points), rank_for(k) + 1))

    checking_seconds = [0.0]  # a slow machine must not leave the last groups out

    def bound(group: int) -> float:
        if run.stopped:
            return 0.0
        rows = order[group :: setup.groups]
        share = 1 / math.ceil((setup.groups - group) / threads)
        spare = share - 1.5 * np.mean(checking_seconds[-10:]) / max(run.remaining, 1e-9)
        step = run.phase(max(min(0.9 * setup.relaxing_share * share, spare), 0.0))
        costs = capped_costs(points[rows], weights[rows], caps[rows])
        steps = most if run.timed else min(setup.steps, most)
        found = _rounded(relax(costs, weights[rows], labels[rows], k, steps, step))
        if run.stopped and len(rows) > _QUICKLY_CHECKED:
            return 0.0
        groups[rows], factor[rows] = group, found
        began, proved = run.elapsed, group_bound(points[rows], weights[rows], k, caps[rows], found)
        checking_seconds.append(run.elapsed - began)
        return proved

    total = sum(run.workers.map(bound, range(setup.groups)))
    evidence = {"groups": groups, "caps": caps, "factor": factor[:, factor.any(axis=0)]}
    return Certificate("semidefinite", total / k, evidence)


@one_blas_thread()
def suggested_centers(problem: PointProblem, certificate: Certificate) -> Floats | None:
    """Row i of Z is a soft cluster about point i. These are the means of k that overlap least."""
    if certificate.kind != "semidefinite":
        return None
    rows = np.flatnonzero(certificate.evidence["groups"] == 0)
    factor, roots = certificate.evidence["factor"][rows], np.sqrt(problem.weights[rows])
    if not (lengths := np.linalg.norm(factor, axis=1)).any():
        return None
    directions = factor / np.maximum(lengths, 1e-300)[:, None]
    overlaps, centers = np.zeros(len(rows)), []
    for _ in range(problem.k):
        similarity = np.maximum(directions @ directions[np.argmin(overlaps + (lengths == 0))], 0)
        shares, overlaps = similarity * lengths * roots, np.maximum(overlaps, similarity)
        centers.append(shares @ problem.points[rows] / max(shares.sum(), 1e-300))
    return np.array(centers)


def _rims(problem: PointProblem, partition: Partition) -> tuple[Ints, Floats]:
    """Each point's cheapest cluster by its own squared distance plus the members' mean one, and
    that sum. Half the squared distance of two points in a cluster is below their two sums."""
    costs = problem.geometry.matrix(problem.points, np.ones(len(problem.points)), partition.centers)
    masses = np.bincount(partition.parts.all_labels(), problem.weights, problem.k)
    costs += np.divide(partition.loads, masses, out=np.full(problem.k, np.inf), where=masses > 0)
    return costs.argmin(axis=1), costs.min(axis=1)


def _stratified(problem: PointProblem, labels: Ints, run: Run) -> Ints:
    """The points by cluster and then by place, so that every n-th of them resembles the whole."""
    from scipy.spatial import KDTree

    points, dimension = problem.points, problem.points.shape[1]
    if dimension > _STRATIFYING_DIMENSION:
        points = points @ run.rng(23).normal(size=(dimension, _STRATIFYING_DIMENSION))
    order = KDTree(points).indices
    order = order[problem.weights[order] > 0]
    return np.asarray(order[np.argsort(labels[order], kind="stable")])


def _rounded(values: Floats) -> Floats:
    """To `_DIGITS` significant digits each, since weights can differ by many orders."""
    scales = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.maximum(abs(values), 1e-290))))
    return np.asarray(np.round(values * scales) / scales)
