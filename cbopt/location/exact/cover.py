"""Whether any k sites serve every client, decided by a backend."""

import math

import numpy as np

from cbopt.assignment.exact.milp import solver_certificate
from cbopt.control import Run
from cbopt.location.exact.branching import prove_no_cover
from cbopt.location.incumbent import SiteIncumbent
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.status import Status

_PROOF_WORK = 2e9


def settle_cover(incumbent: SiteIncumbent, run: Run) -> None:
    """Find any k sites that leave no client with forbidden pairs only, or prove that none do."""
    model = Model("cover")
    y = model.binary("y", incumbent.problem.costs.shape[1])
    model.add("served", (np.isfinite(incumbent.problem.costs) * y).sum(axis=1) >= 1)
    model.add("budget", y.sum() <= incumbent.problem.k)
    model.add("fixed", y[incumbent.problem.fixed] == 1)
    solution = solve_within(model, run)
    if solution.has_values:
        sites = incumbent.padded(np.flatnonzero(solution[y]))
        incumbent.offer(incumbent.problem.costs[:, sites].argmin(axis=1), sites)
    elif solution.status is Status.INFEASIBLE:
        incumbent.prove(solver_certificate(math.inf, incumbent, run))
        prove_no_cover(incumbent, run, math.inf if incumbent.problem.is_exact else _PROOF_WORK)
