"""The guided order: the list's promising tuples first.

A chain steers each walk down the tree toward the best centres of the clustering that its last tuple
gave. When that gains no more, it draws one centre's subset again somewhere else, and keeps the
change unless it is clearly worse. Points are only ever assigned to tuples of the list.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints, frozen
from cbopt.clustering.distances import squared_distance
from cbopt.clustering.search.seeding import seed_centers
from cbopt.control import Run
from cbopt.control.kernels import (
    below,
    heaviest,
    kernel,
    kernel_helper,
    must_stop,
    raised,
    random_state,
    uniform,
)
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.appraisal import Clustering, appraise
from cbopt.paper.steering import Ranking, Repeat, steer

_CHAINS = 4  # fixed, so that the answer does not depend on the number of threads
_SHORTEST_CHAIN = 50  # tuples; a small budget goes to fewer chains
_FIRST_LEG, _LONGEST_LEG = 32, 256  # tuples
_RANKS = 4  # a point may be assigned to any of so many nearest centres
# Legs take turns to compare tuples by the 8-norm of their loads, which is easier to descend, and
# by the 32-norm, which is nearer to the heaviest load. A cycle of three lets each chain meet both.
_SCORE_DOUBLINGS = (3, 5, 5)
_LEAST_GAIN = 1e-3  # of the score; after a smaller gain, a tuple has settled
_PATIENCE = 4  # a change is given up if so many more gains like its last would not save it
_HEAT = 0.07  # over the root of the number of points: the typical loss that a change may bring
_JUMP_SHARE = 0.4  # of the changes; the others move a centre that is near already
_LONGEST_NUDGE = 0.7  # of the way to the drawn point


class Leg(NamedTuple):
    """The tuples that a chain drew in one go, all from one repeat."""

    repeat: int
    tuples: Floats
    subsets: Ints  # by tuple and centre, M positions in the node's S'
    objectives: Floats  # the heaviest load of each tuple's clustering
    labels: Ints  # of the best of those clusterings
    aims: Floats  # where the chain goes on from

    @property
    def objective(self) -> float:
        return float(self.objectives.min())

    @property
    def best_tuple(self) -> Floats:
        return np.array(self.tuples[self.objectives.argmin()])


def legs(tree: MeanTree, run: Run) -> Iterator[Leg]:
    """Walk the chains side by side, until the budget is spent or the run stops."""
    problem, plan, size = tree.problem, tree.plan, _FIRST_LEG
    left = round(10**plan.log10_size if plan.is_exhaustive else plan.budget)
    streams = range(min(1 + left // _SHORTEST_CHAIN, _CHAINS))
    aims = [
        seed_centers(problem.points, problem.weights, tree.plan.k, problem.geometry, rng, run)
        for rng in (np.random.default_rng([tree.seed, 3, stream]) for stream in streams)
    ]
    numbers = itertools.count()
    while left:
        wave = min(size * len(aims), left)
        lengths = [(wave + chain) // len(aims) for chain in range(len(aims))]
        tasks = [(tree, next(numbers), *each) for each in zip(aims, lengths, strict=True)]
        walked = run.spread(_walk_leg, [task for task in tasks if task[-1]])
        yield from walked
        if run.stopped:
            return
        aims, left, size = [leg.aims for leg in walked], left - wave, min(2 * size, _LONGEST_LEG)


def best_legs(tree: MeanTree, most: int, run: Run) -> tuple[list[Leg], int]:
    """The legs with the best tuples, best first, and the number of tuples that were drawn."""
    best, drawn = list[Leg](), 0
    while not best:  # an interrupted Dask worker hands in nothing
        for leg in legs(tree, run):
            best = sorted([*best, leg], key=lambda each: each.objective)[:most]
            drawn += len(leg.tuples)
            run.report("enumerating", best[0].objective)
            if best[0].objective == 0:
                break
    return best, drawn


def _walk_leg(task: tuple[MeanTree, int, Floats, int], run: Run) -> Leg:
    tree, number, aims, length = task
    problem, plan, count = tree.problem, tree.plan, len(tree.problem.points)
    path = (number % plan.repeats,)
    marks = np.array([1 - tree.rng(path, depth).random(plan.N) for depth in range(plan.k)])
    points, core_steps = frozen(problem.points), plan.core_steps if plan.p == 1 else 0
    repeat = Repeat(
        points, problem.weights, problem.geometry, np.sort(marks), np.argsort(marks), core_steps
    )
    tuples, subsets = np.empty((length, *aims.shape)), np.empty((length, plan.k, plan.M), np.int64)
    objectives, labels = np.empty(length), np.empty(count, np.int64)
    leg = Leg(path[0], tuples, subsets, objectives, labels, aims.copy())
    ranks = min(_RANKS, plan.k), count
    ranking = Ranking(np.zeros(ranks, np.int64), np.empty(ranks))
    found = Clustering(labels.copy(), aims.copy(), np.empty(count), *np.empty((2, plan.k)))
    state = random_state(np.random.default_rng([tree.seed, 4, number]))
    doublings = _SCORE_DOUBLINGS[number % len(_SCORE_DOUBLINGS)]
    done = _walk(repeat, leg, ranking, found, doublings, state, run.flag)
    return leg._replace(tuples=tuples[:done], subsets=subsets[:done], objectives=objectives[:done])


@kernel
def _walk(
    repeat: Repeat,
    leg: Leg,
    ranking: Ranking,
    found: Clustering,
    doublings: int,
    state: Ints,
    flag: Ints,
) -> int:
    """Fill in the leg, and count its tuples. Its aims are those of the tuple that is held."""
    held, aims, chances = leg.aims, leg.aims.copy(), np.empty(len(found.labels))
    heat = _HEAT / math.sqrt(len(found.labels))
    least = to_beat = held_score = previous = np.inf
    for step in range(len(leg.tuples)):
        steer(repeat, aims, leg.tuples[step], leg.subsets[step], ranking)
        appraise(repeat, leg.tuples[step], ranking, found)
        leg.objectives[step] = objective = heaviest(found.loads)
        if objective < least:
            least = objective
            for row in range(len(found.labels)):
                leg.labels[row] = found.labels[row]
        if must_stop(flag):
            return step + 1
        score = _score(found.loads, objective, doublings)
        if score < to_beat:
            to_beat = held_score = score
            _aim_at(found, held)
            _sum_chances(found, objective, chances)
        gain, previous = previous - score, score
        if gain > _LEAST_GAIN * score and score - _PATIENCE * gain < to_beat:
            _aim_at(found, aims)
        else:
            _redraw(repeat.points, chances, held, aims, state)
            to_beat, previous = held_score * (1 - heat * math.log(uniform(state))), np.inf
    return len(leg.tuples)


@kernel_helper
def _score(loads: Floats, objective: float, doublings: int) -> float:
    """A norm of the loads. Unlike the heaviest load, it rewards relief for the second heaviest."""
    total = 0.0
    for load in loads:
        total += raised(load / objective, doublings) if load > 0 else 0.0
    return objective * total ** (0.5**doublings)


@kernel_helper
def _aim_at(found: Clustering, aims: Floats) -> None:
    """The largest cluster comes first, since only the later samples favour remote points."""
    masses = found.masses
    for cluster in range(len(aims)):
        depth = 0
        for other in range(len(aims)):
            is_tied = masses[other] == masses[cluster]
            depth += masses[other] > masses[cluster] or (is_tied and other < cluster)
        for axis in range(aims.shape[1]):
            aims[depth, axis] = found.centers[cluster, axis]


@kernel_helper
def _sum_chances(found: Clustering, objective: float, chances: Floats) -> None:
    """Running sums by which to draw a point that costs much in a heavy cluster."""
    total = 0.0
    for row in range(len(chances)):
        if found.costs[row] > 0:
            total += found.costs[row] * (found.loads[found.labels[row]] / objective) ** 2
        chances[row] = total


@kernel_helper
def _redraw(points: Floats, chances: Floats, held: Floats, aims: Floats, state: Ints) -> None:
    """The held aims, with one of them changed: any one jumps to a drawn point, or one that is near
    that point goes part of the way."""
    mark, row = uniform(state) * chances[-1], 0
    while chances[row] < mark:
        row += 1
    moved, share = below(state, len(held)), 1.0
    if uniform(state) > _JUMP_SHARE:
        share, least = _LONGEST_NUDGE * uniform(state), np.inf
        for center in range(len(held)):
            blurred = squared_distance(points, row, held, center) * uniform(state) ** 2
            if blurred < least:
                moved, least = center, blurred
    for depth in range(len(held)):  # the changed one comes last
        source = moved if depth == len(held) - 1 else depth + (depth >= moved)
        for axis in range(held.shape[1]):
            aims[depth, axis] = held[source, axis]
    for axis in range(held.shape[1]):
        aims[-1, axis] += share * (points[row, axis] - aims[-1, axis])
