"""The global search: relocate centres, descend, and keep the outcome if it is better."""

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.clustering.distances import center_of, rank_centers
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, Start, by_value, descend, measured
from cbopt.clustering.search.parameters import RELOCATION, TRIAL
from cbopt.clustering.search.recombination import ClusterPool
from cbopt.control import Run
from cbopt.control.kernels import random_state


def iterate(
    data: WeightedPoints,
    start: Clustering,
    trials: int,
    pool: ClusterPool | None,
    rng: np.random.Generator,
    run: Run,
) -> Clustering:
    """Iterated local search. Early trials are kept even if they are worse, by up to 1 / k."""
    state, best, current, moves = random_state(rng), start, start, None
    for trial in range(trials):
        if run.stopped or best.value <= 0:
            break
        moves, tolerance = moves or Relocations(data, current), 1 - trial / trials
        to_beat = current.value + tolerance * rng.random() * best.value / len(start.centers)
        found = descend(
            data, moves.drawn(rng), TRIAL.varied(rng) if pool else TRIAL, state, run, to_beat
        )
        if pool:
            pool.add(measured(data, found.start))
        if found.value < to_beat:
            current, moves, best = found, None, min(best, found, key=by_value)
    return best


class Relocations:
    """The moves from one clustering: a centre that is little needed goes to a heavy cluster."""

    def __init__(self, data: WeightedPoints, clustering: Clustering) -> None:
        self.data, self.clustering = data, clustering
        centers, multipliers, labels, loads, _ = clustering
        k, (p, radius) = len(centers), data.geometry
        ranks = rank_centers(data.points, data.spreads, centers, np.ones(k), radius)[:2]
        (nearest, next_nearest), (first, second) = center_of(ranks, k), ranks.view(np.float64)
        self.fallbacks, self.nearest = np.where(nearest == labels, next_nearest, nearest), first
        self.chances = data.weights * first ** (p / 2) + 1e-300
        usual = np.average(loads, weights=np.minimum(multipliers, 1.0))
        fallback_costs = data.weights * np.where(nearest == labels, second, first) ** (p / 2)
        self.losses = self._removal_losses(fallback_costs, usual)
        shortfall = loads / (loads.max() + 1e-300) - 1
        self.gains = multipliers * loads * np.exp(RELOCATION.greed * shortfall) + 1e-300
        excessive = np.count_nonzero(loads > RELOCATION.excessive * usual)
        self.most_moves = min(excessive + k / RELOCATION.clusters_per_move, k / 4)

    def drawn(self, rng: np.random.Generator, count: int | None = None) -> Start:
        """`count` centres moved, none of them next to another."""
        centers, multipliers = self.clustering.centers.copy(), self.clustering.multipliers.copy()
        labels = self.clustering.labels.copy()
        count = count or 1 + int(rng.random() * self.most_moves)
        noise = RELOCATION.wild_noise if rng.random() < RELOCATION.wild_share else RELOCATION.noise
        losses, gains = (self.losses, self.gains) * rng.lognormal(0, noise, (2, len(centers)))
        for _ in range(count):
            target = donor = losses.argmin()
            if count > 1 or rng.random() > RELOCATION.nearby_share:
                gains[donor] = 0
                target = gains.argmax()
            members, leaving = np.flatnonzero(labels == target), labels == donor
            if len(members) == 0 or losses[donor] == np.inf:
                break
            chosen = members[np.argmax(self.chances[members] / rng.exponential(size=len(members)))]
            labels[leaving] = fallbacks = self.fallbacks[leaving]
            centers[donor] = self.data.points[chosen]
            labels[self._drawn_to(chosen, members)] = labels[chosen] = donor
            multipliers[fallbacks] = np.maximum(multipliers[fallbacks], 0.5)
            multipliers[donor] = multipliers[target] = min(multipliers[target], 1.0)
            losses[fallbacks] = losses[donor] = losses[target] = np.inf
            gains[target] = 0
            self.losses[donor] *= RELOCATION.discouragement
            self.gains[target] /= RELOCATION.discouragement
        return Start(centers, np.sqrt(multipliers), labels)

    def _removal_losses(self, fallback_costs: Floats, usual: float) -> Floats:
        """For each centre, how the multiplied loads grow if its points go to their next centres."""
        _, multipliers, labels, loads, _ = self.clustering
        k, prices, rooms = len(loads), multipliers[self.fallbacks], np.maximum(usual - loads, 0.0)
        losses = np.bincount(labels, prices * fallback_costs, k) - multipliers * loads
        # A centre that moves toward its new members halves what they cost.
        stuck = np.bincount(labels, fallback_costs * (prices < RELOCATION.slack), k) / 2
        totals = np.bincount(labels, fallback_costs, k) + 1e-300
        room = np.bincount(labels, fallback_costs * rooms[self.fallbacks], k) / totals
        losses += RELOCATION.overflow_penalty * np.maximum(stuck - room, 0.0)
        return np.asarray(np.maximum(losses, 0.0) + usual / 10)

    def _drawn_to(self, chosen: int, members: Ints) -> Ints:
        offsets = self.data.points[members] - self.data.points[chosen]
        squared = np.einsum("ij,ij->i", offsets, offsets) + self.data.spreads[members]
        return np.asarray(members[squared <= self.nearest[members]])
