"""The guided order draws only what the paper's algorithms could list, and draws good tuples."""

import math

import numpy as np
import pytest
from oracles import awkward_points, least_cluster_load
from scipy.spatial.distance import cdist

import cbopt
from cbopt import sampling
from cbopt.control import Run
from cbopt.paper.guided import legs
from cbopt.sampling import Profile


def mixture(count, seed=0):
    """Generated: twelve groups of uneven spread."""
    rng = np.random.default_rng(seed)
    groups = rng.integers(12, size=count)
    return rng.uniform(0, 20, (12, 2))[groups] + rng.normal(size=(count, 2)) * (
        0.3 + groups[:, None] / 8
    )


@pytest.mark.parametrize(("p", "size"), [(2, None), (2, 1), (1, None), (1, 1), (1, 3), (1, 4)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_guided_tuple_follows_from_its_samples_and_subsets(p, size, is_weighted, rng):
    points, k = mixture(60), 4
    weights = rng.integers(0, 4, 60) if is_weighted else np.ones(60)
    tree = sampling._tree(points, k, 0.25, p, weights, Profile(M=size, budget=40), 5)
    plan, checked = tree.plan, 0
    for leg in legs(tree, Run()):
        assert leg.repeat < plan.repeats
        for centers, subsets in zip(leg.tuples, leg.subsets, strict=True):
            for depth, (center, subset) in enumerate(zip(centers, subsets, strict=True)):
                # Steps 3(a) to 3(d), from the text and the node's random numbers alone.
                earlier = centers[:depth]
                chances = weights * (cdist(points, earlier).min(axis=1) ** p if depth else 1)
                marks = 1 - tree.rng((leg.repeat,), depth).random(plan.N)
                sample = points[np.searchsorted(np.cumsum(chances) / chances.sum(), marks)]
                multiset = np.vstack([sample, np.repeat(earlier, plan.M, axis=0)])[subset]
                assert len(multiset) == plan.M
                listed = [multiset.mean(axis=0)] if p == 2 else sampling.core(multiset, 0.25)
                assert cdist([center], listed).min() < 1e-6
            checked += 1
    assert checked == 40


@pytest.mark.parametrize("p", [1, 2])
def test_guided_tuples_are_in_the_whole_list(p):
    def listed(budget):
        profile = Profile(N=4, M=2, repeats=2, budget=budget)
        tuples = sampling.enumerate_centers(mixture(30), 2, 1, p=p, profile=profile)
        return np.array([each.ravel() for each in tuples])

    assert len(drawn := listed(150)) == 150
    assert cdist(drawn, listed(math.inf)).min(axis=1).max() < 1e-6


@pytest.mark.parametrize("p", [1, 2])
def test_the_answer_is_at_a_listed_tuple_and_near_that_of_auto(p):
    points = mixture(200)
    searched = cbopt.cluster(points, 12, p=p)
    result = cbopt.cluster(points, 12, p=p, method="sampling")
    assert result.objective <= 1.1 * searched.objective
    listed = [each.tolist() for each in sampling.enumerate_centers(points, 12, p=p)]
    assert result.details["tuple"] in listed
    assert result.details["drawn"] == len(listed)
    assert cbopt.verify(result, points).ok


@pytest.mark.parametrize("p", [1, 2])
def test_awkward_points_come_within_one_plus_eps(p):
    for seed in range(25):
        points, weights, k = awkward_points(seed)
        result = cbopt.cluster(points, k, p=p, weights=weights, method="sampling", seed=seed)
        assert result.objective <= 1.1 * least_cluster_load(points, k, p, weights) + 1e-9 * (
            cbopt.cost_matrix(points, p=p, weights=weights).max()
        )
        assert cbopt.verify(result, points).ok


def test_a_far_point_among_thousands_gets_a_centre():
    points = np.vstack([mixture(3000), [[1e4, 1e4]]])
    assert cbopt.cluster(points, 3, method="sampling").sizes.min() == 1


@pytest.mark.parametrize("solver", ["scheme", "milp"])
def test_one_hard_assignment_is_cut_short(solver, monkeypatch):
    # With every centre near the middle, this is number partitioning to six digits.
    monkeypatch.setattr("cbopt.paper.algorithm_1._MODEL_SECONDS", 0.2)
    points = np.random.default_rng(0).normal(size=(60, 300))
    profile = Profile(order="random", M=200, budget=1, solver=solver)
    result = cbopt.cluster(points, 13, method="sampling", eps=1e-6, profile=profile)
    assert (result.details["solved"], result.details["capped"]) == (1, 1)
    assert result.stop_reason == "completed"


def test_the_order_is_named_on_the_command_line(cli):
    np.savetxt("points.csv", mixture(20), delimiter=",")
    command = ("cluster", "points.csv", "-k", 2, "--method", "sampling", "--budget", 9)
    for order, flags in (("guided", ()), ("random", ("--order", "random"))):
        assert f'"order": "{order}"' in cli(*command, *flags, "--json").stdout
    with pytest.raises(cbopt.InputError, match="order"):
        sampling.plan(2, profile=Profile(order="best"))
    assert sampling.plan(2, profile="paper").order == "random"


def test_the_pool_is_small_and_has_good_sites():
    points = mixture(150)
    result = sampling.locate_on_pool(points, 6, method="auto")
    assert len(np.unique(result.details["pool"], axis=0)) == len(result.details["pool"]) <= 18
    assert result.objective <= 1.1 * cbopt.cluster(points, 6).objective


@pytest.mark.parametrize(
    "backend", [name for name in cbopt.available_backends() if name not in ("glop", "exact")]
)
def test_every_backend_finds_the_best_sites_of_the_pool(backend):
    points = mixture(16)
    result = sampling.locate_on_pool(points, 3, backend=backend)
    costs = cbopt.cost_matrix(points, result.details["pool"], p=2)
    assert result.objective == pytest.approx(cbopt.locate(costs, 3, method="exact").objective)
    assert cbopt.verify(result, points).ok


def test_a_pool_needs_no_time_and_no_distinct_points():
    assert sampling.locate_on_pool(np.ones((5, 2)), 3).objective == 0
    assert len(sampling.locate_on_pool(mixture(50), 3, time_limit=0).labels) == 50
