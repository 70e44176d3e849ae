"""How rules are read: their arguments, their labels, and the reasons that counting gives."""

import numpy as np
import pandas as pd
import pytest

import cbopt
from cbopt import Capacity, InputError, Pinned, Reach

COSTS = pd.DataFrame(
    [[1, 5, 9], [2, 4, 7], [1, 6, 3], [3, 2, 8], [1, 7, 4]],
    index=list("abcde"),
    columns=["X", "Y", "Z"],
    dtype=float,
)
TONNES = pd.Series([5.0, 1, 4, 2, 3], COSTS.index, name="tonnes")
LINE = np.array([0.0, 1, 2, 10, 11, 30])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Capacity([1, 2], at_most=3), "one number per row"),
        (Capacity(7, at_most=3), "A limit goes by name"),
        (Capacity([1, 2, -3, 4, 5], at_most=9), "row 2 has -3"),
        (Capacity([1, 2, np.nan, 4, 5], at_most=9), "row 2 has nan"),
        (Capacity("tonnes", at_most=9), "give the column itself"),
        (Capacity(at_most=[1, 2]), r"one per machine \(3\)"),
        (Capacity(at_most=-1), "0 or more"),
        (Capacity(at_least=np.inf), "finite"),
        (Capacity(at_least=3, at_most=2), "above its at_most"),
        (Capacity(COSTS, within=0.1), "no one mean"),
        (Capacity(within="5%"), "within must be a finite number"),
        (Capacity(TONNES.rename({"a": "q"}), at_most=9), "lacks the label 'a'"),
        (Capacity(at_most=pd.Series({"X": 2, "Y": 2, "W": 2})), "lacks the label 'Z'"),
        (Reach(-1), "limit must be"),
        (Reach(3, np.ones((5, 2))), "the costs' shape"),
        (Reach(3, -COSTS), "0 or more"),
        (Pinned({"q": "X"}), "'q' is not among the labels"),
        (Pinned({"a": "W"}), "'W' is not among the labels"),
        (Pinned({"a": 3}), "from 0 to 2"),
        (Pinned({"a": 0, 0: 1}), "twice"),
        (Pinned([0, 1, 2, 0, 1]), "takes {point: group}"),
        ([Pinned({"a": "X"}), Pinned({"a": "Y"})], "pin job 'a' differently"),
        ({"at_most": 3}, "list of rules"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(rule, message):
    with pytest.raises(InputError, match=message):
        cbopt.assign(COSTS, rules=rule)


def test_a_capacity_needs_a_limit():
    with pytest.raises(InputError, match="needs a limit"):
        Capacity(TONNES)


def test_labels_decide_the_pairing():
    limits, far = pd.Series({"X": 5, "Y": 7, "Z": 4}), (COSTS > 8) * 9.0
    plain = [Capacity(TONNES.to_numpy(), at_most=limits.to_numpy()), Pinned({1: 1})]
    shuffled = [Capacity(TONNES[::-1], at_most=limits[::-1]), Pinned({"b": "Y"})]
    one = cbopt.assign(COSTS.to_numpy(), rules=[*plain, Reach(1, far.to_numpy())])
    other = cbopt.assign(COSTS, rules=[*shuffled, Reach(1, far.iloc[::-1, ::-1])])
    assert one.status == "optimal"
    assert one.labels.tolist() == other.labels.tolist()
    frame = other.to_frame().set_index("site")
    assert frame["tonnes_at_most"].to_dict() == limits.to_dict()
    assert (
        frame["tonnes"].to_dict() == TONNES.groupby(other.to_frame("point")["site"]).sum().to_dict()
    )


def test_whole_labels_are_never_taken_for_positions():
    costs = COSTS.set_axis([4, 3, 2, 1, 0]).set_axis([2, 0, 1], axis=1)
    result = cbopt.assign(costs, rules=Pinned(pd.Series({4: 1, 3: np.nan})))
    assert result.labels[0] == 2
    assert cbopt.assign(costs, rules=result.rules).labels[0] == 2
    assert cbopt.verify(result, costs.sort_index(), rules=Pinned({4: 1})).ok


def test_a_result_keeps_its_own_copy_of_a_demand():
    demand = TONNES.to_numpy(copy=True)
    result = cbopt.assign(COSTS, rules=Capacity(demand, at_most=6))
    demand *= 100
    assert cbopt.verify(result, COSTS).ok


def test_rounding_in_a_sum_breaks_no_limit():
    assert cbopt.assign([[1], [1]], rules=Capacity([0.1, 0.2], at_most=0.3)).status == "optimal"
    assert (
        cbopt.assign([[1], [1]], rules=Capacity([0.1, 0.2], at_most=0.2999)).status == "infeasible"
    )


@pytest.mark.parametrize(
    ("data", "k", "rules", "reason"),
    [
        (COSTS, 2, Capacity(TONNES * 608, at_most=4200), "tonnes totals 9,120, and 2 sites hold"),
        (COSTS, 3, Capacity(at_least=2), "there are 5 clients, and 3 sites need 6"),
        (COSTS, 2, Capacity(within=0), "there are 5 clients, and 2 sites hold 4"),
        (COSTS, 3, Capacity(TONNES**2, at_most=24), "client 'a' has tonnes 25 alone"),
        (COSTS, 2, Reach(1.5), "client 'b' is 2 from its nearest site, and the reach is 1.5"),
        (COSTS, 1, Pinned({"a": "X", "b": "Y"}), "the pins need 2 sites, and k is 1"),
        (COSTS, 2, [Pinned({"a": "Z"}), Reach(8)], "pinned to site 'Z', which is out of reach"),
        (
            COSTS,
            3,
            [Pinned({"a": "X", "c": "X"}), Capacity(TONNES, at_most=8)],
            "the pins give site 'X' tonnes 9, and it holds 8",
        ),
        (LINE, 2, Reach(4), "3 points, such as point 5 and point 4, all lie more than twice"),
        (LINE, 3, [Reach(4), Pinned({0: 1, 4: 1})], "are pinned together"),
    ],
)
def test_counting_proves_infeasibility_in_the_callers_terms(data, k, rules, reason):
    result = (cbopt.locate if data is COSTS else cbopt.cluster)(data, k, rules=rules)
    assert result.status == "infeasible"
    assert reason in result.reason
    assert reason in repr(result)
    assert cbopt.verify(result, data, strict=True).proved


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rule: cbopt.assign(COSTS, method="lp", rules=rule), "'lp' cannot honour Capacity"),
        (lambda rule: cbopt.assign(COSTS, method="scheme", rules=rule), "cannot honour Capacity"),
        (lambda rule: cbopt.cluster(LINE, 2, method="sampling", rules=rule), "honour Capacity"),
        (lambda _: cbopt.cluster(LINE, 2, method="sampling", service=1), "cannot honour service"),
        (lambda _: cbopt.cluster(LINE, 2, rules=Reach(9, np.ones((6, 2)))), "takes no distances"),
        (lambda rule: cbopt.compare([cbopt.Model()], rules=rule), "cannot honour Capacity"),
    ],
)
def test_what_cannot_honour_a_rule_names_it(call, message):
    with pytest.raises(InputError, match=message):
        call(Capacity(at_most=4))


@pytest.mark.parametrize("method", ["lp", "scheme"])
def test_rules_that_only_forbid_pairs_suit_every_method(method):
    result = cbopt.assign(COSTS, method=method, rules=[Pinned({"a": "Y"}), Reach(5)])
    assert result.labels[0] == 1
    assert COSTS.to_numpy()[range(5), result.labels].max() <= 5


def test_service_is_added_unweighted():
    costs = cbopt.cost_matrix([0, 3], [1], p=2, weights=[2, 5], service=[10, 20])
    assert costs.tolist() == [[12], [40]]
    with pytest.raises(InputError, match="service must be finite and 0 or more"):
        cbopt.cluster(LINE, 2, service=-LINE)
