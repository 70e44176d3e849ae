"""Capacities against the reference values, beside HiGHS, CP-SAT and k-means-constrained."""

import math
from collections.abc import Iterator
from statistics import mean

import numpy as np

import cbopt
from benchmarks.common import Data, Figure, log, median_seconds, mixture, timed
from cbopt import Capacity
from cbopt.arrays import Floats
from tests import tiny_rules

SECONDS = 10
TINY_INSTANCES = 1000


def measure(data: Data) -> Iterator[Figure]:
    rows = [row for row in data.table("reference_real.csv") if row["rules"] == "capacity"]
    references = {
        problem: {row["data"]: float(row["value"]) for row in rows if row["problem"] == problem}
        for problem in ("locate", "assign")
    }
    yield from _sites(data, references["locate"])
    yield from _agents(data, references["assign"])
    yield from _many_points()
    yield from _equal_sizes(data)
    faults = [fault for seed in range(TINY_INSTANCES) for fault in tiny_rules.faults(seed)]
    log(*faults)
    yield Figure("Wrong answers on 1,000 tiny generated instances", len(faults), "{:.0f}", 0)


def _sites(data: Data, references: dict[str, float]) -> Iterator[Figure]:
    ratios = [_located(data, name, SECONDS).objective / value for name, value in references.items()]
    yield Figure("SJC sites at 10 s, heaviest load / reference, mean", mean(ratios), "{:.4f}", 1.0)
    yield Figure("The same, worst", max(ratios), "{:.4f}", 1.015)
    steps = _located(data, "p3038_600", 30).history
    first = min((step.seconds for step in steps if step.objective < math.inf), default=math.inf)
    yield Figure("p3038_600, first solution that meets the capacities", first, "{:.1f} s", 30)


def _located(data: Data, name: str, seconds: float) -> cbopt.Result:
    numbers = _numbers(data, f"cpmp/{name}.dat")
    table = numbers[2:].reshape(-1, 4)
    costs, rule = cbopt.cost_matrix(table[:, :2]), Capacity(table[:, 3], at_most=table[:, 2])
    result = cbopt.locate(costs, int(numbers[1]), rules=rule, time_limit=seconds)
    assert cbopt.verify(result, costs, rules=rule).ok
    log(name, result)
    return result


def _agents(data: Data, references: dict[str, float]) -> Iterator[Figure]:
    ratios, gaps = [], []
    for name, reference in references.items():
        numbers = _numbers(data, f"gap/{name}.txt")
        agents = int(numbers[0])
        costs, uses = numbers[2:-agents].reshape(2, agents, -1).transpose(0, 2, 1)
        rule = Capacity(uses, at_most=numbers[-agents:])
        result = cbopt.assign(costs, rules=rule, time_limit=SECONDS)
        assert cbopt.verify(result, costs, rules=rule).ok
        log(name, reference, result)
        ratios.append(result.objective / reference)
        model = cbopt.formulations.makespan(costs, rules=rule)
        peers = [_whole_gap(model, backend) for backend in ("highs", "cpsat")]
        peer = "HiGHS {:.2%}, CP-SAT {:.2%}".format(*peers)
        title = f"Proved gap at 10 s, {name}"
        gaps.append(Figure(title, result.gap, "{:.2%}", min(peers), peer=peer))
    yield Figure(
        "`gap` agents at 10 s, heaviest load / reference, mean", mean(ratios), "{:.4f}", 1.0
    )
    yield Figure("The same, worst", max(ratios), "{:.4f}", 1.015)
    yield from gaps


def _whole_gap(model: cbopt.Model, backend: str) -> float:
    """The costs are whole, so a peer's bound is rounded up as ours is."""
    solution = model.solve(backend, time_limit=SECONDS)
    if not solution.has_values:
        return 1.0
    objective = round(solution.objective)
    return (objective - math.ceil(max(solution.bound, 0) - 1e-6)) / objective


def _many_points() -> Iterator[Figure]:
    cbopt.cluster(mixture(100_000, 2, 0), 20, rules=Capacity(within=0.1))  # loads the kernels
    ratios = []
    for seed in range(3):
        points = mixture(1_000_000, 2, seed)
        free = timed(cbopt.cluster, points, 20)[1]
        result, seconds = timed(cbopt.cluster, points, 20, rules=Capacity(within=0.1))
        assert len(result.loads) == 20
        assert cbopt.verify(result, points).ok
        log(seed, free, seconds, result)
        ratios.append(seconds / free)
    title = "1,000,000 x 2 generated points within 10%, time over that without, worst of 3"
    yield Figure(title, max(ratios), "{:.1f} x", 4)


def _equal_sizes(data: Data) -> Iterator[Figure]:
    from k_means_constrained import KMeansConstrained

    points, k = data.points("usa13509"), 20
    least = len(points) // k
    peer = KMeansConstrained(k, size_min=least, size_max=least + 1, n_init=1, random_state=0)
    labels, peer_seconds = timed(peer.fit_predict, points)
    heaviest = max(np.sum(labels == at) * points[labels == at].var(axis=0).sum() for at in range(k))

    def solve() -> cbopt.Result:
        return cbopt.cluster(points, k, rules=Capacity(at_least=least, at_most=least + 1))

    title = "Equal sizes on usa13509, heaviest load / k-means-constrained's"
    yield Figure(title, solve().objective / heaviest, "{:.2f}", 1.0)
    share, peer_time = median_seconds(solve) / peer_seconds, f"{peer_seconds:.1f} s for one start"
    yield Figure("The same, time", share, "{:.3f} x", 0.1, peer=peer_time)


def _numbers(data: Data, name: str) -> Floats:
    return np.array((data.folder / name).read_text().split(), float)
