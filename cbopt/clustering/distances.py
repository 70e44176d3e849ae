"""Compiled distances. Scans work on blocks of points laid out by axis, so that they vectorise for
any k and any dimension, and hold no matrix of points by centres."""

import math

import numpy as np

from cbopt.arrays import Bools, Floats, Ints, frozen
from cbopt.control.kernels import NO_TAG, kernel, kernel_helper, tag_mask, tagged
from cbopt.problem import Geometry

_BLOCK = 128
RANKS = 3
NO_SPREADS = frozen(np.zeros(0))


@kernel_helper
def cost_of(squared: float, geometry: Geometry) -> float:
    """The compiled twin of `Geometry.cost`."""
    p, radius = geometry
    if p == 2 and radius == 0:
        return squared
    distance = math.sqrt(squared)
    if radius > 0:
        distance = 2 * radius * math.asin(min(distance / (2 * radius), 1.0))
    if p == 1:
        return distance
    return distance * distance if p == 2 else distance**p


@kernel_helper
def squared_distance(points: Floats, point: int, centers: Floats, center: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[point, axis] - centers[center, axis]) ** 2
    return total


@kernel
def rank_centers(
    points: Floats, spreads: Floats, centers: Floats, scales: Floats, radius: float
) -> Ints:
    """Each point's three best centres by scale x (spread + squared distance), `tagged`."""
    mask = tag_mask(len(centers))
    ranks = np.empty((RANKS, len(points)), np.int64)
    block, squared = _new_block(points.shape[1])
    spread = np.zeros(_BLOCK)
    first, second = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    third = np.empty(_BLOCK, np.int64)
    bend = 1 / (4 * radius * radius) if radius > 0 else 0.0
    for start in range(0, len(points), _BLOCK):
        count = _fill_block(points, start, block)
        for at in range(_BLOCK):
            first[at] = second[at] = third[at] = NO_TAG
        for at in range(min(count, len(spreads) - start)):
            spread[at] = spreads[start + at]
        for center in range(len(centers)):
            _block_distances(block, centers, center, squared)
            scale = scales[center]
            for at in range(_BLOCK):
                score = spread[at] + squared[at]
                # The squared arc, by a short series: ranking needs no more, and costs are exact.
                score *= 1 + bend * score * (1 / 3 + bend * score * (0.18 + 0.3 * bend * score))
                key = tagged(scale * score, center, mask)
                third[at] = min(third[at], max(second[at], key))
                second[at] = min(second[at], max(first[at], key))
                first[at] = min(first[at], key)
        for at in range(count):
            ranks[0, start + at], ranks[1, start + at] = first[at], second[at]
            ranks[2, start + at] = third[at]
    return ranks


@kernel
def have_nearer_center(
    points: Floats, factors: Floats, labels: Ints, centers: Floats, limits: Floats, nearer: float
) -> Bools:
    """Which points have a centre within `nearer` times the squared distance of their own, and
    with factor x squared distance at most that centre's limit."""
    found = np.empty(len(points), np.bool_)
    block, squared = _new_block(points.shape[1])
    own, factor, hits = np.zeros(_BLOCK), np.zeros(_BLOCK), np.zeros(_BLOCK, np.int64)
    for start in range(0, len(points), _BLOCK):
        count = _fill_block(points, start, block)
        for at in range(count):
            own[at] = nearer * squared_distance(points, start + at, centers, labels[start + at])
            factor[at], hits[at] = factors[start + at], 0
        for center in range(len(centers)):
            _block_distances(block, centers, center, squared)
            limit = limits[center]
            for at in range(_BLOCK):
                hits[at] += (squared[at] < own[at]) & (factor[at] * squared[at] <= limit)
        for at in range(count):
            found[start + at] = hits[at] > 0
    return found


@kernel_helper
def _new_block(dimension: int) -> tuple[Floats, Floats]:
    return np.zeros((dimension, _BLOCK)), np.zeros(_BLOCK)


@kernel_helper
def _fill_block(points: Floats, start: int, block: Floats) -> int:
    count = min(_BLOCK, len(points) - start)
    for at in range(count):
        for axis in range(points.shape[1]):
            block[axis, at] = points[start + at, axis]
    return count


@kernel_helper
def _block_distances(block: Floats, centers: Floats, center: int, squared: Floats) -> None:
    dimension = len(block)
    for at in range(_BLOCK):
        squared[at] = 0.0
    for axis in range(0, dimension - 3, 4):  # four axes for each pass over `squared`
        a, b = centers[center, axis], centers[center, axis + 1]
        c, d = centers[center, axis + 2], centers[center, axis + 3]
        row_a, row_b, row_c, row_d = block[axis], block[axis + 1], block[axis + 2], block[axis + 3]
        for at in range(_BLOCK):
            squared[at] += (
                (row_a[at] - a) ** 2
                + (row_b[at] - b) ** 2
                + (row_c[at] - c) ** 2
                + (row_d[at] - d) ** 2
            )
    for axis in range(dimension - dimension % 4, dimension):
        a, row_a = centers[center, axis], block[axis]
        for at in range(_BLOCK):
            squared[at] += (row_a[at] - a) ** 2


def center_of(ranks: Ints, count: int) -> Ints:
    """The centre in each of `rank_centers`' entries, for `count` centres."""
    return np.asarray(ranks & tag_mask(count))
