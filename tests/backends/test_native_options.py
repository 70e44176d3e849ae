"""A native option may loosen or cut the search, and must never turn into a false proof."""

import numpy as np
import pytest

import cbopt
from cbopt import BackendError, Model, formulations
from cbopt.backends.pulp_reports import gurobi_cause
from cbopt.backends.registry import every_backend

INSTALLED = [each.name for each in every_backend() if each.is_available()]
TIMES, OPTIMUM = np.random.default_rng(0).integers(1, 100, (30, 5)), 134  # proved by four solvers
LOOSE = [
    ("highs", {"mip_rel_gap": 0.5}),
    ("highs", {"mip_abs_gap": 40.0}),
    ("cpsat", {"absolute_gap_limit": 100}),
    ("scip", {"limits/absgap": 100}),
    ("cbc", {"allowableGap": 1e6}),
    ("cbc", {"ratio": 0.5}),
    ("cbc", {"inc": 50}),
    ("pulp:HiGHS", {"gapRel": 0.5}),
    ("pulp:HiGHS", {"gapAbs": 100}),
    ("pulp:PULP_CBC_CMD", {"gapRel": 0.5}),
    ("pulp:GLPK_CMD", {"options": ["--mipgap", "0.5"]}),
    ("pulp:GUROBI", {"MIPGap": 0.5}),
    ("pulp:CPLEX_PY", {"gapRel": 0.5}),
    ("pulp:XPRESS_PY", {"gapRel": 0.5}),
    ("pulp:SCIP_PY", {"gapRel": 0.5}),
]
CUTOFFS = [("cbc", "cutoff"), ("highs", "objective_bound"), ("pulp:GUROBI", "Cutoff")]


UNKNOWN = [
    ("highs", {"mip_feasibility_tolerance": 0.3}),
    ("cpsat", {"fix_variables_to_their_hinted_value": True}),
    ("scip", {"numerics/epsilon": 1e-3}),
    ("pulp:PULP_CBC_CMD", {"options": ["integerT 0.3"]}),
    ("pulp:CPLEX_PY", {"mip.tolerances.objdifference": 50}),
    ("pulp:CPLEX_PY", {"mip.tolerances.relobjdifference": 0.3}),
    ("pulp:XPRESS_PY", {"options": ["maxnode=100000", "mipaddcutoff=-50"]}),
    ("pulp:SCIP_PY", {"options": ["limits/nodes", 10**5, "numerics/epsilon", 1e-3]}),
]
HARMLESS = [
    ("highs", {"presolve": "off", "mip_feasibility_tolerance": 1e-8}),
    ("cpsat", {"symmetry_level": 0}),
    ("scip", {"separating/maxrounds": 1}),
    ("cbc", {"cuts": "off"}),
    ("pulp:GUROBI", {"MIPFocus": 1}),
    ("pulp:CPLEX_PY", {"emphasis.mip": 1}),
    ("pulp:XPRESS_PY", {"options": ["cutstrategy=1"]}),
    ("pulp:SCIP_PY", {"options": ["limits/nodes", 10**5]}),
]


def installed(cases):
    return [case for case in cases if case[0] in INSTALLED]


def solving(kind):
    return [each.name for each in every_backend() if each.name in INSTALLED and kind in each.solves]


def posed(sign, constant=0):
    model = formulations.makespan(TIMES)
    (model.minimize if sign > 0 else model.maximize)(sign * model.variables["T"] + constant)
    return model


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("backend", "options"), installed(LOOSE), ids=str)
def test_a_stop_at_a_native_gap_is_no_proof(backend, options, sign):
    solution = posed(sign).solve(backend, options=options)
    assert sign * solution.bound <= OPTIMUM <= sign * solution.objective + 1e-6
    assert sign * solution.bound > OPTIMUM / 2
    assert (solution.status, solution.stop_reason) == ("feasible", "gap_limit")


@pytest.mark.parametrize(("backend", "options"), installed(UNKNOWN), ids=str)
def test_under_an_unknown_option_a_solvers_bound_is_not_used(backend, options):
    with pytest.warns(UserWarning, match="may cut off the optimum"):
        solution = formulations.makespan(TIMES[:12, :3]).solve(backend, options=options)
    assert (solution.status, solution.stop_reason, solution.bound) == ("feasible", "completed", 0)
    assert "maxnode" not in solution.note
    assert "limits/nodes" not in solution.note


@pytest.mark.parametrize(("backend", "options"), installed(HARMLESS), ids=str)
def test_an_option_that_only_steers_the_search_keeps_its_proof(backend, options):
    solution = formulations.makespan(TIMES[:12, :3]).solve(backend, options=options)
    assert (solution.status, solution.note) == ("optimal", "")


@pytest.mark.skipif("pulp:GUROBI" not in INSTALLED, reason="gurobipy is not installed")
def test_gurobis_refusal_names_its_licence():
    from gurobipy import GRB, GurobiError

    assert "licence" in gurobi_cause(GurobiError(GRB.Error.SIZE_LIMIT_EXCEEDED, ""))
    assert "OUT_OF_MEMORY" in gurobi_cause(GurobiError(GRB.Error.OUT_OF_MEMORY, ""))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("backend", "name"), installed(CUTOFFS))
def test_a_cutoff_is_in_the_users_units_and_never_makes_a_model_infeasible(backend, name, sign):
    solution = posed(sign, 1000).solve(backend, options={name: 1000 + sign * 150.0})
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(1000 + sign * OPTIMUM),
    )
    solution = posed(sign).solve(backend, options={name: sign * 120.0})
    assert solution.status in ("feasible", "no_solution") or solution.objective == pytest.approx(
        sign * OPTIMUM
    )
    assert sign * solution.bound <= OPTIMUM


@pytest.mark.parametrize(
    "backend", [name for name in ("highs", "cpsat", "scip") if name in INSTALLED]
)
def test_the_log_shows_the_users_objective(backend, capsys):
    model = Model()
    x = model.integer("x", 2, upper=50)
    model.add("room", [3, 5] @ x <= 101)
    model.maximize([7, 11] @ x + 1000)
    assert model.solve(backend, log=True).objective == pytest.approx(1235)
    log = capsys.readouterr().err
    assert " 1235" in log or "+1.235000" in log


def test_a_model_too_extreme_to_leave_unscaled_says_so_and_stays_right():
    with pytest.warns(UserWarning, match="refer to rescaled"):
        solution = formulations.makespan(TIMES * 1e-12).solve(options={"mip_max_nodes": 10**6})
    assert solution.objective == pytest.approx(OPTIMUM * 1e-12, abs=0)


def test_a_loose_lp_tolerance_is_no_proof(rng):
    model = formulations.makespan(rng.random((40, 5))).relax()
    with pytest.warns(UserWarning, match="dual_feasibility_tolerance"):
        loose = model.solve(options={"dual_feasibility_tolerance": 0.5, "simplex_strategy": 4})
    best = model.solve().objective
    assert loose.objective > 1.001 * best
    assert (loose.status, loose.bound <= best) == ("feasible", True)


@pytest.mark.parametrize("backend", solving("milp"))
def test_the_gap_counts_the_objectives_constant(backend):
    solution = posed(1, -130).solve(backend, gap=0.2)
    assert (solution.objective, solution.gap <= 0.25) == (pytest.approx(OPTIMUM - 130), True)


@pytest.mark.parametrize("backend", solving("milp"))
def test_a_huge_constant_hides_nothing(backend):
    model = formulations.makespan(TIMES[:12, :3])
    best = model.solve("cpsat").objective
    model.minimize(model.variables["T"] + 1e9)
    assert model.solve(backend).objective == pytest.approx(1e9 + best, abs=1e-3)


@pytest.mark.parametrize("backend", solving("lp"))
def test_values_come_back_with_all_their_digits(backend):
    model = Model()
    x = model.continuous("x", 2)
    model.add("rows", np.array([[3, 1], [1, 7]]) @ x >= [1e6, 3e6])
    model.minimize(x.sum())
    np.testing.assert_allclose(model.solve(backend)[x], [2e5, 4e5], rtol=1e-10)
    model.add("more", 7 * x[0] >= 2e6)
    assert model.solve(backend)[x][0] == pytest.approx(2e6 / 7, rel=1e-10)


@pytest.mark.parametrize("backend", solving("milp"))
def test_a_large_whole_value_is_exact(backend):
    model = Model()
    x = model.integer("x", upper=10**10)
    model.add("room", 2 * x <= 246_913_579)
    model.maximize(x)
    assert model.solve(backend)[x] == 123_456_789


def test_an_option_that_pulp_would_swallow_is_refused():
    with pytest.raises(BackendError, match="no_such_thing"):
        posed(1).solve("pulp:HiGHS", options={"no_such_thing": 1})


def test_a_result_names_only_a_backend_that_ran():
    def named(result):
        return result.parameters["backend"]

    assert named(cbopt.assign(TIMES, method="milp", backend="scip")) == "scip"
    assert named(cbopt.assign(TIMES, method="lp", backend="cpsat")) == "highs"
    assert named(trivial := cbopt.assign([[1.0]], method="milp", backend="cbc")) is None
    assert "cbc" not in trivial.certificate.search
    assert Model().solve("scip").backend == "none"
