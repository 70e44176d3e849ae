"""What each solver behind PuLP says of its own run.

PuLP reports "Optimal" for a stop at a gap, a cutoff and some limits, and gives no bound. So the
claim, the bound and the counts are read from the solver's own object, or from its log.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbopt.backends.base import Answer, Claim
from cbopt.backends.form import MatrixForm
from cbopt.backends.highs import read_highs
from cbopt.backends.news import SOLVER_INFINITY
from cbopt.errors import BackendError

_NUMBER = r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"


class Finished(NamedTuple):
    """A run of PuLP's, with PuLP's reading of it."""

    native: Any  # the solver's own model, where it has a Python interface
    log: str
    answer: Answer
    form: MatrixForm
    sign: float


def _highs(run: Finished) -> Answer:
    own = read_highs(run.native, run.form, run.sign)
    return replace(own, values=run.answer.values, duals=run.answer.duals)


def _gurobi(run: Finished) -> Answer:
    model = run.native
    claims = {2: Claim.SOLVED, 3: Claim.INFEASIBLE, 4: Claim.UNBOUNDED, 5: Claim.UNBOUNDED}
    values = model.getAttr("X") if model.SolCount else None
    counts = (model.NodeCount, model.IterCount + model.BarIterCount)
    return _own(run, claims.get(model.Status), values, lambda: model.ObjBound, counts)


def _cplex(run: Finished) -> Answer:
    solution = run.native.solution
    claims = {
        **dict.fromkeys((1, 101, 102), Claim.SOLVED),
        **dict.fromkeys((3, 103), Claim.INFEASIBLE),
        **dict.fromkeys((2, 4, 118, 119), Claim.UNBOUNDED),
    }
    values = solution.get_values() if solution.is_primal_feasible() else None
    nodes = 0 if run.form.is_lp else solution.progress.get_num_nodes_processed()
    counts = (nodes, solution.progress.get_num_iterations())
    return _own(
        run, claims.get(solution.get_status()), values, solution.MIP.get_best_objective, counts
    )


def _xpress(run: Finished) -> Answer:
    facts = run.native.attributes
    claims = {1: Claim.SOLVED, 3: Claim.INFEASIBLE, 4: Claim.UNBOUNDED}
    values = run.native.getSolution() if int(facts.solstatus) in (1, 2) else None
    claim = claims.get(int(facts.solstatus))
    if int(facts.solstatus) == 2 and int(facts.solvestatus) == 3:  # completed, within a gap
        claim = Claim.SOLVED
    return _own(run, claim, values, lambda: facts.bestbound, (facts.nodes, facts.simplexiter))


def _scip(run: Finished) -> Answer:
    model = run.native
    claims = {
        **dict.fromkeys(("optimal", "gaplimit"), Claim.SOLVED),
        **dict.fromkeys(("unbounded", "inforunbd"), Claim.UNBOUNDED),
        "infeasible": Claim.INFEASIBLE,
    }
    ordered = sorted(model.getVars(), key=lambda variable: variable.name)
    values = [model.getVal(variable) for variable in ordered] if model.getNSols() else None
    counts = (model.getNTotalNodes(), model.getNLPIterations())
    return _own(run, claims.get(model.getStatus()), values, model.getDualbound, counts, of_lps=True)


def _own(
    run: Finished,
    claim: Claim | None,
    values: Any,
    read_bound: Callable[[], float],
    counts: tuple[float, float],
    *,
    of_lps: bool = False,
) -> Answer:
    """An answer from a solver's own attributes. Any status without a claim is some limit."""
    claim, bound = claim or Claim.LIMIT, -math.inf
    if run.form.is_lp and not of_lps:
        bound = run.answer.bound if claim is Claim.SOLVED else bound
    elif claim in (Claim.SOLVED, Claim.LIMIT):
        with suppress(Exception):  # each solver has its own error for "no bound yet"
            bound = run.sign * read_bound()
    return Answer(
        claim,
        None if values is None else np.array(values, float),
        bound if abs(bound) < SOLVER_INFINITY else -math.inf,
        run.answer.duals,
        None if run.form.is_lp else int(counts[0]),
        int(counts[1]),
    )


def gurobi_cause(error: Any) -> str:
    """In words, an error of which Gurobi gives only the number, as it can beside a callback."""
    from gurobipy import GRB

    causes = {getattr(GRB.Error, name): name for name in dir(GRB.Error) if name.isupper()} | {
        GRB.Error.SIZE_LIMIT_EXCEEDED: "the model is too large for its size-limited licence",
        GRB.Error.NO_LICENSE: "it found no valid licence",
    }
    return f"{causes.get(error.errno, 'it gives no cause')} (error {error.errno})"


def _cbc(run: Finished) -> Answer:
    """A completed search leaves out what is within its gaps or increment, or beyond its cutoff."""
    answer, log = run.answer, run.log
    if unknown := re.search(r"(?:No match for|Unrecognized parameter -) ?(\S+)", log):
        raise BackendError(f"cbc does not know the option {unknown[1]}.")
    nodes, iterations = (
        _last(log, rf"^{label}:\s+(\d+)") for label in ("Enumerated nodes", "Total iterations")
    )
    iterations = _last(log, r" - (\d+) iterations") if iterations is None else iterations
    counts: dict[str, Any] = {
        "nodes": nodes and int(nodes),
        "iterations": iterations and int(iterations),
    }
    if run.form.is_lp:
        return replace(answer, **counts)

    def setting(name: str, default: float) -> float:
        value = _last(log, rf"^(?:{name}) was changed from \S+ to {_NUMBER}")
        return default if value is None else value

    bound = -math.inf
    for pattern in (
        rf"^Lower bound:\s+{_NUMBER}\s*$",
        rf"^Continuous objective value is {_NUMBER}",
    ):
        if (logged := _last(log, pattern)) is not None:
            bound = max(bound, logged - 1e-3 - 1e-5 * abs(logged))  # the log rounds it
    if answer.claim is Claim.SOLVED and answer.values is not None:
        objective = float(run.form.cost @ answer.values)
        skipped = max(setting("allowableGap", 0), setting("increment", 0))
        bound = max(bound, min(objective - skipped, less_gap(objective, setting("ratioGap", 0))))
    return replace(answer, bound=min(bound, setting("cutoff", math.inf)), **counts)


def _glpk(run: Finished) -> Answer:
    answer, log = run.answer, run.log
    if re.search(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE", log):
        return Answer(Claim.INFEASIBLE)
    if re.search(r"HAS NO DUAL FEASIBLE|HAS UNBOUNDED", log):
        return Answer(Claim.UNBOUNDED)
    is_done = re.search(
        r"OPTIMAL (LP )?SOLUTION FOUND" if run.form.is_lp else "INTEGER OPTIMAL", log
    )
    if is_done and answer.values is not None:
        return replace(answer, claim=Claim.SOLVED, bound=float(run.form.cost @ answer.values))
    logged = _last(log, rf"^\+.* [<>]= +{_NUMBER} ")
    bound = -math.inf if logged is None else run.sign * logged - 1e-9 * abs(logged)
    return Answer(Claim.SOLVED if "GAP TOLERANCE" in log else Claim.LIMIT, answer.values, bound)


def less_gap(objective: float, gap: float) -> float:
    """A gap may be relative to the objective or to the bound; allow for the larger."""
    return objective - gap * (objective if objective > 0 else -objective / max(1 - gap, 1e-9))


def _last(log: str, pattern: str) -> float | None:
    found = re.findall(pattern, log, re.MULTILINE)
    return float(found[-1]) if found else None


READERS: dict[str, Callable[[Finished], Answer]] = {
    "HiGHS": _highs,
    "GUROBI": _gurobi,
    "CPLEX_PY": _cplex,
    "XPRESS_PY": _xpress,
    "SCIP_PY": _scip,
    "PULP_CBC_CMD": _cbc,
    "COIN_CMD": _cbc,
    "GLPK_CMD": _glpk,
}
