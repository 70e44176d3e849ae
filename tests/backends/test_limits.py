"""At a limit, a solver's own bound, incumbent and counts come through. `make conformance` installs
the free editions of the solvers that are missing here."""

import math

import numpy as np
import pytest

from cbopt import Model, formulations
from cbopt.backends import Answer, Backend, Claim, Settings, registry
from cbopt.backends.isolation import solve_in_child
from cbopt.backends.news import News
from cbopt.backends.pulp_solvers import pulp_solver_names

NODES = 150
NODE_LIMITS = {
    "highs": {"mip_max_nodes": NODES},
    "pulp:HiGHS": {"mip_max_nodes": NODES},
    "pulp:GUROBI": {"NodeLimit": NODES},
    "pulp:CPLEX_PY": {"mip.limits.nodes": NODES},
    "pulp:XPRESS_PY": {"options": [f"maxnode={NODES}"]},
    "pulp:SCIP_PY": {"options": ["limits/nodes", NODES]},
}
PRESENT = [name for name in NODE_LIMITS if name == "highs" or name[5:] in pulp_solver_names()]
OPTIONAL = [name for name in PRESENT if "highs" not in name.lower()]
SIZES = np.random.default_rng(0).integers(1, 100, (5, 40))
HARDER = np.random.default_rng(0).integers(1, 100, (7, 60))  # CPLEX solves SIZES in three seconds
FLOOR = 1000


def hard(sign, sizes=SIZES):
    """Generated: a market split, whose bound stays at FLOOR + 1 for millions of nodes.

    The variables' own bounds prove only FLOOR, and so any more must come from the solver.
    """
    model = Model()
    x, missing = model.binary("x", sizes.shape[1]), model.integer("missing", len(sizes), upper=5000)
    toll = model.integer("toll", 2, upper=9)
    model.add("split", sizes @ x + missing == sizes.sum(axis=1) // 2)
    model.add("paid", toll.sum() >= 1)
    (model.minimize if sign > 0 else model.maximize)(sign * (missing.sum() + toll.sum() + FLOOR))
    return model


def check_is_true(solution, sign, sizes=SIZES):
    missing = sizes.sum(axis=1) // 2 - sizes @ solution["x"]
    assert missing.min() >= 0
    assert sign * solution.objective == missing.sum() + solution["toll"].sum() + FLOOR
    assert sign * solution.bound == pytest.approx(FLOOR + 1, abs=1e-4)
    assert solution.iterations > 0
    seconds, objectives, bounds = np.array([step[1:] for step in solution.history]).T
    assert len(set(objectives[np.isfinite(objectives)])) > 1
    assert all(list(each) == sorted(each) for each in (seconds, -sign * objectives, sign * bounds))
    assert (objectives[-1], bounds[-1]) == (solution.objective, solution.bound)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("backend", PRESENT)
def test_at_a_node_limit(backend, sign):
    solution = hard(sign).solve(backend, options=NODE_LIMITS[backend])
    assert (solution.status, solution.stop_reason) == ("feasible", "completed")
    assert NODES - 1 <= solution.nodes <= 1.5 * NODES  # Xpress finishes its dive
    check_is_true(solution, sign)


@pytest.mark.parametrize("backend", OPTIONAL)
def test_at_a_time_limit(backend):
    hard(1).relax().solve(backend)  # so that starting takes no time
    solution = hard(-1, HARDER).solve(backend, time_limit=3)
    assert (solution.status, solution.stop_reason) == ("feasible", "time_limit")
    assert solution.nodes > 0
    check_is_true(solution, -1, HARDER)


@pytest.mark.parametrize("backend", [name for name in PRESENT if name != "highs"])
def test_a_seed_reaches_the_solver_and_repeats(backend):
    counts = [
        hard(1).solve(backend, options=NODE_LIMITS[backend], seed=seed).iterations
        for seed in (1, 1, 2)
    ]
    assert counts[0] == counts[1] != counts[2]


@pytest.mark.parametrize("backend", OPTIONAL)
def test_a_thread_count_reaches_the_solver(backend, capfd):
    if "threads" not in registry.find_backend(backend).supports:
        pytest.skip("it has one thread")
    hard(1).solve(backend, options=NODE_LIMITS[backend], threads=3, log=True)
    assert any(
        "3" in line for line in capfd.readouterr().err.lower().splitlines() if "thread" in line
    )


@pytest.mark.parametrize("backend", OPTIONAL)
def test_no_solution_is_skipped_for_being_only_slightly_better(backend):
    model = formulations.makespan(np.random.default_rng(0).random((20, 5)))
    solution = model.solve(backend)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(model.solve("highs").objective)


@pytest.mark.parametrize("backend", PRESENT)
def test_a_solver_takes_the_settings_of_a_second_try(backend):
    form = formulations.makespan([[3, 4], [5, 2], [4, 4]]).compile()
    answer = solve_in_child(registry.find_backend(backend), form, Settings(careful=True))
    assert answer.bound == pytest.approx(6)


def test_cp_sat_tells_its_bounds_and_solutions_in_the_models_own_terms():
    model = formulations.makespan(np.random.default_rng(0).integers(1, 100, (30, 5)))
    model.maximize(1000 - model.variables["T"])
    *steps, last = model.solve("cpsat").history
    assert last.objective == pytest.approx(1000 - 134)  # proved by four solvers
    assert all(step.objective <= last.objective <= step.lower_bound + 1e-6 for step in steps)
    assert any(last.objective < step.lower_bound < 1000 - 100 for step in steps)


def test_a_solver_that_tells_nothing_has_no_history():
    model = formulations.makespan([[3, 4], [5, 2], [4, 4]])
    assert model.solve("scip").history == model.relax().solve().history == ()


def test_a_history_keeps_no_bound_that_a_solution_refutes(monkeypatch):
    class Boastful(Backend):
        name, reports_incumbents = "boastful", True

        def solve(self, form, settings):
            settings.on_incumbent(Answer(Claim.LIMIT, None, 1e9))
            return Answer(Claim.LIMIT, np.ones(1), 1e9)

    monkeypatch.setitem(registry._backends, "boastful", Boastful())
    model = Model()
    model.minimize(model.integer("x", upper=5))
    assert [step[2:] for step in model.solve("boastful").history] == [(math.inf, 0), (1, 0)]


def test_a_solvers_infinity_is_no_bound():
    told = []
    news = News(Settings(on_incumbent=told.append, is_watched=True), -1)
    news.solution([1], -1e100)
    for bound in (1e20, 50, 50, 40):
        news.bound(bound)
    assert [answer.bound for answer in told] == [-math.inf, -50, -40]
