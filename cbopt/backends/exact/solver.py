"""The way into the exact search: its clock, its thread, and the case of an unbounded relaxation."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from cbopt.backends.base import Claim, Settings
from cbopt.backends.exact.answer import ExactAnswer
from cbopt.backends.exact.rational_form import Rational, RationalForm
from cbopt.backends.exact.search import Search


def solve_exactly(
    form: RationalForm, settings: Settings | None = None, start: Sequence[Rational] | None = None
) -> ExactAnswer:
    """Minimise `form` with no rounding and no tolerance.

    Args:
        form: The model.
        settings: Of these, `time_limit`, `should_stop`, `gap`, `seed`, `warm_start`, `log` and
            `on_incumbent` are honoured. With `sign` -1 the certificate maximises the negated cost.
        start: A value for each variable. If that is not feasible, the best point with the same
            integer variables is tried, so the continuous ones may be left at 0.

    Returns:
        The best solution and the bound that is proved, also at a limit. Where integer variables
        are unbounded, the search may end only at a limit.
    """
    settings, abandoned = settings or Settings(), threading.Event()
    ends_at = time.monotonic() + (math.inf if settings.time_limit is None else settings.time_limit)
    is_halted = settings.should_stop or (lambda: False)

    def should_stop() -> bool:
        return time.monotonic() >= ends_at or abandoned.is_set() or is_halted()

    # HiGHS ties its scheduler to the thread that solves, so the caller's thread is left alone.
    with ThreadPoolExecutor(1) as thread:
        try:
            timed = replace(settings, should_stop=should_stop)
            return thread.submit(_solve, form, timed, start).result()
        finally:
            abandoned.set()  # after Ctrl-C, the search must end before the thread is joined


def _solve(form: RationalForm, settings: Settings, start: Sequence[Rational] | None) -> ExactAnswer:
    search = Search(form, settings)
    answer = search.run(start)
    if not search.has_ray:
        return answer
    # With rational data, a model whose relaxation is unbounded is unbounded if it is feasible.
    aimless = replace(form, cost=[0] * len(form.cost))
    answer = Search(aimless, replace(settings, on_incumbent=None)).run(answer.values)
    if answer.claim is Claim.INFEASIBLE and answer.proof:
        return replace(answer, proof=replace(answer.proof, form=form))
    claim = Claim.LIMIT if answer.values is None else Claim.UNBOUNDED
    return ExactAnswer(claim, nodes=answer.nodes, iterations=answer.iterations)
