"""Neighbours share a border. The maps are generated, so their true neighbours are known."""

import numpy as np
import pytest
import shapely
from scipy.spatial import Voronoi
from shapely import box

from cbopt.problem.shapes import border_pairs

SQUARES = [box(x, y, x + 1, y + 1) for y in range(4) for x in range(5)]
SIDES = sorted(
    [[at, at + 1] for at in range(20) if at % 5 < 4] + [[at, at + 5] for at in range(15)]
)


def shifted(shapes, offsets):
    return [shapely.affinity.translate(it, *by) for it, by in zip(shapes, offsets, strict=True)]


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-7, 2e-4])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e5])
def test_corners_make_no_neighbours_and_slivers_lose_none(noise, scale, rng):
    shapes = np.array(shifted(SQUARES, rng.uniform(-noise, noise, (20, 2))))
    assert border_pairs(shapely.transform(shapes, lambda xy: xy * scale)).tolist() == SIDES


def test_voronoi_cells_touch_where_scipy_finds_ridges(rng):
    diagram = Voronoi(rng.random((300, 2)))
    regions = [diagram.regions[at] for at in diagram.point_region]
    closed = [at for at, region in enumerate(regions) if -1 not in region]
    cells = [shapely.MultiPoint(diagram.vertices[regions[at]]).convex_hull for at in closed]
    ridges = [sorted(pair) for pair in diagram.ridge_points.tolist() if set(pair) <= set(closed)]
    assert np.array(closed)[border_pairs(cells)].tolist() == sorted(ridges)


def test_a_border_needs_no_common_vertex():
    bricks = [box(0, 0, 2, 1), box(2, 0, 4, 1), box(1, 1, 2.001, 2), box(4, 1, 5, 2)]
    turned = [shapely.affinity.rotate(brick, 17, (0, 0)) for brick in bricks]
    assert (
        border_pairs(bricks).tolist() == border_pairs(turned).tolist() == [[0, 1], [0, 2], [1, 2]]
    )


def test_thin_slices_that_meet_at_a_point_touch_only_the_next():
    rim = [(np.cos(angle), np.sin(angle)) for angle in np.linspace(0, 0.1, 7)]
    slices = [shapely.Polygon([(0, 0), rim[at], rim[at + 1]]) for at in range(6)]
    assert border_pairs(slices).tolist() == [[at, at + 1] for at in range(5)]


@pytest.mark.parametrize(
    ("shapes", "pairs"),
    [
        ([box(0, 0, 1, 1)], []),
        ([box(0, 0, 1, 1), box(1.01, 0, 2, 1)], []),
        ([box(0, 0, 1, 1), box(0.95, 0.1, 2, 0.9)], [[0, 1]]),
        ([box(0, 0, 1, 1), box(0, 0, 1, 1)], [[0, 1]]),
        ([box(0, 0, 3, 3), box(1, 1, 2, 2)], [[0, 1]]),
        ([box(0, 0, 5, 5) - box(1, 1, 4, 4), box(2, 2, 3, 3), box(1, 1, 1.5, 4)], [[0, 2]]),
        ([box(0, 0, 1, 1) | box(5, 0, 6, 1), box(1, 0, 2, 1), box(4, 0, 5, 1)], [[0, 1], [0, 2]]),
    ],
    ids=["alone", "strait", "overlap", "twice", "inside", "hole", "exclave"],
)
def test_odd_layouts(shapes, pairs):
    found = border_pairs(shapes)
    assert (found.tolist(), found.shape[1]) == (pairs, 2)
