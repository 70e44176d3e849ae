"""The arithmetic of a summary, against a table worked by hand, and its printed forms."""

import math
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import cbopt
from cbopt.control import Progress
from cbopt.experiments import latex, measures, report, table
from cbopt.io.runs import history_of, history_text
from cbopt.plots import studies

NAN = math.nan
# With a shift of 1, every time is 1 below a power of two. The limit is 63 s.
RUNS = [
    # instance, seed, configuration, status, seconds, gap, nodes
    ("a", 0, "x", "optimal", 1, 0, 0),
    ("a", 1, "x", "optimal", 3, 0, 300),
    ("b", 0, "x", "optimal", 7, 0, 100),
    ("b", 1, "x", "feasible", 63.4, 0.2, 1900),
    ("a", 0, "y", "optimal", 1, 0, NAN),
    ("a", 1, "y", "infeasible", 0, NAN, NAN),  # which the other three refute
    ("b", 0, "y", "optimal", 3, 0, NAN),
    ("b", 1, "y", "crashed", NAN, NAN, NAN),
]
AWKWARD = "[R&D] 50% #1 $x_i^2$ {a} ~\\input{b} <|> --flag é ß ε 中\n*"


@pytest.fixture
def runs():
    names = ["instance", "seed", "configuration", "status", "solve_seconds", "gap", "nodes"]
    frame = pd.DataFrame(RUNS, columns=names).assign(approach="m", time_limit=63, build_seconds=0)
    return frame.assign(contradicted=frame["status"] == "infeasible")


def test_the_summary_equals_a_table_worked_by_hand(runs):
    x, y = cbopt.summarize(runs).to_dict("records")
    counts = ("runs", "solved", "wins", "errors", "contradicted")
    assert [x[name] for name in counts] == [4, 3, 2, 0, 0]  # a tie on a, and a with seed 1
    assert [y[name] for name in counts] == [4, 2, 2, 1, 1]  # the same tie, and b with seed 0
    assert x["sgm_seconds"] == pytest.approx(7)  # (2 x 4 x 8 x 64)^(1/4) - 1
    assert y["sgm_seconds"] == pytest.approx(12.454343)  # (2 x 64 x 4 x 64)^(1/4) - 1
    assert (x["sgm_best_seed"], x["sgm_worst_seed"]) == pytest.approx((3, 15))
    assert (y["sgm_best_seed"], y["sgm_worst_seed"]) == pytest.approx((1.828427, 63))
    assert y["sgm_spent"] == pytest.approx(1)  # (2 x 1 x 4)^(1/3) - 1
    assert x["sgm_nodes"] == pytest.approx(255.655882)  # (100 x 400 x 200 x 2000)^(1/4) - 100
    assert (x["mean_gap"], y["mean_gap"]) == pytest.approx((0.05, 0.5))
    assert np.isnan([y["sgm_nodes"], x["mean_primal_integral"], x["mean_known_gap"]]).all()


def test_the_shift_and_the_penalty_are_used_and_stated(runs):
    summary = cbopt.summarize(runs, shift=10, penalty=10)
    assert summary["sgm_seconds"][0] == pytest.approx(25.317604)  # (11 x 13 x 17 x 640)^(1/4) - 10
    text = report(runs, shift=10, penalty=10)
    assert "a shift of 10 s; a run that is not solved counts as 10 times its time limit" in text
    assert "| configuration | time | solved |\n" in report(runs, columns=["time", "solved"])
    assert "2 instances, 2 seeds, a time limit of 63 s." in text


def test_by_instance(runs):
    summary = cbopt.summarize(runs, by="instance")
    assert list(summary["instance"] + summary["configuration"]) == ["ax", "ay", "bx", "by"]
    assert list(summary["sgm_seconds"]) == pytest.approx(
        [8**0.5 - 1, 128**0.5 - 1, 512**0.5 - 1, 15]
    )


def test_runs_under_other_settings_or_on_other_instances_are_not_passed_off_as_alike(runs):
    longer = pd.concat([runs, runs[:1].assign(time_limit=600)])
    assert list(cbopt.summarize(longer)["configuration"]) == ["x (63 s)", "y", "x (600 s)"]
    assert "do not all cover the same" in report(longer)
    assert "do not all cover the same" not in report(runs)


def test_an_unreadable_instance_is_an_error_in_no_mean(runs):
    broken = runs[:1].assign(instance="c", status="error", problem="unreadable", solve_seconds=NAN)
    x = cbopt.summarize(pd.concat([runs, broken])).iloc[0]
    assert (x["runs"], x["errors"], x["sgm_seconds"]) == (5, 1, pytest.approx(7))


def test_plots_draw_the_same_numbers(runs):
    def level(line, at):
        return line.get_ydata()[np.searchsorted(line.get_xdata(), at, side="right") - 1]

    x, y = studies.solved_over_time(runs).axes[0].lines
    assert [level(x, at) for at in (0.9, 1, 5, 60)] == [0, 0.5, 1, 1.5]  # the mean of two seeds
    assert level(y, 60) == 1
    runs["history"] = ["", "", "2 10 5; 4 8 6; 7 7 7", *[""] * 5]
    x, y = studies.gap_over_time(runs).axes[0].lines
    gaps = [level(x, at) for at in (0.9, 1, 2, 3, 4, 7, 64)]
    assert gaps == pytest.approx([1, 3 / 4, 2.5 / 4, 1.5 / 4, 1.25 / 4, 1 / 4, 0.05])
    assert level(y, 64) == 0.5


def test_the_command_writes_each_format(runs, cli, tmp_path):
    rows = [table.new_row(row | {"threads": 1}) for row in runs.to_dict("records")]
    table.save("runs.csv", [row | {"approach": AWKWARD.replace("中", "")} for row in rows[:4]])
    table.save("more.csv", rows[6:])
    outputs = [word for name in ("t.md", "t.tex", "t.csv") for word in ("-o", name)]
    shown = cli("report", "runs.csv", "more.csv", *outputs, "--plot-gap", "gap.png").stdout
    assert "shift of 1 s" in shown
    lines = [line for line in (tmp_path / "t.md").read_text().splitlines() if line.startswith("|")]
    assert len({line.replace("\\|", "").count("|") for line in lines}) == 1
    assert " 7.0 |" in lines[2]
    written = pd.read_csv("t.csv")
    assert (written["sgm_seconds"][0], written["shift"][0]) == pytest.approx((7, 1))
    assert (tmp_path / "t.csv").read_text().count("nan") == 0
    assert "is an input" in cli("report", "runs.csv", "-o", "runs.csv", code=2).stderr
    assert "table of runs" in cli("report", "runs.csv", "-o", "more.csv", code=2).stderr
    assert "not an experiment table" in cli("report", "t.csv", code=2).stderr
    assert "no file" in cli("report", "missing.csv", code=2).stderr


def test_latex_gets_no_active_character():
    assert latex.escaped(AWKWARD) == (
        r"{[}R\&D] 50\% \#1 \$x\_i\textasciicircum{}2\$ \{a\} \textasciitilde{}\textbackslash{}"
        r"input\{b\} \textless{}\textbar{}\textgreater{} -{}-flag \'{e} \ss{} $\epsilon$ "
        r"{[}U+4E2D] {*}"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(runs, tmp_path):
    report(runs.assign(approach=AWKWARD), tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout


def derived(*runs, sign=1, **shared):
    """Rows from (objective, bound), and any other cells, in the terms of a minimisation."""
    rows = []
    for objective, bound, *more in runs:
        cells = {"objective": objective, "bound": bound, **shared, **dict(*more)}
        cells |= {
            it: sign * cells.get(it, NAN) for it in ("objective", "bound", "known", "lp_value")
        }
        rows.append(
            table.new_row({"time_limit": 10, "sense": "min" if sign > 0 else "max"} | cells)
        )
    measures.derive(rows)
    return rows


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("status", "known", "marked"),
    [
        ("optimal", 100, [False, False, True, True, True]),
        ("best", 100, [True, False, True, True, True]),  # 99 may be right, and then 100 is no bound
        ("infeasible", NAN, [True, True, True, True, False]),
        ("unbounded", NAN, [True] * 5),
        ("", NAN, [True] * 5),
    ],
)
def test_contradictions(sign, status, known, marked):
    runs = [(100, 100), (120, 90), (99, 80), (105, 105), (NAN, math.inf)]
    rows = derived(*runs, sign=sign, known=known, known_status=status)
    assert [row["contradicted"] for row in rows] == marked


def test_a_known_value_binds_each_kind_of_problem_on_its_own_side():
    def is_marked(value, problem, known=100):
        row = derived((value, value), problem=problem, known=known, known_status="optimal")[0]
        return row["contradicted"]

    assert [is_marked(value, "makespan+relax") for value in (90, 110)] == [False, True]
    assert [is_marked(value, "pool, seed 0") for value in (90, 110)] == [True, False]
    assert [is_marked(value, "model", 3.2368) for value in (3.236842, 3.2369)] == [False, True]
    assert [is_marked(value, "model", 0.5) for value in (0.5000001, 0.51)] == [False, True]
    assert [is_marked(value, "model", 0) for value in (1e-12, 1e-3)] == [False, True]


@pytest.mark.parametrize("sign", [1, -1])
def test_gaps_and_the_primal_integral_by_hand(sign):
    history = f"1 {sign * 200} 0; 3 {sign * 125} 0; 4 {sign * 125} 0"
    runs = (125, 90, {"history": history, "lp_value": 80}), (NAN, 90, {"history": "10 inf 90"})
    first, second = derived(*runs, sign=sign, known=100, known_status="optimal")
    assert first["primal_integral"] == pytest.approx(1 + 2 * 0.5 + 7 * 0.2)
    assert (first["known_gap"], first["root_gap"]) == pytest.approx((0.25, 0.2))
    assert (second["primal_integral"], second["lp_value"]) == (10, sign * 80)
    assert math.isnan(second["known_gap"])
    first, _ = derived(*runs, sign=sign)  # the best that any run found stands in
    assert (first["primal_integral"], first["root_gap"]) == pytest.approx((1 + 2 * 0.375, 0.36))


def test_a_long_history_keeps_its_ends_and_its_leaps():
    steps = [Progress("", at, 1e4 - at - 5000 * (at > 700), 0) for at in range(2000)]
    kept = history_of(history_text(steps))
    assert len(kept) == 500
    assert {0, 701, 1999} <= set(kept[:, 0])
