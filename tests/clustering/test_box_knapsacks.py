from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from oracles import awkward_points, labellings, least_cluster_load, subset_costs

import cbopt
from cbopt.certificates import Certificate
from cbopt.certificates.batch_knapsacks import Knapsacks, may_collect_at
from cbopt.certificates.box_knapsacks import Projection, Regions
from cbopt.clustering.bounds import balance, semidefinite
from cbopt.clustering.bounds.low_rank import relax
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.control.deadline import Deadline
from cbopt.problem import Geometry, PointProblem
from cbopt.verification.bounds import proved_bound
from cbopt.verification.facts import Facts

SEEDS = range(10)


def subsets(count):
    return np.arange(2**count)[:, None] >> np.arange(count) & 1


def stated(points, k, weights=None, p=2, service=None, metric="euclidean"):
    geometry = Geometry.named(metric, p)
    return PointProblem.checked(points, k, weights, geometry, Run().workers, None, service)


def from_a_poor_start(problem, work=1e6, run=None):
    run = run or Run()
    start = Partition.cheapest(problem, problem.points[: problem.k].copy()).recentered(Run())
    if (plan := balance.KnapsackSetup.within(problem, start, run)) is None:
        return start, Certificate()
    return balance.by_knapsacks(problem, start, 0.0, plan._replace(work=work), run)


@pytest.mark.parametrize("seed", range(12))
def test_knapsacks_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    sizes, prices = rng.uniform(-0.1, 0.8, (60, 10)) ** 3 * 3, rng.uniform(0, 0.3, 10)
    if seed % 2:  # ties, and items without size or price
        sizes, prices = (sizes * 8).round() / 8, (prices * 8).round() / 8
    best = ((sizes @ subsets(10).T <= 1) * (subsets(10) @ prices)).max(axis=1)
    packings = Knapsacks.of(sizes, prices).packings()
    assert ((packings * sizes).sum(axis=1) <= 1 + 1e-8).all()
    assert packings @ prices == pytest.approx(best)
    for quota in np.quantile(best, [0.2, 0.5, 0.8]) * (1 - 1e-9):
        knapsacks = Knapsacks.of(sizes, prices / quota)
        assert knapsacks.may_collect().tolist() == (best >= quota).tolist()
        assert may_collect_at(sizes, prices / quota, knapsacks.rates)[best >= quota].all()


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_sizes_never_exceed_the_cost_of_a_cluster_centred_nearby(p, rng):
    for _ in range(10):
        points, weights = rng.normal(size=(4, 2)), 10 ** rng.uniform(-1, 1, 4)
        best = cbopt.cluster(points, 1, p=p, weights=weights, threads=1)
        projection = Projection(points, weights, np.zeros(4), p, 1)
        for radius in (0.01, 0.3, 3):
            angles = rng.uniform(0, 2 * np.pi, 50)
            middles = best.centers + radius * np.column_stack([np.cos(angles), np.sin(angles)])
            assert projection.sizes(middles, radius).sum(axis=1).max() <= best.objective * 1.000001


def test_the_cases_of_a_split_hold_every_placing_of_the_centres(rng):
    whole = Regions(np.zeros((1, 2)), np.ones((1, 2)), np.array([3]))
    cases = [each for case in whole.cases(0, 0, 0.4) for each in case.cases(0, 1, 0.7)]
    for centers in rng.random((200, 3, 1, 2)):
        inside = [((centers >= c.lows) & (centers <= c.highs)).all(axis=2) for c in cases]
        fits = [(at.sum(axis=0) == c.counts).all() for at, c in zip(inside, cases, strict=True)]
        assert sum(fits) == 1


@pytest.mark.parametrize("p", [1, 2])
def test_the_bound_nears_brute_force_and_never_exceeds_it(p):
    ratios = []
    for seed in SEEDS:
        points, weights, k = awkward_points(seed, most=8)
        problem, least = stated(points, k, weights, p), least_cluster_load(points, k, p, weights)
        certificate, noise = from_a_poor_start(problem)[1], 1e-12 * np.ptp(points) ** p
        assert certificate.bound <= least + noise, seed
        assert proved_bound(Facts(problem), certificate) == certificate.bound, seed
        if least > noise:
            ratios.append(certificate.bound / least)
    assert np.median(ratios) > 0.98


def test_service_is_part_of_each_load():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        points, weights, service = rng.normal(size=(7, 2)), rng.integers(0, 3, 7), rng.random(7) * 3
        costs = subset_costs(points, weights, 2) + subsets(7) @ service
        masks = [(labellings(7, 3) == group) @ 2 ** np.arange(7) for group in range(3)]
        least = costs[np.array(masks)].max(axis=0).min()
        problem = stated(points, 3, weights, service=service)
        certificate = from_a_poor_start(problem)[1]
        assert 0.95 * least <= certificate.bound <= least, seed
        assert proved_bound(Facts(problem), certificate) == certificate.bound


def test_chords_bound_the_arcs_of_the_globe(rng):
    places = rng.uniform([40, 170], [50, 190], (9, 2))
    found = cbopt.cluster(places, 2, metric="haversine", threads=1).objective
    bound = from_a_poor_start(stated(places, 2, metric="haversine"))[1].bound
    assert 0.95 * found <= bound <= found


@pytest.fixture(scope="module")
def uneven():
    """Generated: two far groups that would each like one and a half of the three centres."""
    rng = np.random.default_rng(1)
    points = rng.normal(size=(10, 2)) + 40 * (np.arange(10) % 2)[:, None]
    problem = stated(points, 3)
    return problem, *from_a_poor_start(problem, work=2e7)


def test_cases_prove_what_no_prices_alone_can(uneven):
    problem, found, certificate = uneven
    least = least_cluster_load(problem.points, 3)
    assert len(certificate.evidence["targets"]) > 1
    assert least * (1 - 1e-6) <= certificate.bound <= least
    assert found.objective == pytest.approx(least)


TAMPERINGS = {
    "higher targets": lambda it: {"targets": it["targets"] * 1.001},
    "endless boxes": lambda it: {"targets": it["targets"] * 2, "boxes": 1e18},
    "even prices": lambda it: {"prices": np.ones_like(it["prices"])},
    "no prices": lambda it: {"prices": 0 * it["prices"]},
    "negative shares": lambda it: {"shares": -it["shares"]},
    "a dropped case": lambda it: {
        name: it[name][:-1] for name in ("splits", "targets", "prices", "shares")
    },
    "no split": lambda it: {"splits": it["splits"][-1:]},
    "a moved cut": lambda it: {"splits": it["splits"] + [0, 0, 1e3]},
    "stretched axes": lambda it: {"axes": 2 * it["axes"], "targets": 1.001 * it["targets"]},
}


@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_altered_evidence_proves_nothing(uneven, tampering):
    problem, _, certificate = uneven
    evidence = certificate.evidence | TAMPERINGS[tampering](certificate.evidence)
    assert proved_bound(Facts(problem), replace(certificate, evidence=evidence)) == 0


def test_certify_sees_the_balance_in_many_columns_and_a_file_keeps_the_proof(tmp_path):
    rng = np.random.default_rng(0)
    flat = np.vstack([rng.normal(size=(150, 2)), rng.normal(size=(2, 2)) + 100])
    points = flat @ np.linalg.qr(rng.normal(size=(12, 2)))[0].T
    result = cbopt.cluster(points, 2, certify=True, threads=1)
    assert result.loads.mean() < 0.6 * result.objective  # beyond any bound on the total
    assert result.certificate.kind == "box_knapsacks"
    assert result.gap < 0.1
    result.save(tmp_path / "result.json")
    assert cbopt.verify(cbopt.Result.load(tmp_path / "result.json"), points, strict=True).ok


def test_a_halted_run_does_no_work(uneven):
    deadline = Deadline()
    deadline.halt()
    assert from_a_poor_start(uneven[0], np.inf, Run(deadline=deadline))[1].kind == "none"


def test_a_stop_keeps_what_the_semidefinite_bound_has_reached(rng):
    problem, run = stated(rng.normal(size=(60, 6)), 3), Run()
    start = Partition.cheapest(problem, problem.points[:3].copy()).recentered(run)

    def stopped_afterwards(*arguments):
        found = relax(*arguments)
        run.deadline.halt()
        return found

    with mock.patch.object(semidefinite, "relax", stopped_afterwards):
        certificate = semidefinite.by_relaxation(
            problem, start, semidefinite.GroupSetup(1, 30, 1), run
        )
    assert proved_bound(Facts(problem), certificate) == pytest.approx(certificate.bound)
    assert certificate.bound > start.loads.mean() / 2
