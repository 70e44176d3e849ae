"""Bounds when centres are free. Each bounds the total cost, a k-th of which bounds the heaviest."""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, row_blocks
from cbopt.certificates.capacities import best_duals
from cbopt.certificates.sites import total_cost_bound
from cbopt.problem import Geometry, PointProblem
from cbopt.problem.rules import Capacity, Limits

MAX_BOX_DIMENSION = 3


class Room(NamedTuple):
    """What one capacity says of every cluster alike."""

    demands: Floats  # each point's least, in any cluster
    most: float
    largest_demands: Floats
    least: float

    @classmethod
    def of(cls, limits: Limits, capacity: int) -> "Room":
        """A cluster keeps its own limits, and holds what the other clusters leave over."""
        demands, lower, upper = (each[..., capacity] for each in limits)
        smallest, largest = demands.min(axis=1), demands.max(axis=1)
        upper = np.minimum(upper, largest.sum() * (1 + 1e-12) - (lower.sum() - lower))
        lower = np.maximum(lower, smallest.sum() * (1 - 1e-12) - (upper.sum() - upper))
        return cls(smallest, max(float(upper.max()), 0.0), largest, float(lower.min()))


def tightest_capacity(problem: PointProblem) -> int | None:
    """The number of the capacity that bounds heed, if there is any with some demand."""
    leeways = [rule.leeway(problem.rules.scope) for rule in problem.rules.of(Capacity)]
    return int(np.argmin(leeways)) if min(leeways, default=np.inf) < np.inf else None


def least_service(problem: PointProblem) -> float:
    """Some cluster has at least the mean of the service costs, and some has the largest one."""
    return 0.0 if problem.service is None else max(problem.mean_service, np.max(problem.service))


def spectral_bound(points: Floats, weights: Floats, k: int) -> float:
    """k means span at most k - 1 directions, so the scatter along the others remains."""
    if not weights.any():
        return 0.0
    mean = weights @ points / weights.sum()
    scatter = np.zeros((points.shape[1],) * 2)
    for rows in row_blocks(*points.shape):
        offsets = points[rows] - mean
        scatter += (offsets.T * weights[rows]) @ offsets
    strengths = np.linalg.eigvalsh(scatter)[::-1]
    return max(float(strengths[k - 1 :].sum() - 1e-10 * strengths.sum()), 0.0) / k


def medoid_bound(
    points: Floats, weights: Floats, geometry: Geometry, k: int, prices: Floats, groups: Ints
) -> float:
    """The price bound with the points as sites, summed over disjoint groups of points."""
    total = 0.0
    for group in np.unique(groups[groups >= 0]):
        rows = np.flatnonzero(groups == group)
        costs = geometry.matrix(points[rows], weights[rows], points[rows])
        total += total_cost_bound(costs, prices[rows], k)
    return total / medoid_factor(geometry) / k


def medoid_factor(geometry: Geometry) -> float:
    """The most that a cluster can cost at its best member, over its cost at any centre.

    On average it costs twice as much at one of its points as at its mean, and by the triangle
    inequality at most 2^p times as much as at any centre.
    """
    return 2.0 if geometry.is_means else 2 ** max(geometry.p, 1)


def box_bounds(
    points: Floats,
    weights: Floats,
    geometry: Geometry,
    k: int,
    prices: Floats,
    room: Room | None = None,
) -> Iterator[tuple[float, float]]:
    """Ever better price bounds, each with the most that further subdivision could reach.

    A centre c gives discounts of sum_j max(0, u[j] - cost(j, c)), and the total cost is at least
    sum(u) less k times the largest such discount. That is bounded by subdividing boxes, most
    promising first. With `room`, a centre discounts only as many points as a cluster can hold.
    """
    paying = (prices > 0) & (weights > 0)
    share = (np.minimum(prices, 0).sum() + prices[paying].sum() * (1 - 1e-10)) / k
    if not paying.any():
        yield 0.0, 0.0
        return
    origin = 0.0 if geometry.radius else points[paying].mean(axis=0, dtype=np.float64)
    boxes = _Boxes(points[paying] - origin, weights[paying], prices[paying], geometry)
    boxes.room = room and room._replace(demands=room.demands[paying])
    if geometry.radius:
        middle, half = np.zeros(3), np.full(3, geometry.radius)
    else:
        low, high = boxes.points.min(axis=0), boxes.points.max(axis=0)
        middle, half = (low + high) / 2, (high - low) / 2
    order, attained = itertools.count(), 0.0
    heap = [(-np.inf, next(order), middle, half, np.arange(len(boxes.points)))]
    while heap:
        _, _, middle, half, rows = heapq.heappop(heap)
        rows = boxes.within_reach(middle, half, rows)
        middles, half = boxes.subdivided(middle, half)
        ceilings, at_middles = boxes.discounts(middles, half, rows)
        attained = max(attained, at_middles.max(initial=0))
        for child in np.flatnonzero(ceilings > attained):
            heapq.heappush(heap, (-ceilings[child], next(order), middles[child], half, rows))
        yield max(share - max(-heap[0][0] if heap else 0.0, attained), 0.0), share - attained


class _Boxes:
    room: Room | None = None

    def __init__(self, points: Floats, weights: Floats, prices: Floats, geometry: Geometry) -> None:
        self.points, self.weights, self.prices, self.geometry = points, weights, prices, geometry
        self.reach = (prices / weights) ** (
            2 / geometry.p
        )  # no discount beyond this squared distance
        self.corners = np.array(list(itertools.product((-1.0, 1.0), repeat=points.shape[1])))

    def within_reach(self, middle: Floats, half: Floats, rows: Ints) -> Ints:
        outside = np.maximum(abs(self.points[rows] - middle) - half, 0)
        return np.asarray(rows[np.einsum("ij,ij->i", outside, outside) <= self.reach[rows]])

    def subdivided(self, middle: Floats, half: Floats) -> tuple[Floats, Floats]:
        ways = 4 if len(half) < 3 else 3
        counts = np.where(half > half.max() / 2, ways, 1)
        grid = np.array(list(itertools.product(*(range(1 - count, count, 2) for count in counts))))
        half = half / counts
        middles = middle + grid * half
        if radius := self.geometry.radius:  # keep the boxes that meet the surface
            nearest = np.linalg.norm(np.maximum(abs(middles) - half, 0), axis=1)
            farthest = np.linalg.norm(abs(middles) + half, axis=1)
            middles = middles[
                (nearest <= radius * (1 + 1e-12)) & (farthest >= radius * (1 - 1e-12))
            ]
        return middles, half

    def discounts(self, middles: Floats, half: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Per box, a ceiling on the discount anywhere in it, and the discount at its middle.

        A cost is convex in the centre, so it lies above its tangent plane at the middle. With the
        planes in its place the discount is convex, and is largest at a corner.
        """
        at_corners, at_middles = np.zeros((len(self.corners), len(middles))), np.zeros(len(middles))
        blocks = row_blocks(len(rows), 4 * max(len(middles), 1))
        for block in [slice(None)] if self.room else blocks:  # a dual price sees all points
            chosen = rows[block]
            offsets = middles.T[:, :, None] - self.points[chosen].T[:, None, :]
            costs, slopes = self._tangents(np.einsum("ijk,ijk->jk", offsets, offsets))
            margins = self.prices[chosen] - costs * self.weights[chosen]
            if self.room:
                demands, most = self.room.demands[chosen], self.room.most
                duals = np.maximum(best_duals(margins, demands, 0.0, most), 0.0)
                margins -= duals[:, None] * demands
                at_middles, at_corners = at_middles + duals * most, at_corners + duals * most
            at_middles += np.maximum(margins, 0).sum(axis=1)
            rises = offsets * (slopes * self.weights[chosen]) * half[:, None, None]
            for corner, signs in enumerate(self.corners):
                shifted = margins.copy()
                for sign, rise in zip(signs, rises, strict=True):
                    (np.add if sign > 0 else np.subtract)(shifted, rise, out=shifted)
                at_corners[corner] += np.maximum(shifted, 0, out=shifted).sum(axis=1)
        return at_corners.max(axis=0), at_middles

    def _tangents(self, squared: Floats) -> tuple[Floats, Floats | float]:
        """The cost at each squared distance, and its gradient as a multiple of the offset."""
        p, radius = self.geometry.p, self.geometry.radius
        if self.geometry.is_means:
            return squared, 2.0
        chord = np.sqrt(squared)
        # The arc is infinitely steep at the antipode, so the tangent is taken a little before it.
        touch = np.minimum(chord, 1.99 * radius) if radius else chord
        distance = 2 * radius * np.arcsin(touch / (2 * radius)) if radius else touch
        steepness = p * distance ** (p - 1)
        if radius:
            steepness = steepness / np.sqrt(1 - (touch / (2 * radius)) ** 2)
        costs = distance**p + steepness * (chord - touch)
        return costs, steepness / np.where(chord > 0, chord, np.inf)
