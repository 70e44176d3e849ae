"""The gaps that `certify` proves in four dimensions or more."""

from collections import Counter
from collections.abc import Iterator
from statistics import mean, median

import numpy as np
from sklearn.cluster import KMeans

import cbopt
from benchmarks.common import Data, Figure, log, mixture, timed
from cbopt.arrays import Floats

_MOST_MEAN_GAP, _MOST_GAP = 0.1, 0.15


def measure(data: Data) -> Iterator[Figure]:
    gaps, floors, kinds = {}, {}, Counter[str]()
    for path in sorted((data.folder / "mssc").glob("*.txt")):
        points = np.loadtxt(path, skiprows=1)
        for k in range(3, 7) if points.shape[1] >= 4 else ():
            case, result = f"{path.stem}, k = {k}", _certified(path.stem, points, k, 30)
            gaps[case], floors[case] = result.gap, max(_floor(points, result), 0.0)
            kinds["proved" if result.status == "optimal" else f"`{result.certificate.kind}`"] += 1
    name = f"`certify` at 30 s, {len(gaps)} mssc cases"
    for label, summary, most in (
        ("mean", mean, _MOST_MEAN_GAP),
        ("median", median, None),
        ("worst", max, _MOST_GAP),
    ):
        peer = f"any bound on the total: {summary(floors.values()):.1%} or more"
        yield Figure(f"{name}: {label} gap", summary(gaps.values()), "{:.1%}", most, peer=peer)
    for case, gap in gaps.items():
        if gap > _MOST_GAP:
            yield Figure(f"Of those, {case}", gap, "{:.1%}", _MOST_GAP)
    for kind, count in kinds.most_common():
        yield Figure(f"Of those, {kind}", count, "{}")

    digits = data.points("digits")
    for seconds, most in ((30, None), (180, 0.06)):
        gap = _certified("digits", digits, 10, seconds).gap
        yield Figure(f"digits, k = 10, at {seconds} s", gap, "{:.1%}", most)

    points = mixture(100_000, 16, seed=0)
    result = _certified("mixture", points, 10, 60)
    yield Figure("100,000 x 16 generated points, k = 10, at 60 s", result.gap, "{:.1%}")
    yield Figure("`verify` on that result", timed(cbopt.verify, result, points)[1], "{:.1f} s")


def _certified(name: str, points: Floats, k: int, seconds: float) -> cbopt.Result:
    result = cbopt.cluster(points, k, certify=True, time_limit=seconds, threads=1)
    assert cbopt.verify(result, points).ok, name
    log(name, result.certificate.kind, result)
    return result


def _floor(points: Floats, result: cbopt.Result) -> float:
    """The gap that no bound on the total cost can close, since k-means reaches that total."""
    k = len(result.loads)
    return float(
        1 - KMeans(k, n_init=10, random_state=0).fit(points).inertia_ / k / result.objective
    )
