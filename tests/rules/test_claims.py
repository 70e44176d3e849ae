"""Results under rules as files, and as a stranger's claims."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tiny_rules
from oracles import ROOT

import cbopt
from cbopt import Capacity, Pinned, Reach, Result
from cbopt.certificates import Certificate

POINTS = np.array([[0, 0], [1, 0], [0, 2], [2, 2], [1, 1], [9, 0], [9, 3]], float)
COSTS, DEMAND = cbopt.cost_matrix(POINTS), np.arange(1.0, 8)
RULES = [Capacity(DEMAND, at_most=[np.inf] + [16] * 6), Reach(9, 1.1 * COSTS), Pinned({0: 1})]
FREE_RULES = [Capacity(within=0.2), Reach(6)]


def failed(report):
    return [check.name for check in report.checks if not check.ok]


@pytest.fixture(scope="module")
def located():
    return cbopt.locate(COSTS, 2, rules=RULES)


@pytest.fixture(scope="module")
def clustered():
    return cbopt.cluster(POINTS, 2, rules=FREE_RULES, service=DEMAND, certify=True)


def test_a_result_stores_its_rules(located, clustered, tmp_path):
    for result, data, rules in [(located, COSTS, RULES), (clustered, POINTS, FREE_RULES)]:
        result.save(tmp_path / "r.json")
        loaded = Result.load(tmp_path / "r.json")
        assert loaded.to_json() == result.to_json()
        assert loaded.to_frame().equals(result.to_frame())
        assert cbopt.verify(loaded, data).ok
        assert cbopt.verify(loaded, data, rules=rules).ok


@pytest.mark.parametrize(("name", "data"), [("locate", COSTS), ("cluster", POINTS)])
def test_a_stored_version_2_result_opens_whole(name, data):
    path = ROOT / "tests" / "stored" / "version-2" / f"{name}.json"
    stored, result = json.loads(path.read_text()), Result.load(path)
    rewritten = json.loads(result.to_json())
    assert all(rewritten[key] == stored[key] for key in stored.keys() - {"written_by", "version"})
    assert cbopt.verify(result, data, rules=RULES if name == "locate" else FREE_RULES).ok


def test_labels_that_break_a_rule_fail():
    free = cbopt.locate(COSTS, 2)
    for rule in (Capacity(at_most=3), Capacity(at_least=4), Reach(0.5), Pinned({0: 6})):
        assert rule.kind in failed(cbopt.verify(free, COSTS, rules=rule))
        assert rule.kind in failed(cbopt.verify(replace(free, rules=(rule,)), COSTS))
    assert cbopt.verify(free, COSTS, rules=Capacity(at_most=7)).ok


def test_a_bound_under_other_rules_than_the_callers_fails(located):
    assert failed(cbopt.verify(located, COSTS, rules=RULES[1:])) == ["rules"]
    assert failed(cbopt.verify(located, COSTS, rules=[])) == ["rules"]
    assert "rules" in failed(cbopt.verify(located, COSTS, rules=[*RULES[:2], Pinned({0: 2})]))
    assert "as stored in the result" in cbopt.verify(located, COSTS).problem


def test_edited_usage_and_service_fail(clustered):
    usage = clustered.usage[0]._replace(at_most=clustered.usage[0].at_most + 1)
    edited = replace(clustered, usage=(usage, clustered.usage[1]))
    assert failed(cbopt.verify(edited, POINTS)) == ["usage"]
    assert "usage" in failed(cbopt.verify(replace(clustered, rules=()), POINTS))
    assert "service" in failed(cbopt.verify(replace(clustered, service=None), POINTS))
    assert "service" in failed(cbopt.verify(clustered, POINTS, service=DEMAND[::-1]))


def test_a_centre_that_was_moved_into_reach_fails():
    points = np.array([[0.0], [0], [0], [4]])
    honest = cbopt.cluster(points, 1, rules=Reach(3))
    usage = honest.usage[0]._replace(used=np.array([2.0]), at_most=np.array([2.0]))
    moved = replace(honest, centers=np.array([[2.0]]), loads=np.array([16.0]), objective=16.0)
    moved = replace(moved, exact_objective=None)
    assert failed(cbopt.verify(replace(moved, rules=(Reach(2),), usage=(usage,)), points)) == [
        "reach",
        "status",  # the honest result's proof is of a lighter load
    ]


def test_a_false_infeasible_is_never_proved():
    impossible = cbopt.locate(COSTS, 2, rules=Capacity(at_most=3))
    forged = replace(impossible, rules=(Capacity(at_most=4),))
    assert failed(cbopt.verify(forged, COSTS)) == ["certificate (counting)"]
    trusted = replace(forged, certificate=Certificate(search_bound=np.inf, search="mine"))
    assert not cbopt.verify(trusted, COSTS).proved
    assert not cbopt.verify(trusted, COSTS, strict=True).ok
    assert not cbopt.verify(replace(trusted, rules=(Reach(5),)), COSTS).ok


@pytest.mark.parametrize("seed", range(36))
def test_no_evidence_proves_more_than_the_optimum(seed):
    posed, rng = tiny_rules.instance(seed), np.random.default_rng(seed)
    result = posed.solve(**{"certify": True} if posed.problem == "cluster" else {})
    certificate, best = result.certificate, tiny_rules.optimum(posed, 1e-5)
    for _ in range(15):
        evidence = {
            name: values * rng.normal(1, 0.7, np.shape(values)) if np.ndim(values) else values
            for name, values in certificate.evidence.items()
        }
        forged = replace(result, certificate=Certificate(certificate.kind, 1e99, evidence))
        empty = replace(forged, labels=result.labels[:0], loads=result.loads[:0], usage=())
        assert cbopt.verify(empty, posed.data).rechecked_bound <= best * (1 + 1e-6) + 1e-20


@pytest.mark.parametrize(
    "rules", [{}, [3], [{"kind": "fence"}], [{"kind": "reach"}], [{"kind": "pinned", "pins": 4}]]
)
def test_damaged_rules_are_refused(located, rules, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(located.to_json()) | {"rules": rules}))
    with pytest.raises(cbopt.InputError, match="damaged"):
        Result.load(tmp_path / "r.json")


def test_another_tools_labels_are_held_to_the_rules(clustered):
    arguments = {"rules": FREE_RULES, "service": DEMAND}
    report = cbopt.verify(clustered.labels, POINTS, **arguments)
    assert (report.ok, report.objective) == (True, pytest.approx(clustered.objective))
    assert failed(cbopt.verify(POINTS[:, 0] > 5, POINTS, **arguments)) == ["capacity"]
    columns = [4, 4, 4, 4, 4, 5, 5]
    assert failed(cbopt.verify(columns, COSTS, problem="locate", rules=Pinned({0: 5}))) == [
        "pinned"
    ]
