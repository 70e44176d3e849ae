"""Once the heaviest load is held, the total, the moves or the cut edges are made least."""

import math
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.search.budgeted import BUDGETED, Budgeted
from cbopt.search.chains import Chains, chain_count, under_rules
from cbopt.search.cooling import Parameters, Walker, cool, descend_greedily
from cbopt.search.descent import descend, relocate, settle, stiffness_for
from cbopt.search.groups import Candidate, Core
from cbopt.search.relaxation import ChoicesLP
from cbopt.search.repair import repaired
from cbopt.search.territories import chain_for


class Effort(NamedTuple):
    """The fixed effort, which is meant to be a tenth or so of that for the heaviest load."""

    lp_turns: int = 2  # each at the centres that the one before has left
    most_pairs: int = 500_000  # of a point and a group; with more, only greedy moves are made
    lp_pairs: int = 6_000  # with more, only the points in doubt enter the LP
    lps: int = 25  # in one turn's branching
    descent_rounds: int = 12  # which find the points in doubt
    steps_per_point: int = 80  # of the annealing after the LP; twice as many if it fails
    # At its full dual price a group is no better full than half empty. Less keeps it full.
    price_share: float = 0.4
    regrown_groups: int = 8
    least_saving: float = 1e-3  # the share of the total that is worth a turn, or a regrowing
    cycles: int = 6  # of the chains, which run only where the caller asked for a second objective
    relocation_work: float = 1e6  # points x groups, over all of a chain's trials


_EFFORT = Effort()
_AFTER_LP = Parameters(heat=0.02, drift=0.0001, breadth=2.5, penalty_growth=0.2)
_IN_CHAINS = Parameters(heat=0.05, drift=0.002, breadth=4.0)
_CLOSING_PRICE = 1e6  # keeps a group out of every choice
_CHAINS_SHARE = 0.97  # of the time; the rest is for the last greedy moves


def lower_second_objective(incumbent: Incumbent[Any], run: Run) -> None:
    """The incumbent must hold a budget already."""
    problem, objective = incumbent.problem, incumbent.problem.objective

    def budgeted() -> Budgeted:
        counts_moves = objective.second == "moves"
        groups = under_rules(incumbent.groups(), problem.rules, counts_moves=counts_moves)
        return Budgeted(groups, incumbent)

    def lowered(found: Candidate) -> Candidate:
        """The better of the best so far and of what greedy moves make of `found`."""
        found = descend_greedily(walker, found, run)
        if found.violation == 0:
            incumbent.offer_and_continue(groups.point_labels(found.labels), found.centers)
        return min(best, found, key=Candidate.rank)

    groups = budgeted()
    walker = chain_for(groups, _IN_CHAINS, run.rng(22)).walker(run)
    best = groups.judged(groups.labels.copy())
    best = lowered(best)
    is_affordable = objective.is_ranked or len(groups.labels) * groups.k <= _EFFORT.most_pairs
    for turn in range(_EFFORT.lp_turns if groups.graph is None and is_affordable else 0):
        found = (
            None if run.stopped else _reassigned(groups, best, best.value, run.rng(22, turn), run)
        )
        before, best = best, best if found is None else lowered(found)
        has_gained = best.value < before.value * (1 - _EFFORT.least_saving)
        if not has_gained or np.array_equal(before.centers, best.centers):
            break
    for group in () if groups.graph is None else _misplaced(groups, best):
        best = best if run.stopped else lowered(_regrown(groups, best, group, run.rng(25, group)))
    if not objective.is_ranked or run.stopped:
        return
    starts = [budgeted() for _ in range(chain_count(run))]
    prepared = run.workers.map(lambda at: _prepare(starts[at], best, at, run), range(len(starts)))
    for found in filter(None, prepared):
        best = lowered(found)
    chains = Chains(starts, _IN_CHAINS, incumbent.offer_and_continue, run)
    chains.resume(best)
    chains.advance(run, _EFFORT.cycles)
    if run.timed:
        chains.use_time(run.phase(_CHAINS_SHARE))
    lowered(chains.leader or best)


def _reassigned(
    groups: Budgeted, start: Candidate, to_beat: float, rng: np.random.Generator, run: Run
) -> Candidate | None:
    """At the same centres: round the LP, and anneal at its prices with the large points held.
    Groups that are at the budget keep their points. None if there is little to gain."""
    groups.resume(start)
    groups.list_choices()
    closing = np.zeros_like(groups.prices)
    closing[groups.is_at_budget, BUDGETED] = _CLOSING_PRICE
    groups.prices[:] += closing
    core = Core(groups, np.flatnonzero(~groups.is_at_budget[groups.labels]), groups.totals)
    if core.choices.groups.size > _EFFORT.lp_pairs:
        descend(core, np.full(_EFFORT.descent_rounds, stiffness_for(core)), rng, run)
        groups.labels[core.rows], groups.prices[:] = core.labels, core.prices
        doubtful = core.core(max(_EFFORT.lp_pairs // core.places // groups.k, 2))
        core = Core(groups, core.rows[doubtful.rows], core.totals)
    rounding = ChoicesLP(core).dive(to_beat, _EFFORT.lps, run) if len(core.rows) else None
    if rounding is None:
        return None
    groups.labels[core.rows], groups.prices[:] = rounding.labels, rounding.prices + closing
    groups.prices[:, BUDGETED:] *= _EFFORT.price_share
    groups.list_choices()
    small = Core(groups, core.rows[~rounding.is_large], groups.totals)
    for length in (1, 2) if len(small.rows) else ():
        steps = length * _EFFORT.steps_per_point * len(small.rows)
        found = cool(Walker(small), _AFTER_LP, steps, rng, run)
        groups.labels[small.rows] = found.labels
        if found.violation == 0 or found.value > to_beat or run.stopped:
            break
    return groups.judged(groups.labels.copy())


def _misplaced(groups: Budgeted, start: Candidate) -> Ints:
    """The groups that could save most by starting afresh where they are cheapest."""
    savings, loads = _savings(groups, start)[1:]
    gains = np.array(
        [savings[_taken(groups, savings, loads, at), at].sum() for at in range(groups.k)]
    )
    order = np.argsort(-gains, kind="stable")[: _EFFORT.regrown_groups]
    return order[gains[order] > _EFFORT.least_saving * start.value]


def _regrown(groups: Budgeted, start: Candidate, group: int, rng: np.random.Generator) -> Candidate:
    """Under `Connected`, a group that lies far from its centre cannot creep back across other
    groups. So it takes the points that it saves most on, and is then put in one piece."""
    assert groups.graph is not None
    (costs, savings, loads), labels = _savings(groups, start), start.labels.copy()
    labels[_taken(groups, savings, loads, group)] = group
    return groups.judged(repaired(groups.graph, labels, costs, rng))


def _savings(groups: Budgeted, start: Candidate) -> tuple[Floats, Floats, Floats]:
    """By point and group: the cost, what the point would save there, and the load that it adds."""
    groups.resume(start)
    groups.list_choices()
    rows = np.arange(len(start.labels))
    costs, demands = groups.table(rows, start.labels).dense()
    savings = np.maximum(costs[rows, start.labels, None] - costs, 0.0)
    savings[groups.is_at_budget[start.labels]] = savings[:, groups.is_at_budget] = 0.0
    return np.where(costs < groups.ceiling, costs, np.inf), savings, demands[:, :, 0]


def _taken(groups: Budgeted, savings: Floats, loads: Floats, group: int) -> Ints:
    """The points that save most for the load that they add, as far as they fit the budget."""
    rows = np.flatnonzero(savings[:, group])
    rows = rows[np.argsort(loads[rows, group] / savings[rows, group], kind="stable")]
    return rows[np.cumsum(loads[rows, group]) <= groups.budget]


def _prepare(groups: Budgeted, start: Candidate, chain: int, run: Run) -> Candidate | None:
    """Find centres and dual prices for a chain, and round the LP there.

    Every other chain tries other centres too. To make moves fewest, the rest come from today's
    plan, which is where a search without a budget leads.
    """
    groups.resume(start)
    if groups.graph is not None:  # the sweeps know nothing of neighbours
        return None
    rng = run.rng(24, chain)
    if groups.second == "moves" and chain % 2 == 0:
        budget, groups.budget = groups.budget, math.inf
        groups.resume(start)
        settle(groups, rng, run)
        groups.budget = budget
        groups.resume(groups.estimated())
    found = settle(groups, rng, run)
    if chain % 2 and groups.problem.kind != "assign":
        trials = np.clip(_EFFORT.relocation_work / (len(groups.labels) * groups.k), 2, 2 * groups.k)
        found = relocate(groups, found, int(trials), rng, run)
    rounded = _reassigned(groups, found, start.value, rng, run)
    groups.resume(found)
    return rounded
