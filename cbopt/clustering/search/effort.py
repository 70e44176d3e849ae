"""How much work the search does by default. It depends on the problem's shape alone.

Work is counted in visits on one of two threads. A visit offers one point of the plane to its best
centres, and takes some tens of nanoseconds.
"""

from typing import NamedTuple

import numpy as np

from cbopt.clustering.search.sample import Sample

_CELLS_PER_CLUSTER = 32  # enough to give a cluster its shape
# The work follows that of one run of k-means, which compares every point with every centre. But
# beyond some points to a cluster, more of them make the search no harder.
_VISITS_PER_PAIR, _MOST_POINTS_PER_CLUSTER, _MOST_VISITS_PER_CLUSTER = 0.7, 6000, 120_000
_QUICK_CLUSTER = 60  # with fewer points to a cluster, k-means ends after fewer steps
# Places on the globe come with islands, which above p = 1 are much of the cost. Sharing out their
# centres and their outliers takes more relocations and more regions.
_GLOBE_FACTOR, _GLOBE_REGIONS = 4, 12
# On very large data, the search may still take a third as long as the passes over the points.
_VISITS_PER_POINT, _MOST_POINTS = 3, 4_000_000
# Small problems get more, since whole points make them harder and nobody waits long.
_SMALL_VISITS_PER_CLUSTER, _SMALL_PROBLEM, _TINY_CLUSTER = 300_000, 3000, 20
_SMALL_REGIONS = 2  # and they solve this many times the regions
_FEW_CLUSTERS = 24  # fewer clusters have few good layouts, and need less work
_MANY_CLUSTERS = 64  # above this, chains differ little, and two long ones beat four short ones
_CHAIN_SHARE, _POLISHING_SHARE = 0.7, 0.4  # of the work
_LONG_DESCENT_SHARE = 0.4  # of a chain's work; the rest goes to relocations
# What each step takes on average: rounds over its points, and visits' worth of the interpreter.
_TRIAL_ROUNDS, _REFINING_ROUNDS, _REGION_ROUNDS = 16, 15, 25
_TRIAL_OVERHEAD, _REGION_OVERHEAD = 6000, 60_000
_REGION_CLUSTERS = 14
_POOLED_DIVISOR = 8  # each of the up to twelve chains for a pool gets an eighth of the trials


class Effort(NamedTuple):
    rounds: int  # without a pool, each starts its chains from the best of the one before
    chains: int  # fixed, so that the answer does not depend on the number of threads
    cells: int
    stages: int  # of a chain's long descent
    trials: int  # relocations in each chain
    regions: int  # that are solved again, from each finalist

    @classmethod
    def default(cls, sample: Sample) -> "Effort":
        k, sampled, work = sample.problem.k, len(sample.data.points), _work(sample)
        visit, cells = _visit(sample, sample.searched.points.shape[1]), _CELLS_PER_CLUSTER * k
        stage = 4 * min(sampled, cells) * visit
        trial = _TRIAL_OVERHEAD + _TRIAL_ROUNDS * min(sampled, cells) * visit
        refining = _REFINING_ROUNDS * sampled * visit
        chains = 4 if work > 2 * refining + 80 * trial and k <= _MANY_CLUSTERS else 2
        rounds = 2 if work > chains * (4 * refining + 10 * trial) else 1
        per_chain = _CHAIN_SHARE * work / rounds / (chains / 2)
        stages = int(np.clip(_LONG_DESCENT_SHARE * per_chain / stage, 8, min(10 + k / 2, 120)))
        trials = int(np.clip((per_chain - stages * stage) / trial, 4, 10 * k))
        full_visit = _visit(sample, sample.data.points.shape[1])
        region = _REGION_ROUNDS * min(1, _REGION_CLUSTERS / k) * full_visit
        regions = _POLISHING_SHARE * work / (_REGION_OVERHEAD + sampled * (region + 1 / 8))
        regions *= _SMALL_REGIONS if sampled <= _SMALL_PROBLEM else 1
        if _has_far_islands(sample) and sample.is_whole and k >= _FEW_CLUSTERS:
            regions = max(regions, _GLOBE_REGIONS)
        return cls(rounds, chains, cells, stages, trials, int(regions))

    def for_pool(self) -> "Effort":
        """A pool of clusters gains most from variety, so it gets many short chains."""
        trials = max(self.rounds * self.chains * self.trials // _POOLED_DIVISOR, 4)
        return Effort(3, 4, self.cells, min(self.stages, 12), trials, self.regions // 4)


def _work(sample: Sample) -> float:
    k, (count, dimension) = sample.problem.k, sample.problem.parts.shape
    per_cluster = _VISITS_PER_PAIR * min(count, _MOST_POINTS_PER_CLUSTER * k)
    per_cluster *= min(1, count / k / _QUICK_CLUSTER)
    per_cluster *= _GLOBE_FACTOR if _has_far_islands(sample) else 1
    by_passes = _VISITS_PER_POINT * min(count, _MOST_POINTS) / k
    like_k_means = max(min(per_cluster, _MOST_VISITS_PER_CLUSTER), by_passes) * (1 + dimension / 48)
    smallness = min(1, count / k / _TINY_CLUSTER + 0.1)
    if count > _SMALL_PROBLEM:
        fading = 1 if k > _MANY_CLUSTERS else 3  # many clusters keep gaining from more work
        smallness *= (_SMALL_PROBLEM / count) ** fading * min(1, k / _FEW_CLUSTERS)
    return float(k * max(like_k_means, _SMALL_VISITS_PER_CLUSTER * smallness))


def _has_far_islands(sample: Sample) -> bool:
    return sample.data.geometry.radius > 0 and sample.data.geometry.p > 1


def _visit(sample: Sample, dimension: int) -> float:
    """What a visit costs here, with its share of ranking the centres."""
    ranked = min(sample.problem.k, _MANY_CLUSTERS)
    return (1 if sample.data.geometry.is_means else 1.6) + dimension * (1 + ranked / 16) / 60
