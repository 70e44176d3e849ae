import numpy as np
import pandas as pd
import pytest
from oracles import labellings

from cbopt import InputError, Model, ModelError, TooLargeError, formulations

MATRIX = np.arange(12.0).reshape(3, 4) - 4


@pytest.mark.parametrize(
    "operation",
    [
        lambda x, y: x + y,
        lambda x, y: 2 - x / 4 + MATRIX * y,
        lambda x, y: -x.T[1:, ::2] + 3,
        lambda x, y: x.sum(axis=0) - y,
        lambda x, y: x.sum(axis=-1, keepdims=True) + y[None, :],
        lambda x, y: (MATRIX * x).sum(),
        lambda x, y: x[[0, 2, 2], [1, 3, 3]] + y[0],
        lambda x, y: x[MATRIX > 0],
        lambda x, y: MATRIX @ y + x @ np.arange(4),
        lambda x, y: MATRIX.T @ x + x.T @ MATRIX,
        lambda x, y: x.reshape(2, 3, 2).sum(axis=(0, 2)),
        lambda x, y: sum(x[row] for row in range(3)),
        lambda x, y: x[:0].sum(axis=0) + x - x,
    ],
)
def test_expressions_evaluate_as_numpy_does(operation, rng):
    mask = rng.random((3, 4)) < 0.7
    x_values, y_values = rng.normal(size=(3, 4)) * mask, rng.normal(size=4)
    model = Model()
    x = model.continuous("x", (3, 4), lower=x_values, upper=x_values, mask=mask)
    y = model.continuous("y", 4, lower=y_values, upper=y_values)
    np.testing.assert_allclose(
        model.solve()[operation(x, y)], operation(x_values, y_values), atol=1e-12
    )


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda m, x: x * x, "not linear"),
        (lambda m, x: 1 / x, "not linear"),
        (lambda m, x: x**2, "not linear"),
        (lambda m, x: x + np.ones(4), "do not broadcast"),
        (lambda m, x: x + Model().binary("z", 3), "different models"),
        (lambda m, x: Model().add("c", x <= 1), "another model"),
        (lambda m, x: m.add("c", m.copy().binary("z") <= 1), "another model"),
        (lambda m, x: x * np.nan, "NaN"),
        (lambda m, x: x <= np.nan, "NaN"),
        (lambda m, x: x * np.inf, "mask="),
        (lambda m, x: 0 <= x <= 1, "chained comparison"),
        (lambda m, x: x < 1, "use <="),
        (lambda m, x: x[7], "Cannot index"),
        (lambda m, x: x.sum(axis=1), "over axis 1"),
        (lambda m, x: m.minimize(x), "sum it first"),
        (lambda m, x: m.binary("x"), "already has"),
        (lambda m, x: m.add("c", 3), "must compare"),
        (lambda m, x: m.binary("z", 3, mask=[True, False]), "broadcast to shape"),
        (lambda m, x: m.solve(warm_start={"typo": 1}), "no variable block"),
    ],
)
def test_misuse_is_explained_at_once(misuse, message):
    model = Model()
    with pytest.raises(ModelError, match=message):
        misuse(model, model.binary("x", 3))


def test_a_frame_multiplies_like_an_array():
    model = Model()
    x = model.continuous("x", (3, 4), lower=1, upper=1)
    assert model.solve()[(pd.DataFrame(MATRIX) * x).sum()] == MATRIX.sum()


def test_masked_pairs_get_no_variable_and_no_row():
    costs = np.array([[1, np.inf], [2, 3], [np.inf, 4]])
    form = formulations.facility_location(costs, 1).compile()
    assert form.matrix.shape == (3 + 1 + 4 + 2, 4 + 2 + 1)


def test_a_relaxation_shares_variables_and_leaves_the_model_alone():
    model = Model()
    x = model.integer("x")
    model.add("half", 2 * x <= 3)
    model.maximize(x)
    relaxed = model.relax()
    slack = relaxed.continuous("slack", upper=1)
    extra = model.binary("extra")
    relaxed.maximize(x + slack)
    model.maximize(x + 10 * extra)
    assert (relaxed.solve()[x], relaxed.solve().objective) == (1.5, 2.5)
    assert (model.solve()[x], model.solve().objective) == (1, 11)


def test_a_dual_keeps_its_sign_whichever_side_holds_the_variable():
    solution = formulations.makespan([[1.0, 3.0]]).relax().solve()
    np.testing.assert_allclose(solution.dual("load"), [-0.75, -0.25])


def test_the_display_reads_like_the_mathematics():
    model = formulations.facility_location(np.ones((3, 2)), 1)
    assert "sum(j) c[j,i] x[j,i] <= alpha" in repr(model)
    assert r"x_{ji} \le y_{i}" in model._repr_latex_()


def test_names_stay_text_in_the_notebook_display():
    model = Model()
    model.add("$<script>", model.binary(r"\input{x}") <= 1)
    assert not {"<", r"\input"} & {
        part for part in ("<", r"\input") if part in model._repr_latex_()
    }


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_written_model_reads_back_with_the_same_optimum(suffix, tmp_path):
    model = Model("a name\nwith a break")
    x = model.integer("two words: +1", 3, lower=-2, upper=2)
    free = model.continuous("end", lower=-np.inf)
    model.add("1 <= x\nBounds", [3, 2, 1] @ x <= 4.5)
    model.add("free", free == x[0] - 0.25)
    model.maximize([5, 3, 1] @ x + free + 7)
    model.write(tmp_path / f"model{suffix}")
    points = labellings(3, 5) - 2
    best = max((points @ [6, 3, 1] + 6.75)[points @ [3, 2, 1] <= 4.5])
    assert Model.read(tmp_path / f"model{suffix}").solve().objective == pytest.approx(best)


def test_a_ranged_row_survives_reading_and_writing(tmp_path):
    rows = [
        "NAME r",
        "ROWS",
        " N obj",
        " L c",
        "COLUMNS",
        " v obj 1 c 1",
        "RHS",
        " rhs c 5",
        "RANGES",
        " rng c 2",
        "ENDATA",
    ]
    (tmp_path / "ranged.mps").write_text("\n".join(rows) + "\n")
    Model.read(tmp_path / "ranged.mps").write(tmp_path / "ranged.lp")
    assert Model.read(tmp_path / "ranged.lp").solve()["v"] == 3


@pytest.mark.parametrize(
    ("objective", "section", "feature"),
    [
        ("x + y", "General Constraints\n g: y = EXP ( x )", "general constraints"),
        ("x + [ y^2 ] / 2", "", "quadratic"),
    ],
)
def test_a_feature_that_the_layer_lacks_is_refused_by_name(objective, section, feature, tmp_path):
    text = f"Minimize\n obj: {objective}\nSubject To\n c: x + y >= 1\n"
    text += f"Bounds\n 1 <= x <= 4\n{section}\nEnd\n"
    (tmp_path / "model.lp").write_text(text)
    with pytest.raises(ModelError, match=feature):
        Model.read(tmp_path / "model.lp")


@pytest.mark.parametrize("name", ["junk.lp", "junk.mps"])
def test_a_file_that_is_no_model_is_refused(name, tmp_path):
    (tmp_path / name).write_text("nothing of the kind\n")
    with pytest.raises(InputError, match="junk"):
        Model.read(tmp_path / name)


def test_a_facility_model_on_50000_points_is_refused_before_it_is_built():
    with pytest.raises(TooLargeError, match=r"2,500,000,000.*locate"):
        formulations.facility_location(np.broadcast_to(1.0, (50_000, 50_000)), 5)
