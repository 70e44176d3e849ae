"""GeoDataFrames in Python: the geometry places a row, and the CRS says how far apart rows are."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from oracles import great_circle_km
from shapely import Point, box

import cbopt
from cbopt import Capacity, InputError
from cbopt.problem.maps import shapes_of
from cbopt.problem.shapes import border_pairs

PLACES = np.array([[59.9, 10.75], [60.4, 9.3], [63.4, 10.4]])  # latitude first
KM = great_circle_km(PLACES[:, None], PLACES[None])
TOWNS = gpd.GeoDataFrame({"people": [3, 2, 1]}, geometry=shapely.points(PLACES[:, ::-1]), crs=4326)
CENTROIDS = np.array(
    [[500_500 + 1000 * x, 4_000_500 + 1000 * y] for y in range(3) for x in range(4)]
)


@pytest.fixture
def farms():
    squares = shapely.box(*(CENTROIDS - 500).T, *(CENTROIDS + 500).T)
    columns = {"people": np.arange(1, 13), "owner": list("abcdefghijkl"), "lat": 0.0, "lon": 0.0}
    return gpd.GeoDataFrame(columns, geometry=squares, crs=32617).set_axis(range(112, 100, -1))


def test_columns_are_attributes_that_arguments_name(farms):
    named = {"weights": "people", "service": "people", "rules": [Capacity("people", at_most=40)]}
    result = cbopt.cluster(farms, 2, **named)
    people = farms["people"].to_numpy()
    plain = cbopt.cluster(
        CENTROIDS, 2, weights=people, service=people, rules=[Capacity(people, at_most=40)]
    )
    assert result.objective == pytest.approx(plain.objective)
    assert result.to_frame("point").index.equals(farms.index)
    assert cbopt.verify(result, farms, **named).ok
    assert cbopt.verify(result, farms[::-1]).ok
    assert not cbopt.verify(result, farms.to_crs(32616)).ok
    scored = cbopt.verify("plan", farms.assign(plan=result.labels), **named)
    assert scored.objective == pytest.approx(result.objective)
    with pytest.raises(InputError, match=r"'peple'.*people, owner"):
        cbopt.cluster(farms, 2, weights="peple")


@pytest.mark.parametrize("crs", [4326, "OGC:CRS84", 4807])  # the last is in grads, from Paris
def test_a_geographic_crs_means_great_circles(crs):
    assert cbopt.cost_matrix(TOWNS.to_crs(crs)) == pytest.approx(KM, rel=1e-6)
    assert cbopt.bicriteria(TOWNS.to_crs(crs), 2, 0.5).parameters["metric"] == "haversine"


@pytest.mark.parametrize("crs", [3857, 3395, 4087, "ESRI:102100", "EPSG:3857+5703"])
def test_a_projection_for_display_is_measured_on_the_globe(crs):
    with pytest.warns(UserWarning, match="on the globe"):
        assert cbopt.cost_matrix(TOWNS.to_crs(crs)) == pytest.approx(KM)


def test_a_projected_crs_means_its_plane_and_unit():
    feet = gpd.GeoSeries([Point(1e6, 2e5), Point(1e6 + 30, 2e5 + 40)], crs=2263)
    assert cbopt.cost_matrix(feet)[0, 1] == 50
    assert cbopt.cost_matrix(feet, metric="haversine")[0, 1] == pytest.approx(0.01524, rel=0.005)
    assert cbopt.cost_matrix(TOWNS, metric="euclidean")[0, 1] == pytest.approx(np.hypot(0.5, 1.45))
    with pytest.warns(UserWarning, match="distorts distances"):
        cbopt.cost_matrix(gpd.GeoSeries([Point(10, 5), Point(11, 6)], crs=4326).to_crs(3413))


@pytest.mark.parametrize(
    "sites",
    [TOWNS, TOWNS.to_crs(3035), pd.DataFrame(PLACES, columns=["lat", "lon"])],
    ids=["degrees", "northing first", "frame"],
)
def test_sites_are_brought_to_the_points(sites):
    assert cbopt.cost_matrix(TOWNS, sites) == pytest.approx(KM, abs=1e-5)
    metres = cbopt.cost_matrix(TOWNS.to_crs(32632), sites)
    assert metres == pytest.approx(1000 * KM, rel=0.005, abs=0.01)


def test_without_a_crs_only_degrees_are_assumed(farms):
    bare = farms.set_crs(None, allow_override=True)
    with pytest.raises(InputError, match=r"no CRS.*set_crs"):
        cbopt.cluster(bare, 2)
    assert cbopt.cost_matrix(bare, metric="euclidean")[0, 1] == 1000
    with pytest.raises(InputError, match="Only one"):
        cbopt.cost_matrix(bare, farms, metric="euclidean")
    with pytest.warns(UserWarning, match="read as longitude and latitude"):
        assert cbopt.cost_matrix(TOWNS.set_crs(None, allow_override=True)) == pytest.approx(KM)
    with pytest.raises(InputError, match="swapped"):
        cbopt.cost_matrix(gpd.GeoSeries([Point(37, -122)], crs=4326))


@pytest.mark.filterwarnings("error")
def test_the_date_line_cuts_neither_a_shape_nor_a_border():
    cut = box(179, 0, 180, 1) | box(-180, 0, -179, 1)
    shapes = [box(177, 0, 179, 1), cut, box(179, 5, 180, 6), box(-180, 5, -179, 6)]
    islands, site = gpd.GeoSeries(shapes, crs=4326), [[0.5, 180]]
    for each in (islands, islands.to_crs(3460)):
        costs = cbopt.cost_matrix(each, site, metric="haversine")
        assert costs[:2, 0] == pytest.approx([222.38, 0], abs=0.01)
        assert border_pairs(shapes_of(each, "haversine")).tolist() == [[0, 1], [2, 3]]


def test_holes_parts_and_faults_move_a_centroid_as_they_should():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    clipped = shapely.GeometryCollection([box(0, 0, 2, 2), shapely.LineString([(5, 5), (9, 9)])])
    shapes = [
        box(0, 0, 4, 4) - box(1, 1, 2, 3),
        box(0, 0, 1, 1) | box(3, 0, 6, 1),
        bow_tie,
        clipped,
    ]
    with pytest.warns(UserWarning, match="row 2 is no valid polygon"):
        result = cbopt.cluster(gpd.GeoSeries(shapes), 4, metric="euclidean")
    wanted = np.array([[29 / 14, 2], [3.5, 0.5], [1, 1], [1, 1]])
    assert result.centers[result.labels] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("shape", "fault"),
    [
        (None, "has no geometry"),
        (shapely.Polygon(), "has no geometry"),
        (Point(0, 0), "is a point and row 112"),
        (shapely.LineString([(0, 0), (1, 1)]), "is a LineString"),
        (shapely.MultiPoint([(0, 0), (1, 1)]), "is a MultiPoint"),
        (shapely.Polygon([(5e5, 0), (5e5, 1), (5e5, 2)]), "is a polygon without any area"),
    ],
)
def test_a_row_that_is_no_place_is_named(farms, shape, fault):
    farms.loc[105, "geometry"] = shape
    with pytest.raises(InputError, match=f"row 105 {fault}"):
        cbopt.cluster(farms, 2)


@pytest.mark.parametrize("estimator", [cbopt.CostBalancedKMeans, cbopt.CostBalancedKMedoids])
def test_estimators_keep_the_crs_of_their_fit(estimator, farms):
    fitted = estimator(2, rules=[Capacity("people", at_most=40)]).fit(farms, sample_weight="people")
    assert farms["people"].groupby(fitted.labels_).sum().max() <= 40
    rules = estimator(2, rules=[cbopt.Connected()]).fit(farms).result_.rules
    assert len(rules[0].pairs) == 17  # the sides within 4 x 3 squares, and no diagonal
    wanted = np.linalg.norm(CENTROIDS[:, None] - fitted.cluster_centers_, axis=2)
    assert fitted.transform(farms.to_crs(4326)) == pytest.approx(wanted, abs=0.1)
    on_globe = estimator(3).fit(TOWNS)
    frame = pd.DataFrame(PLACES[:, ::-1], columns=["lon", "lat"])
    assert on_globe.transform(frame)[:, on_globe.labels_] == pytest.approx(KM, abs=1e-6)
