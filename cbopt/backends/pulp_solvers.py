"""CBC, and any other solver that PuLP 3.3 or 4 can drive."""

import math
import re
import tempfile
import time
import warnings
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.backends.base import Answer, Backend, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.errors import BackendError

_PULP_3_CLAIMS = {1: Claim.SOLVED, 0: Claim.LIMIT, -1: Claim.INFEASIBLE, -2: Claim.UNBOUNDED}
_PULP_3_PROVED = 1  # LpProblem.sol_status; the plain status says Optimal of any incumbent
_PULP_4_CLAIMS = {
    "Optimal": Claim.SOLVED,
    "GapLimit": Claim.SOLVED,
    "Infeasible": Claim.INFEASIBLE,
    "Unbounded": Claim.UNBOUNDED,
    "Undefined": Claim.FAILED,
    "NumericalError": Claim.FAILED,
}


@cache
def pulp_solver_names() -> tuple[str, ...]:
    if find_spec("pulp") is None:
        return ()
    import pulp

    with warnings.catch_warnings(action="ignore"):
        return tuple(pulp.listSolvers(onlyAvailable=True))


class PulpSolver(Backend):
    """`pulp:NAME`. Native options are keyword arguments of PuLP's class for that solver."""

    supports = frozenset({"time_limit", "gap", "log", "options"})
    install_hint = "install the solver so that pulp.listSolvers(onlyAvailable=True) names it"
    isolated = True

    def __init__(self, solver_name: str) -> None:
        self.name = f"pulp:{solver_name}"
        self._solver_name = solver_name

    @property
    def solver_name(self) -> str:
        return self._solver_name

    def is_available(self) -> bool:
        return self.solver_name in pulp_solver_names()

    def arguments(self, form: MatrixForm, settings: Settings, folder: Path) -> dict[str, Any]:
        gap = {} if form.is_lp else {"gapRel": settings.gap}
        return {"msg": settings.log is not None, **gap, **settings.options}

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        import pulp

        with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
            started = time.monotonic()
            problem, variables, rows = _problem(form, settings)
            arguments = self.arguments(form, settings, Path(name))
            if settings.time_limit is not None:
                arguments["timeLimit"] = max(
                    settings.time_limit - (time.monotonic() - started), 0.01
                )
            solver = pulp.getSolver(self.solver_name, **arguments)
            solver.tmpDir = name
            try:
                claim = _claim(problem, problem.solve(solver))
            except pulp.PulpSolverError as error:
                hint = " Check its options." if settings.options else ""
                raise BackendError(f"{self.name} failed: {error}.{hint}") from None
            log = "".join(path.read_text(errors="replace") for path in Path(name).glob("*.log"))
        if settings.log and log:
            settings.log(log)
        if unknown := re.search(r"(?:No match for|Unrecognized parameter -) ?(\S+)", log):
            raise BackendError(f"{self.name} does not know the option {unknown[1]}.")
        # A solver that was cut short can say Optimal or Infeasible of wherever it stood.
        out_of_time = time.monotonic() - started >= (settings.time_limit or math.inf)
        if out_of_time or (settings.should_stop and settings.should_stop()):
            claim = Claim.LIMIT
        if claim not in (Claim.SOLVED, Claim.LIMIT):
            return Answer(claim)

        values = np.array([variable.varValue or 0.0 for variable in variables])
        if claim is Claim.LIMIT:
            return Answer(claim, values, _logged_bound(log))
        objective = float(form.cost @ values)
        if not form.is_lp:
            # A gap may be relative to the objective or to the bound; allow for the larger.
            size = objective if objective > 0 else -objective / max(1 - settings.gap, 1e-9)
            return Answer(claim, values, objective - settings.gap * size)
        duals = [constraint.pi for constraint in _constraints(problem)]
        if None in duals or "duals" not in self.supports:
            return Answer(claim, values, objective)
        return Answer(claim, values, objective, np.bincount(rows, duals, len(form.row_lower)))


class Cbc(PulpSolver):
    """Native options are CBC's command-line options."""

    name = "cbc"
    supports = PulpSolver.supports | {"threads", "seed", "warm_start", "duals"}
    install_hint = "pip install 'pulp[cbc]' (cbopt's cbc extra)"

    def __init__(self) -> None:
        pass

    @property
    def solver_name(self) -> str:
        return "PULP_CBC_CMD" if "PULP_CBC_CMD" in pulp_solver_names() else "COIN_CMD"

    def arguments(self, form: MatrixForm, settings: Settings, folder: Path) -> dict[str, Any]:
        careful = {"presolve": "off", "preprocess": "off", "integerTolerance": 1e-9}
        options = {
            "randomCbcSeed": settings.seed + 1,  # 0 means the time of day
            "increment": 1e-9,
            **(careful if settings.careful else {}),
            **settings.options,
        }
        if any(len(f"{name} {value}".split()) != 2 for name, value in options.items()):
            raise BackendError("cbc options must be single words, each with one value.")
        return {
            "msg": False,
            "logPath": str(folder / "cbc.log"),
            "gapRel": settings.gap,
            "threads": settings.threads if settings.threads > 1 else None,
            "warmStart": settings.warm_start is not None and not form.is_lp,
            "options": [f"{name} {value}" for name, value in options.items()],
        }


def _problem(form: MatrixForm, settings: Settings) -> tuple[Any, list[Any], list[int]]:
    """The PuLP problem, its variables, and the form's row behind each of its constraints."""
    import pulp

    problem = pulp.LpProblem("cbopt", pulp.LpMinimize)
    bounds = zip(form.lower.tolist(), form.upper.tolist(), form.integer.tolist(), strict=True)
    variables = [
        problem.add_variable(
            f"x{column:07d}",
            lower if lower > -math.inf else None,
            upper if upper < math.inf else None,
            pulp.LpInteger if integer else pulp.LpContinuous,
        )
        for column, (lower, upper, integer) in enumerate(bounds)
    ]
    expression = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    problem.setObjective(expression(list(zip(variables, form.cost.tolist(), strict=True))))
    columns, coefficients = form.matrix.indices.tolist(), form.matrix.data.tolist()
    rows: list[int] = []
    for row, (start, end) in enumerate(pairwise(form.matrix.indptr.tolist())):
        if start == end:
            continue
        terms = expression([(variables[columns[at]], coefficients[at]) for at in range(start, end)])
        lower, upper = float(form.row_lower[row]), float(form.row_upper[row])
        if lower == upper:
            sides = [terms == upper]
        else:
            sides = [terms >= lower] if lower > -math.inf else []
            sides += [terms <= upper] if upper < math.inf else []
        for side in sides:
            problem.addConstraint(side, f"c{len(rows)}")
            rows.append(row)
    if settings.warm_start is not None:
        for variable, value in zip(variables, form.snapped(settings.warm_start), strict=True):
            variable.setInitialValue(float(value))
    return problem, variables, rows


def _constraints(problem: Any) -> list[Any]:
    constraints = problem.constraints
    return list(constraints() if callable(constraints) else constraints.values())


def _claim(problem: Any, outcome: Any) -> Claim:
    if not isinstance(outcome, int):
        return _PULP_4_CLAIMS.get(outcome.status.name, Claim.LIMIT)
    claim = _PULP_3_CLAIMS.get(outcome, Claim.FAILED)
    return Claim.LIMIT if claim is Claim.SOLVED and problem.sol_status != _PULP_3_PROVED else claim


def _logged_bound(log: str) -> float:
    """CBC gives its bound only in the log, rounded; the margin covers that rounding."""
    found = re.search(r"^Lower bound:\s+(-?\d+\.?\d*(?:e[-+]?\d+)?)\s*$", log, re.MULTILINE)
    return float(found[1]) - 1e-3 - 1e-5 * abs(float(found[1])) if found else -math.inf
