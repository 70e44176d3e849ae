"""What comes after the heaviest load, on instances that are too large for brute force."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.cluster import KMeans

import cbopt
from cbopt import Capacity, Connected, InputError, Moves


def least_total(costs, heaviest):
    """By SciPy's MILP, which shares no code with the search."""
    jobs, machines = costs.shape
    each_job = np.kron(np.eye(jobs), np.ones(machines))
    loads = np.kron(np.ones(jobs), np.eye(machines)) * costs.ravel() / heaviest
    rows = [LinearConstraint(each_job, 1, 1), LinearConstraint(1e3 * loads, ub=1e3 + 1e-6)]
    return milp(costs.ravel(), constraints=rows, integrality=1, bounds=Bounds(0, 1)).fun


@pytest.fixture
def depots(rng):
    """Generated towns of very uneven size, one of them on a far island."""
    towns = np.vstack([rng.random((199, 2)), [[4, 4]]])
    return cbopt.cost_matrix(towns, towns[:6], p=2, weights=rng.lognormal(0, 1, 200))


def test_by_default_the_light_groups_waste_nothing(depots):
    result = cbopt.assign(depots)
    assert result.total == pytest.approx(result.loads.sum())
    assert result.total <= 1.005 * least_total(depots, result.objective)
    assert cbopt.verify(result, depots).ok


@pytest.mark.parametrize("rows", [9, 200])
def test_a_cost_that_is_0_but_for_rounding_does_not_upset_the_models(depots, rows):
    exactly = depots[-rows:].copy()
    exactly[:6][np.eye(6, dtype=bool)] = 0
    nearly = np.where(exactly == 0, 1e-30, exactly)
    totals = [cbopt.assign(costs, slack=0.01).total for costs in (exactly, nearly)]
    assert totals[1] == pytest.approx(totals[0], rel=1e-4)


def test_the_total_does_not_depend_on_the_threads(depots):
    one, two = (cbopt.assign(depots, slack=0.1, threads=threads) for threads in (1, 2))
    assert one.labels.tolist() == two.labels.tolist()


def test_under_connected_a_depot_serves_its_own_surroundings(rng):
    # The far town decides the heaviest load, so to the first search the others may go anywhere.
    towns = np.vstack([rng.random((300, 2)) * [3, 1], [[-30, 0.5]]])
    costs = cbopt.cost_matrix(towns, [[0, 0.5], [0.5, 0.5], [1.5, 0.5], [2.5, 0.5]], p=2)
    for seed in range(3):
        result = cbopt.assign(costs, rules=Connected(places=towns), seed=seed)
        assert result.loads[1:].sum() <= 1.02 * costs[:-1, 1:].min(axis=1).sum()


def test_slack_is_spent_only_where_the_total_gains():
    assert cbopt.assign([[2, 3], [2, 4], [2, 6]], slack=0.49).objective == 4
    result = cbopt.assign([[2, 3], [2, 4], [2, 6]], slack=0.5)
    assert (result.objective, result.total, result.lower_bound) == (6, 6, 4)
    assert (result.status, result.details["least_load"]) == ("feasible", 4)
    assert cbopt.assign([[2, 2], [2, 2]], slack=5).objective == 2


def test_with_any_load_allowed_the_total_is_that_of_k_means(rng):
    points = rng.exponential(size=(400, 2))
    result = cbopt.cluster(points, 6, max_load=np.inf)
    assert result.total <= 1.001 * KMeans(6, n_init=20, random_state=0).fit(points).inertia_


@pytest.mark.parametrize("method", ["auto", "lp", "milp", "scheme", "exact"])
def test_a_budget_that_is_too_small_is_infeasible_and_says_why(method):
    costs = [[5, 5], [5, 5], [5, 5], [5, 5]]
    result = cbopt.assign(costs, max_load=9, method=method)
    assert (result.status, len(result.labels), result.total) == ("infeasible", 0, np.inf)
    assert result.reason == "max_load is 9, and every solution has at least 10"
    assert cbopt.verify(result, costs).ok


def test_a_budget_that_is_only_missed_is_no_proof(rng):
    points = rng.random((300, 2))
    result = cbopt.cluster(points, 5, max_load=0.99 * cbopt.cluster(points, 5).objective)
    assert result.status == "no_solution"
    assert "the least that was found is" in result.reason


def test_a_result_s_own_objective_is_a_budget_that_can_be_kept(rng):
    costs = rng.random((12, 3))
    first = cbopt.assign(costs)
    assert cbopt.assign(costs, max_load=first.objective).total <= first.total


def test_cut_edges_of_a_grid_come_down_to_straight_borders():
    grid = np.mgrid[:12, :12].reshape(2, -1).T
    pairs = np.argwhere(np.triu(abs(grid[:, None] - grid).sum(axis=2) == 1))
    rules = [Connected(pairs), Capacity(within=0)]
    result = cbopt.cluster(grid, 4, rules=rules, then="cut_edges", max_load=np.inf)
    assert result.cut_edges == (np.diff(result.labels[pairs]) != 0).sum() == 24


def test_the_fewest_moves_within_a_budget_are_those_of_the_model(rng):
    costs = rng.integers(1, 30, (60, 4))
    rule, most = Moves(np.zeros(60, int)), 1.3 * cbopt.assign(costs).objective
    model = cbopt.formulations.makespan(costs, rules=rule, then="moves", max_load=most)
    result = cbopt.assign(costs, rules=rule, then="moves", max_load=most)
    assert result.moves == (result.labels != 0).sum() == round(model.solve().objective)


def test_a_formulation_without_a_budget_ranks_its_objectives():
    costs = [[9, 9], [1, 5], [1, 5]]
    solution = cbopt.formulations.facility_location(costs, 2, then="total").solve()
    assert solution.objective == 9
    assert (solution["x"] * costs).sum() == 11


@pytest.mark.parametrize("call", ["cluster", "locate"])
def test_the_fewest_groups_come_with_a_proof_that_fewer_fail(call, tmp_path):
    points = np.repeat([0, 100, 200, 300, 400], 6) + np.tile(np.arange(6), 5)
    data = points if call == "cluster" else cbopt.cost_matrix(points, p=2)
    result = getattr(cbopt, call)(data, max_load=20)
    assert (len(result.loads), result.parameters["k"]) == (5, 5)
    assert result.notes == ("A plan with one group fewer than 5 is proved impossible.",)
    result.save(tmp_path / "result.json")
    fewer = cbopt.Result.load(tmp_path / "result.json").one_fewer
    assert (fewer.status, fewer.parameters["k"]) == ("infeasible", 4)
    assert cbopt.verify(fewer, data).proved


def test_the_fewest_groups_are_found_between_too_few_and_too_many(rng):
    rule = Capacity(at_least=9, at_most=11)
    assert len(cbopt.cluster(rng.random((50, 2)), max_load=1e9, rules=rule).loads) == 5


@pytest.mark.parametrize("rule", [Capacity([19] + [1] * 19, within=1), Capacity(within=0)])
def test_a_k_that_a_band_refuses_says_nothing_of_smaller_ones(rule):
    assert len(cbopt.cluster([0] * 10 + [100] * 10, max_load=1, rules=rule).loads) == 2


@pytest.mark.parametrize("first", [1, 101])
def test_a_pin_to_a_group_of_today_needs_no_label_of_that_number(first):
    rules = [Moves(np.arange(6) // 2 + first), cbopt.Pinned({5: first + 2})]
    result = cbopt.cluster([0, 1, 10, 11, 20, 21], max_load=1, rules=rules)
    assert (len(result.loads), result.moves) == (3, 0)


def test_every_step_of_a_frontier_gets_the_rules():
    rules = filter(None, [Capacity(at_most=2), None])
    assert len(cbopt.frontier(cbopt.assign, [[2, 3], [2, 4], [2, 6]], rules=rules)) == 1


def test_shares_make_loads_proportional(rng):
    points, shares = rng.random((600, 2)), np.array([1, 2, 4])
    costs = np.repeat(rng.random((600, 1)), 3, axis=1)
    for result in cbopt.cluster(points, 3, shares=shares), cbopt.assign(costs, shares=shares):
        assert result.objective == (result.loads / shares).max()
        assert result.loads / shares == pytest.approx(result.objective, rel=0.02)
        assert result.to_frame()["share"].tolist() == [1, 2, 4]


def test_shares_go_by_label_and_count_exactly():
    costs = pd.DataFrame({"small": [1, 1, 1, 1, 1], "large": [1, 1, 1, 1, 1]})
    result = cbopt.assign(costs, shares=pd.Series({"large": 3, "small": 1}), method="exact")
    assert (result.loads.tolist(), result.exact_objective) == ([1, 4], Fraction(4, 3))


def test_a_frontier_runs_from_balance_to_the_nearest_centres(depots):
    costs = depots[:-1]
    results = cbopt.frontier(cbopt.assign, costs, steps=4)
    loads, totals = np.array([(each.objective, each.total) for each in results]).T
    assert len(results) == 4
    assert (np.diff(loads) > 0).all()
    assert (np.diff(totals) < 0).all()
    assert loads[0] == pytest.approx(cbopt.assign(costs).objective, rel=0.005)
    assert totals[-1] == pytest.approx(costs.min(axis=1).sum())


def test_init_keeps_the_numbers_of_its_groups(rng):
    points = rng.normal(size=(400, 2)) + 6 * np.repeat(np.eye(4)[:, :2] - np.eye(4)[:, 2:], 100, 0)
    for numbers in ([3, 1, 0, 2], [0, 2, 3, 1]):
        today = np.repeat(numbers, 100)
        today[::3] = rng.integers(4, size=134)
        result = cbopt.cluster(points, 4, init=today)
        assert (result.labels == np.repeat(numbers, 100)).mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"then": "moves"}, "then='moves' needs the rule Moves"),
        ({"then": "cut_edges"}, "then='cut_edges' needs the rule Connected"),
        ({"then": "size"}, "then must be one of total, moves, cut_edges"),
        ({"slack": -0.1}, "slack must be a finite number of at least 0"),
        ({"max_load": "ten"}, "max_load must be a finite number"),
        ({"shares": [1, 0]}, "shares must be above 0.*cluster 1 has 0"),
        ({"shares": [1, 2, 3]}, r"one number per cluster \(2\)"),
        ({"k": None}, "Give k, or max_load"),
        ({"k": None, "max_load": 1, "shares": [1, 2]}, "k=None cannot honour shares"),
        ({"method": "sampling", "slack": 0.1}, "method='sampling' cannot honour slack"),
        ({"method": "sampling", "shares": [1, 2]}, "method='sampling' cannot honour shares"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        cbopt.cluster([0, 1, 5, 6], **{"k": 2} | options)
