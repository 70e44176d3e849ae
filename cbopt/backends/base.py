"""The contract between cbopt and a solver adapter."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from cbopt.arrays import Floats
from cbopt.backends.form import MatrixForm
from cbopt.control.deadline import POLL_SECONDS
from cbopt.errors import BackendError
from cbopt.status import TOLERANCE

if TYPE_CHECKING:
    from cbopt.backends.exact import ExactAnswer


class Claim(StrEnum):
    """What a solver says of its own run. It is rechecked before a user sees it."""

    SOLVED = "solved"  # to the requested gap
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"  # or "infeasible or unbounded": the two are told apart afterwards
    LIMIT = "limit"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's reply, in the terms of the form that it was given."""

    claim: Claim
    values: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None
    nodes: int | None = None
    iterations: int | None = None
    exact: "ExactAnswer | None" = None  # what the exact backend rounded these floats from


class SolverDiedError(BackendError):
    """A solver's process crashed or was killed. `incumbent` is the last that it had reported."""

    incumbent = Answer(Claim.LIMIT)


@dataclass(frozen=True, eq=False)
class Settings:
    """What a solver is asked to respect."""

    time_limit: float | None = None
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    warm_start: Floats | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    careful: bool = False  # a second try: no presolve, tight tolerances
    log: Callable[[str], object] | None = None
    should_stop: Callable[[], bool] | None = None
    on_incumbent: Callable[[Answer], object] | None = None  # outlives a solver that is killed
    sign: float = 1.0  # -1 asks to maximise -cost, so that options and logs are in the user's sense
    is_watched: bool = False  # `on_incumbent` also takes news of a bound, without values
    constant: float = 0.0  # of the objective; only the exact backend gets it apart from the form
    # For the exact backend: by row, upper limits that a float cannot hold.
    exact_row_upper: Mapping[int, Fraction] = field(default_factory=dict)


class Backend(ABC):
    """A solver adapter. Subclass it, and pass an instance to `register_backend`."""

    name: str
    solves: frozenset[str] = frozenset({"lp", "milp"})
    supports: frozenset[str] = frozenset()
    """Among time_limit, gap, threads, seed, warm_start, log, options and duals."""
    note: str = ""
    install_hint: str = ""
    isolated: bool = False
    """Solve in a child process that can be killed at the deadline or on Ctrl-C."""

    interruptible: bool = True
    """False if a signal ends the solver's process. It then gets longer to stop by itself."""

    reports_incumbents: bool = False
    """Whether each better solution of a MILP goes to `on_incumbent` as it is found."""

    digits: int | None = None
    """Significant digits, if values come back through rounded text. They are then refitted."""

    bound_error: float = TOLERANCE
    """How far its bound may be too high, as a share of the largest coefficient behind it."""

    def is_available(self) -> bool:
        return True

    def is_quick(self, form: MatrixForm) -> bool:
        """Whether an isolated backend can do without a child process for this form."""
        return False

    @abstractmethod
    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        """Minimise `form`, or raise `BackendError` if the solver cannot represent it."""


@contextmanager
def interrupting(settings: Settings, interrupt: Callable[[], object]) -> Iterator[None]:
    """Call a solver's `interrupt` from a side thread once the run has to stop."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(POLL_SECONDS):
            if settings.should_stop and settings.should_stop():
                interrupt()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
