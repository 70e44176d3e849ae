"""A knapsack per box of centres: the bound for free centres that sees the balance.

Give each point a price. Some cluster collects a k-th of their sum, so a load T is impossible if no
set of points that costs T or less collects that much.

Let a set's best centre lie within r of m. Its points' gradients cancel there, so its cost is also
the sum of their tangent planes at m, and such a plane is at least (|x - m|^2 - r^2)^(p/2), or
-r^p within the ball. With these as sizes, one knapsack bounds every set whose best centre is in a
box about m, and errs by the square of the box's width. Boxes are split until each falls short.

The proof may go by cases, which fix how many centres lie in each of some regions. Each case has its
own prices, and shares their sum out among its regions.

Under a capacity, only the sets within its limits count, which a dual price on demand for each box
sees to. Where it has a lower limit, a point may help a set to reach it, so prices may be negative.

A projection shortens every distance, and so does taking chords for arcs. So the boxes need only
span the few axes along which the points spread most.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.certificates.batch_knapsacks import Knapsacks, may_collect_at
from cbopt.certificates.free_centers import Room
from cbopt.problem import PointProblem

MAX_POWER = 2  # above it, a tangent plane can be lower than that
FINEST = 1e-9  # of the target: a box with less blur is not worth splitting
_MARGIN = 1e-9  # relative, and far above the rounding error of any sum here
_CANCELLATION = 1e-13  # of two squared norms: more than rounding adds to a squared distance
_BATCH = 40_000  # boxes times points
# A box that dual prices close may have parts that they do not. So under a capacity the check must
# meet the same boxes as the search, and each split makes this many.
_PARTS = 8


class Projection(NamedTuple):
    """A problem along a few axes, where no cluster costs more than it really does."""

    points: Floats
    weights: Floats
    service: Floats
    p: float
    k: int
    room: Room | None = None

    @classmethod
    def of(cls, problem: PointProblem, axes: Floats, room: Room | None = None) -> "Projection":
        offsets = problem.points - np.median(problem.points.astype(np.float64), axis=0)
        points = offsets @ (axes / max(float(np.linalg.norm(axes, 2)), 1.0))
        service = np.zeros(len(points)) if problem.service is None else np.asarray(problem.service)
        return cls(points, problem.weights, service, problem.geometry.p, problem.k, room)

    def in_units_of(self, load: float) -> "Projection":
        return self._replace(weights=self.weights / load, service=self.service / load)

    def blur(self, radius: float) -> float:
        """About how much a box of this radius understates a load."""
        return float(self.weights.sum() / self.k * radius**self.p)

    def squared_distances(self, middles: Floats, less: float = 0.0) -> Floats:
        """A row per middle, never too large."""
        own, theirs = (
            np.einsum("ij,ij->i", each, each) * (1 - _CANCELLATION)
            for each in (middles, self.points)
        )
        left = np.column_stack([-2 * middles, own - less, np.ones(len(own))])
        return left @ np.vstack([self.points.T, np.ones(len(theirs)), theirs])

    def sizes(self, middles: Floats, radius: float = 0.0) -> Floats:
        """A row per middle: the least that each point adds to a cluster centred within `radius`."""
        sizes = self.squared_distances(middles, less=radius**2)
        if self.p != 2:
            sizes = np.where(sizes > 0, abs(sizes) ** (self.p / 2), -(radius**self.p))
        sizes *= self.weights
        sizes += self.service
        return np.asarray(sizes)


class Regions(NamedTuple):
    """A case: so many of the clusters have their best centre in each of these boxes."""

    lows: Floats
    highs: Floats
    counts: Ints

    @classmethod
    def whole(cls, projection: Projection) -> "Regions":
        points = projection.points
        return cls(points.min(axis=0)[None], points.max(axis=0)[None], np.array([projection.k]))

    def cases(self, region: int, axis: int, cut: float) -> list["Regions"]:
        """One for each number of the region's centres that may lie below the cut."""
        lows, highs = (np.vstack([ends, ends[region]]) for ends in self[:2])
        highs[region, axis] = lows[-1, axis] = np.clip(cut, lows[-1, axis], highs[-1, axis])
        cases = []
        for below in range(self.counts[region] + 1):
            counts = np.append(self.counts, self.counts[region] - below)
            counts[region] = below
            cases.append(Regions(lows[counts > 0], highs[counts > 0], counts[counts > 0]))
        return cases


class Refutation(NamedTuple):
    """Why some load of a case is above `target`."""

    target: float
    prices: Floats
    shares: Floats  # by region: what no cluster centred there can collect


class Boxes(NamedTuple):
    """Boxes of one shape."""

    middles: Floats
    half: Floats
    rates: Floats  # what a unit of load, or under a capacity of demand, was worth in its parent

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.half))

    def at(self, chosen: Bools) -> "Boxes":
        return Boxes(self.middles[chosen], self.half, self.rates[chosen])

    def split(self, least: int, batch: int) -> list["Boxes"]:
        """Halve the widest side until there are at least so many boxes."""
        middles, half, rates = self
        while len(rates) < least:
            shift = np.where(np.arange(len(half)) == half.argmax(), half / 2, 0.0)
            middles = np.stack([middles - shift, middles + shift], axis=1).reshape(-1, len(half))
            half, rates = half - shift, rates.repeat(2)
        size = math.ceil(len(rates) / math.ceil(len(rates) / batch))
        pieces = (slice(at, at + size) for at in range(0, len(rates), size))
        return [Boxes(middles[piece], half, rates[piece]) for piece in pieces]


def open_boxes(
    projection: Projection,
    regions: Regions,
    refutation: Refutation,
    may_collect_within: Callable[[Room, Floats, Floats, float, Floats], Bools],
) -> Iterator[tuple[int, Boxes]]:
    """The boxes that must be split, by region. If they come to an end, the refutation holds.

    Under a capacity, `may_collect_within` judges the knapsacks, and updates their dual prices.
    """
    scaled = projection.in_units_of(refutation.target * (1 + _MARGIN))
    prices, shares = refutation.prices, refutation.shares[: len(regions.counts)]
    if scaled.room:  # prices may sum to 0, so what the shares miss is made up in equal parts
        missing = prices.sum() - _MARGIN * abs(prices).sum() - shares @ regions.counts
        quotas = shares + missing / scaled.k
    else:
        quotas = shares / (shares @ regions.counts) * prices.sum() * (1 - _MARGIN)
    batch = max(_BATCH // len(prices), 1)
    for region, (low, high, quota) in enumerate(zip(*regions[:2], quotas, strict=True)):
        stack = [Boxes((low + high)[None] / 2, (high - low) / 2, np.zeros(1))]
        while stack:
            boxes = stack.pop()
            sizes = scaled.sizes(boxes.middles, boxes.radius)
            if scaled.room:
                boxes = boxes.at(may_collect_within(scaled.room, sizes, prices, quota, boxes.rates))
            else:  # a price above the quota tells no more, and would only blunt the sums
                boxes = _collecting(boxes, sizes, np.minimum(prices, 2 * quota) / quota)
            if count := len(boxes.middles):
                yield region, boxes
                # Small batches are slow, so a few boxes are split further.
                least = _PARTS * count if scaled.room else max(4 * count, batch // 8)
                stack += boxes.split(least, batch)


def _collecting(boxes: Boxes, sizes: Floats, prices: Floats) -> Boxes:
    """Those in which a set may collect 1."""
    in_doubt = may_collect_at(sizes, prices, boxes.rates)
    knapsacks = Knapsacks.of(sizes[in_doubt], prices)
    return boxes.at(in_doubt)._replace(rates=knapsacks.rates).at(knapsacks.may_collect())
