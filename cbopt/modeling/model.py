"""A linear or mixed-integer model, declared in named blocks."""

import warnings
from collections.abc import Mapping
from typing import Any

from cbopt.backends.guard import DEFAULT_GAP
from cbopt.backends.highs import is_quick
from cbopt.backends.registry import find_backend
from cbopt.backends.resuming import KeptHighs
from cbopt.control import ProgressOption, Run
from cbopt.control.storage import PathLike
from cbopt.errors import ModelError
from cbopt.modeling import display, exchange, files
from cbopt.modeling.conflict import Conflict, find_conflict
from cbopt.modeling.logic import Logic
from cbopt.modeling.reformulation import Reformulation
from cbopt.modeling.solution import Solution
from cbopt.modeling.solving import Separator, Solver
from cbopt.modeling.starts import WarmStart, start_values
from cbopt.problem.validation import as_count, as_real, as_run


class Model(Logic):
    """A linear or mixed-integer model.

    >>> model = Model("knapsack")
    >>> take = model.binary("take", 3)
    >>> _ = model.add("weight", [4, 3, 2] @ take <= 5)
    >>> model.maximize([6, 4, 3] @ take)
    >>> model.solve().objective
    7.0
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(name)
        self._idle_solvers: list[KeptHighs] = []  # a solve takes one out, so that none is shared

    def solve(
        self,
        backend: str = "highs",
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        seed: int = 0,
        warm_start: WarmStart | None = None,
        log: bool = False,
        options: Mapping[str, Any] | None = None,
        progress: ProgressOption = None,
        lazy: Separator | None = None,
    ) -> Solution:
        """Solve on `backend`, and recheck its answer against the model.

        `gap` is the relative gap at which to stop. `warm_start` is an earlier solution, values by
        variable block or name, or a `Result` for a ready formulation. `options` go to the solver as
        they are. A setting that the backend lacks draws a warning. On HiGHS, an LP goes on from the
        basis of its last solve.

        `lazy(solution)` returns the constraints that a solution breaks, or none. They are added to
        a copy, which is solved again. Only a solution that it has passed is ever returned.

        "optimal" means that the bound is within 1e-6 of the objective, or within a smaller `gap`.
        Where the objective has a unit, the bound must also leave no room for a better multiple.
        The backend "exact" computes in rationals, and has no tolerance.
        """
        solver = self._solver(
            backend, time_limit, gap, threads, seed, warm_start, log, options, progress, lazy
        )
        run, kept = solver.run, solver.kept
        assert kept is not None

        def work(step: Reformulation | None) -> Solution:
            solution = solver.solve(self, start_values(self, warm_start, run), step)
            run.show(solution.status.replace("_", " "), solution.objective, solution.bound)
            return solution

        run.show(f"solving on {backend}")
        is_plain = backend == "highs" and not (options or run.progress or lazy or self._then)
        step = self._reformulated(*self._stated()) if kept.has_basis and is_plain else None
        if step is not None and is_quick(step.form):
            solution = work(step)  # a few pivots are over sooner than a watcher starts
        else:
            solution = run.execute(lambda: work(step))
        self._idle_solvers[:] = [kept]
        return solution

    def solutions(self, n: int, backend: str = "highs", **settings: Any) -> list[Solution]:
        """The `n` best solutions that differ in an integer variable, best first.

        It takes the arguments of `solve`, with one time limit for them all. "optimal" means that
        only the solutions before it can be better. The list is shorter if there are no more, or,
        with a warning, at a limit. An LP or an unbounded model raises `ModelError`.

        >>> (model := Model()).maximize([3, 2] @ model.binary("x", 2))
        >>> [each.objective for each in model.solutions(3)]
        [5.0, 3.0, 2.0]
        """
        n, solver = as_count(n, "n"), self._solver(backend, **settings)
        run, start = solver.run, settings.get("warm_start")
        return run.execute(lambda: solver.best(self, n, start_values(self, start, run)))

    def conflict(
        self,
        backend: str = "highs",
        *,
        time_limit: float | None = None,
        progress: ProgressOption = None,
    ) -> Conflict:
        """Why the model is infeasible: rows and bounds that cannot hold together, none to spare.

        At `time_limit` or on Ctrl-C it gives the smallest infeasible set so far. A feasible model
        raises `ModelError`.
        """
        run = as_run(backend, time_limit, progress=progress)
        return run.execute(lambda: find_conflict(self, run))

    def write(self, path: PathLike) -> None:
        """Write an .lp or .mps file, gzipped if the name ends in .gz."""
        files.write(exchange.content_of(self), path)

    @classmethod
    def read(cls, path: PathLike) -> "Model":
        """Read an LP or MPS file, as one block of variables `x` and one of constraints `rows`.

        The content tells the format and any compression, so the name needs no suffix. A damaged
        file raises `InputError`, and one with a feature that models lack raises `ModelError`.
        """
        content = files.read(path)
        exchange.fill(model := cls(content.name), content)
        return model

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_latex_(self) -> str:
        return display.as_latex(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_solvers": []}

    def _take_solver(self) -> KeptHighs:
        try:
            return self._idle_solvers.pop()
        except IndexError:
            return KeptHighs()

    def _solver(
        self,
        backend: str,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        seed: int = 0,
        warm_start: WarmStart | None = None,
        log: bool = False,
        options: Mapping[str, Any] | None = None,
        progress: ProgressOption = None,
        lazy: Separator | None = None,
    ) -> Solver:
        run = as_run(backend, time_limit, seed, threads, progress)
        asked = {
            "time_limit": run.timed,
            "gap": gap is not None,
            "threads": threads not in (None, 1),
            "seed": seed != 0,
            "warm_start": warm_start is not None,
            "log": log,
            "options": options,
        }
        supported = find_backend(backend).supports
        if ignored := [name for name, wanted in asked.items() if wanted and name not in supported]:
            warnings.warn(f"The {backend} backend cannot take: {', '.join(ignored)}.", stacklevel=3)
        gap = None if gap is None else as_real(gap, "gap")

        if lazy is not None and not callable(lazy):
            raise ModelError("lazy= takes a function from a solution to the rows that it breaks.")
        return Solver(run, gap, log, options, threads, self._take_solver(), lazy)


def solve_within(
    model: Model,
    run: Run,
    gap: float = DEFAULT_GAP,
    warm_start: WarmStart | None = None,
    kept: KeptHighs | None = None,
) -> Solution:
    """`Model.solve` as one step of a longer run, under that run's deadline and backend."""
    return Solver(run, gap, kept=kept).solve(model, start_values(model, warm_start, run))
