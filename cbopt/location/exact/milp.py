"""The declarative site models, solved on a backend."""

import math

import numpy as np

from cbopt import formulations
from cbopt.arrays import without_negligible
from cbopt.assignment.exact.milp import closing_gap, solver_certificate
from cbopt.control import Run
from cbopt.location.incumbent import SiteIncumbent
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.status import Status


def solve_model(incumbent: SiteIncumbent, run: Run) -> None:
    """The strengthened ILP, started from the incumbent, without the pairs that it rules out."""
    costs = np.where(
        incumbent.problem.costs <= incumbent.objective, incumbent.problem.costs, np.inf
    )
    costs = without_negligible(costs, incumbent.objective)
    model = formulations.facility_location(costs, incumbent.problem.k, strengthen=True)
    x, y, alpha = (model.variables[name] for name in ("x", "y", "alpha"))
    model.add("fixed", y[incumbent.problem.fixed] == 1)
    model.add("capacity", (costs * x).sum(axis=0) <= incumbent.objective * (1 + 1e-9) * y)
    columns = np.arange(costs.shape[1])
    start = {
        x: incumbent.sites[incumbent.labels, None] == columns,
        y: np.isin(columns, incumbent.sites),
        alpha: incumbent.objective,
    }
    solution = solve_within(model, run, closing_gap(incumbent, run), start)
    if solution.has_values:
        sites = incumbent.padded(np.flatnonzero(solution[y]))
        incumbent.offer(sites, solution[x][:, sites].argmax(axis=1))
    incumbent.prove(solver_certificate(solution.bound, incumbent, run))


def find_cover(incumbent: SiteIncumbent, run: Run) -> None:
    """Find any k sites that leave no client with forbidden pairs only, or prove that none do."""
    model = Model("cover")
    y = model.binary("y", incumbent.problem.costs.shape[1])
    model.add("served", (np.isfinite(incumbent.problem.costs) * y).sum(axis=1) >= 1)
    model.add("budget", y.sum() <= incumbent.problem.k)
    model.add("fixed", y[incumbent.problem.fixed] == 1)
    solution = solve_within(model, run)
    if solution.has_values:
        sites = incumbent.padded(np.flatnonzero(solution[y]))
        incumbent.offer(sites, incumbent.problem.costs[:, sites].argmin(axis=1))
    elif solution.status is Status.INFEASIBLE:
        incumbent.prove(solver_certificate(math.inf, incumbent, run))
