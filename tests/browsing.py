"""Opens pages from files in headless Chromium, and reads them as a person would."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
PIXEL_OF_ROW = """async (row) => {
    const { view } = await cbopt.ready;
    const { x, y_0 } = view.model.document.get_model_by_name("rows").data_source.data;
    const { left, top } = view.el.getBoundingClientRect();
    return [left + view.frame.x_scale.compute(x[row]), top + view.frame.y_scale.compute(y_0[row])];
}"""

expect.set_options(timeout=60_000)


def chromium():
    """The body of a fixture."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("There is no chromium on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@contextmanager
def opened(browser, path, width=1000, height=600, **device):
    """A tab that must end without an error, and without a request but for the file itself."""
    tab, faults = browser.new_page(viewport={"width": width, "height": height}, **device), []
    tab.set_default_timeout(60_000)
    tab.on("pageerror", lambda error: faults.append(error.message))
    tab.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    tab.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
    tab.goto(path.as_uri())
    tab.evaluate("window.length || cbopt.ready.then(() => {})")  # a notebook has it in a frame
    yield tab
    tab.close()
    assert faults == []


def pixel_of(tab, name):
    ids = tab.evaluate("JSON.parse(document.querySelector('#content').textContent).ids")
    return np.array(tab.evaluate(PIXEL_OF_ROW, ids.index(name)))


def details_at(tab, name, offset=0):
    tab.mouse.move(*pixel_of(tab, name) + offset)
    return details_of(tab, name, "#passing")


def details_of(tab, heading, box="#kept"):
    expect(tab.locator(f"{box} strong")).to_have_text(heading)
    expect(tab.locator(box)).to_be_in_viewport(ratio=1)
    names, values = (tab.locator(f"{box} {tag}").all_text_contents() for tag in ("dt", "dd"))
    return dict(zip(names, values, strict=True))


def number(text):
    return float(text.replace(",", ""))


def wait_until(tab, condition):
    tab.wait_for_function(f"(frame) => {condition}", arg=tab.evaluate_handle("cbopt.ready"))


def screen(tab):
    tab.evaluate("cbopt.ready.then((frame) => frame.painted())")
    return imread(io.BytesIO(tab.screenshot()))[..., :3]
