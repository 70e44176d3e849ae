"""What the methods of `locate` do where rules bind."""

import math
from functools import partial

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.assignment.exact.milp import is_worth_modelling, solve_exactly, solve_model
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import capacity_total_bound
from cbopt.certificates.schedules import largest_job_bound, rounded_up
from cbopt.control import Run
from cbopt.location.bounds.capacities import capacity_prices
from cbopt.location.bounds.knapsacks import raise_bound_under_rules
from cbopt.location.bounds.prices import site_prices
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.many_sites import ManySites
from cbopt.location.search.groups import SiteGroups
from cbopt.location.search.multistart import SiteSearch
from cbopt.search.chains import Chains, chain_count, under_rules
from cbopt.search.cooling import MOVING_CENTERS
from cbopt.search.descent import relocate, settle
from cbopt.search.groups import Groups

_TIMED_MODEL_PAIRS = 2_500  # on more, a backend proves no more than the dual prices do
_FEASIBILITY_PAIRS = 50_000  # but it may still settle whether there is any solution
_RELOCATION_WORK = 1e6  # clients x groups, over all trials
# Shares of the time that remains at each point.
_RELOCATING_SHARE, _FIRST_SHARE, _BOUND_SHARE = 0.2, 0.6, 0.15
_BEFORE_MODEL_SHARE = 0.3


def auto(incumbent: SiteIncumbent, relaxed: SiteIncumbent, run: Run) -> None:
    if (chains := _search(incumbent, relaxed, run)) is None:
        return
    pairs = _TIMED_MODEL_PAIRS if incumbent.objective < math.inf else _FEASIBILITY_PAIRS
    if is_worth_modelling(incumbent, run, pairs):
        if run.timed:
            chains.use_time(run.phase(_BEFORE_MODEL_SHARE))
        solve_model(incumbent, run.phase(0.8))
    if run.timed and not incumbent.closed:
        chains.use_time(run)


def milp(incumbent: SiteIncumbent, relaxed: SiteIncumbent, run: Run) -> None:
    _search(incumbent, relaxed, run)
    solve_model(incumbent, run)


def exact(incumbent: SiteIncumbent, relaxed: SiteIncumbent, run: Run) -> None:
    """By the model, since a tree over sites alone would not see the capacities."""
    _search(incumbent, relaxed, run)
    solve_exactly(incumbent, run)


def _search(incumbent: SiteIncumbent, relaxed: SiteIncumbent, run: Run) -> Chains | None:
    """The default search and the bounds. There are no chains if nothing is left to gain."""
    problem = incumbent.problem
    incumbent.prove(Certificate("largest_job", largest_job_bound(problem.costs)))
    if incumbent.closed:
        return None
    prepare = partial(_prepared, incumbent, first_sites(incumbent, relaxed))
    step = run.phase(_RELOCATING_SHARE)
    starts = run.workers.map(lambda chain: prepare(chain, step), range(chain_count(run)))
    chains = Chains(starts, MOVING_CENTERS, incumbent.offer_and_continue, run)
    chains.advance(run.phase(_FIRST_SHARE))
    if incumbent.objective < math.inf and not incumbent.closed:
        bound_under_capacities(incumbent, relaxed.prices, run.phase(_BOUND_SHARE))
    return None if incumbent.closed else chains


def bound_under_capacities(incumbent: SiteIncumbent, prices: Floats | None, run: Run) -> None:
    problem, limits = incumbent.problem, incumbent.problem.limits
    paid = problem.costs[np.arange(len(incumbent.labels)), incumbent.columns]
    if prices is None:
        prices = site_prices(problem, paid, run.phase(0.5))
    prices, duals = capacity_prices(problem, limits, prices, paid.sum(), run)
    total = capacity_total_bound(
        problem.costs, limits, prices, duals, problem.k, problem.fixed.tolist()
    )
    bound = rounded_up(total / problem.k, incumbent.unit)
    incumbent.prove(Certificate("site_tolls", bound, {"prices": prices, "tolls": duals}))
    if many_sites := ManySites.if_useful(SiteSearch(incumbent), prices, run):
        raise_bound_under_rules(incumbent, many_sites.pricing, duals, run)


def first_sites(incumbent: SiteIncumbent, relaxed: SiteIncumbent) -> Ints:
    """Those of the draft. Where moves are limited, today's largest come before them."""
    rules, sites = incumbent.problem.rules, relaxed.sites
    if rules.moves and rules.limits_moves:
        homes = rules.moves.homes(rules.scope)
        today, sizes = np.unique(homes[homes >= 0], return_counts=True)
        sites = np.append(today[np.argsort(-sizes, kind="stable")], sites)
    return incumbent.padded(sites)


def _prepared(incumbent: SiteIncumbent, opened: Ints, chain: int, run: Run) -> Groups:
    """Prices mislead where a site has only a few clients, so there some chains start without."""
    problem, rng = incumbent.problem, run.rng(12, chain)
    sites = SiteGroups(problem, incumbent.shared_sites, opened, incumbent.unit)
    groups = under_rules(sites, problem.rules)
    if chain % 2 or len(problem.costs) > 30 * problem.k:
        trials = int(np.clip(_RELOCATION_WORK / (len(problem.costs) * problem.k), 2, 2 * problem.k))
        relocate(groups, settle(groups, rng, run), trials, rng, run)
    groups.list_choices()
    return groups
