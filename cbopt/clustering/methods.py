"""The methods of `cluster` that search, and the proof that `certify` adds to any method.

Rules change only which search finds the partitions. The trees and the bounds are the same.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from cbopt.clustering.bounds import balance
from cbopt.clustering.bounds.certify import lower_bound, service_bound
from cbopt.clustering.bounds.semidefinite import suggested_centers
from cbopt.clustering.constrained import ConstrainedSearch
from cbopt.clustering.exact.branching import MAX_POINTS_UNTIMED, CompleteSearch, check_size
from cbopt.clustering.exact.means import MeansIncumbent, MeansSearch
from cbopt.clustering.exact.second_objective import SecondObjectiveSearch
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.multistart import search, sketch
from cbopt.clustering.search.numbering import are_interchangeable
from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import PointProblem
from cbopt.problem.rules import Capacity
from cbopt.search.driver import Method, least_leeway, may_stand, without_rules
from cbopt.status import TOLERANCE, UNFINISHED, UNSETTLED, bound_meets

FINDING_SHARE = 0.25  # of a time limit, where a proof is to follow: bounds gain more from time
_CERTIFYING_SHARE = 0.97  # of the rest; a bound's last step cannot be cut short
_EXACT_SHARE = 0.9  # if the tree does not end, the rest still gives a bound
_ATTEMPT_SHARE = 0.5  # for a tree search that may not end, where something else must follow
_OPENING_SHARE = 0.12  # for each of the quick bounds that go before the knapsacks
_TINY = 16  # points; up to here the tree ends so soon that every call searches it
_SMALL = 60  # points; up to here a time limit is better spent on trying for a proof
_NARROW = 0.15  # a capacity this near the mean demand is seldom met by chance
_EXACT_KNAPSACK_WORK = 10 * balance.DEFAULT_WORK
_DEFAULT_TREE_WORK = 2e8  # nodes times points; about a second for means
_LEAST_ROOM = 1e-8  # between one load and the next lighter one, for knapsacks to tell them apart
_LAST_EFFORT = 30  # times the default, for a tree that only has to close the last 1e-6
_MEDIAN_SLOWDOWN = 10  # each node fits a centre by Newton steps


def auto(
    problem: PointProblem, run: Run, *, start: Partition | None = None, certify: bool = False
) -> Incumbent[PointProblem]:
    def improve(incumbent: PartitionIncumbent, draft: Partition | None, run: Run) -> None:
        is_small = _has_at_most(_SMALL, problem)
        finding = run.phase(FINDING_SHARE) if certify else run
        _search(incumbent, draft, start, finding, use_time=not is_small)
        # Only a complete search can tell "none was found" from "there is none".
        must_decide = incumbent.objective == math.inf and _suits_tree(incumbent.problem)
        is_worth_trying = _has_at_most(_SMALL if run.timed else _TINY, problem) and not certify
        if (must_decide or is_worth_trying) and not incumbent.closed:
            nodes = math.inf if run.timed else _default_nodes(problem)
            CompleteSearch(incumbent).advance(run.phase(_ATTEMPT_SHARE), nodes)
        if certify:
            _certify(incumbent, run)
        elif run.timed and is_small and not incumbent.closed:
            best = incumbent.partition if incumbent.objective < math.inf else draft
            _search(incumbent, best, None, run, use_time=True)

    return _method(improve, start)(problem, run)


def exact(
    problem: PointProblem, run: Run, *, start: Partition | None = None
) -> Incumbent[PointProblem]:
    def improve(incumbent: PartitionIncumbent, draft: Partition | None, run: Run) -> None:
        # The search works in floats, which may put a load just below the one that is reported.
        finding = run.for_subproblem().phase(FINDING_SHARE)
        found = PartitionIncumbent(incumbent.problem, None, finding)
        _search(found, draft, start, finding, use_time=False)
        incumbent.admits(found.nearest_miss)
        if found.objective < math.inf:
            incumbent.offer(found.partition)
        _prove_optimal(incumbent, run)

    check_size(problem, run)
    # Pins and neighbours cut the tree short even where they do not change its optimum.
    cuts_tree = problem.rules.pairs is not None or not are_interchangeable(problem)
    return replace(_method(improve, start), tries_relaxed=not cuts_tree)(problem, run)


def settle_second_objective(incumbent: PartitionIncumbent, method: str, run: Run) -> bool:
    """Whether the incumbent's second objective is proved least within its budget.

    Outside "exact", only a tiny instance is tried, with a fixed effort.
    """
    problem = incumbent.problem
    if problem.k == 1:
        return True
    if run.stopped or not (method == "exact" or _has_at_most(_TINY, problem)):
        return False
    nodes = _default_nodes(problem)
    if method == "exact":
        nodes = math.inf if run.timed else _LAST_EFFORT * nodes
    is_least = SecondObjectiveSearch(_complete_search(incumbent), run, nodes).settle()
    incumbent.remarks += [UNSETTLED] * (method == "exact" and not (is_least or run.stopped))
    return is_least


def _complete_search(incumbent: PartitionIncumbent) -> CompleteSearch:
    return (MeansSearch if isinstance(incumbent, MeansIncumbent) else CompleteSearch)(incumbent)


def bound_and_improve(incumbent: PartitionIncumbent, run: Run) -> Partition:
    """Give the incumbent the best bound in reach, and leave it its partition. The best partition
    that was met on the way is returned."""
    best = PartitionIncumbent(incumbent.problem, incumbent.partition, run.for_subproblem())
    _certify(best, run)
    incumbent.prove(best.certificate)
    return best.partition


def _method(
    improve: Callable[[PartitionIncumbent, Partition | None, Run], None], start: Partition | None
) -> Method:
    """The driver's steps. `improve` serves with rules and without, from a draft if there is one."""

    def empty(problem: PointProblem, run: Run) -> PartitionIncumbent:
        is_exact = problem.is_exact
        incumbent = (
            MeansIncumbent(problem, run) if is_exact else PartitionIncumbent(problem, None, run)
        )
        incumbent.start = start
        return incumbent

    def solved(
        problem: PointProblem, run: Run, draft: Partition | None = None
    ) -> PartitionIncumbent:
        improve(incumbent := empty(problem, run), draft, run)
        return incumbent

    return Method(
        relaxed=solved,
        incumbent=empty,
        draft=lambda incumbent, run: _draft(incumbent.problem, start, run),
        constrained=lambda incumbent, draft, run: improve(incumbent, draft.partition, run),
        resumed=lambda draft, run: solved(draft.problem, run, draft.partition),
    )


def _draft(problem: PointProblem, start: Partition | None, run: Run) -> PartitionIncumbent:
    """The default search without the rules, unless a sketch is far from meeting a narrow limit."""
    relaxed = without_rules(problem)
    if least_leeway(problem.rules) < _NARROW:
        draft = PartitionIncumbent(relaxed, sketch(relaxed, run), run)
        (judged := PartitionIncumbent(problem, None, run)).adopt(draft)
        if not may_stand(draft, judged, roughness=2):
            return draft
    return PartitionIncumbent(relaxed, search(relaxed, start, run, use_time=False), run)


def _search(
    incumbent: PartitionIncumbent,
    draft: Partition | None,
    start: Partition | None,
    run: Run,
    *,
    use_time: bool,
) -> None:
    """`draft` is a good partition that need not obey the rules, and `start` is the caller's."""
    problem = incumbent.problem
    if problem.is_plain:
        if draft is None or (run.timed and use_time):
            draft = search(problem, draft or start, run, use_time=use_time)
        incumbent.offer(draft)
        return
    assert draft is not None
    incumbent.prove(service_bound(problem))
    if start:
        incumbent.offer(start)
    if not incumbent.closed:
        starts = [start.centers] if start else []
        ConstrainedSearch(incumbent, draft, run).run(starts, run, use_time=use_time)


def _prove_optimal(incumbent: PartitionIncumbent, run: Run) -> None:
    """The whole tree. Without rules, a short try at it and then the knapsacks go first."""
    problem, setup, tree = incumbent.problem, None, _complete_search(incumbent)
    if problem.is_plain and _suits_tree(problem):
        tree.advance(_opening(problem, run), _default_nodes(problem))
    if problem.is_plain and not incumbent.closed and incumbent.has_true_floats:
        setup = balance.KnapsackSetup.within(
            problem, incumbent.partition, run, _EXACT_KNAPSACK_WORK
        )
    if setup:
        room = 1 - incumbent.target / incumbent.objective
        gap = min(room / 2, TOLERANCE / 2) if room > _LEAST_ROOM else TOLERANCE / 2
        _bound(incumbent, setup, run, gap if problem.is_exact else balance.DEFAULT_GAP)
    if not (incumbent.closed or (setup and run.stopped)):
        is_near = bound_meets(incumbent.objective, incumbent.bound) and not run.timed
        nodes = _LAST_EFFORT * _default_nodes(problem) if is_near else math.inf
        may_end = problem.is_plain or _has_at_most(_SMALL, problem)
        tree.advance(
            run.phase(1.0 if setup else _EXACT_SHARE if may_end else _ATTEMPT_SHARE), nodes
        )
        incumbent.remarks += [UNFINISHED] * (is_near and not (incumbent.closed or run.stopped))
    is_open = incumbent.objective < math.inf and not incumbent.closed
    if is_open and not setup and incumbent.has_true_floats:
        incumbent.prove(service_bound(problem))
        _bound(incumbent, balance.KnapsackSetup.within(problem, incumbent.partition, run), run)


def _certify(incumbent: PartitionIncumbent, run: Run) -> None:
    """A short tree search, which settles small instances sooner than any bound, and then bounds."""
    if incumbent.closed or incumbent.objective == math.inf:
        return
    problem, run = incumbent.problem, run.phase(_CERTIFYING_SHARE)
    tree = CompleteSearch(incumbent) if _suits_tree(problem) else None
    if tree:
        tree.advance(_opening(problem, run), _default_nodes(problem))
    if incumbent.closed:
        return
    if setup := balance.KnapsackSetup.within(problem, incumbent.partition, run):
        _bound(incumbent, setup, run)
    if tree and run.timed and not (incumbent.closed or run.stopped):
        tree.advance(run if setup else run.phase(_ATTEMPT_SHARE))
    if not setup:
        _bound(incumbent, None, run)


def _bound(
    incumbent: PartitionIncumbent,
    setup: balance.KnapsackSetup | None,
    run: Run,
    gap: float = balance.DEFAULT_GAP,
) -> None:
    """A bound on the total cost, and then with a `setup` the knapsacks, which must beat it.

    Knapsacks see the balance of the loads and the service costs, and of the rules one capacity.
    """
    problem = incumbent.problem
    total_share = _ATTEMPT_SHARE if problem.rules else _OPENING_SHARE
    if not bound_meets(incumbent.objective, incumbent.bound):
        step = run.phase(total_share if setup else 1.0)
        incumbent.prove(lower_bound(problem, incumbent.partition, step))
        centers = suggested_centers(problem, incumbent.certificate) if problem.is_plain else None
        if centers is not None and not step.stopped:
            start = Partition.cheapest(problem, centers)
            incumbent.offer(search(problem, start, step.for_subproblem(), use_time=False))
    if setup and not bound_meets(incumbent.objective, incumbent.bound):
        step = run.phase(_ATTEMPT_SHARE if _favours_tree(problem) else 1.0)
        best, known = incumbent.partition, incumbent.bound
        best, certificate = balance.by_knapsacks(problem, best, known, setup, step, gap)
        incumbent.offer(best)
        incumbent.prove(certificate)


def _opening(problem: PointProblem, run: Run) -> Run:
    return run.phase(_ATTEMPT_SHARE if _favours_tree(problem) else _OPENING_SHARE)


def _default_nodes(problem: PointProblem) -> float:
    count = problem.parts.count
    nodes = max(_DEFAULT_TREE_WORK / count, count + 1)
    return nodes / (1 if problem.geometry.is_means or problem.k == 1 else _MEDIAN_SLOWDOWN)


def _has_at_most(count: float, problem: PointProblem) -> bool:
    """Whether the tree can take the points, being Euclidean and in memory, and they are so few."""
    return problem.data is not None and not problem.geometry.radius and problem.parts.count <= count


def _suits_tree(problem: PointProblem) -> bool:
    is_trivial = problem.k == 1 and problem.is_plain
    return _has_at_most(math.inf if is_trivial else MAX_POINTS_UNTIMED, problem)


def _favours_tree(problem: PointProblem) -> bool:
    """Whether the tree is likelier to close the gap than the knapsacks, which see no rule but a
    capacity."""
    are_blind = problem.rules and not problem.rules.of(Capacity)
    return _has_at_most(MAX_POINTS_UNTIMED if are_blind else _SMALL, problem)
