"""`method="sampling"`: Algorithms 1 and 4, with no local search mixed in."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from cbopt.assignment import engine
from cbopt.assignment.milp import solve_whole
from cbopt.assignment.scheme import approximate
from cbopt.assignment.screening import quick_bound
from cbopt.clustering.enumerator import Tree
from cbopt.clustering.parts import MemoryParts
from cbopt.clustering.settling import Partition, without_empty_clusters
from cbopt.control import Run
from cbopt.costs import Geometry
from cbopt.validation import Floats, Ints, frozen

_BATCHES = 4  # in each wave; they share the cutoff that the earlier waves left
_LARGEST_BATCH = 256
_THREADED_COSTS = 20_000  # per tuple; below it threads only fight over the interpreter


@dataclass(eq=False)
class _Tally:
    """The best of the tuples tried so far."""

    cutoff: float = math.inf  # the least makespan at a tuple's own centres
    objective: float = math.inf  # the least heaviest load at the clusters' best centres
    labels: Ints | None = None
    centers: Floats | None = None
    counts: Counter[str] = field(default_factory=Counter)

    def absorb(self, other: "_Tally") -> None:
        self.cutoff = min(self.cutoff, other.cutoff)
        self.counts += other.counts
        if other.objective < self.objective:
            self.objective, self.labels, self.centers = other.objective, other.labels, other.centers


def cluster_by_sampling(
    tree: Tree, parts: MemoryParts, run: Run
) -> tuple[Partition, dict[str, Any]]:
    """Algorithm 1 (p = 2) or 4 (p = 1), and an account of its work."""
    plan, tally, walks, size = tree.plan, _Tally(), iter(tree.walks()), 1  # steps 1 and 2
    if parts.count * plan.k < _THREADED_COSTS:
        run = run.phase()
        run.threads = 1
    while tally.objective > 0 and (tally.labels is None or not run.stopped):
        batches = [batch for _ in range(_BATCHES) if (batch := list(islice(walks, size)))]  # step 3
        if not batches:
            break
        for outcome in run.spread(
            _try_tuples, [(tree, batch, tally.cutoff) for batch in batches]
        ):  # step 4
            tally.absorb(outcome)
        run.report("enumerating", tally.objective)
        size = min(2 * size, _LARGEST_BATCH)
    assert tally.labels is not None  # step 5
    assert tally.centers is not None
    best = Partition.measured(parts.with_labels(tally.labels), tally.centers, Geometry(plan.p))
    details: dict[str, Any] = {name: tally.counts[name] for name in ("drawn", "rejected", "solved")}
    details |= {"N": plan.N, "M": plan.M, "repeats": plan.repeats, "log10_size": plan.log10_size}
    return without_empty_clusters(best.recentered(run), run), details


def _try_tuples(task: tuple[Tree, list[int], float], run: Run) -> _Tally:
    tree, walks, cutoff = task
    tally, geometry, weights = _Tally(cutoff), Geometry(tree.plan.p), np.empty(tree.plan.k)
    for centers in (centers for walk in walks for centers in tree.tuples(walk)):
        if run.stopped and tally.cutoff < math.inf:
            break
        costs = frozen(geometry.matrix(tree.points, tree.weights, centers))
        # Within the assignment's own accuracy of the cutoff, a tuple can still win.
        limit = tally.cutoff * (1 + tree.plan.eps / 3)
        hopeless = quick_bound(costs, weights, limit) > limit
        tally.counts.update(["drawn", "rejected" if hopeless else "solved"])
        if not hopeless:
            tally.absorb(_solve(tree, centers, costs, run))
    return tally


def _solve(tree: Tree, centers: Floats, costs: Floats, run: Run) -> _Tally:
    step = run.phase(silent=True)
    step.threads = 1
    accuracy = tree.plan.eps / 3
    if tree.plan.solver == "scheme":
        incumbent = engine.start(costs, step, gap=accuracy / 2)
        approximate(incumbent, accuracy, step)
    else:
        incumbent = engine.start(costs, step)
        if incumbent.makespan > 0:
            solve_whole(incumbent, step)
    parts = MemoryParts.of(tree.points, tree.weights, step).with_labels(incumbent.labels)
    fitted = Partition.measured(parts, centers, Geometry(tree.plan.p)).recentered(step, rough=True)
    step.halt()
    return _Tally(incumbent.makespan, fitted.objective, incumbent.labels, fitted.centers)
