"""What a result says of moves, partners, shares and budgets is rechecked, and cannot be forged."""

import itertools
import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import cbopt
from cbopt import Apart, Moves, Pinned, Status, Together
from cbopt.certificates import Certificate
from cbopt.status import StopReason
from cbopt.verification.checker.moves import best_matching

RNG = np.random.default_rng(27)
COSTS, POINTS = RNG.integers(5, 60, (8, 3)), RNG.integers(0, 30, (8, 2))
TODAY = [0, 0, 0, 0, 0, 1, 2, None]
NAMED = ["north", "north", "north", "east", "east", "south", "west", None]
PAIRS = ["a", "a", None, "b", None, "b", None, None]
PATH = cbopt.Connected([(j, j + 1) for j in range(7)])
CALLS = {
    "assign": (cbopt.assign, COSTS, {}),
    "locate": (cbopt.locate, COSTS, {"k": 2}),
    "means": (cbopt.cluster, POINTS, {"k": 3}),
    "medians": (cbopt.cluster, POINTS, {"k": 3, "p": 1}),
}
EXACT = ("assign", "locate", "means")


def solved(name, **options):
    call, data, own = CALLS[name]
    return call(data, **own | {"method": "exact", "threads": 1} | options), data


def failures(result, data, **options):
    return {check.name for check in cbopt.verify(result, data, **options).checks if not check.ok}


def edited(result, part, **changes):
    return replace(result, **{part: {**getattr(result, part), **changes}})


def reloaded(result, folder):
    result.save(folder / "result.json")
    return cbopt.Result.load(folder / "result.json")


def referee(result, data, folder):
    result.write_proof(folder, data)
    return rerun(folder)


def rerun(folder):
    command = [sys.executable, "-I", "-S", "check.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout.strip()


def test_the_checkers_matching_is_the_best(rng):
    for rows, columns, _ in itertools.product(range(1, 8), range(1, 8), range(6)):
        gains = rng.integers(0, rng.choice([2, 5, 50]), (rows, columns))
        best = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert best_matching(gains.tolist()) == best


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", [Moves, Together, Apart])
def test_a_proof_holds_only_under_its_rule(name, kind, tmp_path):
    free = solved(name)[0]
    largest = np.flatnonzero(free.labels == free.sizes.argmax()).tolist()
    rule = {  # each of which the free optimum breaks
        Moves: Moves(TODAY, 1),
        Together: Together(dict.fromkeys(np.unique(free.labels, return_index=True)[1], "x")),
        Apart: Apart(dict.fromkeys(largest[:2], "x")),
    }[kind]
    result, data = solved(name, rules=rule)
    assert result.objective > free.objective
    assert cbopt.verify(reloaded(result, tmp_path), data, rules=rule, strict=True).proved
    assert "proof" in failures(replace(result, rules=(), details={}), data)
    assert rule.kind in failures(free, data, rules=rule)
    assert "rules" in failures(result, data, rules=[])
    if name in EXACT:
        assert referee(result, data, tmp_path / "proof") == str(result.exact_objective)


@pytest.mark.parametrize("name", CALLS)
def test_a_proof_holds_only_for_its_shares(name, tmp_path):
    result, data = solved(name, shares=[1, 1 + Fraction(name in EXACT, 10**20), 0.3])
    assert cbopt.verify(reloaded(result, tmp_path), data, strict=True).proved
    others = np.array([1, 1, 3.0])
    scaled = float((result.loads / others[result.sites if name == "locate" else ...]).max())
    forged = edited(result, "parameters", shares=others.tolist())
    assert failures(forged, data)
    assert failures(replace(forged, objective=scaled, lower_bound=scaled), data)
    if name in EXACT:
        assert referee(result, data, tmp_path / "proof") == str(result.exact_objective)


@pytest.mark.parametrize("p", [1, 2])
def test_bounds_on_the_total_count_the_shares(p, rng):
    points, service = rng.random((200, 2)), rng.random(200) / 100
    result = cbopt.cluster(points, 3, p=p, shares=[2, 3, 4], service=service, certify=True)
    assert result.lower_bound > 0.5 * result.objective
    assert cbopt.verify(result, points, strict=True).ok
    doubled = replace(result.certificate, bound=3 * result.certificate.bound)
    assert any(
        it.startswith("certificate")
        for it in failures(replace(result, certificate=doubled), points)
    )


@pytest.mark.parametrize("p", [1, 2])
def test_groups_without_a_label_are_matched_at_best(p, tmp_path):
    rule = Moves(NAMED, at_most=2)
    result = cbopt.cluster(POINTS, 2, p=p, rules=rule, method="exact")
    assert cbopt.verify(result, POINTS, rules=rule, strict=True).proved
    assert set(result.names) == {"north", "east"}
    for names in (result.names[::-1], ["north", "north"], ["up", "down"], ["north"]):
        assert failures(edited(result, "details", group_names=names), POINTS) == {"names"}
    if p == 2:
        assert referee(result, POINTS, tmp_path) == str(result.exact_objective)


def test_rules_follow_a_frame_whose_rows_are_in_another_order():
    frame = pd.DataFrame(POINTS, list("stuvwxyz"))
    columns = pd.DataFrame({"today": NAMED, "pair": PAIRS, "foe": list("pqqrsptu")}, frame.index)

    def rules(table):
        return [Moves(table.today.tolist(), 5), Together(table.pair), Apart(table.foe.tolist())]

    result = cbopt.cluster(frame, 3, rules=rules(columns), method="exact")
    order = list("wszuytxv")
    assert cbopt.verify(result, frame.loc[order], rules=rules(columns.loc[order])).proved
    assert "rules" in failures(result, frame.loc[order], rules=rules(columns))


def test_stated_counts_are_recounted():
    result, data = solved("means", rules=[Moves(TODAY), PATH], then="moves", slack=0.5)
    report = cbopt.verify(result, data)
    assert report.ok
    assert "Not rechecked: that no plan within its budget has fewer moves." in repr(report)
    assert failures(edited(result, "details", moves=result.moves + 1), data) == {"number of moves"}
    assert failures(edited(result, "details", cut_edges=1), data) == {"number of cut edges"}
    assert failures(edited(solved("means")[0], "details", moves=0), data) == {"number of moves"}


@pytest.mark.parametrize("name", CALLS)
def test_counting_refutes_only_what_is_impossible(name):
    k = CALLS[name][2].get("k", 3)
    cases = [
        (Apart(dict.fromkeys(range(k + 1), 0)), Apart(dict.fromkeys(range(k), 0))),
        ([Together(PAIRS), Pinned({0: 0, 1: 1})], [Together(PAIRS), Pinned({0: 0, 3: 1})]),
        (
            [Together({0: 1, 1: 1}), Together({1: 1, 2: 1}), Apart({0: 1, 2: 1})],
            [Together({0: 1, 1: 1}), Apart({0: 1, 2: 1})],
        ),
        (Moves([0, 0, 0, 1, 1, 2, 7, 7], 4 - k), Moves([0, 0, 0, 1, 1, 2, 7, 7], 5 - k)),
    ]
    for impossible, possible in cases:
        result, data = solved(name, rules=impossible, method="auto")
        assert result.certificate.kind == "counting"
        assert cbopt.verify(result, data, strict=True).proved
        looser = solved(name, rules=possible)[0].rules
        assert "certificate (counting)" in failures(replace(result, rules=looser), data)


def test_the_price_of_a_move_counts_only_against_its_limit(rng):
    costs, today = rng.random((120, 4)), rng.integers(4, size=120)
    result = cbopt.assign(costs, rules=Moves(today, 10), threads=1)
    assert result.certificate.evidence["move_price"] > 0
    assert cbopt.verify(result, costs, strict=True).ok
    for most in (30, None):
        forged = replace(result, rules=(replace(result.rules[0], at_most=most),))
        assert failures(forged, costs) == {"certificate (tolls)"}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_max_load_is_kept_or_refuted(name, method, tmp_path):
    least = solved(name)[0].objective
    result, data = solved(name, method=method, max_load=least * 1.5)
    assert cbopt.verify(result, data).ok
    assert "max_load" in failures(edited(result, "parameters", max_load=least * 0.99), data)
    none = solved(name, method=method, max_load=least * 0.99)[0]
    report = cbopt.verify(reloaded(none, tmp_path), data, strict=True)
    assert (none.status, report.ok, report.proved) == ("infeasible", True, True)
    for most in (least, least * 2, None):
        assert failures(edited(none, "parameters", max_load=most), data)


@pytest.mark.parametrize("name", EXACT)
def test_a_budget_a_hair_below_the_optimum_is_refuted_exactly(name, tmp_path):
    least = solved(name)[0].exact_objective
    folder = tmp_path / "proof"
    none, data = solved(name, max_load=least - Fraction(1, 10**30))
    assert cbopt.verify(reloaded(none, tmp_path), data).exact
    assert failures(edited(none, "parameters", max_load=least), data)
    assert referee(none, data, folder) == "infeasible"
    stated = json.loads((folder / "instance.json").read_text())
    (folder / "instance.json").write_text(json.dumps(stated | {"max_load": str(least)}))
    assert rerun(folder) == ""


def test_slack_leaves_a_proof_of_a_lower_load(tmp_path):
    result, data = solved("assign", slack=0.9, rules=Moves(TODAY), then="moves")
    least, report = result.details["least_load"], cbopt.verify(result, data, strict=True)
    assert (result.status, report.ok, report.proved) == ("feasible", True, False)
    assert report.rechecked_bound == pytest.approx(least) != result.objective
    assert failures(edited(result, "parameters", slack=0.01), data) == {"slack"}
    assert failures(edited(result, "details", least_load=least / 2), data) == {"slack"}
    optimal = {"status": Status.OPTIMAL, "stop_reason": StopReason.PROVED}
    assert failures(replace(result, lower_bound=result.objective, **optimal), data)
    with pytest.raises(cbopt.InputError, match="slack or max_load"):
        result.write_proof(tmp_path, data)


@pytest.mark.parametrize("name", ["locate", "means"])
def test_one_group_fewer_is_a_claim_about_the_same_problem(name, tmp_path):
    rules = [Moves(NAMED), Pinned({6: "west"})] if name == "means" else [Moves(TODAY)]
    most = solved(name, k=3, rules=rules)[0].objective + 1e-3
    result, data = solved(name, k=None, max_load=most, rules=rules)
    report = cbopt.verify(reloaded(result, tmp_path), data, rules=rules, strict=True)
    assert (len(result.loads), report.ok, report.one_fewer.proved) == (3, True, True)
    for other in (
        solved(name, k=1, max_load=most, rules=rules)[0],
        solved(name, k=2, max_load=most / 2, rules=rules)[0],
        solved(name, k=2, max_load=most, rules=[*rules, Together(PAIRS)])[0],
        solved(name, k=2, rules=rules)[0],
        replace(result.one_fewer, certificate=Certificate()),
    ):
        assert failures(replace(result, one_fewer=other), data) == {"one group fewer"}


def test_labels_are_judged_by_todays_names_their_shares_and_a_budget():
    today = ["b", "b", "b", "a", "a", "a", "c", "c"]
    plan = ["b", "b", "a", "a", "a", "a", "A new one", "A new one"]
    assert "1 moves" in repr(cbopt.verify(plan, POINTS, rules=Moves(today, 1)))
    swapped = [{"a": "b", "b": "a"}.get(name, name) for name in today]
    assert failures(swapped, POINTS, rules=Moves(today, 1)) == {"moves"}
    assert failures(plan, POINTS, rules=[Together(PAIRS), Apart(PAIRS)]) == {"apart"}
    for name in EXACT:
        result, data = solved(name, shares=[1, 2, 3])
        labels = result.labels if result.sites is None else result.sites[result.labels]
        options = {"problem": result.problem, "shares": [1, 2, 3], "method": "exact"}
        report = cbopt.verify(labels, data, max_load=result.exact_objective, **options)
        assert (report.exact, report.objective) == (True, pytest.approx(result.objective))
        assert failures(labels, data, max_load=result.objective * 0.99, **options) == {"max_load"}
    with pytest.raises(cbopt.InputError, match="remove slack"):
        cbopt.verify(plan, POINTS, slack=0.1)
