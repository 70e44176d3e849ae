"""The LP under capacities. Its dual prices prove the bound, and guide the search."""

from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.assignment.search.groups import MachineGroups
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import PricedMoves, capacity_bound
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.problem import MatrixProblem
from cbopt.search.choices import LOAD
from cbopt.search.descent import descend, stiffness_for
from cbopt.search.groups import Groups
from cbopt.search.relaxation import lp_prices
from cbopt.search.wrappers import Realigned

_DESCENT_ROUNDS = 20
_CORE_JOBS_PER_MACHINE = 40
_CORE_LP_PAIRS = 60_000
_LEAST_MULTIPLIER = 1e-6  # above 0, so that multiplier x inf stays inf


def relax_under_rules(problem: MatrixProblem, unit: float, run: Run) -> tuple[Groups, Certificate]:
    """Groups at about the LP's prices, and what those prove. The LP has the capacities and the
    limit on moves, but knows nothing of neighbours or partners."""
    rules, machines = problem.rules, MachineGroups(problem, unit)
    groups: Groups = machines
    if rules.moves and rules.limits_moves:
        groups = Realigned(machines, rules.moves, rules.scope)
    restricted = groups
    if not machines.is_small:
        stiffnesses = np.full(_DESCENT_ROUNDS, stiffness_for(groups))
        descend(groups, stiffnesses, run.rng(10), run, _LEAST_MULTIPLIER)
        restricted = groups.core(_CORE_JOBS_PER_MACHINE)
    certificate = _certificate(problem, groups.prices, unit)
    is_in_reach = 0 < restricted.choices.groups.size <= _CORE_LP_PAIRS and not run.stopped
    if is_in_reach and (duals := lp_prices(restricted, run)) is not None:
        better = _certificate(problem, duals, unit)
        if better.bound >= certificate.bound and duals[:, LOAD].any():
            groups.prices[:] = duals / duals[:, LOAD].mean()
            groups.prices[:, LOAD] = np.maximum(groups.prices[:, LOAD], _LEAST_MULTIPLIER)
            if (
                machines.is_small
            ):  # a label of -1 sends each job to its best machine at these prices
                groups.labels[:] = -1
        certificate = certificate.merged(better)
    return groups, certificate


def _certificate(problem: MatrixProblem, prices: Floats, unit: float) -> Certificate:
    limits, rules = problem.limits, problem.rules
    multipliers, duals = prices[:, LOAD].copy(), prices[:, 1 : 1 + limits.width].copy()
    evidence: dict[str, Any] = {"weights": multipliers, "tolls": duals}
    moving = None
    if rules.moves and rules.moves.at_most is not None:
        evidence["move_price"] = price = max(float(prices[0, -1]), 0.0)
        moving = PricedMoves(rules.moves.homes(rules.scope), rules.moves.at_most, price)
    bound = capacity_bound(problem.costs, limits, multipliers, duals, moving)
    return Certificate("tolls", rounded_up(bound, unit), evidence)
