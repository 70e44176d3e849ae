"""What pictures and pages set beside a result, and what they refuse."""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg

import cbopt
from cbopt import InputError, plots
from cbopt.plots.colors import group_colors, matched_colors


def bar_lengths(axes):
    return [bar.get_width() for bar in axes.patches]


def test_a_current_plan_is_matched_by_label_and_has_the_results_own_objective(rng):
    points = pd.DataFrame(rng.random((12, 2)), [f"p{at}" for at in range(12)])
    weights, today = rng.integers(1, 9, 12), pd.Series([10.0, 9, 2] * 4, points.index)
    result = cbopt.cluster(points, 2, weights=weights, service=0.5)
    expected = []
    for members in (today.to_numpy() == name for name in (2, 9, 10)):
        offsets = points[members] - np.average(points[members], 0, weights[members])
        expected.append(weights[members] @ (offsets**2).sum(axis=1) + 4 * 0.5)
    shuffled = rng.permutation(12)
    for given, current in [
        (points, today[::-1]),
        (points.iloc[shuffled], today.to_numpy()[shuffled]),
    ]:
        bars = plots.clusters(result, given, current=current).axes[3]
        assert bar_lengths(bars) == pytest.approx(expected)
        assert [label.get_text() for label in bars.get_yticklabels()] == ["2", "9", "10"]
    with pytest.raises(InputError, match="the points that were solved"):
        plots.clusters(result, 2 * points, current=today)
    with_new = plots.clusters(result, points, current=today.replace(9, np.nan)).axes[3]
    assert [label.get_text() for label in with_new.get_yticklabels()] == ["2", "10"]


def test_a_current_plan_at_sites_is_scored_by_the_costs_and_the_rules():
    points, sites = np.array([[0, 0], [1, 0], [8, 0], [9, 0]]), np.array([[0, 0], [5, 0], [9, 0]])
    costs = pd.DataFrame(cbopt.cost_matrix(points, sites), columns=["west", "mid", "east"])
    result = cbopt.locate(costs, 2, rules=cbopt.Capacity(at_most=2))
    today = ["west", "mid", "mid", "mid"]
    bars = plots.clusters(result, points, sites=sites, costs=costs, current=today).axes[4]
    assert bar_lengths(bars) == [0, 4 + 3 + 4]
    assert "breaks Capacity" in bars.get_title("left").replace("\n", " ")
    with pytest.raises(InputError, match="'north' in current names 0 sites"):
        plots.clusters(result, points, costs=costs, current=["north"] * 4)
    with pytest.raises(InputError, match="the matrix that was solved"):
        plots.clusters(result, points, costs=2 * costs, current=today)


def test_the_commands_compare_with_a_column_that_is_no_coordinate(cli, tmp_path):
    (tmp_path / "shops.csv").write_text("shop,a,b,zone\n1,0,0,1\n2,2,0,1\n3,10,0,1\n4,12,0,4\n")
    shown = cli("cluster", "shops.csv", "-k", 2, "--id", "shop", "--current", "zone").stdout
    assert "Current plan   56  (28.00 x ours)" in shown
    flags = ["--id", "shop", "--layout", "points", "--current", "zone", "--plot", "map.html"]
    assert "Current plan   12  (6.00 x ours)" in cli("locate", "shops.csv", "-k", 2, *flags).stdout
    assert ">Current plan</button>" in (tmp_path / "map.html").read_text(encoding="utf-8")


def test_a_long_table_names_a_clients_current_site_once(cli, tmp_path):
    pairs = "client,site,cost,today\na,n,1,s\na,s,5,\nb,n,2,s\nb,s,3,s\n"
    (tmp_path / "pairs.csv").write_text(pairs)
    assert (
        "Current plan   8  (2.67 x ours)" in cli("assign", "pairs.csv", "--current", "today").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cluster shops.csv -k 2 --basemap", "--basemap goes with a page"),
        ("cluster shops.csv -k 2 --basemap --plot map.html", "needs latitudes"),
        ("assign costs.csv --plot map.html", "A page needs coordinates"),
        ("locate shops.csv -k 2 --current name", "'a' in --current names 0 sites"),
        ("bicriteria shops.csv -k 2 --eps 1 -p 0.5 --current name", "needs p of at least 1"),
    ],
)
def test_what_cannot_be_shown_is_refused_before_the_solve(arguments, message, cli, tmp_path):
    (tmp_path / "shops.csv").write_text("name,x,y,zone\na,0,0,n\na,1,0,\nb,5,5,s\n")
    (tmp_path / "costs.csv").write_text("job,m1,m2\na,1,2\nb,3,1\nc,2,2\n")
    outcome = cli(*arguments.split(), "-o", "result.json", code=2)
    assert message in outcome.stderr
    assert not (tmp_path / "result.json").exists()


def test_without_bokeh_one_sentence_says_what_to_install(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert (
        "pip install bokeh" in cli("cluster", "any.csv", "-k", 2, "--plot", "a.html", code=2).stderr
    )


def test_neighbours_differ_in_colour_and_overlapping_groups_agree(rng):
    grid = np.stack(np.meshgrid(range(60), range(60)), axis=2)
    places, first = grid.reshape(-1, 2) + rng.random((3600, 2)) / 9, (grid // 4 @ [1, 15]).ravel()
    renumbered = rng.permutation(225)
    second = renumbered[(np.minimum(grid + 1, 59) // 4 @ [1, 15]).ravel()]
    colors = group_colors(first, 225, places)
    board = colors.reshape(15, 15)
    assert np.diff(board, axis=0).all()
    assert np.diff(board, axis=1).all()
    kept = matched_colors(second, 225, places, first, colors)[renumbered].reshape(15, 15)
    assert np.mean(kept == board) > 0.9
    assert np.diff(kept, axis=0).all()
    assert np.diff(kept, axis=1).all()


def test_a_picture_fills_polygons_but_not_their_holes_and_says_what_it_leaves_outside():
    squares = [shapely.box(left, 0, left + 10, 10) for left in (0, 10, 30, 40, 900)]
    squares[0] = shapely.Polygon(squares[0].exterior, [shapely.box(1, 1, 4, 4).exterior])
    land = gpd.GeoDataFrame({"people": [1, 1, 1, 1, 0]}, geometry=squares)
    result = cbopt.cluster(land, 2, weights="people", metric="euclidean")
    figure = plots.clusters(result, land)
    (canvas := FigureCanvasAgg(figure)).draw()
    image, axes = np.asarray(canvas.buffer_rgba())[::-1], figure.axes[0]
    pixels = axes.transData.transform([[6, 8], [15, 8], [35, 8], [45, 8], [2.5, 2.5], [25, 8]])
    one, two, three, four, hole, sea = (tuple(image[int(y), int(x)]) for x, y in pixels)
    assert one == two != three == four != hole == sea
    assert axes.get_xlim()[1] < 60
    assert figure.get_supxlabel() == "One area of weight 0 reaches beyond the frame."
