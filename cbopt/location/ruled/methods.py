"""The methods of `locate` under capacities."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cbopt.arrays import Ints
from cbopt.assignment.ruled.chains import Chains, chain_count
from cbopt.assignment.ruled.cooling import MOVING_CENTERS
from cbopt.assignment.ruled.descent import relocate, settle
from cbopt.assignment.ruled.incumbent import ColumnIncumbent
from cbopt.assignment.ruled.milp import is_worth_modelling, solve_model
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import tolled_total_bound
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.location import methods as plain
from cbopt.location.ruled.groups import SiteGroups, Sites
from cbopt.location.ruled.tolls import site_tolls
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Rules

_TIMED_MODEL_PAIRS = 2_500  # on more, a backend proves nothing that the tolls do not
_FEASIBILITY_PAIRS = 50_000  # but it may still settle whether there is any solution
_RELOCATION_WORK = 1e6  # clients x groups, over all trials
# Shares of the time that remains at each point.
_PLAIN_SHARE, _RELOCATING_SHARE, _FIRST_SHARE, _BOUND_SHARE = 0.25, 0.2, 0.6, 0.15
_BEFORE_MODEL_SHARE = 0.3


def auto(problem: MatrixProblem, run: Run) -> ColumnIncumbent:
    incumbent, chains = _start(problem, run)
    if chains is None:
        return incumbent
    pairs = _TIMED_MODEL_PAIRS if incumbent.objective < math.inf else _FEASIBILITY_PAIRS
    if is_worth_modelling(incumbent, run, pairs):
        if run.timed:
            chains.use_time(run.phase(_BEFORE_MODEL_SHARE))
        solve_model(incumbent, run.phase(0.8))
    if run.timed and not incumbent.closed:
        chains.use_time(run)
    return incumbent


def milp(problem: MatrixProblem, run: Run) -> ColumnIncumbent:
    """It is also the exact method: a tree over sites alone would not see the capacities."""
    incumbent = _start(problem, run)[0]
    solve_model(incumbent, run)
    return incumbent


def _start(problem: MatrixProblem, run: Run) -> tuple[ColumnIncumbent, Chains | None]:
    """The default search and the bounds. There are no chains if nothing is left to gain."""
    incumbent = ColumnIncumbent(problem, run)
    # Without the capacities, bounds stay valid and sites are a good guess.
    step = run.for_subproblem().phase(_PLAIN_SHARE)
    relaxed, _, prices = plain.start(replace(problem, rules=Rules()), step)
    incumbent.prove(relaxed.certificate)
    if len(relaxed.sites):
        incumbent.offer(relaxed.sites, relaxed.labels)
    if incumbent.closed:
        return incumbent, None
    prepare = partial(_prepared, incumbent, Sites.of(problem), relaxed.padded(relaxed.sites))
    step = run.phase(_RELOCATING_SHARE)
    starts = run.workers.map(lambda chain: prepare(chain, step), range(chain_count(run)))
    chains = Chains(starts, MOVING_CENTERS, incumbent.take, run)
    chains.advance(run.phase(_FIRST_SHARE))
    if prices is not None and incumbent.objective < math.inf and not incumbent.closed:
        limits, total = problem.rules.limits, incumbent.solution()["loads"].sum()
        prices, tolls = site_tolls(problem, limits, prices, total, run.phase(_BOUND_SHARE))
        k, fixed = problem.k, problem.fixed.tolist()
        bound = tolled_total_bound(problem.costs, limits, prices, tolls, k, fixed) / k
        evidence = {"prices": prices, "tolls": tolls}
        incumbent.prove(Certificate("site_tolls", rounded_up(bound, incumbent.unit), evidence))
    return incumbent, None if incumbent.closed else chains


def _prepared(
    incumbent: ColumnIncumbent, sites: Sites, opened: Ints, chain: int, run: Run
) -> SiteGroups:
    """Prices mislead where a site has only a few clients, so there some chains start without."""
    problem, rng = incumbent.problem, run.rng(12, chain)
    groups = SiteGroups(problem, sites, opened, incumbent.unit)
    if chain % 2 or len(problem.costs) > 30 * problem.k:
        trials = int(np.clip(_RELOCATION_WORK / (len(problem.costs) * problem.k), 2, 2 * problem.k))
        relocate(groups, settle(groups, rng, run), trials, rng, run)
    groups.list_choices()
    return groups
