"""The paper's pipeline: the enumerator, its pool, the black boxes and the configuration LP."""

import itertools
import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds, mixture, timed
from cbopt.arrays import Floats
from tests.oracles import least_cluster_load

_SETS = ("s1", "s3", "a1")


def measure(data: Data) -> Iterator[Figure]:
    yield from _against_brute_force()
    yield from _against_auto(data)
    yield from _pool(data)
    yield from _black_boxes(data)
    yield from _configuration(data)


def _drawn(points: Floats, count: int, seed: int) -> Floats:
    return np.asarray(np.random.default_rng(seed).permutation(points)[:count])


def _against_auto(data: Data) -> Iterator[Figure]:
    sets, ratios, seconds = {name: data.points(name) for name in _SETS}, [], []
    for name, count, k, p in itertools.product(_SETS, (50, 500, 5000), (3, 8, 15), (1, 2)):
        for seed in range(5):
            points = _drawn(sets[name], count, seed)
            sampled = cbopt.cluster(points, k, p=p, method="sampling", seed=seed)
            ratios.append(sampled.objective / cbopt.cluster(points, k, p=p, seed=seed).objective)
            seconds.append(sampled.runtime)
        log(f"{name}, {len(points)} points, k = {k}, p = {p}:", np.round(ratios[-5:], 3))
    title = "Sampling / auto on s1, s3 and a1: 50 to 5,000 points, k = 3 to 15, p = 1 and 2"
    yield Figure(f"{title}, mean", statistics.mean(ratios), "{:.3f}", 1.03)
    yield Figure(f"The worst of those {len(ratios)} runs", max(ratios), "{:.3f}", 1.10)
    yield Figure("The slowest of them", max(seconds), "{:.1f} s", 10)


def _pool(data: Data) -> Iterator[Figure]:
    ratios = []
    for name in _SETS:
        points = _drawn(data.points(name), 500, 0)
        pooled = cbopt.sampling.locate_on_pool(points, 8, time_limit=20)
        ratios.append(pooled.objective / cbopt.cluster(points, 8).objective)
    yield Figure("The pool in 20 s / auto, 500 points, k = 8, worst", max(ratios), "{:.3f}", 1.10)


def _configuration(data: Data) -> Iterator[Figure]:
    points = _drawn(data.points("s1"), 100, 0)
    instances = [data.costs("pmed2"), *(cbopt.cost_matrix(points, p=p) for p in (1, 2))]
    runs = [timed(cbopt.relaxations, costs, 10) for costs in instances]
    title = "Relaxations of pmed2 and of s1, 100 clients and sites, k = 10, slowest"
    yield Figure(title, max(seconds for _, seconds in runs), "{:.1f} s", 30)
    for name in ("lp", "strengthened", "configuration"):
        share = statistics.mean(values[name] / values["best"] for values, _ in runs)
        yield Figure(f"Their mean `{name}` bound / the best solution", share, "{:.3f}")

    agreeing = 0
    for seed in range(20):
        costs, k = np.random.default_rng(seed).integers(1, 30, (7, 5)), 2 + seed % 3
        enumerated = cbopt.formulations.configuration(costs, k).solve().objective
        agreeing += abs(cbopt.relaxations(costs, k)["configuration"] - enumerated) < 1e-6
    title = "Of 20 generated instances, configuration bounds equal to enumeration"
    yield Figure(title, int(agreeing), "{:d}", least=20)


def _against_brute_force() -> Iterator[Figure]:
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

    nine = np.random.default_rng(0).normal(size=(9, 2))
    slowest = max(
        median_seconds(partial(cbopt.cluster, p=p, method="sampling"), nine, 3) for p in (1, 2)
    )
    yield Figure("Sampling on nine generated points, k = 3", slowest, "{:.2f} s", 0.3)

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


def _black_boxes(data: Data) -> Iterator[Figure]:
    published, alphas = data.table("orlib-pmed/optima.csv"), []
    cases = [
        (data.costs(row["instance"]), int(row["p"]), 1, "precomputed") for row in published[:20]
    ]
    cases += [(data.points("u1060"), k, p, "euclidean") for k in (10, 50) for p in (1, 2)]
    for table, k, p, metric in cases:
        result = cbopt.bicriteria(table, k, 0.5, p=p, metric=metric, black_box="certified")
        alphas.append(result.details["alpha"] if cbopt.verify(result, table).ok else np.inf)
    title = "Certified and rechecked alpha on pmed1 to pmed20 and u1060, worst"
    yield Figure(title, max(alphas), "{:.3f}", 1.05)

    matched = 0
    for row in published[:5]:
        solution = cbopt.formulations.p_median(data.costs(row["instance"]), int(row["p"])).solve()
        matched += solution.status == "optimal" and solution.objective == int(row["pmedian_opt"])
    yield Figure("Of pmed1 to pmed5, p-median optima as published", matched, "{:d}", least=5)
