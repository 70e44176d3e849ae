"""Groups whose heaviest load is held, and whose second objective is to be least.

To the search, the loads are then one more demand, whose limit is the budget. What it calls a load
is each group's part of the second objective, and it lowers the sum of those.
"""

import math
from typing import Any

import numpy as np

from cbopt.arrays import Bools, Ints
from cbopt.incumbent import Incumbent
from cbopt.problem.objective import Evaluation
from cbopt.search.choices import LOAD, PRICE, UPPER, Choices, Table, with_amount
from cbopt.search.groups import Groups
from cbopt.search.wrappers import Wrapper

BUDGETED = LOAD + 1  # the amount that the true load becomes
_TIE_BREAK = 0.5  # what the total adds to a count of moves or of cut edges, at the start
_PLACES = 5  # in each point's choices


class Budgeted(Wrapper):
    shared, is_summed = slice(BUDGETED, None), True

    def __init__(self, inner: Groups, incumbent: Incumbent[Any]) -> None:
        assert incumbent.best is not None
        assert incumbent.budget is not None
        self.problem, start = incumbent.problem, incumbent.best
        self.second, self.budget = self.problem.objective.second, float(incumbent.budget)
        total = float(start.loads.sum()) or 1.0
        self.cost_weight = 1.0 if self.second == "total" else _TIE_BREAK / total
        self.edge_cost = float(self.second == "cut_edges")
        ledger = with_amount(inner.ledger, LOAD)
        ledger[:, LOAD, PRICE], ledger[:, BUDGETED, PRICE] = 1.0, 0.0
        ledger[:, BUDGETED, UPPER] = self.budget * (1 + 1e-14)
        super().__init__(inner, inner.labels, ledger, np.append(float(start.load), inner.sizes))
        self.choices = Choices.blank(len(self.labels), min(_PLACES, self.k), ledger.shape[1])
        self.places = self.choices.groups.shape[1]
        self.unit, self.ceiling = 0.0, math.inf if inner.ceiling == math.inf else 1e30 * total

    def table(self, rows: Ints, labels: Ints) -> Table:
        loads, demands = self.inner.table(rows, labels).dense()
        amounts = np.empty((*loads.shape, 1 + demands.shape[2]))
        amounts[:, :, 0], amounts[:, :, 1:], costs = loads, demands, loads * self._weights
        if self.second == "moves":
            costs += demands[:, :, -1]
        if (is_forbidden := loads >= self.inner.ceiling).any():
            costs[is_forbidden], amounts[is_forbidden, 0] = self.ceiling, 0.0
        return Table.of(costs, amounts)

    def value_of(self, evaluation: Evaluation) -> tuple[float, float]:
        overload = max(float(evaluation.load) - self.budget, 0.0) / (self.budget or 1.0)
        value = self.cost_weight * float(evaluation.loads.sum())
        if self.second != "total":
            value += self.problem.rules.counts(evaluation.grouping)[self.second]
        return max(evaluation.violation_size, 0.0 if math.isnan(overload) else overload), value

    @property
    def is_at_budget(self) -> Bools:
        """Such a group decided the budget, and few other sets of points would fit in its place."""
        return np.isclose(self.totals[:, BUDGETED], self.budget, rtol=1e-9, atol=0)

    @property
    def _weights(self) -> Any:
        """What a unit of each group's load, which is over its share, adds to the objective."""
        return self.cost_weight * self.problem.objective.shares_at(self.columns)

    def _tell_inner(self) -> None:
        """To the inner groups, a load is worth its dual price and its part in the objective."""
        super()._tell_inner()
        self.inner.prices[:, LOAD] += self._weights
        self.inner.prices[:, -1] += self.second == "moves"

    def _follow_inner(self) -> None:
        prices = self.prices[:, [BUDGETED, -1]]
        super()._follow_inner()
        self.prices[:, [BUDGETED, -1]] = prices
        self.ledger[:, BUDGETED, UPPER] = self.budget * (1 + 1e-14)
