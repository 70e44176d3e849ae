"""What a tuple is worth, in a few passes over the points: a rough step 4 of Algorithms 1 and 4."""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.control.kernels import heaviest, kernel_helper, raised
from cbopt.paper.steering import Ranking, Repeat

_MEDIAN_STEPS = 2
_MEDIAN_BLUR = 0.05  # of a cluster's mean distance; it lets a median leave a point that it sits on


class Clustering(NamedTuple):
    """The clusters that a tuple leads to, each measured from its own best centre."""

    labels: Ints
    centers: Floats
    costs: Floats  # of each point
    loads: Floats
    masses: Floats  # each cluster's summed weight


@kernel_helper
def appraise(repeat: Repeat, centers: Floats, ranking: Ranking, found: Clustering) -> None:
    """Assign the points to the tuple's `centers`, and leave the outcome in `found`."""
    points, weights, labels = repeat.points, repeat.weights, found.labels
    _assign(weights, ranking, found)
    found.masses.fill(0.0)
    for row in range(len(points)):
        found.masses[labels[row]] += weights[row]
    for cluster in range(len(centers)):
        for axis in range(points.shape[1]):
            found.centers[cluster, axis] = centers[cluster, axis]
    for _ in range(1 if repeat.geometry.p == 2 else _MEDIAN_STEPS):
        _recenter(repeat, found)


@kernel_helper
def _assign(weights: Floats, ranking: Ranking, found: Clustering) -> None:
    """Start from the nearest centres, and move single points while that lowers the sum of load^q.

    q doubles after each pass, so the cheapest moves come first and the heaviest load counts ever
    more. Clusters of few points cannot be balanced finely, so there q stays lower.
    """
    (ranked, prices), (labels, _, costs, loads, _) = ranking, found
    loads.fill(0.0)
    for row in range(len(labels)):
        labels[row], costs[row] = ranked[0, row], weights[row] * prices[0, row]
        loads[labels[row]] += costs[row]
    slopes = np.empty(len(loads))
    for doublings in range(1, min(int(math.log2(len(labels) / len(loads))) + 4, 8)):
        scale = 1 / max(heaviest(loads), 1e-300)
        for cluster in range(len(loads)):
            slopes[cluster] = _slope(loads[cluster] * scale, doublings)
        for row in range(len(labels)):
            for rank in range(len(ranked)):
                old, new, cost = labels[row], ranked[rank, row], weights[row] * prices[rank, row]
                if slopes[new] * cost >= slopes[old] * costs[row] or new == old:
                    continue  # the sum is convex, so this move cannot lower it
                lighter, heavier = max(loads[old] - costs[row], 0.0), loads[new] + cost
                before = (slopes[old] * loads[old] + slopes[new] * loads[new]) * scale
                if raised(lighter * scale, doublings) + raised(heavier * scale, doublings) < before:
                    labels[row], costs[row], loads[old], loads[new] = new, cost, lighter, heavier
                    slopes[old] = _slope(lighter * scale, doublings)
                    slopes[new] = _slope(heavier * scale, doublings)


@kernel_helper
def _slope(load: float, doublings: int) -> float:
    return raised(load, doublings) / load if load > 0 else 0.0


@kernel_helper
def _recenter(repeat: Repeat, found: Clustering) -> None:
    """Move each centre to its cluster's mean, or one step of Weiszfeld's toward its median."""
    (points, weights, geometry), (labels, centers, costs, loads, masses) = repeat[:3], found
    pulls, stiffness = np.zeros(centers.shape), np.zeros(len(centers))
    for row in range(len(points)):
        cluster, weight = labels[row], weights[row]
        if weight > 0 and loads[cluster] > 0:
            if geometry.p == 1:
                weight /= costs[row] / weight + _MEDIAN_BLUR * loads[cluster] / masses[cluster]
            stiffness[cluster] += weight
            for axis in range(points.shape[1]):
                pulls[cluster, axis] += weight * (points[row, axis] - centers[cluster, axis])
    for cluster in range(len(centers)):
        loads[cluster] = 0.0
        for axis in range(points.shape[1] if stiffness[cluster] > 0 else 0):
            centers[cluster, axis] += pulls[cluster, axis] / stiffness[cluster]
    for row in range(len(points)):
        squared = squared_distance(points, row, centers, labels[row])
        costs[row] = weights[row] * cost_of(squared, geometry)
        loads[labels[row]] += costs[row]
