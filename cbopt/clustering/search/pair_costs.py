"""The compiled geometry of the search: what points add to clusters, and where centres go next.

A pair that is beyond the reach is forbidden. That is not enough where a member has no other centre
in reach, since its own may drift away from it. So each cluster sums one more amount, its *drift*:
to first order, how far its members pull the centre away from its most remote such member.
"""

import math
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import cost_of, squared_distance
from cbopt.clustering.search.batches import Batch
from cbopt.control.kernels import kernel, kernel_helper
from cbopt.problem import Geometry

_WATCHED = 0.7  # of the reach: a nearer member is in no danger before the centres are next fitted


class Layout(NamedTuple):
    centers: Floats
    geometry: Geometry
    reach: float  # as a straight line; inf without the rule
    blur: float  # added to squared distances in a pull, so that a median can leave a point
    stiffness: Floats  # each cluster's summed pulls
    outward: Floats  # the direction of its most remote member that has no other centre


@kernel
def fill_costs(batch: Batch, rows: Ints, layout: Layout, costs: Floats) -> None:
    """inf where a pin or the reach forbids a pair. A point that none reaches keeps its nearest."""
    (points, weights, service, _, pins), centers = batch, layout.centers
    k, by_axis, limit = len(centers), centers.T.copy(), layout.reach**2
    is_means, squared = layout.geometry.p == 2 and layout.geometry.radius == 0, np.empty(k)
    for at, row in enumerate(rows):
        for cluster in range(k):
            squared[cluster] = 0.0
        for axis in range(points.shape[1]):
            place = points[row, axis]
            for cluster in range(k):
                squared[cluster] += (place - by_axis[axis, cluster]) ** 2
        weight, fixed = weights[row], service[row]
        for cluster in range(k if is_means else 0):
            costs[at, cluster] = weight * squared[cluster] + fixed
        for cluster in range(0 if is_means else k):
            costs[at, cluster] = weight * cost_of(squared[cluster], layout.geometry) + fixed
        if pins[row] < 0 and limit == np.inf:
            continue
        kept = pins[row] if pins[row] >= 0 else np.argmin(squared)
        for cluster in range(k):
            if cluster != kept and (pins[row] >= 0 or squared[cluster] > limit):
                costs[at, cluster] = np.inf


@kernel
def fill_drifts(batch: Batch, rows: Ints, labels: Ints, layout: Layout, demands: Floats) -> None:
    """Put each pair's drift in the last place of `demands`."""
    points, centers = batch.points, layout.centers
    for at, row in enumerate(rows):
        for cluster in range(len(centers)):
            along = 0.0
            for axis in range(points.shape[1]):
                along += (centers[cluster, axis] - points[row, axis]) * layout.outward[
                    cluster, axis
                ]
            if along != 0:
                pull = _pull(batch, row, layout, cluster)
                held = layout.stiffness[cluster] + (pull if labels[at] != cluster else 0.0)
                along *= pull / (max(held, pull) * layout.geometry.p / 2) if pull > 0 else 0.0
            demands[at, cluster, -1] = along


@kernel
def step_centers(batch: Batch, labels: Ints, layout: Layout) -> None:
    """One step of reweighted means, which is exact for p = 2."""
    points, centers, stiffness = batch.points, layout.centers, layout.stiffness
    (p, radius), shifts = layout.geometry, np.zeros(centers.shape)
    stiffness.fill(0.0)
    for row, cluster in enumerate(labels):
        if cluster >= 0:
            pull = _pull(batch, row, layout, cluster)
            stiffness[cluster] += pull
            for axis in range(points.shape[1]):
                shifts[cluster, axis] += pull * (points[row, axis] - centers[cluster, axis])
    for cluster in range(len(centers)):
        norm = 0.0
        for axis in range(points.shape[1] if stiffness[cluster] > 0 else 0):
            centers[cluster, axis] += shifts[cluster, axis] / (stiffness[cluster] * max(p - 1, 1.0))
            norm += centers[cluster, axis] ** 2
        for axis in range(points.shape[1] if radius > 0 and norm > 0 else 0):
            centers[cluster, axis] *= radius / math.sqrt(norm)


@kernel
def watch_reach(batch: Batch, labels: Ints, layout: Layout, remotest: Ints, spans: Floats) -> None:
    """Find each cluster's most remote member that has no other centre (or -1), and its distance."""
    points, centers = batch.points, layout.centers
    remotest.fill(-1)
    spans.fill(_WATCHED * layout.reach)
    layout.outward.fill(0.0)
    layout.stiffness.fill(0.0)
    for row, own in enumerate(labels):
        if own < 0:
            continue
        layout.stiffness[own] += _pull(batch, row, layout, own)
        span = math.sqrt(squared_distance(points, row, centers, own))
        if span <= spans[own]:
            continue
        is_free = False
        for other in range(len(centers) if batch.pins[row] < 0 else 0):
            is_free |= (
                other != own and squared_distance(points, row, centers, other) <= layout.reach**2
            )
        if not is_free:
            remotest[own], spans[own] = row, span
            for axis in range(points.shape[1]):
                layout.outward[own, axis] = (points[row, axis] - centers[own, axis]) / span


@kernel_helper
def _pull(batch: Batch, row: int, layout: Layout, cluster: int) -> float:
    """The point's weight in the mean that its centre steps to."""
    if layout.geometry.p == 2:
        return float(batch.weights[row])
    squared = squared_distance(batch.points, row, layout.centers, cluster) + layout.blur
    return float(batch.weights[row] * cost_of(squared, layout.geometry) / squared)
