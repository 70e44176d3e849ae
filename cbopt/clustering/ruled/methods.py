"""The methods of `cluster` under rules, or with service costs."""

import math
from dataclasses import replace

from cbopt.clustering import methods as plain
from cbopt.clustering.bounds import balance
from cbopt.clustering.exact.branching import MAX_POINTS_UNTIMED, check_size
from cbopt.clustering.exact.means import MeansIncumbent, MeansTree
from cbopt.clustering.partition import Partition
from cbopt.clustering.ruled.bounds import lower_bound, service_bound
from cbopt.clustering.ruled.branching import search_completely
from cbopt.clustering.ruled.incumbent import RuledIncumbent
from cbopt.clustering.ruled.search import Search
from cbopt.clustering.search.multistart import search
from cbopt.clustering.search.seeding import seed_centers
from cbopt.clustering.search.subsampling import take_sample
from cbopt.control import Run
from cbopt.problem import PointProblem
from cbopt.problem.rules import Capacity, Rules

_NARROW = 0.15  # limits this near the mean are seldom met by chance, and move every centre
_GUESS_POINTS_PER_CLUSTER = 40
# Shares of the time that remains at each point.
_ROUGH_SHARE = 0.25  # for the search without the rules
_SLACK_SHARE = 0.6  # for more of it, where its answer met them anyway


def auto(
    problem: PointProblem, run: Run, *, start: Partition | None = None, certify: bool = False
) -> RuledIncumbent:
    count = problem.parts.count
    has_tree = plain.allows_tree(problem) and count <= MAX_POINTS_UNTIMED
    is_tiny = has_tree and count <= plain.TINY
    finding = run.phase(plain.FINDING_SHARE) if certify else run
    incumbent = _found(problem, start, finding, use_time=not is_tiny)
    incumbent.run = run
    # Only a complete search can tell "none was found" from "there is none".
    if has_tree and (certify or (run.timed and is_tiny) or incumbent.objective == math.inf):
        attempt = run.phase(plain.ATTEMPT_SHARE)
        search_completely(incumbent, attempt, plain.tree_nodes(problem, run))
    if certify:
        _bound(incumbent, run.phase(plain.CERTIFYING_SHARE))
    elif run.timed and is_tiny and not incumbent.closed:
        rough = (
            incumbent.partition if incumbent.objective < math.inf else _guess(problem, start, run)
        )
        Search(incumbent, rough, run).run([], run, use_time=True)
    return incumbent


def exact(
    problem: PointProblem, run: Run, *, start: Partition | None = None
) -> RuledIncumbent | MeansIncumbent:
    check_size(problem, run)
    incumbent = _found(problem, start, run.phase(plain.FINDING_SHARE), use_time=False)
    incumbent.run = run
    share = plain.EXACT_SHARE if problem.parts.count <= plain.TINY else plain.ATTEMPT_SHARE
    if not problem.is_exact:
        search_completely(incumbent, run.phase(share))
        _bound(incumbent, run)
        return incumbent
    means = MeansIncumbent(problem, run)
    means.notes(incumbent.nearest_miss)
    if incumbent.objective < math.inf:
        means.offer(incumbent.partition)
    MeansTree(means).advance(run.phase(share))
    if means.load < math.inf and not means.closed and means.has_true_floats:
        incumbent.offer(means.partition)
        _bound(incumbent, run)
        means.prove(incumbent.certificate)
    return means


def _found(
    problem: PointProblem, start: Partition | None, run: Run, *, use_time: bool
) -> RuledIncumbent:
    incumbent, rough = RuledIncumbent(problem, run), _guess(problem, start, run)
    incumbent.prove(service_bound(problem))
    ruled = Search(incumbent, rough, run)
    ruled.offer_renumbered(rough)
    is_slack = (
        incumbent.objective < math.inf and problem.service is None and not _is_narrow(problem)
    )
    if start:
        incumbent.offer(start)
    if is_slack and run.timed and use_time:
        ruled.offer_renumbered(_unruled(problem, rough, run.phase(_SLACK_SHARE), use_time=True))
    if not incumbent.closed and (not is_slack or (run.timed and use_time)):
        ruled.run([start.centers] if start else [], run, use_time=use_time)
    return incumbent


def _guess(problem: PointProblem, start: Partition | None, run: Run) -> Partition:
    """The answer without the rules, or mere seeds where that would be of no use."""
    if _is_narrow(problem):
        sample = take_sample(problem, _GUESS_POINTS_PER_CLUSTER * problem.k, run)
        if len(sample.rows) > problem.k:
            seeding = (problem.k, problem.geometry, run.rng(17), run)
            centers = seed_centers(sample.points, sample.weights, *seeding)
            return Partition.cheapest(problem, centers).recentered(run, rough=True)
    return _unruled(problem, start, run.phase(_ROUGH_SHARE), use_time=False)


def _unruled(
    problem: PointProblem, start: Partition | None, run: Run, *, use_time: bool
) -> Partition:
    unruled = replace(problem, rules=Rules(), service=None)
    return search(unruled, start, run.for_subproblem(), use_time=use_time)


def _is_narrow(problem: PointProblem) -> bool:
    rules = problem.rules
    return any(rule.leeway(rules.scope) < _NARROW for rule in rules.of(Capacity))


def _bound(incumbent: RuledIncumbent, run: Run) -> None:
    """Knapsacks see the balance and the service costs, though not the rules."""
    if incumbent.objective == math.inf or incumbent.closed:
        return
    problem, best = incumbent.problem, incumbent.partition
    plan = balance.Plan.within(problem, best, run.phase(plain.ATTEMPT_SHARE))
    incumbent.prove(lower_bound(problem, best, run.phase(plain.ATTEMPT_SHARE) if plan else run))
    if plan and not incumbent.closed:
        incumbent.prove(balance.by_knapsacks(problem, best, incumbent.bound, plan, run)[1])
