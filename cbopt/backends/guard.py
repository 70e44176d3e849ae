"""The one way to a solver: scale the form, have the answer rechecked, and map it back."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cbopt.backends.base import Answer, Claim, Settings, SolverDiedError
from cbopt.backends.exact_adapter import Exact
from cbopt.backends.form import MatrixForm
from cbopt.backends.highs import Highs
from cbopt.backends.recheck import (
    DEFAULT_GAP,
    CheckedAnswer,
    CheckedSolve,
    Optimality,
    ask,
    note_on_death,
)
from cbopt.backends.registry import find_backend
from cbopt.backends.resuming import Identity, KeptHighs
from cbopt.backends.scaling import Scaling
from cbopt.control import Run
from cbopt.errors import BackendError
from cbopt.status import Status, StopReason, why_stopped

Watcher = Callable[[float, float, Answer | None], object]


def solve_form(
    form: MatrixForm,
    settings: Settings,
    run: Run,
    constant: float = 0.0,
    resume: tuple[KeptHighs, Identity] | None = None,
    watch: Watcher | None = None,
    optimality: Optimality | None = None,
) -> CheckedAnswer:
    """Minimise `form` plus `constant`, which counts in gaps and is left out of the bound.

    `resume` offers a HiGHS that may hold an earlier version of the form. `watch` is told each
    better objective and bound while the solver runs, with any new solution. `optimality` may ask
    more of a bound than the usual tolerance.
    """
    backend = find_backend(run.backend)
    if isinstance(backend, Exact):
        return _solve_exactly(backend, form, replace(settings, constant=constant), run, watch)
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
    optimality = optimality or Optimality()
    if grid := optimality.grid:
        optimality = optimality._replace(grid=grid.scaled(scaling.objective, constant))
    # The default gap would hide a unit of a large objective, or all that a large constant leaves.
    if settings.gap == DEFAULT_GAP and (constant or (grid and grid.is_visible(backend))):
        settings = replace(settings, gap=0.0)
    if start is not None:
        settings = replace(settings, warm_start=start)
    if watch is not None:
        settings = replace(settings, on_incumbent=_relay(scaled, scaling, watch), is_watched=True)
    checked = CheckedSolve(backend, scaled, settings, run, kept, optimality).conclude()
    return replace(checked, answer=scaling.restore(checked.answer, constant))


def _solve_exactly(
    backend: Exact, form: MatrixForm, settings: Settings, run: Run, watch: Watcher | None
) -> CheckedAnswer:
    """Scaling would change what the floats stand for, and a recheck in floats would add nothing."""
    objective, bound = math.inf, -math.inf

    def relay(news: Answer) -> None:
        nonlocal objective, bound
        if news.exact and news.exact.objective is not None:
            objective = float(news.exact.objective)
        bound = max(bound, news.bound + settings.constant)
        if watch:
            watch(objective, bound, news if news.exact and news.exact.values else None)

    gap = 0.0 if settings.gap == DEFAULT_GAP else settings.gap
    settings = replace(settings, gap=gap, on_incumbent=relay, is_watched=True)
    answer, note = ask(backend, form, settings, run), ""
    if isinstance(answer, SolverDiedError):
        note, answer = note_on_death(answer, answer.incumbent.values), answer.incumbent
    if answer.claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
        status, reason = Status(answer.claim.value), StopReason.PROVED
    elif answer.exact and answer.exact.objective == answer.exact.bound:
        status, reason = Status.OPTIMAL, StopReason.PROVED
    else:
        status = Status.NO_SOLUTION if answer.values is None else Status.FEASIBLE
        reason = StopReason.GAP_LIMIT if answer.claim is Claim.SOLVED else why_stopped(run.deadline)
    return CheckedAnswer(status, StopReason.INTERRUPTED if note else reason, answer, "exact", note)


def _relay(form: MatrixForm, scaling: Scaling, watch: Watcher) -> Callable[[Answer], None]:
    objective, bound = math.inf, -math.inf

    def relay(news: Answer) -> None:
        nonlocal objective, bound
        found = None
        if news.values is not None and form.satisfies_rows(values := form.snapped(news.values)):
            objective = min(objective, float(form.cost @ values) / scaling.objective)
            found = scaling.restore(Answer(Claim.LIMIT, values))
        bound = min(max(bound, news.bound / scaling.objective), objective)
        watch(float(objective), float(bound), found)

    return relay
