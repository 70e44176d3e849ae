"""One run of an experiment, in a child process under a hard limit."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from cbopt.backends.base import Backend
from cbopt.backends.registry import register_backend
from cbopt.control.deadline import clock
from cbopt.control.processes import Child, Parent
from cbopt.errors import CboptError
from cbopt.io.problem_files import build_model
from cbopt.modeling import Model

_STARTUP_SECONDS = 120.0
_BEAT_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    problem: str  # assign, locate, cluster or model
    data: Any  # costs, points or a Model
    arguments: dict[str, Any]  # k, rules, and for points p, metric and weights
    digest: str


@dataclass(frozen=True, eq=False)
class Trial:
    instance: Instance
    approach: str  # a method, or a formulation with any of +strengthen and +relax
    is_method: bool
    backend: Backend
    seed: int
    time_limit: float
    threads: int


def run_trial(
    trial: Trial, is_cancelled: Callable[[], bool] = lambda: False
) -> dict[str, Any] | None:
    """The outcome's columns, or None if it was cancelled. A hang or a crash is an outcome too."""
    child, deadline = Child(serve), time.monotonic() + _STARTUP_SECONDS
    hard_limit = 1.2 * trial.time_limit + 3
    try:
        child.send("trial", trial)
        while time.monotonic() < deadline:
            if is_cancelled():
                return None
            match child.receive(_BEAT_SECONDS):
                case "started", _:
                    deadline = time.monotonic() + hard_limit
                case "compiling", _:
                    deadline += _BEAT_SECONDS * 1.5
                case "outcome", outcome:
                    return dict(outcome)
                case "closed", _:
                    return _failure("crashed", f"The process ended with code {child.exit_code()}.")
        return _failure("killed", f"No answer within the hard limit of {hard_limit:g} s.")
    finally:
        child.kill()


def serve(parent: Parent) -> None:
    def report_compiling() -> None:
        while True:
            time.sleep(_BEAT_SECONDS)
            if clock.is_paused:
                parent.send("compiling")

    trial = parent.receive(None)[1]
    threading.Thread(target=report_compiling, daemon=True).start()
    register_backend(trial.backend, replace=True)
    try:
        outcome = _attempt(trial, lambda: parent.send("started"))
    except Exception as error:
        known = isinstance(error, CboptError)
        outcome = _failure("error", str(error) if known else f"{type(error).__name__}: {error}")
    parent.send("outcome", outcome)
    parent.receive(None)


def _attempt(trial: Trial, announce_start: Callable[[], None]) -> dict[str, Any]:
    instance, backend = trial.instance, trial.backend
    settings = {"time_limit": trial.time_limit, "threads": trial.threads, "seed": trial.seed}
    if backend.isolated:
        _load_solver(backend)
    if trial.is_method:
        solve = getattr(import_module(f"cbopt.api.{instance.problem}"), instance.problem)
        announce_start()
        chosen = {"method": trial.approach, "backend": backend.name}
        result = solve(instance.data, **instance.arguments, **chosen, **settings)
        has_run = result.parameters["backend"] == backend.name
        note = "" if has_run else "this method did not need the backend"
        return _columns(result, result.lower_bound, 0.0) | {"message": note}
    announce_start()
    started, (formulation, *switches) = time.monotonic(), trial.approach.split("+")
    if formulation == "model":
        model = instance.data.relax() if "relax" in switches else instance.data
    else:
        switched = {name: name in switches for name in ("strengthen", "relax")}
        model = build_model(
            formulation,
            instance.data,
            instance.arguments.get("k"),
            rules=instance.arguments.get("rules"),
            **switched,
        )
    model.compile()
    build_seconds = time.monotonic() - started
    supported: dict[str, Any] = {
        name: settings[name] for name in settings.keys() & backend.supports
    }
    solution = model.solve(backend.name, **supported)
    return _columns(solution, solution.bound, build_seconds) | {
        "sense": "min" if model._sign > 0 else "max"
    }


def _failure(status: str, message: str) -> dict[str, Any]:
    return {"status": status, "message": message}


def _load_solver(backend: Backend) -> None:
    """Solve a trifle first, so that loading the solver is not timed."""
    model = Model()
    model.minimize((model.binary if "milp" in backend.solves else model.continuous)("x"))
    model.solve(backend.name, time_limit=10 if "time_limit" in backend.supports else None)


def _columns(answer: Any, bound: float, build_seconds: float) -> dict[str, Any]:
    return {
        "status": str(answer.status),
        "stop_reason": str(answer.stop_reason),
        "objective": answer.objective,
        "bound": bound,
        "gap": answer.gap if math.isfinite(answer.objective) else math.nan,
        "build_seconds": build_seconds,
        "solve_seconds": answer.runtime,
    }
