"""The sparse matrix form that every model compiles to and every backend reads."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cbopt.arrays import Bools, Floats, Ints
from cbopt.status import TOLERANCE


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """minimise cost @ x  such that  row_lower <= matrix @ x <= row_upper,  lower <= x <= upper,

    with x whole where `integer` is set. An objective's sense and constant stay with the model, so
    no adapter can get them wrong.
    """

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools

    @property
    def is_lp(self) -> bool:
        return not self.integer.any()

    @property
    def row_lengths(self) -> Ints:
        return self.matrix.indptr[1:] - self.matrix.indptr[:-1]

    @property
    def entry_rows(self) -> Ints:
        """The row of each stored coefficient."""
        return np.arange(len(self.row_lower)).repeat(self.row_lengths)

    def box_bound(self) -> float:
        """The least objective that the variables' bounds alone allow."""
        used = self.cost != 0
        return float(self.cost[used] @ np.where(self.cost > 0, self.lower, self.upper)[used])

    def dual_bound(self, duals: Floats) -> float:
        """The Lagrangian bound of any row multipliers. It takes no solver at its word."""
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        reduced = self.cost - self.matrix.T @ duals
        noise = TOLERANCE / 10 * (abs(self.cost) + abs(self.matrix).T @ abs(duals))
        is_open = np.isinf(np.where(reduced > 0, self.lower, self.upper))
        reduced[is_open & (abs(reduced) <= noise)] = 0.0
        return (
            float(duals[duals != 0] @ sides[duals != 0]) + replace(self, cost=reduced).box_bound()
        )

    def with_constant(self, constant: float) -> "MatrixForm":
        """A last variable, fixed at 1, carries the constant into the solver's gap and log."""
        entries = (self.matrix.data, self.matrix.indices, self.matrix.indptr)
        return replace(
            self,
            cost=np.append(self.cost, constant),
            matrix=sparse.csr_array(entries, shape=(len(self.row_lower), len(self.cost) + 1)),
            lower=np.append(self.lower, 1.0),
            upper=np.append(self.upper, 1.0),
            integer=np.append(self.integer, not self.is_lp),
        )

    def with_coefficients(self, coefficients: Floats) -> sparse.csr_array:
        """The matrix with other numbers in the same places."""
        matrix = object.__new__(type(self.matrix))  # SciPy's constructor would recheck the places
        vars(matrix).update(vars(self.matrix), data=coefficients)
        return matrix

    def part(self, rows: Bools, columns: Bools) -> "MatrixForm":
        return MatrixForm(
            cost=self.cost[columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
        )

    def snapped(self, values: Floats) -> Floats:
        """`values` with integers rounded and bounds enforced."""
        rounded = values if self.is_lp else np.where(self.integer, np.round(values), values)
        # Adding 0.0 turns -0.0 into 0.0.
        return np.minimum(np.maximum(rounded, self.lower), self.upper) + 0.0

    def satisfies_rows(self, values: Floats) -> bool:
        return bool(np.isfinite(values).all()) and not self.violated_rows(values).any()

    def noise(self, values: Floats) -> Floats:
        """The size to which each value's tolerance is relative. Whole ones are not noisy."""
        sizes = abs(values)
        return np.where(self.integer, 1e-6 * sizes, sizes + 1e-2)

    def violated_rows(self, values: Floats) -> Bools:
        """Check every row, to a tolerance relative to the terms that are active in it."""
        activity = self.matrix @ values
        allowance = TOLERANCE * (self.with_coefficients(abs(self.matrix.data)) @ self.noise(values))
        return (activity < self.row_lower - allowance) | (activity > self.row_upper + allowance)

    def recession_cone(self) -> "MatrixForm":
        """The LP over directions, at most 1 long, in which a feasible point can move for ever."""
        return replace(
            self,
            row_lower=np.where(np.isfinite(self.row_lower), 0.0, -np.inf),
            row_upper=np.where(np.isfinite(self.row_upper), 0.0, np.inf),
            lower=np.where(np.isfinite(self.lower), 0.0, -1.0),
            upper=np.where(np.isfinite(self.upper), 0.0, 1.0),
            integer=np.zeros_like(self.integer),
        )

    def with_integers_fixed(self, values: Floats) -> "MatrixForm":
        """The LP that is left once the integer variables take `values`."""
        free = ~self.integer
        settled = self.matrix @ np.where(free, 0.0, values)
        matrix = self.matrix[:, free]
        rows = np.diff(matrix.indptr) > 0
        return replace(
            self,
            cost=self.cost[free],
            matrix=matrix[rows],
            row_lower=(self.row_lower - settled)[rows],
            row_upper=(self.row_upper - settled)[rows],
            lower=self.lower[free],
            upper=self.upper[free],
            integer=self.integer[free],
        )
