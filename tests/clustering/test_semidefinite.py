"""The semidefinite bound for means: its formula, its search, its groups and its choice."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import awkward_points, labellings, subset_costs

import cbopt
from cbopt import Result
from cbopt.certificates.semidefinite import group_bound
from cbopt.clustering.bounds.semidefinite import GroupSetup, by_relaxation, suggested_centers
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.control.deadline import Deadline
from cbopt.control.workers import Workers
from cbopt.problem import Geometry, PointProblem
from cbopt.verification.bounds import proved_bound
from cbopt.verification.facts import Facts
from cbopt.verification.total_bounds import semidefinite


def least_mean_load(points, weights, k):
    costs, every = subset_costs(points, weights, 2), labellings(len(points), k)
    return sum(costs[(every == at) @ 2 ** np.arange(len(points))] for at in range(k)).min() / k


def posed(points, k, weights=None):
    return PointProblem.checked(points, k, weights, Geometry(2.0, 0.0), Workers(1))


def clouds(count, dimension=8):
    """Generated: four overlapping Gaussians."""
    rng = np.random.default_rng(4)
    return (
        rng.normal(size=(count, dimension))
        + 1.5 * rng.normal(size=(4, dimension))[np.arange(count) % 4]
    )


def test_no_evidence_whatever_exceeds_brute_force(rng):
    for seed in range(150):
        points, weights, k = awkward_points(seed)
        best, count = least_mean_load(points, weights, k), len(points)
        for size in np.ptp(points) * np.array([0, 0.1, 1, 1e8]):
            groups, caps = rng.integers(-(seed % 2), 1 + seed % 2, count), rng.normal(2, 2, count)
            factor = rng.normal(size=(count, 2)) * size
            caps, used = caps * np.ptp(points) ** 2, weights > 0
            whole = group_bound(points[used], weights[used], k, caps[used], factor[used])
            by_groups = semidefinite(Facts(posed(points, k, weights)), groups, caps, factor)
            bound = max(whole, by_groups) / k
            assert bound <= best * (1 + 1e-9), seed


@pytest.mark.parametrize("groups", [1, 2])
def test_the_search_comes_close_to_brute_force_and_never_above(groups):
    ratios = []
    for seed in range(60):
        points, weights, k = awkward_points(seed, most=10)
        if np.count_nonzero(weights) // groups <= k:
            continue
        problem, best = posed(points, k, weights), least_mean_load(points, weights, k)
        poor = Partition.labelled(problem, np.arange(len(points)) % k)
        certificate = by_relaxation(problem, poor, GroupSetup(groups, 60, 1.0), Run())
        assert certificate.bound <= best * (1 + 1e-9), seed
        rechecked = proved_bound(Facts(problem), certificate)
        assert certificate.bound * (1 - 1e-9) <= rechecked <= best * (1 + 1e-9), seed
        ratios += [certificate.bound / best] if best > 1e-9 * np.ptp(points) ** 2 else []
    assert np.median(ratios) > (0.97 if groups == 1 else 0.3)


def test_groups_lose_little_and_give_one_answer_on_any_threads():
    points = clouds(1200)
    result, problem = cbopt.cluster(points, 4), posed(points, 4)
    partition = Partition.labelled(problem, result.labels, result.centers)
    one, three = (
        by_relaxation(problem, partition, GroupSetup(6, 30, 1.0), Run(workers=Workers(threads)))
        for threads in (1, 3)
    )
    assert 0.9 * result.objective < one.bound == three.bound < result.objective


def test_the_suggested_centres_recover_from_a_poor_partition():
    points = clouds(200) + 6 * np.eye(8)[np.arange(200) % 4]
    problem = posed(points, 4)
    poor = Partition.labelled(problem, np.arange(200) // 50)
    certificate = by_relaxation(problem, poor, GroupSetup(1, 100, 1.0), Run())
    found = Partition.cheapest(problem, suggested_centers(problem, certificate))
    assert found.loads.mean() < 1.02 * certificate.bound < poor.loads.mean() / 2


def test_less_time_means_more_groups_and_then_no_plan():
    problem = posed(clouds(1900), 4)
    ample, short, none = (
        GroupSetup.within(problem, Run(deadline=Deadline(seconds), workers=Workers(1)))
        for seconds in (1000, 3, 0.001)
    )
    assert ample.groups == 1 < short.groups
    assert none is None


@pytest.fixture(scope="module")
def solved():
    points = clouds(160) + 1e6
    return cbopt.cluster(points, 4, weights=1 + np.arange(160) % 3, certify=True), points


def test_certify_picks_it_and_a_file_keeps_it(solved, tmp_path):
    result, points = solved
    assert result.certificate.kind == "semidefinite"
    assert result.gap < 0.08
    result.save(tmp_path / "result.json")
    assert cbopt.verify(Result.load(tmp_path / "result.json"), points, strict=True).ok


def test_it_holds_under_rules_and_service_costs():
    points, rules = clouds(160), [cbopt.Capacity(at_most=42)]
    result = cbopt.cluster(points, 4, rules=rules, service=np.full(160, 2.0), certify=True)
    assert result.certificate.kind == "semidefinite"
    assert result.gap < 0.08
    assert cbopt.verify(result, points, strict=True).ok


@pytest.mark.parametrize("name", ["groups", "caps", "factor"])
def test_no_forged_evidence_closes_the_gap(name, solved):
    result, points = solved
    honest = result.certificate.evidence[name] + (name == "groups")
    scaled = [honest * scale for scale in (1, 0, -1, 0.5, 1e9, 1e150, 1e300, 1e-320, np.nan)]
    for values in [*scaled, honest[1:], honest.T[None], 1.0, np.arange(160.0)]:
        evidence = {**result.certificate.evidence, name: values}
        forged = replace(result.certificate, bound=result.objective, evidence=evidence)
        report = cbopt.verify(replace(result, certificate=forged), points)
        assert not report.ok
        assert not report.proved
