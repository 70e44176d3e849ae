"""The one way to a solver: scale, solve, round, recheck every row, and ask again when in doubt."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.base import Answer, Backend, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.highs import Highs
from cbopt.backends.isolation import solve_in_child
from cbopt.backends.registry import find_backend
from cbopt.backends.scaling import Scaling
from cbopt.control import Run
from cbopt.errors import BackendError
from cbopt.status import TOLERANCE, Status, StopReason, why_stopped

DEFAULT_GAP = TOLERANCE / 10  # solvers default to 1e-4, which is not optimal
_WIDE_RANGE = 1e6  # between coefficients; presolve is known to misjudge feasibility beyond it
_REFIT_SECONDS = 0.3
_QUICK_LP_ENTRIES = 30_000  # ends sooner than a child process starts


@dataclass(frozen=True, eq=False)
class CheckedAnswer:
    """What survived the recheck, in the terms of the unscaled form."""

    status: Status
    stop_reason: StopReason
    answer: Answer


def solve_form(form: MatrixForm, settings: Settings, run: Run) -> CheckedAnswer:
    backend = find_backend(run.backend)
    if not form.is_lp and "milp" not in backend.solves:
        raise BackendError(
            f"{backend.name} solves LPs only, and this model has integer variables; "
            "solve its relaxation, or choose highs."
        )
    form = replace(
        form,
        lower=np.where(form.integer, np.ceil(form.lower - 1e-9), form.lower),
        upper=np.where(form.integer, np.floor(form.upper + 1e-9), form.upper),
    )
    empty_rows = np.diff(form.matrix.indptr) == 0
    if np.any(form.lower > form.upper) or np.any(
        empty_rows & ((form.row_lower > 0) | (form.row_upper < 0))
    ):
        return CheckedAnswer(
            Status.INFEASIBLE, StopReason.PROVED, Answer(Claim.INFEASIBLE, None, math.inf)
        )
    if len(form.cost) == 0:
        nothing = Answer(Claim.SOLVED, np.zeros(0), 0.0, np.zeros(len(empty_rows)))
        return CheckedAnswer(Status.OPTIMAL, StopReason.PROVED, nothing)

    scaling = Scaling.of(form)
    if settings.warm_start is not None:
        settings = replace(settings, warm_start=settings.warm_start / scaling.columns)
    checked = _CheckedSolve(backend, scaling.apply(form), settings, run).conclude()
    return replace(checked, answer=scaling.restore(checked.answer))


class _CheckedSolve:
    """Puts a scaled form to a solver, keeping the best point that really satisfies it."""

    def __init__(self, backend: Backend, form: MatrixForm, settings: Settings, run: Run) -> None:
        self.backend, self.form, self.settings, self.run = backend, form, settings, run
        self.best: Floats | None = None
        if settings.warm_start is not None:
            self._offer(settings.warm_start)

    @property
    def objective(self) -> float:
        return math.inf if self.best is None else float(self.form.cost @ self.best)

    def conclude(self) -> CheckedAnswer:
        answer = self._ask(self.form)
        self._offer(answer.values)
        if self._is_doubtful(answer) and not self.run.stopped:
            answer = self._ask(self.form, careful=True)
            self._offer(answer.values)
        if answer.claim not in (Claim.SOLVED, Claim.LIMIT) and self.form.box_bound() == -math.inf:
            # Solvers mix these two up. Only a feasible point tells them apart.
            if self.best is None and (claim := self._seek_point()) is not None:
                return self._checked(Answer(claim))
            if answer.claim is not Claim.UNBOUNDED:
                answer = Answer(Claim.UNBOUNDED if self._has_ray() else Claim.FAILED)
        elif answer.claim is Claim.UNBOUNDED:
            answer = Answer(Claim.INFEASIBLE)
        return self._checked(answer)

    def _checked(self, answer: Answer) -> CheckedAnswer:
        if answer.claim is Claim.INFEASIBLE and self.best is None:
            return CheckedAnswer(
                Status.INFEASIBLE, StopReason.PROVED, Answer(answer.claim, None, math.inf)
            )
        if answer.claim is Claim.UNBOUNDED:
            return CheckedAnswer(Status.UNBOUNDED, StopReason.PROVED, Answer(answer.claim))
        bound = self._credible_bound(answer)
        if self._is_within(bound, TOLERANCE):
            duals = answer.duals if self.form.is_lp else None
            return CheckedAnswer(
                Status.OPTIMAL, StopReason.PROVED, Answer(answer.claim, self.best, bound, duals)
            )
        # Solvers differ in what they divide a gap by.
        if answer.claim is Claim.SOLVED and self._is_within(bound, 2 * self.settings.gap):
            reason = StopReason.GAP_LIMIT
        elif answer.claim is Claim.LIMIT or self.run.stopped:
            reason = why_stopped(self.run.deadline)
        else:
            reason = StopReason.NUMERICAL
        status = Status.NO_SOLUTION if self.best is None else Status.FEASIBLE
        return CheckedAnswer(status, reason, Answer(answer.claim, self.best, bound))

    def _ask(self, form: MatrixForm, *, careful: bool = False) -> Answer:
        if self.run.stopped:
            return Answer(Claim.LIMIT)
        settings = replace(
            self.settings,
            time_limit=self.run.remaining if self.run.timed else None,
            warm_start=self.settings.warm_start if form is self.form else None,
            careful=careful,
            should_stop=lambda: self.run.stopped,
        )
        quick = self.backend.name == "highs" and form.is_lp and form.matrix.nnz <= _QUICK_LP_ENTRIES
        if self.backend.isolated and not quick:
            return solve_in_child(self.backend, form, settings)
        return self.backend.solve(form, settings)

    def _offer(self, values: Floats | None) -> None:
        if values is None or np.shape(values) != self.form.cost.shape:
            return
        values = self.form.snapped(values)
        for candidate in (self._refitted(values), values):
            if candidate is not None and self.form.satisfies_rows(candidate):
                if self.form.cost @ candidate <= self.objective:
                    self.best = candidate
                return

    def _refitted(self, values: Floats) -> Floats | None:
        """The best continuous values beside the rounded integers.

        A binary that was off by 1e-7 beside a cost of 1e9 leaves the solver's own ones wrong.
        """
        if self.form.is_lp or self.form.integer.all() or not np.isfinite(values).all():
            return None
        rest = self.form.with_integers_fixed(values)
        seconds = _REFIT_SECONDS if self.run.timed or self.run.stopped else None
        with contextlib.suppress(BackendError):
            fitted = Highs().solve(rest, Settings(time_limit=seconds)).values
            if fitted is not None:
                values = values.copy()
                values[~self.form.integer] = fitted
                return self.form.snapped(values)
        return None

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
            return is_wide or self.best is not None or self.form.box_bound() == -math.inf
        if answer.claim is Claim.SOLVED:
            return not self._is_within(
                self._credible_bound(answer), 2 * self.settings.gap + TOLERANCE
            )
        return answer.claim is Claim.FAILED

    def _credible_bound(self, answer: Answer) -> float:
        """The solver's bound, unless a point that we hold refutes it."""
        bound = answer.bound if answer.claim in (Claim.SOLVED, Claim.LIMIT) else -math.inf
        if not bound <= self.objective + self._slack(TOLERANCE):
            bound = -math.inf
        return min(max(bound, self.form.box_bound()), self.objective)

    def _is_within(self, bound: float, gap: float) -> bool:
        return self.best is not None and self.objective - bound <= self._slack(gap)

    def _slack(self, gap: float) -> float:
        if self.best is None:
            return 0.0
        # An objective that cancels to 0 still carries the rounding error of its terms.
        return (
            gap * abs(self.objective) + 1e-12 * float(abs(self.form.cost) @ abs(self.best)) + 1e-9
        )
