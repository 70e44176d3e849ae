"""From the best clusterings of the sample to a finished partition of all the points."""

import math

import numpy as np

from cbopt.clustering.partition import Partition
from cbopt.clustering.search.balancing import rebalance
from cbopt.clustering.search.boundaries import Boundaries, gather_band
from cbopt.clustering.search.chains import REFINING
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, by_value, descend
from cbopt.clustering.search.finishing import finish
from cbopt.clustering.search.regions import polish
from cbopt.clustering.search.sample import Sample
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.problem import Parts

_LIFTING = REFINING._replace(stages=2, first_stiffness=50.0, extra_stages=4)
# Soft and undamped, so that the multipliers alone, which label unseen points, carry the balance.
_CALIBRATING = REFINING._replace(
    stages=2, rounds=5, last_stiffness=10.0, damping=0.0, extra_stages=0
)
_LEVELLING = REFINING._replace(
    stages=4,
    last_stiffness=1000.0,
    damping=0.0,
    indivisible=0.004,
    extra_stages=8,
    unevenness=1e-4,
    sure_stages=3,
)
_BAND_ERRORS, _WIDEST_BAND = 4, 0.3  # its share of the points, in standard errors of a sampled load
_LIGHT, _LIGHT_MULTIPLIER, _FEW_MEMBERS = 0.9, 0.5, 50
_BANDS = 3
_DISAPPOINTING = 1.015  # a band that ends so far above the sample's objective was too narrow
# If the loads were level and finishing lowers their total below this share, another band can gain.
_LEVEL, _OPENED_ROOM = 0.98, 0.998


class Extension:
    """`regions` are solved again, unless the heaviest load is within `tolerance` of its promise."""

    def __init__(
        self, sample: Sample, regions: int, tolerance: float, stream: int, run: Run
    ) -> None:
        self.sample, self.regions, self.tolerance = sample, regions, tolerance
        self.stream, self.run, self.state = stream, run, random_state(run.rng(5, stream))

    def of(self, finalists: list[Clustering]) -> tuple[Partition, Clustering]:
        """The partition, and the clustering from which it came."""
        sample = self.sample
        if sample.basis is not None:
            start = finalists[0].start._replace(centers=finalists[0].centers @ sample.basis.T)
            finalists = [descend(sample.data, start, _LIFTING, self.state, self.run)]
        if not sample.is_whole:
            return self._through_bands(finalists[0])
        found = self._polished(sample.data, finalists)
        return self._finished(sample.problem.parts.moved(sample.subset, found.labels), found), found

    def _through_bands(self, found: Clustering) -> tuple[Partition, Clustering]:
        sample, run, promise = self.sample, self.run, found.value
        error = math.sqrt(sample.problem.k / len(sample.subset.rows))
        share, best = min(_BAND_ERRORS * error, _WIDEST_BAND), None
        found = descend(sample.data, found.start, _CALIBRATING, self.state, run)
        # The multiplier of a cluster with a few points, or of one that stayed light, has only been
        # pushed to its limit. It would draw unseen points from afar, or drive them there.
        is_light = found.loads < _LIGHT * np.median(found.loads)
        is_sparse = np.bincount(found.labels, minlength=len(is_light)) < _FEW_MEMBERS
        multipliers = np.maximum(found.multipliers, is_light * _LIGHT_MULTIPLIER)
        found = found._replace(multipliers=np.where(is_sparse, 1.0, multipliers))
        # Outliers are in the sample for sure, and no multiplier tells where they belong.
        sure = np.flatnonzero(sample.subset.stands_for <= 1)
        known = sample.subset._replace(labels=found.labels).taken(sure)
        for _ in range(_BANDS):
            boundaries = Boundaries.gauged(sample.data, found, share)
            parts = best.parts if best else sample.problem.parts
            band = gather_band(parts, boundaries, sample.origin, None if best else known)
            level = descend(band.data, band.start, _LEVELLING, self.state, run)
            whole = self._polished(band.data, [level])
            if best and whole.value >= best.objective:
                break
            parts = band.parts.moved(band.subset, whole.labels[: len(band.subset.rows)])
            best, found = self._finished(parts, whole), level
            was_level = whole.loads.mean() > _LEVEL * whole.value
            has_room = was_level and best.loads.sum() < _OPENED_ROOM * whole.loads.sum()
            if run.stopped or not (has_room or best.objective > _DISAPPOINTING * promise):
                break
        assert best is not None
        return best, found

    def _polished(self, data: WeightedPoints, finalists: list[Clustering]) -> Clustering:
        run, goal = self.run, finalists[0].value * (1 + self.tolerance)

        def polished(turn: int) -> Clustering:
            rng = run.rng(6, self.stream, turn)
            found = rebalance(data, finalists[turn].start, rng, run)
            if found.value > goal:  # the centres have moved, and other rivals are drawn
                found = rebalance(data, found.start, rng, run)
            return polish(data, found, self.regions, goal, rng, run)

        return min(run.workers.map(polished, range(len(finalists))), key=by_value)

    def _finished(self, parts: Parts, found: Clustering) -> Partition:
        centers, geometry = found.centers + self.sample.origin, self.sample.data.geometry
        return finish(Partition.measured(parts, centers, geometry), self.run)
