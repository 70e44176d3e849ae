from itertools import product

import numpy as np
import pytest
from oracles import awkward_costs, least_makespan, makespan_lp

import cbopt
from cbopt.assignment.bounds.knapsacks import Ascent, Pairs, _pack
from cbopt.assignment.methods import best_below, rounded_lp
from cbopt.assignment.search.scheme import enumerate_big_jobs
from cbopt.control import Run
from cbopt.problem import MatrixProblem
from cbopt.problem.validation import as_costs


@pytest.mark.parametrize(("method", "count"), [("auto", 500), ("milp", 100)])
def test_small_instances_end_optimal_and_equal_brute_force(method, count):
    for seed in range(count):
        costs = awkward_costs(seed)
        result, best = cbopt.assign(costs, method=method), least_makespan(costs)
        assert result.status == "optimal", seed
        assert result.lower_bound <= best * (1 + 1e-9), seed
        assert result.objective == pytest.approx(best, rel=1e-6, abs=0), seed
        assert cbopt.verify(result, costs).ok, seed


@pytest.mark.parametrize(
    ("method", "factor"), [("auto", 1), ("milp", 1), ("scheme", 1.1), ("lp", 2)]
)
def test_costs_that_span_fifty_orders_of_magnitude(method, factor):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        costs = rng.random((7, 3)) * 10.0 ** rng.choice([-30, -14, 0, 0, 0, 10, 20], (7, 3))
        result, best = cbopt.assign(costs, method=method), least_makespan(costs)
        assert result.lower_bound <= best * (1 + 1e-9), seed
        assert result.objective <= factor * best * (1 + 2e-6), seed


def test_the_tree_search_finds_the_optimum_without_help_from_annealing():
    for seed in range(200):
        costs = as_costs(awkward_costs(seed, jobs=(6, 10), machines=(2, 4)))
        best = least_makespan(costs)
        assert best_below(MatrixProblem.assignment(costs), 2 * best, Run())[
            0
        ].objective == pytest.approx(best, rel=1e-6, abs=0), seed


@pytest.mark.parametrize("seed", range(6))
def test_proofs_with_few_jobs_per_machine_agree_with_a_general_solver(seed):
    costs = np.random.default_rng(seed).integers(10, 100, (24, 8))
    result = cbopt.assign(costs)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(cbopt.formulations.makespan(costs).solve("cpsat").objective),
    )
    assert result.lower_bound > makespan_lp(costs) + 1


def test_a_knapsack_never_overstates_what_forcing_a_pair_loses():
    subsets = np.array(list(product([0, 1], repeat=10)))
    for seed in range(100):
        rng = np.random.default_rng(seed)
        costs, prices = (
            rng.integers(1 + seed % 12, 15, (10, 1)) * 1.0,
            rng.integers(-1, 6, 10) * 1.0,
        )
        pairs, losses = Pairs.among(costs > 0, costs, 1.0), np.zeros((2, 10))
        alive, taken, table = np.ones(10, bool), np.zeros(10), np.empty(1000)
        ascent = Ascent(np.array([30.0]), prices, np.zeros(10), losses, table)
        gain, _ = _pack(pairs, alive, 0, ascent, prices, taken, True)
        gains = np.where(subsets @ pairs.costs <= 30, subsets @ prices[pairs.jobs], -np.inf)
        assert gain == gains.max() == taken @ prices[pairs.jobs]
        for pair in range(10):
            assert losses[0, pair] <= gain - gains[subsets[:, pair] == 1].max()
            assert losses[1, pair] == gain - gains[subsets[:, pair] == 0].max()


def test_lp_gives_the_lp_value_and_a_rounding_within_twice_the_optimum():
    for seed in range(150):
        costs = awkward_costs(seed)
        costs /= costs[np.isfinite(costs)].max() or 1
        result = cbopt.assign(costs, method="lp")
        assert result.lower_bound == pytest.approx(makespan_lp(costs), rel=1e-5, abs=1e-8), seed
        assert result.objective <= 2 * least_makespan(costs) * (1 + 1e-9), seed


def test_lp_does_not_round_a_small_share_onto_a_slow_machine():
    costs = np.column_stack([np.ones(3), np.full((3, 40), 30.0)])
    assert cbopt.assign(costs, method="lp").objective == 3


@pytest.mark.parametrize("backend", cbopt.available_backends())
@pytest.mark.parametrize("kind", ["gaussian", "twins", "ties", "forbidden"])
def test_the_working_set_reaches_the_value_of_the_whole_lp(kind, backend, rng):
    points = rng.normal(size=(500, 2))
    costs = {
        "gaussian": cbopt.cost_matrix(points, points[:6], p=2),
        "twins": cbopt.cost_matrix(points, points[[0, 0, 0, 1, 1, 2]], p=2),
        "ties": rng.integers(0, 4, (500, 6)) * 1.0 + np.arange(6),
        "forbidden": np.where(
            rng.random((500, 6)) < np.linspace(0, 0.99, 6), np.inf, rng.random((500, 6))
        ),
    }[kind]
    assert cbopt.assign(costs, method="lp", backend=backend).lower_bound == pytest.approx(
        makespan_lp(costs), rel=1e-6
    )


@pytest.mark.parametrize("eps", [0.02, 0.3])
def test_the_scheme_meets_its_contract_where_lp_rounding_fails(eps):
    rescued = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        costs = as_costs(
            rng.uniform(1, 2, (9, 3))
            * np.repeat([1, 0.002], [4, 5])[:, None]
            * rng.uniform(0.5, 3, (9, 1))
        )
        best, incumbent = least_makespan(costs), rounded_lp(MatrixProblem.assignment(costs), Run())
        rescued += incumbent.objective > (1 + eps) * best
        assert enumerate_big_jobs(incumbent, eps, Run())
        assert (
            incumbent.bound
            <= best * (1 + 1e-9)
            <= incumbent.objective * (1 + 2e-9)
            <= (1 + eps) * best * (1 + 2e-9)
        )
        result = cbopt.assign(costs, method="scheme", eps=eps)
        assert result.details["guaranteed"]
        assert (
            result.objective
            <= (1 + eps) * result.lower_bound * (1 + 1e-6)
            <= (1 + eps) * best * (1 + 2e-6)
        )
    assert rescued >= 5


def test_the_scheme_handles_many_small_jobs_beside_a_few_large(rng):
    costs = np.vstack([np.full((4, 3), 1000.0), rng.uniform(1e-3, 2e-3, (100_000, 3))])
    result = cbopt.assign(costs, method="scheme", eps=0.01)
    assert result.details["guaranteed"]
    assert 2000 <= result.objective <= 2020


@pytest.mark.parametrize("centers", [range(10), [0] * 10], ids=["distinct", "identical"])
def test_many_jobs_get_a_tight_gap_that_one_line_confirms(centers, rng):
    points = rng.normal(size=(70_000, 2))
    costs = cbopt.cost_matrix(points, points[list(centers)], p=2)
    result = cbopt.assign(costs)
    assert (costs * result.certificate.evidence["weights"]).min(
        axis=1
    ).sum() >= result.objective * (1 - 1e-3)


def test_a_time_limit_goes_on_to_core_milps_and_is_no_worse(rng):
    costs = rng.integers(100, 200, (400, 20))
    timed = cbopt.assign(costs, time_limit=3, threads=1)
    assert timed.objective <= cbopt.assign(costs, method="lp").objective
    assert cbopt.verify(timed, costs).ok


def test_the_answer_does_not_depend_on_the_threads(rng):
    costs = rng.random((3000, 7))
    assert np.array_equal(
        cbopt.assign(costs, threads=1).labels, cbopt.assign(costs, threads=3).labels
    )


@pytest.mark.parametrize(
    ("costs", "arguments", "message"),
    [
        ([[1, 2], [np.inf, np.inf]], {}, "Row 1 of costs has no allowed column"),
        ([[1, np.nan]], {}, "row 0, column 1 is nan"),
        ([[1, -2]], {}, "0 or more"),
        ([1, 2], {}, "two dimensions"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([[1]], {"method": "best"}, "auto, exact, lp, milp, scheme"),
        ([[1]], {"eps": 0.1}, "only to method='scheme'"),
        ([[1]], {"method": "scheme", "eps": 0}, "above 0"),
    ],
)
def test_bad_input_names_its_cause(costs, arguments, message):
    with pytest.raises(cbopt.InputError, match=message):
        cbopt.assign(costs, **arguments)
