"""`optimal` and `proved` are said only where no better solution has room."""

import math
import os

import numpy as np
import pytest
from oracles import labellings, least_makespan

from cbopt import Model, formulations
from cbopt.backends import Answer, Backend, Claim, registry
from cbopt.backends.highs import Highs
from cbopt.backends.objective_grid import objective_grid

SEEDS = range(int(os.environ.get("CBOPT_VERDICT_SEEDS", 2)))
MILP = [it.name for it in registry.every_backend() if it.is_available() and "milp" in it.solves]
TIMES = np.array([[6, 9], [12, 3], [9, 9]])


@pytest.mark.parametrize("backend", MILP)
@pytest.mark.parametrize("scale", [10**4, 9 * 10**5, 10**7, 10**10])
def test_near_ties_are_never_called_optimal_wrongly(backend, scale):
    for seed in SEEDS:
        rng, gap = np.random.default_rng(seed), [None, 0][seed % 2]
        costs = scale + rng.integers(0, 10, (6, 3))
        prices, sizes = scale + rng.integers(0, 10, 10), rng.integers(5, 20, 10)
        cover, choices = Model(), labellings(10, 2)
        x = cover.binary("x", 10)
        cover.add("enough", sizes @ x >= 60)
        cover.minimize(prices @ x)
        for model, best in [
            (formulations.makespan(costs), least_makespan(costs)),
            (cover, (choices @ prices)[choices @ sizes >= 60].min()),
        ]:
            solution = model.solve(backend, gap=gap)
            assert solution.bound - 1e-3 <= best <= solution.objective + 1e-3
            assert (solution.status == "optimal") == (solution.stop_reason == "proved")
            if solution.status == "optimal":
                assert round(solution.objective) == best
            else:
                assert scale > 10**4
                assert backend not in ("exact", "cpsat")


def test_a_verdict_names_its_tolerance_and_why_it_falls_short():
    model = formulations.makespan(10**9 + TIMES)
    rough, exact = model.solve(), model.solve("exact")
    assert (rough.status, rough.stop_reason, rough.tolerance) == ("feasible", "numerical", 1e-6)
    assert "leaves room" in rough.note
    assert "tolerance=1e-06" in repr(rough)
    assert (exact.status, exact.tolerance, exact.note) == ("optimal", 0, "")


def test_an_integer_makespan_inherits_the_doubt_about_its_loads():
    model = Model()
    x, finish = model.binary("x", TIMES.shape), model.integer("finish")
    model.add("assign", x.sum(axis=1) == 1)
    model.add("load", ((4 * 10**6 + TIMES) * x).sum(axis=0) <= finish)
    model.minimize(finish)
    assert (model.solve().status, model.solve("exact").status) == ("feasible", "optimal")


def test_a_huge_penalty_that_is_not_paid_does_not_spoil_the_proof():
    assert formulations.makespan([[10**12 + 1, 3], [4, 5]]).solve().status == "optimal"


@pytest.mark.parametrize("claim", [Claim.LIMIT, Claim.SOLVED])
def test_a_gap_below_the_tolerance_is_proved_only_once_it_is_reached(claim, monkeypatch):
    class JustShort(Backend):
        name, supports = "short", frozenset({"gap"})

        def solve(self, form, settings):
            answer = Highs().solve(form, settings)
            return Answer(claim, answer.values, answer.bound * (1 - 5e-7))

    monkeypatch.setitem(registry._backends, "short", JustShort())
    real = formulations.makespan(np.sqrt(TIMES))
    assert real.solve("short").stop_reason == "proved"
    assert real.solve("short", gap=0).stop_reason != "proved"
    assert formulations.makespan(10**8 + TIMES).solve("short").status == "feasible"


def through_loads(costs):
    model = Model()
    x, loads = model.binary("x", costs.shape), model.continuous("loads", costs.shape[1])
    finish = model.continuous("finish")
    model.add("assign", x.sum(axis=1) == 1)
    model.add("load", loads == (costs * x).sum(axis=0))
    model.add("last", 2 * finish >= loads)
    model.minimize(finish)
    return model


def test_the_unit_is_followed_through_continuous_variables():
    def unit(model):
        grid = objective_grid(model.compile())
        return grid and grid.unit

    assert unit(formulations.makespan(TIMES)) == 3
    assert unit(formulations.makespan(TIMES / 100)) == pytest.approx(0.03)
    assert unit(formulations.makespan(TIMES, initial_loads=[0, 1 / 3])) == pytest.approx(1 / 3)
    assert unit(through_loads(TIMES)) == 1.5
    assert unit(formulations.makespan(np.sqrt(TIMES))) is None
    assert unit(formulations.makespan(TIMES).relax()) is None
    coupled = formulations.makespan(TIMES)
    coupled.add("shared", coupled.variables["T"] + coupled.continuous("y", upper=math.pi) >= 20)
    assert unit(coupled) is None
    at_a_bound = formulations.makespan(TIMES)
    at_a_bound.minimize(at_a_bound.variables["T"] + at_a_bound.continuous("y", lower=0.5))
    assert unit(at_a_bound) == 0.5
