"""A rule costs only where it binds, and tiny instances end optimal under `auto`."""

import math

import numpy as np
import pytest
import tiny_rules

import cbopt
from cbopt import Capacity, Connected, Reach


def shuffled(posed, order):
    """The same instance, whose row j is row order[j] of the given one."""
    places = np.argsort(order)
    options = {
        k: it[order] if k in ("weights", "service") else it for k, it in posed.options.items()
    }
    capacities = [
        each | {"demand": None if each["demand"] is None else each["demand"][order]}
        for each in posed.capacities
    ]
    return posed._replace(
        data=posed.data[order],
        options=options,
        capacities=capacities,
        distances=None if posed.distances is None else posed.distances[order],
        pins={int(places[row]): column for row, column in posed.pins.items()},
        pairs=None if posed.pairs is None else places[posed.pairs],
    )


@pytest.mark.parametrize("posing", [tiny_rules.instance, tiny_rules.connected_instance])
@pytest.mark.parametrize("seed", range(100, 124))
def test_no_idle_rule_and_no_order_of_the_rows_changes_a_tiny_optimum(posing, seed):
    posed = posing(seed)
    count, best = len(posed.data), tiny_rules.optimum(posed)
    idle = posed._replace(
        capacities=[*posed.capacities, {"demand": None, "at_most": count}],
        reach=min(posed.reach, 1e30),
        pairs=np.argwhere(np.tri(count, k=-1)) if posed.pairs is None else posed.pairs,
    )
    for each in (posed, idle, shuffled(posed, np.random.default_rng(seed).permutation(count))):
        result = each.solve()
        assert result.status == ("optimal" if best < math.inf else "infeasible")
        assert result.objective == pytest.approx(best, rel=1e-5, abs=1e-20)
        assert cbopt.verify(result, each.data).ok


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("problem", ["assign", "locate", "cluster"])
def test_an_answer_that_obeys_the_rules_stands_with_its_proof(problem, method, rng):
    points = rng.integers(0, 100, (15, 2))
    data, k = {
        "assign": (rng.integers(1, 100, (60, 5)), ()),
        "locate": (rng.integers(1, 100, (24, 8)), (3,)),
        "cluster": (points, (3,)),
    }[problem]
    free = getattr(cbopt, problem)(data, *k, method=method)
    rules = [Capacity(at_most=free.sizes.max() + 1), Connected(np.ones((len(data),) * 2))]
    result = getattr(cbopt, problem)(data, *k, method=method, rules=rules)
    assert (result.status, result.objective) == ("optimal", free.objective)
    assert result.certificate.search == free.certificate.search
    assert result.usage[0].used.tolist() == result.sizes.tolist()
    assert cbopt.verify(result, data, rules=rules, strict=True).proved


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("rule", [Capacity(at_most=[9, 10, 11]), cbopt.Pinned({4: 2})])
def test_a_proof_covers_clusters_that_an_idle_rule_tells_apart(rule, method, rng):
    points = rng.integers(0, 100, (9, 2))
    result = cbopt.cluster(points, 3, method=method, rules=rule)
    assert result.objective == pytest.approx(cbopt.cluster(points, 3).objective)
    assert cbopt.verify(result, points, strict=True).proved


def test_a_narrow_limit_that_the_free_answer_meets_costs_nothing():
    points = np.random.default_rng(1).random((1000, 2))
    free = cbopt.cluster(points, 10)
    assert free.sizes.max() < 115
    result = cbopt.cluster(points, 10, rules=Capacity(at_most=free.sizes.max()))
    assert result.labels.tolist() == free.labels.tolist()


@pytest.mark.parametrize("p", [1.02, 1.1, 1.2, 1.4])
def test_a_centre_beside_a_heavy_point_counts_as_the_best(p, rng):
    points, weights = rng.random((200, 2)) * 100, rng.lognormal(8, 2.5, 200)
    free = cbopt.cluster(points, 25, p=p, weights=weights)
    result = cbopt.cluster(points, 25, p=p, weights=weights, rules=Reach(1000))
    assert result.labels.tolist() == free.labels.tolist()
    assert cbopt.verify(result, points).ok


def test_a_bound_without_the_rules_is_kept_where_they_just_bind(rng):
    costs = rng.integers(1, 100, (40, 4))
    free = cbopt.assign(costs)
    result = cbopt.assign(costs, rules=Capacity(at_most=free.sizes.max() - 1))
    assert result.sizes.max() < free.sizes.max()
    assert free.objective <= result.lower_bound <= result.objective
    assert cbopt.verify(result, costs, strict=True).ok
