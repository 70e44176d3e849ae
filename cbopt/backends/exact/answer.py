"""What the exact solver found and proved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cbopt.backends.base import Answer, Claim
from cbopt.backends.exact.rational_form import Rational, as_float
from cbopt.backends.exact.vipr import Proof
from cbopt.errors import BackendError


@dataclass(frozen=True, eq=False)
class ExactAnswer:
    """The model is solved to optimality where `objective == bound`.

    Attributes:
        claim: SOLVED (to the requested gap), INFEASIBLE, UNBOUNDED or LIMIT.
        values: The best solution, or None.
        objective: Its objective, with the form's constant.
        bound: No solution is below it. It is a float only where it is infinite.
        duals: One for each row, for an LP that is solved.
    """

    claim: Claim
    values: list[Fraction] | None = None
    objective: Fraction | None = None
    bound: Fraction | float = -math.inf
    duals: list[Fraction] | None = None
    nodes: int | None = None
    iterations: int = 0
    proof: Proof | None = None

    def rounded(self, constant: Rational) -> Answer:
        """The same in floats, with the objective's constant taken out of the bound."""
        values, duals = (
            None if numbers is None else np.array([as_float(number) for number in numbers])
            for numbers in (self.values, self.duals)
        )
        bound = as_float(self.bound - constant)
        return Answer(self.claim, values, bound, duals, self.nodes, self.iterations, self)

    def vipr(
        self, variable_names: Sequence[str] | None = None, row_names: Sequence[str] | None = None
    ) -> str:
        """The text of a VIPR certificate for the bound and the solution, or for infeasibility.

        `cbopt.backends.exact.vipr` describes its layout. Names must have no spaces. Raises
        `BackendError` where there is no bound to prove.
        """
        if self.claim is Claim.UNBOUNDED:
            raise BackendError("The model is unbounded, which a VIPR certificate cannot state.")
        if self.proof is None:
            raise BackendError("There is no proof: the solve was stopped before it had one.")
        return self.proof.text(variable_names, row_names)
