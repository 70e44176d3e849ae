"""The loads of means with no rounding: each is a ratio of sums of integers."""

from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.problem import PointProblem
from cbopt.problem.exact_costs import near_the_top
from cbopt.rationals import is_quick_to_add, over_one_denominator

_MOST_COORDINATES = 100_000


class RationalMeans:
    """Points, weights and service costs as Python integers, each kind over one denominator."""

    def __init__(self, points: Any, weights: Any, service: Any) -> None:
        self.points, self.per_length = over_one_denominator(points)
        self.weights, self.per_weight = over_one_denominator(weights)
        self.service, self.per_service = over_one_denominator(service)

    def load(self, rows: Any) -> Fraction:
        points, weights = self.points[rows], self.weights[rows]
        moment, mass = weights @ points, weights.sum()
        scatter = mass * (weights @ (points * points).sum(axis=1)) - moment @ moment
        travel = Fraction(scatter, mass * self.per_weight * self.per_length**2) if mass else 0
        return travel + Fraction(self.service[rows].sum(), self.per_service)

    def center(self, rows: Ints) -> Any:
        """The mean, in fractions. Without weight any centre is best, so it is the most central."""
        points, weights = self.points[rows] * Fraction(1, self.per_length), self.weights[rows]
        return weights @ points / weights.sum() if weights.any() else _enclosing_center(points)

    def radius_squared(self, rows: Ints) -> Fraction:
        offsets = self.points[rows] * Fraction(1, self.per_length) - self.center(rows)
        return Fraction((offsets * offsets).sum(axis=1).max())

    def step_below(self, load: Fraction) -> Fraction:
        """A lighter cluster is lighter by at least this, since its load has a small denominator."""
        common = self.per_weight * self.per_length**2 * self.per_service
        return Fraction(1, (load * common).denominator * max(self.weights.sum(), 1) * common)

    def offsets(self) -> Floats:
        """The points from their median, so that only the differences are rounded."""
        middle = np.sort(self.points, axis=0)[len(self.points) // 2]
        return np.asarray((self.points - middle) / self.per_length, np.float64)


def quick_objective(problem: PointProblem, labels: Ints, loads: Floats) -> Fraction | None:
    """The heaviest of these loads exactly, if it is quick to find and their centres are means."""
    if not problem.geometry.is_means or problem.data is None:
        return None
    heaviest = near_the_top(loads)
    rows = np.flatnonzero(np.isin(labels, heaviest))
    if problem.given or len(rows) * problem.table.shape[1] > _MOST_COORDINATES:
        return None  # with rounded data, even which cluster is the heaviest may be in doubt
    numbers = [each[rows] for each in problem.as_given]
    if not all(map(is_quick_to_add, numbers)):
        return None
    means = RationalMeans(*numbers)
    load = max(means.load(labels[rows] == cluster) for cluster in heaviest)
    return load if abs(load - Fraction(loads.max())) <= 1e-10 * load else None


def _enclosing_center(points: Any) -> Any:
    """The centre of the least ball around the points, which some few of them span (Welzl)."""

    def ball(count: int, rim: list[Any]) -> tuple[Any, Any]:
        center = _circumcenter(rim) if rim else points[0]
        radius = ((center - rim[0]) ** 2).sum() if rim else -1
        for at in range(count):
            if ((points[at] - center) ** 2).sum() > radius:
                center, radius = ball(at, [*rim, points[at]])
        return center, radius

    return ball(len(points), [])[0]


def _circumcenter(rim: list[Any]) -> Any:
    """Solve 2 (x - first) . edge = |edge|^2 for an x in the span of the edges, by elimination."""
    if len(rim) == 1:
        return rim[0]
    edges = np.array(rim[1:]) - rim[0]
    system = np.column_stack([2 * edges @ edges.T, (edges * edges).sum(axis=1)])
    for at in range(len(edges)):
        pivot = system[at] / system[at, at]
        system = system - np.outer(system[:, at], pivot)
        system[at] = pivot
    return rim[0] + system[:, -1] @ edges
