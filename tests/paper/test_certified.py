"""The certified black box, and the recheck of its factor."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import awkward_points, least_site_load, least_total

import cbopt


def triangles(count):
    """No metric: a point is near only to the next corner of its triangle. Half a centre at each
    point then serves everyone cheaply, while whole ones need two for each triangle."""
    distances = np.where(np.kron(np.eye(count), np.roll(np.eye(3), 1, axis=1)), 0.01, 1.0)
    return distances * (1 - np.eye(3 * count))


def certified(distances, k, p=1, **more):
    return cbopt.bicriteria(
        distances, k, 0.5, p=p, metric="precomputed", black_box="certified", **more
    )


@pytest.mark.parametrize(("p", "corollary"), [(1, 5.35), (2, 12.75), (0.5, 3.3), (3, 38.3)])
def test_the_certified_factor_holds_against_brute_force(p, corollary):
    for seed in range(20):
        points, _, k = awkward_points(seed, most=8)
        costs = cbopt.cost_matrix(points, p=p)
        result = cbopt.bicriteria(points, k, 0.5, p=p, black_box="certified")
        details = result.details
        assert details["black_box_total"] <= details["alpha"] ** p * least_total(costs, k) * (
            1 + 1e-9
        )
        assert details["factor"] <= corollary * 1.01 / 0.5
        assert result.objective <= details["factor"] * least_site_load(costs, k)
        assert cbopt.verify(result, points).ok


@pytest.mark.parametrize(("count", "p"), [(2, 1), (4, 1), (4, 2)])
def test_a_complete_search_takes_over_where_prices_prove_too_little(count, p, tmp_path):
    distances, k = triangles(count), 3 * count // 2
    result = certified(distances, k, p)
    assert len(result.details["alpha_evidence"]["branches"]) > 1
    assert result.details["alpha"] ** p <= (2.675, 6.375)[p - 1]
    assert result.details["k_lower_bound"] * k <= least_total(distances**p, k)
    result.save(tmp_path / "result.json")
    report = cbopt.verify(cbopt.Result.load(tmp_path / "result.json"), distances, strict=True)
    assert report.ok
    assert {"alpha", "factor"} <= {check.name for check in report.checks}


def test_places_on_the_globe_are_certified(rng):
    places = rng.uniform(-60, 60, (80, 2))
    result = cbopt.bicriteria(places, 6, 0.5, metric="haversine", black_box="certified")
    assert result.details["alpha"] <= 1.05
    assert cbopt.verify(result, places).ok


def test_a_time_limit_leaves_only_what_was_proved():
    distances = triangles(40)
    result = certified(distances, 60, time_limit=0.2)
    assert result.details["alpha"] is None or result.details["alpha"] > 2.675
    assert cbopt.verify(result, distances).ok


@pytest.mark.parametrize(
    "forgery",
    [
        lambda details, _: {"alpha": details["alpha"] * 0.99},
        lambda details, _: {"factor": 0.5},
        lambda details, _: {"k_lower_bound": details["k_lower_bound"] * 1.01},
        lambda details, _: {"black_box_total": details["black_box_total"] * 0.99},
        lambda _, proof: {"alpha_evidence": None},
        lambda _, proof: {"alpha_evidence": proof | {"sites": range(12)}},
        lambda _, proof: {"alpha_evidence": proof | {"branches": [-1]}},
        lambda _, proof: {"alpha_evidence": proof | {"branches": []}},
        lambda _, proof: {"alpha_evidence": proof | {"branches": proof["branches"][:-1]}},
        lambda _, proof: {"alpha_evidence": proof | {"prices": proof["prices"][:1]}},
        lambda _, proof: {"alpha_evidence": proof | {"prices": proof["prices"] * 0}},
        lambda _, proof: {"alpha_evidence": proof | {"prices": proof["prices"] + 1e300}},
        lambda _, proof: {"alpha_evidence": proof | {"prices": proof["prices"] * np.nan}},
    ],
)
def test_a_forged_factor_is_caught(forgery):
    result = certified(distances := triangles(4), 6)
    changed = forgery(result.details, result.details["alpha_evidence"])
    assert not cbopt.verify(replace(result, details=result.details | changed), distances).ok


def test_the_command_certifies_and_verify_rechecks_the_factor(cli, rng):
    np.save("points.npy", rng.random((30, 2)))
    cli(
        "bicriteria",
        "points.npy",
        "-k",
        3,
        "--eps",
        0.5,
        "--black-box",
        "certified",
        "-o",
        "r.json",
    )
    assert "alpha_evidence" in cbopt.Result.load("r.json").details
    cli("verify", "r.json", "points.npy")
