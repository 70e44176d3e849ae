"""Runs take place in a child process under a hard limit. One that hangs or crashes takes the
process with it, and the next run gets a new one."""

import threading
import time
from collections.abc import Callable
from typing import Any

from cbopt.control.deadline import clock
from cbopt.control.processes import Parent, Pool
from cbopt.experiments.attempts import Attempt
from cbopt.experiments.study import Trial

_STARTUP_SECONDS = 120.0
_BEAT_SECONDS = 0.1


def run_trial(trial: Trial, is_cancelled: Callable[[], bool]) -> dict[str, Any] | None:
    """The outcome's columns, or None if it was cancelled. A hang or a crash is an outcome too."""
    child, deadline = _pool.take(), time.monotonic() + _STARTUP_SECONDS
    hard_limit, columns = 1.2 * trial.configuration.time_limit + 3, {}
    has_answered = False
    try:
        child.send("trial", trial)
        while time.monotonic() < deadline:
            if is_cancelled():
                return None
            match child.receive(_BEAT_SECONDS):
                case "started", so_far:
                    deadline, columns = time.monotonic() + hard_limit, so_far
                case "compiling", _:
                    deadline += _BEAT_SECONDS * 1.5
                case "outcome", outcome:
                    has_answered = True
                    return dict(outcome)
                case "closed", _:
                    message = f"The process ended with code {child.exit_code()}."
                    return columns | {"status": "crashed", "message": message}
        message = f"No answer within the hard limit of {hard_limit:g} s."
        return columns | {"status": "killed", "message": message}
    finally:
        _pool.give_back(child, has_answered)


def run_remotely(trial: Trial) -> dict[str, Any] | None:
    """On a Dask worker, which is not told when the study ends."""
    try:
        return run_trial(trial, lambda: False)
    finally:
        dismiss_idle_children()


def dismiss_idle_children() -> None:
    _pool.dismiss()


def serve(parent: Parent) -> None:
    def report_compiling() -> None:
        while True:
            time.sleep(_BEAT_SECONDS)
            if clock.is_paused:
                parent.send("compiling")

    threading.Thread(target=report_compiling, daemon=True).start()
    while True:
        attempt = Attempt(parent.receive(None)[1], lambda so_far: parent.send("started", so_far))
        parent.send("outcome", attempt.outcome())


_pool = Pool(serve)
