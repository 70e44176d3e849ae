"""What a release wrote opens whole. Each file in tests/stored was made by the release it names."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

import cbopt

STORED = ROOT / "tests" / "stored" / "f71d891"
DATA = np.load(STORED / "data.npz")
RESULTS = sorted(STORED.glob("result-*.json"))


def test_every_problem_and_certificate_is_stored():
    stored = [json.loads(path.read_text()) for path in RESULTS]
    assert {each["problem"] for each in stored} == {"cluster", "assign", "locate", "bicriteria"}
    assert {each["certificate"]["kind"] for each in stored} == {
        *("none", "weights", "knapsacks", "largest_job", "prices", "boxes", "spectral", "medoids")
    }


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_result_opens_whole_and_verifies(path):
    result, stored = cbopt.Result.load(path), json.loads(path.read_text())
    rewritten = json.loads(result.to_json())
    for key in stored.keys() - {"written_by", "version"}:
        assert rewritten[key] == stored[key], key
    assert cbopt.verify(result, DATA[path.stem]).ok
    assert len(result.to_frame()) == len(stored["loads"])


@pytest.mark.parametrize("command", ["cluster", "locate", "assign"])
def test_a_commands_result_still_reads_its_data_the_same_way(command, cli):
    centers = ["--centers", STORED / "depots.csv"] * (command == "assign")
    shown = cli("verify", STORED / f"command-{command}.json", STORED / "places.csv", *centers)
    assert "Verified" in shown.stdout


def test_a_problem_file_gives_every_field_of_its_stored_solution(cli):
    stored = json.loads((STORED / "solution.json").read_text())
    solved = json.loads(cli("run", STORED / "problem.toml", "--json").stdout)
    for key in ("format", "status", "stop_reason", "backend", "expected"):
        assert solved[key] == stored[key]
    for key in ("objective", "bound"):
        assert solved[key] == pytest.approx(stored[key])
    for name, values in stored["values"].items():
        np.testing.assert_allclose(solved["values"][name], values)
    assert solved.keys() >= stored.keys()


def test_an_experiment_resumes_from_its_table_and_loses_no_cell(cli):
    shutil.copy(STORED / "experiment.csv", "runs.csv")
    before = pd.read_csv("runs.csv").drop(columns="format_version")
    cli("compare", STORED / "experiment.toml", "-o", "runs.csv", "--seeds", "0,1")
    after = pd.read_csv("runs.csv")
    assert len(after) == 2 * len(before)
    pd.testing.assert_frame_equal(after.loc[before.index, before.columns], before)


def test_a_pickled_result():
    result = pickle.loads((STORED / "result.pickle").read_bytes())
    assert result.to_json() == cbopt.Result.load(STORED / "result-boxes.json").to_json()
    assert cbopt.verify(result, DATA["result-boxes"]).ok
    assert len(result.to_frame("point")) == len(result.labels)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # about scikit-learn's own version
def test_pickled_estimators_predict_as_they_did_and_fit_again():
    points = DATA["result-boxes"]
    for fitted, predicted in pickle.loads((STORED / "estimators.pickle").read_bytes()):
        assert np.array_equal(fitted.predict(points), predicted)
        assert fitted.result_.objective == fitted.objective_
        assert fitted.get_params()["n_clusters"] == len(set(fitted.fit(points).labels_))
