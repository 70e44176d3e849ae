import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import great_circle_km
from scipy.optimize import minimize
from sklearn.cluster import KMeans

import cbopt


def unit_costs(points, centers, p):
    return np.linalg.norm(points[:, None] - centers, axis=2) ** p


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("dimension", [1, 2, 12])
def test_the_result_is_consistent_and_sensible(p, dimension, rng):
    points, weights = rng.exponential(size=(300, dimension)), rng.integers(0, 4, 300)
    result = cbopt.cluster(points, 5, p=p, weights=weights)
    unit = unit_costs(points, result.centers, p)
    own = unit[np.arange(300), result.labels]
    np.testing.assert_allclose(result.loads, np.bincount(result.labels, weights * own))
    assert result.objective == result.loads.max()
    assert (result.status, result.lower_bound, result.sizes.min() > 0) == ("feasible", 0, True)
    has_room = result.loads + weights[:, None] * unit < result.objective * (1 - 1e-9)
    assert not np.any(has_room & (unit < own[:, None] * (1 - 1e-9)))
    for group, center in enumerate(result.centers):
        members = result.labels == group
        better = minimize(
            lambda at, rows=members: weights[rows] @ unit_costs(points[rows], at, p)[:, 0],
            center + 1e-3,
        )
        assert result.loads[group] <= better.fun * (1 + 1e-7)


def test_it_balances_what_k_means_leaves_uneven(blobs):
    labels = KMeans(3, n_init=10, random_state=0).fit_predict(blobs)
    heaviest = max(blobs[labels == at].var(axis=0).sum() * np.sum(labels == at) for at in range(3))
    result = cbopt.cluster(blobs, 3)
    assert result.objective < 0.8 * heaviest
    assert result.objective < 1.01 * result.loads.mean()


def test_a_median_that_is_a_data_point_is_found_exactly():
    points = np.array([[0.3, 0.7], [5, 0], [0, 5], [4, 4]])
    assert np.array_equal(cbopt.cluster(points, 1, p=1, weights=[3, 1, 1, 1]).centers, points[:1])


def test_a_median_leaves_a_data_point_that_is_not_optimal():
    points = np.array([[0.0, 0], [-1, 1], [-1, -1], [-1, 0], [3, 0]])  # the mean is the first point
    assert cbopt.cluster(points, 1, p=1).objective < unit_costs(points, points[0], 1).sum() - 0.09


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("place", ["date line", "pole"])
def test_haversine_is_right_across_the_date_line_and_at_the_pole(place, p, rng):
    if place == "date line":
        points = np.column_stack(
            [rng.normal(-17, 2, 200), (rng.normal(180, 2, 200) + 180) % 360 - 180]
        )
    else:
        points = np.column_stack([90 - abs(rng.normal(0, 2, 200)), rng.uniform(-180, 180, 200)])
    result = cbopt.cluster(points, 3, p=p, metric="haversine")
    distances = great_circle_km(points, result.centers[result.labels])
    np.testing.assert_allclose(result.loads, np.bincount(result.labels, distances**p))
    assert distances.mean() < 250
    for nudge in rng.normal(0, 1e-3, (10, 2)):
        nudged = great_circle_km(points, result.centers[result.labels] + nudge)
        assert np.all(np.bincount(result.labels, nudged**p) >= result.loads * (1 - 1e-9))


def test_cost_matrix_matches_the_textbook_formulas(rng):
    places = np.column_stack([rng.uniform(-90, 90, 6), rng.uniform(-180, 180, 6)])
    expected = [great_circle_km(np.tile(place, (6, 1)), places) for place in places]
    np.testing.assert_allclose(cbopt.cost_matrix(places, metric="haversine"), expected, atol=1e-9)
    assert cbopt.cost_matrix([[1e9, 1e9]], [[1e9 + 3, 1e9 + 4]], p=2, weights=[2]) == 50


def test_cost_matrix_matches_the_columns_of_two_frames_by_name():
    assert (
        cbopt.cost_matrix(pd.DataFrame({"x": [0], "y": [9]}), pd.DataFrame({"y": [9], "x": [0]}))
        == 0
    )


def test_weights_act_like_repeated_points():
    points, weights = np.array([[0.0], [1], [5], [6], [20]]), [2, 1, 1, 3, 1]
    assert cbopt.cluster(points, 3, weights=weights).objective == pytest.approx(
        cbopt.cluster(np.repeat(points, weights, axis=0), 3).objective
    )


@pytest.mark.parametrize("kind", ["centers", "labels"])
def test_a_start_is_never_made_worse(kind, blobs):
    good = cbopt.cluster(blobs, 6, time_limit=1)
    again = cbopt.cluster(blobs, 6, init=getattr(good, kind), seed=5)
    assert again.objective <= good.objective * (1 + 1e-12 if kind == "labels" else 1.02)


@pytest.mark.parametrize(("p", "metric"), [(2, "euclidean"), (1, "euclidean"), (1, "haversine")])
def test_large_inputs_are_level_and_ignore_the_thread_count(p, metric, rng):
    points = (rng.normal(size=(150_000, 2)) + 6 * rng.integers(0, 3, (150_000, 1)) ** 2).astype(
        np.float32
    )
    one, three = (
        cbopt.cluster(points, 7, p=p, metric=metric, threads=threads) for threads in (1, 3)
    )
    assert np.array_equal(one.labels, three.labels)
    assert one.objective < 1.01 * one.loads.mean()
    assert cbopt.verify(one, points).ok


def test_a_far_outlier_among_many_points_gets_its_own_cluster(rng):
    points = np.vstack([rng.normal(size=(100_000, 2)), [[1e5, 1e5]]])
    assert cbopt.cluster(points, 3).sizes.min() == 1


def test_the_form_of_the_array_does_not_matter_and_it_is_not_changed(rng):
    whole = rng.integers(0, 1000, (400, 3))
    expected = cbopt.cluster(whole.astype(float), 4)
    locked = whole.astype(float)
    locked.flags.writeable = False
    for points in (
        whole,
        locked,
        np.asfortranarray(locked),
        whole.astype(np.float32),
        whole.tolist(),
        pd.DataFrame(whole),
        pl.DataFrame(whole),
    ):
        assert np.array_equal(cbopt.cluster(points, 4).labels, expected.labels)
        assert np.array_equal(np.asarray(points), whole)


@pytest.mark.parametrize("p", [1, 2])
def test_an_offset_of_1e9_changes_nothing_that_matters(p, blobs):
    far = cbopt.cluster(blobs + 1e9, 4, p=p)
    assert far.objective == pytest.approx(cbopt.cluster(blobs, 4, p=p).objective, rel=0.01)
    assert cbopt.verify(far, blobs + 1e9).ok


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    ("points", "weights"),
    [
        (np.full((9, 2), 0.1), None),
        (np.repeat([[0.1, 0], [1, 0.7], [2, 5]], 40, axis=0), None),
        (np.repeat([[0.1, 0], [1, 0.7]], 20_000, axis=0), None),
        (np.arange(10.0).reshape(5, 2), None),
        (np.arange(40.0).reshape(20, 2), np.zeros(20)),
        (np.arange(40.0).reshape(20, 2), np.arange(20) < 2),
    ],
    ids=["identical", "few distinct", "many duplicates", "k is n", "no weight", "little weight"],
)
def test_degenerate_inputs_give_k_clusters_at_no_cost(points, weights, p):
    result = cbopt.cluster(points, 5, p=p, weights=weights)
    assert (result.objective, result.status, np.count_nonzero(result.sizes)) == (0, "optimal", 5)


def test_a_time_limit_ends_early_on_a_proof_and_is_reported_otherwise(blobs):
    assert cbopt.cluster(blobs[:15], 3, time_limit=600).stop_reason == "proved"
    for limit in (0, 0.5):
        result = cbopt.cluster(blobs, 4, time_limit=limit)
        assert (result.stop_reason, np.count_nonzero(result.sizes)) == ("time_limit", 4)


@pytest.mark.parametrize(
    ("points", "arguments", "message"),
    [
        ([[0, 1], [np.nan, 2]], {}, "row 1, column 0 is nan"),
        ([[0, np.inf]], {}, "row 0, column 1 is inf"),
        (np.zeros((0, 2)), {}, "no rows"),
        ([["a", "b"]], {}, "real numbers"),
        ([[0, 1]], {"k": 0}, "at least 1"),
        ([[0, 1]], {"k": 1.5}, "whole number"),
        ([[0, 1]], {"k": 2}, r"more than the number of points \(1\)"),
        ([[0, 1]], {"weights": [-1]}, "row 0 is -1"),
        ([[0, 1]], {"weights": [1, 2]}, "one number per row"),
        ([[0, 1]], {"p": 0.5}, "at least 1"),
        ([[0, 1]], {"metric": "taxi"}, "euclidean, haversine"),
        ([[120, 40]], {"metric": "haversine"}, "latitude comes first"),
        ([[0, 1]], {"init": [[1, 2, 3]]}, "init must be"),
        ([[0, 1]], {"time_limit": -1}, "time_limit"),
        ([[0, 1e200]], {}, "beyond floating point"),
        (np.zeros((200, 2)), {"k": 3, "method": "exact"}, "200 points would not end"),
    ],
)
def test_bad_input_is_a_value_error_of_ours(points, arguments, message):
    with pytest.raises(cbopt.InputError, match=message) as caught:
        cbopt.cluster(points, **{"k": 1} | arguments)
    assert isinstance(caught.value, ValueError)
