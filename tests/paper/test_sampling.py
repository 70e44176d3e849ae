import itertools
import math
import tracemalloc

import numpy as np
import pytest
from oracles import least_cluster_load, least_site_load, subset_costs
from scipy.stats import chisquare

import cbopt
from cbopt import sampling
from cbopt.control.workers import Workers
from cbopt.paper.algorithm_2 import MeanTree
from cbopt.paper.profiles import Profile
from cbopt.problem import Geometry, PointProblem

POINTS = np.array([[0.0, 0], [1, 0], [0, 2], [3, 4], [-4, 3]])


@pytest.mark.parametrize(
    ("centers", "p", "weights", "shares"),
    [
        (POINTS[:1], 2, None, [0, 1, 4, 25, 25]),
        (POINTS[:1], 1, None, [0, 1, 2, 5, 5]),
        (POINTS[[0, 3]], 2, [1, 3, 1, 1, 0], [0, 3, 4, 0, 0]),
        (None, 2, None, [1, 1, 1, 1, 1]),
        (POINTS, 2, [1, 2, 0, 1, 1], [1, 2, 0, 1, 1]),
    ],
    ids=["D2", "D", "weighted", "no centre", "all distances zero"],
)
def test_frequencies_match_the_definitions(centers, p, weights, shares):
    counts, shares = (
        np.bincount(sampling.sample(POINTS, 50_000, centers, p=p, weights=weights), minlength=5),
        np.array(shares),
    )
    assert not counts[shares == 0].any()
    assert chisquare(counts[shares > 0], 50_000 * shares[shares > 0] / shares.sum()).pvalue > 1e-3


@pytest.mark.parametrize("p", [1, 2])
def test_the_list_equals_an_independent_exhaustive_one(p, monkeypatch):
    # With the draws replaced by a rule, the whole list follows from the text of Algorithms 2 and 5.
    monkeypatch.setattr(
        "cbopt.paper.algorithm_2.draw",
        lambda nearest, _, n, __: np.arange(n) if nearest is None else np.argsort(-nearest)[:n],
    )
    points = np.random.default_rng(0).normal(size=(6, 2))

    def candidates(pool):
        for one, other in itertools.product(range(len(pool)), repeat=2):
            if one <= other:
                yield from [(pool[one] + pool[other]) / 2, *[pool[one], pool[other]] * (p == 1)]

    expected = [
        [first, second]
        for first in candidates(points[:3])
        for second in candidates(
            [*points[np.argsort(-np.linalg.norm(points - first, axis=1))[:3]], first, first]
        )
    ]
    profile = Profile(N=3, M=2, repeats=2, budget=math.inf)
    listed = list(sampling.enumerate_centers(points, 2, eps=1, p=p, profile=profile))
    assert sorted(np.round(listed, 7).tolist()) == sorted(np.round(expected * 2, 7).tolist())
    assert len(listed) == round(10 ** sampling.plan(2, 1, p=p, profile=profile).log10_size)


def test_a_budget_draws_from_all_over_the_same_list(rng):
    points, shape = rng.normal(size=(30, 2)), {"N": 5, "M": 2, "repeats": 4, "order": "random"}
    whole = [
        each.tobytes()
        for each in sampling.enumerate_centers(points, 2, profile=Profile(**shape, budget=math.inf))
    ]
    places = [
        whole.index(each.tobytes())
        for each in sampling.enumerate_centers(points, 2, profile=Profile(**shape, budget=200))
    ]
    assert len(places) == 200
    assert np.histogram(places, 8, (0, len(whole)))[0].min() >= 8


@pytest.mark.parametrize(("order", "few"), [("random", 100), ("guided", 3000)])
def test_memory_stays_flat(order, few):
    def peak(count):
        profile = Profile(N=1000, M=3, budget=10**9, order=order)
        tuples = sampling.enumerate_centers(POINTS, 2, profile=profile)
        tracemalloc.start()
        assert sum(1 for _ in itertools.islice(tuples, count)) == count
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(10 * few) < 1.5 * peak(few)


def test_each_node_adds_m_copies_of_the_earlier_centres():
    tree = MeanTree(
        PointProblem.checked(POINTS, 3, None, Geometry(2.0), Workers(1)),
        sampling.plan(3, profile=Profile(N=4, M=3)),
        0,
    )
    assert (
        tree.pool(POINTS[:2] + 0.5, np.ones(5), (0,))[4:].tolist()
        == [[0.5, 0.5]] * 3 + [[1.5, 0.5]] * 3
    )


def test_core_is_a_grid_in_the_span_that_holds_the_median(rng):
    sample = rng.normal(size=(3, 6))
    grid = sampling.core(sample, eps=0.25)
    assert (len(grid), np.linalg.matrix_rank(np.vstack([grid, sample]) - sample[0], tol=1e-9)) == (
        81,
        2,
    )
    assert cbopt.cost_matrix(sample, grid).sum(axis=0).min() == pytest.approx(
        subset_costs(sample, np.ones(3), 1)[-1]
    )


def test_core_of_a_sample_usually_holds_a_good_median_of_the_whole(rng):
    points = rng.exponential(size=(300, 3))
    best = cbopt.cluster(points, 1, p=1).objective
    costs = [
        cbopt.cost_matrix(points, sampling.core(rng.choice(points, 4), eps=0.2)).sum(axis=0).min()
        for _ in range(20)
    ]
    assert np.median(costs) <= 1.02 * best


def test_the_papers_constants_are_stated_and_refused():
    plan = sampling.plan(2, 0.5, profile="paper")
    size = 4 * math.comb(2_183_168 + 199, 200) * math.comb(2_183_168 + 399, 200)
    assert (plan.N, plan.M, plan.repeats, plan.log10_size) == (
        2_183_168,
        200,
        4,
        pytest.approx(math.log10(size)),
    )
    with pytest.raises(
        cbopt.TooLargeError, match=rf"N = 2,183,168, M = 200.*10\^{plan.log10_size:.1f}"
    ):
        cbopt.cluster(POINTS, 2, method="sampling", eps=0.5, profile="paper")
    budgeted = cbopt.cluster(
        POINTS, 2, method="sampling", eps=0.5, profile=Profile(base="paper", budget=3)
    )
    assert (budgeted.details["drawn"], budgeted.details["guarantee"]) == (3, None)


def test_the_theorem_is_met_only_at_a_third_of_eps():
    assert sampling.plan(2, 0.1, profile="paper").meets_theorem(0.31)
    assert not sampling.plan(2, 0.1, profile="paper").meets_theorem(0.1)
    assert not sampling.plan(2, 0.1, profile=Profile(base="paper", budget=10)).meets_theorem(0.31)


@pytest.mark.parametrize("order", ["guided", "random"])
@pytest.mark.parametrize("p", [1, 2])
def test_sampling_comes_within_one_plus_eps(p, order):
    profile = Profile(budget=800, order=order)
    for seed in range(4):
        points, k = np.random.default_rng(seed).normal(size=(9, 2)), 2 + seed % 2
        result = cbopt.cluster(
            points, k, p=p, method="sampling", eps=0.1, certify=True, profile=profile
        )
        assert result.objective <= 1.1 * least_cluster_load(points, k, p)
        assert (
            result.details["drawn"] == result.details["rejected"] + result.details["solved"] == 800
        )
        assert result.details["rejected"] > 200
        assert result.details["guarantee"] == "proved by the lower bound"


def test_tuples_can_go_to_the_model_on_a_backend():
    result = cbopt.cluster(
        POINTS, 2, method="sampling", profile=Profile(budget=60, solver="milp"), backend="cpsat"
    )
    assert result.objective == pytest.approx(least_cluster_load(POINTS, 2))


@pytest.mark.parametrize("order", ["guided", "random"])
def test_sampling_ignores_the_thread_count(rng, order):
    points, profile = rng.normal(size=(8000, 2)), Profile(budget=160, order=order)
    one, three = (
        cbopt.cluster(points, 3, method="sampling", profile=profile, threads=threads)
        for threads in (1, 3)
    )
    assert np.array_equal(one.labels, three.labels)
    assert one.details == three.details


@pytest.mark.parametrize("order", ["guided", "random"])
def test_the_pool_feeds_the_facility_model(rng, order):
    points = rng.normal(size=(8, 2))
    result = sampling.locate_on_pool(points, 2, tuples=6, profile=Profile(order=order))
    assert result.objective == pytest.approx(
        least_site_load(cbopt.cost_matrix(points, result.details["pool"], p=2), 2)
    )
    np.testing.assert_allclose(
        np.bincount(result.labels, ((points - result.centers[result.labels]) ** 2).sum(axis=1)),
        result.loads,
    )
