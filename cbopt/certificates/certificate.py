"""The evidence that travels with a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Floats, Ints, row_blocks
from cbopt.certificates.proof import Proof, ProofWriter
from cbopt.problem import MatrixProblem, Problem
from cbopt.problem.pairs import Costs, SparseCosts

_ROW_STEP, _COLUMN_STEP = 0.6180339887498949, 2**0.5


@dataclass(frozen=True, eq=False)
class Certificate:
    """Why a result's lower bound holds.

    Attributes:
        kind: The argument by which `evidence` and the data give `bound`.
        bound: The part that `verify` recomputes.
        evidence: The weights, prices or other numbers of that argument.
        search_bound: A bound that a search proved.
        search: Which search that was.
        proof: That search's tree, by which `verify` rechecks `search_bound`; None if none was kept.
        why_no_proof: The reason, if none was.
        exact_bound: `search_bound` with no rounding, where the search ended with an exact optimum.
    """

    kind: str = "none"
    bound: float = 0.0
    evidence: Mapping[str, Any] = field(default_factory=dict, repr=False)
    search_bound: float = 0.0
    search: str = ""
    proof: Proof | None = field(default=None, repr=False)
    why_no_proof: str = ""
    exact_bound: Fraction | None = None

    @property
    def best_bound(self) -> float:
        return float(max(self.bound, self.search_bound))

    @property
    def caveat(self) -> str:
        """A sentence, if part of the bound has to be taken on trust."""
        if self.proof is not None or (self.search_bound <= self.bound and not self.exact_bound):
            return ""
        reason = self.why_no_proof and f": {self.why_no_proof}"
        return f"No proof was kept of {self.search}{reason}."

    def searched(self, bound: float, search: str, why_no_proof: str = "") -> "Certificate":
        """This certificate with the bound of a search that left no proof, if that adds anything."""
        return self.merged(
            Certificate(search_bound=float(bound), search=search, why_no_proof=why_no_proof)
        )

    @classmethod
    def of_tree(cls, bound: Fraction | float, search: str, writer: ProofWriter) -> "Certificate":
        """A search's bound, with the proof that it wrote. A fraction is an exact optimum."""
        return cls(
            search_bound=float(bound),
            search=search,
            proof=writer.finished(),
            why_no_proof=writer.why_none,
            exact_bound=bound if isinstance(bound, Fraction) else None,
        )

    def merged(self, other: "Certificate") -> "Certificate":
        """The better evidence of the two, and the better search if that adds anything to it."""
        first = other if other.bound > self.bound else self
        second = max(self, other, key=Certificate._rank)
        # An exact proof adds something to a bound from floats that is just as high.
        is_exact = second.exact_bound or (second.proof and second.search_bound == np.inf)
        is_level = second.search_bound >= first.bound * (1 - 1e-9)
        if second.search_bound <= first.bound and not (is_exact and is_level):
            second = Certificate()
        return replace(second, kind=first.kind, bound=first.bound, evidence=first.evidence)

    def _rank(self) -> tuple[Any, ...]:
        return self.search_bound, self.exact_bound or 0, self.proof is not None


def fingerprint_of(problem: Problem) -> float | None:
    """What a result records of the data. There is none for points in parts."""
    if isinstance(problem, MatrixProblem) and isinstance(costs := problem.source, SparseCosts):
        places = _places(costs.rows, _ROW_STEP) * _places(costs.columns, _COLUMN_STEP)
        return float(np.sum(places * costs.values))  # as of the matrix that they stand for
    if isinstance(problem, MatrixProblem) and problem.data is None:
        return spot_fingerprint(problem.source)
    return None if problem.data is None else fingerprint(problem.data)


def spot_fingerprint(costs: Costs) -> float:
    """Of a few pairs in every row and column, where all the pairs would take too long."""
    (rows, columns), turns = costs.shape, np.arange(max(costs.shape))
    spots = [costs.at(turns % rows, (turns + columns * at // 4) % columns) for at in (1, 2, 3)]
    return fingerprint(np.column_stack(spots))


def fingerprint(table: Floats | Costs) -> float:
    """A weighted sum that depends on every entry and its place.

    Unlike a hash, it survives the last-digit changes of a trip through a text file.
    """
    columns = _places(np.arange(table.shape[1]), _COLUMN_STEP)
    total = 0.0
    for rows in row_blocks(*table.shape):
        block = table.block(rows) if isinstance(table, Costs) else table[rows]
        if block.max() == np.inf:
            block = np.where(np.isinf(block), 0.0, block)
        places = _places(np.arange(rows.start, rows.stop), _ROW_STEP)
        total += float(np.einsum("i,i->", places, abs(block) @ columns))
    return total


def _places(numbers: Ints, step: float) -> Floats:
    """A weight from 1 to 2 for each row or column, of which no two are alike."""
    places = numbers * step
    return 1 + (places - np.floor(places))
