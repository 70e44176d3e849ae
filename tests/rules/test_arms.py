"""The arms that light groups send out under `Connected`, which only a timed search would try."""

import numpy as np
import pytest
import tiny_rules

from cbopt.arrays import frozen
from cbopt.search import territories
from cbopt.search.graph import Graph
from cbopt.search.repair import with_arm


@pytest.fixture
def ladder():
    """Two rows of six cells, of which the last column is group 1. Cell 0 is the dearest."""
    cells = np.argwhere(np.ones((2, 6)))
    tails, heads = np.nonzero(abs(cells[:, None] - cells).sum(axis=2) == 1)
    graph = Graph(*map(frozen, (np.searchsorted(tails, np.arange(13)), tails, heads)))
    return graph, (cells[:, 1] == 5).astype(int)


def test_an_arm_follows_the_dear_points(ladder, rng):
    graph, labels = ladder
    costs = np.array([100, 99, 99, 99, 99, 0] + [1] * 6, float)
    amounts = np.array([1, 1, 1, 1, 1, 0] + [1e4] * 6, float)
    arms = {}
    for _ in range(50):
        grown, end = with_arm(graph, labels, costs, amounts, rng)
        arms.setdefault(end, set()).add(tuple(np.flatnonzero(grown != labels)))
    assert arms[0] == {(0, 1, 2, 3, 4)}
    assert arms[1] == {(1, 2, 3, 4)}


def test_no_arm_grows_without_another_group_or_a_cost(ladder, rng):
    graph, labels = ladder
    for given, costs in ((0 * labels, np.ones(12)), (labels, np.zeros(12))):
        grown, end = with_arm(graph, given, costs, np.ones(12), rng)
        assert (grown.tolist(), end) == (given.tolist(), -1)


def test_arms_keep_to_every_rule(monkeypatch):
    ends = []

    def watched(*arguments):
        grown, end = with_arm(*arguments)
        ends.append(end)
        return grown, end

    eager = {"with_arm": watched, "_ARM_CHANCE": 1, "_ARM_STEPS_PER_POINT": 400, "_UNEVEN": 2}
    for name, value in eager.items():
        monkeypatch.setattr(territories, name, value)
    for seed in range(15, 27):
        assert tiny_rules.faults(seed, tiny_rules.connected_instance) == []
    assert max(ends) >= 0
