"""When work must stop. Python loops, compiled kernels and solvers all poll one flag."""

import copy
import math
import threading
import time

import numpy as np

POLL_SECONDS = 0.01


class SolvingClock:
    """Seconds of wall time, less those spent compiling: a first run gets its whole time limit."""

    def __init__(self) -> None:
        self._depth = 0
        self._paused_at = 0.0
        self._paused_for = 0.0

    @property
    def is_paused(self) -> bool:
        return self._depth > 0

    def now(self) -> float:
        return (self._paused_at if self._depth else time.monotonic()) - self._paused_for

    def pause(self) -> None:
        if self._depth == 0:
            self._paused_at = time.monotonic()
        self._depth += 1

    def resume(self) -> None:
        if self._depth == 1:
            self._paused_for += time.monotonic() - self._paused_at
        self._depth -= 1


clock = SolvingClock()


class Deadline:
    """The end of a run, or of one phase of it. Halting it halts its phases too."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.flag = np.zeros(1, dtype=np.uint8)
        self.interrupted = threading.Event()  # by Ctrl-C; shared with every phase
        self._started = clock.now()
        self._ends = self._started + seconds
        self._phases: list[Deadline] = []

    @property
    def timed(self) -> bool:
        return self._ends < math.inf

    @property
    def elapsed(self) -> float:
        """Since the whole run began."""
        return clock.now() - self._started

    @property
    def remaining(self) -> float:
        return max(0.0, self._ends - clock.now())

    @property
    def stopped(self) -> bool:
        return bool(self.flag[0]) or self.remaining == 0

    def phase(self, share: float) -> "Deadline":
        part = copy.copy(self)
        part.flag, part._phases = self.flag.copy(), []
        if self.timed:
            part._ends = clock.now() + share * self.remaining
        self._phases.append(part)
        return part

    def halt(self) -> None:
        self.flag[0] = 1
        for part in list(self._phases):
            part.halt()

    def raise_due_flags(self) -> None:
        """Kernels cannot read the clock, so the watching thread does it for them."""
        if self.stopped:
            self.halt()
            return
        for part in list(self._phases):
            part.raise_due_flags()
            if part.flag[0]:
                self._phases.remove(part)
