"""Second objectives, budgets, shares and every rule together, against brute force."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import tiny_plans

import cbopt
from cbopt.status import UNSETTLED

HAIR = Fraction(1, 10**30)


# In 279 the limit on moves cannot be met, and 294 has a model that a presolve calls infeasible.
@pytest.mark.parametrize("seed", [*range(36), 279, 294])
def test_no_claim_about_a_tiny_instance_is_false(seed):
    assert tiny_plans.faults(seed, ("auto", "exact", "milp")) == []


def mean_load(points):
    return sum((x - Fraction(sum(points), len(points))) ** 2 for x in points)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("problem", ["assign", "cluster"])
@pytest.mark.parametrize("then", ["total", "moves", "cut_edges"])
def test_ties_that_floats_cannot_see_are_settled_in_the_order_of_rank(problem, then, seed):
    rng, shares = np.random.default_rng(seed), [1, 1 + HAIR, 1]
    shape = (6, 3) if problem == "assign" else 6
    data = rng.integers(1, 5, shape).astype(object) + HAIR * rng.integers(0, 3, shape).astype(
        object
    )
    today = rng.integers(3, size=6).tolist()
    edges = list(itertools.combinations(range(6), 2))  # so that every group is in one piece

    def measured(labels):
        groups = [[j for j in range(6) if labels[j] == i] for i in range(3)]
        loads = [
            sum(data[rows, i]) if problem == "assign" else mean_load(list(data[rows]))
            for i, rows in enumerate(groups)
        ]
        found = {
            "total": sum(loads),
            "moves": sum(np.not_equal(labels, today)),
            "cut_edges": sum(labels[a] != labels[b] for a, b in edges),
        }
        return found[then], max(map(Fraction, loads, shares)), sum(loads)

    ranks = list(map(measured, itertools.product(range(3), repeat=6)))
    loads = sorted({load for _, load, _ in ranks})
    most = loads[len(loads) // 4]
    rules = [cbopt.Moves(today), *[cbopt.Connected(edges)] * (then == "cut_edges")]
    options = {"rules": rules, "shares": shares, "then": then, "max_load": most, "threads": 1}
    k = () if problem == "assign" else (3,)
    result = getattr(cbopt, problem)(data.tolist(), *k, method="exact", **options)
    assert result.details["then_is_least"]
    assert measured(result.labels.tolist()) == min(rank for rank in ranks if rank[1] <= most)
    assert cbopt.verify(result, data.tolist(), strict=True).ok


def test_only_a_search_that_ended_says_that_the_total_is_least(rng, monkeypatch):
    points = rng.random((18, 2))
    assert cbopt.cluster(points[:12], 3, slack=0.2).details["then_is_least"]
    assert not cbopt.cluster(points, 3, slack=0.2).details["then_is_least"]
    monkeypatch.setattr("cbopt.clustering.methods._LAST_EFFORT", 1e-6)
    result = cbopt.cluster(points, 3, slack=0.2, method="exact")
    assert (result.details["then_is_least"], result.notes) == (False, (UNSETTLED,))
