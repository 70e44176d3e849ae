"""Solve in a child process, so that a deadline or Ctrl-C holds even when the solver ignores it.

HiGHS can overrun in presolve, and PuLP hides the process that it starts. A child is first asked
to stop, then killed with everything that it started. Idle children are kept for the next solve.
"""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from cbopt.backends.base import Answer, Backend, Claim, Settings, SolverDiedError
from cbopt.backends.form import MatrixForm
from cbopt.control.deadline import POLL_SECONDS
from cbopt.control.processes import Child, Parent, Pool
from cbopt.errors import BackendError, CboptError

_GRACE_SECONDS, _LONG_GRACE = 0.4, 0.9


def solve_in_child(backend: Backend, form: MatrixForm, settings: Settings) -> Answer:
    child, answered = _pool.take(), False
    try:
        portable = replace(settings, log=None, should_stop=None, on_incumbent=None)
        child.send("solve", (backend, form, portable, settings.log is not None, time.time()))
        reply, answered = _await_reply(child, backend, settings)
    finally:
        _pool.give_back(child, answered)
    if isinstance(reply, CboptError):
        raise reply
    return reply


def _await_reply(
    child: Child, backend: Backend, settings: Settings
) -> tuple[Answer | CboptError, bool]:
    """The reply, or else the last incumbent, and whether the child can be used again."""
    incumbent, started, kill_at = Answer(Claim.LIMIT), False, math.inf
    while time.monotonic() < kill_at:
        if kill_at == math.inf and settings.should_stop and settings.should_stop():
            if not started:
                break
            kill_at = time.monotonic() + (_GRACE_SECONDS if backend.interruptible else _LONG_GRACE)
            if backend.interruptible:
                child.interrupt()
        match child.receive(POLL_SECONDS):
            case "started", _:
                started = True
            case "log", text if settings.log:
                settings.log(text)
            case "incumbent", answer:
                bound = max(incumbent.bound, answer.bound)
                incumbent = replace(incumbent if answer.values is None else answer, bound=bound)
                if settings.on_incumbent:
                    settings.on_incumbent(answer)
            case "answer", answer:
                return answer, True
            case (("error" | "closed"), _) if kill_at < math.inf:
                break
            case "error", error:
                return error, True
            case "closed", _:
                code = child.exit_code()
                fate = f"was killed (signal {-code})" if code < 0 else f"crashed (exit code {code})"
                death = SolverDiedError(f"{backend.name} {fate}.")
                death.incumbent = incumbent
                return death, False
    return incumbent, False


def serve(parent: Parent) -> None:
    """The child's side: answer requests until the parent goes."""
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())

    def answer(
        backend: Backend, form: MatrixForm, settings: Settings, wants_log: bool, sent_at: float
    ) -> None:
        if settings.time_limit is not None:
            left = max(settings.time_limit - (time.time() - sent_at), 0.01)
            settings = replace(settings, time_limit=left)
        settings = replace(
            settings,
            log=(lambda text: parent.send("log", text)) if wants_log else None,
            should_stop=stop.is_set,
            on_incumbent=lambda incumbent: parent.send("incumbent", incumbent),
        )
        parent.send("started")
        try:
            with _native_output_to(settings.log):
                reply = backend.solve(form, settings)
            parent.send("answer", reply)
        except CboptError as error:
            parent.send("error", error)
        except Exception as error:
            parent.send(
                "error", BackendError(f"{backend.name} failed: {str(error) or repr(error)}")
            )

    while True:  # the main thread stays free to take the signal
        request = parent.receive(None)[1]
        stop.clear()
        threading.Thread(target=answer, args=request, daemon=True).start()


@contextlib.contextmanager
def _native_output_to(log: Callable[[str], object] | None) -> Iterator[None]:
    """Some solvers only print their log, which a notebook would never see."""
    if log is None:
        yield
        return

    def forward() -> None:
        with os.fdopen(reading, errors="replace") as lines:
            for line in lines:
                log(line)

    (reading, writing), terminal = os.pipe(), os.dup(2)
    (forwarder := threading.Thread(target=forward, daemon=True)).start()
    for stream in (1, 2):
        os.dup2(writing, stream)
    try:
        yield
    finally:
        for stream in (1, 2):
            os.dup2(terminal, stream)
        os.close(writing)
        os.close(terminal)
        forwarder.join(1)


_pool = Pool(serve)
