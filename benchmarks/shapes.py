"""`cluster` at default effort on real places, many clusters, many dimensions and heavy tails."""

from collections.abc import Iterator
from functools import partial
from statistics import mean, median

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, mixture, timed
from benchmarks.k_means import beside_k_means

SEEDS = range(5)


def measure(data: Data) -> Iterator[Figure]:
    for p in (1, 2):
        cbopt.cluster(mixture(100_000, 2, 0), 40, p=p)
    yield from _real_places(data)
    yield _far_outliers(data)
    yield from _speed(data)
    yield from _time_limits(data)
    yield from _growth()


def _real_places(data: Data) -> Iterator[Figure]:
    ratios = []
    for row in data.table("reference_real.csv"):
        if row["rules"]:
            continue
        (points, weights), k = data.places(row["data"]), int(row["k"])
        settings = {"p": float(row["p"]), "metric": row["metric"], "weights": weights}
        runs = [timed(cbopt.cluster, points, k, seed=seed, **settings) for seed in SEEDS]
        ratios.append([result.objective / float(row["value"]) for result, _ in runs])
        log(row["data"], k, np.round(ratios[-1], 4), f"{median(each for _, each in runs):.2f} s")
    yield Figure("Heaviest load / reference, mean", float(np.mean(ratios)), "{:.4f}", 1.015)
    yield Figure("The same, mean of the worst case", max(map(mean, ratios)), "{:.4f}", 1.015)
    yield Figure("The same, worst run", float(np.max(ratios)), "{:.4f}", 1.05)


def _far_outliers(data: Data) -> Figure:
    ratios = []
    for name, k in (("cities", 25), ("cities", 70), ("cities", 120), ("zipcodes", 35)):
        points, weights = data.places(name)
        solve = partial(cbopt.cluster, points, k, weights=weights, metric="haversine")
        loads = [solve(seed=seed).objective for seed in SEEDS]
        ratios.append(np.divide(loads, min(solve(time_limit=60).objective, *loads)))
        log(name, k, np.round(ratios[-1], 4))
    title = "Far outliers, p = 2: heaviest load / that after 60 s, mean of the worst case"
    worst_run = f"the worst run: {np.max(ratios):.4f}"
    return Figure(title, float(np.mean(ratios, axis=1).max()), "{:.4f}", 1.02, peer=worst_run)


def _speed(data: Data) -> Iterator[Figure]:
    zipcodes, tails = data.places("zipcodes")[0], np.random.default_rng(1).standard_t(2, (10**5, 3))
    for name, points, k in (
        ("zipcodes", zipcodes, 200),
        ("pla85900", data.points("pla85900"), 500),
        ("zipcodes", zipcodes, 1000),
        ("a mixture of 50,000 x 768", mixture(50_000, 768, 12), 64),
        ("Student's t, 100,000 x 3", tails, 20),
        ("Student's t, 100,000 x 3", tails, 50),
    ):
        race = beside_k_means(points, k, range(3))
        title = f"Time / the faster `KMeans(n_init=1)`: {name}, k = {k:,}"
        yield Figure(title, race.over_k_means, "{:.2f} x", 1, peer=race.peers)


def _time_limits(data: Data) -> Iterator[Figure]:
    points = mixture(1_000_000, 2, 12)
    default, seconds = timed(cbopt.cluster, points, 1000)
    hurried, taken = timed(cbopt.cluster, points, 1000, time_limit=seconds / 10)
    yield Figure(
        "1,000,000 x 2, k = 1,000, limit of a tenth of the default's time: load / the default's",
        hurried.objective / default.objective,
        "{:.2f} x",
        1.25,
        peer=f"{taken:.1f} s; the default: {seconds:.1f} s",
    )
    airports, ratios = data.places("airports")[0], []
    for seed in range(3):
        default, seconds = timed(cbopt.cluster, airports, 50, metric="haversine", seed=seed)
        for limit in (1.5 * seconds, 6):
            longer = cbopt.cluster(airports, 50, metric="haversine", seed=seed, time_limit=limit)
            ratios.append(longer.objective / default.objective)
    yield Figure(
        "airports, k = 50, longer limits: worst load / the default's", max(ratios), "{:.4f}", 1
    )


def _growth() -> Iterator[Figure]:
    def seconds(count: int, dimension: int, k: int) -> float:
        points = mixture(count, dimension, 12)
        return median(timed(cbopt.cluster, points, k, seed=seed)[1] for seed in range(3))

    base = seconds(200_000, 8, 20)
    for name, shape in (
        ("n", (2_000_000, 8, 20)),
        ("k", (200_000, 8, 200)),
        ("d", (200_000, 80, 20)),
    ):
        yield Figure(
            f"Time at ten times {name} / 200,000 x 8, k = 20", seconds(*shape) / base, "{:.1f} x"
        )
