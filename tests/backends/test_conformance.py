"""The conformance suite: every installed backend must pass all of it."""

import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
from oracles import labellings, least_makespan, least_site_load

from cbopt import BackendError, InputError, Model, assign, available_backends, formulations
from cbopt.backends.pulp_solvers import pulp_solver_names
from cbopt.backends.registry import find_backend

# The free editions of the commercial solvers take part wherever they are installed.
THROUGH_PULP = ("HiGHS", "GLPK_CMD", "GUROBI", "CPLEX_PY", "XPRESS_PY", "SCIP_PY")
ALL = [*available_backends(), *(f"pulp:{it}" for it in THROUGH_PULP if it in pulp_solver_names())]
MILP = [name for name in ALL if "milp" in find_backend(name).solves]
LP = [name for name in ALL if "lp" in find_backend(name).solves]


def supporting(setting, names=ALL):
    return pytest.mark.parametrize(
        "backend", [name for name in names if setting in find_backend(name).supports]
    )


def variables_for(backend, model, *shape, **bounds):
    return (model.integer if backend in MILP else model.continuous)("x", shape, **bounds)


def market_split(*, slack):
    """Generated: equations that no solver settles in seconds. With slack, x = 0 is feasible."""
    sizes = np.random.default_rng(0).integers(1, 100, (7, 60))
    model = Model()
    x, missing = model.binary("x", 60), model.integer("missing", 7, upper=5000 * slack)
    model.add("split", sizes @ x + missing == sizes.sum(axis=1) // 2)
    model.minimize(missing.sum())
    return model, sizes


@pytest.mark.parametrize("backend", ALL)
def test_maximise_with_a_constant(backend):
    model = Model()
    x = variables_for(backend, model, 2, upper=3)
    model.add("room", x.sum() <= 4)
    model.maximize([3, 2] @ x - 100)
    solution = model.solve(backend)
    assert (solution.status, solution.objective, list(solution[x].round(9))) == (
        "optimal",
        -89,
        [3, 1],
    )
    assert solution.objective <= solution.bound <= solution.objective + 1e-4


@pytest.mark.parametrize("backend", ALL)
def test_infeasible(backend):
    model = Model()
    x = variables_for(backend, model, 2, upper=3)
    model.add("too_much", x.sum() >= 7)
    model.minimize(x.sum())
    solution = model.solve(backend)
    assert (solution.status, solution.bound) == ("infeasible", math.inf)
    with pytest.raises(ValueError, match="infeasible"):
        solution[x]


@pytest.mark.parametrize("backend", LP)
@pytest.mark.parametrize(("limit", "status"), [(1, "unbounded"), (-1, "infeasible")])
def test_unbounded_is_told_from_infeasible(backend, limit, status):
    model = Model()
    x = variables_for(backend, model, 3)
    model.add("apart", x[0] - x[1] <= 1)
    model.add("small", x[2] <= limit)
    model.maximize(x.sum())
    assert model.solve(backend).status == status


@pytest.mark.parametrize("backend", ALL)
def test_empty_model_and_model_without_rows(backend):
    model = Model()
    model.minimize(4)
    assert (model.solve(backend).status, model.solve(backend).objective) == ("optimal", 4)
    model.maximize(variables_for(backend, model, 2, upper=2)[0])
    assert model.solve(backend).objective == 2


@pytest.mark.parametrize("backend", MILP)
def test_limit_with_an_incumbent(backend):
    model, sizes = market_split(slack=True)
    with warnings.catch_warnings(action="ignore"):
        solution = model.solve(
            backend, time_limit=0.7, warm_start={"missing": sizes.sum(axis=1) // 2}
        )
    assert (solution.status, solution.stop_reason) == ("feasible", "time_limit")
    assert np.array_equal(sizes @ solution["x"] + solution["missing"], sizes.sum(axis=1) // 2)
    assert 0 <= solution.bound < solution.objective


@pytest.mark.parametrize("backend", MILP)
def test_a_solvers_own_incumbent_survives_its_limit(backend):
    model = market_split(slack=True)[0]
    model.relax().solve(backend if backend in LP else "highs")  # so that starting takes no time
    solution = model.solve(backend, time_limit=2)
    assert (solution.status, solution.stop_reason) == ("feasible", "time_limit")


@pytest.mark.parametrize("backend", MILP)
def test_limit_without_an_incumbent(backend):
    solution = market_split(slack=False)[0].solve(backend, time_limit=0.7)
    assert (solution.status, solution.stop_reason, solution.has_values) == (
        "no_solution",
        "time_limit",
        False,
    )


@pytest.mark.parametrize("backend", MILP)
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_random_integer_models_equal_brute_force(backend, scale):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows, limits, cost = rng.normal(size=(3, 5)), rng.normal(size=3), rng.normal(size=5) * scale
        points = labellings(5, 4) - 1
        values = (points @ cost)[
            (points @ rows.T <= limits).all(axis=1) & (points.sum(axis=1) == 2)
        ]
        model = Model()
        x = model.integer("x", 5, lower=-1, upper=2)
        model.add("rows", rows @ x <= limits)
        model.add("total", x.sum() == 2)
        model.minimize(cost @ x)
        solution = model.solve(backend)
        assert solution.status == ("optimal" if len(values) else "infeasible")
        if len(values):
            assert solution.objective == pytest.approx(values.min(), rel=1e-6, abs=0)
            assert solution.bound <= values.min() + 1e-9 * abs(values.min())


@pytest.mark.parametrize("backend", MILP)
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_formulations_on_real_costs_equal_brute_force(backend, scale, rng):
    costs = rng.random((7, 4)) * scale
    costs[0, 1] = np.inf
    for model, best in [
        (formulations.makespan(costs), least_makespan(costs)),
        (formulations.facility_location(costs, 2), least_site_load(costs, 2)),
        (formulations.facility_location(costs, 2, strengthen=True), least_site_load(costs, 2)),
    ]:
        solution = model.solve(backend)
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(best, rel=1e-6, abs=0)
        assert solution.bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("backend", MILP)
def test_coefficients_of_very_different_size(backend):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        costs = np.where(rng.random((7, 3)) < 0.3, 1e9, rng.random((7, 3)))
        costs[:, 0] = rng.random(7)
        solution, best = formulations.makespan(costs).solve(backend), least_makespan(costs)
        assert solution.objective == pytest.approx(
            (costs * solution["x"]).sum(axis=0).max(), rel=1e-9
        )
        assert solution.bound <= best * (1 + 1e-6)
        assert solution.status == "feasible" or solution.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("backend", ALL)
def test_the_integrality_gap_is_k_plus_one(backend):
    for k in range(1, 13):
        model = formulations.facility_location(formulations.gap_instance(k), k)
        if backend in MILP:
            assert (solution := model.solve(backend)).status == "optimal"
            assert solution.objective == pytest.approx(1)
        if backend in LP:
            assert model.relax().solve(backend).objective == pytest.approx(1 / (k + 1))


@supporting("duals")
@pytest.mark.parametrize("sign", [1, -1])
def test_duals_and_reduced_costs(backend, sign):
    model = Model()
    x = model.continuous("x", 3)
    model.add("wood", [1, 1, 1] @ x <= 4)
    hours = model.add("hours", [-1000, -3000, -2000] @ x >= -6000)
    (model.maximize if sign > 0 else model.minimize)(sign * np.array([2, 4, 1]) @ x)
    solution = model.solve(backend)
    assert (solution.dual("wood"), solution.dual(hours)) == pytest.approx((sign, -sign / 1000))
    np.testing.assert_allclose(solution.reduced_cost(x), [0, 0, -2 * sign], atol=1e-7)


@supporting("log", available_backends())
def test_the_log_appears_only_on_request(backend, capsys):
    model = formulations.makespan([[3, 4], [5, 2], [4, 4]])
    model = model if backend in MILP else model.relax()
    model.solve(backend)
    assert capsys.readouterr().err == ""
    model.solve(backend, log=True)
    assert capsys.readouterr().err.strip()


@supporting("gap", MILP)
def test_a_loose_gap_is_not_called_optimal(backend, rng):
    solution = formulations.makespan(rng.random((60, 6))).solve(backend, gap=0.3)
    assert (solution.status, solution.stop_reason) == ("feasible", "gap_limit")
    assert 1e-6 < solution.gap <= 0.3 + 1e-6


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        ("highs", {"mip_max_nodes": 1}),
        ("cpsat", {"stop_after_first_solution": True}),
        ("scip", {"limits/nodes": 1}),
        ("cbc", {"maxNodes": 1}),
    ],
)
def test_native_options_reach_the_solver(backend, options):
    if backend not in ALL:
        pytest.skip(f"{backend} is not installed")
    assert (
        market_split(slack=True)[0].solve(backend, options=options, time_limit=60).stop_reason
        == "completed"
    )


@pytest.mark.parametrize(
    "backend", [name for name in ("highs", "cpsat", "scip", "glop", "cbc") if name in ALL]
)
def test_an_unknown_native_option_is_refused(backend):
    model = formulations.makespan([[3, 4], [5, 2], [4, 4]])
    with pytest.raises(BackendError, match="option"):
        (model if backend in MILP else model.relax()).solve(backend, options={"no_such_thing": 1})


def test_a_setting_that_a_backend_lacks_draws_a_warning():
    with pytest.warns(UserWarning, match="scip backend cannot take: threads"):
        formulations.makespan([[1, 2]]).solve("scip", threads=2)


def test_a_model_that_a_backend_cannot_represent_is_refused():
    model = Model()
    x, y = model.integer("x"), model.continuous("y", 2)
    model.maximize(x)
    with pytest.raises(BackendError, match="LPs only"):
        model.solve("glop")
    with pytest.raises(BackendError, match="finite bounds"):
        model.solve("cpsat")
    with pytest.raises(BackendError, match="cannot solve an LP"):
        model.relax().solve("cpsat")
    model.add("mix", y.sum() == x / 3)
    with pytest.raises(BackendError, match="continuous"):
        model.solve("cpsat")


def test_unknown_and_missing_backends_say_what_to_do():
    with pytest.raises(InputError, match="choose highs"):
        Model().solve("simplex")
    with pytest.raises(BackendError, match="install the solver"):
        Model().solve("pulp:NO_SUCH_SOLVER")


@pytest.mark.parametrize(
    "order", ["highspy, ortools.sat.python.cp_model", "ortools.sat.python.cp_model, highspy"]
)
def test_all_backends_work_in_one_process_in_any_import_order(order):
    script = f"""
import {order}, cbopt
model = cbopt.formulations.makespan([[3, 4], [5, 2], [4, 4]])
for name in cbopt.available_backends():
    cbopt.backends.registry.find_backend(name).isolated = False
    print((model.relax() if name == "glop" else model).solve(name).status)
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == ["optimal"] * len(available_backends())


@pytest.mark.parametrize("backend", MILP)
def test_without_a_time_limit_the_answer_repeats_on_any_number_of_threads(backend):
    costs = np.random.default_rng(1).integers(1, 12, (30, 6))  # it has many optima
    answers = [assign(costs, method="milp", backend=backend, threads=n) for n in (1, 2, 4)]
    assert len({each.labels.tobytes() for each in answers}) == 1
    model = formulations.makespan(costs)
    assert len({model.solve(backend)["x"].tobytes() for _ in range(3)}) == 1


@supporting("duals", LP)
def test_duals_keep_their_sign_where_the_solver_sees_a_maximum(backend):
    x = (model := Model()).continuous("x", 2, upper=3)
    room = model.add(x.sum() <= 4)
    model.maximize([2, 1] @ x)
    assert model.solve(backend, log=True).dual(room) == pytest.approx(1)
