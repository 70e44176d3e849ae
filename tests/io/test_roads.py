"""--network and its flags."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions

NODES = "id,lon,lat\nn1,10,50\nn2,10.01,50\nn3,10.01,50.01\n"
SHOPS = "name,lat,lon,visits\nbakery,50.0001,10.0099,2\nflorist,50.0099,10.01,1\n"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**texts):
        for name, text in texts.items():
            Path(f"{name}.csv").write_text(text)

    write(nodes=NODES, shops=SHOPS, depots="depot,lat,lon\nwest,50,10\n")
    return write


def from_the_depot(**flags):
    options = ReadOptions(**{"network": "edges.csv", "nodes": "nodes.csv", **flags})
    return read_costs("shops.csv", options, sites="depots.csv")[0]


@pytest.mark.parametrize(
    ("edges", "flags", "expected"),
    [
        ("a,b,km\nn1,n2,1\nn2,n3,2\nn1,n3,3\n", {}, [1, 3]),
        ("n1,n2,5\nn2,n3,2\nn3,n1,1\n", {"one_way": "none"}, [3, 1]),
        ("a,b,km\nn1,n2,5\nn2,n3,2\nn3,n1,1\n", {"one_way": "all"}, [5, 7]),
        ("to,from,km\nn1,n2,5\nn2,n3,2\nn3,n1,1\n", {"one_way": "all"}, [3, 1]),
        ("u,v,oneway,length\nn1,n2,no,5\nn2,n3,,2\nn3,n1,True,1\n", {}, [5, 7]),
        ("u,v,oneway,length\nn1,n2,no,5\nn2,n3,,2\nn3,n1,-1,1\n", {}, [3, 1]),
        ("a,b,km\nn1,n2,5\nn2,n1,1\nn2,n3,2\nn3,n2,9\n", {}, [5, 7]),
        ("a,b,km\nn1,n2,5\nn1,n2,4\nn1,n2,6\nn2,n3,0\n", {}, [4, 4]),
        ("p,q,km,min\nn1,n2,1,8\nn2,n3,2,9\n", {"ends": "p,q", "length": "min"}, [8, 17]),
        ("a;b;km\nn1;n2;1,5\nn2;n3;2,25\n", {"weight": "visits"}, [3, 3.75]),
    ],
)
def test_tables_of_edges(files, edges, flags, expected):
    files(edges=edges)
    matrix = from_the_depot(**flags)
    assert matrix.costs[:, 0].tolist() == expected
    assert (matrix.clients, matrix.sites) == (["bakery", "florist"], ["west"])


@pytest.mark.parametrize(
    ("edges", "flags", "message"),
    [
        ("a,b,km\nn1,n2,1\nn2,n1,1\nn2,n3,2\n", {}, "1 roads in both directions and 1 in one"),
        ("a,b,km\nn1,n2,1\nn2,n3,1\nn3,n1,2\n", {}, "lead round the network"),
        ("a,b,km,direction\nn1,n2,1,N\nn2,n3,2,E\n", {}, "may say which edges are one-way"),
        ("a,b,km,oneway\nn1,n2,1,B\nn2,n3,2,Q\n", {}, "row 3, column 'oneway' has 'Q'"),
        ("a,b,km,minutes\nn1,n2,1,8\nn2,n3,2,9\n", {}, r"\(km, minutes\); name it with --length"),
        ("a,b,lanes\nn1,n2,1\nn2,n3,2\n", {}, "--length"),
        ("p,q,r,km\nn1,n2,x,1\nn2,n3,y,2\n", {}, "--ends FROM,TO"),
        ("a,b,km\nn1,n2,1\nn2,n3,-2\n", {}, "row 3, column 'km' is negative"),
        ("a,b,km\nn1,n2,1\nn2,n4,2\n", {}, "lacks the node 'n4'"),
        ("a,b,km\nn1,n2,1\nn3,n2,2\n", {"one_way": "all"}, "these points: 'florist'"),
        ("a,b,km\nn1,n2,1\nn2,n3,2\n", {"nodes": None}, "--node, or pass --nodes"),
        ("a,b,km\nn1,n2,1\nn2,n3,2\n", {"network": None}, "--nodes needs --network"),
        ("a,b,km\nn1,n2,1\nn2,n3,2\n", {"layout": "matrix"}, "goes with rows of places"),
    ],
)
def test_what_is_unclear_is_asked(files, edges, flags, message):
    files(edges=edges)
    with pytest.raises(InputError, match=message):
        from_the_depot(**flags)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("flags", [{}, {"node": "node"}])
def test_a_map_of_nodes_must_state_its_own_crs(files, flags):
    files(edges="a,b,km\nn1,n2,1\n", shops="name,lat,lon,node\nbakery,50,10,n1\n")
    places = gpd.points_from_xy([500_000, 501_000], [4_000_000, 4_000_000])
    gpd.GeoDataFrame({"id": ["n1", "n2"]}, geometry=places).to_file("nodes.shp")
    with pytest.raises(InputError, match="--nodes-crs"):
        from_the_depot(nodes="nodes.shp", **flags)


def test_a_far_snap_is_named_in_the_notes(files):
    files(edges="a,b,km\nn1,n2,1\nn2,n3,2\n", shops=SHOPS + "lodge,50.5,10.01,1\n")
    assert "not counted: 'lodge' (54.5 km)." in from_the_depot().notes[-1]


@pytest.mark.parametrize("flags", [[], ["--nodes", "nodes.csv", "--node", "node"]])
def test_rows_at_nodes_are_solved_written_and_verified(files, cli, flags):
    files(
        edges="a,b,km\nn1,n2,1\nn2,n3,2\n",
        shops="name,node,visits\nbakery,n2,2\nflorist,n3,3\nkiosk,n1,5\n",
        depots="depot,node\nwest,n1\nmid,n2\neast,n3\n",
    )
    job = ["locate", "shops.csv", "--sites", "depots.csv", "--network", "edges.csv", "-k", 2]
    cli(*job, *flags, "--weight", "visits", "-o", "out.csv", "--plot", "out.png")
    assert pd.read_csv("out.csv")["site"].tolist() == ["west", "east", "west"]
    cli(*job, *flags, "--weight", "visits", "-o", "out.json")
    assert (
        "by road, in km" in cli("verify", "out.json", "shops.csv", "--sites", "depots.csv").output
    )
    files(edges="a,b,km\nn1,n2,3\nn2,n3,2\n")
    cli("verify", "out.json", "shops.csv", "--sites", "depots.csv", code=1)
    cli(*job, "-o", "edges.csv", code=2)


def test_rows_at_nodes_go_on_a_map_where_their_nodes_are(files, cli):
    files(edges="a,b,km\nn1,n2,1\nn2,n3,2\n", shops="node\nn3\nn1\n")
    roads = ["--network", "edges.csv", "--nodes", "nodes.csv", "--node", "node"]
    cli("locate", "shops.csv", "-k", 1, *roads, "-o", "out.geojson")
    features = json.loads(Path("out.geojson").read_text())["features"]
    assert [each["geometry"]["coordinates"] for each in features] == [[10.01, 50.01], [10, 50]]


@pytest.mark.parametrize("command", ["cluster", "locate"])
def test_a_file_of_neighbours_is_never_overwritten(files, cli, command):
    files(pairs=(pairs := "a,b\nbakery,florist\n"))
    cli(command, "shops.csv", "-k", 1, "--neighbours", "pairs.csv", "-o", "pairs.csv", code=2)
    assert Path("pairs.csv").read_text() == pairs
