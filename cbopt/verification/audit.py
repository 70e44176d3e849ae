"""Recheck a result as a claim from a stranger: only the data is believed."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.problem import PointProblem
from cbopt.problem.costs import Distances, costs_of
from cbopt.problem.maps import is_map
from cbopt.problem.rules import Grouping, listed
from cbopt.problem.validation import as_indices, as_numbers, counting_in_full, is_sparse
from cbopt.result import Result
from cbopt.verification.black_box import factor_checks
from cbopt.verification.checker.instance import Instance
from cbopt.verification.claim import Given, Stated, has_fingerprint, is_solved_data, stated_problem
from cbopt.verification.facts import Facts
from cbopt.verification.optimality import BoundAudit
from cbopt.verification.plans import budget_checks, count_checks, left_unchecked, slack_checks
from cbopt.verification.report import AGREEMENT, Check, Report
from cbopt.verification.rules import (
    agreement,
    exact_rule_checks,
    has_same_rules,
    rule_checks,
    usage_checks,
)
from cbopt.verification.solutions import GLOBE_BLUR, Loads, exact_loads, exact_objective, loads_of
from cbopt.verification.trees import statement

_MALFORMED = (InputError, KeyError, ValueError, TypeError, IndexError, OverflowError)


class Audit:
    """After it, `facts` is the problem that was checked, and `bounds` what was proved of it."""

    def __init__(self, result: Result, data: Any, given: Given) -> None:
        self.result, self.description, self.objective = result, "", math.nan
        self.facts: Facts
        self.bounds: BoundAudit | None = None
        self._has_exact_rules = True  # whether the caller's own rules hold with no slack too
        self._one_fewer: Report | None = None
        checks = list[Check]()
        with counting_in_full():
            if isinstance(data, Distances) or is_sparse(data):
                costs_of(data)
            elif not is_map(data):
                as_numbers(data, "data", keep_float32=True)  # the caller's fault, not the result's
            listed(given.rules)  # and so is this
            try:
                checks.extend(self._checks(stated_problem(result, data, given), given))
                if result.one_fewer is not None:
                    checks.append(self._one_fewer_check(result.one_fewer, data, given))
            except _MALFORMED as error:
                detail = f"the result does not fit this data: {error}"
                checks.append(Check("structure", False, detail))
        self.report = self._report(tuple(checks))

    def _report(self, checks: tuple[Check, ...]) -> Report:
        result, bounds, is_sound = self.result, self.bounds, all(check.ok for check in checks)
        if bounds is None:
            return Report(checks, self.objective, 0.0, 0.0, problem=self.description)
        is_whole = bounds.is_whole or not is_sound
        return Report(
            checks,
            self.objective,
            result.lower_bound if is_sound else bounds.rechecked,
            bounds.rechecked,
            "" if is_whole else result.certificate.search or "its tolerance",
            problem=self.description,
            proved=is_sound and bounds.is_proved,
            caveat="" if is_whole else bounds.caveat,
            exact=is_sound and self._has_exact_rules and bounds.exact_proof is not None,
            tolerance=bounds.tolerance,
            unchecked=tuple(left_unchecked(result, bounds.rechecked)) if is_sound else (),
            one_fewer=self._one_fewer,
        )

    def _checks(self, stated: Stated, given: Given) -> Iterator[Check]:
        result, problem, self.description = self.result, stated.problem, stated.description
        is_exact = result.parameters.get("method") == "exact" or isinstance(problem, PointProblem)
        is_exact &= result.tolerance == 0
        facts = self.facts = Facts(problem, problem.rules.each, is_exact)
        if result.fingerprint is not None:
            same = is_solved_data(problem, result.fingerprint)
            yield Check(
                "data", same, "it is the data that was solved" if same else "this is other data"
            )
        if fault := self._weights_fault(stated.weights, is_given=given.weights is not None):
            yield Check("weights", False, fault)
        if isinstance(problem, PointProblem) and not self._has_service(problem):
            yield Check("service", False, "these are not the service costs that were solved")
        if stated.given_rules is not None:
            closeness = 0.0 if is_exact else 1e-10 if result.tolerance else 1e-13
            yield agreement(problem.rules, stated.given_rules, closeness)
        grouping, noise, load = None, 0.0, None
        if len(result.loads):
            grouping = self._grouping(stated)
            loads = self._loads(grouping)
            scaled, noises = np.divide(loads, facts.shares(grouping.columns))
            self.objective, noise = float(scaled.max()), float(noises.max())
            yield from self._solution_checks(stated, grouping, loads)
            load = self._exact_load(grouping, scaled)
            judged = load if facts.is_exact and load else self.objective
            yield from budget_checks(facts, judged, noise)
            yield from slack_checks(result, facts, self.objective, noise)
        elif len(result.labels) or result.usage:
            raise InputError("it has labels or usage, and no loads")
        else:
            self.objective = math.inf
        yield _compared("objective", result.objective, self.objective, self.objective, noise)
        yield from factor_checks(result, facts, self.objective)
        if load is not None and not result.tolerance:  # floats may lose only what a sum does
            stated_loads = [result.objective, *[result.lower_bound] * (result.status == "optimal")]
            if not np.allclose(stated_loads, float(load), 4e-16 * (facts.count + 1), 1e-300):
                yield Check("exact objective", False, "it is not the objective that is stated")
        if result.exact_objective is not None and result.exact_objective != load:
            yield Check("exact objective", False, "it is not the heaviest load of these labels")
        self.bounds = bounds = BoundAudit(result, facts, grouping, self.objective, load, noise)
        yield from bounds.checks()
        yield _compared("lower bound", result.lower_bound, bounds.stated, bounds.stated, noise)
        yield bounds.status_check()
        if bounds.exact_proof is not None and stated.given_rules is not None:
            strictly = [agreement(problem.rules, stated.given_rules, 0.0)]
            strictly += exact_rule_checks(facts, stated.given_rules, grouping) if grouping else ()
            self._has_exact_rules = all(check.ok for check in strictly)

    def _one_fewer_check(self, fewer: Result, data: Any, given: Given) -> Check:
        """It is a result of its own, which must be for the same problem and have no solution."""
        result, facts, name = self.result, self.facts, "one group fewer"
        if len(fewer.loads) or fewer.one_fewer is not None:
            return Check(name, False, "it has a solution, so the groups are not the fewest")
        audit = Audit(fewer, data, given._replace(rules=None))
        self._one_fewer = report = audit.report
        if failed := [check for check in report.checks if not check.ok]:
            return Check(name, False, f"its {failed[0].name} fails: {failed[0].detail}")
        if fewer.problem != result.problem or not _is_one_fewer(audit.facts, facts):
            return Check(name, False, f"it is not this problem with k = {facts.k - 1}")
        if fewer.status != "infeasible":
            return Check(name, True, "none was found, but one may exist")
        trusted = f"impossible by {report.search}, which was not rechecked"
        return Check(name, True, "proved impossible" if report.proved else trusted)

    def _weights_fault(self, used: Floats | None, *, is_given: bool) -> str:
        stored, digest = self.result.weights, self.result.details.get("weights_fingerprint")
        if used is None:
            return "a cost matrix already holds its weights; pass none" if is_given else ""
        if stored is not None and not (
            stored.shape == used.shape and np.allclose(stored, used, 1e-12, 0)
        ):
            return "the result was solved with other weights than these"
        if digest is not None:
            is_same = has_fingerprint(used[:, None], digest)
            return "" if is_same else "these are not the weights that were solved"
        return "" if is_given or used.any() else "all are 0; pass the true ones as weights="

    def _has_service(self, problem: PointProblem) -> bool:
        digest = self.result.details.get("service_fingerprint")
        if problem.service is None or digest is None:
            return digest is None
        return has_fingerprint(np.reshape(problem.service, (-1, 1)), digest)

    def _solution_checks(self, stated: Stated, grouping: Grouping, loads: Loads) -> Iterator[Check]:
        result, facts, (values, noise) = self.result, self.facts, loads
        detail = f"{facts.count:,} rows in {len(values)} groups"
        yield Check("labels", self.objective < math.inf, detail)
        with np.errstate(invalid="ignore"):
            at = np.argmax(abs(values - result.loads) - noise)
        check = _compared("loads", result.loads[at], values[at], values.max(), noise[at])
        detail = "each as stated" if check.ok else f"group {at} has {check.detail}"
        yield check._replace(detail=detail)
        if (values > result.details.get("cap", math.inf) * (1 + AGREEMENT) + noise).any():
            yield Check("cap", False, "a load is above the stated cap")
        rules = stated.problem.rules if stated.given_rules is None else stated.given_rules
        judge = exact_rule_checks if facts.is_exact and facts.has_rational_loads else rule_checks
        yield from judge(facts, rules, grouping)
        yield from usage_checks(result, facts, grouping)
        yield from count_checks(result, facts, grouping)

    def _grouping(self, stated: Stated) -> Grouping:
        result, facts, groups = self.result, self.facts, len(self.result.loads)
        labels = as_indices(result.labels, groups, "labels")
        if len(labels) != facts.count:
            raise InputError(f"there are {len(labels):,} labels for {facts.count:,} rows")
        if not np.array_equal(result.sizes, np.bincount(labels, minlength=groups)):
            raise InputError("its sizes are not those of its labels")
        places, most = result.centers if facts.has_points else result.sites, stated.most_groups
        if groups > most or places is None or len(places) != groups or result.loads.ndim > 1:
            raise InputError(f"there must be at most {most} groups, each with one centre")
        if isinstance(problem := stated.problem, PointProblem):
            coordinates = problem.geometry.checked(places, "centers")
            if coordinates.shape[1] != problem.table.shape[1]:
                raise InputError("its centres and the points differ in dimension")
            centers = facts.placed(coordinates)
            if result.sites is not None:
                at_sites = facts.points[as_indices(result.sites, len(labels), "sites")]
                if not np.allclose(at_sites, centers, 1e-9, GLOBE_BLUR * bool(facts.radius)):
                    raise InputError("its centres are not at its sites")
            return Grouping(labels, np.arange(groups), centers)
        sites = as_indices(places, facts.width, "sites")
        is_shared = len(set(sites)) < groups and facts.kind != "bicriteria"
        if is_shared or not set(stated.problem.parameters.get("fixed", ())) <= set(sites):
            raise InputError("a site is used twice, or a fixed site is closed")
        return Grouping(labels, sites)

    def _loads(self, grouping: Grouping) -> Loads:
        """An exact result is measured at the true means, of which its centres are a rounding."""
        facts, (labels, groups, centers) = self.facts, grouping
        if not (facts.is_exact and facts.is_of_means):
            return loads_of(facts, grouping)
        instance = Instance(statement(facts))
        for group in np.unique(labels):
            mean = np.array(instance.center(np.flatnonzero(labels == group).tolist()), float)
            if centers is None or not np.allclose(centers[group], mean, 1e-12, 0):
                raise InputError(f"the centre of cluster {group} is not its mean")
        loads = exact_loads(facts, grouping, groups, is_bounded=False)
        return Loads(np.array(loads, float), np.zeros(len(loads)))

    def _exact_load(self, grouping: Grouping, loads: Floats) -> Fraction | None:
        """The objective, where the result states it exactly or is judged with no tolerance."""
        result, facts = self.result, self.facts
        if not facts.has_rational_loads or self.objective == math.inf:
            return None
        is_judged = facts.allows_no_tolerance or result.tolerance == 0
        if not is_judged and result.exact_objective is None:
            return None
        heaviest = np.flatnonzero(loads >= self.objective * (1 - AGREEMENT) - 1e-300)
        is_bounded = not (facts.is_exact or (is_judged and not facts.has_points))
        load = exact_objective(facts, grouping, heaviest, is_bounded=is_bounded)
        # If a centre is not its mean, then a cluster that was not measured may be the heaviest.
        return load if load >= self.objective * (1 - AGREEMENT / 2) - 1e-300 else None


def _is_one_fewer(fewer: Facts, facts: Facts) -> bool:
    def inputs(each: Facts) -> list[Any]:
        problem = each.problem
        # Costs that are not held are the caller's as they stand, so they cannot differ.
        costs = each.given if each.is_held else each.shape
        numbers = problem.as_given if isinstance(problem, PointProblem) else [costs]
        return [*numbers, problem.objective.shares, problem.objective.max_load]

    return (
        fewer.problem.parameters == {**facts.problem.parameters, "k": facts.k - 1}
        and all(map(np.array_equal, inputs(fewer), inputs(facts)))
        and has_same_rules(fewer, facts)
    )


def _compared(name: str, stated: float, found: float, scale: float, noise: float) -> Check:
    slack = AGREEMENT * (scale if math.isfinite(scale) else 0) + noise
    agree = stated == found or abs(float(stated) - float(found)) <= slack
    detail = f"{found:.10g}" + ("" if agree else f", not the stated {stated:.10g}")
    return Check(name, bool(agree), detail)
