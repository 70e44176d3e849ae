"""Where centres start: D^p sampling (Definitions 2.1 and C.2), and two seedings for rules."""

from typing import TYPE_CHECKING

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.control import Run
from cbopt.problem import Geometry

if TYPE_CHECKING:
    from cbopt.clustering.search.batches import Batch

_ALWAYS_CAREFUL = 20  # centres; past these, a run that must stop draws the rest at once


def draw(
    nearest_costs: Floats | None, weights: Floats, count: int, rng: np.random.Generator
) -> Ints:
    """`count` independent rows, each with a chance in proportion to its weighted cost.

    With no centre yet, or when every remaining cost is 0, the chance follows the weight alone.
    """
    if nearest_costs is None or not nearest_costs.any():
        nearest_costs = weights if weights.any() else np.ones(len(weights))
    running = np.cumsum(nearest_costs)
    return np.asarray(np.searchsorted(running, (1 - rng.random(count)) * running[-1]))


def seed_centers(
    points: Floats,
    weights: Floats,
    k: int,
    geometry: Geometry,
    rng: np.random.Generator,
    run: Run,
    trials: int = 3,
) -> Floats:
    """k-means++ for any power: each centre is the best of `trials` draws."""
    nearest = None
    chosen: list[int] = []
    while len(chosen) < k:
        if run.stopped and len(chosen) >= _ALWAYS_CAREFUL:
            chosen.extend(draw(nearest, weights, k - len(chosen), rng))
            break
        rows = draw(nearest, weights, trials, rng)
        costs = geometry.matrix(points, weights, points[rows])
        if nearest is not None:
            costs = np.minimum(costs, nearest[:, None])
        best = np.argmin(np.einsum("ij->j", costs))
        nearest = costs[:, best]
        chosen.append(rows[best])
    return np.array(points[chosen], dtype=np.float64)


def by_demand(batch: "Batch", k: int, rng: np.random.Generator) -> Floats:
    """Centres that each have about the same share of the demands and the service around them."""
    from scipy.spatial import KDTree

    amounts = np.column_stack([batch.service, batch.demands.mean(axis=1)])
    shares = (amounts / np.maximum(amounts.sum(axis=0), 1e-300)).sum(axis=1) + 1e-9 / len(amounts)
    order = KDTree(batch.points, leafsize=4).indices
    running = np.cumsum(shares[order])
    marks = (np.arange(k) + rng.uniform(0.2, 0.8, k)) / k * running[-1]
    return np.array(batch.points[order[np.searchsorted(running, marks)]])


def farthest_first(batch: "Batch", k: int, rng: np.random.Generator) -> Floats:
    """Centres that leave no point more than twice as far away as any must (Gonzalez)."""
    rows, nearest = [int(rng.integers(len(batch.points)))], np.full(len(batch.points), np.inf)
    while len(rows) < k:
        nearest = np.minimum(nearest, ((batch.points - batch.points[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(np.argmax(nearest)))
    return np.array(batch.points[rows])
