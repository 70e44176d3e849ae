"""HTML pages, opened from files in headless Chromium."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xyzservices
from browsing import chromium, details_at, number, opened, pixel_of, screen, wait_until
from matplotlib.colors import to_rgb
from matplotlib.image import imsave
from playwright.sync_api import expect

import cbopt
from cbopt import plots

MARKUP = [
    "</script><script>window.ran = 1</script>",
    '<img src="x.png" onerror="window.ran = 1">',
    "<!--<script>",
    r"$$\frac{a}{b}$$ {{ 7 * 7 }} ${7 * 7} @x $index &amp;",
]

browser = pytest.fixture(scope="module")(chromium)


def test_a_command_writes_a_page_with_hover_and_switch_in_which_markup_is_text(
    browser, cli, tmp_path
):
    towns = pd.DataFrame(
        {"name": [*MARKUP, "e", "f"], "x": [0, 2, 5, 9, 12, 20], "y": [0, 3, 1, 4, 0, 5]}
    )
    towns[MARKUP[1]], towns["people"] = [*MARKUP[::-1], "", ""], [1, 2, 3, 4, 5, 6]
    towns["today"] = [MARKUP[0]] * 2 + [MARKUP[3]] * 4
    towns.rename(columns={"x": "$$x$$"}).to_csv(tmp_path / "<b>{{ 1 }}.csv", index=False)
    flags = ["--columns", "2,3", "--weight", "people", "--current", "today", "--id", "name"]
    cli(
        "cluster",
        "<b>{{ 1 }}.csv",
        "-k",
        2,
        "--certify",
        *flags,
        "--plot",
        "map.html",
        "-o",
        "r.json",
    )
    result, places = cbopt.Result.load(tmp_path / "r.json"), towns[["x", "y"]].to_numpy()
    means = [np.average(places[it], 0, towns["people"][it]) for it in (slice(2), slice(2, 6))]
    costs_today = towns["people"] * ((places - np.repeat(means, [2, 4], 0)) ** 2).sum(axis=1)

    with opened(browser, tmp_path / "map.html") as tab:
        assert tab.title() == tab.inner_text("h1") == "<b>{{ 1 }}"
        for row, name in enumerate(MARKUP):
            details, label = details_at(tab, name), result.labels[row]
            cost = (row + 1) * ((places[row] - result.centers[label]) ** 2).sum()
            assert number(details["cost"]) == pytest.approx(cost)
            assert (details["group"], details["weight"]) == (result.names[label], str(row + 1))
            assert details[MARKUP[1]] == MARKUP[3 - row]
        assert number(tab.inner_text(".heaviest:visible")) == pytest.approx(result.objective)
        assert f"Lower bound {result.lower_bound:,.7g}" in tab.inner_text("aside")

        tab.click("text=Current plan")
        assert sorted(tab.locator(".name:visible").all_text_contents()) == sorted(
            set(towns["today"])
        )
        assert number(tab.inner_text(".heaviest:visible")) == pytest.approx(costs_today[2:].sum())
        details = details_at(tab, "f")
        assert (details["group"], number(details["cost"])) == (
            MARKUP[3],
            pytest.approx(costs_today[5]),
        )
        tab.fill("#search input", "window.ran")
        assert set(tab.locator("#found b").all_text_contents()) == set(MARKUP)
        assert set(tab.locator("#names span").all_text_contents()) == set(towns["today"])
        assert tab.evaluate("[window.ran, window.MathJax, document.images.length]") == [
            None,
            None,
            0,
        ]


def test_polygons_across_the_date_line_are_filled_and_redrawn_by_the_switch(browser, tmp_path):
    cells = [shapely.box(west, 59.5, west + 1, 60.5) for west in (178, 179, -180, -179)]
    cells[0] -= shapely.box(178.4, 59.9, 178.6, 60.1)
    land = gpd.GeoDataFrame({"today": list("wwwe")}, list("abcd"), geometry=cells, crs=4326)
    plots.page(cbopt.cluster(land, 2), land, current="today").save(tmp_path / "map.html")

    with opened(browser, tmp_path / "map.html") as tab:
        a, b, c, d = (pixel_of(tab, name) for name in "abcd")
        width, picture = b[0] - a[0], screen(tab)
        assert [c[0] - b[0], d[0] - c[0]] == pytest.approx([width, width], rel=1e-3)

        def color(picture, at):
            return picture[round(at[1]), round(at[0])]

        def fills(picture):
            return [tuple(color(picture, at + 30)) for at in (a, b, c, d)]

        def has_border(picture, left):
            y, x = round(left[1]) + 30, round(left[0] + width / 2)
            return picture[y, x - 2 : x + 3].sum(axis=1).min() < 0.9 * min(map(sum, fills(picture)))

        west, _, _, east = fills(picture)
        assert fills(picture) == [west, west, east, east] != [west] * 4
        assert color(picture, a) == pytest.approx(to_rgb("#fbfcfd"), abs=0.01)  # the hole
        # At 60 degrees north, a degree of latitude is twice as long as one of longitude.
        height = np.all(picture[:, round(d[0]) + 30] == east, axis=1).sum()
        assert height == pytest.approx(2 * width, rel=0.02)
        assert (has_border(picture, b), has_border(picture, c)) == (True, False)
        assert details_at(tab, "c", 30)["current plan"] == "w"

        tab.click("text=Current plan")
        picture = screen(tab)
        assert fills(picture) == [west, west, west, east]
        assert (has_border(picture, b), has_border(picture, c)) == (False, True)


def test_many_points_move_as_one_picture_and_are_drawn_again_at_rest(browser, tmp_path, rng):
    points = np.vstack([[3.0, 0.5], rng.random((2_000, 2))])
    plots.page(cbopt.cluster(points, 2), points, kmeans=False).save(tmp_path / "map.html")

    with opened(browser, tmp_path / "map.html") as tab:
        start, before = pixel_of(tab, "Row 0"), screen(tab)
        tab.mouse.move(400, 300)
        tab.mouse.down()
        tab.mouse.move(370, 320, steps=3)
        expect(tab.locator("#still")).to_be_visible()
        x, y = shift = np.round(pixel_of(tab, "Row 0") - start).astype(int)
        assert x < 0 < y
        cloud = before[250:350, 230:330].min(axis=2) < 0.8
        moved = screen(tab)[250 + y : 350 + y, 230 + x : 330 + x].min(axis=2) < 0.8
        assert np.mean(cloud == moved) > 0.95 > cloud.mean() > 0.1
        tab.mouse.up()
        expect(tab.locator("#still")).to_be_hidden()
        assert details_at(tab, "Row 0")["x"] == "3"

        apart = pixel_of(tab, "Row 1") - (start + shift)
        tab.mouse.wheel(0, -200)
        wait_until(tab, "frame.magnification > 1.5")
        tab.click("text=All")
        assert pixel_of(tab, "Row 1") - pixel_of(tab, "Row 0") == pytest.approx(apart, abs=1)


def test_a_notebook_shows_the_page_in_a_frame_of_its_own(browser, tmp_path, rng):
    points = rng.random(30)
    page = plots.page(cbopt.cluster(points, 3), points, title=MARKUP[0] + '"></iframe>')
    (tmp_path / "notebook.html").write_text(page._repr_html_(), encoding="utf-8")
    with opened(browser, tmp_path / "notebook.html") as tab:
        inside = tab.frames[1]
        assert inside.inner_text("h1") == MARKUP[0] + '"></iframe>'
        assert inside.evaluate("cbopt.ready.then((frame) => frame.magnification)") == pytest.approx(
            1
        )
        inside.click("text=Plain k-means")
        assert "cost-balanced" in inside.inner_text(".comparison:visible")


def test_a_base_map_is_named_and_credited_only_on_request(rng):
    """Only the source is read, so that no tile is fetched."""
    places = rng.random((20, 2))
    result = cbopt.cluster(places, 2, metric="haversine")
    plain, default = (
        plots.page(result, places, basemap=it, kmeans=False).html for it in (False, True)
    )
    assert 'img-src data:">' in plain
    for sign in ("tile.openstreetmap.org", "(C) OpenStreetMap contributors"):
        assert (sign in plain, sign in default) == (False, True)
    own = xyzservices.TileProvider(name="own", url="tiles/{z}/{x}/{y}.png", attribution="<Ours>")
    assert "&lt;Ours&gt;" in plots.page(result, places, basemap=own, kmeans=False).html
    with pytest.raises(cbopt.InputError, match="a provider such as"):
        plots.page(result, places, basemap="nowhere")
    with pytest.raises(cbopt.InputError, match="needs latitudes"):
        plots.page(cbopt.cluster(places, 2), places, basemap=True)


def test_places_lie_on_their_own_tiles(browser, tmp_path):
    """The tiles are a mock on a server of the test's own."""
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(tuple(map(int, self.path[1:].split("/"))))
            self.send_response(200)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            imsave(self.wfile, np.ones((2, 2, 3)), format="png")

    places = np.array([[48.1, -122.2], [47.6, -122.3], [47.2, -122.4]])
    result = cbopt.cluster(places, 2, metric="haversine")
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        Thread(target=server.serve_forever, args=[0.05]).start()
        url = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}"
        mock = xyzservices.TileProvider(name="mock", url=url, attribution="Mock tiles")
        plots.page(result, places, basemap=mock, kmeans=False).save(tmp_path / "map.html")
        tab = browser.new_page(viewport={"width": 1000, "height": 600})
        try:
            tab.goto((tmp_path / "map.html").as_uri())
            wait_until(tab, "frame.view.has_finished()")
            assert tab.inner_text("#credit") == "Mock tiles"
        finally:
            tab.close()
            server.shutdown()
    # The tile numbers of a place, by OpenStreetMap's published formula.
    x, y = (180 - 122.3) / 360, (1 - np.log(np.tan(np.radians(45 + 47.6 / 2))) / np.pi) / 2
    assert any((zoom, int(x * 2**zoom), int(y * 2**zoom)) in asked for zoom in (8, 9, 10))
