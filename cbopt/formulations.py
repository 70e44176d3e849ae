"""The models of cost-balanced clustering, each written as its mathematics reads.

Rows j are points (jobs, clients) and columns i are centres (machines, sites). A pair whose cost is
`inf` gets no variable. A frame's labels stay with the model, whose solutions still give arrays.

All but `configuration` take `rules`. `Reach` and `Pinned` leave pairs out, and each `Capacity`
adds the rows

    (capacity_at_most)   sum_j d[j,i] x[j,i] <= U[i] y[i]      for each centre i
    (capacity_at_least)  sum_j d[j,i] x[j,i] >= L[i] y[i]      for each centre i
    (capacity_all_open)  sum_i y[i] >= k                       with a lower limit

where y is 1 for machines. Several are numbered, as in capacity_2_at_most.

`Connected` adds Shirabe's flow. Each of the n rows may be its group's root, r[j,i] binary, and
f[a,i] >= 0 runs along each arc a between neighbours. For each row j and centre i:

    (connected_one_root)         sum_j r[j,i] <= 1
    (connected_root_is_member)   r[j,i] <= x[j,i]
    (connected_through_members)  f[into j, i] <= (n - 1) (x[j,i] - r[j,i])
    (connected_drawn)            f[into j, i] - f[out of j, i] >= x[j,i] - n r[j,i]

`Together`, `Apart` and `Moves` add, for each centre i, where h[j] is today's centre of row j:

    (together)  x[j,i] = x[j',i]                        for partners j and j'
    (apart)     sum_j x[j,i] <= 1                       over the rows j of each label
    (moves)     sum_j (1 - x[j,h[j]]) <= at_most        once, over the rows that are not new

`makespan` and `facility_location` also take `shares`, `max_load` and `then`, as `assign` does. Each
cost is divided by its column's share. With `max_load` the heaviest load has that upper bound, and
`then` is the objective; without, `then` is made least once the heaviest load is. Cut edges are
counted by a binary cut[e] for each pair e of neighbours j and j':

    (cut_edges)  x[j,i] - x[j',i] <= cut[e]
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cbopt.arrays import Floats
from cbopt.errors import TooLargeError
from cbopt.modeling import Model
from cbopt.modeling.axes import kept_axes
from cbopt.problem import MatrixProblem
from cbopt.problem.labels import as_pandas, column_labels
from cbopt.problem.objective import SECOND_OBJECTIVES, Objective
from cbopt.problem.validation import (
    MAX_MATRIX_ENTRIES,
    as_costs,
    as_count,
    as_weights,
)

__all__ = ["configuration", "facility_location", "gap_instance", "makespan", "p_median"]

MAX_PAIRS = 5_000_000  # a solver needs about a kilobyte for each pair
MAX_CONFIGURATIONS = 100_000


def makespan(
    costs: Any,
    *,
    initial_loads: Any = None,
    rules: Any = None,
    shares: Any = None,
    max_load: Any = None,
    then: str | None = None,
) -> Model:
    """Assign jobs to unrelated machines so that the last one finishes first (Problem 2.3).

        minimise  T
        (assign)  sum_i x[j,i] = 1                     for each job j
        (load)    b[i] + sum_j c[j,i] x[j,i] <= T      for each machine i
                  x binary

    Args:
        costs: c, with a row for each job and a column for each machine. `inf` forbids a pair.
        initial_loads: b, the work that each machine already has.
        rules: Rules such as `Capacity`, which leave pairs out or add rows.
        shares, max_load, then: As in `assign`.

    Returns:
        A model with the variables `x` and `T`.

    Raises:
        InputError: The costs, the loads or a rule cannot be used.
        TooLargeError: There are more than 5,000,000 pairs.

    >>> makespan([[3, 5], [4, 4], [2, 6]]).solve().objective
    5.0
    """
    objective = Objective(then, None, max_load, shares)
    problem, pairs = _posed(costs, None, rules, "assign(method='auto')", objective)
    if initial_loads is not None:
        loads = as_weights(initial_loads, problem.k, "initial_loads", column_labels(costs))
        problem = replace(problem, initial_loads=loads / problem.objective.shares_at())
    return _makespan(problem, pairs)


def _makespan(problem: MatrixProblem, pairs: tuple[Any, ...]) -> Model:
    model = Model("makespan")
    x = model.binary("x", pairs, mask=np.isfinite(problem.costs), indices="ji")
    finish = model.continuous("T")
    loads = (problem.costs * x).sum(axis=0)
    if problem.initial_loads.any():
        loads += problem.initial_loads

    model.add("assign", x.sum(axis=1) == 1)
    model.add("load", loads <= finish)
    problem.rules.add_rows(model)
    _minimize(model, problem, finish, loads)
    return model


def facility_location(
    costs: Any,
    k: int,
    *,
    strengthen: bool = False,
    rules: Any = None,
    shares: Any = None,
    max_load: Any = None,
    then: str | None = None,
) -> Model:
    """Open at most k sites so that the heaviest one's load is least (the ILP of Appendix A).

        minimise  alpha
        (assign)  sum_i x[j,i] = 1                     for each client j
        (budget)  sum_i y[i] <= k
        (open)    x[j,i] <= y[i]                       for each client j and site i
        (load)    sum_j c[j,i] x[j,i] <= alpha         for each site i
                  x, y binary

    The relaxation is weak, because it spreads the load over every site. `strengthen` adds a row
    that holds since at most k sites carry any load:

        (total)   sum_j sum_i c[j,i] x[j,i] <= k alpha

    `costs` has a row for each client and a column for each site. The model has the variables `x`,
    `y` and `alpha`. The other arguments and the errors are as in `makespan`.

    >>> facility_location([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 2).solve().objective
    4.0
    """
    objective = Objective(then, None, max_load, shares)
    problem, pairs = _posed(costs, as_count(k, "k"), rules, "locate(method='auto')", objective)
    return _facility_location(problem, pairs, strengthen=strengthen)


def _facility_location(
    problem: MatrixProblem, pairs: tuple[Any, ...], *, strengthen: bool
) -> Model:
    model = _choose_sites("facility_location", problem, pairs)
    alpha = model.continuous("alpha")
    loads = (problem.costs * model.variables["x"]).sum(axis=0)

    model.add("load", loads <= alpha)
    if strengthen:
        model.add("total", loads.sum() <= problem.k * alpha)
    _minimize(model, problem, alpha, loads)
    return model


def _minimize(model: Model, problem: MatrixProblem, heaviest: Any, loads: Any) -> None:
    objective, rules = problem.objective, problem.rules
    if not objective.is_ranked:
        model.minimize(heaviest)
        return
    if counter := SECOND_OBJECTIVES[objective.second]:
        second = rules.of(counter)[0].count_in(rules.scope, model)
    else:
        second = (loads * objective.shares_at()).sum()
    if objective.max_load is None:
        model.minimize(heaviest, then=[second])
        return
    model.minimize(second)
    if objective.max_load < math.inf:
        model.add("max_load", heaviest <= float(objective.max_load))


def model_of(problem: MatrixProblem) -> Model:
    """For the engines: the model of a checked problem, strengthened, and with its fixed sites."""
    if problem.kind == "assign":
        return _makespan(problem, problem.costs.shape)
    model = _facility_location(problem, problem.costs.shape, strengthen=True)
    model.add("fixed", model.variables["y"][problem.fixed] == 1)
    return model


def p_median(costs: Any, k: int, *, rules: Any = None) -> Model:
    """Open at most k sites so that the total cost is least (Definition 1.3, on given sites).

        minimise  sum_j sum_i c[j,i] x[j,i]

    under the rows (assign), (budget) and (open) of `facility_location`, with the same arguments
    and errors. The model has the variables `x` and `y`.

    >>> p_median([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 1).solve().objective
    9.0
    """
    problem, pairs = _posed(costs, as_count(k, "k"), rules, "the 'swap' black box", Objective())
    model = _choose_sites("p_median", problem, pairs)
    model.minimize((problem.costs * model.variables["x"]).sum())
    return model


def configuration(costs: Any, k: int) -> Model:
    """The configuration LP with every column written out, for a dozen clients or fewer.

    A configuration is a site i with a set S of clients. The model finds the least T at which
    fractions of those with load at most T cover every client. T is one of the loads
    t[0] < t[1] < ..., and a[l] says whether it reaches t[l].

        minimise  sum_l (t[l] - t[l-1]) a[l]
        (cover)   sum_i sum_{S with j} z[i,S] >= 1     for each client j
        (site)    sum_S z[i,S] <= 1                    for each site i
        (budget)  sum_i sum_S z[i,S] <= k
        (light)   z[i,S] <= a[l]                       where t[l] is the load of S at i
        (rising)  a[l+1] <= a[l]
                  z >= 0, a binary

    `cbopt.relaxations` finds the same value for far more clients, by column generation.

    Args:
        costs: A row for each client and a column for each site. `inf` forbids a pair.
        k: The most sites to use; the number of columns, for machines.

    Returns:
        A model with the variables `z` and `a`. S is numbered by its bits, client 0 lowest.

    Raises:
        InputError: The costs or k cannot be used.
        TooLargeError: There are more than 100,000 configurations.

    >>> configuration(gap_instance(3), 3).solve().objective
    1.0
    """
    costs, k = model_costs(costs, "cbopt gap"), as_count(k, "k")
    clients, sites = costs.shape
    if sites * 2**clients > MAX_CONFIGURATIONS:
        raise TooLargeError(
            f"This model would have {sites:,} x 2^{clients} configurations, and the limit is "
            f"{MAX_CONFIGURATIONS:,}; use relaxations or cbopt gap, which generate those they need."
        )
    members = (np.arange(2**clients) >> np.arange(clients)[:, None]) & 1
    loads = np.where(members[:, None], costs[:, :, None], 0).sum(axis=0)
    allowed = np.isfinite(loads)
    levels = np.unique(loads[allowed])
    model = Model("configuration")
    z = model.continuous("z", loads.shape, mask=allowed, indices="is")
    a = model.binary("a", len(levels), indices="l")

    model.minimize(a @ np.diff(levels, prepend=0))
    model.add("cover", members @ z.sum(axis=0) >= 1)
    model.add("site", z.sum(axis=1) <= 1)
    model.add("budget", z.sum() <= k)
    model.add("light", z <= a[np.searchsorted(levels, np.where(allowed, loads, 0))], mask=allowed)
    model.add("rising", a[1:] <= a[:-1])
    return model


def gap_instance(k: int) -> Floats:
    """The costs among k + 1 points at distance 1, where the ILP gives 1 and its LP 1 / (k + 1).

    It raises `InputError` unless `k` is a positive whole number.

    >>> round(facility_location(gap_instance(3), 3).relax().solve().objective, 9)
    0.25
    """
    k = as_count(k, "k")
    check_model_fits((k + 1) ** 2, "a smaller k")
    return 1 - np.eye(k + 1)


def model_size(problem: MatrixProblem) -> int:
    """The variables for pairs, and for the roots and flows of `Connected`."""
    costs, pairs = problem.costs, problem.rules.pairs
    flows = 0 if pairs is None else costs.size + 2 * len(pairs) * costs.shape[1]
    return int(np.isfinite(costs).sum()) + flows


def check_model_fits(pairs: int, instead: str) -> None:
    if pairs > MAX_PAIRS:
        raise TooLargeError(
            f"This model would have {pairs:,} assignment variables, and the limit is "
            f"{MAX_PAIRS:,}; use {instead}."
        )


def _choose_sites(name: str, problem: MatrixProblem, pairs: tuple[Any, ...]) -> Model:
    allowed = np.isfinite(problem.costs)
    model = Model(name)
    x = model.binary("x", pairs, mask=allowed, indices="ji")
    y = model.binary("y", pairs[1])

    model.add("assign", x.sum(axis=1) == 1)
    model.add("budget", y.sum() <= problem.k)
    model.add("open", x <= y, mask=allowed)
    problem.rules.add_rows(model)
    return model


def _posed(
    table: Any, k: int | None, rules: Any, instead: str, objective: Objective
) -> tuple[MatrixProblem, tuple[Any, ...]]:
    """The checked problem, and the shape of a block with a variable for each pair, labelled."""
    costs = model_costs(table, instead)
    problem = (
        MatrixProblem.assignment(costs) if k is None else MatrixProblem.checked_location(costs, k)
    )
    problem = problem.named_like(table).under(rules).aiming_at(objective)
    check_model_fits(model_size(problem), instead)
    return problem, kept_axes(table, costs.shape)


def model_costs(costs: Any, instead: str) -> Floats:
    """Checked costs that are few enough to model; `instead` names what to use otherwise."""
    if (entries := math.prod(getattr(costs, "shape", ()))) > MAX_MATRIX_ENTRIES:
        check_model_fits(entries, instead)  # before the costs are read or copied
    costs = as_costs(as_pandas(costs))
    check_model_fits(int(np.isfinite(costs).sum()), instead)
    return costs
