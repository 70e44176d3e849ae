"""Lookups, lags, other libraries' labels, and when a block takes on labels."""

import itertools
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from cbopt import Model, ModelError, formulations

pytestmark = pytest.mark.filterwarnings("error")

SHIFTS = pd.Index(["night", "day", "evening"], name="shift")
BEFORE = pd.Series({"day": "night", "evening": "day", "night": "evening"})
LEVELS = pd.Series([1.0, 10, 100], SHIFTS)
SITES = pd.Index(["b", "c", "a"], name="site")
TABLE = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3) ** 2, SHIFTS, SITES)


def holding(values):
    model = Model()
    return model, model.continuous("x", values.axes, lower=values, upper=values)


@pytest.mark.parametrize("before", [BEFORE, BEFORE[SHIFTS], BEFORE[::-1].rename_axis("shift")])
@pytest.mark.parametrize(
    "change",
    [
        lambda x, before: x - x.loc[before],
        lambda x, before: -(2 * x.loc[before] - 2 * x) / 2,
        lambda x, before: x.loc[before] + x - 2 * x.loc[before],
        lambda x, before: x.loc[before.map(BEFORE).map(BEFORE)] - x.loc[before],
    ],
)
def test_a_series_looks_up_an_entry_for_each_of_its_labels(change, before):
    model, x = holding(LEVELS)
    found = model.solve()[x + change(x, before) - x]
    assert found.to_dict() == {"night": -99, "day": 9, "evening": 90}


def test_a_lookup_takes_numbered_periods():
    model, x = holding(LEVELS.set_axis([1, 2, 3]))
    before = pd.Series({1: 3, 2: 1, 3: 2})
    assert model.solve()[x - x.loc[before]].to_dict() == {1: -99, 2: 9, 3: 90}


def test_a_lookup_works_on_any_axis_and_between_two_sets_of_labels():
    model, x = holding(TABLE.T)
    home = pd.Series({"night": "a", "day": "a", "evening": "b"}).rename_axis("shift")
    solution = model.solve()
    expected = TABLE - TABLE.loc[BEFORE[SHIFTS]].to_numpy()
    pd.testing.assert_frame_equal(solution[x - x.loc[:, BEFORE]], expected.T)
    totals = TABLE.sum()
    assert solution[LEVELS @ x.sum("shift").loc[home]] == 11 * totals["a"] + 100 * totals["b"]
    assert solution[totals.loc[home] @ x.sum("shift").loc[home]] == (totals[home] ** 2).sum()


@pytest.mark.parametrize(
    "roll", [lambda x: np.roll(x, 1), lambda x: np.concatenate([x[-1:], x[:-1]])]
)
def test_a_rolled_block_pairs_by_position(roll):
    model, x = holding(LEVELS)
    assert model.solve()[-roll(x) + x].to_dict() == {"night": -99, "day": 9, "evening": 90}


@pytest.mark.parametrize(
    "lookup",
    [
        lambda x: x == x.loc[BEFORE[SHIFTS].tolist()],
        lambda x: x.loc[np.roll(SHIFTS, 1)] + 1 <= x,
        lambda x: x.loc[SHIFTS.map(BEFORE)] >= LEVELS,
        lambda x: x.loc[BEFORE[SHIFTS].reset_index(drop=True)] - x,
        lambda x: x.loc[["night", "day"]] <= x.loc[["day", "night"]],
        lambda x: x.loc[BEFORE] * LEVELS.loc[BEFORE],
    ],
)
def test_an_order_that_loc_chose_is_never_undone_in_silence(lookup):
    with pytest.warns(UserWarning, match=r"\.loc"):
        lookup(holding(LEVELS)[1])


def test_a_lookup_among_tuples_takes_whole_tuples():
    model, x = holding(long := TABLE.stack())
    with pytest.warns(UserWarning, match="whole tuples"):
        x.loc[BEFORE, :]
    before = pd.Series([(BEFORE[shift], site) for shift, site in long.index], long.index)
    assert model.solve()[x - x.loc[before]]["day", "b"] == 16 - 1


def lagged_duals(row):
    """Nothing is worth storing, so each week's dual is its own price."""
    demand = pd.Series([5.0, 6, 7, 8], pd.Index(["w9", "w10", "w11", "w12"], name="week"))
    model = Model()
    make, stock = model.continuous("make", demand.index), model.continuous("stock", demand.index)
    model.add("balance", row(stock, make, demand))
    model.minimize([40, 30, 20, 10] @ make + 100 * stock.sum())
    return model.solve().dual("balance").abs().to_dict()


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("side", [lambda it: it, np.asarray])
def test_a_lagged_row_has_its_own_period_however_it_is_written(order, side):
    def row(stock, make, demand):
        terms = [stock[:-1], make[1:], -stock[1:]]
        return sum(terms[at] for at in order) == side(demand.iloc[1:])

    assert lagged_duals(row) == {"w10": 30, "w11": 20, "w12": 10}


@pytest.mark.parametrize(
    "row",
    [
        lambda stock, make, demand: stock[1:] == stock[:-1] + make[:-1] - demand.iloc[:-1],
        lambda stock, make, demand: make[:-1] - demand.iloc[:-1] == np.diff(stock),
        lambda stock, make, demand: demand.iloc[1:] * stock[1:] == make[:-1] - demand.iloc[:-1],
    ],
)
def test_a_row_that_looks_ahead_has_the_period_of_its_numbers(row):
    assert lagged_duals(row) == {"w9": 40, "w10": 30, "w11": 20}


def test_a_lag_along_one_axis_of_a_table_has_its_own_period():
    model, x = holding(TABLE)
    found = model.solve()[-x[:, :-1] + x[:, 1:]]
    pd.testing.assert_frame_equal(found, TABLE.diff(axis=1).iloc[:, 1:])


def test_a_period_that_is_in_doubt_draws_a_warning():
    with pytest.warns(UserWarning, match="balance are labelled like its latest slice"):
        lagged_duals(lambda stock, make, _: stock[1:] == stock[:-1] + make[:-1] - 1)


def test_slices_of_blocks_in_two_orders_pair_by_position_with_a_warning():
    model, x = holding(LEVELS)
    y = model.continuous("y", SHIFTS.sort_values(), lower=2 * LEVELS, upper=2 * LEVELS)
    with pytest.warns(UserWarning, match="another order"):
        difference = x[1:] - y[1:]
    assert model.solve()[difference].tolist() == [10 - 200, 100 - 2]
    assert model.solve()[(x[1:] - x[:-1] + y[[2, 0]]).sum()] == 9 + 2 + 90 + 20


def refused(call, *arguments):
    with pytest.raises(ModelError):
        call(*arguments)


@pytest.mark.parametrize(
    "discard",
    [
        lambda m, x, y, s: s * x,
        lambda m, x, y, s: s @ x,
        lambda m, x, y, s: x <= s,
        lambda m, x, y, s: x[s > 1],
        lambda m, x, y, s: x[:2] + s.iloc[:2],
        lambda m, x, y, s: x.sum(s),
        lambda m, x, y, s: x + y,
        lambda m, x, y, s: np.stack([x, y]),
        lambda m, x, y, s: m.solve()[s * x],
        lambda m, x, y, s: refused(m.add, "c", x <= s * np.nan),
        lambda m, x, y, s: refused(m.set_bounds, x, s, s * np.nan),
    ],
)
def test_only_what_a_model_takes_gives_a_block_labels(discard):
    model = Model()
    x, y = model.continuous("x", 3), model.continuous("y", SHIFTS[::-1])
    discard(model, x, y, LEVELS[::-1])
    model.add("need", x >= [1, 0, 0])
    model.minimize(LEVELS @ x)
    assert model.solve().objective == 1


@pytest.mark.parametrize(
    "total",
    [
        lambda x, s: s @ x,
        lambda x, s: sum(s * x),
        lambda x, s: 1 + 2 * (s * x)[0],
        lambda x, s: (x + s).reshape(3, 1).T.cumsum().mean(),
        lambda x, s: np.where([True, False, True], s * x, 0).sum(),
        lambda x, s: x[s > 1].sum(),
        lambda x, s: x.sum(s).sum(),
    ],
)
def test_an_expression_in_use_decides_the_order_of_later_ones(total):
    model = Model()
    x = model.continuous("x", 3)
    early = total(x, LEVELS[::-1])
    model.add("room", x == LEVELS)
    with pytest.warns(UserWarning, match="an expression that is not in the model"):
        model.solve()
    model.minimize(early)
    assert model.solve()[x].tolist() == [100, 10, 1]


@pytest.mark.parametrize(
    ("total", "expected"),
    [
        (lambda x, y, a, b: a @ x + b @ x, [2, 20, 200, 0, 0, 0]),
        (lambda x, y, a, b: b @ x + (a @ x + x[0]), [201, 20, 2, 0, 0, 0]),
        (lambda x, y, a, b: a @ x + (b * x)[0] + x.loc["day"], [2, 11, 100, 0, 0, 0]),
        (lambda x, y, a, b: a @ x + b.iloc[1:] @ x[:2], [2, 20, 100, 0, 0, 0]),
        (lambda x, y, a, b: (x + y).sum() + a @ x + b @ y, [2, 11, 101, 2, 11, 101]),
        (lambda x, y, a, b: a @ x + b @ y + (x + y)[0], [2, 10, 100, 100, 10, 2]),
    ],
)
def test_the_first_labels_of_an_expression_decide_its_order(total, expected):
    model = Model()
    x, y = model.continuous("x", 3), model.continuous("y", 3)
    model.minimize(total(x, y, LEVELS, LEVELS[::-1]))
    assert model.compile().cost.tolist() == expected


def test_other_labels_than_those_of_an_earlier_expression_are_refused():
    x = (model := Model()).continuous("x", 3)
    with pytest.raises(ModelError, match="other labels"):
        model.minimize(LEVELS @ x + LEVELS.set_axis(SITES) @ x)


def test_row_numbers_give_way_to_real_labels():
    model = Model()
    x = model.continuous("x", 3, upper=pd.Series([200, 200, 200]))
    with pytest.warns(UserWarning, match="by position"):
        model.add("room", x <= LEVELS)
    model.maximize(LEVELS.sort_index() @ x)
    assert model.solve().objective == 10101


def as_xarray(table):
    return pytest.importorskip("xarray").DataArray(table)


@pytest.mark.parametrize("convert", [as_xarray, lambda it: as_xarray(it.T), pa.table])
def test_xarray_and_arrow_go_by_their_labels(convert):
    shuffled, model = TABLE.iloc[[1, 2, 0], ::-1], Model()
    x = model.continuous("x", TABLE.axes, upper=convert(shuffled), mask=convert(shuffled > 1))
    model.add("room", x + convert(shuffled) <= convert(1.5 * shuffled))
    model.maximize((x * convert(shuffled)).sum())
    assert model.solve().objective == ((TABLE**2).sum().sum() - 1) / 2
    with pytest.raises(ModelError, match="lacks the label"):
        x * convert(shuffled.iloc[1:])


def test_a_data_array_selects_groups_and_has_any_number_of_axes():
    model, x = holding(TABLE)
    solution, levels = model.solve(), as_xarray(LEVELS[::-1])
    cube = as_xarray(TABLE.T) * levels.rename(shift="week")
    assert solution[(x * cube).sum()] == 111 * (TABLE**2).sum().sum()
    assert solution[x[levels > 50].sum()] == TABLE.loc["evening"].sum()
    assert solution[x.sum(levels > 50).loc[True, "a"]] == TABLE.loc["evening", "a"]
    with pytest.warns(UserWarning, match="by position"):
        bare = x * as_xarray(TABLE.T).drop_vars(["shift", "site"])
    pd.testing.assert_frame_equal(solution[bare], TABLE**2)


@pytest.mark.parametrize(
    "operation", [lambda a, x: a * x, lambda a, x: a - x, lambda a, x: a >= x, lambda a, x: a == x]
)
def test_a_data_array_on_the_left_is_refused(operation):
    with pytest.raises(ModelError, match="put the variables first"):
        operation(as_xarray(LEVELS[::-1]), holding(LEVELS)[1])


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_the_columns_of_a_table_without_row_labels_go_by_name(library):
    model, x = holding(TABLE)
    make = pa.table if library == "pyarrow" else pytest.importorskip("polars").DataFrame
    with pytest.warns(UserWarning, match="by position"):
        product = x * make(TABLE.iloc[:, ::-1].to_dict("list"))
    pd.testing.assert_frame_equal(model.solve()[product], TABLE**2)


def test_a_list_of_series_is_not_paired_by_position_in_silence():
    with pytest.warns(UserWarning, match="list of labelled rows"):
        holding(LEVELS)[1] * [LEVELS[::-1], LEVELS]


def test_a_dask_column_goes_by_its_labels():
    column = pytest.importorskip("dask.dataframe").from_pandas(LEVELS, 2)
    model, x = holding(LEVELS)
    assert model.solve()[x @ column] == 10101


@pytest.mark.parametrize("convert", [as_xarray, pa.table])
def test_a_formulation_keeps_the_labels_of_any_table(convert):
    model = formulations.makespan(convert(TABLE), initial_loads=pd.Series([0, 99, 99], list("abc")))
    assert model.solve()[model.variables["x"].loc["night", "a"]] == 1


def test_pandas_is_wrapped_only_for_a_callers_own_model():
    code = """if True:
        import cbopt, pandas as pd
        dot, costs = pd.DataFrame.dot, pd.DataFrame([[1, 2], [3, 4]])
        model = cbopt.formulations.facility_location(costs, 1, rules=[cbopt.Capacity(at_most=2)])
        model.solve()
        assert pd.DataFrame.dot is dot
        assert (costs @ model.variables["y"]).shape == (2,)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


ENTRANCES = [
    lambda m, x, n: n * x,
    lambda m, x, n: n * x[0],
    lambda m, x, n: x[0] / n,
    lambda m, x, n: x[0] - n,
    lambda m, x, n: x.sum() <= n,
    lambda m, x, n: [0.5, n] @ x,
    lambda m, x, n: x + np.array([1, n]),
    lambda m, x, n: x * pd.DataFrame({"a": [0.5], "b": [n]}),
    lambda m, x, n: np.hstack([x, n]),
    lambda m, x, n: m.continuous("y", upper=n),
    lambda m, x, n: m.integer("y", 2, lower=pd.Series([0, n])),
    lambda m, x, n: m.fix(x, n),
    lambda m, x, n: m.set_rhs(m.add("c", x <= 1), [1, n]),
    lambda m, x, n: m.minimize(n),
]


@pytest.mark.parametrize("enter", ENTRANCES)
def test_a_number_is_never_rounded_in_silence(enter):
    def entered(number):
        model = Model()
        enter(model, model.continuous("x", 2), number)

    for number in (2**53 + 1, np.int64(2**60 + 1), 3**50, Fraction(1, 10**7 + 19)):
        with pytest.warns(UserWarning, match=f"has the number {number}, which is rounded"):
            entered(number)
    for number in (2**53, 10**20, Fraction(1, 3), Decimal("0.1"), 1e300):
        entered(number)
    with pytest.raises(ModelError):
        entered(10**400)


def test_a_sparse_matrix_is_not_rounded_in_silence():
    with pytest.warns(UserWarning, match="A coefficient has the number 9007199254740993"):
        sparse.csr_array([[1, 2**53 + 1]]) @ Model().continuous("x", 2)
