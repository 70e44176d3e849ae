"""`method="auto"`: chains of site swaps, whose best layouts go to the assignment engine."""

import math
from functools import partial
from itertools import count

import numpy as np

from cbopt.assignment import engine
from cbopt.assignment.annealing import anneal
from cbopt.compiled import random_state
from cbopt.control import Run
from cbopt.costs import column_loads
from cbopt.location.plan import Plan
from cbopt.location.swaps import Layout, walk
from cbopt.validation import Floats, Ints, frozen

_CHAINS = 4
_DEFAULT_WORK = 5e7  # cost entries read by one chain


class SiteSearch:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.round = plan, 0
        costs = plan.costs
        if costs.max() == np.inf:  # a forbidden pair costs more than any allowed solution
            penalty = 2 * costs.max(axis=1, where=np.isfinite(costs), initial=0).sum() or 1.0
            costs = frozen(np.minimum(costs, penalty))
        self.costs = costs
        clients, sites = costs.shape
        self.trials = int(
            np.clip(_DEFAULT_WORK / (clients * (20 * plan.k + sites / 8)), 10, 20 * sites)
        )
        self._assigned: set[bytes] = set()

    def advance(self, run: Run, effort: float = 1.0) -> None:
        """One round: every chain walks, half of them from the best plan so far."""
        plan = self.plan
        self.round += 1
        chains = range(max(_CHAINS, run.threads) if run.timed else _CHAINS)
        if len(plan.fixed) == plan.k or plan.k == self.costs.shape[1]:
            layouts = [self._nearest(plan.padded(plan.fixed))]
        else:
            layouts = [
                each for pair in run.map(partial(self._chain, effort, run), chains) for each in pair
            ]
        layouts.sort(key=lambda layout: layout.loads.max())
        plan.offer(layouts[0].sites, layouts[0].labels)
        unseen = {np.sort(each.sites).tobytes(): each for each in layouts[::-1]}
        promising = [each for key, each in unseen.items() if key not in self._assigned][::-1][:2]
        self._assigned.update(np.sort(each.sites).tobytes() for each in promising)
        for layout, labels in zip(
            promising, run.map(partial(self._assign, run), promising), strict=True
        ):
            plan.offer(layout.sites, labels)

    def use_time(self, run: Run) -> None:
        for turn in count(1):
            if run.stopped or self.plan.closed:
                return
            self.advance(run, min(1.4**turn, 12))

    def _chain(self, effort: float, run: Run, chain: int) -> tuple[Layout, Layout]:
        plan, rng = self.plan, run.rng(5, self.round, chain)
        resumes = chain % 2 and len(plan.sites)
        current = self._nearest(plan.padded(plan.sites) if resumes else self._seeded(rng))
        best, trials = current.copy(), int(effort * self.trials)
        # The more clients share a site, the stiffer the potential that they can follow.
        stiffest = int(np.clip(math.log2(len(self.costs) / plan.k) + 1, 4, 6)) + int(
            rng.integers(2)
        )
        heat = 0.1 * math.exp(rng.normal(0, 0.5))
        stages = [(stiffest - 1, heat, trials), (stiffest, heat / 2, trials // 2)]
        for doublings, stage_heat, stage_trials in stages:
            walk(
                self.costs,
                len(plan.fixed),
                current,
                best,
                doublings,
                stage_heat,
                stage_trials,
                random_state(rng),
                run.flag,
            )
        return best, current

    def _seeded(self, rng: np.random.Generator) -> Ints:
        """Sites that are cheapest for clients drawn in proportion to what they now pay."""
        sites = list(self.plan.fixed)
        paid = (
            self.costs[:, sites].min(axis=1)
            if sites
            else np.full(len(self.costs), self.costs.max())
        )
        while len(sites) < self.plan.k:
            offers = self.costs[np.argmax(paid / rng.exponential(size=len(paid)))].copy()
            offers[sites] = np.inf
            sites.append(np.argmin(offers))
            paid = np.minimum(paid, self.costs[:, sites[-1]])
        return np.array(sites, np.int64)

    def _nearest(self, sites: Ints) -> Layout:
        labels = self.costs[:, sites].argmin(axis=1)
        return Layout(sites, labels, column_loads(self.costs[:, sites], labels))

    def _assign(self, run: Run, layout: Layout) -> Ints:
        costs: Floats = self.plan.columns(layout.sites)
        if run.stopped or np.isinf(costs.min(axis=1)).any():
            return layout.labels
        step = run.phase(silent=True)
        incumbent = engine.start(costs, step, cutoff=self.plan.objective)
        incumbent.offer(layout.labels)
        anneal(incumbent, step, steps=1e6 if run.timed else 3e5, stream=self.round)
        return incumbent.labels
