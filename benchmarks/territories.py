"""Connected districts against the reference values, a published plan and GerryChain."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import cbopt
from benchmarks.common import Data, Figure, log
from cbopt.arrays import Floats, Ints
from tests import tiny_rules

SECONDS, ILLINOIS_SECONDS = 20, 60
BESIDE_GERRYCHAIN = {"IA_county": 4, "NM_tract": 3, "IN_tract": 9}
TINY_INSTANCES = 200
_KM_PER_DEGREE = 111.195


class State(NamedTuple):
    """Census units on a plane, to be split into k districts within a band about the mean."""

    ids: pd.Index
    points: Floats
    people: Floats
    pairs: Ints
    k: int
    band: float | None

    @classmethod
    def read(cls, data: Data, name: str, k: int, band: float | None) -> "State":
        units = pd.read_csv(data.folder / f"districts/{name}.units.csv", index_col="id")
        edges = pd.read_csv(data.folder / f"districts/{name}.edges.csv")
        plane = np.column_stack([units.lon * np.cos(np.radians(units.lat.mean())), units.lat])
        pairs = np.column_stack([units.index.get_indexer(edges[end]) for end in "ab"])
        people = units.population.to_numpy(float)
        return cls(units.index, _KM_PER_DEGREE * plane, people, pairs, k, band)

    def heaviest(self, labels: Ints) -> float:
        masses = np.bincount(labels, self.people)
        centers = np.array([np.bincount(labels, self.people * it) / masses for it in self.points.T])
        squares = ((self.points - centers.T[labels]) ** 2).sum(axis=1)
        return float(np.bincount(labels, self.people * squares).max())

    def score(self, labels: Ints) -> float:
        """The heaviest load of a valid plan, or else inf. It uses nothing of cbopt."""
        if len(labels) == 0:
            return math.inf
        inner = self.pairs[labels[self.pairs[:, 0]] == labels[self.pairs[:, 1]]]
        graph = coo_array((np.ones(len(inner)), inner.T), (len(labels), len(labels)))
        is_whole = connected_components(graph, directed=False)[0] == len(set(labels)) == self.k
        deviation = abs(np.bincount(labels, self.people) * self.k / self.people.sum() - 1).max()
        return (
            self.heaviest(labels) if is_whole and deviation <= (self.band or math.inf) else math.inf
        )

    def log_heaviest(self, labels: Ints) -> float:
        return math.log(self.heaviest(labels))

    def cut_edges(self, labels: Ints, budget: float | None = None) -> float:
        """With a budget, inf unless the plan is valid and within it."""
        if budget and not self.score(labels) <= budget * (1 + 1e-9):
            return math.inf
        return int((labels[self.pairs[:, 0]] != labels[self.pairs[:, 1]]).sum())

    def cut_edges_and_overload(self, budget: float, labels: Ints) -> float:
        """A score that leads an optimiser into the budget, and then to fewer cut edges."""
        overload = max(self.heaviest(labels) / budget - 1, 0)
        return math.log(self.cut_edges(labels)) + (0.2 + 3 * overload if overload else 0)


def measure(data: Data) -> Iterator[Figure]:
    yield from _references(data)
    yield from _illinois(data)
    for name, k in BESIDE_GERRYCHAIN.items():
        ours, state = _solved(data, name, k, 0.01)[0], State.read(data, name, k, 0.01)
        theirs = min(map(state.score, by_gerrychain(state, state.log_heaviest)))
        assert theirs < math.inf
        title = f"{name} within 1% at {SECONDS} s, heaviest load / GerryChain's"
        yield Figure(title, ours / theirs, "{:.4f}", 1.0, peer="the better of two optimisers")
    posing = tiny_rules.connected_instance
    faults = [fault for seed in range(TINY_INSTANCES) for fault in tiny_rules.faults(seed, posing)]
    log(*faults)
    title = f"Wrong answers on {TINY_INSTANCES} tiny generated instances"
    yield Figure(title, len(faults), "{:.0f}", 0)


def _references(data: Data) -> Iterator[Figure]:
    ratios = []
    for row in data.table("reference_real.csv"):
        rule, _, band = row["rules"].partition("+")
        if rule == "connected":
            found = _solved(data, row["data"], int(row["k"]), float(band) if band else None)[0]
            ratios.append(found / float(row["value"]))
    yield Figure("Connected cases that break a rule", ratios.count(math.inf), "{:.0f}", 0)
    title = f"Connected cases at {SECONDS} s, heaviest load / reference, mean"
    yield Figure(title, mean(ratios), "{:.4f}", 1.0)
    yield Figure("The same, worst", max(ratios), "{:.4f}", 1.01)


def _illinois(data: Data) -> Iterator[Figure]:
    case = ("IL_tract", 18, 0.005)
    state, (ours, first) = State.read(data, *case), _solved(data, *case, ILLINOIS_SECONDS)
    published = state.heaviest(published_plan(data, "IL_tract", state))
    title = "IL_tract, 18 districts within 0.5%, first valid plan"
    yield Figure(title, first, "{:.1f} s", ILLINOIS_SECONDS)
    title = f"The same at {ILLINOIS_SECONDS} s, heaviest load / the published plan's"
    yield Figure(title, ours / published, "{:.4f}", 1.0, peer="a plan of least total inertia")


def published_plan(data: Data, name: str, state: State) -> Ints:
    """That of least total inertia."""
    plan = pd.read_csv(
        data.folder / f"districts/{name}.plan_inertia_contiguous.csv", index_col="id"
    )
    return plan.district[state.ids].to_numpy() - 1


@cache
def _solved(
    data: Data, name: str, k: int, band: float | None, seconds: float = SECONDS
) -> tuple[float, float]:
    """The heaviest load, and when the first valid plan was found."""
    state = State.read(data, name, k, band)
    rules: list[Any] = [cbopt.Connected(state.pairs)]
    rules += [cbopt.Capacity(state.people, within=band)] if band else []
    result = cbopt.cluster(state.points, k, weights=state.people, rules=rules, time_limit=seconds)
    assert cbopt.verify(result, state.points, rules=rules).ok
    log(name, band, result)
    times = [step.seconds for step in result.history if step.objective < math.inf]
    return state.score(result.labels), min(times, default=math.inf)


def by_gerrychain(state: State, score: Callable[[Ints], float]) -> list[Ints]:
    """It works on one core, so two of its optimisers run side by side, and give a plan each."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        optimised = partial(_optimised, state, score, SECONDS)
        return list(pool.map(optimised, ("short bursts", "annealing")))


def _optimised(state: State, score: Callable[[Ints], float], seconds: float, method: str) -> Ints:
    """ReCom steps that lower the score. The clock starts after the first valid plan."""
    import networkx as nx
    from gerrychain import Graph, Partition
    from gerrychain.optimization import SingleMetricOptimizer
    from gerrychain.proposals import recom
    from gerrychain.updaters import Tally

    def labels_of(plan: Any) -> Ints:
        return np.array([plan.assignment[unit] for unit in range(len(state.people))])

    graph = nx.Graph()
    graph.add_nodes_from((unit, {"people": it}) for unit, it in enumerate(state.people.tolist()))
    graph.add_edges_from(state.pairs.tolist())
    updaters = {
        "people": Tally("people"),
        "score": lambda plan: score(labels_of(plan)),
    }
    start = Partition.from_random_assignment(
        Graph.from_networkx(graph), state.k, state.band, "people", updaters, rng=0
    )
    step = partial(
        recom, pop_col="people", pop_target=state.people.sum() / state.k, epsilon=state.band
    )
    search = SingleMetricOptimizer(step, [], start, lambda plan: plan["score"], False, rng=0)
    if method == "short bursts":
        plans = search.short_bursts(5, 10**9)
    else:
        plans = search.simulated_annealing(
            10**9, search.linear_jumpcycle_beta_function(0, 300, 700), 50
        )
    end = time.perf_counter() + seconds
    for _ in plans:
        if time.perf_counter() > end:
            break
    return labels_of(search.best_part)
