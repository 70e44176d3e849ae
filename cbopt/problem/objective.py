"""What is made least: the heaviest load, and then something else within a budget for it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cbopt.arrays import Floats, frozen
from cbopt.errors import InputError
from cbopt.problem.exact_costs import Load
from cbopt.problem.rules import Connected, Grouping, Moves, Rules, Scope, Violation
from cbopt.problem.rules.rule import per_column, rounding_allowance
from cbopt.problem.validation import as_amount, as_numbers, as_real, check_choice
from cbopt.rationals import as_given, rational

SECOND_OBJECTIVES = {"total": None, "moves": Moves, "cut_edges": Connected}  # and who counts each
_SHARE_RANGE = 1e12


@dataclass(frozen=True, eq=False)
class Objective:
    """The arguments of these names that every solving call takes, checked; None if not given."""

    then: str | None = None
    slack: float | None = None
    max_load: Any = None  # a float, or a fraction if no float stands for it
    shares: Any = None  # by column: floats, or the caller's own numbers if no floats stand for them

    def checked(self, scope: Scope, rules: Rules) -> "Objective":
        if self.then is not None:
            check_choice(self.then, "then", SECOND_OBJECTIVES)
            if (counter := SECOND_OBJECTIVES[self.then]) and not rules.of(counter):
                raise InputError(f"then={self.then!r} needs the rule {counter.__name__}.")
        if self.is_ranked and scope.costs is None and scope.points is None:
            raise InputError("Data in parts cannot honour then, slack or max_load; load it first.")
        is_open = self.max_load is None or np.array_equal(self.max_load, np.inf)
        return Objective(
            self.then,
            None if self.slack is None else as_real(self.slack, "slack"),
            self.max_load if is_open else as_amount(self.max_load, "max_load"),
            None if self.shares is None else _checked_shares(self.shares, scope),
        )

    @property
    def given(self) -> dict[str, Any]:
        """What a result records of it."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return given | ({} if self.shares is None else {"shares": np.ravel(self.shares).tolist()})

    @property
    def is_ranked(self) -> bool:
        """Whether the caller asked for a second objective, so that it deserves a full search."""
        return not (self.then is None and self.slack is None and self.max_load is None)

    @property
    def second(self) -> str:
        return self.then or "total"

    def shares_at(self, columns: Any = slice(None)) -> Any:
        """As floats, or 1 for all."""
        return 1.0 if self.shares is None else np.asarray(self.shares, float)[columns]

    def limit(self, *, is_exact: bool) -> Load:
        """`max_load`. Unless the problem is exact, it allows for rounding as a capacity does."""
        if self.max_load is None or self.max_load == math.inf:
            return math.inf
        most = float(self.max_load)
        return rational(self.max_load) if is_exact else most + float(rounding_allowance(most))

    def budget(self, least: Load, *, is_exact: bool) -> Load:
        """What the heaviest load may be, where `least` is the least that was found."""
        limit = self.limit(is_exact=is_exact)
        if self.slack is None and self.max_load is not None:
            return limit
        factor = 1 + rational(self.slack or 0)
        # In floats, the same group can come out a last digit heavier when it is added up again.
        return min(least * (factor if isinstance(least, Fraction) else factor + 1e-13), limit)


class Evaluation(NamedTuple):
    """A solution, measured against its problem."""

    grouping: Grouping
    loads: Floats
    load: Load  # the objective: the heaviest, or the largest over its share
    violation: Violation | None  # the worst

    @property
    def violation_size(self) -> float:
        """0 where every rule holds and no forbidden pair is used."""
        return self.violation.size if self.violation else float(self.load == math.inf)


def _checked_shares(values: Any, scope: Scope) -> Any:
    values = per_column(values, scope, "shares")
    shares = as_numbers(values, "shares")
    if shares.shape != (scope.columns,):
        raise InputError(
            f"shares must hold one number per {scope.noun} ({scope.columns}), not {shares.shape}."
        )
    if not (is_valid := (shares >= 1 / _SHARE_RANGE) & (shares <= _SHARE_RANGE)).all():
        at = np.argmin(is_valid)
        raise InputError(
            f"shares must be above 0, from 1e-12 to 1e12, but {scope.column(at)} has {shares[at]}."
        )
    return as_given(values, frozen(shares.copy()))
