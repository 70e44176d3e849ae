"""The backend "exact", through models and the command line."""

import json
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from vipr_checker import Row, check, check_against

import cbopt
from cbopt import Model, ModelError, formulations
from cbopt.backends.exact import RationalForm
from cbopt.backends.exact_adapter import Exact


def workshop():
    model = Model()
    x = model.continuous("x", pd.Index(["chair", "dining table"]))
    model.add("wood", [0.1, 0.3] @ x <= 1)
    model.add("hours", [1 / 3, 0.2] @ x <= 2)
    model.maximize(x.sum() - 0.7)
    return model, x


def test_values_and_duals_are_fractions_with_their_labels():
    model, x = workshop()
    solution = model.solve("exact")
    assert solution.exact(x).to_dict() == {"chair": 5, "dining table": Fraction(5, 3)}
    assert solution.exact_objective == solution.exact_bound == Fraction(179, 30)
    assert solution.exact(0.1 * x.loc["chair"] + 1 / 7) == Fraction(9, 14)
    duals = [solution.exact_dual(name) for name in ("wood", "hours")]
    assert duals == [Fraction(5, 3), Fraction(5, 2)]
    assert all(
        type(it) is Fraction for it in (*duals, *solution.exact("x"), solution.exact(x.sum()))
    )
    assert (solution.objective, solution.bound, solution.gap) == (179 / 30, 179 / 30, 0)


def test_the_certificate_states_the_model_as_it_was_written(tmp_path):
    model, _ = workshop()
    solution = model.solve("exact")
    model.minimize(0)  # a later edit must not reach the proof
    pickle.loads(pickle.dumps(solution)).write_proof(tmp_path / "model.vipr")
    stated = check((tmp_path / "model.vipr").read_text())
    assert stated.variables == ["x_chair", "x_dining_table", "constant"]
    assert (stated.sign, stated.objective) == (-1, {0: 1, 1: 1, 2: Fraction(-7, 10)})
    assert stated.constraints[4:] == [
        Row({0: Fraction(1, 10), 1: Fraction(3, 10)}, -1, 1),
        Row({0: Fraction(1, 3), 1: Fraction(1, 5)}, -1, 2),
    ]
    assert stated.claim == (Fraction(179, 30),) * 2


def test_a_coefficient_is_what_floats_made_of_it():
    model = Model()
    x = model.continuous("x")
    model.add("row", 0.1 * x + 0.2 * x <= 1)
    model.maximize(x)
    assert model.solve("exact").exact_objective == 1 / Fraction(0.1 + 0.2)


def test_no_tolerance_lets_in_a_point_that_is_nearly_feasible(tmp_path):
    model = Model()
    model.minimize(model.integer("x", lower=1e-12, upper=1 - 1e-12))
    solution = model.solve("exact")
    solution.write_proof(tmp_path / "none.vipr")
    assert (solution.status, check((tmp_path / "none.vipr").read_text()).claim) == (
        "infeasible",
        "infeas",
    )


def test_what_is_not_there_is_refused_by_name(tmp_path):
    model, x = workshop()
    with pytest.raises(ModelError, match=r'solve\("exact"\)'):
        model.solve().exact(x)
    with pytest.raises(ModelError, match="no duals"):
        formulations.makespan([[1, 2]]).solve("exact").exact_dual("load")
    model.maximize(model.continuous("free"))
    with pytest.raises(ModelError, match="unbounded"):
        model.solve("exact").write_proof(tmp_path / "no.vipr")
    with pytest.raises(ModelError, match="unbounded"):
        _ = model.solve("exact").exact_objective
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("is_quick", [True, False])
def test_a_stop_at_a_gap_has_a_proof_of_its_bound(is_quick, monkeypatch, tmp_path):
    monkeypatch.setattr(Exact, "is_quick", lambda *_: is_quick)
    model = formulations.makespan(np.random.default_rng(0).integers(1, 100, (30, 5)))
    solution = model.solve("exact", gap=0.2)
    solution.write_proof(path := tmp_path / "partial.vipr")
    stated = check_against(path.read_text(), RationalForm.of(model.compile()))
    assert stated.claim == (solution.exact_bound, solution.exact_objective)
    assert solution.bound <= 134 <= solution.objective  # proved by four solvers
    assert (solution.status, solution.stop_reason) == ("feasible", "gap_limit")
    assert solution.history[-2].objective == solution.objective


def test_run_writes_a_proof(cli):
    workshop()[0].write("shop.lp")
    printed = cli("run", "shop.lp", "--backend", "exact", "--proof", "shop.vipr", "--json").stdout
    assert json.loads(printed)["exact_objective"] == "179/30"
    assert check(Path("shop.vipr").read_text()).claim == (Fraction(179, 30),) * 2
    assert "tolerance 1e-06" in cli("run", "shop.lp").stdout
    assert "--backend exact" in cli("run", "shop.lp", "--proof", "x.vipr", code=2).stderr
    assert (
        "input" in cli("run", "shop.lp", "--backend", "exact", "--proof", "shop.lp", code=2).stderr
    )


def test_gap_prints_fractions(cli):
    assert "1/6" in cli("gap", "-k", 5).stdout
    printed = json.loads(cli("gap", "-k", 4, "--backend", "exact", "--json").stdout)
    assert (printed["lp"], printed["exact"]["lp"], printed["exact"]["ratio"]) == (0.2, "1/5", "5")


def test_compare_takes_it_beside_other_backends():
    model = formulations.makespan([[3, 4], [5, 2], [4, 4]])
    runs = cbopt.compare({"three": model}, backends=["highs", "exact"])
    assert runs[["status", "objective"]].to_numpy().tolist() == [["optimal", 6]] * 2
