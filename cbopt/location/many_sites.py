"""The knapsack bound and the search that it steers, in turns, for the methods of `locate`."""

import math
from functools import cached_property
from itertools import count

from cbopt.arrays import Floats
from cbopt.control import Run
from cbopt.location.bounds.knapsacks import Pricing, raise_bound
from cbopt.location.exact.knapsacks import KnapsackTree
from cbopt.location.search.multistart import SiteSearch
from cbopt.location.search.targets import bisect_targets
from cbopt.problem import MatrixProblem

_MOST_PAIRS = 5e6  # each takes 16 bytes more, and is sorted
_PAIRS_PER_SECOND = 1e6  # with less time, sorting and checking would leave none for the prices
_FEW_CLIENTS = 25  # to a site; with more, packings are too varied to fit together
_SOME_CLIENTS = 400  # with more, the bound is no better than the price bound
_MOST_CHOICES = 10**15  # sets of sites
_STEPS = 500
_PRICING_WORK, _COVER_WORK = 2e8, 3e7  # entries read, in the first turn
_GROWTH, _MOST_EFFORT = 2.0, 32  # of each further turn
_PRICING_TURNS, _NEARLY = 3, 0.003  # later ones gain little, unless the gap is nearly closed
_BOUND_SHARE = 0.4  # of the time that remains
_SWAP_SHARE = 0.3  # of the time that a turn took, where covering is the better search
_TREE_GAP = 0.02  # within it the tree may well end, so it gets as much time as each turn took
_WEAK, _CLOSER = 0.02, 2  # the price bound's gap: at least this, and this many times the knapsacks'


class ManySites:
    def __init__(self, search: SiteSearch, prices: Floats) -> None:
        self.search, self.incumbent = search, search.incumbent
        self.pricing = Pricing(search.problem, prices, self.incumbent.objective)
        self.price_bound = self.incumbent.certificate.bound
        self.covers = len(prices) <= _FEW_CLIENTS * search.problem.k

    @classmethod
    def if_useful(cls, search: SiteSearch, prices: Floats, run: Run) -> "ManySites | None":
        is_open = not (run.stopped or search.incumbent.closed)
        suits = _suits(search.problem, _SOME_CLIENTS if run.timed else _FEW_CLIENTS, run)
        return cls(search, prices) if is_open and suits else None

    def advance(self, run: Run, turn: int = 0) -> None:
        incumbent, effort = self.incumbent, min(_GROWTH**turn, _MOST_EFFORT)
        steps, work = effort * _STEPS, effort * _PRICING_WORK
        if turn < _PRICING_TURNS or incumbent.target < incumbent.bound * (1 + _NEARLY):
            raise_bound(incumbent, self.pricing, steps, work, run.phase(_BOUND_SHARE))
        sites = self.pricing.richest()
        if self.covers:
            sites = bisect_targets(incumbent, self.pricing, effort * _COVER_WORK, run, turn)
        if not incumbent.closed:
            self.search.start_from(sites, run)

    @property
    def suits_tree(self) -> bool:
        """Whether the knapsacks see so much more than prices do that they should bound the tree."""
        objective, bound = self.incumbent.objective, self.incumbent.certificate.bound
        missed = objective - self.price_bound
        return self.covers and missed > max(_WEAK * objective, _CLOSER * (objective - bound))

    @cached_property
    def tree(self) -> KnapsackTree:
        return KnapsackTree(self.incumbent, self.pricing.smoothed)

    def use_time(self, run: Run) -> None:
        for turn in count(1):
            if run.stopped or self.incumbent.closed:
                return
            before = run.remaining
            self.advance(run, turn)
            share = _SWAP_SHARE * (before - run.remaining) / max(run.remaining, 1e-9)
            self.search.use_time(run.phase(min(share, 1) if self.covers else 1))
            is_near = self.incumbent.target <= self.incumbent.bound * (1 + _TREE_GAP)
            if is_near and self.suits_tree and not (run.stopped or self.incumbent.closed):
                share = (before - run.remaining) / max(run.remaining, 1e-9)
                self.tree.advance(run.phase(min(share, 1)))


def is_beyond_tree(problem: MatrixProblem, run: Run) -> bool:
    """Whether the knapsacks should have the time of the tree over sites, which would not end."""
    fixed = len(problem.fixed)
    choices = math.comb(problem.costs.shape[1] - fixed, problem.k - fixed)
    return choices > _MOST_CHOICES and _suits(problem, _FEW_CLIENTS, run)


def _suits(problem: MatrixProblem, clients_per_site: int, run: Run) -> bool:
    fits = problem.costs.size <= min(_MOST_PAIRS, _PAIRS_PER_SECOND * run.remaining)
    return fits and len(problem.costs) <= clients_per_site * problem.k
