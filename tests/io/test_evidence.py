"""A layout or a column's role needs evidence. Without it, the reader names the flag to pass."""

import datetime
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from oracles import great_circle_km
from pyarrow import parquet

from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.formats.quantities import quantity
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points

PLACES = np.array([[48.25, 16.5], [-33.75, 151.125], [40.5, -74.25]])
COSTS = [[5, 9, 14], [8, 3, 11], [7, 12, 2], [6, 10, 4]]
APART = [[0, 4, 7, 9], [4, 0, 5, 8], [7, 5, 0, 6], [9, 8, 6, 0]]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="data.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def costs_in(text, **options):
    return read_costs(saved(text), ReadOptions(**options))[0]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def places(header, form):
    return table(header, [[name, form(*place)] for name, place in zip("ABC", PLACES, strict=True)])


def lettered(value, letters):
    return f"{abs(value)}\u00b0 {letters[int(value < 0)]}"


def sexagesimal(value, letters):
    degrees, seconds = divmod(round(abs(value) * 3600), 3600)
    return f"{letters[int(value < 0)]} {degrees}\u00b0{seconds // 60}\u2032{seconds % 60}\u2033"


def matrix(header="client,P,Q,R", extra=lambda row: [], cell=str):
    return table(header, [[f"c{at}", *map(cell, row), *extra(row)] for at, row in enumerate(COSTS)])


def square(keep, blank="", header=",A,B,C,D"):
    rows = [[APART[a][b] if keep(a, b) else blank for b in range(4)] for a in range(4)]
    return table(header, [["ABCD"[at], *row] for at, row in enumerate(rows)])


def pairs(keep):
    listed = [("ABCD"[a], "ABCD"[b], APART[a][b]) for a in range(4) for b in range(4) if keep(a, b)]
    return table("from,to,km", listed)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$1,200.50", 1200.5),
        ("12.5 \u20ac", 12.5),
        ("($3)", -3),
        ("USD 7", 7),
        ("12.5%", 0.125),
        ("4 km", 4),
        ("1:02:03", 3723),
        ("2 days, 0:00:01", 172801),
        ("0 days 01:30:00", 5400),
        ("1h 30m", 5400),
        ("PT2M5S", 125),
        ("45 min", 2700),
        ("12.5S", -12.5),
        ("41 32 24 N", 41.54),
        ("2\u00b043.8'W", -2.73),
        ("-2\u00b043'48\"", -2.73),
        *((cell, np.nan) for cell in ("N12", "3E", "12A", "1.2M", "2024-01-05", "P1", "5 Main St")),
    ],
)
def test_numbers_with_units(cell, value):
    assert quantity(cell, ".").value == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (places("id,pickup_lng,pickup_lat", lambda a, b: f"{b},{a}"), {}),
        (places("id,INTPTLAT10,INTPTLON10", lambda a, b: f"{a},{b}"), {}),
        (places("Ort,L\u00e4ngengrad,Breitengrad", lambda a, b: f"{b},{a}"), {}),
        (places("id,u,v", lambda a, b: f"{lettered(b, 'EW')},{lettered(a, 'NS')}"), {}),
        (places("id,lat,lon", lambda a, b: f"{sexagesimal(a, 'NS')},{sexagesimal(b, 'EW')}"), {}),
        (places("id,LngLat", lambda a, b: f'"({b}, {a})"'), {}),
        (places("id,where", lambda a, b: f"{lettered(a, 'NS')} {lettered(b, 'EW')}"), {}),
        (places("id,geom", lambda a, b: f"SRID=4326;POINT({b} {a})"), {}),
        (places("id,size,geom", lambda a, b: f"3,Point ({b} {a})"), {"metric": "haversine"}),
        (places("id,where", lambda a, b: f'"{b},{a}"'), {"pair": "lon,lat"}),
        (places("id,lat,lon,tags", lambda a, b: f"{a},{b},red;green;blue"), {}),
    ],
    ids=lambda value: value.partition("\n")[0] if isinstance(value, str) else "",
)
def test_places_however_they_are_written(text, options):
    matrix = costs_in(text, **options)
    np.testing.assert_allclose(matrix.places, PLACES)
    np.testing.assert_allclose(
        matrix.costs[0], great_circle_km(PLACES[[0, 0, 0]], PLACES), atol=1e-9
    )


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (places("id,size,age,geom", lambda a, b: f"3,4,POINT ({b} {a})"), "--metric"),
        (places("id,size,age,where", lambda a, b: f'3,4,"{a}, {b}"'), "--pair"),
        (
            places("id,u,v,shape", lambda a, b: f'{a},{b},"POLYGON ((0 0, 1 1))"'),
            "without any area",
        ),
        (places("id,from_lat,from_lon,to_lat,to_lon", lambda a, b: f"{a},{b},1,2"), "--lat"),
        (places("id,u,v,takings", lambda a, b: f"{a},{b},$5"), "--columns"),
    ],
)
def test_unclear_coordinates_are_asked_about(text, flag):
    with pytest.raises(InputError, match=flag):
        read_points(saved(text), ReadOptions())


def test_a_lone_zero_is_flagged_and_a_town_called_total_is_kept():
    text = places("id,lat,lon", lambda a, b: f"{a},{b}")
    points = read_points(saved(text + "D,0,0\nTotal,12,13\n"), ReadOptions())
    assert len(points.coordinates) == 5
    assert any("row 5 lies at 0, 0" in note for note in points.table.notes)
    with pytest.raises(InputError, match="row 5 is a row of totals"):
        read_points(saved(text + "Average,18.33,31.13\n"), ReadOptions())


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        (matrix("client,P,Q,R,Overall Total", lambda row: [sum(row)]), 1),
        (matrix("client,P,Q,R,Min", lambda row: [min(row)]), 1),
        (matrix("client,Max,Eva,Tom"), 1),
        (matrix(cell=lambda cost: f"\u00a3{cost}.00"), 1),
        (matrix(cell=lambda cost: f"0:{cost:02d}:00"), 60),
        (matrix("job,08:00,09:00,10:00"), 1),
        (matrix("name,Paris,Lyon,Nice"), 1),
    ],
    ids=lambda value: value.partition("\n")[0] if isinstance(value, str) else "",
)
def test_a_matrix_keeps_just_its_sites(text, scale):
    assert np.array_equal(costs_in(text).costs, scale * np.array(COSTS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (matrix("client,P,Q,R,Weekly Volume", lambda row: [3]), "Weekly Volume.*--weight"),
        (matrix("client,P,Q,R,CP", lambda row: [75000 + row[0]]), "CP.*--columns"),
        (matrix("client,P,Q,R,S", lambda row: [sum(row)]), "Column S"),
        (matrix("client,M1,M2,M3,slack", lambda row: [6]), "slack"),
        (matrix("client,P,Q,R,S", lambda row: ["x" if row[0] > 5 else 3]), "'x'.*--absent forbid"),
        (matrix("client,P,Q,R,S", lambda row: ["1.2M"]), "'1.2M'"),
        (matrix("client,P,Q,R,S", lambda row: ["0:05:00"]), "durations in column S.*no unit"),
        (matrix("name,area,rent,floors"), "--layout"),
        (matrix("name,a,b,c"), "--layout"),
        (matrix("client,dist_P,dist_Q,time_P,time_Q", lambda row: [6]), "two measures.*--columns"),
        (square(lambda a, b: a != b, 99999), "filler"),
        (pairs(lambda a, b: b == a + 1), "one way only; --absent"),
        (
            table("i,j,c", [(a, b + 10, a * b + 0.5) for a in range(3) for b in range(4)]),
            "--client",
        ),
        (
            table("src,dst,walk_time,wait_time", [(a, b, 2, 3) for a in "ab" for b in "XY"]),
            "--cost",
        ),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_doubtful_column_or_layout_is_asked_about(text, message):
    with pytest.raises(InputError, match=message):
        costs_in(text)


@pytest.mark.parametrize(
    "text",
    [
        square(lambda a, b: a != b, "-"),
        square(lambda a, b: a >= b),
        square(lambda a, b: a < b),
        square(lambda a, b: a > b, 0),
        square(lambda a, b: a > b).replace(",\n", "\n"),
        "0\n4 0\n7 5 0\n9 8 6 0\n",
        pairs(lambda a, b: a != b),
        pairs(lambda a, b: a < b),
        pairs(lambda a, b: a <= b),
    ],
    ids=range(9),
)
def test_what_a_table_of_distances_leaves_unsaid(text):
    assert costs_in(text).costs.tolist() == APART


def test_an_absent_pair_is_still_forbidden_on_request():
    for text in (pairs(lambda a, b: a != b), square(lambda a, b: a != b, "x")):
        assert np.isinf(costs_in(text, absent="forbid").costs).sum() == 4


def test_two_spellings_are_one_name_unless_both_have_a_row_for_one_client():
    rows = [("a", "Z\u00fcrich", 1), ("a", "Bern", 2), ("b", "Zu\u0308rich", 3), ("b", "BERN", 4)]
    merged = costs_in(table("client,site,cost", rows))
    assert merged.costs.tolist() == [[1, 2], [3, 4]]
    apart = costs_in(table("client,site,cost", [*rows, ("a", "BERN", 5)]))
    assert (len(apart.sites), "kept apart" in " ".join(apart.notes)) == (3, True)


@pytest.mark.parametrize(
    ("sites", "options"),
    [
        (places("hub,hub_lon,hub_lat", lambda a, b: f"{b},{a}"), {}),
        (places("hub,X,Y", lambda a, b: f"{b},{a}"), {}),
        (places("hub,lonlat", lambda a, b: f"{b} {a}"), {}),
        (
            places("hub,u,v,staff", lambda a, b: f"{b},{a},7"),
            {"second_lat": "v", "second_lon": "u"},
        ),
    ],
)
def test_a_second_table_is_matched_by_what_its_axes_mean(sites, options):
    points = saved(places("id,lat,lon", lambda a, b: f"{a},{b}"))
    costs = read_costs(points, ReadOptions(**options), sites=saved(sites, "sites.csv"))[0].costs
    np.testing.assert_allclose(costs.diagonal(), 0, atol=1e-9)


def test_a_second_table_that_fits_only_crosswise_is_asked_about():
    points = saved("id,lat,lon\nA,48,2\nB,49,3\nC,47,4\n")
    with pytest.raises(InputError, match="--sites-lat and --sites-lon"):
        read_costs(points, ReadOptions(), sites=saved("2.5,48.5\n3.5,47.5\n", "sites.csv"))


def tsplib(distance, more=""):
    return (
        f"DIMENSION: 2\nEDGE_WEIGHT_TYPE: {distance}\nNODE_COORD_SECTION\n1 0 0\n2 30 41\n{more}EOF"
    )


@pytest.mark.parametrize(
    ("distance", "expected"),
    [("EUC_2D", np.hypot(30, 41)), ("CEIL_2D", 51), ("MAN_2D", 71), ("MAX_2D", 41), ("ATT", 17)],
)
def test_tsplib_distances(distance, expected):
    assert costs_in(tsplib(distance)).costs[0, 1] == pytest.approx(expected)
    assert costs_in(tsplib(distance), metric="euclidean").costs[0, 1] == pytest.approx(50.803543)


def test_free_centres_honour_or_refuse_a_tsplib_distance():
    apart = np.linalg.norm(read_points(saved(tsplib("ATT")), ReadOptions()).coordinates[1])
    assert apart == pytest.approx((2581 / 10) ** 0.5)
    for distance in ("MAN_2D", "XRAY1"):
        with pytest.raises(InputError, match=distance):
            read_points(saved(tsplib(distance)), ReadOptions())


SOLOMON = """T1

VEHICLE
NUMBER CAPACITY
 5 200

CUSTOMER
CUST NO.  XCOORD.  YCOORD.  DEMAND  READY TIME  DUE DATE  SERVICE TIME

 0 0 0 0 0 900 0
 1 30 41 7 10 90 15
"""


@pytest.mark.parametrize(
    ("text", "family"),
    [
        (tsplib("EUC_2D", "DEMAND_SECTION\n1 0\n2 7\nDEPOT_SECTION\n1\n-1\n"), "CVRPLIB"),
        (SOLOMON, "Solomon"),
    ],
)
def test_routing_instances_do_not_lose_their_demands(text, family):
    with pytest.raises(InputError, match=f"{family} instance with demands"):
        costs_in(text)
    assert costs_in(text, weight="demand").costs[1, 0] == pytest.approx(7 * np.hypot(30, 41))


def test_one_workbook_holds_both_tables_and_its_types_come_back(cli):
    day = datetime.datetime(2025, 3, 4)
    with pd.ExcelWriter("book.xlsx") as book:
        shops = {"x": [0, 1, 9.5], "y": [0, 0, 0], "opened": [day] * 3, "staff": [3, None, 5]}
        pd.DataFrame(shops).to_excel(book, sheet_name="Shops", index=False)
        pd.DataFrame({"y": [0, 0], "x": [0, 9]}).to_excel(book, sheet_name="Hubs", index=False)
    command = ["assign", "book.xlsx", "--sheet", "Shops", "--centers", "book.xlsx"]
    assert "--centers-sheet" in cli(*command, code=2).stderr
    cli(*command, "--centers-sheet", "Hubs", "-o", "out.xlsx")
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[3][:5] == (9.5, 0, day, 5, "2")


def test_text_columns_of_numbers_and_dates_get_their_types(cli):
    saved("zip,x,y,staff,opened\n01067,0,0,3,2025-03-04\n10115,5,5,,2025-03-05\n")
    cli("cluster", "data.csv", "-k", 1, "-o", "out.xlsx")
    row = list(openpyxl.load_workbook("out.xlsx").active.values)[1]
    assert row[:6] == ("01067", 0, 0, 3, datetime.datetime(2025, 3, 4), 0)


@pytest.mark.parametrize("source", ["data.parquet", "parts"])
def test_parquet_keeps_nullable_ids_and_partition_keys_are_no_coordinates(source, cli):
    ids = [2**62 + 1, None, 2**62 + 3, 4]
    columns = {"id": pa.array(ids, pa.int64()), "u": [0.0, 1, 10, 12], "v": [0.5] * 4}
    parquet.write_table(pa.table(columns), "data.parquet")
    parquet.write_to_dataset(pa.table(columns | {"batch": [1, 1, 900, 900]}), "parts", ["batch"])
    printed = cli("cluster", source, "-k", 1, "--json", "-o", "out.parquet").stdout
    assert json.load(io.StringIO(printed))["objective"] == pytest.approx(112.75)
    assert parquet.read_table("out.parquet")["id"].to_pylist() == ids


FREIGHT = np.array([[52, 17, 88], [9, 64, 41], [73, 95, 12], [38, 6, 59], [21, 47, 97]])


def freight(*extra, header="client,P,Q,R"):
    return table(header, [[f"c{at}", *row] for at, row in enumerate(FREIGHT)] + list(extra))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["Media", *FREIGHT.mean(axis=0).round()]], "row 7 is a row of totals"),
        ([["worst", *FREIGHT.max(axis=0)], ["best", *FREIGHT.min(axis=0)]], "row 7 is a row of"),
        ([["Max capacity (t)", 90, 80, 70]], "row 7 seems to describe the sites"),
        ([["Total", *FREIGHT.sum(axis=0)], ["Fixed costs", 5, 6, 7]], "row 8 seems to describe"),
    ],
)
def test_rows_below_a_matrix_are_no_clients(rows, message):
    with pytest.raises(InputError, match=message):
        costs_in(freight(*rows))
    assert np.array_equal(costs_in(freight(*rows), drop_missing=True).costs, FREIGHT)


def test_rows_that_only_resemble_a_summary_are_clients():
    assert len(costs_in(freight(["Capacity review", 90, 80, 70])).clients) == 6
    assert len(costs_in(",Sales,Supply,IT\nSales,0,2,3\nSupply,2,0,4\nIT,3,4,0\n").clients) == 3
    # On machines that differ only in speed, a job of the mean size is the mean in every column.
    times = np.outer([130, 470, 290, 710, 400], [3, 7, 11])
    text = table("job,P,Q,R", [[f"j{at}", *row] for at, row in enumerate(times)])
    assert np.array_equal(costs_in(text).costs, times)


@pytest.mark.parametrize("summary", [np.min, np.max, np.mean])
def test_a_summary_column_is_known_under_any_name(summary):
    rows = [[f"c{at}", *row, round(summary(row))] for at, row in enumerate(FREIGHT)]
    with pytest.raises(InputError, match="Column S"):
        costs_in(table("client,P,Q,R,S", rows))


def test_totals_that_add_up_are_left_out_and_hide_no_gap():
    rows = [["Subtotal", *FREIGHT.sum(axis=0)], ["Grand Total", *FREIGHT.sum(axis=0)]]
    read = costs_in(freight(*rows))
    assert np.array_equal(read.costs, FREIGHT)
    assert "Left out as a row of totals: row 7, and 1 more." in read.notes
    with pytest.raises(InputError, match=r"row 8, column 'P' is empty.*\(1 of 7\)"):
        costs_in(freight(rows[0], ["late", "", 0, 0]))


def test_a_merged_cell_counts_in_each_of_its_rows():
    frame = pd.DataFrame(COSTS, list("abcd"), list("PQR")).rename_axis("client", axis=0)
    frame.rename_axis("site", axis=1).stack().rename("cost").to_excel("pairs.xlsx")
    assert openpyxl.load_workbook("pairs.xlsx").active.merged_cells.ranges
    assert np.array_equal(read_costs("pairs.xlsx", ReadOptions())[0].costs, COSTS)


RECORDS = [{"id": "007", "at": {"lng": lon, "lat": lat}} for lat, lon in PLACES]
FEATURES = [
    {"type": "Feature", "properties": None, "geometry": {"type": "Point", "coordinates": [b, a]}}
    for a, b in PLACES
]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"type": "FeatureCollection", "features": FEATURES}),
        json.dumps(PLACES.tolist()).replace("],", "],\n"),
    ],
    ids=["records", "lines", "features", "rows"],
)
def test_json_is_never_split_at_its_commas(text):
    assert np.array_equal(read_points(saved(text), ReadOptions()).coordinates, PLACES)


@pytest.mark.parametrize("text", ['{"a": 1,\n"b": 2}', "[[1, 2],\n[3]]", "[[1, 2],\n[3, 4],\n"])
def test_json_that_holds_no_table_is_refused_as_json(text):
    with pytest.raises(InputError, match="JSON"):
        costs_in(text)


def test_the_notes_say_what_became_of_each_column():
    points = read_points(saved("town,x,y\nA,0,0\nB,1,2\nC,4,1\n"), ReadOptions())
    assert points.ids() == ["A", "B", "C"]
    assert points.table.notes == [
        "Left out of the coordinates: town.",
        "Using columns x, y of data.csv.",
        "Ids in data.csv are from town.",
    ]
