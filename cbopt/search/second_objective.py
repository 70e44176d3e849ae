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
from cbopt.search.choices import LOAD, PRICE, UPPER, Choices, Table, with_amount
from cbopt.search.cooling import Parameters, Walker, cool, descend_greedily
from cbopt.search.descent import descend, relocate, settle, stiffness_for
from cbopt.search.groups import Candidate, Core, Groups
from cbopt.search.relaxation import ChoicesLP
from cbopt.search.territories import chain_for
from cbopt.search.wrappers import Wrapper

_PLACES = 5
_BUDGETED = LOAD + 1  # the amount that the true load becomes
_TIE_BREAK = 0.5  # what the total adds to a count of moves or of cut edges, at the start
_PARAMETERS = Parameters(heat=0.05, drift=0.002, breadth=4.0)
_SETTLING = Parameters(heat=0.02, drift=0.0001, breadth=2.5, penalty_growth=0.2)
_SETTLING_TURNS = 2
_LP_TURNS, _LP_PAIRS, _MOST_LPS = 3, 6_000, 25
# At its full dual price a group is no better full than half empty. A lower price keeps it full.
_PRICE_SHARE = 0.4
_CLOSING_PRICE = 1e6  # keeps a group out of every choice
_DESCENT_ROUNDS, _STEPS_PER_POINT, _SEARCH_SHARE = 12, 80, 0.97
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
        self.choices = Choices.blank(len(self.labels), min(_PLACES, self.k), ledger.shape[1])
        self.places = self.choices.groups.shape[1]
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

    groups = budgeted()
    chain = chain_for(groups, _PARAMETERS, run.rng(22))

    def lowered(found: Candidate) -> Candidate:
        """The better of the best so far and of what greedy moves make of `found`."""
        if found.violation == 0:
            found = descend_greedily(chain.walker(run), found, run)
            incumbent.take(groups.point_labels(found.labels), found.centers)
        return min(best, found, key=Candidate.rank)

    best = groups.judged(groups.labels.copy())
    best = lowered(best)
    for turn in range(_LP_TURNS if groups.graph is None else 0):
        found = _reassigned(groups, best, run.rng(22, turn), run)
        before, best = best, best if found is None else lowered(found)
        if run.stopped or np.array_equal(before.centers, best.centers):
            break
    if not (objective.is_ranked or groups.graph is not None) or run.stopped:
        return
    starts = [budgeted() for _ in range(chain_count(run))]
    run.workers.map(lambda at: _prepare(starts[at], best, at, run), range(len(starts)))
    chains = Chains(starts, _PARAMETERS, incumbent.take, run)
    chains.resume(best)
    chains.advance(run, _RANKED_CYCLES if objective.is_ranked else _DEFAULT_CYCLES)
    if objective.is_ranked and run.timed:
        chains.use_time(run.phase(_SEARCH_SHARE))
    lowered(chains.leader or best)


def _reassigned(
    groups: Budgeted, start: Candidate, rng: np.random.Generator, run: Run
) -> Candidate | None:
    """At the same centres: round the LP, and anneal at its prices with the large points held.

    None if the LP shows that little is to gain.
    """
    groups.resume(start)
    groups.prices[:, _BUDGETED:] = 0.0
    groups.list_choices()
    # A group that is right at the budget decided it, and few other sets of points would fit there.
    is_held = groups.totals[:, _BUDGETED] >= groups.budget * (1 - 1e-9)
    closing = np.zeros_like(groups.prices)
    closing[is_held, _BUDGETED] = _CLOSING_PRICE
    groups.prices[:] += closing
    core = Core(groups, np.flatnonzero(~is_held[groups.labels]), groups.totals)
    if len(core.rows) == 0:
        return None
    if core.choices.groups.size > _LP_PAIRS:
        descend(core, np.full(_DESCENT_ROUNDS, stiffness_for(core)), rng, run)
        groups.labels[core.rows], groups.prices[:] = core.labels, core.prices
        doubtful = core.core(max(_LP_PAIRS // core.places // groups.k, 2))
        core = Core(groups, core.rows[doubtful.rows], core.totals)
    core.list_choices()
    rounding = ChoicesLP(core).dive(start.value, _MOST_LPS, run)
    if rounding is None:
        return None
    groups.labels[core.rows], groups.prices[:] = rounding.labels, rounding.prices + closing
    groups.prices[:, _BUDGETED:] *= _PRICE_SHARE
    groups.list_choices()
    small = Core(groups, core.rows[~rounding.is_large], groups.totals)
    for turn in range(_SETTLING_TURNS if len(small.rows) else 0):
        found = cool(
            Walker(small), _SETTLING, 2**turn * _STEPS_PER_POINT * len(small.rows), rng, run
        )
        groups.labels[small.rows] = found.labels
        if found.violation == 0 or found.value > start.value or run.stopped:
            break
    return groups.judged(groups.labels.copy())


def _prepare(groups: Budgeted, start: Candidate, chain: int, run: Run) -> None:
    """Find dual prices. Every other chain tries other centres too."""
    groups.resume(start)
    if groups.graph is not None:  # the sweeps know nothing of neighbours
        return
    rng = run.rng(24, chain)
    found = settle(groups, rng, run)
    if chain % 2 and groups.problem.kind != "assign":
        trials = np.clip(_RELOCATION_WORK / (len(groups.labels) * groups.k), 2, 2 * groups.k)
        relocate(groups, found, int(trials), rng, run)
