"""Put a solution together from the clusters of different trials.

Where single points are a large share of a load, the loads cannot be levelled, and a lighter
solution may differ from the best one in many distant places at once. No trial finds that. But the
trials meet nearly every light cluster, and choosing k of them that hold all the points is a set
cover.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, group_order
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, Start, measured
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.location.search.covering import Cover, Pool, search_cover

_FEWEST_CLUSTERS, _MOST_POINTS_PER_CLUSTER, _MOST_POINTS = 8, 48, 6000
_MOST_CLUSTERS = 30_000  # in the pool, of which the newest are kept
_LEAST_GAIN = 0.003  # each cover must be lighter than the last by this share
_WORK_PER_MEMBER = 200  # of the pool, after which the search for one cover gives up


def suits_pool(data: WeightedPoints, k: int) -> bool:
    """Few clusters have few layouts, and large ones from different trials never fit together.
    Medians gain too little, since a far point is a much smaller share of their loads."""
    are_small = len(data.points) <= min(_MOST_POINTS_PER_CLUSTER * k, _MOST_POINTS)
    return are_small and k >= _FEWEST_CLUSTERS and data.geometry.p > 1


class _Cluster(NamedTuple):
    members: Ints
    center: Floats
    load: float


class ClusterPool:
    """Distinct clusters of one set of points, each known by the bytes of its members."""

    def __init__(self) -> None:
        self.clusters: dict[bytes, _Cluster] = {}

    def add(self, found: Clustering, rows: Ints | None = None) -> list[bytes]:
        """`found` has the loads of whole points: all, or these rising `rows`. Returns its keys."""
        order, keys, end = group_order(found.labels), [], 0
        order = order if rows is None else rows[order]
        for at, size in enumerate(np.bincount(found.labels, minlength=len(found.loads)).tolist()):
            members, end = order[end : end + size], end + size
            keys.append(key := members.tobytes())
            if key not in self.clusters or found.loads[at] < self.clusters[key].load:
                self.clusters[key] = _Cluster(members, found.centers[at], found.loads[at])
        return keys

    def absorb(self, others: Iterable["ClusterPool | None"]) -> None:
        for other in filter(None, others):
            self.clusters |= other.clusters

    def recombined(
        self, data: WeightedPoints, best: Clustering, rng: np.random.Generator, run: Run
    ) -> Clustering:
        """The lightest clustering that covers lead to, or `best`. Heavier clusters are dropped."""
        while best.value > 0 and not run.stopped:
            keys, limit = self.add(best), best.value * (1 - _LEAST_GAIN)
            light = [item for item in self.clusters.items() if item[0] and item[1].load < limit]
            self.clusters = dict(light[-_MOST_CLUSTERS:])
            if not (chosen := self._cover(best.labels, keys, rng, run)):
                break
            if (found := _assembled(data, chosen, best)).value >= best.value:
                break
            best = found
        return best

    def _cover(
        self, labels: Ints, keys: list[bytes], rng: np.random.Generator, run: Run
    ) -> list[_Cluster]:
        """Up to k clusters that hold every point, or none.

        The search begins with the clusters of `labels` that are in the pool. It allows one packing
        to a site, so each cluster is a site of its own, and the empty slots have further sites.
        """
        clusters, count, k = list(self.clusters.values()), len(labels), len(keys)
        members = np.frombuffer(bytearray().join(self.clusters), np.int64)
        held = np.bincount(members, minlength=count)
        if not held.all():
            return []
        sizes, sites = [len(each.members) for each in clusters], np.arange(len(clusters))
        holders = np.repeat(sites, sizes)[group_order(members)]
        pool = Pool(sites, members, np.cumsum([0, *sizes]), holders, np.cumsum([0, *held]))

        numbers = {key: at for at, key in enumerate(self.clusters)}
        packings = np.array([numbers.get(key, -1) for key in keys])
        opened = np.where(packings < 0, len(sites) + np.arange(k), packings)
        cover = Cover.empty(opened, len(sites) + k, np.ones(count))
        cover.packings[:], cover.servers[:] = packings, packings[labels] >= 0
        cover.slot_sums[:] = cover.servers * labels
        cover.losses[:] = np.bincount(labels, cover.servers, k)
        work = float(_WORK_PER_MEMBER * len(members))
        search_cover(pool, cover, 0, work, random_state(rng), run.flag)
        return [clusters[at] for at in cover.packings if at >= 0] if cover.servers.all() else []


def _assembled(data: WeightedPoints, chosen: list[_Cluster], like: Clustering) -> Clustering:
    """A point that several clusters hold stays with the nearest. The others only get lighter."""
    centers, labels = like.centers.copy(), np.zeros(len(like.labels), np.int64)
    nearest = np.full(len(labels), np.inf)
    for at, (members, center, _) in enumerate(chosen):
        squared = np.square(data.points[members] - center).sum(axis=1)
        labels[members[squared < nearest[members]]], centers[at] = at, center
        nearest[members] = np.minimum(nearest[members], squared)
    return measured(data, Start(centers, np.ones(len(centers)), labels))
