"""No backend is taken at its word. Stand-in solvers misbehave here as real ones are known to."""

import os
import signal
import time

import numpy as np
import pytest
from oracles import labellings

from cbopt import BackendError, InputError, Model, formulations
from cbopt.backends import Answer, Backend, Claim, register_backend, registry
from cbopt.backends.highs import Highs


class StandIn(Backend):
    name = "stand-in"
    supports = frozenset({"time_limit", "warm_start"})

    def __init__(self, behave, isolated):
        self.behave, self.isolated = behave, isolated

    def solve(self, form, settings):
        return self.behave(form, settings)


@pytest.fixture
def solve_with(monkeypatch):
    monkeypatch.setattr(registry, "_backends", dict(registry._backends))

    def solve(behave, costs=((3, 4), (5, 2), (4, 4)), isolated=False, **settings):
        register_backend(StandIn(behave, isolated), replace=True)
        return formulations.makespan(costs).solve("stand-in", **settings)

    return solve


def test_a_registered_backend_is_used_and_cannot_be_shadowed_by_accident(solve_with):
    assert solve_with(Highs().solve).objective == 6
    with pytest.raises(InputError, match="replace=True"):
        register_backend(Highs())


@pytest.mark.parametrize("claim", [Claim.SOLVED, Claim.LIMIT])
def test_zeros_that_violate_the_rows_are_no_solution(solve_with, claim):
    solution = solve_with(lambda form, _: Answer(claim, np.zeros(len(form.cost)), 0.0))
    assert (solution.status, solution.has_values) == ("no_solution", False)


def test_optimal_within_a_solvers_own_loose_gap_is_only_feasible(solve_with):
    def loose(form, settings):
        answer = Highs().solve(form, settings)
        return Answer(Claim.SOLVED, answer.values, answer.bound * (1 - 1e-4))

    assert solve_with(loose, costs=np.sqrt([[3, 4], [5, 2], [4, 4]])).status == "feasible"
    assert solve_with(loose, costs=[[30_001, 40_000], [50_000, 20_000]]).status == "feasible"
    assert solve_with(loose).status == "optimal"  # nothing whole lies between 5.9994 and 6


def test_highs_closes_a_gap_that_its_default_would_leave():
    rng = np.random.default_rng(3)
    sizes = rng.integers(10**6, 2 * 10**6, 16)
    room, totals = sizes.sum() // 2, labellings(16, 2) @ sizes
    model = Model()
    x = model.binary("x", 16)
    model.add("room", sizes @ x <= room)
    model.maximize(sizes @ x)
    assert model.solve().objective >= totals[totals <= room].max() * (1 - 1e-6)


def test_a_binary_off_by_1e_7_beside_a_cost_of_1e9_does_not_corrupt_the_objective(solve_with):
    def sloppy(form, _):  # the first job sits on its dear machine, a little less than wholly
        return Answer(Claim.LIMIT, np.array([1 - 1e-7, 1e-7, 0, 1, 0]))

    solution = solve_with(sloppy, costs=[[1e9, 1], [1, 1]])
    assert (solution.objective, solution["x"][0, 0]) == (1e9, 1)


def test_infeasibility_claimed_by_presolve_on_a_wide_model_is_asked_again(solve_with):
    def presolve_errs(form, settings):
        return Highs().solve(form, settings) if settings.careful else Answer(Claim.INFEASIBLE)

    assert solve_with(presolve_errs, costs=[[1e9, 1], [1, 2]]).objective == 1


def test_a_bound_that_a_known_point_refutes_is_dropped(solve_with):
    start = {"x": [[1, 0], [1, 0], [1, 0]]}
    solution = solve_with(lambda *_: Answer(Claim.LIMIT, None, 1e30), warm_start=start)
    assert (solution.status, solution.objective, solution.bound) == ("feasible", 12, 0)


def test_a_solver_that_ignores_its_limit_is_killed_and_its_incumbent_kept(solve_with, tmp_path):
    def overruns(form, settings):
        (tmp_path / "pid").write_text(str(os.getpid()))
        settings.on_incumbent(Answer(Claim.LIMIT, np.array([1, 0, 1, 0, 1, 0, 0.0])))
        time.sleep(600)

    solve_with(Highs().solve, isolated=True)  # so that a child is already waiting
    solution = solve_with(overruns, isolated=True, time_limit=1.5)
    assert (solution.objective, solution.stop_reason) == (12, "time_limit")
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_a_solver_that_crashes_gives_an_error_and_not_a_crash(solve_with):
    with pytest.raises(BackendError, match=r"crashed \(exit code 3\)"):
        solve_with(lambda *_: os._exit(3), isolated=True)


def killed_after(values):
    def behave(form, settings):
        if values is not None:
            settings.on_incumbent(Answer(Claim.LIMIT, np.array(values, float)))
        os.kill(os.getpid(), signal.SIGKILL)

    return behave


@pytest.mark.parametrize(
    ("values", "start"), [([1, 0, 1, 0, 1, 0, 0], None), (None, {"x": [[1, 0]] * 3})]
)
def test_a_killed_solver_leaves_the_best_solution_with_a_note(solve_with, values, start):
    with pytest.warns(UserWarning, match=r"was killed \(signal 9\)"):
        solution = solve_with(killed_after(values), isolated=True, warm_start=start)
    assert (solution.status, solution.objective, solution.bound) == ("feasible", 12, 0)
    assert "best solution up to then" in solution.note
    assert solution.note in repr(solution)


def test_highs_takes_a_different_thread_count_on_each_solve():
    model = formulations.makespan([[3, 4], [5, 2], [4, 4]])
    for threads in (1, 2, 1, 3):
        assert (
            model.solve(threads=threads).status
            == model.relax().solve(threads=threads).status
            == "optimal"
        )


def test_cpsat_is_not_capped_at_1e7_and_does_not_overflow():
    model = Model()
    x = model.integer("x", 2)
    model.add("room", [0.3, 1e-7] @ x <= 1.5e3)
    model.maximize(1e12 * x[1] + np.pi * x[0])
    solution = model.solve("cpsat")
    assert solution["x"][1] == pytest.approx(1.5e10, rel=1e-6)
    assert solution.bound >= 1.5e22 * (1 - 1e-9)


def test_cpsat_takes_decimal_coefficients_as_they_were_meant():
    model = Model()
    x = model.binary("x", 2)
    model.add("exactly", [0.1, 0.2] @ x == 0.3)
    assert list(model.solve("cpsat")[x]) == [1, 1]


def test_cpsat_maximises_a_minimum_of_real_terms():
    model, gains = Model(), np.array([0.7, 1.9, 1.3])
    x, least = model.binary("x", 3), model.continuous("least", lower=-np.inf)
    model.add("one", least <= gains @ x)
    model.add("other", least <= gains @ (1 - x))
    model.maximize(least)
    solution = model.solve("cpsat")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1.9))


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_cpsat_mends_a_point_that_only_its_rounding_allows(threads):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        small, large = rng.uniform(1e-7, 9e-7), rng.uniform(0.2, 0.9)
        model = Model()
        x = model.integer("x", 2)
        model.add("room", [large, small] @ x <= 1500)
        model.maximize([1e7, 20] @ x)
        filled = np.arange(1500 // large + 1)
        best = max(1e7 * filled + 20 * np.floor((1500 - large * filled) / small))
        solution = model.solve("cpsat", threads=threads)
        assert solution.bound >= best * (1 - 1e-12) >= solution.objective * (1 - 2e-12)
        assert solution.objective == pytest.approx(best, rel=1e-3)
