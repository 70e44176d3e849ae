"""`relaxations`: how much each LP relaxation proves, side by side."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cbopt import formulations
from cbopt.api.assign import assign
from cbopt.api.locate import locate
from cbopt.arrays import Floats
from cbopt.backends.registry import find_backend
from cbopt.control import ProgressOption, Run
from cbopt.modeling import Model
from cbopt.modeling.model import solve_within
from cbopt.paper.configuration import configuration_bound
from cbopt.problem.validation import as_group_count, as_run

_SEARCH_SHARE = 0.1  # of a time limit


def relaxations(
    costs: Any,
    k: int | None = None,
    *,
    backend: str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> pd.Series:
    """Lower bounds on the heaviest load from ever stronger relaxations, and the best load found.

    Args:
        costs: A row per client or job, and a column per site or machine; `inf` forbids a pair.
        k: The number of sites to open. Without it every column is a machine, as in `assign`.
        backend: The solver of the LPs. HiGHS stands in for one that gives no duals.

    The other arguments are those of every solving call; see `cluster`.

    Returns:
        A Series that rises from one entry to the next, with `inf` for what is infeasible. Its
        bounds are computed in floating point, to a solver's tolerance.

        - `lp`: the relaxation of `formulations.facility_location`, or of `makespan`.
        - `strengthened`, only with k: the same, with the total cost at most k heaviest loads.
        - `configuration`: the least T at which sets of load at most T cover every client, each site
          is used at most once, and at most k are in all.
        - `best`: the heaviest load of the best solution that `locate` or `assign` found.

        If a relaxation is cut short, as by `time_limit`, its entry is only a lower bound on its
        value. A warning says so, and `attrs["unfinished"]` lists such entries.

    Raises:
        InputError: The costs or k cannot be used.
        TooLargeError: There are more than 5,000,000 pairs.

    >>> relaxations(formulations.gap_instance(4), 4).round(6).to_dict()
    {'lp': 0.2, 'strengthened': 0.25, 'configuration': 1.0, 'best': 1.0}
    """
    checked = formulations.model_costs(costs, "the lower bound of locate or assign")
    k = None if k is None else as_group_count(k, checked.shape[1], "sites")
    solver = find_backend(backend)
    has_duals = "lp" in solver.solves and "duals" in solver.supports
    run = as_run(backend if has_duals else "highs", time_limit, seed, threads, progress)
    settings: dict[str, Any] = {"seed": seed, "threads": threads, "progress": progress}
    settings["time_limit"] = _SEARCH_SHARE * run.remaining if run.timed else None
    found = assign(checked, **settings) if k is None else locate(checked, k, **settings)
    if found.stop_reason == "interrupted":
        run.deadline.halt()
    bounds = run.execute(lambda: _bounds(checked, k, found.objective, run))
    values = pd.Series({name: value for name, (value, _) in bounds.items()})
    # A weaker bound holds for a stronger relaxation too, and rounding must not reverse the order.
    values = values.cummax().clip(upper=found.objective)
    values["best"] = found.objective
    values.attrs["unfinished"] = [name for name, (_, is_final) in bounds.items() if not is_final]
    if unfinished := ", ".join(values.attrs["unfinished"]):
        warnings.warn(f"Cut short, and so only bounded from below: {unfinished}.", stacklevel=2)
    return values


def _bounds(costs: Floats, k: int | None, best: float, run: Run) -> dict[str, tuple[float, bool]]:
    """Each relaxation's bound, and whether that is its value."""
    bounds, prices = {}, np.ones(len(costs))
    for name in ["lp"] if k is None else ["lp", "strengthened"]:
        run.report(f"solving {name}", best)
        solution = solve_within(_model(name, costs, k).relax(), run.for_subproblem())
        bounds[name] = max(solution.bound, 0.0), solution.status in ("optimal", "infeasible")
        if solution.status == "optimal":
            prices = np.maximum(solution.dual("assign"), 0)
    if bounds["lp"][0] == math.inf:
        return bounds | {"configuration": (math.inf, True)}
    most = costs.shape[1] if k is None else k
    return bounds | {"configuration": configuration_bound(costs, most, prices, best, run)}


def _model(name: str, costs: Floats, k: int | None) -> Model:
    if k is None:
        return formulations.makespan(costs)
    return formulations.facility_location(costs, k, strengthen=name == "strengthened")
