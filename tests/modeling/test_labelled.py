"""Labels decide every pairing. Expected values come from pandas, or are worked out by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from cbopt import Model, ModelError, formulations
from cbopt.modeling.starts import start_values

PLANTS = pd.Index(["Leeds", "Bath", "York"], name="plant")
MARKETS = pd.Index(["v", "u", "w", "z"], name="market")
VALUES = pd.DataFrame(np.arange(1.0, 13).reshape(3, 4) ** 2, PLANTS, MARKETS)
COSTS = pd.DataFrame(np.arange(12.0).reshape(3, 4) % 5 + 1, PLANTS, MARKETS).iloc[[2, 0, 1], ::-1]
BY_PLANT = pd.Series({"York": 2.0, "Leeds": 3.0, "Bath": 5.0})
BY_MARKET = pd.Series({"z": 7.0, "u": 1.0, "w": 4.0, "v": 6.0})
LANES = VALUES.stack().iloc[[9, 0, 1, 6, 4]]  # no lane reaches z


def holding(values, model=None, name="x"):
    """A model, and a block over the labels of `values` that is fixed at them."""
    model = model or Model()
    return model, model.continuous(name, values.axes, lower=values, upper=values)


def assert_same(found, expected):
    if isinstance(expected, pd.DataFrame):
        assert_frame_equal(found, expected, check_like=True, check_names=False)
    elif isinstance(expected, pd.Series):
        assert_series_equal(found.sort_index(), expected.sort_index(), check_names=False)
    else:
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize("steps", list(itertools.permutations(range(3))))
def test_a_frame_and_a_series_in_different_constraints_meet_by_label(steps, is_declared):
    costs = pd.DataFrame([[1, 7], [4, 2]], index=["b", "a"])
    model = Model()
    x = model.continuous("x", costs.axes if is_declared else (2, 2))
    for step in steps:
        if step == 0:
            model.minimize((costs * x).sum())
        elif step == 1:
            model.add("supply", x.sum(axis=1) <= pd.Series({"a": 2, "b": 10}))
        else:
            model.add("demand", x.sum(axis=0) == [6, 6])
    assert model.solve().objective == pytest.approx(38)  # 6 x 1 + 4 x 7 + 2 x 2


def test_labels_pass_between_blocks_that_were_paired_before_either_had_any():
    model = Model()
    x, y = model.continuous("x", 2), model.continuous("y", 2)
    model.add("link", x <= y)
    model.add("room", y <= pd.Series({"a": 1, "b": 10}))
    model.maximize(pd.Series({"b": 5, "a": 1}) @ x)
    assert model.solve().objective == 51
    assert isinstance(model.solve()[x], np.ndarray)


@pytest.mark.parametrize("derive", [lambda x: np.eye(2) @ x, lambda x: np.stack([x[0], x[1]])])
def test_a_new_axis_remembers_its_first_labels_too(derive):
    model = Model()
    output = derive(model.continuous("x", 2))
    model.add("room", output <= pd.Series({"a": 1, "b": 10}))
    model.maximize(pd.Series({"b": 5, "a": 1}) @ output)
    assert model.solve().objective == 51


def test_bounds_masks_and_starts_follow_labels():
    model = Model()
    x = model.integer("x", 3, lower=BY_PLANT - 1, upper=BY_PLANT.sort_index())
    model.add("some", x <= BY_PLANT.sort_values() - 1, mask=BY_PLANT.sort_index() > 4)
    model.maximize(x.sum())
    assert model.solve()[x].tolist() == [2, 3, 4]
    assert start_values(model, {x: BY_PLANT.sort_index()}, None).tolist() == [2, 3, 5]


def test_slices_of_an_unlabelled_block_remember_what_they_met():
    model = Model()
    x = model.continuous("x", 3, upper=50)
    model.add("room", x[:2] <= pd.Series({"a": 1, "b": 10}))
    model.maximize(pd.Series({"b": 5, "a": 1}) @ x[:2])
    assert model.solve().objective == 51
    with pytest.raises(ModelError, match="another order"):
        x * pd.Series({"b": 1, "a": 1, "c": 1})


@pytest.mark.parametrize(
    ("operation", "expected"),
    [
        (lambda x: COSTS * x, COSTS * VALUES),
        (lambda x: x * COSTS.T, COSTS * VALUES),
        (lambda x: x.T / COSTS, (VALUES / COSTS).T),
        (lambda x: COSTS.T.rename_axis(index=None, columns=None) - x, COSTS - VALUES),
        (lambda x: COSTS.stack() * x, COSTS * VALUES),
        (lambda x: COSTS.T.stack() * x, COSTS * VALUES),
        (lambda x: x * BY_PLANT, VALUES.mul(BY_PLANT, axis=0)),
        (lambda x: x * BY_PLANT.to_frame("rate"), VALUES.mul(BY_PLANT, axis=0)),
        (lambda x: BY_MARKET + x, VALUES + BY_MARKET),
        (lambda x: x - x.sum("market"), VALUES.sub(VALUES.sum(axis=1), axis=0)),
        (lambda x: x.sum("market") - x, VALUES.rsub(VALUES.sum(axis=1), axis=0)),
        (lambda x: x.sum("plant") * BY_MARKET, VALUES.sum() * BY_MARKET),
        (lambda x: x.sum(("plant", "market")), VALUES.sum().sum()),
        (lambda x: np.sum(x, axis=1), VALUES.sum(axis=1)),
        (
            lambda x: COSTS.rename_axis(index=None, columns=None) * x.sum("market"),
            COSTS.mul(VALUES.sum(axis=1), axis=0),
        ),
        (lambda x: np.multiply(COSTS, x), COSTS * VALUES),
        (lambda x: (COSTS * x.sum("market")).sum("plant"), VALUES.sum(axis=1) @ COSTS),
        (lambda x: x @ BY_MARKET, VALUES @ BY_MARKET),
        (lambda x: BY_PLANT @ x, BY_PLANT @ VALUES),
        (lambda x: COSTS @ x.sum("plant"), COSTS @ VALUES.sum()),
        (lambda x: COSTS.dot(x.sum("plant")), COSTS @ VALUES.sum()),
        (lambda x: np.dot(COSTS, x.sum("plant")), COSTS @ VALUES.sum()),
        (lambda x: x @ COSTS.T, VALUES @ COSTS.T),
        (lambda x: x.loc["Bath", "w"], VALUES.loc["Bath", "w"]),
        (lambda x: x.loc["York"] * BY_MARKET, VALUES.loc["York"] * BY_MARKET),
        (lambda x: x.loc[:, "u"], VALUES["u"]),
        (lambda x: x.loc[["York", "Bath"], "u":"w"], VALUES.loc[["York", "Bath"], "u":"w"]),
        (lambda x: x.loc[BY_PLANT > 2], VALUES.loc[["Leeds", "Bath"]]),
        (lambda x: x[BY_PLANT > 2], VALUES.loc[["Leeds", "Bath"]]),
        (lambda x: x[COSTS > 3].sum(), VALUES[COSTS > 3].sum().sum()),
        (lambda x: x[1] * BY_MARKET, VALUES.iloc[1] * BY_MARKET),
        (lambda x: x.reshape(-1) * COSTS.stack(), (VALUES * COSTS).stack()),
        (lambda x: x.sum(BY_MARKET > 5), VALUES.T.groupby(BY_MARKET > 5).sum().T),
        (lambda x: np.concatenate([x[:1], x.loc[["York"], ["z", "w", "u", "v"]]]), VALUES[::2]),
        (
            lambda x: x.sum("market") * BY_MARKET.rename_axis("market"),
            VALUES.sum(axis=1).to_frame() @ BY_MARKET.to_frame().T,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*undoes the order")
def test_a_labelled_block_evaluates_as_pandas_does(operation, expected):
    model, x = holding(VALUES)
    assert_same(model.solve()[operation(x)], expected)


REGIONS = pd.Series({"Bath": "south", "York": "north", "Leeds": "north"}, name="region")
PLANT_OF, MARKET_OF = (LANES.index.get_level_values(level) for level in (0, 1))


@pytest.mark.parametrize(
    ("operation", "expected"),
    [
        (lambda x: COSTS * x, LANES * COSTS.stack()[LANES.index]),
        (lambda x: x * COSTS.T, LANES * COSTS.stack()[LANES.index]),
        (lambda x: x * COSTS.T.stack(), LANES * COSTS.stack()[LANES.index]),
        (lambda x: x * BY_MARKET, LANES * BY_MARKET[MARKET_OF].to_numpy()),
        (lambda x: BY_PLANT @ x, LANES @ BY_PLANT[PLANT_OF].to_numpy()),
        (lambda x: x.sum("market"), LANES.groupby("plant").sum()),
        (lambda x: x.sum("market") - x, LANES.groupby("plant").transform("sum") - LANES),
        (lambda x: x.sum("plant") @ BY_MARKET, LANES @ BY_MARKET[MARKET_OF].to_numpy()),
        (
            lambda x: x.sum("plant") - BY_MARKET,
            LANES.groupby("market").sum().sub(BY_MARKET, fill_value=0),
        ),
        (lambda x: x.sum(REGIONS), LANES.groupby([REGIONS[PLANT_OF].array, MARKET_OF]).sum()),
        (lambda x: x.sum(LANES[::-1] > 20), LANES.groupby(LANES > 20).sum()),
        (lambda x: x.loc["Bath"], LANES.loc["Bath"]),
        (lambda x: x.loc[:, "u"], LANES.loc[:, "u"]),
        (lambda x: x.loc["York", "u"], LANES["York", "u"]),
        (lambda x: x.loc[[("Bath", "v"), ("York", "u")]], LANES.iloc[[4, 0]]),
    ],
)
def test_a_block_over_pairs_looks_up_frames_and_levels(operation, expected):
    model, x = holding(LANES)
    assert x.shape == (5,)
    assert_same(model.solve()[operation(x)], expected)


def test_a_market_that_no_lane_reaches_keeps_its_demand():
    model = Model()
    x = model.continuous("x", LANES.index)
    model.add("demand", x.sum("plant") >= BY_MARKET)
    assert model.solve().status == "infeasible"


@pytest.mark.parametrize("shaped", [lambda it: it, lambda it: it.T, lambda it: it.T.stack()])
def test_each_cell_of_a_demand_table_gets_a_row(shaped):
    routes = [("Bath", "tea", "u"), ("York", "tea", "u"), ("York", "jam", "v")]
    routes = pd.MultiIndex.from_tuples(routes, names=["plant", "good", "market"])
    demand = pd.DataFrame({"v": [0, 2], "u": [1, 3]}, ["tea", "jam"])
    model = Model()
    x = model.continuous("x", routes)
    model.add(
        "demand", x.sum("plant") >= shaped(demand.rename_axis(index="good", columns="market"))
    )
    assert model.conflict().constraints == {"demand": [("jam", "u")]}


def test_two_sums_in_one_line_keep_their_own_names():
    model, x = holding(VALUES)
    model.minimize(x.sum("market").sum() + model.binary("y", MARKETS).sum())
    assert "sum(plant) sum(market) x[plant,market] + sum(market) y[market]" in repr(model)


def test_flow_is_conserved_at_nodes_that_are_only_heads_or_only_tails():
    arcs = pd.Series({("s", "a"): 1, ("s", "b"): 5, ("a", "b"): 1, ("a", "t"): 9, ("b", "t"): 2})
    arcs = arcs.rename_axis(["tail", "head"])
    model = Model()
    flow = model.continuous("flow", arcs.index)
    supply = pd.Series({"t": -1, "b": 0, "a": 0, "s": 1})
    model.add("balance", flow.sum("head") - flow.sum("tail") == supply)
    model.minimize(arcs @ flow)
    solution = model.solve()
    prices = solution.dual("balance")
    assert solution[flow.sum("head") - flow.sum("tail")].index.tolist() == ["a", "b", "s", "t"]
    assert (solution.objective, prices["s"] - prices["t"]) == pytest.approx((4, 4))


def test_flow_is_conserved_where_no_node_is_both_head_and_tail():
    model, x = holding(LANES)
    solution = model.solve()
    net = pd.concat([LANES.groupby("plant").sum(), -LANES.groupby("market").sum()])
    assert_same(solution[x.sum("market") - x.sum("plant")], net)
    assert solution[x.loc["u"].sum() - x.loc[:, "u"].sum()] == net["u"]


def test_row_numbers_are_not_taken_for_a_level_of_whole_numbers():
    table = pd.DataFrame({"plant": ["a", "a", "b"], "week": [1, 0, 1], "cost": [1, 10, 100]})
    model = Model()
    x = model.continuous("x", pd.MultiIndex.from_frame(table[["plant", "week"]]), lower=1, upper=1)
    with pytest.warns(UserWarning, match="by position"):
        assert model.solve()[(table.cost * x).sum()] == 111


def test_values_duals_and_slacks_are_labelled():
    model = Model()
    x = model.continuous("x", [PLANTS, MARKETS])
    supply = model.add("supply", x.sum("market") <= 10 * BY_PLANT)
    model.add("demand", x.sum("plant") >= BY_MARKET)
    model.minimize((COSTS * x).sum())
    solution = model.solve()
    assert_same(solution.dual("demand"), COSTS.min())  # no supply binds
    assert_same(solution.reduced_cost(x), COSTS - COSTS.min())
    assert_same(solution.slack(supply), 10 * BY_PLANT - solution[x].sum(axis=1))
    assert (solution.slack("demand") == 0).all()
    assert solution["x"].index.name == "plant"


def test_three_axes_give_a_long_series():
    model = Model()
    x = model.continuous("x", [PLANTS, MARKETS, 2], lower=COSTS, upper=COSTS)
    assert model.solve()[x]["York", "u", 1] == COSTS.loc["York", "u"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_declared", [False, True])
def test_slices_pair_by_position_so_that_lags_work(is_declared):
    demand = pd.Series([0.0, 4, 1, 6], pd.date_range("2026-01-05", periods=4, name="day"))
    model = Model()
    shape = demand.index if is_declared else 4
    stock, make = model.continuous("stock", shape), model.continuous("make", shape, upper=4)
    model.add("balance", stock[1:] == stock[:-1] + make[1:] - demand.iloc[1:])
    model.fix(stock[0], 0)
    model.minimize((0 * demand + 1) @ stock)
    assert np.asarray(model.solve()[stock]).tolist() == [0, 0, 2, 0]


def test_a_square_block_keeps_its_axes_apart():
    cities = pd.Index(list("abc"))
    square = pd.DataFrame(
        np.arange(9.0).reshape(3, 3) ** 2, cities.rename("from"), cities.rename("to")
    )
    model, x = holding(square)
    solution, toll = model.solve(), pd.Series({"c": 1.0, "a": 2, "b": 3})
    assert_same(solution[x + x.T], square + square.T)
    assert_same(solution[x.sum("to") - x.sum("from")], square.sum(axis=1) - square.sum())
    assert_same(solution[x * toll.rename_axis("from")], square.mul(toll, axis=0))
    arcs = model.binary("arcs", pd.MultiIndex.from_tuples([("a", "b"), ("c", "b")]))
    with pytest.raises(ModelError, match="lacks the label 'c'"):
        arcs * square.rename_axis(index=None, columns=None)[:2]
    with pytest.raises(ModelError, match="several axes"):
        x * toll


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda m, x: x.sum("market") <= BY_PLANT[:2], "lacks the label 'Bath'"),
        (lambda m, x: x.sum("market") <= BY_PLANT[:1], "lacks the label"),
        (lambda m, x: x.sum("market") <= BY_MARKET.rename_axis("market"), "lacks the label"),
        (lambda m, x: x.sum("market") <= x.sum("plant"), "lacks the label"),
        (lambda m, x: x * COSTS.assign(extra=1), "extra label 'extra'"),
        (lambda m, x: x * COSTS.stack()[:-1], r"NaN at \[Bath,v\]"),
        (lambda m, x: m.add("c", x <= COSTS.where(COSTS < 5)), r"NaN at \[Bath,v\]"),
        (lambda m, x: x[1:, 0] + BY_PLANT[:2], "select with .loc"),
        (lambda m, x: x.sum("region"), "its axes are 'plant', 'market'"),
        (lambda m, x: x.sum(REGIONS.where(REGIONS == "north")), "no group for 'Bath'"),
        (lambda m, x: x.loc["Hull", "u"], "no label 'Hull' in 'plant'"),
        (lambda m, x: x["Bath", "u"], r"\.loc"),
        (lambda m, x: m.binary("y", pd.Index(["a", "a"])), "'a' repeats"),
        (lambda m, x: m.binary("y", [PLANTS, PLANTS]), "Two axes"),
        (lambda m, x: m.binary("y", "ab"), "pd.Index"),
        (lambda m, x: m.binary("y", LANES.index) >= COSTS, "has a value for"),
        (lambda m, x: m.binary("y", LANES.index) + x, "has a value for"),
        (lambda m, x: m.binary("y", LANES.index) * BY_PLANT[:2], "lacks the label 'Bath'"),
        (lambda m, x: m.binary("y", 3) * BY_PLANT + BY_MARKET[:3], "lacks the label"),
    ],
)
def test_labels_that_do_not_fit_are_refused_by_name(misuse, message):
    with pytest.raises(ModelError, match=message):
        misuse(*holding(VALUES))


def test_a_pairing_by_position_is_never_silent():
    _, x = holding(VALUES)
    with pytest.warns(UserWarning, match="by position"):
        x * pd.Series([1, 2, 3, 4])
    with pytest.warns(UserWarning, match="by position"):
        x.reshape(4, 3) * BY_PLANT
    with pytest.warns(UserWarning, match="by position"):
        np.flip(x[0]) * BY_MARKET


def test_nan_in_a_masked_cell_is_no_error():
    costs = COSTS.where(COSTS < 5).astype("Float64")
    model = Model()
    x = model.continuous("x", [PLANTS, MARKETS], upper=2 * costs, mask=costs.notna())
    model.add("room", x + costs <= 2 * costs)
    model.add("some", x.sum("market") <= BY_PLANT.where(BY_PLANT < 0), mask=BY_PLANT < 0)
    model.maximize((costs * x).sum())
    assert model.solve().objective == pytest.approx((costs**2).sum().sum())


def test_labels_show_in_the_display_and_in_files(tmp_path):
    model, x = holding(VALUES.rename({"Bath": "Köln Süd"}))
    model.add("supply", x.sum("market") <= 1000)
    model.add("one", 2 * x.loc["York", "u"] >= 1)
    for text in ("sum(market) x[plant,market] <= 1000", "2 x[York,u] >= 1", "Leeds, Köln Süd"):
        assert text in repr(model)
    model.write(tmp_path / "model.lp")
    assert "supply_York" in (tmp_path / "model.lp").read_text()
    assert Model.read(tmp_path / "model.lp").solve()["x_Koln_Sud_w"] == VALUES.loc["Bath", "w"]


@pytest.mark.parametrize("build", [formulations.makespan, lambda c: formulations.p_median(c, 4)])
def test_a_formulation_keeps_labels_and_still_gives_arrays(build, tmp_path):
    model = build(COSTS)
    x = model.variables["x"]
    model.add("room", x.sum("plant") <= pd.Series({"u": 0, "v": 0, "w": 3, "z": 0}))
    solution = model.solve()
    assert isinstance(solution[x], np.ndarray)
    assert solution[x][:, COSTS.columns.get_loc("w")].all()
    assert solution[x.loc["York", "w"]] == 1
    model.write(tmp_path / "model.mps")
    assert "x_York_w" in (tmp_path / "model.mps").read_text()


@pytest.mark.parametrize(
    "operation",
    [
        lambda x, y, frame: frame.mul(x, axis=0),
        lambda x, y, frame: frame.assign(x=x),
        lambda x, y, frame: pd.Series(x, frame.index),
        lambda x, y, frame: np.where([True, False, True], x, y),
        lambda x, y, frame: np.where([True, False, True], x, 0) + y,
        lambda x, y, frame: y <= np.concatenate([[0], x[:-1]]),
    ],
)
def test_labels_that_pandas_or_numpy_drop_never_pair_in_another_order(operation):
    model, frame = Model(), pd.DataFrame({"cost": [1, 2, 3]}, list("cab"))
    x, y = model.continuous("x", pd.Index(list("abc"))), model.continuous("y", frame.index)
    with pytest.raises(ModelError, match="labels"):
        operation(x, y, frame)


def test_a_shifted_block_meets_another_in_the_same_order():
    model, months = Model(), pd.Index(["may", "jun", "jul"])
    stock, make = model.continuous("stock", months), model.continuous("make", months, upper=2)
    model.add("carry", np.concatenate([[1], stock[:-1]]) + make == stock)
    model.maximize(stock.sum())
    assert model.solve()[stock].to_dict() == {"may": 3, "jun": 5, "jul": 7}


def test_pandas_warns_of_labels_that_a_block_has_borrowed():
    costs = pd.Series({"a": 1, "b": 2})
    x = Model().continuous("x", 2, upper=costs)
    with pytest.warns(UserWarning, match="by position"):
        costs[::-1].to_frame().mul(x, axis=0)
