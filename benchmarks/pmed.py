"""`locate` on all 40 pmed instances, with each file's p as k, and on a few with real costs."""

from collections.abc import Iterator
from statistics import mean

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log
from cbopt.arrays import Floats

SECONDS = 30
REAL_VALUED = (5, 9, 13, 20, 24)
JITTER = 0.05  # each real cost is the whole one times a random factor this close to 1


def measure(data: Data) -> Iterator[Figure]:
    results = {number: _solved(*_instance(data, number)) for number in range(1, 41)}
    gaps = [result.gap for result in results.values()]
    proved = sum(result.status == "optimal" for result in results.values())
    yield Figure(f"Proved gap at {SECONDS} s, mean of 40", mean(gaps), "{:.1%}", 0.05)
    yield Figure("The same, worst", max(gaps), "{:.1%}", 0.15)
    yield Figure("Proved optimal", proved, "{:.0f}", least=12)

    real_gaps = []
    for number in REAL_VALUED:
        costs, k = _instance(data, number)
        factors = np.random.default_rng(number).uniform(1 - JITTER, 1 + JITTER, costs.shape)
        real_gaps.append(_solved(costs * factors, k).gap)
    whole = f"whole costs: {mean(results[number].gap for number in REAL_VALUED):.1%}"
    name = f"Real costs, mean gap of {len(REAL_VALUED)}"
    yield Figure(name, mean(real_gaps), "{:.1%}", 0.05, peer=whole)
    yield Figure("The same, worst", max(real_gaps), "{:.1%}", 0.15)

    for number, result in results.items():
        size = f"n = {len(result.labels)}, k = {len(result.loads)}"
        found = f"objective {result.objective:g}, bound {result.lower_bound:g}"
        yield Figure(f"pmed{number} ({size}): {found}", result.gap, "{:.1%}")


def _instance(data: Data, number: int) -> tuple[Floats, int]:
    header = (data.folder / "orlib-pmed" / f"pmed{number}.txt").read_text().split(maxsplit=3)
    return data.costs(f"pmed{number}"), int(header[2])


def _solved(costs: Floats, k: int) -> cbopt.Result:
    result = cbopt.locate(costs, k, time_limit=SECONDS, threads=1)
    assert cbopt.verify(result, costs).ok
    log(len(costs), k, result)
    return result
