"""Roads with directions, as lines, and from a routing service. All of them are generated."""

import json

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import cbopt
from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions

# From, to, the time there and the time back.
STREETS = [(1, 2, 5, 9), (2, 3, 4, None), (3, 4, 7, 3), (4, 1, 6, None), (2, 4, None, 8)]
ARCS = [(a, b, t) for a, b, t, _ in STREETS if t] + [(b, a, t) for a, b, _, t in STREETS if t]
EVEN = [(a, b, there or back) for a, b, there, back in STREETS if there]
EVEN += [(b, a, there or back) for a, b, there, back in STREETS if back]


def paths(arcs, nodes=(1, 2, 3, 4)):
    """From each column's node to each row's."""
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(arcs)
    return nx.floyd_warshall_numpy(graph, nodes).T


def rows(header, form):
    return "\n".join([header, *(",".join(map(str, form(*street))) for street in STREETS)])


def lettered(name, along, against, both):
    def form(a, b, there, back):
        return a, b, there or back, both if there and back else along if there else against

    return rows(f"from,to,time,{name}", form)


def listed_twice():
    two_way = {(a, b) for a, b, _ in ARCS} & {(b, a) for a, b, _ in ARCS}
    return pd.DataFrame(
        [(a, b, (a, b) not in two_way, t) for a, b, t in ARCS], columns=["u", "v", "oneway", "time"]
    )


def by_road(save, edges, stops="node\n1\n2\n3\n4\n", **flags):
    return read_costs(save(stops), ReadOptions(network=save(edges, "edges.csv"), **flags))[0]


@pytest.mark.parametrize(
    ("edges", "flags", "arcs"),
    [
        (rows("source,target,cost,reverse_cost", lambda *it: [n or -1 for n in it]), {}, ARCS),
        (
            rows("a,b,FT_Minutes,TF_Minutes", lambda *it: [n or "" for n in it]),
            {"absent": "forbid"},
            ARCS,
        ),
        (
            rows("a,b,p,q", lambda *it: [n or 999 for n in it]),
            {"length": "p", "reverse_length": "q", "unreachable": 999},
            ARCS,
        ),
        (
            rows("a,b,km,cost,reverse_cost", lambda a, b, t, r: (a, b, t or r, t or -1, r or -1)),
            {"length": "km"},
            EVEN,
        ),
        (
            rows("a,b,km,cost,reverse_cost", lambda a, b, t, r: (a, b, t or r, t or 1e6, r or 1e6)),
            {"length": "km"},
            EVEN,
        ),
        *(
            (rows(f"a,b,{names}", lambda *it: [n or -1 for n in it]), {"length": "3"}, ARCS)
            for names in ("cost,reverse_co", "cost,rcost", "COST,REVERSECOST", "Forward,Backward")
        ),
        (listed_twice().to_csv(index=False), {}, ARCS),
        (lettered("oneway", *"FTB"), {}, EVEN),
        (lettered("DIR_TRAVEL", *"FTB"), {}, EVEN),
        (lettered("Oneway", "FT", "TF", ""), {}, EVEN),
        (lettered("direction", "Forward", "Backward", "Both"), {}, EVEN),
        (lettered("Dir", 1.0, -1.0, 0.0), {"one_way": "Dir"}, EVEN),
    ],
    ids=lambda it: it.partition("\n")[0] if isinstance(it, str) else "",
)
def test_each_way_has_its_own_cost(save, edges, flags, arcs):
    assert np.array_equal(by_road(save, edges, **flags).costs, paths(arcs))


def test_a_network_of_streets_listed_twice_keeps_both_lengths():
    edges = listed_twice()
    roads = cbopt.Network(edges.u, edges.v, edges.time, directed=edges.oneway)
    assert np.array_equal(cbopt.cost_matrix([1, 2, 3, 4], metric=roads), paths(ARCS))
    assert roads.arcs.indices.dtype == roads.arcs.indptr.dtype == np.int32


def test_a_column_of_two_way_roads_means_the_opposite(save):
    edges = "a,b,km,two_way\n1,2,5,yes\n2,3,4,no\n3,4,1,yes\n4,1,2,no\n"
    arcs = [(1, 2, 5), (2, 1, 5), (2, 3, 4), (3, 4, 1), (4, 3, 1), (4, 1, 2)]
    assert np.array_equal(by_road(save, edges).costs, paths(arcs))


@pytest.mark.parametrize(
    ("edges", "flags", "message"),
    [
        ("a,b,km,oneway\n1,2,5,T\n2,3,4,F\n3,4,1,F\n", {}, "true and false, or the two directions"),
        ("a,b,km,reverse_km\n1,2,5,\n2,3,4,4\n3,4,1,1\n", {}, "row 2.*--absent forbid"),
        ("a,b,km,reverse_km\n1,2,5,-1\n2,3,4,4\n3,4,1,1\n", {"one_way": "none"}, "disagrees"),
        ("a,b,km,back\n1,2,5,6\n2,3,4,4\n3,4,1,1\n", {}, "back of edges.*--reverse-length"),
        ("a,b,km\n1,2,5\n2,N/A,4\nN/A,4,1\n", {}, "row 3, column 'b' has 'N/A'"),
        ("a,b,km\n1,2,5\n2,3,-1\n3,4,1\n", {}, "--unreachable -1"),
        ("a,b,km,oneway\n1,2,5,FT\n2,3,4,N\n3,4,1,B\n", {"crossings": "join"}, "does not apply"),
    ],
)
def test_doubtful_roads_are_asked_about(save, edges, flags, message):
    with pytest.raises(InputError, match=message):
        by_road(save, edges, **flags)


def test_ids_follow_one_rule_in_edges_and_in_rows(save):
    edges = "a,b,km\n1e+05,2.0,5\n2,Old Mill,4\nold  mill,007,1\n"
    matrix = by_road(save, edges, "node\n100000\n2\nOLD MILL\n7\n")
    assert matrix.costs[:, 0].tolist() == [0, 5, 9, 10]
    assert "'Old Mill' and 'old  mill' differ only in case" in " ".join(matrix.notes)
    two = by_road(save, "a,b,km\nx,X,5\nX,y,4\n", "node\nx\nX\ny\n")
    assert two.costs[:, 0].tolist() == [0, 5, 9]


def test_a_number_that_marks_no_road_is_flagged(save):
    edges = "a,b,km\n1,2,5\n2,3,99999\n3,4,1\n"
    assert "--unreachable 99999." in " ".join(by_road(save, edges).notes)
    assert by_road(save, edges, unreachable=99999).costs[:, 0].tolist() == [0, 5, np.inf, np.inf]


ORIGIN = np.array([500_000, 5_500_000])


def layer(shapes, **columns):
    return gpd.GeoDataFrame(
        columns, geometry=shapely.transform(shapes, lambda xy: xy + ORIGIN), crs=32632
    )


def along(save, lines, stops, crs=32632, columns=(), **flags):
    roads = layer([shapely.LineString(it) for it in lines], **dict(columns)).to_crs(crs)
    roads.to_parquet(save(b"", "roads.parquet"))
    layer(shapely.points(stops)).to_parquet("stops.parquet")
    return read_costs("stops.parquet", ReadOptions(network="roads.parquet", **flags))[0]


@pytest.mark.parametrize("seed", range(4))
def test_lines_are_the_graph_that_they_draw(save, seed):
    """Long streets on a grid, with a vertex at each junction, against the grid's own graph."""
    rng = np.random.default_rng(seed)
    xs, ys = np.cumsum(rng.integers(50, 400, (2, 5)), axis=1).tolist()
    lines = [[(x, y) for x in xs] for y in ys] + [[(x, y) for y in ys] for x in xs]
    ways = ["B" if at % 5 in (0, 4) else rng.choice(list("FTB")) for at in range(10)]
    arcs = []
    for line, way in zip(lines, ways, strict=True):
        for a, b in nx.utils.pairwise(line):
            length = abs(a[0] - b[0]) + abs(a[1] - b[1])
            arcs += [(a, b, length)] * (way != "T") + [(b, a, length)] * (way != "F")
    stops = [(x, y) for x in xs for y in ys]
    matrix = along(save, lines, stops, [32632, 4326][seed % 2], {"oneway": ways})
    assert matrix.costs == pytest.approx(paths(arcs, stops), abs=0.01)


STREET, STOPS = [(0, 0), (1000, 0)], [(100, 7), (500, 300)]


def test_a_place_stops_beside_a_line_and_a_line_may_end_on_another(save):
    lines = [STREET, [(500, 0), (500, 600)]]
    assert along(save, lines, STOPS).costs[0, 1] == pytest.approx(700)
    timed = along(save, lines, STOPS, columns={"minutes": [10, 30]})
    assert (timed.costs[0, 1], timed.unit) == (pytest.approx(19), "min")
    degrees = layer([shapely.LineString(it) for it in lines]).to_crs(4326).geometry.to_numpy()
    drawn = along(save, lines, STOPS, 4326, {"length": shapely.length(degrees)})
    assert drawn.costs[0, 1] == pytest.approx(700, abs=0.5)


def test_a_line_that_ends_short_is_reported_or_joined(save):
    lines = [STREET, [(500, 3), (500, 600)]]
    apart = along(save, lines, STOPS)
    assert (apart.costs[0, 1], "widest gap is 3 m" in " ".join(apart.notes)) == (np.inf, True)
    assert along(save, lines, STOPS, tolerance="0.004km").costs[0, 1] == pytest.approx(697)


def test_lines_that_only_cross_are_asked_about(save):
    lines = [STREET, [(500, -200), (500, 600)]]
    with pytest.raises(InputError, match="--crossings join"):
        along(save, lines, STOPS)
    assert along(save, lines, STOPS, crossings="join").costs[0, 1] == pytest.approx(700)
    assert along(save, lines, STOPS, crossings="bridge").costs[0, 1] == np.inf


def test_a_crescent_is_no_reverse_of_its_street(save):
    lines = [STREET, STREET[::-1], [(1000, 0), (500, 900), (0, 0)]]
    matrix = along(save, lines, STREET, columns={"time": [10, 25, 20]})
    assert matrix.costs.tolist() == [[0, 20], [10, 0]]


def test_one_package_holds_the_places_and_the_roads(save):
    layer(shapely.points(STOPS)).to_file("all.gpkg", layer="shops")
    layer([shapely.LineString([(0, 0), (500, 0), (500, 600)])]).to_file("all.gpkg", layer="roads")
    assert read_costs("all.gpkg", ReadOptions(network="all.gpkg"))[0].costs[0, 1] == pytest.approx(
        700
    )
    layer([shapely.LineString([(100, 7), (500, 307)])]).to_file("all.gpkg", layer="paths")
    with pytest.raises(InputError, match="roads, paths with --network-layer"):
        read_costs("all.gpkg", ReadOptions(network="all.gpkg"))
    options = ReadOptions(network="all.gpkg", network_layer="paths")
    assert read_costs("all.gpkg", options)[0].costs[0, 1] == pytest.approx(495.8)


TIMES = [[0, 300, None], [320, 0, 200]]


def journeys(form):
    return [[form(seconds) for seconds in row] for row in TIMES]


@pytest.mark.parametrize(
    ("answer", "cost"),
    [
        ({"code": "Ok", "durations": TIMES}, None),
        ({"times": TIMES, "distances": journeys(lambda it: it and 9 * it)}, "times"),
        ({"sources_to_targets": journeys(lambda it: {"time": it, "distance": it and 1})}, "time"),
        ({"sources_to_targets": {"durations": TIMES}, "units": "miles"}, None),
        (
            {
                "origin_addresses": ["P", "Q"],
                "rows": [
                    {"elements": row}
                    for row in journeys(
                        lambda it: {} if it is None else {"duration": {"value": it}}
                    )
                ],
            },
            None,
        ),
    ],
)
def test_a_routing_service(save, answer, cost):
    path = save(json.dumps(answer))
    matrix = read_costs(path, ReadOptions(cost=cost, reach="5 min"))[0]
    assert matrix.costs.tolist() == [[0, 300, np.inf], [320, 0, 200]]
    assert matrix.rules[0].limit == 300
    turned = read_costs(path, ReadOptions(cost=cost, client="destination"))[0]
    assert np.array_equal(turned.costs, matrix.costs.T)
    if cost:
        with pytest.raises(InputError, match="--cost"):
            read_costs(path, ReadOptions())
