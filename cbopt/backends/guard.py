"""The one way to a solver: scale, solve, round, recheck every row, and ask again when in doubt."""

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.base import Answer, Backend, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.highs import Highs, is_quick
from cbopt.backends.isolation import solve_in_child
from cbopt.backends.registry import find_backend
from cbopt.backends.resuming import Identity, KeptHighs
from cbopt.backends.scaling import Scaling
from cbopt.control import Run
from cbopt.errors import BackendError
from cbopt.status import TOLERANCE, Status, StopReason, why_stopped

DEFAULT_GAP = TOLERANCE / 10  # solvers default to 1e-4, which is not optimal
_WIDE_RANGE = 1e6  # between coefficients; presolve is known to misjudge feasibility beyond it
_REFIT_SECONDS = 0.3
# Options with which a solver skips all that is worse than a value, and may still say "optimal".
CUTOFF = re.compile(r"cutoff|objective_bound|objective_upper_limit|objlim", re.IGNORECASE)

Watcher = Callable[[float, float], object]


@dataclass(frozen=True, eq=False)
class CheckedAnswer:
    """What survived the recheck, in the terms of the unscaled form."""

    status: Status
    stop_reason: StopReason
    answer: Answer
    backend: str = "none"  # the one that ran


def solve_form(
    form: MatrixForm,
    settings: Settings,
    run: Run,
    constant: float = 0.0,
    resume: tuple[KeptHighs, Identity] | None = None,
    watch: Watcher | None = None,
) -> CheckedAnswer:
    """Minimise `form` plus `constant`, which counts in gaps and is left out of the bound.

    `resume` offers a HiGHS that may hold an earlier version of the form. `watch` is told each
    better objective and bound while the solver runs.
    """
    backend = find_backend(run.backend)
    if not (is_lp := form.is_lp):
        if "milp" not in backend.solves:
            raise BackendError(
                f"{backend.name} solves LPs only, and this model has integer variables; "
                "solve its relaxation, or choose highs."
            )
        form = replace(
            form,
            lower=np.where(form.integer, np.ceil(form.lower - 1e-9), form.lower),
            upper=np.where(form.integer, np.floor(form.upper + 1e-9), form.upper),
        )
    empty_rows = form.row_lengths == 0
    if (form.lower > form.upper).any() or (
        empty_rows.any() and (empty_rows & ((form.row_lower > 0) | (form.row_upper < 0))).any()
    ):
        return CheckedAnswer(
            Status.INFEASIBLE, StopReason.PROVED, Answer(Claim.INFEASIBLE, None, math.inf)
        )
    if len(form.cost) == 0:
        nothing = Answer(Claim.SOLVED, np.zeros(0), 0.0, np.zeros(len(empty_rows)))
        return CheckedAnswer(Status.OPTIMAL, StopReason.PROVED, nothing)

    # Native options would stay set in a kept solver, and could choose one that has no basis.
    if resume is not None and is_lp and type(backend) is Highs and not settings.options:
        kept, scaling = resume[0], resume[0].prepare(form, resume[1])
    else:
        kept, scaling = None, Scaling.of(form)
    if settings.options or settings.log:
        scaling = scaling.for_native_settings()
    elif settings.sign != 1:
        settings = replace(settings, sign=1.0)
    scaled, start = scaling.apply(form), settings.warm_start
    start = None if start is None else start / scaling.columns
    if constant:
        scaled = scaled.with_constant(constant * scaling.objective)
        start = None if start is None else np.append(start, 1.0)
        # Beside a large constant, the default gap would hide all that the variables decide.
        settings = replace(settings, gap=0.0 if settings.gap == DEFAULT_GAP else settings.gap)
    if start is not None:
        settings = replace(settings, warm_start=start)
    if watch is not None:
        settings = replace(settings, on_incumbent=_relay(scaled, scaling, watch), is_watched=True)
    checked = _CheckedSolve(backend, scaled, settings, run, kept).conclude()
    answer = scaling.restore(checked.answer, constant)
    return CheckedAnswer(checked.status, checked.stop_reason, answer, checked.backend)


def _relay(form: MatrixForm, scaling: Scaling, watch: Watcher) -> Callable[[Answer], None]:
    objective, bound = math.inf, -math.inf

    def relay(news: Answer) -> None:
        nonlocal objective, bound
        if news.values is not None and form.satisfies_rows(values := form.snapped(news.values)):
            objective = min(objective, float(form.cost @ values) / scaling.objective)
        bound = min(max(bound, news.bound / scaling.objective), objective)
        watch(float(objective), float(bound))

    return relay


class _CheckedSolve:
    """Puts a scaled form to a solver, keeping the best point that really satisfies it."""

    def __init__(
        self,
        backend: Backend,
        form: MatrixForm,
        settings: Settings,
        run: Run,
        kept: KeptHighs | None,
    ) -> None:
        self.backend, self.form, self.settings, self.run = backend, form, settings, run
        self.kept = kept
        self.best: Floats | None = None
        self.objective, self.noise = math.inf, 0.0  # of the best point
        self.box_bound = form.box_bound()
        self.answers: list[Answer] = []
        if settings.warm_start is not None:
            self._offer(settings.warm_start)

    def conclude(self) -> CheckedAnswer:
        status, reason, answer = self._judge(self._final_answer())
        counts: dict[str, Any] = {}
        for name in ("nodes", "iterations"):
            known = [count for each in self.answers if (count := getattr(each, name)) is not None]
            counts[name] = sum(known) if known else None
        backend = self.backend.name if self.answers else "none"
        return CheckedAnswer(status, reason, replace(answer, **counts), backend)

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
        if self._is_within(bound, TOLERANCE):
            duals = answer.duals if self.form.is_lp and "duals" in self.backend.supports else None
            return Status.OPTIMAL, StopReason.PROVED, Answer(answer.claim, self.best, bound, duals)
        if answer.claim is Claim.SOLVED and self._stopped_at_gap(bound):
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
        return self._is_within(bound, 2 * self.settings.gap + TOLERANCE)

    def _ask(self, form: MatrixForm, *, careful: bool = False) -> Answer:
        if self.run.stopped:
            return Answer(Claim.LIMIT)
        settings = replace(
            self.settings,
            time_limit=self.run.remaining if self.run.timed else None,
            careful=careful,
            should_stop=lambda: self.run.stopped,
        )
        # To a question of our own, the user's settings do not apply.
        if form is not self.form:
            settings = replace(settings, warm_start=None, options={}, sign=1.0, on_incumbent=None)
        self.run.backends_used.add(self.backend.name)
        if self.kept is not None and form is self.form and not careful:
            answer = self.kept.solve(form, settings)
        elif self.backend.isolated and not (self.backend.name == "highs" and is_quick(form)):
            answer = solve_in_child(self.backend, form, settings)
        else:
            answer = self.backend.solve(form, settings)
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

    def _refit(self, form: MatrixForm) -> Answer:
        seconds = _REFIT_SECONDS if self.run.timed or self.run.stopped else None
        with contextlib.suppress(BackendError):
            return Highs().solve(form, Settings(time_limit=seconds))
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
        fitted = self._refit(self.form.with_integers_fixed(values)).values
        if fitted is None:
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
            return not self._stopped_at_gap(self._credible_bound(answer))
        return answer.claim is Claim.FAILED

    def _credible_bound(self, answer: Answer) -> float:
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
        for name, value in self.settings.options.items():
            if CUTOFF.search(name) and isinstance(value, int | float):
                bound = min(bound, value, self.settings.sign * value)
        return bound

    def _is_within(self, bound: float, gap: float) -> bool:
        return self.best is not None and self.objective - bound <= self._slack(gap)

    def _slack(self, gap: float) -> float:
        return 0.0 if self.best is None else gap * abs(self.objective) + self.noise
