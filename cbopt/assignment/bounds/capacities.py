"""The LP under capacities. Its dual prices prove the bound, and guide the search."""

from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.arrays import Floats, without_negligible
from cbopt.assignment.bounds.relaxation import solve_for_duals
from cbopt.assignment.search.groups import MachineGroups
from cbopt.certificates import Certificate
from cbopt.certificates.capacities import PricedMoves, capacity_bound
from cbopt.certificates.schedules import rounded_up
from cbopt.control import Run
from cbopt.modeling import Model
from cbopt.problem import MatrixProblem
from cbopt.search.choices import LOAD, LOWER, POOLED, UPPER
from cbopt.search.descent import descend, stiffness_for
from cbopt.search.groups import Groups
from cbopt.search.wrappers import Realigned
from cbopt.status import Status

_DESCENT_ROUNDS = 20
_CORE_JOBS_PER_MACHINE = 40
_CORE_LP_PAIRS = 60_000
_DEAREST = 1e8  # times the heaviest load: a dearer pair would wreck the LP's scaling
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
    if is_in_reach and (duals := _dual_prices(restricted, run)) is not None:
        better = _certificate(problem, duals, unit)
        if better.bound >= certificate.bound and duals[:, LOAD].any():
            groups.prices[:] = duals / duals[:, LOAD].mean()
            groups.prices[:, LOAD] = np.maximum(groups.prices[:, LOAD], _LEAST_MULTIPLIER)
            groups.labels[:] = -1 if machines.is_small else groups.labels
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


def _dual_prices(groups: Groups, run: Run) -> Floats | None:
    """Of the LP over the choices. If it has no solution they show why, with multipliers of 0."""
    groups.list_choices()
    choices, heaviest = groups.choices, groups.totals[:, LOAD].max()
    jobs, places = np.nonzero(choices.regrets < np.inf)
    amounts = np.zeros((len(groups.labels), *groups.prices.shape))
    amounts[:, :, LOAD] = np.inf
    amounts[jobs, choices.groups[jobs, places]] = choices.amounts[jobs, places]
    costs = amounts[:, :, LOAD]
    model = formulations.makespan(
        without_negligible(
            np.where(costs <= (_DEAREST * heaviest or np.inf), costs, np.inf), heaviest
        ),
        initial_loads=without_negligible(groups.outside[:, LOAD], heaviest),
    )
    _add_limits(model, groups, amounts, 0.0)
    solution, prices = solve_for_duals(model, run), np.zeros_like(groups.prices)
    if solution.status is Status.OPTIMAL:
        prices[:, LOAD] = np.maximum(-solution.dual("load"), 0.0)
    elif solution.status is Status.INFEASIBLE:
        model = Model("least excess")
        x, excess = model.binary("x", costs.shape, mask=costs < np.inf), model.continuous("excess")
        model.add("assign", x.sum(axis=1) == 1)
        model.minimize(excess)
        _add_limits(model, groups, amounts, excess)
        solution = solve_for_duals(model, run)
    if solution.status is not Status.OPTIMAL:
        return None
    for at in range(1, prices.shape[1]):
        prices[:, at] = np.maximum(-solution.dual(f"most_{at}"), 0.0)
        prices[:, at] += np.maximum(-solution.dual(f"pooled_{at}"), 0.0)
        prices[:, at] -= np.maximum(solution.dual(f"least_{at}"), 0.0)
    return prices


def _add_limits(model: Model, groups: Groups, amounts: Floats, excess: Any) -> None:
    """The ledger's limits, less what the jobs outside use, and widened by the share `excess`."""
    for at, size in enumerate(groups.sizes, 1):
        used = (amounts[:, :, at] * model.variables["x"]).sum(axis=0) + groups.outside[:, at]
        lower, upper = np.nan_to_num(groups.ledger[:, at, [LOWER, UPPER]].T, posinf=-1, neginf=-1)
        model.add(f"most_{at}", used - size * excess <= upper, mask=upper >= 0)
        model.add(f"least_{at}", used + size * excess >= lower, mask=lower >= 0)
        most = np.nan_to_num(groups.ledger[0, at, POOLED], posinf=-1)
        model.add(f"pooled_{at}", used.sum() - size * excess <= most, mask=most >= 0)
