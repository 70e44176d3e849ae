"""`cluster` at default effort on large generated mixtures, beside one run of KMeans."""

import multiprocessing
import re
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds, mixture, time_over_k_means
from cbopt.api.labels import score_labels

SEEDS = range(3)
MIXTURES = (11, 12)


def measure(data: Data) -> Iterator[Figure]:
    cbopt.cluster(mixture(100_000, 2, 0), 5)
    for count, dimension, k in ((1_000_000, 2, 20), (1_000_000, 16, 20), (200_000, 32, 50)):
        slowness, unevenness, shortfall, peer = [], [], [], []
        for shape in MIXTURES:
            points = mixture(count, dimension, shape)
            ratio, ours, theirs = time_over_k_means(points, k, SEEDS)
            patient = cbopt.cluster(points, k, time_limit=60).objective
            slowness.append(ratio)
            unevenness += [result.objective / result.loads.mean() for result in ours]
            shortfall += [result.objective / patient for result in ours]
            peer += [score_labels(points, fitted.labels_)[1].max() / patient for fitted in theirs]
            log(unevenness[-3:], shortfall[-3:])
        yield Figure(
            f"{count:,} x {dimension}, k = {k}: time / `KMeans(n_init=1)`",
            max(slowness),
            "{:.2f} x",
            1 if k == 20 else 2,
        )
        yield Figure("Heaviest / mean load, worst", max(unevenness), "{:.4f}", 1.01)
        yield Figure(
            "Heaviest load / that after 60 s, worst",
            max(shortfall),
            "{:.4f}",
            1.01,
            peer=f"KMeans, median: {median(peer):.2f}",
        )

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
