import json
import os
import shutil
import time

import pandas as pd
import pytest
from oracles import ROOT

import cbopt
from cbopt.backends import Answer, Backend, Claim, registry
from cbopt.experiments import table, trials

COSTS = [[3, 4], [5, 2], [4, 4]]


class Faulty(Backend):
    supports = frozenset({"time_limit"})

    def __init__(self, name):
        self.name = name

    def solve(self, form, settings):
        if self.name == "hangs":
            time.sleep(600)
        if self.name == "crashes":
            os._exit(5)
        return Answer(Claim.INFEASIBLE)


def test_a_hang_a_crash_and_a_lie_are_each_one_row(monkeypatch):
    for name in ("hangs", "crashes", "lies"):
        monkeypatch.setitem(registry._backends, name, Faulty(name))
    runs = cbopt.compare(
        {"tiny": COSTS}, backends=["hangs", "crashes", "lies", "highs", "glop"], time_limit=1
    )
    assert list(runs["status"]) == ["killed", "crashed", "infeasible", "optimal", "error"]
    assert list(runs["contradicted"]) == [False, False, True, True, False]
    assert "highspy=" in runs["versions"][0]
    assert not trials._pool.idle


def test_a_rerun_resumes_unless_the_data_changed(tmp_path, monkeypatch):
    arguments = {"formulations": ["makespan", "makespan+relax"], "output": tmp_path / "runs.csv"}
    first = cbopt.compare({"=odd name": COSTS}, **arguments)
    assert list(first["objective"]) == pytest.approx([6, 4.5])
    assert not first["contradicted"].any()
    assert "\n'=odd name," in (tmp_path / "runs.csv").read_text()

    started = []
    monkeypatch.setattr(
        "cbopt.experiments.api.run_trial",
        lambda trial, _: started.append(trial.seed) or {"status": "killed"},
    )
    pd.testing.assert_frame_equal(cbopt.compare({"=odd name": COSTS}, **arguments), first)
    cbopt.compare({"=odd name": COSTS}, seeds=[0, 1], **arguments)
    cbopt.compare({"=odd name": COSTS[:2]}, **arguments)
    assert (started, len(table.load(tmp_path / "runs.csv"))) == ([1, 1, 0, 0], 6)


def test_the_command_takes_an_experiment_file_and_draws_a_profile(cli, tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "study.toml").write_text(
        'format = "cbopt-experiment"\nversion = 1\ninstances = ["models/facility_location.toml"]\n'
        'formulations = ["facility_location+strengthen"]\nmethods = ["exact"]\n'
    )
    runs = json.loads(
        cli("compare", "study.toml", "-o", "runs.csv", "--plot", "profile.png", "--json").stdout
    )
    assert [run["objective"] for run in runs] == pytest.approx([18, 18])
    assert "optimal" in cli("compare", "study.toml", "-o", "runs.csv").stdout
    assert (tmp_path / "profile.png").stat().st_size > 1000


def test_the_profile_counts_what_is_proved_within_each_factor():
    runs = pd.DataFrame(
        {
            "instance": list("aabb"),
            "backend": list("xyxy"),
            "solve_seconds": [1, 4, 9, 2],
            "status": ["optimal", "optimal", "feasible", "optimal"],
        }
    )
    x, y = (
        cbopt.plots.performance_profile(
            runs.assign(approach="m", seed=0, build_seconds=0, contradicted=False)
        )
        .axes[0]
        .lines
    )
    assert (dict(x.get_xydata()), dict(y.get_xydata())) == ({1: 0.5, 8: 0.5}, {1: 0.5, 4: 1, 8: 1})


def test_a_stored_version_1_table_still_opens_whole(tmp_path):
    stored = ROOT / "tests" / "stored" / "f71d891" / "experiment-runs.csv"
    table.save(tmp_path / "again.csv", table.load(stored))
    before, after = (
        pd.read_csv(stored).assign(format_version=2),
        pd.read_csv(tmp_path / "again.csv"),
    )
    pd.testing.assert_frame_equal(after[before.columns], before)
    assert list(after["configuration"]) == list(before["backend"])
    assert after[["nodes", "iterations", "primal_integral", "history"]].isna().all(axis=None)
    assert list(cbopt.summarize(stored)["solved"]) == [1, 0, 1, 1]


def test_another_file_is_not_overwritten(tmp_path):
    (tmp_path / "mine.csv").write_text("x,y\n1,2\n")
    with pytest.raises(cbopt.InputError, match="not an experiment table"):
        cbopt.compare({"tiny": COSTS}, output=tmp_path / "mine.csv")


def test_an_approach_that_fits_nothing_is_refused_before_any_run():
    with pytest.raises(cbopt.InputError, match="'sampling' fits none"):
        cbopt.compare({"tiny": COSTS}, problem="assign", methods=["auto", "sampling"])
