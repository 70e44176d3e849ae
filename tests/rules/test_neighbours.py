"""What `Connected` makes of its neighbours, before any search."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import ConvexHull, Delaunay, distance_matrix

import cbopt
from cbopt import Connected, InputError
from cbopt.control.workers import Workers
from cbopt.problem import Geometry, MatrixProblem, PointProblem
from cbopt.problem.rules.graphs import island_links, pieces_of

LINE = np.arange(4.0)[:, None]
PATH = {(0, 2), (2, 3), (1, 3)}


def checked(points, neighbours=None, metric="euclidean"):
    geometry = Geometry.named(metric, 2)
    return PointProblem.checked(points, 1, None, geometry, Workers(1), Connected(neighbours)).rules


def pairs(*arguments, **options):
    return set(map(tuple, checked(*arguments, **options).pairs.tolist()))


def sides(triangles):
    return {tuple(sorted(each[[a, b]])) for each in triangles for a, b in ((0, 1), (0, 2), (1, 2))}


def test_pieces_are_scipys(rng):
    for count in (1, 7, 300):
        edges = rng.integers(count, size=(2 * count // 3, 2))
        graph = sparse.coo_array((np.ones(len(edges)), edges.T), (count, count))
        theirs = connected_components(graph, directed=False)[1]
        assert np.array_equal(np.unique(pieces_of(edges, count), return_inverse=True)[1], theirs)


def test_links_between_lone_points_are_the_shortest_tree(rng):
    points = rng.random((60, 2))
    links = island_links(np.zeros((0, 2), int), points)
    lengths = distance_matrix(points, points)
    assert lengths[*links.T].sum() == pytest.approx(minimum_spanning_tree(lengths).sum())


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e7)])
def test_points_are_triangulated(rng, scale, shift):
    points = rng.random((40, 2))
    expected = sides(Delaunay(points).simplices)
    assert pairs(points * scale + shift) == expected
    assert pairs(points @ np.linalg.qr(rng.normal(size=(6, 2)))[0].T) == expected


@pytest.mark.parametrize("direction", [[1], [1, 0], [0.1, -0.3, 0.7]])
def test_points_on_a_line_are_a_path(direction):
    assert pairs(np.outer([0, 9, 1, 5], direction)) == PATH


def test_each_copy_touches_every_neighbouring_place():
    assert pairs([0, 1, 1, 2]) == {(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)}
    assert pairs(np.ones((3, 2))) == {(0, 1), (1, 2)}
    assert pairs([[5, 5]]) == set()


def test_the_globe_has_no_seam(rng):
    places = rng.uniform(-5, 5, (30, 2))
    across = np.column_stack([places[:, 0], places[:, 1] % 360 - 180])
    assert pairs(across, metric="haversine") == pairs(places, metric="haversine")
    assert pairs([[0, 178], [0, -170], [0, 179.5], [0, -179]], metric="haversine") == PATH
    world = rng.uniform([-80, -180], [80, 180], (50, 2))
    hull = ConvexHull(Geometry.named("haversine", 1).embed(world))
    assert pairs(world, metric="haversine") == sides(hull.simplices)


def test_far_outliers_are_no_stepping_stones(rng):
    points = np.vstack([[[-30, 0], [0, -30]], rng.normal(size=(300, 2))])
    assert (0, 1) in sides(Delaunay(points).simplices) - pairs(points)
    nearest = 2 + distance_matrix(points[:2], points[2:]).argmin(axis=1)
    assert {pair for pair in pairs(points) if pair[0] < 2} == set(enumerate(nearest))


def test_every_form_of_neighbours():
    edges, names = np.array(sorted(PATH)), np.array(list("abcd"))
    matrix = sparse.coo_array((np.ones(3), edges.T), (4, 4))
    named, numbered = pd.DataFrame(LINE, names), pd.DataFrame(LINE, [40, 30, 20, 10])
    square = pd.DataFrame(matrix.toarray(), names, names).iloc[::-1]
    for points, neighbours in [
        (LINE, edges),
        (LINE, [(2, 0), (0, 2), (3, 3), (2, 3), (3, 1)]),
        (LINE, matrix.toarray()),
        (named, matrix),
        (named, square),
        (named, names[edges]),
        (named, edges),
        (named, {"c": ["a", "d"], "b": ["d"]}),
        (numbered, 40 - 10 * edges),
        (numbered, edges),
    ]:
        assert pairs(points, neighbours) == PATH


def test_labels_are_not_taken_for_positions():
    shuffled, edges = pd.DataFrame(LINE, [1, 0, 2, 3]), np.array([[1, 2], [2, 3], [0, 3]])
    assert pairs(shuffled, pd.DataFrame(edges)) == PATH
    with pytest.warns(UserWarning, match="could be positions"):
        assert pairs(shuffled, edges) == PATH
    for labels in ([1, 2, 3, 4], ["1", "0", "2", "3"]):
        with pytest.raises(InputError, match="not among the labels"):
            pairs(pd.DataFrame(LINE, labels), edges)


@pytest.mark.parametrize(
    ("points", "neighbours", "message"),
    [
        (np.eye(6), None, "span 5"),
        (LINE, [[0, 4]], "from 0 to 3, not 4"),
        (LINE, [[0, -1]], "from 0 to 3"),
        (LINE, [[0, 0.5]], "from 0 to 3"),
        (LINE, [["a", "b"]], "make them the index"),
        (LINE, [0, 1, 2], "rows of two"),
        (LINE, "edges.csv", "rows of two"),
        (LINE, sparse.eye(3), "must be 4 x 4"),
    ],
)
def test_bad_neighbours(points, neighbours, message):
    with pytest.raises(InputError, match=message):
        checked(points, neighbours)


def test_islands_are_linked_and_named():
    places = pd.DataFrame({"x": [0, 1, 2, 9, 7, -3]}, list("abcdef"))
    edges = [("a", "b"), ("b", "c"), ("d", "e")]
    costs = pd.DataFrame(cbopt.cost_matrix(places, [[-9], [20]], weights=range(1, 7)), places.index)
    posed = MatrixProblem.checked_location(costs, 2)
    for rules in (
        checked(places, edges),
        posed.under(Connected(edges, places=places[::-1])).rules,
        posed.under(Connected(edges)).rules,
    ):
        assert sorted(rules.each[0].links.tolist()) == [[4, 2], [5, 0]]
        assert f"'e' to {rules.scope.row_noun} 'c'" in rules.notes()[0]
    assert checked(places).notes() == []


def test_what_cannot_honour_it_says_so():
    costs = np.ones((4, 2))
    with pytest.raises(InputError, match="does not say which rows are neighbours"):
        cbopt.locate(costs, 1, rules=Connected())
    with pytest.raises(InputError, match="cannot honour Connected"):
        cbopt.assign(costs, method="lp", rules=Connected(PATH))
    with pytest.raises(InputError, match="cannot honour Connected"):
        cbopt.cluster(LINE, 2, method="sampling", rules=Connected())
    with pytest.raises(InputError, match="given twice"):
        cbopt.cluster(LINE, 2, rules=[Connected(), Connected(PATH)])
