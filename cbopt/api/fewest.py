"""`k=None`: the fewest groups that keep every load within `max_load`."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cbopt.api.solving import Method, concluded, least_load, lower_second
from cbopt.backends.registry import find_backend
from cbopt.control import Run
from cbopt.errors import InputError
from cbopt.incumbent import Incumbent
from cbopt.problem import Problem
from cbopt.problem.objective import Objective
from cbopt.problem.rules import Capacity
from cbopt.result import Result

_TRIAL_SHARE, _PROVING_SHARE = 0.15, 0.4  # of the time that remains
_FEW_CHOICES = 16  # so few values of k are tried in turn


def check_budget(objective: Objective) -> None:
    if objective.max_load is None:
        raise InputError("Give k, or max_load for the fewest groups that keep within it.")


def solve_with_fewest(
    posed: Callable[[int], Problem],
    choices: range,
    methods: tuple[Method, Method],
    run: Run,
    **settings: Any,
) -> Result:
    """`posed` makes the problem for each k of `choices`. The first of the `methods` tries them, and
    the second, which may be the same, tries to prove that one group fewer will not do."""
    find_backend(run.backend)
    return run.execute(lambda: _Trials(posed, choices, run).result(*methods, settings))


class _Trials:
    def __init__(self, posed: Callable[[int], Problem], choices: range, run: Run) -> None:
        self.posed, self.choices, self.run = posed, choices, run
        self.tried: dict[int, Incumbent[Any]] = {}

    def result(self, method: Method, proving: Method, settings: dict[str, Any]) -> Result:
        run, k = self.run, self._enough(method)
        if k is None:
            return self._none_will_do(settings)
        too_few = max((each for each in self.tried if each < k), default=self.choices.start - 1)
        while k - too_few > 1:
            middle = (k + too_few) // 2
            too_few, k = (too_few, middle) if self._suffices(middle, method) else (middle, k)
        while k > self.choices.start and not (
            k - 1 in self.tried and self.tried[k - 1].is_hopeless
        ):
            if proving is method and k - 1 in self.tried:
                break
            if not self._suffices(k - 1, proving, _PROVING_SHARE):
                break
            k -= 1
        incumbent, fewer = self.tried[k], self.tried.get(k - 1)
        incumbent.run = run
        lower_second(incumbent, settings["method"], run)
        if fewer:
            verdict = (
                "is proved impossible" if fewer.is_hopeless else "was not found, but may exist"
            )
            incumbent.remarks.append(f"A plan with one group fewer than {k:,} {verdict}.")
        result = concluded(incumbent, run, settings)
        return replace(result, one_fewer=concluded(fewer, run, settings) if fewer else None)

    def _suffices(self, k: int, method: Method, share: float = _TRIAL_SHARE) -> bool:
        step = self.run.for_subproblem().phase(share)
        found = self.tried[k] = least_load(self.posed(k), method, step)
        return found.load < math.inf and not found.is_over_budget

    def _enough(self, method: Method) -> int | None:
        """Some k that suffices, by growing steps from the least."""
        k, last = self.choices.start, self.choices[-1]
        while not self._suffices(k, method):
            if k == last:
                # Under a lower limit, many groups can fail where fewer would do.
                skipped = (it for it in self.choices if it not in self.tried and self._is_fussy)
                return next(
                    (it for it in skipped if not self.run.stopped and self._suffices(it, method)),
                    None,
                )
            k = min(self._next_after(k), last)
        return k

    def _next_after(self, k: int) -> int:
        found = self.tried[k]
        if len(self.choices) <= _FEW_CHOICES or (found.problem.is_exact and self._is_fussy):
            return k + 1
        if found.load == math.inf:
            return k + 1 if self._is_fussy and not self.run.stopped else 2 * k
        # In the plane a load falls about as the square of k.
        excess = float(found.load) / max(float(found.problem.objective.max_load), 1e-300)
        return max(k + 1, math.ceil(k * min(math.sqrt(excess), 8)))

    @property
    def _is_fussy(self) -> bool:
        """Whether a rule has a lower limit, so that a group more can make things worse."""
        rules = next(iter(self.tried.values())).problem.rules
        return any(rule.band(rules.scope)[0].any() for rule in rules.of(Capacity))

    def _none_will_do(self, settings: dict[str, Any]) -> Result:
        """The result is `infeasible` only if that is proved of every k."""
        last = self.tried[self.choices[-1]]
        for k in self.choices if self._is_fussy else ():
            if k not in self.tried or not self.tried[k].is_hopeless:
                last = self.tried.get(k) or Incumbent(self.posed(k), self.run)
        last.run = self.run
        return concluded(last, self.run, settings)
