"""What every solving call does with its problem and method: run it, and conclude."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from cbopt.assignment.exact.milp import prove_no_assignment
from cbopt.assignment.exact.second_objective import settle_second_objective
from cbopt.backends.registry import find_backend
from cbopt.certificates.certificate import Certificate, fingerprint_of
from cbopt.clustering import methods as clustering
from cbopt.clustering.exact.means import prove_no_partition
from cbopt.control import Run
from cbopt.errors import InputError
from cbopt.incumbent import Incumbent
from cbopt.location.search.districts import has_districts, lower_by_districts
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.problem.rules import Rule
from cbopt.result import Result
from cbopt.search.second_objective import lower_second_objective

Solve = Callable[[Any, Run], Incumbent[Any]]  # a method, with its options filled in

# Shares of a time limit for the heaviest load: by default, and where a second objective is given.
_USUAL_SHARE, _RANKED_SHARE, _BUDGETED_SHARE = 0.98, 0.6, 0.25
_SECOND_TRY_SHARE = 0.8  # of the rest, if the first share found nothing within the budget
_BEFORE_PROOF_SHARE = 0.3  # for the search, where a complete one is to follow


def refuse(unmet: Iterable[Rule | str], who: str, instead: str) -> None:
    """Raise for the first of these rules or arguments, which a method cannot honour."""
    for each in unmet:
        name = each if isinstance(each, str) else type(each).__name__
        raise InputError(f"{who} cannot honour {name}; use {instead}.")


def solve(problem: Problem, method: Solve, run: Run, /, **settings: Any) -> Result:
    """Run `method` under the clock. The result records `settings` beside the problem's own."""
    find_backend(run.backend)

    def work() -> Result:
        digest = fingerprint_of(problem)  # within the limit
        incumbent = least_load(problem, method, run)
        if settings.get("method") != "sampling":  # that answer is the paper's algorithm's
            lower_second(incumbent, settings.get("method", ""), run)
        return concluded(incumbent, run, settings, digest)

    return run.execute(work)


def least_load(problem: Problem, method: Solve, run: Run) -> Incumbent[Any]:
    """Within the part of the time that the second objective leaves."""
    if problem.rules.obstacle():
        return _refuted(problem, run)
    objective, share = problem.objective, _USUAL_SHARE
    if objective.is_ranked:
        share = _RANKED_SHARE if objective.max_load is None or problem.is_exact else _BUDGETED_SHARE
    incumbent = method(problem, run.phase(share))
    is_lost = incumbent.is_over_budget or incumbent.load == math.inf
    if is_lost and objective.is_ranked and run.timed and not (incumbent.is_hopeless or run.stopped):
        again = method(problem, run.phase(_SECOND_TRY_SHARE))
        again.prove(incumbent.certificate)
        incumbent = again if again.load <= incumbent.load else incumbent
    incumbent.run = run
    return incumbent


def concluded(
    incumbent: Incumbent[Any], run: Run, settings: dict[str, Any], digest: float | None = None
) -> Result:
    # HiGHS stands in where the chosen backend has no duals, and often no solver is needed.
    used = run.backend if run.backend in run.backends_used else min(run.backends_used, default=None)
    digest = fingerprint_of(incumbent.problem) if digest is None else digest
    return incumbent.conclude({**settings, "seed": run.seed, "backend": used}, digest)


def lower_second(incumbent: Incumbent[Any], method: str, run: Run) -> None:
    """Hold the heaviest load, and make the second objective least."""
    problem = incumbent.problem
    if incumbent.best is None or incumbent.is_over_budget:
        return
    if problem.objective.is_ranked:
        incumbent.details["least_load"] = incumbent.objective
    elif run.stopped or not incumbent.has_waste:
        return
    incumbent.hold()
    is_matrix = isinstance(problem, MatrixProblem)
    settle: Any = settle_second_objective if is_matrix else clustering.settle_second_objective
    is_complete = problem.objective.is_ranked and method in ("exact", "milp")
    searching = run.for_subproblem().phase(_BEFORE_PROOF_SHARE if is_complete else 1.0)
    if problem.objective.is_ranked and not is_complete and settle(incumbent, method, run):
        incumbent.details["then_is_least"] = True  # a tiny instance needs no other search
        return
    if not run.stopped:
        lower = lower_by_districts if has_districts(incumbent) else lower_second_objective
        lower(incumbent, searching)
    if problem.objective.is_ranked:
        incumbent.details["then_is_least"] = is_complete and settle(incumbent, method, run)


def _refuted(problem: Problem, run: Run) -> Incumbent[Any]:
    """Counting shows that nothing meets the rules, so there is nothing to search."""
    incumbent = Incumbent(problem, run)
    incumbent.prove(Certificate("counting", math.inf))
    if problem.is_exact:  # but a referee wants a proof, and here that is quick to find
        incumbent.tolerance = 0.0
        if isinstance(problem, MatrixProblem):
            incumbent.prove(prove_no_assignment(problem, run))
        elif isinstance(problem, PointProblem):
            incumbent.prove(prove_no_partition(problem, run))
    return incumbent
