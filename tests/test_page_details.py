"""What a reader can find out from a page, with a finger, a mouse or the keyboard."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from browsing import chromium, details_at, details_of, number, opened, pixel_of, screen, wait_until
from playwright.sync_api import expect

import cbopt
from cbopt import plots

PHONE = {"width": 390, "height": 760, "has_touch": True, "is_mobile": True}
TOWNS = pd.DataFrame(
    [[0, 0], [2, 1], [1, 3], [10, 0], [12, 2], [11, 5]], list("abcdef"), ["x", "y"]
)
DEPOTS = pd.DataFrame([[1, 1], [11, 2]], ["Westport", "Eastleigh"], ["x", "y"])

browser = pytest.fixture(scope="module")(chromium)


@pytest.fixture
def reading(browser, tmp_path):
    def open_page(page, **device):
        page.save(tmp_path / "map.html")
        return opened(browser, tmp_path / "map.html", **device)

    return open_page


def depots_page(**options):
    costs = pd.DataFrame(np.array(cbopt.cost_matrix(TOWNS, DEPOTS, p=2)), TOWNS.index, DEPOTS.index)
    today = ["Westport"] * 4 + ["Eastleigh"] * 2
    result = cbopt.assign(costs, **options)
    return plots.page(result, TOWNS, sites=DEPOTS, costs=costs, current=today)


def swipe(tab, *paths):
    """Moves a finger along each path of pixels, all at once."""
    session = tab.context.new_cdp_session(tab)
    for step, pixels in enumerate(zip(*paths, strict=True)):
        fingers = [{"x": x, "y": y, "id": at} for at, (x, y) in enumerate(pixels)]
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_a_tap_on_a_place_or_a_bar_shows_details_that_stay(reading):
    with reading(depots_page(), **PHONE) as tab:
        tab.touchscreen.tap(*pixel_of(tab, "d") + np.array([-12, 9]))  # a finger is not precise
        expected = {"site": "Eastleigh", "cost": "5", "current plan": "Westport"}
        assert details_of(tab, "d").items() >= expected.items()

        start = pixel_of(tab, "d")
        swipe(tab, np.linspace([200, 260], [150, 250], 6))
        assert pixel_of(tab, "d")[0] < start[0] - 20
        swipe(tab, np.linspace([180, 260], [150, 260], 6), np.linspace([220, 260], [250, 260], 6))
        wait_until(tab, "frame.magnification > 1.1")
        screen(tab)
        assert details_of(tab, "d")["cost"] == "5"
        ring = tab.locator("#ring").bounding_box()
        assert [ring["x"] + 10, ring["y"] + 10] == pytest.approx(pixel_of(tab, "d"), abs=1)

        tab.tap("text=Current plan")
        assert details_of(tab, "d")["cost"] == "82"
        tab.locator(".bar:visible").first.tap()
        screen(tab)
        assert details_of(tab, "site Westport") == {"size": "4", "load": "89"}
        tab.tap(".close")
        expect(tab.locator("#kept")).to_be_hidden()


def test_a_tap_finds_an_area_and_a_tap_beside_the_map_lets_it_go(reading):
    cells = [shapely.box(left, 0, left + 1, 1) for left in range(4)]
    land = gpd.GeoDataFrame({"name": list("wxyz")}, list("abcd"), geometry=cells)
    page = plots.page(cbopt.cluster(land, 2, metric="euclidean"), land, kmeans=False)
    with reading(page, **PHONE) as tab:
        tab.touchscreen.tap(*pixel_of(tab, "c") + 20)
        assert details_of(tab, "c")["name"] == "y"
        tab.touchscreen.tap(*pixel_of(tab, "c") - np.array([0, 120]))
        expect(tab.locator("#kept")).to_be_hidden()


def test_a_click_keeps_details_while_the_mouse_goes_on_and_a_drag_is_no_click(reading):
    with reading(depots_page()) as tab:
        tab.mouse.click(*pixel_of(tab, "e"))
        assert details_at(tab, "d")["cost"] == "5"
        tab.mouse.down()
        tab.mouse.move(*pixel_of(tab, "d") - 40, steps=3)
        tab.mouse.up()
        assert details_of(tab, "e")["cost"] == "1"
        tab.keyboard.press("Escape")
        expect(tab.locator("#kept")).to_be_hidden()


def test_limits_have_their_values_and_a_broken_rule_its_name(reading):
    rules = [cbopt.Capacity(at_least=2, at_most=3), cbopt.Capacity([5] * 6, at_most=[25, 1234.5])]
    with reading(depots_page(rules=rules)) as tab:
        keys = tab.locator(".key:visible").all_text_contents()
        assert keys[1:] == ["limit: 2 to 3", "own limits, from 25 to 1,234.5"]
        own = tab.locator(".limit:visible").all_text_contents()
        assert own == ["at most 25", "at most 1,234.5"]
        expect(tab.locator(".violation:visible")).to_have_count(0)

        tab.click("text=Current plan")
        assert "breaks Capacity" in tab.inner_text(".comparison:visible")
        assert "'Westport' has size 4, and may have at most 3" in tab.inner_text(".violation")
        tab.click(".broken:visible")
        details = details_of(tab, "site Westport")
        assert (details["size"], details["demand"]) == ("4 (2 to 3)", "20 (at most 25)")


def test_a_search_finds_ids_names_and_groups_with_the_best_first(reading):
    names = ["São Paulo", "Paul", "St. Paul", "Paulden", "Lima", "Lima"]
    columns = pd.DataFrame({"name": names, "land": ["BR", *["US"] * 4, "PE"], "share": 0.501})
    points = pd.DataFrame(TOWNS.to_numpy(), ["15010", "501", "00501", "5011", "7", "8"])
    result = cbopt.cluster(points, 2)
    page = plots.page(
        result, points, columns=columns.set_axis(points.index), names=["Pauline", "B"]
    )
    with reading(page) as tab:

        def found(query):
            tab.fill("#search input", query)
            return tab.locator("#found b").all_text_contents()

        assert found("501") == ["501", "5011", "15010", "00501"]
        assert found(" PAUL") == ["501", "Pauline", "5011", "15010", "00501"]
        assert (found("sao"), found("lima, pe"), found("(*")) == (["15010"], ["8"], [])
        assert tab.inner_text("#found") == "Nothing found"

        found("lima")
        for key in ("ArrowDown", "ArrowDown", "Enter"):
            tab.keyboard.press(key)
        assert details_of(tab, "8")["land"] == "PE"
        box = tab.locator("#frame").bounding_box()
        middle = [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]
        assert pixel_of(tab, "8") == pytest.approx(middle, abs=1)
        found("pauline")
        tab.keyboard.press("Enter")
        assert details_of(tab, "group Pauline")["size"] == "3"


def test_every_row_at_a_shared_place_can_be_read(reading):
    points = np.vstack([np.zeros((620, 2)), [[5, 3], [6, 4]]])
    weights = np.arange(1, 623)
    page = plots.page(cbopt.cluster(points, 2, weights=weights), points, kmeans=False)
    with reading(page, **PHONE) as tab:
        tab.touchscreen.tap(*pixel_of(tab, "Row 0"))
        assert tab.inner_text("#kept h2") == "620 at this place"
        tab.tap("text=120 more")
        assert tab.locator("#kept b").all_text_contents() == [f"Row {row}" for row in range(620)]
        tab.locator("#kept .entry").nth(611).tap()
        assert details_of(tab, "Row 611")["weight"] == "612"

        tab.fill("#search input", "row 555")
        tab.locator("#found .entry").first.tap()
        assert details_of(tab, "Row 555")["weight"] == "556"
        expect(tab.locator("#kept [aria-current=true]")).to_be_in_viewport()


def test_bars_agree_with_their_axis_at_any_width(reading, rng):
    points = 1e4 * rng.exponential(size=(120, 2))
    result = cbopt.cluster(points, 32, time_limit=0.2)
    with reading(plots.page(result, points)) as tab:
        for width in (1400, 900, 660, 320):
            tab.set_viewport_size({"width": width, "height": 600})
            for plan in ("Cost-balanced", "Plain k-means"):
                tab.click(f"nav >> text={plan}")
                bar, axis = (tab.locator(f"{it}:visible").first for it in (".track i", ".axis"))
                end = 1e6 * number(axis.locator("span").last.inner_text())
                bar, axis = bar.bounding_box(), axis.bounding_box()
                heaviest = number(tab.inner_text(".heaviest:visible"))
                assert bar["x"] == axis["x"]
                assert end * bar["width"] / axis["width"] == pytest.approx(heaviest, rel=0.01)
            assert tab.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize("scale", [1, 1.5])
def test_zooming_leaves_nothing_behind(reading, scale):
    cells = [shapely.box(x, y, x + 1, y + 1) for x in range(3) for y in range(3)]
    land = gpd.GeoDataFrame(geometry=cells)
    page = plots.page(cbopt.cluster(land, 2, metric="euclidean"), land, kmeans=False)
    with reading(page, device_scale_factor=scale) as tab:
        before = screen(tab)
        for _ in range(3):
            tab.click("#zoom >> text=+")
            assert not np.array_equal(screen(tab), before)
        tab.click("text=All")
        assert abs(screen(tab) - before).max() < 0.05


def test_a_point_under_its_centre_costs_0_and_a_small_cost_is_kept(reading):
    places = pd.DataFrame([[40.7128, -74.006], [40.712801, -74.006], [34.05, -118.2]], list("abc"))
    result = cbopt.cluster(places, 2, p=1, metric="haversine", weights=[8e6, 1, 4e6])
    with reading(plots.page(result, places, kmeans=False)) as tab:
        costs = {}
        for name in "abc":
            tab.fill("#search input", name)
            tab.keyboard.press("Enter")
            costs[name] = details_of(tab, name)["cost"]
        assert (costs["a"], costs["c"]) == ("0", "0")
        assert number(costs["b"]) == pytest.approx(111.2e-6, rel=1e-3)
        tab.locator(".bar").nth(int(result.labels[2])).click()
        assert details_of(tab, f"group {result.labels[2]}")["load"] == "0"


@pytest.mark.parametrize("count", [3, 40])
def test_sites_carry_their_names_and_no_name_covers_another(reading, rng, count):
    sites = pd.DataFrame(rng.random((count, 2)), [f"Depot {at}" for at in range(count)])
    result = cbopt.assign(np.array(cbopt.cost_matrix(sites, sites)))
    with reading(plots.page(result, sites, sites=sites)) as tab:
        screen(tab)
        tags = {it.inner_text(): it.bounding_box() for it in tab.locator("#names span").all()}
        assert len(tags) >= 0.8 * count
        boxes = [
            shapely.box(it["x"], it["y"], it["x"] + it["width"], it["y"] + it["height"])
            for it in tags.values()
        ]
        assert shapely.union_all(boxes).area == pytest.approx(sum(shapely.area(boxes)), rel=1e-3)
        for name, box in zip(tags, boxes, strict=True):
            assert box.distance(shapely.Point(pixel_of(tab, name))) < 12
