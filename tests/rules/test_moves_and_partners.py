"""`Moves`, `Together` and `Apart`, on instances that are too large for brute force."""

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

import cbopt
from cbopt import Apart, Capacity, Connected, InputError, Moves, Pinned, Together


@pytest.fixture
def stores(rng):
    """Generated stores, and a plan for today that is far from level."""
    points = rng.exponential(size=(360, 2))
    return points, KMeans(5, n_init=1, random_state=0).fit_predict(points)


def solved(call, points, centers, rules, **options):
    """The result, and each point's column. The first five columns are `centers`."""
    if call == "cluster":
        data, result = points, cbopt.cluster(points, 5, rules=rules, **options)
    elif call == "assign":
        result = cbopt.assign(data := cbopt.cost_matrix(points, centers), rules=rules, **options)
    else:
        data = cbopt.cost_matrix(points, np.vstack([centers, points[:20]]))
        result = cbopt.locate(data, 5, rules=rules, **options)
    assert cbopt.verify(result, data, rules=rules).ok
    return result, result.labels if result.sites is None else result.sites[result.labels]


def means(points, labels):
    return pd.DataFrame(points).groupby(labels).mean().to_numpy()


@pytest.mark.parametrize("call", ["cluster", "assign", "locate"])
def test_each_further_move_gains(call, stores):
    points, today = stores
    loads = []
    for most in (0, 5, 30):
        result, columns = solved(call, points, means(*stores), [Moves(today, most)])
        assert result.moves == (columns != today).sum() <= most
        loads.append(result.objective)
    assert loads[0] > loads[1] > loads[2]


def test_the_limit_on_moves_raises_the_bound_of_assign(stores):
    costs = cbopt.cost_matrix(stores[0], means(*stores))
    result = cbopt.assign(costs, rules=Moves(stores[1], 10))
    optimum = cbopt.formulations.makespan(costs, rules=result.rules).solve().objective
    assert cbopt.assign(costs).objective < result.lower_bound <= optimum
    assert result.objective <= 1.005 * optimum


def test_groups_keep_their_names_and_pins_take_them(stores):
    points, today = stores
    names = np.array(["north", "east", "south", "west", "city"], object)[today]
    names[:10] = None
    result = cbopt.cluster(points, 5, rules=[Moves(names, 20), Pinned({0: "west"})])
    frame = result.to_frame("point")
    assert result.names == ("city", "east", "north", "south", "west")
    assert frame["name"][0] == "west"
    assert (frame["name"] != frame["current"])[10:].sum() == result.moves <= 20


def test_without_a_limit_moves_only_names_the_groups(stores):
    points, today = stores
    free, named = cbopt.cluster(points, 5), cbopt.cluster(points, 5, rules=Moves(today))
    assert named.objective == pytest.approx(free.objective)
    assert named.moves == (named.labels != today).sum() <= (free.labels != today).sum()


def test_numbers_from_one_stay_the_labels_where_they_can(stores):
    result = cbopt.cluster(stores[0], 5, rules=Moves(stores[1] + 1, 0))
    assert result.names == (5, 1, 2, 3, 4)
    assert result.labels.tolist() == ((stores[1] + 1) % 5).tolist()


def test_a_group_more_takes_its_points_from_the_heaviest(stores):
    points, today = stores
    five, six = (cbopt.cluster(points, k, rules=Moves(today, 40)) for k in (5, 6))
    assert six.objective < 0.95 * five.objective
    assert six.moves == (six.labels != today).sum() <= 40


def test_with_a_group_fewer_the_search_chooses_which_closes():
    points = np.repeat([0, 1, 50, 100], [30, 40, 5, 6]) + np.linspace(0, 0.1, 81)
    today = np.repeat(list("abcd"), [30, 40, 5, 6])
    result = cbopt.cluster(points, 3, rules=Moves(today, 30))
    assert (sorted(result.names), result.moves) == (["b", "c", "d"], 30)
    result = cbopt.cluster(points, 3, rules=Moves(today, 4))
    assert (
        result.reason == "the groups that must close hold at least 5 points, and at most 4 may move"
    )


def test_a_limit_on_moves_that_forbidden_pairs_break_is_named():
    result = cbopt.assign([[np.inf, 1], [np.inf, 1]], rules=Moves([0, 0], at_most=1))
    assert result.reason == "the limit on moves cannot be met, even by splitting jobs"


def test_a_series_may_leave_out_new_points_and_name_a_closed_site():
    costs = pd.DataFrame([[1, 9], [9, 1], [1, 9]], list("xyz"), ["A", "B"])
    result = cbopt.assign(costs, rules=Moves(pd.Series({"z": "gone", "x": "B"}), 1))
    assert (result.to_frame("point")["site"].tolist(), result.moves) == (["B", "B", "A"], 1)
    assert "['gone']" in result.notes[0]


@pytest.mark.parametrize("call", ["cluster", "assign", "locate"])
@pytest.mark.parametrize(
    "more", [[], [Capacity(within=0.3)], [Connected]], ids=["", "capacity", "connected"]
)
def test_partners(call, more, stores, rng):
    points, _ = stores
    streets = KMeans(90, n_init=1, random_state=0).fit_predict(points)
    rivals = np.full(360, np.nan)
    rivals[np.unique(streets, return_index=True)[1][:12]] = np.arange(12) % 4
    more = [Connected(places=points) if rule is Connected else rule for rule in more]
    result, columns = solved(
        call, points, means(*stores), [Together(streets), Apart(rivals), *more]
    )
    assert pd.Series(columns).groupby(streets).nunique().max() == 1
    assert pd.Series(columns).groupby(rivals).nunique().min() == 3
    assert result.objective < 2 * solved(call, points, means(*stores), more)[0].objective


def test_partners_that_are_no_neighbours_are_joined_by_a_path(rng):
    points = rng.random((200, 2))
    ends = {int(points.sum(axis=1).argmin()): "both", int(points[:, 0].argmax()): "both"}
    result = cbopt.cluster(points, 4, rules=[Together(ends), Connected()])
    assert len(set(result.labels[list(ends)])) == 1
    assert cbopt.verify(result, points).ok


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ([Apart([7, 7, 7, None])], "3 points of 7 must be apart, in 2 clusters"),
        ([Apart([1, 1, 2, 2]), Together([1, 1, None, None])], "both together and apart"),
        ([Together([1, 1, 2, 2]), Pinned({0: 0, 1: 1})], "belong together, and are pinned apart"),
    ],
)
def test_counting_explains_why_there_is_no_solution(rules, reason):
    result = cbopt.cluster([0, 1, 5, 6], 2, rules=rules)
    assert result.status == "infeasible"
    assert reason in result.reason


def test_the_rules_survive_a_file(tmp_path):
    rules = [
        Moves(["b", "a", None, "a"], 1),
        Together([1.0, np.nan, 1.0, 2.5]),
        Apart({0: "x", 1: "x"}),
    ]
    cbopt.cluster([0, 1, 5, 6], 2, rules=rules).save(tmp_path / "result.json")
    result = cbopt.Result.load(tmp_path / "result.json")
    assert (result.names, result.to_frame("point")["current"].tolist()[:2]) == (
        ("a", "b"),
        ["b", "a"],
    )
    assert cbopt.verify(result, [0, 1, 5, 6], rules=rules).ok
    assert cbopt.cluster([0, 1, 5, 6], 2, rules=result.rules).objective == result.objective


@pytest.mark.parametrize(
    ("rules", "options", "message"),
    [
        (Moves([0, 1]), {}, r"Moves needs a label for each job \(3\), not 2"),
        (Moves("today"), {}, "give it the column itself"),
        (Moves(list("abc")), {}, "None of today's groups, such as 'a', is a machine"),
        (Moves([0, 1, 1], 0.5), {}, "at_most must be a whole number"),
        ([Moves([0, 1, 1]), Moves([1, 1, 1])], {}, "Moves is given twice"),
        (Together([[0, 1], [1, 2], [0, 2]]), {}, "one label per job"),
        (Together([0, 0, 1]), {"method": "lp"}, "method='lp' cannot honour Together"),
        (Moves([0, 0, 1], 1), {"method": "scheme"}, "method='scheme' cannot honour Moves"),
    ],
)
def test_bad_rules_are_named(rules, options, message):
    with pytest.raises(InputError, match=message):
        cbopt.assign(np.ones((3, 2)), rules=rules, **options)


def test_minus_one_is_a_label_and_says_so():
    with pytest.warns(UserWarning, match="reads -1 as a label"):
        result = cbopt.assign([[1, 9], [9, 1]], rules=Together([-1, -1]))
    assert result.objective == 10
