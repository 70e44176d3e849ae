"""What a release wrote opens whole. Each file in tests/stored was made by the release it names."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

import cbopt

FIRST_KINDS = {
    "none",
    "weights",
    "knapsacks",
    "largest_job",
    "prices",
    "boxes",
    "spectral",
    "medoids",
}
LATER_KINDS = {"tolls", "site_tolls", "site_knapsacks", "box_knapsacks", "boxes_with_room"}
LATER_KINDS |= {"semidefinite", "service", "counting"}
# For each release: its kinds of certificate and of rule, and the result that it also pickled.
RELEASES = {
    "f71d891": (FIRST_KINDS, set(), "result-boxes"),
    "101a767": (
        FIRST_KINDS | LATER_KINDS,
        {"capacity", "reach", "pinned", "connected"},
        "result-means-tree-rules",
    ),
}
FOLDERS = [ROOT / "tests" / "stored" / release for release in RELEASES]
RESULTS = [path for folder in FOLDERS for path in sorted(folder.glob("result-*.json"))]
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=list(RELEASES))


def data_of(folder, name):
    with np.load(folder / "data.npz") as arrays:
        return arrays[name]


@each_release
def test_every_problem_certificate_and_rule_is_stored(folder):
    stored = [json.loads(path.read_text()) for path in folder.glob("result-*.json")]
    certificates, rules, _ = RELEASES[folder.name]
    assert {each["problem"] for each in stored} == {"cluster", "assign", "locate", "bicriteria"}
    assert {each["certificate"]["kind"] for each in stored} == certificates
    assert {rule["kind"] for each in stored for rule in each.get("rules", [])} == rules


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_result_opens_whole_and_verifies(path):
    result, stored = cbopt.Result.load(path), json.loads(path.read_text())
    rewritten = json.loads(result.to_json())
    for key in stored.keys() - {"written_by", "version"}:
        assert rewritten[key] == stored[key], key
    report = cbopt.verify(result, data_of(path.parent, path.stem))
    assert report.ok
    assert report.proved or "proof" not in stored["certificate"]
    assert len(result.to_frame()) == len(stored["loads"])


@each_release
@pytest.mark.parametrize("command", ["cluster", "locate", "assign"])
def test_a_commands_result_still_reads_its_data_the_same_way(folder, command, cli):
    centers = ["--centers", folder / "depots.csv"] * (command == "assign")
    shown = cli("verify", folder / f"command-{command}.json", folder / "places.csv", *centers)
    assert "Verified" in shown.stdout


@each_release
def test_a_problem_file_gives_every_field_of_its_stored_solution(folder, cli):
    stored = json.loads((folder / "solution.json").read_text())
    solved = json.loads(cli("run", folder / "problem.toml", "--json").stdout)
    for key in ("format", "status", "stop_reason", "backend", "expected"):
        assert solved[key] == stored[key]
    for key in ("objective", "bound"):
        assert solved[key] == pytest.approx(stored[key])
    for name in ("x", "T"):  # a flow is one of many
        np.testing.assert_allclose(solved["values"][name], stored["values"][name])
    assert solved.keys() >= stored.keys()
    assert solved["values"].keys() == stored["values"].keys()


@each_release
def test_an_experiment_resumes_from_its_table_and_loses_no_cell(folder, cli):
    shutil.copy(folder / "experiment.csv", "runs.csv")
    before = pd.read_csv("runs.csv").drop(columns="format_version")
    cli("compare", folder / "experiment.toml", "-o", "runs.csv", "--seeds", "0,1")
    after = pd.read_csv("runs.csv")
    assert len(after) == 2 * len(before)
    pd.testing.assert_frame_equal(after.loc[before.index, before.columns], before)


@each_release
def test_a_pickled_result(folder):
    result, name = pickle.loads((folder / "result.pickle").read_bytes()), RELEASES[folder.name][2]
    from_file = cbopt.Result.load(folder / f"{name}.json")
    assert json.loads(result.to_json()) == json.loads(from_file.to_json())
    assert cbopt.verify(result, data_of(folder, name)).ok
    assert len(result.to_frame("point")) == len(result.labels)


@each_release
@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # about scikit-learn's own version
def test_pickled_estimators_predict_as_they_did_and_fit_again(folder):
    points = data_of(folder, RELEASES[folder.name][2])
    for fitted, predicted in pickle.loads((folder / "estimators.pickle").read_bytes()):
        assert np.array_equal(fitted.predict(points), predicted)
        assert fitted.result_.objective == fitted.objective_
        assert fitted.get_params()["n_clusters"] == len(set(fitted.fit(points).labels_))
