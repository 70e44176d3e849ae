"""SCIP and GLOP, through OR-Tools' model builder."""

import math
from abc import abstractmethod
from importlib.util import find_spec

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


class _ModelBuilderBackend(OrToolsBackend):
    @abstractmethod
    def parameters(self, settings: Settings) -> str:
        """`settings` in the solver's own syntax."""

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        from ortools.linear_solver.python import model_builder_helper as helper

        model = helper.ModelBuilderHelper()
        rows = (form.row_lower, form.row_upper, sparse.csr_matrix(form.matrix))
        model.fill_model_from_sparse_data(form.lower, form.upper, settings.sign * form.cost, *rows)
        model.set_maximize(settings.sign < 0)
        for column in np.flatnonzero(form.integer).tolist():
            model.set_var_integrality(column, True)
        if settings.warm_start is not None and "warm_start" in self.supports:
            for column, value in enumerate(settings.warm_start.tolist()):
                model.add_hint(column, value)

        solver = helper.ModelSolverHelper(self.name)
        solver.set_solver_specific_parameters(self.parameters(settings))
        solver.enable_output(settings.log is not None)
        if settings.time_limit is not None:
            solver.set_time_limit_in_seconds(settings.time_limit)
        with interrupting(settings, solver.interrupt_solve):
            solver.solve(model)

        status = solver.status().name
        if status in _REFUSALS:
            raise BackendError(
                f"{self.name} refused the model or an option: {solver.status_string()}"
            )
        claim = _CLAIMS.get(status, Claim.FAILED)
        if not solver.has_solution():
            return Answer(claim)
        values = np.array(solver.variable_values())
        if "duals" not in self.supports:
            bound = settings.sign * solver.best_objective_bound()
            return Answer(claim, values, bound if abs(bound) < SOLVER_INFINITY else -math.inf)
        if claim is not Claim.SOLVED:
            return Answer(claim, values)
        duals = settings.sign * np.array(solver.dual_values())
        return Answer(claim, values, settings.sign * solver.objective_value(), duals)


class Scip(_ModelBuilderBackend):
    name = "scip"
    supports = frozenset({"time_limit", "gap", "seed", "warm_start", "log", "options"})

    def parameters(self, settings: Settings) -> str:
        careful = {"presolving/maxrounds": 0, "numerics/feastol": 1e-9} if settings.careful else {}
        ours = {"limits/gap": settings.gap, "randomization/randomseedshift": settings.seed}
        parameters = {**ours, **careful, **settings.options}
        return "\n".join(f"{name} = {value}" for name, value in parameters.items())


class Glop(_ModelBuilderBackend):
    name = "glop"
    solves = frozenset({"lp"})
    supports = frozenset({"time_limit", "seed", "log", "options", "duals"})

    def parameters(self, settings: Settings) -> str:
        ours = {"random_seed": settings.seed, "use_preprocessing": not settings.careful}
        parameters = {**ours, **settings.options}
        return " ".join(f"{name}: {value}" for name, value in parameters.items())
