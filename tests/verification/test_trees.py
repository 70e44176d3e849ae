"""The proofs of complete searches: true ones pass, and no other does."""

import base64
import json
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tiny_rules
from oracles import (
    awkward_costs,
    awkward_points,
    least_cluster_load,
    least_makespan,
    least_site_load,
)

import cbopt
from cbopt.assignment.methods import best_below
from cbopt.certificates import proof as proofs
from cbopt.certificates.proof import Proof, Step
from cbopt.clustering.exact.branching import CompleteSearch
from cbopt.clustering.incumbent import PartitionIncumbent
from cbopt.clustering.partition import Partition
from cbopt.control import Run
from cbopt.location.exact.branching import search_completely as search_sites
from cbopt.location.exact.knapsacks import KnapsackTree
from cbopt.location.incumbent import SiteIncumbent
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.verification import trees
from cbopt.verification.checker.advice import Advice
from cbopt.verification.facts import Facts

SEEDS, CLUSTER_SEEDS = range(45), range(2, 60, 3)


def flaw_in(proof, problem, bound):
    return trees.flaw_in(proof, Facts(problem, problem.rules.each), bound)


def schedule_tree(costs):
    problem = MatrixProblem.assignment(costs)
    return problem, best_below(problem, np.inf, Run())[0].certificate


def site_tree(costs, k, fixed=(), work=np.inf, by_knapsacks=False):
    """From a poor start, so that the target drops while the proof is written."""
    problem = MatrixProblem.checked_location(costs, k, list(fixed))
    incumbent = SiteIncumbent(problem, run := Run())
    sites = incumbent.padded(np.zeros(0))
    incumbent.offer(costs[:, sites].argmin(axis=1), sites)
    if 0 < incumbent.objective < np.inf and by_knapsacks:
        tree = KnapsackTree(incumbent, costs.min(axis=1))
        tree.advance(run, work=5e5)  # and then it resumes
        tree.advance(run)
    elif incumbent.objective < np.inf:
        search_sites(incumbent, costs.min(axis=1), run, work)
    return problem, incumbent.certificate


def partition_tree(points, k, p=2, weights=None):
    problem = PointProblem.checked(points, k, weights, Geometry(float(p)), (run := Run()).workers)
    start = Partition.cheapest(problem, points[:k].copy()).recentered(run)
    CompleteSearch(incumbent := PartitionIncumbent(problem, start, run)).advance(run)
    return problem, incumbent.certificate


def tiny(engine, seed):
    """A problem, the certificate of its tree, and a function for its optimum by brute force."""
    if engine == "assign":
        costs = awkward_costs(seed, jobs=(5, 9), machines=(2, 4))
        return *schedule_tree(costs), lambda: least_makespan(costs)
    if engine in ("locate", "knapsacks"):
        costs = awkward_costs(seed, jobs=(4, 7), machines=(4, 8))
        k, fixed = 1 + seed % 4, [2][: seed % 7 < 2]
        tree = site_tree(costs, k, fixed, by_knapsacks=engine == "knapsacks")
        return *tree, lambda: least_site_load(costs, k, fixed)
    (points, weights, k), p = awkward_points(seed, 8), 1 if engine == "medians" else 2
    return *partition_tree(points, k, p, weights), lambda: least_cluster_load(points, k, p, weights)


def mutated(proof, rng):
    steps, numbers = proof.steps.copy(), proof.numbers.copy()
    steps[rng.integers(len(steps), size=rng.integers(3))] += rng.integers(-2, 3)
    numbers *= rng.choice([1, 1, 1.2, -1, 1e-310, 1e290]) * rng.normal(1, 0.02, len(numbers))
    return Proof(np.delete(steps, rng.integers(len(steps), size=rng.integers(2))), numbers)


@pytest.mark.parametrize("engine", ["assign", "locate", "knapsacks", "means", "medians"])
def test_a_tree_proves_the_optimum_and_nothing_above_it(engine, rng):
    checked = 0
    for seed in SEEDS:
        problem, certificate, optimum = tiny(engine, seed)
        if certificate.proof is None or (best := optimum()) < 1e-12 * problem.table.min() ** 2:
            assert not certificate.caveat, seed
            continue
        assert flaw_in(certificate.proof, problem, certificate.search_bound) == "", seed
        assert certificate.search_bound == pytest.approx(best, rel=1e-5), seed
        for proof in (certificate.proof, *(mutated(certificate.proof, rng) for _ in range(5))):
            assert flaw_in(proof, problem, best * (1 + 1e-5)), seed
        checked += 1
    assert checked >= len(SEEDS) / 3


def test_a_search_that_is_cut_short_proves_the_bound_that_it_states():
    bounds = set()
    for seed in range(20):
        costs = np.random.default_rng(seed).random((12, 12))
        problem, certificate = site_tree(costs, 4, work=5e5 * (1 + seed))
        if certificate.search_bound:
            assert flaw_in(certificate.proof, problem, certificate.search_bound) == "", seed
            bounds.add(certificate.search_bound < 0.99 * site_tree(costs, 4)[1].search_bound)
    assert True in bounds


def test_machines_are_interchangeable_only_if_their_costs_are_the_same():
    same = np.repeat([[5.0], [5.0], [5.0]], 2, axis=1)
    # The first job is on machine 0, or else on no machine like it.
    proof = Proof(np.array([Step.BRANCH, 0, 0, Step.CLOSE, Step.CLOSE]), np.zeros(0))
    assert flaw_in(proof, MatrixProblem.assignment(same), 10) == ""
    same[0, 1] = 1
    assert "a leaf is not closed" in flaw_in(proof, MatrixProblem.assignment(same), 10)


@pytest.mark.parametrize("posing", [tiny_rules.instance, tiny_rules.connected_instance])
def test_under_rules_a_result_is_proved_or_says_that_it_kept_no_proof(posing):
    proved = []
    for seed in CLUSTER_SEEDS:
        posed = posing(seed)
        result = posed.solve(method="exact")
        report = cbopt.verify(result, posed.data)
        assert report.ok, seed
        is_closed = result.status in ("optimal", "infeasible")
        assert report.proved or report.caveat or not is_closed, seed
        if (proof := result.certificate.proof) is None:
            continue
        proved.append(result.status)
        # Without its rules the problem is often easier, and then the same tree must fail.
        free = cbopt.cluster(posed.data, posed.k, method="exact", threads=1, **posed.options)
        if free.objective < 0.999 * result.lower_bound:
            weights, service = map(posed.options.get, ("weights", "service"))
            arguments = (weights, Geometry(posed.options["p"]), Run().workers, None, service)
            problem = PointProblem.checked(posed.data, posed.k, *arguments)
            assert flaw_in(proof, problem, result.lower_bound), seed
    assert proved.count("optimal") >= len(CLUSTER_SEEDS) / 3


def test_a_tree_proves_that_capacities_leave_no_solution():
    points = np.arange(10.0).reshape(5, 2)
    rule = cbopt.Capacity([4, 4, 4, 4, 3], at_most=[10, 10])
    result = cbopt.cluster(points, 2, method="exact", rules=rule)
    assert (result.status, result.certificate.bound) == ("infeasible", 0)
    assert cbopt.verify(result, points, strict=True).proved
    looser = replace(result, rules=(cbopt.Capacity([4, 4, 4, 4, 3], at_most=[10, 12]),))
    assert "no leaf covers" in repr(cbopt.verify(looser, points))


def test_a_tree_proves_that_no_sites_serve_everyone():
    ring = np.where((np.arange(13)[:, None] - np.arange(13)) % 13 < 3, 1.0, np.inf)
    result = cbopt.locate(ring, 4)
    assert result.status == "infeasible"
    assert result.certificate.proof is not None
    assert cbopt.verify(result, ring, strict=True).proved
    ring[3, 0] = 1.0
    assert flaw_in(result.certificate.proof, MatrixProblem.checked_location(ring, 4), np.inf)


@pytest.fixture(scope="module", params=["means", "medians", "assign", "locate"])
def solved(request):
    """Generated data, and an optimal result whose bound rests on a tree."""
    rng = np.random.default_rng(3)
    if request.param == "assign":
        data = 100 + rng.random((11, 1)) * 50 + rng.random((11, 3))
        result = cbopt.assign(data, threads=1)
    elif request.param == "locate":
        data = cbopt.cost_matrix(rng.random((14, 2)))
        result = cbopt.locate(data, 3, method="exact", threads=1)
    else:
        data, p = rng.random((9, 2)), 1 + (request.param == "means")
        result = cbopt.cluster(data, 3, p=p, method="exact", threads=1)
    assert result.certificate.bound < result.lower_bound
    return result, data


def failure(result, data, proof):
    forged = replace(result, certificate=replace(result.certificate, proof=proof))
    report = cbopt.verify(forged, data)
    assert not report.proved
    assert report.rechecked_bound < result.lower_bound
    (failed,) = [check for check in report.checks if not check.ok]
    assert failed.name == "proof"
    return failed.detail


def test_a_result_is_proved_after_a_trip_through_a_file(solved, tmp_path):
    result, data = solved
    result.save(tmp_path / "r.json")
    report = cbopt.verify(cbopt.Result.load(tmp_path / "r.json"), data, strict=True)
    assert (report.ok, report.proved, report.search, report.caveat) == (True, True, "", "")


def test_dropping_any_leaf_fails(solved, monkeypatch):
    result, data = solved
    steps, numbers = result.certificate.proof.steps, result.certificate.proof.numbers
    if result.problem == "cluster":
        nodes, centers = steps.reshape(-1, 3), numbers.reshape(len(steps) // 3, -1)
        leaves = np.flatnonzero(np.diff(nodes[:, 0], append=0) <= 0)
        if not result.tolerance:  # a leaf that only settles a tie is plain to an exact checker
            leaves = leaves[nodes[leaves, 2] >= 0]
        forgeries = [
            Proof(*(np.delete(each, leaf, axis=0).ravel() for each in (nodes, centers)))
            for leaf in leaves[:: 1 + len(leaves) // 20]
        ]
    else:
        starts, index = [], Advice.index

        def noted(advice, limit):
            starts.extend([advice.read] * (limit == len(Step) and advice.steps == steps.tolist()))
            return index(advice, limit)

        with monkeypatch.context() as patch:
            patch.setattr(Advice, "index", noted)
            cbopt.verify(result, data)
        leaves = [at for at in starts if steps[at] == Step.CLOSE]
        forgeries = [Proof(np.delete(steps, at), numbers) for at in leaves[:20]]
    assert len(forgeries) > 1
    for proof in forgeries:
        failure(result, data, proof)


def test_altered_evidence_fails(solved):
    result, data = solved
    steps, numbers = result.certificate.proof.steps, result.certificate.proof.numbers
    if len(numbers):
        assert "leaf" in failure(result, data, Proof(steps, np.ones_like(numbers)))
        assert "missing" in failure(result, data, Proof(steps, numbers[:-1]))
        assert "not finite" in failure(result, data, Proof(steps, numbers * np.nan))
    assert "goes on" in failure(result, data, Proof(steps, np.append(numbers, 1.0)))
    assert "out of range" in failure(result, data, Proof(steps + 1000, numbers))
    assert "whole steps" in failure(result, data, Proof(steps + 0.5, numbers))
    failure(result, data, Proof(steps[:0], numbers))


def test_a_point_cannot_be_counted_twice():
    problem = PointProblem.checked([[0.0], [1.0]], 1, None, Geometry(2.0), Run().workers)
    nodes = np.array([[0, 0, 0], [1, 0, 1], [2, 0, 1]])  # 0.5 for both, and 0.67 with one again
    assert flaw_in(Proof(nodes[:2].ravel(), np.zeros(0)), problem, 0.5) == ""
    assert "not closed" in flaw_in(Proof(nodes.ravel(), np.zeros(0)), problem, 0.6)


def test_endless_branching_is_refused_at_once():
    proof = Proof(np.tile([Step.BRANCH, 0, 0], 10**6), np.zeros(0))
    assert "deeper" in flaw_in(proof, MatrixProblem.assignment(np.ones((4, 2))), 2)


@pytest.mark.parametrize(
    ("stored", "reason"),
    [
        (7, "TypeError"),
        ({"steps": "not base 64"}, "base64"),
        ({"steps": base64.b64encode(zlib.compress(bytes(40))[:-3]).decode()}, "cut short"),
        ({"steps": base64.b64encode(zlib.compress(bytes(10**6))).decode()}, "above the limit"),
    ],
)
def test_a_damaged_proof_opens_and_fails_its_check(cli, rng, monkeypatch, stored, reason):
    monkeypatch.setattr(proofs, "MAX_PROOF_BYTES", 10**5)
    np.savetxt("points.csv", rng.random((9, 2)), delimiter=",")
    cli("cluster", "points.csv", "-k", 3, "--method", "exact", "-o", "r.json")
    assert (
        "proved optimal, in exact arithmetic."
        in cli("verify", "r.json", "points.csv", "--strict").output
    )
    content = json.loads(Path("r.json").read_text())
    content["certificate"]["proof"] = stored
    Path("r.json").write_text(json.dumps(content))
    output = " ".join(cli("verify", "r.json", "points.csv", code=1).output.split())
    assert "FAILED proof: it is damaged" in output
    assert reason in output


def test_above_the_limit_the_result_says_that_no_proof_was_kept(monkeypatch, rng, tmp_path):
    monkeypatch.setattr(proofs, "MAX_PROOF_BYTES", 100)
    points = rng.random((12, 2))
    cbopt.cluster(points, 3, method="exact").save(tmp_path / "r.json")
    result = cbopt.Result.load(tmp_path / "r.json")
    report = cbopt.verify(result, points)
    assert (result.status, report.ok, report.proved) == ("optimal", True, False)
    assert "no proof kept" in repr(result)
    assert "No proof was kept of a tree search over partitions: it would pass" in repr(report)
    assert not cbopt.verify(result, points, strict=True).ok


def test_a_solver_leaves_no_proof_and_the_result_says_so(rng):
    costs = 100 + rng.random((7, 3))
    result = cbopt.assign(costs, method="milp")
    assert "highs: a solver gives only its word" in result.certificate.caveat
    assert not cbopt.verify(result, costs).proved


def test_exact_turns_to_knapsacks_where_sites_have_few_clients(monkeypatch):
    monkeypatch.setattr("cbopt.location.methods._DEFAULT_PROOF_WORK", 0)
    costs = cbopt.cost_matrix(np.random.default_rng(1).random((36, 2)))
    result = cbopt.locate(costs, 7, method="exact", threads=1)
    assert cbopt.verify(result, costs, strict=True).proved
    steps, numbers = result.certificate.proof.steps, result.certificate.proof.numbers.copy()
    assert steps[0] == Step.PACK
    numbers[0] /= 2  # in so little room any prices would refute, so the checker uses its own
    problem = MatrixProblem.checked_location(costs, 7)
    assert flaw_in(Proof(steps, numbers), problem, result.objective * 1.001)
