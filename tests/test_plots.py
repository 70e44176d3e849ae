import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import cbopt
from cbopt import plots


def bar_lengths(axes):
    return [bar.get_width() for bar in axes.patches]


@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_clusters_beside_k_means_on_one_scale(dimension, rng):
    points = rng.exponential(size=(200, dimension))
    result = cbopt.cluster(points, 3)
    figure = plots.clusters(result, points, kmeans=True)
    assert bar_lengths(figure.axes[1]) == list(result.loads)
    assert max(bar_lengths(figure.axes[3])) > result.objective
    assert figure.axes[1].get_xlim() == figure.axes[3].get_xlim()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_map_has_the_right_aspect_and_stays_whole_across_the_date_line():
    places = np.array([[60, 179.0], [60, -179], [61, 178], [59, -178]])
    axes = plots.clusters(cbopt.cluster(places, 2, metric="haversine"), places).axes[0]
    assert axes.get_aspect() == pytest.approx(2)
    assert np.ptp(axes.collections[0].get_offsets()[:, 0]) == pytest.approx(4)


def test_a_schedule_marks_where_each_job_ends():
    costs = [[5, 99], [3, 99], [99, 4]]
    axes = plots.schedule(cbopt.assign(costs), costs, names=["$a^{$", "b"]).axes[0]
    assert bar_lengths(axes) == [8, 4]
    assert axes.collections[0].get_segments()[0][0, 0] == 5
    axes.figure._repr_png_()


def test_history_ends_at_the_result(rng):
    result = cbopt.assign(rng.integers(1, 99, (30, 5)))
    objective, bound = plots.history(result).axes[0].lines
    assert (objective.get_ydata()[-1], bound.get_ydata()[-1]) == (
        result.objective,
        result.lower_bound,
    )
    assert np.all(np.diff(objective.get_ydata()) <= 0)


def labels_of(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def text_boxes(axes):
    FigureCanvasAgg(axes.figure).draw()
    return [Text.get_window_extent(text) for text in axes.texts]


def test_a_frontier_gives_each_results_excess_over_the_least():
    results = cbopt.frontier(cbopt.assign, [[2, 3], [2, 4], [2, 6]], method="exact")
    figure = plots.frontier(results)
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[7, 4], [6, 6]]
    assert labels_of(figure) == ["load least\ntotal +16.7%", "load +50.0%\ntotal least"]
    assert len(figure.axes) == 1


def test_results_that_differ_in_k_say_so_and_those_without_a_solution_are_counted():
    points, rule = [0, 2, 10, 12], cbopt.Capacity(at_most=2)
    figure = plots.frontier(cbopt.cluster(points, k, rules=rule) for k in (1, 2, 4))
    assert labels_of(figure) == ["2 groups\nload +2\ntotal +4", "4 groups\nload least\ntotal least"]
    assert figure.axes[1].lines[0].get_xydata().tolist() == [[4, 0], [2, 2]]
    assert figure.get_supxlabel() == "Left out: 1 result without a solution."
    assert figure._repr_png_()


def test_results_that_differ_in_their_moves_say_so():
    costs = np.ones((4, 2))
    results = [cbopt.assign(costs, rules=cbopt.Moves([0] * 4, at_most=most)) for most in (0, 1, 2)]
    figure = plots.frontier(results)
    assert figure.axes[1].lines[0].get_xydata().tolist() == [[2, 2], [1, 3], [0, 4]]
    assert labels_of(figure)[:2] == [
        "0 moves\nload +100.0%\ntotal least",
        "1 move\nload +50.0%\ntotal least",
    ]


def test_a_frontier_needs_results_with_a_solution():
    infeasible = cbopt.assign([[1], [1]], rules=cbopt.Capacity(at_most=1))
    for given, message in [
        (infeasible, "a list of results"),
        ([1, 2], "a list of results"),
        ([], "no result with a solution"),
        ([infeasible], "no result with a solution"),
    ]:
        with pytest.raises(cbopt.InputError, match=message):
            plots.frontier(given)


def test_the_names_of_sites_that_lie_close_do_not_cover_each_other(rng):
    places = np.vstack([rng.random((7, 2)), [[-9, -9], [9, 9]]])
    sites = pd.DataFrame(places, [f"Depot {at}" for at in range(9)])
    figure = plots.clusters(
        cbopt.assign(np.array(cbopt.cost_matrix(places, places))), places, sites=sites
    )
    assert labels_of(figure) == list(sites.index)
    boxes = text_boxes(figure.axes[0])
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 9


def test_under_shares_each_bar_has_its_own_bound_and_other_plans_are_measured_alike():
    points, costs = np.arange(8.0), np.ones((8, 2))
    result = cbopt.assign(costs, shares=[1, 3])
    figure = plots.clusters(result, points, costs=costs, current=[0, 1] * 4)
    own, today = figure.axes[1::2]
    assert bar_lengths(own) == [2, 6]
    assert [tick[0, 0] for tick in own.collections[1].get_segments()] == [2, 6]
    assert today.get_title("left") == "heaviest 4 per share\n2.00 x cost-balanced"

    result = cbopt.cluster(points, 2, shares=[1, 3])
    numbered, named = (
        plots.clusters(result, points, current=np.repeat(names, 4)).axes[3].get_title("left")
        for names in ([1, 0], ["west", "east"])
    )
    assert numbered.startswith(f"heaviest 5 per share\n{5 / result.objective:.2f} x")
    assert named == "heaviest 5\nwith no shares"


@pytest.mark.parametrize("k", [2, 3])
def test_under_moves_groups_have_todays_names_and_todays_plan_breaks_nothing(k):
    points, today = np.array([0.0, 1, 2, 9, 10, 20]), ["north"] * 2 + ["south"] * 4
    result = cbopt.cluster(points, k, rules=cbopt.Moves(today, at_most=2))
    own, current, _ = plots.clusters(result, points, current=today, kmeans=True).axes[1::2]
    assert [it.get_text() for it in own.get_yticklabels()] == ["north", "south", "new 1"][:k]
    assert "but" not in current.get_title("left")
