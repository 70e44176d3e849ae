"""How many plans a command makes: one, one for each k of a range, or those of a frontier."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cbopt.errors import InputError
from cbopt.io.options import ReadOptions

if TYPE_CHECKING:
    from cbopt.result import Result

_FRONTIER_STEPS = 8
_MOST_COUNTS = 1000


def counts(text: str) -> int | list[int]:
    """The value of -k."""
    try:
        if "," not in text and ".." not in text:
            return int(text)
        spans = [list(map(int, part.split("..", 1))) for part in text.split(",")]
    except ValueError:
        raise InputError(f"-k takes whole numbers, as 3 or 2,4 or 2..10, unlike {text}.") from None
    if not all(0 <= span[-1] - span[0] < _MOST_COUNTS for span in spans):
        raise InputError(f"A range of -k must rise, by less than {_MOST_COUNTS:,}, unlike {text}.")
    return list(dict.fromkeys(k for span in spans for k in range(span[0], span[-1] + 1)))


@dataclass(frozen=True)
class Series:
    """Each plan has a tag, such as "k3" or "2", for its outputs. A plan that is alone has ""."""

    k: int | list[int] | None = None  # None for `assign`, and for the fewest groups
    frontier: bool = False

    @property
    def ks(self) -> list[int | None]:
        return [*sorted(self.k)] if isinstance(self.k, list) else [self.k]

    @property
    def tags(self) -> list[str]:
        """All that may come."""
        steps = range(1, 1 + (_FRONTIER_STEPS if self.frontier else 1))
        return [self._tag(k, step) for k in self.ks for step in steps]

    def check(self, reading: ReadOptions, *, needs_k: bool) -> None:
        if needs_k and self.k is None and (self.frontier or reading.max_load is None):
            way_on = ", or pass --max-load for the fewest that keep it" * (not self.frontier)
            raise InputError(f"Say how many groups to make with -k{way_on}.")
        if self.frontier and reading.slack is not None:
            raise InputError("--frontier tries every slack itself; --max-load ends it sooner.")

    def solved(
        self, call: Callable[..., "Result"], data: Any, most: int, noun: str, **arguments: Any
    ) -> dict[str, "Result"]:
        """The plans by their tags, for k up to `most`. They share the time limit."""
        from cbopt.api.frontier import frontier
        from cbopt.cli.display import watched
        from cbopt.problem.validation import as_group_count

        ks, limit, plans = self.ks, arguments.get("time_limit"), dict[str, "Result"]()
        for k in ks if self.k is not None else ():
            as_group_count(k, most, noun)  # before any work is done, and lost
        ends = time.monotonic() + (math.inf if limit is None else limit)
        for at, k in enumerate(ks):
            if limit is not None:
                left = max(ends - time.monotonic(), 0.0) if at else limit
                arguments["time_limit"] = left / (len(ks) - at)
            posed = (data,) if k is None else (data, k)
            if self.frontier:
                found = watched(frontier, call, *posed, steps=_FRONTIER_STEPS, **arguments)
            else:
                found = [watched(call, *posed, **arguments)]
            plans |= {self._tag(k, step): result for step, result in enumerate(found, 1)}
            if any(result.stop_reason == "interrupted" for result in found):
                break
        return plans

    def _tag(self, k: int | None, step: int) -> str:
        return "-".join([f"k{k}"] * isinstance(self.k, list) + [str(step)] * self.frontier)
