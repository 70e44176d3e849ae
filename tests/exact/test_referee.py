"""The folder of `write_proof`: its script proves what is true, and nothing else."""

import ast
import json
import math
import random
import re
import runpy
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import near_ties
import numpy as np
import pytest

import cbopt

RNG = np.random.default_rng(5)
PATH = [(j, j + 1) for j in range(7)]
LADDER = PATH + [(j, j + 3) for j in range(5)]
CASES = {
    "schedules": ("assign", 3, 10**8 + RNG.integers(0, 20, (8, 3)), {}),
    "sites": ("locate", 2, RNG.integers(1, 30, (7, 5)), {"pins": {0: 1}, "reach": 27}),
    "partitions": ("cluster", 3, RNG.integers(0, 20, (8, 2)), {"pairs": LADDER, "reach": 12}),
    "program": ("assign", 3, RNG.integers(1, 30, (8, 3)), {"pairs": PATH}),
}
CAPACITY = {"demand": [3, 1, 4, 6, 1, 5, 2, 2], "at_most": 9}


def posed_as(name):
    problem, k, data, rules = CASES[name]
    capacity = CAPACITY if name in ("partitions", "program") else None
    rules = capacity, rules.get("reach"), rules.get("pins", {}), rules.get("pairs")
    return near_ties.Instance(problem, k, data.tolist(), {}, *rules, Fraction)


@pytest.fixture(scope="module", params=CASES)
def exported(request, tmp_path_factory):
    posed, folder = posed_as(request.param), tmp_path_factory.mktemp("proof")
    posed.solve().write_proof(folder, posed.data)
    return posed, folder


def verdict(folder, name=None, text=None):
    """What the script prints, or None if it fails; with one file replaced for the while."""
    script = runpy.run_path(folder / "check.py")
    refute = script[re.search(r"main\((refute_\w+)\)", (folder / "check.py").read_text())[1]]
    path = folder / (name or "solution.json")
    original = path.read_text()
    path.write_text(original if text is None else text)
    try:
        return script["proved"](folder, refute)
    except (script["FlawError"], ArithmeticError, LookupError, TypeError, ValueError):
        return None
    finally:
        path.write_text(original)


def run(folder):
    command = [sys.executable, "-I", "-S", "check.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_bare_python_prints_the_optimum(exported):
    posed, folder = exported
    outcome = run(folder)
    assert (outcome.returncode, outcome.stdout) == (0, f"{near_ties.optimum(posed)}\n")


def test_the_script_is_short_and_has_no_floating_point(exported):
    source = (exported[1] / "check.py").read_text()
    nodes = list(ast.walk(ast.parse(source)))
    assert len(source.splitlines()) <= 710
    assert not any(isinstance(getattr(node, "value", None), float) for node in nodes)
    assert not {"float", "sqrt", "inf"} & {getattr(node, "id", "") for node in nodes}
    assert "cbopt" not in source


def test_a_failure_has_an_exit_code_and_a_reason(tmp_path):
    posed = posed_as("schedules")
    posed.solve().write_proof(tmp_path, posed.data)
    (tmp_path / "solution.json").write_text(json.dumps({"groups": [0, 1, 2], "labels": [0] * 8}))
    outcome = run(tmp_path)
    assert (outcome.returncode, outcome.stdout) == (1, "")
    assert outcome.stderr.startswith("NOT proved: ")


def test_other_labels_fail_unless_they_are_optimal_too(exported):
    posed, folder = exported
    solution, heaviest = (
        json.loads((folder / "solution.json").read_text()),
        near_ties.heaviest_load(posed),
    )
    best, failures = heaviest(**solution), 0
    for row in range(len(posed.data)):
        for group in solution["groups"]:
            labels = [group if at == row else it for at, it in enumerate(solution["labels"])]
            found = verdict(folder, "solution.json", json.dumps(solution | {"labels": labels}))
            assert found == (str(best) if heaviest(solution["groups"], labels) == best else None)
            failures += found is None
    assert failures >= len(posed.data)
    assert verdict(folder, "solution.json", json.dumps({"groups": [], "labels": []})) is None


def test_another_instance_fails_unless_the_claim_is_true_of_it(exported):
    posed, folder = exported
    stated, rng, failures = json.loads((folder / "instance.json").read_text()), random.Random(0), 0
    for _ in range(25):
        rows = [row.copy() for row in posed.data]
        for row in rng.sample(rows, rng.choice([1, 4])):
            column = rng.randrange(len(row))
            row[column] = max(row[column] - rng.choice([1, 5, 10**8]), 0)
        found = verdict(folder, "instance.json", json.dumps(stated | {"rows": rows}))
        assert found is None or Fraction(found) == near_ties.optimum(posed._replace(data=rows))
        failures += found is None
    assert failures >= 3


@pytest.mark.parametrize("rule", ["capacities", "neighbours"])
@pytest.mark.parametrize("name", ["partitions", "program"])
def test_a_proof_fails_without_a_rule_that_it_needs(name, rule, tmp_path):
    posed = posed_as(name)
    posed.solve().write_proof(tmp_path, posed.data)
    looser = posed._replace(**{"capacity" if rule == "capacities" else "pairs": None})
    assert near_ties.optimum(looser) < near_ties.optimum(posed)
    stated = json.loads((tmp_path / "instance.json").read_text())
    del stated[rule]
    assert verdict(tmp_path, "instance.json", json.dumps(stated)) is None


def test_altered_steps_fail_and_never_prove_a_heavier_solution(exported):
    posed, folder = exported
    name = "proof.vipr" if (folder / "proof.vipr").exists() else "proof.txt"
    words, rng = (folder / name).read_text().split(), random.Random(1)
    first = words.index("DER" if "DER" in words else "steps") + 1
    last = words.index("numbers") if "numbers" in words else len(words)
    places = [at for at in range(first, last) if words[at].isdecimal()]
    altered = [
        " ".join([*words[:at], *[str(int(words[at]) + change)] * bool(change), *words[at + 1 :]])
        for at, change in ((rng.choice(places), rng.choice([-1, 0, 1])) for _ in range(40))
    ]
    assert sum(verdict(folder, name, text) is None for text in altered) >= 30
    # The second best solution is the hardest false claim to refuse.
    text = (folder / "solution.json").read_text()
    groups, heaviest = json.loads(text)["groups"], near_ties.heaviest_load(posed)
    best, every = heaviest(**json.loads(text)), np.ndindex(*[posed.k] * len(posed.data))
    others = ([groups[at] for at in each] for each in every)
    load, labels = min((load, it) for it in others if (load := heaviest(groups, it)) > best)
    assert load < math.inf
    (folder / "solution.json").write_text(json.dumps({"groups": groups, "labels": labels}))
    try:
        assert all(verdict(folder, name, each) is None for each in [None, *altered])
    finally:
        (folder / "solution.json").write_text(text)


@pytest.mark.parametrize("seed", range(100, 130))
def test_fractions_rules_and_infeasibility_go_through_the_folder(seed, tmp_path):
    posed = near_ties.instance(seed)
    posed.solve().write_proof(tmp_path, posed.data)
    best = near_ties.optimum(posed)
    assert verdict(tmp_path) == ("infeasible" if best == math.inf else str(best))


@pytest.mark.parametrize(
    ("solve", "reason"),
    [
        (lambda data: cbopt.cluster(data, 2, p=1, method="exact"), "rational loads"),
        (lambda data: cbopt.assign(data, method="lp"), "its status is feasible"),
        (lambda data: cbopt.assign(data), "only to within 1e-6"),
        (lambda data: cbopt.assign(data, method="milp"), "a solver gives only its word"),
        (lambda data: cbopt.assign(data + 1, method="exact"), "fails the check of its data"),
    ],
)
def test_a_result_without_an_exact_proof_is_refused_by_name(solve, reason, rng, tmp_path):
    data = 100 + rng.random((7, 3))
    with pytest.raises(cbopt.InputError, match=reason):
        solve(data).write_proof(tmp_path / "proof", data)
    assert not (tmp_path / "proof").exists()


def test_a_folder_is_overwritten_only_if_it_holds_a_proof(tmp_path):
    for name in ("program", "schedules"):
        posed = posed_as(name)
        posed.solve().write_proof(tmp_path, posed.data)
    assert verdict(tmp_path) == str(near_ties.optimum(posed))
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(cbopt.InputError, match="something other than a proof"):
        posed.solve().write_proof(tmp_path, posed.data)


def test_from_a_file_of_twenty_digit_costs_to_a_checked_folder(cli):
    big, pairs = 10**20, [(3, 3), (7, 4), (7, 5), (1, 5)]
    rows = [f"job{j},{big + a},{big + b}" for j, (a, b) in enumerate(pairs)]
    Path("costs.csv").write_text("\n".join(["job,left,right", *rows]))
    shown = cli("assign", "costs.csv", "--method", "exact", "-o", "result.json").stdout
    assert f"Exactly        {2 * big + 8}" in shown
    cli("verify", "result.json", "costs.csv", "--export", "proof")
    assert run("proof").stdout == f"{2 * big + 8}\n"
    cli("verify", "costs.csv", "--labels", "left", "--export", "proof", code=2)


@pytest.mark.parametrize(
    "more",
    ['"pins": [[2, 0], [2, 1]]', '"weights": [1, 1, 1, 1, 1, 1, 1, 1]', '"capacity": 1', '"k": 3'],
)
def test_no_part_of_an_instance_is_ignored(more, tmp_path):
    posed = posed_as("schedules")
    posed.solve().write_proof(tmp_path, posed.data)
    text = (tmp_path / "instance.json").read_text()
    assert verdict(tmp_path, "instance.json", text.replace("{", "{" + more + ",", 1)) is None
