"""Child interpreters that can be killed, with all that they started, and never outlive us.

`multiprocessing` is not used: it cannot start a child from a pool's worker, and it would run the
user's script again.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from typing import IO, Any

import cloudpickle

Message = tuple[str, Any]

_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from cbopt.control.processes import enter; enter(*sys.argv[1:3])"
)


class _Channel:
    """Messages over two pipes. After the last one comes ("closed", None)."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._outgoing, self._sending = outgoing, threading.Lock()
        self._inbox: queue.Queue[Message] = queue.Queue()
        threading.Thread(target=self._read, args=(incoming,), daemon=True).start()

    def send(self, kind: str, content: Any = None) -> None:
        with self._sending, contextlib.suppress(BrokenPipeError):  # the reader reports a dead peer
            cloudpickle.dump((kind, content), self._outgoing)
            self._outgoing.flush()

    def receive(self, timeout: float | None) -> Message:
        try:
            return self._inbox.get(timeout=timeout)
        except queue.Empty:
            return "nothing", None

    def _read(self, incoming: IO[bytes]) -> None:
        try:
            with incoming, contextlib.suppress(EOFError, pickle.UnpicklingError):
                while True:
                    self._inbox.put(pickle.load(incoming))
        finally:
            self._on_closed()

    def _on_closed(self) -> None:
        self._inbox.put(("closed", None))


class Child(_Channel):
    """A new interpreter that runs `entry(parent)`, in a process group of its own."""

    def __init__(self, entry: Callable[["Parent"], None]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, entry.__module__, entry.__name__, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdout is not None
        assert self._process.stdin is not None
        super().__init__(self._process.stdout, self._process.stdin)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def exit_code(self) -> int:
        self.kill()
        return self._process.returncode

    def interrupt(self) -> None:
        self._signal_group("SIGINT")

    def kill(self) -> None:
        self._signal_group("SIGKILL")
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._outgoing.close()

    def _signal_group(self, name: str) -> None:
        if hasattr(os, "killpg") and self._process.returncode is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, getattr(signal, name))


class Parent(_Channel):
    """The child's end of the pipes."""

    def _on_closed(self) -> None:
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        os._exit(1)


def enter(module: str, function: str) -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what a solver prints must not reach the pipe
    entry = getattr(import_module(module), function)
    entry(Parent(incoming, outgoing))
