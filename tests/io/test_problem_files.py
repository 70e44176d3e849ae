import itertools
import json

import numpy as np
import pytest
from oracles import ROOT, least_makespan, least_site_load, least_total

import cbopt
from cbopt.io.problem_files import read_problem

CATALOGUE = sorted((ROOT / "models").glob("*.toml"))
HEAD = 'format = "cbopt-problem"\nversion = 1\nformulation = "facility_location"\n'


@pytest.mark.parametrize("path", CATALOGUE, ids=lambda path: path.stem)
def test_each_file_gives_its_expected_value_and_that_value_is_right(path, cli):
    problem = read_problem(path)
    assert json.loads(cli("run", path, "--json").stdout)["objective"] == pytest.approx(
        problem.expected
    )
    if problem.relax:
        independent = problem.model().solve("glop").objective
    elif problem.problem == "assign":
        independent = least_makespan(problem.costs)
    else:
        independent = (least_site_load if problem.problem == "locate" else least_total)(
            problem.costs, problem.k
        )
    assert independent == pytest.approx(problem.expected)


def test_the_hardness_reduction_turns_times_into_squared_distances():
    costs = read_problem(ROOT / "models" / "hardness_reduction.toml").costs
    np.testing.assert_allclose(costs.T, [[14, 11, 9, 8, 7, 5]] * 2)


def test_relax_export_and_run_the_exported_model(cli):
    cli(
        "run",
        ROOT / "models" / "gap_instance.toml",
        "--relax",
        "--export",
        "gap.lp",
        "--backend",
        "glop",
    )
    assert json.loads(cli("run", "gap.lp", "--json").stdout)["objective"] == pytest.approx(0.2)


def test_a_wrong_expected_value_fails_the_run(cli, tmp_path):
    (tmp_path / "p.toml").write_text(
        HEAD + "data.points = [0, 1, 5]\nparameters.k = 2\nexpected.objective = 2\n"
    )
    assert "CONTRADICTS" in cli("run", "p.toml", code=1).stdout


@pytest.mark.parametrize("backend", ["highs", "cpsat", "glop"])
def test_the_gap_command(backend, cli):
    printed = json.loads(cli("gap", "-k", 4, "--backend", backend, "--json").stdout)
    assert printed == pytest.approx(
        {"k": 4, "ilp": 1, "lp": 0.2, "ratio": 5, "strengthened_lp": 0.25, "strengthened_ratio": 4}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 1", "must begin with format"),
        (HEAD.replace("= 1", "= 4"), "reads versions 1 to 3"),
        (HEAD + "data.costs = [[1]]\nparameters.kk = 1", "unknown key 'kk'"),
        (HEAD + 'data.generator = "os.system"', "gap_instance, hardness_reduction"),
        (HEAD + "data.costs = [[1]]\ndata.points = [1]", "exactly one"),
        (HEAD + 'data.generator = "gap_instance"\nparameters.k = 1000000', "1,000,002,000,001"),
        (HEAD + "data.costs = [[1]", "not valid TOML"),
        (HEAD + "#" * 21_000_000, "21 MB"),
    ],
    ids=range(8),
)
def test_a_bad_problem_file_is_explained(text, message, tmp_path):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(cbopt.InputError, match=message):
        read_problem(tmp_path / "p.toml")


COSTS = np.array([[2, 3, 9], [2, 4, 8], [2, 6, 7], [5, 1, 3], [4, 4, 1]])
MOVES = '[[rules]]\nkind = "moves"\ncurrent = [0, 0, 0, 0, ""]\n'
PARTNERS = (
    '[[rules]]\nkind = "together"\ngroups = ["a", "", "", "a", ""]\n'
    '[[rules]]\nkind = "apart"\ngroups = [1, 1, nan, nan, nan]\n'
)


def stating(text, version=3, formulation="makespan"):
    head = f'format = "cbopt-problem"\nversion = {version}\nformulation = "{formulation}"\n'
    return f"{head}data.costs = {COSTS.tolist()}\n{text}"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("parameters.shares = [4, 1, 2]", lambda labels, loads: (loads / [4, 1, 2]).max()),
        ("parameters.max_load = 5", lambda labels, loads: loads.sum() + 99 * (loads.max() > 5)),
        ("parameters.slack = 0.25", lambda labels, loads: loads.sum() + 99 * (loads.max() > 5)),
        (
            f'parameters = {{ max_load = 6, then = "moves" }}\n{MOVES}',
            lambda labels, loads: np.count_nonzero(labels[:4]) + 99 * (loads.max() > 6),
        ),
        (
            f"{MOVES}at_most = 1\n{PARTNERS}",
            lambda labels, loads: (
                loads.max() + 99 * (labels[[0, 2, 3]].any() or labels[0] == labels[1])
            ),
        ),
    ],
    ids=range(5),
)
def test_version_3_states_what_comes_after_the_heaviest_load(text, value, cli, tmp_path):
    every = map(np.array, itertools.product(range(3), repeat=5))
    best = min(value(it, np.bincount(it, COSTS[np.arange(5), it], 3)) for it in every)
    (tmp_path / "p.toml").write_text(stating(text))
    assert json.loads(cli("run", "p.toml", "--json").stdout)["objective"] == pytest.approx(best)
    (tmp_path / "p.toml").write_text(stating(text, version=2))
    assert "needs version = 3" in cli("run", "p.toml", code=2).stderr


def test_without_k_a_budget_asks_for_the_fewest_sites(cli, tmp_path):
    fewest = next(k for k in (1, 2, 3) if least_site_load(COSTS, k) <= 6)
    (tmp_path / "p.toml").write_text(stating("parameters.max_load = 6", 3, "facility_location"))
    assert json.loads(cli("run", "p.toml", "--json").stdout)["objective"] == fewest == 2
    (tmp_path / "p.toml").write_text(stating("parameters = {k = 2, max_load = 6}", 3, "p_median"))
    assert "cannot honour max_load" in cli("run", "p.toml", code=2).stderr
