"""Recheck a result as a claim from a stranger: only the data is believed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cbopt.arrays import Floats, column_loads
from cbopt.certificates.proof import Proof
from cbopt.certificates.sites import can_cover
from cbopt.errors import InputError
from cbopt.problem import MatrixProblem, PointProblem, Problem
from cbopt.problem.maps import is_map
from cbopt.problem.rules import Grouping, listed
from cbopt.problem.validation import as_indices, as_numbers
from cbopt.result import Result, in_solved_order
from cbopt.status import TOLERANCE, Status, StopReason, bound_meets, earned_status
from cbopt.verification.bounds import proved_bound
from cbopt.verification.claim import Given, Stated, has_fingerprint, stated_problem
from cbopt.verification.report import Check, Report
from cbopt.verification.rules import agreement, rule_checks, usage_checks
from cbopt.verification.trees import flaw_in

_AGREEMENT = 1e-9
_CENTER_PRECISION_KM = 1e-9  # lost when a centre is written as latitude and longitude
_MALFORMED = (InputError, KeyError, ValueError, TypeError, IndexError, OverflowError)


def recheck(result: Result, data: Any, given: Given, *, strict: bool) -> Report:
    if not is_map(data):
        as_numbers(data, "data", keep_float32=True)  # the caller's fault, and not the result's
    listed(given.rules)  # and so is this
    audit, checks = _Audit(result), list[Check]()
    try:
        checks.extend(audit.checks(in_solved_order(data, result), given))
    except _MALFORMED as error:
        checks.append(Check("structure", False, f"the result does not fit this data: {error}"))
    is_sound = all(check.ok for check in checks)
    lower_bound = result.lower_bound if is_sound else audit.bound
    is_whole = lower_bound <= audit.bound * (1 + _AGREEMENT) + audit.noise
    is_proved = is_sound and bound_meets(audit.objective, audit.bound + audit.noise)
    search = "" if is_whole else result.certificate.search
    report = Report(
        tuple(checks),
        audit.objective,
        lower_bound,
        audit.bound,
        search,
        problem=audit.description,
        proved=is_proved,
        caveat="" if is_whole else result.certificate.caveat,
    )
    return report.strictly() if strict else report


class _Audit:
    def __init__(self, result: Result) -> None:
        self.result, self.description = result, ""
        self.objective, self.bound = math.nan, 0.0
        self.noise = 0.0  # how far rounded centres can move a load

    def checks(self, data: Any, given: Given) -> Iterator[Check]:
        result, stated = self.result, stated_problem(self.result, data, given)
        problem, self.description = stated.problem, stated.description
        if result.fingerprint is not None:
            same = has_fingerprint(problem.table, result.fingerprint)
            yield Check(
                "data", same, "it is the data that was solved" if same else "this is other data"
            )
        if fault := self._weights_fault(stated.weights, is_given=given.weights is not None):
            yield Check("weights", False, fault)
        if isinstance(problem, PointProblem) and not self._has_service(problem):
            yield Check("service", False, "these are not the service costs that were solved")
        if stated.given_rules is not None:
            yield agreement(problem.rules, stated.given_rules)
        yield from self._solution_checks(stated)
        yield self._compare("objective", result.objective, self.objective, self.objective)
        yield from self._bound_checks(problem)
        supported = min(result.certificate.best_bound, self.objective)
        yield self._compare("lower bound", result.lower_bound, supported, supported)
        yield self._status_check(earned_status(self.objective, supported))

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

    def _solution_checks(self, stated: Stated) -> Iterator[Check]:
        result = self.result
        if len(result.loads) == 0:
            self.objective = math.inf
            if len(result.labels) or result.usage:
                raise InputError("it has labels or usage, and no loads")
            return
        (loads, grouping), rows = self._measured(stated), len(stated.problem.table)
        self.objective = float(loads.max())
        yield Check("labels", self.objective < math.inf, f"{rows:,} rows in {len(loads)} groups")
        with np.errstate(invalid="ignore"):
            worst = np.argmax(abs(loads - result.loads))
        check = self._compare("loads", result.loads[worst], loads[worst], self.objective)
        detail = "each as stated" if check.ok else f"group {worst} has {check.detail}"
        yield check._replace(detail=detail)
        if self.objective > result.details.get("cap", math.inf) * (1 + _AGREEMENT) + self.noise:
            yield Check("cap", False, "a load is above the stated cap")
        rules = stated.problem.rules
        yield from rule_checks(
            rules if stated.given_rules is None else stated.given_rules, grouping
        )
        blur = _CENTER_PRECISION_KM if result.parameters.get("metric") == "haversine" else 0.0
        yield from usage_checks(result, rules.usage(grouping), blur)

    def _measured(self, stated: Stated) -> tuple[Floats, Grouping]:
        result, problem, groups = self.result, stated.problem, len(self.result.loads)
        labels = as_indices(result.labels, groups, "labels")
        if len(labels) != len(problem.table):
            raise InputError(f"there are {len(labels):,} labels for {len(problem.table):,} rows")
        if not np.array_equal(result.sizes, np.bincount(labels, minlength=groups)):
            raise InputError("its sizes are not those of its labels")
        places = result.sites if isinstance(problem, MatrixProblem) else result.centers
        if (
            groups > stated.most_groups
            or places is None
            or len(places) != groups
            or result.loads.ndim > 1
        ):
            raise InputError(
                f"there must be at most {stated.most_groups} groups, each with one centre"
            )
        if isinstance(problem, PointProblem):
            geometry, centers = problem.geometry, problem.geometry.embed(places, "centers")
            if centers.shape[1] != problem.parts.dimension:
                raise InputError("its centres and the points differ in dimension")
            if result.sites is not None:
                at_sites = problem.points[as_indices(result.sites, len(labels), "sites")]
                if not np.allclose(
                    at_sites, centers, 1e-9, _CENTER_PRECISION_KM * bool(geometry.radius)
                ):
                    raise InputError("its centres are not at its sites")
            if geometry.radius:
                self.noise = problem.weights.sum() * _CENTER_PRECISION_KM**geometry.p
            return problem.loads(labels, centers), Grouping(labels, np.arange(groups), centers)
        assert isinstance(problem, MatrixProblem)
        sites = as_indices(places, problem.costs.shape[1], "sites")
        if problem.kind == "bicriteria":  # its clusters may share a centre
            return column_loads(problem.costs[:, sites], labels), Grouping(labels, sites)
        fixed = problem.rules.scope.fixed if problem.rules else problem.fixed  # pins aside
        if len(set(sites)) < groups or not set(fixed) <= set(sites):
            raise InputError("a site is used twice, or a fixed site is closed")
        # From the data's own costs, so that a broken rule is reported as that.
        return column_loads(problem.table, sites[labels])[sites], Grouping(labels, sites)

    def _bound_checks(self, problem: Problem) -> Iterator[Check]:
        certificate = self.result.certificate
        proved = proved_bound(problem, certificate)
        self.bound = min(proved, self.objective)
        if certificate.kind != "none" or certificate.bound != 0:
            holds = proved >= certificate.bound * (1 - _AGREEMENT)
            reason = problem.rules.obstacle() if certificate.kind == "counting" else ""
            detail = reason or f"it proves {proved:.10g}"
            yield Check(f"certificate ({certificate.kind})", holds, detail)
        if certificate.search_bound <= max(certificate.bound, 0):
            return
        if not certificate.search.strip() or problem.kind == "bicriteria":
            yield Check("search", False, "it states a bound that no named search gave")
        elif not certificate.search_bound <= self.objective * (1 + TOLERANCE) + self.noise:
            yield Check("search", False, "its own solution is below the bound that it states")
        elif certificate.proof is not None:
            yield self._proof_check(problem, certificate.proof, certificate.search_bound)
        elif certificate.search_bound == math.inf:
            yield from self._infeasibility_checks(problem)

    def _proof_check(self, problem: Problem, proof: Proof, bound: float) -> Check:
        if flaw := flaw_in(proof, problem, bound):
            return Check("proof", False, flaw)
        self.bound = min(bound, self.objective)
        claim = f"nothing is lighter than {bound:.10g}" if bound < math.inf else "nothing is left"
        return Check("proof", True, f"its leaves cover every case and are closed, so {claim}")

    def _infeasibility_checks(self, problem: Problem) -> Iterator[Check]:
        is_solvable: bool | None = True  # only a choice of sites, or a rule, can fail
        if isinstance(problem, MatrixProblem) and problem.kind == "locate":
            is_solvable = can_cover(np.isfinite(problem.costs), problem.k, problem.fixed.tolist())
        if problem.rules.obstacle():
            is_solvable = False
        elif is_solvable and not problem.rules.only_forbid_pairs:
            is_solvable = None
        if is_solvable:
            yield Check("infeasibility", False, "this problem has a solution")
        elif is_solvable is not None:
            self.bound = math.inf
            yield Check(
                "infeasibility",
                True,
                problem.rules.obstacle() or f"no {problem.k} sites serve every client",
            )

    def _status_check(self, earned: Status) -> Check:
        status, is_solved = self.result.status, (Status.OPTIMAL, Status.FEASIBLE)
        if status != earned and not (self.objective <= self.noise and status in is_solved):
            return Check("status", False, f"{earned}, not the stated {status}")
        if (self.result.stop_reason == StopReason.PROVED) != (
            status in (Status.OPTIMAL, Status.INFEASIBLE)
        ):
            return Check("status", False, f"{status} does not go with {self.result.stop_reason}")
        return Check("status", True, f"{status}")

    def _compare(self, name: str, stated: float, found: float, scale: float) -> Check:
        slack = _AGREEMENT * (scale if math.isfinite(scale) else 0) + self.noise
        agree = stated == found or abs(float(stated) - float(found)) <= slack
        detail = f"{found:.10g}" + ("" if agree else f", not the stated {stated:.10g}")
        return Check(name, bool(agree), detail)
