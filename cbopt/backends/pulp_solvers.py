"""CBC, and any other solver that PuLP 3.3 or 4 can drive."""

import inspect
import math
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cbopt.arrays import sums_by
from cbopt.backends.base import Answer, Backend, Claim, Settings, SolverDiedError
from cbopt.backends.form import MatrixForm
from cbopt.backends.news import News
from cbopt.backends.pulp_controls import CONTROLS, Controls
from cbopt.backends.pulp_reports import READERS, Finished, gurobi_cause, less_gap
from cbopt.errors import BackendError
from cbopt.status import TOLERANCE

_CBC_NAMES = ("PULP_CBC_CMD", "COIN_CMD")
_EARLY_SECONDS = 0.15
_USUAL_GAP = 1e-4  # the default of solvers whose gap PuLP cannot set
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
        self.interruptible = solver_name not in ("XPRESS_PY", "GLPK_CMD")
        if solver_name in CONTROLS:
            self.supports |= CONTROLS[solver_name].supports
            self.reports_incumbents = True
        if solver_name == "GLOP":
            self.solves = frozenset({"lp"})

    @property
    def solver_name(self) -> str:
        return self._solver_name

    def is_available(self) -> bool:
        return self.solver_name in pulp_solver_names()

    @property
    def digits(self) -> int | None:  # type: ignore[override]
        return 8 if self.solver_name in _CBC_NAMES else None

    @property
    def bound_error(self) -> float:  # type: ignore[override]
        # CBC has been seen to miss a makespan that is better by 1.1e-6 of a coefficient.
        return 10 * TOLERANCE if self.solver_name in _CBC_NAMES else TOLERANCE

    def arguments(self, form: MatrixForm, settings: Settings, log: Path) -> dict[str, Any]:
        """The arguments of PuLP's class. The solvers that are read through a log must write one."""
        given = dict(settings.options)
        ours: dict[str, Any] = {"msg": settings.log is not None}
        if self.solver_name in _CBC_NAMES:
            if "logPath" in given:
                raise BackendError(f"{self.name} needs its log to prove a bound; use log=True.")
            ours = {"msg": False, "logPath": str(log)}
        if self.solver_name == "GLPK_CMD":
            gap = [] if form.is_lp else ["--mipgap", str(settings.gap)] * (settings.gap > TOLERANCE)
            given["options"] = [*gap, *given.get("options", ()), "--log", str(log)]
            ours = {"msg": False}
        elif not (form.is_lp or "gap" in str(given).lower()) and "gapRel" in _parameters(
            self.solver_name
        ):
            ours["gapRel"] = max(settings.gap, 1e-14)  # PuLP takes 0 for "not set"
        if controls := CONTROLS.get(self.solver_name):
            ours |= controls.arguments(settings)
            if self.solver_name == "CPLEX_PY" and form.is_lp:
                ours["mip"] = False  # else PuLP poses even an LP as a MILP, which has no duals
            if "warm_start" in controls.supports and settings.warm_start is not None:
                ours["warmStart"] = not form.is_lp
            if "options" in ours:
                given["options"] = [*ours["options"], *given.get("options", ())]
        return ours | given

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        # These two would be given a maximum as a negated minimum in any case.
        sign = 1.0 if self.solver_name in (*_CBC_NAMES, "HiGHS") else settings.sign
        ends = time.monotonic() + (math.inf if settings.time_limit is None else settings.time_limit)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            log_path = Path(folder, "solver.log")
            problem, variables, rows = _problem(form, settings, sign)
            arguments = self.arguments(form, settings, log_path)
            if ends < math.inf:  # a little early, since some solvers lose all to an interrupt
                ends -= min(_EARLY_SECONDS, 0.1 * max(ends - time.monotonic(), 0))
                left = max(ends - time.monotonic(), 0.01)
                arguments = _with_time_limit(self.solver_name, arguments, left)
            news = News(settings, sign) if settings.on_incumbent and not form.is_lp else None
            claim = self._run(problem, arguments, folder, settings, ends, news)
            log = log_path.read_text(errors="replace") if log_path.exists() else ""
        if settings.log and log:
            settings.log(log)
        # A solver that was cut short can say Optimal or Infeasible of wherever it stood.
        if time.monotonic() >= ends or (settings.should_stop and settings.should_stop()):
            claim = Claim.LIMIT
        values = np.array([variable.varValue or 0.0 for variable in variables])
        answer = Answer(claim, None if claim is Claim.INFEASIBLE else values)
        if claim is Claim.SOLVED:
            prices = [constraint.pi for constraint in _constraints(problem)[: len(rows)]]
            has_duals = form.is_lp and None not in prices
            duals = (
                sign * sums_by(np.array(rows, int), prices, len(form.row_lower))
                if has_duals
                else None
            )
            bound = self._implied_bound(float(form.cost @ values), form, settings, arguments)
            answer = Answer(claim, values, bound, duals)
        native = getattr(problem, "solverModel", None)
        if self.solver_name == "HiGHS":
            _check_highs_options(native, settings.options)
        read = READERS.get(self.solver_name, lambda run: run.answer)
        with warnings.catch_warnings(action="ignore"):
            return read(Finished(native, log, answer, form, sign))

    def _run(
        self,
        problem: Any,
        arguments: dict[str, Any],
        folder: str,
        settings: Settings,
        ends: float,
        news: News | None,
    ) -> Claim:
        import pulp

        try:
            solver = pulp.getSolver(self.solver_name, **arguments)
            solver.tmpDir = folder
            if controls := CONTROLS.get(self.solver_name):
                solver.callSolver = _controlled(solver.callSolver, controls, ends, news)
            return _claim(problem, problem.solve(solver))
        except (pulp.PulpSolverError, TypeError, KeyError, KeyboardInterrupt) as error:
            # PuLP fails on an interrupt, or a status that it lacks, while the solver holds an
            # answer.
            is_cut_short = isinstance(error, KeyError | KeyboardInterrupt) or (
                settings.should_stop and settings.should_stop()
            )
            if (
                is_cut_short
                and self.solver_name in READERS
                and getattr(problem, "solverModel", None)
            ):
                return Claim.LIMIT
            hint = " Check its options." if settings.options else ""
            # This is all that PuLP says of a solver's program that did not end well.
            has_died = re.search("Error while (trying to )?execut", str(error)) and not hint
            failure = SolverDiedError if has_died else BackendError
            raise failure(f"{self.name} failed: {error}.{hint}") from None
        except Exception as error:
            if type(error).__name__ != "GurobiError" or str(error):
                raise
            raise BackendError(f"{self.name} failed: {gurobi_cause(error)}.") from None

    def _implied_bound(
        self, objective: float, form: MatrixForm, settings: Settings, arguments: dict[str, Any]
    ) -> float:
        """What "Optimal" means, where every option was our own."""
        if settings.options:
            return -math.inf
        return objective if form.is_lp else less_gap(objective, arguments.get("gapRel", _USUAL_GAP))


def _controlled(
    call_solver: Callable[..., Any], controls: Controls, ends: float, news: News | None
) -> Callable[..., Any]:
    """PuLP calls this once it has built the solver's own model, which can take a while."""

    def call(problem: Any, *leading: Any, **arguments: Any) -> Any:
        if ends < math.inf:
            controls.limit(problem.solverModel, max(ends - time.monotonic(), 0.01))
        if news:
            arguments |= controls.listen(problem.solverModel, news) or {}
        return call_solver(problem, *leading, **arguments)

    return call


def _parameters(solver_name: str) -> Collection[str]:
    import pulp

    return inspect.signature(getattr(pulp, solver_name).__init__).parameters


def _with_time_limit(solver_name: str, arguments: dict[str, Any], left: float) -> dict[str, Any]:
    """The earlier of our limit and the user's native one, in a form that the solver takes."""
    left = min(left, arguments.get("timeLimit") or math.inf)
    if solver_name == "XPRESS_PY":  # PuLP rounds its own argument down to whole seconds
        return arguments | {"options": [*arguments.get("options", ()), f"timelimit={left}"]}
    return arguments | {
        "timeLimit": max(round(left + 0.2), 1) if solver_name == "GLPK_CMD" else left
    }


def _check_highs_options(highs: Any, options: Mapping[str, Any]) -> None:
    """PuLP passes on what it does not know, and HiGHS ignores it."""
    for name in options.keys() - set(_parameters("HiGHS")):
        if highs.setOptionValue(name, options[name]).name == "kError":
            raise BackendError(f"pulp:HiGHS does not accept the option {name} = {options[name]!r}.")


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

    def arguments(self, form: MatrixForm, settings: Settings, log: Path) -> dict[str, Any]:
        careful = {"presolve": "off", "preprocess": "off", "integerTolerance": 1e-9}
        options = {
            "randomCbcSeed": settings.seed + 1,  # 0 means the time of day
            "increment": 1e-9,
            "ratioGap": settings.gap,
            **(careful if settings.careful else {}),
            **settings.options,
        }
        for name in filter(re.compile("cuto", re.IGNORECASE).match, settings.options):
            options[name] = settings.sign * float(settings.options[name])
        if any(len(f"{name} {value}".split()) != 2 for name, value in options.items()):
            raise BackendError("cbc options must be single words, each with one value.")
        return {
            "msg": False,
            "logPath": str(log),
            "threads": settings.threads if settings.threads > 1 else None,
            "warmStart": settings.warm_start is not None and not form.is_lp,
            "options": [f"{name} {value}" for name, value in options.items()],
        }


def _problem(form: MatrixForm, settings: Settings, sign: float) -> tuple[Any, list[Any], list[int]]:
    """The PuLP problem, its variables, and the form's row behind each of its constraints."""
    import pulp

    problem = pulp.LpProblem("cbopt", pulp.LpMinimize if sign > 0 else pulp.LpMaximize)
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
    problem.setObjective(expression(list(zip(variables, (sign * form.cost).tolist(), strict=True))))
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
    if not rows:  # GLPK reads no file without a row
        problem.addConstraint(expression([(variables[0], 0.0)]) >= -1, "c0")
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
