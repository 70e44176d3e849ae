import csv
import json
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import cbopt

TOWNS = """zip,name,lat,lon,people
00501,"=HYPERLINK(""x"")",40.9,-72.6,100
00601,[bold]B[/],41.2,-73.1,300
00701,$x^{$,34.0,-118.2,250
00801,"D, \x1b[31mred",33.7,-117.8,120
00901,É,41.8,-87.6,90
"""
PAIRS = r"""client,site,cost
007,[red]north,1
007,=south,5
008,[red]north,6
008,=south,2
009,=south,3
009,$\bad{$,1
"""


@pytest.fixture(autouse=True)
def _files(cli):
    Path("towns.csv").write_text(TOWNS, encoding="utf-8")
    Path("pairs.csv").write_text(PAIRS)


def rows_of(path):
    return list(csv.reader(Path(path).read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("job", ["cluster towns.csv --columns lat,lon", "locate pairs.csv"])
def test_each_output_is_written_from_one_solve(cli, job):
    shown = cli(*job.split(), "-k", 2, "-o", "a.csv", "-o", "b.json", "-o", "c.tsv")
    labels = cbopt.Result.load("b.json").labels
    column = pd.read_csv("a.csv").iloc[:, -1 if "towns" in job else 1]
    assert pd.factorize(column)[0].tolist() == pd.factorize(labels)[0].tolist()
    assert pd.read_csv("c.tsv", sep="\t").equals(pd.read_csv("a.csv"))
    assert shown.stderr.count("Wrote") == 3
    assert "the last counts" not in shown.stderr


def test_one_bad_output_stops_all_of_them(cli):
    assert (
        "b.doc" in cli("locate", "pairs.csv", "-k", 1, "-o", "b.doc", "-o", "a.csv", code=2).stderr
    )
    assert not Path("a.csv").exists()


def test_a_repeated_flag_is_not_dropped_in_silence(cli):
    shown = cli("locate", "pairs.csv", "-k", 1, "-k2", "--json", "--json")
    assert len(json.loads(shown.stdout)["loads"]) == 2
    assert [line for line in shown.stderr.splitlines() if "times" in line] == [
        "-k is given 2 times; the last counts."
    ]


@pytest.mark.parametrize(
    ("light", "heavy", "shown"),
    [(4e-19, 3e12, ["0", "3,000,000,000,000"]), (2e14, 6e15, ["2.000000e+14", "6.000000e+15"])],
)
def test_loads_share_one_notation(cli, light, heavy, shown):
    Path("far.csv").write_text(f"client,site,cost\na,x,{light}\nb,y,{heavy}\n")
    rows = cli("assign", "far.csv").stdout.splitlines()[2:4]
    assert [row.split()[2] for row in rows] == shown


def test_the_main_job(cli):
    shown = cli(
        "cluster",
        "towns.csv",
        "-k",
        2,
        "--lat",
        "lat",
        "--lon",
        "lon",
        "--weight",
        "people",
        "-p",
        1,
        "-o",
        "out.csv",
        "--plot",
        "map.png",
    )
    given, written = rows_of("towns.csv"), rows_of("out.csv")
    assert [row[:-1] for row in written[2:]] == given[2:]
    assert (written[0][-1], written[1][:2]) == ("cluster", ["00501", "'" + given[1][1]])
    assert written[1][-1] == written[2][-1] != written[3][-1] == written[4][-1]
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert "Plain k-means" in shown.stdout
    assert "--certify" in shown.stdout
    assert "100" not in shown.stdout.partition("Lower bound")[2]


def test_json_is_all_that_standard_output_holds_and_stdin_works(cli):
    printed = json.loads(cli("cluster", "-", "-k", 2, "--json", stdin="0\n1\n10\n12\n").stdout)
    assert (printed["objective"], printed["version"]) == (2, 3)


def test_dropped_rows_are_counted_and_kept_in_the_output(cli):
    Path("gaps.csv").write_text("x;y\n1,5;2\n;3\n4;5\n")
    assert (
        "Dropped 1 of 3 rows"
        in cli("cluster", "gaps.csv", "-k", 1, "--drop-missing", "-o", "out.csv").stderr
    )
    assert Path("out.csv").read_text().split() == ["x;y;cluster", "1,5;2;0", ";3;", "4;5;0"]


def test_workbooks_and_parquet_keep_text_as_text(cli):
    cli("cluster", "towns.csv", "-k", 2, "-o", "out.xlsx")
    cli("cluster", "towns.csv", "-k", 2, "-o", "out.parquet")
    first = openpyxl.load_workbook("out.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in first[:3]] == [
        ("00501", "s"),
        ('=HYPERLINK("x")', "s"),
        (40.9, "n"),
    ]
    assert list(pd.read_parquet("out.parquet").iloc[0, :3]) == ["00501", '=HYPERLINK("x")', 40.9]


def test_locate_answers_in_the_users_ids_which_stay_text(cli):
    shown = cli(
        "locate", "pairs.csv", "-k", 3, "--fixed", "=south", "-o", "out.csv", "--plot", "out.png"
    ).stdout
    assert "[red]north" in shown
    assert rows_of("out.csv")[1:3] == [["007", "[red]north", "1.0"], ["008", "'=south", "2.0"]]
    assert "\x1b" not in cli("locate", "towns.csv", "-k", 5, "--plot", "out.png").stdout


def test_an_infeasible_choice_of_sites_is_said_plainly(cli):
    assert (
        "No choice of sites"
        in cli("locate", "pairs.csv", "-k", 1, "--fixed", "[red]north", code=1).stdout
    )


@pytest.mark.parametrize(
    ("command", "extra"),
    [
        (["cluster", "towns.csv", "-k", 2, "--weight", "people", "--certify"], []),
        (
            [
                "cluster",
                "towns.csv",
                "-k",
                2,
                "--columns",
                "people",
                "--method",
                "sampling",
                "--budget",
                20,
            ],
            [],
        ),
        (["bicriteria", "towns.csv", "-k", 2, "--eps", 0.5, "--black-box", "exact"], []),
        (["assign", "towns.csv", "--centers", "centers.csv"], ["--centers", "centers.csv"]),
        (["assign", "pairs.csv", "--method", "scheme", "--eps", 0.2], []),
        (
            ["locate", "towns.csv", "-k", 1, "--sites", "centers.csv", "-p", 2],
            ["--sites", "centers.csv"],
        ),
        (["locate", "pairs.csv", "-k", 2, "--method", "exact"], []),
    ],
)
def test_verify_reads_the_data_as_the_result_did_and_notices_a_change(command, extra, cli):
    Path("centers.csv").write_text("name,latitude,longitude\nEast,40,-74\nWest,35,-118\n")
    cli(*command, "-o", "result.json")
    assert "Verified." in cli("verify", "result.json", command[1], *extra).stdout
    stored = json.loads(Path("result.json").read_text())
    Path("result.json").write_text(json.dumps(stored | {"objective": stored["objective"] / 2}))
    assert "FAILED  objective" in cli("verify", "result.json", command[1], *extra, code=1).stdout


def test_verify_scores_a_column_of_labels(cli):
    Path("labelled.csv").write_text("v,group\n0,a\n1,a\n10,a\n12,b\n")
    report = json.loads(
        cli("verify", "labelled.csv", "--labels", "group", "-p", 1, "--json").stdout
    )
    assert (report["objective"], report["best_known"], report["gap"]) == pytest.approx((10, 2, 0.8))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["towns.csv", "-k", 0], "at least 1"),
        (["towns.csv", "-k", 9], "more than the number of points (5)"),
        (["towns.csv", "-k", 2, "--weight", "peeple"], "did you mean 'people'?"),
        (["towns.csv", "-k", 2, "--weight", "lon"], "row 2, column 'lon' is negative"),
        (["absent.csv", "-k", 2], "No such file"),
        (["towns.csv", "-k", 2, "--backend", "magic"], "Unknown backend"),
        (["towns.csv", "-k", 2, "-o", "out.doc"], "-o takes"),
        (["towns.csv", "-k", 2, "-o", "./towns.csv"], "is an input file"),
    ],
)
def test_bad_input_gets_one_sentence(arguments, message, cli):
    outcome = cli("cluster", *arguments, code=2)
    assert message in outcome.stderr.splitlines()[-1]
    assert (outcome.stdout, Path("towns.csv").read_text(encoding="utf-8")) == ("", TOWNS)


@pytest.mark.parametrize("flag", [["-o", "absent/out.csv"], ["--plot", "absent/map.png"]])
def test_an_unwritable_path_is_reported_before_the_solve(flag, cli, monkeypatch):
    monkeypatch.setattr("cbopt.api.cluster.cluster", pytest.fail)
    assert "folder does not exist" in cli("cluster", "towns.csv", "-k", 2, *flag, code=2).stderr


def test_a_write_that_fails_midway_leaves_the_old_file(cli, monkeypatch):
    def disk_fills(*_, **__):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr("csv.writer", disk_fills)
    assert "No space left" in cli("cluster", "towns.csv", "-k", 2, "-o", "out.csv", code=2).stderr
    assert (Path("out.csv").read_text(), len(list(Path().iterdir()))) == ("old", 3)


def test_backends_lists_what_each_can_do(cli):
    listed = {each["name"]: each for each in json.loads(cli("backends", "--json").stdout)}
    assert {name for name in listed if ":" not in name and listed[name]["available"]} == set(
        cbopt.available_backends()
    )
    assert listed["glop"]["solves"] == ["lp"]
    assert "pulp:HiGHS" in cli("backends").stdout


def test_help_and_import_load_nothing_heavy():
    script = """
import sys, cbopt.cli
for command in ([], ["cluster"], ["compare"]):
    cbopt.cli.main([*command, "--help"], standalone_mode=False)
assert not {"highspy", "ortools", "pulp", "numba", "numpy", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
