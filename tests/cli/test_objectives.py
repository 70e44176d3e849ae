"""The flags for what comes after the heaviest load, against brute force and by hand."""

import itertools
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cbopt

COSTS = np.array([[2, 3, 9], [2, 4, 8], [2, 6, 7], [5, 1, 3], [4, 4, 1], [1, 7, 2]])
MACHINES = ["P", "Q", "R"]
JOBS = pd.DataFrame(COSTS, pd.Index(list("abcdef"), name="job"), MACHINES).assign(
    today=["P", "P", "P", "P", "", "R"], kit=["1", "", "", "1", "", ""], rival=[*"xx", *[""] * 4]
)
SHOPS = """shop,x_km,y_km,zone,fix
a,0,0,west,
b,1,0,west,
c,3,0,west,
d,7,0,west,
e,10,0,east,
f,11,0,,
"""
ROLES = ["--current", "today", "--together", "kit", "--apart", "rival"]


@pytest.fixture(autouse=True)
def _files(cli):
    JOBS.to_csv("jobs.csv")
    JOBS[MACHINES].to_csv("plain.csv")
    Path("shops.csv").write_text(SHOPS)


def schedules(*, has_partners=False):
    """Every schedule's loads and moves."""
    for labels in map(np.array, itertools.product(range(3), repeat=6)):
        if not has_partners or (labels[0] == labels[3] and labels[0] != labels[1]):
            moves = np.count_nonzero(labels[[0, 1, 2, 3, 5]] != [0, 0, 0, 0, 2])
            yield np.bincount(labels, COSTS[np.arange(6), labels], 3), moves


def said(outcome):
    return " ".join(outcome.stdout.split())


def test_all_rules_at_once_match_brute_force_and_the_table_shows_old_and_new(cli):
    flags = [*ROLES, "--max-moves", 2, "--then", "total", "--method", "exact"]
    shown = said(cli("assign", "jobs.csv", *flags, "-o", "r.json", "-o", "r.csv"))
    best = min((it.max(), it.sum()) for it, moves in schedules(has_partners=True) if moves <= 2)
    result, rows = cbopt.Result.load("r.json"), pd.read_csv("r.csv", keep_default_na=False)
    assert (result.objective, result.total) == best
    assert list(rows) == ["job", "machine", "cost", "current"]
    assert rows["current"].tolist() == JOBS["today"].tolist()
    moved = sum(old not in ("", new) for old, new in zip(rows.current, rows.machine, strict=True))
    assert f"Moves {moved} of 5 jobs (at most 2); 1 new" in shown
    assert f"Total {best[1]:g}, proved least" in shown
    cli("verify", "r.json", "jobs.csv")
    cli("verify", "r.json", "jobs.csv", "--max-moves", 0, code=1)


@pytest.mark.parametrize(
    ("flags", "budget"), [("--slack 50%", 6), ("--slack 0.5", 6), ("--max-load 7", 7)]
)
def test_a_budget_buys_the_least_total_or_the_fewest_moves(cli, flags, budget):
    assert min(loads.max() for loads, _ in schedules()) == 4
    within = [(loads.sum(), moves) for loads, moves in schedules() if loads.max() <= budget]
    for at, then in enumerate(["total", "moves"]):
        arguments = ["jobs.csv", "--columns", "P,Q,R", "--current", "today", "--then", then]
        shown = cli("assign", *arguments, *flags.split(), "--method", "exact", "--json").stdout
        result = json.loads(shown)
        assert [result["total"], result["details"]["moves"]][at] == min(it[at] for it in within)


def test_shares_as_a_list_and_as_a_column_of_the_sites(cli):
    pairs = JOBS[MACHINES].reset_index().melt("job", var_name="machine", value_name="cost")
    pairs.assign(speed=pairs.machine.map({"P": 4, "Q": 1, "R": 2})).to_csv("long.csv", index=False)
    best = min((loads / [4, 1, 2]).max() for loads, _ in schedules())
    for file, shares in (("plain.csv", "4,1,2"), ("long.csv", "speed")):
        shown = cli("assign", file, "--shares", shares, "--method", "exact", "-o", "r.json")
        assert f"Heaviest load {best:g} per share" in said(shown)
        cli("verify", "r.json", file)
        assert "shares" in cli("verify", "r.json", file, "--shares", "1,1,2", code=1).stdout


@pytest.mark.parametrize("names", [(1, 2, 3), ("zone 2", "zone 10", "zone 11"), (0, 5, 20)])
def test_shares_go_with_todays_groups_in_the_order_of_their_names(cli, names):
    rows = [f"{10 * at + step},0,{name}" for at, name in enumerate(names) for step in (0, 1 + at)]
    Path("three.csv").write_text("\n".join(["x,y,today", *rows]))
    flags = ["-k", 3, "--current", "today", "--shares", "1,2,3", "--max-moves", 0]
    shown = said(cli("cluster", "three.csv", *flags, "-o", "r.json", "-o", "r.csv"))
    result, written = cbopt.Result.load("r.json"), pd.read_csv("r.csv")
    assert [result.shares[result.names.index(name)] for name in names] == [1, 2, 3]
    assert written["cluster"].equals(written["today"])
    lines = [f" {name} 2 {load:g} " for name, load in zip(names, (0.5, 2, 4.5), strict=True)]
    assert np.all(np.diff(list(map(shown.index, lines))) > 0)
    assert "Current plan 1.5 (1.00 x ours)" in shown
    scored = cli("verify", "r.csv", "--labels", "cluster", *flags[2:], "--json").stdout
    assert json.loads(scored)["objective"] == pytest.approx(1.5)


def test_groups_keep_their_names_pins_take_them_and_an_empty_cell_is_new(cli):
    Path("shops.csv").write_text(SHOPS.replace("c,3,0,west,", "c,3,0,west,EAST"))
    flags = ["-k", 2, "--current", "zone", "--pin", "fix", "-o", "r.csv", "-o", "r.json"]
    shown = said(cli("cluster", "shops.csv", *flags))
    assert pd.read_csv("r.csv")["cluster"].tolist()[2] == "east"
    # Today's west is 0, 1, 3 and 7, whose squares about their mean add up to 28.75.
    assert "Current plan 28.75" in shown
    assert "with 1 new at the nearest, but it breaks Pinned" in shown
    cli("verify", "r.json", "shops.csv")


def test_a_group_more_than_today_gets_a_new_name(cli):
    cli("cluster", "shops.csv", "-k", 3, "--current", "zone", "-o", "r.parquet")
    assert set(pd.read_parquet("r.parquet")["cluster"]) == {"west", "east", "new 1"}


def test_a_site_of_today_that_is_gone_closes(cli):
    JOBS.replace({"today": {"R": "S"}}).to_csv("jobs.csv")
    shown = cli("assign", "jobs.csv", *ROLES, "--then", "moves", "--max-load", 99)
    assert "['S']" in shown.stderr
    assert "Moves 2 of 5 jobs" in said(shown)  # f has lost its machine, and b leaves its rival


def test_partners_labels_have_no_say_in_which_column_names_the_sites(cli):
    text = "name,number,x,y,today,kit\nA,12,0,0,17,u\nB,17,1,0,17,\nC,31,5,5,31,u\n"
    Path("sites.csv").write_text(text)
    flags = ["-k", 2, "--current", "today", "--apart", "kit", "--max-moves", 0]
    cli("locate", "sites.csv", *flags, "-o", "r.json")
    assert cbopt.Result.load("r.json").names == ("17", "31")


def test_the_papers_algorithm_still_compares_with_a_current_plan(cli):
    flags = ["-k", 2, "--current", "zone", "--method", "sampling", "--budget", 5, "-o", "r.json"]
    assert "Current plan 28.75" in said(cli("cluster", "shops.csv", *flags))
    cli("verify", "r.json", "shops.csv")
    assert "Moves" in cli("cluster", "shops.csv", *flags, "--max-moves", 1, code=2).stderr


@pytest.mark.parametrize("command", ["cluster -p 1", "locate"])
def test_the_fewest_groups_under_a_budget_with_a_unit(cli, command):
    # Two groups need 4 km, as 0, 1, 3 and 7, 10, 11 do, and 7 alone leaves 3 km.
    shown = said(cli(*command.split(), "shops.csv", "--max-load", "3500m", "--method", "exact"))
    assert "Fewest groups 3 (a plan with 2 is proved impossible)" in shown


def test_a_frontier_is_one_table_a_column_for_each_plan_and_a_result_for_each(cli):
    pairs = {(loads.max(), loads.sum()) for loads, _ in schedules()}
    wanted = sorted(
        it for it in pairs if not any(a <= it[0] and b <= it[1] for a, b in pairs - {it})
    )
    outputs = ["-o", "f.json", "-o", "f.csv", "-o", "f.xlsx", "--plot", "f.png"]
    shown = cli("assign", "plain.csv", "--frontier", "--method", "exact", *outputs)
    assert shown.stdout.count("heaviest load") == 1
    rows, plans = pd.read_csv("f.csv"), pd.read_excel("f.xlsx", "plans")
    assert list(zip(plans.objective, plans.total, strict=True)) == wanted
    for step, pair in enumerate(wanted, 1):
        loads = rows.groupby(f"machine_{step}")[f"cost_{step}"].sum()
        assert (loads.max(), loads.sum()) == pair
        assert cbopt.Result.load(f"f-{step}.json").total == pair[1]
    cli("verify", "f-2.json", "plain.csv")
    assert Path("f.png").stat().st_size


def test_a_range_of_k_has_a_row_for_each_even_without_a_solution(cli):
    flags = ["shops.csv", "-k", "1..3", "--at-most", 3]
    shown = cli("locate", *flags, "-o", "k.csv")
    assert [line.split()[:2] for line in shown.stdout.splitlines()[2:5]] == [
        ["1", "-"],
        ["2", "4"],
        ["3", "3"],
    ]
    assert list(pd.read_csv("k.csv"))[-2:] == ["site_k2", "site_k3"]
    results = json.loads(cli("cluster", *flags, "--json").stdout)
    assert [it["objective"] is None for it in results] == [True, False, False]
    cli("locate", "shops.csv", "-k", "1,2", "--at-most", 2, code=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cluster shops.csv", "-k, or pass --max-load"),
        ("cluster shops.csv --frontier --max-load 9", "with -k."),
        ("cluster shops.csv -k 2 --slack 2", "takes a share, such as 2%"),
        ("cluster shops.csv -k 2 --slack 1% --frontier", "tries every slack"),
        ("cluster shops.csv -k 2 --then moves", "--current"),
        ("cluster shops.csv -k 2 --max-moves 1", "--current"),
        ("cluster shops.csv -k 2 --then cut_edges", "--connected"),
        ("cluster shops.csv -k 2 --max-load 5km", "takes no unit"),
        ("cluster shops.csv -k 2 --max-load lots", "takes a number"),
        ("cluster shops.csv -k 2 --shares 1,2,3", "lists 3 numbers"),
        ("cluster shops.csv -k 2,3 --shares 1,2", "needs one -k"),
        ("cluster shops.csv -k 1 --shares 1 --current zone", "must close"),
        ("cluster shops.csv -k 2 --current fix", "names no group"),
        ("cluster shops.csv -k 2 --pin zone", "names from --current"),
        ("cluster shops.csv -k 2..7", "k = 7 is more than"),
        ("cluster shops.csv -k 3..2", "must rise"),
        ("cluster shops.csv -k 2,3 --plot p.html", "A page shows one plan"),
        ("assign plain.csv --shares speed", "takes a list"),
        ("assign plain.csv --shares 1,0,1", "machine 'Q' has 0"),
    ],
)
def test_what_cannot_be_meant_is_refused_before_any_output(cli, arguments, message):
    assert message in cli(*arguments.split(), "-o", "r.json", code=2).stderr
    assert not list(Path().glob("r*.json"))


def test_a_column_with_a_role_is_no_coordinate(cli):
    Path("bare.csv").write_text("a,b,u,v,t\n0,0,7,70,3\n1,0,8,70,3\n9,0,7,71,4\n10,0,8,71,4\n")
    flags = ["--together", "u", "--apart", "v", "--current", "t", "--json"]
    result = json.loads(cli("cluster", "bare.csv", "-k", 2, *flags).stdout)
    assert sorted(result["centers"]) == [[4.5, 0], [5.5, 0]]


def test_the_summary_and_the_workbook_say_what_balance_costs(cli):
    Path("towns.csv").write_text("town,x_km,y_km,people\nAsh,0,3,2\nElm,1,0,3\nOak,2,0,1\n")
    Path("depots.csv").write_text("depot,x_km,y_km\nWest,0,0\nEast,9,0\n")
    flags = ["--centers", "depots.csv", "-p", 1, "--weight", "people", "-o", "plan.xlsx"]
    shown = said(cli("assign", "towns.csv", *flags))
    # West keeps 6 + 3, and Oak goes 7 km in place of 2.
    assert "Total 16 km x people 45.5% more than with each point's nearest centre" in shown
    assert "Detours 1 of 3 points passes a nearer centre" in shown
    assert "Worst detour Oak 7 km to East, instead of 2 km to West" in shown
    book = openpyxl.load_workbook("plan.xlsx")
    assert [row[-2:] for row in book["cbopt"].values] == [
        ("center", "center_distance (km)"),
        ("West", 3),
        ("West", 1),
        ("East", 7),
    ]
    assert list(book["groups"].values) == [
        ("center", "size", "load", "farthest (km)"),
        ("West", 2, 9, 3),
        ("East", 1, 7, 7),
    ]


def test_a_written_workbook_is_read_again_without_its_distances_as_an_axis(cli):
    Path("bare.csv").write_text("a,b\n0,0\n1,0\n4,0\n9,0\n15,0\n")
    cli("cluster", "bare.csv", "-k", 2, "-o", "out.xlsx")
    report = json.loads(cli("verify", "out.xlsx", "--labels", "cluster", "--json").stdout)
    assert report["objective"] == pytest.approx(18)


def test_detours_of_free_centres_and_cut_edges_are_counted_as_by_hand(cli, blobs):
    pd.DataFrame(blobs[::4], columns=["x", "y"]).to_csv("blobs.csv", index=False)
    shown = said(cli("cluster", "blobs.csv", "-k", 3, "--connected", "-o", "r.json"))
    result = cbopt.Result.load("r.json")
    squared = ((blobs[::4, None] - result.centers) ** 2).sum(axis=2)
    passing = np.count_nonzero(squared.argmin(axis=1) != result.labels)
    one, other = result.labels[result.rules[0].pairs.T]
    assert f"Detours {passing} of 150 points pass" in shown
    assert f"{100 * (result.total / squared.min(axis=1).sum() - 1):.1f}% more" in shown
    assert f"Cut edges {np.count_nonzero(one != other)} of {len(one)} pairs" in shown


def test_a_hint_comes_only_where_one_far_point_decides_the_plan(cli):
    rows = [f"t{at},{at % 10},{at // 10}" for at in range(40)]
    Path("depots.csv").write_text("x,y\n2,1\n7,1\n")
    Path("even.csv").write_text("\n".join(["name,x,y", *rows]))
    Path("far.csv").write_text("\n".join(["name,x,y", *rows, "Isle,-40,0"]))
    shown = said(cli("assign", "far.csv", "--centers", "depots.csv"))
    assert "Hint Isle alone costs 100% of the heaviest load" in shown
    assert "--slack" in shown
    assert "--reach" in shown
    assert "Hint" not in cli("assign", "even.csv", "--centers", "depots.csv").stdout
    assert "Hint" not in cli("assign", "far.csv", "--centers", "depots.csv", "--slack", "2%").stdout


def test_a_terminal_of_80_columns_breaks_no_number(cli, monkeypatch):
    for name, value in {"COLUMNS": "80", "TTY_COMPATIBLE": "1", "NO_COLOR": "1"}.items():
        monkeypatch.setenv(name, value)
    Path("big.csv").write_text(
        "x,y,population\n0,0,700001\n301,7,700001\n900,0,700001\n1201,7,700001\n"
    )
    flags = ["--weight", "population", "--within", "population=1%"]
    assert (
        "31,727,545,325" in cli("cluster", "big.csv", "-k", 2, *flags).stdout.split("Heaviest")[0]
    )
