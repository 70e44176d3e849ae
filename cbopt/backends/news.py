"""What a solver tells `on_incumbent` while it runs."""

import math
import time
from typing import Any

import numpy as np

from cbopt.backends.base import Answer, Claim, Settings

SOLVER_INFINITY = 1e19

_REPORT_SECONDS = 0.25
_NOTABLE_GAIN = 1e-3  # of a bound, which is then told at once


class News:
    """Takes bounds in the solver's sense, which is `sign` times the form's."""

    def __init__(self, settings: Settings, sign: float) -> None:
        self.wants_bounds = settings.is_watched
        self._tell, self._sign = settings.on_incumbent or (lambda _: None), sign
        self._told, self._told_at = -math.inf, -math.inf

    def solution(self, values: Any, bound: float) -> None:
        self._tell(Answer(Claim.LIMIT, np.array(values, float), self._minimised(bound)))

    def bound(self, bound: float) -> None:
        if (bound := self._minimised(bound)) <= self._told:
            return
        is_due = (now := time.monotonic()) >= self._told_at + _REPORT_SECONDS
        if is_due or bound - self._told > _NOTABLE_GAIN * abs(bound):
            self._told, self._told_at = bound, now
            self._tell(Answer(Claim.LIMIT, None, bound))

    def _minimised(self, bound: float) -> float:
        return self._sign * bound if abs(bound) < SOLVER_INFINITY else -math.inf
