"""Recheck a floating-point solver's answer, ask again when in doubt, and give the verdict."""

import contextlib
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.base import Answer, Backend, Claim, Settings, SolverDiedError
from cbopt.backends.exact_adapter import Exact
from cbopt.backends.form import MatrixForm
from cbopt.backends.highs import Highs
from cbopt.backends.isolation import solve_in_child
from cbopt.backends.native_options import narrowing
from cbopt.backends.objective_grid import Grid
from cbopt.backends.resuming import KeptHighs
from cbopt.control import Run
from cbopt.errors import BackendError
from cbopt.status import TOLERANCE, Status, StopReason, why_stopped

DEFAULT_GAP = TOLERANCE / 10  # solvers default to 1e-4, which is not optimal
_WIDE_RANGE = 1e6  # between coefficients; presolve is known to misjudge feasibility beyond it
_REFIT_SECONDS = 0.3
_FINE_UNIT = 100 * TOLERANCE  # as a share of the objective


@dataclass(frozen=True, eq=False)
class CheckedAnswer:
    """What survived the recheck, in the terms of the unscaled form."""

    status: Status
    stop_reason: StopReason
    answer: Answer
    backend: str = "none"  # the one that ran
    note: str = ""  # why the verdict is weaker than the solver's own, or than it might have been


class Optimality(NamedTuple):
    """What a bound must reach: this share of the objective, and the last better point of a grid."""

    tolerance: float = TOLERANCE
    grid: Grid | None = None


def ask(
    backend: Backend, form: MatrixForm, settings: Settings, run: Run, kept: KeptHighs | None = None
) -> Answer | SolverDiedError:
    """Put the form to the solver, under the run's clock."""
    time_limit = run.remaining if run.timed else None
    settings = replace(settings, time_limit=time_limit, should_stop=lambda: run.stopped)
    run.backends_used.add(backend.name)
    try:
        if kept is not None:
            return kept.solve(form, settings)
        if backend.isolated and not backend.is_quick(form):
            return solve_in_child(backend, form, settings)
        return backend.solve(form, settings)
    except SolverDiedError as death:
        return death


def note_on_death(death: SolverDiedError, best: Floats | None) -> str:
    """The note on a solution that outlives its solver. Without one, the death is an error."""
    if best is None:
        raise death
    warnings.warn(note := f"{death} This is the best solution up to then.", stacklevel=1)
    return note


class CheckedSolve:
    """Puts a scaled form to a solver, keeping the best point that really satisfies it."""

    def __init__(
        self,
        backend: Backend,
        form: MatrixForm,
        settings: Settings,
        run: Run,
        kept: KeptHighs | None,
        optimality: Optimality,
    ) -> None:
        self.backend, self.form, self.settings, self.run = backend, form, settings, run
        self.kept, (self.tolerance, self.grid) = kept, optimality
        self.narrowing = narrowing(backend.name, settings.options, settings.sign)
        self.death: SolverDiedError | None = None
        self.best: Floats | None = None
        self.objective, self.noise = math.inf, 0.0  # of the best point
        self.box_bound = form.box_bound()
        self.answers: list[Answer] = []
        if settings.warm_start is not None:
            self._offer(settings.warm_start)

    def conclude(self) -> CheckedAnswer:
        final = self._final_answer()
        status, reason, answer = self._judge(final)
        note = "" if reason is StopReason.PROVED else self._note(final)
        counts: dict[str, Any] = {}
        for name in ("nodes", "iterations"):
            known = [count for each in self.answers if (count := getattr(each, name)) is not None]
            counts[name] = sum(known) if known else None
        backend = self.backend.name if self.answers else "none"
        return CheckedAnswer(status, reason, replace(answer, **counts), backend, note)

    def _note(self, answer: Answer) -> str:
        name = self.backend.name
        if self.death:
            return note_on_death(self.death, self.best)
        if unknown := self.narrowing.unknown:
            note = f"{name}'s bound is not used: {', '.join(unknown)} may cut off the optimum."
            warnings.warn(note, stacklevel=1)
            return note
        if self.grid and self._is_within(self._solver_bound(answer), self.tolerance):
            return (
                f"{name} is within a relative {self.tolerance:g} of the optimum, which leaves room "
                "for a better solution; the exact backend has no tolerance."
            )
        return ""

    def _final_answer(self) -> Answer:
        answer = self._ask(self.form)
        self._offer(answer.values)
        if self._is_doubtful(answer) and not self.run.stopped:
            if self.kept is not None:
                self.kept.forget_basis()
            answer = self._ask(self.form, careful=True)
            self._offer(answer.values)
        if answer.claim in (Claim.SOLVED, Claim.LIMIT):
            return answer
        if self.box_bound == -math.inf:
            # Solvers mix up infeasible and unbounded. Only a feasible point tells them apart.
            if self.best is None and (claim := self._seek_point()) is not None:
                return Answer(claim)
            is_trusted = answer.claim is Claim.UNBOUNDED and not self.settings.options
            if is_trusted or self._has_ray():
                return Answer(Claim.UNBOUNDED)
        elif answer.claim is not Claim.FAILED and self.best is None:
            # Under a cutoff, "infeasible" means only that nothing is good enough.
            claim = self._seek_point() if self.settings.options else Claim.INFEASIBLE
            return Answer(claim or Claim.LIMIT)
        return Answer(Claim.LIMIT if self.settings.options else Claim.FAILED)

    def _judge(self, answer: Answer) -> tuple[Status, StopReason, Answer]:
        if answer.claim is Claim.INFEASIBLE:
            return Status.INFEASIBLE, StopReason.PROVED, Answer(answer.claim, None, math.inf)
        if answer.claim is Claim.UNBOUNDED:
            return Status.UNBOUNDED, StopReason.PROVED, Answer(answer.claim)
        bound = self._credible_bound(answer)
        if self._is_optimal(bound):
            duals = answer.duals if self.form.is_lp and "duals" in self.backend.supports else None
            return Status.OPTIMAL, StopReason.PROVED, Answer(answer.claim, self.best, bound, duals)
        if self.death:
            reason = StopReason.INTERRUPTED
        elif answer.claim is Claim.SOLVED and self.narrowing.unknown:
            reason = StopReason.COMPLETED
        elif answer.claim is Claim.SOLVED and self._stopped_at_gap(bound):
            reason = StopReason.GAP_LIMIT
        elif answer.claim is Claim.LIMIT or self.run.stopped:
            reason = why_stopped(self.run.deadline)
        else:
            reason = StopReason.NUMERICAL
        status = Status.NO_SOLUTION if self.best is None else Status.FEASIBLE
        return status, reason, Answer(answer.claim, self.best, bound)

    def _stopped_at_gap(self, bound: float) -> bool:
        """Native options can set any gap, and solvers differ in what they divide ours by."""
        if self.settings.options:
            return self.best is not None
        is_asked_for = self.settings.gap > (DEFAULT_GAP if self.grid else 0)
        return is_asked_for and self._is_within(bound, 2 * self.settings.gap + self.tolerance)

    def _ask(self, form: MatrixForm, *, careful: bool = False) -> Answer:
        if self.run.stopped or self.death:
            return Answer(Claim.LIMIT)
        settings = replace(self.settings, careful=careful)
        # To a question of our own, the user's settings do not apply.
        if form is not self.form:
            settings = replace(settings, warm_start=None, options={}, sign=1.0, on_incumbent=None)
        kept = self.kept if form is self.form and not careful else None
        answer = ask(self.backend, form, settings, self.run, kept)
        if isinstance(answer, SolverDiedError):
            self.death, answer = answer, answer.incumbent
        self.answers.append(answer)
        return self._with_all_digits(form, answer)

    def _with_all_digits(self, form: MatrixForm, answer: Answer) -> Answer:
        """The best exact point among those that round to the printed values."""
        values, digits = answer.values, self.backend.digits
        if digits is None or values is None or not np.isfinite(values).all():
            return answer
        doubt = abs(values) * 10.0 ** (1 - digits)
        if not form.is_lp and doubt[form.integer].max() < 0.5:
            return answer  # the integers are certain, and the rest is refitted beside them
        lower = np.clip(values - doubt - 1e-9, form.lower, form.upper)
        upper = np.clip(values + doubt + 1e-9, form.lower, form.upper)
        exact = self._refit(replace(form, lower=lower, upper=upper))
        if exact.values is None:
            return answer
        # The solver's bound carries the rounding error of its objective.
        bound = min(answer.bound + float(form.cost @ (exact.values - values)), exact.bound)
        is_dual = exact.duals is not None and form.dual_bound(exact.duals) >= bound - 1e-9 * abs(
            bound
        )
        return replace(
            answer, values=exact.values, bound=bound, duals=exact.duals if is_dual else answer.duals
        )

    def _refit(self, form: MatrixForm, solver: type[Backend] = Highs) -> Answer:
        seconds = _REFIT_SECONDS if self.run.timed or self.run.stopped else None
        with contextlib.suppress(BackendError):
            return solver().solve(form, Settings(time_limit=seconds))
        return Answer(Claim.FAILED)

    def _offer(self, values: Floats | None) -> None:
        if values is None or np.shape(values) != self.form.cost.shape:
            return
        values = self.form.snapped(values)
        for candidate in (self._refitted(values), values):
            if candidate is not None and self.form.satisfies_rows(candidate):
                if (objective := float(self.form.cost @ candidate)) <= self.objective:
                    self.best, self.objective = candidate, objective
                    # An objective that cancels to 0 still carries the rounding error of its terms.
                    self.noise = 1e-12 * float(abs(self.form.cost) @ abs(candidate)) + 1e-9
                return

    def _refitted(self, values: Floats) -> Floats | None:
        """The best continuous values beside the rounded integers.

        A binary that was off by 1e-7 beside a cost of 1e9 leaves the solver's own ones wrong.
        """
        if self.form.is_lp or self.form.integer.all() or not np.isfinite(values).all():
            return None
        rest, fitted = self.form.with_integers_fixed(values), None
        # Floats would leave a large makespan a few units below its heaviest load.
        is_fine = self.grid and self.grid.unit < _FINE_UNIT * abs(self.form.cost @ values)
        if is_fine and Exact().is_quick(rest):
            fitted = self._refit(rest, Exact).values
        if fitted is None and (fitted := self._refit(rest).values) is None:
            return None
        values = values.copy()
        values[~self.form.integer] = fitted
        return self.form.snapped(values)

    def _seek_point(self) -> Claim | None:
        """Look for any feasible point. If there is none to keep, say why."""
        for careful in (False, True):
            probe = self._ask(
                replace(self.form, cost=np.zeros_like(self.form.cost)), careful=careful
            )
            self._offer(probe.values)
            if self.best is not None:
                return None
        return Claim.INFEASIBLE if probe.claim is Claim.UNBOUNDED else probe.claim

    def _has_ray(self) -> bool:
        cone = self.form.recession_cone()
        ray = self._ask(cone).values
        return ray is not None and cone.satisfies_rows(ray) and float(cone.cost @ ray) < -TOLERANCE

    def _is_doubtful(self, answer: Answer) -> bool:
        if answer.claim is Claim.INFEASIBLE:
            sizes = abs(self.form.matrix.data)
            is_wide = len(sizes) > 0 and sizes.max() > _WIDE_RANGE * sizes.min()
            # Some presolves also say "infeasible" of an unbounded model.
            return is_wide or self.best is not None or self.box_bound == -math.inf
        if answer.claim is Claim.SOLVED:
            bound = self._solver_bound(answer)
            is_met = self._is_optimal(bound) or self._is_optimal(self._credible_bound(answer))
            return not (is_met or self._stopped_at_gap(bound))
        return answer.claim is Claim.FAILED

    def _credible_bound(self, answer: Answer) -> float:
        bound = self._solver_bound(answer)
        if self.grid and self.box_bound < bound < math.inf:
            bound = max(self.grid.least(bound, self.backend, self.best), self.box_bound)
        return min(bound, self.objective)

    def _solver_bound(self, answer: Answer) -> float:
        """The solver's bound, unless a point that we hold refutes it."""
        bound = answer.bound if answer.claim in (Claim.SOLVED, Claim.LIMIT) else -math.inf
        if self.settings.options:
            bound = self._under_options(bound, answer.duals)
        if not bound <= self.objective + self._slack(TOLERANCE):
            bound = -math.inf
        return min(max(bound, self.box_bound), self.objective)

    def _under_options(self, bound: float, duals: Floats | None) -> float:
        """What is left of a bound, where tolerances or a cutoff may have loosened the search."""
        if self.form.is_lp and duals is not None:  # solvers differ in the sign under maximising
            return min(max(map(self.form.dual_bound, (duals, -duals))), self.objective)
        return min(bound, self.narrowing.cap)

    def _is_optimal(self, bound: float) -> bool:
        leaves_room = self.grid is not None and self.objective - bound >= self.grid.unit / 2
        return self._is_within(bound, self.tolerance) and not leaves_room

    def _is_within(self, bound: float, gap: float) -> bool:
        return self.best is not None and self.objective - bound <= self._slack(gap)

    def _slack(self, gap: float) -> float:
        return 0.0 if self.best is None else gap * abs(self.objective) + self.noise
