"""An irreducible infeasible set of a form's rows and bounds.

Parts are dropped for as long as the rest stays infeasible, half of them at a time where that works.
Every verdict comes from the guard. For speed, the duals of an elastic LP propose where to start.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Floats, Ints
from cbopt.backends.base import Settings
from cbopt.backends.form import MatrixForm
from cbopt.backends.guard import solve_form
from cbopt.backends.scaling import Scaling
from cbopt.control import Run
from cbopt.errors import BackendError
from cbopt.status import Status

_NEGLIGIBLE = 1e-9  # a multiplier, beside the largest
_CLEAR = 1e-5  # and one that is certainly not 0
_DENSE_ROWS = 1500


@dataclass(frozen=True, eq=False)
class InfeasibleSet:
    rows: Ints
    lower: Ints  # the columns whose lower bound takes part
    upper: Ints
    is_irreducible: bool


class ConflictSearch:
    """A set of members is a mask over the rows, then the lower bounds, then the upper bounds.

    Integrality always holds, and so do the 0 and 1 of the `binary` columns.
    """

    def __init__(self, form: MatrixForm, binary: Bools, run: Run) -> None:
        self.form, self.run = replace(form, cost=np.zeros_like(form.cost)), run
        self.floor, self.ceiling = np.where(binary, 0.0, -np.inf), np.where(binary, 1.0, np.inf)
        has_limit = np.isfinite(form.row_lower) | np.isfinite(form.row_upper)
        self.members = np.concatenate(
            [has_limit, form.lower > self.floor, form.upper < self.ceiling]
        )
        self.is_irreducible = True

    def status(self) -> Status:
        """Of the whole form. Only if it is infeasible is there a set to find."""
        return self._status(self.members, self.run)

    def reduce(self) -> InfeasibleSet:
        proposed = self._proposal()
        if proposed is not None and self._is_infeasible(proposed):
            self.members = proposed
        if not self._is_vertex():
            height = len(self.form.row_lower)
            # Rows go first: without its bounds, a search among whole numbers may be long.
            self._drop_from(np.flatnonzero(self.members[:height]))
            self._drop_idle_bounds()
            if not self._is_vertex():
                self._drop_from(height + np.flatnonzero(self.members[height:]))
        rows, lower, upper = map(np.flatnonzero, self._split(self.members))
        return InfeasibleSet(rows, lower, upper, self.is_irreducible)

    def _drop_from(self, candidates: Ints) -> None:
        waiting = [candidates] if len(candidates) else []
        while waiting and not self.run.stopped:
            self.run.show(f"narrowing a conflict of {self.members.sum():,} rows and bounds")
            rest, group = self.members.copy(), waiting.pop()
            rest[group] = False
            status = self._trial(rest)
            if status is Status.INFEASIBLE:
                self.members = rest
            elif len(group) > 1:
                # Among a few, most are needed, and halving would only add questions.
                waiting += np.array_split(group, 2 if len(group) > 4 else len(group))
            elif status is Status.NO_SOLUTION:
                self.is_irreducible = False
        self.is_irreducible &= not waiting

    def _drop_idle_bounds(self) -> None:
        """The bounds of a variable that is in no row matter only if no value lies between them."""
        rows, lower, upper = self._split(self.members)
        form, is_used = self.form, np.zeros(len(lower), bool)
        is_used[form.matrix[rows].indices] = True
        is_used |= np.where(form.integer, np.ceil(form.lower), form.lower) > form.upper
        self.members = np.concatenate([rows, lower & is_used, upper & is_used])

    def _is_infeasible(self, members: Bools) -> bool:
        return self._trial(members) is Status.INFEASIBLE

    def _trial(self, members: Bools) -> Status:
        try:
            return self._status(members, self.run)
        except BackendError:  # as when CP-SAT is left with an unbounded integer
            return self._status(members, replace(self.run, backend="highs"))

    def _status(self, members: Bools, run: Run) -> Status:
        form = self._relaxed(members)
        if members is not self.members:
            rows, lower, upper = self._split(members)
            columns = lower | upper
            columns[form.matrix[rows].indices] = True
            form = form.part(rows, columns)
        return solve_form(form, Settings(), run).status

    def _relaxed(self, members: Bools) -> MatrixForm:
        _, lower, upper = self._split(members)
        return replace(
            self.form,
            lower=np.where(lower, self.form.lower, self.floor),
            upper=np.where(upper, self.form.upper, self.ceiling),
        )

    def _split(self, members: Bools) -> list[Bools]:
        height, width = self.form.matrix.shape
        return np.split(members, [height, height + width])

    def _proposal(self) -> Bools | None:
        """The rows and bounds in a proof that the LP relaxation is infeasible, if it is."""
        relaxation = replace(self.form, integer=np.zeros_like(self.form.integer))
        form = Scaling.of(relaxation).apply(relaxation)
        try:
            run = replace(self.run, backend="highs")
            duals = solve_form(_elastic(form), Settings(), run).answer.duals
        except BackendError:
            return None
        if duals is None or not duals.any():
            return None
        multipliers = _cleaned(duals[: len(duals) // 2] + duals[len(duals) // 2 :])
        pull = form.matrix.T @ multipliers
        pull[abs(pull) <= _NEGLIGIBLE * (abs(form.matrix).T @ abs(multipliers))] = 0.0
        return self.members & np.concatenate([multipliers != 0, pull < 0, pull > 0])

    def _is_vertex(self) -> bool:
        """Whether an LP's members admit one proof only, which needs them all (Gleeson and Ryan).

        That saves a solve for each member. A proof weighs the rows so that they cancel in every
        column without a bound.
        """
        rows, lower, upper = self._split(self.members)
        is_crossed = (lower & upper).any() or (self.form.row_lower > self.form.row_upper).any()
        if not self.form.is_lp or is_crossed or not 0 < rows.sum() <= _DENSE_ROWS:
            return False
        matrix = Scaling.of(self.form).apply(self.form).matrix[rows]
        free, bounded = matrix[:, ~(lower | upper)], matrix[:, lower | upper]
        sizes, vectors = np.linalg.eigh((free @ free.T).toarray())
        if len(sizes) > 1 and not abs(sizes[0]) * 1e6 < sizes[1] > _CLEAR / 10 * sizes[-1]:
            return False
        weights = vectors[:, 0]
        is_pulled = abs(bounded.T @ weights) > _CLEAR * (abs(bounded).T @ abs(weights))
        return bool((abs(weights) > _CLEAR * abs(weights).max()).all() and is_pulled.all())


def _elastic(form: MatrixForm) -> MatrixForm:
    """Minimise the largest violation. At a vertex, few rows have a dual."""
    (height, width), free = form.matrix.shape, np.full(len(form.row_lower), np.inf)
    give = np.repeat([1.0, -1.0], height)[:, None]
    return MatrixForm(
        cost=np.append(form.cost, 1.0),
        matrix=sparse.hstack([sparse.vstack([form.matrix] * 2), sparse.csr_array(give)], "csr"),
        row_lower=np.append(form.row_lower, -free),
        row_upper=np.append(free, form.row_upper),
        lower=np.append(form.lower, 0.0),
        upper=np.append(form.upper, np.inf),
        integer=np.zeros(width + 1, bool),
    )


def _cleaned(multipliers: Floats) -> Floats:
    return np.where(abs(multipliers) > _NEGLIGIBLE * abs(multipliers).max(), multipliers, 0.0)
