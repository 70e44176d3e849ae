"""Shortest-path costs, against NetworkX."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cbopt
from cbopt import InputError, Network, cost_matrix


def street_grid(side=6):
    """Blocks of about 100 m, at a latitude where a degree east is half of one north."""
    graph = nx.MultiDiGraph(nx.grid_2d_graph(side, side), crs="epsg:4326")
    for (row, column), known in graph.nodes(data=True):
        known.update(y=60 + row * 0.0009, x=10 + column * 0.0018)
    nx.set_edge_attributes(graph, 100.0, "length")
    return graph


@pytest.mark.parametrize("seed", range(20))
def test_costs_are_shortest_paths_from_site_to_point(seed):
    rng = np.random.default_rng(seed)
    ring = np.arange(9)
    tails = np.concatenate([ring, rng.integers(9, size=25)])
    heads = np.concatenate([np.roll(ring, 1), rng.integers(9, size=25)])
    lengths, one_way = rng.integers(0, 9, len(tails)), rng.random(len(tails)) < 0.7
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(tails, heads, lengths, strict=True))
    graph.add_weighted_edges_from(np.column_stack([heads, tails, lengths])[~one_way])
    paths = dict(nx.all_pairs_dijkstra_path_length(graph))
    points, sites = (rng.integers(9, size=rng.integers(1, 9)) for _ in range(2))
    weights = rng.integers(0, 4, len(points))
    expected = np.array([[paths[site][point] for site in sites] for point in points])
    for network in (Network(tails, heads, lengths, directed=one_way), Network.from_graph(graph)):
        costs = cost_matrix(points, sites, metric=network, p=2, weights=weights, service=1)
        assert np.array_equal(costs, expected**2 * weights[:, None] + 1)


def test_series_of_edges_and_weights_are_matched_by_label():
    edges = pd.DataFrame({"a": ["x", "y"], "b": ["y", "z"], "m": [1, 10]}, ["first", "second"])
    network = Network(edges.a, edges.b[::-1], edges.m[::-1])
    points = pd.Series({"shop": "y", "farm": "z"})
    costs = cost_matrix(points, ["x"], metric=network, weights=pd.Series({"farm": 2, "shop": 3}))
    assert costs.tolist() == [[3], [22]]


def test_places_snap_on_the_globe_whichever_axis_comes_first():
    network = Network.from_graph(street_grid())
    places = pd.DataFrame({"lat": [60.0028, 60.0001], "lon": [10.0035, 10.0089]})
    for frame in (places, places[["lon", "lat"]]):
        assert cost_matrix(frame, [(0, 0)], metric=network).tolist() == [[500], [500]]
    assert cost_matrix(places, metric=network).tolist() == [[0, 600], [600, 0]]


def test_places_of_any_crs_snap_to_a_projected_graph():
    graph = street_grid()
    nodes = pd.DataFrame([known for _, known in graph.nodes(data=True)])
    projected = gpd.GeoSeries.from_xy(nodes.x, nodes.y, crs=4326).to_crs(32632)
    graph.graph["crs"] = projected.crs
    for (_, known), place in zip(graph.nodes(data=True), projected, strict=True):
        known.update(x=place.x, y=place.y)
    places = pd.DataFrame({"lat": [60.0028, 60.0001], "lon": [10.0035, 10.0075]})
    shops = gpd.GeoDataFrame(geometry=gpd.points_from_xy(places.lon, places.lat), crs=4326)
    for network in map(Network.from_graph, (graph, street_grid())):
        for each in (places, shops, shops.geometry.to_crs(25833)):
            assert cost_matrix(each, [(0, 0)], metric=network).tolist() == [[500], [400]]


def test_the_nearest_node_is_not_the_nearest_in_degrees():
    nodes = pd.DataFrame({"lat": [60, 60.001], "lon": [10.0015, 10]}, ["east", "north"])
    network = Network(["east"], ["north"], [7], coordinates=nodes)
    place = pd.DataFrame({"lat": [60], "lon": [10]})
    assert cost_matrix(place, ["east", "north"], metric=network).tolist() == [[0, 7]]


@pytest.mark.parametrize(
    "coordinates", [[[0, 0], [5, 0], [9, 0]], {2: (9, 0), 0: (0, 0), 1: (5, 0), 7: (1, 1)}]
)
def test_coordinates_as_an_array_or_a_mapping(coordinates):
    network = Network([2, 1], [1, 0], [4, 5], coordinates=coordinates)
    assert cost_matrix([(1, 1), (8, 1)], [0], metric=network).tolist() == [[0], [9]]


def test_a_far_snap_is_reported_by_name():
    places = pd.DataFrame({"lat": [60.001, 60.05], "lon": [10.001, 10]}, ["bakery", "lodge"])
    with pytest.warns(UserWarning, match=r"not counted: 'lodge' \(5.06 km\)\.$"):
        cost_matrix(places, [(0, 0)], metric=Network.from_graph(street_grid()))


def test_unreachable_places_are_reported_by_name():
    network = Network(["a", "b", "c", "x"], ["b", "c", "d", "y"], [1, 1, 1, 1])
    points = pd.Series({"mill": "b", "ferry": "y", "inn": "d"})
    with pytest.raises(InputError, match="any site to these points: 'ferry'"):
        cost_matrix(points, ["a", "c"], metric=network)
    with pytest.warns(UserWarning, match="these points: 'ferry'.*to most points: 'x'"):
        costs = cost_matrix(points, ["a", "c", "x"], metric=network)
    assert cbopt.locate(costs, 2).objective == 2


def test_a_graphs_lone_node_is_unreachable_rather_than_unknown():
    graph = nx.Graph([(1, 2, {"minutes": 3})])
    graph.add_node(3)
    with pytest.raises(InputError, match="No road leads from any site to these points: 3"):
        cost_matrix([2, 3], [1], metric=Network.from_graph(graph, "minutes"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network([0], [1], [-1]), "from 0 to 1 has -1"),
        (lambda: Network([0], [1], [np.nan]), "finite"),
        (lambda: Network([0, 1], [1], [1, 1]), "2 tails, 1 heads"),
        (lambda: Network([], [], []), "0 tails"),
        (lambda: Network([0, None], [1, 2], [1, 1]), "Edge 1 lacks"),
        (lambda: Network([0], [1], [1], directed=["no"]), "True or False"),
        (lambda: Network([0], [5], [1], coordinates=[[0, 0], [1, 1]]), "node 5 has no coord"),
        (lambda: Network.from_graph(nx.path_graph(3)), "has no 'weight'"),
        (lambda: cost_matrix([0], metric=nx.path_graph(3)), "from_graph"),
        (lambda: cost_matrix(["0"], metric=Network([0], [1], [1])), "'0' of the points is no node"),
        (lambda: cost_matrix([[0, 0]], metric=Network([0], [1], [1])), "needs the coordinates"),
        (
            lambda: cost_matrix(
                pd.DataFrame({"lat": [10], "lon": [60]}), metric=Network.from_graph(street_grid())
            ),
            "None of the points is near",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
