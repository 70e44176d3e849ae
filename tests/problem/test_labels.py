"""Where both sides have pandas labels, the labels pair them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import cbopt
from cbopt import InputError

RNG = np.random.default_rng(0)
TOWNS = pd.DataFrame(RNG.uniform([40, -5], [55, 20], (12, 2)), list("abcdefghijkl"), ["lat", "lon"])
PEOPLE = pd.Series(RNG.integers(1, 500, 12), TOWNS.index)
COSTS = pd.DataFrame(RNG.integers(1, 30, (12, 3)), TOWNS.index, ["west", "mid", "east"])
WEIGHTED = {
    "cluster": lambda points, weights: cbopt.cluster(points, 3, weights=weights).loads,
    "cost_matrix": lambda points, weights: cbopt.cost_matrix(points, weights=weights),
    "fit": lambda points, weights: cbopt.CostBalancedKMedoids(3).fit(points, None, weights).loads_,
    "sample": lambda points, weights: cbopt.sampling.sample(points, 20, weights=weights),
    "verify": lambda points, weights: cbopt.verify([0, 1] * 6, points, weights=weights).objective,
}


@pytest.mark.parametrize("call", WEIGHTED.values(), ids=WEIGHTED)
def test_weights_follow_their_labels(call):
    expected = call(TOWNS.to_numpy(), PEOPLE.to_numpy())
    assert np.array_equal(call(TOWNS, PEOPLE.sort_values()), expected)
    numbered = TOWNS.reset_index(drop=True), PEOPLE.reset_index(drop=True).sort_values()
    assert np.array_equal(call(*numbered), expected)
    with pytest.raises(InputError, match="lacks the label 'a'"):
        call(TOWNS, PEOPLE.rename({"a": "z"}))


def test_labels_that_repeat_or_exist_on_one_side_only():
    twice = TOWNS.rename({"b": "a"})
    assert cbopt.cost_matrix(twice, weights=PEOPLE.rename({"b": "a"})).shape == (12, 12)
    with pytest.raises(InputError, match="repeat"):
        cbopt.cost_matrix(twice, weights=PEOPLE.rename({"b": "a"}).sort_values())
    with pytest.warns(UserWarning, match="paired by position"):
        cbopt.cost_matrix(TOWNS, weights=PEOPLE.reset_index(drop=True))


@pytest.mark.parametrize(
    "names", [["lon", "lat"], ["stop_lng", "stop_lat"], ["Longitude", "Latitude"]]
)
def test_longitude_may_come_first_in_a_frame(names):
    turned, globe = TOWNS[["lon", "lat"]].set_axis(names, axis=1), {"metric": "haversine"}
    expected, result = (cbopt.cluster(each, 3, **globe) for each in (TOWNS.to_numpy(), turned))
    assert np.array_equal(result.centers, expected.centers)
    assert cbopt.verify(result, turned).ok
    assert np.array_equal(
        cbopt.cost_matrix(turned, TOWNS, **globe), cbopt.cost_matrix(TOWNS, **globe)
    )
    fitted = cbopt.CostBalancedKMeans(3, **globe).fit(turned)
    assert np.array_equal(fitted.cluster_centers_, expected.centers)
    np.testing.assert_allclose(
        fitted.transform(turned), cbopt.cost_matrix(TOWNS, expected.centers, **globe)
    )


def test_axes_that_cannot_be_matched_are_refused():
    with pytest.raises(InputError, match="name the columns lat and lon"):
        cbopt.cluster(TOWNS.set_axis(["x", "y"], axis=1), 2, metric="haversine")
    with pytest.raises(InputError, match="same names"):
        cbopt.cost_matrix(TOWNS.set_axis(["u", "v"], axis=1), TOWNS.set_axis(["v", "w"], axis=1))


def test_starts_masks_and_other_tools_labels_are_aligned_too():
    labels = pd.Series(np.arange(12) % 3, TOWNS.index)
    shuffled = labels.sample(frac=1, random_state=1)
    assert cbopt.verify(shuffled, TOWNS).objective == cbopt.verify(labels, TOWNS).objective
    mask = pd.Series({"east": True, "west": False, "mid": False})
    assert list(cbopt.locate(COSTS, 1, fixed=mask).sites) == [2]
    busy = pd.Series({"east": 1000, "west": 0, "mid": 0})
    assert not cbopt.formulations.makespan(COSTS, initial_loads=busy).solve()["x"][:, 2].any()


def test_frames_of_a_result_have_the_callers_names(tmp_path):
    result = cbopt.locate(COSTS, 2)
    result.save(tmp_path / "result.json")
    for each in (result, cbopt.Result.load(tmp_path / "result.json")):
        frame = each.to_frame("point")
        assert list(frame.index) == list(COSTS.index)
        assert list(frame["site"]) == list(COSTS.columns[result.sites[result.labels]])
        assert cbopt.verify(each, COSTS[::-1]).ok
    dated = TOWNS.set_axis(pd.date_range("2025-01-01", periods=12, name="day"))
    result = cbopt.cluster(dated, 2)
    assert result.to_frame("point").index.equals(dated.index)
    assert "2025-01-12" in result.to_json()


def test_a_dask_array_with_unknown_chunks():
    points = da.from_array(RNG.random((400, 2)), chunks=(150, 1))
    kept = points[points[:, 0] > 0.3]
    for weights in (None, kept[:, 1]):
        lazy = cbopt.cluster(kept, 2, weights=weights)
        assert cbopt.verify(lazy, kept.compute(), weights=weights).ok
