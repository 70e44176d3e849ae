"""Run control: the deadline, Ctrl-C, seeds, threads and progress of one solving call.

The work runs on a thread of its own while the calling thread watches the clock. At the deadline,
or on Ctrl-C, the watcher raises a flag that Python loops, compiled kernels and solvers all poll,
and the work returns the best that it has. No signal handler is installed, so a call behaves the
same from a script, a notebook or a thread pool.
"""

import copy
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cbopt.errors import InputError
from cbopt.status import StopReason
from cbopt.validation import as_count, as_real

T = TypeVar("T")
Item = TypeVar("Item")

POLL_SECONDS = 0.01
_PROGRESS_SECONDS = 0.1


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


class Run:
    """The settings and the state of one solving call. Never reused."""

    def __init__(
        self,
        *,
        backend: str = "highs",
        time_limit: float | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: ProgressOption = None,
        client: Any = None,
    ) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(f"progress must be True, False or a function, not {progress!r}.")
        unlimited = time_limit is None or time_limit == math.inf
        self.backend = backend
        self.seed = as_count(seed, "seed", least=0)
        self.threads = _core_count() if threads is None else as_count(threads, "threads")
        self.client = client
        self.flag = np.zeros(1, dtype=np.uint8)
        self.history = [Progress("starting", 0.0, math.inf, 0.0)]
        self._progress = _LinePrinter() if progress is True else progress or None
        self._started = clock.now()
        self._deadline = (
            math.inf if unlimited else self._started + as_real(time_limit, "time_limit")
        )
        self._interrupted = threading.Event()
        self._phases: list[Run] = []
        self._silent = False

    @property
    def timed(self) -> bool:
        return self._deadline < math.inf

    @property
    def elapsed(self) -> float:
        return clock.now() - self._started

    @property
    def remaining(self) -> float:
        return max(0.0, self._deadline - clock.now())

    @property
    def stopped(self) -> bool:
        return bool(self.flag[0]) or self.remaining == 0

    @property
    def stop_reason(self) -> StopReason:
        if self._interrupted.is_set():
            return StopReason.INTERRUPTED
        # A search stops a little before its limit, to leave time for finishing.
        is_spent = self.remaining <= 0.25 * self.elapsed
        return StopReason.TIME_LIMIT if is_spent else StopReason.COMPLETED

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator fixed by the seed and `stream`, so that no draw depends on thread timing."""
        return np.random.default_rng([self.seed, len(stream), *stream])

    def phase(self, share: float = 1.0, *, silent: bool = False) -> "Run":
        """A part of this run that ends after `share` of the remaining time.

        A `silent` phase solves a subproblem, whose values are not this run's progress.
        """
        part = copy.copy(self)
        part.flag = self.flag.copy()
        part._phases = []
        part._silent = silent or self._silent
        if self.timed:
            part._deadline = clock.now() + share * self.remaining
        self._phases.append(part)
        return part

    def halt(self) -> None:
        """Stop this run and its phases now."""
        self.flag[0] = 1
        for part in list(self._phases):
            part.halt()

    def report(self, stage: str, objective: float = math.inf, lower_bound: float = 0.0) -> None:
        last = self.history[-1]
        objective = min(float(objective), last.objective)
        lower_bound = max(float(lower_bound), last.lower_bound)
        if not self._silent and (stage, objective, lower_bound) != (last.stage, *last[2:]):
            self.history.append(Progress(stage, self.elapsed, objective, lower_bound))

    def map(self, work: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """Apply `work` on this run's threads. Results keep the order of `items`."""
        items = list(items)
        if self.threads == 1 or len(items) < 2:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, items))

    def spread(self, work: Callable[[Item, "Run"], T], items: Iterable[Item]) -> list[T]:
        """Like `map`, but over the Dask client if there is one; `work` gets a run to obey.

        Items that a remote worker had not finished when the run was interrupted are left out.
        """
        if self.client is None or self.stopped:
            return self.map(lambda item: work(item, self), items)
        ends_at = time.time() + self.remaining
        futures = [
            self.client.submit(
                _work_remotely, work, item, self.backend, self.seed, ends_at, pure=False
            )
            for item in items
        ]
        while not all(future.done() for future in futures) and not self._interrupted.is_set():
            time.sleep(POLL_SECONDS)
        results = [future.result() for future in futures if future.done()]
        self.client.cancel(futures)
        return results

    def execute(self, work: Callable[[], T]) -> T:
        """Do `work` while watching the clock. One Ctrl-C asks it to finish; a second gives up."""
        outcome: Future[T] = Future()

        def deliver() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        self._raise_due_flags()
        threading.Thread(target=deliver, name="cbopt", daemon=True).start()
        try:
            try:
                self._watch(outcome)
            except KeyboardInterrupt:
                self._interrupted.set()
                self.halt()
                self._watch(outcome)
        finally:
            self.halt()
        return outcome.result()

    def _watch(self, outcome: "Future[Any]") -> None:
        shown_at, done = -math.inf, False
        while not done:
            done = bool(wait([outcome], POLL_SECONDS).done)
            self._raise_due_flags()
            if self._progress and (done or self.elapsed > shown_at + _PROGRESS_SECONDS):
                shown_at = self.elapsed
                self._progress(self.history[-1]._replace(seconds=shown_at))

    def _raise_due_flags(self) -> None:
        if self.stopped:
            self.halt()
            return
        for part in list(self._phases):
            part._raise_due_flags()
            if part.flag[0]:
                self._phases.remove(part)


class _LinePrinter:
    """`progress=True`: a line on standard error, at most once a second."""

    def __init__(self) -> None:
        self._next_at = 0.0

    def __call__(self, progress: Progress) -> None:
        if progress.seconds >= self._next_at:
            self._next_at = progress.seconds + 1
            print(f"cbopt {progress}", file=sys.stderr)


def _work_remotely(
    work: Callable[[Item, Run], T], item: Item, backend: str, seed: int, ends_at: float
) -> T:
    run = Run(backend=backend, seed=seed, threads=1, time_limit=max(0.0, ends_at - time.time()))
    return run.execute(lambda: work(item, run))


def _core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
