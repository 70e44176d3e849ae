"""A result is a claim from a stranger. Whatever is edited, no false claim may pass."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import least_cluster_load, least_makespan, least_site_load

import cbopt
from cbopt import Result, Status
from cbopt.certificates import Certificate
from cbopt.status import StopReason

RNG = np.random.default_rng(3)
COSTS, POINTS = RNG.integers(5, 60, (7, 4)).astype(float), RNG.random((8, 2))
WEIGHTS = RNG.uniform(1, 3, 8)
NUMBERS = st.sampled_from([0, 1, 2, 3, -1, 0.5, 1.01, 1e-320, 1e15, 1e307, -1e307, None])
WORDS = ["", "optimal", "infeasible", "no_solution", "proved", "assign", "locate", "cluster"]
WORDS += ["bicriteria", "weights", "prices", "boxes", "spectral", "largest_job", "haversine"]


@pytest.fixture(scope="module")
def honest():
    """Results that are not optimal, so that there is something to lie about."""
    cluster = cbopt.cluster(
        POINTS, 2, weights=WEIGHTS, method="sampling", profile=cbopt.sampling.Profile(budget=1)
    )
    boxes = cbopt.cluster(POINTS, 2, weights=WEIGHTS, method="exact")
    return [
        (cbopt.assign(COSTS, method="lp"), COSTS),
        (cbopt.assign(COSTS), COSTS),
        (cbopt.locate(COSTS, 2, fixed=[1]), COSTS),
        (cluster, POINTS),
        (boxes, POINTS),
    ]


def claiming_optimal(result, certificate):
    return replace(
        result,
        certificate=certificate,
        lower_bound=result.objective,
        status=Status.OPTIMAL,
        stop_reason=StopReason.PROVED,
    )


def test_a_bound_from_a_search_is_never_taken_for_rechecked(honest):
    result = honest[0][0]
    assert result.objective > least_makespan(COSTS)
    unnamed, named = (
        claiming_optimal(result, Certificate(search_bound=result.objective, search=search))
        for search in ("", "my word")
    )
    assert not cbopt.verify(unnamed, COSTS).ok
    report = cbopt.verify(named, COSTS)
    assert (report.ok, report.proved, "rests on my word" in repr(report)) == (True, False, True)
    assert not cbopt.verify(named, COSTS, strict=True).ok


@pytest.mark.parametrize("size", [1e307, 1e-320, -1e307])
def test_a_certificate_cannot_overflow_into_a_bound(size, honest):
    result = honest[0][0]
    forged = Certificate("weights", result.objective, {"weights": np.full(4, size)})
    assert not cbopt.verify(claiming_optimal(result, forged), COSTS).ok


def test_infeasibility_is_rechecked():
    apart = np.where(np.eye(3), 1, np.inf)
    result = replace(cbopt.locate(apart, 2), fingerprint=None)
    assert cbopt.verify(result, apart, strict=True).proved
    apart[0, 1] = 5
    for costs in (apart, np.ones((3, 3))):
        for problem in ("locate", "assign"):
            assert not cbopt.verify(replace(result, problem=problem), costs).ok


def test_edited_weights_fail_here_and_the_command_rereads_them(cli):
    rows = np.column_stack([POINTS, WEIGHTS])
    np.savetxt("points.csv", rows, delimiter=",", header="x,y,w", comments="")
    cli("cluster", "points.csv", "-k", 2, "--weight", "w", "-o", "result.json")
    shown = cli("verify", "result.json", "points.csv").stdout
    assert "k = 2, p = 2, euclidean, weights from column 'w'" in shown
    result = Result.load("result.json")
    free = replace(result, weights=np.zeros(8), loads=np.zeros(2), objective=0.0)
    for details in (result.details, {}):
        forged = replace(claiming_optimal(free, Certificate()), details=details)
        assert not cbopt.verify(forged, POINTS).ok
        forged.save("forged.json")
        cli("verify", "forged.json", "points.csv", "--columns", "x,y", code=1)


def test_strict_on_the_command_line(cli):
    np.save("points.npy", POINTS)
    result = cbopt.cluster(POINTS, 2)
    claiming_optimal(result, Certificate(search_bound=result.objective, search="it")).save("r.json")
    assert not json.loads(cli("verify", "r.json", "points.npy", "--json").stdout)["proved"]
    assert "FAILED  strict" in cli("verify", "r.json", "points.npy", "--strict", code=1).stdout


@pytest.mark.parametrize("p", [1, 2])
def test_a_result_on_a_pool_is_accepted_with_its_points_or_its_matrix(p):
    result = cbopt.sampling.locate_on_pool(POINTS, 2, tuples=3, p=p, weights=WEIGHTS)
    costs = cbopt.cost_matrix(POINTS, result.details["pool"], p=p, weights=WEIGHTS)
    assert cbopt.verify(result, costs).ok
    assert "pool" in (report := cbopt.verify(result, POINTS)).problem
    assert report.ok
    assert not cbopt.verify(replace(result, centers=result.centers + 1), POINTS).ok


def fields_of(content, path=()):
    for key, value in content.items():
        if key not in ("history", "format", "version"):
            yield from fields_of(value, (*path, key)) if isinstance(value, dict) else [(*path, key)]


def edited(value, draw):
    if isinstance(value, str):
        return draw(st.sampled_from(WORDS))
    if isinstance(value, list) and value:
        at = draw(st.integers(0, len(value) - 1))
        one = [*value[:at], edited(value[at], draw), *value[at + 1 :]]
        return draw(st.sampled_from([one, [one[at]] * len(value), value + value, value[1:], None]))
    number = draw(NUMBERS)
    return number * value if number and value and draw(st.booleans()) else number


def truth(result, data):
    """The objective and the optimum of the problem that a result states, by brute force."""
    stated, rows = result.parameters, np.arange(len(data))
    if result.problem == "cluster":
        costs = (
            WEIGHTS * np.linalg.norm(data - result.centers[result.labels], axis=1) ** stated["p"]
        )
        best = least_cluster_load(data, stated["k"], stated["p"], WEIGHTS) if stated["k"] < 5 else 0
    else:
        costs = data[rows, result.sites[result.labels]]
        fixed = np.atleast_1d(stated.get("fixed") or []).astype(int)
        best = (
            least_makespan(data)
            if result.problem == "assign"
            else least_site_load(data, stated["k"], fixed)
        )
    return np.bincount(result.labels, costs).max(), best


@settings(max_examples=1500)
@given(data=st.data())
def test_no_false_claim_passes_strict_verification(honest, tmp_path_factory, data):
    result, table = data.draw(st.sampled_from(honest))
    content = json.loads(result.to_json())
    for *path, key in data.draw(
        st.lists(st.sampled_from(list(fields_of(content))), min_size=1, max_size=2)
    ):
        holder = content
        for step in path:
            holder = holder[step]
        holder[key] = edited(holder[key], data.draw)
    if data.draw(st.booleans()):  # and then make the rest agree with the lie
        content["lower_bound"] = content["certificate"]["bound"] = content["objective"]
        content |= {"status": "optimal", "stop_reason": "proved"}
    (path := Path(tmp_path_factory.getbasetemp(), "edited.json")).write_text(json.dumps(content))
    try:
        forged = Result.load(path)
    except cbopt.InputError:
        return
    if cbopt.verify(forged, table, strict=True).ok:
        objective, best = truth(forged, table)
        assert forged.objective == pytest.approx(objective)
        assert forged.lower_bound <= best * (1 + 1e-6)
        assert forged.status == "feasible" or (
            forged.status == "optimal" and math.isclose(objective, best, rel_tol=2e-6)
        )


@pytest.mark.parametrize(("method", "tolerance"), [("auto", 0.0), ("exact", 1e-6)])
def test_a_centre_that_is_moved_away_does_not_hide_the_heaviest_cluster(method, tolerance):
    points = [[0], [1], [10], [11]]
    result = cbopt.cluster(points, 2, method="exact")
    forged = replace(result, labels=np.array([0, 1, 1, 1]), centers=np.array([[-100], [22 / 3]]))
    forged = replace(forged, loads=np.array([1e4, 182 / 3]), objective=1e4, exact_objective=0)
    forged = replace(
        forged, parameters={**result.parameters, "method": method}, tolerance=tolerance
    )
    for certificate in (Certificate(), Certificate(search_bound=1e4, search="it")):
        assert not cbopt.verify(claiming_optimal(forged, certificate), points).proved


def test_an_exact_result_states_its_objective_to_the_last_digit():
    costs = 10**12 + np.array([[3, 3], [7, 4], [7, 5], [1, 5]])
    result = replace(cbopt.assign(costs, method="exact"), exact_objective=None)
    assert cbopt.verify(result, costs).exact
    for name in ("objective", "lower_bound"):
        assert not cbopt.verify(replace(result, **{name: result.objective + 1}), costs).ok


def test_exact_is_said_only_of_the_callers_own_rules_without_their_slack():
    far, costs = [[10**12, 0], [0, 0]], [[1, 5], [1, 5]]
    tighter = cbopt.assign(costs, rules=cbopt.Reach(10**12 - 50, far))
    assert not cbopt.verify(tighter, costs, rules=cbopt.Reach(10**12, far)).ok
    rules = cbopt.Capacity([10**15, 10**15 + 1], at_most=2 * 10**15)
    assert not cbopt.verify(cbopt.assign(costs), costs, rules=rules).exact
    assert not cbopt.verify([0, 0], costs, problem="assign", rules=rules).exact
    assert not cbopt.verify([0, 0], costs, problem="assign", rules=rules, method="exact").ok


def test_a_box_of_no_width_is_not_subdivided_for_ever():
    result = cbopt.cluster(POINTS, 2)
    evidence = {"prices": np.eye(8)[0], "subdivisions": 1e18}
    forged = replace(result, certificate=Certificate("boxes", result.objective / 100, evidence))
    assert "FAILED  certificate" in repr(cbopt.verify(forged, POINTS))
