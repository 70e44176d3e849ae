"""The methods of `locate` under capacities or `Connected`."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.ruled.chains import Chains, chain_count
from cbopt.assignment.ruled.cooling import MOVING_CENTERS
from cbopt.assignment.ruled.descent import relocate, settle
from cbopt.assignment.ruled.incumbent import ColumnIncumbent
from cbopt.assignment.ruled.milp import is_worth_modelling, solve_exactly, solve_model
from cbopt.assignment.ruled.territories import chain_kind
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import tolled_total_bound
from cbopt.certificates.schedules import largest_job_bound, rounded_up
from cbopt.control import Run
from cbopt.location import methods as plain
from cbopt.location.bounds.prices import site_prices
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.ruled.groups import SiteGroups, Sites
from cbopt.location.ruled.tolls import site_tolls
from cbopt.location.search.multistart import SiteSearch
from cbopt.problem import MatrixProblem
from cbopt.problem.rules import Rules

_TIMED_MODEL_PAIRS = 2_500  # on more, a backend proves nothing that the tolls do not
_FEASIBILITY_PAIRS = 50_000  # but it may still settle whether there is any solution
_FEW_SITES = 100  # to open; with more, the search without capacities takes longer than it saves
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
    incumbent = _start(problem, run)[0]
    solve_model(incumbent, run)
    return incumbent


def exact(problem: MatrixProblem, run: Run) -> ColumnIncumbent:
    """By the model, since a tree over sites alone would not see the capacities."""
    incumbent = _start(problem, run)[0]
    solve_exactly(incumbent, run)
    return incumbent


def _start(problem: MatrixProblem, run: Run) -> tuple[ColumnIncumbent, Chains | None]:
    """The default search and the bounds. There are no chains if nothing is left to gain."""
    incumbent = ColumnIncumbent(problem, run)
    opened, prices = _guess(incumbent, run.for_subproblem().phase(_PLAIN_SHARE))
    if incumbent.closed:
        return incumbent, None
    prepare, step = (
        partial(_prepared, incumbent, Sites.of(problem), opened),
        run.phase(_RELOCATING_SHARE),
    )
    starts = run.workers.map(lambda chain: prepare(chain, step), range(chain_count(run)))
    chains = Chains(starts, MOVING_CENTERS, incumbent.take, run, chain_kind(problem.rules))
    chains.advance(run.phase(_FIRST_SHARE))
    if incumbent.objective < math.inf and not incumbent.closed:
        _bound(incumbent, prices, run.phase(_BOUND_SHARE))
    return incumbent, None if incumbent.closed else chains


def _guess(incumbent: ColumnIncumbent, run: Run) -> tuple[Ints, Floats | None]:
    """Sites and prices that ignore the capacities. What is proved without those stays true."""
    problem = replace(incumbent.problem, rules=Rules(), is_exact=False)
    incumbent.prove(Certificate("largest_job", largest_job_bound(problem.costs)))
    if problem.k > _FEW_SITES and problem.costs.max() < math.inf:
        return SiteSearch(SiteIncumbent(problem, run)).seeded(run.rng(12)), None
    relaxed, _, prices = plain.start(problem, run)
    incumbent.prove(relaxed.certificate)
    if len(relaxed.sites):
        incumbent.offer(relaxed.sites, relaxed.labels)
    return relaxed.padded(relaxed.sites), prices


def _bound(incumbent: ColumnIncumbent, prices: Floats | None, run: Run) -> None:
    problem, limits = incumbent.problem, incumbent.problem.rules.limits
    paid = problem.costs[np.arange(len(incumbent.labels)), incumbent.sites[incumbent.labels]]
    if prices is None:
        prices = site_prices(problem, paid, run.phase(0.5))
    prices, tolls = site_tolls(problem, limits, prices, paid.sum(), run)
    total = tolled_total_bound(
        problem.costs, limits, prices, tolls, problem.k, problem.fixed.tolist()
    )
    bound = rounded_up(total / problem.k, incumbent.unit)
    incumbent.prove(Certificate("site_tolls", bound, {"prices": prices, "tolls": tolls}))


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
