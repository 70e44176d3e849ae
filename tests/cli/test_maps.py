"""Maps in and out of every command. All of them are generated."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import cbopt
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points

CENTROIDS = np.array(
    [[500_500 + 1000 * x, 4_000_500 + 1000 * y] for y in range(2) for x in range(4)]
)
APART = np.linalg.norm(CENTROIDS[:, None] - CENTROIDS, axis=2)
FARMS = gpd.GeoDataFrame(
    {
        "name": ["Åby", "Łódź", "c", "d", "e", "f", "g", "h"],
        "code": [f"00{at}" for at in range(8)],
        "people": np.arange(1, 9),
        "lat": 1.0,  # attributes, which the geometry outranks
        "lon": 2.0,
    },
    geometry=shapely.box(*(CENTROIDS - 500).T, *(CENTROIDS + 500).T),
    crs=32617,
)
TOWNS = "name,zip,lat,lon\na,00501,40.5,-74.25\nb,02134,,\nc,10001,41,-73\nd,10002,42,-73\n"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    for name in ("farms.gpkg", "farms.geojson", "folder/farms.shp"):
        FARMS.to_file(name)
    Path("towns.csv").write_text(TOWNS)


def points_in(path, **options):
    return read_points(path, ReadOptions(**options))


def features_in(path):
    return json.loads(Path(path).read_bytes())["features"]


@pytest.mark.parametrize(
    "path",
    ["farms.gpkg", "farms.geojson", "folder/farms.shp", "folder/farms.dbf", "folder", "a.zip"],
)
def test_every_format_gives_the_same_points(path):
    Path("folder/farms.cpg").unlink()
    Path("folder/._farms.shp").write_bytes(b"macOS")
    Path("folder/farms.prj").rename("folder/farms.PRJ")
    shutil.make_archive("a", "zip", base_dir="folder")
    points = points_in(path, weight="people")
    assert (points.metric, points.crs.to_epsg()) == ("euclidean", 32617)
    assert points.coordinates.tolist() == CENTROIDS.tolist()
    assert (points.ids(), points.weights.tolist()) == (list(FARMS.name), list(FARMS.people))
    assert shapely.equals(points.shapes, FARMS.geometry).all()


def test_every_command_reads_a_map(cli):
    wanted = cbopt.cluster(CENTROIDS, 2, weights=FARMS.people).objective
    cli("cluster", "folder", "-k", 2, "--weight", "people", "-o", "r.json")
    assert cbopt.Result.load("r.json").objective == pytest.approx(wanted)
    cli("verify", "r.json", "farms.gpkg")
    cli("bicriteria", "farms.gpkg", "-k", 2, "--eps", 0.5, "-o", "b.gpkg")
    cli("verify", "b.gpkg", "--labels", "cluster")
    cli("assign", "folder", "--centers", "farms.geojson", "-o", "a.geojson")
    assert list(gpd.read_file("a.geojson").center) == list(FARMS.name)
    Path("p.toml").write_text(
        'format = "cbopt-problem"\nversion = 1\nformulation = "p_median"\n'
        'data = {file = "farms.gpkg"}\nparameters = {k = 7}\n'
    )
    assert json.loads(cli("run", "p.toml", "--json").stdout)["objective"] == pytest.approx(1000)


def test_connected_goes_by_borders(cli):
    for command in ("cluster", "locate"):
        stated = json.loads(cli(command, "farms.gpkg", "-k", 2, "--connected", "--json").stdout)
        assert stated["rules"][0]["neighbours"] == np.argwhere(np.triu(APART == 1000)).tolist()


@pytest.mark.parametrize(
    ("sites", "flags"),
    [
        ("sites.gpkg", {}),
        ("sites.geojson", {}),
        ("degrees.csv", {}),
        ("other.csv", {"second_crs": "EPSG:5070"}),
    ],
)
def test_sites_in_another_crs_are_converted(sites, flags):
    places = FARMS.centroid
    places.to_crs(3857).to_file("sites.gpkg")
    places.to_crs(4326).to_file("sites.geojson")
    degrees = places.to_crs(4326).get_coordinates()
    degrees.set_axis(["lon", "lat"], axis=1).to_csv("degrees.csv", index=False)
    places.to_crs(5070).get_coordinates()[["y", "x"]].to_csv("other.csv", index=False)
    for clients, unit in (("farms.gpkg", 1), ("degrees.csv", 1000), ("sites.geojson", 1000)):
        costs = read_costs(clients, ReadOptions(**flags), sites=sites)[0].costs
        assert costs * unit == pytest.approx(APART, rel=0.005, abs=0.01)


def test_a_table_of_x_and_y_is_on_the_plane_of_the_map_beside_it():
    FARMS.centroid.get_coordinates()[["y", "x"]].to_csv("plane.csv", index=False)
    for clients, sites in (("farms.gpkg", "plane.csv"), ("plane.csv", "farms.gpkg")):
        matrix = read_costs(clients, ReadOptions(), sites=sites)[0]
        assert matrix.costs == pytest.approx(APART)
        assert any(note.startswith("plane.csv states no CRS") for note in matrix.notes)
    FARMS.to_crs(4326).to_file("degrees.gpkg")
    with pytest.raises(cbopt.InputError, match="holds latitude and longitude"):
        read_costs("plane.csv", ReadOptions(), sites="degrees.gpkg")


def test_flags_take_the_coordinates_from_attributes():
    FARMS.assign(lat=36 + FARMS.people / 100).to_file("farms.gpkg")
    points = points_in("farms.gpkg", lat="lat", lon="lon")
    assert points.coordinates[0].tolist() == [36.01, 2]
    assert shapely.equals_exact(points.shapes, FARMS.to_crs(4326).geometry, 1e-9).all()


def test_a_map_without_a_crs_is_asked_about(cli):
    Path("folder/farms.prj").unlink()
    assert "--crs" in cli("cluster", "folder", "-k", 2, code=2).output
    said = cli("locate", "farms.gpkg", "--sites", "folder", "-k", 2, code=2).output
    assert "--sites-crs" in said
    assert points_in("folder", crs="EPSG:32617").coordinates.tolist() == CENTROIDS.tolist()
    plane = ("cluster", "folder", "-k", 2, "--metric", "euclidean", "-o")
    assert "--crs" in cli(*plane, "out.geojson", code=2).output
    cli(*plane, "out.gpkg")
    assert gpd.read_file("out.gpkg").crs is None
    assert "no CRS that is known" in cli("cluster", "folder", "-k", 2, "--crs", "x", code=2).output


def test_several_layers_are_asked_about(cli):
    FARMS[:3].to_file("farms.gpkg", layer="few")
    FARMS[:3].to_file("folder/few.shp")
    for path in ("farms.gpkg", "folder"):
        assert "farms, few with --layer" in cli("cluster", path, "-k", 2, code=2).output
        assert len(points_in(path, layer="few").coordinates) == 3
    assert len(points_in("folder/few.shp").coordinates) == 3


def test_edits_that_an_open_gis_holds_in_its_log_are_read():
    with closing(sqlite3.connect("farms.gpkg", isolation_level=None)) as package:
        package.execute("pragma journal_mode = wal")
        package.execute("delete from farms where people > 5")
        assert len(points_in("farms.gpkg").coordinates) == 5


@pytest.mark.parametrize("output", ["out.gpkg", "out.geojson"])
def test_a_map_out_keeps_every_attribute_and_geometry(cli, output):
    farms = FARMS.assign(
        Cluster=list("xyxyxyxy"),
        herd=pd.array([2**60 + 1, None] * 4, "Int64"),
        organic=pd.array([True, None] * 4, "boolean"),
        seen=pd.Timestamp("2021-06-01T10:00Z"),
        fid=range(10, 90, 10),
    )
    farms.loc[3, "geometry"] = None
    farms.to_file("in.gpkg")
    with closing(sqlite3.connect("in.gpkg", isolation_level=None)) as package:
        package.execute("alter table 'in' add column sold DATE default '2020-02-29'")
    assert "row 4" in cli("cluster", "in.gpkg", "-k", 2, code=2).output
    said = cli("cluster", "in.gpkg", "-k", 2, "--drop-missing", "-o", output).output
    assert "the new one is cluster_2" in said
    before, after = (gpd.read_file(path, fid_as_index=True) for path in ("in.gpkg", output))
    assert after.crs == before.crs
    assert after.geometry.geom_equals(before.geometry, align=False).sum() == 7
    kept = before.columns.drop("geometry")
    pd.testing.assert_frame_equal(
        after[kept], before[kept].set_axis(after.index), check_dtype=False
    )
    assert list(after.get("fid", after.index)) == list(before.index)
    assert list(after.cluster_2.isna()) == [at == 3 for at in range(8)]
    filled = pyogrio.read_dataframe(output, where="herd IS NOT NULL")
    assert list(filled.herd) == [2**60 + 1] * 4
    for table in ("out.csv", "out.xlsx", "out.parquet"):
        cli("cluster", "in.gpkg", "-k", 2, "--drop-missing", "-o", table)
        places = points_in(table, columns="geometry", crs="EPSG:32617", drop_missing=True)
        assert places.coordinates.tolist() == np.delete(CENTROIDS, 3, axis=0).tolist()
    kinds = dict(zip(*map(pyogrio.read_info(output).get, ("fields", "dtypes")), strict=True))
    assert (kinds["herd"][:3], kinds["organic"], kinds["sold"]) == ("int", "bool", "datetime64[D]")


def test_geojson_goes_out_as_it_came(cli):
    collection = json.loads(FARMS.to_crs(4326).to_json()) | {"credit": "generated"}
    collection["features"][0]["properties"]["cluster"] = {"old": [1, 2]}
    del collection["features"][1]["geometry"]["coordinates"][0][-1]  # a ring that is not closed
    Path("in.geojson").write_text(json.dumps(collection))
    cli("cluster", "in.geojson", "-k", 2, "-o", "out.geojson")
    written = json.loads(Path("out.geojson").read_bytes())
    assert {each["properties"].pop("cluster_2") for each in written["features"]} == {0, 1}
    assert written == collection


def test_territories_are_merged_with_their_loads(cli):
    flags = ("-k", 2, "--weight", "people", "--json", "--territories", "t.gpkg", "-o", "out.gpkg")
    for command, key in (("cluster", "cluster"), ("locate", "site")):
        loads = json.loads(cli(command, "farms.gpkg", *flags).stdout)["loads"]
        merged = gpd.read_file("t.gpkg").set_index(key)
        wanted = gpd.read_file("out.gpkg").dissolve(key).loc[merged.index]
        assert merged.geom_equals(wanted.geometry).all()
        assert (list(merged.load), merged.crs) == (loads, FARMS.crs)


@pytest.mark.parametrize("output", ["out.gpkg", "out.geojson"])
def test_a_table_of_places_becomes_a_map(cli, output):
    cli("cluster", "towns.csv", "-k", 2, "--drop-missing", "-o", output, "--territories", "t.gpkg")
    written = gpd.read_file(output)
    assert (written.crs.to_epsg(), list(written.zip)[:2]) == (4326, ["00501", "02134"])
    assert list(written.geometry[:2]) == [shapely.Point(-74.25, 40.5), None]
    assert shapely.get_num_coordinates(gpd.read_file("t.gpkg").geometry).sum() == 3
    pd.DataFrame(CENTROIDS, columns=["easting", "northing"]).to_csv("plane.csv", index=False)
    cli("cluster", "plane.csv", "-k", 2, "--crs", "EPSG:32617", "-o", output)
    assert gpd.read_file(output).geom_equals(FARMS.centroid).all()


def test_a_map_that_cannot_be_written_is_refused_before_the_solve(cli, monkeypatch):
    monkeypatch.setattr(cbopt, "assign", None, raising=False)
    Path("costs.csv").write_text("job,A,B\nx,1,2\ny,3,1\n")
    assert "no places" in cli("assign", "costs.csv", "-o", "out.gpkg", code=2).output
    assert "input file" in cli("cluster", "farms.gpkg", "-k", 2, "-o", "farms.gpkg", code=2).output
    assert ".gpkg" in cli("cluster", "farms.gpkg", "-k", 2, "--territories", "t.shp", code=2).output


def test_without_the_extra_points_still_work(cli, monkeypatch):
    for module in ("geopandas", "shapely", "pyproj", "pyogrio"):
        monkeypatch.setitem(sys.modules, module, None)
    towns = ("cluster", "towns.csv", "-k", 2, "--drop-missing", "-o")
    cli(*towns, "towns.geojson")
    cli("cluster", "towns.geojson", "-k", 2, "--drop-missing", "-o", "again.geojson")
    labels = [each["properties"] for each in features_in("again.geojson")]
    assert all(each["cluster"] == each["cluster_2"] for each in labels)
    refused = [("cluster", path, "-k", 2) for path in ("farms.geojson", "farms.gpkg", "folder")]
    for arguments in (*refused, (*towns, "out.gpkg")):
        assert "pip install geopandas" in cli(*arguments, code=2).output


def test_gdal_is_never_given_a_path_or_a_file_that_points_elsewhere(cli):
    shutil.make_archive("a", "zip", "folder")
    for path in ("/vsizip/a.zip/farms.shp", "zip://a.zip", "GPKG:farms.gpkg"):
        assert "No such file" in cli("cluster", path, "-k", 2, code=2).output
    Path("folder/farms.shp").write_text(
        "<OGRVRTDataSource><OGRVRTLayer name='farms'><SrcDataSource>"
        f"{Path('farms.gpkg').resolve()}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    assert "no shapefile" in cli("cluster", "folder", "-k", 2, code=2).output
    linked = {"crs": {"type": "link", "properties": {"href": "folder/farms.prj"}}}
    Path("linked.geojson").write_text(json.dumps(json.loads(FARMS.to_json()) | linked))
    assert "--crs" in cli("cluster", "linked.geojson", "-k", 2, code=2).output
    assert len(points_in("linked.geojson", crs="EPSG:32617").coordinates) == 8


@pytest.mark.parametrize(
    "path", ["farms.gpkg", "farms.geojson", "folder/farms.shp", "folder/farms.dbf"]
)
def test_a_file_that_is_cut_short_is_refused(cli, path):
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[: len(content) * 2 // 3])
    assert "farms" in cli("cluster", path, "-k", 2, "--drop-missing", code=2).output
