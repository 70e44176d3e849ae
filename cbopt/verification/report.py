"""What a verification found."""

from dataclasses import dataclass
from typing import NamedTuple

from cbopt.status import bound_meets, relative_gap


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Report:
    """What `verify` found.

    Attributes:
        checks: Each thing that was rechecked.
        objective: The heaviest load, recomputed; NaN if the labels allow none.
        lower_bound: The result's bound if every check holds, or else the rechecked part.
        rechecked_bound: The part of the bound that was recomputed here, with no solver.
        search: The search on which the rest of the bound rests, or "".
        best_known: For labels of another tool, the least objective that cbopt found.
    """

    checks: tuple[Check, ...]
    objective: float
    lower_bound: float
    rechecked_bound: float
    search: str = ""
    best_known: float | None = None

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    @property
    def gap(self) -> float:
        """At most this share of the objective could be saved."""
        return relative_gap(self.objective, self.lower_bound)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [
            f"{'ok    ' if ok else 'FAILED'}  {name}: {detail}" for name, ok, detail in self.checks
        ]
        if self.search:
            lines.append(
                f"Rechecked up to {self.rechecked_bound:.10g}. The rest of the bound, up to "
                f"{self.lower_bound:.10g}, rests on {self.search} and was not rechecked."
            )
        if self.best_known is not None:
            lines.append(self._standing(self.best_known))
        return "\n".join([*lines, "Verified." if self.ok else "NOT verified."])

    def _standing(self, best_known: float) -> str:
        if bound_meets(self.objective, self.lower_bound):
            return "These labels are optimal."
        saving = f"{relative_gap(self.objective, best_known):.2%}"
        if bound_meets(best_known, self.lower_bound):
            return f"The optimum is {best_known:.10g}, which is {saving} lighter."
        found = f"cbopt found {best_known:.10g}, which is {saving} lighter."
        return f"{found} No labels are more than {self.gap:.2%} lighter."
