import json
import subprocess
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from oracles import ROOT, least_cluster_load, least_makespan, least_site_load

import cbopt
from cbopt import Result, Status

RNG = np.random.default_rng(0)
POINTS, COSTS = RNG.random((200, 2)), RNG.random((2000, 5))
FEW_JOBS = np.random.default_rng(1).integers(10, 100, (24, 8)).astype(float)


def beyond_the_semidefinite_bound():
    with mock.patch("cbopt.clustering.bounds.semidefinite.MAX_EVIDENCE", 0):
        return cbopt.cluster(COSTS, 2, certify=True), COSTS


def beyond_the_knapsacks(points, k, **options):
    with mock.patch("cbopt.clustering.bounds.balance.KnapsackSetup.within", return_value=None):
        return cbopt.cluster(points, k, certify=True, **options), points


SOLVES = {
    "weights": lambda: (cbopt.assign(COSTS), COSTS),
    "knapsacks": lambda: (cbopt.assign(FEW_JOBS), FEW_JOBS),
    "prices": lambda: (cbopt.locate(costs := cbopt.cost_matrix(POINTS[:90]), 3, fixed=[3]), costs),
    "boxes": lambda: beyond_the_knapsacks(POINTS, 4, weights=np.arange(200)),
    "spectral": beyond_the_semidefinite_bound,
    "medoids": lambda: beyond_the_knapsacks(COSTS[:200], 9, p=1),
}


@pytest.fixture(scope="module", params=SOLVES)
def solved(request):
    result, data = SOLVES[request.param]()
    assert result.certificate.kind == request.param
    return result, data


def test_a_result_verifies_before_and_after_a_trip_through_a_file(solved, tmp_path):
    result, data = solved
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert loaded.to_json() == result.to_json()
    assert cbopt.verify(result, data).ok
    assert cbopt.verify(loaded, data).ok


def test_any_alteration_fails(solved):
    result, data = solved
    moved = result.labels.copy()
    moved[5] = (moved[5] + 1) % len(result.loads)
    inflated = replace(result.certificate, bound=result.certificate.bound * 1.001)
    for changes in [
        {"labels": moved},
        {"labels": result.labels[:-1]},
        {"labels": result.labels - 1},
        {"loads": result.loads * 0.999},
        {"objective": result.objective * 0.999},
        {"lower_bound": result.lower_bound * 1.001},
        {"status": Status.FEASIBLE if result.status == "optimal" else Status.OPTIMAL},
        {"certificate": inflated, "lower_bound": min(inflated.best_bound, result.objective)},
        {"certificate": replace(result.certificate, kind="trust me")},
    ]:
        assert not cbopt.verify(replace(result, **changes), data).ok, changes


def test_other_data_fails(solved):
    result, data = solved
    changed = data.copy()
    changed[7, np.argmax(data[7])] *= 1.01  # an entry that no load uses
    assert not cbopt.verify(result, changed).ok
    assert not cbopt.verify(result, data[::-1]).ok
    assert not cbopt.verify(result, data[:, :1]).ok


def test_the_report_separates_the_rechecked_bound_from_the_searched_one():
    result = cbopt.cluster(POINTS[:20], 3, method="exact")
    result = replace(result, certificate=replace(result.certificate, proof=None))
    report = cbopt.verify(result, POINTS[:20])
    assert (report.ok, report.rechecked_bound, report.lower_bound) == (True, 0, result.lower_bound)
    assert "rests on a tree search" in repr(report)


def test_rechecking_loads_no_solver_and_no_compiler(tmp_path):
    cbopt.assign(FEW_JOBS).save(tmp_path / "result.json")
    np.save(tmp_path / "costs.npy", FEW_JOBS)
    script = """
import sys, numpy, cbopt
assert cbopt.verify(cbopt.Result.load("result.json"), numpy.load("costs.npy")).ok
assert not {"highspy", "ortools", "pulp", "numba", "scipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_labels_of_another_tool_are_scored_against_the_true_optimum():
    points, labels = POINTS[:9], np.array(list("aabbccabc"))
    report = cbopt.verify(labels, points)
    heaviest = max(3 * points[labels == name].var(axis=0).sum() for name in "abc")
    assert report.objective == pytest.approx(heaviest)
    assert report.gap == pytest.approx(1 - least_cluster_load(points, 3) / heaviest, abs=1e-6)


def test_labels_on_a_matrix_are_scored_too():
    costs, labels = COSTS[:7], [0, 0, 4, 4, 0, 0, 4]
    assert cbopt.verify(labels, costs, problem="assign").best_known == pytest.approx(
        least_makespan(costs)
    )
    assert cbopt.verify(labels, costs, problem="locate").best_known == pytest.approx(
        least_site_load(costs, 2)
    )


def test_an_infeasible_result_is_strict_json(tmp_path):
    result = cbopt.locate([[1, np.inf], [np.inf, 1]], 1)
    assert json.loads(result.to_json(), parse_constant=pytest.fail)["objective"] is None
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").status == "infeasible"


def test_a_stored_version_1_result_still_opens_whole():
    path = ROOT / "tests" / "stored" / "f71d891" / "towns.json"
    result, stored = Result.load(path), json.loads(path.read_text())
    assert cbopt.verify(
        result, np.loadtxt(ROOT / "models" / "towns.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    ).ok
    added = {"version": 3, "rules": [], "usage": [], "service": None}
    added |= {"exact_objective": None, "tolerance": 1e-6, "one_fewer": None, "total": result.total}
    assert stored | added | {"written_by": cbopt.__version__} == json.loads(result.to_json())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1, 2", "not a cbopt result"),
        ('{"format": "cbopt-result", "version": 99}', "version 99"),
        ('{"format": "cbopt-result", "version": 1}', "damaged"),
    ],
)
def test_a_bad_result_file_is_explained(text, message, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(cbopt.InputError, match=message):
        Result.load(tmp_path / "result.json")


def test_frames_and_the_notebook_display():
    result = cbopt.locate([[1, 9, 2], [9, 1, 9], [3, 9, 1]], 2)
    assert result.to_frame().to_dict("list") == {"size": [1, 2], "load": [1, 3], "site": [1, 2]}
    assert list(result.to_frame("point")["site"]) == [2, 1, 2]
    assert "<script>" not in replace(result, problem="<script>")._repr_html_()
