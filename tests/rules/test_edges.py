"""Rules through the commands, files, estimators, experiments and plots."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import cbopt
from cbopt import Capacity, InputError, Pinned, Reach
from cbopt.io.problem_files import read_problem

PROBLEM = """format = "cbopt-problem"
version = 2
formulation = "facility_location"
[data]
points = [0, 1, 2, 3, 10]
p = 2
[parameters]
k = 2
[[rules]]
kind = "capacity"
at_least = 2
[[rules]]
kind = "reach"
limit = 7
"""


@pytest.fixture
def shops(rng):
    frame = pd.DataFrame(rng.random((40, 2)) * 10, columns=["east", "up"])
    frame = frame.assign(tonnes=rng.integers(1, 9, 40), minutes=rng.integers(5, 9, 40), team="")
    frame.loc[[0, 1], "team"] = ["2", "0"]
    return frame.rename(index="shop {}".format).rename_axis("name")


def test_cluster_with_every_flag(cli, shops):
    shops.to_csv("shops.csv")
    flags = ["--within", "tonnes=5%", "--at-most", 15, "--reach", 6, "--pin", "team"]
    flags += ["--service", "minutes"]
    shown = cli("cluster", "shops.csv", "-k", 3, *flags, "-o", "r.json", "--plot", "r.png")
    assert "Using columns east, up" in shown.stderr
    assert "<= 15" in shown.stdout
    result = cbopt.Result.load("r.json")
    rules = [Capacity(shops["tonnes"], within=0.05), Capacity(at_most=15), Reach(6)]
    rules.append(Pinned({"shop 0": 2, "shop 1": 0}))
    assert cbopt.verify(result, shops[["east", "up"]], rules=rules, service=shops["minutes"]).ok
    assert cli("verify", "r.json", "shops.csv").stdout.count(" holds") == 4
    shops.assign(tonnes=shops["tonnes"] + 1).to_csv("other.csv")
    assert "FAILED  rules" in cli("verify", "r.json", "other.csv", code=1).stdout


def test_locate_measures_reach_in_distance_and_takes_limits_from_the_sites(cli, shops):
    shops.assign(team=["D"] + [""] * 39).to_csv("shops.csv")
    Path("sites.csv").write_text("id,east,up,room\nA,2,2,60\nB,8,2,90\nC,5,8,99\nD,2,7,70\n")
    flags = ["--sites", "sites.csv", "--weight", "minutes", "--at-most", "tonnes=room", "-p", 2]
    cli("locate", "shops.csv", "-k", 3, *flags, "--reach", 7, "--pin", "team", "-o", "out.csv")
    sites = pd.read_csv("sites.csv").set_axis(["site", "east_", "up_", "room"], axis=1)
    rows = pd.read_csv("out.csv").merge(sites, how="left")
    assert np.hypot(rows["east"] - rows["east_"], rows["up"] - rows["up_"]).max() <= 7
    assert (rows.groupby("site")["tonnes"].transform("sum") <= rows["room"]).all()
    assert rows["site"][0] == "D"


def test_a_long_table_gives_a_demand_for_each_pair(cli):
    pairs = "a,X,1,5\na,Y,4,1\nb,X,1,5\nb,Y,3,9\nc,X,1,1\nc,Y,9,1\n"
    Path("pairs.csv").write_text("job,machine,cost,memory\n" + pairs)
    cli("assign", "pairs.csv", "--at-most", "memory=6", "-o", "out.csv")
    assert pd.read_csv("out.csv")["machine"].tolist() == ["Y", "X", "X"]


def test_a_matrix_keeps_the_rules_columns_apart(cli):
    Path("m.csv").write_text("job,fixed,M1,M2,kg,setup\na,M2,1,4,5,10\nb,,1,3,5,10\nc,,1,9,1,0\n")
    flags = ["--at-most", "kg=6", "--pin", "fixed", "--service", "setup", "--json"]
    assert json.loads(cli("assign", "m.csv", *flags).stdout)["loads"] == [12, 14]


def test_an_infeasible_problem_says_why_and_writes_no_rows(cli, shops):
    shops.to_csv("shops.csv")
    flags = ["--columns", "east,up", "--at-most", "tonnes=20", "-o", "out.csv"]
    shown = cli("cluster", "shops.csv", "-k", 3, *flags, code=1).stdout
    assert f"Infeasible: tonnes totals {shops['tonnes'].sum()}, and 3 clusters hold 60." in shown
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--within 5", "such as 5%"),
        ("--at-most 5%", "takes a limit"),
        ("--at-most 1,500", "could be a decimal mark"),
        ("--at-most tonnes", "takes a number"),
        ("--at-most tons=5", "did you mean 'tonnes'"),
        ("--at-most 20 --at-most 30", "given twice"),
        ("--at-least team=1", "is empty"),
        ("--pin name", "the clusters' numbers"),
        ("--pin tonnes", "from 0 to 2"),
    ],
)
def test_a_bad_flag_is_refused(cli, shops, flags, message):
    shops.to_csv("shops.csv")
    arguments = ["shops.csv", "-k", 3, "--columns", "east,up", *flags.split()]
    assert message in cli("cluster", *arguments, code=2).stderr


def test_a_folder(cli, shops):
    Path("in").mkdir()
    for part in (0, 1):
        shops.iloc[part::2, :4].to_parquet(f"in/{part}.parquet", index=False)
    cli("cluster", "in", "-k", 2, "--within", "tonnes=2%", "--service", "minutes", "-o", "out")
    used = pd.read_parquet("out").groupby("cluster")["tonnes"].sum()
    assert abs(used / used.mean() - 1).max() <= 0.02
    assert "cannot honour --reach" in cli("cluster", "in", "-k", 2, "--reach", 5, code=2).stderr


def test_a_problem_file_and_compare(tmp_path):
    (path := tmp_path / "ruled.toml").write_text(PROBLEM)
    assert read_problem(path).model().solve().objective == pytest.approx(49)
    table = cbopt.compare(
        [path], formulations=["facility_location"], methods=["exact"], rules=Pinned({2: 3, 3: 3})
    )
    assert table["objective"].tolist() == pytest.approx([50, 50])
    path.write_text(PROBLEM.replace("version = 2", "version = 1"))
    with pytest.raises(InputError, match="needs version = 2"):
        read_problem(path)
    path.write_text(PROBLEM.replace("at_least", "atleast"))
    with pytest.raises(InputError, match="atleast"):
        read_problem(path)


@pytest.mark.parametrize("name", ["KMeans", "KMedians", "KMedoids"])
def test_estimators(name, shops):
    points, group = shops[["east", "up"]], "shop 9" if name == "KMedoids" else 1
    rules = [Capacity(shops["tonnes"][::-1], within=0.1), Reach(6), Pinned({"shop 9": group})]
    estimator = clone(getattr(cbopt, f"CostBalanced{name}")(3, rules=rules))
    labels = estimator.fit(points, sample_weight=shops["minutes"]).labels_
    used = shops.groupby(labels)["tonnes"].sum()
    assert abs(used / used.mean() - 1).max() <= 0.1
    assert estimator.transform(points)[range(40), labels].max() <= 6
    assert estimator.medoid_indices_[labels[9]] == 9 if name == "KMedoids" else labels[9] == 1
    with pytest.raises(InputError, match="infeasible: there are 40"):
        estimator.set_params(rules=[Capacity(at_most=5)]).fit(points)


def test_plots_show_use_against_limits(shops):
    points, rule = shops[["east", "up"]], Capacity(shops["tonnes"], within=0.01)
    points = points + np.outer(np.arange(40) < 5, [50, 0])  # which k-means leaves on their own
    result = cbopt.cluster(points, 2, rules=rule)
    ours, theirs = cbopt.plots.clusters(result, points, kmeans=True).axes[2::3]
    assert [bar.get_width() for bar in ours.patches] == result.usage[0].used.tolist()
    assert (ours.get_xlabel(), theirs.get_title("left")) == ("tonnes", "2 outside the limits")
    costs = cbopt.cost_matrix(points, points[:2])
    schedule = cbopt.plots.schedule(cbopt.assign(costs, rules=Capacity(at_most=21)), costs)
    assert schedule.axes[1].collections[1].get_segments()[0][0, 0] == 21
