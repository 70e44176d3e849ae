"""Threads that are kept for short solves on HiGHS with threads=1.

A new thread costs more than a few pivots. The caller's own will not do, because HiGHS ties a
scheduler to it, which would then refuse the caller's own choice of threads.
"""

import os
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

from cbopt.control.deadline import POLL_SECONDS

Task = Callable[[], object]

_idle: list[SimpleQueue[Task]] = []  # the inbox of each waiting thread

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def run_serially(work: Task) -> None:
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="cbopt-highs", daemon=True).start()
    outcomes: list[Exception | None] = []
    working = threading.Lock()

    def task() -> None:
        try:
            work()
            outcomes.append(None)
        except Exception as error:
            outcomes.append(error)
        _idle.append(inbox)
        working.release()

    working.acquire()
    inbox.put(task)
    try:
        working.acquire()
    finally:
        while not outcomes:  # after Ctrl-C: an interpreter that exits under a solver aborts
            time.sleep(POLL_SECONDS)
    if outcomes[0] is not None:
        raise outcomes[0]


def _serve(inbox: SimpleQueue[Task]) -> None:
    while True:
        inbox.get()()
