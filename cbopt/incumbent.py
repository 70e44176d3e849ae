"""The best solution and the best bound so far. Every method ends with one, and `conclude` turns it
into the result."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from cbopt.arrays import Array, Ints
from cbopt.certificates.certificate import Certificate
from cbopt.certificates.sites import can_cover
from cbopt.control import Progress, Run
from cbopt.problem import MatrixProblem, Problem
from cbopt.problem.exact_costs import DOUBT, Load
from cbopt.problem.labels import is_default
from cbopt.problem.objective import Evaluation
from cbopt.problem.rules import Grouping, Usage, Violation
from cbopt.problem.rules.rule import amount
from cbopt.result import Result
from cbopt.status import TOLERANCE, StopReason, bound_meets, earned_status, why_stopped

if TYPE_CHECKING:
    from cbopt.search.groups import Groups

P = TypeVar("P", bound=Problem)

_ROUNDING = 1e-12


class Incumbent(Generic[P]):
    """Bounds hand it certificates through `prove`. By itself it has no solution: each engine's
    subclass adds an `offer` for solutions in that engine's form, which it evaluates for `accepts`.

    At first the heaviest load is made least. After `hold`, a solution is better if it is within the
    budget and has a lower second objective.
    """

    stage = "searching"
    tolerance = TOLERANCE  # of `is_proved`

    def __init__(self, problem: P, run: Run) -> None:
        self.problem, self.run = problem, run
        self.objective, self.certificate = math.inf, Certificate()
        self.best: Evaluation | None = None
        self.load: Load = math.inf  # the objective; a fraction where the problem is judged exactly
        self.budget: Load | None = None
        self.details: dict[str, Any] = {}
        self.remarks: list[str] = []  # for the result's notes
        self.nearest_miss: Violation | None = None

    @property
    def bound(self) -> float:
        return self.certificate.best_bound

    @property
    def is_proved(self) -> bool:
        """Whether the solution is optimal, or it is certain that there is none."""
        return bound_meets(self.objective, self.bound)

    @property
    def closed(self) -> bool:
        """Whether there is nothing left to gain."""
        return self.budget is None and self.is_proved

    def exact_objective(self, solution: dict[str, Any]) -> Fraction | None:
        """The solution's heaviest load, if it is rational and known or quick to find."""
        return None

    def prove(self, certificate: Certificate) -> None:
        self.certificate = self.certificate.merged(certificate)
        self._announce()

    def adopt(self, relaxed: Any) -> None:
        """Take the bounds of an incumbent for this problem without its rules, and its solution if
        that obeys them."""
        raise NotImplementedError

    def admits(self, violation: Violation | None) -> bool:
        """Whether there is no violation. The least one is kept, to explain having no solution."""
        if violation:
            self.nearest_miss = min(violation, self.nearest_miss or violation)
        return violation is None

    def accepts(self, found: Evaluation, *, if_tied: bool = False) -> bool:
        """Whether it obeys the rules and is better. It is then the best."""
        if not self.admits(found.violation) or found.load == math.inf:
            return False
        if self.budget is None or self.best is None:
            is_better = found.load < self.load or (if_tied and found.load == self.load)
        else:
            is_better = found.load <= self.budget and self.rank(found) < self.rank(self.best)
        if is_better:
            self.best, self.load, self.objective = found, found.load, float(found.load)
        return is_better

    def hold(self) -> None:
        """Turn to the second objective, with a budget from the least load that was found."""
        self.budget = self.problem.objective.budget(self.load, is_exact=self.problem.is_exact)

    def rank(self, found: Evaluation) -> tuple[Load, ...]:
        """Within the budget: the second objective, and what breaks its ties."""
        second, total = self.problem.objective.second, self.total(found)
        if second == "total":
            return total, found.load
        return self.problem.rules.counts(found.grouping)[second], found.load, total

    def total(self, found: Evaluation) -> Load:
        return float(found.loads.sum())

    @property
    def has_waste(self) -> bool:
        """Whether a search might lower the total by much, with the heaviest load held."""
        return False

    @property
    def is_over_budget(self) -> bool:
        return self.load > self.problem.objective.limit(is_exact=self.problem.is_exact)

    @property
    def is_hopeless(self) -> bool:
        """Whether it is proved that no solution meets the rules and `max_load`."""
        limit = float(self.problem.objective.limit(is_exact=self.problem.is_exact))
        is_least = self.is_proved and not self.tolerance
        is_beyond = self.bound == math.inf or self.bound > limit * (1 + DOUBT)
        return is_beyond or (is_least and self.is_over_budget)

    def groups(self) -> "Groups":
        """The best solution, as the penalty search works on it."""
        raise NotImplementedError

    def offer_and_continue(self, labels: Ints, centers: Array) -> bool:
        """`offer` for the penalty search, which goes on while this returns True."""
        raise NotImplementedError

    def solution(self) -> dict[str, Any]:
        """The result's `labels` and `loads`, measured on the data, with `centers` or `sites`."""
        nothing = np.zeros(0, np.int64)
        sites = nothing if isinstance(self.problem, MatrixProblem) else None
        return {"labels": nothing, "loads": np.zeros(0), "sites": sites}

    def usage(self, solution: dict[str, Any]) -> tuple[Usage, ...]:
        """What each group uses. A solution that breaks a rule gets no further than this."""
        grouping = self.grouping(solution)
        if violation := self.problem.rules.violation(grouping):
            raise RuntimeError(f"A method of cbopt broke a rule, which is a bug: {violation.text}.")
        return self.problem.rules.usage(grouping)

    def grouping(self, solution: dict[str, Any]) -> Grouping:
        return Grouping(solution["labels"], solution["sites"])

    def conclude(self, settings: Mapping[str, Any], digest: float | None) -> Result:
        """The objective and the status are decided here and nowhere else."""
        problem, run, solution = self.problem, self.run, self.solution()
        if self.is_over_budget:
            solution |= Incumbent.solution(self) | {"centers": None}
        objective = self._objective(solution)
        lower_bound = min(self.bound, objective)
        is_proved = bound_meets(objective, lower_bound) if self.tolerance else self.is_proved
        if self.is_over_budget and (is_proved := self.is_hopeless):
            lower_bound = math.inf
        if is_proved and not self.tolerance:
            lower_bound = objective
        elif not is_proved and lower_bound > objective * (1 - _ROUNDING):
            lower_bound = objective * (1 - _ROUNDING)  # floats cannot tell, so claim no more
        details = self.details | self._ids(solution.get("sites")) | self._reason(objective)
        details |= self._counts(solution) if objective < math.inf else {}
        notes = [*problem.rules.notes(), *self.remarks]
        return Result(
            problem=problem.kind,
            objective=objective,
            exact_objective=self.exact_objective(solution) if objective < math.inf else None,
            lower_bound=lower_bound,
            status=earned_status(objective, is_proved),
            tolerance=self.tolerance,
            stop_reason=StopReason.PROVED if is_proved else why_stopped(run.deadline),
            certificate=self.certificate,
            parameters={**problem.parameters, **settings},
            details=details | ({"notes": notes} if notes else {}),
            rules=problem.rules.each,
            usage=self.usage(solution) if problem.rules and objective < math.inf else (),
            fingerprint=digest,
            runtime=run.elapsed,
            history=self._history(objective, lower_bound),
            **solution,
        )

    def _objective(self, solution: dict[str, Any]) -> float:
        if len(solution["loads"]) == 0:
            return math.inf
        sites = solution.get("sites")
        shares = self.problem.objective.shares_at(slice(None) if sites is None else sites)
        return float((solution["loads"] / shares).max())

    def _counts(self, solution: dict[str, Any]) -> dict[str, Any]:
        """The moves and the cut edges, and today's names for free clusters."""
        rules = self.problem.rules
        counts: dict[str, Any] = rules.counts(self.grouping(solution)) if rules else {}
        if rules.moves and solution.get("sites") is None:
            counts["group_names"] = rules.moves.cluster_names(rules.scope, solution["labels"])
        return counts

    def _reason(self, objective: float) -> dict[str, str]:
        """Why rules leave no solution, in the caller's terms."""
        rules, certificate = self.problem.rules, self.certificate
        if self.is_over_budget and self.bound < math.inf:
            most = f"max_load is {amount(self.problem.objective.max_load)}"
            if self.is_hopeless:
                return {"reason": f"{most}, and every solution has at least {amount(self.bound)}"}
            if self.load < math.inf:
                return {"reason": f"{most}, and the least that was found is {amount(self.load)}"}
        if not rules or objective < math.inf:
            return {}
        nearest = f"; at best, {self.nearest_miss.text}" if self.nearest_miss else ""
        if certificate.kind == "counting":
            return {"reason": rules.obstacle()}
        if certificate.bound == math.inf:
            limits = ["the capacities"] * bool(np.any(certificate.evidence.get("tolls", 0)))
            limits += ["the limit on moves"] * bool(certificate.evidence.get("move_price", 0))
            what = " and ".join(limits) or "the rules"
            return {"reason": f"{what} cannot be met, even by splitting jobs"}
        if self.bound == math.inf and self._lacks_cover():
            return {
                "reason": f"no choice of {rules.scope.groups} leaves every client an allowed one"
            }
        if self.bound == math.inf:
            return {"reason": f"a complete search shows that nothing meets every rule{nearest}"}
        return {"reason": f"nothing that meets every rule was found{nearest}"}

    def _lacks_cover(self) -> bool:
        problem = self.problem
        if not isinstance(problem, MatrixProblem):
            return False
        return can_cover(np.isfinite(problem.costs), problem.k, problem.fixed.tolist()) is False

    def _ids(self, sites: Ints | None) -> dict[str, Any]:
        """The caller's own names for the rows and the open sites."""
        rows, columns = self.problem.row_names, self.problem.column_names
        ids = {} if is_default(rows) else {"client_ids": rows}
        if (
            isinstance(self.problem, MatrixProblem)
            and sites is not None
            and not is_default(columns)
        ):
            names = list(columns)
            ids["site_ids"] = [names[site] for site in sites]
        return ids

    def _history(self, objective: float, lower_bound: float) -> tuple[Progress, ...]:
        self.run.report("done", objective, lower_bound)
        done = Progress("done", self.run.elapsed, objective, lower_bound)
        return (*self.run.history.steps[1:-1], done)

    def _announce(self) -> None:
        self.run.report(self.stage, self.objective, min(self.bound, self.objective))
