"""The search's parts against plain NumPy, and the whole on shapes whose answer is known."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

import cbopt
from cbopt.arrays import frozen
from cbopt.clustering.centers import measure_part
from cbopt.clustering.distances import NO_SPREADS, center_of, rank_centers
from cbopt.clustering.search.boundaries import Boundaries, anchored
from cbopt.clustering.search.coarsening import WeightedPoints, coarsen
from cbopt.clustering.search.descent import Clustering, Start, measured
from cbopt.clustering.search.recombination import ClusterPool
from cbopt.clustering.search.subsampling import draw_evenly
from cbopt.control import Run
from cbopt.problem import Geometry, Part


def weighted(points, weights, p=2.0):
    arrays = points, weights, np.zeros(len(points)), weights
    return WeightedPoints(*map(frozen, arrays), Geometry(p))


@pytest.mark.parametrize("k", [3, 33, 300])
@pytest.mark.parametrize("dimension", [1, 3, 9])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_ruling_centres_out_changes_no_rank(k, dimension, is_sorted, rng):
    points = rng.standard_t(2, (3001, dimension))
    points = frozen(points[cKDTree(points).indices] if is_sorted else points)
    centers, scales = rng.standard_t(2, (k, dimension)), rng.lognormal(0, 1.5, k)
    expected = np.argsort(cdist(points, centers, "sqeuclidean") * scales, axis=1)[:, :3]
    ranks = rank_centers(points, NO_SPREADS, centers, scales, 0.0)
    assert np.array_equal(center_of(ranks, k).T, expected)


def test_a_draw_is_unbiased_and_never_misses_an_outlier(rng):
    importance = np.concatenate([[1e6], np.zeros(9), rng.uniform(1, 5, 190)])
    counts = np.zeros(len(importance))
    for _ in range(2000):
        rows, factors = draw_evenly(importance, rng.permutation(200), 60, rng)
        assert factors[rows == 0].tolist() == [1.0]
        assert 40 < len(rows) < 70
        counts[rows] += factors / 2000
    np.testing.assert_allclose(counts, importance > 0, atol=0.25)
    assert counts.sum() == pytest.approx(191, rel=0.01)


def test_cells_cost_what_their_points_cost(rng):
    points, weights = rng.standard_t(2, (2000, 3)).round(1), rng.exponential(size=2000)
    coarsening = coarsen(weighted(points, weights), 150, rng)
    centers, labels = rng.normal(size=(4, 3)), rng.integers(0, 4, 150)
    spread = coarsening.spread_out(labels)
    np.testing.assert_allclose(
        np.bincount(labels, coarsening.cells.costs_at(centers, labels)),
        np.bincount(spread, weights * np.square(points - centers[spread]).sum(axis=1)),
    )


@pytest.mark.parametrize("p", [1.0, 2.0, 3.0])
def test_a_band_and_its_anchors_stand_for_all_the_points(p, rng):
    points, weights = frozen(rng.normal(size=(70_000, 2))), frozen(rng.exponential(size=70_000))
    centers = rng.normal(size=(4, 2))
    found = Clustering(centers, rng.lognormal(0, 0.2, 4), np.zeros(0), np.zeros(4), 1e9)
    boundaries = Boundaries.gauged(weighted(points, weights, p), found, 0.05)
    part = Part(0, points, weights, np.zeros(len(points), np.int64))
    labels, rows, _ = boundaries.survey(part, known=part.pick(np.zeros(0, int)))
    others = np.where(np.isin(np.arange(len(points)), rows), -1, labels)
    rest = measure_part(part._replace(labels=others), centers, Geometry(p))
    band = part._replace(labels=labels).pick(rows)
    data, start = anchored(band, rest, found.start, np.zeros(2), Geometry(p))
    assert len(data.points) < 0.2 * len(points)
    for moved, tolerance in ((centers, 1e-9), (centers + 0.001, 1e-9 if p == 2 else 1e-4)):
        np.testing.assert_allclose(
            np.bincount(start.labels, data.costs_at(moved, start.labels)),
            np.bincount(labels, weights * np.linalg.norm(points - moved[labels], axis=1) ** p),
            rtol=tolerance,
        )


@pytest.mark.parametrize("seed", range(3))
def test_far_regions_get_the_centres_that_they_need(seed):
    """Islands of one to eight like blobs, and lone outliers: one centre for each is best."""
    rng = np.random.default_rng(seed)
    blob, outliers = rng.normal(size=(30, 2)), rng.uniform(-1e4, -1e3, (9, 2))
    places = [(500 * island, 20 * at) for island in range(1, 9) for at in range(island)]
    points = np.vstack([blob + place for place in places] + [outliers])
    result = cbopt.cluster(points, len(places) + len(outliers), seed=seed)
    assert result.objective == pytest.approx(30 * blob.var(axis=0).sum())


def test_with_many_clusters_the_heaviest_is_as_light_as_the_mean_of_k_means(rng):
    points = rng.random((15_000, 2))
    mean = KMeans(150, n_init=1, random_state=0).fit(points).inertia_ / 150
    assert cbopt.cluster(points, 150).objective < mean


@pytest.mark.parametrize("p", [1, 2])
def test_many_dimensions_are_searched_in_the_main_ones(p, rng):
    labels = np.arange(1500) % 6
    points = rng.normal(size=(6, 200))[labels] + rng.normal(size=(1500, 200))
    planted = max(
        (np.linalg.norm(members - members.mean(axis=0), axis=1) ** p).sum()
        for members in (points[labels == at] for at in range(6))
    )
    result = cbopt.cluster(points, 6, p=p)
    assert result.objective <= planted * (1 + 1e-9)
    assert cbopt.verify(result, points).ok


def test_a_sample_of_heavy_tails_does_as_well_as_all_the_points(rng, monkeypatch):
    points = rng.standard_t(2, (80_000, 3))
    sampled = cbopt.cluster(points, 12)
    monkeypatch.setattr("cbopt.clustering.search.sample._LEAST_POINTS", len(points))
    assert sampled.objective < 1.03 * cbopt.cluster(points, 12).objective


def test_a_run_with_a_limit_begins_as_the_default_run_does(rng):
    points = rng.standard_t(3, (800, 2))
    default, objectives = cbopt.cluster(points, 12, seed=4), []

    def stop_after_one_answer(progress):
        if progress.objective < np.inf and not objectives:
            objectives.append(progress.objective)
            raise KeyboardInterrupt

    timed = cbopt.cluster(points, 12, seed=4, time_limit=600, progress=stop_after_one_answer)
    assert timed.objective <= default.objective
    assert next(at.objective for at in timed.history if at.objective < np.inf) == default.objective


def test_level_data_in_parts_is_read_three_times(rng):
    import dask.array as da

    points, reads = rng.random((120_000, 2)), []

    def counted(block):
        reads.append(len(block))
        return block

    lazy = da.from_array(points, chunks=(40_000, 2)).map_blocks(counted, meta=points[:0])
    result = cbopt.cluster(lazy, 6)
    labels = result.labels.compute()
    assert sum(reads) == 3 * len(points)
    np.testing.assert_allclose(
        np.bincount(labels, np.square(points - result.centers[labels]).sum(axis=1)), result.loads
    )


def test_clusters_of_different_trials_are_put_together(rng):
    """Two far groups of three points, each of which only one of the trials splits well."""
    points = np.array([[0.0], [1], [5], [100], [101], [105]])
    data, pool = weighted(points, np.ones(6)), ClusterPool()
    trials = [
        measured(data, Start(np.zeros((4, 1)), np.ones(4), np.array(labels)))
        for labels in ([0, 0, 1, 2, 3, 3], [0, 1, 1, 2, 2, 3])
    ]
    pool.add(trials[0])
    assert [each.value for each in trials] == pytest.approx([8, 8])
    found = pool.recombined(data, trials[1], rng, Run())
    assert found.value == pytest.approx(0.5)
    assert sorted(found.centers.ravel()) == pytest.approx([0.5, 5, 100.5, 105])


@pytest.mark.parametrize("seed", range(3))
def test_heavy_weights_on_a_line_do_as_well_as_the_best_intervals(seed):
    rng, k = np.random.default_rng(seed), 30
    places, weights = np.sort(rng.random(240)), 1 + rng.pareto(1, 240)

    def load(first, end):
        some, masses = places[first:end], weights[first:end]
        return masses @ (some - np.average(some, weights=masses)) ** 2

    def fits(limit):
        first, count = 0, 1
        for end in range(2, len(places) + 1):
            if load(first, end) > limit:
                first, count = end - 1, count + 1
        return count <= k

    assert not fits(cbopt.cluster(places, k, weights=weights, seed=seed).objective / 1.02)


def test_points_without_weight_change_nothing_and_go_to_their_nearest_centres(rng):
    points, weights = rng.normal(size=(300, 2)), rng.exponential(size=300)
    weights[200:] = 0
    result = cbopt.cluster(points, 9, weights=weights)
    assert np.array_equal(result.labels[200:], cdist(points[200:], result.centers).argmin(axis=1))
    alone = cbopt.cluster(points[:200], 9, weights=weights[:200])
    assert result.objective == pytest.approx(alone.objective, rel=0.02)
