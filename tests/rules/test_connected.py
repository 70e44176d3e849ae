"""Connected groups, against brute force and SciPy's pieces, and through files and commands."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tiny_rules
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import cbopt
from cbopt import Capacity, Connected, Pinned, Reach
from cbopt.io.problem_files import read_problem

# A hairpin: its two arms lie side by side, and are joined at the top alone.
HAIRPIN = np.array([[0, 0], [0, 3], [0, 6], [1, 6], [1, 3], [1, 0.0]])
ALONG = np.array([[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]])
ARMS = 18.0  # the load of each arm


def pieces(pairs, labels):
    inner = pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]]
    graph = sparse.coo_array((np.ones(len(inner)), inner.T), (len(labels), len(labels)))
    return connected_components(graph, directed=False)[0]


@pytest.fixture
def county(rng):
    """Generated: a grid with a wall through most of it, dead ends, and empty units."""
    cells = np.argwhere(np.ones((14, 14)))
    pairs = np.argwhere(np.triu(abs(cells[:, None] - cells).sum(axis=2) == 1))
    is_wall = (cells[pairs, 0].sum(axis=1) == 9) & (cells[pairs[:, 0], 1] < 11)
    hosts = rng.choice(len(cells), 30, replace=False)
    pairs = np.vstack([pairs[~is_wall], np.column_stack([hosts, len(cells) + np.arange(30)])])
    points = np.vstack([cells, cells[hosts] + 0.3])
    return points, rng.integers(1, 50, len(points)) * (rng.random(len(points)) < 0.85), pairs


@pytest.mark.parametrize("seed", [*range(15), 35, 38])
def test_tiny_instances(seed):
    assert tiny_rules.faults(seed, tiny_rules.connected_instance) == []


def test_a_narrow_band_with_pins_and_a_reach(county):
    points, people, pairs = county
    rules = [Connected(pairs), Capacity(people, within=0.01), Pinned({56: 3, 70: 3}), Reach(11)]
    result = cbopt.cluster(points, 4, weights=people, service=2, rules=rules, threads=1)
    assert pieces(pairs, result.labels) == 4
    assert abs(np.bincount(result.labels, people) * 4 / people.sum() - 1).max() <= 0.01
    assert result.labels[56] == result.labels[70] == 3  # on either side of the wall
    assert cbopt.verify(result, points, rules=rules).ok
    again = cbopt.cluster(points, 4, weights=people, service=2, rules=rules, threads=2)
    assert np.array_equal(again.labels, result.labels)


def test_sites_and_machines(county):
    points, people, pairs = county
    costs = cbopt.cost_matrix(points, points[::9], weights=people)
    rules = [Connected(pairs), Capacity(people, within=0.02)]
    located = cbopt.locate(costs, 4, rules=rules)
    assigned = cbopt.assign(costs[:, located.sites], rules=rules)
    for labels in (located.labels, assigned.labels):
        assert pieces(pairs, labels) == 4
        assert abs(np.bincount(labels, people) * 4 / people.sum() - 1).max() <= 0.02


def test_a_useless_machine_stays_empty():
    costs = np.tile([1.0, 1.0, 500.0], (40, 1))
    path = np.column_stack([np.arange(39), np.arange(1, 40)])
    assert cbopt.assign(costs, rules=Connected(path)).loads.tolist() == [20, 20, 0]


def test_a_run_out_of_time_still_has_whole_groups(county):
    points, people, pairs = county
    result = cbopt.cluster(points, 6, weights=people, rules=Connected(pairs), time_limit=1e-3)
    assert pieces(pairs, result.labels) == 6


def test_the_flow_model():
    costs = cbopt.cost_matrix(HAIRPIN, [[0.5, 0], [0.5, 6]], p=2)
    best = min(max(costs[:cut, 0].sum(), costs[cut:, 1].sum()) for cut in range(7))
    assert cbopt.formulations.makespan(costs).solve().objective < best
    for table in (costs, pd.DataFrame(costs, list("abcdef"), ["south", "north"])):
        for model in (
            cbopt.formulations.makespan(table, rules=Connected(ALONG)),
            cbopt.formulations.facility_location(table, 2, rules=Connected(ALONG)),
        ):
            assert model.solve().objective == pytest.approx(best)


def test_verify_after_a_result_file(tmp_path):
    rule = Connected(ALONG[:-1])  # the last point is an island, beside the first
    cbopt.cluster(HAIRPIN, 2, rules=rule).save(tmp_path / "result.json")
    result = cbopt.Result.load(tmp_path / "result.json")
    assert "point 5 to point 0" in result.notes[0]
    assert cbopt.verify(result, HAIRPIN).ok
    assert cbopt.verify(result, HAIRPIN, rules=rule).ok
    assert not cbopt.verify(result, HAIRPIN, rules=Connected(ALONG)).ok
    scattered = cbopt.cluster(HAIRPIN, 3)
    for report in (
        cbopt.verify(replace(scattered, rules=result.rules), HAIRPIN),
        cbopt.verify(scattered.labels, HAIRPIN, rules=rule),
    ):
        (failed,) = (check for check in report.checks if not check.ok)
        assert "is in 2 pieces, with point" in failed.detail


def test_estimators():
    means = cbopt.CostBalancedKMeans(2, rules=[Connected(ALONG)]).fit(HAIRPIN)
    assert means.objective_ == pytest.approx(ARMS)
    medoids = cbopt.CostBalancedKMedoids(2, rules=[Connected()]).fit(HAIRPIN)
    assert pieces(medoids.result_.rules[0].pairs, medoids.labels_) == 2


def test_commands(cli):
    ids = np.array([f"0{at}7" for at in range(6)])
    table = pd.DataFrame(
        {"name": list("uvwxyz"), "code": ids, "x": HAIRPIN[:, 0], "y": HAIRPIN[:, 1]}
    )
    table.to_csv("units.csv", index=False)
    pd.DataFrame(ids[ALONG], columns=["a", "b"]).to_csv("pairs.csv", index=False)
    outcome = cli("cluster", "units.csv", "-k", 2, "--neighbours", "pairs.csv", "-o", "out.json")
    assert "5 pairs of neighbours from pairs.csv, by column code" in outcome.stderr
    assert cbopt.Result.load("out.json").objective == pytest.approx(ARMS)
    cli("verify", "out.json", "units.csv")
    Path("pairs.csv").write_text("u,v\nv,w\nw,x\nx,y\n")
    cli("verify", "out.json", "units.csv", code=1)
    outcome = cli("locate", "units.csv", "-k", 2, "--neighbours", "pairs.csv")
    assert "client 'z' to client 'u'" in outcome.stderr
    Path("pairs.csv").write_text("u,v\nv,q\n")
    assert (
        "names 'q'"
        in cli("locate", "units.csv", "-k", 2, "--neighbours", "pairs.csv", code=2).stderr
    )


def test_a_problem_file(tmp_path):
    (path := tmp_path / "ruled.toml").write_text(
        'format = "cbopt-problem"\nversion = 2\nformulation = "makespan"\n'
        "[data]\npoints = [0, 2, 1]\nsites = [0, 0]\nweights = [0, 1, 2]\nservice = [1, 0, 1]\n"
        '[[rules]]\nkind = "connected"\n'
    )
    # The costs are 1, 3 and 2 along the line, and 1 + 2 is no longer a group.
    assert read_problem(path).model().solve().objective == pytest.approx(4)
    path.write_text(path.read_text() + "neighbours = [[0, 1], [1, 2]]\n")
    assert read_problem(path).model().solve().objective == pytest.approx(3)
