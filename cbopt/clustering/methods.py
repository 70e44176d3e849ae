"""The methods of `cluster` that search, and the proof that `certify` adds to any method."""

import math

from cbopt.clustering.bounds import balance
from cbopt.clustering.bounds.certify import lower_bound
from cbopt.clustering.bounds.semidefinite import suggested_centers
from cbopt.clustering.exact.branching import MAX_POINTS_UNTIMED, check_size, search_completely
from cbopt.clustering.exact.means import MeansIncumbent, MeansTree
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.clustering.search.multistart import search
from cbopt.control import Run
from cbopt.problem import PointProblem
from cbopt.status import TOLERANCE, UNFINISHED, bound_meets

FINDING_SHARE = 0.25  # of a time limit, where a proof is to follow: bounds gain more from time
CERTIFYING_SHARE = 0.97  # of the rest; a bound's last step cannot be cut short
EXACT_SHARE = 0.9  # if the tree does not end, the rest still gives a bound
ATTEMPT_SHARE = 0.5  # for a tree search that may not end, where something else must follow
TINY = 60  # points; up to here a time limit is better spent on trying for a proof
_OPENING_SHARE = 0.12  # for each of the quick bounds that go before the knapsacks
_EXACT_KNAPSACK_WORK = 10 * balance.DEFAULT_WORK
_DEFAULT_TREE_WORK = 2e8  # nodes times points; about a second for means
_LEAST_ROOM = 1e-8  # between one load and the next lighter one, for knapsacks to tell them apart
_LAST_EFFORT = 30  # times the default, for a tree that only has to close the last 1e-6
_MEDIAN_SLOWDOWN = 10  # each node fits a centre by Newton steps


def auto(
    problem: PointProblem, run: Run, *, start: Partition | None = None, certify: bool = False
) -> PartitionIncumbent:
    is_tiny = _is_tiny(problem)
    finding = run.phase(FINDING_SHARE) if certify else run
    found = search(problem, start, finding, use_time=not is_tiny)
    incumbent = PartitionIncumbent(problem, found, run)
    if certify:
        incumbent.offer(bound_and_improve(incumbent, run))
    elif run.timed and is_tiny:
        incumbent.offer(_search_tree(incumbent, found, run.phase(ATTEMPT_SHARE)))
        if not incumbent.closed:
            incumbent.offer(search(problem, incumbent.partition, run, use_time=True))
    return incumbent


def exact(problem: PointProblem, run: Run, *, start: Partition | None = None) -> PartitionIncumbent:
    check_size(problem, run)
    found = search(problem, start, run.phase(FINDING_SHARE), use_time=False)
    if problem.is_exact:
        return _exact_means(MeansIncumbent(problem, run), found, run)
    incumbent = PartitionIncumbent(problem, found, run)
    incumbent.offer(_try_tree(incumbent, run))
    if incumbent.closed:
        return incumbent
    if plan := balance.Plan.within(problem, incumbent.partition, run, _EXACT_KNAPSACK_WORK):
        incumbent.offer(_by_balance(incumbent, incumbent.partition, plan, run))
    if not (incumbent.closed or run.stopped):
        attempt = run if plan else run.phase(EXACT_SHARE)
        incumbent.offer(_search_tree(incumbent, incumbent.partition, attempt))
    if not (incumbent.closed or plan):
        incumbent.prove(lower_bound(problem, incumbent.partition, run))
    return incumbent


def _exact_means(incumbent: MeansIncumbent, found: Partition, run: Run) -> MeansIncumbent:
    """As for any other p, except that a bound must leave no room for a lighter load."""
    problem, tree = incumbent.problem, MeansTree(incumbent)
    incumbent.offer(found)
    step = run.phase(ATTEMPT_SHARE if _is_tiny(problem) else _OPENING_SHARE)
    tree.advance(step, _default_nodes(problem) * _suits_tree(problem))
    plan = None
    if not incumbent.closed and incumbent.has_true_floats:
        plan = balance.Plan.within(problem, incumbent.partition, run, _EXACT_KNAPSACK_WORK)
    if plan:
        room = 1 - incumbent.target / incumbent.objective
        gap = min(room / 2, TOLERANCE / 2) if room > _LEAST_ROOM else TOLERANCE / 2
        incumbent.offer(_by_balance(incumbent, incumbent.partition, plan, run, gap))
    if not (incumbent.closed or run.stopped):
        is_near = bound_meets(incumbent.objective, incumbent.bound) and not run.timed
        nodes = _LAST_EFFORT * _default_nodes(problem) if is_near else math.inf
        tree.advance(run if plan else run.phase(EXACT_SHARE), nodes)
        incumbent.remarks += [UNFINISHED] * (is_near and not (incumbent.closed or run.stopped))
    if not (incumbent.closed or plan) and incumbent.has_true_floats:
        incumbent.prove(lower_bound(problem, incumbent.partition, run))
    return incumbent


def bound_and_improve(incumbent: PartitionIncumbent, run: Run) -> Partition:
    """Give the incumbent the best bound in reach. The best partition met on the way is returned."""
    problem, run = incumbent.problem, run.phase(CERTIFYING_SHARE)
    best = _try_tree(incumbent, run)
    if bound_meets(best.objective, incumbent.bound):
        return best
    if plan := balance.Plan.within(problem, best, run):
        best = _by_balance(incumbent, best, plan, run)
    is_open = not (bound_meets(best.objective, incumbent.bound) or run.stopped)
    if is_open and run.timed and _suits_tree(problem):
        best = _search_tree(incumbent, best, run if plan else run.phase(ATTEMPT_SHARE))
    return best if plan else _by_total(incumbent, best, run)


def _try_tree(incumbent: PartitionIncumbent, run: Run) -> Partition:
    """A short tree search, which settles small instances sooner than any bound."""
    problem, best = incumbent.problem, incumbent.partition
    if not _suits_tree(problem):
        return best
    step = run.phase(ATTEMPT_SHARE if _is_tiny(problem) else _OPENING_SHARE)
    return _search_tree(incumbent, best, step, _default_nodes(problem))


def _by_balance(
    incumbent: PartitionIncumbent,
    best: Partition,
    plan: balance.Plan,
    run: Run,
    gap: float = 0.9 * TOLERANCE,
) -> Partition:
    """Knapsacks, after a quick bound on the total for them to beat."""
    problem, best = incumbent.problem, _by_total(incumbent, best, run.phase(_OPENING_SHARE))
    if not bound_meets(best.objective, incumbent.bound):
        step = run.phase(ATTEMPT_SHARE if _is_tiny(problem) else 1.0)
        best, certificate = balance.by_knapsacks(problem, best, incumbent.bound, plan, step, gap)
        incumbent.prove(certificate)
    return best


def _by_total(incumbent: PartitionIncumbent, best: Partition, run: Run) -> Partition:
    problem = incumbent.problem
    if not bound_meets(best.objective, incumbent.bound):
        incumbent.prove(lower_bound(problem, best, run))
        centers = suggested_centers(problem, incumbent.certificate)
        if centers is not None and not run.stopped:
            found = search(problem, Partition.cheapest(problem, centers), run, use_time=False)
            best = min(best, found, key=lambda partition: partition.objective)
    return best


def tree_nodes(problem: PointProblem, run: Run) -> float:
    """The effort for a tree search that may not end."""
    return math.inf if run.timed else _default_nodes(problem)


def _default_nodes(problem: PointProblem) -> float:
    count = problem.parts.count
    nodes = max(_DEFAULT_TREE_WORK / count, count + 1)
    return nodes / (1 if problem.geometry.is_means or problem.k == 1 else _MEDIAN_SLOWDOWN)


def allows_tree(problem: PointProblem) -> bool:
    return problem.data is not None and not problem.geometry.radius


def _is_tiny(problem: PointProblem) -> bool:
    return problem.parts.count <= TINY and allows_tree(problem)


def _suits_tree(problem: PointProblem) -> bool:
    return allows_tree(problem) and (problem.parts.count <= MAX_POINTS_UNTIMED or problem.k == 1)


def _search_tree(
    incumbent: PartitionIncumbent, best: Partition, run: Run, nodes: float = math.inf
) -> Partition:
    best, certificate = search_completely(incumbent.problem, best, run, nodes)
    incumbent.prove(certificate)
    return best
