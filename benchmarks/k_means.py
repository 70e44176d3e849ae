"""`cluster` beside three programs for k-means, each at its defaults and with one start."""

from functools import partial
from statistics import median
from typing import NamedTuple

import faiss
import numpy as np
from sklearn.cluster import KMeans
from sklearnex.cluster import KMeans as IntelKMeans

import cbopt
from benchmarks.common import log, timed
from cbopt.api.labels import score_labels
from cbopt.arrays import Floats, Ints


def _by_faiss(points: Floats, k: int, seed: int) -> Ints:
    """It trains on a sample, in single precision. Labelling all the points is part of its time."""
    single = points.astype(np.float32)
    model = faiss.Kmeans(points.shape[1], k, seed=seed)
    model.train(single)
    return model.assign(single)[1]


def _by_estimator(kind: type, points: Floats, k: int, seed: int) -> Ints:
    return kind(k, n_init=1, random_state=seed).fit(points).labels_


PEERS = {
    "scikit-learn": partial(_by_estimator, KMeans),
    "intelex": partial(_by_estimator, IntelKMeans),
    "faiss": _by_faiss,
}


class Race(NamedTuple):
    """Medians over the seeds."""

    results: list[cbopt.Result]
    seconds: float
    peer_seconds: dict[str, float]
    peer_loads: dict[str, float]  # the heaviest, over cbopt's

    @property
    def over_k_means(self) -> float:
        return self.seconds / min(self.peer_seconds["scikit-learn"], self.peer_seconds["intelex"])

    @property
    def over_faiss(self) -> float:
        return self.seconds / self.peer_seconds["faiss"]

    @property
    def peers(self) -> str:
        return "; ".join(
            f"{name} {self.peer_seconds[name]:.2f} s, load {self.peer_loads[name]:.1f} x"
            for name in PEERS
        )


def beside_k_means(points: Floats, k: int, seeds: range) -> Race:
    ours = [timed(cbopt.cluster, points, k, seed=seed) for seed in seeds]
    race = Race([result for result, _ in ours], median(seconds for _, seconds in ours), {}, {})
    our_load = median(result.objective for result in race.results)
    for name, peer in PEERS.items():
        runs = [timed(peer, points, k, seed) for seed in seeds]
        loads = [score_labels(points, labels)[1].max() for labels, _ in runs]
        race.peer_seconds[name] = median(seconds for _, seconds in runs)
        race.peer_loads[name] = median(loads) / our_load
    log(f"{points.shape}, k = {k}: {race.seconds:.2f} s;", race.peers)
    return race
