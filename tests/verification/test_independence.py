"""`verify` shares no formula with a search, so that one mistake cannot fool both."""

import json
import sys
import threading
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT, least_makespan, least_site_load

import cbopt
from cbopt.certificates import Certificate
from cbopt.problem.exact_costs import ExactCosts
from cbopt.status import StopReason

STORED = ROOT / "tests" / "stored" / "101a767"
PACKAGE = Path(cbopt.__file__).parent
# What `verify` may call outside its own package: reading the inputs, and the words of messages.
READING = ("problem/", "result.py", "rationals.py", "api/verify.py", "_exports.py", "control/")
READING += (
    "arrays.py:frozen",
    "arrays.py:row_blocks",
    "arrays.py:rows_of",
    "arrays.py:<genexpr>",
    "certificates/certificate.py",
)
FORMULAS = {"loads", "own_costs", "usage", "violation", "limits", "exact_limits", "attainable_band"}
FORMULAS |= {"counts", "homes", "sharing", "bundles", "budget", "limit", "shares_at"}


def calls_of(work):
    called = set()

    def note(frame, event, _):
        if event == "call" and (path := Path(frame.f_code.co_filename)).is_relative_to(PACKAGE):
            called.add(f"{path.relative_to(PACKAGE).as_posix()}:{frame.f_code.co_name}")

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return {name for name in called if "<module>" not in name and not name.split(":")[1].istitle()}


def test_no_kind_of_certificate_or_proof_is_checked_by_a_formula_of_the_searches():
    data = np.load(STORED / "data.npz")
    results = {name: cbopt.Result.load(STORED / f"{name}.json") for name in data}
    del results["result-counting"]  # whose message the rule itself words
    cbopt.verify(results["result-weights"], data["result-weights"])  # so that all is imported
    called = calls_of(lambda: [cbopt.verify(it, data[name]) for name, it in results.items()])
    outside = {name for name in called if not name.startswith("verification/")}
    assert len(called - outside) > 100
    assert {name for name in outside if not name.startswith(READING)} == set()
    assert {name for name in outside if name.split(":")[1] in FORMULAS} == set()


def test_nor_are_moves_partners_shares_and_budgets(rng):
    costs, today = rng.integers(1, 99, (8, 3)), list("aabbccdd")
    partners = [cbopt.Together({0: 1, 1: 1}), cbopt.Apart({2: 1, 3: 1})]
    options = {"shares": [1, 2, 3], "slack": 0.2, "max_load": 1e6, "method": "exact"}
    results = [cbopt.assign(costs, rules=[*partners, cbopt.Moves([0] * 8, 4)], **options)]
    rules = [*partners, cbopt.Moves(today, 4)]
    results += [cbopt.cluster(costs, 3, p=p, rules=rules, **options) for p in (1, 2)]
    assert all(cbopt.verify(result, costs, strict=True) for result in results)
    called = calls_of(lambda: [cbopt.verify(result, costs) for result in results])
    outside = {name for name in called if not name.startswith("verification/")}
    assert {name for name in outside if not name.startswith(READING)} == set()
    assert {name for name in outside if name.split(":")[1] in FORMULAS} == set()


def test_no_search_calls_the_checker(rng):
    costs, points = rng.integers(1, 99, (12, 4)), rng.random((12, 2))

    def solve():
        cbopt.assign(costs, method="exact", rules=cbopt.Capacity(at_most=3))
        cbopt.locate(costs, 2, method="exact")
        cbopt.cluster(points, 3, method="exact")

    solve()
    assert not [name for name in calls_of(solve) if name.startswith("verification/")]


def times(factor):
    return lambda function: lambda *arguments: function(*arguments) * factor


BREAKS = {
    "cbopt.problem.exact_costs.whole_unit": times(7),
    "cbopt.problem.exact_costs.column_loads": times(0.9),
    "cbopt.problem.problem._column_loads": times(0.9),
    "cbopt.problem.exact_costs.ExactCosts.just_below": times(0.9),
    "cbopt.problem.exact_costs.ExactCosts.at_least": times(2),
    "cbopt.assignment.bounds.relaxation.rounded_up": times(1.2),
    "cbopt.assignment.incumbent.largest_job_bound": times(4),
    "cbopt.assignment.exact.branching.usable_pairs": times(False),
    "cbopt.location.methods.total_cost_bound": times(1.5),
    "cbopt.location.methods.largest_job_bound": times(4),
}


@pytest.mark.parametrize("helper", BREAKS)
def test_with_a_broken_helper_no_false_claim_passes(helper, monkeypatch):
    module, _, name = helper.rpartition(".")
    owner = ExactCosts if module.endswith("ExactCosts") else __import__(module, fromlist=[name])
    monkeypatch.setattr(owner, name, BREAKS[helper](getattr(owner, name)))
    # With no annealing, it is the bounds and the trees that decide.
    monkeypatch.setattr("cbopt.assignment.methods.anneal", lambda *_, **__: None)
    monkeypatch.setattr("cbopt.location.search.multistart.anneal_sites", lambda *_: None)
    false_claims = 0
    monkeypatch.setattr("cbopt.location.many_sites.ManySites.if_useful", lambda *_: None)
    for seed in range(8):
        costs = np.random.default_rng(seed).integers(20, 60, (7, 4))
        for result, best in (
            (cbopt.assign(costs, threads=1), least_makespan(costs)),
            (cbopt.locate(costs, 2, threads=1), least_site_load(costs, 2)),
        ):
            load = np.bincount(result.labels, costs[range(7), result.sites[result.labels]]).max()
            is_false = result.lower_bound > best or result.objective != load
            is_false |= result.exact_objective != load
            assert not (is_false and cbopt.verify(result, costs, strict=True).ok), seed
            false_claims += is_false
    assert false_claims


def claiming(result, certificate, **changes):
    status = "optimal" if changes.get("objective", result.objective) < np.inf else "infeasible"
    changes |= {"certificate": certificate, "status": cbopt.Status(status)}
    forged = replace(result, stop_reason=StopReason.PROVED, exact_objective=None, **changes)
    return replace(forged, lower_bound=forged.objective)


@pytest.mark.parametrize("tiny", [5e-324, 1e-320, 1e-310])
def test_evidence_that_underflows_proves_nothing(tiny):
    costs = np.array([[0.6, 1], [0.6, 1], [1, 0.6], [1, 0.6]])
    result = cbopt.assign(costs, rules=cbopt.Capacity(np.full(4, 0.6), at_most=1.3))
    worst = {"labels": np.array([1, 1, 0, 0]), "loads": np.full(2, 2.0), "objective": 2.0}
    evidence = {"weights": np.full(2, tiny), "tolls": np.zeros((2, 1))}
    assert not cbopt.verify(claiming(result, Certificate("tolls", 2, evidence), **worst), costs).ok
    nothing = {"labels": np.zeros(0, int), "loads": np.zeros(0), "objective": np.inf, "usage": ()}
    evidence = {"weights": np.zeros(2), "tolls": np.full((2, 1), tiny)}
    forged = claiming(result, Certificate("tolls", np.inf, evidence), **nothing)
    assert not cbopt.verify(forged, costs).ok


@pytest.mark.parametrize("given", ["weights", "service", "demand", "neighbours"])
def test_arrays_beside_a_frame_stay_with_its_rows(given):
    from scipy.sparse import csr_array

    frame, order = pd.DataFrame({"x": [0.0, 1, 2, 10, 11, 30], "y": 0.0}), [5, 1, 2, 3, 4, 0]
    values, path = np.array([1.0, 1, 1, 1, 1, 100]), np.eye(6, k=1) + np.eye(6, k=-1)

    def options(rows):
        return {
            "weights": {"weights": values[rows]},
            "service": {"service": values[rows]},
            "demand": {"rules": cbopt.Capacity(values[rows], at_most=101)},
            "neighbours": {"rules": cbopt.Connected(csr_array(path[rows][:, rows]))},
        }[given]

    as_passed = options(np.arange(6))
    same = cbopt.cluster(frame.iloc[order], 2, method="exact", **options(order))
    other = cbopt.cluster(frame.iloc[order], 2, method="exact", **as_passed)
    assert cbopt.verify(same, frame, strict=True, **as_passed).proved
    assert not cbopt.verify(other, frame, strict=True, **as_passed).ok


def test_on_the_globe_a_small_power_hides_no_error(rng):
    places = rng.uniform(40, 50, (30, 2))
    result = cbopt.bicriteria(places, 3, 0.5, p=0.1, metric="haversine")
    assert cbopt.verify(result, places).ok
    for factor in (0.99, 1.01):
        forged = replace(result, loads=result.loads * factor, objective=result.objective * factor)
        assert not cbopt.verify(forged, places).ok


@pytest.mark.parametrize("kind", ["medoids", "semidefinite"])
def test_oversized_evidence_is_refused_at_once(kind, rng):
    points, zeros = rng.random((20_000, 4)), np.zeros(20_000)
    evidence = {"groups": zeros, "prices": zeros + 1, "caps": zeros, "factor": zeros[:, None]}
    forged = claiming(cbopt.cluster(points, 1), Certificate(kind, 1e9, evidence))
    tracemalloc.start()
    report = cbopt.verify(forged, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "a group of 20,000 points" in json.dumps(report.checks, default=str)
    assert peak < 50e6
