"""What PuLP has no common word for: threads, seeds, and news from a solver that is running.

Each solver's own model is reached after PuLP has built it, and just before it is solved. That is
also when its time limit is set, so that it stops by itself and its bound and counts can be read.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from cbopt.backends.base import Settings
from cbopt.backends.highs import CAREFUL, subscribe
from cbopt.backends.news import News

# For a second try: no presolve, and tight tolerances.
_CAREFUL: dict[str, dict[str, Any]] = {
    "GUROBI": {"Presolve": 0, "FeasibilityTol": 1e-9, "IntFeasTol": 1e-9},
    "CPLEX_PY": {
        "preprocessing.presolve": 0,
        "simplex.tolerances.feasibility": 1e-9,
        "mip.tolerances.integrality": 1e-9,
    },
    "XPRESS_PY": {"presolve": 0, "feastol": 1e-9, "miptol": 1e-9},
    "SCIP_PY": {"presolving/maxrounds": 0, "numerics/feastol": 1e-9},
    "HiGHS": CAREFUL,
}


class Controls(NamedTuple):
    supports: set[str]
    arguments: Callable[[Settings], dict[str, Any]]  # for PuLP's class
    limit: Callable[[Any, float], object]  # sets the seconds on the solver's own model
    listen: Callable[[Any, News], dict[str, Any] | None]  # may give arguments for the solve


def _careful(settings: Settings, solver: str) -> dict[str, Any]:
    return _CAREFUL[solver] if settings.careful else {}


def _for_xpress(settings: Settings) -> dict[str, Any]:
    controls = {"threads": settings.threads, "randomseed": settings.seed + 1}
    # By default it skips solutions that are only slightly better, whatever the gap.
    controls |= {"miprelcutoff": 0, "mipaddcutoff": 0} | _careful(settings, "XPRESS_PY")
    return {"options": [f"{name}={value}" for name, value in controls.items()]}


def _for_scip(settings: Settings) -> dict[str, Any]:
    parameters = {"randomization/randomseedshift": settings.seed} | _careful(settings, "SCIP_PY")
    return {"options": [word for pair in parameters.items() for word in pair]}


def _listen_to_gurobi(model: Any, news: News) -> dict[str, Any]:
    from gurobipy import GRB

    variables, asked = model.getVars(), GRB.Callback

    def callback(model: Any, where: int) -> None:
        if where == asked.MIPSOL:
            news.solution(model.cbGetSolution(variables), model.cbGet(asked.MIPSOL_OBJBND))
        elif where == asked.MIP and news.wants_bounds:
            news.bound(model.cbGet(asked.MIP_OBJBND))

    return {"callback": callback}


def _listen_to_cplex(model: Any, news: News) -> None:
    from cplex.callbacks import Context

    class Listener:
        objective = None

        def invoke(self, context: Any) -> None:
            bound = context.get_double_info(Context.info.best_bound)
            objective = context.get_incumbent_objective()
            if context.get_int_info(Context.info.feasible) and objective != self.objective:
                self.objective = objective
                news.solution(context.get_incumbent(), bound)
            elif news.wants_bounds:
                news.bound(bound)

    model.set_callback(Listener(), Context.id.global_progress)


def _listen_to_xpress(model: Any, news: News) -> None:
    def on_solution(problem: Any, _: Any) -> None:
        news.solution(problem.getCallbackSolution(), problem.attributes.bestbound)

    def on_log(problem: Any, _: Any) -> int:
        news.bound(problem.attributes.bestbound)
        return 0

    model.addIntsolCallback(on_solution, None)
    if news.wants_bounds:
        model.addMiplogCallback(on_log, None)
        model.addCutlogCallback(on_log, None)


def _listen_to_scip(model: Any, news: News) -> None:
    from pyscipopt import SCIP_EVENTTYPE

    variables = sorted(model.getVars(), key=lambda variable: variable.name)

    def on_solution(model: Any, _: Any) -> None:
        best = model.getBestSol()
        news.solution([best[variable] for variable in variables], model.getDualbound())

    def on_bound(model: Any, _: Any) -> None:
        news.bound(model.getDualbound())

    model.attachEventHandlerCallback(on_solution, [SCIP_EVENTTYPE.BESTSOLFOUND], "solutions")
    if news.wants_bounds:
        model.attachEventHandlerCallback(on_bound, [SCIP_EVENTTYPE.DUALBOUNDIMPROVED], "bounds")


_ALL = {"threads", "seed", "warm_start"}

CONTROLS = {
    "GUROBI": Controls(
        _ALL | {"duals"},
        lambda it: {"Threads": it.threads, "Seed": it.seed} | _careful(it, "GUROBI"),
        lambda model, seconds: model.setParam("TimeLimit", min(seconds, model.Params.TimeLimit)),
        _listen_to_gurobi,
    ),
    "CPLEX_PY": Controls(
        _ALL | {"duals"},
        lambda it: {"threads": it.threads, "randomseed": it.seed} | _careful(it, "CPLEX_PY"),
        lambda model, seconds: (it := model.parameters.timelimit).set(min(seconds, it.get())),
        _listen_to_cplex,
    ),
    "XPRESS_PY": Controls(
        _ALL | {"duals"},
        _for_xpress,
        lambda model, seconds: model.setControl(
            "timelimit", min(seconds, model.controls.timelimit)
        ),
        _listen_to_xpress,
    ),
    "SCIP_PY": Controls(
        _ALL - {"threads"},
        _for_scip,
        lambda model, seconds: model.setParam(
            "limits/time", min(seconds, model.getParam("limits/time"))
        ),
        _listen_to_scip,
    ),
    "HiGHS": Controls(
        _ALL - {"warm_start"},
        lambda it: {"threads": it.threads, "random_seed": it.seed} | _careful(it, "HiGHS"),
        lambda model, seconds: model.setOptionValue(
            "time_limit", min(seconds, model.getOptions().time_limit)
        ),
        subscribe,
    ),
}
