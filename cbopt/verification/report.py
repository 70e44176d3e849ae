"""What a verification found."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from cbopt.status import TOLERANCE, relative_gap, tolerance_in_words

AGREEMENT = 1e-9  # between a number that a result states and the one that is found here


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Report:
    """What `verify` found.

    Attributes:
        checks: Each thing that was rechecked.
        objective: The heaviest load (over its share), recomputed; NaN if the labels allow none.
        lower_bound: The result's bound if every check holds, or else the rechecked part.
        rechecked_bound: The part of the bound that was recomputed here, with no solver.
        search: The search on which the rest of the bound rests, or "".
        best_known: For labels of another tool, the least objective that cbopt found.
        problem: What the claim was checked against, in words.
        proved: Whether `optimal` or `infeasible` was rechecked here, with no trust in any search.
        caveat: That `search` left no proof, and why; or "".
        exact: Whether that was rechecked with no rounding at all, in integers and fractions.
        tolerance: The share of the objective to within which `proved` holds: 1e-6, or 0.
        unchecked: What else the result claims without evidence, such as that its total is least.
        one_fewer: The report on `result.one_fewer`, if there is one.
    """

    checks: tuple[Check, ...]
    objective: float
    lower_bound: float
    rechecked_bound: float
    search: str = ""
    best_known: float | None = None
    problem: str = ""
    proved: bool = False
    caveat: str = ""
    exact: bool = False
    tolerance: float = TOLERANCE
    unchecked: tuple[str, ...] = ()
    one_fewer: "Report | None" = None

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    @property
    def gap(self) -> float:
        """At most this share of the objective could be saved."""
        return relative_gap(self.objective, self.lower_bound)

    def __bool__(self) -> bool:
        return self.ok

    def strictly(self) -> "Report":
        """This report, failed if any part of its bound rests on a search."""
        if self.one_fewer is not None and self.one_fewer.search and not self.search:
            return self.failing("strict", f"one group fewer rests on {self.one_fewer.search}")
        if not self.search:
            return self
        return self.failing(
            "strict", f"only {self.rechecked_bound:.10g} of the bound was rechecked"
        )

    def failing(self, name: str, detail: str) -> "Report":
        checks = (*self.checks, Check(name, False, detail))
        return replace(self, checks=checks, proved=False, exact=False)

    def __repr__(self) -> str:
        lines = [f"Problem: {self.problem}."] if self.problem else []
        lines += [
            f"{'ok    ' if ok else 'FAILED'}  {name}: {text}" for name, ok, text in self.checks
        ]
        if self.search:
            lines.append(
                f"Rechecked up to {self.rechecked_bound:.10g}. The rest of the bound, up to "
                f"{self.lower_bound:.10g}, rests on {self.search} and was not rechecked."
            )
            lines += [self.caveat] if self.caveat else []
        elif self.ok:
            lines.append(f"The whole of the bound, {self.lower_bound:.10g}, was rechecked.")
        lines += [f"Not rechecked: {claim}." for claim in self.unchecked]
        if self.best_known is not None:
            lines.append(self._standing(self.best_known))
        return "\n".join([*lines, self._verdict()])

    def _verdict(self) -> str:
        if not self.ok:
            return "NOT verified."
        if self.proved:
            claim = "infeasible" if self.objective == math.inf else self._optimal
            return f"Verified. It is proved {claim}{', in exact arithmetic' * self.exact}."
        return "Verified. Part of the bound is taken on trust." if self.search else "Verified."

    @property
    def _optimal(self) -> str:
        return f"optimal{tolerance_in_words(self.tolerance)}"

    def _standing(self, best_known: float) -> str:
        if self.objective * (1 - self.tolerance) <= self.lower_bound:
            return f"These labels are {self._optimal}."
        saving = f"{relative_gap(self.objective, best_known):.2%}"
        if best_known * (1 - self.tolerance) <= self.lower_bound:
            within = tolerance_in_words(self.tolerance)
            return f"The optimum{within} is {best_known:.10g}, which is {saving} lighter."
        found = f"cbopt found {best_known:.10g}, which is {saving} lighter."
        return f"{found} No labels are more than {self.gap:.2%} lighter."
