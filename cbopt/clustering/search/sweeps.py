"""The kernels of the descent: rounds that move points, then centres, then multipliers."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import RANKS, squared_arc, squared_distance
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.control.kernels import NO_TAG, below, kernel_helper, kernel_in_place

# The range of a multiplier's logarithm, and the most that it changes in one round.
_LOWEST, _HIGHEST, _LONGEST_STEP = -6.0, 5.0, 0.2
_STEEPEST = 200.0  # the most for rate x heaviest load, beyond which exponentials would vanish
_SHUFFLED = 512  # points are shuffled with so many others, which keeps their rows in the cache
_WORTHWHILE = 1.002  # a piece moves only if its multiplied cost falls by this factor


class Pieces(NamedTuple):
    """Each point as two pieces, a row per point. The second has no weight until the point splits.

    Without splitting, a light cluster could not take a little of a far point, and would stay light.
    """

    labels: Ints
    weights: Floats
    doubtful: Ints  # room for the points that a stage visits


class Clusters(NamedTuple):
    """A row per cluster."""

    centers: Floats
    logarithms: Floats  # of the multipliers
    loads: Floats
    masses: Floats
    slopes: Floats
    pulls: Floats  # a vector toward the members, its total strength, and the weight at the centre
    gradients: Floats  # the slope divided by the multiplier


class Rounds(NamedTuple):
    """The settings of the rounds that share one ranking of the centres."""

    bend: float
    mask: int = 0
    rounds: int = 0
    stiffness: float = 1.0
    gain: float = 0.0  # how fast the multipliers follow the loads
    memory: float = 1.0  # the share of their logarithms that outlasts a round
    tie_ratio: float = 0.0  # a point is in doubt if its two best scores are within this factor
    indivisible: float = 0.0
    bulky: float = 0.0
    is_first: bool = True


@kernel_in_place
def run_stage(
    data: WeightedPoints,
    pieces: Pieces,
    clusters: Clusters,
    ranks: Ints,
    stage: Rounds,
    state: Ints,
) -> tuple[float, float]:
    """Returns the level, which is the mean load weighted by the slopes, and the heaviest load."""
    _, logarithms, loads, _, slopes, _, gradients = clusters
    doubts = 0
    level = heaviest = 0.0
    is_means = (data.geometry.p == 2) & (data.geometry.radius == 0)
    for round_ in range(stage.rounds + 1):
        # Means are updated with each move. Other centres take a step, and are measured again.
        is_stale = stage.is_first if round_ == 0 else not is_means
        for visit in range(2 * is_stale):
            _recenter(data, pieces, clusters, stage.bend, visit == 0)

        # The usual load is a mean weighted by the multipliers, capped at 1. So clusters that stay
        # light hardly count, and heavy ones count no more than the rest.
        heaviest = usual = total = 0.0
        for center in range(len(loads)):
            share = math.exp(min(logarithms[center], 0.0))
            heaviest = max(heaviest, loads[center])
            usual, total = usual + share * loads[center], total + share
        usual = usual / total + 1e-300
        rate = min(stage.stiffness / usual, _STEEPEST / (heaviest + 1e-300))
        level = total = drift = carried = 0.0
        for center in range(len(loads)):
            load = loads[center]
            gradients[center] = math.exp(rate * (load - heaviest))
            slopes[center] = math.exp(logarithms[center]) * gradients[center]
            level, total = level + slopes[center] * load, total + slopes[center]
            if round_ > 0:
                step = max(-_LONGEST_STEP, min(stage.gain * (load / usual - 1), _LONGEST_STEP))
                logarithms[center] = stage.memory * logarithms[center] + step
            drift, carried = (
                drift + min(load, usual) * logarithms[center],
                carried + min(load, usual),
            )
        level, drift = level / total, drift / (carried + 1e-300)
        for center in range(len(loads)):
            logarithms[center] = max(_LOWEST, min(logarithms[center] - drift, _HIGHEST))
        if round_ == 0:
            doubts = _list_doubtful(data.grains, pieces, ranks, gradients, stage, state)
        if round_ < stage.rounds:
            _sweep(data, pieces, clusters, ranks, doubts, stage, rate, usual)
    return level, heaviest


@kernel_helper
def _list_doubtful(
    grains: Floats, pieces: Pieces, ranks: Ints, gradients: Floats, stage: Rounds, state: Ints
) -> int:
    """List the points that may move, in random order, and count them."""
    (labels, weights, doubtful), doubts = pieces, 0
    for point in range(ranks.shape[1]):
        first, second = np.int64(ranks[0, point]), np.int64(ranks[1, point])
        best, rival = first & stage.mask, second & stage.mask
        tie_ratio = stage.tie_ratio * max(gradients[best] / gradients[rival], 1.0)
        is_near_tie = second.view(np.float64) < tie_ratio * first.view(np.float64)
        is_unsettled = (labels[point, 0] != best) | (weights[point, 1] > 0)
        if (is_near_tie | is_unsettled) & (grains[point] < math.inf):
            other = doubts - below(state, min(doubts + 1, _SHUFFLED))
            doubtful[doubts] = doubtful[other]
            doubtful[other], doubts = point, doubts + 1
    return doubts


@kernel_helper
def _sweep(
    data: WeightedPoints,
    pieces: Pieces,
    clusters: Clusters,
    ranks: Ints,
    doubts: int,
    stage: Rounds,
    rate: float,
    usual: float,
) -> None:
    """Offer each piece of the points in doubt to the point's best-ranked centres."""
    (points, _, spreads, grains, (p, radius)), (labels, weights, doubtful) = data, pieces
    centers, _, loads, masses, slopes, _, _ = clusters
    means_follow = (p == 2) & (radius == 0)
    for at in range(doubts):
        point = doubtful[at]
        for piece in range(1 + (weights[point, 1] > 0)):
            own, held, twin = labels[point, piece], weights[point, piece], 1 - piece
            here = squared_distance(points, point, centers, own)
            leave = _rough_cost(spreads[point] + here, p, stage.bend)
            for rank in range(RANKS):
                rival, amount = ranks[rank, point] & stage.mask, held
                if (rival == own) | (ranks[rank, point] == NO_TAG):
                    continue
                there = squared_distance(points, point, centers, rival)
                join = _rough_cost(spreads[point] + there, p, stage.bend)
                if slopes[rival] * join * _WORTHWHILE >= slopes[own] * leave:
                    continue
                joins_twin = (weights[point, twin] > 0) & (labels[point, twin] == rival)
                if joins_twin | (weights[point, twin] == 0):  # move until the two slopes meet
                    pace, grain = rate * (leave + join), grains[point]
                    amount = math.log(slopes[own] * leave / (slopes[rival] * join)) / pace
                    if grain * pace > stage.indivisible * stage.stiffness:
                        amount = np.ceil(amount / grain) * grain
                    amount = min(held, amount)
                if masses[own] - amount <= 1e-9 * masses[own]:
                    continue
                # A mean moves with the point, and the change of load has a closed form (Hartigan).
                away = means_follow * amount / (masses[own] - amount)
                toward = means_follow * amount / (masses[rival] + amount)
                removed, added = amount * (leave + away * here), amount * (join - toward * there)
                giver = slopes[own] * math.exp(-rate * removed)
                taker = slopes[rival] * math.exp(rate * added)
                overloads = loads[rival] + added > max(loads[own], usual)
                if overloads & (added > stage.bulky * usual):  # so large a move is hard to undo
                    continue
                if not giver - slopes[own] < slopes[rival] - taker:
                    continue

                loads[own], loads[rival] = loads[own] - removed, loads[rival] + added
                masses[own], masses[rival] = masses[own] - amount, masses[rival] + amount
                slopes[own], slopes[rival] = giver, taker
                for axis in range(points.shape[1] * means_follow):
                    centers[own, axis] -= away * (points[point, axis] - centers[own, axis])
                    centers[rival, axis] += toward * (points[point, axis] - centers[rival, axis])
                if joins_twin | (amount < held):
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
def _recenter(
    data: WeightedPoints, pieces: Pieces, clusters: Clusters, bend: float, moves: bool
) -> None:
    """Measure the loads. Centres that move then take a step to a reweighted mean: for medians that
    is Weiszfeld's, which Vardi and Zhang shorten by the weight that lies at the centre."""
    (points, _, spreads, _, (p, radius)), (labels, weights, _) = data, pieces
    (centers, _, loads, masses, _, pulls, _), dimension = clusters, points.shape[1]
    for center in range(len(centers)):
        loads[center] = masses[center] = 0.0
        for column in range(dimension + 2):
            pulls[center, column] = 0.0
    for point in range(len(points)):
        for piece in range(1 + (weights[point, 1] > 0)):
            center, weight = labels[point, piece], weights[point, piece]
            squared = spreads[point] + squared_distance(points, point, centers, center)
            cost = weight * _rough_cost(squared, p, bend)
            loads[center] += cost
            masses[center] += weight
            if moves:
                pull = cost / squared if squared > 0 else weight * (p == 2)
                pulls[center, dimension] += pull
                pulls[center, dimension + 1] += weight * ((p == 1) & (squared == 0))
                for axis in range(dimension):
                    pulls[center, axis] += pull * (points[point, axis] - centers[center, axis])
    for center in range(len(centers) * moves):
        strength = length = 0.0
        for axis in range(dimension):
            strength += pulls[center, axis] * pulls[center, axis]
        unpinned = 1 - pulls[center, dimension + 1] / math.sqrt(strength)
        step = unpinned / (pulls[center, dimension] * max(p - 1, 1.0)) if unpinned > 0 else 0.0
        for axis in range(dimension):
            centers[center, axis] += step * pulls[center, axis]
            length += centers[center, axis] * centers[center, axis]
        for axis in range(dimension * ((radius > 0) & (length > 0))):
            centers[center, axis] *= radius / math.sqrt(length)


@kernel_helper
def _rough_cost(squared: float, p: float, bend: float) -> float:
    if bend > 0:
        squared = squared_arc(squared, bend)
    return squared if p == 2 else math.sqrt(squared) if p == 1 else squared ** (p / 2)
