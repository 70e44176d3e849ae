"""What comes after the heaviest load: waste, realignment and cut edges."""

import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context
from statistics import mean
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import cbopt
from benchmarks.common import Data, Figure, log, timed
from benchmarks.depots import depot_costs
from benchmarks.territories import BESIDE_GERRYCHAIN, SECONDS, State, by_gerrychain, published_plan
from cbopt.arrays import Floats
from tests import tiny_plans

TINY_INSTANCES = 1000
MILP_SECONDS = 15
SEEDS = range(3)


def measure(data: Data) -> Iterator[Figure]:
    yield from _waste(data)
    yield from _realignment(data)
    yield from _cut_edges(data)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        faults = list(chain(*pool.map(tiny_plans.faults, range(TINY_INSTANCES), chunksize=20)))
    log(*faults)
    title = f"Wrong answers on {TINY_INSTANCES:,} tiny generated instances"
    yield Figure(title, len(faults), "{:.0f}", 0)


def _waste(data: Data) -> Iterator[Figure]:
    ratios, over_bounds, seconds = [], [], np.zeros(2)
    for costs, solve in _depots_and_stores(data):
        solve()  # loads what it needs
        result, with_total = timed(solve)
        with patch("cbopt.api.solving.lower_second"):
            wasteful, without = timed(solve)
        least, bound = least_total(costs, result, solve.keywords.get("rules"))
        ratios.append(result.total / least)
        over_bounds.append(result.total / bound)
        seconds += with_total, without
        log(costs.shape, f"{ratios[-1]:.4f}, was {wasteful.total / least:.4f}", with_total, without)
    title = "Total / a MILP's at the same heaviest load and centres, mean of 7"
    peer = f"over its bound: {mean(over_bounds):.4f}"
    yield Figure(title, mean(ratios), "{:.4f}", 1.005, peer=peer)
    peer = f"over its bound: {max(over_bounds):.4f}"
    yield Figure("The same, worst", max(ratios), "{:.4f}", 1.02, peer=peer)
    yield Figure(
        "Their time / that without lowering the total", np.divide(*seconds), "{:.2f} x", 1.2
    )


def _depots_and_stores(data: Data) -> Iterator[tuple[Floats, Any]]:
    for costs, _ in depot_costs(data):
        yield costs, partial(cbopt.assign, costs)
    table = pd.read_csv(next(data.folder.glob("real/SF_network*")), dtype={"DestinationName": str})
    distances = table.pivot_table("distance", "DestinationName", "name").to_numpy()
    people = table.groupby("DestinationName").demand.first().to_numpy(float)
    costs, rule = distances * people[:, None], cbopt.Capacity(people, at_most=200_000)
    yield costs, partial(cbopt.locate, costs, 5, rules=rule)


def least_total(costs: Floats, result: cbopt.Result, rules: Any) -> tuple[float, float]:
    """The total that HiGHS reaches from the result at its heaviest load and centres, and the bound
    that it proves."""
    scale, k = 1e3 / result.objective, len(result.loads)
    scaled = np.where(costs <= result.objective, costs * scale, np.inf)[:, result.sites]
    model = cbopt.formulations.makespan(scaled, rules=rules, max_load=1e3 * (1 + 1e-9))
    start = {"x": np.eye(k)[result.labels], "T": 1e3}
    solution = model.solve(time_limit=MILP_SECONDS, warm_start=start)
    return solution.objective / scale, solution.bound / scale


def _realignment(data: Data) -> Iterator[Figure]:
    stores = pd.read_csv(data.folder / "real/stores_with_a_plan.csv")
    for row in data.table("reference_moves.csv"):
        rule, ratios = cbopt.Moves(stores.today, int(row["moves"])), []
        for seed in SEEDS:
            result = cbopt.cluster(stores[["x", "y"]], int(row["k"]), rules=rule, seed=seed)
            assert (result.labels != stores.today).sum() <= int(row["moves"])
            ratios.append(result.objective / float(row["value"]))
        log(row["moves"], *ratios, f"{result.runtime:.1f} s")
        title = f"Stores within {row['moves']} moves: heaviest load / reference, worst of 3 seeds"
        yield Figure(title, max(ratios), "{:.4f}", 1.0)


def _cut_edges(data: Data) -> Iterator[Figure]:
    for name, k in BESIDE_GERRYCHAIN.items():
        state = State.read(data, name, k, 0.01)
        published = published_plan(data, name, state)
        budget = state.heaviest(published)
        rules = [cbopt.Connected(state.pairs), cbopt.Capacity(state.people, within=0.01)]
        options = {"weights": state.people, "rules": rules, "time_limit": SECONDS}
        result = cbopt.cluster(state.points, k, max_load=budget, then="cut_edges", **options)
        ours = state.cut_edges(result.labels, budget)
        title, theirs = f"{name} at {SECONDS} s: cut edges", state.cut_edges(published)
        peer = f"{ours:.0f} against {theirs:.0f}"
        yield Figure(f"{title} / the published plan's", ours / theirs, "{:.3f}", 0.9, peer=peer)
        plans = by_gerrychain(state, partial(state.cut_edges_and_overload, budget))
        theirs = min(state.cut_edges(plan, budget) for plan in plans)
        peer = f"GerryChain: {theirs:.0f}" if theirs < math.inf else "none within the budget"
        yield Figure("The same / GerryChain's", ours / theirs, "{:.3f}", 1.0, peer=peer)
