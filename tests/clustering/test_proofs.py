import numpy as np
import pytest
from oracles import awkward_points, great_circle_km, least_cluster_load

import cbopt
from cbopt.certificates.free_centers import box_bounds
from cbopt.clustering.bounds.certify import lower_bound
from cbopt.clustering.exact.branching import CompleteSearch
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import Geometry, PointProblem


def poorly_solved(points, weights, k, p, run):
    problem = PointProblem.checked(points, k, weights, Geometry(float(p)), run.workers)
    return problem, Partition.cheapest(problem, points[:k].copy()).recentered(run)


@pytest.mark.parametrize("p", [1, 2])
def test_exact_equals_brute_force_on_500_awkward_instances(p):
    for seed in range(500):
        points, weights, k = awkward_points(seed, most=9 if p == 2 else 7)
        best = least_cluster_load(points, k, p, weights)
        noise = 1e-12 * np.ptp(points) ** p
        result = cbopt.cluster(points, k, p=p, weights=weights, method="exact", threads=1)
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(best, rel=2e-6 if p == 2 else 1e-5, abs=noise), (
            seed
        )
        assert result.lower_bound <= best + noise, seed
        assert cbopt.verify(result, points).ok, seed


@pytest.mark.parametrize("p", [1, 2])
def test_the_complete_search_finds_the_optimum_from_a_poor_start(p):
    for seed in range(40):
        rng, run = np.random.default_rng(seed), Run()
        points, weights = rng.normal(size=(8, 2)), rng.uniform(0.5, 2, 8)
        found = PartitionIncumbent(*poorly_solved(points, weights, 3, p, run), run)
        CompleteSearch(found).advance(run)
        best = least_cluster_load(points, 3, p, weights)
        assert best * (1 - 1e-5) <= found.bound <= best
        assert found.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("p", [1, 2])
def test_no_bound_exceeds_brute_force(p):
    kinds, run = set(), Run().on_one_thread()
    for seed in range(60):
        points, weights, k = awkward_points(seed, most=8)
        certificate = lower_bound(*poorly_solved(points, weights, k, p, run), run)
        kinds.add(certificate.kind)
        assert (
            certificate.bound
            <= least_cluster_load(points, k, p, weights) * (1 + 1e-9) + 1e-12 * np.ptp(points) ** p
        ), seed
    assert kinds >= {"boxes", *(["spectral", "semidefinite"] if p == 2 else ["medoids"])}


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_boxes_never_miss_a_centre_that_a_dense_grid_finds(metric, p, rng):
    points = np.column_stack([rng.uniform(-80, 80, 12), rng.uniform(-180, 180, 12)])
    grid = np.stack(
        np.meshgrid(np.linspace(-90, 90, 300), np.linspace(-180, 180, 600)), axis=-1
    ).reshape(-1, 2)
    distances = np.array(
        [
            great_circle_km(grid, point)
            if metric == "haversine"
            else np.linalg.norm(grid - point, axis=1)
            for point in points
        ]
    )
    prices = np.quantile(distances, 0.3) ** p * rng.uniform(0.5, 1.5, 12)
    from_grid = prices.sum() / 2 - np.maximum(prices[:, None] - distances**p, 0).sum(axis=0).max()
    geometry = Geometry.named(metric, p)
    for _, (bound, _) in zip(
        range(600),
        box_bounds(geometry.embed(points), np.ones(12), geometry, 2, prices),
        strict=False,
    ):
        assert bound <= from_grid
    assert bound > 0.95 * from_grid


@pytest.mark.parametrize(
    ("dimension", "options", "gap"),
    [
        (1, {}, 0.15),
        (2, {}, 0.1),
        (2, {"p": 1}, 0.1),
        (3, {}, 0.1),
        (2, {"p": 1, "metric": "haversine"}, 0.1),
        (8, {}, 0.4),
        (8, {"p": 1}, 0.55),
    ],
)
def test_certify_gives_a_useful_bound_that_verify_rechecks(dimension, options, gap, rng):
    points = rng.uniform(0, 10, (400, dimension))
    result = cbopt.cluster(points, 4, certify=True, **options)
    report = cbopt.verify(result, points)
    assert 0 < result.gap < gap
    assert (report.ok, report.search) == (True, "")


def test_certify_prices_a_large_input_from_a_sample(rng):
    points = rng.uniform(size=(30_000, 2))
    result = cbopt.cluster(points, 3, certify=True)
    assert 0 < result.gap < 0.15


def test_exact_at_a_time_limit_returns_the_best_so_far(rng):
    points = rng.normal(size=(500, 2))
    result = cbopt.cluster(points, 6, method="exact", time_limit=1)
    assert (result.status, result.stop_reason) == ("feasible", "time_limit")
    assert cbopt.verify(result, points).ok
