"""Points and long tables that count as large give what their matrices give, without those."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cbopt
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.problem_files import read_problem
from cbopt.problem import pairs


@pytest.fixture(autouse=True)
def _files(cli, monkeypatch):
    """Generated: 120 places, and for each its 9 nearest among the first 40."""
    monkeypatch.setattr(pairs, "LARGE_PAIRS", 1000)
    rng = np.random.default_rng(3)
    places = pd.DataFrame(rng.random((120, 2)) * 50, columns=["x", "y"])
    places = places.assign(name=[f"p{at}" for at in range(120)], people=rng.integers(0, 5, 120))
    places = places.assign(visit=rng.random(120), today=[f"p{at % 6}" for at in range(119)] + [""])
    places.to_csv("places.csv", index=False)
    distances = cbopt.cost_matrix(places[["x", "y"]], places[["x", "y"]][:40])
    near = np.argsort(distances, axis=1)[:, :9]
    rows = [
        (f"p{row}", f"p{site}", distances[row, site], places.people[row], places.visit[row])
        for row in range(120)
        for site in near[row]
    ]
    table = pd.DataFrame(rows, columns=["client", "site", "distance", "demand", "visit"])
    table.to_csv("pairs.csv", index=False)
    table.drop(columns=["demand", "visit"]).to_csv("bare.csv", index=False)


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("places.csv", {"weight": "people", "service": "visit"}),
        ("pairs.csv", {"service": "visit"}),
        ("bare.csv", {"absent": "mirror"}),
    ],
)
def test_the_costs_are_those_of_the_matrix(file, flags):
    lean, held = (
        read_costs(file, ReadOptions(**flags), p=2, is_held=it)[0] for it in (False, True)
    )
    assert isinstance(lean.costs, cbopt.Distances)
    assert (lean.notes, lean.clients, lean.sites) == (held.notes, held.clients, held.sites)
    np.testing.assert_allclose(lean.costs, held.costs)
    np.testing.assert_allclose(lean.distances, held.distances)


@pytest.mark.parametrize(
    ("file", "flags", "plot"),
    [
        ("places.csv", "--weight people --current today --reach 30", "map.html"),
        ("pairs.csv", "--at-most 20 --reach 25", "loads.png"),
    ],
)
def test_a_command_goes_from_the_file_to_a_verified_answer(cli, file, flags, plot):
    outputs = ["-o", "r.json", "-o", "r.xlsx", "--plot", plot]
    shown = cli("locate", file, "-k", 12, *flags.split(), *outputs).stdout
    result, rows = cbopt.Result.load("r.json"), pd.read_excel("r.xlsx")
    places = pd.read_csv("places.csv", index_col="name")
    ways = np.hypot(
        *(places[["x", "y"]].to_numpy() - places.loc[rows.site, ["x", "y"]]).T.to_numpy()
    )
    np.testing.assert_allclose(rows.filter(like="distance").iloc[:, 0], ways, atol=1e-12)
    assert (places.people * ways).sum() == pytest.approx(result.total)
    assert "Detours" in shown
    assert Path(plot).stat().st_size
    assert json.loads(cli("verify", "r.json", file, "--json").stdout)["ok"]


def test_a_result_from_when_costs_were_always_a_matrix_still_verifies(cli, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(pairs, "LARGE_PAIRS", 10**9)
        earlier.setattr("cbopt.cli.outputs.READER_VERSION", 2)
        cli("locate", "places.csv", "-k", 3, "-o", "r.json")
    cli("verify", "r.json", "places.csv")


def test_a_problem_file_and_a_study_take_them_too(cli, monkeypatch):
    Path("p.toml").write_text(
        'format = "cbopt-problem"\nversion = 2\nformulation = "makespan"\n'
        'data.file = "pairs.csv"\n[[rules]]\nkind = "reach"\nlimit = 14\n'
    )
    from cbopt.experiments.instances import Posing, load_instance

    def outcome():
        problem = read_problem("p.toml")
        digest = load_instance("", "pairs.csv", Posing(None, 3, None, ReadOptions(), [], {})).digest
        return type(problem.costs), problem.model().relax().solve().objective, digest

    kind, *lean = outcome()
    monkeypatch.setattr(pairs, "LARGE_PAIRS", 10**9)
    assert (kind, outcome()) == (cbopt.Distances, (np.ndarray, pytest.approx(lean[0]), lean[1]))
