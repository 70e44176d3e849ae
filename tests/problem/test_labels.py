"""Where both sides have labels, the labels pair them."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import cbopt
from cbopt import InputError
from cbopt.problem import MatrixProblem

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


def as_xarray(values, rows="town", columns="axis"):
    return xr.DataArray(values, dims=[rows, columns][: values.ndim])


def as_arrow(frame):
    return pa.table(dict(frame.items()))


FRAMES = {"xarray": as_xarray, "arrow": as_arrow, "indexed arrow": pa.Table.from_pandas}
FRAMES["polars"] = lambda frame: pl.DataFrame(frame.to_dict("list"))


@pytest.mark.parametrize("call", WEIGHTED.values(), ids=WEIGHTED)
def test_xarray_weights_follow_their_coordinates(call):
    expected, shuffled = call(TOWNS, PEOPLE), PEOPLE.sort_values()
    assert np.array_equal(call(TOWNS, as_xarray(shuffled)), expected)
    assert np.array_equal(call(as_xarray(TOWNS), as_xarray(shuffled)), expected)
    assert np.array_equal(call(as_xarray(TOWNS), shuffled), expected)
    with pytest.raises(InputError, match="lacks the label 'a'"):
        call(as_xarray(TOWNS), as_xarray(PEOPLE.rename({"a": "z"})))


def test_rows_without_labels_are_paired_as_they_stand():
    order = np.random.default_rng(1).permutation(12)
    towns, people = (each.reset_index(drop=True) for each in (TOWNS, PEOPLE))
    expected = cbopt.cost_matrix(towns.iloc[order], weights=people.iloc[order])
    for points in (xr.DataArray(towns.to_numpy()[order]), pa.Table.from_pandas(towns).take(order)):
        assert np.array_equal(cbopt.cost_matrix(points, weights=people.iloc[order]), expected)
    for weights in (xr.DataArray(people.to_numpy()[order]), pa.array(people.iloc[order])):
        assert np.array_equal(cbopt.cost_matrix(towns.iloc[order], weights=weights), expected)


def test_an_index_that_arrow_stores_is_no_coordinate():
    towns, people = (each.set_axis(np.arange(12)[::-1] ** 2) for each in (TOWNS, PEOPLE))
    found = cbopt.cost_matrix(pa.Table.from_pandas(towns), weights=people.sort_values())
    assert np.array_equal(found, cbopt.cost_matrix(TOWNS, weights=PEOPLE))


@pytest.mark.parametrize("held", FRAMES.values(), ids=FRAMES)
def test_axes_go_by_their_names_in_any_kind_of_frame(held):
    turned, globe = held(TOWNS[["lon", "lat"]]), {"metric": "haversine"}
    expected = cbopt.cluster(TOWNS, 3, **globe).centers
    assert np.array_equal(cbopt.cluster(turned, 3, **globe).centers, expected)
    fitted = cbopt.CostBalancedKMeans(3, **globe).fit(turned)
    assert np.array_equal(fitted.cluster_centers_, expected)
    plane = TOWNS.set_axis(["u", "v"], axis=1)
    assert np.array_equal(
        cbopt.cost_matrix(held(plane), held(plane[["v", "u"]])), cbopt.cost_matrix(plane)
    )


@pytest.mark.parametrize("kind", ["xarray", "arrow", "polars"])
def test_demands_and_limits_find_their_sites_in_any_kind_of_frame(kind):
    held, demand = FRAMES[kind], COSTS * 0 + [1, 10, 100]
    limits = as_xarray(pd.Series({"east": 100, "mid": 20, "west": 9}))
    rule = cbopt.Capacity(held(demand[["east", "west", "mid"]]), at_most=limits)
    result = cbopt.assign(held(COSTS), rules=[rule])
    assert list(result.sizes) == [9, 2, 1]
    assert list(result.usage[0].used) == [9, 20, 100]


def test_xarray_dimensions_go_by_their_names():
    places = list("abc")
    costs = xr.DataArray(np.ones((3, 3)), {"job": places, "machine": places})
    far = costs.copy(data=9 - 9 * np.roll(np.eye(3), 1, axis=1))
    for distances in (far, far.transpose()):
        result = cbopt.assign(costs, rules=[cbopt.Reach(1, distances=distances)])
        assert list(result.labels) == [1, 2, 0]


def test_labels_in_xarray_are_scored_by_their_coordinates():
    sites = COSTS.idxmin(axis=1).astype(object)
    scores = (
        cbopt.verify(labels, costs, problem="assign").objective
        for labels, costs in [(sites, COSTS), (as_xarray(sites[::-1]), as_xarray(COSTS))]
    )
    assert len(set(scores)) == 1


def test_an_xarray_dataset_is_refused():
    with pytest.raises(InputError, match="Dataset"):
        cbopt.cluster(TOWNS.to_xarray(), 2)


FLAGS = pd.Series({"east": 1, "west": 0, "mid": 0})


@pytest.mark.parametrize(
    "fixed",
    [
        *(FLAGS.astype(kind) for kind in (int, float, object, "Int8", "boolean")),
        *(as_xarray(FLAGS), as_xarray(FLAGS == 1)),
        *([0, 0, 1], np.array([0.0, 0, 1]), pa.array([0, 0, 1]), pl.Series([0, 0, 1])),
        *([2], {"east"}, pd.Series(["east"]), pa.array(["east"]), xr.DataArray(["east"])),
    ],
)
def test_fixed_sites_as_flags_numbers_or_names(fixed):
    assert MatrixProblem.checked_location(COSTS, 3, fixed).fixed.tolist() == [2]


def test_fixed_sites_that_could_be_flags_or_numbers():
    def fixed(costs, given):
        return MatrixProblem.checked_location(costs, 2, given).fixed.tolist()

    assert fixed(COSTS, [0, 1]) == fixed(COSTS[["west", "east"]], [0, 1]) == [0, 1]
    assert fixed(COSTS[["west", "east"]], FLAGS[["east", "west"]]) == [1]
    assert fixed(COSTS, [0, 0, 0]) == []
    with pytest.warns(UserWarning, match="looks like 4 flags"):
        fixed(COSTS, [0, 0, 1, 0])
    with pytest.raises(InputError, match="lacks the label 'west'"):
        fixed(COSTS, FLAGS[["east"]])
    with pytest.raises(InputError, match="missing value"):
        fixed(COSTS, FLAGS.astype("Int8").where(FLAGS > 0))
    with pytest.raises(InputError, match="a flag per site"):
        fixed(COSTS, [True, False])
