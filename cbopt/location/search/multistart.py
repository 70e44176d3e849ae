"""`method="auto"`: chains of site swaps, whose best sitings go to the assignment engine."""

import math
from functools import partial
from itertools import count

import numpy as np

from cbopt.arrays import Ints, column_loads, frozen
from cbopt.assignment.methods import rounded_lp
from cbopt.assignment.search.annealing import anneal
from cbopt.control import Run
from cbopt.control.kernels import random_state
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.search.lookup import ceiling_of
from cbopt.location.search.swaps import Siting, SwapStage, anneal_sites

_CHAINS = 4  # fixed, so that the answer does not depend on the number of threads
_DEFAULT_WORK = 5e7  # cost entries read by one chain


class SiteSearch:
    def __init__(self, incumbent: SiteIncumbent) -> None:
        self.incumbent, self.problem, self.round = incumbent, incumbent.problem, 0
        self.costs, ceiling = self.problem.costs, ceiling_of(self.problem.effective)
        if ceiling < math.inf:
            self.costs = frozen(np.minimum(self.costs, ceiling))
        clients, sites = self.costs.shape
        work_per_trial = clients * (20 * self.problem.k + sites / 8)
        self.trials = int(np.clip(_DEFAULT_WORK / work_per_trial, 10, 20 * sites))
        self._assigned: set[bytes] = set()

    def advance(self, run: Run, effort: float = 1.0) -> None:
        """One round: every chain walks, half of them from the best incumbent so far."""
        incumbent = self.incumbent
        self.round += 1
        chains = range(max(_CHAINS, run.workers.threads) if run.timed else _CHAINS)
        if len(self.problem.fixed) == self.problem.k or self.problem.k == self.costs.shape[1]:
            sitings = [self._nearest(incumbent.padded(self.problem.fixed))]
        else:
            outcomes = run.workers.map(partial(self._chain, effort, run), chains)
            sitings = [each for pair in outcomes for each in pair]
        sitings.sort(key=lambda siting: siting.loads.max())
        incumbent.offer(sitings[0].labels, sitings[0].sites)
        unseen = {np.sort(each.sites).tobytes(): each for each in sitings[::-1]}
        promising = [each for key, each in unseen.items() if key not in self._assigned][::-1][:2]
        self._assigned.update(np.sort(each.sites).tobytes() for each in promising)
        for siting, labels in zip(
            promising, run.workers.map(partial(self._assign, run), promising), strict=True
        ):
            incumbent.offer(labels, siting.sites)

    def start_from(self, sites: Ints, run: Run) -> None:
        """Let the assignment engine and then a cool chain improve on sites found elsewhere."""
        current = self._nearest(self.incumbent.padded(sites))
        best, fixed = current.copy(), len(self.problem.fixed)
        self.incumbent.offer(self._assign(run, current), current.sites)
        if fixed < self.problem.k < self.costs.shape[1]:
            state = random_state(run.rng(21, self.round))
            anneal_sites(
                self.costs, fixed, SwapStage(5, 0.02, self.trials), current, best, state, run.flag
            )
            self.incumbent.offer(self._assign(run, best), best.sites)

    def use_time(self, run: Run) -> None:
        for turn in count(1):
            if run.stopped or self.incumbent.closed:
                return
            self.advance(run, min(1.4**turn, 12))

    def _chain(self, effort: float, run: Run, chain: int) -> tuple[Siting, Siting]:
        incumbent, rng = self.incumbent, run.rng(5, self.round, chain)
        resumes = chain % 2 and len(incumbent.sites)
        current = self._nearest(incumbent.padded(incumbent.sites) if resumes else self.seeded(rng))
        best, trials = current.copy(), int(effort * self.trials)
        # The more clients share a site, the stiffer the potential that they can follow.
        stiffest = int(np.clip(math.log2(len(self.costs) / self.problem.k) + 1, 4, 6)) + int(
            rng.integers(2)
        )
        heat = 0.1 * math.exp(rng.normal(0, 0.5))
        fixed = len(self.problem.fixed)
        for stage in (
            SwapStage(stiffest - 1, heat, trials),
            SwapStage(stiffest, heat / 2, trials // 2),
        ):
            anneal_sites(self.costs, fixed, stage, current, best, random_state(rng), run.flag)
        return best, current

    def seeded(self, rng: np.random.Generator) -> Ints:
        """Sites that are cheapest for clients drawn in proportion to what they now pay."""
        sites = list(self.problem.fixed)
        paid = self.costs[:, sites].min(axis=1, initial=self.costs.max())
        while len(sites) < self.problem.k:
            offers = self.costs[np.argmax(paid / rng.exponential(size=len(paid)))].copy()
            offers[sites] = np.inf
            sites.append(np.argmin(offers))
            paid = np.minimum(paid, self.costs[:, sites[-1]])
        return np.array(sites, np.int64)

    def _nearest(self, sites: Ints) -> Siting:
        labels = self.costs[:, sites].argmin(axis=1)
        return Siting(sites, labels, column_loads(self.costs[:, sites], labels))

    def _assign(self, run: Run, siting: Siting) -> Ints:
        assignment = self.problem.at_sites(siting.sites)
        if run.stopped or np.isinf(assignment.costs.min(axis=1)).any():
            return siting.labels
        step = run.for_subproblem()
        schedule = rounded_lp(assignment, step, cutoff=self.incumbent.objective)
        schedule.offer(siting.labels)
        anneal(schedule, step, steps=1e6 if run.timed else 3e5, stream=self.round)
        return schedule.labels
