"""What people bring from NumPy, SciPy and PuLP. Plain numbers give the expected values."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from cbopt import Model, ModelError

MATRIX = np.arange(12.0).reshape(3, 4) % 5 - 1


@pytest.mark.parametrize(
    "operation",
    [
        lambda x, y, t: np.sum(x),
        lambda x, y, t: np.sum(x + 1, axis=0, keepdims=True),
        lambda x, y, t: np.sum([x[0], x[2]]),
        lambda x, y, t: np.sum([y[0], 2 * t]),
        lambda x, y, t: np.mean(x, axis=1),
        lambda x, y, t: np.dot(MATRIX, y + 2),
        lambda x, y, t: np.dot(x, MATRIX.T),
        lambda x, y, t: np.dot(3, y),
        lambda x, y, t: x.dot(MATRIX.T).mean(axis=0),
        lambda x, y, t: x.cumsum(axis=1).ravel() - x.flatten(),
        lambda x, y, t: np.subtract(MATRIX, np.multiply(x, 2)).T @ np.matmul(np.eye(3), [1, 2, 3]),
        lambda x, y, t: np.matmul(MATRIX, y) + np.float64(2) * t,
        lambda x, y, t: sparse.csr_array(MATRIX) @ (y - 1),
        lambda x, y, t: sparse.coo_matrix(MATRIX.T) @ x,
        lambda x, y, t: sparse.csc_matrix(MATRIX).dot(y),
        lambda x, y, t: x @ sparse.dia_array(MATRIX.T),
        lambda x, y, t: y @ sparse.csr_array(MATRIX.T),
        lambda x, y, t: pd.DataFrame(MATRIX) @ y,
        lambda x, y, t: pd.Series(MATRIX[:, 0]) @ x,
        lambda x, y, t: np.stack([y, x[0], np.ones(4)], axis=-1),
        lambda x, y, t: np.stack([t, y[1] + 3, 7]),
        lambda x, y, t: np.concatenate([x, x[:, :1] + t, MATRIX], axis=1),
        lambda x, y, t: np.concatenate([x, y], axis=None),
        lambda x, y, t: np.hstack([t, y, [1, 2]]),
        lambda x, y, t: np.vstack([x, y]),
        lambda x, y, t: np.column_stack([y, x.T]),
        lambda x, y, t: np.cumsum(x, axis=0) + np.roll(y, 1) + np.roll(x, 5),
        lambda x, y, t: np.diff(x + MATRIX, 2),
        lambda x, y, t: np.transpose(x.reshape(2, 3, 2), (1, 2, 0)),
        lambda x, y, t: np.where(MATRIX > 0, x, 2),
        lambda x, y, t: np.diag(x) + np.trace(x),
        lambda x, y, t: x[..., None][1] + x[::-1, [0, 3]].sum(),
        lambda x, y, t: x[:, 0] + [t, y[0], 2],
        lambda x, y, t: MATRIX * t + MATRIX * (y.sum() + 1),
        lambda x, y, t: sum(MATRIX[i][j] * x[i][j] for i in range(3) for j in range(4)),
        lambda x, y, t: 3 - (x[-1, -2] - 2 * y[np.int64(1)] + 1) / 4 + -t,
        lambda x, y, t: (x + 2).sum(axis=0)[1] * np.float32(2) - x.sum(),
    ],
)
def test_functions_evaluate_as_on_numbers(operation, rng):
    mask = rng.random((3, 4)) < 0.7
    values = (rng.normal(size=(3, 4)) * mask, rng.normal(size=4), rng.normal())
    model = Model()
    x = model.continuous("x", (3, 4), lower=values[0], upper=values[0], mask=mask)
    y = model.continuous("y", 4, lower=values[1], upper=values[1])
    t = model.continuous("t", lower=values[2], upper=values[2])
    found, expected = model.solve()[operation(x, y, t)], operation(*values)
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_sparse_matrix_takes_memory_in_proportion_to_its_entries():
    count = 200_000
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count, count + 1)).tocsr()
    model = Model()
    x = model.continuous("x", count + 1)
    tracemalloc.start()
    model.add("rising", steps @ x >= 1)
    matrix = model.compile().matrix
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (matrix != steps).nnz == 0
    assert peak < 200 * steps.nnz
    with pytest.raises(ModelError, match="would be made dense"):
        steps * x


def test_an_assignment_written_in_loops(rng):
    costs, places = rng.random((30, 30)), range(30)
    model = Model()
    x = model.binary("x", costs.shape)
    for i in places:
        model.add(f"row {i}", sum(x[i, j] for j in places) == 1)
        model.add(f"column {i}", sum(x[j][i] for j in places) == 1)
    model.minimize(sum(costs[i][j] * x[i, j] for i in places for j in places))
    assert model.solve().objective == pytest.approx(costs[linear_sum_assignment(costs)].sum())
    assert "x[0,0] + x[0,1]" in repr(model)
    assert "20 more blocks of constraints" in repr(model)


def test_sums_that_share_a_start_stay_apart_and_a_long_one_is_never_copied():
    model = Model()
    x = model.continuous("x", 4, lower=[1, 10, 100, 1000], upper=[1, 10, 100, 1000])
    start = x[0] + x[1]
    sums = [start + x[2], x[3] + start, start + start, start - x[2], start]
    assert [model.solve()[each] for each in sums] == [111, 1011, 22, -89, 11]
    total = sum(x)
    assert (x[0] + (total + x[1]))._terms is total._terms


def test_a_long_sum_of_block_sums_is_appended_to_as_well():
    model = Model()
    x = model.continuous("x", (60, 9), lower=1)
    total = sum(x[row].sum() - 2 * x[row, 0] for row in range(59))
    longer = total + np.arange(9) @ x[59]
    assert longer._terms is total._terms
    assert model.solve()[longer] == 59 * 7 + 36


@pytest.mark.parametrize("select", [lambda x: x, lambda x: x[0], lambda x: x[1:], lambda x: 2 * x])
@pytest.mark.parametrize("attribute", ["upper", "lower", "upBound", "kind", "mask", "name"])
def test_assigning_to_a_variable_raises(select, attribute):
    variables = select(Model().continuous("x", 3))
    with pytest.raises(AttributeError, match="set_bounds" if attribute == "upper" else None):
        setattr(variables, attribute, 0)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda x: np.dot(x, x), "not linear"),
        (lambda x: np.max(x), "not linear"),
        (lambda x: np.exp(x), "not linear"),
        (lambda x: np.ones(3) < x, "use <="),
        (lambda x: x * np.ma.masked_less([1, 2, 3], 2), r"NaN at \[0\]"),
        (lambda x: np.ma.masked_less([1, 2, 3], 2) * x, "NaN|masked array"),
        (lambda x: x[0] * x[1], "not linear"),
        (lambda x: x[0] * np.nan, "NaN"),
        (lambda x: x[0] + np.inf, "infinite"),
        (lambda x: x[0] / 0, "by zero"),
        (lambda x: x[0] + Model().binary("z"), "different models"),
        (lambda x: sparse.csr_array(MATRIX) @ x, "do not fit"),
        (lambda x: sparse.csr_array([[1, np.nan, 0]]) @ x, "NaN"),
        (lambda x: sparse.csr_matrix(MATRIX.T) * x, "matrix @ x"),
        (lambda x: np.stack([x, x[1:]]), "Cannot join"),
        (lambda x: np.sum(x, where=[True, False, True]), "takes no where="),
        (lambda x: np.where(pd.Series([True, False, True]), x, 0), "drop pandas labels"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(ModelError, match=message):
        misuse(Model().continuous("x", 3))


def test_a_model_without_labels_leaves_pandas_unloaded():
    code = "import cbopt, sys; cbopt.formulations.makespan([[1, 2]]).relax().solve()['x']"
    code += "; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_solved_model_can_be_pickled():
    model = Model()
    x = model.continuous("x", pd.Index(["a", "b"]), upper=3)
    model.add("one", x.loc["a"] + 2 * x.loc["b"] <= 4)
    model.maximize(sum(x))
    assert pickle.loads(pickle.dumps(model.solve()))["x"].tolist() == [3, 0.5]
    assert pickle.loads(pickle.dumps(model)).solve().objective == 3.5
