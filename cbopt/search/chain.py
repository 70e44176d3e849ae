"""One chain of cooling cycles, each of which starts from what the ones before have found."""

import math

import numpy as np

from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.search.cooling import Parameters, Walker, cool
from cbopt.search.descent import descend, stiffness_for
from cbopt.search.groups import Candidate, Groups
from cbopt.search.regions import MANY_GROUPS, improve_regions

CORE_POINTS_PER_GROUP = 60  # larger groups anneal only so many of their points
_RESUMING_CHANCE, _SHAKING_CHANCE = 0.7, 0.5  # of a cycle's starting from the best, and shaken
_CORE_ROUNDS = 6
_NEAR = 0.002  # an excess that the annealing of a few points may remove
DOUBTFUL_SHARE = 0.04  # of a large group; about how far a sample misjudges its sums
_CORE_PARAMETERS = Parameters(heat=0.05, learning=0.0003, drift=0.0001, ambition=0.6)


def anneals_whole(points: int, k: int) -> bool:
    return points <= 2 * CORE_POINTS_PER_GROUP * k


def polish(core: Groups, steps: float, rng: np.random.Generator, run: Run) -> None:
    """Level the loads and meet the limits, where the prices are nearly right already."""
    stiffness, before = stiffness_for(core), core.prices.copy()
    descend(core, np.geomspace(stiffness, stiffness / 3, _CORE_ROUNDS), rng, run)
    prices = core.prices.copy()
    # Stiffer steps remove the last violation. They distort the prices, which are restored below.
    descend(
        core, np.geomspace(stiffness, max(core.points_per_group / 3, 3), _CORE_ROUNDS), rng, run
    )
    if core.violations.max(initial=0) > max(_NEAR, 20 / core.points_per_group):
        core.prices[:] = (
            before  # the core was too small to meet the limits, so its prices are noise
        )
        return
    core.prices[:] = prices
    if len((inner := core.core(CORE_POINTS_PER_GROUP)).rows):
        core.labels[inner.rows] = cool(Walker(inner), _CORE_PARAMETERS, steps, rng, run).labels


class Chain:
    def __init__(self, groups: Groups, parameters: Parameters, rng: np.random.Generator) -> None:
        self.groups, self.rng, self.home, self.favoured = groups, rng, parameters, parameters
        self.best: Candidate | None = None
        self.is_fresh = True  # whether the groups are still as they were given
        self.misses = 0  # cycles on a core that have not met the rules, each of which widens it
        self.record = (math.inf, math.inf)  # what a cycle must reach for its parameters to be kept

    def cycle(self, steps: float, run: Run) -> Candidate:
        """The chain's best, after one more cycle.

        The first cycle does not look at a best that came from elsewhere, so that it starts from the
        groups as they were given. The better of the two is kept.
        """
        known, self.best = self.best, None if self.is_fresh else self.best
        self.is_fresh = False
        found = self._cycle(steps, run)
        return self._kept(known or found)

    def _cycle(self, steps: float, run: Run) -> Candidate:
        groups, rng = self.groups, self.rng
        if not anneals_whole(len(groups.labels), groups.k):
            found = self._cycle_on_core(steps, run)
        elif (
            self.best and self.best.violation == 0 and groups.has_regions and groups.k > MANY_GROUPS
        ):
            groups.resume(self.best)
            improve_regions(groups, steps, rng, run)
            found = groups.judged(groups.labels.copy())
        else:
            parameters = self.favoured.varied(rng, self.home) if self.best else self.home
            if self.best and rng.random() < _RESUMING_CHANCE:
                groups.resume(self.best)
            if self.best and rng.random() < _SHAKING_CHANCE:
                groups.shake(rng)
            return self._rated(cool(Walker(groups), parameters, steps, rng, run), parameters)
        return self._kept(found)

    def walker(self, run: Run) -> Walker:
        return Walker(self.groups)

    def _rated(self, found: Candidate, parameters: Parameters) -> Candidate:
        if found.rank() <= self.record:
            self.favoured, self.record = parameters, found.rank()
        else:  # the record fades, so that one lucky cycle does not fix the parameters for good
            self.record = (self.record[0], 1.002 * self.record[1])
        return self._kept(found)

    def _kept(self, found: Candidate) -> Candidate:
        self.best = min(found, self.best or found, key=Candidate.rank)
        return self.best

    def _cycle_on_core(self, steps: float, run: Run) -> Candidate:
        groups = self.groups
        if self.best and self.best.violation == 0:
            groups.resume(self.best)
        if self.best:
            groups.move_centers(0.0, random_state(self.rng))
        self.misses = self.misses + 1 if self.best and self.best.violation else 0
        count = max(CORE_POINTS_PER_GROUP, DOUBTFUL_SHARE * groups.points_per_group)
        core = groups.core(int(count * 3 ** min(self.misses, 4)))
        polish(core, steps, self.rng, run)
        groups.labels[core.rows], groups.prices[:] = core.labels, core.prices
        return groups.judged(groups.labels.copy())
