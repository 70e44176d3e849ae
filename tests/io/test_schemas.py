"""Absent pairs, limits by site, ids, and the flags that every table has."""

import json

import numpy as np
import pandas as pd
import pytest

from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import FURTHER_TABLES, ReadOptions

INF = np.inf


def pairs(header, clients, sites):
    """Without the pairs in which both have one number."""
    rows = [
        f"{a},{b},{10 * a + b}"
        for a in range(1, clients + 1)
        for b in range(1, sites + 1)
        if a != b
    ]
    return "\n".join([header, *rows])


def costs_in(save, text, **flags):
    matrix = read_costs(save(text), ReadOptions(**flags), may_be_points=False)[0]
    return pd.DataFrame(matrix.costs, matrix.clients, matrix.sites).sort_index(axis=1).to_numpy()


@pytest.mark.parametrize(
    ("text", "diagonal"),
    [
        (pairs("job,machine,time", 4, 2), INF),
        (pairs("task_id,worker_id,cost", 3, 3), INF),
        (pairs("from,to,km", 3, 3), 0),
        (pairs("origin_zone,destination_zone,minutes", 3, 3), 0),
        ("client,site,km\n1,2,4\n2,1,4\n1,3,5\n3,1,5\n2,3,6\n3,2,6\n", 0),
        ("client,site,km\nHull,York,4\nYork,Hull,5\nRye,York,6\nRye,Hull,7\n", None),
    ],
    ids=lambda it: str(it).partition("\n")[0],
)
def test_an_absent_pair_is_free_only_between_the_same_places(save, text, diagonal):
    costs = costs_in(save, text)
    assert set(costs.diagonal()) == {diagonal} if diagonal is not None else (costs == 0).sum() == 2


@pytest.mark.parametrize(
    "text",
    [
        pairs("OriginID,DestinationID,minutes", 4, 2),
        pairs("customer,depot,km", 3, 3),
        ",1,2,3\n1,,12,13\n2,21,,23\n3,31,32,\n",
        "job,A,B,C\nA,,12,13\nB,21,,23\nC,31,32,\n",
    ],
    ids=range(4),
)
def test_shared_numbers_are_no_evidence(save, text):
    with pytest.raises(InputError, match="--absent forbid"):
        costs_in(save, text)
    assert costs_in(save, text, absent="forbid")[0, 0] == INF


@pytest.mark.parametrize(
    "mark", ["2147483647", "4294967.295", "1e9", "99999", "1.7976931348623157e308"]
)
def test_a_number_that_marks_the_unreachable_is_flagged(save, mark):
    for text in (f"c,P,Q\na,4,{mark}\nb,7,90\n", f"from,to,km\na,P,4\na,Q,{mark}\nb,P,7\nb,Q,90\n"):
        assert costs_in(save, text, unreachable=float(mark)).tolist() == [[4, INF], [7, 90]]
        if float(mark) < 1e300:
            notes = read_costs("data.csv", ReadOptions(), may_be_points=False)[0].notes
            assert "if it marks what is unreachable" in notes[0]


def test_a_long_table_gives_each_site_its_limit(save):
    text = "client,site,km,goods,Room\na,P,1,5,20\na,Q,2,5,\nb,Q,3,6,8\nb,P,4,6,20\n"
    (rule,) = read_costs(save(text), ReadOptions(at_most=("goods=room",)))[0].rules
    assert (rule.demand.tolist(), rule.at_most.tolist()) == ([5, 6], [20, 8])
    with pytest.raises(InputError, match="one room for each site"):
        read_costs(save(text.replace("6,20", "6,21")), ReadOptions(at_most=("goods=room",)))


def test_a_caption_before_numbered_rows_is_no_site(save):
    text = ",,1,2\nZone,1,14.5,22\n,2,18,12.5\n,3,25,19\n"
    assert costs_in(save, text).tolist() == [[14.5, 22], [18, 12.5], [25, 19]]
    with pytest.raises(InputError, match="Column no of"):
        costs_in(save, "area,no,P,Q\nEast,1,14.5,22\nEast,2,18,12.5\nWest,3,25,19\n")


def test_current_groups_follow_the_rule_of_ids(save, cli):
    def said(command, *today, code=0):
        rows = [
            f"{at + 1},{x},0,{it}" for at, (x, it) in enumerate(zip((0, 2, 9), today, strict=True))
        ]
        path = save("\n".join(["id,x,y,today", *rows]))
        return " ".join(cli(command, path, "-k", 2, "--current", "today", code=code).output.split())

    assert "Current plan 2 (1.00 x ours)" in said("cluster", "Quay", "QUAY", "Hill")
    assert "Current plan 2 (1.00 x ours)" in said("locate", "2.0", "02", "3")
    assert "'n/a' counts as an empty cell" in said("cluster", "Quay", "n/a", "Hill")


def test_the_column_that_today_goes_by_names_the_sites(save):
    text = "name,number,x,y,today\nA,12,0,0,17\nB,17,1,0,17\nC,31,5,5,31\n"
    assert read_costs(save(text), ReadOptions(current="today"))[0].sites == ["12", "17", "31"]


def test_every_table_has_the_flags_for_reading_a_file(save, cli):
    """Each has two lines that only a flag gets past, and a delimiter that none would guess."""
    texts = {
        "": "name,x,y\na,0,0\nb,10,0\n",
        "sites-": "name,x,y\nP,0,0\n",
        "nodes-": "id,x,y\nm,0,0\nn,10,0\n",
        "network-": "from,to,km\nm,n,7\n",
        "neighbours-": "a,b\n",
    }
    arguments = ["locate", "-k", 1, "--json"]
    for prefix, text in texts.items():
        path = save('1!2!"\n1!2!3!4\n' + text.replace(",", "!"), f"{prefix}table")
        arguments += [f"--{prefix[:-1]}"] * bool(prefix) + [path]
        arguments += [f"--{prefix}delimiter", "!", f"--{prefix}skip-rows", 2]
    stored = cli(*arguments, "-o", "result.json").stdout
    assert json.loads(stored)["objective"] == 7
    assert len(json.loads(stored)["details"]["reading"]) == 2 * (1 + len(FURTHER_TABLES)) + 3
    cli("verify", "result.json", "table", "--sites", "sites-table")


def test_explain_gives_the_evidence_for_each_decision(save, cli):
    save("from,to,km,note\nA,B,4,x\nA,C,5,y\nB,C,6,z\n")
    said = " ".join(cli("locate", "data.csv", "-k", 1, "--explain").stderr.split())
    assert "data.csv, costs: km (it alone is named as a cost)." in said
    assert "data.csv, absent costs: mirror (clients and sites have the same names)." in said
