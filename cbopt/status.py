"""What is known about an answer, and why the work on it ended."""

import math
from enum import StrEnum

from cbopt.control.deadline import Deadline

TOLERANCE = 1e-6
"""An answer is optimal when its bound is within this fraction of its objective."""


class Status(StrEnum):
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_SOLUTION = "no_solution"


class StopReason(StrEnum):
    PROVED = "proved"
    COMPLETED = "completed"  # the method spent its effort without a proof
    TIME_LIMIT = "time_limit"
    GAP_LIMIT = "gap_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL = "numerical"  # the solver's answer did not survive the recheck


def relative_gap(objective: float, bound: float) -> float:
    """|objective - bound| / |objective|: 0 where they are equal, infinite where it is undefined."""
    if objective == bound:
        return 0.0
    if objective == 0 or not math.isfinite(objective):
        return math.inf
    return abs(objective - bound) / abs(objective)


def bound_meets(objective: float, bound: float) -> bool:
    """Whether a lower bound proves a non-negative objective optimal."""
    return bound >= objective * (1 - TOLERANCE)


def earned_status(objective: float, bound: float) -> Status:
    """The status of a heaviest load, which is infinite without a solution."""
    if objective < math.inf:
        return Status.OPTIMAL if bound_meets(objective, bound) else Status.FEASIBLE
    return Status.INFEASIBLE if bound == math.inf else Status.NO_SOLUTION


def why_stopped(deadline: Deadline) -> StopReason:
    """Why work that has no proof ended."""
    if deadline.interrupted.is_set():
        return StopReason.INTERRUPTED
    # A search stops a little before its limit, to leave time for finishing.
    is_spent = deadline.remaining <= 0.25 * deadline.elapsed
    return StopReason.TIME_LIMIT if is_spent else StopReason.COMPLETED
