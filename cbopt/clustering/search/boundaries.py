"""The band of doubtful points where there are no rules.

The other points of each cluster are merged into one anchor, so the descent can go on with a small
problem that stands for the whole, and can still move the centres.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.centers import LOAD, STIFFNESS, Moments
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_multiplied
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, Start, descend
from cbopt.clustering.search.extension import Survey
from cbopt.clustering.search.finishing import finish
from cbopt.clustering.search.parameters import BAND, CALIBRATING, LEVELLING
from cbopt.clustering.search.regions import Polisher
from cbopt.clustering.search.sample import Sample
from cbopt.control.kernels import random_state
from cbopt.problem import Geometry, Part, Subset

_GAUGED_PER_CLUSTER, _GAUGED_POINTS = 60, 20_000  # enough to tell how wide a band must be
_LIGHT, _LIGHT_MULTIPLIER, _FEW_MEMBERS = 0.9, 0.5, 50  # see `AnchoredBands.__init__`
_LEVEL, _OPENED_ROOM = 0.98, 0.998  # see `AnchoredBands.take`


class AnchoredBands:
    """A `BandSolver`. Its outcome is `best`, with the multipliers in `found`."""

    best: Partition

    def __init__(self, sample: Sample, found: Clustering, polisher: Polisher) -> None:
        self.sample, self.polisher, self.run = sample, polisher, polisher.run
        self.promise, self.rounds = found.value, 0
        self.state = random_state(self.run.rng(5, polisher.stream))
        found = descend(sample.data, found.start, CALIBRATING, self.state, self.run)
        # The multiplier of a cluster with a few points, or of one that stayed light, has only been
        # pushed to its limit. It would draw unseen points from afar, or drive them there.
        is_light = found.loads < _LIGHT * np.median(found.loads)
        is_sparse = np.bincount(found.labels, minlength=len(is_light)) < _FEW_MEMBERS
        multipliers = np.maximum(found.multipliers, is_light * _LIGHT_MULTIPLIER)
        self.found = found._replace(multipliers=np.where(is_sparse, 1.0, multipliers))
        self.centers = found.centers + sample.origin

    def surveyor(self) -> Callable[[Part], Survey]:
        data, drawn, found = self.sample.data, self.sample.subset, self.found
        share = min(BAND.errors * math.sqrt(len(found.centers) / len(drawn.rows)), BAND.widest)
        boundaries = Boundaries.gauged(data, found, share)
        boundaries = boundaries._replace(centers=self.centers)
        if self.rounds:
            return partial(boundaries.survey, known=None)
        # Outliers are in the sample for sure, and no multiplier tells where they belong.
        sure = np.flatnonzero(drawn.stands_for <= 1)
        return partial(boundaries.survey, known=drawn._replace(labels=found.labels).taken(sure))

    def solve(self, band: Subset, rest: Moments, summaries: list[None]) -> Ints:
        origin, geometry = self.sample.origin, self.sample.data.geometry
        data, start = anchored(band, rest, self.found.start, origin, geometry)
        self.found = descend(data, start, LEVELLING, self.state, self.run)
        self.whole = self.polisher.polished(data, [self.found])
        self.centers = self.found.centers + origin
        return self.whole.labels[: len(band.rows)]

    def take(self, partition: Partition) -> bool:
        if self.rounds and partition.objective >= self.best.objective:
            return False
        self.best, loads = finish(partition, self.run), self.whole.loads
        self.rounds += 1
        # If the loads were level and finishing has lowered their total, another band can gain.
        has_room = loads.mean() > _LEVEL * loads.max()
        has_room &= self.best.loads.sum() < _OPENED_ROOM * loads.sum()
        was_narrow = self.best.objective > BAND.disappointing * self.promise
        return self.rounds < BAND.rounds and (has_room or was_narrow)


class Boundaries(NamedTuple):
    """It labels any point as the descent would, and tells whether that label is in doubt."""

    centers: Floats
    multipliers: Floats
    geometry: Geometry
    bulky_cost: float
    # A point is in doubt if its two best scores differ by less than this share. The first row is
    # for a cluster's own points, and the second for those whose rival it is.
    margins: Floats

    @classmethod
    def gauged(cls, sample: WeightedPoints, found: Clustering, share: float) -> "Boundaries":
        """With `share` of each cluster in doubt, as far as the sample shows."""
        k, bulky_cost = len(found.centers), BAND.bulky * found.value
        wide = cls(found.centers, found.multipliers, sample.geometry, bulky_cost, np.ones((2, k)))
        step = len(sample.points) // (_GAUGED_POINTS + _GAUGED_PER_CLUSTER * k) + 1
        ends, (first, second) = wide.choices(frozen(sample.points[::step]))
        certainty = 1 - first / (second + 1e-300)
        wanted = np.ceil(share * np.bincount(ends[0], minlength=k) + 2).astype(np.int64)
        for margins, groups in zip(wide.margins, ends, strict=True):
            # A certainty is at most 1, so one sort orders by cluster and then by certainty.
            ordered, counts = np.sort(2 * groups + certainty), np.bincount(groups, minlength=k)
            enough = np.flatnonzero(counts > wanted)
            margins[enough] = ordered[(np.cumsum(counts) - counts + wanted)[enough]] - 2 * enough
        return wide

    def choices(self, points: Floats) -> tuple[Ints, Floats]:
        """Every point's two best clusters, and their scores, in two rows each."""
        ranks = rank_multiplied(
            points, NO_SPREADS, self.centers, self.multipliers, self.geometry, LEVELLING.trust
        )
        return center_of(ranks[:2], len(self.centers)), ranks[:2].view(np.float64)

    def survey(self, part: Part, known: Subset | None) -> Survey:
        """Without `known` the labels stay. With it they are set anew, except for its points."""
        _, multipliers, geometry, bulky_cost, margins = self
        (best, rival), (first, second) = self.choices(part.points)
        in_doubt = first >= second * (1 - np.maximum(margins[0].take(best), margins[1].take(rival)))
        in_doubt |= part.weights * first ** (geometry.p / 2) > (bulky_cost * multipliers).take(best)
        unscaled, detour = multipliers ** (-2 / geometry.p), BAND.detour ** (2 / geometry.p)
        in_doubt |= first * unscaled.take(best) > second * (detour * unscaled).take(rival)
        labels = part.labels if known is None else best.copy()
        if known is not None:
            mine = known.numbers == part.number
            labels[known.rows[mine]] = known.labels[mine]
        return Survey(labels, np.flatnonzero((in_doubt | (labels != best)) & (part.weights > 0)))


def anchored(
    band: Subset, rest: Moments, at: Start, origin: Floats, geometry: Geometry
) -> tuple[WeightedPoints, Start]:
    """The band, moved to `origin`, and then an anchor for the `rest` of each cluster.

    An anchor has the load and the gradient of the points that it merges. For means it is exact.
    """
    clusters = np.flatnonzero(rest.scalars[:, STIFFNESS] > 0)
    loads, stiffness = rest.scalars[clusters, LOAD], rest.scalars[clusters, STIFFNESS]
    offsets, squared = rest.pull[clusters] / stiffness[:, None], geometry.p / 2 * loads / stiffness
    weights = np.divide(loads, geometry.cost(squared), out=stiffness.copy(), where=squared > 0)
    spreads = np.maximum(squared - np.square(offsets).sum(axis=1), 0.0)
    points = np.vstack([band.points, at.centers[clusters] + offsets])
    points[: len(band.rows)] -= origin
    data = WeightedPoints(
        frozen(points),
        frozen(np.append(band.weights, weights)),
        frozen(np.append(np.zeros(len(band.rows)), spreads)),
        frozen(np.append(band.weights, np.full(len(clusters), math.inf))),
        geometry,
    )
    return data, at._replace(labels=np.append(band.labels, clusters))
