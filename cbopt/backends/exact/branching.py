"""Which variable to split on: reliability branching (Achterberg, Koch and Martin)."""

import math
from collections.abc import Callable

from cbopt.backends.exact.rational_form import Rational

_RELIABLE = 2  # observations in each direction, before which a variable is tried out
_TRIALS = 8  # of variables at one node

Split = tuple[int, Rational | float]  # a variable, and its fractional value


class Pseudocosts:
    """The bound's mean gain per unit by which a variable was pushed, in the slots of a box."""

    def __init__(self, width: int) -> None:
        self._sums, self._counts = [0.0] * (2 * width), [0] * (2 * width)
        self._sum, self._count = 0.0, 0

    def record(self, slot: int, value: Rational | float, gain: float) -> None:
        if math.isfinite(gain):
            rate = max(gain, 0.0) / max(_distance(slot, value), 1e-6)
            self._sums[slot] += rate
            self._counts[slot] += 1
            self._sum, self._count = self._sum + rate, self._count + 1

    def choose(
        self, candidates: list[Split], try_out: Callable[[int, Rational | float], float] | None
    ) -> Split:
        """The split with the largest product of gains. `try_out` measures one side's gain, which is
        infinite if that side is closed."""
        mean = self._sum / self._count if self._sum > 0 else 1.0

        def expected(slot: int, value: Rational | float) -> float:
            rate = self._sums[slot] / count if (count := self._counts[slot]) else mean
            return rate * _distance(slot, value)

        def score(down: float, up: float) -> float:
            return max(down / mean, 1e-6) * max(up / mean, 1e-6)

        scores = {(j, x): score(expected(2 * j + 1, x), expected(2 * j, x)) for j, x in candidates}
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)
        untried = [(j, x) for j, x in ranked if min(self._counts[2 * j : 2 * j + 2]) < _RELIABLE]
        if try_out and len(ranked) > 1:
            for j, x in untried[:_TRIALS]:
                scores[j, x] = score(try_out(2 * j + 1, x), try_out(2 * j, x))
                if scores[j, x] == math.inf:
                    break
        return max(ranked, key=scores.__getitem__)


def _distance(slot: int, value: Rational | float) -> float:
    return float(value % 1 if slot % 2 else -value % 1)
