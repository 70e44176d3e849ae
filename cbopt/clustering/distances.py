"""Compiled distances. Scans work on blocks of points laid out by axis, so that they vectorise for
any k and any dimension, and hold no matrix of points by centres."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen, row_blocks
from cbopt.control.kernels import NO_TAG, kernel_helper, kernel_in_place, tagged
from cbopt.problem import Geometry

RANKS = 3
NO_SPREADS = frozen(np.zeros(0))
_BLOCK, _TILE = 128, 4  # points and centres whose distances are taken together
_CHUNK = 64
_FEW_CENTERS = 32  # up to here, ruling centres out costs more than it saves
_FEW_DIMENSIONS = 8  # above this, a box about some points rules out nothing


@kernel_helper
def cost_of(squared: float, geometry: Geometry) -> float:
    """The compiled twin of `Geometry.cost`."""
    p, radius = geometry
    if p == 2 and radius == 0:
        return squared
    distance = math.sqrt(squared)
    if radius > 0:
        sine = distance / (2 * radius)
        distance = 2 * radius * math.asin(sine if sine < 1 else 1.0)
    if p == 1:
        return distance
    return distance * distance if p == 2 else distance**p


@kernel_helper
def squared_distance(points: Floats, point: int, centers: Floats, center: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        offset = points[point, axis] - centers[center, axis]
        total += offset * offset
    return total


@kernel_helper
def squared_arc(squared: float, bend: float) -> float:
    """From the squared chord, by a series that is good to 0.1% up to a quarter of the globe."""
    part = bend * squared
    return squared * (1 + part * (1 / 3 + part * (8 / 45 + 0.17 * part)))


def bend_of(radius: float) -> float:
    return 1 / (4 * radius * radius) if radius else 0.0


def order_matters(k: int, dimension: int) -> bool:
    """Whether ranking is much faster when neighbouring rows are near each other."""
    return k > _FEW_CENTERS and dimension <= _FEW_DIMENSIONS


class _Centers(NamedTuple):
    rows: Floats  # padded with zeros to a multiple of four axes
    columns: Floats  # the transpose, or no rows if centres are not to be ruled out
    scales: Floats
    boosts: Floats
    bend: float
    mask: int


class _Scratch(NamedTuple):
    block: Floats  # a row per axis; then the squared distances to a tile, and the spreads
    leaders: Ints  # a row per rank
    floors: Floats  # for each centre, a score that no point of the block is below
    ring: Ints  # the centres that are to be scored next


def rank_centers(
    points: Floats,
    spreads: Floats,
    centers: Floats,
    scales: Floats,
    radius: float,
    boosts: Floats | None = None,
) -> Ints:
    """Each point's three best centres by scale x (spread + squared distance), `tagged`.

    With `boosts`, those three are scored anew at boost x scale. The best of them then comes first,
    and the one that it displaces second.
    """
    if points.dtype != np.float64:
        pieces = (frozen(points[rows].astype(float)) for rows in row_blocks(len(points), 16))
        settings = spreads, centers, scales, radius, boosts
        return np.hstack([rank_centers(piece, *settings) for piece in pieces])
    k, dimension = centers.shape
    padded = np.zeros((k, dimension + -dimension % 4))
    padded[:, :dimension] = centers
    columns = centers.T.copy() if order_matters(k, dimension) else np.empty((0, k))
    boosts = np.ones(k) if boosts is None else boosts
    table = _Centers(padded, columns, scales, boosts, bend_of(radius), center_mask(k))
    room = _aligned_rows(padded.shape[1] + _TILE + 1 + RANKS)
    block, leaders = room[:-RANKS], room[-RANKS:].view(np.int64)
    scratch = _Scratch(block, leaders, np.zeros(k), np.zeros(k + _TILE, np.int64))
    ranks = np.empty((RANKS, len(points)), np.int64)
    _rank(points, spreads, table, scratch, ranks)
    return ranks


def _aligned_rows(count: int) -> Floats:
    """Zeros, in rows of a block's length that each begin a cache line.

    Rows are one line longer than a block, or they would all compete for the same cache sets.
    """
    width = _BLOCK + 8
    room = np.zeros(count * width + 8)
    skipped = -room.__array_interface__["data"][0] % 64 // 8
    return room[skipped:][: count * width].reshape(count, width)


def rank_multiplied(
    points: Floats,
    spreads: Floats,
    centers: Floats,
    multipliers: Floats,
    geometry: Geometry,
    trust: float,
) -> Ints:
    """The choice by multiplier x cost, among the three best by multiplier^trust x cost.

    With full trust, a few cheap clusters far away would crowd out a point's neighbours.
    """
    factors = multipliers ** (2 / geometry.p)
    scales = factors**trust
    return rank_centers(points, spreads, centers, scales, geometry.radius, factors / scales)


def center_of(ranks: Ints, count: int) -> Ints:
    """The centre in each of `rank_centers`' entries, for `count` centres."""
    return np.asarray(ranks & center_mask(count))


def center_mask(count: int) -> int:
    return (1 << int(count).bit_length()) - 1


@kernel_in_place
def _rank(points: Floats, spreads: Floats, table: _Centers, scratch: _Scratch, ranks: Ints) -> None:
    (centers, columns, scales, boosts, bend, mask), (block, leaders, floors, ring) = table, scratch
    spread = block[-1]
    first, second, third = leaders[0], leaders[1], leaders[2]
    for start in range(0, len(points), _BLOCK):
        count = min(_BLOCK, len(points) - start)
        for at in range(_BLOCK):
            first[at] = second[at] = third[at] = NO_TAG
            spread[at] = 0.0
        for at in range(count if len(spreads) else 0):
            spread[at] = spreads[start + at]
        for at in range(count):
            for axis in range(points.shape[1]):
                block[axis, at] = points[start + at, axis]
        for center in range(len(floors)):
            floors[center] = 0.0
        for axis in range(len(columns)):
            low = high = block[axis, 0]
            for at in range(count):
                low, high = min(low, block[axis, at]), max(high, block[axis, at])
            for center in range(len(floors)):
                gap = max(max(low - columns[axis, center], columns[axis, center] - high), 0.0)
                floors[center] += scales[center] * gap * gap

        # Centres come in widening rings about the box, until none can be any point's third best.
        inner, outer = -1, mask
        while inner < outer:
            nearest, size = NO_TAG, 0
            for chunk in range(0, len(floors), _CHUNK):  # most have no centre in the ring
                some, inside = floors[chunk : chunk + _CHUNK], 0
                for at in range(len(some)):
                    floor = tagged(some[at], 0, mask)
                    nearest = min(nearest, floor if floor > outer else NO_TAG)
                    inside += (floor <= outer) & (floor > inner)
                for at in range(len(some) if inside else 0):
                    floor = tagged(some[at], 0, mask)
                    ring[size] = chunk + at
                    size += (floor <= outer) & (floor > inner)
            for place in range(size):
                if place % _TILE == 0:
                    _tile_distances(block, centers, ring[place:])
                center, squared = ring[place], block[-1 - _TILE + place % _TILE]
                scale = scales[center]
                for at in range(_BLOCK):
                    key = tagged(scale * squared_arc(squared[at], bend), center, mask)
                    third[at] = min(third[at], max(second[at], key))
                    second[at] = min(second[at], max(first[at], key))
                    first[at] = min(first[at], key)
            inner, worst = outer, 0
            for at in range(count):
                worst = max(worst, third[at])
            outer = inner if nearest >= worst else worst if worst < NO_TAG else nearest

        for at in range(count):
            a = _boosted(first[at], boosts, mask)
            b, c = _boosted(second[at], boosts, mask), _boosted(third[at], boosts, mask)
            ranks[0, start + at], ranks[1, start + at] = min(a, min(b, c)), max(a, min(b, c))
            ranks[2, start + at] = max(b, c)


@kernel_helper
def _boosted(key: int, boosts: Floats, mask: int) -> int:
    if key == NO_TAG:
        return key
    return tagged(np.int64(key).view(np.float64) * boosts[key & mask], key & mask, mask)


@kernel_helper
def _tile_distances(block: Floats, centers: Floats, tile: Ints) -> None:
    """Four centres and four axes at a time, so that each loaded number is used four times."""
    sums_a, sums_b, sums_c, sums_d, spread = block[-5], block[-4], block[-3], block[-2], block[-1]
    for at in range(_BLOCK):
        sums_a[at] = sums_b[at] = sums_c[at] = sums_d[at] = spread[at]
    for axis in range(0, centers.shape[1], 4):
        a, b = _four_axes(centers[tile[0]], axis), _four_axes(centers[tile[1]], axis)
        c, d = _four_axes(centers[tile[2]], axis), _four_axes(centers[tile[3]], axis)
        w, x, y, z = block[axis], block[axis + 1], block[axis + 2], block[axis + 3]
        for at in range(_BLOCK):
            point = w[at], x[at], y[at], z[at]
            sums_a[at] += _squared_gap(point, a)
            sums_b[at] += _squared_gap(point, b)
            sums_c[at] += _squared_gap(point, c)
            sums_d[at] += _squared_gap(point, d)


@kernel_helper
def _four_axes(center: Floats, axis: int) -> tuple[float, ...]:
    return center[axis], center[axis + 1], center[axis + 2], center[axis + 3]


@kernel_helper
def _squared_gap(point: tuple[float, ...], center: tuple[float, ...]) -> float:
    w, x = point[0] - center[0], point[1] - center[1]
    y, z = point[2] - center[2], point[3] - center[3]
    return w * w + x * x + y * y + z * z
