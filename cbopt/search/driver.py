"""How every method treats rules, so that a rule costs only where it binds.

The *relaxed* problem is the same without its rules. Its bounds hold under the rules too, so if its
answer obeys them, that answer and its proof stand. But where the rules clearly bind, solving it
would be a waste of time, so a quick draft of its answer is looked at first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from cbopt.control import Run
from cbopt.incumbent import Incumbent
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.problem.exact_costs import DOUBT
from cbopt.problem.objective import Objective
from cbopt.problem.rules import Capacity, Rules

P = TypeVar("P", bound=Problem)

_NEAR_MISS = 0.05  # of a limit; a finished answer seldom differs from its draft by more
# Shares of the time that remains: for the draft, and then for the relaxed problem. That gets nearly
# all of it if the draft obeys the rules, and half if the draft just misses them.
_DRAFT_SHARE, _OBEYING_SHARE, _NEAR_MISS_SHARE = 0.25, 0.9, 0.5


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method of `assign`, `locate` or `cluster`, as the steps that the driver chooses among.

    Attributes:
        relaxed: Solves a problem that has no rules, or only rules that forbid pairs of a matrix.
        incumbent: Makes an empty incumbent for the problem with its rules.
        draft: Given that incumbent, finds a quick answer to the relaxed problem.
        constrained: Improves that incumbent, given the best answer to the relaxed problem.
        resumed: Does what `relaxed` does, from the draft, where a draft is too dear to repeat.
        tries_relaxed: False where the relaxed problem would be the harder one to solve.
    """

    relaxed: Callable[[Any, Run], Incumbent[Any]]
    incumbent: Callable[[Any, Run], Incumbent[Any]]
    draft: Callable[[Any, Run], Incumbent[Any]]
    constrained: Callable[[Any, Any, Run], object]
    resumed: Callable[[Any, Run], Incumbent[Any]] | None = None
    tries_relaxed: bool = True

    def __call__(self, problem: Problem, run: Run) -> Incumbent[Any]:
        if _is_relaxed(problem):
            return self.relaxed(problem, run)
        incumbent = self.incumbent(problem, run)
        answer = self.draft(incumbent, run.for_subproblem().phase(_DRAFT_SHARE))
        incumbent.adopt(answer)
        if self.tries_relaxed and may_stand(answer, incumbent) and not run.stopped:
            obeyed = _is_matched(answer, incumbent)
            step = run.for_subproblem().phase(_OBEYING_SHARE if obeyed else _NEAR_MISS_SHARE)
            if self.resumed:
                answer = self.resumed(answer, step)
            else:
                answer = self.relaxed(without_rules(problem), step)
            incumbent.adopt(answer)
            # It stands unless its proof does not hold under the rules, or a near miss has left half
            # of the time unused.
            has_lost_proof = answer.closed and not incumbent.closed
            has_spare_time = run.timed and not obeyed
            if _is_matched(answer, incumbent) and not (has_lost_proof or has_spare_time):
                incumbent.remarks += answer.remarks
                return incumbent
        self.constrained(incumbent, answer, run)
        return incumbent


def without_rules(problem: P) -> P:
    """Service costs and shares go too, unless they are in a matrix, as forbidden pairs are."""
    changes: dict[str, Any] = {"service": None, "objective": Objective()}
    return replace(problem, rules=Rules(), **(changes if isinstance(problem, PointProblem) else {}))


def may_stand(draft: Incumbent[Any], incumbent: Incumbent[Any], roughness: float = 1.0) -> bool:
    """Whether the draft, which the incumbent has adopted, obeys the rules or nearly does.

    A rougher draft than usual may miss them by `roughness` times as much.
    """
    problem, rules, miss = incumbent.problem, incumbent.problem.rules, incumbent.nearest_miss
    if isinstance(problem, PointProblem) and not replace(problem, rules=Rules()).is_plain:
        return False
    if _is_matched(draft, incumbent):
        return True
    if miss is None or rules.needs_all_points or not rules.of(Capacity):
        return False
    one_point = problem.k / rules.scope.rows
    return bool(miss.size <= roughness * max(one_point, min(least_leeway(rules) / 2, _NEAR_MISS)))


def least_leeway(rules: Rules) -> float:
    """By what share the narrowest capacity lies from the mean demand; 1 if there is none."""
    return min((rule.leeway(rules.scope) for rule in rules.of(Capacity)), default=1.0)


def _is_relaxed(problem: Problem) -> bool:
    if isinstance(problem, MatrixProblem):
        return problem.rules.only_forbid_pairs
    return isinstance(problem, PointProblem) and problem.is_plain


def _is_matched(answer: Incumbent[Any], incumbent: Incumbent[Any]) -> bool:
    """Whether a solution that obeys the rules is as light as the relaxed problem's answer."""
    return incumbent.objective <= answer.objective * (1 + DOUBT)
