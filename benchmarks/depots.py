"""`assign` at default effort where a few far, heavy places dwarf the rest."""

from collections.abc import Iterator
from statistics import mean

import cbopt
from benchmarks.common import Data, Figure, log
from cbopt.arrays import Floats

SEEDS = range(5)


def depot_costs(data: Data) -> Iterator[tuple[Floats, float]]:
    """Each case's costs, and its best known load."""
    for row in data.table("reference_depots.csv"):
        places, weights = data.places(row["data"])
        depots, p = places[list(map(int, row["sites"].split()))], float(row["p"])
        costs = cbopt.cost_matrix(places, depots, p=p, metric="haversine", weights=weights)
        yield costs, float(row["value"])


def measure(data: Data) -> Iterator[Figure]:
    excesses, seconds = [], []
    for costs, best in depot_costs(data):
        results = [cbopt.assign(costs, seed=seed) for seed in SEEDS]
        assert cbopt.verify(results[0], costs).ok
        excesses += [result.objective / best - 1 for result in results]
        seconds += [result.runtime for result in results]
        log(costs.shape, *(f"{each:.2%}" for each in excesses[-len(SEEDS) :]))
    title = "Excess over the best known, 6 sets of generated depots and 5 seeds, mean"
    yield Figure(title, mean(excesses), "{:.2%}", 0.005)
    yield Figure("The same, worst", max(excesses), "{:.2%}", 0.02)
    yield Figure("The same, longest time", max(seconds), "{:.1f} s")
