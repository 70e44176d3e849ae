"""One run, as the child process sees it: build, solve, and measure."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from cbopt.backends.base import Backend
from cbopt.backends.registry import register_backend
from cbopt.control import Progress
from cbopt.control.deadline import clock
from cbopt.errors import BackendError, InputError
from cbopt.experiments import own_code
from cbopt.experiments.instances import described
from cbopt.experiments.study import Trial
from cbopt.io.problem_files import OBJECTIVE_KEYS, build_model
from cbopt.io.runs import history_text
from cbopt.modeling import Model, Solution
from cbopt.result import Result
from cbopt.status import Status, StopReason

_REHEARSAL_SECONDS = 2.0
_WITHOUT_BACKEND = "This method did not need the backend."
_CENTER_ERROR = 1e-4  # between two fits of the same clusters' centres

_rehearsed: set[str] = set()  # the methods that this process has run


class Attempt:
    """`start` begins a stage that has the whole time limit, and hands over the columns so far."""

    def __init__(self, trial: Trial, start: Callable[[dict[str, Any]], None]) -> None:
        self.trial, self.instance, self.approach = trial, trial.instance, trial.approach
        self.backend = (configuration := trial.configuration).backend
        self.settings: dict[str, Any] = {
            "backend": self.backend.name,
            "time_limit": configuration.time_limit,
            "threads": configuration.threads,
            "seed": trial.seed,
            **configuration.tuning,
        }
        self.columns: dict[str, Any] = {}
        self.start, self.notes = partial(start, self.columns), list[str]()

    def outcome(self) -> dict[str, Any]:
        """What a solver or the user's code warns of goes into the row's message."""
        register_backend(self.backend, replace=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                if self.approach.uses_backend:
                    _load_solver(self.backend)
                self._run_method() if self.approach.is_method else self._run_model()
            except (Exception, SystemExit) as error:
                return self.columns | {"status": "error", "message": described(error)}
        notes = dict.fromkeys([*self.notes, *(str(each.message) for each in caught)])
        return self.columns | {"message": " ".join(notes)}

    def _run_model(self) -> None:
        self.start()
        started, model = clock.now(), self._built()
        is_lp = model.compile().is_lp
        self.columns |= {"build_seconds": clock.now() - started, "sense": _sense(model)}
        if self.trial.solves_relaxation and not is_lp:
            self.start()
            with suppress(BackendError):  # which is no fault of the run's own backend
                self._note_relaxation(model.relax().solve(time_limit=self.settings["time_limit"]))
        self.start()
        self._note(solution := model.solve(**self.settings), solution.runtime)
        if is_lp:
            self._note_relaxation(solution)
        if self.instance.objective.then and model._then and solution.has_values:
            self.notes.append(
                f"Then {self.instance.objective.then}: {solution[model._then[0]]:.10g}."
            )

    def _built(self) -> Model:
        instance, approach = self.instance, self.approach
        if approach.function:
            model = own_code.call(approach.function, *instance.for_own_code, {})
            if not isinstance(model, Model):
                raise InputError(
                    f"{approach.name} returned {type(model).__name__} and not a Model; if it "
                    "solves the problem itself, list it under methods."
                )
        elif approach.base == "model":
            model = instance.data
        else:
            model = build_model(
                approach.base,
                instance.data,
                instance.arguments.get("k"),
                rules=instance.arguments.get("rules"),
                strengthen="strengthen" in approach.switches,
                relax=False,
                **instance.objective.given,
            )
        return model.relax() if "relax" in approach.switches else model

    def _run_method(self) -> None:
        instance, approach = self.instance, self.approach
        if approach.function:
            self.start()
            started = clock.now()
            found = own_code.call(approach.function, *instance.for_own_code, self.settings)
            self._note_own(found, clock.now() - started)
            return
        solve = partial(self._method(), instance.data, **instance.arguments, **self.settings)
        if (name := f"{instance.problem} {approach.definition}") not in _rehearsed:
            solve(time_limit=min(self.settings["time_limit"], _REHEARSAL_SECONDS))  # loads kernels
            _rehearsed.add(name)
        self.start()
        started, result = clock.now(), solve()
        self._note(self._measured(result), clock.now() - started)
        if result.parameters["backend"] != self.backend.name:
            self.notes.append(_WITHOUT_BACKEND)

    def _method(self) -> Callable[..., Result]:
        """Imported on demand, since a study of models needs no compiler."""
        base, switches, problem = self.approach.base, self.approach.switches, self.instance.problem
        if base == "pool":
            return partial(_on_pool, **switches)
        options = {name: switches[name] for name in switches.keys() & {"eps", "certify"}}
        if base == "sampling":
            from cbopt.paper.profiles import Profile

            solver = "milp" if "milp" in switches else "scheme"
            options["profile"] = Profile(budget=switches.get("budget"), solver=solver)
        solve = getattr(import_module(f"cbopt.api.{problem}"), problem)
        return partial(solve, method=base, **options)

    def _note_own(self, found: Any, seconds: float) -> None:
        """Labels are scored here, on the instance's own data."""
        name, can_score = self.approach.name, self.instance.problem not in ("model", "own")
        if isinstance(found, Result | Solution):
            found = self._measured(found) if can_score and isinstance(found, Result) else found
            if can_score and isinstance(found, Result) and len(found.loads):
                is_free = self.instance.problem == "cluster" or found.sites is None
                labels = found.labels if is_free else np.asarray(found.sites)[found.labels]
                if found.objective < (load := self._score(labels)) * (1 - _CENTER_ERROR):
                    raise InputError(
                        f"{name} states {found.objective:.10g}, and on this instance its labels "
                        f"give {load:.10g}."
                    )
            self._note(found, seconds)
        elif can_score and np.ndim(found) == 1:
            self.columns |= {"objective": self._score(found), "status": "feasible"}
            self.columns |= {"stop_reason": "completed", "solve_seconds": seconds}
            self.columns["build_seconds"] = 0.0
        else:
            wanted = "a Result, a Solution or labels" if can_score else "a Result or a Solution"
            hint = "; list it under formulations" * isinstance(found, Model)
            raise InputError(f"{name} returned {type(found).__name__} and not {wanted}{hint}.")

    def _score(self, labels: Any) -> float:
        from cbopt.experiments.scoring import value_of

        self.start()
        return value_of(self.instance, labels)

    def _measured(self, result: Result) -> Result:
        """With the instance's measure as its objective. No method bounds a second objective, unless
        it proves that one least."""
        objective, is_least = self.instance.objective, result.details.get("then_is_least")
        if not objective.is_ranked or len(result.loads) == 0:
            is_sound = self.instance.measure == "objective" or result.status == "infeasible"
            return result if is_sound else replace(result, lower_bound=0.0, history=())
        value = getattr(result, objective.second)
        if value is None:
            raise InputError(f"{self.approach.name} returned no count of {objective.second}.")
        if self.instance.measure == "objective":
            self.notes.append(f"Then {objective.second}: {value:.10g}.")
            return result
        bound, was_proved = float(value) if is_least else 0.0, result.stop_reason == "proved"
        stop_reason = StopReason.COMPLETED if was_proved else result.stop_reason
        return replace(
            result,
            objective=float(value),
            lower_bound=bound,
            status=Status.OPTIMAL if is_least else Status.FEASIBLE,
            stop_reason=StopReason.PROVED if is_least else stop_reason,
            history=(Progress("done", result.runtime, float(value), bound),),
        )

    def _note(self, answer: Result | Solution, seconds: float) -> None:
        """`seconds` may include work before the answer's own clock began."""
        earlier = max(seconds - answer.runtime, 0.0)
        steps = [step._replace(seconds=earlier + step.seconds) for step in answer.history]
        found = [step.seconds for step in steps if math.isfinite(step.objective)]
        has_objective = math.isfinite(answer.objective)
        self.columns.setdefault("build_seconds", 0.0)
        self.columns |= {
            "status": str(answer.status),
            "stop_reason": str(answer.stop_reason),
            "objective": answer.objective
            if has_objective or answer.status == "unbounded"
            else math.nan,
            "bound": answer.lower_bound if isinstance(answer, Result) else answer.bound,
            "gap": answer.gap if has_objective else math.nan,
            "solve_seconds": seconds,
            "first_solution_seconds": found[0] if found else math.nan,
            "history": history_text(steps),
        }
        if isinstance(answer, Solution):
            self.columns["sense"] = _sense(answer._model)
            for name, count in (("nodes", answer.nodes), ("iterations", answer.iterations)):
                self.columns[name] = math.nan if count is None else float(count)

    def _note_relaxation(self, solution: Solution) -> None:
        if solution.status == "optimal":
            self.columns["lp_value"] = solution.objective


def _on_pool(points: Any, *, metric: str, **arguments: Any) -> Result:
    from cbopt.sampling import locate_on_pool

    if metric != "euclidean":
        raise InputError("The enumerator needs Euclidean points.")
    if unfit := arguments.keys() & {"rules", "service", *OBJECTIVE_KEYS}:
        raise InputError(f"pool cannot honour {unfit.pop()}.")
    return locate_on_pool(points, **arguments)


def _sense(model: Any) -> str:
    return "min" if model._sign > 0 else "max"


def _load_solver(backend: Backend) -> None:
    """Solve a trifle first, so that loading the solver and starting its process are not timed."""
    if backend.isolated:
        model = Model()
        model.minimize((model.binary if "milp" in backend.solves else model.continuous)("x"))
        model.solve(backend.name, time_limit=20 if "time_limit" in backend.supports else None)
