"""The gaps that `certify` proves in four dimensions or more."""

from collections.abc import Iterator
from statistics import mean, median

import numpy as np
from sklearn.cluster import KMeans

import cbopt
from benchmarks.common import Data, Figure, log, mixture, timed
from cbopt.arrays import Floats


def measure(data: Data) -> Iterator[Figure]:
    gaps, floors = [], []
    for path in sorted((data.folder / "mssc").glob("*.txt")):
        points = np.loadtxt(path, skiprows=1)
        for k in range(3, 7) if points.shape[1] >= 4 else ():
            result = _certified(path.stem, points, k, 30)
            gaps.append(result.gap)
            floors.append(min(_floor(points, result), result.gap))
    name = f"`certify` at 30 s, {len(gaps)} mssc cases"
    for label, summary, most in (
        ("mean", mean, 0.1),
        ("median", median, None),
        ("worst", max, 0.15),
    ):
        peer = f"imbalance alone: {summary(floors):.1%}"
        yield Figure(f"{name}: {label} gap", summary(gaps), "{:.1%}", most, peer=peer)

    digits = data.points("digits")
    for seconds, most in ((30, None), (180, 0.06)):
        gap = _certified("digits", digits, 10, seconds).gap
        yield Figure(f"digits, k = 10, at {seconds} s", gap, "{:.1%}", most)

    points = mixture(100_000, 16, seed=0)
    result = _certified("mixture", points, 10, 60)
    yield Figure("100,000 x 16 generated points, k = 10, at 60 s", result.gap, "{:.1%}")
    yield Figure("`verify` on that result", timed(cbopt.verify, result, points)[1], "{:.1f} s")


def _certified(name: str, points: Floats, k: int, seconds: float) -> cbopt.Result:
    result = cbopt.cluster(points, k, certify=True, time_limit=seconds)
    assert cbopt.verify(result, points).ok
    log(name, result.certificate.kind, result)
    return result


def _floor(points: Floats, result: cbopt.Result) -> float:
    """The gap that no bound on the total cost can close, since k-means reaches that total."""
    k = len(result.loads)
    return float(
        1 - KMeans(k, n_init=10, random_state=0).fit(points).inertia_ / k / result.objective
    )
