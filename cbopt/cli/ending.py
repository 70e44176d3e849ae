"""How every command ends when something goes wrong: one sentence, and an exit code that fits."""

import errno
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn

import click

from cbopt.errors import CboptError

FAILED = 2  # bad input, or an output that could not be written
CLOSED_PIPE = 141  # what a shell reports of a program that SIGPIPE ended

_WRITE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE)


@contextmanager
def errors_as_sentences() -> Iterator[None]:
    """An error that is raised on purpose, or that the machine causes, ends with no traceback."""
    try:
        yield
    except (CboptError, MemoryError) as error:
        _fail(str(error) or "There is not enough memory.", error.__cause__)
    except OSError as error:  # such as in a temporary folder
        if error.errno not in _WRITE_FAULTS:
            raise
        place = f" at {error.filename}" if error.filename else ""
        _fail(f"{os.strerror(error.errno)}{place}.", error)


@contextmanager
def checked_streams() -> Iterator[None]:
    """Output that cannot be delivered fails the command, once that has written its files."""
    with ExitStack() as stack:
        if _is_file_or_pipe(sys.stderr, sys.__stderr__):
            stack.enter_context(redirect_stderr(_Outlet.behind(sys.stderr)[1]))
        if _is_file_or_pipe(sys.stdout, sys.__stdout__):
            outlet, stream = _Outlet.behind(sys.stdout)
            stack.enter_context(redirect_stdout(stream))
            stack.callback(outlet.check)
            stack.callback(stream.flush)
        yield


@contextmanager
def plain_warnings() -> Iterator[None]:
    """A warning is shown as its sentence, without the line of source that gave it."""
    before = warnings.formatwarning
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {_printable(message)}\n"
    try:
        yield
    finally:
        warnings.formatwarning = before


@contextmanager
def tidy_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP still end the process at once, but leave no draft of an output."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (it for it in signal.Signals if it.name in ("SIGTERM", "SIGHUP")):
                if signal.getsignal(number) is signal.SIG_DFL:  # nohup's choice stands
                    signal.signal(number, _terminate)
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _terminate(number: int, frame: Any) -> None:
    # It is not imported here: the signal may have interrupted that very import.
    if discard := getattr(sys.modules.get("cbopt.control.storage"), "discard_drafts", None):
        discard()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process is immune to signals without a handler


class _Outlet(io.FileIO):
    """A standard stream that remembers its first failure, and drops all that follows.

    Were the failure raised, click and rich would exit without a word, before the remaining files
    are written. And under `python -u`, a write that is cut short is not even an error.
    """

    failure: OSError | None = None

    @classmethod
    def behind(cls, stream: Any) -> tuple["_Outlet", io.TextIOWrapper]:
        """An outlet to the same place, and the text stream to use instead."""
        if stream is None:  # it was closed before we started, so every write is to fail
            outlet, coding = cls(os.open(os.devnull, os.O_RDONLY), "w"), ("utf-8", "replace")
        else:
            stream.flush()
            outlet = cls(stream.fileno(), "w", closefd=False)
            coding = stream.encoding, stream.errors
        return outlet, io.TextIOWrapper(io.BufferedWriter(outlet), *coding, line_buffering=True)

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return os.write(self.fileno(), data)
            except OSError as error:
                self.failure = error
        return len(data)

    def check(self) -> None:
        if self.failure:
            _fail(f"Standard output is incomplete: {self.failure.strerror}.", self.failure)


def _is_file_or_pipe(stream: Any, original: Any) -> bool:
    """A terminal is left alone, and so is a stream that a calling program has put in place."""
    return stream is original and not (stream and stream.isatty())


def _printable(text: Any) -> str:
    from cbopt.cli.display import printable  # not at the top, where --help would load rich

    return printable(text)


def _fail(sentence: str, cause: BaseException | None) -> NoReturn:
    if (number := getattr(cause, "errno", None)) in _WRITE_FAULTS:
        # A writer that was left half done, such as a ZipFile, fails again when it is collected.
        sys.unraisablehook = lambda _: None
    click.echo(f"Error: {_printable(sentence)}", err=True)
    raise SystemExit(CLOSED_PIPE if number == errno.EPIPE else FAILED)
