"""`frontier`: what balance costs, from the least heaviest load to the least total."""

import math
import time
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from cbopt.errors import InputError
from cbopt.problem.rules import listed
from cbopt.problem.validation import as_count, as_real
from cbopt.result import Result
from cbopt.status import StopReason

_RESOLUTION = 1e-5  # loads in floating point that are closer than this are not told apart
_NEAR = 0.02  # of the frontier's extent in each direction
_TRIES_PER_STEP = (2, 4)  # by a search, and exactly; a budget may give a result that is known


def frontier(
    solve: Callable[..., Result], data: Any, k: int | None = None, *, steps: int = 8, **options: Any
) -> list[Result]:
    """Trade the heaviest load against the total, or against whatever `then` names.

    Each result is the best that `solve` finds under some `max_load`. With method="exact" they are
    all Pareto optimal, and if there are fewer than `steps`, there are no others.

    Args:
        solve: `cluster`, `assign` or `locate`.
        data: Its points or costs.
        k: The number of groups; None for `assign`.
        steps: The most results.
        options: Its other arguments. `time_limit` is for all the steps together, and a `max_load`
            is where the frontier ends.

    Returns:
        Results with a rising `objective` and a falling `total`, so that none dominates another.
        If the rules leave no solution, the one result says so.

    Raises:
        InputError: An argument cannot be used, here or by `solve`.

    Example:
        >>> costs = [[2, 3], [2, 4], [2, 6]]
        >>> [(it.objective, it.total) for it in cbopt.frontier(cbopt.assign, costs)]
        [(4.0, 7.0), (6.0, 6.0)]
    """
    steps = as_count(steps, "steps")
    if not callable(solve):
        raise InputError("solve comes first: frontier(cbopt.cluster, points, k).")
    if options.get("slack") is not None:
        raise InputError("frontier tries every slack itself; give max_load to end it sooner.")
    if k is None and getattr(solve, "__name__", "") in ("cluster", "locate"):
        raise InputError(f"A frontier of {solve.__name__} needs k.")
    return _Tracer(solve, (data,) if k is None else (data, k), steps, options).results()


class _Tracer:
    def __init__(
        self, solve: Callable[..., Result], data: tuple[Any, ...], steps: int, options: Any
    ) -> None:
        self.solve, self.data, self.steps = solve, data, steps
        self.options = options | {"then": options.get("then") or "total"}
        if "rules" in options:  # an iterator would serve the first step alone
            self.options["rules"] = listed(options["rules"])
        limit = options.get("time_limit")
        seconds = math.inf if limit in (None, math.inf) else as_real(limit, "time_limit")
        self.ends = time.monotonic() + seconds
        self.found: list[Result] = []
        self.is_exact = options.get("method") == "exact"
        self.is_new: dict[Any, bool] = {}  # for each budget that was tried, what it gave

    def results(self) -> list[Result]:
        most = self.options.pop("max_load", None)
        latest = self._solved(slack=0, max_load=most)
        if latest.objective == math.inf:
            return [latest]
        self.found.append(latest)
        budget = math.inf if most is None else most
        for _ in range(_TRIES_PER_STEP[self.is_exact] * self.steps):
            if budget is None or len(self.found) >= self.steps or self._must_stop(latest):
                break
            self._keep(latest := self._solved(max_load=budget))
            self.is_new[budget] = latest in self.found
            budget = self._next_budget()
        return self.found

    def _must_stop(self, latest: Result) -> bool:
        is_late = time.monotonic() > self.ends and len(self.is_new) > 0
        return is_late or latest.stop_reason == StopReason.INTERRUPTED

    def _solved(self, **budget: Any) -> Result:
        options = self.options | budget
        if self.ends < math.inf:
            left = max(self.steps - len(self.found), 2)
            options["time_limit"] = max(self.ends - time.monotonic(), 0.0) / left
        return self.solve(*self.data, **options)

    def _keep(self, result: Result) -> None:
        """Add it, and drop whatever is then dominated."""
        is_worth_a_step = result.objective < math.inf and not self._is_near_copy(result)
        candidates = [*self.found, result] if is_worth_a_step else self.found
        self.found = []
        for each in sorted(candidates, key=lambda it: (_load(it), self._second(it))):
            if not self.found or self._second(each) < self._second(self.found[-1]) * (1 - 1e-12):
                self.found.append(each)

    def _is_near_copy(self, result: Result) -> bool:
        """Whether a search has only traded a little of one for a little of the other."""
        points = np.array([(it.objective, self._second(it)) for it in self.found])
        offsets = points - (result.objective, self._second(result))
        is_near = (abs(offsets) < _NEAR * np.ptp(points, axis=0)).all(axis=1)
        return not self.is_exact and bool((is_near & (offsets < 0).any(axis=1)).any())

    def _second(self, result: Result) -> Any:
        return getattr(result, self.options["then"])

    def _next_budget(self) -> Any:
        """A third of the way across the largest space between two results, since most of the gain
        comes with the first slack. If that gave nothing new, an exact method goes just below the
        heavier one, which finds the next result or shows that there is none."""
        spaces = []
        for light, heavy in pairwise(self.found):
            low, high = _load(light), _load(heavy)
            tried = [budget for budget in self.is_new if low <= budget < high]
            edge = high * (1 - _RESOLUTION)
            edge = high - (high - low) / 10**40 if isinstance(high, Fraction) else edge
            if edge > (start := max(tried, default=low)):
                is_dry = self.is_exact and not all(self.is_new[budget] for budget in tried)
                area = float(high - start) * (self._second(light) - self._second(heavy))
                spaces.append((area, edge if is_dry else min(start + (high - start) / 3, edge)))
        return max(spaces)[1] if spaces else None


def _load(result: Result) -> Any:
    is_exact = result.parameters.get("method") == "exact" and result.exact_objective is not None
    return result.exact_objective if is_exact else result.objective
