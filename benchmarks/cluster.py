"""`cluster` against the reference values and scikit-learn's KMeans, and its first run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from statistics import mean, median

from sklearn.cluster import KMeans

import cbopt
from benchmarks.common import Data, Figure, log, timed
from cbopt.api.labels import score_labels

SEEDS = range(5)


def measure(data: Data) -> Iterator[Figure]:
    cbopt.cluster(data.points("s1"), 3)
    default, limited, peer, slowness = [], [], [], {}
    for row in data.references("cluster"):
        if row["first_n"]:
            continue
        points, k, reference = data.points(row["data"]), int(row["k"]), float(row["value"])
        ours = [timed(cbopt.cluster, points, k, seed=seed) for seed in SEEDS]
        theirs = [timed(KMeans(k, n_init=10, random_state=seed).fit, points) for seed in SEEDS]
        default += [result.objective / reference for result, _ in ours]
        peer += [score_labels(points, fitted.labels_)[1].max() / reference for fitted, _ in theirs]
        limited.append(cbopt.cluster(points, k, time_limit=10).objective / reference)
        ratio = median(seconds for _, seconds in ours) / median(seconds for _, seconds in theirs)
        if len(points) >= 5000:
            slowness[row["data"]] = ratio
        log(
            row["data"],
            f"default {max(default[-5:]):.4f}, 10 s {limited[-1]:.4f}, time {ratio:.1f} x",
        )
    yield Figure(
        "Heaviest load / reference, default effort, mean",
        mean(default),
        "{:.4f}",
        1.01,
        peer=f"KMeans: {mean(peer):.2f}",
    )
    yield Figure("The same, worst", max(default), "{:.4f}", 1.03, peer=f"KMeans: {max(peer):.2f}")
    yield Figure("The same at `time_limit=10`, mean", mean(limited), "{:.4f}", 1.0)
    for name, ratio in slowness.items():
        yield Figure(f"Time / `KMeans(n_init=10)`, {name}", ratio, "{:.1f} x", 5)
    yield _first_call()


def _first_call() -> Figure:
    """Whole processes. Ours finds no compiled kernel."""
    start = "import numpy; points = numpy.random.default_rng(0).normal(size=(100_000, 2)); "
    ours = start + "import cbopt; cbopt.cluster(points, 8)"
    theirs = start + "from sklearn.cluster import KMeans; KMeans(8, n_init=1).fit(points)"

    def seconds(script: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            settings = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
            done, taken = timed(
                subprocess.run, [sys.executable, "-c", script], check=True, **settings
            )
        assert (b"compiling" in done.stderr) == (script is ours)
        return taken

    pairs = [(seconds(ours), seconds(theirs)) for _ in range(3)]
    first, peer = map(median, zip(*pairs, strict=True))
    name = "A process with the first call after an install / one that fits `KMeans`"
    return Figure(name, first / peer, "{:.1f} x", 5, peer=f"{peer:.1f} s")
