"""`locate`: check the arguments, choose the method, and recompute the result from the costs."""

from collections.abc import Set
from typing import Any

import numpy as np

from cbopt import formulations
from cbopt.backends.registry import find_backend
from cbopt.certificates import Certificate, fingerprint
from cbopt.certificates.schedules import largest_job_bound, rounded_up
from cbopt.certificates.sites import total_cost_bound
from cbopt.control import ProgressOption, Run
from cbopt.errors import InputError
from cbopt.location.exact import search_completely
from cbopt.location.milp import find_cover, solve_model
from cbopt.location.plan import Plan
from cbopt.location.prices import find_prices
from cbopt.location.search import SiteSearch
from cbopt.result import Result, conclude
from cbopt.validation import Floats, Ints, as_costs, as_group_count, as_indices, check_choice

METHODS = ("auto", "milp", "exact")

_DEFAULT_PROOF_WORK = 2e9  # enough to close small instances


def locate(
    costs: Any,
    k: int,
    *,
    fixed: Any = None,
    method: str = "auto",
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Result:
    """Open k columns (sites) and give each row (client) one, so that the heaviest load is least.

    Args:
        costs: A row per client and a column per site; `inf` forbids a pair.
        k: The number of sites to open, `fixed` ones included.
        fixed: Columns that must open: their numbers, a mask, or a frame's column names.
        method: "auto" searches, and always proves a price bound. "milp" solves the strengthened
            ILP on the backend. "exact" searches completely.

    The other arguments are those of every solving call; see `cluster`. If no k sites can serve
    every client, the result's status is `infeasible`.
    """
    run = Run(backend=backend, time_limit=time_limit, seed=seed, threads=threads, progress=progress)
    check_choice(method, "method", METHODS)
    find_backend(backend)
    matrix = (
        formulations.model_costs(costs, "method='auto'") if method == "milp" else as_costs(costs)
    )
    k = as_group_count(k, matrix.shape[1], "sites")
    must_open = np.unique(_fixed_columns(fixed, getattr(costs, "columns", ()), matrix.shape[1]))
    if len(must_open) > k:
        raise InputError(f"{len(must_open)} sites are fixed, which is more than k = {k}.")
    return run.execute(lambda: _result(solve(Plan(matrix, k, must_open, run), method), method))


def _fixed_columns(fixed: Any, names: Any, count: int) -> Ints:
    values = np.atleast_1d(
        list(fixed) if isinstance(fixed, Set) else () if fixed is None else fixed
    )
    if values.dtype == bool and values.shape == (count,):
        return np.flatnonzero(values)
    if values.dtype.kind not in "bUO":
        return as_indices(values, count, "fixed")
    if unknown := [
        name for name in values.tolist() if name not in list(names) or isinstance(name, bool)
    ]:
        raise InputError(
            f"fixed takes column numbers, a mask, or a frame's column names, not {unknown[0]!r}."
        )
    return np.array([list(names).index(name) for name in values], np.int64)


def solve(plan: Plan, method: str) -> Plan:
    run, search = plan.run, SiteSearch(plan)
    search.advance(run.phase(0.4))
    if len(plan.sites) == 0:
        find_cover(plan, run)
        if len(plan.sites) == 0:
            return plan
    prices = _prove_price_bound(plan, run.phase(0.4))
    if method == "milp":
        if not plan.closed:
            solve_model(plan, run)
    elif method == "exact":
        search.advance(run.phase(0.2))
        search_completely(plan, prices, run)
    else:
        search.advance(run.phase(0.5))
        search_completely(plan, prices, run.phase(0.2), _DEFAULT_PROOF_WORK)
        if run.timed:
            search.use_time(run.phase(0.85))
            search_completely(plan, prices, run)
    return plan


def _prove_price_bound(plan: Plan, run: Run) -> Floats:
    costs = plan.costs
    prices = find_prices(costs, plan.k, plan.fixed, plan.columns(plan.sites).min(axis=1), run)
    bound = rounded_up(
        total_cost_bound(costs, prices, plan.k, plan.fixed.tolist()) / plan.k, plan.unit
    )
    plan.prove(Certificate("prices", bound, {"prices": prices}))
    plan.prove(Certificate("largest_job", largest_job_bound(costs)))
    return prices


def _result(plan: Plan, method: str) -> Result:
    run = plan.run
    return conclude(
        run,
        "locate",
        plan.labels,
        plan.loads,
        plan.certificate,
        sites=plan.sites,
        parameters={
            "k": plan.k,
            "fixed": plan.fixed.tolist(),
            "method": method,
            "seed": run.seed,
            "backend": run.backend,
        },
        fingerprint=fingerprint(plan.costs),
    )
