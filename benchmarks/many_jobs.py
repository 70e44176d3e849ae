"""`assign` at default effort on generated Gaussian points, with 20 of them as centres."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds, timed
from cbopt.arrays import Floats

SEEDS = range(3)


def instance(count: int, seed: int, *, equal: bool = False) -> Floats:
    points = np.random.default_rng(seed).normal(size=(count, 2))
    return cbopt.cost_matrix(points, points[[0] * 20 if equal else slice(20)], p=2)


def one_pass(costs: Floats) -> Floats:
    return np.asarray((costs * np.linspace(1, 2, 20)).argmin(axis=1))


def measure(data: Data) -> Iterator[Figure]:
    cbopt.assign(instance(200_000, 9))
    for equal, kind in ((False, "distinct"), (True, "equal")):
        gaps = [cbopt.assign(instance(30_000, seed, equal=equal)).gap for seed in SEEDS]
        yield Figure(f"30,000 x 20, {kind} centres: worst gap", max(gaps), "{:.4%}", 0.001)
        gaps, passes = [], []
        for seed in SEEDS:
            result, seconds = timed(cbopt.assign, costs := instance(1_000_000, seed, equal=equal))
            gaps.append(result.gap)
            passes.append(seconds / median_seconds(one_pass, costs, repeats=3))
            log(kind, result, f"{seconds:.2f} s")
        yield Figure(f"1,000,000 x 20, {kind} centres: worst gap", max(gaps), "{:.4%}", 0.0001)
        yield Figure(
            "Its worst time / one `(costs * w).argmin(axis=1)`",
            max(passes),
            "{:.0f} x",
            None if equal else 40,
        )

    costs = instance(1_000_000, 0)
    tracemalloc.start()
    cbopt.assign(costs)
    yield Figure(
        "1,000,000 x 20: extra memory / the matrix",
        tracemalloc.get_traced_memory()[1] / costs.nbytes,
        "{:.2f} x",
        1,
    )
    tracemalloc.stop()

    costs = instance(30_000, 0)
    lp, ours = (
        cbopt.formulations.makespan(costs).relax().solve(),
        median_seconds(cbopt.assign, costs),
    )
    assert lp.status == "optimal"
    yield Figure(
        "30,000 x 20: speed over HiGHS on the plain LP",
        lp.runtime / ours,
        "{:.0f} x",
        least=100,
        peer=f"{lp.runtime:.0f} s",
    )
