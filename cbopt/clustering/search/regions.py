"""Polishing: solve the region about a heavy cluster again, with whole points.

A region may hand a centre over from a light region. The work of a trial is the same at any k.
"""

import copy

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.clustering.search.balancing import rebalance
from cbopt.clustering.search.coarsening import WeightedPoints
from cbopt.clustering.search.descent import Clustering, Schedule, by_value, descend
from cbopt.clustering.search.relocation import Relocations
from cbopt.control import Run
from cbopt.control.kernels import random_state

REGION = 7  # a cluster and its neighbours in the plane
_DESCENT = Schedule(stages=5, rounds=3, first_stiffness=2.0, last_stiffness=30.0)
_REBALANCING_EFFORT = 0.25
_POWER = 24  # a region is better if the sum of its loads to this power falls
_RELOCATING_SHARE, _HANDOVER_SHARE = 0.6, 0.6  # of the trials, and of those that relocate
_HEAVY_NOISE, _LIGHT_NOISE, _SHAPE_NOISE = 0.01, 0.5, 0.3  # on logarithms
_TRIALS_PER_LOSSES = 30  # the removal losses take a pass over all the points


def polish(
    data: WeightedPoints,
    start: Clustering,
    trials: int,
    goal: float,
    rng: np.random.Generator,
    run: Run,
) -> Clustering:
    """Solve regions again, until the heaviest load is down to `goal`. Never worse."""
    best = current = start
    k, may_relocate = len(start.centers), data.grains.max() < np.inf  # an anchor holds its centre
    for trial in range(trials):
        if run.stopped or best.value <= goal:
            break
        if may_relocate and trial % _TRIALS_PER_LOSSES == 0:
            losses = Relocations(data, current).losses
        middles = [np.argmax(current.loads * rng.lognormal(0, _HEAVY_NOISE, k))]
        relocates = may_relocate and rng.random() < _RELOCATING_SHARE
        if relocates and rng.random() < _HANDOVER_SHARE:
            middles.append(np.argmin(losses * rng.lognormal(0, _LIGHT_NOISE, k)))
        size = REGION if len(middles) == 2 else int(rng.integers(REGION, 2 * REGION))
        inside = _around(current.centers, np.array(middles), size, rng)
        current = _solved_again(data, current, inside, relocates, rng, run)
        best = min(best, current, key=by_value)
    return best


def _around(centers: Floats, middles: Ints, size: int, rng: np.random.Generator) -> Bools:
    inside = np.zeros(len(centers), bool)
    for middle in middles:
        squared = np.square(centers - centers[middle]).sum(axis=1)
        inside[np.argsort(squared * rng.lognormal(0, _SHAPE_NOISE, len(centers)))[:size]] = True
    inside[middles] = True
    return inside


def _solved_again(
    data: WeightedPoints,
    whole: Clustering,
    inside: Bools,
    relocates: bool,
    rng: np.random.Generator,
    run: Run,
) -> Clustering:
    """`whole`, with the clusters `inside` replaced if a trial improves on them."""
    rows, clusters = np.flatnonzero(inside[whole.labels]), np.flatnonzero(inside)
    loads, labels = whole.loads[clusters], (np.cumsum(inside) - 1)[whole.labels[rows]]
    region, heaviest = data.taken(rows), loads.max()
    known = Clustering(
        whole.centers[clusters], whole.multipliers[clusters], labels, loads, heaviest
    )
    if relocates:
        start = Relocations(region, known).drawn(rng, 1)
    else:
        start = known.start._replace(multipliers=np.sqrt(known.multipliers))
    found = descend(region, start, _DESCENT, random_state(rng), run, heaviest)
    if found.value >= heaviest:
        return whole
    found = rebalance(region, found.start, rng, run, _REBALANCING_EFFORT)
    before, after = (np.minimum(each / heaviest, 2) ** _POWER for each in (loads, found.loads))
    if after.sum() >= before.sum():
        return whole
    centers, multipliers, labels, loads, _ = copy.deepcopy(whole)
    centers[clusters], multipliers[clusters] = found.centers, found.multipliers
    labels[rows], loads[clusters] = clusters[found.labels], found.loads
    return Clustering(centers, multipliers, labels, loads, loads.max())
