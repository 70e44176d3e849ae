"""Studies under shares, budgets and the rules that name points."""

from pathlib import Path

import pandas as pd
import pytest

import cbopt
from cbopt.experiments import read_experiment

COSTS = [[2, 3], [2, 4], [2, 6]]  # (heaviest, total) is (4, 7) or (6, 6) at best


def test_within_a_budget_models_methods_and_labels_compete_in_the_total():
    table = cbopt.compare(
        {"tiny": COSTS},
        formulations=["makespan"],
        methods={
            "exact": "exact",
            "second": lambda costs, max_load: [0, 1, 0],
            "heavy": lambda costs, max_load: [0, 0, 0],
            "unaware": lambda costs: [1, 0, 0],
        },
        max_load=5,
    ).set_index("approach")
    assert table["objective"][:3].tolist() == pytest.approx([7, 7, 8])
    assert table["status"].tolist() == ["optimal", "optimal", "feasible", "error", "error"]
    assert "above max_load" in table["message"]["heavy"]
    assert "no argument max_load" in table["message"]["unaware"]
    assert not table["contradicted"].any()


def test_an_experiment_file_and_the_flags_state_the_same_study(cli):
    Path("jobs.csv").write_text("job,P,Q,today\na,2,3,P\nb,2,4,P\nc,2,6,P\n")
    Path("plain.csv").write_text("job,P,Q\na,2,3\nb,2,4\nc,2,6\n")
    text = (
        'format = "cbopt-experiment"\nversion = 3\ninstances = ["plain.csv"]\nshares = [1, 4]\n'
        '[[rules]]\nkind = "moves"\ncurrent = [0, 0, 0]\nat_most = 1\n'
    )
    Path("study.toml").write_text(text)
    cli("compare", "study.toml", "-o", "one.csv")
    flags = ["--shares", "1,4", "--current", "today", "--max-moves", 1]
    cli("compare", "jobs.csv", *flags, "-o", "other.csv")
    assert [pd.read_csv(it)["objective"].item() for it in ("one.csv", "other.csv")] == [4, 4]
    Path("study.toml").write_text(text.replace("version = 3", "version = 2"))
    with pytest.raises(cbopt.InputError, match="has moves, and so needs version = 3"):
        read_experiment("study.toml")
