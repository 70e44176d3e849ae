"""From the arguments of `assign` and `locate` to their problem, and the method for a large one."""

from dataclasses import replace
from typing import Any

from cbopt import formulations
from cbopt.clustering.search.multistart import search
from cbopt.control import Run
from cbopt.errors import TooLargeError
from cbopt.location import large
from cbopt.problem import MatrixProblem, PointProblem
from cbopt.problem.geometric_costs import GeometricCosts
from cbopt.problem.objective import Objective
from cbopt.problem.pairs import HELD_PAIRS, is_large
from cbopt.problem.parts import MemoryParts
from cbopt.problem.rules import Apart, Connected, Together
from cbopt.problem.validation import counting_in_full

_MOST_TABULATED = 30_000_000  # clients x k, for the rules whose search looks at every group


def checked_costs(costs: Any, method: str, *, chooses_sites: bool) -> MatrixProblem:
    """The caller's costs as an assignment, in the form in which `method` needs them."""
    has_no_matrix = method == "auto" and chooses_sites
    with counting_in_full():
        problem = MatrixProblem.checked(costs, 0 if has_no_matrix else HELD_PAIRS)
    rows, columns = problem.source.shape
    if problem.is_large and method != "auto":
        raise TooLargeError(
            f"method={method!r} needs all {rows:,} x {columns:,} costs at once, and makes a matrix "
            f"of at most {HELD_PAIRS:,}; use method='auto', which proves a gap."
        )
    if has_no_matrix and is_large(rows, columns) and not problem.given:
        return replace(problem, is_large=True)
    return problem


def matrix_problem(
    costs: MatrixProblem, k: int | None, fixed: Any, rules: Any, objective: Objective, method: str
) -> MatrixProblem:
    """The problem of `locate`, or without k of `assign`, if it is small enough for `method`."""
    if method == "milp":
        formulations.check_model_fits(formulations.model_size(costs), "method='auto'")
    problem = costs if k is None else costs.choosing(k, fixed)
    with counting_in_full(method == "exact"):
        problem = replace(problem, is_exact=method == "exact").under(rules).aiming_at(objective)
    needs_model = objective.is_ranked or not problem.rules.only_forbid_pairs
    if method == "milp" or (method == "exact" and needs_model):
        formulations.check_model_fits(formulations.model_size(problem), "method='auto'")
    if problem.data is None:
        _check_rules_fit(problem)
    return problem.judged_exactly()


def _check_rules_fit(problem: MatrixProblem) -> None:
    rules, clients = problem.rules, len(problem.source)
    is_counted = rules.limits_moves or problem.objective.second == "moves"
    for rule in rules if clients * problem.k > _MOST_TABULATED else ():
        if isinstance(rule, Connected | Together | Apart) or (is_counted and rule is rules.moves):
            raise TooLargeError(
                f"Under {type(rule).__name__} the search reads a cost for each of {clients:,} "
                f"{problem.scope.row_noun}s and {problem.scope.groups}, and the limit is "
                f"{_MOST_TABULATED:,}; merge nearby {problem.scope.row_noun}s first."
            )


def _free_centers(costs: GeometricCosts, k: int, run: Run, use_time: bool) -> large.FreeCenters:
    geometry = costs.geometry._replace(p=max(costs.geometry.p, 1.0))
    problem = PointProblem(
        k=k,
        data=geometry.coordinates(costs.points),
        parts=MemoryParts(costs.points, costs.weights, run.workers),
        geometry=geometry,
        is_weighted=True,
    )
    found = search(problem, None, run, use_time=use_time)
    return large.FreeCenters(found.centers, found.parts.all_labels(), float(found.loads.sum()))


LARGE_METHOD = large.method(_free_centers)
