"""The penalty search's cycles for a large problem, whose start is good already.

Level loads gain most from a cool annealing of all the groups. Where a few are far heavier than the
rest, sites are in the wrong places, and regions are solved again with a site handed over.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cbopt.arrays import Array, Floats, Ints
from cbopt.control import Run
from cbopt.location.search.groups import SiteGroups
from cbopt.search.chain import CORE_POINTS_PER_GROUP, Chain, anneals_whole, polish
from cbopt.search.chains import Chains
from cbopt.search.choices import LOAD
from cbopt.search.cooling import MOVING_CENTERS, Walker, cool
from cbopt.search.descent import descend
from cbopt.search.groups import Candidate, Groups
from cbopt.search.regions import AnnealedRegions, RegionParameters, solve_regions

_COOL = MOVING_CENTERS._replace(heat=0.15, cooling=8.0, pull=0.33, learning=0.004)
# The heaviest load over the mean, from which a cycle may go to regions, and from which all do.
_UNEVEN = (1.035, 1.07)
# The neighbours of a donor are about as heavy as it is, so it takes many to share its clients.
# Few handovers succeed, so the heaviest group gets many trials before the next one has its turn.
_REGIONS = RegionParameters(donor_size=12, patience=0.997)
_FEW_CLIENTS = 15  # to a group
_STIFFNESSES = np.geomspace(10, 100, 10)
_SETTLING, _SETTLING_STEPS = _COOL._replace(heat=0.05), 40_000
_GROWTH, _CYCLE_SHARE = 3, 0.3  # of a timed cycle: over the last, and of the time that remains
_WORK_PER_CLIENT, _WORK_PER_REGION = 60, 60_000  # of a descent, in steps of annealing


class SiteChains(Chains):
    """Groups keep their usual cycles under a rule that wraps them, under `Connected`, and where
    they have so few clients that prices mislead."""

    def __init__(
        self, starts: Sequence[Groups], offer: Callable[[Ints, Array], bool], run: Run
    ) -> None:
        super().__init__(starts, MOVING_CENTERS, offer, run)
        self.has_own_cycles = (
            isinstance(first := starts[0], SiteGroups)
            and first.graph is None
            and first.points_per_group > _FEW_CLIENTS
        )
        if self.has_own_cycles:
            self.chains = [_SiteChain(it.groups, _COOL, it.rng) for it in self.chains]

    def use_time(self, run: Run) -> None:
        """In few and long cycles, each from the best of all chains. Short ones gain nothing."""
        if not self.has_own_cycles:
            super().use_time(run)
        while not (self.is_done or run.stopped):
            started = run.elapsed
            self._round(run)
            assert self.leader is not None
            self.resume(self.leader)
            wanted = _CYCLE_SHARE * run.remaining / max(run.elapsed - started, 1e-6)
            self.steps = max(self.steps * min(wanted, _GROWTH), _SETTLING_STEPS)


class _SiteChain(Chain):
    def _cycle(self, steps: float, run: Run) -> Candidate:
        groups, rng = self.groups, self.rng
        is_whole = anneals_whole(len(groups.labels), groups.k)
        if self.best is None or self.best.violation:
            has_limits = len(groups.sizes) > 0
            if has_limits or (self.best and rng.random() < 0.5):
                return super()._cycle(steps, run)
        if self.best is None:
            return self._kept(self._cycle_on_core(steps, run))
        groups.resume(self.best)
        groups.list_choices()
        loads = groups.totals[:, LOAD]
        chance = np.interp(loads.max() / (loads.mean() or 1.0), _UNEVEN, (0, 1))
        if rng.random() < max(chance, 0.5 * (run.timed and not is_whole)):
            solve_regions(_DescendedRegions(groups), _REGIONS, steps, 0.0, rng, run)
            return self._kept(groups.judged(groups.labels.copy()))
        if not is_whole:
            return self._kept(self._cycle_on_core(steps, run))
        parameters = self.favoured.varied(rng, self.home)
        return self._rated(cool(Walker(groups), parameters, steps, rng, run), parameters)


class _DescendedRegions(AnnealedRegions):
    """Sweeps by prices come first, which soon show whether a region is worth annealing."""

    def donor(self, rng: np.random.Generator) -> int:
        worth = self.groups.prices[:, LOAD] * self.loads
        return int(np.argsort(worth)[int(self.groups.k * rng.random() ** 3)])

    def solve(
        self, chosen: Ints, hands_over: bool, rng: np.random.Generator, run: Run
    ) -> tuple[float, Floats | None]:
        self.rows = np.flatnonzero(np.isin(self.groups.labels, chosen))
        work, multipliers = (
            _WORK_PER_CLIENT * len(self.rows) + _WORK_PER_REGION,
            self.groups.prices[chosen, LOAD],
        )
        if len(self.rows) == 0:
            return work, None
        region = self.region = self.groups.region(chosen, self.rows)
        region.labels = np.searchsorted(chosen, self.groups.labels[self.rows])
        region.prices[:, LOAD] = multipliers / multipliers.mean()
        if hands_over:
            region.shake(rng)
        descend(region, _STIFFNESSES, rng, run)
        region.list_choices()
        if region.level > self.loads[chosen].max():
            return work, None
        if anneals_whole(len(self.rows), len(chosen)):
            region.resume(cool(Walker(region), _SETTLING, _SETTLING_STEPS, rng, run))
        else:
            polish(core := region.core(CORE_POINTS_PER_GROUP), _SETTLING_STEPS, rng, run)
            region.labels[core.rows] = core.labels
        region.list_choices()
        return 2 * work, None if region.violations.any() else region.totals[:, LOAD]

    def adopt(self, chosen: Ints) -> None:
        mean = self.groups.prices[chosen, LOAD].mean()
        super().adopt(chosen)
        self.groups.prices[chosen, LOAD] = mean * self.region.prices[:, LOAD]
