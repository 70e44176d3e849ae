import numpy as np
import pytest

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
