"""What is known about an answer, and why the work on it ended."""

import math
from enum import StrEnum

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
