"""The declarative site models, solved on a backend."""

import math

import numpy as np

from cbopt import formulations
from cbopt.assignment.milp import closing_gap, solver_certificate
from cbopt.certificates import Certificate
from cbopt.control import Run
from cbopt.costs import without_negligible
from cbopt.location.plan import Plan
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.status import Status


def solve_model(plan: Plan, run: Run) -> None:
    """The strengthened ILP, started from the plan and without the pairs that the plan rules out."""
    costs = np.where(plan.costs <= plan.objective, plan.costs, np.inf)
    costs = without_negligible(costs, plan.objective)
    model = formulations.facility_location(costs, plan.k, strengthen=True)
    x, y, alpha = (model.variables[name] for name in ("x", "y", "alpha"))
    model.add("fixed", y[plan.fixed] == 1)
    model.add("capacity", (costs * x).sum(axis=0) <= plan.objective * (1 + 1e-9) * y)
    columns = np.arange(costs.shape[1])
    start = {
        x: plan.sites[plan.labels, None] == columns,
        y: np.isin(columns, plan.sites),
        alpha: plan.objective,
    }
    solution = solve_within(model, run, closing_gap(plan.objective, plan.unit), start)
    if solution.has_values:
        sites = plan.padded(np.flatnonzero(solution[y]))
        plan.offer(sites, solution[x][:, sites].argmax(axis=1))
    plan.prove(solver_certificate(solution.bound, plan.unit, run))


def find_cover(plan: Plan, run: Run) -> None:
    """Find any k sites that leave no client with forbidden pairs only, or prove that none do."""
    model = Model("cover")
    y = model.binary("y", plan.costs.shape[1])
    model.add("served", (np.isfinite(plan.costs) * y).sum(axis=1) >= 1)
    model.add("budget", y.sum() <= plan.k)
    model.add("fixed", y[plan.fixed] == 1)
    solution = solve_within(model, run)
    if solution.has_values:
        sites = plan.padded(np.flatnonzero(solution[y]))
        plan.offer(sites, plan.columns(sites).argmin(axis=1))
    elif solution.status is Status.INFEASIBLE:
        plan.prove(Certificate().searched(math.inf, f"the tree search of {run.backend}"))
