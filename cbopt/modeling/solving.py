"""The solves behind one call: with constructs, lazy rows, ranked objectives and many solutions."""

import heapq
import itertools
import math
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, Ints
from cbopt.backends.base import Answer, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import DEFAULT_GAP, Optimality, solve_form
from cbopt.backends.objective_grid import objective_grid
from cbopt.backends.recheck import CheckedAnswer
from cbopt.backends.registry import find_backend
from cbopt.backends.resuming import KeptHighs
from cbopt.control import Progress, Run
from cbopt.errors import ModelError
from cbopt.modeling.cases import solve_by_cases
from cbopt.modeling.constraints import Constraint, stacked
from cbopt.modeling.logic import Logic
from cbopt.modeling.reformulation import Reformulation
from cbopt.modeling.solution import Solution
from cbopt.modeling.starts import completed
from cbopt.modeling.terms import Terms
from cbopt.rationals import rational
from cbopt.status import TOLERANCE, Status, StopReason, why_stopped

Separator = Callable[[Solution], Any]

_FINEST_GAP = 1e-9  # that a floating-point solver can be held to
_SAFE_BIG_M = 1e4
_KEPT_INCUMBENTS = 10  # of each round, to be separated


class Outcome(NamedTuple):
    """A verdict with values for the model's own variables. Its objectives are minimised."""

    model: Logic
    step: Reformulation
    checked: CheckedAnswer
    raw: Floats | None = None  # the solver's values, with those of the reformulation

    @property
    def values(self) -> Floats | None:
        return self.checked.answer.values

    @property
    def cost(self) -> float:
        return math.inf if self.values is None else float(self.step.plain.cost @ self.values)

    def unproved(self, reason: StopReason, bound: float) -> "Outcome":
        answer = replace(self.checked.answer, bound=min(bound, self.cost), duals=None)
        if answer.exact and bound != self.checked.answer.bound:
            answer = replace(answer, exact=replace(answer.exact, proof=None, bound=-math.inf))
        status = Status.NO_SOLUTION if self.values is None else Status.FEASIBLE
        checked = replace(self.checked, status=status, stop_reason=reason, answer=answer)
        return self._replace(checked=checked)


@dataclass(eq=False)
class Solver:
    """Only a call that is the whole of its run has a `kept` solver, and shows its progress."""

    run: Run
    gap: float | None
    log: bool = False
    options: Mapping[str, Any] | None = None
    threads: int | None = None
    kept: KeptHighs | None = None
    lazy: Separator | None = None
    steps: list[Progress] = field(default_factory=list)
    counts: dict[str, Any] = field(default_factory=dict)  # nodes and iterations so far
    held: dict[int, Fraction] = field(default_factory=dict)  # exact limits of earlier objectives

    def __post_init__(self) -> None:
        self.backend = find_backend(self.run.backend)
        self.started = 0.0 if self.kept is not None else self.run.elapsed

    def solve(
        self, model: Logic, start: Floats | None, step: Reformulation | None = None
    ) -> Solution:
        """`step` is the model's reformulation, if the caller has it already."""
        if self.lazy is None and not model._then:
            outcome = self._once(model.copy(), start, self._watcher(model), step)
        else:
            outcome = self._ranked(model.copy(), start, self._watcher(model))
        is_traced = self.kept is not None and self.backend.reports_incumbents
        return self._solution(
            outcome, self.steps if is_traced and not outcome.step.form.is_lp else None
        )

    def best(self, model: Logic, count: int, start: Floats | None) -> list[Solution]:
        """Each solution splits its region into smaller ones that leave it out (Lawler)."""
        plain = model._stated()[0]
        if not len(places := np.flatnonzero(plain.integer)):
            raise ModelError(f"{model.name!r} has no integer variable for solutions to differ in.")
        box = np.ceil(plain.lower[places] - 1e-9), np.floor(plain.upper[places] + 1e-9)
        serial, found = itertools.count(), list[Outcome]()
        # A region that is not yet solved waits under its parent's objective, after solved ones.
        queue: list[Any] = [((), 1, next(serial), model.copy(), box, -math.inf)]
        floor, reason = math.inf, None  # the least bound of a region without a proof, and why
        while queue and len(found) < count:
            key, is_waiting, _, item, box, bound = heapq.heappop(queue)
            if not is_waiting:
                is_sure = reason is None or floor >= item.cost
                found.append(item if is_sure or reason is None else item.unproved(reason, floor))
                for region in _regions_without(item, places, *box) if len(found) < count else ():
                    heapq.heappush(queue, (key, 1, next(serial), *region, bound))
            elif self.run.stopped and key:
                floor, reason = min(floor, bound), why_stopped(self.run.deadline)
            else:
                self.run.show(f"finding solution {len(found) + 1} of {count}")
                outcome, start = self._ranked(item, start, None), None
                status, bound = outcome.checked.status, max(bound, outcome.checked.answer.bound)
                if status is Status.UNBOUNDED:
                    raise ModelError(f"{model.name!r} is unbounded, so no solution is best.")
                if status not in (Status.OPTIMAL, Status.INFEASIBLE):
                    floor, reason = min(floor, bound), outcome.checked.stop_reason
                if outcome.values is not None:
                    heapq.heappush(
                        queue, (self._key(outcome), 0, next(serial), outcome, box, bound)
                    )
        if len(found) < count and reason not in (None, StopReason.GAP_LIMIT):
            warnings.warn(f"Only {len(found)} solutions were found ({reason}).", stacklevel=1)
        return [self._solution(it) for it in sorted(found, key=self._key)]

    def _key(self, outcome: Outcome) -> tuple[Any, ...]:
        """The objectives in order of rank, with noise that must not break a tie rounded off."""
        solution, model = self._solution(outcome), outcome.model
        objectives = [int(model._sign) * it for it in (model._objective, *model._then)]
        if outcome.checked.answer.exact:
            return tuple(solution.exact(it.sum()) for it in objectives)
        *leading, last = (float(solution[it.sum()]) for it in objectives)
        return (*(float(f"{it:.11g}") for it in leading), last)

    def _solution(self, outcome: Outcome, steps: list[Progress] | None = None) -> Solution:
        model, step, checked, raw = outcome
        if self.lazy or model._then:
            checked = replace(checked, answer=replace(checked.answer, **self.counts))
        extended = (step.form, raw) if step.constructs else None
        return Solution(
            model, step.plain, checked, self.run.elapsed - self.started, steps, extended
        )

    def _watcher(self, model: Logic) -> Callable[..., None] | None:
        run, steps, sign = self.run, self.steps, model._sign

        def watch(objective: float, bound: float, _: Answer | None = None) -> None:
            run.show(f"solving on {run.backend}", sign * objective, sign * bound)
            if not steps or steps[-1][2:] != run.history.steps[-1][2:]:
                steps.append(run.history.steps[-1])

        return None if self.kept is None else watch

    def _ranked(self, model: Logic, start: Floats | None, watch: Any) -> Outcome:
        """The bound, the duals and the proof stay those of the first objective."""
        first = last = self._separated(model, start, watch)
        if not model._then or first.values is None:
            return first
        stages = [first]
        for objective in model._then:
            # A point that is feasible only to a tolerance may leave no room at all.
            for room in (0.0, TOLERANCE / 10):
                stage = self._holding(last, room)
                stage._set_objective(objective, model._sign)
                outcome = self._separated(stage, last.values, None)
                if outcome.checked.stop_reason is not StopReason.NUMERICAL:
                    break
            if outcome.checked.status is Status.UNBOUNDED:
                raise ModelError(f"Objective {len(stages) + 1} of {model.name!r} is unbounded.")
            stages.append(outcome)
            if outcome.values is None:
                break
            last = outcome
        self.held.clear()
        answer = replace(first.checked.answer, values=last.values)
        if answer.exact and (final := last.checked.answer.exact):
            answer = _with_exact_values(first, answer, final.values)
        result = first._replace(checked=replace(first.checked, answer=answer))
        for rank, checked in enumerate((it.checked for it in stages), 1):
            if checked.status is not Status.OPTIMAL:
                is_lost = checked.status is Status.INFEASIBLE
                reason = StopReason.NUMERICAL if is_lost else checked.stop_reason
                result = result.unproved(reason, answer.bound)
                note = checked.note or f"Objective {rank} is not proved optimal."
                return result._replace(checked=replace(result.checked, note=note))
        return result

    def _holding(self, outcome: Outcome, room: float) -> Logic:
        """The model with a row that keeps its objective from getting worse."""
        model, cost = outcome.model.copy(), outcome.step.plain.cost
        if (exact := outcome.checked.answer.exact) and exact.objective is not None:
            limit = exact.objective - rational(model._sign * model._constant)
            self.held[len(outcome.step.plain.row_lower)] = limit
        used = np.flatnonzero(cost)
        _add_row(model, used, cost[used], -math.inf, outcome.cost + room * abs(outcome.cost))
        return model

    def _separated(self, model: Logic, start: Floats | None, watch: Any) -> Outcome:
        """Solve, add the rows that the answer and the incumbents break, and solve again."""
        if self.lazy is None:
            return self._once(model, start, watch)
        best: Outcome | None = None
        verdicts: dict[Any, bool] = {}
        incumbents: deque[Answer] = deque(maxlen=_KEPT_INCUMBENTS)
        bound, constant = -math.inf, model._sign * model._constant

        def listen(_: float, now: float, incumbent: Answer | None) -> None:
            incumbents.extend([incumbent] if incumbent else [])
            if watch:
                watch(best.cost + constant if best else math.inf, max(now, bound + constant))

        def passes(outcome: Outcome) -> bool:
            if (point := _point(outcome)) not in verdicts:
                verdicts[point] = not self._add_broken_rows(model, outcome)
            return verdicts[point]

        if start is not None:  # a run that is over only checks its start
            (halted := self.run.phase()).deadline.halt()
            offered = replace(self, run=halted)._once(model.copy(), start, None)
            best = offered if offered.values is not None and passes(offered) else None
        while True:
            incumbents.clear()
            last = self._once(model.copy(), best.values if best else start, listen)
            if last.checked.status is Status.INFEASIBLE:
                return last
            if last.checked.status is Status.UNBOUNDED:
                raise ModelError("Without its lazy rows the model is unbounded; give it bounds.")
            bound, is_over = max(bound, last.checked.answer.bound), last.values is None
            if not is_over and verdicts.get(_point(last)) is False and not self.run.stopped:
                raise ModelError(
                    "lazy returned rows that the solution does not break, or only within the "
                    "solver's tolerance; return just those that it clearly breaks."
                )
            if not is_over and passes(last):
                if last.checked.status is Status.OPTIMAL:
                    return last
                best, is_over = last if best is None or last.cost <= best.cost else best, True
            for answer in reversed(incumbents):
                checked = replace(last.checked, status=Status.FEASIBLE, answer=answer)
                other = _restored(last._replace(checked=checked))
                if other.cost < (best.cost if best else math.inf) and passes(other):
                    best = other
            if is_over or self.run.stopped:
                reason = last.checked.stop_reason if is_over else why_stopped(self.run.deadline)
                empty = last._replace(checked=replace(last.checked, answer=Answer(Claim.LIMIT)))
                return (best or empty).unproved(reason, bound)

    def _add_broken_rows(self, model: Logic, outcome: Outcome) -> bool:
        assert self.lazy is not None
        rows = self.lazy(self._solution(outcome))
        if isinstance(rows, bool | np.bool_):
            raise ModelError(f"lazy must return constraints or None, not {rows}.")
        if rows is None or not (rows := stacked(model._family, rows))._lower.size:
            return False
        model.add(rows)
        return True

    def _once(
        self, model: Logic, start: Floats | None, watch: Any, step: Reformulation | None = None
    ) -> Outcome:
        in_integers = "lp" not in self.backend.solves
        step = step or model._reformulated(*model._stated(), in_integers=in_integers)
        if start is not None and step.constructs:
            defined = [column for it in step.definitions for column in it.subject]
            start = completed(
                step.form, start, np.setdiff1d(np.arange(len(start)), defined), self.run
            )
        is_heard = not step.form.is_lp and self.backend.reports_incumbents
        watch = watch if is_heard or self.run.progress else None
        resumes = self.kept is not None and step.form.is_lp and not step.constructs
        checked = self._ask(model, step.form, start, watch, resumes)
        outcome = _restored(Outcome(model, step, checked))
        if outcome.checked.stop_reason is StopReason.NUMERICAL and step.constructs:
            # A big M may have been defeated, so the large ones are replaced by branching.
            cased = model._reformulated(
                *model._stated(), in_integers=in_integers, largest_m=_SAFE_BIG_M
            )
            if cased.cases and (again := solve_by_cases(cased, lambda it: self._ask(model, it))):
                return _restored(Outcome(model, cased, again))
        return outcome

    def _ask(
        self,
        model: Logic,
        form: MatrixForm,
        start: Floats | None = None,
        watch: Any = None,
        resumes: bool = False,
    ) -> CheckedAnswer:
        run, gap = self.run, self.gap
        settings = Settings(
            gap=DEFAULT_GAP if gap is None else gap,
            # A solver's threads race each other, and without a time limit an answer must repeat.
            threads=self.threads or (run.workers.threads if run.timed else 1),
            seed=run.seed % 2**30,
            warm_start=start,
            options=dict(self.options or {}),
            sign=model._sign,
            log=sys.stderr.write if self.log else None,
            exact_row_upper=self.held,
        )
        optimality = None
        if self.kept is not None:  # a longer run judges the bound by itself
            tolerance = TOLERANCE if gap is None else min(max(gap, _FINEST_GAP), TOLERANCE)
            optimality = Optimality(tolerance, objective_grid(form))
        resume = (self.kept, model._identity()) if resumes and self.kept else None
        constant = model._sign * model._constant
        checked = solve_form(form, settings, run, constant, resume, watch, optimality)
        for name in ("nodes", "iterations"):
            if (count := getattr(checked.answer, name)) is not None:
                self.counts[name] = self.counts.get(name, 0) + count
        return checked


def _restored(outcome: Outcome) -> Outcome:
    """From a solver's values to the model's own, which must pass the constructs as stated."""
    step, answer, raw = outcome.step, outcome.checked.answer, outcome.values
    if raw is None or not step.constructs:
        return outcome
    if answer.exact and answer.exact.values:
        values = step.defined(np.array(answer.exact.values[: len(step.plain.cost)], object))
        answer = _with_exact_values(outcome, answer, values)
    else:
        answer = replace(answer, values=step.restored(raw))
    outcome = outcome._replace(checked=replace(outcome.checked, answer=answer), raw=raw)
    if outcome.values is None:
        return outcome.unproved(StopReason.NUMERICAL, answer.bound)
    answer = replace(answer, bound=min(answer.bound, outcome.cost))
    return outcome._replace(checked=replace(outcome.checked, answer=answer))


def _with_exact_values(outcome: Outcome, answer: Answer, values: Any) -> Answer:
    assert answer.exact is not None
    cost, model, values = outcome.step.plain.cost, outcome.model, list(map(Fraction, values))
    terms = (rational(cost[at]) * values[at] for at in np.flatnonzero(cost))
    objective = sum(terms, rational(model._sign * model._constant))
    exact = replace(answer.exact, values=values, objective=objective)
    return replace(answer, values=np.array(values, float), exact=exact)


def _point(outcome: Outcome) -> Any:
    answer = outcome.checked.answer
    return tuple(answer.exact.values or ()) if answer.exact else np.asarray(answer.values).tobytes()


def _add_row(model: Logic, places: Ints, factors: Any, lower: float, upper: float) -> None:
    terms = Terms.single(model._domains.columns[places], factors).merged(np.array([0, len(places)]))
    model.add(Constraint(model._family, terms, np.array(lower), np.array(upper), None))


def _regions_without(
    outcome: Outcome, places: Ints, lower: Floats, upper: Floats
) -> Iterator[tuple[Logic, tuple[Floats, Floats]]]:
    """Models that together hold every other point of the box, each with its own box.

    A variable inside its range is lower, higher or the same. Once all those are the same, one row
    can say that some variable leaves its bound, with no big M.
    """
    point, model = np.asarray(outcome.values)[places], outcome.model.copy()
    lower, upper = lower.copy(), upper.copy()
    for at in np.flatnonzero((lower < point) & (point < upper)):
        for least, most in ((lower[at], point[at] - 1), (point[at] + 1, upper[at])):
            lower[at], upper[at] = least, most
            _add_row(region := model.copy(), places[[at]], 1.0, least, most)
            yield region, (lower.copy(), upper.copy())
        lower[at] = upper[at] = point[at]
        _add_row(model, places[[at]], 1.0, point[at], point[at])
    if (is_free := lower < upper).any():
        inward = np.where(point == lower, 1.0, -1.0)[is_free]
        _add_row(model, places[is_free], inward, float(inward @ point[is_free]) + 1, math.inf)
        yield model, (lower, upper)
