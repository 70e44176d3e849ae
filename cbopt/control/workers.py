"""Where work runs: on this machine's threads, and perhaps on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")
Item = TypeVar("Item")

_this_thread = threading.local()


@dataclass(frozen=True)
class Workers:
    most_threads: int
    client: Any = None

    @property
    def threads(self) -> int:
        """Work that `map` runs starts no threads of its own, so the limit holds."""
        return 1 if getattr(_this_thread, "is_worker", False) else self.most_threads

    def map(self, work: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        """Apply `work` on threads. Results keep the order of `items`."""
        items = list(items)
        if self.threads == 1 or len(items) < 2:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self.threads, initializer=_become_worker) as pool:
            return list(pool.map(work, items))

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (1,)  # sent to a Dask worker, it is that worker's one thread


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _become_worker() -> None:
    _this_thread.is_worker = True
