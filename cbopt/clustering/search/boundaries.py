"""From a clustering of the sample to all the points, in one pass over them.

The pass labels every point, and gathers those in doubt. The others of each cluster are merged into
one anchor, so the search can go on with a small problem that stands for the whole.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.centers import LOAD, STIFFNESS, Moments, measure_part, merged
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_multiplied
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import SETTLED_TRUST, Clustering, Start
from cbopt.problem import Geometry, Part, Parts, Subset

_GAUGED_PER_CLUSTER, _GAUGED_POINTS = 60, 20_000  # enough to tell how wide a band must be
_BULKY = 1e-3  # a point with this share of a load is in doubt wherever it is
_DETOUR = 3  # and so is one that costs this many times what it would at its rival


class Boundaries(NamedTuple):
    """A rule that labels any point as the descent would, and tells whether it is in doubt."""

    centers: Floats
    multipliers: Floats
    geometry: Geometry
    bulky_cost: float
    margins: Floats  # two rows: for a cluster's own points, and for those that could come to it

    @classmethod
    def gauged(cls, sample: WeightedPoints, found: Clustering, share: float) -> "Boundaries":
        """With `share` of each cluster in doubt, as far as the sample shows."""
        k = len(found.centers)
        wide = cls(
            found.centers, found.multipliers, sample.geometry, _BULKY * found.value, np.ones((2, k))
        )
        step = len(sample.points) // (_GAUGED_POINTS + _GAUGED_PER_CLUSTER * k) + 1
        ends, (first, second) = wide.choices(frozen(sample.points[::step]))
        certainty = 1 - first / (second + 1e-300)
        wanted = np.ceil(share * np.bincount(ends[0], minlength=k) + 2).astype(np.int64)
        for margins, groups in zip(wide.margins, ends, strict=True):
            ordered, counts = np.sort(2 * groups + certainty), np.bincount(groups, minlength=k)
            enough = np.flatnonzero(counts > wanted)
            margins[enough] = ordered[(np.cumsum(counts) - counts + wanted)[enough]] - 2 * enough
        return wide

    def choices(self, points: Floats) -> tuple[Ints, Floats]:
        """Two rows of each: every point's best clusters, and their scores."""
        ranks = rank_multiplied(
            points, NO_SPREADS, self.centers, self.multipliers, self.geometry, SETTLED_TRUST
        )
        return center_of(ranks[:2], len(self.centers)), ranks[:2].view(np.float64)


class Band(NamedTuple):
    parts: Parts  # all the points, labelled
    subset: Subset  # those in doubt
    data: WeightedPoints  # the same, and then the anchors
    start: Start


def gather_band(parts: Parts, boundaries: Boundaries, origin: Floats, known: Subset | None) -> Band:
    """Without `known` the labels stay. With it they are set anew, but for those of its points."""
    shifted, geometry = (
        boundaries._replace(centers=boundaries.centers + origin),
        boundaries.geometry,
    )
    parts, found = parts.revised(_gather, shifted, known)
    moments, subsets = zip(*found, strict=True)
    subset, (scalars, pull, _, _) = Subset.joined(list(subsets)), reduce(merged, moments)
    del found, subsets  # the band is held once only
    # An anchor has the load and the gradient of the points that it merges. For means it is exact.
    anchored = np.flatnonzero(scalars[:, STIFFNESS] > 0)
    loads, stiffness = scalars[anchored, LOAD], scalars[anchored, STIFFNESS]
    offsets, squared = pull[anchored] / stiffness[:, None], geometry.p / 2 * loads / stiffness
    weights = np.divide(loads, geometry.cost(squared), out=stiffness.copy(), where=squared > 0)
    spreads = np.maximum(squared - np.square(offsets).sum(axis=1), 0.0)
    data = WeightedPoints(
        frozen(np.vstack([subset.points - origin, boundaries.centers[anchored] + offsets])),
        frozen(np.append(subset.weights, weights)),
        frozen(np.append(np.zeros(len(subset.rows)), spreads)),
        frozen(np.append(subset.weights, np.full(len(anchored), math.inf))),
        geometry,
    )
    start = Start(boundaries.centers, boundaries.multipliers, np.append(subset.labels, anchored))
    count = len(subset.rows)
    subset = subset._replace(points=data.points[:count], weights=data.weights[:count])
    return Band(parts, subset, data, start)


def _gather(
    part: Part, boundaries: Boundaries, known: Subset | None
) -> tuple[Ints, tuple[Moments, Subset]]:
    centers, multipliers, geometry, bulky_cost, margins = boundaries
    (best, rival), (first, second) = boundaries.choices(part.points)
    in_doubt = first >= second * (1 - np.maximum(margins[0].take(best), margins[1].take(rival)))
    in_doubt |= part.weights * first ** (geometry.p / 2) > (bulky_cost * multipliers).take(best)
    unscaled = multipliers ** (-2 / geometry.p)
    detour = _DETOUR ** (2 / geometry.p)
    in_doubt |= first * unscaled.take(best) > second * (detour * unscaled).take(rival)
    labels = part.labels if known is None else best.copy()
    if known is not None:
        mine = known.numbers == part.number
        labels[known.rows[mine]] = known.labels[mine]
    rows = np.flatnonzero((in_doubt | (labels != best)) & (part.weights > 0))
    rest = part._replace(labels=labels.copy())
    rest.labels[rows] = -1
    return labels, (measure_part(rest, centers, geometry), part._replace(labels=labels).pick(rows))
