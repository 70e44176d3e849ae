"""The box knapsacks under a capacity, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
import tiny_rules

import cbopt
from cbopt.certificates.free_centers import Room
from cbopt.clustering.bounds import balance
from cbopt.clustering.bounds.blends import bulky_points, may_collect_within, richest_blends
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.problem import Geometry, PointProblem
from cbopt.verification import knapsacks
from cbopt.verification.bounds import proved_bound
from cbopt.verification.facts import Facts

SUBSETS = np.arange(2**10)[:, None] >> np.arange(10) & 1


def knapsack_rows(seed):
    """Generated: sizes and prices of both signs, a few bulky demands, and for odd seeds ties."""
    rng = np.random.default_rng(seed)
    sizes, prices = rng.uniform(-0.3, 0.8, (40, 10)) ** 3 * 3, rng.uniform(-0.15, 0.3, 10)
    demands = rng.random(10) ** 4 * 8
    if seed % 2:
        sizes, prices, demands = (sizes * 8).round() / 8, (prices * 8).round() / 8, demands.round()
    largest = demands + rng.integers(2, size=10) * (seed % 3 == 0)
    least, most = np.sort(rng.uniform(0.1, 0.7, 2)) * largest.sum()
    room = Room(demands, most, largest, least * (seed % 5 > 0))
    is_within = (SUBSETS @ demands <= most) & (SUBSETS @ largest >= room.least)
    best = np.where((sizes @ SUBSETS.T <= 1) & is_within, SUBSETS @ prices, -np.inf).max(axis=1)
    return room, sizes, prices, best


def test_no_knapsack_is_closed_that_some_set_within_the_limits_fills():
    closed = closable = 0
    for seed in range(40):
        room, sizes, prices, best = knapsack_rows(seed)
        demands = np.array([room.demands, room.largest_demands])
        limits = knapsacks.Limits(demands, room.most, room.least, bulky_points(room))
        for quota in np.quantile(best.clip(-1), [0.2, 0.5, 0.8], method="lower") - 1e-7:
            searched = may_collect_within(room, sizes, prices, quota, np.zeros(len(sizes)))
            checked = knapsacks.may_collect_within(limits, prices, quota, sizes)
            assert checked[best >= quota].all(), seed
            assert searched[checked].all(), seed  # the check closes all that the search does
            closed, closable = closed + (~searched).sum(), closable + (best < quota).sum()
    assert closed > 0.85 * closable


def test_blends_keep_the_limits_and_collect_what_any_set_does():
    for seed in range(40):
        room, sizes, prices, best = knapsack_rows(seed)
        blends, is_found = richest_blends(room, sizes, prices, False)
        assert is_found[best > 0].all(), seed
        blends, sizes, best = blends[is_found], sizes[is_found], best[is_found]
        assert (blends @ prices >= best - 1e-5).all(), seed
        assert ((blends * sizes).sum(axis=1) <= 1 + 1e-5).all(), seed
        assert (blends @ room.demands <= room.most + 1e-5).all(), seed
        assert (blends @ room.largest_demands >= room.least - 1e-5).all(), seed
        assert np.isin(blends[:, bulky_points(room)].round(5), [0, 1]).all(), seed


def bounded(posed, work):
    """The facts of an instance, and what the knapsacks alone prove from a start far too heavy."""
    options = {"weights": None, "service": None} | posed.options
    geometry, run = Geometry.named("euclidean", options["p"]), Run()
    problem = PointProblem.checked(
        posed.data, posed.k, options["weights"], geometry, run.workers, None, options["service"]
    ).under(posed.rules)
    start = Partition.labelled(problem, np.zeros(len(posed.data), int)).recentered(run)
    setup = balance.KnapsackSetup.within(problem, start, run)._replace(work=work)
    return Facts(problem, tuple(problem.rules)), balance.by_knapsacks(
        problem, start, 0, setup, run
    )[1]


def test_the_bound_nears_brute_force_and_never_exceeds_it():
    ratios, gains = [], 0
    for seed in range(2, 270, 3):
        posed = tiny_rules.instance(seed)._replace(reach=np.inf, pins={})
        if (
            posed.k == 1
            or not posed.capacities
            or not 0 < (least := tiny_rules.optimum(posed)) < np.inf
        ):
            continue
        facts, certificate = bounded(posed, 5e5)
        assert certificate.bound <= least * (1 + 1e-9), seed
        assert proved_bound(facts, certificate) == certificate.bound, seed
        ratios.append(certificate.bound / least)
        gains += certificate.bound > 1.01 * tiny_rules.optimum(posed._replace(capacities=[]))
    assert np.median(ratios) > 0.95
    assert gains >= 8


@pytest.fixture(scope="module")
def countryside():
    """Generated: a town, and a thinly settled side that must still gather its share of people."""
    rng = np.random.default_rng(3)
    points = np.vstack([rng.normal(0, 0.3, (30, 2)), rng.uniform(0, 8, (40, 2))])
    people = np.append(rng.integers(5, 15, 30), rng.integers(1, 4, 40))
    rule = cbopt.Capacity(people, within=0.05)
    return (
        cbopt.cluster(points, 3, weights=people, rules=rule, certify=True, threads=1),
        points,
        people,
    )


def test_certify_proves_more_than_any_bound_without_the_capacity_can(countryside, tmp_path):
    result, points, people = countryside
    assert result.certificate.kind == "box_knapsacks_with_room"
    assert result.lower_bound > 1.2 * cbopt.cluster(points, 3, weights=people).objective
    assert result.gap < 0.1
    result.save(tmp_path / "result.json")
    assert cbopt.verify(cbopt.Result.load(tmp_path / "result.json"), points, strict=True).ok


FORGERIES = {
    "targets that are reached": lambda it: {"targets": it["targets"] * 1.2},
    "no prices": lambda it: {"prices": 0 * it["prices"]},
    "huge shares": lambda it: {"targets": it["targets"] * 1.2, "shares": it["shares"] + 1e18},
    "another capacity": lambda it: {"capacity": 1.0},
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_forged_evidence_proves_nothing(countryside, forgery):
    result, points, _ = countryside
    evidence = result.certificate.evidence | FORGERIES[forgery](result.certificate.evidence)
    forged = replace(result.certificate, evidence=evidence)
    assert not cbopt.verify(replace(result, certificate=forged), points).ok


def test_the_evidence_proves_nothing_under_a_looser_capacity():
    points = np.array([[0.0], [1], [2], [3], [4], [30]])
    tight = tiny_rules.Instance("cluster", points, 2, {"p": 2}, [{"at_least": 3}], np.inf, None, {})
    facts, certificate = bounded(tight, 5e5)
    assert 300 < proved_bound(facts, certificate) < 468.67  # the load of 3, 4 and 30
    loose = bounded(tight._replace(capacities=[{"at_least": 1}]), 0)[0]  # its optimum is 10
    assert proved_bound(loose, certificate) == 0
    assert proved_bound(facts, replace(certificate, kind="box_knapsacks")) == 0
