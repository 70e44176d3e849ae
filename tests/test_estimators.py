import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import cbopt
from cbopt import CostBalancedKMeans, CostBalancedKMedians, CostBalancedKMedoids

KINDS = [CostBalancedKMeans, CostBalancedKMedians, CostBalancedKMedoids]


def cannot_apply(estimator):
    reasons = {
        "check_sample_weight_equivalence_on_dense_data": (
            "Repeats of a point may go to different clusters, and one weighted point cannot."
        )
    }
    if estimator.metric == "precomputed":
        reasons["check_clustering"] = "It passes coordinates, whatever the estimator's tags say."
    return reasons


@parametrize_with_checks(
    [
        *(kind(3) for kind in KINDS),
        CostBalancedKMedoids(3, metric="precomputed"),
        CostBalancedKMeans(3, then="total", slack=0.02, max_load=1e12),
    ],
    expected_failed_checks=cannot_apply,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", KINDS)
def test_predict_follows_the_balanced_labels_better_than_the_nearest_centre(kind, blobs):
    fitted = kind(3).fit(blobs)
    agreement = np.mean(fitted.predict(blobs) == fitted.labels_)
    assert agreement > max(0.97, np.mean(fitted.transform(blobs).argmin(axis=1) == fitted.labels_))
    assert -fitted.score(blobs) == pytest.approx(fitted.objective_, rel=0.1)


def test_pipelines_feature_names_and_pickling(blobs):
    frame = pd.DataFrame(blobs, columns=["east", "north"])
    pipeline = (
        make_pipeline(StandardScaler(), CostBalancedKMeans(2))
        .set_output(transform="pandas")
        .fit(frame)
    )
    restored = pickle.loads(pickle.dumps(pipeline))
    assert list(restored[-1].feature_names_in_) == ["east", "north"]
    assert list(restored.transform(frame).columns) == ["costbalancedkmeans0", "costbalancedkmeans1"]
    assert np.array_equal(restored.predict(frame), pipeline.predict(frame))


def test_precomputed_distances_and_sample_weights(blobs):
    points, weights = blobs[::10], np.arange(60)
    direct = CostBalancedKMedoids(3).fit(points, sample_weight=weights)
    given = CostBalancedKMedoids(3, metric="precomputed").fit(
        cbopt.cost_matrix(points), sample_weight=weights
    )
    assert np.array_equal(direct.predict(blobs), given.predict(cbopt.cost_matrix(blobs, points)))
    np.testing.assert_allclose(
        direct.loads_,
        np.bincount(
            direct.labels_, weights * direct.transform(points)[np.arange(60), direct.labels_]
        ),
    )


LINE = [[0], [1], [3], [7], [10], [11]]


@pytest.mark.parametrize(("kind", "budget"), list(zip(KINDS, (5, 3.5, 3.5), strict=True)))
def test_without_n_clusters_the_fewest_keep_the_budget(kind, budget):
    fitted = kind(None, max_load=budget, method="exact").fit(LINE)
    assert fitted.n_clusters_ == len(fitted.get_feature_names_out()) == 3
    assert fitted.transform(LINE).shape == (6, 3)
    assert fitted.objective_ <= budget
    assert fitted.result_.one_fewer.status == "infeasible"
    with pytest.raises(cbopt.InputError, match="max_load"):
        kind(None).fit(LINE)


@pytest.mark.parametrize("kind", KINDS)
def test_shares_and_the_rules_that_name_points_follow_a_frames_labels(kind):
    frame = pd.DataFrame(LINE, list("abcdef"), ["x"])
    rules = [cbopt.Together({"c": 1, "d": 1}), cbopt.Apart({"a": 1, "b": 1})]
    labels = kind(2, rules=rules, then="total", slack=0.1).fit(frame).labels_
    assert (labels[2] == labels[3], labels[0] == labels[1]) == (True, False)
    shares = (
        [1, 9] if kind is not CostBalancedKMedoids else pd.Series([1, 1, 9, 1, 1, 1], [*"fecdba"])
    )
    fitted = kind(2, shares=shares).fit(frame)
    assert sorted(fitted.result_.shares) == [1, 9]
    assert fitted.objective_ == pytest.approx((fitted.loads_ / fitted.result_.shares).max())
    assert np.array_equal(fitted.predict(frame), fitted.labels_)
    assert -fitted.score(frame) == pytest.approx(fitted.objective_)
