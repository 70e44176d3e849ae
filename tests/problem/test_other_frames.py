"""xarray and Arrow inputs give what the same pandas frame gives, through every entry."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import cbopt

RNG = np.random.default_rng(0)
TOWNS = pd.DataFrame(RNG.uniform([40, -5], [55, 20], (8, 2)), list("abcdefgh"), ["lat", "lon"])
COSTS = pd.DataFrame(RNG.integers(1, 30, (8, 3)), TOWNS.index, ["west", "mid", "east"])

each_kind = pytest.mark.parametrize("held", [xr.DataArray, pa.Table.from_pandas])


@each_kind
def test_a_result_is_verified_on_rows_in_another_order(held):
    assert cbopt.verify(cbopt.cluster(held(TOWNS), 2), held(TOWNS[::-1])).ok
    assert cbopt.verify(cbopt.assign(held(COSTS)), held(COSTS[::-1])).ok


@each_kind
def test_a_formulation_takes_the_costs(held):
    solution = cbopt.formulations.makespan(held(COSTS)).solve()
    assert solution.objective == pytest.approx(cbopt.assign(COSTS).objective)


@each_kind
def test_starting_centres_go_by_their_axes(held):
    starts = (TOWNS[:2], held(TOWNS[["lon", "lat"]][:2]))
    found = (cbopt.cluster(TOWNS, 2, init=start, time_limit=0).centers for start in starts)
    np.testing.assert_allclose(*found)


@each_kind
def test_a_network_finds_its_nodes(held):
    ends = (xr.DataArray(list(names)) for names in ("abcdefg", "bcdefgh"))
    roads = cbopt.Network(*ends, np.ones(7), coordinates=held(TOWNS[::-1]))
    assert list(cbopt.cost_matrix(held(TOWNS), metric=roads)[0]) == list(range(8))


def test_pins_go_by_their_coordinates():
    pins = xr.DataArray(["east"], {"town": ["c"]})
    assert cbopt.assign(COSTS, rules=[cbopt.Pinned(pins)]).labels[2] == 2
