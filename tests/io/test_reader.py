import gzip
import io

import numpy as np
import pandas as pd
import pytest

from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points

CLEAN = "zip,town,x,y\n00501,Zürich,1.5,-2.25\n00602,Bâle,1200.5,4\n00703,Genève,-3,0.125\n"
POINTS = [[1.5, -2.25], [1200.5, 4], [-3, 0.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BARE = "1.5,-2.25\n1200.5,4\n-3,0.125\n"


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"zip": str})
SAME_POINTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title": "Our towns, 2024,,\n,,,\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "loose names": CLEAN.replace("x,y", " X , Y "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "whitespace": CLEAN.replace(",", "   "),
    "no header": BARE,
    "no header, spaces and commas": BARE.replace(",", " ").replace(".", ","),
    "no header, title": "My three points\n" + BARE.replace(",", " "),
    "numbered columns": "0,1\n" + BARE,
    "pandas index": pd.DataFrame(POINTS).to_csv(),
    "row numbers": "1 1.5 -2.25\n2 1200.5 4\n3 -3 0.125\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": saved(lambda file: FRAME.to_excel(file, startrow=2, startcol=1, index=False)),
    "parquet": saved(FRAME.to_parquet),
    "npy": saved(lambda file: np.save(file, POINTS)),
    "tsplib": "NAME: t\nDIMENSION : 3\nEDGE_WEIGHT_TYPE: EUC_2D\n"
    "NODE_COORD_SECTION\n1 1.5 -2.25\n2 1200.5 4\n3 -3 0.125\nEOF\n",
}


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="data"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return to_file


@pytest.mark.parametrize("variant", SAME_POINTS)
def test_every_way_of_saving_gives_the_same_points(variant, write):
    points = read_points(write(SAME_POINTS[variant]), ReadOptions())
    assert points.coordinates.tolist() == POINTS
    assert points.table.notes[-1].startswith("Using columns")


@pytest.mark.parametrize("variant", ["clean", "utf-16", "decimal commas", "xlsx", "parquet"])
def test_ids_keep_their_leading_zeros(variant, write):
    assert read_points(write(SAME_POINTS[variant]), ReadOptions()).ids() == [
        "00501",
        "00602",
        "00703",
    ]


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            'a,b\n"1,234",2\n"2,345",3\n',
            "row 2, column 'a' has '1,234'.*--decimal",
            {"decimal": "."},
            [[1234, 2], [2345, 3]],
        ),
        ("a;b\n1.234;2\n2.345;3\n", "--decimal", {"decimal": ","}, [[1234, 2], [2345, 3]]),
        (
            "a,b,population\n1,2,30\n4,5,60\n",
            "population may be something else.*--columns",
            {"weight": "POPULATION"},
            [[1, 2], [4, 5]],
        ),
        (
            "a,b\n1,2\n3,\n5,6\n",
            r"row 3, column 'b' is empty; --drop-missing skips such rows \(1 of 3\)",
            {"drop_missing": True},
            [[1, 2], [5, 6]],
        ),
        (
            "a,b\n1,2\n3,n/a\n5,1_0\n7,8\n",
            "row 3, column 'b' has 'n/a'",
            {"drop_missing": True},
            [[1, 2], [7, 8]],
        ),
        (
            "1,2,3\n.5,.5,.5\n.2,.2,.2\n",
            "--header or --no-header",
            {"header": True},
            [[0.5] * 3, [0.2] * 3],
        ),
        ("v\n1,5\n2,5\n", "--delimiter", {"delimiter": ";"}, [[1.5], [2.5]]),
        ("lat,lon\n500,1\n3,4\n", "no latitude", {"metric": "euclidean"}, [[500, 1], [3, 4]]),
    ],
)
def test_what_is_unclear_names_the_flag_that_settles_it(content, message, options, expected, write):
    with pytest.raises(InputError, match=message):
        read_points(write(content), ReadOptions())
    assert read_points(write(content), ReadOptions(**options)).coordinates.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\n3,4\n5,6,7\n8,9\n", "row 4 has 3 cells"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "never closed"),
        ("x,y\n1,inf\n", "not a finite number"),
        ("x,y\n1,2\n3,4\n5,6\n7,9\n16,21\n", "row 6 is a row of totals"),
        ("name,x,y\nМосква,1,2\n".encode("cp1251"), "--encoding"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a text table"),
        (b"PK\x03\x04 broken", "xlsx"),
        (b"PAR1 broken", "Parquet"),
        (saved(lambda file: np.save(file, np.array([{}]))), "allow_pickle"),
        (SAME_POINTS["tsplib"].replace(": 3", ": 4"), "states 4 nodes"),
    ],
    ids=range(12),
)
def test_a_broken_file_is_explained(content, message, write):
    with pytest.raises(InputError, match=message):
        read_points(write(content), ReadOptions())


def test_latitude_and_longitude_are_recognised_in_either_order(write):
    points = read_points(
        write("store,LONG,year,Latitude\n7,-70,1999,40\n9,-71,2003,41\n"), ReadOptions()
    )
    assert (points.metric, points.coordinates.tolist()) == ("haversine", [[40, -70], [41, -71]])


@pytest.mark.parametrize(
    ("content", "clients", "sites"),
    [
        ("1,2,inf,4\n5,6,7,8.5\n", ["1", "2"], ["1", "2", "3", "4"]),
        (",A,B,C,D\n007,1,2,inf,4\n008,5,6,7,8.5\n", ["007", "008"], list("ABCD")),
        ("client;11;12;13;14\na;1;2;inf;4\nb;5;6;7;8,5\n", ["a", "b"], ["11", "12", "13", "14"]),
        (
            "from,to,cost\na,A,1\na,B,2\nb,A,5\nb,B,6\nb,C,7\na,D,4\nb,D,8.5\n",
            ["a", "b"],
            list("ABCD"),
        ),
        (
            "distance,p,q,demand\n2,A,01.10,.5\n4,B,01.10,.5\n5,A,2,1\n6,B,2,1\n7,C,2,1\n8,D,01.10,.5\n8.5,D,2,1\n",
            ["01.10", "2"],
            list("ABCD"),
        ),
    ],
    ids=["bare", "labelled", "numbered sites", "long", "long with demand"],
)
def test_costs_come_with_the_users_own_ids(content, clients, sites, write):
    matrix = read_costs(write(content), ReadOptions())[0]
    assert (matrix.costs.tolist(), matrix.clients, matrix.sites) == (
        [[1, 2, np.inf, 4], [5, 6, 7, 8.5]],
        clients,
        sites,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,cost\na,A,1\na,A,2\n", "row 2, column 'cost' differs"),
        ("u,v,cost\na,A,1\nb,B,2\n", "--client"),
        ("a,b,c\n1.5,2,3\n4,5,6\n", "--layout"),
        (",A,B\na,1,-2\nb,1,1\n", "row 2, column 'B' is negative"),
        ("m1,m2,m3,m4\n1,2,3,3\n2,5,3,3\n3,1,3,3\n", "may be ids or costs"),
        ("0,1\n4,2\n3,5\n6,1\n", "--header or --no-header"),
        ("101,102,103\n4.5,2.5,5.1\n3.2,5.1,5.5\n", "--header or --no-header"),
        ("job,A,B\na,4,\nb,3,5\n", "write inf to forbid"),
        (",A,B\na,1,2\nb,inf,inf\n", "'b' has no allowed site"),
        (",A,B\na,1,2\nb,3,4\nTotal,4,9\n", "row of totals"),
    ],
)
def test_doubtful_costs_are_refused(content, message, write):
    with pytest.raises(InputError, match=message):
        read_costs(write(content), ReadOptions())


def test_in_an_or_library_graph_the_last_repeated_edge_counts(write):
    matrix = read_costs(write(" 3 3 2\r\n 1 2 1\r\n 2 3 4\r\n 2 1 5\r\n"), ReadOptions())[0]
    assert (matrix.costs[0].tolist(), matrix.k) == ([0, 5, 9], 2)


def test_fanjul_ruiz(write):
    matrix = read_costs(write("2 2 1\n2\n\t0\t5\t1\t6\t\n\t0\t7\t1\t8\t\n"), ReadOptions())[0]
    assert matrix.costs.tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("layout", "numbers"),
    [
        ("LOWER_DIAG_ROW", "0 1 0 2 3 0"),
        ("UPPER_ROW", "1 2\n3"),
        ("FULL_MATRIX", "0 1 2 1 0 3 2 3 0"),
    ],
)
def test_tsplib_matrices(layout, numbers, write):
    text = f"DIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\n"
    text += f"EDGE_WEIGHT_SECTION\n{numbers}\nEOF\n"
    assert read_costs(write(text), ReadOptions())[0].costs.tolist() == [
        [0, 1, 2],
        [1, 0, 3],
        [2, 3, 0],
    ]


def test_tsplib_degrees_and_minutes(write):
    text = "DIMENSION: 1\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 10.30 -20.45\n"
    np.testing.assert_allclose(
        read_points(write(text), ReadOptions()).coordinates, [[10.5, -20.75]]
    )
