"""Algorithm 3, which buys a lighter heaviest cluster with a few more clusters."""

import math
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints, column_loads
from cbopt.certificates.free_centers import medoid_factor
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_centers
from cbopt.control import Run
from cbopt.control.kernels import kernel
from cbopt.incumbent import Incumbent
from cbopt.paper.black_boxes import BlackBox, Centers
from cbopt.problem import MatrixProblem, PointProblem, Problem

_BLACK_BOX_SHARE = 0.8  # of a time limit; splitting is quick


class Split(Incumbent[Problem]):
    """It has more than k clusters, so no bound on the problem is a bound on it."""

    outcome: dict[str, Any]

    def solution(self) -> dict[str, Any]:
        return self.outcome


def bicriteria(problem: Problem, run: Run, black_box: BlackBox, eps: float, xi: float) -> Split:
    run.report("running the black box")
    chosen = black_box(problem, run.phase(_BLACK_BOX_SHARE))  # step 2
    costs, owners = _nearest(problem, chosen)
    cap, labels, origins = split_clusters(costs, owners, problem.k, eps, xi, run)  # steps 3 and 4
    split = Split(problem, run)
    split.outcome = {"labels": labels, **_centers_and_loads(problem, chosen, labels, origins)}
    total, factor = costs.sum(), chosen.factor
    # With coordinates the optimum has free centres, which can cost less than any among the points.
    restriction = 1.0
    if isinstance(problem, PointProblem) and chosen.sites is not None:
        restriction = medoid_factor(problem.geometry)
    split.details = {
        "cap": cap,
        "black_box_total": total,
        "alpha": factor and factor ** (1 / problem.parameters["p"]),
        "factor": factor and 2 * (1 + xi) / eps * factor,  # Lemma 3.1
        "k_lower_bound": factor and total / factor / problem.k / restriction,
    }
    if chosen.evidence:
        split.details["alpha_evidence"] = chosen.evidence
    return split


def split_clusters(
    costs: Floats, owners: Ints, k: int, eps: float, xi: float, run: Run
) -> tuple[float, Ints, Ints]:
    """Steps 3 and 4 of Algorithm 3, for points with `costs` at their centres `owners`.

    It returns the least cap found to fit, the labels, and each cluster's origin: a centre of the
    black box, or -1 - j for point j alone.
    """
    allowed = math.floor((1 + eps) * k + 1e-9)
    order = np.lexsort((-costs, owners))
    cap = 2 * costs.sum() / (eps * k)  # always fits, by the count in Lemma 3.1
    best = (cap, *_first_fit(costs, owners, order, cap, allowed))
    # Fitting is not monotone in the cap, so go on past failures while a smaller one could fit.
    while cap > 0 and not run.stopped:
        cap = min(cap, np.bincount(owners, costs).max() * (1 + xi + 1e-9)) / (1 + xi)
        alone = costs >= cap
        rest = np.bincount(owners, np.where(alone, 0.0, costs))
        if np.count_nonzero(alone) + rest.sum() / cap > allowed:
            break
        labels, origins = _first_fit(costs, owners, order, cap, allowed)
        if len(origins) <= allowed:
            best = (cap, labels, origins)
        if not rest.any():
            break
    return best


@kernel
def _first_fit(
    costs: Floats, owners: Ints, order: Ints, cap: float, allowed: int
) -> tuple[Ints, Ints]:
    """Step 4, in `order` of centre and falling cost. It gives up one cluster past `allowed`."""
    labels = np.empty(len(costs), np.int64)
    origins = np.empty(min(allowed, len(costs)) + 1, np.int64)
    loads, count, first, owner = np.zeros(len(origins)), 0, 0, -1
    for point in order:
        if costs[point] >= cap and costs[point] > 0:  # 4(a)
            cluster, origins[count], first = count, -1 - point, count + 1
        else:  # 4(b)
            if owners[point] != owner:
                owner, first = owners[point], count
            cluster = first
            while cluster < count and loads[cluster] + costs[point] > cap:
                cluster += 1
            origins[cluster] = owner
            loads[cluster] += costs[point]
        labels[point], count = cluster, max(count, cluster + 1)
        if count > allowed:
            break
    return labels, origins[:count]


def _nearest(problem: Problem, chosen: Centers) -> tuple[Floats, Ints]:
    """Each point's cost at its nearest centre, and that centre."""
    if not isinstance(problem, PointProblem):
        distances = problem.table[:, chosen.sites]
        return distances.min(axis=1) ** problem.parameters["p"], distances.argmin(axis=1)
    centers = _coordinates(problem, chosen)
    ranks = rank_centers(problem.points, NO_SPREADS, centers, np.ones(len(centers)), 0.0)
    owners = center_of(ranks[0], len(centers))
    return problem.geometry.own_costs(problem.points, centers, owners), owners


def _coordinates(problem: PointProblem, chosen: Centers) -> Floats:
    return np.array(chosen.centers if chosen.sites is None else problem.points[chosen.sites], float)


def _centers_and_loads(
    problem: Problem, chosen: Centers, labels: Ints, origins: Ints
) -> dict[str, Any]:
    alone, lone_points, inherited = origins < 0, np.maximum(-1 - origins, 0), np.maximum(origins, 0)
    sites = None if chosen.sites is None else np.where(alone, lone_points, chosen.sites[inherited])
    if isinstance(problem, MatrixProblem):
        return {"sites": sites, "loads": column_loads(problem.costs[:, sites], labels)}
    assert isinstance(problem, PointProblem)
    points, geometry = problem.points, problem.geometry
    centers = np.where(
        alone[:, None], points[lone_points], _coordinates(problem, chosen)[inherited]
    )
    loads = geometry.loads(points, problem.weights, centers, labels)
    return {"sites": sites, "loads": loads, "centers": geometry.coordinates(centers)}
