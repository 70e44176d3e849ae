"""The local search: move single points and the centres until the loads are level.

The maximum is flat almost everywhere, so the search lowers sum_i exp(rate * load[i]) instead. The
slope of each term is that cluster's multiplier: a point belongs where multiplier x cost is least.
The rate grows from round to round, so that the sum turns by degrees into the maximum.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import RANKS, cost_of, rank_centers, squared_distance
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.control.kernels import NO_TAG, below, kernel, kernel_helper, must_stop, tag_mask, uniform

_LOWEST_MULTIPLIER = 1e-4  # of the highest
_SWEEPS = 2
_WORTHWHILE = 1.002  # the ratio of multiplied costs below which a piece stays


class Clustering(NamedTuple):
    """A solution on some points. The centres and multipliers alone carry it to others."""

    centers: Floats
    multipliers: Floats
    labels: Ints

    def copy(self) -> "Clustering":
        return Clustering(self.centers.copy(), self.multipliers.copy(), self.labels.copy())


class Schedule(NamedTuple):
    rounds: int
    first_stiffness: float  # the rate, times a typical load
    last_stiffness: float
    heat: float  # uphill moves of about this share of a point's cost are allowed
    may_split: bool  # whether a point may be shared between two clusters
    anchored_rounds: int  # centres stay at first, or one wrong multiplier would drag them off
    give_up_above: float = math.inf


class _Pieces(NamedTuple):
    """Each point as two pieces, a row per point. The second has no weight until the point splits.

    Without splitting, a light cluster could not take a little of a far point, and would stay light.
    """

    labels: Ints
    weights: Floats
    loads: Floats  # the rest have an entry per cluster
    masses: Floats
    slopes: Floats


class _Sweep(NamedTuple):
    """The settings of one round's sweeps."""

    rate: float
    heat: float
    may_split: bool
    means_follow: bool  # whether centres move with each point


@kernel
def descend(
    data: WeightedPoints,
    clustering: Clustering,
    best: Clustering,
    schedule: Schedule,
    state: Ints,
    flag: Ints,
) -> tuple[float, float]:
    """Improve `clustering`, finding its labels anew, and keep the lightest one seen in `best`.

    It returns the level that the loads tend to, and the heaviest load of `best`. The level is the
    multiplier-weighted mean load, which settles sooner than the maximum does.
    """
    (centers, multipliers, labels), (p, radius) = clustering, data.geometry
    count, k = len(labels), len(centers)
    pieces = _Pieces(
        np.zeros((count, 2), np.int64), np.zeros((count, 2)), np.zeros(k), np.zeros(k), np.zeros(k)
    )
    doubtful, scales, mask = np.empty(count, np.int64), np.zeros(k), tag_mask(k)
    reach = np.inf if count <= 200 else 1 + 8 * math.sqrt(k / count / data.points.shape[1])
    growth = (schedule.last_stiffness / schedule.first_stiffness) ** (
        1 / max(schedule.rounds - 2, 1)
    )
    level, lightest, is_means = np.inf, np.inf, p == 2 and radius == 0
    for round_ in range(schedule.rounds):
        for center in range(k):
            scales[center] = multipliers[center] ** (2 / p)
        ranks = rank_centers(data.points, data.spreads, centers, scales, radius)
        scores, doubts = ranks.view(np.float64), 0
        for point in range(count):
            favourite = ranks[0, point] & mask
            if round_ == 0:
                pieces.labels[point, 0], pieces.weights[point, 0] = favourite, data.weights[point]
            doubtful[doubts] = point
            doubts += (
                (pieces.labels[point, 0] != favourite)
                | (pieces.weights[point, 1] > 0)
                | (scores[1, point] < reach * scores[0, point])
            )
        is_free = round_ >= schedule.anchored_rounds
        if round_ in (0, schedule.anchored_rounds):
            _recenter(data, centers, pieces, is_free)

        stiffness = min(schedule.first_stiffness * growth**round_, schedule.last_stiffness)
        _, rate, earlier = _measure(pieces.loads, stiffness, pieces.slopes)
        heat = schedule.heat * earlier * k / count * (1 - round_ / schedule.rounds)
        sweep = _Sweep(rate, heat, schedule.may_split, is_means and is_free)
        for _ in range(_SWEEPS):
            for at in range(doubts):
                other = at + below(state, doubts - at)
                doubtful[at], doubtful[other] = doubtful[other], doubtful[at]
            _sweep(data, centers, pieces, ranks, doubtful[:doubts], sweep, state)
        if not is_means:
            _recenter(data, centers, pieces, is_free)

        heaviest, _, level = _measure(pieces.loads, stiffness, pieces.slopes)
        # Slopes jump with every whole point that moves, so the multipliers follow them with a lag.
        lag = 0.3 if schedule.may_split else 0.8
        for center in range(k):
            multipliers[center] = multipliers[center] ** lag * max(
                pieces.slopes[center], _LOWEST_MULTIPLIER
            ) ** (1 - lag)
        for point in range(count):
            labels[point] = pieces.labels[point, 0]
        if heaviest < lightest:
            lightest = heaviest
            _copy_clustering(clustering, best)
        reachable = level - 6 * max(earlier - level, 0.0)
        hopeless = round_ >= 2 + schedule.anchored_rounds and reachable > schedule.give_up_above
        if hopeless or heaviest <= 0 or must_stop(flag):
            break
    return level, lightest


@kernel_helper
def _sweep(
    data: WeightedPoints,
    centers: Floats,
    pieces: _Pieces,
    ranks: Ints,
    order: Ints,
    sweep: _Sweep,
    state: Ints,
) -> None:
    """Offer each piece of the points in `order` to the point's best-ranked centres."""
    (points, _, spreads, geometry), (rate, heat, may_split, means_follow) = data, sweep
    labels, weights, loads, masses, slopes = pieces
    mask = tag_mask(len(centers))
    for point in order:
        for piece in range(2 if weights[point, 1] > 0 else 1):
            own, held = labels[point, piece], weights[point, piece]
            twin, spread = 1 - piece, spreads[point]
            here = squared_distance(points, point, centers, own)
            allowance = -heat * slopes[own] * math.log(uniform(state)) if heat > 0 else 0.0
            for rank in range(RANKS):
                rival, amount = ranks[rank, point] & mask, held
                if rival == own or ranks[rank, point] == NO_TAG:
                    continue
                there = squared_distance(points, point, centers, rival)
                joins_twin = weights[point, twin] > 0 and labels[point, twin] == rival
                if may_split:
                    leave, join = (
                        cost_of(spread + here, geometry),
                        cost_of(spread + there, geometry),
                    )
                    if slopes[rival] * join * _WORTHWHILE >= slopes[own] * leave:
                        continue
                    if (
                        joins_twin or weights[point, twin] == 0
                    ):  # move until the two multipliers meet
                        meeting = math.log(slopes[own] * leave / (slopes[rival] * join))
                        amount = min(held, meeting / (rate * (leave + join)))
                if masses[own] - amount <= 1e-9 * masses[own]:
                    continue
                # A mean moves with the point, and the change of load has a closed form (Hartigan).
                away = masses[own] / (masses[own] - amount) if means_follow else 1.0
                toward = masses[rival] / (masses[rival] + amount) if means_follow else 1.0
                removed = amount * cost_of(spread + away * here, geometry)
                added = amount * cost_of(spread + toward * there, geometry)
                if slopes[rival] * added >= slopes[own] * removed + allowance:
                    continue
                fall, rise = math.expm1(-rate * removed), math.expm1(rate * added)
                if slopes[own] * fall + slopes[rival] * rise >= rate * allowance:
                    continue

                loads[own], loads[rival] = loads[own] - removed, loads[rival] + added
                masses[own], masses[rival] = masses[own] - amount, masses[rival] + amount
                slopes[own], slopes[rival] = slopes[own] * (1 + fall), slopes[rival] * (1 + rise)
                if means_follow:
                    for axis in range(points.shape[1]):
                        centers[own, axis] -= (away - 1) * (
                            points[point, axis] - centers[own, axis]
                        )
                        centers[rival, axis] += (1 - toward) * (
                            points[point, axis] - centers[rival, axis]
                        )
                if joins_twin or amount < held:
                    labels[point, twin] = rival
                    weights[point, twin] += amount
                    weights[point, piece] -= amount
                else:
                    labels[point, piece] = rival
                break
        if weights[point, 1] > weights[point, 0]:
            labels[point, 0], labels[point, 1] = labels[point, 1], labels[point, 0]
            weights[point, 0], weights[point, 1] = weights[point, 1], weights[point, 0]


@kernel_helper
def _recenter(data: WeightedPoints, centers: Floats, pieces: _Pieces, is_free: bool) -> None:
    """Recompute the loads. Free centres take a reweighted-mean step (Weiszfeld's, for p = 1)."""
    (points, _, spreads, geometry), (p, radius) = data, data.geometry
    labels, weights, loads, masses, _ = pieces
    k, dimension = centers.shape
    moved, pulls, moved_loads = np.zeros((k, dimension)), np.zeros(k), np.zeros(k)
    loads.fill(0.0)
    masses.fill(0.0)
    for point in range(len(points)):
        for piece in range(2 if weights[point, 1] > 0 else 1):
            center, weight = labels[point, piece], weights[point, piece]
            squared = spreads[point] + squared_distance(points, point, centers, center)
            cost = weight * cost_of(squared, geometry)
            pull = cost / squared if squared > 0 else weight * (p == 2)
            loads[center] += cost
            masses[center] += weight
            pulls[center] += pull
            for axis in range(dimension):
                moved[center, axis] += pull * (points[point, axis] - centers[center, axis])
    if not is_free:
        return
    for center in range(k):
        length, step = 0.0, 1 / (pulls[center] * max(p - 1, 1.0)) if pulls[center] > 0 else 0.0
        for axis in range(dimension):
            moved[center, axis] = centers[center, axis] + step * moved[center, axis]
            length += moved[center, axis] ** 2
        if radius > 0:
            for axis in range(dimension):
                moved[center, axis] *= radius / math.sqrt(length)
    for point in range(len(points)):
        for piece in range(2 if weights[point, 1] > 0 else 1):
            squared = spreads[point] + squared_distance(points, point, moved, labels[point, piece])
            moved_loads[labels[point, piece]] += weights[point, piece] * cost_of(squared, geometry)
    for center in range(k):
        if moved_loads[center] <= loads[center]:
            loads[center] = moved_loads[center]
            for axis in range(dimension):
                centers[center, axis] = moved[center, axis]


@kernel_helper
def _measure(loads: Floats, stiffness: float, slopes: Floats) -> tuple[float, float, float]:
    """Fill in the potential's slopes, and return the heaviest load, the rate and the level."""
    heaviest, weighted, total = 0.0, 0.0, 0.0
    for load in loads:
        heaviest = max(heaviest, load)
    rate = stiffness / max(heaviest, 1e-300)
    for center in range(len(loads)):
        slopes[center] = math.exp(max(rate * (loads[center] - heaviest), -600.0))
        weighted, total = weighted + slopes[center] * loads[center], total + slopes[center]
    return heaviest, rate, weighted / total


@kernel_helper
def _copy_clustering(source: Clustering, target: Clustering) -> None:
    for center in range(len(source.centers)):
        target.multipliers[center] = source.multipliers[center]
        for axis in range(source.centers.shape[1]):
            target.centers[center, axis] = source.centers[center, axis]
    for point in range(len(source.labels)):
        target.labels[point] = source.labels[point]
