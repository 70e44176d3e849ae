"""The LP over the points' choices. Its dual prices guide the annealing, and prove bounds."""

import heapq
import math
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from cbopt.arrays import Bools, Floats, Ints, without_negligible
from cbopt.backends.registry import find_backend
from cbopt.backends.resuming import KeptHighs
from cbopt.control import Run
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.modeling.solution import Solution
from cbopt.search.choices import LOAD, LOWER, POOLED, UPPER
from cbopt.search.groups import Groups
from cbopt.status import Status

_DEAREST = 1e8  # times the heaviest load: a dearer pair would wreck the LP's scaling
_LARGE = 0.05  # of a group's typical sum; annealing can make room for a smaller point
_WORTHWHILE_GAP = 0.002


def solve_for_duals(model: Model, run: Run, kept: KeptHighs | None = None) -> Solution:
    """The model's LP relaxation. HiGHS stands in for a backend that gives no dual prices."""
    step = run.for_subproblem()
    if kept or "duals" not in find_backend(run.backend).supports:
        step = replace(step, backend="highs")
    return solve_within(model if kept else model.relax(), step, kept=kept)


class Rounding(NamedTuple):
    """An LP solution that splits no large point."""

    value: float
    labels: Ints  # each point's largest share
    prices: Floats
    is_large: Bools


class ChoicesLP:
    """A variable for each choice. With `is_widened` the limits may all be missed by some share,
    which is made least in place of the objective."""

    def __init__(self, groups: Groups, *, is_widened: bool = False) -> None:
        choices, heaviest = groups.choices, groups.totals[:, LOAD].max()
        is_offered = choices.amounts[:, :, LOAD] <= (_DEAREST * heaviest or np.inf)
        # A point that alone is above a limit cannot go there, though a part of it could. Such pairs
        # stay where the prices are to prove a bound, which counts every pair.
        rooms = (groups.ledger[:, :, UPPER] - groups.outside)[choices.groups]
        is_offered &= (choices.amounts <= rooms).all(axis=2) | (not groups.is_summed)
        self.points, places = np.nonzero(is_offered & (choices.regrets < np.inf))
        self.groups, self.targets = groups, choices.groups[self.points, places]
        sizes = np.append(heaviest, groups.sizes)
        self.amounts = without_negligible(choices.amounts[self.points, places], sizes)
        outside = without_negligible(groups.outside, sizes)

        self.model = model = Model("choices")
        self.x, least = model.continuous("x", len(places)), model.continuous("least")
        model.add("assign", self._sums(self.points, 1.0, len(groups.labels)) == 1)
        loads = self._used(LOAD) + outside[:, LOAD]
        model.add("load", loads <= least, mask=not (is_widened or groups.is_summed))
        model.minimize(loads.sum() if groups.is_summed and not is_widened else least)
        for at, size in enumerate(groups.sizes, 1):
            used, spare = self._used(at) + outside[:, at], size * is_widened * least
            lower, upper, pooled = groups.ledger[:, at, [LOWER, UPPER, POOLED]].T
            for name, sums, most in (
                ("most", used, upper),
                ("least", -used, -lower),
                ("pooled", used.sum(), pooled[0]),
            ):
                limit = np.nan_to_num(most, posinf=0.0)
                model.add(f"{name}_{at}", sums - spare <= limit, mask=most < np.inf)

    def prices(self, solution: Solution) -> Floats:
        def price(name: str) -> Any:
            return np.maximum(-solution.dual(name), 0.0)

        prices = np.ones_like(self.groups.prices)
        prices[:, LOAD] = 1.0 if self.groups.is_summed else price("load")
        for at in range(1, prices.shape[1]):
            prices[:, at] = price(f"most_{at}") + price(f"pooled_{at}") - price(f"least_{at}")
        return prices

    def dive(self, to_beat: float, most_lps: int, run: Run) -> Rounding | None:
        """Branch on the large points that the LP splits, since prices for a split one mislead.

        Each dive starts from the open branch of least value, and follows the LP down to a leaf.
        """
        sizes = (abs(self.amounts[:, 1:]) / self.groups.sizes).max(axis=1, initial=0)
        best, order, kept = None, count(1), KeptHighs()
        branches = [(-math.inf, 0, np.ones(len(sizes), bool))]
        while branches and most_lps > 0 and branches[0][0] < to_beat * (1 - _WORTHWHILE_GAP):
            is_open = heapq.heappop(branches)[2]
            while not run.stopped:
                self.model.set_bounds(self.x, upper=np.where(is_open, np.inf, 0.0))
                solution, most_lps = solve_for_duals(self.model, run, kept), most_lps - 1
                value = solution.objective if solution.status is Status.OPTIMAL else math.inf
                if value >= to_beat * (1 - _WORTHWHILE_GAP):
                    break
                shares = solution[self.x]
                doubts = np.where(np.minimum(shares, 1 - shares) > 1e-6, sizes, 0.0)
                if doubts.max(initial=0) <= _LARGE or most_lps <= 0:
                    best, to_beat = self._rounded(solution, sizes), value
                    break
                is_own = self.points == self.points[np.argmax(doubts)]
                pair = np.argmax(shares * is_own)
                elsewhere, is_open = is_open.copy(), is_open & ~is_own
                elsewhere[pair], is_open[pair] = False, True
                heapq.heappush(branches, (value, next(order), elsewhere))
        return best

    def _rounded(self, solution: Solution, sizes: Floats) -> Rounding:
        labels, is_large = self.groups.labels.copy(), np.zeros(len(self.groups.labels), bool)
        order = np.argsort(solution[self.x], kind="stable")  # so that the largest is written last
        labels[self.points[order]] = self.targets[order]
        is_large[self.points[order]] = sizes[order] > _LARGE
        return Rounding(solution.objective, labels, self.prices(solution), is_large)

    def _used(self, amount: int) -> Any:
        return self._sums(self.targets, self.amounts[:, amount], self.groups.k)

    def _sums(self, rows: Ints, values: Any, count: int) -> Any:
        entries = np.broadcast_to(values, len(rows)), (rows, np.arange(len(rows)))
        return csr_array(entries, (count, len(rows))) @ self.x


def lp_prices(groups: Groups, run: Run) -> Floats | None:
    """Of the LP over the choices. If it has no solution they show why, with multipliers of 0."""
    groups.list_choices()
    for is_widened in (False, True):
        program = ChoicesLP(groups, is_widened=is_widened)
        solution = solve_for_duals(program.model, run)
        if solution.status is not Status.INFEASIBLE:
            break
    return program.prices(solution) if solution.status is Status.OPTIMAL else None
