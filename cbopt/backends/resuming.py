"""HiGHS kept from one solve of an LP to the next, so that after an edit it goes on from its basis.

Edits are not reported to it. It compares the new form with the one that it holds, so no edit can
be missed, and its answers pass the same guard as any other.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Bools, Floats, Ints
from cbopt.backends import highs as adapter
from cbopt.backends.base import Answer, Claim, Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.isolation import solve_in_child
from cbopt.backends.scaling import Scaling
from cbopt.backends.serial import run_serially

_CONSTANT_COLUMN = np.iinfo(np.int32).max
# Nothing can stop a solve in this process, so a large LP gets this much work here and the rest in a
# child. One that has needed a hundred times as much goes there at once.
_WORK_HERE = 50_000_000
_CHOOSE_SIMPLEX = 0  # primal after new columns, and dual after new rows or bounds
_NO_LIMIT = np.iinfo(np.int32).max

Basis = tuple[Ints, Ints]  # the status of each column, and of each row


class Identity(NamedTuple):
    """Ascending numbers by which rows and columns are known from one form to the next."""

    rows: Ints
    columns: Ints


@dataclass(frozen=True, eq=False)
class _AnswerWithBasis(Answer):
    basis: Basis | None = None


class _HighsWithBasis(adapter.Highs):
    """For a child process, which takes a basis to start from and sends one back."""

    def __init__(self, start: Basis | None) -> None:
        self.start = start

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        highs = adapter.prepared(form, settings)
        if self.start is not None:
            _write_basis(highs, self.start)
        adapter.run_afresh(highs)
        answer = adapter.read_highs(highs, form, settings.sign)
        return _AnswerWithBasis(**vars(answer), basis=_read_basis(highs))


class KeptHighs:
    """Serves one solve at a time: `prepare`, and then `solve` on the scaled form."""

    def __init__(self) -> None:
        self._highs: Any = None
        self._basis: Basis | None = None  # from a child, until it is loaded here
        self._form: MatrixForm | None = None  # that the basis belongs to
        self._held = self._wanted = Identity(np.zeros(0, int), np.zeros(0, int))
        self._scaling: Scaling | None = None
        self._sign, self._is_heavy = 1.0, False
        self._options: dict[str, Any] = {}

    @property
    def has_basis(self) -> bool:
        return self._form is not None

    def forget_basis(self) -> None:
        self._form = None

    def prepare(self, form: MatrixForm, identity: Identity) -> Scaling:
        """The scaling for `form`: the last one, as long as it suits."""
        if self._scaling is None:
            self._scaling = Scaling.of(form)
        else:
            rows, columns = map(_survivors, self._wanted, identity)
            self._scaling = self._scaling.adapted(form, rows, columns)
        self._wanted = identity
        return self._scaling

    def solve(self, form: MatrixForm, settings: Settings) -> Answer:
        identity, held, self._form = self._wanted, self._form, None  # stays so after an error
        if len(form.cost) > len(identity.columns):
            identity = identity._replace(columns=np.append(identity.columns, _CONSTANT_COLUMN))
        if held is not None and (basis := self._basis) is not None:
            self._start(held, self._sign)
            _write_basis(self._highs, basis)
        is_warm = held is not None and self._update(held, form, identity, settings.sign)
        answer = self._answer(form, settings, is_warm)
        self._is_heavy |= (answer.iterations or 0) * _pivot_work(form) > 100 * _WORK_HERE
        has_basis = self._basis is not None if self._highs is None else self._highs.getBasis().valid
        if has_basis and answer.claim is not Claim.FAILED:
            self._form, self._held, self._sign = form, identity, settings.sign
        return answer

    def _answer(self, form: MatrixForm, settings: Settings, is_warm: bool) -> Answer:
        if adapter.is_quick(form):
            if not is_warm:
                self._start(form, settings.sign)
            return self._run(form, settings, is_warm, _NO_LIMIT)
        pivots = 0
        if is_warm and not self._is_heavy:
            pivots = _WORK_HERE // _pivot_work(form)
            answer = self._run(form, settings, is_warm, pivots)
            if self._highs.getModelStatus().name != "kIterationLimit":
                return answer
        start, self._highs = _read_basis(self._highs) if is_warm else None, None
        answer = solve_in_child(_HighsWithBasis(start), form, settings)
        self._basis = getattr(answer, "basis", None)
        return replace(answer, iterations=pivots + (answer.iterations or 0)) if pivots else answer

    def _start(self, form: MatrixForm, sign: float) -> None:
        self._highs, self._basis, self._options = adapter.quiet_highs(), None, {}
        adapter.load(self._highs, form, sign)

    def _update(self, old: MatrixForm, new: MatrixForm, identity: Identity, sign: float) -> bool:
        """Turn the model that HiGHS holds into `new`. False if no basis is left to go on from."""
        adapter.check_limits(new)
        highs, (rows, columns) = self._highs, map(_survivors, self._held, identity)
        height, width = int(np.count_nonzero(rows)), int(np.count_nonzero(columns))
        if width == 0:
            return False
        if height < len(rows) or width < len(columns):
            highs.deleteRows(len(rows) - height, _places(~rows))
            highs.deleteCols(len(columns) - width, _places(~columns))
            old = old.part(rows, columns)
        is_kept = self._append(new, height, width, sign).matches(old)
        if not is_kept or sign != self._sign or highs.getNumNz() != new.matrix.nnz:
            basis = highs.getBasis()
            adapter.load(highs, new, sign)
            if basis.valid:
                highs.setBasis(basis)
        else:
            _change_vectors(highs, old, new, sign)
        return bool(highs.getBasis().valid)

    def _append(self, form: MatrixForm, height: int, width: int, sign: float) -> "_Corner":
        """Add the rows from `height` on and the columns from `width` on."""
        matrix, highs = form.matrix, self._highs
        end = matrix.indptr[height]
        corner = _Corner(form.entry_rows[:end], matrix.indices[:end], matrix.data[:end])
        if added := len(form.cost) - width:
            is_new = corner.columns >= width
            right, corner = corner.at(is_new), corner.at(~is_new)
            right = right.at(right.columns.argsort(kind="stable"))
            starts = right.columns.searchsorted(np.arange(width, width + added)).astype(np.int32)
            vectors = (sign * form.cost[width:], form.lower[width:], form.upper[width:])
            entries = (starts, right.rows.astype(np.int32), right.values)
            highs.addCols(added, *vectors, len(right.values), *entries)
        if added := len(form.row_lower) - height:
            entries = (matrix.indptr[height:-1] - end, matrix.indices[end:], matrix.data[end:])
            limits = (form.row_lower[height:], form.row_upper[height:])
            highs.addRows(added, *limits, matrix.nnz - end, *entries)
        return corner

    def _run(self, form: MatrixForm, settings: Settings, is_warm: bool, pivots: int) -> Answer:
        highs, options = self._highs, adapter.options_for(settings)
        options |= {"threads": 1, "simplex_iteration_limit": pivots}
        options["time_limit"] += highs.getRunTime()  # its clock runs on from solve to solve
        if is_warm:
            options["simplex_strategy"] = _CHOOSE_SIMPLEX
        changed = {name: it for name, it in options.items() if self._options.get(name) != it}
        adapter.set_options(highs, changed)
        self._options |= changed
        if log := settings.log:
            highs.cbLogging.subscribe(lambda event: log(event.message))
        run_serially(highs.run)
        if log:
            highs.clearCallbacks()
        return adapter.read_highs(highs, form, settings.sign)


class _Corner(NamedTuple):
    """Some of a matrix's coefficients."""

    rows: Ints
    columns: Ints
    values: Floats

    def at(self, chosen: Any) -> "_Corner":
        return _Corner(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def matches(self, form: MatrixForm) -> bool:
        theirs = (form.entry_rows, form.matrix.indices, form.matrix.data)
        return len(self.values) == form.matrix.nnz and all(
            (ours == other).all() for ours, other in zip(self, theirs, strict=True)
        )


def _change_vectors(highs: Any, old: MatrixForm, new: MatrixForm, sign: float) -> None:
    width, height = len(old.cost), len(old.row_lower)
    if len(at := _places(old.cost != new.cost[:width])):
        highs.changeColsCost(len(at), at, sign * new.cost[at])
    if len(at := _places((old.lower != new.lower[:width]) | (old.upper != new.upper[:width]))):
        highs.changeColsBounds(len(at), at, new.lower[at], new.upper[at])
    lower, upper = new.row_lower[:height], new.row_upper[:height]
    if len(at := _places((old.row_lower != lower) | (old.row_upper != upper))):
        highs.changeRowsBounds(len(at), at, lower[at], upper[at])


def _pivot_work(form: MatrixForm) -> int:
    """A pivot reads the matrix, and a basis whose factors may be nearly dense."""
    return int(form.matrix.nnz + len(form.row_lower) ** 2 // 10 + 1)


def _read_basis(highs: Any) -> Basis | None:
    if not (basis := highs.getBasis()).valid:
        return None
    return np.array(basis.col_status, np.int8), np.array(basis.row_status, np.int8)


def _write_basis(highs: Any, statuses: Basis) -> None:
    import highspy

    kinds, basis = list(map(highspy.HighsBasisStatus, range(5))), highspy.HighsBasis()
    basis.col_status, basis.row_status = ([kinds[it] for it in each.tolist()] for each in statuses)
    basis.alien = False  # else HiGHS factors it at once, to see if it needs repair
    highs.setBasis(basis)


def _survivors(old: Ints, new: Ints) -> Bools:
    """Which of the old numbers make up the start of the new ones. All after those count as new."""
    if len(old) <= len(new) and (old == new[: len(old)]).all():
        return np.ones(len(old), bool)
    is_known = np.isin(new, old)
    return np.isin(old, new if is_known.all() else new[: is_known.argmin()])


def _places(chosen: Bools) -> Ints:
    return chosen.nonzero()[0].astype(np.int32)
