"""Bounds on the total cost of distances to k free centres, in floating point."""

import itertools
from collections.abc import Iterator

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.errors import InputError
from cbopt.verification.facts import Band, Facts

_MOST_IN_GROUP = 2_000  # a group takes a matrix of its pairs


def spectral(facts: Facts) -> float:
    """k means lie in a flat of k - 1 dimensions, so the scatter across the best flat stays."""
    points, weights = facts.points, facts.weights
    if points.shape[1] > _MOST_IN_GROUP:
        raise InputError("no search makes a spectral certificate in so many dimensions")
    if not weights.any():
        return 0.0
    offsets = points - np.average(points.astype(np.float64), axis=0, weights=weights)
    offsets -= np.average(offsets, axis=0, weights=weights)  # the first mean was rounded
    strengths = np.linalg.eigvalsh((offsets.T * weights) @ offsets)
    across = strengths[: max(len(strengths) - (facts.k - 1), 0)]
    return float(across.sum() - 1e-11 * strengths.sum())


def semidefinite(facts: Facts, groups: Floats, caps: Floats, factor: Floats) -> float:
    """Peng and Wei's bound, summed over groups of points that may each choose their own centres.

    With s the roots of the weights, a partition costs <C, Z>, where C[i,j] is s[i] s[j] times half
    the squared distance, and Z is a projection of rank k that keeps s and has no negative entry. So
    it costs at least <M, Z> for any M <= C, which is at least M's value along s plus its k - 1
    least eigenvalues across s. M caps the distances, and adds the negative part of F F'.
    """
    total = 0.0
    for rows in _members(np.where(facts.weights > 0, groups, -1), _MOST_IN_GROUP):
        if len(rows) <= facts.k:
            continue
        roots, offsets = np.sqrt(facts.weights[rows]), facts.points[rows].astype(np.float64)
        offsets -= np.median(offsets, axis=0)
        norms = (offsets**2).sum(axis=1) * (0.5 - 5e-16 * (offsets.shape[1] + 4))
        halves = np.maximum(norms[:, None] + norms - offsets @ offsets.T, 0)
        matrix = np.minimum(halves, caps[rows, None] + caps[rows]) * np.outer(roots, roots)
        matrix += np.minimum(factor[rows] @ factor[rows].T, 0)
        # A reflection turns s into the first axis, and leaves the rest at right angles to it.
        mirror = roots / np.linalg.norm(roots) + np.eye(1, len(rows))[0]
        mirror *= np.sqrt(2) / np.linalg.norm(mirror)
        margin = 5e-12 * facts.k * abs(matrix).sum(axis=1).max()
        matrix -= np.outer(mirror, mirror @ matrix)
        matrix -= np.outer(matrix @ mirror, mirror)
        least = np.linalg.eigvalsh(matrix[1:, 1:])[: facts.k - 1]
        total += max(matrix[0, 0] + least.sum() - margin, 0.0)
    return float(total)


def medoids(facts: Facts, groups: Floats, prices: Floats) -> float:
    """The price bound with a group's points as its sites. A cluster's best member costs at most
    twice as much as its mean, and 2^p times as much as any centre."""
    total = 0.0
    for rows in _members(groups, max(_MOST_IN_GROUP, 4 * facts.k)):
        points, weights, own = facts.points[rows], facts.weights[rows], prices[rows]
        costs = (weights * facts.distances(points, site) ** facts.p for site in points)
        discounts = sorted(np.maximum(own - each, 0).sum() for each in costs)[-facts.k :]
        total += max(own.sum() - sum(discounts) - 5e-13 * abs(own).sum(), 0.0)
    return float(total / (2 if facts.is_of_means else 2**facts.p))


def _members(groups: Floats, most: int) -> Iterator[Ints]:
    """The rows of each group. Those of a negative one are left out."""
    rows = np.flatnonzero(groups >= 0)
    sizes = np.unique(groups[rows], return_counts=True)[1]
    if sizes.max(initial=0) > most:
        raise InputError(f"its certificate has a group of {sizes.max():,} points, above {most:,}")
    return iter(np.split(rows[np.argsort(groups[rows], kind="stable")], np.cumsum(sizes))[:-1])


def boxes_prove(facts: Facts, total: float, prices: Floats, most: float, band: Band | None) -> bool:
    """Whether the total cost is at least `total`, as shown by subdividing at most `most` boxes.

    A point pays at least its price, less a discount of max(0, price - cost) from its centre. So it
    is enough that no centre, in any box, gives more than a k-th of what the prices have to spare.
    Under a capacity, a centre gives discounts to only so many points as its cluster can hold.
    """
    rows = np.flatnonzero((prices > 0) & (facts.weights > 0))
    allowed = (np.minimum(prices, 0).sum() + prices[rows].sum() * (1 - 1e-11) - total) / facts.k
    if len(rows) == 0:
        return bool(allowed >= 0)
    points, weights, prices = facts.points[rows], facts.weights[rows], prices[rows]
    if facts.radius:
        low, high = np.full(3, -facts.radius), np.full(3, facts.radius)
    else:  # a best centre lies among its points
        points = points - points.mean(axis=0, dtype=np.float64)
        low, high = points.min(axis=0), points.max(axis=0)
    demands, room = _room(band, rows)
    squared_reach = (prices / weights) ** (2 / facts.p)
    boxes = [((low + high) / 2, (high - low) / 2, np.arange(len(rows)))]
    while boxes:
        middle, half, near = boxes.pop()
        if (most := most - 1) < 0:
            return False
        gaps = np.maximum(abs(points[near] - middle) - half, 0)
        near = near[(gaps**2).sum(axis=1) <= squared_reach[near]]
        middles, half = _subdivided(middle, half, facts.radius)
        own = points[near], weights[near], prices[near], demands[near]
        for middle in middles:
            if _most_discount(facts, middle, half, *own, room) > allowed:
                if half.max() <= 1e-16 * (high - low).max():  # it is a point, as far as floats go
                    return False
                boxes.append((middle, half, near))
    return True


def _room(band: Band | None, rows: Ints) -> tuple[Floats, float]:
    """A cluster holds no more than its limit, nor than the other clusters leave over."""
    if band is None:
        return np.zeros(len(rows)), 0.0
    left_over = band.demands.max(axis=1).sum() * (1 + 5e-13) - (band.least.sum() - band.least)
    return band.demands.min(axis=1)[rows], max(np.minimum(band.most, left_over).max(), 0.0)


def _subdivided(middle: Floats, half: Floats, radius: float) -> tuple[Floats, Floats]:
    """The long sides in four, or in three dimensions in three. On the globe, only the boxes that
    meet its surface."""
    parts = np.where(half > half.max() / 2, 3 if len(half) == 3 else 4, 1)
    half = half / parts
    steps = itertools.product(*(np.arange(1 - count, count, 2) for count in parts))
    middles = middle + np.array(list(steps)) * half
    if radius:
        inner = np.linalg.norm(np.maximum(abs(middles) - half, 0), axis=1)
        outer = np.linalg.norm(abs(middles) + half, axis=1)
        middles = middles[(inner <= radius * (1 + 5e-13)) & (outer >= radius * (1 - 5e-13))]
    return middles, half


def _most_discount(
    facts: Facts,
    middle: Floats,
    half: Floats,
    points: Floats,
    weights: Floats,
    prices: Floats,
    demands: Floats,
    room: float,
) -> float:
    """A cost is convex in the centre, so it is above its tangent plane at the box's middle. With
    the planes in its place the discount is convex, and so is largest at a corner."""
    offsets, p, radius = middle - points, facts.p, facts.radius
    chords = np.sqrt(np.einsum("ji,ji->j", offsets, offsets))
    # An arc is convex in its chord, and infinitely steep at the antipode, so touch it before that.
    touch = np.minimum(chords, 1.99 * radius) if radius else chords
    lengths = 2 * radius * np.arcsin(touch / (2 * radius)) if radius else touch
    steepness = p * weights * lengths ** (p - 1)
    if radius:
        steepness /= np.sqrt(1 - (touch / (2 * radius)) ** 2)
    margins, dual = prices - weights * lengths**p - steepness * (chords - touch), 0.0
    if len(wanting := np.flatnonzero((margins > 0) & (demands > 0))):
        # Any price on the demand is valid. The best is the one at which the cluster is just full.
        rates = margins[wanting] / demands[wanting]
        order = np.argsort(-rates)
        filled = np.cumsum(demands[wanting][order])
        dual = rates[order[np.searchsorted(filled, room)]] if filled[-1] > room else 0.0
    slopes = offsets * (steepness / np.where(chords > 0, chords, np.inf))[:, None]
    corners = np.array(list(itertools.product(*zip(-half, half, strict=True))))
    discounts = np.maximum(margins - dual * demands - corners @ slopes.T, 0).sum(axis=1)
    return float(discounts.max() + dual * room)
