"""The model with its rules on a backend, for machines or for sites."""

import math

import numpy as np

from cbopt import formulations
from cbopt.arrays import Bools, without_negligible
from cbopt.assignment.exact.milp import closing_gap, solver_certificate
from cbopt.assignment.exact.rational_model import prove_exactly
from cbopt.assignment.ruled.incumbent import ColumnIncumbent
from cbopt.backends.guard import DEFAULT_GAP
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate
from cbopt.certificates.proof import ProofWriter, Step
from cbopt.control import Run
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.problem import MatrixProblem
from cbopt.status import UNFINISHED, bound_meets

_TINY_PAIRS, _TINY_ROWS = 150, 16  # such a model ends within a second or so, whatever it holds
_FLOAT_SHARE = 0.5  # of a time limit, before the exact backend has its turn
_EXACT_WORK = 3e7  # the exact backend's steps, times the pairs; about a minute
_MOST_COUNTED_PAIRS = 20_000


def is_worth_modelling(incumbent: ColumnIncumbent, run: Run, timed_pairs: int) -> bool:
    """Whether `auto` should turn to the backend. Without a time limit it must be sure to end."""
    problem, costs = incumbent.problem, incumbent.problem.costs
    size = costs.size if problem.rules.pairs is None else formulations.model_size(problem)
    is_tiny = size <= _TINY_PAIRS and len(costs) <= _TINY_ROWS
    fits = is_tiny or (run.timed and size <= timed_pairs)
    return fits and not incumbent.closed and "milp" in find_backend(run.backend).solves


def solve_model(incumbent: ColumnIncumbent, run: Run, useful: Bools | None = None) -> None:
    """Start from the incumbent, if any. `useful` has the pairs that a better one can use."""
    problem, objective = incumbent.problem, incumbent.objective
    if incumbent.closed or run.stopped:
        return
    columns, has_start = np.arange(problem.costs.shape[1]), objective < math.inf
    offered = (problem.costs <= objective) & (True if useful is None else useful)
    start = None
    if has_start:
        taken = incumbent.sites[incumbent.labels, None] == columns
        offered |= taken
        start = {"x": taken, "T": objective}
        if problem.kind == "locate":
            start = {"x": taken, "y": np.isin(columns, incumbent.sites), "alpha": objective}
        if problem.rules.pairs is not None:  # any member will do; the solver finds the flows
            start["connected_root"] = taken & (taken.cumsum(axis=0) == 1)
    model = _model(incumbent, offered)
    gap = closing_gap(incumbent, run) if has_start else DEFAULT_GAP
    solution = solve_within(model, run.for_subproblem(), gap, start)
    if solution.has_values:
        is_open = solution["y"] > 0.5 if problem.kind == "locate" else columns >= 0
        sites = np.argsort(~is_open, kind="stable")[: problem.k]
        incumbent.offer(sites, solution["x"][:, sites].argmax(axis=1))
    certificate = solver_certificate(min(solution.bound, objective), incumbent, run)
    if certificate.search_bound == math.inf and run.backend not in run.backends_used:
        certificate = Certificate().searched(math.inf, "a look at the model's rows")
    incumbent.prove(certificate)


def _model(incumbent: ColumnIncumbent, offered: Bools) -> Model:
    problem, objective = incumbent.problem, incumbent.objective
    scale = objective if objective < math.inf else problem.costs.min(axis=1).max()
    costs = without_negligible(np.where(offered, problem.costs, np.inf), scale)
    if problem.kind == "assign":
        model = formulations.makespan(costs)
    else:
        model = formulations.facility_location(costs, problem.k, strengthen=True)
        x, y = model.variables["x"], model.variables["y"]
        model.add("fixed", y[problem.fixed] == 1)
        if objective < math.inf:
            model.add("cutoff", (costs * x).sum(axis=0) <= objective * (1 + 1e-9) * y)
    problem.rules.add_rows(model)
    return model


def solve_exactly(incumbent: ColumnIncumbent, run: Run, useful: Bools | None = None) -> None:
    """The chosen backend finds the optimum or nearly, and the exact one takes it from there."""
    problem = incumbent.problem
    if "milp" in find_backend(run.backend).solves:
        solve_model(incumbent, run.phase(_FLOAT_SHARE), useful)
    if not _has_exact_proof(incumbent):
        # Without cuts, a proof in fractions can take vastly longer than the solver's word did.
        is_near = bound_meets(incumbent.objective, incumbent.bound) and not run.timed
        prove_exactly(incumbent, run, _EXACT_WORK / problem.costs.size if is_near else math.inf)
    if not (_has_exact_proof(incumbent) or run.stopped):
        incumbent.remarks.append(UNFINISHED)


def prove_no_assignment(problem: MatrixProblem, run: Run) -> Certificate:
    """An exact proof of what counting has shown, where one is quick to find."""
    incumbent = ColumnIncumbent(problem, run)
    if problem.rules.only_forbid_pairs or np.isinf(problem.costs.min(axis=1)).any():
        incumbent.refute(math.inf, "a look at the allowed pairs", ProofWriter.of([Step.CLOSE]))
    elif problem.costs.size <= _MOST_COUNTED_PAIRS:
        prove_exactly(incumbent, run, _EXACT_WORK / problem.costs.size)
    return incumbent.certificate


def _has_exact_proof(incumbent: ColumnIncumbent) -> bool:
    certificate, load = incumbent.certificate, incumbent.load
    if load == math.inf:
        return certificate.search_bound == math.inf and certificate.proof is not None
    return load in (0, certificate.exact_bound)
