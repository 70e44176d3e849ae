import itertools
import json

import numpy as np
import pytest
from oracles import ROOT, awkward_costs, least_makespan, least_site_load, makespan_lp
from scipy.optimize import linprog

import cbopt
from cbopt.paper import knapsack


def enumerated_bound(costs, k):
    """The least load at which the LP over all the configurations that light is feasible."""
    clients, sites = costs.shape
    sets = np.array(list(itertools.product([False, True], repeat=clients)))
    loads = np.array([[costs[members, site].sum() for members in sets] for site in range(sites)])

    def is_feasible(target):
        site, chosen = np.nonzero(loads <= target)
        rows = np.vstack([-1.0 * sets[chosen].T, site == np.arange(sites)[:, None], site >= 0])
        return linprog(0 * site, rows, [*[-1] * clients, *[1] * sites, k]).status == 0

    levels = [*np.unique(loads[loads < np.inf]), np.inf]
    low, high = -1, len(levels) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_feasible(levels[middle]) else (middle, high)
    return levels[high]


@pytest.mark.parametrize("seed", range(40))
def test_the_configuration_bound_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    costs = awkward_costs(seed, (2, 8), (2, 6)) if seed % 2 else rng.uniform(size=(8, 6))
    for k in (None, int(rng.integers(1, costs.shape[1]))):
        values = cbopt.relaxations(costs, k)
        expected = enumerated_bound(costs, k or costs.shape[1])
        assert values["configuration"] == pytest.approx(expected, rel=1e-8, abs=0)
        assert values.is_monotonic_increasing
        assert values.attrs["unfinished"] == []


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_needs_no_known_solution_and_equals_the_written_out_model(seed):
    from cbopt.control import Run
    from cbopt.paper.configuration import configuration_bound

    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((6, 5)) < 0.35, np.inf, rng.integers(0, 12, (6, 5)))
    costs[np.arange(6), rng.integers(5, size=6)] = 5
    expected = enumerated_bound(costs, k := 1 + seed % 3)
    assert configuration_bound(costs, k, np.zeros(6), np.inf, Run()) == (expected, True)
    solution = cbopt.formulations.configuration(costs, k).solve()
    assert (solution.objective if solution.has_values else np.inf) == pytest.approx(expected)


def test_the_other_entries_are_the_models_own(rng):
    costs = rng.uniform(size=(7, 4))
    machines, sites = cbopt.relaxations(costs), cbopt.relaxations(costs, 2, backend="cpsat")
    assert list(machines.index) == ["lp", "configuration", "best"]
    assert list(sites.index) == ["lp", "strengthened", "configuration", "best"]
    assert machines["lp"] == pytest.approx(makespan_lp(costs))
    assert machines["best"] == pytest.approx(least_makespan(costs))
    assert sites["best"] == pytest.approx(least_site_load(costs, 2))
    for name in ("lp", "strengthened"):
        model = cbopt.formulations.facility_location(costs, 2, strengthen=name != "lp")
        assert sites[name] == pytest.approx(model.relax().solve("glop").objective)


def test_the_configuration_lp_has_a_gap_of_its_own():
    # A site is free for two corners of one triangle. Half of each covers all, but no three do.
    costs = np.array([[j not in pair for pair in [(0, 1), (1, 2), (0, 2)]] for j in range(3)])
    two_triangles = np.where(np.kron(np.eye(2), 1 - costs), 0.0, 1.0)
    values = cbopt.relaxations(two_triangles, 3)
    assert (values["configuration"], values["best"]) == (0, 1)


def test_knapsacks_equal_brute_force_or_say_that_they_gave_up(rng, monkeypatch):
    sets = np.array(list(itertools.product([0, 1], repeat=10)))
    costs, room = rng.integers(0, 30, (10, 60)) / 4, 14
    prices = costs[:, 0] + rng.uniform(-1, 1, 10)
    best = np.where(sets @ costs <= room, (sets @ prices)[:, None], 0).max(axis=0)
    for most in (10**6, 12):
        monkeypatch.setattr(knapsack, "MAX_PACKINGS", most)
        chosen, ceilings = knapsack.best_sets(costs, prices, room)
        assert ((chosen * costs.T).sum(axis=1) <= room).all()
        assert (ceilings >= best - 1e-9).all()
        assert np.allclose([chosen @ prices, ceilings], best) == (most > 12)


def test_a_bound_that_is_cut_short_says_so(rng):
    costs = cbopt.cost_matrix(rng.uniform(size=(150, 2)))
    with pytest.warns(UserWarning, match="Cut short.*configuration"):
        values = cbopt.relaxations(costs, 10, time_limit=0.05)
    assert "configuration" in values.attrs["unfinished"]
    assert 0 <= values["configuration"] < values["best"]


def test_gap_reads_tables_and_problem_files(cli):
    towns = ROOT / "models" / "towns.csv"
    printed = json.loads(cli("gap", towns, "-k", 3, "-p", 2, "--json").stdout)
    assert printed == json.loads(
        cli("gap", ROOT / "models" / "facility_location.toml", "--json").stdout
    )
    assert [printed[name] for name in ("lp", "strengthened", "best")] == pytest.approx(
        [6.009282794, 17, 18]
    )
    shown = cli("gap", ROOT / "models" / "makespan.toml").stdout
    assert "7 jobs and 3 machines" in shown
    assert "strengthened" not in shown
    assert "with -k" in cli("gap", towns, code=2).stderr
    assert "Give a FILE" in cli("gap", code=2).stderr
    assert "Without a FILE" in cli("gap", "-k", 2, "-p", 2, code=2).stderr


def test_what_is_too_large_or_wrong_is_refused():
    with pytest.raises(cbopt.TooLargeError, match="cbopt gap"):
        cbopt.formulations.configuration(np.ones((40, 3)), 2)
    with pytest.raises(cbopt.InputError, match="k"):
        cbopt.relaxations(np.ones((4, 3)), 5)
