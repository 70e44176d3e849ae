"""`optimal` leaves no room where costs have a unit, and `exact` has no tolerance at all."""

import itertools
import json
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import near_ties
import numpy as np
import pandas as pd
import pytest
from oracles import least_makespan

import cbopt
from cbopt.certificates import Certificate
from cbopt.certificates.proof import Proof, Step
from cbopt.problem import MatrixProblem
from cbopt.problem.validation import counting_in_full
from cbopt.rationals import as_text, from_text, rational
from cbopt.verification.facts import Facts, exactly
from cbopt.verification.trees import flaw_in

PARTITION = np.repeat(np.random.default_rng(0).integers(10**6, 10**7, (22, 1)), 2, axis=1)
CLOSE_CALL = 10**6 + np.array([[3, 3], [7, 4], [7, 5], [1, 5]])


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_near_ties_at_any_scale_equal_brute_force_in_fractions(first):
    assert not [fault for seed in range(first, first + 30) for fault in near_ties.faults(seed)]


@pytest.mark.parametrize("seed", [273, 324, 398, 634])
def test_rules_that_leave_a_job_no_pair_or_whose_demands_round_to_whole_floats(seed):
    assert not near_ties.faults(seed)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_hardness_reduction(method):
    sums = np.zeros(1, np.int64)
    for size in PARTITION[:, 0]:
        sums = np.concatenate([sums, sums + size])
    result = cbopt.assign(PARTITION, method=method)
    assert result.exact_objective == np.maximum(sums, sums[-1] - sums).min() == 64_254_707
    assert (result.status, result.tolerance) == ("optimal", 0)
    assert cbopt.verify(result, PARTITION, strict=True).exact


@pytest.mark.parametrize("method", ["auto", "exact", "lp", "milp", "scheme"])
@pytest.mark.parametrize("unit", [1, 8, 100, 3])
def test_no_method_calls_a_near_miss_optimal(method, unit):
    result = cbopt.assign(CLOSE_CALL / unit, method=method)
    assert result.status != "optimal" or result.exact_objective == Fraction(2_000_008, unit)
    assert result.status == "optimal" or method not in ("auto", "exact")
    assert cbopt.verify(result, CLOSE_CALL / unit).ok


def test_a_released_near_miss_is_no_longer_proved():
    true = cbopt.assign(CLOSE_CALL)
    weights = Certificate("weights", 2_000_007, {"weights": np.ones(2)})
    old = replace(true, labels=np.array([0, 1, 1, 0]), loads=np.array([2_000_004.0, 2_000_009.0]))
    old = replace(old, objective=2_000_009.0, exact_objective=None, tolerance=1e-6)
    old = replace(old, lower_bound=2_000_007.0, certificate=weights)
    report = cbopt.verify(old, CLOSE_CALL)
    assert (report.ok, report.proved) == (True, False)
    assert "leaves room for a lighter load" in repr(report)
    assert not cbopt.verify(old, CLOSE_CALL, strict=True).ok
    assert not cbopt.verify(replace(old, tolerance=0.0, lower_bound=2_000_009.0), CLOSE_CALL).ok


def test_on_other_data_every_verdict_names_the_tolerance(cli, rng):
    np.save("costs.npy", costs := rng.random((9, 3)))
    result = cbopt.assign(costs)
    shown = cli("assign", "costs.npy").stdout
    for verdict in (repr(result), repr(cbopt.verify(result, costs)), shown):
        assert "optimal to within 1e-6" in verdict
    assert "to within 1e-6" in repr(cbopt.verify(result.labels, costs, problem="assign"))
    assert "within" not in repr(cbopt.assign(costs, method="exact"))


@pytest.mark.parametrize("scale", [1, 1e5])
def test_exact_on_floats_that_stand_for_no_short_number(scale):
    for seed in range(6):
        costs = np.random.default_rng(seed).random((6, 4)) * scale
        costs[1], costs[:, 3] = costs[0], np.nextafter(costs[:, 2], 0)
        table = np.frompyfunc(exactly, 1, 1)(costs)
        best = min(least_makespan(table[:, pair]) for pair in itertools.combinations(range(4), 2))
        result = cbopt.locate(costs, 2, method="exact", threads=1)
        assert (result.status, result.exact_objective) == ("optimal", best)
        assert cbopt.verify(result, costs, strict=True).exact


def test_knapsacks_rule_out_a_load_that_only_ties():
    """These costs stand for fractions with no common unit, so the checker must not round them."""
    costs = cbopt.cost_matrix(np.random.default_rng(0).random((50, 2)) * 1e4)
    result = cbopt.locate(costs, 5, method="exact", threads=1)
    assert result.certificate.proof.steps[0] == Step.PACK
    assert cbopt.verify(result, costs, strict=True).exact


@pytest.mark.parametrize("p", [1, 1.1, 1.5, 3])
def test_other_powers_end_with_a_proof_under_weights_of_any_size(p):
    for seed in range(25):
        rng = np.random.default_rng([seed, int(10 * p)])
        points = rng.random((6, 2)) + [0, 1e3, 1e9][seed % 3] * rng.integers(0, 2, (6, 1))
        weights = 10 ** rng.uniform(0, 9, 6)
        result = cbopt.cluster(points, 2, p=p, weights=weights, method="exact", threads=1)
        report = cbopt.verify(result, points, strict=True)
        assert (result.status, result.exact_objective) == ("optimal", None), seed
        assert (report.proved, report.exact) == (True, False), seed


@pytest.mark.parametrize(
    ("number", "fraction"),
    [
        (0.1, "1/10"),
        (1 / 3, "1/3"),
        (1e22, "1e22"),
        (0.1 + 0.2, Fraction(0.1 + 0.2)),
        (2.0**70, 2**70),
        (-22 / 7, "-22/7"),
    ],
)
def test_what_a_float_stands_for(number, fraction):
    assert rational(number) == exactly(number) == Fraction(fraction)


def test_exact_objective_is_given_where_loads_are_rational(rng):
    assert cbopt.assign([[0.1, 9], [0.2, 9], [9, 0.25]]).exact_objective == Fraction(3, 10)
    assert cbopt.cluster([0, 1, 1, 9], 2).exact_objective == Fraction(2, 3)
    assert cbopt.cluster([0, 1, 1, 9], 2, p=1).exact_objective is None
    assert cbopt.cluster(rng.random((9, 2)), 2, metric="haversine").exact_objective is None
    forged = replace(cbopt.cluster([0, 1, 1, 9], 2), exact_objective=Fraction(666_666, 10**6))
    assert not cbopt.verify(forged, [0, 1, 1, 9]).ok


def test_a_fraction_of_any_length_is_stored():
    long = Fraction(10**5000 + 1, 3**11000)
    assert from_text(as_text(long)) == long


def test_exact_numbers_survive_a_file_and_a_pickle(tmp_path):
    big = 2**70
    points = [[big], [big + 1], [big + 3], [big + 7], [big + 8]]
    demand = [big, big + 1, big, Fraction(big, 3), Decimal(big) / 10]
    rules = [
        cbopt.Capacity(demand, at_most=[2 * big + 1, np.inf]),
        cbopt.Reach(big + Fraction(1, 3)),
    ]
    options = {"weights": [big + j for j in range(5)], "service": big + 1, "rules": rules}
    result = cbopt.cluster(points, 2, method="exact", **options)
    result.save(tmp_path / "result.json")
    stored = json.loads((tmp_path / "result.json").read_text())
    assert (stored["version"], stored["exact_objective"]) == (3, str(result.exact_objective))
    for again in (cbopt.Result.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert again.exact_objective == result.exact_objective
        assert cbopt.verify(again, points, strict=True).exact
        assert cbopt.verify(again, points, strict=True, **options).exact
    points[1] = [big + 2]  # which has the same float
    assert not cbopt.verify(result, points).ok


def test_a_frame_of_big_integers_beside_floats_counts_in_full():
    frame = pd.DataFrame({"a": [2**60 + 1, 2**60 + 2], "b": [np.inf, 2.0**61]})
    assert cbopt.assign(frame).exact_objective == 2**61


@pytest.mark.parametrize(
    "call",
    [
        lambda n: cbopt.cluster([0, 1, n], 2),
        lambda n: cbopt.cluster([0, 1, 5], 2, p=1, method="exact", weights=[1, 1, n]),
        lambda n: cbopt.cluster([0, 1, 5], 2, service=n),
        lambda n: cbopt.cost_matrix([0, 1, n]),
        lambda n: cbopt.assign([[1, 2], [2, 1]], rules=cbopt.Capacity([1, 1], at_most=n)),
    ],
)
@pytest.mark.parametrize("number", [2**70 + 1, Fraction(10**20 + 1, 3**30)])
def test_nothing_is_rounded_in_silence(call, number):
    with pytest.warns(UserWarning, match="is rounded to floating point"):
        call(number)


@pytest.mark.parametrize("number", [10**400, Fraction(1, 10**400), Decimal("1e400")])
def test_a_number_beyond_floats_is_refused(number):
    with pytest.raises(cbopt.InputError, match="by a common factor"):
        cbopt.assign([[1, number]], method="exact")


def test_no_whole_demand_passes_a_whole_limit():
    rule = cbopt.Capacity([10**10, 1, 10**10], at_most=10**10)
    assert cbopt.assign(np.ones((3, 2)), rules=rule).status == "infeasible"


def test_labels_are_optimal_only_if_their_exact_load_is():
    costs = [[2**70, 2**70 + 1], [2**70 + 1, 2**70]]
    assert cbopt.verify([0, 1], costs, problem="assign").exact
    report = cbopt.verify([1, 0], costs, problem="assign")
    assert not report.proved
    assert "are optimal" not in repr(report)


def test_an_exact_search_that_is_cut_short_claims_no_optimum(rng):
    costs = 2**70 + rng.integers(0, 10**6, (40, 3)).astype(object)
    result = cbopt.assign(costs, method="exact", time_limit=0)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert cbopt.verify(result, costs).ok


@pytest.mark.parametrize("scale", [10**8, 2**70])
def test_listing_subsets_finds_and_proves_what_the_tree_would(scale, monkeypatch):
    monkeypatch.setattr("cbopt.assignment.exact.branching._PATIENCE", 0)
    monkeypatch.setattr("cbopt.assignment.methods.anneal", lambda *_, **__: None)
    listed = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        costs = scale + rng.integers(0, 50, (7, 3 + seed % 2)).astype(object)
        costs[rng.integers(7), rng.integers(3)] = np.inf
        result = cbopt.assign(costs, method="exact")
        assert result.exact_objective == least_makespan(costs), seed
        assert cbopt.verify(result, costs, strict=True).exact, seed
        with counting_in_full():
            facts = Facts(MatrixProblem.checked(costs))
        at_once = Proof(np.array([Step.LIST, Step.CLOSE]), np.zeros(0))
        assert not flaw_in(at_once, facts, result.exact_objective)
        assert flaw_in(at_once, facts, result.exact_objective + 1)
        listed += Step.LIST in result.certificate.proof.steps[-2:]
    assert listed >= 6
