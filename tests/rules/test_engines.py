"""Answers under rules, against brute force, a second solver and plain recounting."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import tiny_rules
from oracles import great_circle_km
from scipy.optimize import linear_sum_assignment, linprog

import cbopt
from cbopt import Capacity, InputError, Pinned, Reach


@pytest.mark.parametrize("seed", range(60))
def test_tiny_instances_with_mixed_rules(seed):
    assert tiny_rules.faults(seed) == []


@pytest.mark.parametrize("seed", [seed for seed in range(45) if seed % 3 < 2])
def test_the_formulations_have_the_same_optima(seed):
    posed = tiny_rules.instance(seed)
    if posed.problem == "assign":
        model = cbopt.formulations.makespan(posed.data, rules=posed.rules)
    else:
        model = cbopt.formulations.facility_location(posed.data, posed.k, rules=posed.rules)
    solution, best = model.solve(), tiny_rules.optimum(posed._replace(options={}))
    assert solution.objective == pytest.approx(best) or best == solution.bound == np.inf


def agents(rng, jobs, machines, room=1.0):
    """Generated: the cheaper a pair, the more it uses."""
    uses = rng.integers(1, 100, (jobs, machines)).astype(float)
    costs = 111 - uses + rng.integers(-10, 10, uses.shape)
    return costs, uses, room * 0.8 * uses.sum(axis=0) // machines


def test_the_bound_of_assign_reaches_the_lp_under_capacities(rng):
    costs, uses, limits = agents(rng, 60, 4)
    rows = [np.hstack([np.diag(row) for row in table]) for table in (costs, uses)]
    lp = linprog(
        np.eye(241)[-1],
        np.column_stack([np.vstack(rows), [-1] * 4 + [0] * 4]),
        [0] * 4 + list(limits),
        np.column_stack([np.kron(np.eye(60), np.ones(4)), np.zeros(60)]),
        np.ones(60),
    ).fun
    result = cbopt.assign(costs, rules=Capacity(uses, at_most=limits))
    assert cbopt.assign(costs).objective < lp <= cbopt.verify(result, costs).rechecked_bound
    assert result.objective < 1.05 * lp
    assert np.all(np.bincount(result.labels, uses[range(60), result.labels]) <= limits)


def test_tolls_prove_infeasibility_that_counting_misses():
    costs = np.where(np.arange(40)[:, None] < [40, 40, 5], 1.0, np.inf)
    result = cbopt.assign(costs, rules=Capacity(at_most=17))
    assert (result.status, result.certificate.kind) == ("infeasible", "tolls")
    assert cbopt.verify(result, costs, strict=True).proved


def test_without_a_proof_the_nearest_miss_is_reported(rng):
    # Each machine must take an odd sum of even demands, and the one odd demand helps only one.
    demand = np.append(2 * rng.integers(5, 20, 59), 1).astype(float)
    limits = np.array([2 * (demand.sum() // 6) + 1] * 2)
    rule = Capacity(demand, at_most=[*limits, demand.sum() - limits.sum()])
    result = cbopt.assign(rng.random((60, 3)), rules=rule)
    assert (result.status, result.objective, len(result.labels)) == ("no_solution", np.inf, 0)
    assert "Capacity is missed by 1: machine" in result.reason


def test_many_jobs_meet_exact_sizes_and_their_bound(rng):
    costs = rng.random((30_000, 6)) * np.arange(1, 7)
    result = cbopt.assign(costs, rules=Capacity(within=0))
    assert result.sizes.tolist() == [5000] * 6
    assert result.gap < 0.01
    assert cbopt.verify(result, costs, strict=True).ok


def test_one_job_each_is_the_bottleneck_assignment(rng):
    costs = rng.random((25, 25))
    best = min(t for t in costs.ravel() if not (costs > t)[linear_sum_assignment(costs > t)].any())
    assert cbopt.assign(costs, rules=Capacity(at_most=1), method="milp").objective == best


def test_capacities_lift_the_bound_of_locate(blobs):
    costs = cbopt.cost_matrix(blobs[::5])
    free, ruled = cbopt.locate(costs, 4), cbopt.locate(costs, 4, rules=Capacity(within=0))
    assert ruled.sizes.tolist() == [30] * 4
    assert ruled.lower_bound > 1.02 * free.certificate.bound
    assert cbopt.verify(ruled, costs, strict=True).ok


def test_capacities_lift_the_bound_of_cluster():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(0, 1, (170, 2)), rng.normal(12, 1, (30, 2))])
    ruled = cbopt.cluster(points, 2, rules=Capacity(within=0), certify=True)
    assert cbopt.verify(ruled, points, strict=True).ok
    assert ruled.lower_bound > 5 * cbopt.cluster(points, 2, certify=True).lower_bound
    assert ruled.certificate.bound <= ruled.loads.mean()


@pytest.mark.parametrize("problem", ["cluster", "locate"])
def test_many_small_groups_with_lumpy_demands(problem, rng):
    points, demand = rng.random((400, 2)), np.minimum(rng.exponential(30, 400), 150).round()
    data = points if problem == "cluster" else cbopt.cost_matrix(points)
    rules = [Capacity(demand, at_most=demand.sum() / 80 / 0.85), Pinned({70: 70})]
    result = getattr(cbopt, problem)(data, 80, rules=rules)
    assert cbopt.verify(result, data, rules=rules).ok
    assert result.objective < 2 * result.loads.mean()


def test_only_sites_with_room_open(rng):
    costs, limits = cbopt.cost_matrix(rng.random((80, 2))), np.where(np.arange(80) < 6, 21, 5)
    result = cbopt.locate(costs, 4, rules=Capacity(at_most=limits))
    assert result.sites.max() < 6
    assert result.sizes.max() <= 21


@pytest.mark.parametrize("problem", ["cluster", "locate", "assign"])
def test_one_answer_per_seed_on_any_number_of_threads(problem, blobs):
    points, k = blobs[::4], () if problem == "assign" else (5,)
    data = {"cluster": points, "locate": cbopt.cost_matrix(points)}
    data["assign"] = data["locate"][:, :5]
    one, three = (
        getattr(cbopt, problem)(data[problem], *k, rules=Capacity(within=0.1), threads=threads)
        for threads in (1, 3)
    )
    assert one.labels.tolist() == three.labels.tolist()
    assert one.lower_bound == three.lower_bound


def test_slack_rules_cost_nothing(blobs):
    ruled = cbopt.cluster(blobs, 4, rules=[Capacity(at_most=500), Reach(50), Pinned({0: 3})])
    assert ruled.objective == pytest.approx(cbopt.cluster(blobs, 4).objective)
    assert ruled.labels[0] == 3


def test_all_rules_at_once_on_the_globe(rng):
    places = rng.uniform([40, 170], [50, 190], (400, 2))
    people, visits = rng.lognormal(3, 1, 400), rng.uniform(0, 3000, 400)
    rules = [Capacity(people, within=0.03), Capacity(at_least=55), Reach(520), Pinned({0: 5, 1: 2})]
    arguments = {"p": 1, "metric": "haversine", "weights": people, "service": visits}
    result = cbopt.cluster(places, 6, rules=rules, **arguments)
    labels, km = result.labels, great_circle_km(places, result.centers[result.labels])
    assert km.max() <= 520
    assert abs(np.bincount(labels, people) / people.sum() * 6 - 1).max() <= 0.03
    assert (np.bincount(labels).min() >= 55, *labels[:2]) == (True, 5, 2)
    assert result.loads == pytest.approx(np.bincount(labels, people * km + visits))
    assert cbopt.verify(result, places, rules=rules, weights=people, service=visits).ok


def test_a_light_outlier_gets_a_centre_within_reach(blobs):
    points, weights = np.vstack([blobs, [[30, 30]]]), np.append(np.ones(600), 1e-3)
    assert cbopt.cluster(points, 5, weights=weights).sizes.min() > 1
    result = cbopt.cluster(points, 5, weights=weights, rules=Reach(7))
    assert result.sizes[result.labels[-1]] == 1


def test_a_centre_is_not_moved_to_bring_a_point_within_reach():
    assert cbopt.cluster([0, 0, 0, 4], 1, rules=Reach(3)).centers[0, 0] == pytest.approx(1)
    result = cbopt.cluster([0, 0, 0, 4], 1, rules=Reach(2.5))
    assert result.status == "infeasible"


def test_of_many_medians_one_within_reach_is_taken():
    result = cbopt.cluster([0, 1, 9, 16], 1, p=1, method="exact", rules=Reach(8.001))
    assert (result.status, result.objective) == ("optimal", pytest.approx(24))


def test_service_is_balanced_and_bounded(blobs, rng):
    service = 20 * rng.random(600)
    result = cbopt.cluster(blobs, 3, service=service, certify=True)
    blind = cbopt.cluster(blobs, 3)
    assert result.objective < 0.9 * (blind.loads + np.bincount(blind.labels, service)).max()
    assert service.sum() / 3 < cbopt.verify(result, blobs, strict=True).rechecked_bound


def test_a_start_that_meets_the_rules_is_not_lost(blobs):
    first = cbopt.cluster(blobs, 6, rules=Capacity(within=0), seed=3)
    again = cbopt.cluster(blobs, 6, rules=Capacity(within=0), init=first.labels)
    assert again.objective <= first.objective * (1 + 1e-9)


@pytest.mark.parametrize("repeats", [1, 2000])
def test_equal_sizes_beyond_the_sample(repeats, rng):
    count = 80_000 // repeats
    points = np.repeat(
        rng.normal(size=(count, 2)) + 9 * rng.integers(0, 2, (count, 1)) * [1, 0], repeats, 0
    )
    result = cbopt.cluster(points, 5, rules=[Capacity(within=0), Pinned({7: 4, 79_999: 0})])
    assert result.sizes.tolist() == [16_000] * 5
    assert result.labels[[7, -1]].tolist() == [4, 0]
    assert cbopt.verify(result, points).ok


def test_capacities_and_service_in_parts(rng):
    frame = pd.DataFrame(rng.uniform([5, 45], [15, 55], (40_000, 2)), columns=["lon", "lat"])
    frame = frame.assign(parcels=rng.poisson(frame["lon"]), minutes=1e4 * rng.random(40_000))
    rules = [Capacity("parcels", within=0.01), Capacity(at_most=12_000)]
    lazy = dd.from_pandas(frame, npartitions=3)
    result = cbopt.cluster(lazy, 4, metric="haversine", rules=rules, service="minutes")
    used = frame.groupby(result.labels.compute())["parcels"].sum()
    assert abs(used / used.mean() - 1).max() <= 0.01
    assert result.to_frame()["parcels"].tolist() == used.tolist()
    places, rules[0] = frame[["lon", "lat"]], Capacity(frame["parcels"], within=0.01)
    assert cbopt.verify(result, places, rules=rules, service=frame["minutes"]).ok
    assert "give the column itself" in repr(cbopt.verify(result, places))


def test_an_array_in_parts(blobs):
    lazy, demand = da.from_array(blobs, chunks=(250, 2)), np.arange(600) % 7
    result = cbopt.cluster(lazy, 3, rules=Capacity(demand, at_most=600))
    assert np.bincount(result.labels.compute(), demand).max() <= 600
    assert "hold 1,500" in cbopt.cluster(lazy, 3, rules=Capacity(demand, at_most=500)).reason
    for rule in (Reach(5), Pinned({0: 1})):
        with pytest.raises(InputError, match=f"cannot honour {type(rule).__name__}"):
            cbopt.cluster(lazy, 3, rules=rule)
