"""`method="auto"` for a large problem, which reads only each client's near candidates.

1. The first sites are free centres, each moved to a site, or else come from `breathing`.
2. Sweeps by prices level the loads, and the penalty search goes on from there.
3. `near_prices` proves the price bound. Where all columns are open, the multipliers prove one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.certificates import Certificate
from cbopt.certificates.schedules import weighted_mean_bound
from cbopt.control import Run
from cbopt.location.bounds.near_prices import NearPrices
from cbopt.location.constrained import bound_under_capacities, first_sites
from cbopt.location.exact.cover import settle_cover
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.search.breathing import Breathing, Service, distinct
from cbopt.location.search.levelling import SiteChains
from cbopt.location.search.near_groups import site_groups
from cbopt.problem import MatrixProblem
from cbopt.problem.geometric_costs import GeometricCosts
from cbopt.search.chain import anneals_whole
from cbopt.search.chains import chain_count, under_rules
from cbopt.search.choices import LOAD
from cbopt.search.descent import descend, settle, stiffness_for
from cbopt.search.driver import Method, without_rules
from cbopt.search.groups import Candidate, Groups

_BREATHS, _TIMED_BREATHS = 6, 30
_SNAPPING_LOSS = 1.05  # of the total; beyond it the sites are too sparse for free centres to guide
_SITES_PER_GROUP = 8  # with fewer, better free centres would lead to no better sites
_GUIDED_ROUNDS = 8  # of sweeps, after a start from free centres
_CYCLES, _UNEVEN_CYCLES = 2, 6  # of the default effort, and more of them while loads are uneven
_UNEVEN = 1.07  # the heaviest load over the mean
_ROUNDS, _TIMED_ROUNDS = 2, 100  # of the price bound
_MOST_DEFAULT_PAIRS = 3e8  # about how many the price bound reads in one pass
_MOST_CAPACITY_PAIRS = 2e7
_BOUND_STIFFNESSES, _LEAST_MULTIPLIER = np.geomspace(30, 1, 40), 1e-4
# Shares of the time that remains at each point.
_FIRST_SHARE, _BOUND_SHARE, _FURTHER_SHARE = 0.5, 0.65, 0.15


class _Start(NamedTuple):
    service: Service
    labels: Ints | None = None  # those of free centres, where the sites stand in for them


class FreeCenters(NamedTuple):
    centers: Floats  # in Euclidean space
    labels: Ints
    total: float


Guide = Callable[[GeometricCosts, int, Run, bool], FreeCenters]
"""Clusters the points into k groups. It uses up a time limit only if its last argument is true."""


def method(guide: Guide) -> Method:
    def relaxed(problem: MatrixProblem, run: Run) -> SiteIncumbent:
        incumbent = SiteIncumbent(problem, run)
        starting = run.phase(_start_share(problem))
        _improve(incumbent, _start(incumbent, guide, starting, run.timed), run)
        return incumbent

    def draft(incumbent: SiteIncumbent, run: Run) -> SiteIncumbent:
        answer = SiteIncumbent(without_rules(incumbent.problem), run)
        answer.shared_sites = incumbent.shared_sites
        start = _start(answer, guide, run, use_time=False)
        if not run.stopped:
            groups = _levelled(answer, start, run)
            answer.offer(groups.labels, groups.centers)
        return answer

    def constrained(incumbent: SiteIncumbent, answer: SiteIncumbent, run: Run) -> None:
        breathing = Breathing(incumbent.problem, incumbent.shared_sites, run)
        _improve(incumbent, _Start(breathing.service(first_sites(incumbent, answer))), run)

    return Method(relaxed=relaxed, incumbent=SiteIncumbent, draft=draft, constrained=constrained)


def _start_share(problem: MatrixProblem) -> float:
    """Large groups lose little on their way from free centres to sites, and gain little later."""
    if not isinstance(problem.source, GeometricCosts):
        return 0.25
    return 0.35 if anneals_whole(len(problem.source), problem.k) else 0.55


def _start(incumbent: SiteIncumbent, guide: Guide, run: Run, use_time: bool) -> _Start:
    problem, costs, opened = incumbent.problem, incumbent.problem.effective, incumbent.problem.fixed
    breathing, free = Breathing(problem, incumbent.shared_sites, run), None
    if problem.k in (len(opened), costs.shape[1]):
        opened = incumbent.padded(opened)
    elif isinstance(costs, GeometricCosts) and problem.k < len(costs):
        is_worth_time = costs.shape[1] >= _SITES_PER_GROUP * problem.k and len(opened) == 0
        free = guide(costs, problem.k, run.for_subproblem(), use_time and is_worth_time)
        opened = distinct(np.append(opened, costs.nearest_to(free.centers)))
    service = breathing.completed(opened)
    is_snapped = len(problem.fixed) == 0 and np.array_equal(service.opened, opened)
    if free and is_snapped and service.total <= _SNAPPING_LOSS * free.total:
        incumbent.offer(free.labels, opened)
        incumbent.offer(service.labels, opened)
        return _Start(service, free.labels)
    service = breathing.improved(service, _TIMED_BREATHS if use_time else _BREATHS)
    incumbent.offer(service.labels, service.opened)
    if incumbent.best is None and problem.data is not None:  # a matrix allows a complete search
        settle_cover(incumbent, run)
        service = (
            breathing.service(incumbent.padded(incumbent.sites)) if incumbent.best else service
        )
    return _Start(service)


def _improve(incumbent: SiteIncumbent, start: _Start, run: Run) -> None:
    problem = incumbent.problem
    incumbent.prove(Certificate("largest_job", problem.effective.dearest_row()[1]))
    if incumbent.closed or (run.stopped and incumbent.best):
        return
    lanes: list[Callable[[], Any]] = [
        lambda: _first_search(incumbent, start, run.phase(_FIRST_SHARE)),
        lambda: _price_bound(incumbent, start.service, run.phase(_BOUND_SHARE)),
    ]
    leader, certificate = run.workers.map(lambda lane: lane(), lanes)
    incumbent.prove(certificate)
    if incumbent.best and not (incumbent.closed or run.stopped):
        _further_bound(incumbent, certificate, run.phase(_FURTHER_SHARE))
    if run.timed and not (incumbent.closed or run.stopped):
        _use_time(incumbent, leader, run)
    if incumbent.best is None and start.service.is_unserved.any():
        incumbent.remarks.append(
            f"No choice of {problem.scope.groups} was found that leaves every client an allowed "
            "one, but one may exist."
        )


def _levelled(incumbent: SiteIncumbent, start: _Start, run: Run) -> Groups:
    groups = site_groups(incumbent.problem, incumbent.shared_sites, start.service.opened, 0.0)
    groups.labels = groups.labels if start.labels is None else start.labels.copy()
    ruled = under_rules(groups, incumbent.problem.rules)
    if start.labels is None:
        settle(ruled, run.rng(12), run)
    else:  # the loads are nearly level already, and only the multipliers are to be found
        descend(ruled, np.full(_GUIDED_ROUNDS, stiffness_for(ruled)), run.rng(12), run)
    return ruled


def _first_search(incumbent: SiteIncumbent, start: _Start, run: Run) -> Candidate:
    """The default effort. It is one chain, since the bound is worked out beside it."""
    chains = SiteChains([_levelled(incumbent, start, run)], incumbent.offer_and_continue, run)
    chains.advance(run, _CYCLES)
    for _ in range(_UNEVEN_CYCLES):
        if incumbent.best and not (run.stopped or chains.is_done):
            loads = incumbent.problem.loads(incumbent.columns)[incumbent.sites]
            if loads.max() > _UNEVEN * loads.mean():
                chains.advance(run, 1)
    assert chains.leader is not None
    return chains.leader


def _use_time(incumbent: SiteIncumbent, leader: Candidate, run: Run) -> None:
    problem, sites = incumbent.problem, incumbent.shared_sites
    starts = [site_groups(problem, sites, leader.centers, 0.0) for _ in range(chain_count(run))]
    chains = SiteChains(
        [under_rules(it, problem.rules) for it in starts], incumbent.offer_and_continue, run
    )
    chains.resume(leader)
    for chain in chains.chains:
        chain.groups.resume(leader)
        chain.is_fresh = False
    chains.use_time(run)


def _price_bound(incumbent: SiteIncumbent, service: Service, run: Run) -> Certificate:
    problem = incumbent.problem
    if problem.kind == "assign":
        return Certificate()
    if problem.effective.size / problem.k > _MOST_DEFAULT_PAIRS and not run.timed:
        incumbent.remarks.append("The price bound would take long here; a time_limit asks for it.")
        return Certificate()
    prices = NearPrices(problem, service, incumbent.shared_sites.near[:, 0])
    prices.advance(run, _TIMED_ROUNDS if run.timed else _ROUNDS)
    return Certificate("prices", prices.total / problem.k, {"prices": prices.best})


def _further_bound(incumbent: SiteIncumbent, by_prices: Certificate, run: Run) -> None:
    """The bounds that start from a solution."""
    problem = incumbent.problem
    is_small_matrix = problem.data is not None and problem.data.size <= _MOST_CAPACITY_PAIRS
    if problem.kind == "assign":
        groups = incumbent.groups()
        descend(groups, _BOUND_STIFFNESSES, run.rng(32), run.phase(0.5), _LEAST_MULTIPLIER)
        multipliers = groups.prices[:, LOAD].copy()
        bound = weighted_mean_bound(problem.effective, multipliers, lambda: run.stopped)
        incumbent.prove(Certificate("weights", bound, {"weights": multipliers}))
    elif problem.limits.width and is_small_matrix and by_prices.evidence:
        bound_under_capacities(incumbent, by_prices.evidence["prices"], run)
