"""A quantity keeps its unit, and a place its reference system, until it meets another."""

import json
from fractions import Fraction
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import great_circle_km
from pyproj import Transformer

import cbopt
from cbopt import InputError
from cbopt.io.costs import read_costs
from cbopt.io.options import ReadOptions
from cbopt.io.points import read_points
from cbopt.io.units import unit_in_name

SIZES = {
    "mass": {"g": 0.001, "kg": 1, "t": 1000, "tonnes": 1000, "lbs": 0.45359237},
    "length": {"m": 1, "km": 1000, "miles": 1609.344, "ft": 0.3048},
    "time": {"s": 1, "sec": 1, "min": 60, "minutes": 60, "h": 3600, "hrs": 3600},
}
TRUE = np.array([600.0, 1500, 90])


@st.composite
def columns(draw, name, dimension, values=TRUE):
    """A header, cells and flags, which state `values` in some unit in one of the ways there are."""
    sizes = SIZES[dimension]
    unit, way = draw(st.sampled_from(list(sizes))), draw(st.integers(0, 4))
    own = [draw(st.sampled_from(list(sizes))) if way == 0 else unit for _ in values]
    cells = [
        f"{value / sizes[it]:.12f}" + f" {it}" * (way < 2)
        for value, it in zip(values, own, strict=True)
    ]
    header = {2: f"{name} ({unit})", 3: f"{name}_{unit}"}.get(way, name)
    return header, cells, (f"{name}={unit}",) * (way == 4)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@given(st.data(), st.sampled_from(list(SIZES)))
def test_a_limit_holds_the_same_share_of_the_demands_in_any_units(save, data, dimension):
    goods, amounts, flags = data.draw(columns("goods", dimension))
    holds, limits, second_flags = data.draw(columns("holds", dimension, [1800, 2700]))
    clients = save(table(x=[0, 1, 2], y=[0, 1, 0], **{goods: amounts}))
    sites = save(table(x=[0, 2], y=[1, 1], **{holds: limits}), "sites.csv")
    options = ReadOptions(at_most=(f"{goods}={holds}",), unit=flags, second_unit=second_flags)
    (rule,) = read_costs(clients, options, sites=sites)[0].rules
    assert rule.demand[:, None] / rule.at_most == pytest.approx(TRUE[:, None] / [1800, 2700])


@given(st.data(), st.sampled_from(["time", "length"]))
def test_service_and_reach_keep_their_ratio_to_the_roads(save, data, dimension):
    length, lengths, flags = data.draw(columns("cost", dimension, [300, 900]))
    visit, visits, own_flags = data.draw(columns("visit", dimension))
    unit = data.draw(st.sampled_from(list(SIZES[dimension])))
    options = ReadOptions(
        network=save(table(u=[1, 2], v=[2, 3], **{length: lengths}), "roads.csv"),
        network_unit=flags,
        unit=own_flags,
        service=visit,
        reach=f"{1000 / SIZES[dimension][unit]:.12f}{unit}",
    )
    matrix = read_costs(save(table(node=[1, 2, 3], **{visit: visits})), options)[0]
    scale = matrix.rules[0].limit / 1000
    assert matrix.costs[:, 0] / scale == pytest.approx(TRUE + np.array([0, 300, 1200]))


PLACES = np.array([[9.2, 48.8], [8.4, 49.0], [10.0, 48.4], [9.9, 49.8]])  # longitude, latitude


@st.composite
def placed(draw, name, degrees):
    """A function that saves the places in some system and format, and gives the path and CRS."""
    code = draw(st.sampled_from([4326, 4258, 25832, 3035, 3857]))
    way = draw(st.sampled_from(["columns", "ewkt", "parquet", "geojson"]))
    points = gpd.GeoSeries.from_xy(*degrees.T, crs=4326).to_crs(code)

    def save_with(save):
        if way == "columns":
            return save(table(x=points.x, y=points.y), name), f"EPSG:{code}"
        if way == "ewkt":
            return save(
                table(geom=f"SRID={code};" + points.to_wkt(rounding_precision=-1)), name
            ), None
        if way == "geojson":
            return save(points.to_json(), name), None
        points.to_frame("geometry").to_parquet(name)
        return name, None

    return save_with


@settings(max_examples=30)
@given(placed("clients", PLACES), placed("sites", PLACES[:2] + 0.1))
def test_distances_are_the_same_in_any_two_systems(save, clients, sites):
    (path, crs), (second, second_crs) = clients(save), sites(save)
    matrix = read_costs(path, ReadOptions(crs=crs, second_crs=second_crs), sites=second)[0]
    km = matrix.costs[:, 0] / {"m": 1000, "km": 1}[matrix.unit]
    true = great_circle_km(PLACES[:, ::-1], np.tile(PLACES[0, ::-1] + 0.1, (4, 1)))
    assert km == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *{"Load (t)": "t", "distKm": "km", "LENGTH_M": "m", "Minutes there": "min"}.items(),
        *((name, "") for name in ("Plant T", "m", "min_load", "speed_km_h", "cost per km", "t/h")),
    ],
)
def test_units_in_names(name, unit):
    assert unit_in_name(name) == unit


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("job,A (h),B (min)\na,1.1,30\nb,2,45\n", {}, [[1.1, 0.5], [2, 0.75]]),
        ("job,Ann Miles,Bob\na,1,30\nb,2,45\n", {}, [[1, 30], [2, 45]]),
        ("job,A,B\n,km,m\na,1,30\nb,2,45\n", {}, [[1, 0.03], [2, 0.045]]),
        ("job,site,cost,unit\na,A,1,km\na,B,30,m\nb,A,2,km\nb,B,4,km\n", {}, [[1, 0.03], [2, 4]]),
        (
            "hours,A,B,setup\na,1,3,0:30\nb,2,4,0:15\n",
            {"service": "setup"},
            [[1.5, 3.5], [2.25, 4.25]],
        ),
        (
            "job,A,B,setup\na,1,3,1 h\nb,2,4,6 min\n",
            {"service": "setup", "unit": ("min",)},
            [[61, 63], [8, 10]],
        ),
    ],
)
def test_costs_come_in_one_unit(save, text, options, expected):
    matrix = read_costs(save(text), ReadOptions(**options), may_be_points=False)[0]
    assert matrix.costs.tolist() == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("job,A,B,setup\na,1,3,9 min\nb,2,4,6 min\n", {"service": "setup"}, "no unit.*--unit"),
        ("job,A,B,w\na,1,3,9 min\nb,2,4,6 min\n", {"at_most": ("w=15",)}, "no unit"),
        ("job,A,B,w\na,1,3,9 kg\nb,2,4,6 kg\n", {"at_most": ("w=15 l",)}, "is l, and .* is kg"),
        ("job,A,B\na,$1,\u20ac3\nb,$2,\u20ac4\n", {}, "is EUR, and .* is USD"),
        ("job,A,B\na,1 km,3 km\nb,2 kg,4 km\n", {}, "is kg, and .* is km"),
    ],
)
def test_what_cannot_be_converted_is_asked_about(save, text, options, message):
    with pytest.raises(InputError, match=message):
        read_costs(save(text), ReadOptions(**options), may_be_points=False)
    read_costs(save(text), ReadOptions(**options, as_written=True), may_be_points=False)


def test_a_converted_limit_is_filled_exactly(save):
    options = ReadOptions(at_most=("work_min=1.1h",))
    matrix = read_costs(save("job,A,B,work_min\na,1,9,33\nb,2,8,33\n"), options)[0]
    assert matrix.rules[0].at_most == 66


GRID = np.array(Transformer.from_crs(4326, 31467, always_xy=True).transform(*PLACES.T)).T


@pytest.mark.parametrize("is_first", [True, False])
def test_degrees_do_not_meet_metres_unasked(save, is_first):
    paths = [save(table(x=xy[:, 0], y=xy[:, 1]), name) for xy, name in ((PLACES, "a"), (GRID, "b"))]
    first, second = paths if is_first else paths[::-1]
    with pytest.raises(InputError, match=r"of a look like degrees.*--sites-crs"):
        read_costs(first, ReadOptions(), sites=second)


def test_a_grid_whose_x_is_the_northing(save):
    sites = save(table(lon=PLACES[:, 0], lat=PLACES[:, 1]), "sites.csv")

    def read(names, **flags):
        path = save(table(**dict(zip(names, GRID[:, ::-1].T, strict=True))))
        return read_costs(path, ReadOptions(crs="EPSG:31467", **flags), sites=sites)[0]

    assert "pass --northing X" in " ".join(read("XY").notes)
    for matrix in (read("XY", northing="X"), read(["Hochwert", "Rechtswert"]), read("YX")):
        assert matrix.costs.diagonal() == pytest.approx(0, abs=0.01)
        assert "Warning" not in " ".join(matrix.notes)


def test_degrees_that_are_marked_as_projected_get_a_warning():
    frame = gpd.GeoDataFrame(geometry=shapely.points(PLACES), crs=25832)
    with pytest.warns(UserWarning, match="look like degrees"):
        cbopt.cost_matrix(frame)


def test_one_column_has_one_srid(save):
    with pytest.raises(InputError, match="row 3, column 'geom' has SRID 3857"):
        read_points(save("geom\nSRID=4326;POINT(1 2)\nSRID=3857;POINT(5 6)\n"), ReadOptions())


BIG = 12345678901234567891


@pytest.mark.parametrize(
    "text",
    [
        f"job,A,B\na,{BIG},inf\nb,7,{BIG + 1}\n",
        f'job,A,B\na,"${BIG:,}",x\nb,$7,"${BIG + 1:,}.00"\n',
        f"job,machine,time\na,A,{BIG}\nb,A,7\nb,B,{BIG + 1}\n",
        json.dumps([[BIG, None], [7.0, BIG + 1]]),
    ],
    ids=["matrix", "money", "long", "json"],
)
def test_long_whole_costs_come_in_full_or_with_a_note(save, text):
    def read(**arguments):
        options = ReadOptions(absent="forbid")
        return read_costs(save(text), options, may_be_points=False, **arguments)[0]

    matrix = read(in_full=True)
    assert matrix.data.tolist() == [[BIG, np.inf], [7, BIG + 1]]
    assert type(matrix.data[1, 0]) is int
    assert "rounded" not in " ".join(matrix.notes)
    for rounded in (read(), read(in_full=True, p=2)):
        assert rounded.data.dtype == float
        assert "is rounded" in " ".join(rounded.notes)


def test_long_whole_coordinates_come_in_full(save):
    whole = 2**62 + 1
    pd.DataFrame({"x": [whole, 3], "y": [0.5, 2]}).to_parquet(save(b"", "data.parquet"))
    for path in ("data.parquet", save(f"x,y\n{whole},0.5\n3,2\n")):
        points = read_points(path, ReadOptions(), in_full=True)
        assert points.data.tolist() == [[whole, Fraction(1, 2)], [3, 2]]
        assert "is rounded" in " ".join(read_costs(path, ReadOptions())[0].notes)


@pytest.mark.parametrize(
    ("cell", "is_lost"),
    [
        *((f"{1 / 7:{form}}", False) for form in (".17g", ".18e", ".40f")),
        *((cell, False) for cell in ("1.2345678901234567e+25", "1" + "0" * 30, str(2**70))),
        ("0.12345678901234567890123", True),
    ],
)
def test_only_digits_that_are_lost_get_a_note(save, cell, is_lost):
    points = read_points(save(f"x,y\n{cell},1\n2,3\n"), ReadOptions())
    assert ("is rounded" in " ".join(points.table.notes)) == is_lost


def test_a_command_hands_long_costs_on(save, cli, monkeypatch):
    given, assign = [], cbopt.assign
    monkeypatch.setattr(
        cbopt, "assign", lambda costs, **flags: given.append(costs) or assign([[1, 2]])
    )
    cli("assign", save(f"job,A,B\na,{BIG},{BIG + 1}\n"), "-o", "out.csv")
    assert given[0].tolist() == [[BIG, BIG + 1]]
    assert str(BIG) in Path("out.csv").read_text()
