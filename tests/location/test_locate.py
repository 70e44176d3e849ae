import numpy as np
import pandas as pd
import pytest
from oracles import awkward_costs, least_site_load

import cbopt
from cbopt.control import Run
from cbopt.location.exact.branching import search_completely
from cbopt.location.incumbent import SiteIncumbent
from cbopt.problem import MatrixProblem
from cbopt.problem.validation import as_costs


def instance(seed):
    costs, rng = awkward_costs(seed, jobs=(2, 8), machines=(2, 7)), np.random.default_rng(seed)
    k = int(rng.integers(1, min(costs.shape[1], 3) + 1))
    return costs, k, rng.permutation(costs.shape[1])[: rng.integers(k + 1) * (seed % 4 == 0)]


@pytest.mark.parametrize(("method", "count"), [("exact", 500), ("auto", 100), ("milp", 100)])
def test_small_instances_equal_brute_force(method, count):
    statuses = set()
    for seed in range(count):
        costs, k, fixed = instance(seed)
        result, best = (
            cbopt.locate(costs, k, fixed=fixed, method=method, threads=1),
            least_site_load(costs, k, fixed),
        )
        statuses.add(result.status)
        assert result.objective == pytest.approx(best, rel=1e-6, abs=0), seed
        assert result.lower_bound <= best * (1 + 1e-9), seed
        assert cbopt.verify(result, costs).ok, seed
    assert statuses <= {"optimal", "infeasible"}


@pytest.mark.parametrize("method", ["auto", "milp", "exact"])
def test_forbidden_pairs_can_make_k_sites_too_few(method):
    costs = np.where(np.eye(3), 1, np.inf)
    assert [cbopt.locate(costs, k, method=method).status for k in (2, 3)] == [
        "infeasible",
        "optimal",
    ]


def test_the_complete_search_finds_the_optimum_from_a_poor_start():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        costs = as_costs(rng.integers(1, 30, (7, 9)) * (1 if seed % 2 else np.pi))
        incumbent = SiteIncumbent(MatrixProblem.checked_location(costs, 3), run := Run())
        incumbent.offer(np.zeros(7, int), np.arange(3))
        search_completely(incumbent, costs.mean(axis=1), run)
        assert incumbent.closed
        assert incumbent.objective == pytest.approx(least_site_load(costs, 3), rel=1e-6)


def test_a_search_that_is_cut_short_keeps_a_valid_bound():
    for seed in range(40):
        costs = as_costs(np.random.default_rng(seed).random((7, 9)))
        incumbent = SiteIncumbent(MatrixProblem.checked_location(costs, 3), run := Run())
        incumbent.offer(np.zeros(7, int), np.arange(3))
        search_completely(incumbent, costs.mean(axis=1), run, work=5e5 * (1 + seed))
        assert incumbent.certificate.best_bound <= least_site_load(costs, 3) * (1 + 1e-9)


def test_large_whole_costs_do_not_round_the_bound_past_the_optimum():
    for seed in (9, 319, 413):
        rng = np.random.default_rng(seed)
        costs = 1e6 * rng.integers(1, 4, (6, 1)) + rng.integers(0, 8, (6, 3))
        assert cbopt.locate(costs, 2, method="exact").lower_bound <= least_site_load(costs, 2)


def test_auto_ends_without_a_proof_where_one_assignment_is_too_hard(rng):
    costs = rng.random((200, 20))
    result = cbopt.locate(costs, 20)
    assert result.stop_reason == "completed"
    assert 0 < result.gap < 0.1


@pytest.mark.parametrize("fixed", [[2], {2}, [False, False, True], ["C"]])
def test_ways_to_name_fixed_sites(fixed):
    costs = pd.DataFrame([[4, 2, 9], [3, 5, 9], [6, 1, 9]], columns=list("ABC"))
    assert list(cbopt.locate(costs, 2, fixed=fixed).sites) == [1, 2]


def test_exact_agrees_with_the_ilp_on_a_larger_instance(rng):
    costs = cbopt.cost_matrix(rng.random((22, 2)), p=2)
    expected = cbopt.formulations.facility_location(costs, 4, strengthen=True).solve().objective
    assert cbopt.locate(costs, 4, method="exact").objective == pytest.approx(expected)


def test_auto_reports_a_price_bound_and_ignores_the_thread_count(blobs):
    costs = cbopt.cost_matrix(blobs[::3], blobs[::7])
    one, three = (cbopt.locate(costs, 6, threads=threads) for threads in (1, 3))
    assert np.array_equal(one.sites[one.labels], three.sites[three.labels])
    assert cbopt.verify(one, costs).rechecked_bound > 0.85 * one.objective


@pytest.mark.parametrize("method", ["auto", "milp", "exact"])
def test_no_time_at_all_still_gives_a_valid_answer(method, blobs):
    costs = cbopt.cost_matrix(blobs[::4])
    result = cbopt.locate(costs, 5, method=method, time_limit=0)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert cbopt.verify(result, costs).ok


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 4}, "more than the number of sites"),
        ({"k": 1, "fixed": [0, 1]}, "2 sites are fixed"),
        ({"k": 1, "fixed": [3]}, "from 0 to 2"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(cbopt.InputError, match=message):
        cbopt.locate(np.ones((2, 3)), **arguments)
