"""CP-SAT, through OR-Tools. Its linear wrapper caps variables at 1e7, so we do the rounding."""

import math
import time
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.base import Answer, Claim, Settings, interrupting
from cbopt.backends.form import MatrixForm
from cbopt.backends.integerize import WholeForm, integerize
from cbopt.backends.news import News
from cbopt.backends.ortools_linear import OrToolsBackend
from cbopt.errors import BackendError

_CLAIMS = {
    "OPTIMAL": Claim.SOLVED,
    "FEASIBLE": Claim.LIMIT,
    "UNKNOWN": Claim.LIMIT,
    "INFEASIBLE": Claim.INFEASIBLE,
}
_FULL_PORTFOLIO = 8
_REPAIR_MARGINS = (1, 1, 2, 4, 16, 256)  # the least tightening first, since it loses least


class CpSat(OrToolsBackend):
    name = "cpsat"
    solves = frozenset({"milp"})
    supports = frozenset({"time_limit", "gap", "threads", "seed", "warm_start", "log", "options"})
    note = "bounded integers, and continuous variables only as a maximum or minimum"
    reports_incumbents = True
    bound_error = 0.0  # it computes in integers

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        if form.is_lp:
            raise BackendError("cpsat cannot solve an LP; choose highs or glop.")
        whole, started = integerize(form), time.monotonic()
        if np.any(whole.lower > whole.upper):
            return Answer(Claim.INFEASIBLE)
        answer = _search(whole, settings, math.inf)
        for margin in _REPAIR_MARGINS:
            if answer.values is None or form.satisfies_rows(whole.values(answer.values)):
                break
            left = settings.time_limit and max(settings.time_limit + started - time.monotonic(), 0)
            whole = whole.without(answer.values, margin)
            answer = _search(whole, replace(settings, time_limit=left), answer.bound)
            if answer.claim is Claim.INFEASIBLE:  # no proof, since the rows are now too tight
                return Answer(Claim.FAILED)
        return (
            answer if answer.values is None else replace(answer, values=whole.values(answer.values))
        )


def _search(whole: WholeForm, settings: Settings, known_bound: float) -> Answer:
    """The best point in whole numbers, and a bound of at most `known_bound`."""
    from ortools.sat.python import cp_model

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    _fill(model.proto, whole, settings.warm_start)
    if whole.cost.any():  # what the log and the gap options see
        model.proto.objective.scaling_factor = settings.sign * whole.objective_unit
    _configure(solver, settings)

    def point_and_bound(response: Any) -> tuple[Floats, float]:
        bound = whole.bound(response.inner_objective_lower_bound if whole.cost.any() else 0)
        return np.array(list(response.solution), dtype=float), min(bound, known_bound)

    class Reporter(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            point, bound = point_and_bound(self.response_proto)
            news.solution(whole.values(point), bound)

    def report_bound(scaled: float) -> None:
        inner = math.floor(scaled / model.proto.objective.scaling_factor)
        bounds.append(min(whole.bound(inner), known_bound))
        if news.wants_bounds:
            news.bound(bounds[-1])

    news, bounds = News(settings, 1.0), [-math.inf]
    if whole.cost.any():
        solver.best_bound_callback = report_bound

    with interrupting(settings, solver.stop_search):
        status = solver.status_name(solver.solve(model, Reporter()))
    if status not in _CLAIMS:
        raise BackendError(f"cpsat refused the model: {solver.solution_info()}")
    response = solver.response_proto
    counted = Answer(
        _CLAIMS[status], nodes=response.num_branches, iterations=response.num_lp_iterations
    )
    if status in ("UNKNOWN", "INFEASIBLE"):
        return replace(counted, bound=max(bounds))  # the response has a 0 where it has no bound
    point, bound = point_and_bound(response)
    return replace(counted, values=point, bound=bound)


def _fill(proto: Any, whole: WholeForm, warm_start: Floats | None) -> None:
    for domain in zip(_whole(whole.lower), _whole(whole.upper), strict=True):
        proto.variables.add().domain.extend(domain)
    columns, coefficients = whole.matrix.indices.tolist(), _whole(whole.matrix.data)
    spans = pairwise(whole.matrix.indptr.tolist())
    for (start, end), limit in zip(spans, _whole(whole.limits), strict=True):
        row = proto.constraints.add().linear
        row.vars.extend(columns[start:end])
        row.coeffs.extend(coefficients[start:end])
        row.domain.extend([-(2**62), limit])
    if len(used := np.flatnonzero(whole.cost)):
        proto.objective.vars.extend(used.tolist())
        proto.objective.coeffs.extend(_whole(whole.cost[used]))
    if warm_start is not None:
        hint = np.clip(np.round(warm_start / whole.unit), whole.lower, whole.upper)
        proto.solution_hint.vars.extend(range(len(hint)))
        proto.solution_hint.values.extend(_whole(hint))


def _configure(solver: Any, settings: Settings) -> None:
    parameters = {
        "max_time_in_seconds": math.inf if settings.time_limit is None else settings.time_limit,
        "relative_gap_limit": settings.gap,
        "absolute_gap_limit": 0,
        "num_workers": settings.threads,
        "random_seed": settings.seed,
        "cp_model_presolve": not settings.careful,
        "linearization_level": 2,
        # With few workers the default portfolio has none that uses the whole LP bound.
        **({"subsolvers": '"max_lp"'} if settings.threads < _FULL_PORTFOLIO else {}),
        "catch_sigint_signal": False,
        "log_search_progress": settings.log is not None,
        "log_to_stdout": False,
        **settings.options,
    }
    for name, value in parameters.items():
        if not solver.parameters.merge_text_format(f"{name}: {value}"):
            raise BackendError(f"cpsat does not accept the option {name} = {value!r}.")
    if log := settings.log:
        solver.log_callback = lambda line: log(line + "\n")


def _whole(values: Floats) -> list[int]:
    return list(values.astype(np.int64).tolist())
