"""Recheck a result's lower bound, and the status that it draws from that."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cbopt.certificates.proof import Proof
from cbopt.problem.rules import Grouping
from cbopt.problem.rules.partners import Partners
from cbopt.result import Result
from cbopt.status import Status, StopReason
from cbopt.verification.bounds import proved_bound
from cbopt.verification.checker.instance import FlawError, Instance, heaviest_load, unit_of
from cbopt.verification.counting import shows_no_solution
from cbopt.verification.facts import Facts
from cbopt.verification.matrix_bounds import has_cover
from cbopt.verification.report import AGREEMENT, Check
from cbopt.verification.trees import ROUNDING, as_tree, flaw_in, statement

_TOLERANCE = 1e-6  # of `optimal`, where it has one
_MOST_EXACT_PAIRS = 5_000_000  # the exact checker takes some microseconds for each
_NO_PROOF_NEEDED = Proof(np.zeros(0, np.int32), np.zeros(0))  # since no load is below 0


class BoundAudit:
    """Attributes, once `checks` has run:

    rechecked: The bound that was proved here, up to the objective.
    exact_proof: The proof of `optimal` or `infeasible` that held with no rounding, if one did.
    exact_bound: The load below which that proof leaves no solution.
    tolerance: That of `optimal`. Costs with a unit allow none, whatever the result says.
    """

    def __init__(
        self,
        result: Result,
        facts: Facts,
        grouping: Grouping | None,
        objective: float,
        load: Fraction | None,
        noise: float,
    ) -> None:
        self.result, self.facts, self.grouping = result, facts, grouping
        self.objective, self.load, self.noise = objective, load, noise
        has_unit = load is not None and facts.allows_no_tolerance
        self.tolerance = 0.0 if has_unit or result.tolerance == 0 else _TOLERANCE
        self.is_claimed = result.status in (Status.OPTIMAL, Status.INFEASIBLE)
        self.exact_proof: Proof | None = None
        self.exact_bound: Fraction | float | None = (
            self._beyond_budget() if grouping is None else load
        )
        self.rechecked, self._has_flaw = 0.0, False

    @property
    def stated(self) -> float:
        """The lower bound that the result should state, if its certificate holds."""
        bound = self.result.certificate.best_bound
        is_beyond = self.objective == math.inf and bound > self.facts.max_load
        is_met = self.is_claimed and (self.result.tolerance == 0 or is_beyond)
        return self.objective if is_met else min(bound, self.objective)

    @property
    def is_proved(self) -> bool:
        return self.exact_proof is not None or self._is_met_by(self.rechecked)

    @property
    def is_whole(self) -> bool:
        """Whether all that the result claims was rechecked."""
        if self.is_claimed and not self.tolerance:
            return self.is_proved
        return self.result.lower_bound <= self.rechecked * (1 + AGREEMENT) + self.noise

    @property
    def caveat(self) -> str:
        return self.result.certificate.caveat or (
            "It is optimal only to within 1e-6, which leaves room for a lighter load; solve again."
            * (self.is_claimed and self.result.tolerance > self.tolerance)
        )

    def checks(self) -> Iterator[Check]:
        for check in self._checks():
            self._has_flaw |= not check.ok
            yield check
        if self.is_claimed and (self.grouping is None or not self.tolerance) and self.is_proved:
            self.rechecked = self.objective

    def status_check(self) -> Check:
        result, status = self.result, self.result.status
        if result.tolerance not in (0, _TOLERANCE):
            return Check("status", False, f"no search has a tolerance of {result.tolerance:g}")
        if result.tolerance:
            is_met = self.stated + self.noise >= self.objective * (1 - _TOLERANCE)
            is_met &= self.is_claimed or self.objective > self.noise
        elif self.is_claimed:  # a failed check has said what is wrong already
            is_met = self.is_proved or self._has_flaw or self._is_met_on_trust
        else:  # floats may hide whether the bound is met, and it is no fault to claim less
            is_met = result.lower_bound >= self.objective and self.is_proved
        by_bound = {
            True: (Status.FEASIBLE, Status.OPTIMAL),
            False: (Status.NO_SOLUTION, Status.INFEASIBLE),
        }
        if status != (earned := by_bound[self.objective < math.inf][bool(is_met)]):
            return Check("status", False, f"{earned}, not the stated {status}")
        if (result.stop_reason == StopReason.PROVED) != self.is_claimed:
            return Check("status", False, f"{status} does not go with {result.stop_reason}")
        return Check("status", True, f"{status}")

    def _checks(self) -> Iterator[Check]:
        facts, certificate = self.facts, self.result.certificate
        is_searched = certificate.search_bound > max(certificate.bound, 0)
        self.exact_proof = self._exact_proof()
        if self.exact_proof is not None:
            self.rechecked = self.objective
        if certificate.kind != "none" or certificate.bound != 0:
            is_known = certificate.proof is None and certificate.kind.endswith("knapsacks")
            is_known &= self.exact_proof not in (None, _NO_PROOF_NEEDED)  # by this very evidence
            is_known &= self.grouping is not None or self.exact_bound == math.inf
            proved = self.objective if is_known else proved_bound(facts, certificate)
            self.rechecked = max(self.rechecked, min(proved, self.objective))
            holds = proved >= certificate.bound * (1 - AGREEMENT) - 1e-300
            is_counted = holds and certificate.kind == "counting"
            detail = (is_counted and facts.problem.rules.obstacle()) or f"it proves {proved:.10g}"
            yield Check(f"certificate ({certificate.kind})", holds, detail)
        if not is_searched and certificate.proof is None:
            return
        if not certificate.search.strip() or facts.kind == "bicriteria":
            yield Check("search", False, "it states a bound that no named search gave")
        elif not certificate.search_bound <= self.objective * (1 + _TOLERANCE) + self.noise:
            yield Check("search", False, "its own solution is below the bound that it states")
        elif certificate.proof is not None:
            yield self._proof_check(certificate.proof, certificate.search_bound)
        elif certificate.search_bound == math.inf:
            yield from self._infeasibility_checks()

    def _beyond_budget(self) -> Fraction | float:
        """What an exact proof of `infeasible` must reach: a bound above `max_load`, or else inf."""
        facts, certificate, most = self.facts, self.result.certificate, self.facts.max_load
        if most == math.inf or certificate.best_bound == math.inf:
            return math.inf
        if (certificate.exact_bound or 0) > most:
            return certificate.exact_bound or math.inf
        if facts.kind in ("assign", "locate") and facts.unit:
            return (Fraction(most) // facts.unit + 1) * facts.unit
        return math.inf

    def _exact_proof(self) -> Proof | None:
        """Try the stronger of the certificate's two parts against the exact objective."""
        facts, certificate = self.facts, self.result.certificate
        load = self.exact_bound
        is_small = facts.is_held and math.prod(facts.shape) <= _MOST_EXACT_PAIRS
        if not (self.is_claimed and facts.has_rational_loads and is_small) or load is None:
            return None
        if 0 < load < math.inf and self.tolerance:
            return None
        if self.grouping is not None:
            labels, columns, _ = self.grouping
            try:  # the rules must hold with no slack too
                stated = Instance(statement(facts))
                if heaviest_load(stated, columns.tolist(), columns[labels].tolist()) != load:
                    return None
            except FlawError:
                return None
        if load == 0:
            return _NO_PROOF_NEEDED
        is_level = certificate.search_bound >= certificate.bound * (1 - AGREEMENT)
        proof = certificate.proof if certificate.proof and is_level else as_tree(certificate)
        return None if proof is None or flaw_in(proof, facts, load) else proof

    def _proof_check(self, proof: Proof, bound: float) -> Check:
        exact = self.result.certificate.exact_bound
        if exact and not math.isclose(exact, bound, rel_tol=1e-15):
            return Check("proof", False, "its exact bound is not the one that it states")
        if proof is not self.exact_proof or (self.exact_bound or 0) < bound * (1 - AGREEMENT):
            if flaw := flaw_in(proof, self.facts, exact or bound):
                return Check("proof", False, flaw)
            self.rechecked = max(self.rechecked, min(bound * (1 - ROUNDING), self.objective))
        claim = f"nothing is lighter than {bound:.10g}" if bound < math.inf else "nothing is left"
        return Check("proof", True, f"its leaves cover every case and are closed, so {claim}")

    def _infeasibility_checks(self) -> Iterator[Check]:
        facts = self.facts
        # Only a choice of sites, or a rule, can leave no solution.
        is_solvable = has_cover(facts) if facts.kind == "locate" else True
        if is_counted := shows_no_solution(facts):
            is_solvable = False
        elif is_solvable and facts.rules:
            ties_rows = facts.bands or facts.of(Partners) or facts.most_moves is not None
            only_forbids = not (facts.has_points or ties_rows or facts.neighbours is not None)
            is_solvable = only_forbids or None
        if is_solvable:
            yield Check("infeasibility", False, "this problem has a solution")
        elif is_solvable is not None:
            self.rechecked = math.inf
            reason = is_counted and facts.problem.rules.obstacle()
            yield Check("infeasibility", True, reason or f"no {facts.k} sites serve every client")

    @property
    def _is_met_on_trust(self) -> bool:
        certificate = self.result.certificate
        is_stated = certificate.search_bound >= self.objective * (1 - AGREEMENT)
        return certificate.proof is None and (
            is_stated or self._is_met_by(certificate.search_bound)
        )

    def _is_met_by(self, bound: float) -> bool:
        """Whether this bound, as found in floats, proves the solution optimal; or without one, that
        nothing keeps within `max_load`."""
        facts, most = self.facts, self.facts.max_load
        if bound == math.inf or self.objective == most == math.inf:
            return bound == math.inf
        if self.objective == math.inf:
            if self.tolerance or not facts.has_rational_loads:
                return bool(bound > most)
            return not _may_have_load(facts, bound, Fraction(most), or_equal=True)
        if self.tolerance:
            return bound + self.noise >= self.objective * (1 - _TOLERANCE)
        if not self.load:
            return self.load == 0
        return not _may_have_load(facts, bound, self.load, or_equal=False)


def _may_have_load(facts: Facts, bound: float, top: Fraction, *, or_equal: bool) -> bool:
    """Whether some load over its share could lie between this bound from floats and `top`.

    A column's load is a whole number of some unit. A cluster's is that, divided by its mass in the
    weights' unit. So there are gaps between the loads that can occur.
    """
    least = max(bound, 0) * (1 - 1e-11)
    if facts.has_points:
        # The root of a load is a norm of the points, which floats have each moved a little.
        weight = facts.weights.sum() * facts.points.shape[1] / facts.shares().min()
        least = max(least**0.5 - 2.0**-53 * abs(facts.points).max() * weight**0.5, 0) ** 2
    if (low := Fraction(least)) > top:
        return False
    if facts.has_points:
        stated = statement(facts)
        length, grain = unit_of(x for it in stated["rows"] for x in it), unit_of(stated["weights"])
        unit = unit_of([grain * length**2, *stated["service"]])
        units = {unit / share for share in facts.exact_shares}
        mass = max(int(sum(stated["weights"]) / grain), 1)
    elif facts.unit:
        units, mass = {facts.unit}, 1
    else:
        return True
    # If any such number is in the range, then the one nearest to its middle is.
    nearest = (((low + top) / 2 / unit).limit_denominator(mass) * unit for unit in units)
    return any(low <= load < top or (load == top and (or_equal or low == 0)) for load in nearest)
