"""Solving a few groups at a time: a heavy one and its neighbours, perhaps with a light region that
can hand a centre over. A search of all the groups would spend most of its steps elsewhere.
"""

from typing import NamedTuple, Protocol

import numpy as np

from cbopt.arrays import Floats, Ints, sums_by
from cbopt.control import Run
from cbopt.search.choices import LOAD
from cbopt.search.cooling import MOVING_CENTERS, Walker, cool
from cbopt.search.groups import Groups

MANY_GROUPS = 60
_STEPS_PER_POINT, _MOST_STEPS = 500, 150_000  # for annealing one region


class RegionParameters(NamedTuple):
    sizes: tuple[int, int] = (5, 12)  # the range of the number of groups about the heavy one
    donor_size: int = 4  # the number of groups about the one that may give up its centre
    handover_share: float = 0.5  # of the trials, which include such a donor
    patience: float = 0.98  # after a trial in vain, the heavy group counts as this much lighter
    power: float = 12  # a new solution is kept if the sum of its loads to this power falls


class Regions(Protocol):
    """A solution whose regions can be solved apart from the rest."""

    loads: Floats
    may_relocate: bool

    def around(self, group: int, count: int, rng: np.random.Generator) -> Ints:
        """Up to `count` groups: this one and its neighbours."""

    def donor(self, rng: np.random.Generator) -> int:
        """A group whose centre is little needed."""

    def solve(
        self, chosen: Ints, hands_over: bool, rng: np.random.Generator, run: Run
    ) -> tuple[float, Floats | None]:
        """Solve the chosen groups again. It returns the work, and their loads unless it failed."""

    def adopt(self, chosen: Ints) -> None:
        """Keep what `solve` has just found."""


def solve_regions(
    regions: Regions,
    parameters: RegionParameters,
    work: float,
    goal: float,
    rng: np.random.Generator,
    run: Run,
) -> None:
    """Go on until the work is spent or the heaviest load is down to `goal`. It never rises."""
    loads, discounts = regions.loads, np.ones(len(regions.loads))
    while work > 0 and not run.stopped and loads.max() > max(goal, 0):
        heavy = int(np.argmax(loads * discounts))
        chosen = np.sort(regions.around(heavy, int(rng.integers(*parameters.sizes)), rng))
        if hands_over := regions.may_relocate and rng.random() < parameters.handover_share:
            light = regions.around(regions.donor(rng), parameters.donor_size, rng)
            chosen = np.union1d(chosen, light)
        spent, found = regions.solve(chosen, hands_over, rng, run)
        work, heaviest = work - spent, loads[chosen].max()
        discounts[heavy] *= parameters.patience
        if found is None or found.max() > heaviest or heaviest == 0:
            continue
        before, after = ((each / heaviest) ** parameters.power for each in (loads[chosen], found))
        if after.sum() < before.sum():
            regions.adopt(chosen)
            discounts[chosen] = 1.0


def improve_regions(groups: Groups, steps: float, rng: np.random.Generator, run: Run) -> None:
    """Anneal regions for about `steps`. The labels must meet the limits, and will still do so."""
    solve_regions(AnnealedRegions(groups), RegionParameters(), steps, 0.0, rng, run)


class AnnealedRegions:
    may_relocate = True

    def __init__(self, groups: Groups) -> None:
        groups.list_choices()
        self.groups, self.loads = groups, groups.totals[:, LOAD]

    def around(self, group: int, count: int, rng: np.random.Generator) -> Ints:
        """The neighbours are the groups that most members could go to, and then theirs."""
        groups, choices, chosen = self.groups, self.groups.choices, np.array([group])
        for _ in range(2):
            rows = np.flatnonzero(np.isin(groups.labels, chosen))
            is_listed = choices.regrets[rows] < np.inf
            ranks = np.nonzero(is_listed)[1]
            weights = rng.uniform(0.5, 1, len(ranks)) / (1 + ranks)
            votes = sums_by(choices.groups[rows][is_listed], weights, groups.k)
            votes[chosen] = np.inf
            chosen = np.argsort(-votes, kind="stable")[: min(count, np.count_nonzero(votes))]
        return chosen

    def donor(self, rng: np.random.Generator) -> int:
        return int(np.argsort(self.loads)[int(self.groups.k * rng.random() ** 3)])

    def solve(
        self, chosen: Ints, hands_over: bool, rng: np.random.Generator, run: Run
    ) -> tuple[float, Floats | None]:
        self.rows = np.flatnonzero(np.isin(self.groups.labels, chosen))
        steps = min(_STEPS_PER_POINT * len(self.rows), _MOST_STEPS)
        work = max(steps, _MOST_STEPS / 10)  # the interpreter takes so long for the smallest region
        if steps == 0:
            return work, None
        region = self.region = self.groups.region(chosen, self.rows)
        region.labels = np.searchsorted(chosen, self.groups.labels[self.rows])
        if hands_over:
            region.shake(rng)
        found = cool(Walker(region), MOVING_CENTERS.varied(rng, MOVING_CENTERS), steps, rng, run)
        if found.violation:
            return work, None
        region.resume(found)
        region.list_choices()
        return work, region.totals[:, LOAD]

    def adopt(self, chosen: Ints) -> None:
        groups, region = self.groups, self.region
        groups.adopt(region, chosen)
        groups.labels[self.rows], groups.totals[chosen] = chosen[region.labels], region.totals
