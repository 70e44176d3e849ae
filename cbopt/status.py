"""What is known about an answer, and why the work on it ended."""

import math
from enum import StrEnum

from cbopt.control.deadline import Deadline

TOLERANCE = 1e-6
"""Where an answer is not judged exactly, it is optimal with a bound within this share of it."""

UNSETTLED = (
    "The exact search for the second objective did not end within its default effort, so that may "
    "not be least. With a time limit it goes on."
)
UNFINISHED = (
    "The gap is closed to within 1e-6, but the search for an exact proof did not end within the "
    "default effort. With a time limit it goes on."
)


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


def earned_status(objective: float, is_proved: bool) -> Status:
    """The status of a heaviest load, which is infinite without a solution."""
    if objective < math.inf:
        return Status.OPTIMAL if is_proved else Status.FEASIBLE
    return Status.INFEASIBLE if is_proved else Status.NO_SOLUTION


def tolerance_in_words(tolerance: float) -> str:
    """What follows the word "optimal" in a verdict."""
    return f" to within {tolerance:.0e}".replace("e-0", "e-") if tolerance else ""


def why_stopped(deadline: Deadline) -> StopReason:
    """Why work that has no proof ended."""
    if deadline.interrupted.is_set():
        return StopReason.INTERRUPTED
    # A search stops a little before its limit, to leave time for finishing.
    is_spent = deadline.remaining <= 0.25 * deadline.elapsed
    return StopReason.TIME_LIMIT if is_spent else StopReason.COMPLETED
