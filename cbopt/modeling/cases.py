"""Solve a reformulation in which some rows have no big M, by branching on their binaries."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cbopt.backends.base import Answer, Claim
from cbopt.backends.form import MatrixForm
from cbopt.backends.recheck import CheckedAnswer
from cbopt.modeling.reformulation import Reformulation
from cbopt.status import Status, StopReason

_MOST_SOLVES = 2000


def solve_by_cases(
    step: Reformulation, solve: Callable[[MatrixForm], CheckedAnswer]
) -> CheckedAnswer | None:
    """The optimum or the proof of infeasibility, or None if some case stays undecided."""
    rows, switches = np.array(step.cases, int).reshape(-1, 2).T
    best = CheckedAnswer(Status.INFEASIBLE, StopReason.PROVED, Answer(Claim.INFEASIBLE))
    waiting, least, bound = [(step.form, -math.inf)], math.inf, math.inf
    for _ in range(_MOST_SOLVES):
        waiting = [it for it in waiting if it[1] < least]
        if not waiting:
            return replace(best, answer=replace(best.answer, bound=bound, duals=None))
        form = waiting.pop()[0]
        limits = form.row_upper.copy()
        limits[rows[form.upper[switches] > 0]] = np.inf
        checked = solve(replace(form, row_upper=limits))
        if checked.status is Status.INFEASIBLE:
            continue
        if checked.status is not Status.OPTIMAL or (values := checked.answer.values) is None:
            return None
        is_open = form.lower[switches] < form.upper[switches]
        is_broken = (
            is_open & (values[switches] < 1) & (form.matrix[rows] @ values > form.row_upper[rows])
        )
        if is_broken.any():
            for value in (1.0, 0.0):
                lower, upper = form.lower.copy(), form.upper.copy()
                lower[switches[is_broken.argmax()]] = upper[switches[is_broken.argmax()]] = value
                waiting.append((replace(form, lower=lower, upper=upper), checked.answer.bound))
            continue
        bound = min(bound, checked.answer.bound)
        if (cost := float(form.cost @ values)) < least:
            best, least = checked, cost
    return None
