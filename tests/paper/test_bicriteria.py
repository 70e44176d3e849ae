import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import least_cluster_load, least_site_load, least_total

import cbopt

grids = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=3, max_size=8).map(
    np.array
)
powers = st.sampled_from([0.5, 1, 2, 3])


@given(
    st.integers(0, 999),
    st.integers(1, 12),
    st.floats(0.01, 3),
    powers,
    st.sampled_from(["kmeans++", "swap"]),
)
def test_it_never_makes_too_many_clusters_or_passes_its_cap(seed, k, eps, p, black_box):
    points = np.random.default_rng(seed).standard_cauchy((40, 2)).round(seed % 3)
    result = cbopt.bicriteria(points, k, eps, p=p, black_box=black_box)
    assert len(result.loads) <= math.floor((1 + eps) * k + 1e-9)
    assert (
        result.objective
        <= result.details["cap"] * (1 + 1e-12)
        <= 2 * result.details["black_box_total"] / (eps * k) * (1 + 1e-9)
    )
    assert cbopt.verify(result, points).ok


@given(grids, st.integers(1, 3), st.floats(0.1, 2), powers)
def test_lemma_3_1_holds_against_brute_force_with_the_exact_black_box(points, k, eps, p):
    costs = cbopt.cost_matrix(points, p=p)
    result = cbopt.bicriteria(
        cbopt.cost_matrix(points), k, eps, p=p, xi=0.05, black_box="exact", metric="precomputed"
    )
    assert result.details["black_box_total"] == pytest.approx(least_total(costs, k))
    assert result.details["factor"] == pytest.approx(2 * 1.05 / eps)
    assert result.objective <= result.details["factor"] * least_site_load(costs, k)
    assert cbopt.verify(result, cbopt.cost_matrix(points)).ok


@given(grids, st.integers(1, 3), powers)
def test_swap_search_ends_at_a_local_optimum_within_its_factor(points, k, p):
    costs = cbopt.cost_matrix(points, p=p)
    result = cbopt.bicriteria(points, k, 1, p=p, black_box="swap")
    assert result.details["k_lower_bound"] <= least_site_load(costs, k)
    assert least_total(costs, k) <= result.details["black_box_total"] * (1 + 1e-9)
    if k == 1:  # one swap then reaches every choice
        assert result.details["black_box_total"] == pytest.approx(least_total(costs, k))


@pytest.mark.parametrize(("p", "factor"), [(0.5, 5), (1, 5), (2, 81)])
def test_the_swap_factors_are_the_published_ones(p, factor):
    result = cbopt.bicriteria([0, 1, 5], 1, 2, p=p, xi=0.5, black_box="swap")
    assert result.details["factor"] == pytest.approx(2 * 1.5 / 2 * factor)


def test_no_factor_is_claimed_for_distances_that_are_no_metric():
    distances = np.array([[0, 1, 9], [1, 0, 1], [9, 1, 0]])
    assert cbopt.bicriteria(distances, 1, 1, metric="precomputed").details["factor"] is None


def test_the_search_lowers_the_cap_and_clusters_may_share_a_centre():
    points = np.array([[-1.0], [1], [-1], [1]])
    result = cbopt.bicriteria(points, 1, 1, black_box=lambda *_: [[0.0]], alpha=1)
    assert (result.loads.tolist(), result.centers.tolist()) == ([2, 2], [[0], [0]])
    assert result.details["cap"] < 2.03


def test_a_far_point_gets_a_cluster_of_its_own():
    result = cbopt.bicriteria([0, 1, 2, 100], 1, 1, p=1, black_box=lambda *_: [1])
    assert (result.objective, sorted(result.sites)) == (2, [1, 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eps": 0}, "eps"),
        ({"p": 0}, "above 0"),
        ({"black_box": lambda *_: [0, 1]}, "from 1 to 1 centres"),
        ({"metric": "precomputed"}, "square"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(cbopt.InputError, match=message):
        cbopt.bicriteria(np.ones((3, 2)), 1, **{"eps": 1} | arguments)


@pytest.mark.parametrize("p", [1, 2])
def test_the_bound_for_k_clusters_holds_for_free_centres(p):
    corners = np.eye(6)  # every point is far from the others, and near their middle
    result = cbopt.bicriteria(corners, 1, 1.0, p=p, black_box="exact")
    assert 0 < result.details["k_lower_bound"] <= least_cluster_load(corners, 1, p) * (1 + 1e-9)
