"""What a run has reached so far, and how that is shown."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """What a `progress` callback receives."""

    stage: str
    seconds: float
    objective: float
    lower_bound: float

    def __str__(self) -> str:
        best = f", best {self.objective:.7g}" if self.objective < math.inf else ""
        bound = f", bound {self.lower_bound:.7g}" if self.lower_bound > 0 else ""
        return f"{self.seconds:.1f} s: {self.stage}{best}{bound}"


ProgressOption = bool | Callable[[Progress], object] | None


class History:
    """The best objective and bound over time."""

    def __init__(self) -> None:
        self.steps = [Progress("starting", 0.0, math.inf, 0.0)]

    def record(self, stage: str, seconds: float, objective: float, lower_bound: float) -> None:
        last = self.steps[-1]
        objective = min(float(objective), last.objective)
        lower_bound = max(float(lower_bound), last.lower_bound)
        if (stage, objective, lower_bound) != (last.stage, last.objective, last.lower_bound):
            self.steps.append(Progress(stage, seconds, objective, lower_bound))


class LinePrinter:
    """`progress=True`: a line on standard error, at most once a second."""

    def __init__(self) -> None:
        self._next_at = 0.0

    def __call__(self, progress: Progress) -> None:
        if progress.seconds >= self._next_at:
            self._next_at = progress.seconds + 1
            print(f"cbopt {progress}", file=sys.stderr)
