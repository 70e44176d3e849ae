"""The factor that `bicriteria` claims for its certified black box."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import InputError
from cbopt.problem.validation import as_indices
from cbopt.result import Result
from cbopt.verification.facts import Facts
from cbopt.verification.optimality import AGREEMENT
from cbopt.verification.report import Check

_ROUNDING = 2e-13  # of the sizes of a sum's terms


def factor_checks(result: Result, facts: Facts, objective: float) -> Iterator[Check]:
    """The stored centres' total is within alpha^p of any k points' total, and the objective within
    the factor of their heaviest load, which is at least a k-th of that total."""
    details, stated = result.details, result.parameters
    if stated.get("black_box") != "certified" and "alpha_evidence" not in details:
        return
    evidence, k, p = details["alpha_evidence"], stated["k"], stated["p"]
    costs = _pair_costs(facts, p)
    sites = as_indices(evidence["sites"], len(costs), "the black box's sites")
    total, least = costs[:, sites].min(axis=1).sum(), _least_total(costs, k, evidence)
    is_stated = len(sites) <= k and math.isclose(
        total, details["black_box_total"], rel_tol=AGREEMENT
    )
    yield Check("black box", is_stated, f"its {len(sites)} centres cost {total:.10g} in total")
    alpha, factor, allowed = details["alpha"], details["factor"], least * (1 + AGREEMENT)
    if alpha is not None:
        detail = f"{alpha:.6g}; no {k} of the points cost less than {least:.10g} in total"
        yield Check("alpha", bool(alpha >= 1 and total <= alpha**p * allowed), detail)
    if factor is not None:
        detail = f"at most {factor:.6g} x the optimum for {k} centres among the points"
        lemma = 2 * (1 + stated["xi"]) / stated["eps"] * alpha**p
        holds = math.isclose(factor, lemma, rel_tol=AGREEMENT) and objective <= factor * allowed / k
        yield Check("factor", bool(holds), detail)
    if (bound := details["k_lower_bound"]) is not None:
        detail = f"{bound:.10g} for {k} clusters"
        yield Check("k_lower_bound", bool(bound * _freedom(facts) <= allowed / k), detail)


def _pair_costs(facts: Facts, p: float) -> Floats:
    if not facts.has_points:
        return np.asarray(facts.problem.table**p)
    return np.array([facts.distances(facts.points, point) for point in facts.points]) ** p


def _least_total(costs: Floats, k: int, evidence: Any) -> float:
    """The least bound at any leaf of the tree, whose cases cover every choice of k points.

    At a leaf, a point pays at least its price, less what each centre undercuts that price by.
    """
    cases: list[tuple[list[int], list[int]]] = [([], [])]  # points that are centres, and are not
    leaves, least = list(np.array(evidence["prices"], float))[::-1], math.inf
    for branch in evidence["branches"]:
        taken, barred = cases.pop()
        if branch != -1:
            (point,) = as_indices([branch], len(costs), "a branch").tolist()
            cases += [(taken, [*barred, point]), ([*taken, point], barred)]
            continue
        if (prices := leaves.pop()).shape != (len(costs),) or not np.isfinite(prices).all():
            raise InputError("a leaf of its black box's proof needs a finite price for each point")
        undercuts = (prices[:, None] - costs).clip(min=0).sum(axis=0)
        others = -np.sort(-np.delete(undercuts, taken + barred))
        refund = undercuts[list(set(taken))].sum() + others[: max(k - len(set(taken)), 0)].sum()
        bound = prices.sum() - refund - _ROUNDING * (abs(prices).sum() + refund)
        least = min(least, bound if bound > 0 else 0.0)
    if cases:
        raise InputError("its black box's proof leaves a case open")
    return least


def _freedom(facts: Facts) -> float:
    """How many times less a cluster can cost at a free centre than at its best member."""
    if not facts.has_points:
        return 1.0
    return 2.0 if facts.p <= 1 or (facts.p == 2 and not facts.radius) else float(2**facts.p)
