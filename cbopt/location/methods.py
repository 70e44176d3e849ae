"""The methods of `locate`. All start from one round of the search and the price bound."""

import math
from dataclasses import replace
from functools import partial

from cbopt.arrays import Floats
from cbopt.assignment.exact.milp import solve_model
from cbopt.certificates.certificate import Certificate
from cbopt.certificates.schedules import largest_job_bound, rounded_up
from cbopt.certificates.sites import total_cost_bound
from cbopt.control import Run
from cbopt.location import constrained
from cbopt.location.bounds.prices import site_prices
from cbopt.location.exact.branching import search_completely
from cbopt.location.exact.cover import settle_cover
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.many_sites import ManySites, is_beyond_tree
from cbopt.location.search.multistart import SiteSearch
from cbopt.problem import MatrixProblem
from cbopt.search.driver import Method, without_rules

_DEFAULT_PROOF_WORK = 2e9  # enough to close small instances
_GLANCE_WORK = 1e8  # enough to close those that the knapsacks would only delay
_FEW_SITES = 100  # to open; with more, the search without rules takes too long for a draft
# Shares of the time that remains at each point.
_START_SHARE = 0.4  # for the first search, and again for the price bound
_SHORT_SHARE = 0.2  # for the half of a method that only gives the other a better start
_LONG_SHARE = 0.85  # for the timed search, which leaves a little for a last try at a proof


def auto(problem: MatrixProblem, run: Run) -> SiteIncumbent:
    incumbent, search, prices = start(problem, run)
    if prices is None:
        return incumbent
    if uses_tree := not is_beyond_tree(problem, run):
        search.advance(run.phase(0.5))
        search_completely(incumbent, prices, run.phase(_SHORT_SHARE), _DEFAULT_PROOF_WORK)
    if many_sites := ManySites.if_useful(search, prices, run):
        many_sites.advance(run)
    if run.timed:
        (many_sites or search).use_time(run.phase(_LONG_SHARE if uses_tree else 1.0))
        _last_tree(incumbent, many_sites, prices, run)
    return incumbent


def milp(problem: MatrixProblem, run: Run) -> SiteIncumbent:
    incumbent, _, prices = start(problem, run)
    if prices is not None:
        solve_model(incumbent, run)
    return incumbent


def exact(problem: MatrixProblem, run: Run) -> SiteIncumbent:
    incumbent, search, prices = start(problem, run)
    if prices is not None:
        search.advance(run.phase(_SHORT_SHARE))
        search_completely(incumbent, prices, run.phase(_SHORT_SHARE), _GLANCE_WORK)
        if many_sites := ManySites.if_useful(search, prices, run):
            many_sites.advance(run.phase(0.5))
            if many_sites.suits_tree:  # where the price tree is small, it is still the quicker
                search_completely(incumbent, prices, run.phase(_SHORT_SHARE), _DEFAULT_PROOF_WORK)
        _last_tree(incumbent, many_sites, prices, run)
    return incumbent


def start(problem: MatrixProblem, run: Run) -> tuple[SiteIncumbent, SiteSearch, Floats | None]:
    """The prices are None if no sites were found that serve every client."""
    incumbent = SiteIncumbent(problem, run)
    search = SiteSearch(incumbent)
    search.advance(run.phase(_START_SHARE))
    if len(incumbent.sites) == 0:
        settle_cover(incumbent, run)
    if len(incumbent.sites) == 0:
        return incumbent, search, None
    costs, k = problem.costs, problem.k
    prices = site_prices(problem, costs[:, incumbent.sites].min(axis=1), run.phase(_START_SHARE))
    incumbent.prices = prices
    bound = total_cost_bound(costs, prices, k, problem.fixed.tolist()) / k
    incumbent.prove(Certificate("prices", rounded_up(bound, incumbent.unit), {"prices": prices}))
    incumbent.prove(Certificate("largest_job", largest_job_bound(costs)))
    return incumbent, search, prices


def draft(incumbent: SiteIncumbent, run: Run) -> SiteIncumbent:
    """The first round of the search without the rules, and its price bound."""
    problem = replace(without_rules(incumbent.problem), is_exact=False)
    if problem.k <= _FEW_SITES or problem.costs.max() == math.inf:
        return start(problem, run)[0]
    relaxed = SiteIncumbent(problem, run)
    sites = SiteSearch(relaxed).seeded(run.rng(12))
    relaxed.offer(problem.costs[:, sites].argmin(axis=1), sites)
    return relaxed


def _last_tree(
    incumbent: SiteIncumbent, many_sites: ManySites | None, prices: Floats, run: Run
) -> None:
    if incumbent.closed or run.stopped:
        return
    if many_sites and many_sites.suits_tree:
        many_sites.tree.advance(run)
    else:
        search_completely(incumbent, prices, run)


_method = partial(Method, incumbent=SiteIncumbent, draft=draft)
METHODS = {
    "auto": _method(relaxed=auto, constrained=constrained.auto),
    "milp": _method(relaxed=milp, constrained=constrained.milp),
    "exact": _method(relaxed=exact, constrained=constrained.exact),
}
