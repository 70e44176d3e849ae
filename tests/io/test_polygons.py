"""Polygons in any format, their neighbours, and what is doubtful about them. All is generated."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import cbopt
from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions

CORNERS = np.array([[600_000 + 500 * x, 5_000_000 + 500 * y] for y in range(2) for x in range(3)])
FIELDS = gpd.GeoDataFrame(
    {"code": list("abcdef")}, geometry=shapely.box(*CORNERS.T, *(CORNERS + 500).T), crs=32633
)
APART = np.linalg.norm(CORNERS[:, None] - CORNERS, axis=2)
SIDES = np.argwhere(np.triu(APART == 500)).tolist()


def neighbours_in(path, **flags):
    matrix = read_costs(path, ReadOptions(**{"connected": True, **flags}))[0]
    rule = cbopt.locate(matrix.costs, 1, rules=matrix.rules).rules[0]
    return rule.pairs.tolist(), matrix


def in_cells(cells, **more):
    pd.DataFrame({"code": FIELDS.code, "shape": cells, **more}).to_csv("data", index=False)


SHAPES = FIELDS.geometry.to_numpy()
WAYS = {
    "geoparquet": (lambda: FIELDS.to_parquet("data"), None),
    "geoarrow": (lambda: FIELDS.to_parquet("data", geometry_encoding="geoarrow"), None),
    "wkt": (lambda: in_cells(shapely.to_wkt(SHAPES)), "EPSG:32633"),
    "long wkt": (lambda: in_cells(shapely.to_wkt(shapely.segmentize(SHAPES, 0.25))), "EPSG:32633"),
    "ewkt": (lambda: in_cells("SRID=32633;" + shapely.to_wkt(SHAPES)), None),
    "ewkb": (
        lambda: in_cells(
            shapely.to_wkb(shapely.set_srid(SHAPES, 32633), hex=True, include_srid=True)
        ),
        None,
    ),
    "geojson": (lambda: in_cells(shapely.to_geojson(SHAPES)), "EPSG:32633"),
    "beside x and y": (
        lambda: in_cells(shapely.to_wkt(SHAPES), x=CORNERS[:, 0], y=CORNERS[:, 1]),
        None,
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_map(save, way):
    write, crs = WAYS[way]
    write()
    pairs, matrix = neighbours_in("data", crs=crs)
    assert (pairs, matrix.clients) == (SIDES, list("abcdef"))
    assert matrix.costs == pytest.approx(APART)


def test_a_polygon_that_is_cut_short_is_named(save):
    in_cells([it[: 30 if at == 2 else None] for at, it in enumerate(shapely.to_wkt(SHAPES))])
    with pytest.raises(InputError, match="row 4, column 'shape' has a malformed geometry"):
        neighbours_in("data", crs="EPSG:32633")


def listed(names, head):
    others = [np.flatnonzero(row == 500) for row in APART]
    gal = [f"{names[at]} {len(own)}\n{' '.join(names[own])}" for at, own in enumerate(others)]
    gwt = [f"{names[one]} {names[other]}   500.0" for one, other in SIDES]
    return ["\n".join([head, *lines]) for lines in (gal, gwt)]


@pytest.mark.parametrize(
    "text",
    [
        *listed(np.array(list("abcdef")), "0 6 my fields code"),
        *listed(np.array(list("654321")), "0 6 fields RANK"),
        *listed(np.array(list("012345")), "6"),
    ],
)
def test_gal_and_gwt(save, text):
    FIELDS.assign(rank=range(6, 0, -1), other=[2, 1, 3, 4, 5, 6]).to_parquet("data")
    assert neighbours_in("data", neighbours=save(text, "weights"))[0] == SIDES


def test_a_table_of_neighbours_may_have_a_title_and_other_spellings(save):
    FIELDS.to_parquet("data")
    rows = [f"{'ABCDEF'[one]},{'abcdef'[other]}" for one, other in SIDES]
    text = "\n".join(["Who borders whom,", "one,other", *rows])
    assert neighbours_in("data", neighbours=save(text, "pairs"))[0] == SIDES


def test_a_gal_file_that_is_cut_short_is_refused(save):
    FIELDS.to_parquet("data")
    with pytest.raises(InputError, match="states 6 units, and lists 2"):
        neighbours_in("data", neighbours=save("6\na 1\nb\nb 0\n\n", "weights"))


@pytest.mark.parametrize(("crs", "tolerance"), [(32633, 7.0), (4326, "7m")])
def test_polygons_that_nearly_touch(save, crs, tolerance):
    FIELDS.set_geometry(FIELDS.buffer(-3, join_style="mitre")).to_crs(crs).to_parquet("data")
    with pytest.raises(InputError, match=r"nearly touch.*4 more pairs.*--tolerance"):
        neighbours_in("data")
    assert neighbours_in("data", tolerance=tolerance)[0] == SIDES
    seam = FIELDS.set_geometry([*SHAPES[:3], *FIELDS.translate(0, 6)[3:]], crs=32633)
    seam.to_crs(crs).to_parquet("data")
    assert "nearly touch (a and d, b and e, c and f)" in neighbours_in("data")[1].notes[-1]


def test_a_polygon_that_is_listed_twice_is_named():
    twice = pd.concat([FIELDS, FIELDS[2:3].set_geometry(FIELDS[2:3].reverse())], ignore_index=True)
    with pytest.warns(UserWarning, match="row 6 is the same shape as row 2"):
        cbopt.cost_matrix(twice)


def coast():
    """The island faces the long unit, although the centroid of the short one is nearer."""
    bounds = [
        (0, 0, 8000, 500),
        (7000, 500, 8000, 900),
        (0, 500, 7000, 900),
        (7300, -500, 7700, -200),
    ]
    return gpd.GeoDataFrame(
        geometry=[shapely.box(*(it + np.tile(CORNERS[0], 2))) for it in bounds], crs=32633
    )


@pytest.mark.parametrize("crs", [32633, 4326])
def test_an_island_is_linked_shore_to_shore(save, crs):
    coast().to_crs(crs).to_parquet("data")
    assert [pair for pair in neighbours_in("data")[0] if 3 in pair] == [[0, 3]]


def test_a_result_of_the_earlier_reader_still_verifies(cli):
    """That reader linked an island to the nearest centroid."""
    coast().to_file("coast.gpkg")
    costs = cbopt.cost_matrix(coast())
    rule = cbopt.Connected([(0, 1), (0, 2), (1, 2)], places=coast().centroid)
    stored = json.loads(cbopt.locate(costs, 2, rules=[rule]).to_json())
    assert stored["rules"][0]["links"] == [[3, 1]]
    for details, code in (({}, 0), ({"reader": 2}, 1)):
        stored["details"] |= {"reading": {"connected": True}, **details}
        Path("result.json").write_text(json.dumps(stored))
        cli("verify", "result.json", "coast.gpkg", code=code)


@pytest.mark.parametrize("source", ["in.gpkg", "in.geojson"])
def test_geojson_rings_are_written_counterclockwise(cli, source):
    holed = FIELDS.difference(FIELDS.centroid.buffer(50)).orient_polygons(exterior_cw=True)
    FIELDS.set_geometry(holed).to_crs(4326).to_file(source)
    cli("cluster", source, "-k", 2, "-o", "out.geojson", "--territories", "merged.geojson")
    for path in ("out.geojson", "merged.geojson"):
        for polygon in shapely.get_parts(gpd.read_file(path).geometry):
            assert polygon.exterior.is_ccw
            assert [hole.is_ccw for hole in polygon.interiors][:1] == [False]
