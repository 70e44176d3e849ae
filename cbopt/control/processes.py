"""Child interpreters that can be killed, with all that they started, and never outlive us.

`multiprocessing` is not used: it cannot start a child from a pool's worker, and it would run the
user's script again.
"""

import atexit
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


class Pool:
    """Idle children of one kind, kept for the next request."""

    def __init__(self, entry: Callable[["Parent"], None]) -> None:
        self._entry, self.idle = entry, list[Child]()
        self._inherited: list[Child] = []  # never finalised: their pipes' locks were held at a fork
        atexit.register(self.dismiss)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._disown)

    def take(self) -> Child:
        with contextlib.suppress(IndexError):
            while not (child := self.idle.pop()).is_alive:
                child.kill()
            return child
        return Child(self._entry)

    def give_back(self, child: Child, has_answered: bool) -> None:
        """A child that has not answered may still be at work, and is killed."""
        if has_answered:
            self.idle.append(child)
        else:
            child.kill()

    def dismiss(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self.idle.pop().kill()

    def _disown(self) -> None:
        self._inherited.extend(self.idle)
        self.idle.clear()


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
