"""What a run has reached so far, and how that is shown."""

import math
import shutil
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from cbopt.control.deadline import clock

_LIVE_SECONDS = 0.2


class Progress(NamedTuple):
    """What a `progress` callback receives."""

    stage: str
    seconds: float
    objective: float
    lower_bound: float

    def __str__(self) -> str:
        best = f", best {self.objective:.7g}" if math.isfinite(self.objective) else ""
        has_bound = self.lower_bound != 0 and math.isfinite(self.lower_bound)
        bound = f", bound {self.lower_bound:.7g}" if has_bound else ""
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
    """`progress=True`: one line that is rewritten in place, or in a log, a line each second."""

    def __init__(self) -> None:
        # A notebook shows standard error as a fault.
        is_notebook = "ipykernel" in sys.modules and type(sys.stdout).__name__ == "OutStream"
        self._stream = sys.stdout if is_notebook else sys.stderr
        self._is_live = is_notebook or self._stream.isatty()
        self._columns = math.inf if is_notebook else shutil.get_terminal_size().columns - 1
        self._next_at = 0.0
        self._latest = self._shown = ""

    def __call__(self, progress: Progress) -> None:
        waiting = " (compiling, which happens once)" if clock.is_paused else ""
        self._latest = f"cbopt {progress}{waiting}"
        if (now := time.monotonic()) >= self._next_at:
            self._next_at = now + (_LIVE_SECONDS if self._is_live else 1.0)
            self._show()

    def close(self) -> None:
        """End on the last state, and leave the cursor on a new line."""
        self._show()
        if self._is_live and self._shown:
            print(file=self._stream, flush=True)
        self._latest = self._shown = ""

    def _show(self) -> None:
        if self._latest == self._shown:
            return
        line, end = self._latest, "\n"
        if self._is_live:
            line = line.ljust(len(self._shown))
            line, end = "\r" + line[: int(min(len(line), self._columns))], ""
        print(line, end=end, file=self._stream, flush=True)
        self._shown = self._latest
