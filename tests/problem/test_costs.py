"""`Distances`, sparse arrays, and the three kinds of `Costs` behind them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import cbopt
from cbopt.problem.costs import costs_of
from cbopt.problem.pairs import NONE, DenseCosts


def stored(matrix, kind=sparse.csr_array):
    rows, columns = np.nonzero(matrix < np.inf)
    return kind(sparse.coo_array((matrix[rows, columns], (rows, columns)), matrix.shape))


def instance(seed):
    """Each kind of the same costs under a reach, pins and shares, and the matrix that they are."""
    rng = np.random.default_rng(seed)
    metric, p = ("euclidean", "haversine")[seed % 2], (1, 2, 0.5)[seed % 3]
    width = 12 if seed == 4 else 2
    points = rng.uniform(-80, 80, (500, width)) * ([1, 2] if width == 2 else 1)
    sites = np.vstack([points[:20], rng.uniform(-80, 80, (30, width))])
    weights, service = rng.integers(0, 5, 500), rng.random(500) * rng.integers(2)
    plain = cbopt.cost_matrix(points, sites, metric=metric)
    matrix = plain**p * weights[:, None] + service[:, None]
    options = {"p": p, "weights": weights, "service": service}
    kinds = [
        costs_of(cbopt.Distances(points, sites, metric=metric, **options)),
        costs_of(cbopt.Distances(stored(plain), metric="precomputed", **options)),
    ]
    if seed > 1:
        reach, shares = np.quantile(plain, 0.2), rng.uniform(0.5, 2, 50)
        pins = np.where(rng.random(500) < 0.1, plain.argmin(axis=1), NONE)
        kinds = [each.within(reach).pinned(pins).divided(shares) for each in kinds]
        is_barred = (plain > reach) | ((pins[:, None] != NONE) & (pins[:, None] != np.arange(50)))
        matrix = np.where(is_barred, np.inf, matrix / shares)
    return [*kinds, DenseCosts(matrix)], matrix, rng


@pytest.mark.parametrize("seed", range(8))
def test_every_kind_answers_as_the_matrix_does(seed):
    kinds, matrix, rng = instance(seed)
    rows, columns = rng.integers(500, size=900), rng.integers(50, size=900)
    among = rng.permutation(50)[:17]
    prices = np.nan_to_num(matrix[:, 0], posinf=1e9) * rng.uniform(-0.2, 0.9, 500) + 0.01
    for costs in kinds:
        np.testing.assert_allclose(costs.to_matrix(), matrix)
        np.testing.assert_allclose(costs.block(slice(7, 30), among), matrix[7:30, among])
        np.testing.assert_allclose(costs.at(rows, columns), matrix[rows, columns])
        np.testing.assert_allclose(costs.least(), matrix.min(axis=1))
        assert costs.dearest_row()[1] == pytest.approx(matrix.min(axis=1).max())
        listed = np.full((500, 17), np.inf)
        for pairs in costs.below(prices, among):
            listed[pairs.rows, pairs.columns] = pairs.costs
        wanted = matrix[:, among]
        np.testing.assert_allclose(listed, np.where(wanted < prices[:, None], wanted, np.inf))
        near = costs.nearest(3, among)
        found = np.where(near == NONE, np.inf, np.take_along_axis(wanted, near, axis=1))
        best = np.sort(wanted, axis=1)[:, :3]
        assert np.array_equal(found < np.inf, best < np.inf)
        if seed <= 1:
            np.testing.assert_allclose(found, best)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_a_stored_zero_is_a_cost_and_a_missing_pair_is_forbidden(kind):
    costs = stored(np.array([[0, np.inf, 9], [np.inf, 4, np.inf], [3, 1, np.inf]]), kind)
    assert cbopt.assign(costs).labels.tolist() == [0, 1, 0]
    assert cbopt.locate(costs, 2, method="exact").sites.tolist() == [0, 1]
    assert cbopt.locate(costs, 1).status == "infeasible"
    assert costs.nnz == 5


def test_large_integers_of_a_sparse_array_count_in_full():
    costs = sparse.csr_array(np.array([[2**60 + 1, 2**60 + 2], [0, 1]]))
    assert cbopt.assign(costs, method="exact").exact_objective == 2**60 + 1


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (sparse.csr_array([[1.0, 2.0], [0.0, 0.0]]), "Row 1 of costs has no allowed column"),
        (sparse.csr_array([[1.0, -2.0]]), "row 0, column 1 is -2"),
        (sparse.csr_array([[1.0], [np.nan]]), "row 1, column 0 is nan"),
        (sparse.csr_array([[1.0], [np.inf]]), "Row 1 of costs has no allowed column"),
        (sparse.csr_array((0, 3)), "must have rows and columns"),
    ],
)
def test_bad_sparse_costs_are_named(costs, message):
    with pytest.raises(cbopt.InputError, match=message):
        cbopt.assign(costs)


def test_distances_keep_labels_and_stand_for_the_matrix():
    points = pd.DataFrame({"x": [0, 1, 9, 11], "y": 0}, index=list("abcd"))
    sites = pd.DataFrame({"y": 0, "x": [10, 5, 0]}, index=["east", "mid", "west"])
    weights = pd.Series([4, 3, 2, 1], index=list("dcba"))
    distances = cbopt.Distances(points, sites, weights=weights, service=1)
    matrix = cbopt.cost_matrix(points, sites, weights=weights, service=1)
    assert distances.shape == (4, 3)
    assert np.array_equal(distances, matrix)
    result = cbopt.locate(distances, 2, fixed=["west"], rules=cbopt.Pinned({"c": "east"}))
    assert (result.objective, list(result.details["site_ids"])) == (9, ["east", "west"])
    assert list(result.details["client_ids"]) == list("abcd")
    assert cbopt.verify(result, matrix).proved
    assert cbopt.verify(result, distances).proved


def test_rules_see_the_distances_and_the_places():
    distances = cbopt.Distances([0, 1, 2, 3], [0, 3], weights=[1, 100, 1, 1])
    assert cbopt.assign(distances, rules=cbopt.Reach(1)).labels.tolist() == [0, 0, 1, 1]
    assert cbopt.assign(distances, rules=cbopt.Reach(0.9)).status == "infeasible"
    rules = [cbopt.Connected(), cbopt.Pinned({2: 0})]
    assert cbopt.assign(distances, rules=rules).labels.tolist() == [0, 0, 0, 1]
