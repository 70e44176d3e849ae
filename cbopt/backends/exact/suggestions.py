"""HiGHS on a floating-point image of the system. Nothing that it says is trusted."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import sparse

from cbopt.arrays import Floats
from cbopt.backends import highs as adapter
from cbopt.backends.base import Claim, Settings
from cbopt.backends.exact.rational_form import Rational, as_float
from cbopt.backends.exact.simplex import Basis
from cbopt.backends.exact.steps import Step, Terms
from cbopt.backends.exact.system import Box, Multipliers, System
from cbopt.backends.form import MatrixForm
from cbopt.backends.isolation import solve_in_child
from cbopt.backends.scaling import Scaling
from cbopt.errors import BackendError

_SMALLEST, _LARGEST = 1e-11, 1e18  # the sizes that HiGHS takes as they are
_WIDE_INTEGER = 2.0**30  # with a larger range, a variable is scaled like a continuous one
_PIVOTS_PER_POLL = 500
_POLLS = 2000  # after which HiGHS is taken to be going in circles
_SHORT_BITS, _FULL_BITS, _MARGIN_BITS = 20, 52, 36
_PROMPT_ENTRIES = 1500  # on a larger MILP, HiGHS can take seconds to notice that it must stop
_CLAIMS = {"kOptimal": Claim.SOLVED, "kInfeasible": Claim.INFEASIBLE}


class FloatRelaxation:
    """The LP within a box. Every scale is a power of two, so multipliers map back by shifts."""

    def __init__(self, system: System, should_stop: Callable[[], bool]) -> None:
        self._system, self._should_stop = system, should_stop
        row_shifts, cost_shift = [_shift(row) for row in system.rows], _shift(system.cost)
        image = _image(system, row_shifts, cost_shift)
        is_narrow = image.upper - image.lower < _WIDE_INTEGER
        scaling = Scaling.of(replace(image, integer=image.integer & is_narrow))
        self._form, self._columns = _tamed(scaling.apply(image)), scaling.columns
        self._cost_exponent = int(np.log2(scaling.objective)) - cost_shift
        exponents = np.log2(scaling.rows).astype(int) - row_shifts - self._cost_exponent
        self._exponents: list[int] = exponents.tolist()
        self._loaded, self._claim = system.box, Claim.FAILED
        self._lower, self._upper = self._form.lower.copy(), self._form.upper.copy()
        self._highs = adapter.quiet_highs()
        options = {"output_flag": False, "presolve": "off", "threads": 1}
        adapter.set_options(self._highs, options | {"simplex_iteration_limit": _PIVOTS_PER_POLL})
        with contextlib.suppress(BackendError):  # then every LP is left to the exact method
            adapter.load(self._highs, replace(self._form, integer=np.zeros_like(image.integer)))
        self.pivots = 0

    def solve(self, box: Box) -> Claim:
        """SOLVED, INFEASIBLE or FAILED. Only integer variables take their bounds from `box`."""
        self._load(box)
        highs, status = self._highs, ""
        for _ in range(_POLLS):
            highs.run()
            self.pivots += max(highs.getInfoValue("simplex_iteration_count")[1], 0)
            if (status := highs.getModelStatus().name) != "kIterationLimit" or self._should_stop():
                break
        self._claim = _CLAIMS.get(status, Claim.FAILED)
        return self._claim

    def objective(self) -> float:
        """In the units of the system's cost."""
        return as_float(self._highs.getObjectiveValue() * Fraction(2) ** -self._cost_exponent)

    def values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value) * self._columns

    def multipliers(self) -> Iterator[Multipliers]:
        """The duals, or the ray that shows infeasibility: first with few digits, then with all."""
        if self._claim is Claim.SOLVED:
            duals = np.array(self._highs.getSolution().row_dual)
        elif self._claim is Claim.INFEASIBLE and self._highs.getDualRayExist()[1]:
            duals = np.array(self._highs.getDualRay()[2])
        else:
            return
        if not np.isfinite(largest := abs(duals).max(initial=0.0)):
            return
        for bits in (_SHORT_BITS, _FULL_BITS):
            shift = bits - math.frexp(largest)[1]
            whole = np.rint(np.ldexp(duals, shift)).astype(np.int64)
            used = whole.nonzero()[0].tolist()
            least = min([shift, *(self._exponents[i] for i in used)])
            numerators = {i: int(whole[i]) << (self._exponents[i] - least) for i in used}
            denominator = 1 << (shift - least) if self._claim is Claim.SOLVED else 0
            yield Multipliers(numerators, denominator)
        # Slightly smaller duals leave each variable a little of its own cost. That is paid at the
        # bound towards which the cost pulls, which a variable with only one bound usually has.
        if denominator:
            yield Multipliers(numerators, denominator + (denominator >> _MARGIN_BITS) + 1)

    def basis(self) -> Basis | None:
        basis = self._highs.getBasis()
        statuses = [status.name for status in (*basis.col_status, *basis.row_status)]
        basic, at_upper = (
            {j for j, status in enumerate(statuses) if status == name}
            for name in ("kBasic", "kUpper")
        )
        return (
            Basis(basic, at_upper) if basis.valid and len(basic) == len(self._exponents) else None
        )

    def good_point(self, nodes: int, seed: int) -> Floats | None:
        """What HiGHS's own search finds for the whole model within so many nodes."""
        form = replace(self._form, integer=self._form.integer & (self._columns == 1))
        options = {"mip_max_nodes": nodes}
        settings = Settings(seed=seed, options=options, should_stop=self._should_stop)
        backend, is_small = adapter.Highs(), form.matrix.nnz <= _PROMPT_ENTRIES
        solve = backend.solve if is_small else partial(solve_in_child, backend)
        with contextlib.suppress(BackendError):
            if (values := solve(form, settings).values) is not None:
                return values * self._columns
        return None

    def _load(self, box: Box) -> None:
        changed = set()
        for slot, (old, new) in enumerate(zip(self._loaded, box, strict=True)):
            if old is not new and self._system.integer[j := slot // 2]:
                limit = _limit(new) / self._columns[j]
                limit = limit if abs(limit) < _LARGEST else -math.inf
                if slot % 2:
                    self._upper[j] = -limit
                else:
                    self._lower[j] = limit
                changed.add(j)
        at = np.array(sorted(changed), np.int32)
        self._highs.changeColsBounds(len(at), at, self._lower[at], self._upper[at])
        self._loaded = box.copy()


def _shift(terms: Terms) -> int:
    return max(map(abs, terms.values()), default=1).bit_length() - 1


def _limit(step: Step | None, shift: int = 0) -> float:
    if step is None:
        return -math.inf
    rhs: Rational = Fraction(step.rhs, 1 << shift) if shift else step.rhs
    return value if math.isfinite(value := as_float(rhs)) else -math.inf


def _image(system: System, row_shifts: list[int], cost_shift: int) -> MatrixForm:
    """The system in floats, each row over a power of two so that none overflows."""
    width, shifted = len(system.integer), list(zip(system.rows, row_shifts, strict=True))
    entries = (
        np.array([a / (1 << shift) for row, shift in shifted for a in row.values()], float),
        np.array([j for row in system.rows for j in row], np.int32),
        np.cumsum([0, *map(len, system.rows)], dtype=np.int32),
    )
    matrix = sparse.csr_array(entries, shape=(len(shifted), width))
    matrix.data[abs(matrix.data) < 2.0**-300] = 0.0  # so that no scale factor overflows either
    matrix.eliminate_zeros()
    sides = np.array([_limit(side, row_shifts[at // 2]) for at, side in enumerate(system.sides)])
    bounds = np.array([_limit(bound) for bound in system.box])
    return MatrixForm(
        cost=np.array([system.cost.get(j, 0) / (1 << cost_shift) for j in range(width)]),
        matrix=matrix,
        row_lower=sides[::2],
        row_upper=-sides[1::2],
        lower=bounds[::2],
        upper=-bounds[1::2],
        integer=np.array(system.integer, bool),
    )


def _tamed(form: MatrixForm) -> MatrixForm:
    """Without the numbers that HiGHS would refuse."""
    data = form.matrix.data.clip(-_LARGEST, _LARGEST)
    matrix = form.with_coefficients(np.where(abs(data) < _SMALLEST, 0.0, data)).copy()
    matrix.eliminate_zeros()
    return replace(
        form,
        cost=form.cost.clip(-_LARGEST, _LARGEST),
        matrix=matrix,
        row_lower=np.where(abs(form.row_lower) < _LARGEST, form.row_lower, -np.inf),
        row_upper=np.where(abs(form.row_upper) < _LARGEST, form.row_upper, np.inf),
        lower=np.where(abs(form.lower) < _LARGEST, form.lower, -np.inf),
        upper=np.where(abs(form.upper) < _LARGEST, form.upper, np.inf),
    )
