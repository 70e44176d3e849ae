"""`k=None`: the fewest groups that keep every load within `max_load`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import Any

from cbopt.api.solving import Solve, concluded, least_load, lower_second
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
    methods: tuple[Solve, Solve],
    run: Run,
    **settings: Any,
) -> Result:
    """`posed` makes the problem for each k of `choices`. The first of the `methods` tries them, and
    the second, which may be the same, tries to prove that one group fewer will not do."""
    find_backend(run.backend)
    return run.execute(lambda: _Trials(posed, choices, run).result(*methods, settings))


class _Trials:
    """A group more never hurts, unless a capacity has a lower limit or a band about the mean. Then
    a k that the rules refuse says nothing of the smaller ones."""

    def __init__(self, posed: Callable[[int], Problem], choices: range, run: Run) -> None:
        self.posed, self.choices, self.run = posed, choices, run
        self.tried: dict[int, Incumbent[Any]] = {}
        rules = posed(choices.start).rules
        self.more_can_hurt = any(
            rule.within is not None or rule.band(rules.scope)[0].any()
            for rule in rules.of(Capacity)
        )

    def result(self, method: Solve, proving: Solve, settings: dict[str, Any]) -> Result:
        run, k = self.run, self._enough(method)
        k = self._bisected(k, method) if k else None
        k = next((it for it in self._skipped_below(k) if self._suffices(it, method)), k)
        if k is None:
            return self._none_will_do(settings)
        while self._may_prove(k - 1, proving is not method):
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
        if self.more_can_hurt and self._undecided(k - 1):
            incumbent.remarks.append("Under these capacities, that says nothing of fewer still.")
        result = concluded(incumbent, run, settings)
        return replace(result, one_fewer=concluded(fewer, run, settings) if fewer else None)

    def _suffices(self, k: int, method: Solve, share: float = _TRIAL_SHARE) -> bool:
        step = self.run.for_subproblem().phase(share)
        found = self.tried[k] = least_load(self.posed(k), method, step)
        return found.load < math.inf and not found.is_over_budget

    def _enough(self, method: Solve) -> int | None:
        """Some k that suffices, by growing steps from the least."""
        k, last = self.choices.start, self.choices[-1]
        while not self._suffices(k, method):
            if k == last:
                return None
            k = min(self._next_after(k), last)
        return k

    def _next_after(self, k: int) -> int:
        found = self.tried[k]
        if len(self.choices) <= _FEW_CHOICES or (found.problem.is_exact and self.more_can_hurt):
            return k + 1
        if found.load == math.inf:
            return k + 1 if self.more_can_hurt and not self.run.stopped else 2 * k
        # In the plane a load falls about as the square of k.
        excess = float(found.load) / max(float(found.problem.objective.max_load), 1e-300)
        return max(k + 1, math.ceil(k * min(math.sqrt(excess), 8)))

    def _bisected(self, enough: int, method: Solve) -> int:
        too_few = max((k for k in self.tried if k < enough), default=self.choices.start - 1)
        while enough - too_few > 1:
            middle = (enough + too_few) // 2
            too_few, enough = (
                (too_few, middle) if self._suffices(middle, method) else (middle, enough)
            )
        return enough

    def _skipped_below(self, end: int | None) -> Iterator[int]:
        """Each untried k for which the next larger one that was tried failed by the rules."""
        tried = sorted(self.tried)
        for low, high in pairwise(tried if self.more_can_hurt else ()):
            if self.tried[high].load == math.inf and (end is None or high < end):
                yield from takewhile(lambda _: not self.run.stopped, range(low + 1, high))

    def _may_prove(self, k: int, has_stronger_method: bool) -> bool:
        if k not in self.tried:
            return k in self.choices
        return has_stronger_method and not self.tried[k].is_hopeless

    def _undecided(self, end: int) -> list[int]:
        """The values below `end` that are not proved impossible."""
        below = range(self.choices.start, end)
        return [k for k in below if not (k in self.tried and self.tried[k].is_hopeless)]

    def _none_will_do(self, settings: dict[str, Any]) -> Result:
        """The result is `infeasible` only if that is proved of every k."""
        k = self.choices[-1]
        k = max(self._undecided(k + 1), default=k) if self.more_can_hurt else k
        last = self.tried.get(k) or Incumbent(self.posed(k), self.run)
        last.run = self.run
        return concluded(last, self.run, settings)
