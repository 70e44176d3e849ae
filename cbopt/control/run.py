"""One solving call: its deadline, workers, history and seed.

The work runs on a thread of its own while the calling thread watches the clock. At the deadline,
or on Ctrl-C, the watcher raises the deadline's flag, and the work returns the best that it has. No
signal handler is installed, so a call behaves the same from a script, a notebook or a thread pool.
"""

import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from cbopt.control.deadline import POLL_SECONDS, Deadline
from cbopt.control.progress import History, LinePrinter, Progress
from cbopt.control.workers import Workers, core_count

T = TypeVar("T")
Item = TypeVar("Item")

_PROGRESS_SECONDS = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """Made by `validation.as_run` for one call, and never reused."""

    deadline: Deadline = field(default_factory=Deadline)
    workers: Workers = field(default_factory=lambda: Workers(core_count()))
    history: History = field(default_factory=History)
    progress: Callable[[Progress], object] | None = None
    seed: int = 0
    backend: str = "highs"
    backends_used: set[str] = field(default_factory=set)

    timed = property(lambda self: self.deadline.timed)
    elapsed = property(lambda self: self.deadline.elapsed)
    remaining = property(lambda self: self.deadline.remaining)
    stopped = property(lambda self: self.deadline.stopped)
    flag = property(lambda self: self.deadline.flag)

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator fixed by the seed and `stream`, so that no draw depends on thread timing.

        A stream's first number means nothing; each user of randomness just has one of its own.
        """
        return np.random.default_rng([self.seed, len(stream), *stream])

    def phase(self, share: float = 1.0) -> "Run":
        """A part of this run that ends after `share` of the remaining time, if time is limited."""
        return replace(self, deadline=self.deadline.phase(share))

    def for_subproblem(self) -> "Run":
        """A phase whose objectives and bounds are not this run's progress."""
        return replace(self.phase(), history=History())

    def on_one_thread(self) -> "Run":
        return replace(self, workers=replace(self.workers, most_threads=1))

    def report(self, stage: str, objective: float = math.inf, lower_bound: float = 0.0) -> None:
        self.history.record(stage, self.elapsed, objective, lower_bound)

    def show(self, stage: str, objective: float = math.inf, bound: float = -math.inf) -> None:
        """Like `report`, for a model: its values have any sign, and may move either way."""
        objective = math.inf if math.isnan(objective) else objective
        self.history.steps[-1] = Progress(stage, self.elapsed, objective, bound)

    def spread(self, work: Callable[[Item, "Run"], T], items: Iterable[Item]) -> list[T]:
        """Like `Workers.map`, but over the Dask client if there is one; `work` gets a run to obey.

        Items that a remote worker had not finished when the run was interrupted are left out.
        """
        if (client := self.workers.client) is None or self.stopped:
            return self.workers.map(lambda item: work(item, self), items)
        settings = (self.backend, self.seed, time.time() + self.remaining)
        futures = [client.submit(_work_remotely, work, it, *settings, pure=False) for it in items]
        while not (all(each.done() for each in futures) or self.deadline.interrupted.is_set()):
            time.sleep(POLL_SECONDS)
        results = [future.result() for future in futures if future.done()]
        client.cancel(futures)
        self.backends_used.update(*(used for _, used in results))
        return [result for result, _ in results]

    def execute(self, work: Callable[[], T]) -> T:
        """Do `work` while watching the clock. One Ctrl-C asks it to finish; a second gives up."""
        results: list[T] = []
        errors: list[BaseException] = []
        working = threading.Lock()

        def deliver() -> None:
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)
            working.release()

        def is_done() -> bool:
            working.acquire(timeout=POLL_SECONDS)
            return bool(results or errors)

        self.deadline.raise_due_flags()
        working.acquire()
        threading.Thread(target=deliver, name="cbopt", daemon=True).start()
        try:
            try:
                self._watch(is_done)
            except KeyboardInterrupt:
                self.deadline.interrupted.set()
                self.deadline.halt()
                self._watch(is_done)
        finally:
            self.deadline.halt()
            if isinstance(self.progress, LinePrinter):
                self.progress.close()
        if errors:
            raise errors.pop()
        return results[0]

    def _watch(self, is_done: Callable[[], bool]) -> None:
        next_at, done = -math.inf, False
        while not done:
            done = is_done()
            self.deadline.raise_due_flags()
            if self.progress and (done or time.monotonic() > next_at):
                next_at = time.monotonic() + _PROGRESS_SECONDS
                self.progress(self.history.steps[-1]._replace(seconds=self.elapsed))


def _work_remotely(
    work: Callable[[Item, Run], T], item: Item, backend: str, seed: int, ends_at: float
) -> tuple[T, set[str]]:
    deadline = Deadline(max(0.0, ends_at - time.time()))
    run = Run(deadline=deadline, workers=Workers(1), backend=backend, seed=seed)
    return run.execute(lambda: work(item, run)), run.backends_used
