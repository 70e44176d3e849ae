"""Once the heaviest load is held, the same search makes the total, the moves or the cut least.

To the search, the loads are then one more demand, whose limit is the budget. What it calls a load
is each group's part of the second objective, and it lowers the sum of those.
"""

import math
from typing import Any

import numpy as np

from cbopt.arrays import Ints
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem.objective import Evaluation
from cbopt.search.chains import Chains, chain_count, under_rules
from cbopt.search.choices import LOAD, PRICE, UPPER, Table, with_amount
from cbopt.search.cooling import Parameters, descend_greedily
from cbopt.search.descent import relocate, settle
from cbopt.search.groups import Candidate, Groups
from cbopt.search.wrappers import Wrapper

_BUDGETED = LOAD + 1  # the amount that the true load becomes
_TIE_BREAK = 0.5  # what the total adds to a count of moves or of cut edges, at the start
_PARAMETERS = Parameters(heat=0.05, drift=0.002, breadth=4.0)
_DEFAULT_CYCLES, _RANKED_CYCLES = 3, 6
_RELOCATION_WORK = 1e6  # points x groups, over all of a chain's trials


class Budgeted(Wrapper):
    shared, is_summed = slice(_BUDGETED, None), True

    def __init__(self, inner: Groups, incumbent: Incumbent[Any]) -> None:
        assert incumbent.best is not None
        assert incumbent.budget is not None
        self.problem, start = incumbent.problem, incumbent.best
        self.second, self.budget = self.problem.objective.second, float(incumbent.budget)
        total = float(start.loads.sum()) or 1.0
        self.cost_weight = 1.0 if self.second == "total" else _TIE_BREAK / total
        self.edge_cost = float(self.second == "cut_edges")
        ledger = with_amount(inner.ledger, LOAD)
        ledger[:, LOAD, PRICE], ledger[:, _BUDGETED, PRICE] = 1.0, 0.0
        ledger[:, _BUDGETED, UPPER] = self.budget * (1 + 1e-14)
        super().__init__(inner, inner.labels, ledger, np.append(float(start.load), inner.sizes))
        self.unit, self.ceiling = 0.0, math.inf if inner.ceiling == math.inf else 1e30 * total

    def table(self, rows: Ints, labels: Ints) -> Table:
        loads, demands = self.inner.table(rows, labels).dense()
        is_allowed = loads < self.inner.ceiling
        costs = loads * self._weights + (demands[:, :, -1] if self.second == "moves" else 0.0)
        amounts = np.concatenate([np.where(is_allowed, loads, 0.0)[:, :, None], demands], axis=2)
        return Table.of(np.where(is_allowed, costs, self.ceiling), amounts)

    def value_of(self, evaluation: Evaluation) -> tuple[float, float]:
        overload = max(float(evaluation.load) - self.budget, 0.0) / (self.budget or 1.0)
        value = self.cost_weight * float(evaluation.loads.sum())
        if self.second != "total":
            value += self.problem.rules.counts(evaluation.grouping)[self.second]
        return max(evaluation.violation_size, 0.0 if math.isnan(overload) else overload), value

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
        prices = self.prices[:, [_BUDGETED, -1]]
        super()._follow_inner()
        self.prices[:, [_BUDGETED, -1]] = prices
        self.ledger[:, _BUDGETED, UPPER] = self.budget * (1 + 1e-14)


def lower_second_objective(incumbent: Incumbent[Any], run: Run) -> None:
    """The incumbent must hold a budget. Unless the caller asked for this, the effort is small."""
    problem, objective = incumbent.problem, incumbent.problem.objective

    def budgeted() -> Budgeted:
        counts_moves = objective.second == "moves"
        groups = under_rules(incumbent.groups(), problem.rules, counts_moves=counts_moves)
        return Budgeted(groups, incumbent)

    starts = [budgeted() for _ in range(chain_count(run))]
    chains = Chains(starts, _PARAMETERS, incumbent.take, run)
    first = starts[0].judged(starts[0].labels.copy())
    if first.violation == 0:
        first = descend_greedily(chains.chains[0].walker(run), first, run)
        incumbent.take(starts[0].point_labels(first.labels), first.centers)
    chains.resume(first)
    run.workers.map(lambda at: _prepare(starts[at], first, at, run), range(len(starts)))
    chains.advance(run, _RANKED_CYCLES if objective.is_ranked else _DEFAULT_CYCLES)
    if objective.is_ranked and run.timed:
        chains.use_time(run)
    if chains.leader and chains.leader.violation == 0:
        last = descend_greedily(chains.chains[0].walker(run), chains.leader, run)
        incumbent.take(starts[0].point_labels(last.labels), last.centers)


def _prepare(groups: Budgeted, start: Candidate, chain: int, run: Run) -> None:
    """Find dual prices. With room in the budget, every other chain tries other centres too."""
    groups.resume(start)
    if groups.graph is not None:  # the sweeps know nothing of neighbours
        return
    rng, objective = run.rng(22, chain), groups.problem.objective
    found = settle(groups, rng, run)
    if objective.is_ranked and chain % 2 and groups.problem.kind != "assign":
        trials = np.clip(_RELOCATION_WORK / (len(groups.labels) * groups.k), 2, 2 * groups.k)
        relocate(groups, found, int(trials), rng, run)
