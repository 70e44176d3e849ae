"""`locate` on thousands of sites, with costs that are not held. Each run has a process of its own,
so that its peak memory is its own."""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds, timed
from cbopt.problem import Geometry

SITES, NEAR_SITES = 5_000, 60
GLOBE = Geometry.named("haversine", 1)


class Outcome(NamedTuple):
    objective: float
    bound: float  # as `verify` rechecked it
    seconds: float
    gigabytes: float
    lateness: float  # the time over the limit plus a tenth and a second

    @property
    def gap(self) -> float:
        return 1 - self.bound / self.objective


def measure(data: Data) -> Iterator[Figure]:
    totals = data.table("tsplib/p_median_optima.csv")
    yardsticks = {(it["instance"], it["p"]): float(it["lp_bound"]) / int(it["p"]) for it in totals}
    outcomes, loads, bounds = [], [], []
    for row in data.table("reference_sites.csv"):
        outcomes.append(outcome := _apart(data, row["data"], int(row["k"]), 30))
        loads.append(outcome.objective / float(row["value"]))
        bounds.append(outcome.bound / yardsticks[row["data"], row["k"]])
    yield Figure("TSPLIB at 30 s, load / snapped centres, mean", mean(loads), "{:.4f}", 0.99)
    yield Figure("The same, worst", max(loads), "{:.4f}", 1.0)
    yield Figure("Rechecked bound / published LP bound, worst", min(bounds), "{:.4f}", least=0.98)
    yield Figure("Their peak memory", max(it.gigabytes for it in outcomes), "{:.2f} GB", 1)

    places = data.places("zipcodes")[0]
    k_means = median_seconds(KMeans(50, n_init=1, random_state=0).fit, places)
    one, ten = (_apart(data, name, 50, None) for name in ("postal codes", "tenfold"))
    name, peer = "Postal codes, k = 50, default effort / one KMeans run", f"{k_means:.2f} s"
    yield Figure(name, one.seconds / k_means, "{:.1f} x", 20, peer=peer)
    yield Figure("Time at ten times the clients", ten.seconds / one.seconds, "{:.1f} x", 12)
    yield Figure("Memory at ten times the clients", ten.gigabytes / one.gigabytes, "{:.1f} x", 12)

    for name, k, seconds, gap, gigabytes in (
        ("postal codes", 50, 120, 0.06, 1),
        ("pla85900", 1000, 300, 0.12, 2),
        ("sparse", 500, 60, 0.15, 1),
    ):
        outcomes.append(outcome := _apart(data, name, k, seconds))
        yield Figure(f"Gap of {name}, k = {k:,}, at {seconds} s", outcome.gap, "{:.1%}", gap)
        yield Figure("Its peak memory", outcome.gigabytes, "{:.2f} GB", gigabytes)

    outcomes.append(_apart(data, "dense", 50, 3))
    lateness = max(it.lateness for it in outcomes)
    yield Figure("Time / (limit + 10% + 1 s), worst", lateness, "{:.2f}", 1)


def _apart(data: Data, name: str, k: int, seconds: float | None) -> Outcome:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        outcome = pool.submit(_solved, data, name, k, seconds).result()
    log(name, k, outcome)
    return outcome


def _solved(data: Data, name: str, k: int, limit: float | None) -> Outcome:
    # This loads the kernels, which a process does once.
    cbopt.locate(cbopt.Distances(np.random.default_rng(0).random((2500, 2))), 5)
    costs = _costs(data, name)
    result, seconds = timed(cbopt.locate, costs, k, time_limit=limit)
    report = cbopt.verify(result, costs, strict=True)
    assert report.ok
    unit = 1 if sys.platform == "darwin" else 1024
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    lateness = seconds / (1.1 * limit + 1) if limit else 0.0
    return Outcome(result.objective, report.rechecked_bound, seconds, gigabytes, lateness)


def _costs(data: Data, name: str) -> Any:
    """The postal codes have a random 5,000 of them as sites, in each of their forms."""
    if name not in ("postal codes", "tenfold", "sparse", "dense"):
        return cbopt.Distances(data.points(name))
    places, rng = data.places("zipcodes")[0], np.random.default_rng(0)
    sites = places[rng.choice(len(places), SITES, replace=False)]
    if name == "dense":
        return cbopt.cost_matrix(rng.permutation(places)[:20_000], sites, metric="haversine")
    if name == "sparse":
        chords, columns = KDTree(GLOBE.embed(sites)).query(GLOBE.embed(places), NEAR_SITES)
        starts = NEAR_SITES * np.arange(len(places) + 1)
        stored = GLOBE.cost(chords.ravel() ** 2), columns.ravel(), starts
        return csr_array(stored, (len(places), SITES))
    if name == "tenfold":  # generated: ten clients within some kilometres of each code
        places = places.repeat(10, axis=0) + rng.normal(0, 0.02, (10 * len(places), 2))
    return cbopt.Distances(places, sites, metric="haversine")
