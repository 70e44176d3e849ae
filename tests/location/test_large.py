"""The path for large problems, forced on small ones so that a matrix and brute force can judge."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import least_site_load
from scipy import sparse

import cbopt
from cbopt.certificates.sites import total_cost_bound


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr("cbopt.problem.pairs.LARGE_PAIRS", 0)
    monkeypatch.setattr("cbopt.problem.pairs.FEW_COLUMNS", 0)
    for module in ("api.matrices", "api.verify", "verification.claim"):
        monkeypatch.setattr(f"cbopt.{module}.HELD_PAIRS", 0)


def places(clients=300, sites=60, seed=0, **options):
    """The arguments of `Distances`, and the plain distances."""
    rng = np.random.default_rng(seed)
    points, where = rng.uniform(0, 50, (clients, 2)), rng.uniform(0, 50, (sites, 2))
    options = {"weights": rng.integers(0, 4, clients), **options}
    plain = cbopt.cost_matrix(points, where, metric=options.get("metric", "euclidean"))
    return (points, where), options, plain


def forms(kind, **settings):
    """Costs of that kind, the matrix that they stand for, and its distances."""
    where, options, plain = places(**settings)
    matrix = cbopt.cost_matrix(*where, **options)
    if kind == "sparse":
        is_near = plain <= np.sort(plain)[:, plain.shape[1] // 2, None]
        table = sparse.csr_array((plain[is_near], np.nonzero(is_near)), plain.shape)
        costs = cbopt.Distances(table, **options | {"metric": "precomputed"})
        return costs, np.where(is_near, matrix, np.inf), plain
    return (matrix if kind == "dense" else cbopt.Distances(*where, **options)), matrix, plain


def check(result, costs, matrix):
    paid = matrix[np.arange(len(matrix)), result.sites[result.labels]]
    np.testing.assert_allclose(result.loads, np.bincount(result.labels, paid, len(result.sites)))
    assert len(set(result.sites)) == result.parameters.get("k", matrix.shape[1])
    assert cbopt.verify(result, costs, strict=True).ok


KINDS = ["geometric", "sparse", "dense"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [2, 3])
def test_brute_force_lies_between_the_bound_and_the_load(all_large, kind, k):
    costs, matrix, _ = forms(kind, clients=8, sites=6, seed=k)
    result, best = cbopt.locate(costs, k), least_site_load(matrix, k)
    assert result.lower_bound <= best * (1 + 1e-9)
    assert best * (1 - 1e-9) <= result.objective <= 1.5 * best
    check(result, costs, matrix)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"p": 2, "service": 30}, {"metric": "haversine"}])
def test_every_form_gives_a_small_gap_that_the_matrix_confirms(all_large, kind, options):
    costs, matrix, _ = forms(kind, **options)
    result = cbopt.locate(costs, 8)
    check(result, costs, matrix)
    assert cbopt.verify(result, matrix, strict=True).ok
    prices = result.certificate.evidence["prices"]
    assert result.lower_bound == pytest.approx(total_cost_bound(matrix, prices, 8) / 8)
    assert result.gap < 0.15


@pytest.mark.parametrize("kind", KINDS[:2])
def test_rules_shares_and_fixed_sites_hold(all_large, kind):
    costs, matrix, plain = forms(kind)
    pin, shares = int(np.argsort(plain[5])[2]), np.linspace(1, 1.5, 60)
    rules = [cbopt.Reach(18), cbopt.Pinned({5: pin}), cbopt.Capacity(at_most=34)]
    result = cbopt.locate(costs, 10, fixed=[7], rules=rules, shares=shares)
    check(result, costs, matrix)
    columns = result.sites[result.labels]
    assert plain[np.arange(300), columns].max() <= 18
    assert (columns[5], 7 in result.sites, result.sizes.max() <= 34) == (pin, True, True)
    assert result.objective == pytest.approx((result.loads / shares[result.sites]).max())
    beyond = cbopt.locate(costs, 10, rules=cbopt.Reach(1))
    assert beyond.status == "infeasible"
    assert cbopt.verify(beyond, costs).proved


def test_rules_that_tie_clients_together_hold(all_large):
    costs, matrix, plain = forms("geometric", clients=120, sites=30)
    today = plain[:, :4].argmin(axis=1)
    for rule in (cbopt.Connected(), cbopt.Moves(today, 20), cbopt.Together({0: 1, 1: 1})):
        check(cbopt.locate(costs, 4, rules=rule), costs, matrix)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_assign_comes_near_the_method_that_has_the_matrix(all_large, kind):
    costs, matrix, _ = forms(kind, clients=600, sites=8)
    result, best = cbopt.assign(costs), cbopt.assign(matrix, method="lp")
    check(result, costs, matrix)
    assert 0.95 * best.lower_bound <= result.lower_bound <= best.lower_bound * (1 + 1e-6)
    assert result.objective <= 1.05 * best.lower_bound


def test_slack_lowers_the_total_district_by_district(all_large):
    costs, matrix, _ = forms("geometric", clients=400, sites=120)
    level, loose = cbopt.locate(costs, 30), cbopt.locate(costs, 30, slack=0.3)
    check(loose, costs, matrix)
    assert loose.objective <= 1.3 * loose.details["least_load"] * (1 + 1e-9)
    assert loose.total < level.total


@pytest.mark.parametrize("kind", KINDS[:2])
def test_false_claims_and_other_data_fail_without_the_matrix(all_large, kind):
    costs, _, _ = forms(kind)
    result = cbopt.locate(costs, 8)
    bound = result.lower_bound * 1.001
    for certificate in (
        replace(result.certificate, bound=bound),
        replace(result.certificate, kind="largest_job", bound=bound),
    ):
        assert not cbopt.verify(replace(result, lower_bound=bound, certificate=certificate), costs)
    assert not cbopt.verify(replace(result, sites=np.roll(result.sites, 1)), costs)
    report = cbopt.verify(result, forms(kind, service=1e-3)[0])
    assert "data" in [each.name for each in report.checks if not each.ok]
    scored = cbopt.verify(result.sites[result.labels], costs, problem="locate")
    assert scored.objective == pytest.approx(result.objective)


def test_the_answer_ignores_the_threads_and_survives_no_time(all_large):
    costs, matrix, _ = forms("geometric")
    one, two = (cbopt.locate(costs, 8, threads=threads) for threads in (1, 2))
    assert (one.labels.tolist(), one.lower_bound) == (two.labels.tolist(), two.lower_bound)
    for seconds in (0, 0.3):
        check(cbopt.locate(costs, 8, time_limit=seconds), costs, matrix)
    for k in (1, 60):
        check(cbopt.locate(costs, k), costs, matrix)


def test_a_cover_that_is_not_found_is_not_called_impossible(all_large):
    result = cbopt.locate(sparse.eye(40, format="csr"), 5)
    assert result.status == "no_solution"
    assert "may exist" in result.details["notes"][0]


def test_what_needs_the_matrix_is_refused_by_name():
    points = np.random.default_rng(0).random((40_000, 2))
    costs = cbopt.Distances(points)
    for method in ("exact", "milp"):
        with pytest.raises(cbopt.TooLargeError, match=f"method='{method}' needs all 40,000"):
            cbopt.locate(costs, 5, method=method)
    with pytest.raises(cbopt.TooLargeError, match="Under Together"):
        cbopt.locate(costs, 1000, rules=cbopt.Together({0: 1, 1: 1}))
    with pytest.raises(cbopt.TooLargeError, match="Reach takes no distances"):
        cbopt.locate(costs, 5, rules=cbopt.Reach(1, distances=[[1]]))


def test_no_matrix_is_made_and_labels_are_kept():
    points = pd.DataFrame(np.random.default_rng(0).random((6000, 2)), index=np.arange(6000) + 7)
    costs = cbopt.Distances(points)
    tracemalloc.start()
    result = cbopt.locate(costs, 20)
    assert cbopt.verify(result, costs, strict=True).ok
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000 * 6000 * 8 / 2
    assert result.gap < 0.03
    assert list(result.details["site_ids"]) == (result.sites + 7).tolist()


def test_the_fewest_sites_within_a_load_are_rechecked_from_a_file(all_large, tmp_path):
    costs, _, _ = forms("geometric", clients=60, sites=12)
    result = cbopt.locate(costs, max_load=400)
    assert result.objective <= 400 < cbopt.locate(costs, len(result.sites) - 1).objective
    result.save(tmp_path / "result.json")
    assert cbopt.verify(cbopt.Result.load(tmp_path / "result.json"), costs).ok
