"""A plan that is set beside a result names each rule that it breaks."""

import numpy as np

import cbopt
from cbopt.api import plans

SHOPS = "shop,x,y,zone\na,0,0,west\nb,2,0,east\nc,10,0,east\nd,12,0,east\n"


def test_a_command_names_each_broken_rule_and_the_group_by_its_own_name(cli, tmp_path):
    (tmp_path / "shops.csv").write_text(SHOPS)
    rules = ["--at-most", 2, "--reach", 4]
    shown = cli("cluster", "shops.csv", "-k", 2, "--current", "zone", *rules).stdout
    assert "but it breaks Capacity and Reach)" in shown
    assert "Capacity is missed by 1: cluster 'east' has size 3, and may have at most 2." in shown
    assert "Reach is missed by 2: cluster 'east' has reach 6, and may have at most 4." in shown


def test_a_plan_at_sites_names_only_the_rules_that_it_breaks():
    costs = np.array([[1.0, 5], [1, 2], [4, 1]])
    result = cbopt.assign(costs, rules=[cbopt.Capacity(at_most=2), cbopt.Reach(9)])
    plan = plans.current_plan_at_sites(result, costs, np.array([1, 1, 1]), ["north", "south"])
    assert plan.fault == "breaks Capacity"
    assert plan.violations == (
        "Capacity is missed by 1: machine 'south' has size 3, and may have at most 2",
    )
    kept = plans.current_plan_at_sites(result, costs, np.array([0, 1, 1]), ["north", "south"])
    assert (kept.fault, kept.violations) == ("", ())


def test_k_means_is_told_of_the_group_that_its_bars_show(rng):
    for seed in range(4):
        sizes = rng.permutation([9, 3, 3])
        points = np.repeat([[0, 0], [9, 0], [0, 9]], sizes, axis=0) + rng.random((15, 2))
        result = cbopt.cluster(points, 3, rules=cbopt.Capacity(at_most=7), seed=seed)
        plan = plans.kmeans_plan(result, points)
        assert f"cluster {np.argmax(plan.usage[0].used)} has size 9" in plan.violations[0]
