"""The paper's algorithms: the enumerator's accuracy and growth, and the exact black box."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, median_seconds, mixture
from tests.oracles import least_cluster_load


def measure(data: Data) -> Iterator[Figure]:
    ratios = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        k, p = 2 + seed % 2, 1 + seed // 2 % 2
        points = rng.normal(size=(rng.integers(6, 13), rng.integers(2, 4)))
        ratios.append(
            cbopt.cluster(points, k, p=p, method="sampling", eps=0.1, seed=seed).objective
            / least_cluster_load(points, k, p)
        )
    yield Figure(
        "Of 100 generated instances, within 1.1 of brute force",
        sum(ratio <= 1.1 for ratio in ratios),
        "{:d}",
        least=95,
    )
    yield Figure("The worst of them / brute force", max(ratios), "{:.3f}")

    for p in (2, 1):
        solve = partial(
            cbopt.cluster, k=3, p=p, method="sampling", profile=cbopt.sampling.Profile(budget=500)
        )
        small, large = (
            median_seconds(solve, mixture(count, 2, 0), repeats=3) for count in (10_000, 100_000)
        )
        yield Figure(
            f"Time for 100,000 points / 10,000, same budget, p = {p}", large / small, "{:.1f} x", 12
        )

    matched = 0
    for row in data.table("orlib-pmed/optima.csv")[:5]:
        solution = cbopt.formulations.p_median(data.costs(row["instance"]), int(row["p"])).solve()
        matched += solution.status == "optimal" and solution.objective == int(row["pmedian_opt"])
    yield Figure("Of pmed1 to pmed5, p-median optima as published", matched, "{:d}", least=5)
