"""The gaps that the knapsack bounds leave under capacities, for free centres and for sites."""

from collections.abc import Iterator

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, timed
from benchmarks.territories import State

SECONDS, SITE_SECONDS, BAND = 30, 8, 0.02
STATES = {"IA_county": (4, 0.1), "OK_county": (5, None)}  # the districts, and the largest gap
SITES = ("SJC1", "SJC3a", "SJC4a")


def measure(data: Data) -> Iterator[Figure]:
    for name, (k, most) in STATES.items():
        state = State.read(data, name, k, BAND)
        rules = [cbopt.Connected(state.pairs), cbopt.Capacity(state.people, within=BAND)]
        result = cbopt.cluster(
            state.points, k, weights=state.people, rules=rules, certify=True, time_limit=SECONDS
        )
        report, seconds = timed(cbopt.verify, result, state.points, rules=rules, strict=True)
        assert report.ok
        log(name, result)
        title = f"{name}, {k} connected districts within {BAND:.0%}, gap at {SECONDS} s"
        yield Figure(title, 1 - result.lower_bound / state.score(result.labels), "{:.1%}", most)
        yield Figure("The same, time to verify", seconds, "{:.1f} s")
    for name in SITES:
        numbers = np.array((data.folder / f"cpmp/{name}.dat").read_text().split(), float)
        table = numbers[2:].reshape(-1, 4)  # a place, its capacity and its demand
        costs, rule = (
            cbopt.cost_matrix(table[:, :2]),
            cbopt.Capacity(table[:, 3], at_most=table[:, 2]),
        )
        result = cbopt.locate(costs, int(numbers[1]), rules=rule, time_limit=SITE_SECONDS)
        assert cbopt.verify(result, costs, rules=rule).ok
        log(name, result)
        yield Figure(f"{name} under its capacities, gap at {SITE_SECONDS} s", result.gap, "{:.1%}")
