"""The knapsack per site: its formula, its quick twin, and the search that it steers."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import tiny_rules
from oracles import awkward_costs, least_site_load

import cbopt
from cbopt import Result
from cbopt.certificates import Certificate, site_knapsacks
from cbopt.certificates.site_knapsacks import sites_refute
from cbopt.control import Run
from cbopt.location.bounds.knapsacks import Pricing, raise_bound
from cbopt.location.bounds.packing import Nearest, Packings, pack_sites
from cbopt.location.incumbent import SiteIncumbent
from cbopt.location.methods import start
from cbopt.location.search.targets import bisect_targets
from cbopt.problem import MatrixProblem
from cbopt.verification.bounds import proved_bound
from cbopt.verification.facts import Facts


def richest_packings(costs, prices, room):
    subsets = np.array(list(itertools.product((False, True), repeat=len(costs))))
    loads = np.where(subsets[:, :, None], costs, 0).sum(axis=1)
    return np.where(loads <= room, subsets @ prices.reshape(len(costs), -1), 0).max(axis=0)


def tiny(seed):
    """Generated: weighted clients, some of them twins, with forbidden pairs and fixed sites."""
    rng, costs = np.random.default_rng(seed), awkward_costs(seed, jobs=(3, 8), machines=(3, 6))
    costs[-1] = costs[seed % len(costs)]
    costs *= rng.integers(1, 4, (len(costs), 1))
    k = int(rng.integers(1, 4))
    return costs, k, rng.permutation(costs.shape[1])[: rng.integers(k + 1) * (seed % 2)].tolist()


def towns(count, whole):
    costs = cbopt.cost_matrix(np.random.default_rng(2).random((count, 2)) * 100, p=1)
    return np.round(costs) if whole else costs


def test_the_formula_refutes_just_what_listing_every_packing_does(rng):
    refuted = 0
    for seed in range(300):
        costs, k, fixed = tiny(seed)
        prices = rng.uniform(-0.2, 1, len(costs))
        target = rng.uniform(0.3, 3) * np.median(costs[np.isfinite(costs)])
        values = richest_packings(costs, prices, target)
        others = np.sort(np.delete(values, fixed))[::-1][: k - len(fixed)]
        short = values[fixed].sum() + others.sum() < np.maximum(prices, 0).sum() - 1e-7
        assert sites_refute(costs, prices, target, k, fixed) == short, seed
        refuted += short
    assert 50 < refuted < 250


def test_a_knapsack_that_is_too_hard_counts_in_full(monkeypatch):
    costs, prices = np.full((3, 2), 2.0), np.ones(3)
    assert sites_refute(costs, prices, 3.0, 2)
    assert not sites_refute(costs, prices, 3.0, 2, gives_up=lambda: True)
    monkeypatch.setattr(site_knapsacks, "_MOST_WORK", 0)
    assert not sites_refute(costs, prices, 3.0, 2)


def test_the_quick_packings_are_the_richest(rng):
    for _ in range(30):
        costs, prices = rng.random((11, 6)), rng.uniform(0.1, 1, 11)
        demands = rng.random((11, rng.choice([1, 6]), rng.integers(3)))
        duals = rng.normal(0, 0.5, (6, demands.shape[2])) * (rng.random((6, 1)) < 0.7)
        packings = Packings.empty(*costs.shape, demands.shape[2])
        margins = prices[:, None] - (demands * duals).sum(axis=2)
        for room in (1.5, 0.7):
            pack_sites(Nearest.of(costs, demands), prices, duals, room, np.zeros(6), packings)
            assert packings.values == pytest.approx(richest_packings(costs, margins, room))


def test_bounds_and_covers_agree_with_brute_force():
    gains = optima = 0
    for seed in range(120):
        (costs, k, fixed), run = tiny(seed), Run().on_one_thread()
        if not 0 < (best := least_site_load(costs, k, fixed)) < np.inf:
            continue
        problem = MatrixProblem.checked_location(costs, k, fixed)
        started, _, prices = start(problem, run)
        poor = SiteIncumbent(problem, run)
        poor.objective, poor.certificate = 2 * best, started.certificate
        pricing = Pricing(problem, prices, best)
        raise_bound(poor, pricing, 150, np.inf, run)
        rechecked = proved_bound(Facts(problem), poor.certificate)
        assert poor.bound * (1 - 1e-9) <= rechecked <= best * (1 + 1e-12), seed
        bisect_targets(poor, pricing, 3e5, run, 0)
        assert poor.objective >= best * (1 - 1e-12), seed
        assert len(poor.sites) == 0 or (set(fixed) <= set(poor.sites) and len(set(poor.sites)) == k)
        gains += poor.bound > started.bound
        optima += poor.objective <= best * 1.01
    assert gains > 40
    assert optima > 80


@pytest.fixture(scope="module", params=[True, False], ids=["whole", "real"])
def solved(request):
    costs = towns(70, request.param)
    return cbopt.locate(costs, 23, fixed=[5], threads=1), costs


def test_few_clients_to_a_site_leave_a_small_gap_that_a_file_keeps(solved, tmp_path):
    result, costs = solved
    assert result.certificate.kind == "site_knapsacks"
    assert result.gap < 0.05
    result.save(tmp_path / "result.json")
    assert cbopt.verify(Result.load(tmp_path / "result.json"), costs, strict=True).ok
    again = cbopt.locate(costs, 23, fixed=[5], threads=3)
    assert (again.lower_bound, again.labels.tolist()) == (
        result.lower_bound,
        result.labels.tolist(),
    )


def test_reach_and_pins_are_kept():
    costs, rules = towns(70, True), [cbopt.Reach(13), cbopt.Pinned({0: 0, 9: 9})]
    result = cbopt.locate(costs, 23, rules=rules)
    assert result.certificate.kind == "site_knapsacks"
    assert cbopt.verify(result, costs, strict=True).ok


def test_no_forged_evidence_refutes_a_load_that_is_reached(solved):
    result, costs = solved
    honest, reached = result.certificate.evidence["prices"], result.objective
    prices = [honest * scale for scale in (1, -1, 0, 1e300, 1e-320, np.nan)]
    prices += [honest[1:], honest[:, None], np.where(np.arange(70) % 2, 1e308, -1e308)]
    for each, target in itertools.product(prices, [reached, 1e308, -1, np.nan, [reached] * 2]):
        forged = Certificate("site_knapsacks", reached * 1.01, {"prices": each, "target": target})
        report = cbopt.verify(replace(result, certificate=forged), costs)
        assert not report.ok
        assert not report.proved


def test_bounds_under_capacities_agree_with_brute_force():
    gains = 0
    for seed in range(1, 450, 3):
        posed, run = tiny_rules.instance(seed), Run().on_one_thread()
        if not (posed.capacities and 0 < (best := tiny_rules.optimum(posed)) < np.inf):
            continue
        problem = MatrixProblem.checked_location(posed.data, posed.k, posed.options.get("fixed"))
        poor = SiteIncumbent(problem := problem.under(posed.rules), run)
        poor.objective, poor.certificate = 2 * best, Certificate(bound=0.7 * best)
        raise_bound(poor, Pricing(problem, problem.costs.min(axis=1), best), 200, np.inf, run)
        if poor.certificate.kind != "none":
            rechecked = proved_bound(
                facts := Facts(problem, tuple(problem.rules)), poor.certificate
            )
            assert poor.bound * (1 - 1e-9) <= rechecked <= best * (1 + 1e-12), seed
            assert proved_bound(facts, replace(poor.certificate, bound=best * 1.000001)) == 0, seed
            gains += poor.bound > 1.01 * tiny_rules.optimum(posed._replace(capacities=[]))
    assert gains >= 10


@pytest.mark.parametrize("limit", [{"at_most": 5}, {"at_least": 5}], ids=["upper", "lower"])
def test_the_knapsacks_see_a_limit_and_a_file_keeps_their_proof(limit, tmp_path):
    places = np.random.default_rng(4).random((60, 2)) ** 3 * 100
    costs, rule = cbopt.cost_matrix(places, p=1), cbopt.Capacity(**limit)
    result = cbopt.locate(costs, 12, rules=rule, threads=1)
    certificate = result.certificate
    assert certificate.kind == "site_knapsacks_with_tolls"
    assert result.lower_bound > 1.1 * cbopt.locate(costs, 12, threads=1).objective
    result.save(tmp_path / "result.json")
    assert cbopt.verify(Result.load(tmp_path / "result.json"), costs, strict=True).ok
    for factor in (0, -1, 1e300, np.nan):
        evidence = certificate.evidence | {"tolls": certificate.evidence["tolls"] * factor}
        forged = replace(result, certificate=replace(certificate, evidence=evidence))
        assert not cbopt.verify(forged, costs).ok
