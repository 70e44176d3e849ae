"""A linear or mixed-integer model, declared in named blocks."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.backends.base import Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import DEFAULT_GAP, Optimality, solve_form
from cbopt.backends.highs import is_quick
from cbopt.backends.objective_grid import objective_grid
from cbopt.backends.registry import find_backend
from cbopt.backends.resuming import Identity, KeptHighs
from cbopt.control import Progress, ProgressOption, Run
from cbopt.control.storage import PathLike
from cbopt.errors import ModelError
from cbopt.modeling import display, files
from cbopt.modeling.axes import Origin
from cbopt.modeling.conflict import Conflict, find_conflict
from cbopt.modeling.constraints import Constraint
from cbopt.modeling.editing import Editable
from cbopt.modeling.files.content import Content, safe_name, without_accents
from cbopt.modeling.naming import Block, member_parts
from cbopt.modeling.notation import LETTERS, Notation
from cbopt.modeling.operands import fit
from cbopt.modeling.solution import Solution
from cbopt.modeling.terms import Terms
from cbopt.modeling.variables import Variables
from cbopt.problem.validation import as_real, as_run
from cbopt.status import TOLERANCE

WarmStart = Solution | Mapping[Any, Any]

_FINEST_GAP = 1e-9  # that a floating-point solver can be held to


class Model(Editable):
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
    ) -> Solution:
        """Solve on `backend`, and recheck its answer against the model.

        `gap` is the relative gap at which to stop. `warm_start` is an earlier solution, or values
        by variable block or name. `options` go to the solver as they are. A setting that the
        backend lacks draws a warning. On HiGHS, an LP goes on from the basis of its last solve.

        "optimal" means that the bound is within 1e-6 of the objective, or within a smaller `gap`.
        Where the objective has a unit, the bound must also leave no room for a better multiple.
        The backend "exact" computes in rationals, and has no tolerance.
        """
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
            warnings.warn(f"The {backend} backend cannot take: {', '.join(ignored)}.", stacklevel=2)
        gap = None if gap is None else as_real(gap, "gap")

        solver = self._take_solver()

        def work(form: MatrixForm) -> Solution:
            solution = _solve(self, form, run, gap, warm_start, log, options, threads, solver)
            run.show(solution.status.replace("_", " "), solution.objective, solution.bound)
            return solution

        run.show(f"solving on {backend}")
        resumes = solver.has_basis and backend == "highs" and not (options or run.progress)
        form = self.compile() if resumes else None
        if form is not None and is_quick(form):
            solution = work(form)  # a few pivots are over sooner than a watcher starts
        else:
            solution = run.execute(lambda: work(form or self.compile()))
        self._idle_solvers[:] = [solver]
        return solution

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
        form = self.compile()
        columns, rows = self._file_names()
        form = replace(form, cost=self._sign * form.cost)
        files.write(Content(self.name, form, self._sign, self._constant, columns, rows), path)

    @classmethod
    def read(cls, path: PathLike) -> "Model":
        """Read an LP or MPS file, as one block of variables `x` and one of constraints `rows`.

        The content tells the format and any compression, so the name needs no suffix. A damaged
        file raises `InputError`, and one with a feature that models lack raises `ModelError`.
        """
        content = files.read(path)
        model, form = cls(content.name), content.form
        x = model._add_variables(
            "x",
            "continuous",
            len(form.cost),
            form.lower,
            form.upper,
            True,
            LETTERS,
            content.column_names,
        )
        model._domains = model._domains._replace(integer=form.integer)
        row = Notation.product(Notation.symbol("c", 2), x._linear.notation, is_left=True)
        notation = Notation.symbol("l", 1).joined("<=", row).joined("<=", Notation.symbol("u", 1))
        terms = Terms(form.matrix.data, form.matrix.indices, form.matrix.indptr.astype(np.intp))
        model.add(
            "rows", Constraint(x._owner, terms, form.row_lower, form.row_upper, notation, (None,))
        )
        model._rows["rows"] = model._rows["rows"]._replace(names=content.row_names)
        model._set_objective(form.cost @ x + content.constant, content.sign)
        return model

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_latex_(self) -> str:
        return display.as_latex(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_solvers": []}

    def _file_names(self) -> tuple[list[str], list[str]]:
        """The names of the variables, and of the rows."""
        return (
            _entry_names([variables._block for variables in self._variables.values()]),
            _entry_names([rows.block(name) for name, rows in self._rows.items()]),
        )

    def _take_solver(self) -> KeptHighs:
        try:
            return self._idle_solvers.pop()
        except IndexError:
            return KeptHighs()

    def _identity(self) -> Identity:
        rows = [each.first + each.mask.ravel().nonzero()[0] for each in self._rows.values()]
        return Identity(np.concatenate([np.zeros(0, int), *rows]), self._domains.columns)

    def _start_values(self, warm_start: WarmStart) -> Floats:
        if isinstance(warm_start, Solution):
            earlier = warm_start._model
            removed = set(earlier._variables) - set(self._variables)
            names = set(earlier._variables) - (
                removed if earlier._family is self._family else set()
            )
            warm_start = {name: warm_start[name] for name in names}
        values = np.zeros(self._width)
        for key, value in warm_start.items():
            name = key.name if isinstance(key, Variables) else key
            if name not in self._variables:
                raise ModelError(f"The warm start names {key!r}, which is no variable block here.")
            block = self._variables[name]._linear
            start = fit(value, block.layout, float, f"start of {name!r}")[0]
            values[self._places(block.terms.columns)] = start[self._variables[name].mask]
        if not np.isfinite(values).all():
            raise ModelError("The warm start holds NaN or an infinite value.")
        return values


def solve_within(
    model: Model, run: Run, gap: float = DEFAULT_GAP, warm_start: WarmStart | None = None
) -> Solution:
    """`Model.solve` as one step of a longer run, under that run's deadline and backend."""
    return _solve(model, model.compile(), run, gap, warm_start)


def _solve(
    model: Model,
    form: MatrixForm,
    run: Run,
    gap: float | None,
    warm_start: WarmStart | None,
    log: bool = False,
    options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    kept: KeptHighs | None = None,
) -> Solution:
    """Only a solve that is the whole of its run has a `kept` solver, and shows its progress."""
    started = 0.0 if kept is not None else run.elapsed
    settings = Settings(
        gap=DEFAULT_GAP if gap is None else gap,
        # A solver's threads race each other, and without a time limit an answer must repeat.
        threads=threads or (run.workers.threads if run.timed else 1),
        seed=run.seed % 2**30,
        warm_start=None if warm_start is None else model._start_values(warm_start),
        options=dict(options or {}),
        sign=model._sign,
        log=sys.stderr.write if log else None,
    )

    steps: list[Progress] = []

    def watch(objective: float, bound: float) -> None:
        run.show(f"solving on {run.backend}", model._sign * objective, model._sign * bound)
        if not steps or steps[-1][2:] != run.history.steps[-1][2:]:
            steps.append(run.history.steps[-1])

    resume = None if kept is None or not form.is_lp else (kept, model._identity())
    is_traced = kept is not None and not form.is_lp and find_backend(run.backend).reports_incumbents
    watcher = watch if is_traced or (kept is not None and run.progress) else None
    optimality = None
    if kept is not None:  # a longer run judges the bound by itself
        tolerance = TOLERANCE if gap is None else min(max(gap, _FINEST_GAP), TOLERANCE)
        optimality = Optimality(tolerance, objective_grid(form))
    constant = model._sign * model._constant
    checked = solve_form(form, settings, run, constant, resume, watcher, optimality)
    return Solution(
        model.copy(), form, checked, run.elapsed - started, steps if is_traced else None
    )


def _entry_names(blocks: list[Block]) -> list[str]:
    """x_3_7 for x[3, 7], x_Leeds_York for labels, or the names that a file gave."""
    names: list[str] = []
    for block in blocks:
        members, stem = block.members(slice(None), least=Origin.KEPT), safe_name(block.name)
        if block.names is None:
            members = [
                safe_name(without_accents("_".join([stem, *member_parts(it)]))) for it in members
            ]
        names += members
    return names
