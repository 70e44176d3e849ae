"""SCIP and GLOP, through OR-Tools."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from cbopt.backends.base import Answer, Backend, Claim, Settings, interrupting
from cbopt.backends.form import MatrixForm
from cbopt.backends.news import SOLVER_INFINITY
from cbopt.errors import BackendError

_CLAIMS = {
    "OPTIMAL": Claim.SOLVED,
    "FEASIBLE": Claim.LIMIT,
    "NOT_SOLVED": Claim.LIMIT,
    "CANCELLED_BY_USER": Claim.LIMIT,
    "UNKNOWN_STATUS": Claim.LIMIT,
    "INFEASIBLE": Claim.INFEASIBLE,
    "UNBOUNDED": Claim.UNBOUNDED,
}
_REFUSALS = {"MODEL_INVALID", "INVALID_SOLVER_PARAMETERS", "INCOMPATIBLE_OPTIONS"}


class OrToolsBackend(Backend):
    install_hint = "pip install ortools"
    isolated = True

    def is_available(self) -> bool:
        return find_spec("ortools") is not None


class Scip(OrToolsBackend):
    """Through the linear solver's wrapper, since the model builder reports no counts."""

    name = "scip"
    supports = frozenset({"time_limit", "gap", "seed", "warm_start", "log", "options"})

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        from ortools.linear_solver import pywraplp
        from ortools.linear_solver.python import model_builder_helper as helper

        solver = pywraplp.Solver.CreateSolver("SCIP")
        if fault := solver.LoadModelFromProto(helper.to_mpmodel_proto(_built(form, settings))):
            raise BackendError(f"scip refused the model: {fault}")
        careful = {"presolving/maxrounds": 0, "numerics/feastol": 1e-9} if settings.careful else {}
        ours = {"limits/gap": settings.gap, "randomization/randomseedshift": settings.seed}
        lines = [f"{name} = {it}" for name, it in {**ours, **careful, **settings.options}.items()]
        if not solver.SetSolverSpecificParametersAsString("\n".join(lines)):
            raise BackendError(f"scip refused an option among {', '.join(settings.options)}.")
        variables = solver.variables()
        if settings.warm_start is not None:
            solver.SetHint(variables, settings.warm_start.tolist())
        if settings.log is not None:
            solver.EnableOutput()
        if settings.time_limit is not None:
            solver.SetTimeLimit(max(round(1000 * settings.time_limit), 1))
        with interrupting(settings, solver.InterruptSolve):
            code = solver.Solve()
        status = next((it for it in _CLAIMS if getattr(solver, it, None) == code), "")
        if (claim := _CLAIMS.get(status, Claim.FAILED)) is Claim.FAILED:
            return Answer(claim)
        values, bound = None, -math.inf
        if status in ("OPTIMAL", "FEASIBLE"):
            values = np.array([it.solution_value() for it in variables])
            bound = settings.sign * solver.Objective().BestBound()
        bound = bound if abs(bound) < SOLVER_INFINITY else -math.inf
        nodes = None if form.is_lp else solver.nodes()
        return Answer(claim, values, bound, None, nodes, solver.iterations())


class Glop(OrToolsBackend):
    name = "glop"
    solves = frozenset({"lp"})
    supports = frozenset({"time_limit", "seed", "log", "options", "duals"})

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        from ortools.linear_solver.python import model_builder_helper as helper

        ours = {"random_seed": settings.seed, "use_preprocessing": not settings.careful}
        parameters = [f"{name}: {value}" for name, value in {**ours, **settings.options}.items()]
        solver = helper.ModelSolverHelper(self.name)
        solver.set_solver_specific_parameters(" ".join(parameters))
        solver.enable_output(settings.log is not None)
        if settings.time_limit is not None:
            solver.set_time_limit_in_seconds(settings.time_limit)
        with interrupting(settings, solver.interrupt_solve):
            solver.solve(_built(form, settings))

        status = solver.status().name
        if status in _REFUSALS:
            raise BackendError(f"glop refused the model or an option: {solver.status_string()}")
        claim = _CLAIMS.get(status, Claim.FAILED)
        values = np.array(solver.variable_values()) if solver.has_solution() else None
        if values is None or claim is not Claim.SOLVED:
            return Answer(claim, values)
        duals = settings.sign * np.array(solver.dual_values())
        return Answer(claim, values, settings.sign * solver.objective_value(), duals)


def _built(form: MatrixForm, settings: Settings) -> Any:
    from ortools.linear_solver.python import model_builder_helper as helper

    model = helper.ModelBuilderHelper()
    rows = (form.row_lower, form.row_upper, sparse.csr_matrix(form.matrix))
    model.fill_model_from_sparse_data(form.lower, form.upper, settings.sign * form.cost, *rows)
    model.set_maximize(settings.sign < 0)
    for column in np.flatnonzero(form.integer).tolist():
        model.set_var_integrality(column, True)
    return model
