"""`cluster` at default effort on large generated mixtures, beside one run of k-means."""

import multiprocessing
import re
from collections.abc import Iterator
from pathlib import Path

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds, mixture
from benchmarks.k_means import beside_k_means

SEEDS = range(3)
MIXTURES = (11, 12)


def measure(data: Data) -> Iterator[Figure]:
    cbopt.cluster(mixture(100_000, 2, 0), 5)
    for count, dimension, k in ((1_000_000, 2, 20), (1_000_000, 16, 20), (200_000, 32, 50)):
        races, unevenness, shortfall = [], [], []
        for shape in MIXTURES:
            points = mixture(count, dimension, shape)
            races.append(race := beside_k_means(points, k, SEEDS))
            patient = cbopt.cluster(points, k, time_limit=60).objective
            unevenness += [result.objective / result.loads.mean() for result in race.results]
            shortfall += [result.objective / patient for result in race.results]
            log(unevenness[-3:], shortfall[-3:])
        worst = max(races, key=lambda each: each.over_k_means)
        title = f"{count:,} x {dimension}, k = {k}: time / the faster `KMeans(n_init=1)`"
        yield Figure(title, worst.over_k_means, "{:.2f} x", 1, peer=worst.peers)
        over_faiss = max(each.over_faiss for each in races)
        yield Figure("Time / faiss's", over_faiss, "{:.1f} x", 5 if count >= 10**6 else None)
        yield Figure("Heaviest / mean load, worst", max(unevenness), "{:.4f}", 1.01)
        yield Figure("Heaviest load / that after 60 s, worst", max(shortfall), "{:.4f}", 1.01)

    small, large = (
        median_seconds(cbopt.cluster, mixture(count, 2, MIXTURES[0]), 20, repeats=3)
        for count in (10**6, 10**7)
    )
    yield Figure("Time for 10,000,000 x 2 / 1,000,000 x 2", large / small, "{:.1f} x", 11)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield Figure(
            "Its peak memory, input included / the input", pool.apply(_peak_memory), "{:.2f} x", 2.5
        )


def _peak_memory() -> float:
    def resident(field: str) -> int:
        return 1024 * int(
            re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        )

    cbopt.cluster(mixture(30_000, 2, 0), 5)
    before, points = resident("VmRSS"), mixture(10**7, 2, MIXTURES[0])
    cbopt.cluster(points, 20)
    return (resident("VmHWM") - before) / points.nbytes
